"""A system's slopes and their Jacobian, made ready for the methods that look for steady states."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial

import numpy as np

from hpvsa.arrays import Floats
from hpvsa.formulas import graph
from hpvsa.formulas.derivatives import jacobian, shared_sums
from hpvsa.formulas.graph import Node, absolute
from hpvsa.formulas.sides import without_empty_cases
from hpvsa.formulas.tables import as_choices
from hpvsa.garbage import collection_paused
from hpvsa.simulators.ode.equilibria.dense_mixing import DenseMixing, densely_mixed
from hpvsa.simulators.ode.linear_algebra import tabular
from hpvsa.simulators.ode.linear_algebra.elimination import Elimination, RowUpdate, Substitution
from hpvsa.simulators.ode.linear_algebra.tabular import Table, TableFormulas

_MOST_WORK_FUSED = 300
_MOST_USES_UNSHARED = 16
_ARITHMETIC = ("add", "sub", "mul", "div", "neg")


class VectorField:
    """The slopes, their Jacobian and its elimination, as functions of tables.

    A table of states goes with a table of `constants`: all that depends on the inputs alone.

    Each long sum that several slopes share is a variable of its own, with a row and a column after
    those of the states. Strata that mix through it then leave the matrix sparse. Where every
    stratum has such a sum of all the others, `mixing_apart` moves the rows of those sums out of the
    Jacobian and into `mixing`.
    """

    def __init__(self, slopes: Mapping[str, Node], *, mixing_apart: bool = False) -> None:
        self.states, self.size = list(slopes), len(slopes)
        parts = graph.fixed_parts(list(slopes.values()), self.states)
        hoisted = {part: graph.symbol(f"constant {i}") for i, part in enumerate(parts)}
        roots = as_choices(graph.replaced(list(slopes.values()), hoisted))
        names = [*self.states, *(symbol.name for symbol in hoisted.values())]
        self.constants = TableFormulas(parts)
        sums = _shared_parts(roots, self.states)
        entries = jacobian(roots, self.states, sums)
        entries = {(i, i): graph.ZERO for i in range(self.size)} | entries
        self.slopes = TableFormulas(roots, names)
        self._own_rates = TableFormulas(_diagonal(entries, self.size), names)
        self.is_linear = graph.names_in(entries.values()).isdisjoint(self.states)
        self._has_roots = any(entry.is_steep_at_zero for entry in graph.operations_in(roots))
        self.mixing = None
        if mixing_apart and (mixed := densely_mixed(entries, self.size)):
            places = [place for place in entries if place[0] in mixed]
            apart = self._finite(tabular.column([entries.pop(place) for place in places]))
            self.mixing = DenseMixing(dict(zip(places, apart[:, 0], strict=True)), names)
        self.rows, self.columns = np.array(list(entries), np.intp).reshape(-1, 2).T
        self._jacobian = TableFormulas(list(entries.values()), names)
        self.elimination = Elimination(self.size, entries, border=len(sums))
        self.is_small = self.elimination.work <= _MOST_WORK_FUSED and not self.mixing
        nodes = graph.ordered(without_empty_cases(roots, slopes))
        self.has_switches = any(x.arguments and x.operation not in _ARITHMETIC for x in nodes)
        """Whether a state is under a function, such as `exp` or `min`, that can turn abruptly."""

    @cached_property
    @collection_paused()
    def term_sizes(self) -> TableFormulas:
        """The size of the terms that make up each slope, whose rounding is left if they cancel."""
        sizes: dict[Node, Node] = {}
        for node in graph.ordered(self.slopes.roots):
            match node.operation, node.arguments:
                case (("add" | "sub"), (a, b)):
                    sizes[node] = sizes[a] + sizes[b]
                case "mul", (a, b) if a.value > 0 or b.value > 0:
                    sizes[node] = sizes[a] * sizes[b]
                case "mul", (a, b):
                    sizes[node] = graph.apply("max", absolute(a) * sizes[b], sizes[a] * absolute(b))
                case "div", (a, b):
                    sizes[node] = sizes[a] / absolute(b)
                case "neg", (a,):
                    sizes[node] = sizes[a]
                case _:
                    sizes[node] = node if node.value >= 0 else absolute(node)
        return TableFormulas([sizes[root] for root in self.slopes.roots], self.slopes.names)

    def jacobian(self, states: Table, constants: Table) -> Table:
        """Give its entries at `rows` and `columns`, of which the first `size` are the diagonal."""
        return self._finite(self._jacobian(states, constants))

    def own_rates(self, states: Table, constants: Table) -> Table:
        """Give each slope's derivative by its own state, through the sums too."""
        return self._finite(self._own_rates(states, constants))

    def fastest_rate(self, states: Floats, constants: Floats) -> Floats:
        """Give the greatest of those rates in size, by row."""
        return abs(self.own_rates(states, constants)).max(axis=0)

    def _finite(self, entries: Table) -> Table:
        if self._has_roots:  # A root is infinitely steep at 0, where its state may well rest.
            return tabular.if_less(tabular.magnitude(entries), np.inf, entries, 0.0)
        return entries

    @cached_property
    def products(self) -> Substitution:
        """On a table of the states, the sums and the slopes, it works out the last two in turn."""
        height = self.size + self.elimination.border
        order = np.argsort(self.rows, kind="stable")
        by_row = np.split(order, np.searchsorted(self.rows[order], np.arange(1, height)))
        places = [(row, row) for row in range(self.size, height)]
        places += [(row, height + row) for row in range(self.size)]
        return Substitution(
            [RowUpdate(place, by_row[row], self.columns[by_row[row]]) for row, place in places]
        )

    def dense(self, states: Floats, constants: Floats) -> Floats:
        """Give a full Jacobian for each row. Entries that are not finite count as 0."""
        size, border = self.size, self.elimination.border
        whole = np.zeros((states.shape[1], size + border, size + border))
        whole[:, self.rows, self.columns] = self.jacobian(states, constants).T
        if mixing := self.mixing:
            whole[:, mixing.rows, mixing.columns] = mixing.entries(states, constants).T
        whole[~np.isfinite(whole)] = 0
        sums = np.linalg.solve(np.eye(border) - whole[:, size:, size:], whole[:, size:, :size])
        return whole[:, :size, :size] + whole[:, :size, size:] @ sums

    def compiled_method(
        self, method: Callable[..., Table], *heights: int, times: int = 1
    ) -> Callable[..., Floats]:
        """Repeat `method(self, *tables, constants)`, as one kernel if the system is small."""
        bound = partial(method, self)
        if self.is_small:
            return tabular.fused(bound, *heights, len(self.constants.roots), times=times)
        return tabular.repeated(bound, times)


def _shared_parts(roots: list[Node], states: list[str]) -> list[Node]:
    """Find the long sums, and what many formulas use, such as a prevalence; innermost first."""
    nodes, moving = graph.ordered(roots), graph.depending_on(roots, states)
    uses = Counter(argument for node in nodes for argument in node.arguments)
    parts = {node for node in moving if node.arguments and uses[node] > _MOST_USES_UNSHARED}
    parts.update(shared_sums([[root] for root in roots], states))
    return [node for node in nodes if node in parts]


def _diagonal(entries: Mapping[tuple[int, int], Node], size: int) -> list[Node]:
    """Give the diagonal of a bordered Jacobian, once the border has been eliminated."""
    sums_in: dict[int, set[int]] = defaultdict(set)
    holders: dict[int, set[int]] = defaultdict(set)  # By state: the sums that hold it themselves.
    for row, column in entries:
        if column >= size:
            sums_in[row].add(column)
        elif row >= size:
            holders[column].add(row)
    nesting = set(sums_in)
    nested = cache(lambda row: sums_in[row] & nesting)  # A row's sums that hold further sums.

    @cache
    def derivative(row: int, state: int) -> Node:
        direct = holders[state] & sums_in[row]
        inner = ((column, derivative(column, state)) for column in sorted(direct | nested(row)))
        through = (entries[row, column] * x for column, x in inner if x is not graph.ZERO)
        return sum(through, entries.get((row, state), graph.ZERO))

    return [derivative(state, state) for state in range(size)]
