"""Derive the adjoint equations, and all other formulas of the optimiser, from the system's.

With costates λ and a weight w for each outcome, the Hamiltonian is H = λ·slopes + w·integrands.
∂H/∂state drives the costates backwards in time, and ∂H/∂control is the objective's gradient.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from hpvsa.formulas import graph
from hpvsa.formulas.derivatives import gradient, jacobian
from hpvsa.formulas.graph import ONE, TIME, ZERO, Node
from hpvsa.simulators.ode.native.evaluation import Evaluator
from hpvsa.simulators.ode.stepping.program import Opcode, SeriesProgram
from hpvsa.simulators.simulator import Outcome

POWERS = 10
_SMOOTH = {"add", "sub", "neg", "mul", "div", "sqrt", "log"}
"""Operations that make no narrow feature of a state, as in mass action."""


class Differentiated(NamedTuple):
    """A part of each outcome, and the derivatives of their weighted sum."""

    values: list[Node]
    by_state: list[Node]
    by_control: list[Node]


class Adjoint:
    """The formulas from which the kernel of one problem is written.

    They follow from some slopes, free controls, and minimised and limited outcomes. `varying` names
    the other inputs that change over time.
    """

    def __init__(
        self,
        equations: tuple[tuple[str, Node], ...],
        controls: tuple[str, ...],
        varying: tuple[str, ...],
        minimised: tuple[tuple[str, Outcome], ...],
        limited: tuple[tuple[str, Outcome], ...],
    ) -> None:
        by_name = dict(minimised + limited)
        self.controls, self.outcomes, outcomes = controls, tuple(by_name), list(by_name.values())
        states, slopes = list(dict(equations)), list(dict(equations).values())
        rates = [outcome.over_time for outcome in outcomes]
        heights = {i: o.peak for i, o in enumerate(outcomes) if o.peak is not None}
        self.features = _features([*slopes, *rates, *heights.values()], states)
        """The formulas that may change sharply while the states do not, and their parts."""

        # Users' names have no spaces, so these cannot clash with them.
        self.costates = costates = [f"costate {i}" for i in range(len(states))]
        self.weights = weights = [f"weight {i}" for i in range(len(outcomes))]
        distinct = sorted({outcome.discount for outcome in outcomes} - {0.0})
        self.discounts = {f"rate {i}": rate for i, rate in enumerate(distinct)}
        """The rates, as inputs, so that a new rate needs no new code."""
        factors = {rate: graph.symbol(f"discount {i}") for i, rate in enumerate(distinct)}
        self.states = states + [factor.name for factor in factors.values()]
        """The system's, and then each discount factor: as a state it costs far less than exp."""

        tidy = _collected(states, slopes + rates)
        slopes, tidy_rates = tidy[: len(states)], tidy[len(states) :]
        self.slopes = slopes + [-graph.symbol(x) * factors[r] for x, r in self.discounts.items()]
        discounts = [factors.get(outcome.discount, ONE) for outcome in outcomes]
        integrands = [factor * rate for factor, rate in zip(discounts, tidy_rates, strict=True)]
        first = [outcome.at_start for outcome in outcomes]
        last = [factor * o.at_end for factor, o in zip(discounts, outcomes, strict=True)]

        def term(values: list[Node], root: Node) -> Differentiated:
            derivatives = gradient(root, [*states, *controls])
            return Differentiated(values, derivatives[: len(states)], derivatives[len(states) :])

        moving = _weighted(costates, slopes)
        self.over_time = term(integrands, moving + _weighted(weights, integrands))
        """The integrands; its derivatives are those of H."""
        self.at_start = term(first, _weighted(weights, first))
        self.at_end = term(last, _weighted(weights, last))
        self.peaks = {i: term([height], height) for i, height in heights.items()}
        """By the outcome's position: the one formula whose peak it is."""

        terms = (self.over_time, self.at_start, self.at_end, *self.peaks.values())
        roots = self.slopes + [node for part in terms for node in chain(*part)]
        changing = [*self.states, *controls, *varying, *costates, "t"]
        self.varying = sorted(graph.names_in(roots).intersection(varying))
        self.constants = graph.fixed_parts(roots, changing + weights)
        """The parts of all those that depend on fixed inputs alone."""
        by_stage = [*self.states, *costates, *weights, "t"]
        self.coefficients = graph.fixed_parts([*slopes, *chain(*self.over_time)], by_stage)
        """Those parts of the slopes and of `over_time` that are constant within a step."""

        paid = len(minimised)
        running = _weighted(weights[:paid], rates[:paid])
        seconds = [gradient(gradient(running, [name])[0], [name])[0] for name in controls]
        curvatures = [x if graph.names_in([x]).isdisjoint(changing) else ZERO for x in seconds]
        self.curvatures_at = Evaluator(curvatures)
        """∂²(w·integrands)/∂control² before discounting, where fixed inputs settle it; else 0."""
        self.constants_at = Evaluator(self.constants)
        self.gradient_at = Evaluator(self.over_time.by_control)

        others = [x for root in (moving, *integrands[paid:]) for x in gradient(root, controls)]
        steered = graph.depending_on(roots, [*states, *controls])
        choices = [node for node in graph.ordered(roots) if node.operation in ("if_less", "less")]
        kinks = [node for node in choices if not steered.isdisjoint(node.arguments[:2])]
        self.is_affine = not (heights or kinks) and graph.names_in(others).isdisjoint(controls)
        """Whether only the objective's integrands curve in the controls, with no kink or peak."""
        self.rate = _quickest_rate(slopes, states) + 3 * max(map(abs, distinct), default=0.0)
        """An estimate of the quickest growth or decay of any state or costate."""


# Cached by formulas rather than by system, so that one which was unpickled finds its kernel again.
adjoint_of = lru_cache(maxsize=64)(Adjoint)


def _weighted(weights: Sequence[str], values: Sequence[Node]) -> Node:
    return graph.total(graph.symbol(w) * value for w, value in zip(weights, values, strict=True))


def _features(roots: Sequence[Node], states: Sequence[str]) -> list[Node]:
    """Find the curved formulas of t alone, and those that pass a state through a sharp function.

    The second kind is a bell in an age or a temperature, say, that the model holds as a state.
    """
    moved_by = {leaf: {leaf} for leaf in (*map(graph.symbol, states), TIME)}
    sharp: set[Node] = set()
    curved: list[Node] = []
    for node in graph.ordered(roots):
        if not (moving := [a for a in node.arguments if a in moved_by]):
            continue
        moved_by[node] = set().union(*(moved_by[a] for a in moving))
        is_scaled = node.operation == "div" and node.arguments[1] not in moved_by
        is_linear = is_scaled or node.operation in ("add", "sub", "neg", "mul")
        if len(moving) > 1 or not is_linear:
            curved.append(node)
        is_square = node.operation == "pow" and node.arguments[1] is graph.constant(2)
        is_sharp = not (node.operation in _SMOOTH or is_square)
        stays_sharp = len(moved_by[node]) == 1 and not sharp.isdisjoint(moving)
        if is_sharp or stays_sharp or moved_by[node] == {TIME}:
            sharp.add(node)
    parts = set(graph.ordered(sharp))
    return [node for node in curved if node in parts]


def _quickest_rate(slopes: Sequence[Node], states: Sequence[str]) -> Node:
    """Estimate the Jacobian's spectral radius, by the power method and by its diagonal.

    An estimate that is too low costs only time, since steps that prove too long are cut.
    """
    entries = jacobian(slopes, states)
    vectors = [[graph.constant(math.sin(1 + i * i)) for i in range(len(states))]]
    for _ in range(POWERS):
        product = [ZERO] * len(states)
        for (i, j), entry in entries.items():
            product[i] += entry * vectors[-1][j]
        vectors.append(product)
    earlier, last = (graph.total(x * x for x in vectors[power]) for power in (POWERS - 2, POWERS))
    rate = graph.apply("sqrt", graph.apply("sqrt", last / (earlier + 1e-300)))
    for i in range(len(states)):
        rate = graph.apply("max", rate, graph.absolute(entries.get((i, i), ZERO)))
    return rate


def _collected(states: Sequence[str], roots: Sequence[Node]) -> list[Node]:
    """Collect like terms, as the error-controlled solver does.

    A model typed as flows then costs a sweep no more than the same model typed as equations.
    """
    if any(node.operation in ("if", "less") for node in graph.ordered(roots)):
        return list(roots)  # Instructions would lose which side of an `if` is needed.
    program = SeriesProgram(states, roots)
    sums = [program.listed(program.sum_of(root)) for root in roots]
    coefficients = list(program.coefficients)
    slots = dict(enumerate([*map(graph.symbol, states), TIME]))

    def summed(offset: int, first: int, count: int) -> Node:
        terms = program.terms_of(first, count)
        return sum((coefficients[c] * slots[slot] for c, slot in terms), coefficients[offset])

    for operation, slot, a, b, c in program.instructions.values():
        match operation:
            case Opcode.SUM:
                slots[slot] = summed(a, b, c)
            case Opcode.PRODUCT:
                slots[slot] = slots[a] * slots[b]
            case Opcode.QUOTIENT:
                slots[slot] = slots[a] / slots[b]
            case Opcode.CHOICE:
                slots[slot] = graph.apply("if_less", slots[a], 0, slots[b], slots[c])
            case Opcode.POWER:
                slots[slot] = slots[a] ** coefficients[b]
            case Opcode.SINE:
                slots[slot], slots[slot + 1] = slots[a].apply("sin"), slots[a].apply("cos")
            case _:
                slots[slot] = graph.apply(Opcode(operation).name.lower(), slots[a])
    return [summed(*listed) for listed in sums]
