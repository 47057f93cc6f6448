"""Repeat accelerated sweeps, each safeguarded by a line search on J, until a policy is optimal."""

import math
from enum import IntEnum

import numpy as np

from hpvsa.arrays import Floats
from hpvsa.compiled import inline, kernel
from hpvsa.models.hpv.optimal.acceleration import MEMORY, accelerate, inner, new_history
from hpvsa.models.hpv.optimal.problem import Problem, clip, cost_weights, variable
from hpvsa.models.hpv.optimal.sweep import backward, forward, simpson_weights

TOLERANCE = 1e-5
"""The largest gap that convergence allows between a control and its clipped formula."""
RELATIVE_TOLERANCE = 1e-4
"""The same as a share of the largest control, which is stricter when all the controls are tiny."""
SAME_POLICY = 3e-4
"""Two policies are in one valley of J if the effort of their difference is this share of J."""
GRID_NOISE = 1e-5
"""The relative change in J below which its value on the grid and its gradient may disagree."""
SUFFICIENT_DECREASE = 1e-4
MOST_TRIALS = 25


class Ending(IntEnum):
    CONVERGED = 0
    JOINED_RIVAL = 1
    STALLED = 2
    OUT_OF_SWEEPS = 3


@kernel
def residuals(problem: Problem, policy: Floats, wanted: Floats) -> tuple[float, float]:
    """The largest gap between a control and its clipped formula, and what is allowed for it."""
    gap = largest = 0.0
    for control in range(5):
        column, bound = problem.columns[control], problem.bounds[control]
        if column >= 0:
            for node in range(len(policy)):
                if not math.isfinite(wanted[node, column]):
                    return math.inf, TOLERANCE
                best = clip(wanted[node, column], bound)
                gap, largest = max(gap, abs(policy[node, column] - best)), max(largest, best)
    return gap, min(TOLERANCE, RELATIVE_TOLERANCE * largest)


@inline
def _metric(problem: Problem, simpson: Floats, nodes: int, columns: int) -> tuple[Floats, Floats]:
    """Return the weight of each variable in J's quadratic term, and its bound, both laid flat."""
    weights, bounds = np.empty(nodes * columns), np.empty(nodes * columns)
    A = cost_weights(problem)
    for control in range(5):
        column = problem.columns[control]
        if column >= 0:
            for node in range(nodes):
                weights[node * columns + column] = 3 * simpson[2 * node] * A[control]
                bounds[node * columns + column] = problem.bounds[control]
    return weights, bounds


@inline
def _shrinkage(slope: float, rise: float) -> float:
    """The lowest point of the parabola through a rejected step, as a safe share of that step."""
    share = -0.5 * slope / (rise - slope)
    return min(share, 0.5) if share > 0.2 else 0.2


@kernel
def descend(
    problem: Problem,
    times: Floats,
    policy: Floats,
    path: Floats,
    wanted: Floats,
    nodes: int,
    strictness: float,
    most_sweeps: int,
    rival: Floats,
    rival_objective: float,
) -> tuple[Ending, float, int]:
    """Improve a policy's first `nodes` rows in place, from the state in the path's first row.

    Return why it ended, J and the number of sweeps. On convergence, `path` and `wanted` belong to
    the policy. `strictness` divides the tolerance. `rival` is a minimum that is known already, and
    not worth finding again; with no rows, there is none.
    """
    simpson = simpson_weights(times, problem.decay)
    weights, bounds = _metric(problem, simpson, nodes, policy.shape[1])
    size = len(weights)
    # Flat views: a trial is written straight into the policy, and `controls` is the last accepted.
    trial, formula = policy.reshape(policy.size), wanted.reshape(wanted.size)
    known = rival.reshape(rival.size)
    history = new_history(size)
    controls, gradient = np.empty(size), np.empty(size)
    direction, free = np.empty(size), np.empty(size)

    objective = forward(problem, times, simpson, policy, path)
    backward(problem, times, policy, path, wanted)
    for i in range(size):
        controls[i], gradient[i] = trial[i], trial[i] - formula[i]
    sweeps, remembered, accepted = 1, variable(0), True
    ending = Ending.STALLED

    while math.isfinite(objective):
        unsettled = 0
        for i in range(size):
            u, g = controls[i], gradient[i]
            unsettled += not abs(u - clip(u - g, bounds[i])) <= TOLERANCE
            held = ((u <= 0) & (g >= 0)) | ((u >= bounds[i]) & (g <= 0))
            free[i] = 0.0 if held else weights[i]
        # Counting vectorises and a maximum does not, so the full test waits for the count.
        if accepted and unsettled == 0:
            gap, allowed = residuals(problem, policy[:nodes], wanted)
            if gap * strictness <= allowed:
                return Ending.CONVERGED, objective, sweeps
        if sweeps >= most_sweeps:
            ending = Ending.OUT_OF_SWEEPS
            break
        for i in range(size):
            direction[i] = -gradient[i]
        accelerate(direction, free, history, remembered)

        move, change = history.moves[remembered % MEMORY], history.changes[remembered % MEMORY]
        length, accepted, value = 1.0, False, objective
        for _ in range(MOST_TRIALS):
            for i in range(size):
                u = controls[i]
                trial[i] = clip(u + length * direction[i], bounds[i]) if free[i] > 0 else u
                move[i] = trial[i] - u
            slope = inner(weights, gradient, move)
            if not slope < 0:  # Clipping turned the step uphill; a shorter one clips less.
                length *= 0.3
                continue
            if len(known) == size and objective >= rival_objective:
                for i in range(size):
                    change[i] = known[i] - trial[i]
                if 0.5 * inner(weights, change, change) <= SAME_POLICY * rival_objective:
                    return Ending.JOINED_RIVAL, objective, sweeps
            value = forward(problem, times, simpson, policy, path)
            sweeps += 1
            rise = value - objective
            if rise <= GRID_NOISE * objective:
                backward(problem, times, policy, path, wanted)
                for i in range(size):
                    change[i] = trial[i] - formula[i] - gradient[i]
                # Near the optimum, the slopes at both ends measure a change in J better than J.
                rise = min(rise, slope + 0.5 * inner(weights, change, move))
                accepted = rise <= SUFFICIENT_DECREASE * slope
                if accepted:
                    break
            length *= _shrinkage(slope, rise)

        if accepted:
            objective = value
            remembered += 1
            for i in range(size):
                controls[i], gradient[i] = trial[i], trial[i] - formula[i]
        elif remembered > 0:
            remembered = 0  # Fall back on the plain sweep's direction, which is always downhill.
        else:
            break

    for i in range(size):
        trial[i] = controls[i]
    return ending, objective, sweeps
