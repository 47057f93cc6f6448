"""Solve one problem: two starts, the better kept, then finer grids until it is accurate."""

import math
from typing import NamedTuple

import numpy as np

from hpvsa.arrays import Floats
from hpvsa.compiled import kernel
from hpvsa.models.hpv.optimal.grid import first_grid, subdivide
from hpvsa.models.hpv.optimal.pricing import Outcomes, price
from hpvsa.models.hpv.optimal.problem import Problem
from hpvsa.models.hpv.optimal.refinement import pieces_needed
from hpvsa.models.hpv.optimal.windows import TOLERANCE, Solution, converge
from hpvsa.models.status import Status

MOST_WORK = 8_000_000
"""Sweeps times grid times, for one problem. Counting work, not seconds, keeps results repeatable."""
GRID_TOLERANCE = 2e-3
"""How far the outcomes on the grid may be from the priced ones: the sum of four relative errors."""


class Answer(NamedTuple):
    status: int
    outcomes: Outcomes
    residual: float
    sweeps: int
    work: int
    times: Floats
    policy: Floats


@kernel
def _constant_policy(problem: Problem, nodes: int, share: float) -> Floats:
    policy = np.empty((nodes, max(problem.columns) + 1))
    for control in range(5):
        if problem.columns[control] >= 0:
            for node in range(nodes):
                policy[node, problem.columns[control]] = share * problem.bounds[control]
    return policy


@kernel
def _from_start(problem: Problem, times: Floats, share: float) -> tuple[Solution, int, int]:
    """Converge from a constant share of the bounds. Return the sweeps and work it took as well."""
    policy = _constant_policy(problem, len(times), share)
    sweeps = work = 0
    while True:
        solution = converge(problem, times, policy, (MOST_WORK // 3 - work) // len(times))
        sweeps += solution.sweeps
        work += solution.sweeps * len(times)
        if solution.residual <= TOLERANCE or work + 20 * len(times) > MOST_WORK // 3:
            return solution, sweeps, work
        # A descent stalls only where the grid is too coarse for J and its gradient to agree.
        times, policy = subdivide(times, policy, np.full(len(times) - 1, 2))


@kernel
def search(problem: Problem, horizon: float, effect_decay: float) -> Answer:
    unknown = (math.nan, math.nan, math.nan, math.nan)
    times = first_grid(problem, horizon)
    nothing = _constant_policy(problem, len(times), 0.0)
    if len(times) == 0:
        return Answer(Status.SOLVER_GAVE_UP.value, unknown, math.nan, 0, 1, times, nothing)
    if sum(problem.initial) == 0:
        # Nothing to control. The adjoints would measure an outbreak that never comes, and overflow.
        return Answer(Status.OK.value, (0.0, 0.0, 0.0, 0.0), 0.0, 0, len(times), times, nothing)

    best, sweeps, work = _from_start(problem, times, 1.0)
    other, more_sweeps, more_work = _from_start(problem, times, 0.0)
    sweeps, work = sweeps + more_sweeps, work + more_work
    if other.objective < best.objective or not math.isfinite(best.objective):
        best = other

    while best.residual <= TOLERANCE:
        times, policy = best.times, best.policy
        pieces = pieces_needed(problem, best)
        if pieces.max() == 1:
            outcomes, grid_error, used = price(
                problem, times, policy, effect_decay, MOST_WORK // (4 * len(times))
            )
            work += used * len(times)
            if grid_error <= GRID_TOLERANCE:
                return Answer(Status.OK.value, outcomes, best.residual, sweeps, work, times, policy)
            pieces[:] = 2
        if work + 5 * pieces.sum() > MOST_WORK:
            return Answer(
                Status.SOLVER_GAVE_UP.value, unknown, best.residual, sweeps, work, times, policy
            )
        times, policy = subdivide(times, policy, pieces)
        best = converge(problem, times, policy, (MOST_WORK - work) // len(times))
        sweeps, work = sweeps + best.sweeps, work + best.sweeps * len(times)

    status = (
        Status.NOT_CONVERGED.value if math.isfinite(best.objective) else Status.SOLVER_GAVE_UP.value
    )
    return Answer(status, unknown, best.residual, sweeps, work, best.times, best.policy)
