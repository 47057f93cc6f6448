"""A Runge-Kutta step under controls that change linearly.

A short step is the classical fourth-order one, which is stable up to 2.78 times the fastest time
scale. A long step takes its last stage from the mean of the two middle slopes. That is third order
and stable up to 5.15, which suits the slow middle of the horizon.
"""

from hpvsa.compiled import inline
from hpvsa.models.hpv.equations import Controls, State, derivatives
from hpvsa.models.hpv.optimal.problem import Problem

Five = tuple[float, float, float, float, float]

LONGEST_CLASSICAL_STEP = 2.3

NEGLIGIBLE = 1e-250
"""An infection stops falling here. That keeps it clear of subnormal numbers, which are slow, and
keeps its adjoint, which can grow as its reciprocal, finite."""


@inline
def plus(x: Five, scale: float, y: Five) -> Five:
    """x + scale·y."""
    return (
        x[0] + scale * y[0],
        x[1] + scale * y[1],
        x[2] + scale * y[2],
        x[3] + scale * y[3],
        x[4] + scale * y[4],
    )


@inline
def between(x: Five, y: Five, share: float) -> Five:
    return plus(x, share, plus(y, -1.0, x))


@inline
def last_stage(x: Five, h: float, fastest: float, k2: Five, k3: Five) -> Five:
    early = 0.5 * h if abs(h) * fastest > LONGEST_CLASSICAL_STEP else 0.0
    return plus(plus(x, early, k2), h - early, k3)


@inline
def combine(x: Five, h: float, k1: Five, k2: Five, k3: Five, k4: Five) -> Five:
    """The end of a step, from its four slopes."""
    sixth, third = h * (1 / 6), h * (1 / 3)
    return plus(plus(plus(plus(x, sixth, k1), third, k2), third, k3), sixth, k4)


@inline
def infected(state: State) -> float:
    return state[0] + state[1] + state[3]


@inline
def advance(
    state: State, slope: State, middle: Controls, end: Controls, h: float, problem: Problem
) -> tuple[State, State, State]:
    """Return the state after a step of h years, its slope, and the state half-way there."""
    rates = problem.rates
    k2 = derivatives(plus(state, 0.5 * h, slope), middle, rates)
    k3 = derivatives(plus(state, 0.5 * h, k2), middle, rates)
    k4 = derivatives(last_stage(state, h, problem.fastest, k2, k3), end, rates)
    after = combine(state, h, slope, k2, k3, k4)
    if infected(state) < NEGLIGIBLE and infected(after) < infected(state):
        after = (state[0], state[1], after[2], state[3], after[4])
    slope_after = derivatives(after, end, rates)
    # The cubic through both ends and their slopes is as accurate as the step itself.
    halfway = plus(between(state, after, 0.5), 0.125 * h, plus(slope, -1.0, slope_after))
    return after, slope_after, halfway
