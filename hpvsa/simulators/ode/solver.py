"""Solve a system for many draws at once: its outcomes, or any formulas along the way."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpvsa.activity import counted
from hpvsa.arrays import Bools, Floats, Ints
from hpvsa.formulas.graph import TIME, ZERO, Node
from hpvsa.garbage import collection_paused
from hpvsa.simulators.courses import Course, own_rows
from hpvsa.simulators.events import Event, at_instants, without_events
from hpvsa.simulators.ode.cutting import Cutting
from hpvsa.simulators.ode.native.code import WIDTH
from hpvsa.simulators.ode.native.evaluation import Evaluator
from hpvsa.simulators.ode.singular_start import with_singular_starts
from hpvsa.simulators.ode.stepping.integrator import UNDERFLOWED_VALUE, Integration, Integrator
from hpvsa.simulators.ode.system import System, never_filled
from hpvsa.simulators.simulator import TOLERANCE
from hpvsa.status import Status

VERSION = 4
"""Goes up when the solver's answers change."""

_FIRST_SOLVES, _MOST_PIECES = 32, 2**20
_MOST_RECORDED = 2**22


class DetailedSolution(NamedTuple):
    """The outcomes of n solves, with the integration from which they came.

    Numbers are NaN where the solver gave up. Where a state went negative they are given.
    """

    outcomes: dict[str, Floats]
    end: Floats
    """(n, S): the states at the end of the course."""
    status: Ints
    integration: Integration
    """How far each solve got, from which `failures.Diagnosis` says why one failed."""


def solve(
    system: System, start: Floats, course: Course, tolerance: float = TOLERANCE
) -> DetailedSolution:
    """Integrate the system from `start`, of shape (n, S), and give the outcomes of each solve.

    Discounting is to time 0, wherever the course begins. Each result is the same to the last bit,
    whichever solves are run beside it.
    """
    start, course = _checked(system, start, course)
    outcomes, states = system.outcomes, len(system.slopes)
    summed, peaks = _integrands_and_peaks(system)
    first, last = course.times[:, :1], course.times[:, -1:]
    integrands, heights = tuple(summed.values()), tuple(peaks.values())
    integration = _integrated(system, start, course, last, tolerance, integrands, heights)
    record = integration.records[:, 0]
    end = record[:, :states]

    def at(states: Floats, time: Floats, formulas: dict[str, Node]) -> dict[str, Floats]:
        wanted = {name: node for name, node in formulas.items() if node is not ZERO}
        if not wanted:
            return {}
        found = _values(system, tuple(wanted.values()), states[:, None], course, time, time)
        return dict(zip(wanted, found[:, 0].T, strict=True))

    at_start = at(start, first, {name: o.at_start for name, o in outcomes.items()} | peaks)
    at_end = at(end, last, {name: o.at_end for name, o in outcomes.items()})
    integrals = dict(zip(summed, record[:, states:].T, strict=False))
    highest = dict(zip(peaks, record[:, states + len(summed) :].T, strict=True))
    totals = np.zeros((len(outcomes), len(start)))
    with np.errstate(all="ignore"):
        for total, (name, outcome) in zip(totals, outcomes.items(), strict=True):
            if name in peaks:
                total += np.maximum(highest[name], at_start.get(name, 0.0))
                continue
            for parts, time in ((at_start, 0.0), (integrals, first[:, 0]), (at_end, last[:, 0])):
                if name in parts:
                    total += parts[name] * np.exp(-outcome.discount * time)
    failed = integration.failed | ~np.isfinite(totals).all(axis=0)
    if failed.any():
        totals[:, failed], end[failed] = np.nan, np.nan
    status = _status(integration, start, failed)
    return DetailedSolution(dict(zip(outcomes, totals, strict=True)), end, status, integration)


def _integrands_and_peaks(system: System) -> tuple[dict[str, tuple[Node, float]], dict[str, Node]]:
    """Give both by outcome, each integrand with its rate of discount."""
    outcomes = system.outcomes.items()
    summed = {name: (o.over_time, o.discount) for name, o in outcomes if o.over_time is not ZERO}
    return summed, {name: o.peak for name, o in outcomes if o.peak is not None}


def is_uniformised(system: System) -> bool:
    """Say whether `solve` goes first to uniformisation."""
    integrands, peaks = (tuple(x.values()) for x in _integrands_and_peaks(system))
    slopes, signed = tuple(system.slopes.items()), tuple(sorted(system.signed))
    cutting = _integrator(slopes, integrands, peaks, signed, False, system.events)
    return cutting.integrator.is_uniformised


class DetailedTrajectory(NamedTuple):
    """A `Trajectory` of n solves, with the states (n, S) in which they ended."""

    values: Floats
    integrals: Floats
    status: Ints
    end: Floats


def follow(
    system: System,
    start: Floats,
    course: Course,
    formulas: Sequence[Node],
    times: ArrayLike,
    tolerance: float = TOLERANCE,
    *,
    integrate: bool = True,
) -> DetailedTrajectory:
    """Give the formulas' values at `times`, and their undiscounted integrals since the start.

    `times` is (T,) or (n, T), and ascends within the course. Without `integrate` the integrals
    are NaN. That is faster, and a formula that has no value somewhere, such as 0/0, is then NaN
    there alone and fails no solve.
    """
    start, course = _checked(system, start, course)
    times = np.atleast_2d(np.asarray(times, dtype=np.float64))
    is_within = (times >= course.times[:, :1]) & (times <= course.times[:, -1:])
    if len(times) not in (1, len(start)) or not is_within.all() or (np.diff(times) < 0).any():
        raise ValueError("Times must ascend within the course, in one row or one for each solve.")
    # Every state is recorded at every time, however few the formulas.
    size = WIDTH * max(1, _MOST_RECORDED // (WIDTH * times.shape[1] * start.shape[1] + 1))
    parts = []
    batches = np.split(np.arange(len(start)), range(size, len(start), size))
    for rows in counted(batches, "Batches of trajectories"):
        own = start[rows], course.of_rows(rows), formulas, own_rows(times, rows)
        parts.append(_followed(system, *own, tolerance, integrate))
    return DetailedTrajectory._make(map(np.concatenate, zip(*parts, strict=True)))


def _followed(
    system: System,
    start: Floats,
    course: Course,
    formulas: Sequence[Node],
    times: Floats,
    tolerance: float,
    integrate: bool,
) -> DetailedTrajectory:
    integrands = tuple((formula, 0.0) for formula in formulas) if integrate else ()
    input_times = times
    if system.events:
        times, input_times = at_instants(system.events, course, times)
        formulas = without_events(formulas, system.events)
    integration = _integrated(system, start, course, times, tolerance, integrands)
    states, integrals = np.split(integration.records, [len(system.slopes)], axis=2)
    values = _values(system, tuple(formulas), states, course, times, input_times)
    failed = integration.failed | ~np.isfinite(integrals).all(axis=(1, 2))
    if not integrate:
        integrals = np.full_like(values, np.nan)
    values[failed], integrals[failed] = np.nan, np.nan
    status = _status(integration, start, failed)
    values, integrals = values.swapaxes(1, 2), integrals.swapaxes(1, 2)
    return DetailedTrajectory(values, integrals, status, integration.end)


class Halt(NamedTuple):
    """Where each of n solves first met a condition, or else ended."""

    time: Floats
    states: Floats
    holds: Bools
    """(n, C): which of the conditions then held."""
    failed: Bools


def until(
    system: System, start: Floats, course: Course, conditions: Sequence[Node], tolerance: float
) -> Halt:
    """Integrate until just when one of the conditions, each 1 or 0, holds."""
    start, course = _checked(system, start, course)
    last, watched = course.times[:, -1:], tuple(conditions)
    found = _integrated(system, start, course, last, tolerance, (), watched, halts=True)
    states, held = np.split(found.records[:, 0], [len(system.slopes)], axis=1)
    return Halt(found.time, states, held > 0, found.failed | np.isnan(held).any(axis=1))


def _integrated(
    system: System,
    start: Floats,
    course: Course,
    times: Floats,
    tolerance: float,
    integrands: tuple[tuple[Node, float], ...],
    peaks: tuple[Node, ...] = (),
    halts: bool = False,
) -> Integration:
    """Integrate with the states that stay empty as inputs of 0, which cost a step nothing."""
    slopes, signed = tuple(system.slopes.items()), tuple(sorted(system.signed))
    empty = never_filled(system)
    is_kept = np.array([name not in empty for name in system.slopes])

    def run(start: Floats, course: Course, times: Floats) -> Integration:
        if not 0 < len(empty) < len(slopes) or (abs(start[:, ~is_kept]) > 0).any():
            integrator = _integrator(slopes, integrands, peaks, signed, halts, system.events)
            return integrator.run(start, course, times, tolerance)
        integrator = _integrator(
            tuple(compress(slopes, is_kept)), integrands, peaks, signed, halts, system.events
        )
        course = Course(course.times, {**course.inputs, **dict.fromkeys(empty, np.zeros((1, 1)))})
        found = integrator.run(start[:, is_kept], course, times, tolerance)
        width = len(slopes) + len(integrands) + len(peaks)
        places = np.delete(np.arange(width), np.flatnonzero(~is_kept))
        records = np.zeros((*found.records.shape[:2], width))
        records[..., places], records[found.failed] = found.records, np.nan
        end = np.zeros(start.shape)
        end[:, is_kept] = found.end
        return found._replace(records=records, end=end, lowest_state=places[found.lowest_state])

    tracked = [*(integrand for integrand, _ in integrands), *peaks]
    return with_singular_starts(run, system, tracked, start, course, times)


class _CuttingIntegrator:
    """An `Integrator` that first cuts time where tables and conditions of time change."""

    @collection_paused()
    def __init__(
        self,
        slopes: Sequence[tuple[str, Node]],
        integrands: Sequence[tuple[Node, float]],
        peaks: Sequence[Node],
        signed: Sequence[str],
        halts: bool,
        events: Sequence[Event],
    ) -> None:
        accruing = without_events([node for node, _ in integrands], events)
        roots = [*(slope for _, slope in slopes), *accruing, *peaks]
        self.cutting = Cutting(roots, unknown=dict(slopes))
        cut = dict(zip(roots, self.cutting.roots, strict=True))
        self.integrator = Integrator(
            [(name, cut[slope]) for name, slope in slopes],
            [
                (cut[node], discount)
                for node, (_, discount) in zip(accruing, integrands, strict=True)
            ],
            [cut[peak] for peak in peaks],
            signed,
            halts,
            events,
            integrands,
        )

    def run(self, start: Floats, course: Course, times: Floats, tolerance: float) -> Integration:
        """Integrate a few solves at a time, since each may have its own thousands of pieces."""
        if not (self.cutting.inputs and len(start)):
            return self.integrator.run(start, self.cutting.refined(course), times, tolerance)
        parts, first, size = [], 0, _FIRST_SOLVES
        while first < len(start):
            rows = np.arange(first, min(first + size, len(start)))
            own = self.cutting.refined(course.of_rows(rows))
            parts.append(self.integrator.run(start[rows], own, own_rows(times, rows), tolerance))
            first += size
            size = max(_FIRST_SOLVES, _MOST_PIECES // own.times.shape[1])
        return Integration._make(map(np.concatenate, zip(*parts, strict=True)))


# Cached by formulas rather than by system, so that one which was unpickled finds its kernel again.
_integrator = lru_cache(maxsize=64)(_CuttingIntegrator)
_evaluator = lru_cache(maxsize=128)(Evaluator)


def _checked(system: System, start: Floats, course: Course) -> tuple[Floats, Course]:
    """Check the shapes of the arrays, since a kernel would read past the end of a small one."""
    start, times = np.asarray(start, dtype=np.float64), np.asarray(course.times, dtype=np.float64)
    fits = start.ndim == times.ndim == 2 and start.shape[1] == len(system.slopes)
    if not (fits and len(times) in (1, len(start)) and times.shape[1] > 1):
        raise ValueError(
            f"The start and the course's times must have the shapes (n, {len(system.slopes)}) and "
            f"(n or 1, pieces + 1), not {start.shape} and {times.shape}."
        )
    if not (np.isfinite(times).all() and (times[:, 1:] >= times[:, :-1]).all()):
        raise ValueError("A course's times must be finite, and ascend.")
    return start, Course(times, course.inputs)


def _values(
    system: System,
    formulas: tuple[Node, ...],
    states: Floats,
    course: Course,
    times: Floats,
    input_times: Floats,
) -> Floats:
    """Work out formulas, as (n, T, F), from states (n, T, S) and the inputs at `input_times`."""
    evaluator = _evaluator(formulas)
    used = set(evaluator.names)
    known = {name: states[..., i] for i, name in enumerate(system.slopes) if name in used}
    # What has underflowed counts as 0, so that its logarithm is no number.
    known = {name: np.where(abs(x) <= UNDERFLOWED_VALUE, 0.0, x) for name, x in known.items()}
    known[TIME.name] = times
    inputs = course.inputs_at(input_times, (name for name in evaluator.names if name not in known))
    return evaluator(known | inputs, states.shape[:2])


def _status(integration: Integration, start: Floats, failed: Bools) -> Ints:
    """Give each solve's status. A state counts as negative only beyond the solver's error."""
    status = np.where(failed, np.int8(Status.SOLVER_GAVE_UP), np.int8(Status.OK))
    rows = np.flatnonzero((integration.lowest < 0) & ~failed)
    if rows.size:
        size = np.maximum(abs(start[rows]), abs(integration.end[rows])).max(axis=1)
        status[rows[integration.lowest[rows] < -1e-9 * size]] = Status.WENT_NEGATIVE
    return status
