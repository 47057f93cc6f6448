"""Solve a model with events or restarts.

The kernel takes a solve through its events. A `Walk` goes from one to the next in Python, which is
far slower. It serves windows that react, and any solve that the kernel could not finish: there it
can start afresh after an event, or say which event was impossible.

A value at the very instant of an event is the one just before it, and an integral up to that
instant leaves the event out. So a campaign at the turn of a year is the new year's.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpvsa.activity import counted
from hpvsa.arrays import Bools, Floats, Ints
from hpvsa.formulas.graph import TIME, ZERO, Node, evaluated_by_draw, symbol
from hpvsa.formulas.rounding import without_rounding
from hpvsa.simulators import events
from hpvsa.simulators.courses import Course, own_rows
from hpvsa.simulators.ode import solver
from hpvsa.simulators.ode.bracket import has_bound
from hpvsa.simulators.ode.failures import CAUSES_IN_NO_ONE_FORMULA, why_failed
from hpvsa.simulators.ode.stepping.faults import Fault, disagree
from hpvsa.simulators.ode.system import System
from hpvsa.simulators.simulator import TOLERANCE, Compartments, Solution
from hpvsa.status import Status

SENSITIVE = f"{CAUSES_IN_NO_ONE_FORMULA[Fault.SENSITIVE]}."


def finer(tolerance: float) -> float:
    """Give the tolerance of the solve that is kept, which one at `tolerance` then checks.

    The solver guards against errors that grow within a stretch, but not from one to the next.
    """
    return max(1e-2 * tolerance, 1e-13)


def are_sensitive(kept: Floats, rough: Floats) -> Bools:
    """Say, by solve, whether the final states of the two solves are too far apart to trust either.

    They may differ by 1e-4, which leaves the finer one within 1e-6.
    """
    return disagree(kept[:, None], rough[:, None], Fault.SENSITIVE, kept.shape[1], 1e-6)


class Stretch(NamedTuple):
    """Some solves' way from one event to the next."""

    rows: Ints
    course: Course


class Instant(NamedTuple):
    """An event that is about to happen in some solves."""

    rows: Ints
    event: int
    known: Mapping[str, Floats]
    """The states just before it, the inputs and the time."""


class Walk:
    """Takes n solves through their events. Its user solves each stretch, and calls `arrive`."""

    def __init__(self, model: Compartments, start: Floats, course: Course) -> None:
        self.model, self.course = model, course
        self.states = np.array(start, dtype=float)
        self.status = np.zeros(len(start), np.int8)
        self.first, self.last = course.times[0, 0], course.times[0, -1]
        self.slack = events.slack(self.first, self.last)
        self.fault = ""
        """Why an event could not happen, in one of the solves where that is so."""

    def __iter__(self) -> Iterator[Stretch | Instant]:
        now = np.full((1, 1), self.first)
        table = events.timetable_of(self.model.events, self.course)
        for breach in table.breaches:
            self._fail(np.arange(len(self.states)), breach, "")
        table = self._with_restarts(table)
        stops = np.pad(table.times, [(0, 0), (0, 1)], constant_values=self.last)
        for turn in counted(range(stops.shape[1]), "Stretches between events"):
            then = stops[:, turn, None]
            rows = np.flatnonzero((self.status == Status.OK) & (then > now)[:, 0])
            if rows.size:
                yield Stretch(rows, self.course.between(now, then).of_rows(rows))
            is_new_instant = (then > now)[:, 0] | (turn == 0)
            now = then
            if turn < table.events.shape[1]:
                yield from self._instants(table.events[:, turn], now, is_new_instant)

    def _instants(self, due: Ints, now: Floats, is_new_instant: Bools) -> Iterator[Instant]:
        """Make each solve's next event happen, or take up its restart. `due` says which that is."""
        for event in sorted(set(due) - {events.NO_EVENT}):
            is_due = (self.status == Status.OK) & (due == event)
            restart = event - len(self.model.events)
            if restart >= 0 and self.course.restarts:
                states = self.course.restarts.states[is_due, restart]
                self.states[is_due] = np.where(np.isnan(states), self.states[is_due], states)
                continue
            rows = np.flatnonzero(is_due & is_new_instant)
            self.before_events(rows, own_rows(now, rows))
            rows = np.flatnonzero(is_due & (self.status == Status.OK))
            if rows.size:
                time = own_rows(now, rows)
                known = self.known(rows, time + self.slack) | {TIME.name: time[:, 0]}
                yield Instant(rows, event, known)
                self._happen(rows, self.model.events[event].without_rounding, known)

    def _with_restarts(self, table: events.Timetable) -> events.Timetable:
        """Put the course's restarts among the events, numbered after them."""
        if self.course.restarts is None:
            return table
        due, shape = self.course.restarts.times, (len(self.states), table.times.shape[1])
        numbers = len(self.model.events) + np.arange(due.shape[1])
        numbers = np.where(due < self.last, numbers, events.NO_EVENT)
        times = np.hstack([due.clip(max=self.last), np.broadcast_to(table.times, shape)])
        which = np.hstack([numbers, np.broadcast_to(table.events, shape)])
        order = np.argsort(times, axis=1, kind="stable")
        times, which = (np.take_along_axis(array, order, axis=1) for array in (times, which))
        return events.Timetable(times, which, table.breaches)

    def before_events(self, rows: Ints, time: Floats) -> None:
        """Do whatever comes first, at an instant at which some solves have events."""

    def arrive(self, rows: Ints, states: Floats, status: Ints) -> None:
        """Take the end of a stretch."""
        self.states[rows], self.status[rows] = states, status

    def known(self, rows: Ints, time: Floats) -> dict[str, Floats]:
        """Give every symbol in some solves: the states as they stand, and the inputs at a time."""
        course = self.course if len(rows) == len(self.states) else self.course.of_rows(rows)
        inputs = course.inputs_at(time, course.inputs) | {TIME.name: time}
        known = {name: values[:, 0] for name, values in inputs.items()}
        return known | dict(zip(self.model.starts, self.states[rows].T, strict=True))

    def _happen(self, rows: Ints, event: events.Event, known: Mapping[str, Floats]) -> None:
        after, breaches = events.happen(event, known, self.model.signed)
        for position, name in enumerate(self.model.starts):
            if name in after:
                self.states[rows, position] = after[name]
        for breach in breaches:
            self._fail(rows, breach, f"at time {known[TIME.name][0]:.6g}, ")

    def _fail(self, rows: Ints, breach: events.Breach, when: str) -> None:
        self.status[rows[np.broadcast_to(breach.draws, len(rows))]] = Status.EVENT_IMPOSSIBLE
        self.fault = self.fault or when + breach.described()


@dataclass(frozen=True, eq=False)
class Interrupted:
    """Solves a system that events or restarts interrupt."""

    model: Compartments
    system: System

    @cached_property
    def with_events(self) -> System:
        # An event may fill a state that no flow does.
        filled = {move.target for event in self.model.events for move in event.moves}
        start_empty = self.system.start_empty - filled
        return replace(self.system, start_empty=start_empty, events=tuple(self.model.events))

    @cached_property
    def between_events(self) -> System:
        """The system with only the parts of its outcomes that accrue between events."""
        model = self.model
        integrands = [outcome.over_time for outcome in model.outcomes.values()]
        accruing = events.without_events(integrands, model.events)
        outcomes = {
            name: replace(outcome, over_time=part, at_start=ZERO, at_end=ZERO)
            for (name, outcome), part in zip(model.outcomes.items(), accruing, strict=True)
        }
        return replace(self.with_events, outcomes=outcomes, events=())

    def _counted(self, formulas: Sequence[Node]) -> list[list[Node]]:
        """By event and formula: what the event adds to the formula's integral."""
        listed = self.model.events
        counts = ([events.counted(formula, event) for formula in formulas] for event in listed)
        return [without_rounding(own, [TIME.name]) for own in counts]

    @cached_property
    def _counted_in_outcomes(self) -> list[list[Node]]:
        return self._counted([outcome.over_time for outcome in self.model.outcomes.values()])

    def solve(self, start: Floats, course: Course, tolerance: float) -> Solution:
        """Find the outcomes. With events, fail the solves in which they hang on the tolerance."""
        if not self.model.events:
            return self._solve(start, course, tolerance)
        found = self._solve(start, course, finer(tolerance))
        is_unchecked = ~has_bound(course, len(start))
        if not is_unchecked.any():
            return found
        rough = self._solve(start, course, tolerance)
        failed = are_sensitive(found.end, rough.end) & is_unchecked
        for values in (found.end, *found.outcomes.values()):
            values[failed] = np.nan
        found.status[failed] = Status.SOLVER_GAVE_UP
        return found

    def _solve(self, start: Floats, course: Course, tolerance: float) -> Solution:
        if course.restarts:
            return self._solve_by_walk(start, course, tolerance)
        outcomes, end, status, _ = solver.solve(self.with_events, start, course, tolerance)
        if (rows := np.flatnonzero(status != Status.OK)).size:
            walked = self._solve_by_walk(start[rows], course.of_rows(rows), tolerance)
            end[rows], status[rows] = walked.end, walked.status
            for name, values in outcomes.items():
                values[rows] = walked.outcomes[name]
        return Solution(outcomes, end, status)

    def _solve_by_walk(self, start: Floats, course: Course, tolerance: float) -> Solution:
        walk = Walk(self.model, start, course)
        outcomes, everyone = self.model.outcomes, np.arange(len(start))
        rates = np.array([outcome.discount for outcome in outcomes.values()])
        is_peak = np.array([outcome.peak is not None for outcome in outcomes.values()], bool)
        at_start = [outcome.peak or outcome.at_start for outcome in outcomes.values()]
        totals = evaluated_by_draw(at_start, walk.known(everyone, course.times[:1, :1]), len(start))
        for part in walk:
            rows = part.rows
            if isinstance(part, Instant):
                added = self._counted_in_outcomes[part.event]
                counts = evaluated_by_draw(added, part.known, len(rows))
                totals[rows] += counts * np.exp(-rates * part.known[TIME.name][:, None])
                continue
            found = solver.solve(self.between_events, walk.states[rows], part.course, tolerance)
            walk.arrive(rows, found.end, found.status)
            own = np.reshape(list(found.outcomes.values()), (len(outcomes), len(rows))).T
            totals[rows] = np.where(is_peak, np.maximum(totals[rows], own), totals[rows] + own)
        at_end = [outcome.at_end for outcome in outcomes.values()]
        ends = evaluated_by_draw(at_end, walk.known(everyone, course.times[:1, -1:]), len(start))
        totals += ends * np.exp(-rates * walk.last)
        has_no_value = (walk.status == Status.OK) & ~np.isfinite(totals).all(axis=1)
        walk.status[has_no_value] = Status.SOLVER_GAVE_UP
        failed = walk.status != Status.OK
        totals[failed], walk.states[failed] = np.nan, np.nan
        return Solution(dict(zip(outcomes, totals.T, strict=True)), walk.states, walk.status)

    def follow(
        self,
        start: Floats,
        course: Course,
        formulas: Sequence[Node],
        times: Floats,
        integrate: bool,
    ) -> solver.DetailedTrajectory:
        """Follow formulas and their integrals, at the tolerance of the outcomes that are kept."""
        tolerance = finer(TOLERANCE) if self.model.events else TOLERANCE
        if course.restarts:
            return self._follow_by_walk(start, course, formulas, times, tolerance, integrate)
        system = self.with_events
        path = solver.follow(system, start, course, formulas, times, tolerance, integrate=integrate)
        if (rows := np.flatnonzero(path.status != Status.OK)).size:
            own = start[rows], course.of_rows(rows), formulas, own_rows(times, rows)
            walked = self._follow_by_walk(*own, tolerance, integrate)
            for whole, part in zip(path, walked, strict=True):
                whole[rows] = part
        return path

    def _follow_by_walk(
        self,
        start: Floats,
        course: Course,
        formulas: Sequence[Node],
        times: Floats,
        tolerance: float,
        integrate: bool,
    ) -> solver.DetailedTrajectory:
        walk, times = Walk(self.model, start, course), np.atleast_2d(times)
        accruing = events.without_events(formulas, self.model.events)
        added = self._counted(formulas)
        followed = [*accruing, *map(symbol, walk.model.starts)]
        shape = len(start), len(formulas), times.shape[1]
        values, integrals, so_far = np.empty(shape), np.zeros(shape), np.zeros(shape[:2])
        at_first = walk.known(np.arange(len(start)), course.times[:1, :1])
        values[:] = evaluated_by_draw(accruing, at_first, len(start))[..., None]
        for part in walk:
            rows = part.rows
            if isinstance(part, Instant):
                so_far[rows] += evaluated_by_draw(added[part.event], part.known, len(rows))
                continue
            begins, ends = part.course.times[:, :1], part.course.times[:, -1:]
            own = own_rows(times, rows)
            is_due = (own > begins + walk.slack) & (own <= ends + walk.slack)
            due = np.flatnonzero(is_due.any(axis=0))
            with_the_end = np.pad(own[:, due], [(0, 0), (0, 1)], constant_values=np.inf)
            stops = with_the_end.clip(begins, ends)
            system, states = self.between_events, walk.states[rows]
            path = solver.follow(
                system, states, part.course, followed, stops, tolerance, integrate=integrate
            )
            walk.arrive(rows, path.values[:, len(formulas) :, -1], path.status)
            sums = so_far[rows, :, None] + path.integrals[:, : len(formulas)]
            so_far[rows] = sums[..., -1]
            cells, is_own = np.ix_(rows, np.arange(len(formulas)), due), is_due[:, None, due]
            values[cells] = np.where(is_own, path.values[:, : len(formulas), :-1], values[cells])
            integrals[cells] = np.where(is_own, sums[..., :-1], integrals[cells])
        failed = walk.status != Status.OK
        values[failed], integrals[failed] = np.nan, np.nan
        return solver.DetailedTrajectory(values, integrals, walk.status, walk.states)

    def why_failed(
        self, start: Floats, course: Course, tolerance: float, labels: Mapping[Node, str]
    ) -> str:
        """Say why one draw fails: in a stretch, at an event, or in the check of two tolerances."""
        walk, system = Walk(self.model, start, course), self.between_events
        for part in walk:
            if isinstance(part, Stretch):
                found = solver.solve(system, walk.states, part.course, tolerance)
                if found.status[0] != Status.OK:
                    return why_failed(system, walk.states, part.course, tolerance, labels)
                walk.arrive(part.rows, found.end, found.status)
        if walk.fault or self.solve(start, course, tolerance).status[0] == Status.OK:
            return walk.fault
        if self._solve(start, course, tolerance).status[0] == Status.OK:
            return SENSITIVE
        return "an outcome has no value at the start, at an event or at the end. Check its formula."
