"""One schedule for all draws: the objective and the limits are means over them.

The draws are cut into blocks of a fixed size, whose sums are added in order. So the result does
not depend on who runs them.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hpvsa.activity import Activity, counted
from hpvsa.arrays import Floats
from hpvsa.simulators.control import RobustOptimum, Workbench
from hpvsa.simulators.ode.control.batch import Batch, Problem
from hpvsa.simulators.ode.control.iterates import LOOSEST, scale_of, slack_for
from hpvsa.simulators.ode.control.multipliers import Limits, Peaks
from hpvsa.simulators.ode.control.optimum import TOLERANCE
from hpvsa.simulators.ode.control.pilot import Pilot, pilot_and_mesh
from hpvsa.simulators.ode.control.robust import shared
from hpvsa.simulators.ode.control.robust.lbfgsb import minimise
from hpvsa.simulators.ode.control.robust.shared import BlockSums, DrawBlock
from hpvsa.simulators.ode.control.starts import AGREEMENT, HALF, ROUGH, USUAL, Start, further_starts
from hpvsa.status import Status

DRAWS_A_BLOCK = 256
SWEEPS_A_ROUND = 200
MOST_ROUNDS, MOST_ROUNDS_A_START = 100, 15


@dataclass(frozen=True)
class _Iterate:
    """A schedule on its way to being optimal.

    The objective comes first among its `values` and `limits`, as in `BlockSums`.
    """

    levels: Floats
    draws: list[DrawBlock]
    limits: Limits
    values: Floats
    scale: Floats
    residual: float = np.inf
    precision: float = np.inf
    error: float = 1.0
    rounds: int = 0

    def is_settled(self, goal: float) -> bool:
        """Say whether both the descent and the limits have met the tolerance `goal`."""
        return max(self.precision, self.error) <= goal


@np.errstate(all="ignore")
def optimise_robustly(problem: Problem, workbench: Workbench, guess: Floats) -> RobustOptimum:
    """Find the one schedule that minimises the mean of the objective over all draws.

    The problem must have periods, and at least one draw.
    `guess` is a further start, by control and period, unless it is NaN.
    """
    search = _RobustSearch(problem, workbench)
    if search.failed.any() or (search.lower > search.upper).any():
        return search.ended(Status.SOLVER_GAVE_UP, residual=np.nan)
    start = search.best_start(guess)
    with Activity("Refining the best start: digits settled", _digits(TOLERANCE)) as digits:
        return search.refined(start, digits)


class _RobustSearch:
    """A search for the robust schedule: roughly from several starts, then finely from the best."""

    def __init__(self, problem: Problem, workbench: Workbench) -> None:
        self.problem, self.workbench, self.sweeps = problem, workbench, 0
        draws = np.arange(len(problem.start))
        self.parts = [problem.of_rows(draws[i : i + DRAWS_A_BLOCK]) for i in draws[::DRAWS_A_BLOCK]]
        self.piloted_blocks = workbench.map(pilot_and_mesh, self.parts)
        pilot = Pilot.joined([own for own, _mesh in self.piloted_blocks])
        self.batch = batch = Batch(problem)
        self.failed = ~pilot.is_solvable
        # The one schedule must be within every draw's bounds.
        self.lower, self.upper = pilot.lower.max(axis=0), pilot.upper.min(axis=0)
        self.idle = pilot.idle.max(axis=0).clip(self.lower, self.upper)
        self.full = pilot.full.min(axis=0).clip(self.lower, self.upper)
        reach = np.minimum(pilot.reach.min(axis=0), self.upper - self.lower)
        self.reach = np.where(reach > 0, reach, 1)
        totals = [shared.totals(batch, pilot.outcomes[:, which]) for which in (0, 1)]
        self.piloted = np.array([totals]) / len(problem.start)
        self.weights = np.eye(1, self.piloted.shape[2])
        self.worth = np.append(0, batch.objective.mean(axis=0))[None]  # Of each outcome itself.
        self.peaks = [1 + i for i in batch.adjoint.peaks]

    def best_start(self, guess: Floats) -> _Iterate:
        """Descend roughly from each start, and keep the best."""
        problem = self.problem
        further = further_starts(len(problem.bounds)) if problem.has_rival_optima else []
        starts = [self._levels(start) for start in (*USUAL, *further)]
        if not np.isnan(guess).any():
            starts.append(guess.T.clip(self.lower, self.upper))
        tried = [self._roughly_solved(levels) for levels in counted(starts, "Starts tried")]
        usual = tried[: len(USUAL)]
        if not np.ptp([_lagrangian(x) for x in usual]) <= AGREEMENT * usual[-1].scale[0]:
            with Activity("Starts tried", len(starts) + 1, done=len(starts)):
                tried.append(self._roughly_solved(self._levels(HALF)))
        return min(tried, key=_lagrangian)

    def refined(self, iterate: _Iterate, digits: Activity) -> RobustOptimum:
        """Improve a schedule and cut its steps, until the error-controlled solver confirms it."""
        while True:
            # The last digit counts only once it is confirmed.
            digits.done = _digits(max(10 * TOLERANCE, iterate.precision, iterate.error))
            iterate = self._improved(iterate, TOLERANCE)
            if self._is_out_of_reach(iterate) and iterate.precision <= LOOSEST:
                return self.ended(Status.LIMIT_OUT_OF_REACH, iterate.residual)
            if iterate.rounds >= MOST_ROUNDS:
                return self.ended(Status.NOT_CONVERGED, iterate.residual)
            # Only the limits are left to settle, so an accurate solve would show nothing yet.
            if iterate.error > TOLERANCE and iterate.precision <= iterate.error:
                continue
            limits = iterate.limits
            prices = {"multipliers": limits.multipliers[0, 1:], "scale": iterate.scale[0]}
            solved, draws = zip(*self._on_blocks(shared.checked, iterate, **prices), strict=True)
            outcomes = np.concatenate(solved)
            self.failed = np.isnan(outcomes).any(axis=1)
            if self.failed.any() or None in draws:
                return self.ended(Status.SOLVER_GAVE_UP, iterate.residual)
            if _steps(draws) > _steps(iterate.draws):
                iterate = replace(iterate, draws=list(draws))
            elif iterate.is_settled(TOLERANCE):
                totals = shared.totals(self.batch, self.batch.optimised(outcomes))
                accurate = totals[None] / len(outcomes)
                if limits.are_kept(accurate, iterate.values, iterate.scale)[0]:
                    return self._optimum(iterate, outcomes)
                limits = replace(limits, offsets=accurate - iterate.values)
                iterate = replace(iterate, limits=limits)

    def ended(self, status: Status, residual: float) -> RobustOptimum:
        """Report a search that found no schedule."""
        problem = self.problem
        levels = np.full((len(problem.bounds), problem.periods or 1), np.nan)
        outcomes = dict.fromkeys(problem.system.outcomes, np.full(len(problem.start), np.nan))
        prices = dict.fromkeys(problem.limits, np.nan)
        return RobustOptimum(levels, outcomes, prices, status, self.sweeps, residual, self.failed)

    def _optimum(self, iterate: _Iterate, outcomes: Floats) -> RobustOptimum:
        priced = zip(self.batch.adjoint.outcomes, iterate.limits.multipliers[0, 1:], strict=True)
        return replace(
            self.ended(Status.OK, iterate.residual),
            levels=iterate.levels.T,
            outcomes=dict(zip(self.problem.system.outcomes, outcomes.T, strict=True)),
            shadow_prices={name: price for name, price in priced if name in self.problem.limits},
        )

    def _first_iterate(self, levels: Floats) -> _Iterate:
        scale = scale_of(self.weights, self.piloted, self.piloted[:, 0])
        low = np.append(-np.inf, self.batch.low.mean(axis=0))[None]
        high = np.append(np.inf, self.batch.high.mean(axis=0))[None]
        limits = Limits.first(low, high, abs(self.piloted).max(axis=1), scale)
        draws = []
        for part, (pilot, mesh) in zip(self.parts, self.piloted_blocks, strict=True):
            horizons = mesh.horizons - mesh.begins[mesh.firsts]
            peaks = Peaks.first(limits.sizes[:, self.peaks], horizons)
            draws.append(DrawBlock(part, mesh, peaks, pilot.time_scale))
        error = 1.0 if self.problem.limits or self.peaks else 0.0
        return _Iterate(levels, draws, limits, self.piloted[:, 0], scale, error=error)

    def _roughly_solved(self, levels: Floats) -> _Iterate:
        iterate = self._first_iterate(levels)
        for _ in range(MOST_ROUNDS_A_START):
            iterate = self._improved(iterate, ROUGH)
            has_failed = self._is_out_of_reach(iterate) or np.isnan(iterate.residual)
            if iterate.is_settled(ROUGH) or has_failed:
                break
        return iterate

    def _is_out_of_reach(self, iterate: _Iterate) -> bool:
        return iterate.limits.are_out_of_reach(self.weights, self.piloted, iterate.values)[0]

    def _levels(self, start: Start) -> Floats:
        edges = np.linspace(0, 1, (self.problem.periods or 1) + 1)
        strengths = start.strengths(edges[:-1], edges[1:], len(self.idle))
        return (1 - strengths) * self.idle + strengths * self.full

    def _improved(self, iterate: _Iterate, goal: float) -> _Iterate:
        """Descend on the mean over draws, and then update the multipliers."""
        limits = iterate.limits
        scale = (iterate.scale + limits.pressure(iterate.values))[0]
        tolerance = min(max(0.1 * iterate.error, goal / 10), LOOSEST)

        def merit(levels: Floats) -> tuple[float, Floats, BlockSums]:
            means = self._means(replace(iterate, levels=levels))
            excess = limits.excess(means.values[None])[0]
            weights = self.weights[0] + limits.penalties[0] * excess
            value = means.values[0] + 0.5 * (limits.penalties[0] * excess**2).sum()
            gradient = (weights[:, None, None] * means.gradients).sum(axis=0)
            return value / scale, gradient / scale, means

        box, slack = (self.lower, self.upper, self.reach), slack_for(self.batch.adjoint)
        found = minimise(merit, iterate.levels, *box, tolerance, slack, SWEEPS_A_ROUND)
        iterate, means = replace(iterate, rounds=iterate.rounds + 1), found.extra
        values, is_exact = means.values[None], found.precision <= 10 * tolerance
        if np.isnan(found.residual):
            return replace(iterate, residual=np.nan, precision=np.inf)
        if (has_run_away := limits.have_run_away(iterate.values, values)).any():
            return replace(iterate, limits=limits.stiffened(has_run_away), precision=np.inf)
        iterate = replace(iterate, levels=found.point)
        new_scale = scale_of(self.weights, self.piloted, values)
        limits = limits.updated(values, np.array([True]), np.array([is_exact]), new_scale, goal)
        gaps, draws = limits.gaps(values, means.tops[None], self.worth, new_scale), iterate.draws
        if self.peaks:
            may_sharpen = (gaps[0, self.peaks] > goal) & is_exact
            draws = self._on_blocks(shared.reshared, iterate, may_sharpen=may_sharpen)
        factor = scale / (new_scale + limits.pressure(values))[0]
        error = max(limits.errors(new_scale).max(), gaps.max())
        errors = found.residual * factor, found.precision * factor, error
        return _Iterate(found.point, draws, limits, values, new_scale, *errors, iterate.rounds)

    def _means(self, iterate: _Iterate) -> BlockSums:
        """Sweep every draw. This takes most of the search's time, so it is checkpointed."""

        def by_block() -> list[Floats]:
            blocks = self._on_blocks(shared.summed, iterate)
            return [np.array(part) for part in zip(*blocks, strict=True)]

        self.sweeps += 1
        sums = self.workbench.recalled(iterate.levels, by_block)
        return BlockSums(*(part.sum(axis=0) / len(self.problem.start) for part in sums))

    def _on_blocks(self, work: Callable[..., Any], iterate: _Iterate, **given: Any) -> list[Any]:
        return self.workbench.map(partial(work, levels=iterate.levels, **given), iterate.draws)


def _lagrangian(iterate: _Iterate) -> float:
    """Give the objective plus each limit's miss at its multiplier. The lowest start is best."""
    worth = iterate.values[0, 0] + iterate.limits.worth(iterate.values)[0]
    return worth if np.isfinite(iterate.residual) else np.inf


def _digits(error: float) -> int:
    """Count the digits that a relative error leaves right."""
    return int(-np.log10(error)) if error < 1 else 0


def _steps(draws: Iterable[DrawBlock]) -> int:
    return sum(len(block.mesh.begins) for block in draws)
