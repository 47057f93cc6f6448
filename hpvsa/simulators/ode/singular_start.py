"""Solve from just after the start, where a formula has no value at the start itself.

A Weibull hazard is infinite at time 0, and a stratum that has yet to fill has a prevalence of 0/0.
Both have an answer: the limit as the start is approached. It is taken once two starts agree.
"""

from collections.abc import Callable, Sequence

import numpy as np

from hpvsa.arrays import Bools, Floats
from hpvsa.formulas.graph import TIME, Node, evaluated, ordered
from hpvsa.formulas.tables import is_piecewise
from hpvsa.simulators.courses import Course, own_rows
from hpvsa.simulators.events import timetable_of, without_events
from hpvsa.simulators.ode.stepping.faults import Fault
from hpvsa.simulators.ode.stepping.integrator import Integration
from hpvsa.simulators.ode.system import System

_DELAYS = (1e-14, 1e-20, 1e-28, 1e-56, 1e-112, 1e-224)
"""As shares of the course. The first two suit a Taylor method, whose series overflow nearer to 0.
The last two agree for a hazard as steep as t^−0.94."""
_LEAST_FILL = 1e-100
"""Keeps the far end of a long chain, and its square, clear of underflow."""

Run = Callable[[Floats, Course, Floats], Integration]
"""From the starting states, the course and the times of the records."""


def with_singular_starts(
    run: Run, system: System, tracked: Sequence[Node], start: Floats, course: Course, times: Floats
) -> Integration:
    """Run the solves, and take the limit of later starts for any that cannot leave its own.

    `tracked` is what the run works out besides the slopes.
    """
    integration = run(start, course, times)
    is_stuck = (integration.fault == Fault.STOPPED) & (integration.time == course.times[:, 0])
    if system.events and is_stuck.any():
        is_stuck &= ~_begins_with_a_condition(system, course)
    rows = np.flatnonzero(is_stuck)
    before = np.full((len(rows), *integration.records.shape[1:]), np.nan)
    for delay in _DELAYS:
        if not rows.size:
            break
        own = course.of_rows(rows)
        found = _delayed(run, system, tracked, start[rows], own, own_rows(times, rows), delay)
        origin, span = own.times[:, 0], own.times[:, -1] - own.times[:, 0]
        has_left = found.time > origin + 1e-6 * span
        is_settled = _agree(found.records, before) | (found.failed & has_left)
        for whole, part in zip(integration, found, strict=True):
            whole[rows[is_settled]] = part[is_settled]
        is_open = ~is_settled & ~found.failed
        rows, before = rows[is_open], found.records[is_open]
    return integration


def _begins_with_a_condition(system: System, course: Course) -> Bools:
    """Say, by solve, whether an event at the start has a condition, such as I > 0.

    Any delay could change that. A `Walk` makes the event first, and then comes here.
    """
    asking = [event for event in system.events if any(map(is_piecewise, ordered(event.formulas)))]
    return (timetable_of(asking, course).times == course.times[:, :1]).any(axis=1)


def _delayed(
    run: Run,
    system: System,
    tracked: Sequence[Node],
    start: Floats,
    course: Course,
    times: Floats,
    delay: float,
) -> Integration:
    """Run the solves from a little later, with the states moved on by Euler's method."""
    origin = course.times[:, :1]
    step = delay * (course.times[:, -1:] - origin)
    inputs = course.inputs_at(origin, course.inputs) | {TIME.name: origin}
    moved = start + step * _finite_slopes(system, start, inputs)
    # Where only the time was at fault, a chain is better left empty than filled link by link.
    formulas = [*system.slopes.values(), *without_events(tracked, system.events)]
    values = _values(system, formulas, moved, inputs | {TIME.name: origin + step})
    if (lacks_a_value := ~np.isfinite(values).all(axis=1, keepdims=True)).any():
        moved = np.where(lacks_a_value, moved_on(system, start, inputs, step), moved)
    found = run(moved, Course(np.maximum(course.times, origin + step), course.inputs), times)
    states = found.records[..., : start.shape[1]]
    at_origin = (times == origin)[..., None] & ~found.failed[:, None, None]
    states[:] = np.where(at_origin, start[:, None], states)
    return found


def moved_on(system: System, start: Floats, inputs: dict[str, Floats], step: Floats) -> Floats:
    """Take one tiny Euler step from the states (n, S). The inputs broadcast to (n, 1).

    A chain of empty states, such as ages, fills one link at a time, each from the one before.
    """
    states = start + step * _finite_slopes(system, start, inputs)
    while True:
        inflows = np.where(states == 0, step * _finite_slopes(system, states, inputs), 0)
        if not (inflows > 0).any():
            return states
        states = np.where(inflows > 0, np.maximum(inflows, _LEAST_FILL), states)


def _finite_slopes(system: System, states: Floats, inputs: dict[str, Floats]) -> Floats:
    """Give the slopes by solve and state, with 0 for each part of a formula that has no value."""
    return _values(system, list(system.slopes.values()), states, inputs, faults_are_zero=True)


def _values(
    system: System,
    formulas: Sequence[Node],
    states: Floats,
    inputs: dict[str, Floats],
    faults_are_zero: bool = False,
) -> Floats:
    symbols = inputs | dict(zip(system.slopes, states.T[..., None], strict=True))
    values = evaluated(formulas, symbols, faults_are_zero=faults_are_zero)
    return np.hstack([np.broadcast_to(value, (len(states), 1)) for value in values])


def _agree(records: Floats, others: Floats) -> Bools:
    gap, largest = abs(records - others), abs(records).max(axis=2, keepdims=True)
    return (gap <= 1e-6 * abs(records) + 1e-14 * largest).all(axis=(1, 2))
