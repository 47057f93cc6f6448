import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpvsa.economics.codes import Dominance
from hpvsa.economics.frontier import best_in_turn, frontier

ON, OUT, EXTENDED = Dominance.ON_FRONTIER, Dominance.DOMINATED, Dominance.EXTENDEDLY_DOMINATED
NO = np.nan


def one_draw(cost, effect, tolerance=0.0):
    found = frontier(np.array([cost], float), np.array([effect], float), np.array([tolerance]))
    return found.dominance[0], found.icer[0]


@pytest.mark.parametrize(
    ("cost", "effect", "dominance", "icer"),
    [
        ([12, 20, 10], [1, 2, 2], [OUT, OUT, ON], [NO, NO, NO]),
        ([0, 10, 50, 40, 90], [0, 1, 2, 3, 4], [ON, ON, OUT, ON, ON], [NO, 10, NO, 15, 50]),
        ([20, 10, 40], [1, 2, 3], [OUT, ON, ON], [NO, NO, 30]),
        ([0, 30, 70, 120, 130], [0, 1, 2, 3, 5], [ON, *[EXTENDED] * 3, ON], [NO] * 4 + [26]),
        ([0, 10, 10], [0, 1, 1], [ON, ON, ON], [NO, 10, 10]),
        ([0, 1], [0.3, 0.1 + 0.2], [ON, OUT], [NO, NO]),
        ([5], [2], [ON], [NO]),
        ([0, 1, 2, 3], [0, 0.1, 0.2, 0.1 * 3], [ON] * 4, [NO, 10, 10, 10]),
    ],
)
def test_known_frontiers_in_either_order(cost, effect, dominance, icer):
    for step in (1, -1):
        found = one_draw(cost[::step], effect[::step])
        assert found[0].tolist() == dominance[::step]
        np.testing.assert_allclose(found[1], icer[::step])


def test_a_gain_within_the_solvers_error_buys_no_icer():
    assert one_draw([0, 1], [5, 5 + 1e-7], tolerance=1e-6)[0].tolist() == [ON, OUT]


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(0, 6)), min_size=1, max_size=7))
def test_the_frontier_holds_exactly_those_that_are_best_at_some_positive_wtp(points):
    cost, effect = np.array(points).T
    # Every ratio of these integers is a multiple of 1/60, and in 120ths all is exact.
    benefit = np.arange(1, 13 * 120)[:, None] * effect - 120 * cost
    ever_best = (benefit == benefit.max(axis=1, keepdims=True)).any(axis=0)
    assert ((one_draw(cost, effect)[0] == ON) == ever_best).all()
    in_turn = dict.fromkeys(points[s] for s in benefit[::2].argmax(axis=1))
    assert [points[s] for s in best_in_turn(1.0 * cost, 1.0 * effect, 0)] == list(in_turn)
