import numpy as np
import pytest

from hpvsa.sensitivity.thresholds import acer_thresholds, net_benefit_thresholds

ENDS = np.array([0.0, 1.0])


def columns(*strategies):
    return np.column_stack(np.broadcast_arrays(*strategies)).astype(float)


def changes(thresholds):
    return [(pytest.approx(found.value), found.before, found.after) for found in thresholds]


def test_one_cell_can_hold_two_changes():
    effect = columns(0, ENDS - 0.25, 3 * ENDS - 1.75)
    found = net_benefit_thresholds(10 + 4 * ENDS, 0 * effect, effect, wtp=2)
    assert changes(found) == [(11, 0, 1), (13, 1, 2)]


def test_three_strategies_that_cross_on_a_grid_point_make_one_change():
    v = np.linspace(0, 1, 11)
    cost = columns(v - 0.3, 0, 0.3 - v)
    assert changes(net_benefit_thresholds(v, cost, 0 * cost, 1)) == [(0.3, 0, 2)]


def test_ratios_can_cross_twice_in_a_cell():
    # The difference of the cross-products is (t − 1/4)(t − 3/4).
    cost, effect = columns(0, 1 + ENDS, 13 / 16 + 3 * ENDS), columns(0, 1, 1 + ENDS)
    assert changes(acer_thresholds(ENDS, cost, effect, 0)) == [(0.25, 2, 1), (0.75, 1, 2)]


def test_the_cheapest_ranks_first_until_another_gains_more_than_the_tolerance():
    effect = columns(5, 5, 5 + ENDS)
    found = acer_thresholds(ENDS, np.tile([0.0, 1, 2], (2, 1)), effect, 0, np.full(2, 0.1))
    assert changes(found) == [(0.1, 1, 2)]


def test_gains_that_rise_together_from_nothing_make_one_change():
    effect = columns(0, 0.1 * ENDS, 2 * ENDS, 3 * ENDS)
    found = acer_thresholds(ENDS, np.tile([0.0, 1, 2, 9], (2, 1)), effect, 0, 1e-6)
    assert [(change.before, change.after) for change in found] == [(1, 2)]


def test_twins_that_differ_by_rounding_make_no_thresholds():
    v = np.linspace(0, 1, 50)
    jitter = 1 + 1e-15 * np.random.default_rng(0).normal(size=(2, 50, 4))
    cost, effect = jitter * [columns(1, 1 + v, 1 + v, 1.7), columns(0 * v, 1, 1, 1)]
    assert changes(net_benefit_thresholds(v, cost, effect, 1e3)) == [(0.7, 1, 3)]
    assert changes(acer_thresholds(v, cost, effect, 0)) == [(0.7, 1, 3)]


def test_effects_within_the_tolerance_tie():
    v = np.linspace(0, 1, 50)
    effect = columns(0, 1, 1 + 1e-8 * np.sin(40 * v))
    cost = np.ones_like(effect)
    assert net_benefit_thresholds(v, cost, effect, 20) != []
    assert net_benefit_thresholds(v, cost, effect, 20, 1e-6) == []
    assert acer_thresholds(v, cost, effect, 0, 1e-6) == []


def test_breaking_a_tie_is_no_change_of_winner():
    cost = columns(0, [0, 0, -1])
    assert net_benefit_thresholds(np.arange(3.0), cost, 0 * cost, 1) == []


def test_failed_rows_are_bridged_and_the_bridge_is_marked():
    v = np.arange(6.0)[::-1]
    cost = columns(0, 2.5 - v, 7 - 2 * v)
    cost[2, 0] = np.nan
    found = net_benefit_thresholds(v, cost, np.zeros((6, 3)), 1)
    assert changes(found) == [(2.5, 0, 1), (4.5, 1, 2)]
    assert [change.across_gap for change in found] == [True, False]


@pytest.mark.parametrize("cost", [[[np.nan, 1], [np.nan, 0]], [[0, 1], [np.nan, 0]], [[0], [1]]])
def test_too_few_rows_or_strategies_give_no_thresholds(cost):
    cost = np.array(cost, dtype=float)
    assert net_benefit_thresholds(ENDS, cost, cost, 2) == []
    assert acer_thresholds(ENDS, cost, cost, 0) == []


@pytest.mark.parametrize("seed", range(10))
def test_thresholds_agree_with_a_fine_scan(seed):
    rng = np.random.default_rng(seed)
    v, cost, effect = np.arange(5.0), rng.uniform(1, 3, (5, 5)), rng.normal(size=(5, 5))
    scan = np.linspace(0, 4, 40_001)
    c, e = (columns(*(np.interp(scan, v, each) for each in array.T)) for array in (cost, effect))
    gain = e[:, 1:] - e[:, :1]
    score = np.where(gain > 0.1, c[:, 1:] / np.maximum(gain, 0.1), 1e6 + c[:, 1:])
    for found, winner in [
        (net_benefit_thresholds(v, cost, effect, 2), (2 * e - c).argmax(axis=1)),
        (acer_thresholds(v, cost, effect, 0, 0.1), 1 + score.argmin(axis=1)),
    ]:
        at = np.flatnonzero(np.diff(winner))
        assert [change[1:3] for change in found] == [(winner[i], winner[i + 1]) for i in at]
        assert [change.value for change in found] == pytest.approx(scan[at], abs=1e-4)
