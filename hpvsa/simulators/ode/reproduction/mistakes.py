"""Find the mistakes in a study that would leave its reproduction number missing or wrong.

`obstacles` are facts of the formulas, and need no solving. `in_base_case` then tries the numbers.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from hpvsa.arrays import Floats, Ints
from hpvsa.errors import listing
from hpvsa.formulas import graph
from hpvsa.formulas.derivatives import jacobian, shared_sums
from hpvsa.formulas.graph import TIME, ZERO, Node, evaluated, names_in, substituted
from hpvsa.formulas.terms import has_kinks, is_part, probed
from hpvsa.simulators.ode.reproduction.disease_free import influences, without_infection
from hpvsa.simulators.ode.reproduction.importation import has_importation, unlisted_carriers
from hpvsa.simulators.ode.reproduction.mortality import Exits, doubtful_equations
from hpvsa.simulators.ode.reproduction.next_generation import Entries, next_generation
from hpvsa.simulators.ode.reproduction.number import reproduction_number
from hpvsa.simulators.ode.system import System
from hpvsa.simulators.simulator import Mistake

_NO_PIVOT = 1e-12
_STRATA_CHECKED = 8  # The strata of a state mostly share one formula.

_DEAD = re.compile("dead|death|died", re.IGNORECASE)
_IMMUNE = re.compile(
    rf"(?i)(r|v|recovered|immune|vaccinated|protected)(?![a-z]|.*({_DEAD.pattern}))"
)


def obstacles(system: System) -> list[Mistake]:
    """List the obstacles. They are facts of the formulas: a rate that is 0 in a draw is none."""
    if not system.infected:
        return []
    if has_importation(system):
        return list(_missing_from_infected(system))
    found = list(_impossible_sizes(system.disease_free or {}))
    return found or list(_no_state_to_spread_in(system))


def _missing_from_infected(system: System) -> Iterator[Mistake]:
    """Refuse a list of infected states that leaves out a source of cases."""
    if carriers := unlisted_carriers(system):
        yield Mistake(
            ("infected",),
            f"cases come from {listing(carriers, 5)} even when nobody is infected, so the "
            "reproduction number would be wrong. Add the states that carry infection to "
            "`infected`. If this is infection from outside, mark it with new_infection = true, "
            "or remove `infected` to do without the number.",
        )


def _impossible_sizes(given: Mapping[str, Node]) -> Iterator[Mistake]:
    """Refuse an entry of `disease_free` that is negative or infinite."""
    for name, formula in given.items():
        if formula.operation == "constant" and not 0 <= formula.value < np.inf:
            fault = f"{formula.value:g} is no size for a state. Give 0 or more."
            yield Mistake(("disease_free", name), fault)


def _no_state_to_spread_in(system: System) -> Iterator[Mistake]:
    """Refuse a disease-free state that is empty, or that nothing determines."""
    matrix = next_generation(system)
    used = set(matrix.entries.names)
    needed = [name for name in system.slopes if name in used]
    first = (needed or ["S"])[0]
    key = f'"{first}"' if "[" in first else first
    example = f"such as disease_free = {{ {key} = 1 }}"

    def spreads_without(empty: set[str]) -> bool:
        """Or else cannot be shown not to."""
        roots = matrix.entries.roots
        if not empty or has_kinks(roots) or not matrix.spreads(probed(roots)).any():
            return True
        return bool(matrix.spreads(probed(roots, empty)).any())

    if system.disease_free is not None:
        filled = {name for name, formula in system.disease_free.items() if formula is not ZERO}
        if not spreads_without(set(needed) - filled):
            yield Mistake(
                ("disease_free",),
                "It leaves nobody to infect, since states that it does not name are 0. Give the"
                f" size of {listing([name for name in needed if name not in filled], 5)}.",
            )
        return
    slopes = without_infection(system, needed)
    sums = shared_sums([[slope] for slope in slopes.values()], slopes)
    entries = jacobian(list(slopes.values()), list(slopes), sums)
    entries |= {(i, i): -graph.ONE for i in range(len(slopes), len(slopes) + len(sums))}
    is_singular = _is_singular(entries, len(slopes) + len(sums))
    if is_singular or not spreads_without(_unfed(slopes, sums, entries)):
        yield Mistake(
            ("disease_free",),
            "The population is closed, or nothing else settles its size, so it has no single"
            f" disease-free state. Give the one at which to take the reproduction number, {example}"
            " (states not named are 0).",
        )


def _is_singular(entries: Entries, size: int) -> bool:
    """Say whether the Jacobian is singular everywhere, so that no steady state is isolated."""
    roots = list(entries.values())
    if has_kinks(roots):  # Any blend of a kink's two sides conserves what both of them do.
        roots = graph.rewritten(roots, _mean_of_branches)
    usable = [values for values in probed(roots).T[:2] if size and np.isfinite(values).all()]
    places = np.array(list(entries), np.int32).reshape(-1, 2).T
    return bool(usable) and all(_least_pivot(x, places, size) < _NO_PIVOT for x in usable)


def _least_pivot(values: Floats, places: Ints, size: int) -> float:
    """Factorise a sparse matrix, scaled so that each column and row has a greatest entry of 1."""
    for lines in places[::-1]:
        greatest = np.full(size, 1e-300)
        np.maximum.at(greatest, lines, np.abs(values))
        values = values / greatest[lines]
    try:
        factors = splu(csc_array((values, tuple(places)), (size, size)))
    except RuntimeError:  # A pivot is exactly 0.
        return 0.0
    return float(np.abs(factors.U.diagonal()).min())


def _mean_of_branches(node: Node, arguments: list[Node]) -> Node | None:
    return (arguments[-2] + arguments[-1]) / 2 if node.operation in ("if", "if_less") else None


def _unfed(slopes: Mapping[str, Node], sums: list[Node], entries: Entries) -> set[str]:
    """Find the states whose slopes are linear in one another alone, which rest only when empty.

    `entries` are those of the Jacobian, by the states and the `sums`.
    """
    states, roots = list(slopes), list(slopes.values())
    links, places = influences(slopes)
    parts = [*map(graph.symbol, states), *sums]
    curved = graph.depending_on(entries.values(), states)
    fed = {places[parts[i]] for (i, _), entry in entries.items() if entry in curved}
    fed.update(np.flatnonzero(probed(roots, zero=states).any(axis=1)).tolist())
    if has_kinks(roots):
        empty = substituted(roots, dict.fromkeys(states, 0.0))
        fed |= {i for i, inflow in enumerate(empty) if inflow is not ZERO}
    if not fed:
        return set(states)
    distances = dijkstra(links, indices=list(fed), min_only=True)
    return {name for i, name in enumerate(states) if distances[i] == np.inf}


def in_base_case(
    system: System, starts: Mapping[str, Node], base: Mapping[str, float], typed: Iterable[str]
) -> Iterator[Mistake]:
    """Check a system in its base case. `typed` is the keys of `[model.new_infections]`."""
    for key in typed:
        yield from _missing_from_slope(system, key)
    if has_importation(system):  # The rest concerns the disease-free state, and there is none.
        return
    if system.disease_free is not None:
        sizes = dict.fromkeys(system.slopes, 0.0) | _at(system.disease_free, base)
        yield from _lost_in_settling(system, system.disease_free, sizes, base)
        yield from _in_another_unit(system, system.disease_free, sizes, _at(starts, base), base)


def _at(formulas: Mapping[str, Node], inputs: Mapping[str, float]) -> dict[str, float]:
    return dict(zip(formulas, evaluated(list(formulas.values()), inputs), strict=True))


def _at_risk(system: System) -> dict[str, Node]:
    """The slopes, with nobody infected, of the states on which new infections depend."""
    return without_infection(system, names_in(system.new_infections.values()))


def _missing_from_slope(system: System, key: str) -> Iterator[Mistake]:
    """New infections that differ from their term in the equation give another model's number."""
    name = key.partition("[")[0].strip()
    states = [state for state in system.new_infections if state.partition("[")[0] == name]
    for state in states[:_STRATA_CHECKED]:
        is_term = is_part(system.new_infections[state], system.slopes[state])
        if not is_term and not _holds_all_new_infection(system, state):
            yield Mistake(
                ("new_infections", key),
                f"the new infections of {name} are not among the terms of its slope, so the "
                "reproduction number may be wrong. Copy the term from the equation, and leave "
                "out what a flow marks with new_infection.",
            )
            return


def _lost_in_settling(
    system: System, given: Mapping[str, Node], sizes: Mapping[str, float], base: Mapping[str, float]
) -> Iterator[Mistake]:
    """Compare the reproduction numbers after and before `disease_free` settles."""
    at_risk, point = _at_risk(system), {**base, **sizes, TIME.name: 1.0}
    if not np.any(evaluated(list(at_risk.values()), point)):
        return
    at_rest = dict.fromkeys(at_risk.keys() - set(system.infected), ZERO)
    frozen = replace(system, slopes={**system.slopes, **at_rest}, flows=())
    settled, unsettled = _number_from(system, given, base), _number_from(frozen, given, base)
    falls_to_zero = settled < 1e-9 * unsettled < math.inf
    fix = "Balance births and deaths, or divide the force of infection by the population"
    if np.isnan(settled) and not np.isnan(unsettled):
        yield Mistake(
            ("disease_free",),
            "with nobody infected, the population grows, cycles, goes below 0 or changes with "
            f"the time t, so the reproduction number is missing. {fix}.",
            is_harmless=True,
        )
    elif falls_to_zero and (doubt := next(_death_or_protection(system, at_risk, point), None)):
        yield doubt
    elif falls_to_zero and _is_protected(system, point):
        yield Mistake(
            ("disease_free",),
            "even with no control, everybody leaves the susceptible states in the end, so the "
            f"reproduction number is 0. It is {unsettled:.3g} before anybody has. Add births or "
            "waning, or make that flow's rate a control. If it is death, let the infected die "
            "into the same state, and use its parameter too.",
            is_harmless=True,
        )
    elif falls_to_zero:
        yield Mistake(
            ("disease_free",),
            "with no control, it settles to a state with nobody left to infect, so the "
            f"reproduction number would be 0. {fix}; or remove infected and disease_free.",
        )


def _death_or_protection(
    system: System, at_risk: Mapping[str, Node], point: Mapping[str, float]
) -> Iterator[Mistake]:
    """Refuse a way out of those at risk that takes the number to 0 unless it is death.

    Deaths in an SI model have the very equations of vaccination in an SIR model. So the study is
    spared this question only if its own name for the state has answered it.
    """
    doubt = (
        "could be death or lifelong protection, and the reproduction number depends on which. For "
        'death, let both rates use one parameter, as in "mortality" and "mortality + excess". For '
        "protection, call that state R, V, Recovered, Immune, Vaccinated or Protected."
    )
    exits = Exits(system)
    for flow, twin in exits.doubtful_deaths(at_risk):
        if not _IMMUNE.match(str(flow.target)) and evaluated([flow.amount], point)[0]:
            fault = f"this and {twin.name} both lead to {flow.target}, so it {doubt}"
            yield Mistake(("flows", flow.name), fault)
    for flow in system.flows:
        is_called_death = flow.source in at_risk and _DEAD.search(flow.target or "")
        if is_called_death and not exits.is_death(flow) and evaluated([flow.amount], point)[0]:
            yield Mistake(
                ("flows", flow.name),
                f"this leads to {flow.target} but spares the infected, as lifelong protection "
                "would, so the reproduction number would be 0. For death, let the infected enter "
                f"{flow.target} too, at a rate with the same parameter.",
            )
    for state in doubtful_equations(system, at_risk):
        if not _IMMUNE.match(state) and evaluated([system.slopes[state]], point)[0]:
            fault = f"the uninfected and the infected both enter {state}, so it {doubt}"
            yield Mistake(("equations", state.partition("[")[0]), fault)


def _is_protected(system: System, point: Mapping[str, float]) -> bool:
    """Say whether people move to another uninfected state, and do not just die out."""
    infected = set(system.infected)
    changes = evaluated([x for name, x in system.slopes.items() if name not in infected], point)
    return bool(max(changes) > -1e-9 * min(changes))


def _in_another_unit(
    system: System,
    given: Mapping[str, Node],
    sizes: Mapping[str, float],
    starts: Mapping[str, float],
    base: Mapping[str, float],
) -> Iterator[Mistake]:
    """Find a `disease_free` in shares beside starting values in people, or the reverse."""
    size, people = sum(sizes.values()), sum(starts.values())
    # Either sum may match: a model can also hold a stock, or start with most people immune.
    names = _at_risk(system)
    at_risk = sum(sizes[name] for name in names), sum(starts[name] for name in names)
    is_alike = any(a / 2 < b < 2 * a for a, b in ((size, people), at_risk))
    if not is_alike and 0 < size < math.inf and 0 < people < math.inf:
        scaled = {name: formula * (people / size) for name, formula in given.items()}
        as_given, rescaled = _number_from(system, given, base), _number_from(system, scaled, base)
        if not np.isclose(as_given, rescaled, rtol=1e-3, atol=0, equal_nan=True):
            yield Mistake(
                ("disease_free",),
                f"it adds up to {size:g}, but the starting values to {people:g}, and the "
                "reproduction number depends on which. Give both in one unit, with everybody in "
                "disease_free.",
            )


def _number_from(system: System, given: Mapping[str, Node], inputs: Mapping[str, float]) -> float:
    """Give the reproduction number of one draw, as if `disease_free` were `given`."""
    unused_start = np.zeros((1, len(system.slopes)))
    if given is not system.disease_free:
        system = replace(system, disease_free=given)
    return float(reproduction_number(system, unused_start, inputs)[0])


def protects_at_the_start(
    system: System, starts: Mapping[str, Node], name: str, inputs: Mapping[str, float]
) -> bool:
    """Whether an input moves people for good by the starting values, unseen by `disease_free`."""
    if system.disease_free is None or name in names_in(system.disease_free.values()):
        return False
    healthy = {state: start for state, start in starts.items() if state not in system.infected}
    moved = {s.partition("[")[0] for s in healthy if name in names_in([healthy[s]])}
    is_seed = len(moved) == 1 and name in names_in(starts[s] for s in system.infected)
    if not moved or is_seed:
        return False
    nudged = 0.9 * inputs[name] if inputs[name] else 0.1
    numbers = []
    for value in (inputs[name], nudged):
        sizes = substituted(list(healthy.values()), {name: value})
        numbers.append(_number_from(system, dict(zip(healthy, sizes, strict=True)), inputs))
    return abs(numbers[0] - numbers[1]) > 1e-6 * numbers[0]


def _holds_all_new_infection(system: System, state: str) -> bool:
    """Whether a state's new infections depend on the uninfected, and the rest of its slope not."""
    new, slope = system.new_infections[state], system.slopes[state]
    uninfected = names_in([slope, new]) & (system.slopes.keys() - set(system.infected))
    others = {name: graph.symbol(f"another {name}") for name in uninfected}
    moved = substituted([new, slope], others)
    in_new, in_slope = probed([moved[0] - new, moved[1] - slope])
    return bool(in_new.all()) and np.allclose(in_new, in_slope, rtol=1e-9, atol=0)
