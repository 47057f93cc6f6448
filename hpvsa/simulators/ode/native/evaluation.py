"""Work out formulas in compiled code: inside a kernel (`emitted`), or on arrays (`Evaluator`)."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np

from hpvsa.arrays import Floats, Ints
from hpvsa.formulas.graph import Node, evaluated, ordered
from hpvsa.formulas.operations import OPERATIONS
from hpvsa.formulas.tables import is_table
from hpvsa.garbage import collection_paused
from hpvsa.simulators.ode.native.code import WIDTH, Code, Integer, Integers, Lanes, Numbers
from hpvsa.simulators.ode.native.compiler import Kernel, address_of, aligned_rows

_STEPS = [name for name, entry in OPERATIONS.items() if not entry.is_table]
_STEPS += ["constant", "symbol", "result", "weighted_sum"]
_CODES = {name: code for code, name in enumerate(_STEPS)}
_RESULT, _WEIGHTED_SUM = _CODES["result"], _CODES["weighted_sum"]
_STEP_LENGTH = 6
_BLOCK, _NARROW_BLOCK = 8 * WIDTH, 2 * WIDTH
_MOST_STEPS_ALWAYS_WIDE = 2000
"""Longer lists are often run for a few rows, which would leave most of a wide block idle."""
_CHEAP = ("add", "sub", "mul", "neg")
"""These take less time over a whole block than a loop would over the rows that are in use."""


def emitted(code: Code, roots: Sequence[Node], known: Mapping[Node, Lanes]) -> list[Lanes]:
    """Write the roots into a kernel. `known` has their symbols, and any nodes already at hand."""
    values = dict(known)
    for node in ordered(roots, known):
        if node.operation == "constant":
            values[node] = code.lanes(node.value)
        elif node.operation == "pow" and node.arguments[1].value == 2:
            values[node] = values[node.arguments[0]] * values[node.arguments[0]]
        else:
            values[node] = OPERATIONS[node.operation].compiled(*(values[a] for a in node.arguments))
    return [values[root] for root in roots]


class Evaluator:
    """The compiled counterpart of `graph.evaluated`, for formulas that are needed many times.

    One kernel serves every graph, by following a list of its operations for a block of rows at a
    time. So there is nothing to compile, however large the graph. Formulas that look something up
    in a table are left to NumPy.
    """

    @collection_paused()
    def __init__(self, roots: Sequence[Node], names: Sequence[str] | None = None) -> None:
        nodes = ordered(roots)
        self.names = names or [node.name for node in nodes if node.operation == "symbol"]
        self._size = len(roots)
        self._for_numpy = list(roots) if any(map(is_table, nodes)) else None
        if self._for_numpy:
            return
        listing = _Listing(nodes, roots, self.names)
        self._steps = np.array(listing.steps, dtype=np.int64)
        self._constants = np.array(listing.constants, dtype=np.float64)
        self._terms, self._slots = np.array(listing.terms, dtype=np.int64), listing.slots

    def __call__(self, values: Mapping[str, Any], shape: tuple[int, ...]) -> Floats:
        """Give the values, as (*shape, roots), from symbols that broadcast to `shape`."""
        if self._for_numpy:
            found = evaluated(self._for_numpy, values)
            return np.stack([np.broadcast_to(value, shape) for value in found], axis=-1)
        arrays = [_flat(np.asarray(values[name], dtype=np.float64), shape) for name in self.names]
        strides = [array.strides[0] // 8 if array.size > 1 else 0 for array in arrays]
        places = np.array(list(zip(map(address_of, arrays), strides, strict=True)), np.int64)
        results = np.empty((*shape, self._size))
        self._run(places, results, (self._size, 1), math.prod(shape))
        return results

    def on_tables(self, tables: Sequence[Floats]) -> Floats:
        """Give the values (roots, n), from tables (symbols, n) that together follow `names`.

        A call costs next to nothing for each symbol, so this suits many symbols and few rows.
        """
        table = np.concatenate(tables, dtype=np.float64)
        if self._for_numpy:
            return self(dict(zip(self.names, table, strict=True)), table.shape[1:]).T.copy()
        size, (down, across) = table.shape[1], table.strides
        places = np.full((len(table), 2), across // 8, np.int64)
        places[:, 0] = address_of(table) + down * np.arange(len(table))
        results = np.empty((self._size, size))
        self._run(places, results, (1, size), size)
        return results

    def _run(self, places: Ints, results: Floats, strides: tuple[int, int], size: int) -> None:
        listing = self._steps, len(self._steps), self._constants, self._terms
        is_narrow = (
            size <= _BLOCK // 2 and len(self._steps) + len(self._terms) > _MOST_STEPS_ALWAYS_WIDE
        )
        block = _NARROW_BLOCK if is_narrow else _BLOCK
        memory = aligned_rows(self._slots, block)
        _interpreter(block)(*listing, places, memory, results, *strides, size)


class _Listing:
    """An `Evaluator`'s steps. Each is its operation, the slot of its result, and its operands.

    A step of "weighted_sum" adds a run of multiples to a slot, such as a row of a contact matrix.
    Its operands are that slot and the run's ends in `constants`, beside which `terms` has slots.
    """

    def __init__(self, nodes: Sequence[Node], roots: Sequence[Node], names: Sequence[str]) -> None:
        self.steps: list[list[int]] = []
        self.constants: list[float] = []
        self.terms: list[int] = []
        self.slots = 0
        self._inputs = {name: position for position, name in enumerate(names)}
        self._slot_of: dict[Node, int] = {}
        self._free: list[int] = []
        columns: dict[Node, list[int]] = {}
        for column, root in enumerate(roots):
            columns.setdefault(root, []).append(column)
        self._uses_left = Counter(chain(columns, *(node.arguments for node in nodes)))
        self._weights: dict[Node, float] = {}
        operands = self._operands(nodes)
        for node in operands:
            self._add(node, operands[node])
            for column in columns.get(node, ()):
                self.steps.append([_RESULT, self._slot_of[node], column, 0, 0, 0])
            if node in columns:
                self._release(node)

    def _operands(self, nodes: Sequence[Node]) -> dict[Node, tuple[Node, ...]]:
        """Give the nodes that need a step, and what each reads. A sum takes in its multiple."""
        operands, uses = {node: node.arguments for node in nodes}, self._uses_left
        for node in nodes:
            if node.operation != "add":
                continue
            earlier, term = node.arguments
            if term.operation != "mul" or uses[term] > 1:
                continue
            number, other = term.arguments
            if other.operation == "constant":
                number, other = other, number
            if number.operation == "constant":
                operands[node], self._weights[node] = (earlier, other), number.value
                del operands[term]
                uses[number] -= 1
                if not uses[number]:
                    del operands[number]
        return operands

    def _add(self, node: Node, reads: tuple[Node, ...]) -> None:
        operation, operands = node.operation, [self._slot_of[read] for read in reads]
        if node in self._weights:
            operation = "weighted_sum"
            self.constants.append(self._weights[node])
            self.terms.append(operands[1])
            operands = [operands[0], len(self.terms) - 1, len(self.terms)]
            latest = self.steps[-1]
            if latest[:2] == [_WEIGHTED_SUM, operands[0]] and self._uses_left[reads[0]] == 1:
                latest[4], self._slot_of[node] = len(self.terms), operands[0]
                self._release(reads[1])
                return
        elif operation == "symbol":
            operands = [self._inputs[node.name]]
        elif operation == "constant":
            operands = [len(self.constants)]
            self.constants.append(node.value)
            self.terms.append(0)
        elif operation == "pow" and reads[1].value == 2:
            operation, operands = "mul", [operands[0], operands[0]]
        for read in reads:
            self._release(read)
        slot = self._slot_of[node] = self._free.pop() if self._free else self.slots
        self.slots = max(self.slots, slot + 1)
        self.steps.append([_CODES[operation], slot, *operands, 0, 0, 0][:_STEP_LENGTH])

    def _release(self, node: Node) -> None:
        self._uses_left[node] -= 1
        if not self._uses_left[node]:
            self._free.append(self._slot_of[node])


def _flat(array: Floats, shape: tuple[int, ...]) -> Floats:
    """Flatten an array to a single value, or else to all in `shape`. Most often it is a view."""
    if array.size != 1 and array.shape != shape:
        array = np.broadcast_to(array, shape)
    return array.reshape(-1) if array.flags.aligned else array.flatten()


@cache
def _interpreter(block: int) -> Kernel:
    listing = Integers, Integer, Numbers, Integers
    return Kernel(
        partial(_interpret, block), (*listing, Integers, Numbers, Numbers, *[Integer] * 3)
    )


def _interpret(
    block: int,
    code: Code,
    steps: Integers,
    step_count: Integer,
    constants: Numbers,
    terms: Integers,
    places: Integers,
    memory: Numbers,
    results: Numbers,
    row_stride: Integer,
    column_stride: Integer,
    size: Integer,
) -> None:
    """Write the kernel that follows an `Evaluator`'s steps, for a block of rows at a time."""
    slots, adjacent = memory.rows(block), code.index(1)
    for first in code.range(0, size, block):
        rows = (size - first).at_most(block)
        copy = partial(_copy, code, block, rows)
        for position in code.range(0, step_count):
            step = steps + position * _STEP_LENGTH
            slot = memory + step[1] * block
            for case in code.cases(step[0], len(_STEPS)):
                name = _STEPS[case]
                if name == "symbol":
                    source, stride = places.numbers_at(step[2] * 2), places[step[2] * 2 + 1]
                    copy(source + first * stride, stride, slot, adjacent)
                elif name == "result":
                    target = results + (first * row_stride + step[2] * column_stride)
                    copy(slot, adjacent, target, row_stride)
                elif name == "constant":
                    slots[step[1]] = constants[step[2]].spread(block)
                elif name == "weighted_sum":
                    total = code.variable(slots[step[2]])
                    for term in code.range(step[3], step[4]):
                        weight = constants[term].spread(block)
                        total.set(total.value + slots[terms[term]].times_unfused(weight))
                    slots[step[1]] = total.value
                else:
                    arity = OPERATIONS[name].arity
                    operands = [memory + step[2 + i] * block for i in range(arity)]
                    width = block if name in _CHEAP else WIDTH
                    for row in [0] if name in _CHEAP else code.range(0, rows, width):
                        lanes = [(operand + row).rows(width)[0] for operand in operands]
                        (slot + row).rows(width)[0] = OPERATIONS[name].compiled(*lanes)


def _copy(
    code: Code,
    block: int,
    rows: Integer,
    source: Numbers,
    stride: Integer,
    target: Numbers,
    target_stride: Integer,
) -> None:
    """Write a strided copy, which uses vectors where both sides are contiguous."""
    is_whole = stride.equals(1) & target_stride.equals(1) & rows.equals(block)
    with code.when(is_whole):
        target.rows(block)[0] = source.rows(block)[0]
    with code.when(~is_whole):
        adjacent = stride.equals(1) & target_stride.equals(1)
        whole = rows - rows % WIDTH
        for row in code.range(0, adjacent.choose(whole, 0), WIDTH):
            (target + row).rows()[0] = (source + row).rows()[0]
        for row in code.range(0, adjacent.choose(0, whole), WIDTH):
            taken, given = source + row * stride, target + row * target_stride
            for i in range(WIDTH):
                given[i * target_stride] = taken[i * stride]
        for row in code.range(whole, rows):
            target[row * target_stride] = source[row * stride]
