"""Skip to the next stop once every state either stands still or fades exponentially.

Steps cannot outgrow the fastest decay, however little is happening, so this saves many. The skip
is a guess that is then checked: at its end, each state must still be changing at the same rate.
"""

from hpvsa.simulators.ode.native.code import Lanes, Mask
from hpvsa.simulators.ode.stepping import recurrences
from hpvsa.simulators.ode.stepping.layout import TableRow
from hpvsa.simulators.ode.stepping.plans import Index, KernelPlan
from hpvsa.simulators.ode.stepping.progress import UNDERFLOW

# Positions in each slot's series, after its value and its slope.
_AT_END, _EXPONENT, _GROWTH, _INTEGRAL = range(2, 6)
# A state fades if its logarithm falls by this much. One that falls by less is merely on its way.
_LEAST_FALL, _MOST_FALL = 8.0, 500.0
# Multiples of the tolerance: the change that counts as none, and the doubt in a fall.
_STILL, _DOUBT = 4.0, 50.0


def looks_settled(plan: KernelPlan) -> Mask:
    """Say where a skip is worth trying, from the first terms of the last step's series."""
    table = plan.table
    rest, tolerance = table[TableRow.STOP] - table[TableRow.TIME], table[TableRow.TOLERANCE]
    still, falling = _STILL * tolerance / rest, -_LEAST_FALL / rest

    def is_quiet(i: Index) -> Mask:
        value, slope = plan[i, 0], plan[i, 1]
        return (abs(slope) <= still * abs(value)) | (slope < falling * value)

    # After most steps the first state alone says no.
    is_likely = plan.variable((rest > 0) & is_quiet(0))
    with plan.code.when(is_likely.value.any(), rarely=True):
        for i in plan.range(1, plan.offsets.state_count):
            is_likely.set(is_likely.value & is_quiet(i))
    with plan.code.when(is_likely.value.any(), rarely=True):
        bend, drift, fall = (plan.variable(0.0) for _ in range(3))
        for i in plan.states():
            unit = rest / (plan[i, 0] + UNDERFLOW)
            change = plan[i, 1] * unit
            bend.set(abs(2 * plan[i, 2] * unit * rest - change * change).at_least(bend.value))
            drift.set((change > -_LEAST_FALL).choose(abs(change), 0.0).at_least(drift.value))
            fall.set((-change).at_least(fall.value))
        # What drift is left in the still states alters the rates at which the others fade.
        doubt = bend.value.at_least(2 * drift.value * fall.value)
        is_likely.set(is_likely.value & (doubt < _DOUBT * tolerance) & (fall.value < _MOST_FALL))
    return is_likely.value


def skip(plan: KernelPlan, is_likely: Mask) -> None:
    """Move the likely lanes to their next stop, if the slopes there confirm the guess."""
    table, offsets = plan.table, plan.offsets
    with plan.code.when(is_likely.any(), rarely=True):
        rest = is_likely.choose(table[TableRow.STOP] - table[TableRow.TIME], 0.0)
        tolerance = table[TableRow.TOLERANCE]
        recurrences.begin_series(plan)
        recurrences.expand_slots(plan, 1)
        for i in plan.states():
            plan[i, _EXPONENT] = exponent = _exponent(plan, i, rest)
            plan[i, _AT_END] = plan[i, 0] * _exp(plan, exponent)
        recurrences.evaluate_slots(plan, _AT_END)

        sure = plan.variable(is_likely)
        for i, *total in plan.items("slopes"):
            exponent, end = plan[i, _EXPONENT], plan[i, _AT_END]
            miss = abs(recurrences.value_of_sum(plan, total, _AT_END) * rest - exponent * end)
            fades = (exponent < -_LEAST_FALL) & (abs(end) > UNDERFLOW)
            allowed = fades.choose(_DOUBT, _STILL) * tolerance * abs(end)
            sure.set(sure.value & (fades | exponent.equals(0.0)) & (miss <= allowed))
        for (slot,) in plan.items("integrated"):
            plan[slot, _EXPONENT] = exponent = _exponent(plan, slot, rest)
            plan[slot, _GROWTH] = growth = _exp(plan, exponent)
            miss = abs(plan[slot, 0] * growth - plan[slot, _AT_END])
            allowed = (exponent < -_LEAST_FALL).choose(_DOUBT, _STILL) * tolerance
            sure.set(sure.value & (miss <= allowed * abs(plan[slot, _AT_END])))
        with plan.code.when(sure.value.any()):
            _integrate(plan, rest, sure.value)
            for i in plan.states():
                table[offsets.states + i] = sure.value.choose(plan[i, _AT_END], plan[i, 0])
            table[TableRow.TIME] = sure.value.choose(table[TableRow.STOP], table[TableRow.TIME])


def _integrate(plan: KernelPlan, rest: Lanes, sure: Mask) -> None:
    """Add the skipped time's part to each integral, in closed form."""
    table = plan.table
    for row, rate, *ranges in plan.items("discounts"):
        discount = -plan.coefficient(rate) * rest
        factor = _exp(plan, discount)
        for (slot,) in plan.items("integrated", *ranges[:2]):
            mean = _mean_of_exp(plan[slot, _EXPONENT] + discount, plan[slot, _GROWTH] * factor)
            plan[slot, _INTEGRAL] = plan[slot, 0] * mean
        for integral, constant, first, count in plan.items("integrals", *ranges[2:]):
            part = plan.linear_part(first, count, _INTEGRAL)
            part += plan.coefficient(constant) * _mean_of_exp(discount, factor)
            table[integral] += sure.choose(table[row] * rest * part, 0.0)
        table[row] *= sure.choose(factor, 1.0)


def _exponent(plan: KernelPlan, slot: Index, rest: Lanes) -> Lanes:
    """Give the change in a slot's logarithm over the rest of the time, or 0 if it is still."""
    change = plan[slot, 1] * rest
    moves = abs(change) > _STILL * plan.table[TableRow.TOLERANCE] * abs(plan[slot, 0])
    return moves.choose(change / plan[slot, 0], 0.0)


def _exp(plan: KernelPlan, x: Lanes) -> Lanes:
    """Give eˣ, without calling the slow function where every exponent is 0, as most are."""
    result = plan.variable(1.0)
    with plan.code.when(x.differs(0.0).any()):
        result.set(x.libm("exp"))
    return result.value


def _mean_of_exp(x: Lanes, exponential: Lanes) -> Lanes:
    """Give (eˣ − 1)/x."""
    return (abs(x) < 1e-3).choose(1 + x * (1 / 2 + x * (1 / 6 + x / 24)), (exponential - 1) / x)
