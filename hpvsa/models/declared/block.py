"""Prepare a block of draws for the simulator: their states at time 0, and inputs over time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from hpvsa.arrays import Floats, Ints
from hpvsa.config.domain import Domain
from hpvsa.description import window_outputs
from hpvsa.formulas.graph import TIME, Node, evaluated, evaluated_by_draw
from hpvsa.models.declared.definition import Definition, Programme, triggers_of
from hpvsa.models.declared.openings import Openings, Pieces, Reactions
from hpvsa.models.interface import Values
from hpvsa.simulators.courses import Course
from hpvsa.simulators.events import disturbs_spread
from hpvsa.simulators.simulator import TOLERANCE, FindsEquilibria, Solution, Trajectory
from hpvsa.simulators.triggers import FollowsTriggers, Trigger
from hpvsa.status import Status, first_failure, is_valid

_NEVER = np.full((1, 2), np.inf)


@dataclass(frozen=True)
class Setting:
    """The starting states and the inputs of a solve, with a status for draws that lack them."""

    start: Floats
    course: Course
    status: Ints
    details: Mapping[str, Floats] = field(default_factory=dict)
    """What a policy found out in preparing it, as outputs by draw."""
    fault: str = ""
    """In a block of one draw: why its tree is unsound, or its windows could not be followed."""


@dataclass(frozen=True, eq=False)
class Block:
    """Some draws of a model. Their history is solved once, however many strategies follow it."""

    definition: Definition
    values: Values
    tolerance: float = TOLERANCE

    @property
    def size(self) -> int:
        return len(next(iter(self.values.values()), [0]))

    def take(self, rows: Ints) -> "Block":
        """Return a block of some of these draws."""
        return replace(self, values={name: column[rows] for name, column in self.values.items()})

    def setting(self, programme: Programme) -> Setting:
        """Prepare a programme's solve from time 0 to the horizon."""
        course, status = self.course(programme, 0.0, self.definition.horizon)
        if not self.definition.shares_start:
            start = self.starting_values(self.first_inputs(course))
        else:
            start, history_status = self._after_history
            status = first_failure(history_status, status)
        return self._with_tree_checked(self._reacting(programme, Setting(start, course, status)))

    def _with_tree_checked(self, setting: Setting) -> Setting:
        """Fail the draws in which the tree's probabilities are unsound, whatever that led to."""
        if (tree := self.definition.tree) is None:
            return setting
        inputs = self.first_inputs(setting.course)
        is_sound = tree.is_sound(inputs, self.size) | (setting.status == Status.OUTSIDE_DOMAIN)
        if is_sound.all():
            return setting
        status = np.where(is_sound, setting.status, np.int8(Status.UNSOUND_TREE))
        return replace(setting, status=status, fault=tree.fault(inputs) if self.size == 1 else "")

    def _reacting(self, programme: Programme, closed: Setting) -> Setting:
        """Find when the windows that react are open, from a setting in which they never are."""
        if not (triggers := triggers_of(programme)):
            return closed
        first, last = closed.course.times[0, [0, -1]]
        found = cast(FollowsTriggers, self.definition.simulator).switches(
            closed.start,
            triggers,
            lambda switches: self.course(programme, first, last, switches)[0],
            self.tolerance,
            self.definition.labels,
        )
        # The thousands of switches of a draw that chatters would slow all the others.
        is_found = is_valid(found.status)[:, None]
        switches = {trigger: np.where(is_found, x, np.inf) for trigger, x in found.times.items()}
        course, status = self.course(programme, first, last, switches)
        details = {}
        for trigger, times in switches.items():
            durations = np.where(is_found, Reactions(times).durations(last), np.nan)
            openings, time_open = window_outputs(trigger.name)
            details[openings] = np.sign(durations).sum(axis=1)
            details[time_open] = durations.cumsum(axis=1)[:, -1]
        status = first_failure(closed.status, status, found.status)
        course = replace(course, restarts=found.restarts)
        return Setting(closed.start, course, status, details, found.fault)

    def solve(self, setting: Setting) -> Solution:
        """Find the outcomes of a setting. Its own failures come before the simulator's."""
        found = self.definition.simulator.solve(setting.start, setting.course, self.tolerance)
        return found._replace(status=first_failure(setting.status, found.status))

    def follow(
        self, setting: Setting, formulas: Sequence[Node], times: Floats, *, integrate: bool
    ) -> Trajectory:
        """Follow formulas through a setting. Its own failures come before the simulator's."""
        simulator = self.definition.simulator
        path = simulator.follow(setting.start, setting.course, formulas, times, integrate=integrate)
        return path._replace(status=first_failure(setting.status, path.status))

    @cached_property
    def history(self) -> Setting:
        """The solve that leads up to time 0."""
        return self._reacting(self.definition.history, self._timed_history())

    def _timed_history(self) -> Setting:
        definition = self.definition
        course, status = self.course(definition.history, -definition.history_length, 0.0)
        if not definition.from_equilibrium:
            return Setting(self.starting_values(self.first_inputs(course)), course, status)
        simulator, inputs = cast(FindsEquilibria, definition.simulator), self.without_control
        given = self.starting_values(inputs)
        inputs = {**inputs, TIME.name: np.full(self.size, -definition.history_length)}
        start, search_status = simulator.equilibrium(given, inputs, definition.horizon)
        return Setting(start, course, first_failure(search_status, status))

    @cached_property
    def _after_history(self) -> tuple[Floats, Ints]:
        history = self.history
        if not self.definition.history_length:
            return history.start, history.status
        simulator = self.definition.simulator.without_outcomes
        found = simulator.solve(history.start, history.course, self.tolerance)
        return found.end, first_failure(history.status, found.status)

    @cached_property
    def without_control(self) -> dict[str, Floats]:
        """Every input by draw, with the controls at 0."""
        return {**self.values, **dict.fromkeys(self.definition.controls, np.zeros(self.size))}

    @cached_property
    def burden_without_control(self) -> Floats:
        """The burden from which a strategy's effect is measured, by draw."""
        return self.solve(self.setting({})).outcomes["burden"]

    def evaluate(self, formulas: Sequence[Node], values: Values | None = None) -> Floats:
        """Work out formulas of the parameters, by draw and formula."""
        return evaluated_by_draw(formulas, values or self.values, self.size)

    def starting_values(self, inputs: Values) -> Floats:
        """Work out the states' declared starts, by draw and state."""
        return self.evaluate(list(self.definition.compartments.starts.values()), inputs)

    def course(
        self,
        programme: Programme,
        first: float,
        last: float,
        switches: Mapping[Trigger, Floats] | None = None,
    ) -> tuple[Course, Ints]:
        """Cut the time from `first` to `last` where windows open or close, and fill in each input.

        A draw fails if a level is outside its domain, or a window's times are not sound. Windows
        that react open and close at their `switches`; without those, they stay closed.
        """
        definition = self.definition
        windows = [(name, window) for name, listed in programme.items() for window in listed]
        formulas = [node for _, w in windows for node in (w.level, w.start, w.until, w.every)]
        columns = [np.reshape(value, (-1, 1)) for value in evaluated(formulas, self.values)]
        levels, starts, untils, everys = (columns[k::4] for k in range(4))
        timed = map(Openings, starts, untils, everys, (w.times for _, w in windows))
        openings = [
            Reactions(switches[w.trigger] if switches else _NEVER) if w.trigger else times
            for (_, w), times in zip(windows, timed, strict=True)
        ]
        pieces = Pieces(openings, first, last)

        inputs = {name: column[:, None] for name, column in self.values.items()}
        inputs |= dict.fromkeys(definition.controls, np.zeros((1, 1)))
        valid = np.ones((self.size, 1), bool)
        is_set = {name: np.zeros((1, 1), bool) for name in programme}
        for (name, window), level, opening in zip(windows, levels, openings, strict=True):
            valid &= opening.are_sound(first, last) & definition.domains[name].holds(level)
            if window.is_always:
                inputs[name], is_set[name] = level, np.ones((1, 1), bool)
            else:
                inputs[name] = pieces.overlaid(inputs[name], opening, level)
                is_set[name] = pieces.overlaid(is_set[name], opening, np.ones((1, 1), bool))
        for name, level in definition.derived.following(inputs, is_set).items():
            inputs[name] = level
            valid &= definition.domains.get(name, Domain()).holds(level).all(axis=1, keepdims=True)
        status = np.where(valid[:, 0], np.int8(Status.OK), np.int8(Status.OUTSIDE_DOMAIN))
        return Course(pieces.times, inputs), status

    def first_inputs(self, course: Course) -> dict[str, Floats]:
        """Return each input by draw, in the first piece of the course that is not empty."""
        if course.times.shape[1] == 2:
            return {name: level[:, 0] for name, level in course.inputs.items()}
        piece = np.broadcast_to(np.argmax(np.diff(course.times) > 0, axis=1), self.size)[:, None]
        return {
            name: (level if level.shape[1] == 1 else np.take_along_axis(level, piece, axis=1))[:, 0]
            for name, level in course.inputs.items()
        }

    def reproduction_number(self, course: Course) -> Floats:
        """Find the reproduction number by draw. It is NaN where inputs change or events act."""
        inputs, is_empty = self.first_inputs(course), np.diff(course.times) == 0
        is_steady = np.ones(self.size, bool)
        for name, levels in course.inputs.items():
            if levels.shape[1] > 1:
                is_steady &= ((levels == inputs[name][:, None]) | is_empty).all(axis=1)
        model = self.definition.compartments
        for event in model.events:
            is_steady &= ~disturbs_spread(event, model.infected, model.starts, inputs)
        if not is_steady.any():
            return np.full(self.size, np.nan)
        start = self.starting_values(inputs)
        number = self.definition.reproduction.reproduction_number(start, inputs)
        return np.where(is_steady, number, np.nan)
