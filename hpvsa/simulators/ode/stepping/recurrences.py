"""The recurrences of Taylor arithmetic: each coefficient of a result, from those before it.

See Griewank and Walther, Evaluating Derivatives, chapter 13.
"""

import math
from collections.abc import Callable, Sequence

from hpvsa.formulas.operations import OPERATIONS
from hpvsa.simulators.ode.native.code import Lanes
from hpvsa.simulators.ode.stepping.layout import TableRow
from hpvsa.simulators.ode.stepping.plans import Index, KernelPlan
from hpvsa.simulators.ode.stepping.program import Opcode

_UNDERFLOW_ROUNDING = 1e-252
"""A state that underflows is all error, as the last digits of one of this size are."""


def value_of_sum(plan: KernelPlan, listed: Sequence[Index], k: Index = 0) -> Lanes:
    """Evaluate a sum, given as its constant, first term and count, at position k."""
    constant, first, count = listed
    total = plan.linear_part(first, count, k)
    return total if plan.known(constant) == 0 else total + plan.coefficient(constant)


def size_of_sum(plan: KernelPlan, listed: Sequence[Index], k: Index = 0) -> Lanes:
    """Give a sum's value if nothing cancelled, which sets the size of its rounding errors."""
    terms = plan.terms(*listed[1:])
    total = plan.summed(abs(plan.scaled(coefficient, plan[slot, k])) for coefficient, slot in terms)
    return total + abs(plan.coefficient(listed[0]))


def load_states(plan: KernelPlan) -> None:
    """Put the table's states and time at position 0."""
    for i in plan.states():
        plan[i, 0] = plan.table[plan.offsets.states + i]
    plan[plan.offsets.state_count, 0] = plan.table[TableRow.TIME]


def begin_series(plan: KernelPlan, *, forgiving: bool = False) -> None:
    """Load the states and the time, then work out every other slot and the states' slopes."""
    load_states(plan)
    plan[plan.offsets.state_count, 1] = 1.0
    evaluate_slots(plan, forgiving=forgiving)
    for i, *total in plan.slopes():
        plan[i, 1] = value_of_sum(plan, total)


def evaluate_slots(plan: KernelPlan, k: Index = 0, *, forgiving: bool = False) -> None:
    """Work out each slot's value at position k, from those of the states and the time.

    A choice keeps to the branch that it took at position 0, and a jump to its value there. If
    `forgiving`, the root of a negative number is that of 0.
    """
    for operation, slot, a, b, c in plan.instructions(k):
        match operation:
            case Opcode.SUM:
                value = value_of_sum(plan, (a, b, c), k)
            case Opcode.PRODUCT:
                value = plan[a, k] * plan[b, k]
            case Opcode.QUOTIENT:
                value = plan[a, k] / plan[b, k]
            case Opcode.CHOICE:
                value = (plan[a, 0] < 0).choose(plan[b, k], plan[c, k])
            case Opcode.EXP:
                value = plan[a, k].libm("exp")
            case Opcode.LOG:
                value = plan[a, k].libm("log")
            case Opcode.SINE:
                value, plan[slot + 1, k] = plan[a, k].libm("sin"), plan[a, k].libm("cos")
            case Opcode.FLOOR:
                whole = plan[a, 0].libm("floor")
                value = whole - whole.equals(plan[a, 0]).choose(_leaning(plan, slot), 0.0)
            case Opcode.NEGATIVE:
                unless_below = plan[a, 0].equals(0.0).choose(_leaning(plan, slot), math.nan)
                value = (plan[a, 0] < 0).choose(1.0, (plan[a, 0] > 0).choose(0.0, unless_below))
            case Opcode.TANH | Opcode.NORMAL_CDF:
                value = OPERATIONS[Opcode(operation).name.lower()].compiled(plan[a, k])
            case _:
                base = plan[a, k]
                is_root = operation == Opcode.SQRT
                value = base.sqrt() if is_root else base ** plan.coefficient(b)
                if forgiving:
                    value = (value.is_nan() & (base < 0)).choose(0.0, value)
        plan[slot, k] = value


def _leaning(plan: KernelPlan, slot: Index) -> Lanes:
    return plan.table[plan.offsets.leanings + slot]


def estimate_rounding(plan: KernelPlan, k: Index, target: int) -> None:
    """Put at position `target` the size of the rounding errors in each slot's value at k.

    Its error is a few units in the last place of that size, which is far greater than the value
    itself wherever something has cancelled on the way.
    """
    for slot in plan.range(0, plan.offsets.state_count + 1):
        plan[slot, target] = abs(plan[slot, k]) + _UNDERFLOW_ROUNDING
    for chosen, slot, a, b, c in plan.items("instructions"):
        for operation in plan.cases(chosen, len(Opcode)):
            value = abs(plan[slot, k])
            match operation:
                case Opcode.SUM:
                    size = size_of_sum(plan, (a, b, c), target)
                case Opcode.PRODUCT:
                    size = plan[a, target] * abs(plan[b, k]) + plan[b, target] * abs(plan[a, k])
                case Opcode.QUOTIENT:
                    size = (plan[a, target] + value * plan[b, target]) / abs(plan[b, k])
                case Opcode.CHOICE:
                    size = (plan[a, 0] < 0).choose(plan[b, target], plan[c, target])
                case Opcode.EXP:
                    size = value * plan[a, target]
                case Opcode.LOG:
                    size = plan[a, target] / abs(plan[a, k])
                case Opcode.SINE:
                    size = plan[a, target]
                    plan[slot + 1, target] = size + 1
                case Opcode.FLOOR | Opcode.NEGATIVE:
                    size = value
                case Opcode.TANH | Opcode.NORMAL_CDF:
                    size = plan[b, k] * plan[a, target]
                case _:
                    exponent = 0.5 if operation == Opcode.SQRT else abs(plan.coefficient(b))
                    size = exponent * value * plan[a, target] / abs(plan[a, k])
            plan[slot, target] = size.is_finite().choose(size.at_least(value), 0.0)


def expand_slots(plan: KernelPlan, k: Index, break_ties: bool = False) -> None:
    """Work out each slot's coefficient of order k > 0, from those of the states and the time."""
    for operation, slot, a, b, c in plan.instructions(k):
        if break_ties and operation == Opcode.CHOICE:
            _break_tie(plan, a, k)
        plan[slot, k] = _coefficient(plan, operation, slot, a, b, c, k)


def _break_tie(plan: KernelPlan, switch: Index, k: Index) -> None:
    """Give a switch that is at 0 the sign with which it leaves. A state's 0 must stay exact.

    Even a moment on the wrong side of min(E, R) would seed an epidemic where nobody is infected.
    """
    value, leaving = plan[switch, 0], plan[switch, k]
    is_state = plan.code.lanes(0.0) + plan.real(switch) <= plan.real(plan.offsets.state_count)
    hair = (leaving < 0).choose(-1e-300, (leaving > 0).choose(1e-300, 0.0))
    plan[switch, 0] = (value.equals(0.0) & ~is_state).choose(hair, value)


def _coefficient(
    plan: KernelPlan, operation: int, slot: Index, a: Index, b: Index, c: Index, k: Index
) -> Lanes:
    """Give the coefficient of order k of one instruction's result."""

    def convolution(
        x: Index, y: Index, start: int, stop: Index, weight: Callable | None = None
    ) -> Lanes:
        """Σ weight(j)·x[j]·y[k − j]."""
        return plan.summed(
            (plan[x, j] * weight(j) if weight else plan[x, j]) * plan[y, k - j]
            for j in plan.inside_out(start, stop)
        )

    def chain_rule(x: Index, y: Index, stop: Index) -> Lanes:
        """Give the coefficient of ∫ y dx."""
        return convolution(x, y, 1, stop, plan.real) * (1 / plan.real(k))

    match operation:
        case Opcode.SUM:
            return plan.linear_part(b, c, k)
        case Opcode.PRODUCT:
            return convolution(a, b, 0, k + 1)
        case Opcode.QUOTIENT:
            return (plan[a, k] - convolution(b, slot, 1, k + 1)) * (1 / plan[b, 0])
        case Opcode.CHOICE:
            return (plan[a, 0] < 0).choose(plan[b, k], plan[c, k])
        case Opcode.EXP:
            return chain_rule(a, slot, k + 1)
        case Opcode.LOG:
            return (plan[a, k] - chain_rule(slot, a, k)) * (1 / plan[a, 0])
        case Opcode.SINE:
            sine = chain_rule(a, slot + 1, k + 1)
            plan[slot + 1, k] = -chain_rule(a, slot, k + 1)
            return sine
        case Opcode.FLOOR | Opcode.NEGATIVE:
            return plan.code.lanes(0.0)
        case Opcode.TANH | Opcode.NORMAL_CDF:
            return chain_rule(a, b, k + 1)
    exponent = 0.5 if operation == Opcode.SQRT else plan.coefficient(b)
    share = (exponent + 1) * (1 / plan.real(k))
    # A power of 0 has no series. It is taken to stay at 0, and the check of the step sees if not.
    inverse = plan[a, 0].equals(0.0).choose(0.0, 1 / plan[a, 0])
    return convolution(a, slot, 1, k + 1, lambda j: share * plan.real(j) - 1) * inverse
