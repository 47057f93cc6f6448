"""Solve one problem: two starts, the better kept, then finer grids until it is accurate."""

import math
from typing import NamedTuple

import numpy as np

from hpvsa.arrays import Floats
from hpvsa.compiled import inline, kernel
from hpvsa.models.hpv.optimal.descent import GRID_NOISE, Ending
from hpvsa.models.hpv.optimal.grid import first_grid, halves, subdivide
from hpvsa.models.hpv.optimal.pricing import UNKNOWN, Outcomes, price
from hpvsa.models.hpv.optimal.problem import Problem
from hpvsa.models.hpv.optimal.refinement import is_faithful, pieces_needed, returns_from_floor
from hpvsa.models.hpv.optimal.windows import Solution, converge
from hpvsa.models.status import Status

MOST_WORK = 9_000_000
"""Sweeps times grid times, for one problem. A limit in seconds would not be repeatable."""


class Answer(NamedTuple):
    status: Status
    outcomes: Outcomes
    residual: float
    sweeps: int
    work: int
    times: Floats
    policy: Floats


@inline
def _constant_policy(problem: Problem, nodes: int, share: float) -> Floats:
    policy = np.empty((nodes, max(problem.columns) + 1))
    for control in range(5):
        if problem.columns[control] >= 0:
            for node in range(nodes):
                policy[node, problem.columns[control]] = share * problem.bounds[control]
    return policy


@kernel
def _persist(
    problem: Problem,
    times: Floats,
    policy: Floats,
    most_work: int,
    rival: Floats,
    rival_objective: float,
) -> tuple[Solution, int, int]:
    """Converge, halving the steps after a stall. Return the sweeps and the work as well."""
    sweeps = work = 0
    while True:
        most_sweeps = (most_work - work) // len(times)
        solution = converge(problem, times, policy, most_sweeps, rival, rival_objective)
        sweeps += solution.sweeps
        work += solution.sweeps * len(times)
        if solution.ending != Ending.STALLED or work + 20 * len(times) > most_work:
            return solution, sweeps, work
        # The grid is unstable, or too coarse for J and its gradient to agree.
        times, policy = subdivide(times, policy, halves(times))
        rival = rival[:0]


@kernel
def search(problem: Problem, horizon: float, effect_decay: float) -> Answer:
    times = first_grid(problem, horizon)
    zero = _constant_policy(problem, len(times), 0.0)
    if len(times) == 0:
        return Answer(Status.SOLVER_GAVE_UP, UNKNOWN, math.nan, 0, 1, times, zero)
    if sum(problem.initial) == 0:
        # Nothing to control. The adjoints would measure an outbreak that never comes, and overflow.
        return Answer(Status.OK, (0.0, 0.0, 0.0, 0.0), 0.0, 0, len(times), times, zero)

    no_rival = zero[:0]
    upper = _constant_policy(problem, len(times), 1.0)
    best, sweeps, work = _persist(problem, times, upper, np.int64(0.4 * MOST_WORK), no_rival, 0.0)
    known = best.ending == Ending.CONVERGED and len(best.times) == len(times)
    other, more_sweeps, more_work = _persist(
        problem,
        times,
        zero,
        np.int64(0.4 * MOST_WORK),
        best.policy if known else no_rival,
        best.objective,
    )
    sweeps, work = sweeps + more_sweeps, work + more_work
    if _is_better(other, best):
        best = other

    while best.ending == Ending.CONVERGED and not returns_from_floor(best.path):
        times, policy = best.times, best.policy
        pieces = pieces_needed(problem, best)
        if pieces.max() == 1:
            most_pieces = (MOST_WORK - work) // (2 * len(times))
            outcomes, used = price(problem, times, policy, effect_decay, most_pieces)
            work += 2 * used * len(times)
            if is_faithful(best, outcomes):
                return Answer(Status.OK, outcomes, best.residual, sweeps, work, times, policy)
            pieces = halves(times)
        if work + 10 * pieces.sum() > MOST_WORK:
            break
        times, policy = subdivide(times, policy, pieces)
        best, more_sweeps, more_work = _persist(
            problem, times, policy, MOST_WORK - work, no_rival, 0.0
        )
        sweeps, work = sweeps + more_sweeps, work + more_work

    unconverged = best.ending != Ending.CONVERGED and math.isfinite(best.objective)
    status = Status.NOT_CONVERGED if unconverged else Status.SOLVER_GAVE_UP
    return Answer(status, UNKNOWN, best.residual, sweeps, work, best.times, best.policy)


@inline
def _is_better(second: Solution, first: Solution) -> bool:
    """The lower J wins, even unconverged: it proves that the other is not the optimum."""
    if second.ending == Ending.JOINED_RIVAL:
        return False
    lead = int(second.ending == Ending.CONVERGED) - int(first.ending == Ending.CONVERGED)
    margin = 1 + lead * GRID_NOISE
    return second.objective < margin * first.objective or not math.isfinite(first.objective)
