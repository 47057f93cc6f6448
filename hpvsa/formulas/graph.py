"""Formulas as one graph, in which equal subexpressions are one node.

Nodes are made only by the functions and operators here, which fold constants and drop neutral
terms. Two formulas are therefore the same formula just when they are the same object. A sum over
many strata is deep, so nothing that walks a graph may recurse: `ordered` gives the order.
"""

import hashlib
import math
import threading
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from hpvsa.arrays import Floats
from hpvsa.formulas.operations import OPERATIONS, Operation
from hpvsa.formulas.points import Points


class Node:
    """One node of a formula: a `constant`, a `symbol`, or one of `OPERATIONS` on `arguments`.

    A constant has a `value`, which is NaN for every other node. A symbol has a `name`. The last
    argument of a table's operation is a third kind of leaf, which holds the table's `points`.
    """

    __slots__ = ("__weakref__", "arguments", "name", "operation", "points", "value")
    __array_ufunc__ = None  # NumPy's numbers then leave the arithmetic to the methods below.

    operation: str
    arguments: tuple["Node", ...]
    name: str
    value: float
    points: Points

    def apply(self, operation: str, *others: "Operand") -> "Node":
        """Apply an operation of which this node is the first argument."""
        return apply(operation, self, *others)

    def __add__(self, other: "Operand") -> "Node":
        return apply("add", self, other)

    def __radd__(self, other: "Operand") -> "Node":
        return apply("add", other, self)

    def __sub__(self, other: "Operand") -> "Node":
        return apply("sub", self, other)

    def __rsub__(self, other: "Operand") -> "Node":
        return apply("sub", other, self)

    def __mul__(self, other: "Operand") -> "Node":
        return apply("mul", self, other)

    def __rmul__(self, other: "Operand") -> "Node":
        return apply("mul", other, self)

    def __truediv__(self, other: "Operand") -> "Node":
        return apply("div", self, other)

    def __rtruediv__(self, other: "Operand") -> "Node":
        return apply("div", other, self)

    def __pow__(self, other: "Operand") -> "Node":
        return apply("pow", self, other)

    def __neg__(self) -> "Node":
        return apply("neg", self)

    def __repr__(self) -> str:
        if self.arguments:
            return f"<{self.operation} of {len(ordered([self]))} nodes>"
        return self.name or repr(self.value)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (_flattened([self]),)


Operand = Node | float
Flat = tuple[list[tuple[str, Any]], list[int]]
"""Each node's operation with its name, value or arguments' positions; and the roots' positions."""

_nodes: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()
_making = threading.RLock()


def _node(
    operation: str, arguments: tuple[Node, ...] = (), name: str = "", value: float = math.nan
) -> Node:
    """Find the node with this content, or make it if there is none."""
    key = (operation, *map(id, arguments)) if arguments else (operation, name, value.hex())
    with _making:
        node = _nodes.get(key)
        if node is None:
            node = _nodes[key] = Node()
            node.operation, node.arguments = operation, arguments
            node.name, node.value = name, value
    return node


def constant(value: float) -> Node:
    """Give the node of a number."""
    return _node("constant", value=float(value) + 0.0)  # Adding 0 turns −0 into 0.


def symbol(name: str) -> Node:
    """Give the node of a name: a state, a parameter, a control or the time."""
    return _node("symbol", name=name)


def table_points(points: Points) -> Node:
    """Give the node of a table's numbers."""
    with _making:
        node = _nodes.get(key := ("points", repr(points)))
        if node is None:
            node = _nodes[key] = Node()
            node.operation, node.arguments, node.points = "points", (), points
            node.name, node.value = "", math.nan
    return node


def as_node(operand: Operand) -> Node:
    """Turn a number into a constant, and leave a node as it is."""
    return operand if isinstance(operand, Node) else constant(operand)


ZERO, ONE = constant(0), constant(1)
TIME = symbol("t")


def apply(operation: str, *operands: Operand) -> Node:
    """Build the node of an operation, simplified, and worked out if its operands are numbers."""
    arguments = tuple([x if isinstance(x, Node) else constant(x) for x in operands])
    simpler = OPERATIONS[operation].simplified(*arguments)
    if simpler is not None:
        return as_node(simpler)
    for argument in arguments:
        if argument.operation != "constant":
            return _node(operation, arguments)
    with np.errstate(all="ignore"):
        return constant(OPERATIONS[operation].value(*(a.value for a in arguments)))


def total(terms: Iterable[Operand]) -> Node:
    """Add up formulas. The sum of none is 0."""
    return sum(map(as_node, terms), ZERO)


def absolute(node: Node) -> Node:
    """Build the absolute value of a formula."""
    return apply("max", node, -node)


def ordered(roots: Iterable[Node], known: Collection[Node] = ()) -> list[Node]:
    """List every node that the roots need, once, each after its arguments.

    Nodes that are `known` are left out, and so is whatever only they need.
    """
    roots = tuple(roots)
    if len(roots) >= _MANY_ROOTS and not known:
        return _kept_order(roots).copy()
    return _walked(roots, known)


def _walked(roots: Sequence[Node], known: Collection[Node] = ()) -> list[Node]:
    found = dict.fromkeys(known)
    pending = [root for root in roots if root not in found][::-1]
    while pending:
        for argument in pending[-1].arguments:
            if argument not in found:
                pending.append(argument)
                break
        else:
            found[pending.pop()] = None
    return list(found)[len(known) :]


# Pass after pass goes over a large model's formulas, and finding their order is most of each.
_MANY_ROOTS = 100
_kept_order = lru_cache(maxsize=8)(_walked)


def names_in(roots: Iterable[Node]) -> set[str]:
    """Collect the names of the symbols in formulas."""
    return {node.name for node in ordered(roots) if node.operation == "symbol"}


def operations_in(roots: Iterable[Node]) -> list[Operation]:
    """List the entry in `OPERATIONS` of each operation in the formulas."""
    return [OPERATIONS[node.operation] for node in ordered(roots) if node.arguments]


def depending_on(roots: Iterable[Node], names: Iterable[str]) -> set[Node]:
    """Find the nodes under the roots that change with any of the named symbols."""
    found = {symbol(name) for name in names}
    for node in ordered(roots):
        if not found.isdisjoint(node.arguments):
            found.add(node)
    return found


def fixed_parts(roots: Sequence[Node], changing: Iterable[str]) -> list[Node]:
    """Find the greatest parts of formulas that use no `changing` symbol, and are not numbers."""
    moving = depending_on(roots, changing)
    arguments = (a for node in ordered(roots) if node in moving for a in node.arguments)
    needed = dict.fromkeys([*roots, *arguments])
    return [node for node in needed if node not in moving and (node.arguments or node.name)]


def substituted(roots: Sequence[Node], replacements: Mapping[str, Operand]) -> list[Node]:
    """Put formulas or numbers in place of named symbols, all at once."""
    return replaced(roots, {symbol(name): as_node(x) for name, x in replacements.items()})


def replaced(roots: Sequence[Node], parts: Mapping[Node, Node]) -> list[Node]:
    """Put formulas in place of some parts, all at once."""
    if not parts:
        return list(roots)
    new = dict(parts)
    for node in ordered(roots):
        if node not in new and not new.keys().isdisjoint(node.arguments):
            new[node] = apply(node.operation, *(new.get(a, a) for a in node.arguments))
    return [new.get(root, root) for root in roots]


def rewritten(roots: Sequence[Node], rule: Callable[[Node, list[Node]], Node | None]) -> list[Node]:
    """Rebuild formulas from the leaves up, with some of their operations replaced.

    `rule` is given each operation's node and its rebuilt arguments. It gives None to keep it.
    """
    new: dict[Node, Node] = {}
    for node in ordered(roots):
        if node.arguments:
            arguments = [new.get(argument, argument) for argument in node.arguments]
            if replacement := rule(node, arguments):
                new[node] = replacement
            elif not new.keys().isdisjoint(node.arguments):
                new[node] = apply(node.operation, *arguments)
    return [new.get(root, root) for root in roots]


def evaluated(
    roots: Sequence[Node], values: Mapping[str, Any], *, faults_are_zero: bool = False
) -> list[Any]:
    """Work out formulas with NumPy, from each symbol's number or array.

    An operation that has no value gives NaN or infinity, or 0 if `faults_are_zero`.
    """
    nodes = ordered(roots)
    last_use = {argument: node for node in nodes for argument in node.arguments}
    wanted = set(roots)
    known: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in nodes:
            if node.arguments:
                value = OPERATIONS[node.operation].value(*(known[a] for a in node.arguments))
                known[node] = np.where(np.isfinite(value), value, 0.0) if faults_are_zero else value
            elif node.operation == "points":
                known[node] = node.points
            else:
                known[node] = values[node.name] if node.name else np.float64(node.value)
            for argument in {a for a in node.arguments if last_use[a] is node} - wanted:
                del known[argument]
    return [known[root] for root in roots]


def evaluated_by_draw(roots: Sequence[Node], values: Mapping[str, Any], size: int) -> Floats:
    """Work out formulas as one array, by draw and formula, from symbols that are by draw."""
    found = np.empty((size, len(roots)))
    for column, value in zip(found.T, evaluated(roots, values), strict=True):
        column[:] = value
    return found


def _flattened(roots: Sequence[Node]) -> Flat:
    """Write the graph as plain values, which are the same in every process."""
    place = {node: position for position, node in enumerate(ordered(roots))}

    def content(node: Node) -> Any:
        if node.operation == "points":
            return node.points
        return tuple(place[a] for a in node.arguments) or node.name or node.value

    rows = [(node.operation, content(node)) for node in place]
    return rows, [place[root] for root in roots]


def _unpickled(flat: Flat) -> Node:
    leaves: dict[str, Callable[[Any], Node]] = {
        "symbol": symbol,
        "constant": constant,
        "points": table_points,
    }
    nodes: list[Node] = []
    for operation, content in flat[0]:
        if operation in OPERATIONS:
            nodes.append(_node(operation, tuple(nodes[position] for position in content)))
        else:
            nodes.append(leaves[operation](content))
    return nodes[flat[1][0]]


def digest(roots: Sequence[Node]) -> str:
    """Hash formulas, to the same text in every process."""
    return hashlib.sha256(repr(_flattened(roots)).encode()).hexdigest()
