"""Sort a model's instructions and slopes into runs of one shape, for a looped kernel.

To find out what an item is costs such a kernel more than to work it out. So it finds out once for
each run, and has a tight loop for each shape.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from hpvsa.arrays import Ints
from hpvsa.formulas.graph import ZERO
from hpvsa.simulators.ode.stepping.program import Opcode, SeriesProgram

Item = tuple[int, ...]

BLOCK_ROWS = 8
"""So many rows of a matrix are multiplied at once, which keeps a processor's adders busy."""
_LONG_ROW = 16
_LEAST_FULL = 1 / 3
"""The share of a block's entries that must differ from 0."""
_SHORT_SUMS = range(1, 9)


class Shape(NamedTuple):
    """What the items of a run have in common."""

    operation: Opcode
    terms: int | None = None
    """In each of its sums, if they are short."""


SUM_SHAPES = [Shape(Opcode.SUM), *(Shape(Opcode.SUM, terms) for terms in _SHORT_SUMS)]
SHAPES = [*SUM_SHAPES, *(Shape(operation) for operation in Opcode if operation != Opcode.SUM)]
_NUMBERS = {shape: number for number, shape in enumerate(SHAPES)}


def in_runs(program: SeriesProgram, slopes: Sequence[Item]) -> dict[str, Sequence[Item]]:
    """Give the lists that a looped kernel follows.

    - "levels": instructions that need only earlier levels, as ranges of "blocks" and of "runs".
    - "runs": a shape's number in `SHAPES`, and a range of "instructions".
    - "slope_runs": likewise, with a range of "slopes".
    - "blocks": rows of a matrix of numbers, such as contacts. Each has a range of "block_columns",
      and the slots of its rows' sums. Those sums are in "instructions" too, but in no run.
    - "block_columns": a slot, and the bits of its number in each row. These serve all lanes, and so
      take far less of the processor's cache than coefficients do.
    """
    instructions: list[Item] = []
    runs: list[Item] = []
    levels, matrix = [], _Blocks(program)
    for level in _levels(program):
        first_block, first_run = len(matrix.blocks), len(runs)
        rows = matrix.take_rows(level)
        instructions += rows
        rest = sorted({*level} - {*rows}, key=lambda item: (_shape_of_instruction(item), item))
        runs += _runs(map(_shape_of_instruction, rest), len(instructions))
        instructions += rest
        levels.append((first_block, len(matrix.blocks), first_run, len(runs)))
    slopes = sorted(slopes, key=_shape_of_sum)
    return {
        "levels": levels,
        "runs": runs,
        "instructions": instructions,
        "slope_runs": list(_runs(map(_shape_of_sum, slopes), 0)),
        "slopes": slopes,
        "blocks": matrix.blocks,
        "block_columns": matrix.columns,
    }


def _levels(program: SeriesProgram) -> list[list[Item]]:
    """Group the instructions by the length of the longest way to them from the states."""
    depths = dict.fromkeys(range(program.states + 1), 0)
    for slot, sources in program.sources.items():
        depths[slot] = 1 + max((depths[source] for source in sources), default=0)
    levels: list[list[Item]] = [[] for _ in range(max(depths.values()))]
    for slot, instruction in program.instructions.items():
        levels[depths[slot] - 1].append(instruction)
    return levels


def _shape_of_sum(item: Item) -> int:
    """Number the shape of an item that ends with a sum's count of terms."""
    return _NUMBERS[Shape(Opcode.SUM, item[-1] if item[-1] in _SHORT_SUMS else None)]


def _shape_of_instruction(item: Item) -> int:
    return _shape_of_sum(item) if item[0] == Opcode.SUM else _NUMBERS[Shape(Opcode(item[0]))]


def _runs(shapes: Iterable[int], first: int) -> Iterator[Item]:
    for shape, run in groupby(shapes):
        last = first + len(list(run))
        yield shape, first, last
        first = last


class _Blocks:
    """Gathers into blocks the long sums whose factors are all numbers."""

    def __init__(self, program: SeriesProgram) -> None:
        self.blocks: list[Item] = []
        self.columns: list[Item] = []
        self._program = program
        self._numbers = np.array([node.value for node in program.coefficients])
        self._zero = program.coefficients.get(ZERO)

    def take_rows(self, level: Sequence[Item]) -> list[Item]:
        """Add the blocks of one level, and give the instructions that they work out."""
        rows, taken = list(filter(self._is_row, level)), []
        for first in range(0, len(rows), BLOCK_ROWS):
            block = rows[first : first + BLOCK_ROWS]
            terms = [self._terms(row) for row in block]
            slots = np.unique(np.concatenate(terms)[:, 1])
            if sum(map(len, terms)) < _LEAST_FULL * BLOCK_ROWS * len(slots):
                continue
            numbers = np.zeros((len(slots), len(block)))
            for row, own in enumerate(terms):
                numbers[np.searchsorted(slots, own[:, 1]), row] = self._numbers[own[:, 0]]
            padded = np.arange(BLOCK_ROWS).clip(max=len(block) - 1)  # The last row is repeated.
            columns = np.column_stack([slots, numbers[:, padded].view(np.int64)])
            span = len(self.columns), len(self.columns) + len(columns)
            self.blocks.append((*span, *(block[row][1] for row in padded)))
            self.columns += map(tuple, columns.tolist())
            taken += block
        return taken

    def _is_row(self, instruction: Item) -> bool:
        operation, _, constant, _, count = instruction
        if operation != Opcode.SUM or constant != self._zero or count < _LONG_ROW:
            return False
        return not np.isnan(self._numbers[self._terms(instruction)[:, 0]]).any()

    def _terms(self, row: Item) -> Ints:
        return np.array(self._program.terms_of(*row[3:]))
