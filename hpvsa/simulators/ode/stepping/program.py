"""Lower formulas to a list of instructions on power series.

Whatever depends on the inputs alone becomes a coefficient, worked out once for each piece of time.
Sums are collected, and constant factors are drawn out of products, so a model costs the same
however its equations were typed. Series have numbered slots: the states, the time, then the rest.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from hpvsa.formulas import graph
from hpvsa.formulas.graph import ONE, TIME, ZERO, Node
from hpvsa.formulas.operations import OPERATIONS
from hpvsa.formulas.overflow import with_inner_exponents_capped
from hpvsa.formulas.sides import guards, with_safe_sides

# A shared sum with more terms than this gets a slot, and is not copied into the sums that use it.
_MOST_COPIED = 3
_HIGHEST_MULTIPLIED_POWER = 4
# While e^x is negligible beside 1, or 1 beside it, no series can see the day coming when it is not.
_NEGLIGIBLE_EXPONENT = 20.0


class Opcode(IntEnum):
    """The instructions, each of which has its recurrence in `recurrences.py`."""

    SUM = 0  # A constant, its first term, and how many it has.
    PRODUCT = 1
    QUOTIENT = 2
    CHOICE = 3  # The second slot while the first is negative, and otherwise the third.
    EXP = 4
    LOG = 5
    SQRT = 6
    POWER = 7  # A slot, and a coefficient.
    SINE = 8  # The cosine goes in the slot after the sine's.
    TANH = 9  # A slot, and that of the function's derivative there.
    NORMAL_CDF = 10  # Likewise.
    FLOOR = 11
    NEGATIVE = 12  # 1 while a slot is below 0, and otherwise 0.


JUMPS = (Opcode.FLOOR, Opcode.NEGATIVE)


@dataclass
class Sum:
    """A linear form: factor · (offset + Σ coefficient · series), with the coefficients by slot."""

    terms: dict[int, Node]
    offset: Node = ZERO
    factor: Node = ONE

    @property
    def is_one_series(self) -> bool:
        """Whether it is a multiple of one slot, with no offset."""
        return self.offset is ZERO and len(self.terms) == 1

    def times(self, factor: Node | float) -> "Sum":
        """Multiply by a formula that is constant within a step."""
        return Sum(self.terms, self.offset, _product(self.factor, graph.as_node(factor)))

    def multiplied_out(self) -> "Sum":
        """Give a copy whose factor is 1."""
        terms = {slot: _product(self.factor, value) for slot, value in self.terms.items()}
        return Sum(terms, self.factor * self.offset)

    def add(self, other: "Sum", sign: int = 1) -> "Sum":
        """Add another sum in place, so that a long sum takes linear time. The factor must be 1."""
        factor = other.factor if sign == 1 else other.factor * sign
        for slot, value in other.terms.items():
            term = _product(factor, value)
            self.terms[slot] = self.terms[slot] + term if slot in self.terms else term
        if other.offset is not ZERO:
            self.offset += factor * other.offset
        return self


class SeriesProgram:
    """The instructions that give some formulas' series from those of the states.

    `product`, `quotient` and the methods after them are what the rules of `OPERATIONS` build with.
    """

    def __init__(self, states: Sequence[str], roots: Sequence[Node]) -> None:
        self.states = len(states)
        self.slots = self.states + 1
        self.coefficients: dict[Node, int] = {}
        self.terms: list[tuple[int, int]] = []
        """A coefficient and a slot."""
        self.instructions: dict[int, tuple[int, ...]] = {}
        """By the slot of the result: an operation, that slot and three operands."""
        self.sources: dict[int, tuple[int, ...]] = {}
        """The slots that each slot is made from."""
        self.switches: list[Sum] = []
        """No step may go past a change of sign in these."""
        self.thresholds: list[Sum] = []
        """Switches at which a value jumps, and not only its slope."""
        self.conditions: list[int] = []
        """The slots by which `if`s choose. A solve fails if one has no value."""
        self.divisors: list[int] = []
        """No step may take these slots most of the way to 0, where a pole lies."""
        self.bases: list[int] = []
        """Slots that are raised to a power. No step may go past a turn in these."""
        self.differences: list[Sum] = []
        """Differences of states, such as N − S, that are factors. These are followed as closely as
        states are, since a small one may seed an epidemic."""
        self._subtracting: set[Node] = set()
        self._made: dict[tuple[object, ...], int] = {}
        leaves = [*map(graph.symbol, states), TIME]
        self._sums = {node: Sum({slot: ONE}) for slot, node in enumerate(leaves)}
        typed, moving = roots, [*states, TIME.name]
        roots = with_inner_exponents_capped(_with_logistics(typed, moving), moving)
        roots = with_safe_sides(roots, graph.depending_on(roots, moving))
        self._safe, self._guarded = dict(zip(typed, roots, strict=True)), guards(roots)
        nodes = graph.ordered(roots)
        self._uses = Counter([*roots, *(a for node in nodes for a in node.arguments)])
        changing = graph.depending_on(roots, moving)
        for node in nodes:
            if node.arguments and node in changing:
                lowered = self._lowered(node)
                if self._uses[node] > 1 and len(lowered.terms) > _MOST_COPIED:
                    factor, slot = self._factored(lowered)
                    lowered = Sum({slot: ONE}, factor=factor)
                self._sums[node] = lowered

    def slots_with_states(self) -> set[int]:
        """Find the states, and every slot that depends on one."""
        found = set(range(self.states))
        for slot, sources in self.sources.items():
            if not found.isdisjoint(sources):
                found.add(slot)
        return found

    def is_linear(self) -> bool:
        """Say whether states are only ever added up, and scaled by what has no state in it."""
        of_states = self.slots_with_states()
        for operation, slot, *_ in self.instructions.values():
            has_states = [source in of_states for source in self.sources[slot]]
            if any(has_states):
                is_scaled = operation == Opcode.PRODUCT and not all(has_states)
                is_divided = operation == Opcode.QUOTIENT and not has_states[1]
                if not (operation == Opcode.SUM or is_scaled or is_divided):
                    return False
        return True

    def sum_of(self, root: Node) -> Sum:
        """Give the linear form to which one of the formulas was lowered."""
        return self._sum_of(self._safe[root])

    def _sum_of(self, node: Node) -> Sum:
        return self._sums.get(node) or Sum({}, node)

    def coefficient(self, node: Node) -> int:
        """Give a coefficient's number, adding it if it is new."""
        return self.coefficients.setdefault(node, len(self.coefficients))

    def listed(self, total: Sum) -> tuple[int, int, int]:
        """Add a sum's terms to `terms`. Give its constant's number, their start and their count."""
        total, first = total.multiplied_out(), len(self.terms)
        # Later slots are ready later, so with them last the rest of the sum need not wait.
        self.terms += [(self.coefficient(c), slot) for slot, c in sorted(total.terms.items())]
        return self.coefficient(total.offset), first, len(total.terms)

    def terms_of(self, first: int, count: int) -> list[tuple[int, int]]:
        """Give the terms of a sum that has been listed."""
        return self.terms[first : first + count]

    def slot_of(self, total: Sum) -> int:
        """Give a slot that holds a sum, adding its instruction if it is new."""
        total = total.multiplied_out()
        if total.offset is ZERO and list(total.terms.values()) == [ONE]:
            return next(iter(total.terms))
        key = (total.offset, frozenset(total.terms.items()))
        if key not in self._made:
            self._made[key] = self._append(Opcode.SUM, self.listed(total), tuple(total.terms))
        return self._made[key]

    def _append(self, operation: Opcode, operands: Sequence[int], sources: Sequence[int]) -> int:
        slot = self.slots
        self.slots += 2 if operation == Opcode.SINE else 1
        self.instructions[slot] = (operation, slot, *operands, 0, 0)[:5]
        self.sources |= dict.fromkeys(range(slot, self.slots), tuple(sources))
        return slot

    def _applied(self, operation: Opcode, *operands: int) -> int:
        """Give the slot of an instruction's result, adding the instruction if it is new."""
        key = (operation, *operands)
        if key not in self._made:
            sources = operands[:1] if operation == Opcode.POWER else operands
            self._made[key] = self._append(operation, operands, sources)
        return self._made[key]

    def _factored(self, total: Sum) -> tuple[Node, int]:
        """Write a sum as a constant factor and one slot."""
        if total.is_one_series:
            ((slot, value),) = total.terms.items()
            return total.factor * value, slot
        return total.factor, self.slot_of(Sum(total.terms, total.offset))

    def _lowered(self, node: Node) -> Sum:
        """Add the instructions that give a node's series, by its rule in `OPERATIONS`."""
        arguments = [self._sum_of(argument) for argument in node.arguments]
        if node.operation in ("mul", "div") and node not in self._guarded:
            self._list_differences(node.arguments)
        if node.operation in ("add", "sub"):
            if node.operation == "sub" or not self._subtracting.isdisjoint(node.arguments):
                self._subtracting.add(node)
            # Only a sum that nothing else refers to may grow in place.
            first = node.arguments[0]
            if not (self._uses[first] == 1 and first.operation in ("add", "sub")):
                arguments[0] = arguments[0].multiplied_out()
        return OPERATIONS[node.operation].series(self, *arguments)

    def _list_differences(self, factors: Sequence[Node]) -> None:
        """Add to `differences` each factor that subtracts states.

        A rate times the gap between two states only evens them out, and is not listed.
        """
        totals = [self._sum_of(factor) for factor in factors]
        is_nonlinear = all(total.terms for total in totals)
        for factor, total in zip(factors, totals, strict=True):
            has_states = any(slot < self.states for slot in total.terms)
            is_difference = factor in self._subtracting and not total.is_one_series
            only_evens_out = not is_nonlinear and total.offset is ZERO
            if has_states and is_difference and not only_evens_out:
                self.differences.append(total)

    def fixed(self, value: Node | float) -> Sum:
        """Make the series of a value that is constant within a step."""
        return Sum({}, graph.as_node(value))

    def product(self, a: Sum, b: Sum) -> Sum:
        """Multiply two series, drawing out their constant factors."""
        for fixed, other in ((a, b), (b, a)):
            if not fixed.terms:
                return other.times(fixed.factor * fixed.offset)
        for total, single in ((a, b), (b, a)):
            if single.is_one_series and self._gains_by_expanding(total, *single.terms):
                factor, x = self._factored(single)
                expanded = Sum({self._multiplied(x, y): c for y, c in total.terms.items()})
                if total.offset is not ZERO:
                    expanded.add(Sum({x: total.offset}))
                return expanded.times(total.factor * factor)
        (first, x), (second, y) = self._factored(a), self._factored(b)
        return _series(self._multiplied(x, y)).times(first * second)

    def _multiplied(self, x: int, y: int) -> int:
        return self._applied(Opcode.PRODUCT, *sorted((x, y)))

    def _gains_by_expanding(self, total: Sum, x: int) -> bool:
        """Say whether x·total needs no more new products term by term, which others may share.

        A difference is left whole: x·(K − x) is exactly 0 at K, and K·x − x² need not be.
        """
        if total.is_one_series or len(total.terms) > _MOST_COPIED:
            return False
        new = sum((Opcode.PRODUCT, *sorted((x, y))) not in self._made for y in total.terms)
        return new <= 1 and not any(
            node.operation in ("sub", "neg") or node.value < 0
            for node in graph.ordered([total.offset, *total.terms.values()])
        )

    def quotient(self, a: Sum, b: Sum) -> Sum:
        """Divide two series, and list the divisor so that steps keep clear of its zeros."""
        if not b.terms:
            return a.times(1 / (b.factor * b.offset))
        (first, x), (second, y) = self._factored(a), self._factored(b)
        self.divisors.append(y)
        return _series(self._applied(Opcode.QUOTIENT, x, y)).times(first / second)

    def power(self, base: Sum, power: Sum) -> Sum:
        """Raise a series to a power: by products if that is small and whole."""
        if power.terms and base.terms:
            return self.exponential(self.product(power, self.logarithm(base)))
        if power.terms:
            # A finite stand-in for log 0 keeps 0^0 at 1.
            logarithm = graph.apply("max", graph.apply("log", base.factor * base.offset), -1e12)
            return self.exponential(self.product(power, self.fixed(logarithm)))
        exponent = power.factor * power.offset
        if exponent.value.is_integer() and abs(exponent.value) <= _HIGHEST_MULTIPLIED_POWER:
            result = self.fixed(1)
            for _ in range(int(abs(exponent.value))):
                result = self.product(result, base)
            return result if exponent.value > 0 else self.quotient(self.fixed(1), result)
        operation = Opcode.SQRT if exponent.value == 0.5 else Opcode.POWER
        operands = [self.slot_of(base)]
        if operation == Opcode.POWER:
            operands.append(self.coefficient(exponent))
        self.bases.append(operands[0])
        return _series(self._applied(operation, *operands))

    def exponential(self, a: Sum) -> Sum:
        """Give exp(a), and end steps where it begins or ceases to be negligible."""
        for bound in (-_NEGLIGIBLE_EXPONENT, _NEGLIGIBLE_EXPONENT):
            self.switches.append(a.multiplied_out().add(self.fixed(bound)))
        return _series(self._applied(Opcode.EXP, self.slot_of(a)))

    def logarithm(self, a: Sum) -> Sum:
        """Give log(a)."""
        return _series(self._applied(Opcode.LOG, self.slot_of(a)))

    def sine_and_cosine(self, a: Sum) -> tuple[Sum, Sum]:
        """Give sin(a) and cos(a), each of whose recurrences needs the other."""
        slot = self._applied(Opcode.SINE, self.slot_of(a))
        return _series(slot), _series(slot + 1)

    def _decay(self, a: Sum) -> tuple[Sum, Sum]:
        """Give exp(−|a|), which cannot overflow, and 1 more than that."""
        decay = self.exponential(self.choice(a, self.fixed(0), a, a.times(-1)))
        return decay, self.fixed(1).add(decay)

    def logistic(self, a: Sum) -> Sum:
        """Give 1 / (1 + exp(−a))."""
        decay, divisor = self._decay(a)
        return self.quotient(self.choice(a, self.fixed(0), decay, self.fixed(1)), divisor)

    def hyperbolic_tangent(self, a: Sum) -> Sum:
        """Give tanh(a). Its value is not made from exponentials, which would lose a small one."""
        decay, divisor = self._decay(a.times(2))
        slope = self.quotient(decay.times(4), self.product(divisor, divisor))
        return _series(self._applied(Opcode.TANH, self.slot_of(a), self.slot_of(slope)))

    def normal_cdf(self, a: Sum) -> Sum:
        """Give the standard normal distribution function of a."""
        density = self.exponential(self.product(a, a).times(-0.5)).times(1 / math.sqrt(math.tau))
        return _series(self._applied(Opcode.NORMAL_CDF, self.slot_of(a), self.slot_of(density)))

    def floor(self, a: Sum) -> Sum:
        """Give the whole number at or below a, and end steps where that changes."""
        whole = _series(self._applied(Opcode.FLOOR, self.slot_of(a)))
        for above in (0, 1):
            self.thresholds.append(a.multiplied_out().add(whole, -1).add(self.fixed(above), -1))
        return whole

    def less(self, a: Sum, b: Sum) -> Sum:
        """Give 1 while a < b and else 0, and end steps where that changes."""
        difference = a.multiplied_out().add(b, -1)
        self.thresholds.append(difference)
        return _series(self._applied(Opcode.NEGATIVE, self.slot_of(difference)))

    def either(self, condition: Sum, then: Sum, otherwise: Sum) -> Sum:
        """Choose by a condition that is 1 or 0. Its own comparisons end the steps."""
        slots = list(map(self.slot_of, (condition.times(-1), then, otherwise)))
        self.conditions.append(slots[0])
        return _series(self._applied(Opcode.CHOICE, *slots))

    def choice(self, a: Sum, b: Sum, if_less: Sum, otherwise: Sum) -> Sum:
        """Give `if_less` while a < b and else `otherwise`, and end steps where that changes."""
        difference = a.multiplied_out().add(b, -1)
        self.switches.append(difference)
        slots = map(self.slot_of, (difference, if_less, otherwise))
        return _series(self._applied(Opcode.CHOICE, *slots))


def _product(a: Node, b: Node) -> Node:
    """Multiply two coefficients. Most often one is 1, which this is quick to see."""
    return b if a is ONE else a if b is ONE else a * b


def _with_logistics(roots: Sequence[Node], moving: Sequence[str]) -> Sequence[Node]:
    """Write a / (1 + exp(x)) as a logistic, whose steps need not follow a huge exponential."""
    changing = graph.depending_on(roots, moving)

    def rule(node: Node, arguments: list[Node]) -> Node | None:
        if node.operation == "div" and arguments[1].operation == "add":
            terms = arguments[1].arguments
            for one, other in (terms, terms[::-1]):
                if one is ONE and other.operation == "exp" and node.arguments[1] in changing:
                    return arguments[0] * graph.apply("logistic", -other.arguments[0])
        return None

    return graph.rewritten(roots, rule)


def _series(slot: int) -> Sum:
    return Sum({slot: ONE})
