"""The course that a model's inputs take over time, and ways to pick and join its rows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpvsa.arrays import Bools, Floats, Ints


class Restarts(NamedTuple):
    """The states that n solves were found to have when their windows switched.

    A solve takes them up again as it passes. Without the feedback that set those times, the
    slightest error could grow for ever in a system that only the windows keep in check.
    """

    times: Floats
    """(n, R), filled up with infinity."""
    states: Floats
    """(n, R, states). Where one is NaN, a solve keeps its own."""


@dataclass(frozen=True)
class Course:
    """The inputs of n solves, each constant within each of K pieces of time."""

    times: Floats
    """(n, K + 1), or (1, K + 1) if all share them: where the pieces meet. Some may be empty."""
    inputs: Mapping[str, Floats]
    """Each broadcasts to (n, K). Those that the system does not use are ignored."""
    restarts: Restarts | None = None

    def of_rows(self, rows: Ints) -> "Course":
        """The course of some of its solves."""
        inputs = {name: own_rows(values, rows) for name, values in self.inputs.items()}
        return Course(own_rows(self.times, rows), inputs)

    def between(self, first: Floats, last: Floats) -> "Course":
        """The part of it from one time to another, both (n or 1, 1)."""
        inner = self.times[:, 1:-1]
        begin = (inner <= first).sum(axis=1).min()
        end = max((inner < last).sum(axis=1).max(), begin) + 1
        inputs = {name: np.atleast_2d(values) for name, values in self.inputs.items()}
        inputs |= {name: x[:, begin:end] for name, x in inputs.items() if x.shape[1] > 1}
        return Course(self.times[:, begin : end + 1].clip(first, last), inputs)

    def inputs_at(self, times: Floats, names: Iterable[str]) -> dict[str, Floats]:
        """Some inputs at `times`, which is (n or 1, T). Each broadcasts to (n, T)."""
        inputs = {name: np.atleast_2d(self.inputs[name]) for name in names}
        if changing := [name for name, values in inputs.items() if values.shape[1] > 1]:
            pieces = self._pieces_at(times)
            inputs |= {name: np.take_along_axis(inputs[name], pieces, axis=1) for name in changing}
        return inputs

    def _pieces_at(self, times: Floats) -> Ints:
        """Where pieces meet the later one holds, and at the very end the last that is not empty."""
        inner = self.times[:, 1:-1]
        inner = np.where(inner < self.times[:, -1:], inner, np.inf)
        if len(inner) == 1:
            return np.searchsorted(inner[0], times, side="right")
        return np.stack([(inner <= time[:, None]).sum(axis=1) for time in times.T], axis=1)


def own_rows(array: Floats, rows: Ints | slice) -> Floats:
    """Some rows of an array by solve, or the whole of one that all solves share."""
    return array[rows] if np.ndim(array) == 2 and len(array) > 1 else array


def full_course(course: Course, rows: Ints) -> Course:
    """The course of some solves, with every array written out in full."""
    own, size, pieces = course.of_rows(rows), len(rows), course.times.shape[1] - 1
    inputs = {name: np.broadcast_to(x, (size, pieces)) for name, x in own.inputs.items()}
    return Course(np.broadcast_to(own.times, (size, pieces + 1)), inputs)


def joined_courses(size: int, parts: Iterable[tuple[Ints | Bools, Course]]) -> Course:
    """One course for `size` solves, from those of some rows each. Empty pieces fill up the rows.

    It has the inputs that all of them have.
    """
    parts = list(parts)
    pieces = max(course.times.shape[1] for _, course in parts) - 1
    times = np.empty((size, pieces + 1))
    names = [name for name in parts[0][1].inputs if all(name in x.inputs for _, x in parts)]
    inputs = {name: np.empty((size, pieces)) for name in names}
    for rows, course in parts:
        times[rows] = _padded(course.times, pieces + 1)
        for name, values in inputs.items():
            values[rows] = _padded(course.inputs[name], pieces)
    return Course(times, inputs)


def extent_of(course: Course, name: str, size: int) -> Floats:
    """(size, 2): an input's least and greatest level in each solve."""
    levels = np.where(np.diff(course.times) > 0, course.inputs[name], np.nan)
    ends = np.column_stack([np.fmin.reduce(levels, axis=1), np.fmax.reduce(levels, axis=1)])
    return np.broadcast_to(ends, (size, 2))


def levels_at(course: Course, name: str, times: Floats) -> Floats:
    """An input in the first solve of a full course, at times before its end."""
    return course.inputs[name][0, np.searchsorted(course.times[0], times, side="right") - 1]


def _padded(values: Floats, width: int) -> Floats:
    return np.pad(values, [(0, 0), (0, width - values.shape[1])], mode="edge")
