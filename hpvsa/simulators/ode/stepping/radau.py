"""The Radau IIA method: one adaptive implicit step, for solves that Taylor's cannot finish.

These are stiff, or pass a point at which a root has no series. Newton's method finds the polynomial
that meets the equations at Radau's points. Its linear systems are split by the eigenvectors of the
method's matrix, as in Hairer and Wanner's RADAU5; with an even number of points, the eigenvalues
are all in complex pairs.

Every slot is interpolated through its values at the nodes, and the last Chebyshev coefficient of
that polynomial measures its error.
"""

from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np
from numpy.polynomial import Legendre
from numpy.polynomial.polynomial import polyfromroots

from hpvsa.simulators.ode.native.code import Lanes, Mask, Rows
from hpvsa.simulators.ode.stepping import progress, recurrences
from hpvsa.simulators.ode.stepping.layout import TableRow
from hpvsa.simulators.ode.stepping.plans import Index, Looped
from hpvsa.simulators.ode.stepping.polynomials import before_change_of_sign, value_at
from hpvsa.simulators.ode.stepping.program import Opcode
from hpvsa.simulators.ode.stepping.progress import UNDERFLOW, StepBudget
from hpvsa.simulators.ode.stepping.sparse_lu import Complex, ComplexRows, factorise, substitute

POINTS = 8
NODES = np.sort((Legendre.basis(POINTS) - Legendre.basis(POINTS - 1)).roots().real + 1) / 2
NODES[-1] = 1.0
ROUNDED = POINTS + 2
"""The position, after a slot's values, that holds the size of its rounding errors."""

_PAIRS = POINTS // 2
_MOST_ITERATIONS = 16


def _differentiation() -> np.ndarray:
    """Give the matrix from a polynomial's values at the nodes to its slopes, if it starts at 0."""
    nodes = np.append(0.0, NODES)
    gaps = nodes[:, None] - nodes + np.eye(POINTS + 1)
    products = gaps.prod(axis=1)
    matrix = products[:, None] / products / gaps
    return (matrix - np.diag(matrix.sum(axis=1)))[1:, 1:]


def combined(weights: Iterable[float], values: Sequence[Lanes]) -> Lanes:
    """Give a weighted sum of values."""
    return reduce(Lanes.__add__, (v * float(w) for w, v in zip(weights, values, strict=True)))


def rows_needed(states: int, entries: int) -> int:
    """Give the rows of working memory that a `Collocation` needs."""
    return (2 * POINTS + 4) * states + (POINTS + 1) * entries


class Collocation:
    """Newton's method for one step's collocation equations.

    Position m of each slot holds its value at the m-th node, and position 0 that at the start.
    """

    def __init__(self, plan: Looped) -> None:
        self._plan, states, self._entries = plan, plan.offsets.state_count, plan.length("columns")
        self._gains = plan.work  # What each state gains by each node.
        self._vectors = self._gains + POINTS * states
        self._spare = ComplexRows(self._vectors + POINTS * states)
        self.noise = self._spare.rows + 2 * states
        """By state: its slope's rounding error over a step, in units of the last digit."""
        self.sizes = self.noise + states
        """By state: a size to add to its own when it is judged."""
        self._jacobian = self.sizes + states
        self._factors = self._jacobian + self._entries
        self._slopes = _differentiation()
        shifts, vectors = np.linalg.eig(self._slopes)
        upper = shifts.imag > 0
        self._shifts, self._back = shifts[upper], 2 * vectors[:, upper]
        self._forth = np.linalg.inv(vectors)[upper]

    def begin(self) -> None:
        """Work out the values at the start, and the Jacobian, as order 1 of the series."""
        plan = self._plan
        recurrences.begin_series(plan, forgiving=True)
        for ranges in plan.items("colours"):
            for slot in plan.range(0, plan.offsets.state_count + 1):
                plan[slot, 1] = 0.0
            for (slot,) in plan.items("seeds", *ranges[:2]):
                plan[slot, 1] = 1.0
            recurrences.expand_slots(plan, 1)
            for first, count, position in plan.items("entries", *ranges[2:]):
                # A root at 0 has no slope, and spoils its whole row. Term by term, only its own.
                terms = plan.terms(first, count)
                entry = plan.summed(_or_zero(plan.scaled(c, plan[part, 1])) for c, part in terms)
                self._jacobian[position] = entry

    def measure_noise(self, node: int, step: Lanes) -> None:
        """Set `noise`, and each slot's rounding at ROUNDED, from the values at a node."""
        plan = self._plan
        recurrences.estimate_rounding(plan, node, ROUNDED)
        for i, *total in plan.items("slopes"):
            self.noise[i] = recurrences.size_of_sum(plan, total, ROUNDED)
        for i, _, diagonal, _ in plan.items("pivots"):
            self.noise[i] *= step / (1 + step * abs(self._jacobian[diagonal]))

    def solve(self, step: Lanes, wanted: Mask) -> tuple[Mask, Lanes]:
        """Iterate in the `wanted` lanes. Give which converged, and in how many iterations."""
        plan, code = self._plan, self._plan.code
        shifts = code.local_rows(POINTS)
        for i, root in enumerate(self._shifts):
            ComplexRows(shifts)[i] = Complex(float(root.real) / step, float(root.imag) / step)
        for pair in code.range(0, _PAIRS):
            shift = ComplexRows(shifts)[pair]
            factorise(plan, self._jacobian, shift, self._factors_of(pair), self._spare)
        for row in code.range(0, POINTS * plan.offsets.state_count):
            self._gains[row] = 0.0
        nodes = code.local_rows(POINTS)
        for m, node in enumerate(NODES):
            nodes[m] = plan.table[TableRow.TIME] + step * float(node)
        going, converged = code.variable(wanted), code.variable(code.mask(False))
        iterations = code.variable(code.lanes(0))
        with code.loop() as leave_if:
            self._evaluate(nodes)
            leave_if(~going.value.any())
            self._residuals(1 / step)
            for pair in code.range(0, _PAIRS):
                substitute(plan, self._factors_of(pair), self._vector(pair))
            change = self._correct(going.value)
            iterations.set(iterations.value + going.value.choose(1.0, 0.0))
            close = change < (0.02 * plan.table[TableRow.TOLERANCE]).at_least(1e-13)
            converged.set(converged.value | (going.value & close))
            is_likely = (iterations.value < _MOST_ITERATIONS) & change.is_finite()
            going.set(going.value & ~close & is_likely)
        return converged.value, iterations.value

    def _factors_of(self, pair: Index) -> ComplexRows:
        return ComplexRows(self._factors + 2 * pair * self._entries)

    def _vector(self, pair: Index) -> ComplexRows:
        return ComplexRows(self._vectors + 2 * pair * self._plan.offsets.state_count)

    def _evaluate(self, nodes: Rows) -> None:
        plan = self._plan
        for m in plan.range(0, POINTS):
            for i in plan.states():
                plan[i, m + 1] = plan[i, 0] + self._gains[i * POINTS + m]
            plan[plan.offsets.state_count, m + 1] = nodes[m]
            recurrences.evaluate_slots(plan, m + 1, forgiving=True)

    def _residuals(self, rate: Lanes) -> None:
        plan, slopes = self._plan, self._plan.code.local_rows(POINTS)
        for i, *total in plan.items("slopes"):
            for m in plan.range(0, POINTS):
                slopes[m] = recurrences.value_of_sum(plan, total, m + 1)
            gains = [(self._gains + i * POINTS)[m] for m in range(POINTS)]
            misses = [slopes[m] - rate * combined(row, gains) for m, row in enumerate(self._slopes)]
            for pair, row in enumerate(self._forth):
                parts = combined(row.real, misses), combined(row.imag, misses)
                self._vector(pair)[i] = Complex(*parts)

    def _correct(self, going: Mask) -> Lanes:
        """Apply the corrections, and give the largest relative to its state; NaN if any is."""
        plan = self._plan
        largest, total = plan.variable(0.0), plan.variable(0.0)
        for i in plan.states():
            parts = [self._vector(pair)[i] for pair in range(_PAIRS)]
            values = [part.real for part in parts] + [part.imag for part in parts]
            changes = [combined([*row.real, *-row.imag], values) for row in self._back]
            gains, size = self._gains + i * POINTS, abs(plan[i, 0])
            for m, change in enumerate(changes):
                gains[m] = gain = going.choose(gains[m] + change, gains[m])
                size = size.at_least(abs(gain))
            change = reduce(Lanes.at_least, map(abs, changes))
            largest.set((change / (size + self.sizes[i])).at_least(largest.value))
            total.set(total.value + change)
        return largest.value + 0 * total.value


def _or_zero(value: Lanes) -> Lanes:
    return value.is_finite().choose(value, 0.0)


BUDGET = StepBudget(initial=10_000, earned=300_000)

_ROUNDING = 2e-15
_SHORTEST = 1e-250
_STILL_HUGE = 40.0
_LAST_CHEBYSHEV = 2.0 ** (1 - 2 * POINTS)


def radau_step(plan: Looped) -> None:
    """Try one step in each lane, take it if it is accurate, and choose the length of the next.

    A step that is refused has its polynomials set to constants, so its lane moves by nothing.
    """
    table, tolerance = plan.table, plan.table[TableRow.TOLERANCE]
    carried = table[TableRow.CARRIED]
    proposed = (carried > 0).choose(carried, 1e-6 * table[TableRow.SPAN])
    step = proposed.at_most(progress.longest_step(plan))
    # No polynomial fits √t at 0, however short the step. So in a step this brief, a series is
    # judged against the size that it has had in longer ones, which are kept in the table.
    elapsed = (table[TableRow.TIME] - table[TableRow.ORIGIN]).at_least(abs(table[TableRow.TIME]))
    from_zero = table[TableRow.ORIGIN].equals(0.0)
    brief = 1e-7 * (elapsed + from_zero.choose(1e-12 * table[TableRow.SPAN], 0.0))
    is_brief = proposed < brief
    leniency = is_brief.choose(1e3 * brief / proposed, 0.0)

    # Solve the collocation equations.
    collocation = Collocation(plan)
    collocation.begin()
    collocation.measure_noise(0, step)
    sound = _can_start(plan) & (proposed > _SHORTEST)
    # Steps too short to move the clock may cross a thin layer, but must soon get longer.
    table[TableRow.STEP_BUDGET] -= (proposed < 1e-15 * elapsed).choose(5.0, 0.0)
    for i in plan.states():
        usual = _usual_size(plan, i, is_brief)
        noise = collocation.noise[i] * (_ROUNDING / tolerance)
        collocation.sizes[i] = UNDERFLOW + noise + is_brief.choose(usual, 0.0)
    is_wanted = sound & (step > 0) & (table[TableRow.STEP_BUDGET] >= 0)
    converged, iterations = collocation.solve(step, is_wanted)

    # Find the worst error, as a share of what is tolerated. The total shows any that is NaN.
    worst, total = plan.variable(0.0), plan.variable(0.0)

    def judge(slot: Index, size: Lanes) -> None:
        error = _error(plan, slot, size)
        worst.set(error.at_least(worst.value))
        total.set(total.value + error)

    collocation.measure_noise(POINTS, step)
    _interpolate(plan)
    for i in plan.states():
        size, has_had_none = plan[i, POINTS + 1], table[plan.offsets.scales + i].equals(0.0)
        noise = collocation.noise[i] * (_ROUNDING / tolerance)
        judge(i, size + (collocation.sizes[i] + noise + has_had_none.choose(size * leniency, 0.0)))
    for (slot,) in plan.items("controlled"):
        usual = _usual_size(plan, slot, is_brief)
        size = plan[slot, POINTS + 1]
        noise = plan[slot, ROUNDED] * (_ROUNDING / tolerance)
        judge(slot, size + (UNDERFLOW + noise + (usual > 0).choose(usual, size) * leniency))
    for operation, slot, exponent, *_ in plan.items("instructions"):
        # A narrow bell could otherwise rise and fall before the first node.
        with plan.code.when(operation.equals(Opcode.EXP)):
            error = _error(plan, slot, plan[slot, POINTS + 1] + 1e-3)
            # One that starts by overflowing has no polynomial, but its exponent shows the fall.
            has_fallen = value_at(plan.polynomial(exponent, POINTS), NODES[0]) < _STILL_HUGE
            error = (has_fallen & ~plan[slot, 0].is_finite()).choose(1e3, error)
            worst.set(error.at_least(worst.value))

    # Accept the step or not, and propose the next.
    fitted = converged & total.value.is_finite()
    clear = _short_of_poles(plan, fitted.choose(1.0, 0.0))
    accepted = fitted & (worst.value < 1) & (clear >= 1)
    table[TableRow.STEPS] += (accepted & (step >= proposed) & ~is_brief).choose(1.0, 0.0)
    growth = (0.8 * worst.value.rough_inverse_root(POINTS)).at_least(0.1)
    growth = (clear < 1).choose((0.9 * clear).at_least(1e-3).at_most(growth), growth)
    growth = fitted.choose(growth.at_most((iterations > 11).choose(1.0, 5.0)), 0.2)
    table[TableRow.CARRIED] = (accepted & (step < proposed)).choose(proposed, step * growth)

    # Move along the polynomials, as far as the first event.
    for slot in plan.range(0, plan.offsets.slots):
        for k in plan.range(1, POINTS + 1):
            plan[slot, k] = accepted.choose(plan[slot, k], 0.0)
    # The polynomial through t^2.5 dips below 0 at once, which would end every step at its start.
    doubt = is_brief.choose(10 * _LAST_CHEBYSHEV, 0.0)
    reach = progress.until_event(plan, POINTS, accepted.choose(1.0, 0.0), step, doubt)

    def state_at(i: Index) -> Lanes:
        return value_at(plan.polynomial(i, POINTS), reach)

    progress.move(plan, POINTS, reach, step, state_at, sound, BUDGET)


def _short_of_poles(plan: Looped, reach: Lanes) -> Lanes:
    """Say how far the polynomials may be followed before too little is left of a divisor."""
    allowed = plan.variable(reach)
    for (slot,) in plan.items("divisors"):
        now, *rest = plan.polynomial(slot, POINTS)
        spare = [(1 - progress.LEAST_LEFT) * now, *rest]
        allowed.set(before_change_of_sign(spare, allowed.value, plan.code.lanes(UNDERFLOW)))
    return allowed.value


def _error(plan: Looped, slot: Index, size: Lanes) -> Lanes:
    """Estimate a slot's error, as a share of what is tolerated."""
    return abs(plan[slot, POINTS]) * _LAST_CHEBYSHEV / (size * plan.table[TableRow.TOLERANCE])


def _usual_size(plan: Looped, slot: Index, is_brief: Mask) -> Lanes:
    """Update and give the greatest size that a slot has had, outside very brief steps."""
    row = plan.offsets.scales + slot
    plan.table[row] = is_brief.choose(0.0, abs(plan[slot, 0])).at_least(plan.table[row])
    return plan.table[row]


def _can_start(plan: Looped) -> Mask:
    """Say whether all that is needed is finite, and no root is of a number well below 0."""
    total = plan.variable(0.0)
    for (slot,) in plan.items("controlled"):
        total.set(total.value + plan[slot, 0])
    for i, *slope in plan.items("slopes"):
        total.set(total.value + plan[i, 0] + recurrences.value_of_sum(plan, slope))
    for operation, slot, base, exponent, _ in plan.items("instructions"):
        with plan.code.when(operation.equals(Opcode.SQRT) | operation.equals(Opcode.POWER)):
            row = plan.offsets.scales + plan.offsets.slots + slot
            plan.table[row] = largest = plan[base, 0].at_least(plan.table[row])
            is_negative = plan[base, 0] < -1e-7 * largest - UNDERFLOW
            with plan.code.when(is_negative.any()):
                power = operation.equals(Opcode.SQRT).choose(0.5, plan.coefficient(exponent))
                has_no_value = (plan.code.lanes(-1.0) ** power).is_nan()
                total.set((is_negative & has_no_value).choose(np.nan, total.value))
    return total.value.is_finite()


def _interpolate(plan: Looped) -> None:
    """Turn values at the nodes into coefficients, and put their greatest size after them."""
    nodes = np.append(0.0, NODES)
    basis = [polyfromroots(np.delete(nodes, m)) for m in range(1, POINTS + 1)]
    scales = [np.prod(np.delete(nodes[m] - nodes, m)) for m in range(1, POINTS + 1)]
    weights = np.transpose(basis) / scales
    for slot in plan.range(0, plan.offsets.slots):
        values = plan.polynomial(slot, POINTS)
        gains = [value - values[0] for value in values[1:]]
        for k in range(1, POINTS + 1):
            plan[slot, k] = combined(weights[k], gains)
        plan[slot, POINTS + 1] = reduce(Lanes.at_least, map(abs, values))
