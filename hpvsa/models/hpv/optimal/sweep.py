"""One forward-backward sweep: a policy's objective J, and the controls its adjoints call for.

A path holds the states at each grid time (even rows) and half-way between them (odd rows).
"""

import math

import numpy as np

from hpvsa.arrays import Floats
from hpvsa.compiled import inline, kernel
from hpvsa.models.hpv.equations import State, derivatives, effort, illness_cost
from hpvsa.models.hpv.optimal.adjoint import adjoint_derivatives, marginal_gains
from hpvsa.models.hpv.optimal.problem import Problem, controls_at, cost_weights
from hpvsa.models.hpv.optimal.stepping import (
    NEGLIGIBLE,
    advance,
    between,
    combine,
    last_stage,
    plus,
)


@inline
def state_at(path: Floats, row: int) -> State:
    return path[row, 0], path[row, 1], path[row, 2], path[row, 3], path[row, 4]


@inline
def store(path: Floats, row: int, state: State) -> None:
    path[row, 0], path[row, 1], path[row, 2], path[row, 3], path[row, 4] = state


@kernel
def simpson_weights(times: Floats, decay: float) -> Floats:
    """Weights for an integral over a path, discounted to its first time."""
    weights = np.zeros(2 * len(times) - 1)
    at_start = 1.0
    for step in range(len(times) - 1):
        h = times[step + 1] - times[step]
        half = math.exp(-0.5 * decay * h) if decay != 0 else 1.0
        weights[2 * step] += h * (1 / 6) * at_start
        weights[2 * step + 1] = h * (2 / 3) * at_start * half
        at_start = at_start * half * half if at_start > NEGLIGIBLE else 0.0
        weights[2 * step + 2] = h * (1 / 6) * at_start
    return weights


@kernel
def forward(
    problem: Problem, times: Floats, simpson: Floats, policy: Floats, path: Floats
) -> float:
    """Fill in the path from its first row, and return J."""
    rates, prices, columns = problem.rates, problem.prices, problem.columns
    state = state_at(path, 0)
    start = controls_at(policy, 0, columns)
    slope = derivatives(state, start, rates)
    objective = simpson[0] * (illness_cost(state, prices) + effort(start, prices))
    for node in range(1, len(times)):
        end = controls_at(policy, node, columns)
        middle = between(start, end, 0.5)
        h = times[node] - times[node - 1]
        state, slope, halfway = advance(state, slope, middle, end, h, problem)
        store(path, 2 * node - 1, halfway)
        store(path, 2 * node, state)
        objective += simpson[2 * node - 1] * (
            illness_cost(halfway, prices) + effort(middle, prices)
        )
        objective += simpson[2 * node] * (illness_cost(state, prices) + effort(end, prices))
        start = end
    return objective


@kernel
def backward(problem: Problem, times: Floats, policy: Floats, path: Floats, wanted: Floats) -> None:
    """Fill in each control's formula, before clipping, from the adjoints along a path.

    The gradient of J with respect to a control at time t is A·(control − formula), discounted.
    """
    rates, prices, columns, δ = problem.rates, problem.prices, problem.columns, problem.decay
    A = cost_weights(problem)
    reciprocals = (1 / A[0], 1 / A[1], 1 / A[2], 1 / A[3], 1 / A[4])
    last = len(times) - 1
    ψ = (0.0, 0.0, 0.0, 0.0, 0.0)
    state = state_at(path, 2 * last)
    start = controls_at(policy, last, columns)
    for column in range(wanted.shape[1]):
        wanted[last, column] = 0.0
    for node in range(last - 1, -1, -1):
        end = controls_at(policy, node, columns)
        middle = between(start, end, 0.5)
        halfway = state_at(path, 2 * node + 1)
        h = times[node] - times[node + 1]
        k1 = adjoint_derivatives(ψ, state, start, rates, prices, δ)
        k2 = adjoint_derivatives(plus(ψ, 0.5 * h, k1), halfway, middle, rates, prices, δ)
        k3 = adjoint_derivatives(plus(ψ, 0.5 * h, k2), halfway, middle, rates, prices, δ)
        state = state_at(path, 2 * node)
        stage = last_stage(ψ, h, problem.fastest, k2, k3)
        k4 = adjoint_derivatives(stage, state, end, rates, prices, δ)
        ψ = combine(ψ, h, k1, k2, k3, k4)
        gains = marginal_gains(ψ, state, rates)
        for control in range(5):
            if columns[control] >= 0:
                wanted[node, columns[control]] = gains[control] * reciprocals[control]
        start = end
