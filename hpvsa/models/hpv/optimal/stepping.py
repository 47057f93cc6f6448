"""A classical Runge-Kutta step of the states under controls that change linearly."""

from hpvsa.compiled import inline
from hpvsa.models.hpv.equations import Controls, Rates, State, derivatives

Five = tuple[float, float, float, float, float]

NEGLIGIBLE = 1e-140
"""An infection stops falling here. It can still return, its square is not a denormal number, and
its adjoint, which can grow as its reciprocal, stays finite."""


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
def combine(x: Five, h: float, k1: Five, k2: Five, k3: Five, k4: Five) -> Five:
    """The end of a classical Runge-Kutta step, from its four slopes."""
    sixth, third = h * (1 / 6), h * (1 / 3)
    return plus(plus(plus(plus(x, sixth, k1), third, k2), third, k3), sixth, k4)


@inline
def advance(
    state: State, slope: State, middle: Controls, end: Controls, h: float, rates: Rates
) -> tuple[State, State, State]:
    """Return the state after a step of h years, its slope, and the state half-way there."""
    k2 = derivatives(plus(state, 0.5 * h, slope), middle, rates)
    k3 = derivatives(plus(state, 0.5 * h, k2), middle, rates)
    k4 = derivatives(plus(state, h, k3), end, rates)
    after = combine(state, h, slope, k2, k3, k4)
    if 0 < after[0] + after[1] + after[3] < NEGLIGIBLE:
        after = (state[0], state[1], after[2], state[3], after[4])
    slope_after = derivatives(after, end, rates)
    # The cubic through both ends and their slopes is as accurate as the step itself.
    halfway = plus(between(state, after, 0.5), 0.125 * h, plus(slope, -1.0, slope_after))
    return after, slope_after, halfway
