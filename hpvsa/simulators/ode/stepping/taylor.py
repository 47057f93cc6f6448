"""The Taylor method: one adaptive step, for each of several solves side by side.

The step's length comes from the last two terms of the series. Those can be 0, or far too small,
although a season or a pole lies ahead. So the formulas are also worked out from the states that the
step would reach, and compared with what their series predict. The series do not depend on the step,
so one that is too long is simply halved.
"""

from functools import reduce

from hpvsa.simulators.ode.native.code import Lanes, Mask
from hpvsa.simulators.ode.stepping import filling, progress, recurrences, settling
from hpvsa.simulators.ode.stepping.layout import TableRow
from hpvsa.simulators.ode.stepping.plans import Index, KernelPlan
from hpvsa.simulators.ode.stepping.polynomials import derivative, powers_of, value_at
from hpvsa.simulators.ode.stepping.progress import LEAST_LEFT, UNDERFLOW, StepBudget

BUDGET = StepBudget(initial=3_000, earned=30_000)

LOWEST_ORDER, HIGHEST_ORDER = 10, 20

_LEAST_SHARE_OF_MEAN = 1e-6
"""A controlled slot is not followed below this share of its mean, or cos²⁰ could never reach 0."""


def taylor_step(plan: KernelPlan) -> None:
    """Take one step in each lane, and skip ahead in any that has settled."""
    step, sound = trial_step(plan)
    progress.move(plan, plan.order - 1, step, 1.0, lambda i: plan[i, TRIAL], sound, BUDGET)
    for _ in plan.range(0, plan.offsets.may_skip):
        settling.skip(plan, settling.looks_settled(plan))


def trial_step(plan: KernelPlan, share: Lanes | float = 1.0) -> tuple[Lanes, Mask]:
    """Give a `share` of the longest step that is allowed, and whether it is sound.

    The states after it are left at the position TRIAL.
    """
    _expand(plan)
    tolerance = _tolerance(plan)
    step, fastest_rate, is_limited, sound = _proposal(plan, tolerance)
    if filling.may_have_chains(plan):
        step, fastest_rate = _hurried(plan, step, fastest_rate, tolerance)
    # A step of a higher order goes further, and gives errors as much longer to grow.
    plan.table[TableRow.STEPS] += is_limited.choose((plan.order / LOWEST_ORDER) ** 2, 0.0)
    step = progress.until_event(plan, plan.order - 1, _unless_a_tie_is_broken(plan, step))
    step, is_verified = _verified_step(plan, share * step, tolerance, fastest_rate)
    for (slot,) in plan.items("controlled"):
        weight = _LEAST_SHARE_OF_MEAN * step / plan.table[TableRow.SPAN]
        plan.table[plan.offsets.scales + slot] += weight * abs(plan[slot, 0])
    return step, sound & is_verified


def taylor_step_until_a_chain(plan: KernelPlan) -> None:
    """Take one step in each lane, but give up a solve as soon as it has to hurry."""
    taylor_step(plan)
    budget, was_hurried = plan.table[TableRow.STEP_BUDGET], plan.table[TableRow.HURRIED] > 0
    plan.table[TableRow.STEP_BUDGET] = was_hurried.choose(-1.0, budget)


def _proposal(
    plan: KernelPlan, tolerance: Lanes, hurried: bool = False
) -> tuple[Lanes, Lanes, Mask, Mask]:
    """Give a step, the fastest rate, whether accuracy limits the step, and whether all is finite.

    If `hurried`, slots that are filling have no say.
    """
    accurate, fastest_rate, until_empty = _step_for_states(plan, tolerance, hurried)
    for_controlled, sound = _step_for_controlled(plan, tolerance, hurried)
    # Staying short of the fastest mode's limit lets it die out, where it would otherwise ring at
    # the size of the tolerance. Its rate misleads where every other term is 0, as in a cosine.
    stable = (_stable_reach(plan.order) / fastest_rate).at_most(accurate).at_least(0.1 * accurate)
    longest = for_controlled.at_most(progress.longest_step(plan))
    step = stable.at_most(until_empty.at_most(longest))
    return step, fastest_rate, ~(step < accurate), sound


def _hurried(
    plan: KernelPlan, step: Lanes, fastest_rate: Lanes, tolerance: Lanes
) -> tuple[Lanes, Lanes]:
    """Lengthen a step that only filling states hold back. Give it, and the fastest rate."""
    rate = plan.variable(fastest_rate)

    def step_for_the_rest() -> Lanes:
        longer, their_rate, *_ = _proposal(plan, tolerance, hurried=True)
        rate.set(their_rate)
        return longer

    longer = filling.hurry(plan, step, tolerance, step_for_the_rest)
    return (longer > 0).choose(longer, step), (longer > 0).choose(rate.value, fastest_rate)


def _try_step(plan: KernelPlan, fastest_rate: Lanes, step: Lanes) -> None:
    """Put the states after `step` at the position TRIAL."""
    order = plan.order
    tail = _tail_factor((step * fastest_rate).at_most(_stable_reach(order)), order)
    power, far = powers_of(step, order)[-1], step * (order / 2)
    # The last term of any but the fastest decay matters only at h·λ of about ±0.8.
    fast, slow, growing = (power * w for w in (tail, 1 - 0.8 / order, 1 + 0.8 / order))
    for i in plan.states():
        *terms, last = plan.polynomial(i, order)
        weight = last.opposes(terms[-1]).choose(slow, growing)
        decays_fast = (terms[-1] + last * far).opposes(terms[-1])  # Its h·λ is over 2.
        plan[i, TRIAL] = value_at(terms, step) + last * decays_fast.choose(fast, weight)


def _expand(plan: KernelPlan) -> None:
    """Work out the states' series up to the plan's order, and every other up to the order below."""
    recurrences.begin_series(plan)
    for k in plan.range(1, plan.order):
        recurrences.expand_slots(plan, k, break_ties=True)
        share = 1 / plan.real(k + 1)
        for i, _, first, count in plan.slopes():
            plan[i, k + 1] = plan.linear_part(first, count, k) * share
        plan[plan.offsets.state_count, k + 1] = 0.0


def _unless_a_tie_is_broken(plan: KernelPlan, step: Lanes) -> Lanes:
    """Give the step, or 0 if a jump is exactly at its threshold and took the wrong side.

    `I > 0` holds from the very moment that I begins to fill, however slowly. The series show which
    way it leaves, and that leaning is kept for the next try.
    """
    allowed = plan.variable(step)
    for slot, argument, is_floor in plan.items("jumps"):
        level, *changes = plan.polynomial(argument, plan.order - 1)
        is_tied = abs(level - level.libm("floor") * plan.real(is_floor)) <= 1e-300
        before = leaning = plan.table[plan.offsets.leanings + slot]
        for change in reversed(changes):
            leaning = (change < 0).choose(1.0, (change > 0).choose(0.0, leaning))
        plan.table[plan.offsets.leanings + slot] = is_tied.choose(leaning, 0.0)
        was_wrong = is_tied & leaning.differs(before)
        allowed.set(was_wrong.choose(0.0, allowed.value))
        plan.table[TableRow.CHATTER] += (was_wrong & (step > 0)).choose(1.0, 0.0)
    return allowed.value


def _size(plan: KernelPlan, slot: Index, moment: Lanes) -> Lanes:
    """Give the size against which a slot's error is judged: its own, and any scale it has."""
    own = abs(plan[slot, 0].equals(0.0).choose(plan[slot, 1] * moment, plan[slot, 0]))
    return own + UNDERFLOW + plan.table[plan.offsets.scales + slot]


def _moment(plan: KernelPlan) -> Lanes:
    """Give a short time. A series that starts at 0 is judged against what it gains in this."""
    return 1e-5 * (plan.table[TableRow.STOP] - plan.table[TableRow.TIME])


def _tolerance(plan: KernelPlan) -> Lanes:
    """Tighten the tolerance as a solve goes on, since errors add up in an undamped cycle."""
    age = plan.table[TableRow.STEPS] * (1 / 64)
    return plan.table[TableRow.TOLERANCE] / (1 + age * age * age).at_most(1e3)


def _step_for_states(
    plan: KernelPlan, tolerance: Lanes, hurried: bool
) -> tuple[Lanes, Lanes, Lanes]:
    """Give the states' longest accurate step, their fastest rate, and their longest safe step.

    Within a safe step, no state can go below 0 and come back.
    """
    last, previous, drain = (plan.variable(0.0) for _ in range(3))
    moment = _moment(plan)
    for i in plan.states():
        weight = 1 / _size(plan, i, moment)
        if hurried:
            weight = filling.is_filling(plan, i).choose(0.0, weight)
        last.set((abs(plan[i, plan.order]) * weight).at_least(last.value))
        previous.set((abs(plan[i, plan.order - 1]) * weight).at_least(previous.value))
        drain.set((plan[i, 0] > 0).choose(plan[i, 1] * weight, 0.0).at_most(drain.value))
    accurate = _accurate_step(last.value, previous.value, plan.order, tolerance)
    # A parabola that only touches 0 does so twice as far off as its tangent.
    return accurate, plan.order * last.value / previous.value, 1.9 / abs(drain.value)


def _step_for_controlled(plan: KernelPlan, tolerance: Lanes, hurried: bool) -> tuple[Lanes, Mask]:
    """Give the longest accurate step of the error-controlled slots, and whether all are finite."""
    for slot, _, *terms in plan.items("differences"):
        row = plan.offsets.scales + slot
        rounding = 1e-16 / tolerance * recurrences.size_of_sum(plan, terms)
        plan.table[row] = rounding.at_least(plan.table[row])
    last, previous, total = (plan.variable(0.0) for _ in range(3))
    for (slot,) in plan.items("controlled"):
        weight = 0.1 / _size(plan, slot, _moment(plan))
        if hurried:
            weight = filling.is_filling(plan, slot).choose(0.0, weight)
        last.set((abs(plan[slot, plan.order - 1]) * weight).at_least(last.value))
        previous.set((abs(plan[slot, plan.order - 2]) * weight).at_least(previous.value))
        total.set(total.value + plan[slot, 0] + plan[slot, plan.order - 1])
    step = _accurate_step(last.value, previous.value, plan.order - 1, tolerance)
    return step, total.value.is_finite()


def _accurate_step(last: Lanes, previous: Lanes, order: int, tolerance: Lanes) -> Lanes:
    """Give the step at which a series' last two terms, relative to its size, are tolerable."""
    weight = 1 / tolerance
    # The last term alone could vanish by chance.
    limits = [(last * weight, order), (previous * (0.1 * weight), order - 1)]
    return reduce(Lanes.at_most, (size.rough_inverse_root(n) for size, n in limits))


def _stable_reach(order: int) -> float:
    """Give the largest h·λ for a mode that decays at rate λ: about twice the plain series'."""
    return 7 + 0.3 * order


def _tail_factor(z: Lanes, order: int) -> Lanes:
    """Give the terms of e^(−z) from `order` on, over the first: Kummer's M(1, order + 1, −z).

    Weighting the last term by this makes a step all but exact for the fastest decay, which lets
    it be longer. The change is less than that term, and so within the tolerance.
    """
    # Four levels of its continued fraction, from the innermost out.
    n = order + 1
    fourth = 1 - z * (2 / ((n + 2) * (n + 3)))
    third = fourth + z * (n / ((n + 1) * (n + 2)))
    second = third - z * (1 / (n * (n + 1))) * fourth
    return second / (second + z * (1 / n) * third)


# Positions after each slot's series: its value after a step, and the size of that value's rounding.
TRIAL, _ROUNDED, SLOT_LENGTH = range(HIGHEST_ORDER + 1, HIGHEST_ORDER + 4)

_MOST_MISSED = 50.0
"""In tolerances. A slope's miss over a step is about ten times the error that it leaves."""
_WITHIN = 0.53
"""The share of a step at which a second look is taken."""
_MOST_HALVINGS = 128
_ROUNDING = 4e-15


def _verified_step(
    plan: KernelPlan, longest: Lanes, tolerance: Lanes, fastest_rate: Lanes
) -> tuple[Lanes, Mask]:
    """Halve the step until the formulas agree with the series. Give it, and whether they do.

    The states after that step are left at the position TRIAL.
    """
    code, allowed = plan.code, _MOST_MISSED * tolerance

    def is_wrong(step: Lanes) -> Mask:
        _try_step(plan, fastest_rate, step)
        plan[plan.offsets.state_count, TRIAL] = plan.table[TableRow.TIME] + step
        recurrences.evaluate_slots(plan, TRIAL)
        wrong = code.variable(_changes_sharply(plan) & (step > 0))
        with code.when(wrong.value.any(), rarely=True):
            wrong.set(wrong.value & _misses(plan, step, allowed))
        return wrong.value

    step, halvings = code.variable(longest), code.variable(code.index(0))
    with code.loop(rarely=True) as leave_if:
        wrong = plan.variable(code.mask(False))
        # Time or a kink can leave both ends of a step flat. So look within, unless `may_skip`.
        for _ in plan.range(plan.offsets.may_skip, 1):
            wrong.set(is_wrong(_WITHIN * step.value))
        wrong.set(wrong.value | is_wrong(step.value))
        leave_if(~wrong.value.any() | (halvings.value >= _MOST_HALVINGS))
        step.set(wrong.value.choose(0.5 * step.value, step.value))
        halvings.set(halvings.value + 1)
    return step.value, ~wrong.value


def _changes_sharply(plan: KernelPlan) -> Mask:
    """Say whether a divisor or a nonlinear slot ends below a tenth, or above four times, its start.

    Only then can a series mislead, and few steps are like that, so most need no closer look.
    """
    found = plan.variable(plan.code.mask(False))
    for (slot,) in plan.items("nonlinear"):
        start, end = plan[slot, 0], plan[slot, TRIAL]
        found.set(found.value | (end - LEAST_LEFT * start).opposes(4 * start - end))
    return found.value


def _is_first_step_of_a_power(plan: KernelPlan, step: Lanes) -> Mask:
    """Say whether a power's base is 0, and the step so short that what is 0 may stay so in it.

    A power such as t^2.5 has no series at 0, so that no step is right relative to its size. After
    this one it has a series, and the steps grow by a steady factor.
    """
    found = plan.variable(plan.code.mask(False))
    for (base,) in plan.items("bases"):
        found.set(found.value | plan[base, 0].equals(0.0))
    return found.value & (step < 1e-9 * _moment(plan))


def _misses(plan: KernelPlan, step: Lanes, allowed: Lanes) -> Mask:
    """Say whether a state, a controlled slot or a divisor is wrong by more than rounding.

    Where a series is not even finite, no shorter step would help.
    """
    recurrences.estimate_rounding(plan, TRIAL, _ROUNDED)
    right, total = plan.variable(plan.code.mask(True)), plan.variable(0.0)
    leaves_zero = _is_first_step_of_a_power(plan, step)

    def judge(slot: Index, miss: Lanes, rounding: Lanes) -> None:
        scale = plan.table[plan.offsets.scales + slot]
        size = abs(plan[slot, 0]) + abs(plan[slot, TRIAL]) + scale + UNDERFLOW
        is_close = miss <= allowed * size + _ROUNDING * rounding
        is_close |= leaves_zero & plan[slot, 0].equals(0.0)
        if filling.may_have_chains(plan):
            is_close |= filling.is_filling(plan, slot) & (plan.table[TableRow.CARRIED] > 0)
        right.set(right.value & is_close)
        total.set(total.value + plan[slot, plan.order - 1])

    for i, *slope in plan.items("slopes"):
        predicted = value_at(derivative(plan.polynomial(i, plan.order)), step)
        miss = abs(recurrences.value_of_sum(plan, slope, TRIAL) - predicted)
        judge(i, miss * step, recurrences.size_of_sum(plan, slope, _ROUNDED) * step)
    for (slot,) in plan.items("controlled"):
        predicted = value_at(plan.polynomial(slot, plan.order - 1), step)
        judge(slot, abs(plan[slot, TRIAL] - predicted), plan[slot, _ROUNDED])
    for (slot,) in plan.items("divisors"):
        # A divisor that is all rounding may pass 0, as that of sin(t − 5) / (t − 5) must.
        is_rounding = abs(plan[slot, 0]) < _ROUNDING * plan[slot, _ROUNDED]
        is_clear = plan[slot, TRIAL] / plan[slot, 0] > LEAST_LEFT
        right.set(right.value & (is_clear | is_rounding))
    return ~right.value & total.value.is_finite()
