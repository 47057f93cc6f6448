"""Systems with known solutions, each by every method that should be able to solve it."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import digamma
from scipy.stats import poisson

from hpvsa.formulas.graph import TIME, ZERO, apply, as_node, symbol
from hpvsa.simulators.courses import Course
from hpvsa.simulators.ode.solver import follow, solve
from hpvsa.simulators.ode.system import System, never_filled
from hpvsa.simulators.simulator import Outcome
from hpvsa.status import Status

t = TIME
x, y, z, k, u = map(symbol, "xyzku")
RTOL = 2e-8
LOG_10 = math.log(10)


def function(name):
    return lambda *arguments: apply(name, *arguments)


exp, log, sqrt, sin, cos, least, most = map(
    function, ["exp", "log", "sqrt", "sin", "cos", "min", "max"]
)


def system_of(slopes, **outcomes):
    return System({name: as_node(s) for name, s in zip("xyz", slopes, strict=False)}, outcomes)


def over(*times, **inputs):
    return Course(np.array([times], float), {k: np.array(v, float) for k, v in inputs.items()})


def solved(slopes, start, horizon, **outcomes):
    return solve(system_of(slopes, **outcomes), np.array([start], float), over(0, horizon))


# The slopes, the start, the horizon, and the first state at the end.
SMOOTH = {
    "logistic": ([x * (1 - x)], [0.01], 7, 1 / (1 + 99 * math.exp(-7))),
    "tiny seed": ([x * (1 - x)], [1e-200], 460, 1 / (1 + 1e200 * math.exp(-460))),
    "deep decay": ([-3 * x], [1e12], 100, 1e12 * math.exp(-300)),
    "through zero": ([y, -x], [0, 1e-30], 50, 1e-30 * math.sin(50)),
    "even in time": ([-t * x], [1], 3, math.exp(-4.5)),
    "gompertz": ([-x * log(x)], [0.1], 2, 0.1 ** math.exp(-2)),
    "gompertz in time": ([exp(-exp(t - 30))], [0], 1000, 30 - np.euler_gamma),
    "gompertz from 0": ([exp(-1e-90 * exp(2000 - t))], [0], 2000, 90 * LOG_10 - np.euler_gamma),
    "seasons": ([x * cos(t)], [-2], 30, -2 * math.exp(math.sin(30))),
    "fractional power": ([x**0.25], [1], 4, 4 ** (4 / 3)),
    "negative power": ([x**-2], [1], 21, 4),
    "changing exponent": ([as_node(2) ** t], [0], 1, 1 / math.log(2)),
    "a faint source": ([1e-12 - x], [1], 60, 1e-12),
    "a faint slower decay": ([1e-13 * y - 2 * x, -y], [1, 1], 50, 1e-13 * math.exp(-50)),
    "a fading brake": ([1e-30 / (1e-30 + y), -y], [1, 1], 100, 101 - 30 * math.log(10)),
    "nothing moves": ([0], [3], 10, 3),
    "kink": ([least(x, 2)], [1], 3, 2 + 2 * (3 - math.log(2))),
    "starting on a kink": ([most(0, x) + 1], [0], 1, math.e - 1),
    "flat start on a kink": ([most(0, t**2 * t**3) + least(0, -(t**2))], [0], 2, 64 / 6 - 8 / 3),
    "resting on a kink": ([least(1 - x, 2 - 2 * x)], [0], 200, 1),
    "brief triangle": ([most(0, 0.01 - most(t - 61, 61 - t))], [0], 100, 1e-4),
    "grazing": (
        [most(0, sin(t) - 0.99)],
        [0],
        20,
        6 * (math.sqrt(1 - 0.99**2) - 0.99 * math.acos(0.99)),
    ),
    "narrow bell": ([exp(-(((t - 61) / 0.05) ** 2))], [1], 100, 1 + 0.05 * math.sqrt(math.pi)),
}
HARD = {
    "root of time": ([sqrt(t)], [0], 9, 18),
    "root of a state that starts at 0": ([y**0.3, 1], [0, 0], 1, 1 / 1.3),
    "root of a state that stays at 0": ([1 + sqrt(y), -y], [0, 0], 5, 5),
    "root after a kink": ([sqrt(most(0, t - 5))], [0], 9, 16 / 3),
    "root before a kink": ([sqrt(most(0, 4 - t))], [0], 9, 16 / 3),
    "a tank that empties": ([y, -sqrt(y)], [0, 1], 5, 2 / 3),
    "root of a square": ([sqrt((t - 1) ** 2)], [0], 3, 2.5),
    "steep hill": ([t**20 / (1 + t**20)], [0], 100, 100 - math.pi / 20 / math.sin(math.pi / 20)),
    "steep switch": ([1 / (1 + exp(-100 * (t - 40)))], [0], 100, 60),
    "stiff": ([-1e9 * (x - cos(t)) - sin(t)], [5], 10, math.cos(10)),
    "stiff seed": ([y - x * x, 1e7 * (x - y) + y], [1e-100, 0], 600, 1 / (1 - 1e-7)),
    "stiff kink": ([y, 1e8 * (least(t, 1) - y)], [0, 0], 3, 2.5 - 1e-8),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_each_method_finds_the_known_solution(name, method):
    *problem, expected = SMOOTH[name]
    assert solved(*problem).end[0, 0] == pytest.approx(expected, rel=2e-7, abs=0)


@pytest.mark.parametrize("name", HARD)
def test_what_has_no_series_or_is_stiff_is_solved_as_well(name):
    *problem, expected = HARD[name]
    assert solved(*problem).end[0, 0] == pytest.approx(expected, rel=RTOL, abs=0)


@pytest.mark.parametrize("delay", [0, 3])
def test_any_power_may_start_from_zero(delay):
    powers = np.array([0.1, 0.5, 1.2, 2.01, 2.5, 3.3, 4.5, 5, 6.7, 9, 12, 25.5])
    rising = most(0, y - delay) ** k
    system = system_of([rising, 1], top=Outcome(peak=rising), kept=Outcome(most(0, rising)))
    found = solve(system, np.zeros((len(powers), 2)), over(0, delay + 2, k=powers[:, None]))
    area = 2 ** (powers + 1) / (powers + 1)
    assert_allclose([found.end[:, 0], found.outcomes["kept"]], [area, area], rtol=RTOL)
    assert_allclose(found.outcomes["top"], 2**powers, rtol=RTOL)


@pytest.mark.parametrize("method", ["unrolled", "looped"], indirect=True)
@pytest.mark.parametrize("delay", [0, 3])
def test_a_hill_curve_in_time_needs_no_implicit_method(delay, method):
    powers, since = np.array([0.5, 1.5, 2, 3.3, 6]), most(0, t - delay)
    system = system_of([since**k / (since**k + 1)])
    found = solve(system, np.zeros((len(powers), 1)), over(0, delay + 1, k=powers[:, None]))
    area = 1 - (digamma((1 / powers + 1) / 2) - digamma(0.5 / powers)) / (2 * powers)
    assert_allclose(found.end[:, 0], area, rtol=RTOL)


@pytest.mark.parametrize("power", [1.5, 2.5, 4.5])
def test_a_power_may_return_to_zero(power):
    end = solved([(sin(t) ** 2) ** (power / 2)], [0], 3 * math.pi).end[0, 0]
    arch = math.sqrt(math.pi) * math.gamma((power + 1) / 2) / math.gamma(power / 2 + 1)
    assert end == pytest.approx(3 * arch, rel=2e-7)


@pytest.mark.parametrize("exchange", [0, 1e7])
def test_a_long_chain_fills_as_poisson_says_even_if_each_link_is_stiff(exchange):
    ages, twins = ([symbol(f"{kind}{i}") for i in range(100)] for kind in "ab")
    slopes = {}
    for states, others in ((ages, twins), (twins, ages)):
        for before, state, other in zip([ZERO, *states], states, others, strict=False):
            slopes[state.name] = before - state + exchange * (other - state)
    end = solve(System(slopes), np.eye(1, 200), over(0, 60)).end[0]
    assert_allclose((end[:100] + end[100:])[20:], poisson.pmf(range(20, 100), 60), rtol=2e-7)


def test_no_pole_is_stepped_over_wherever_it_lies():
    places = np.random.default_rng(0).uniform(0.01, 9.9, (40, 1))
    for slope, cost in [(1 / (t - k), x), (1, 1 / (x - k)), (1, 1 / (t - k) ** 2)]:
        system = system_of([slope], cost=Outcome(cost))
        assert solve(system, np.zeros((40, 1)), over(0, 10, k=places)).status.all()


def test_errors_do_not_pile_up_over_hundreds_of_cycles():
    assert solved([y, -x], [0, 1], 2000).end[0, 0] == pytest.approx(math.sin(2000), abs=2e-7)


def test_robertsons_reactions_match_the_published_solution():
    # The values at 1e11 are those of Mazzia and Magherini's Test Set for IVP Solvers.
    slopes = [1e4 * y * z - 0.04 * x, 0.04 * x - 1e4 * y * z - 3e7 * y**2, 3e7 * y**2]
    expected = [0.2083340149701255e-7, 0.8333360770334713e-13, 0.9999999791665050]
    assert_allclose(solved(slopes, [1, 0, 0], 1e11).end[0], expected, rtol=2e-7)


@pytest.mark.parametrize(
    ("slope", "start", "cost"),
    [
        (x * x, 1, x),
        (100 * x, 1, x),
        (1 / (t - 5), 1, x),
        (-1, 1, sqrt(x)),
        (-1, 1, log(x)),
        (-1, 1.5, 1 / x),
        (-1, 1.5, 1 / x**2),
        (sin(1e9 * t), 1, x),
        (-x, math.nan, x),
        (-x, 1, math.inf * x),
        (least(sqrt(-x), 1), 1, x),
        (70 * x * (1 - x), 1e-300, x),
    ],
)
def test_a_solve_beyond_reach_is_a_status(slope, start, cost):
    solution = solved([slope], [start], 10, cost=Outcome(cost))
    assert solution.status.tolist() == [Status.SOLVER_GAVE_UP]
    assert np.isnan([solution.end[0, 0], solution.outcomes["cost"][0]]).all()


@pytest.mark.parametrize("method", ["unrolled", "looped"], indirect=True)
def test_a_return_from_below_the_range_of_floats_is_not_guessed(method):
    system = system_of([k * x])
    course = over(0, 1, 2, k=[[-500, 500], [-800, 500], [-800, 0]])
    solution = solve(system, np.ones((3, 1)), course)
    assert solution.status.tolist() == [Status.OK, Status.SOLVER_GAVE_UP, Status.OK]
    assert solution.end[0, 0] == pytest.approx(1, rel=1e-6)
    assert solution.end[2, 0] < 1e-250


def test_what_is_too_faint_to_follow_has_no_logarithm_and_cannot_seed_a_later_solve():
    assert solved([-10 * x], [1], 200, last=Outcome(at_end=log(x))).status.all()
    faded = solved([-10 * x], [1], 200).end[0]
    assert solved([10 * x], faded, 70).status.all()


def test_a_state_at_the_floor_fails_no_solve_in_which_another_is_all_rounding():
    system = system_of([-k * x, cos(t), 0.3 * y * y / y - 0.1 * y - 0.2 * y])
    course = over(0, 20, k=np.linspace(40, 400, 16)[:, None])
    assert not solve(system, np.tile([1.0, 2, 0], (16, 1)), course).status.any()


def test_outcomes_of_every_kind(method):
    outcomes = {
        "squared": Outcome(x**2, discount=0.5),
        "fast": Outcome(cos(40 * t)),
        "all_three": Outcome(as_node(1), 2 * x, 3 * x, discount=-0.1),
        "between_steps": Outcome(peak=t * x),
        "first": Outcome(peak=x),
        "last": Outcome(peak=-x),
        "at_a_kink": Outcome(peak=least(t, 3 - 2 * t)),
        "nothing": Outcome(),
    }
    found = solve(system_of([-x], **outcomes), np.array([[math.e]]), over(-1, 4)).outcomes
    expected = [
        (math.exp(2.5) - math.exp(-10)) / 2.5,
        (math.sin(160) + math.sin(40)) / 40,
        (math.exp(0.4) - math.exp(-0.1)) / 0.1 + 2 * math.e + 3 * math.exp(0.4 - 4),
        1 / math.e,
        math.e,
        -math.exp(-4),
        1,
        0,
    ]
    assert_allclose(np.ravel(list(found.values())), expected, rtol=RTOL)


@pytest.mark.parametrize("discount", [0, 1e-6, 0.05, -0.05])
def test_what_has_settled_is_carried_to_the_end_of_each_piece(method, discount):
    outcomes = {"both": Outcome(1 + x * y, discount=discount), "late": Outcome(u * x)}
    system = system_of([-x, k * (2 - y)], **outcomes)
    solution = solve(system, np.array([[1.0, 2]]), over(0, 30, 70, k=1e3, u=[0, 1]))
    years = -math.expm1(-70 * discount) / discount if discount else 70
    found = [*solution.end[0], *np.ravel(list(solution.outcomes.values()))]
    assert_allclose(found, [math.exp(-70), 2, years + 2 / (1 + discount), math.exp(-30)], rtol=RTOL)


def test_a_window_shorter_than_any_step_counts_and_empty_pieces_do_not(method):
    system = system_of([u - 0.1 * x], doses=Outcome(u), highest=Outcome(peak=u + x))
    start = np.zeros((1, 1))
    plain = solve(system, start, over(0, 50, 50 + 2**-20, 60, u=[0, 2**20, 0]))
    assert plain.end[0, 0] == pytest.approx(math.exp(-1 + 0.1 * 2**-21), rel=RTOL)
    assert plain.outcomes["doses"] == pytest.approx(1, rel=1e-12)
    assert plain.outcomes["highest"] == pytest.approx(2**20 + 1, rel=1e-12)
    padded = over(0, 0, 50, 50, 50 + 2**-20, 60, 60, u=[9e9, 0, np.nan, 2**20, 0, 9e9])
    np.testing.assert_equal(solve(system, start, padded), plain)


@pytest.mark.parametrize("rows", [1, 2])
def test_formulas_are_followed_with_the_later_pieces_inputs(method, rows):
    course = Course(np.tile([-2.0, 0, 0, 3, 3], (rows, 1)), {"u": np.array([1.0, 7, 2, 7])})
    times = [-2, -1, 0, 0, 1, 3]
    path = follow(system_of([u]), np.zeros((2, 1)), course, [u, x, ZERO], times)
    assert_allclose(path.values[1], [[1, 1, 2, 2, 2, 2], [0, 1, 2, 2, 4, 8], [0] * 6], rtol=1e-10)
    assert_allclose(path.integrals[1, :2], [[0, 1, 2, 2, 4, 8], [0, 0.5, 2, 2, 5, 17]], rtol=1e-10)


def test_following_stops_at_the_last_time_and_spares_other_solves():
    start = np.array([[0.1], [2]])
    path = follow(system_of([x * x]), start, over(0, 100), [x], [0, 5])
    assert path.status.tolist() == [Status.OK, Status.SOLVER_GAVE_UP]
    assert_allclose(path.values[:, 0], [[0.1, 0.2], [np.nan, np.nan]], rtol=RTOL)


def test_a_formula_that_is_not_integrated_may_have_no_value_somewhere():
    path = follow(system_of([1]), np.zeros((1, 1)), over(0, 2), [x / t], [0, 2], integrate=False)
    assert_allclose(path.values[0, 0], [np.nan, 1])
    assert path.status == Status.OK


def test_a_tight_tolerance_is_met(method):
    system = system_of([x * (1 - x)], area=Outcome(x * (1 - x) * exp(0.3 * t), discount=0.3))
    solution = solve(system, np.array([[0.01]]), over(0, 7), tolerance=1e-12)
    exact = 1 / (1 + 99 * math.exp(-7))
    found = [solution.end[0, 0], solution.outcomes["area"][0] + 0.01]
    assert_allclose(found, exact, rtol=1e-11)


def test_a_state_that_goes_negative_is_named_even_if_it_returns(method):
    system = system_of([-x, k * cos(t), 0.1 * x + 0.2 * x - 0.3 * x * (x / x)])
    solution = solve(system, np.array([[1.0, 1, 0]] * 2), over(0, 7, k=[[0.9], [3]]))
    assert solution.status.tolist() == [Status.OK, Status.WENT_NEGATIVE]
    assert solution.integration.lowest_state[1] == 1


def test_a_state_that_may_go_negative_hides_no_other():
    system = System({"x": as_node(-9), "y": -k}, signed=frozenset("x"))
    solution = solve(system, np.ones((2, 2)), over(0, 2, k=[[0], [1]]))
    assert solution.status.tolist() == [Status.OK, Status.WENT_NEGATIVE]
    assert solution.integration.lowest_state[1] == 1


def test_a_solve_does_not_depend_on_its_block_whatever_its_neighbours_need():
    rng = np.random.default_rng(0)
    slopes = [k * (most(sin(t), y) - x), u * sqrt(x) - y]
    system = system_of(slopes, cost=Outcome(x * y, discount=0.03), top=Outcome(peak=y))
    start, rates = rng.choice([0, 0.3, 1], (60, 2)), 10 ** rng.uniform(-1, 7, (60, 1))
    rates[::7] = np.nan
    times, levels = np.sort(rng.uniform(0, 10, (60, 4))), rng.random((60, 3))

    def results(rows):
        course = Course(times[rows], {"k": rates[rows], "u": levels[rows]})
        solution = solve(pickle.loads(pickle.dumps(system)), start[rows], course)
        return np.column_stack([solution.end, *solution.outcomes.values(), solution.status])

    together = results(np.arange(60))
    assert 30 < (together[:, -1] == Status.OK).sum() < 60
    order = rng.permutation(60)
    assert_array_equal(results(order), together[order])
    assert_array_equal(np.vstack([results([i]) for i in range(60)]), together)


def test_no_solves_and_no_time_give_what_there_is():
    system = system_of([-x], top=Outcome(peak=x), area=Outcome(x))
    assert solve(system, np.empty((0, 1)), over(0, 1)).end.shape == (0, 1)
    assert solve(system, np.array([[2.0]]), over(3, 3)).outcomes == {"top": 2, "area": 0}


@pytest.mark.parametrize(
    ("start", "edges", "times", "message"),
    [
        ([[1, 1]], (0, 1), [1], "shapes"),
        ([[1]], (0, 2, 1), [1], "ascend"),
        ([[1]], (0, math.inf), [1], "finite"),
        ([[1]], (0, 2), [2, 1], "ascend"),
        ([[1]], (0, 2), [3], "within"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(start, edges, times, message):
    with pytest.raises(ValueError, match=message):
        follow(system_of([-x]), start, over(*edges), [x], times)


def test_only_states_that_nothing_can_feed_are_left_out():
    a, b, d, e = map(symbol, "abde")
    slopes = {"x": -x, "a": k * b - a * x, "b": a * a / x, "c": x * d, "d": u, "e": exp(a) - e}
    system = System(slopes, start_empty=frozenset("abcde"))
    assert never_filled(system) == {"a", "b"}
    assert never_filled(System(slopes, start_empty=frozenset("acde"))) == set()


@pytest.mark.parametrize("seed", [0.0, 0.5])
def test_a_state_that_stays_empty_changes_no_result(seed):
    slopes = {"x": -x * y, "y": -y, "z": x - y}
    outcomes = {"sum": Outcome(x + y, at_end=z), "top": Outcome(peak=x - z)}
    start, course = np.array([[seed, 1, 0], [0, 2, 0], [0, np.nan, 0]]), over(0, 2)
    whole, spared = (System(slopes, outcomes, start_empty=frozenset(s)) for s in ("", "xz"))
    expected, found = solve(whole, start, course), solve(spared, start, course)
    assert_allclose(found.end, expected.end, rtol=RTOL)
    assert_allclose(list(found.outcomes.values()), list(expected.outcomes.values()), rtol=RTOL)
    assert_array_equal(found.status, [Status.WENT_NEGATIVE] * 2 + [Status.SOLVER_GAVE_UP])
    assert found.integration.lowest_state[1] == 2
    expected, found = (follow(s, start, course, [x, z], [1, 2]) for s in (whole, spared))
    assert_allclose(found[:2], expected[:2], rtol=RTOL)


def test_a_share_of_nobody_is_no_number():
    system = System(
        {"x": -x, "y": -y}, {"share": Outcome(x / (x + x * y))}, start_empty=frozenset("x")
    )
    assert solve(system, np.array([[0.0, 1]]), over(0, 1)).status == Status.SOLVER_GAVE_UP


def test_eight_years_of_measles_have_converged_in_their_troughs():
    infections = 1800 * (1 + 0.28 * cos(2 * math.pi * t)) * x * z
    system = system_of([0.02 * (1 - x) - infections, infections - 35.86 * y, 35.84 * y - 100 * z])
    start = np.random.default_rng(0).uniform(0.8, 1.2, (100, 3)) * [0.06, 1e-3, 1e-4]
    usual, tight = (solve(system, start, over(0, 8), *given).end for given in ([], [1e-12]))
    assert_allclose(usual, tight, rtol=2e-7)
