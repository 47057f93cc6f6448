"""Jensen's uniformisation: long steps for a model whose flows all have fixed rates.

For y′ = A·y, and a rate Λ above every rate of exit, y(h) = e^(−Λh)·Σ (h·(A + Λ))ᵏ/k!·y(0). No term
of that is negative, so nothing cancels, however long the step: the far end of a chain is as
accurate as its head. Once every state's term is a small share of its sum, so are all later ones.

A solve in which a term is negative after all, or which is stiff, is left to the other methods.
"""

from hpvsa.simulators.ode.native.code import Lanes, Mask
from hpvsa.simulators.ode.stepping import progress
from hpvsa.simulators.ode.stepping.layout import TableRow
from hpvsa.simulators.ode.stepping.plans import Index, Looped
from hpvsa.simulators.ode.stepping.program import Opcode
from hpvsa.simulators.ode.stepping.progress import StepBudget

_LONGEST = 200.0
"""The largest Λh. A longer step needs fewer terms for its length, but they could overflow."""
_STIFF = 30_000
"""Λ times the length of the course."""
BUDGET = StepBudget(initial=1, earned=int(2 * _STIFF / _LONGEST))

_SUM = 2
"""The position of each state's sum. Its terms take turns at 0 and 1."""
_NEGLIGIBLE = 1e-290


def uniformised_step(plan: Looped) -> None:
    """Take one step in each lane.

    An integral z is one more state, with z′ = discount·z + integrand, which is discounted at the
    step's end. The work has its latest term in its own row, and that weight in its discount's row.
    """
    table = plan.table
    fastest = plan.variable(progress.fastest_exit(plan))
    for _, discount, *_ in plan.items("discounts"):
        fastest.set(abs(plan.coefficient(discount)).at_least(fastest.value))
    rate = 1.01 * fastest.value  # Rounding must not take A + Λ below 0.
    is_sound = rate * table[TableRow.SPAN] < _STIFF
    longest = (_LONGEST / rate).at_most(table[TableRow.STOP] - table[TableRow.TIME])
    step = is_sound.choose(longest, 0.0)
    decay = (-rate * step).libm("exp")
    for row, discount, _, _, *integrals in plan.items("discounts"):
        table[row] *= (-plan.coefficient(discount) * step).libm("exp")
        plan.work[row] = table[row] * decay
        for integral, *_ in plan.items("integrals", *integrals):
            plan.work[integral] = 0.0
    is_sound &= _sum_series(plan, rate, step)

    def state_at(i: Index) -> Lanes:
        state = decay * plan[i, _SUM]
        # One that underflowed to 0 would pass for empty, and so escape the check of small states.
        return ((state < _NEGLIGIBLE) & (plan[i, _SUM] > 0)).choose(_NEGLIGIBLE, state)

    total = progress.set_states(plan, state_at)
    progress.advance(plan, step, is_sound & total.is_finite(), BUDGET)


def _sum_series(plan: Looped, rate: Lanes, step: Lanes) -> Mask:
    """Add terms until they are negligible, and say whether none was negative."""
    code, table = plan.code, plan.table
    tolerance, least = 0.01 * table[TableRow.TOLERANCE], plan.variable(0.0)
    for i in plan.states():
        plan[i, 0] = plan[i, _SUM] = state = table[plan.offsets.states + i]
        least.set(state.at_most(least.value))
    # Constants flow from a state that is always 1, and has terms like any other.
    one, sum_of_one = plan.variable(1.0), plan.variable(1.0)
    degree, going = code.variable(code.index(0)), plan.variable(step > 0)
    with code.loop() as leave_if:
        leave_if(~going.value.any())
        old, new, unit = degree.value & 1, (degree.value + 1) & 1, one.value
        share = going.value.choose(step / plan.real(degree.value + 1), 0.0)

        def term_of(constant: Index, first: Index, count: Index) -> Lanes:
            return plan.coefficient(constant) * unit + plan.linear_part(first, count, old)

        for operation, slot, *total in plan.instructions(old):
            if operation == Opcode.SUM:
                plan[slot, old] = term_of(*total)
        one.set(share * rate * unit)
        sum_of_one.set(sum_of_one.value + one.value)
        excess = plan.variable(one.value - tolerance * sum_of_one.value)
        for i, *slope in plan.slopes():
            term = share * (rate * plan[i, old] + term_of(*slope))
            least.set(term.at_most(least.value))
            plan[i, new] = term = (term < _NEGLIGIBLE).choose(0.0, term)
            plan[i, _SUM] = so_far = plan[i, _SUM] + term
            excess.set((term - tolerance * so_far).at_least(excess.value))
        for row, discount, _, _, *integrals in plan.items("discounts"):
            growth, weight = rate + plan.coefficient(discount), plan.work[row]
            # Terms that still grow are not negligible, however much earlier steps have added up.
            excess.set((share * growth - 1).at_least(excess.value))
            for integral, *integrand in plan.items("integrals", *integrals):
                term = share * (growth * plan.work[integral] + weight * term_of(*integrand))
                plan.work[integral] = term
                table[integral] = so_far = table[integral] + term
                excess.set((abs(term) - tolerance * abs(so_far)).at_least(excess.value))
        going.set((excess.value > 0) & (least.value >= 0))
        degree.set(degree.value + 1)
    return least.value >= 0
