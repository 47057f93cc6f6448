"""Solve the Radau method's systems (shift − J)·x = b, for a sparse real J and a complex shift.

Nothing is pivoted, since all lanes share one order. That suits the matrices of flows between
compartments, and a poor solution only slows Newton's method, whose residuals are exact.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from operator import or_

from hpvsa.simulators.ode.linear_algebra.elimination import markowitz_order
from hpvsa.simulators.ode.native.code import Lanes, Rows
from hpvsa.simulators.ode.stepping.layout import Layout, Lists
from hpvsa.simulators.ode.stepping.plans import Index, Looped

MOST_ENTRIES = 300_000
"""The factors then take about 170 MB."""


def lu_pattern(layout: Layout) -> Lists | None:
    """List where the factors can differ from 0, or give None if that is over MOST_ENTRIES.

    - "pivots": each state in order of elimination, and its row's start, diagonal and end.
    - "columns": for each entry of those rows, its state, and that state's own diagonal and end.
    - "colours": states of which no slope depends on two, so one pass gives all their columns.
      Each is a range of "seeds", which are those states, and a range of "entries".
    - "entries": a row's slope, as its first term and count, and the entry's position in "columns".
    """
    program, time = layout.program, layout.program.states
    reads = {state: 1 << state for state in range(time)} | {time: 0}  # A bit for each state.
    for slot, sources in program.sources.items():
        reads[slot] = reduce(or_, (reads[source] for source in sources), 0)
    ranges = {state: (first, count) for state, _, first, count in layout.lists["slopes"]}
    used = {
        state: reduce(or_, (reads[slot] for _, slot in program.terms_of(*terms)), 0)
        for state, terms in ranges.items()
    }
    if sum(bits.bit_count() for bits in used.values()) > MOST_ENTRIES:
        return None
    readers: list[set[int]] = [set() for _ in range(time)]
    for state, bits in used.items():
        for column in _set_bits(bits):
            readers[column].add(state)
    rows = _filled_rows(readers)
    if rows is None:
        return None
    pairs = [(row, column) for row, columns in rows.items() for column in columns]
    position = {pair: i for i, pair in enumerate(pairs)}
    ends = {row: position[row, columns[-1]] + 1 for row, columns in rows.items()}
    seeds: list[tuple[int, ...]] = []
    entries: list[tuple[int, ...]] = []
    colours = []
    for colour in _colours(readers):
        before = len(seeds), len(entries)
        seeds += [(column,) for column in colour]
        entries += [
            (*ranges[row], position[row, column])
            for column in colour
            for row in sorted(readers[column])
        ]
        colours.append((before[0], len(seeds), before[1], len(entries)))
    return {
        "pivots": [(i, position[i, row[0]], position[i, i], ends[i]) for i, row in rows.items()],
        "columns": [(column, position[column, column], ends[column]) for _, column in pairs],
        "colours": colours,
        "seeds": seeds,
        "entries": entries,
    }


def _set_bits(bits: int) -> Iterator[int]:
    while bits:
        highest = bits.bit_length() - 1
        yield highest
        bits ^= 1 << highest


def _filled_rows(readers: list[set[int]]) -> dict[int, list[int]] | None:
    """Give each row's columns once elimination has filled it in, with the rows in that order."""
    pattern = [(row, column) for column, rows in enumerate(readers) for row in rows]
    earlier: list[list[int]] = [[] for _ in readers]
    rows, size = {}, 0
    for pivot, below, beside in markowitz_order(len(readers), pattern):
        size += len(below) + len(beside) + 1
        if size > MOST_ENTRIES or len(below) * len(beside) > MOST_ENTRIES:
            return None
        rows[pivot] = [*earlier[pivot], pivot, *beside.tolist()]
        for row in below:
            earlier[row].append(pivot)
    return rows


def _colours(readers: list[set[int]]) -> list[list[int]]:
    """Group the columns that share no row, greedily, as Curtis, Powell and Reid do."""
    colours: list[tuple[list[int], set[int]]] = []
    for column, rows in enumerate(readers):
        colour = next((colour for colour in colours if colour[1].isdisjoint(rows)), None)
        if colour is None:
            colours.append(colour := ([], set()))
        colour[0].append(column)
        colour[1].update(rows)
    return [columns for columns, _ in colours]


@dataclass(frozen=True)
class Complex:
    """A complex number in each lane."""

    real: Lanes
    imag: Lanes

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Complex") -> "Complex":
        a, b, c, d = self.real, self.imag, other.real, other.imag
        return Complex(a * c - b * d, a * d + b * c)

    def inverse(self) -> "Complex":
        unit = 1 / (abs(self.real) + abs(self.imag))  # The squares themselves could overflow.
        a, b = self.real * unit, self.imag * unit
        factor = unit / (a * a + b * b)
        return Complex(a * factor, -b * factor)


@dataclass(frozen=True)
class ComplexRows:
    """An array of `Complex`, each held as two rows."""

    rows: Rows

    def __getitem__(self, i: Index) -> Complex:
        pair = self.rows + 2 * i
        return Complex(pair[0], pair[1])

    def __setitem__(self, i: Index, value: Complex) -> None:
        pair = self.rows + 2 * i
        pair[0], pair[1] = value.real, value.imag


def factorise(
    plan: Looped, jacobian: Rows, shift: Complex, factors: ComplexRows, spare: ComplexRows
) -> None:
    """Put L and U of (shift − J) in `factors`, with the inverse of each pivot on the diagonal."""
    code = plan.code
    for state, first, diagonal, last in plan.items("pivots"):
        for position in code.range(first, last):
            spare[plan.item("columns", position)[0]] = Complex(-jacobian[position], code.lanes(0))
        spare[state] = Complex(spare[state].real + shift.real, shift.imag)
        for position in code.range(first, diagonal):
            column, pivot, end = plan.item("columns", position)
            spare[column] = multiple = spare[column] * factors[pivot]
            for above in code.range(pivot + 1, end):
                other = plan.item("columns", above)[0]
                spare[other] -= multiple * factors[above]
        spare[state] = spare[state].inverse()
        for position in code.range(first, last):
            factors[position] = spare[plan.item("columns", position)[0]]


def substitute(plan: Looped, factors: ComplexRows, vector: ComplexRows) -> None:
    """Replace b by x, by forward and back substitution."""

    def subtract(state: Index, first: Index, last: Index) -> None:
        for position in plan.code.range(first, last):
            vector[state] -= factors[position] * vector[plan.item("columns", position)[0]]

    for state, first, diagonal, _ in plan.items("pivots"):
        subtract(state, first, diagonal)
    for row in plan.code.range(plan.length("pivots") - 1, -1, -1):
        state, _, diagonal, last = plan.item("pivots", row)
        subtract(state, diagonal + 1, last)
        vector[state] *= factors[diagonal]
