"""Judge whether a converged policy's grid is fine enough, and where to cut it if not."""

import math

import numpy as np

from hpvsa.arrays import Floats, Ints
from hpvsa.compiled import inline, kernel
from hpvsa.models.hpv.equations import effort, illness_cost, programme_cost
from hpvsa.models.hpv.optimal.pricing import Outcomes
from hpvsa.models.hpv.optimal.problem import Problem, clip, controls_at, cost_weights
from hpvsa.models.hpv.optimal.stepping import NEGLIGIBLE, between, infected
from hpvsa.models.hpv.optimal.sweep import simpson_weights, state_at
from hpvsa.models.hpv.optimal.windows import Solution

# Relative errors allowed for fitting straight lines to the controls' formulas. C is of first order
# in a control's error, and J of second.
COST_TOLERANCE = 7e-4
OBJECTIVE_TOLERANCE = 2e-5
# Relative errors allowed in the sweep's own states. These steer the policy but do not price it.
GRID_OBJECTIVE_TOLERANCE = 3e-4
GRID_PREVALENCE_TOLERANCE = 3e-3
MOST_PIECES = 8


@inline
def _halfway(times: Floats, values: Floats, step: int, column: int) -> float:
    """Interpolate to the middle of a step, with the curvature of the nearest four grid times."""
    first = min(max(step - 1, 0), len(times) - 4)
    t0, t1, t2, t3 = times[first], times[first + 1], times[first + 2], times[first + 3]
    early = (values[first + 1, column] - values[first, column]) / (t1 - t0)
    late = (values[first + 3, column] - values[first + 2, column]) / (t3 - t2)
    curvature = 2 * (late - early) / (t3 + t2 - t1 - t0)
    h = times[step + 1] - times[step]
    return 0.5 * (values[step, column] + values[step + 1, column]) - 0.125 * h * h * curvature


@kernel
def _step_errors(problem: Problem, solution: Solution, decay: float) -> Floats:
    """Estimate each step's error in C and J, as a share of what the whole grid is allowed."""
    times, policy, rates, prices = solution.times, solution.policy, problem.rates, problem.prices
    simpson = simpson_weights(times, decay)
    A = cost_weights(problem)
    steps = len(times) - 1
    in_cost, in_objective = np.empty(steps), np.empty(steps)
    misfit = np.empty(5)
    cost = objective = 0.0
    for step in range(steps):
        start = controls_at(policy, step, problem.columns)
        line = between(start, controls_at(policy, step + 1, problem.columns), 0.5)
        state = state_at(solution.path, 2 * step + 1)
        # Two thirds of the step: all the weight of a misfit, which is 0 at both ends.
        weight = simpson[2 * step + 1]
        illness = illness_cost(state, prices)
        cost += 1.5 * weight * (illness + programme_cost(state, line, rates, prices))
        objective += 1.5 * weight * (illness + effort(line, prices))
        loss = 0.0
        for control in range(5):
            column = problem.columns[control]
            gap = 0.0
            if column >= 0:
                formula = _halfway(times, solution.wanted, step, column)
                best = clip(formula, problem.bounds[control])
                gap = line[control] - best
                loss += A[control] * gap * (0.5 * gap + best - formula)
            misfit[control] = abs(gap)
        gaps = (misfit[0], misfit[1], misfit[2], misfit[3], misfit[4])
        in_cost[step] = weight * programme_cost(state, gaps, rates, prices)
        in_objective[step] = weight * loss
    for step in range(steps):
        in_cost[step] = max(
            in_cost[step] / (COST_TOLERANCE * cost + NEGLIGIBLE),
            in_objective[step] / (OBJECTIVE_TOLERANCE * objective + NEGLIGIBLE),
        )
    return in_cost


@kernel
def pieces_needed(problem: Problem, solution: Solution) -> Ints:
    """Return how many pieces to cut each step into: all ones if the grid is fine enough."""
    errors = _step_errors(problem, solution, problem.decay)
    if problem.decay != 0:
        # Effects may be discounted less than costs, and then the late controls still matter.
        undiscounted = _step_errors(problem, solution, 0.0)
        for step in range(len(errors)):
            errors[step] = max(errors[step], undiscounted[step])
    pieces = np.ones(len(errors), np.int64)
    if errors.sum() > 1:
        # Cutting a step into m divides its error by m². The fewest cuts go as the cube root.
        roots = np.cbrt(errors)
        scale = math.sqrt(roots.sum() / 0.7)
        for step in range(len(errors)):
            pieces[step] = max(1, math.ceil(min(scale * roots[step], MOST_PIECES)))
    return pieces


@inline
def is_faithful(solution: Solution, priced: Outcomes) -> bool:
    """Whether the states for which the policy was optimised are close to the priced ones."""
    _, burden, objective, prevalence = priced
    at_horizon = solution.path[-1, 0] + solution.path[-1, 1]
    typical = prevalence + burden / solution.times[-1]
    return (
        abs(solution.objective - objective) <= GRID_OBJECTIVE_TOLERANCE * objective
        and abs(at_horizon - prevalence) <= GRID_PREVALENCE_TOLERANCE * typical
    )


@inline
def returns_from_floor(path: Floats) -> bool:
    """Whether an infection that was too faint to follow came back, and so came back too soon."""
    lost, peak = False, 0.0
    for row in range(0, len(path), 2):
        level = infected(state_at(path, row))
        if lost and level > 1e-12 * peak:
            return True
        peak = max(peak, level)
        lost |= level < NEGLIGIBLE and level < peak
    return False
