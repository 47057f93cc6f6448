"""Long chains of empty states, between two bounds: few steps, and right whatever is asked for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from scipy.special import gammainc
from scipy.stats import poisson

import hpvsa
from hpvsa.formulas.graph import TIME, ZERO, apply, as_node, symbol, total
from hpvsa.simulators.courses import Course
from hpvsa.simulators.ode.simulator import OdeSimulator
from hpvsa.simulators.ode.stepping.integrator import Integrator
from hpvsa.simulators.simulator import Compartments, Outcome

LINKS = 100
STATES = [symbol(f"x{i}") for i in range(LINKS)]
SPEED, INFECTED = symbol("speed"), symbol("I")


def cohort(outcomes, outbreak=ZERO):
    """By time t, the cohort has moved on by a Poisson number of links, with mean `moved(t)`."""
    rate, pairs = SPEED * (1 + 0.01 * TIME), zip([ZERO, *STATES], STATES, strict=False)
    equations = [(x.name, rate * (before - x)) for before, x in pairs]
    starts = {x.name: ZERO for x in STATES} | {"x0": as_node(1), "I": symbol("seed")}
    model = Compartments(
        starts=starts, flows=(), equations=[*equations, ("I", outbreak)], outcomes=outcomes
    )
    return OdeSimulator(model)


def moved(t, speed=1.0):
    return speed * (t + 0.005 * t**2)


def setting(horizon, speeds=(1.0,), seed=0.0):
    start = np.tile([*np.eye(1, LINKS)[0], seed], (len(speeds), 1))
    return start, Course(np.array([[0.0, horizon]]), {"speed": np.array(speeds)[:, None]})


def outcome(wanted, horizon, outbreak=ZERO, **given):
    found = cohort({"it": wanted}, outbreak).solve(*setting(horizon, **given))
    assert not found.status.any()
    return found.outcomes["it"]


@pytest.fixture
def bounds_used(monkeypatch):
    """The bound of each call of a kernel, which is 0 where the faint states are followed."""
    used, call = set(), Integrator._call

    def noting(self, method, batch, attempt):
        used.add(attempt.bound)
        call(self, method, batch, attempt)

    monkeypatch.setattr(Integrator, "_call", noting)
    return used


def test_faint_states_that_change_nothing_are_not_followed(bounds_used):
    expected = quad(lambda t: poisson.cdf(49, moved(t)), 0, 60, epsabs=0, epsrel=1e-12)[0]
    assert outcome(Outcome(total(STATES[:50])), 60) == pytest.approx(expected, rel=2e-7)
    assert bounds_used == {-1, 1}


@pytest.mark.parametrize("horizon", [0.5, 10, 40, 70])
def test_an_outcome_may_count_only_the_far_end(horizon):
    expected = poisson.pmf(LINKS - 1, moved(horizon))
    assert_allclose(outcome(Outcome(at_end=STATES[-1]), horizon), expected, rtol=2e-7)


def test_a_solve_without_outcomes_ends_with_every_state_accurate():
    end = cohort({}).solve(*setting(10)).end[0, :LINKS]
    assert_allclose(end, poisson.pmf(range(LINKS), moved(10)), rtol=2e-7)


def test_a_faint_state_may_be_followed_through_time():
    times = np.array([1.0, 5, 30, 80])
    path = cohort({}).follow(*setting(80), [STATES[60]], times, integrate=False)
    assert_allclose(path.values[0, 0], poisson.pmf(60, moved(times)), rtol=2e-7)


def test_a_hazard_may_be_infinite_at_the_start(bounds_used):
    deaths = 0.07 * TIME**-0.3 * total(STATES)
    assert_allclose(outcome(Outcome(deaths), 20), 0.1 * 20**0.7, rtol=2e-7)
    assert bounds_used == {-1, 1}


def test_an_outcome_that_nothing_feeds_is_exactly_0(bounds_used):
    assert outcome(Outcome(INFECTED), 30, INFECTED * total(STATES)) == 0
    assert bounds_used == {-1, 1}


@pytest.mark.parametrize("growth", [3.0, 231.0, 300.0])
@pytest.mark.parametrize("speed", [1e-6, 1.0, 30.0])
def test_a_tiny_seed_beside_a_chain_grows_as_it_should(growth, speed):
    """Its growth comes and goes, so that a long step would see none at either end."""
    outbreak = growth * 6 * TIME * (1 - TIME) * INFECTED * (1 - INFECTED)
    found = outcome(Outcome(at_end=1 + INFECTED), 1, outbreak, speeds=[speed], seed=1e-100)
    assert_allclose(found, 1 + 1 / (1 + 1e100 * np.exp(-growth)), rtol=2e-7)


def test_a_faint_state_is_integrated_accurately_over_the_last_step():
    growth = 30 * apply("max", TIME - 1, 0) - 1
    found = outcome(Outcome(INFECTED), 1.8, growth * INFECTED, speeds=[0.0], seed=1e-70)
    after = quad(lambda t: np.exp(15 * (t - 1) ** 2 - t), 1, 1.8, epsrel=1e-12)[0]
    assert_allclose(found, 1e-70 * (1 - np.exp(-1) + after), rtol=2e-7)


@pytest.mark.parametrize("seed", [1e-70, 1e-3])
@pytest.mark.parametrize("width", [1e-3, 0.3])
def test_a_steep_ramp_may_act_on_a_faint_state(seed, width):
    """The ramp is symmetric about time 10, so it is as good as fully on for the last 10."""
    growth = apply("logistic", (TIME - 10) / width) * INFECTED
    end, gain = (
        outcome(wanted, 20, growth, seed=seed)
        for wanted in (Outcome(at_end=INFECTED), Outcome(growth))
    )
    assert_allclose([end, gain + seed], seed * np.exp(10), rtol=2e-7)


def test_a_trickle_from_the_far_end_starts_an_outbreak():
    def far_end(t, y):
        return poisson.pmf(LINKS - 1, moved(t)) + 20 * y * (1 - y)

    expected = solve_ivp(far_end, (1, 15), [0.0], "DOP853", rtol=1e-11, atol=1e-170).y[0, -1]
    outbreak = STATES[-1] + 20 * INFECTED * (1 - INFECTED)
    assert expected > 1e-3
    assert_allclose(outcome(Outcome(at_end=1 + INFECTED), 15, outbreak), 1 + expected, rtol=2e-7)


def test_solves_that_need_their_faint_states_do_not_change_those_that_do_not(bounds_used):
    wanted, speeds = Outcome(at_end=STATES[-1]), [0.1, 3.0, 0.2, 2.5]
    together = outcome(wanted, 30, speeds=speeds)
    assert bounds_used == {-1, 0, 1}
    assert together.tolist() == [outcome(wanted, 30, speeds=[speed])[0] for speed in speeds]


@pytest.mark.parametrize(("last", "used"), [(30, {-1, 1}), (79, {-1, 0, 1})])
def test_a_window_may_react_to_a_cohort(last, used, bounds_used):
    """Ageing doubles once half have passed ten ages. The bounds leave out no state for later."""
    model = {
        "horizon": 15,
        "strata": {"age": [f"a{k}" for k in range(80)]},
        "controls": {"haste": {"domain": [0, 1]}},
        "states": {"H": {"by": "age", "start": [1] + [0] * 79}},
        "formulas": {"young": {"by": "age", "value": [1] * 10 + [0] * 70}},
        "flows": {"ageing": {"from": "H", "to": "H[age + 1]", "per_head": "1 + haste + t / 100"}},
        "outcomes": {"there": {"at_end": f"H[a{last}]"}},
    }
    strategies = {"hasten": {"haste": {"level": 1, "from": "sum(young * H) < 0.5"}}}
    results = hpvsa.evaluate({}, study={"model": model, "strategies": strategies})
    opens = brentq(lambda t: gammainc(10, moved(t)) - 0.5, 1, 15, xtol=1e-13)
    expected = poisson.pmf(last, moved(15) + 15 - opens)
    assert_allclose(results.there.sel(strategy="hasten"), expected, rtol=2e-7)
    assert bounds_used == used


def beside_ages(states, equations, outcome, horizon, size=1, **more):
    """A model in which a cohort of some size also ages through 60 empty strata."""
    return {
        "horizon": horizon,
        "strata": {"age": [f"a{k}" for k in range(60)]},
        "states": {"H": {"by": "age", "start": [size] + [0] * 59}, **states},
        "flows": {"ageing": {"from": "H", "to": "H[age + 1]", "per_head": "1 + t / 100"}},
        "equations": equations,
        "outcomes": {"it": outcome},
    } | more


def test_an_epidemic_may_be_over_under_one_bound_and_yet_to_come_under_the_other():
    def slopes(t, y):
        infections, seed = 92 * y[0] * y[1], poisson.pmf(59, moved(t))
        return [-infections, infections - 46 * y[1] + seed]

    equations = {"S": "-92 * S * I", "I": "92 * S * I - 46 * I + H[a59]"}
    model = beside_ages({"S": 1, "I": 0}, equations, {"at_end": "1 + I"}, 5)
    path = solve_ivp(slopes, (0.1, 5), [1, 0], "DOP853", rtol=1e-11, atol=1e-150)
    assert path.y[1, -1] > 0.01
    assert_allclose(hpvsa.evaluate({}, study={"model": model}).it, 1 + path.y[1, -1], rtol=2e-7)


def test_a_window_keeps_in_check_a_state_that_is_small_beside_the_cohort():
    """I doubles its distance from 1, and then from 4, so that an error doubles in each stretch."""
    more = {"controls": {"cull": {"domain": [0, 1]}}}
    equations = {"I": "log(2) * (I - 1 - 3 * cull)"}
    model = beside_ages({"I": 2}, equations, {"at_end": "I"}, 40.5, size=1e7, **more)
    strategies = {"act": {"cull": {"level": 1, "from": "I > 3", "until": "I < 2"}}}
    results = hpvsa.evaluate({}, study={"model": model, "strategies": strategies})
    assert_allclose(results.it.sel(strategy="act"), 1 + np.sqrt(2), rtol=2e-7)


def test_the_states_that_a_cohort_has_left_behind_are_not_followed(bounds_used):
    """Half leave in the unit of time after 3. Nobody reaches the last age."""
    model = {
        "horizon": 75,
        "strata": {"age": [f"a{k}" for k in range(600)]},
        "controls": {"exit": {"domain": [0, 1]}},
        "states": {"H": {"by": "age", "start": [1] + [0] * 599}},
        "flows": {
            "ageing": {"from": "H", "to": "H[age + 1]", "per_head": "4 + t / 100"},
            "leaving": {"from": "H", "per_head": "exit * log(2)"},
        },
        "outcomes": {"left": {"at_end": "sum(H)"}},
    }
    strategies = {"act": {"exit": {"level": 1, "from": 3, "until": "sum(H) < 0.5"}}}
    results = hpvsa.evaluate({}, study={"model": model, "strategies": strategies})
    assert_allclose(results.left.sel(strategy="act"), 0.5, rtol=2e-7)
    assert bounds_used == {-1, 1}


def test_chaos_between_events_is_caught_beside_a_cohort():
    """The events are the logistic map, which doubles an error each time."""
    events = {
        "breed": {"at": 0.5, "every": 1, "to": "young", "total": "3.9 * x * (1 - x)"},
        "die": {"at": 0.5, "every": 1, "from": "x", "share": 1},
        "mature": {"at": 0.5, "every": 1, "from": "young", "to": "x", "share": 1},
    }
    equations = {"x": "-0.02 * x * (1 + sin(7 * t))"}
    model = beside_ages({"x": 0.3, "young": 0}, equations, {"at_end": "x"}, 80, events=events)
    with pytest.warns(UserWarning, match="fail"):
        assert not hpvsa.evaluate({}, study={"model": model}).valid.any()
