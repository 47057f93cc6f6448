"""Repeat accelerated sweeps, each safeguarded by a line search on J, until a policy is optimal."""

import math

import numpy as np

from hpvsa.arrays import Floats
from hpvsa.compiled import inline, kernel
from hpvsa.models.hpv.optimal.acceleration import MEMORY, accelerate, inner, new_history
from hpvsa.models.hpv.optimal.problem import Problem, cost_weights
from hpvsa.models.hpv.optimal.sweep import backward, forward, simpson_weights

SUFFICIENT_DECREASE = 1e-4
GRID_NOISE = 1e-5
"""The relative change in J below which its value on the grid and its gradient may disagree."""
MOST_TRIALS = 25


@inline
def clip(control: float, bound: float) -> float:
    return min(max(control, 0.0), bound)


@kernel
def residual(problem: Problem, policy: Floats, wanted: Floats) -> float:
    """The largest gap between a control and its clipped formula; infinite if any is not finite."""
    largest = 0.0
    for control in range(5):
        column, bound = problem.columns[control], problem.bounds[control]
        if column >= 0:
            for node in range(len(policy)):
                if not math.isfinite(wanted[node, column]):
                    return math.inf
                gap = abs(policy[node, column] - clip(wanted[node, column], bound))
                largest = max(largest, gap)
    return largest


@kernel
def _metric(
    problem: Problem, times: Floats, simpson: Floats, shape: tuple[int, int]
) -> tuple[Floats, Floats]:
    """Return the weight of each variable in J's quadratic term, and its bound, both laid flat."""
    weights, bounds = np.empty(shape), np.empty(shape)
    A = cost_weights(problem)
    for control in range(5):
        column = problem.columns[control]
        if column >= 0:
            for node in range(shape[0]):
                weights[node, column] = 3 * simpson[2 * node] * A[control]
                bounds[node, column] = problem.bounds[control]
    return weights.reshape(weights.size), bounds.reshape(bounds.size)


@kernel
def descend(
    problem: Problem,
    times: Floats,
    policy: Floats,
    path: Floats,
    wanted: Floats,
    nodes: int,
    tolerance: float,
    most_sweeps: int,
) -> tuple[float, int, bool]:
    """Improve a policy's first `nodes` rows in place, from the state in the path's first row.

    Return J, the number of sweeps, and whether those rows met the tolerance. If they did, `path`
    and `wanted` belong to the policy returned.
    """
    simpson = simpson_weights(times, problem.decay)
    weights, bounds = _metric(problem, times, simpson, (nodes, policy.shape[1]))
    size = len(weights)
    trial = policy.reshape(policy.size)[:size]
    formula = wanted.reshape(wanted.size)[:size]
    history = new_history(size)
    controls, gradient = np.empty(size), np.empty(size)
    direction, free = np.empty(size), np.empty(size)

    objective = forward(problem, times, simpson, policy, path)
    backward(problem, times, policy, path, wanted)
    for i in range(size):
        controls[i], gradient[i] = trial[i], trial[i] - formula[i]
    sweeps, remembered = 1, 0

    while math.isfinite(objective):
        unsettled = 0
        for i in range(size):
            u, g = controls[i], gradient[i]
            unsettled += not abs(u - clip(u - g, bounds[i])) <= tolerance
            held = ((u <= 0) & (g >= 0)) | ((u >= bounds[i]) & (g <= 0))
            free[i] = 0.0 if held else weights[i]
            direction[i] = -g
        if unsettled == 0:
            return objective, sweeps, True
        if sweeps >= most_sweeps:
            break
        accelerate(direction, free, history, remembered)

        move, change = history.moves[remembered % MEMORY], history.changes[remembered % MEMORY]
        length, accepted, value = 1.0, False, objective
        for _ in range(MOST_TRIALS):
            for i in range(size):
                u = controls[i]
                trial[i] = clip(u + length * direction[i], bounds[i]) if free[i] > 0 else u
                move[i] = trial[i] - u
            slope = inner(weights, gradient, move)
            if not slope < 0:
                length *= 0.3
                continue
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
            lowest_point = -0.5 * slope / (rise - slope)
            length *= min(lowest_point, 0.5) if lowest_point > 0.1 else 0.1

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
    return objective, sweeps, False
