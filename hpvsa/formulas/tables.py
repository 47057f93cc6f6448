"""A table that formulas call like a function, as in `mortality(60 + t)`.

Only numbers are looked up. A table is linear in its values, so one that holds formulas is a sum:
each formula times a table that is 1 at that formula's points, and 0 at the others.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpvsa.arrays import Floats
from hpvsa.formulas.graph import (
    ONE,
    TIME,
    Node,
    apply,
    constant,
    depending_on,
    evaluated,
    names_in,
    ordered,
    replaced,
    rewritten,
    symbol,
    table_points,
    total,
)
from hpvsa.formulas.operations import OPERATIONS
from hpvsa.formulas.points import Points
from hpvsa.formulas.sides import guards
from hpvsa.formulas.strata import Cell, Indexed, Strata, made_of
from hpvsa.formulas.syntax import FormulaError

MOST_CHOICES = 200
"""The most points of a table that must be written out `as_choices`."""

WeightedPoints = list[tuple[Node, Indexed]]
"""The terms of that sum: the node of some `Points`, and the formula that multiplies them."""


@dataclass(frozen=True)
class Table:
    """A table in each cell of the strata `by`."""

    by: Sequence[str]
    terms: Mapping[tuple[int, ...], WeightedPoints]
    is_linear: bool

    def called(self, argument: Indexed, strata: Strata, needs_value: bool) -> Indexed:
        """Build the table's value at a formula. With `needs_value`, refuse a number it lacks."""
        operation = "linear_table" if self.is_linear else "stepped_table"

        def looked_up(x: Node, points: Node) -> Node:
            found = apply(operation, x, points)
            if needs_value and found.operation == "constant" and math.isnan(found.value):
                raise FormulaError(f"this {points.points.why_no_value(x.value)}.")
            return found

        def node_at(cell: Cell) -> Node:
            terms = self.terms[tuple(cell[index] for index in self.by)]
            return total(looked_up(argument.at(cell), points) * x.at(cell) for points, x in terms)

        further = (i for terms in self.terms.values() for _, x in terms for i in x.indices)
        return made_of(strata.built([*self.by, *argument.indices, *further], node_at), [argument])


def weighted_points(
    name: str, at: Sequence[float], values: Sequence[float | Indexed], is_linear: bool
) -> WeightedPoints:
    """Write a table as its sum. `values` has the value before the first point, then one at each."""
    numbers = np.zeros(len(values))
    positions: dict[tuple[object, ...], list[int]] = {}
    for position, value in enumerate(values):
        if isinstance(value, Indexed):
            positions.setdefault((value.indices, *value.nodes.values()), []).append(position)
        else:
            numbers[position] = value
    terms = []
    if np.nan_to_num(numbers).any() or not positions:
        terms.append((_points(name, at, numbers, is_linear), Indexed.scalar(ONE)))
    for own in positions.values():
        weights = 0 * numbers  # Where the table has no value, neither have they.
        weights[own] = 1
        formula = values[own[0]]
        assert isinstance(formula, Indexed)
        terms.append((_points(name, at, weights, is_linear), formula))
    return terms


def _points(name: str, at: Sequence[float], numbers: Floats, is_linear: bool) -> Node:
    """Make the node of some numbers, without the points at which nothing changes."""
    before, values = numbers[0] + 0.0, numbers[1:] + 0.0
    changes = values[1:] != values[:-1]
    is_kept = np.append(True, changes)
    if is_linear:
        is_kept[:-1] |= changes
    kept = tuple(np.array(at, float)[is_kept].tolist())
    return table_points(Points(name, kept, tuple(values[is_kept].tolist()), float(before)))


def is_table(node: Node) -> bool:
    """Say whether a node looks something up in a table."""
    return bool(node.arguments) and OPERATIONS[node.operation].is_table


def is_piecewise(node: Node) -> bool:
    """Say whether a node is a table, a comparison or a floor."""
    return is_table(node) or bool(node.arguments and OPERATIONS[node.operation].stepwise)


def with_pieces_held(
    roots: Sequence[Node], states: Iterable[str]
) -> tuple[list[Node], dict[str, Node]]:
    """Put inputs in place of the tables and conditions of time, and give each input's formula."""
    if TIME.name not in names_in(roots):
        return list(roots), {}
    timed = depending_on(roots, [TIME.name]) - depending_on(roots, states)
    pieces = [node for node in ordered(roots) if node in timed and is_piecewise(node)]
    inputs = {f"held {position}": node for position, node in enumerate(pieces)}
    return replaced(roots, {node: symbol(name) for name, node in inputs.items()}), inputs


def lacking_values(roots: Sequence[Node], known: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield the name of each table that is needed where it has no value, with the reason.

    `known` has numbers or arrays. A table that depends on any other symbol is passed over.
    """
    tables = list(filter(is_table, ordered(roots)))
    needed = guards(roots) if tables else {}
    formulas = [x for node in tables for x in (node, node.arguments[0], needed.get(node, ONE))]
    values = {name: np.asarray(known.get(name, np.nan)) for name in names_in(formulas)}
    found = np.broadcast_arrays(*evaluated(formulas, values))
    for node, value, x, guard in zip(tables, found[::3], found[1::3], found[2::3], strict=True):
        lacking = x[(guard == 1) & np.isnan(value) & ~np.isnan(x)]
        if lacking.size:
            points = node.arguments[1].points
            yield points.name, points.why_no_value(float(lacking[0]))


def line_parts(node: Node) -> tuple[Node, Node, Node]:
    """Write a linear table at x as level + slope·(x − start). All three are stepped tables."""
    x, table = node.arguments
    starts = replace(table.points, values=table.points.at, before=table.points.at[0])
    level, slope = (apply(operation, x, table) for operation in ("stepped_table", "table_slope"))
    return level, slope, apply("stepped_table", x, table_points(starts))


def as_choices(roots: Sequence[Node]) -> list[Node]:
    """Write each table out, with one `if` for each of its points."""

    def written_out(node: Node, arguments: list[Node]) -> Node | None:
        if not is_table(node):
            return None
        x, points = arguments[0], arguments[1].points
        look_up = points.slope if node.operation == "table_slope" else points.stepped
        values = [constant(look_up(at)) for at in points.at]
        if node.operation == "linear_table":
            lines = zip(values, points.at, strict=True)
            values = [value + float(points.slope(at)) * (x - at) for value, at in lines]
        result = values[-1]
        earlier = [constant(look_up(-math.inf)), *values[:-1]]
        for threshold, value in zip(points.thresholds[::-1], earlier[::-1], strict=True):
            result = apply("if", apply("less", x, threshold), value, result)
        return result

    return rewritten(roots, written_out) if any(map(is_table, ordered(roots))) else list(roots)
