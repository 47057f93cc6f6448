"""Integrate a finished policy with error control.

The policy has a kink at every grid time, so steps cannot cross one. Each step of the grid is cut
into equal pieces, which are halved until the results agree. That bounds the error at the horizon,
not only the error of each step, which matters when an infection dips very low and then returns.
"""

import math

from hpvsa.arrays import Floats
from hpvsa.compiled import inline, kernel
from hpvsa.models.hpv.equations import (
    Controls,
    State,
    derivatives,
    effort,
    illness_cost,
    programme_cost,
)
from hpvsa.models.hpv.optimal.problem import Problem, controls_at, variable
from hpvsa.models.hpv.optimal.stepping import LONGEST_CLASSICAL_STEP, NEGLIGIBLE, advance, between

Outcomes = tuple[float, float, float, float]
"""C, the burden, J, and the share of females infected at the horizon."""

UNKNOWN = (math.nan, math.nan, math.nan, math.nan)
TOLERANCE = 1e-6
ERROR_PER_CHANGE = 1 / 15
"""Halving the steps of a fourth-order method leaves this share of the change as error."""


@inline
def _integrands(problem: Problem, state: State, controls: Controls) -> tuple[float, float, float]:
    illness = illness_cost(state, problem.prices)
    return (
        illness + programme_cost(state, controls, problem.rates, problem.prices),
        state[0] + state[1],
        illness + effort(controls, problem.prices),
    )


@kernel
def integrate(
    problem: Problem, times: Floats, policy: Floats, effect_decay: float, pieces: int
) -> Outcomes:
    """Integrate with each short step cut into equal pieces, and long ones into twice as many."""
    rates, state = problem.rates, problem.initial
    start = controls_at(policy, 0, problem.columns)
    slope = derivatives(state, start, rates)
    before = _integrands(problem, state, start)
    cost = burden = objective = 0.0
    cost_factor = effect_factor = 1.0
    for node in range(1, len(times)):
        end = controls_at(policy, node, problem.columns)
        length = times[node] - times[node - 1]
        count = pieces * (2 if length * problem.fastest > LONGEST_CLASSICAL_STEP else 1)
        share = 1 / count
        h = length * share
        # Discount factors over half a piece.
        c = math.exp(-0.5 * h * problem.decay) if problem.decay != 0 else 1.0
        e = math.exp(-0.5 * h * effect_decay) if effect_decay != 0 else 1.0
        for piece in range(count):
            middle = between(start, end, (piece + 0.5) * share)
            last = between(start, end, (piece + 1) * share)
            state, slope, halfway = advance(state, slope, middle, last, h, problem)
            during, after = _integrands(problem, halfway, middle), _integrands(problem, state, last)
            cost += h * cost_factor * (before[0] + c * (4 * during[0] + c * after[0]))
            burden += h * effect_factor * (before[1] + e * (4 * during[1] + e * after[1]))
            objective += h * cost_factor * (before[2] + c * (4 * during[2] + c * after[2]))
            cost_factor = cost_factor * c * c if cost_factor > NEGLIGIBLE else 0.0
            effect_factor = effect_factor * e * e if effect_factor > NEGLIGIBLE else 0.0
            before = after
        start = end
    return cost / 6, burden / 6, objective / 6, state[0] + state[1]


@inline
def disagreement(rough: Outcomes, fine: Outcomes, horizon: float) -> float:
    """The sum of the relative differences. A prevalence near 0 is judged against its average."""
    return (
        abs(rough[0] - fine[0]) / (abs(fine[0]) + NEGLIGIBLE)
        + abs(rough[1] - fine[1]) / (abs(fine[1]) + NEGLIGIBLE)
        + abs(rough[2] - fine[2]) / (abs(fine[2]) + NEGLIGIBLE)
        + abs(rough[3] - fine[3]) / (abs(fine[3]) + abs(fine[1]) / horizon + NEGLIGIBLE)
    )


@kernel
def price(
    problem: Problem, times: Floats, policy: Floats, effect_decay: float, most_pieces: int
) -> tuple[Outcomes, int]:
    """Return the outcomes and the pieces that were needed.

    The outcomes are NaN if `most_pieces` are too few.
    """
    pieces = variable(1)
    rough = integrate(problem, times, policy, effect_decay, pieces)
    while 2 * pieces <= most_pieces:
        pieces *= 2
        fine = integrate(problem, times, policy, effect_decay, pieces)
        if ERROR_PER_CHANGE * disagreement(rough, fine, times[-1]) <= TOLERANCE:
            best = (
                fine[0] + ERROR_PER_CHANGE * (fine[0] - rough[0]),
                fine[1] + ERROR_PER_CHANGE * (fine[1] - rough[1]),
                fine[2] + ERROR_PER_CHANGE * (fine[2] - rough[2]),
                fine[3],
            )
            return best, pieces
        rough = fine
    return UNKNOWN, pieces
