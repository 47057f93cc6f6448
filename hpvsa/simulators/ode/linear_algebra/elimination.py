"""Sparse linear systems, solved by Gaussian elimination in an order fixed beforehand.

Pivots are taken from the diagonal, which is safe for matrices of flows between compartments. The
arithmetic then never branches: it is a list of steps, to be done on formulas or on rows of numbers.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpvsa.arrays import Ints
from hpvsa.simulators.ode.linear_algebra.tabular import Table
from hpvsa.simulators.ode.native.code import WIDTH, Code, Integer, Integers, Numbers
from hpvsa.simulators.ode.native.compiler import compiled_on_demand

_SUBTRACT, _SCALE, _INVERT = range(3)
_STEPS: list[Callable[[Any, Any, Any], Any]] = [
    lambda entry, factor, other: entry - factor * other,
    lambda entry, factor, _: entry * factor,
    lambda entry, *_: 1 / entry,
]


class Elimination:
    """The steps of an LU factorisation, for one pattern of entries.

    A step is its kind, the places of its three operands, and the length of the run of neighbouring
    entries to which it applies. Runs keep the plan small where the matrix is dense.

    A `border` of further rows and columns stands for sums of the unknowns that many rows share.
    Each has 1 on its diagonal and 0 on the right, and is left out of the solution.
    """

    def __init__(self, size: int, pattern: Iterable[tuple[int, int]], border: int = 0) -> None:
        self.size, self.border = size, border
        size, pattern = size + border, list(pattern)
        pivots = list(markowitz_order(size, pattern))
        # Where each entry lies in the factors: the diagonal first, and then the rest row by row.
        cells = [np.append(rows * size + k, k * size + columns) for k, rows, columns in pivots]
        filled = np.sort(np.concatenate([np.empty(0, np.intp), *cells]))
        places = np.zeros((size, size), np.int32)
        places.flat[filled] = size + np.arange(len(filled))
        np.fill_diagonal(places, np.arange(size))

        factoring: list[Ints] = [np.empty((0, 5), np.int64)]
        forward, backward = [], []
        left_of: list[list[int]] = [[] for _ in pivots]  # By row: the pivots taken from it so far.
        for k, rows, columns in pivots:
            below, beside = places[rows, k], places[k, columns]
            factoring += [_steps(_INVERT, k, k, k), _steps(_SCALE, below, k, k)]
            factoring.append(_runs(places[np.ix_(rows, columns)], below, beside))
            for row in rows.tolist():
                left_of[row].append(k)
            earlier = np.array(left_of[k], np.intp)
            forward.append(RowUpdate(k, places[k, earlier], earlier))
            backward.append(RowUpdate(k, beside, columns, scale=k))
        self._factoring = np.concatenate(factoring)
        self._solving = Substitution(forward + backward[::-1])
        self._given = np.array([places[entry] for entry in pattern], np.intp)
        self.slots = size + len(filled)
        self.work = int(self._factoring[:, 4].sum()) + self.slots

    def factors(self, entries: Table, shift: Table | float = 0.0) -> Table:
        """Factorise the matrix plus shift·I. The factors begin with the pivots' reciprocals."""
        table = np.zeros((self.slots, entries.shape[1]), entries.dtype)
        table[self._given] = entries
        table[: self.size] += shift
        table[self.size : self.size + self.border] = 1
        if table.dtype != object:
            _factoring_kernel()(self._factoring, len(self._factoring), table, table.shape[1])
            return table
        for kind, entry, factor, other, length in self._factoring.tolist():
            run = table[entry : entry + length]
            run[:] = _STEPS[kind](run, table[factor], table[other : other + length])
        return table

    def solve(self, factors: Table, right: Table) -> Table:
        """Solve matrix·x = right, given the matrix's `factors`."""
        return self.solve_bordered(factors, self.bordered(right))[: self.size]

    def bordered(self, right: Table) -> Table:
        """Give a copy of a right side, with the border's zeros."""
        table = np.zeros((self.size + self.border, right.shape[1]), right.dtype)
        table[: self.size] = right
        return table

    def solve_bordered(self, factors: Table, table: Table) -> Table:
        """Turn a right side that includes the border into the whole solution, in place."""
        return self._solving.apply(table, factors)


def _steps(kind: int, entry: Any, factor: Any, other: Any, length: Any = 1) -> Ints:
    steps = np.empty((np.broadcast(entry, factor, other).size, 5), np.int64)
    for i, field in enumerate((kind, entry, factor, other, length)):
        steps[:, i] = field
    return steps


def _runs(block: Ints, below: Ints, beside: Ints) -> Ints:
    """Give the steps that take below·besideᵀ from a block, given the places of all three."""
    begins = np.ones(block.shape, bool)
    begins[:, 1:] = (np.diff(block) != 1) | (np.diff(beside) != 1)
    i, j = np.nonzero(begins)
    lengths = np.diff(np.flatnonzero(begins), append=block.size)
    return _steps(_SUBTRACT, block[i, j], below[i], beside[j], lengths)


def markowitz_order(size: int, pattern: list[tuple[int, int]]) -> Iterator[tuple[int, Ints, Ints]]:
    """Yield each pivot with its later rows and columns. The least fill-in comes first."""
    linked = np.zeros((size, size), bool)
    for i, j in pattern:
        linked[i, j] = i != j
    in_row, in_column, done = linked.sum(axis=1), linked.sum(axis=0), np.zeros(size, bool)
    for _ in range(size):
        k = int(np.where(done, np.inf, in_row * in_column).argmin())
        rows, columns = np.flatnonzero(linked[:, k]), np.flatnonzero(linked[k])
        added = ~linked[np.ix_(rows, columns)] & (rows[:, None] != columns)
        linked[np.ix_(rows, columns)] |= added
        in_row[rows] += added.sum(axis=1) - 1
        in_column[columns] += added.sum(axis=0) - 1
        linked[k], linked[:, k], done[k] = False, False, True
        yield k, rows, columns


@compiled_on_demand
def _factoring_kernel(
    code: Code, steps: Integers, count: Integer, table: Numbers, rows: Integer
) -> None:
    whole = rows - rows % WIDTH
    for position in code.range(0, count):
        step = steps + position * 5
        entries, factors, others = (table + step[i] * rows for i in (1, 2, 3))
        length = step[4]
        for kind in code.cases(step[0], len(_STEPS)):
            for first, last, width in ((code.index(0), whole, WIDTH), (whole, rows, 1)):
                for row in code.range(first, last, width):
                    factor = (factors + row).rows(width)[0]
                    for offset in code.range(0, length):
                        entry, other = (
                            (x + (offset * rows + row)).rows(width) for x in (entries, others)
                        )
                        entry[0] = _STEPS[kind](entry[0], factor, other[0])


_UNSCALED = -1
_WIDTHS = (8 * WIDTH, 4 * WIDTH, 2 * WIDTH, WIDTH, 1)
"""A wide sum fills several registers, whose additions need not wait for each other."""


class RowUpdate(NamedTuple):
    """One line of a triangular solve.

    table[entry] = (table[entry] − Σ factors[places]·table[others])·factors[scale]
    """

    entry: int
    places: Ints
    others: Ints
    scale: int = _UNSCALED


class Substitution:
    """Updates made in turn, as in forward or back substitution."""

    def __init__(self, updates: Sequence[RowUpdate]) -> None:
        terms, lines, end = [np.empty((0, 2), np.int64)], [], 0
        for entry, places, others, scale in updates:
            terms.append(np.column_stack([places, others]))
            lines.append((entry, end, end + len(places), scale))
            end += len(places)
        self._terms, self._lines = np.concatenate(terms), np.array(lines, np.int64)

    def apply(self, table: Table, factors: Table) -> Table:
        """Make the updates on `table`, in place, and give it back."""
        if table.dtype != object:
            lines, rows = self._lines, table.shape[1]
            _substitution_kernel()(lines, len(lines), self._terms, table, factors, rows)
            return table
        for entry, first, last, scale in self._lines.tolist():
            for place, other in self._terms[first:last].tolist():
                table[entry] -= factors[place] * table[other]
            if scale != _UNSCALED:
                table[entry] *= factors[scale]
        return table


@compiled_on_demand
def _substitution_kernel(
    code: Code,
    lines: Integers,
    count: Integer,
    terms: Integers,
    table: Numbers,
    factors: Numbers,
    rows: Integer,
) -> None:
    for position in code.range(0, count):
        line, first = lines + position * 4, code.index(0)
        for width in _WIDTHS:
            last = rows - rows % width
            for row in code.range(first, last, width):
                entry = (table + (line[0] * rows + row)).rows(width)
                left = code.variable(entry[0])
                for term in code.range(line[1], line[2]):
                    factor = (factors + (terms[2 * term] * rows + row)).rows(width)[0]
                    other = (table + (terms[2 * term + 1] * rows + row)).rows(width)[0]
                    left.set(left.value - factor * other)
                with code.when(line[3] > _UNSCALED):
                    left.set(left.value * (factors + (line[3] * rows + row)).rows(width)[0])
                entry[0] = left.value
            first = last
