"""Windows that react to the states: when each opens and closes, and the record of that.

A simulator finds when the conditions hold. From then on such a window is one with known times.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from hpvsa.arrays import Bools, Floats, Ints
from hpvsa.formulas.graph import Node, apply, symbol
from hpvsa.simulators.courses import Course, Restarts

MOST_OPENINGS = 1_000
_INSTANT = 1e-9
"""As a share of the course. A window that switches `_TOO_OFTEN` times within this, chatters."""
_TOO_OFTEN = 6


@dataclass(frozen=True)
class Trigger:
    """Opens a window when `opens` holds and `closes` does not. Both are 1 or 0."""

    opens: Node
    closes: Node
    is_once: bool = False
    """Whether it has only one chance: the first time that `opens` holds."""
    name: str = ""


class Switches(NamedTuple):
    """When some triggers' windows were open, in n solves."""

    times: Mapping[Trigger, Floats]
    """(n, 2K): when it opens, closes, opens again and so on. Rows are filled up with infinity."""
    status: Ints
    fault: str
    """Why a solve that was made alone failed, as a sentence with no capital."""
    restarts: Restarts | None = None
    end: Floats | None = None
    """(n, states): the states at the end, where there are restarts."""


CourseOf = Callable[[Mapping[Trigger, Floats]], Course]
"""From the times at which the windows switch, as in `Switches`: the course of every solve."""


@runtime_checkable
class FollowsTriggers(Protocol):
    """A simulator under which windows can react."""

    def switches(
        self,
        start: Floats,
        triggers: Sequence[Trigger],
        course_of: CourseOf,
        tolerance: float,
        labels: Mapping[Node, str],
    ) -> Switches:
        """Find when each window opens and closes. `labels` is as for `why_failed`."""


class Latches:
    """Keeps which windows are open in n solves, and when each has switched so far."""

    def __init__(self, triggers: Sequence[Trigger], size: int) -> None:
        self.triggers = triggers
        self._counts = np.zeros((size, len(triggers)), np.int64)
        self._times = np.full((size, len(triggers), 2), np.inf)
        self.conditions = [_is_due(trigger, number) for number, trigger in enumerate(triggers)]
        """By trigger: 1 when it must switch."""

    @property
    def times(self) -> dict[Trigger, Floats]:
        return dict(zip(self.triggers, self._times.swapaxes(0, 1), strict=True))

    def held(self, course_of: CourseOf) -> Course:
        """Give the course in which each window is throughout as it is now, as `conditions` need."""
        always = np.where(self._counts.T[..., None] % 2, [-np.inf, np.inf], np.inf)
        course, own = course_of(dict(zip(self.triggers, always, strict=True))), {}
        for number, counts in enumerate(self._counts.T[..., None]):
            own[_IS_OPEN.format(number)] = counts % 2.0
            own[_HAS_OPENED.format(number)] = np.minimum(counts, 1.0)
        return Course(course.times, {**course.inputs, **own})

    def switch(self, rows: Ints, is_due: Bools, time: Floats, span: float) -> dict[int, str]:
        """Switch windows in some solves, each at its time. Say, by solve, if any now chatters."""
        which, numbers = np.nonzero(is_due)
        rows, time = rows[which], time[which]
        counts = self._counts[rows, numbers]
        if counts.max(initial=0) >= (width := self._times.shape[2]):
            self._times = np.pad(self._times, [(0, 0), (0, 0), (0, width)], constant_values=np.inf)
        self._times[rows, numbers, counts] = time
        self._counts[rows, numbers] += 1
        earlier = self._times[rows, numbers, (counts - _TOO_OFTEN).clip(min=0)]
        is_stuck = (counts >= _TOO_OFTEN) & (time - earlier <= _INSTANT * span)
        return {
            rows[i]: _chatter(self.triggers[numbers[i]], time[i], is_stuck[i])
            for i in np.flatnonzero(is_stuck | (counts >= 2 * MOST_OPENINGS))
        }


_IS_OPEN, _HAS_OPENED = "window {} is open", "window {} has opened"


def _is_due(trigger: Trigger, number: int) -> Node:
    is_barred = symbol(_HAS_OPENED.format(number)) if trigger.is_once else trigger.closes
    opens = trigger.opens * (1 - is_barred)
    return apply("if", symbol(_IS_OPEN.format(number)), trigger.closes, opens)


def _chatter(trigger: Trigger, time: float, is_stuck: bool) -> str:
    what = "would open and close for ever" if is_stuck else f"has opened {MOST_OPENINGS:,} times"
    return (
        f'at time {time:.6g}, the window of "{trigger.name}" {what}. Leave a gap between its '
        'conditions, as in from = "H > 1000", until = "H < 300".'
    )
