"""Taylor steps that bound the faint states from below or above, and so need not follow them.

A state is *faint* if it is a tiny share of all the states together. A step may be far out in such a
state, and then moves it by a multiple of its estimated error: towards 0 for the lower bound, and up
for the upper. `ode/bracket.py` compares the two.
"""

from hpvsa.simulators.ode.native.code import Lanes, Mask
from hpvsa.simulators.ode.stepping import progress, recurrences, taylor
from hpvsa.simulators.ode.stepping.layout import TableRow
from hpvsa.simulators.ode.stepping.plans import Looped
from hpvsa.simulators.ode.stepping.taylor import TRIAL

BOUND = "bound on faint states"
"""The input that asks for a bound: LOWER, UPPER, or 0 for none."""
LOWER, UPPER = -1.0, 1.0

ORDER = 14
"""High enough that stability, and not accuracy, limits the steps of a long chain."""

_SCALE = 1e-8
"""The share of all the states that is added to the size by which each is judged."""
_SAFETY = 10.0
"""The multiple of its estimated error by which a state is moved."""
_MOST_ERROR = 1e3
"""Under the upper bound, as a multiple of the state. It allows a growth of about e¹⁰ in a step.
With more, the terms would still be rising, and the last would say nothing of the rest."""
_E_FOLDS = 3.0
"""Under the upper bound, a faint state is raised until a step's inflow is this multiple of it."""


def bounding_step(plan: Looped) -> None:
    """Take one Taylor step in each lane, to the table's bound."""
    table, is_upper = plan.table, plan.table[TableRow.BOUND] > 0
    scale = _SCALE * plan.summed(abs(table[plan.offsets.states + i]) for i in plan.states())
    _set_scales(plan, scale, is_upper)
    # Every other step of the lower bound falls short, so that it never repeats one of the upper.
    # Errors that move no state, as in an integral over the last step, then differ as well.
    falls_short = ~is_upper & table[TableRow.CARRIED].equals(0.0)
    table[TableRow.CARRIED] = falls_short.choose(1.0, 0.0)
    step, sound = taylor.trial_step(plan, falls_short.choose(0.8, 1.0))
    step = sound.choose(step, 0.0)  # A solve that cannot leave its start is then seen to be stuck.
    _move_by_errors(plan, step, is_upper)
    progress.move(plan, plan.order - 1, step, 1.0, lambda i: plan[i, TRIAL], sound, taylor.BUDGET)
    with plan.code.when(is_upper.any()):
        # The first step into an empty chain is next to nothing, and the second need not be.
        usual_step = step.at_least(1e-3 * table[TableRow.SPAN])
        _raise_the_filling(plan, usual_step, table[TableRow.TOLERANCE] * scale)
    table[TableRow.STEPS] = 0.0  # The tolerance need not tighten, since the other bound checks it.


def _set_scales(plan: Looped, scale: Lanes, is_upper: Mask) -> None:
    """Give the states this scale, and each controlled slot about as much as that would move it."""
    scales = plan.table + plan.offsets.scales
    most = _MOST_ERROR / plan.table[TableRow.TOLERANCE]
    recurrences.load_states(plan)
    for i in plan.states():
        scales[i] = is_upper.choose((most * abs(plan[i, 0])).at_most(scale), scale)
        plan[i, 1] = scale * (1 + plan.real(i % 7))  # Equal changes would cancel in a difference.
    with plan.code.when(plan.length("controlled") > 0):
        recurrences.evaluate_slots(plan)
        plan[plan.offsets.state_count, 1] = 0.0
        recurrences.expand_slots(plan, 1)
        for (slot,) in plan.items("controlled"):
            scales[slot] = abs(plan[slot, 1])


def _move_by_errors(plan: Looped, step: Lanes, is_upper: Mask) -> None:
    """Move each state at TRIAL by whatever of its error a relative tolerance would forbid.

    The error is told from the last two terms of its series, as it is when a step is chosen.
    """
    power = step ** float(plan.order - 1)
    allowed = 3 * plan.table[TableRow.TOLERANCE]  # A step's length is only roughly the right one.
    for i in plan.states():
        last, previous = abs(plan[i, plan.order]), abs(plan[i, plan.order - 1])
        error = power * (step * last).at_least(0.1 * previous)
        shift = _SAFETY * (error - allowed * abs(plan[i, 0])).at_least(0.0)
        state = plan[i, TRIAL]
        lowered = state - state.at_most(shift).at_least(-shift)
        plan[i, TRIAL] = is_upper.choose(state + shift, lowered)


def _raise_the_filling(plan: Looped, step: Lanes, ceiling: Lanes) -> None:
    """Raise the faint states that fill too fast for such a step to follow, but not past a ceiling.

    This goes down a chain to its end, so a state that is still empty afterwards is truly so.
    """
    floor, share = plan.table[TableRow.FLOOR], step * (1 / _E_FOLDS)
    recurrences.load_states(plan)
    with plan.code.loop() as leave_if:
        recurrences.evaluate_slots(plan)
        has_spread = plan.variable(plan.code.mask(False))
        for i, *total in plan.slopes():
            state, slope = plan[i, 0], recurrences.value_of_sum(plan, total)
            is_filling = state.equals(0.0).choose(abs(slope), slope) > 0
            least = (share * abs(slope)).at_least(floor).at_most(ceiling)
            is_raised = is_filling & (least > 2 * abs(state))
            plan.table[plan.offsets.states + i] = plan[i, 0] = is_raised.choose(least, state)
            has_spread.set(has_spread.value | is_raised)
        leave_if(~has_spread.value.any())
