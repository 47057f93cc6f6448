"""The next-generation matrix F·V⁻¹ of van den Driessche and Watmough, and its spectral radius."""

import math
from collections import Counter
from collections.abc import Container, Sequence
from functools import cached_property, lru_cache, reduce

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, shortest_path

from hpvsa.arrays import Bools, Floats, Ints
from hpvsa.formulas import graph
from hpvsa.formulas.derivatives import jacobian, shared_sums
from hpvsa.formulas.graph import ZERO, Node, apply
from hpvsa.formulas.terms import has_kinks, probed, signed_terms
from hpvsa.simulators.ode.linear_algebra import tabular
from hpvsa.simulators.ode.linear_algebra.elimination import Elimination
from hpvsa.simulators.ode.linear_algebra.tabular import Inputs, Table, TableFormulas
from hpvsa.simulators.ode.reproduction.first_cases import NEGLIGIBLE, no_cases, ties_broken
from hpvsa.simulators.ode.reproduction.perron import PerronRoot, on_cycles
from hpvsa.simulators.ode.system import System

Entries = dict[tuple[int, int], Node]

_MOST_WORK_FUSED = 2000
_MOST_NUMBERS_A_ROW = 20_000
"""Counted in a batch. With fewer rows than that allows, the lanes of a vector would stand idle."""
_ROUNDING = 1e-13
_FEWEST_ITERATED = 12
"""With fewer stages that new infections enter, a formula or all the eigenvalues cost less."""


def next_generation(system: System) -> "NextGeneration":
    """Give a system's matrices. Systems that differ only in their uninfected share them."""
    new = tuple(system.new_infections.get(name, ZERO) for name in system.infected)
    slopes = tuple(system.slopes[name] for name in system.infected)
    return _derived(system.infected, new, slopes, frozenset(system.slopes) - set(system.infected))


class NextGeneration:
    """The matrices F and V of one system, and the spectral radius of F·V⁻¹.

    F holds the rates of new infection, and V those of every other change to the infected.

    Both are formulas of the inputs and the uninfected states, for the stages of infection that
    lie on the way from one new infection to the next. In a large model, a sum of the infected that
    many strata share is a further stage, whose row of V only says what it adds up. F·V⁻¹ is then
    the same, but F and V have no more entries than the formulas have terms.
    """

    def __init__(
        self,
        infected: Sequence[str],
        new: Sequence[Node],
        slopes: Sequence[Node],
        uninfected: frozenset[str],
    ) -> None:
        F, V, size = _matrices(new, slopes, no_cases(slopes, infected, uninfected))
        self.F, self.V, stages = _stages_on_cycles(F, V, size)
        self.size, self._is_state = len(stages), stages < len(infected)
        self.entries = TableFormulas([*self.F.values(), *self.V.values()])
        self.entered = sorted({i for i, _ in self.F})
        self._places = np.array([*self.F, *self.V], np.intp).reshape(-1, 2)

    @cached_property
    def _elimination(self) -> Elimination:
        return Elimination(self.size, self.V)

    @cached_property
    def _perron_root(self) -> PerronRoot:
        return PerronRoot(list(self.F), list(self.V), self._elimination)

    def radius(self, values: Inputs, rows: int) -> Floats:
        """Give the radius in each row: by its closed form, or else from the entries' values."""
        if not self.F:
            return np.zeros(rows)
        numbers = np.full(rows, np.nan)
        if self.closed_form:
            numbers = self.closed_form.at(values, rows)[0]
        if len(left := np.flatnonzero(np.isnan(numbers))):
            symbols = tabular.tabulated([values[name] for name in self.entries.names], rows)
            for some in tabular.batches(left, min(len(self._places), _MOST_NUMBERS_A_ROW)):
                numbers[some] = self._radius_from(self.entries(symbols.take(some, 1)))
        return numbers

    def spreads(self, entries: Floats) -> Bools:
        """Say by row of the entries' values whether a case leads to another, and that to more."""
        recurs = on_cycles(self._places, entries != 0, self.size)[: len(self.F)]
        return np.asarray(recurs.any(axis=0) & ~np.isnan(entries).any(axis=0))

    @np.errstate(all="ignore")
    def _radius_from(self, entries: Floats) -> Floats:
        numbers, margin = self._radius_if_infection_ends(entries)
        stuck = ~(margin > 0) & ~np.isnan(entries).any(axis=0)
        if stuck.any():
            numbers[stuck] = self._radius_with_no_way_out(entries.compress(stuck, 1))
        return numbers

    def _radius_if_infection_ends(self, entries: Floats) -> tuple[Floats, Floats]:
        """Give the radius, and the margin that must be positive for it to be found.

        That of a large matrix is closed in on. Where that cannot be, all eigenvalues are found.
        """
        new, transitions = entries[: len(self.F)], entries[len(self.F) :]
        factors = self._elimination.factors(transitions)
        (margin,) = self._margin(transitions, factors)
        numbers, ends = np.full(len(margin), np.nan), (margin > 0) & np.isfinite(new).all(axis=0)
        if len(self.entered) >= _FEWEST_ITERATED:
            is_usual = ends & self._has_no_negative_rate(new, transitions)
            tables = (table.compress(is_usual, 1) for table in (new, transitions, factors))
            numbers[is_usual] = self._perron_root.radius(*tables)
        left = np.flatnonzero(ends & np.isnan(numbers))
        for some in tabular.batches(left, self.size * len(self.entered)):
            numbers[some] = _radii(self._matrix(new.take(some, 1), factors.take(some, 1)))
        return numbers, margin

    def _has_no_negative_rate(self, new: Floats, transitions: Floats) -> Bools:
        """A stage may take its own cases back out of a sum, as in `sum(I) - I`."""
        own, from_sums, into_sums = self._loops_through_sums
        rates = new.copy()
        np.subtract.at(rates, own, (1 + _ROUNDING) * new[from_sums] * transitions[into_sums])
        least = np.minimum(rates.min(axis=0), -transitions[self.size :].max(axis=0, initial=0))
        return least >= -NEGLIGIBLE

    @cached_property
    def _loops_through_sums(self) -> Ints:
        """The positions of F[i, i], F[i, sum] and V[sum, i], wherever all three are entries."""
        in_F, in_V = ({at: k for k, at in enumerate(entries)} for entries in (self.F, self.V))
        loops = [
            (in_F[i, i], position, in_V[j, i])
            for (i, j), position in in_F.items()
            if not self._is_state[j] and (i, i) in in_F and (j, i) in in_V
        ]
        return np.array(loops, np.intp).reshape(-1, 3).T

    def _radius_with_no_way_out(self, entries: Floats) -> Floats:
        """Take the limit as every stage's exit closes: finite if the stuck infect nobody."""
        rates = entries[len(self.F) :][self._is_state[self._places[len(self.F) :, 0]]]
        way_out = np.zeros(entries.shape)
        way_out[len(self.F) + np.flatnonzero(self._is_state)] = np.abs(rates).max(axis=0) + 1e-30
        wide, _ = self._radius_if_infection_ends(entries + 1e-9 * way_out)
        narrow, margin = self._radius_if_infection_ends(entries + 1e-10 * way_out)
        endless = (narrow > 1.001 * wide) | (margin < 0)
        return np.where(endless, np.inf, narrow + (narrow - wide) / 9)

    def _matrix(self, new: Table, factors: Table) -> Table:
        """Give F·V⁻¹ among the stages that new infections enter, as (stages, stages, rows)."""
        count = len(self.entered)
        time_spent = np.zeros((self.size, count, new.shape[1]), new.dtype)
        for position, stage in enumerate(self.entered):
            one_case = np.zeros_like(factors[: self.size])
            one_case[stage] = 1.0
            time_spent[:, position] = self._elimination.solve(factors, one_case)
        matrix = np.zeros((count, *time_spent.shape[1:]), new.dtype)
        positions = {stage: position for position, stage in enumerate(self.entered)}
        for (i, j), rate in zip(self.F, new, strict=True):
            matrix[positions[i]] += rate * time_spent[j]
        return matrix

    def _margin(self, transitions: Table, factors: Table) -> Table:
        """Give a number by row that is positive if every infection ends."""
        durations = factors[: self.size]
        lost = _ROUNDING * tabular.magnitude(transitions[: self.size] * durations)
        return tabular.least(tabular.if_less(lost, 1.0, durations, 0.0))

    @cached_property
    def closed_form(self) -> TableFormulas | None:
        """The radius as one formula, if it has one. It is NaN where an infection may not end."""
        count = len(self.entered)
        if not 0 < count < _FEWEST_ITERATED or self._elimination.work * count > _MOST_WORK_FUSED:
            return None
        new, transitions = np.split(tabular.column(self.entries.roots), [len(self.F)])
        factors = self._elimination.factors(transitions)
        matrix, margin = self._matrix(new, factors), self._margin(transitions, factors)
        radius = _radius_formula(np.vectorize(graph.as_node, [object])(matrix[:, :, 0]))
        if radius is None:
            return None
        return TableFormulas([apply("if_less", 0, margin[0, 0], radius, math.nan)])


_derived = lru_cache(maxsize=32)(NextGeneration)


def _matrices(
    new: Sequence[Node], slopes: Sequence[Node], first_cases: dict[str, float]
) -> tuple[Entries, Entries, int]:
    """Derive F and V with nobody infected, and give their size: the states, and then the sums.

    They are the Jacobians of new infection, and of that less the slopes.
    """
    count = len(slopes)
    roots = ties_broken([*new, *slopes], first_cases)
    pairs = list(zip(roots[:count], roots[count:], strict=True))
    sums = shared_sums(pairs, first_cases) if count >= _FEWEST_ITERATED else []
    whole = set(sums)
    if count >= _FEWEST_ITERATED:
        sums = _with_prevalences(sums, roots, first_cases)
    others, is_exact = zip(*(_difference(*pair, whole) for pair in pairs), strict=True)
    entries = jacobian([*roots[:count], *others], list(first_cases), sums)
    values = graph.substituted(list(entries.values()), first_cases)
    F, V = {}, {(i, i): graph.ONE for i in range(count, count + len(sums))}
    for (i, j), value in zip(entries, values, strict=True):
        if value is ZERO:
            continue
        if i < count:
            F[i, j] = value
        else:
            V[i - count, j] = value if i < 2 * count else -value
    if doubtful := [at for at in F if at in V and not is_exact[at[0]]]:
        V = _without_new_infection(F, V, doubtful, count)
    return F, V, count + len(sums)


def _with_prevalences(
    sums: list[Node], roots: Sequence[Node], infected: Container[str]
) -> list[Node]:
    """Add to the sums each I/N that many strata meet, as in a matrix of contacts; innermost first.

    It is then differentiated once, and not once for each of them.
    """
    nodes = graph.ordered(roots)
    uses = Counter(x for node in nodes for x in node.arguments if x.operation == "div")
    met = {x for x in uses if uses[x] >= _FEWEST_ITERATED and x.arguments[0].name in infected}
    met.update(sums)
    return [node for node in nodes if node in met]


def _difference(new: Node, slope: Node, whole: set[Node]) -> tuple[Node, bool]:
    """Give new infection less the slope, and say whether all its terms were found in the slope."""
    of_new, terms = signed_terms(new, whole), signed_terms(slope, whole)
    is_exact = all(terms[term] == times for term, times in of_new.items())
    terms.subtract(of_new)
    losses = graph.total(term * -times for term, times in terms.items() if times < 0)
    gains = graph.total(term * times for term, times in terms.items() if times > 0)
    return losses - gains, is_exact


def _without_new_infection(
    F: Entries, V: Entries, doubtful: list[tuple[int, int]], states: int
) -> Entries:
    """Drop from V what cancels at arbitrary points, as new infection typed in two ways does.

    The two may hold different sums, so a row's entries for sums are also judged together.
    """
    table = probed([*(F[at] for at in doubtful), *V.values()])
    rates = dict(zip(V, table[len(doubtful) :], strict=True))
    cancelled = {
        at
        for at, new in zip(doubtful, table, strict=False)
        if new.any() and (np.abs(rates[at]) <= 1e-15 * np.abs(new)).all()
    }
    cases = dict(enumerate(np.random.default_rng(0).uniform(0.1, 0.9, (states, 1))))
    for (i, j), rate in rates.items():
        if i >= states and i != j:
            cases[i] = cases.get(i, 0.0) - rate * cases.get(j, 0.0)
    for_sums: dict[int, dict[tuple[int, int], Floats]] = {i: {} for i, _ in doubtful}
    for (i, j), rate in rates.items():
        if i in for_sums and j >= states and (i, j) not in cancelled:
            for_sums[i][i, j] = rate * cases.get(j, 0.0)
    for own in filter(None, for_sums.values()):
        terms = np.array(list(own.values()))
        size = np.abs(terms).sum(axis=0)
        if size.all() and (np.abs(terms.sum(axis=0)) <= _ROUNDING * size).all():
            cancelled.update(own)
    return {at: entry for at, entry in V.items() if at not in cancelled}


def _stages_on_cycles(F: Entries, V: Entries, size: int) -> tuple[Entries, Entries, Ints]:
    """Drop the stages on no cycle of new infection, put V's diagonal first, and list the rest."""
    to, by = np.array([*F, *V], np.int32).reshape(-1, 2).T
    links = coo_array((np.ones(len(to)), (to, by)), (size, size))
    group = connected_components(links, connection="strong")[1].tolist()
    cycles = {group[i] for i, j in F if group[i] == group[j]}
    place = {stage: i for i, stage in enumerate(s for s in range(size) if group[s] in cycles)}

    def kept(entries: Entries) -> Entries:
        return {
            (place[i], place[j]): entry
            for (i, j), entry in entries.items()
            if i in place and group[i] == group[j]
        }

    return kept(F), {(i, i): ZERO for i in place.values()} | kept(V), np.array(list(place))


def _radii(table: Floats) -> Floats:
    matrices = np.moveaxis(table, 2, 0)
    finite = np.isfinite(matrices).all(axis=(1, 2))
    radii = np.full(len(matrices), np.nan)
    radii[finite] = np.abs(np.linalg.eigvals(matrices[finite])).max(axis=1)
    return radii


def _radius_formula(matrix: Table) -> Node | None:
    """Find the radius in closed form, if it has one.

    The matrix is split into strains that never meet, and each of those into hosts that take turns.
    """
    linked = np.not_equal(matrix, np.array(ZERO, object))
    count, group = connected_components(linked, connection="strong")
    radii = []
    for members in (np.flatnonzero(group == g) for g in range(count)):
        within = np.ix_(members, members)
        depth = shortest_path(linked[within] * 1.0, indices=0, unweighted=True).astype(int)
        period = math.gcd(*(depth[i] + 1 - depth[j] for i, j in np.argwhere(linked[within]))) or 1
        turn = min((np.flatnonzero(depth % period == k) for k in range(period)), key=len)
        lap = reduce(np.matmul, [matrix[within]] * (period - 1), matrix[within][turn])
        if (radius := _small_radius(lap[:, turn])) is None:
            return None
        radii.append(apply("sqrt", radius) if period == 2 else radius ** (1 / period))
    return reduce(lambda a, b: apply("max", a, b), radii)


def _small_radius(matrix: Table) -> Node | None:
    """Give the radius of a 2 × 2 matrix, or one of rank 1, as where groups mix in proportion."""
    trace = graph.absolute(graph.total(matrix.diagonal()))
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        return (trace + apply("sqrt", (a - d) * (a - d) + 4 * b * c)) / 2
    if len(matrix) > 2:
        values = probed(list(matrix.flat)).reshape(*matrix.shape, -1)
        crossed, straight = values[:, :1] * values[:1], values * values[0, 0]
        if has_kinks(list(matrix.flat)) or not np.allclose(crossed, straight, rtol=1e-13, atol=0):
            return None
        return trace if values.all() else None
    return trace
