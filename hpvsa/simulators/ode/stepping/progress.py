"""End a step of any method: find the first kink, jump or peak in it, and move there."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

from hpvsa.simulators.ode.native.code import Lanes, Mask
from hpvsa.simulators.ode.stepping import polynomials
from hpvsa.simulators.ode.stepping.faults import MOST_CHATTER
from hpvsa.simulators.ode.stepping.layout import TableRow
from hpvsa.simulators.ode.stepping.plans import Index, KernelPlan
from hpvsa.simulators.ode.stepping.recurrences import size_of_sum

UNDERFLOW = 1e-260
"""States are followed to a relative tolerance down to about this size. Somewhat below it they are
held at a floor, clear of the subnormal numbers on which some processors are far slower."""

LEAST_LEFT = 0.1
"""The share of a divisor that a step must leave. The pole of S / (S + 1e-6) is too weak to show in
any series until it is very near."""

_DISCOUNT_TERMS = 11
_JUMPS_IN_A_COURSE = 1e6
"""Jumps that come faster than this count as chatter."""


@dataclass(frozen=True)
class StepBudget:
    """The steps that a solve may take: some at first, and the rest in proportion to its progress.

    So one that could never reach the end gives up early.
    """

    initial: int
    earned: int


def longest_step(plan: KernelPlan) -> Lanes:
    """Give the time to the next stop, or less if the discount factors' series need it."""
    longest = plan.variable(plan.table[TableRow.STOP] - plan.table[TableRow.TIME])
    for _, rate, *_ in plan.items("discounts"):
        if plan.known(rate) != 0:
            longest.set((0.7 / abs(plan.coefficient(rate))).at_most(longest.value))
    return longest.value


def fastest_exit(plan: KernelPlan) -> Lanes:
    """Give the fastest fixed rate of exit, which may be that of a state that is still empty."""
    fastest = plan.variable(0.0)
    for (rate,) in plan.items("exit_rates"):
        fastest.set(abs(plan.coefficient(rate)).at_least(fastest.value))
    return fastest.value


def until_event(
    plan: KernelPlan,
    degree: int,
    reach: Lanes,
    unit: Lanes | float = 1.0,
    doubt: Lanes | float = 0.0,
) -> Lanes:
    """Say how far the polynomials hold: until a switch changes sign, or an extremum comes.

    Each 1 of `reach` is `unit` of time. A polynomial may be wrong by `doubt` times its last
    coefficient, and so little is no event.
    """
    allowed, next_jump = plan.variable(reach), plan.variable(math.inf)
    for slot, is_threshold, *total in plan.items("switches"):
        # Going past 0 by more than rounding lets the next step see that the sign has changed.
        slack = 1e-13 * size_of_sum(plan, total) + UNDERFLOW + doubt * abs(plan[slot, degree])
        switch = plan.polynomial(slot, degree)
        crossing = polynomials.before_change_of_sign(switch, allowed.value, slack)
        # A step too short to move the clock would never get past a switch in time.
        tick = 4e-16 * abs(plan.table[TableRow.TIME]) / unit
        crossing = crossing.at_least(tick)
        for _ in plan.range(0, is_threshold):
            next_jump.set((crossing < allowed.value).choose(crossing, next_jump.value))
        allowed.set(crossing.at_most(allowed.value))
    for (slot,) in plan.items("extrema"):
        slopes = polynomials.derivative(plan.polynomial(slot, degree))
        tolerated = 0.1 * plan.table[TableRow.TOLERANCE] * abs(plan[slot, 0])
        slack = tolerated / allowed.value + UNDERFLOW
        slack += doubt * (2 * degree**2) * abs(plan[slot, degree])  # Markov's bound on a slope.
        allowed.set(polynomials.before_change_of_sign(slopes, allowed.value, slack))
    for _ in plan.range(0, plan.offsets.has_jumps):
        _count_chatter(plan, next_jump.value <= allowed.value, allowed.value * unit)
    for (slot,) in plan.items("halts"):
        table, holds = plan.table, plan[slot, 0] > 0
        table[TableRow.HALTED] = holds.choose(1.0, table[TableRow.HALTED])
        table[TableRow.STOP] = holds.choose(table[TableRow.TIME], table[TableRow.STOP])
        allowed.set(holds.choose(0.0, allowed.value))
    return allowed.value


def _count_chatter(plan: KernelPlan, ends_at_a_jump: Mask, step: Lanes) -> None:
    """Give up a solve in which jumps follow one another with next to no time between them."""
    table = plan.table
    allowance = _JUMPS_IN_A_COURSE * step / table[TableRow.SPAN]
    chatter = table[TableRow.CHATTER] + ends_at_a_jump.choose(1.0, 0.0) - allowance
    table[TableRow.CHATTER] = chatter.at_least(0.0)
    is_hopeless = chatter > MOST_CHATTER
    table[TableRow.STEP_BUDGET] = is_hopeless.choose(-math.inf, table[TableRow.STEP_BUDGET])


def move(
    plan: KernelPlan,
    degree: int,
    reach: Lanes,
    unit: Lanes | float,
    state_at: Callable[[Index], Lanes],
    sound: Mask,
    budget: StepBudget,
) -> None:
    """Advance the table by `reach`, of which each 1 is `unit` of time. This spoils the series."""
    table, total = plan.table, set_states(plan, state_at)
    _check_cancellation(plan)
    for row, slot in plan.items("peaks"):
        end = polynomials.value_at(plan.polynomial(slot, degree), reach)
        table[row] = plan[slot, 0].at_least(end).at_least(table[row])
    _integrate(plan, degree, reach, unit)
    step = reach * unit
    advance(plan, step, sound & (total + step).is_finite(), budget)


def set_states(plan: KernelPlan, state_at: Callable[[Index], Lanes]) -> Lanes:
    """Put new states in the table, and give their total."""
    total = plan.variable(-0.0)
    for i in plan.states():
        plan.table[plan.offsets.states + i] = state = state_at(i)
        total.set(total.value + state)
    return total.value


def advance(plan: KernelPlan, step: Lanes, can_go_on: Mask, budget: StepBudget) -> None:
    """Move the clock, and charge the step to the budget."""
    table = plan.table
    time, stop = table[TableRow.TIME], table[TableRow.STOP]
    table[TableRow.TIME] = (step < stop - time).choose(time + step, stop)
    step_budget = table[TableRow.STEP_BUDGET] + step * budget.earned / table[TableRow.SPAN] - 1
    table[TableRow.STEP_BUDGET] = can_go_on.choose(step_budget, -1.0)
    check_small_states(plan)


def _check_cancellation(plan: KernelPlan) -> None:
    """Flag a difference that has lost half of its digits, and apply the table's jitter to it."""
    table = plan.table
    for slot, state, *total in plan.items("differences"):
        size = abs(plan[slot, 0])
        has_cancelled = (size > 0) & (size < 1e-8 * size_of_sum(plan, total))
        table[TableRow.CANCELLED] = has_cancelled.choose(1.0, table[TableRow.CANCELLED])
        table[plan.offsets.states + state] *= 1 + table[TableRow.JITTER]


def _integrate(plan: KernelPlan, degree: int, reach: Lanes, unit: Lanes | float) -> None:
    """Add the step's part to each integral: Σ coefficient·moment, for each series in its sum."""
    table, spare = plan.table, degree + 1
    powers = polynomials.powers_of(reach, max(degree, _DISCOUNT_TERMS) + 1)
    for row, rate, *ranges in plan.items("discounts"):
        if plan.known(rate) == 0:
            moments = [power * (1 / k) for k, power in enumerate(powers, 1)]
            factor = unit
        else:
            moments, growth = _discounted_moments(powers, plan.coefficient(rate) * unit)
            table[row] = discount = table[row] / growth
            factor = discount * unit
        for (slot,) in plan.items("integrated", *ranges[:2]):
            parts = [c * m for c, m in zip(plan.polynomial(slot, degree), moments, strict=False)]
            plan[slot, spare] = reduce(Lanes.__add__, reversed(parts))
        for integral, constant, first, count in plan.items("integrals", *ranges[2:]):
            part = plan.linear_part(first, count, spare)
            if plan.known(constant) != 0:
                part += plan.coefficient(constant) * moments[0]
            table[integral] += factor * part


def _discounted_moments(powers: list[Lanes], rate: Lanes) -> tuple[list[Lanes], Lanes]:
    """Give ∫ sᵏ·e^(rate·(h − s)) ds from 0 to h for each k, and e^(rate·h), from h, h², h³…

    Integration by parts gives each moment from the next higher one.
    """
    top = len(powers)
    moments = [powers[-1] * (1 / top) * (1 + rate * powers[0] * (1 / (top + 1)))]
    for k in range(top - 1, 0, -1):
        moments.insert(0, powers[k - 1] * (1 / k) + rate * (1 / k) * moments[0])
    return moments, 1 + rate * moments[0]


def check_small_states(plan: KernelPlan) -> None:
    """Hold states that underflow at the floor, and record the lowest that goes below 0."""
    floor = plan.table[TableRow.FLOOR]
    least = plan.variable(floor)
    for i in plan.states():
        state = plan.table[plan.offsets.states + i]
        least.set(state.next_towards_zero().at_most(least.value))  # Passes over an empty state.
    with plan.code.when((least.value < floor).any(), rarely=True):
        _record_small_states(plan)


def _record_small_states(plan: KernelPlan) -> None:
    table = plan.table
    for i in plan.code.range(0, plan.offsets.state_count):
        state, floor = table[i + plan.offsets.states], table[TableRow.FLOOR]
        underflows = (abs(state) < floor) & state.differs(0.0)
        # Held at the floor, each state at the tip of a filling chain would be a false seed.
        is_filling = table[i + plan.offsets.filling] > 0
        held = is_filling.choose(0.0, (state < 0).choose(-floor, floor))
        table[i + plan.offsets.states] = underflows.choose(held, state)
        underflows &= ~is_filling
        table[TableRow.UNDERFLOWED] = underflows.choose(1.0, table[TableRow.UNDERFLOWED])
    for (i,) in plan.items("unsigned"):
        state = table[i + plan.offsets.states]
        is_lower = (state < table[TableRow.LOWEST]) & table[i + plan.offsets.filling].equals(0.0)
        table[TableRow.LOWEST] = is_lower.choose(state, table[TableRow.LOWEST])
        table[TableRow.LOWEST_STATE] = is_lower.choose(plan.real(i), table[TableRow.LOWEST_STATE])
        time = is_lower.choose(table[TableRow.TIME], table[TableRow.LOWEST_TIME])
        table[TableRow.LOWEST_TIME] = time
