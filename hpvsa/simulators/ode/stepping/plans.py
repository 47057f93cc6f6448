"""Two ways for a kernel to follow a layout, so that each method is written only once.

`Unrolled` writes out every operation of one model, and is the faster. `Looped` writes loops that
read the lists as they run, so one kernel serves every model, whatever its size. What is a Python
int to the first is an `Integer` to the second.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from functools import reduce
from typing import Any

from hpvsa.simulators.ode.native.code import Code, Integers, Lanes, Rows, Variable
from hpvsa.simulators.ode.stepping.layout import LISTS, Layout, Offsets, TableRow
from hpvsa.simulators.ode.stepping.runs import BLOCK_ROWS, SHAPES, SUM_SHAPES, Shape

Index = Any
"""A position or a count: a Python int, or an `Integer` of the generated code."""

_GROUP = 4


class KernelPlan(ABC):
    """A model's layout and series, as a method sees them while it writes its kernel.

    `plan[slot, k]` is the coefficient of order k in a slot's series. Methods keep working values at
    the positions k that they do not need for coefficients.

    Loops run in the kernel, unless a subclass unrolls them.
    """

    code: Code
    table: Rows
    offsets: Offsets
    order: int
    """The highest order in the states' series."""

    @abstractmethod
    def __getitem__(self, key: tuple[Index, Index]) -> Lanes: ...

    @abstractmethod
    def __setitem__(self, key: tuple[Index, Index], value: Lanes | float) -> None: ...

    @abstractmethod
    def items(self, name: str, *limits: Index) -> Iterable[Sequence[Index]]:
        """Loop over the items of one of the layout's lists, or over a range of them."""

    def instructions(self, k: Index) -> Iterable[Sequence[Index]]:
        """Loop over the instructions, to work out position k. Each operation is a Python int.

        A plan may work out a sum with no constant by itself, and pass over it.
        """
        return self.items("instructions")

    @abstractmethod
    def length(self, name: str) -> Index:
        """Give the number of items in a list."""

    def slopes(self) -> Iterable[Sequence[Index]]:
        """Loop over the slopes in the way that is fastest, though it makes more code."""
        return self.items("slopes")

    def terms(self, first: Index, count: Index) -> Iterable[Sequence[Index]]:
        """Loop over the terms of a sum."""
        return self.items("terms", first, first + count)

    def range(self, start: Index, stop: Index) -> Iterable[Index]:
        """Loop over a range of positions."""
        return self.code.range(start, stop)

    def cases(self, chosen: Index, size: int) -> Iterable[int]:
        """Branch on which of `size` numbers is `chosen`, as `Code.cases` does."""
        return self.code.cases(chosen, size)

    def real(self, number: Index) -> Lanes | float:
        """Turn a position into a float."""
        return float(number) if isinstance(number, int) else number.as_float().spread()

    def variable(self, first: Any) -> Variable[Any]:
        """Declare a value that loops may change. A Python number is put in every lane."""
        return self.code.variable(self.code.lanes(first))

    def summed(self, terms: Iterable[Lanes]) -> Lanes:
        """Add up the terms that one of this plan's loops yields."""
        total = self.variable(0.0)
        for term in terms:
            total.set(total.value + term)
        return total.value

    def linear_part(self, first: Index, count: Index, k: Index) -> Lanes:
        """Add up the terms of a sum, at position k of their slots."""
        terms = self.terms(first, count)
        return self.summed(self.scaled(coefficient, self[slot, k]) for coefficient, slot in terms)

    def inside_out(self, start: Index, stop: Index) -> Iterable[Index]:
        """Loop over the terms of a convolution, in whatever order is fastest."""
        return self.range(start, stop)

    def known(self, coefficient: Index) -> float | None:
        """Give a coefficient's value, if that is known as the code is written."""
        return None

    def coefficient(self, position: Index) -> Lanes:
        """Read a coefficient from the table."""
        return self.table[position + len(TableRow)]

    def scaled(self, coefficient: Index, value: Lanes) -> Lanes:
        """Multiply a value by a coefficient."""
        known = self.known(coefficient)
        return value * (known if known in (1, -1) else self.coefficient(coefficient))

    def states(self) -> Iterable[Index]:
        """Loop over the slots of the states."""
        return self.range(0, self.offsets.state_count)

    def polynomial(self, slot: Index, degree: int) -> list[Lanes]:
        """List a slot's coefficients, from order 0 up to `degree`."""
        return [self[slot, k] for k in range(degree + 1)]


class Unrolled(KernelPlan):
    """A plan whose loops run in Python, and write straight code for one model."""

    def __init__(self, code: Code, table: Rows, layout: Layout, order: int) -> None:
        self.code, self.table, self.offsets, self.order = code, table, layout.offsets, order
        self._layout = layout
        self._series: dict[tuple[int, int], Lanes] = {}

    def __getitem__(self, key: tuple[int, int]) -> Lanes:
        return self._series[key]

    def __setitem__(self, key: tuple[int, int], value: Lanes | float) -> None:
        self._series[key] = self.code.lanes(value)

    def items(self, name: str, *limits: int) -> Iterable[Sequence[int]]:
        items = self._layout.lists[name]
        return items[slice(*limits)] if limits else items

    def length(self, name: str) -> int:
        return len(self._layout.lists[name])

    def range(self, start: int, stop: int) -> Iterable[int]:
        return range(start, stop)

    def inside_out(self, start: int, stop: int) -> Iterable[int]:
        # The terms with the newest coefficients come last, so the rest need not wait for them.
        return sorted(range(start, stop), key=lambda j: abs(2 * j + 1 - start - stop))

    def cases(self, chosen: int, size: int) -> Iterable[int]:
        return [chosen]

    def summed(self, terms: Iterable[Lanes]) -> Lanes:
        return reduce(Lanes.__add__, list(terms) or [self.code.lanes(0.0)])

    def known(self, coefficient: int) -> float | None:
        node = self._layout.coefficients[coefficient]
        return node.value if node.operation == "constant" else None


class Looped(KernelPlan):
    """A plan whose loops run in the kernel, over the lists of `Layout.packed`.

    `work` is memory for a method that needs more than the series.
    """

    def __init__(
        self, code: Code, table: Rows, packed: Integers, series: Rows, work: Rows, order: int
    ) -> None:
        self.code, self.table, self.series, self.work = code, table, series, work
        self.order = order
        head = len(fields(Offsets))
        self.offsets = Offsets(*(packed[i] for i in range(head)))  # type: ignore[arg-type]
        self._packed = packed
        self._heads = {name: head + 2 * i for i, name in enumerate(LISTS)}
        self._starts = {name: packed + packed[head] for name, head in self._heads.items()}

    def __getitem__(self, key: tuple[Index, Index]) -> Lanes:
        return (self.series + key[1] * self.offsets.slots)[key[0]]

    def __setitem__(self, key: tuple[Index, Index], value: Lanes | float) -> None:
        (self.series + key[1] * self.offsets.slots)[key[0]] = value

    def instructions(self, k: Index) -> Iterator[Sequence[Index]]:
        for level in self.items("levels"):
            for block in self.items("blocks", *level[:2]):
                self._multiply(block, k)
            for shape, item in self._in_runs(
                self.items("runs", *level[2:]), "instructions", SHAPES
            ):
                yield [shape.operation, *item[1:]]

    def slopes(self) -> Iterator[Sequence[Index]]:
        return (item for _, item in self._in_runs(self.items("slope_runs"), "slopes", SUM_SHAPES))

    def _in_runs(
        self, runs: Iterable[Sequence[Index]], name: str, shapes: Sequence[Shape]
    ) -> Iterator[tuple[Shape, Sequence[Index]]]:
        """Loop over the items of some runs. A short sum's count of terms is a Python int."""
        for chosen, first, last in runs:
            for case in self.cases(chosen, len(shapes)):
                shape = shapes[case]
                for *item, count in self.items(name, first, last):
                    yield shape, [*item, shape.terms or count]

    def _multiply(self, block: Sequence[Index], k: Index) -> None:
        """Work out a block of a matrix's rows, reading each slot once for them all."""
        first, last, *targets = block
        totals = [self.variable(0.0) for _ in range(BLOCK_ROWS)]
        for position in self.code.range(first, last):
            column = self._list("block_columns") + position * LISTS["block_columns"]
            value = self[column[0], k]
            for row, total in enumerate(totals, 1):
                total.set(total.value + column.as_numbers()[row].spread() * value)
        for target, total in zip(targets, totals, strict=True):
            self[target, k] = total.value

    def linear_part(self, first: Index, count: Index, k: Index) -> Lanes:
        series, coefficients = self.series + k * self.offsets.slots, self.table + len(TableRow)

        def group(start: Index, size: int) -> Lanes:
            terms = self._list("terms") + start * LISTS["terms"]
            pairs = (terms + i * LISTS["terms"] for i in range(size))
            return reduce(
                Lanes.__add__, (coefficients[pair[0]] * series[pair[1]] for pair in pairs)
            )

        if isinstance(count, int):
            return group(first, count)
        # Terms are taken in groups, so that few of them wait for the total or for the loop.
        total, left_over = self.variable(0.0), count & (_GROUP - 1)
        for size in self.cases(left_over, _GROUP):
            if size:
                total.set(group(first, size))
        for position in self.code.range(first + left_over, first + count, _GROUP):
            total.set(total.value + group(position, _GROUP))
        return total.value

    def length(self, name: str) -> Index:
        return self._packed[self._heads[name] + 1]

    def item(self, name: str, position: Index) -> list[Index]:
        """Read one item of a list."""
        found = self._list(name) + position * LISTS[name]
        return [found[i] for i in range(LISTS[name])]

    def items(self, name: str, *limits: Index) -> Iterator[Sequence[Index]]:
        items = self._list(name)
        for position in self.code.range(*(limits or (0, self.length(name)))):
            item = items + position * LISTS[name]
            yield [item[i] for i in range(LISTS[name])]

    def _list(self, name: str) -> Integers:
        return self._starts[name]
