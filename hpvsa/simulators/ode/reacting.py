"""Find when windows that react open and close, in a model of differential equations.

The compiled solver halts each solve just where a window is due to switch. The windows are
switched, and all the solves that halted go on together.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from hpvsa.activity import Activity
from hpvsa.arrays import Bools, Floats, Ints
from hpvsa.formulas.graph import Node, evaluated_by_draw
from hpvsa.simulators.courses import Course, Restarts
from hpvsa.simulators.ode import solver
from hpvsa.simulators.ode.bracket import has_bound
from hpvsa.simulators.ode.failures import why_failed
from hpvsa.simulators.ode.interrupted import (
    SENSITIVE,
    Interrupted,
    Stretch,
    Walk,
    are_sensitive,
    finer,
)
from hpvsa.simulators.ode.system import System
from hpvsa.simulators.simulator import Compartments, Outcome
from hpvsa.simulators.triggers import CourseOf, Latches, Switches, Trigger
from hpvsa.status import Status


def find_switches(
    equations: Interrupted,
    start: Floats,
    triggers: Sequence[Trigger],
    course_of: CourseOf,
    tolerance: float,
    labels: Mapping[Node, str],
) -> Switches:
    """Find when the windows switch, and fail the solves in which that hangs on the tolerance."""
    model, system = equations.model, equations.between_events
    walk = _ReactingWalk(model, start, triggers, course_of)
    found = walk.switches(system, finer(tolerance))
    is_unchecked = (found.status == Status.OK) & ~has_bound(walk.course, len(start))
    if is_unchecked.any():
        rough = _ReactingWalk(model, start, triggers, course_of)
        rough.switches(system, tolerance)
        failed = are_sensitive(walk.states, rough.states) & is_unchecked
        found.status[failed] = Status.SOLVER_GAVE_UP
        if failed.all():
            return found._replace(fault=SENSITIVE)
    if len(start) == 1 and not found.fault:
        return found._replace(fault=walk.why_unsolved(system, tolerance, labels))
    return found


class _ReactingWalk(Walk):
    """Takes n solves through their events, and switches their windows on the way."""

    def __init__(
        self, model: Compartments, start: Floats, triggers: Sequence[Trigger], course_of: CourseOf
    ) -> None:
        self.latches, self.course_of = Latches(triggers, len(start)), course_of
        super().__init__(model, start, self.latches.held(course_of))
        self.rounds = Activity("Rounds of switching windows")
        self.halts: list[tuple[Ints, Floats, Floats]] = []
        """For each round: the solves that switched between events, their times and states."""
        self.earliest = np.full(len(start), self.first)
        """By solve: just after its last events, which must not see a switch that they cause."""
        self.unsolved: tuple[Floats, Course] | None = None
        """The start and course of the latest round in which the solver gave up."""

    def switches(self, system: System, tolerance: float) -> Switches:
        """Walk to the end. `system` is the equations that hold between events."""
        with self.rounds:
            for part in self:
                if isinstance(part, Stretch):
                    self._cross(part, system, tolerance)
        return Switches(self.latches.times, self.status, self.fault, self._restarts(), self.states)

    def why_unsolved(self, system: System, tolerance: float, labels: Mapping[Node, str]) -> str:
        """Say why the solver gave up, in a walk of one solve."""
        if self.unsolved is None:
            return ""
        conditions = dict(zip(self.latches.triggers, self.latches.conditions, strict=True))
        named = {x: f'a condition of the window of "{of.name}"' for of, x in conditions.items()}
        watched = {trigger.name: Outcome(peak=x) for trigger, x in conditions.items()}
        watching = replace(system, outcomes=watched)
        return why_failed(watching, *self.unsolved, tolerance, {**labels, **named})

    def before_events(self, rows: Ints, time: Floats) -> None:
        """Switch the windows that are due at this very instant, so that an event sees them."""
        time = np.broadcast_to(time, (len(rows), 1))
        self.earliest[rows] = time[:, 0] + 2 * self.slack
        while rows.size:
            known = self.known(rows, time + self.slack)
            is_due = evaluated_by_draw(self.latches.conditions, known, len(rows)) > 0
            goes_on = self._switch(rows, is_due, time[:, 0])
            rows, time = rows[goes_on], time[goes_on]

    def _cross(self, stretch: Stretch, system: System, tolerance: float) -> None:
        """Solve a stretch, in as many rounds as it has switches."""
        rows, now, end = stretch.rows, stretch.course.times[:, :1], stretch.course.times[:, -1:]
        while rows.size:
            course = self.course.of_rows(rows).between(now, end)
            halt = solver.until(
                system, self.states[rows], course, self.latches.conditions, tolerance
            )
            if halt.failed.any():
                self.unsolved = self.states[rows], course
            self.arrive(rows, halt.states, np.where(halt.failed, Status.SOLVER_GAVE_UP, Status.OK))
            goes_on = self._switch(rows, halt.holds, np.maximum(halt.time, self.earliest[rows]))
            is_new = goes_on & (halt.time > now[:, 0])
            self.halts.append((rows[is_new], halt.time[is_new], halt.states[is_new]))
            end = np.broadcast_to(end, (len(rows), 1))[goes_on]
            rows, now = rows[goes_on], halt.time[goes_on, None]
            self.rounds.done += 1

    def _switch(self, rows: Ints, is_due: Bools, time: Floats) -> Bools:
        """Switch the windows that are due, and say which of the solves did so and can go on."""
        if is_due.any():
            chattering = self.latches.switch(rows, is_due, time, self.last - self.first)
            self.status[list(chattering)] = Status.SOLVER_GAVE_UP
            self.fault = self.fault or next(iter(chattering.values()), "")
            self.course = self.latches.held(self.course_of)
        return is_due.any(axis=1) & (self.status[rows] == Status.OK)

    def _restarts(self) -> Restarts:
        """Gather the halts of the solves that did not fail."""
        size, is_sound = len(self.states), self.status == Status.OK
        rows = np.concatenate([np.empty(0, np.int64), *(rows for rows, _, _ in self.halts)])
        most = np.bincount(rows, minlength=size)[is_sound].max(initial=0)
        times, states = np.full((size, most), np.inf), np.zeros((size, most, self.states.shape[1]))
        count = np.zeros(size, np.int64)
        for rows, time, state in self.halts:
            kept, rows = is_sound[rows], rows[is_sound[rows]]
            times[rows, count[rows]], states[rows, count[rows]] = time[kept], state[kept]
            count[rows] += 1
        return Restarts(times, states)
