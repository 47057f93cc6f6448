"""One step towards a steady state, by the linearly implicit method RODAS of Hairer and Wanner.

Short steps follow the path. As it flattens they lengthen without bound, and become Newton's.
"""

from typing import NamedTuple

import numpy as np

from hpvsa.arrays import Floats
from hpvsa.simulators.ode.equilibria.linearisation import Linearisation
from hpvsa.simulators.ode.equilibria.vector_field import VectorField
from hpvsa.simulators.ode.linear_algebra.tabular import (
    Table,
    entrywise,
    greater,
    greatest,
    if_less,
    lesser,
    magnitude,
    square_root,
)

_GAMMA = 0.25
_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
# The coefficients a and c of Hairer and Wanner's RODAS, by stage.
_ADVANCES = (
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FIFTH,
    (*_FIFTH, 1.0),
)
_COUPLINGS = (
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (
        8.083246795921522,
        -7.981132988064893,
        -31.52159432874371,
        16.31930543123136,
        -6.058818238834054,
    ),
)

VANISHED = 1e-15
"""A state that falls below this share of its own peak, and goes on falling, has gone to 0."""
REMNANT = 1e-20
"""Of its peak: what is kept of a state, so that it can grow again."""
_FADED = VANISHED / 1000
"""A falling state is followed this far, so that those it feeds, of lower peaks, vanish as well."""
_ROUNDING = 2e-14
_FLOOR = 1e-3  # Of its peak: the least size against which a state's error is judged.
_STRIDE = 0.005  # Of its peak: how far a state may go in a step, while another is negligible.
_EPSILON = 2.2e-16
_STILL = 1e-11  # A relative move that counts as none.
_STRIDE_AMONG_SWITCHES = 0.02

LOOSE = 1e-2
"""The tolerance of a first look, which may damp a swing that the true path keeps up."""
_ERROR_PER_MOVE, _ERROR_PER_RANGE, _LEAST_ERROR = 1e-3, 1e-4, 1e-8


class PathTable(NamedTuple):
    """Views of the table that holds each row's path so far. The first seven parts are by state."""

    states: Table
    peaks: Table
    errors: Table
    """The steps' errors, each carried forward by the linearised flow."""
    worst_errors: Table
    lows: Table
    highs: Table
    travels: Table
    """With `lows` and `highs`, how each state has swung since these were last reset."""
    step: Table
    move: Table
    """How far the last step went, relative to the states."""
    tolerance: Table
    moving: Table
    """1, or 0 once the row is at rest. Further steps then leave it as it is."""

    @property
    def error_floor(self) -> Table:
        """The size below which a state's errors no longer shorten the steps."""
        return _FLOOR * self.tolerance * self.peaks

    @property
    def ends(self) -> Floats:
        """The states, with 0 for those that have vanished."""
        return np.where(np.abs(self.states) < VANISHED * self.peaks, 0, self.states)

    @classmethod
    def of(cls, table: Table) -> "PathTable":
        """Split a table into its parts, without copying."""
        size = (len(table) - 4) // 7
        by_state = (table[i * size : (i + 1) * size] for i in range(7))
        return cls(*by_state, *table[7 * size :, None])

    @staticmethod
    def height(states: int) -> int:
        """Give the number of entries in the table of so many states."""
        return 7 * states + 4


def initial_table(start: Floats, peaks: Floats, fastest_rate: Floats, tolerance: float) -> Floats:
    """Make the table of paths that begin at `start`, having reached `peaks` so far."""
    table = np.zeros((PathTable.height(len(start)), start.shape[1]))
    path = PathTable.of(table)
    path.states[:], path.lows[:], path.highs[:], path.peaks[:] = start, start, start, peaks
    path.step[:] = 4 * tolerance**0.25 / np.where(fastest_rate > 0, fastest_rate, 1)
    path.tolerance[:], path.moving[:] = tolerance, 1
    return table


def rodas_step(field: VectorField, table: Table, constants: Table) -> Table:
    """Try one adaptive RODAS step in each row, and choose the length of the next.

    `table` is laid out as `PathTable` says, and so is the result. See Hairer and Wanner, Solving
    Ordinary Differential Equations II, section IV.7.

    This also runs on formulas, so it cannot branch: `if_less(a, b, x, y)` is x where a < b and
    otherwise y, and a flag is 1 or 0.
    """
    path = PathTable.of(table)
    x, step = path.states, path.step
    slopes, shift = field.slopes(x, constants), 1 / (_GAMMA * step)
    linear = Linearisation(field, x, constants, shift, path.tolerance / 10)
    new, error = _rodas_stages(field, linear, x, slopes, step, constants)

    # Judge the step: its `excess` is its error over what is allowed.
    largest = greatest(greater(magnitude(x), magnitude(new)))
    scales = path.peaks, path.error_floor, path.highs - path.lows
    pivots = linear.pivots(path.error_floor)
    kept, slack, *measures = _measured(x, new, error, pivots, largest, *scales)
    relative_error, fine_error, regrowing, move, stride, hidden = map(greatest, measures)
    # An error that is small beside a state can still be the whole of a small swing.
    allowed = lesser(greater(_ERROR_PER_MOVE * move, _LEAST_ERROR), path.tolerance)
    closely = greater(relative_error / allowed, fine_error)
    excess = if_less(path.tolerance, LOOSE, closely, relative_error / path.tolerance)
    excess = greater(excess, regrowing)
    if field.has_switches:
        longest_leap = _STRIDE_AMONG_SWITCHES * greater(path.peaks, largest + 1e-300)
        leap = greatest(magnitude(new - x) / longest_leap)
        leap = if_less(0.0, greatest(path.peaks), leap, 0.0)  # An empty start has no size as yet.
        excess = greater(excess, leap * leap)

    # A row rests once no slope is greater than rounding and the states' `slack` explain.
    beyond_rounding = magnitude(slopes) - _EPSILON * field.term_sizes(x, constants)
    unrest = greatest(beyond_rounding - linear.greatest_effect(slack))
    # A slow drift can hide in the rounding of fast flows, but long steps still close in on its end.
    closing_in = if_less(_STILL, move, if_less(move, path.move, 1.0, 0.0), 0.0)
    moving = if_less(unrest, 5e-324, closing_in * path.moving, path.moving)
    errors = _carried(linear, shift, path.errors) + error + (kept - new)

    # Choose the next step. Once steps converge quickly, longer ones would only let rounding shift
    # a conserved sum.
    growth = if_less(100 * move, path.move, 1.0, 8.0)
    growth = lesser(0.9 / square_root(square_root(excess)), growth)
    # No state may stride far past the point at which a hidden one would begin to regrow.
    longest = greater(30 * path.tolerance, _STRIDE)
    growth = lesser(growth, longest / (hidden * stride + 1e-300))
    growth = if_less(0.1, growth, growth, 0.1)

    # Take this one where its excess is below 1, unless the row rests.
    taken = if_less(excess, moving, 1.0, 0.0)
    by_state = _recorded(kept, errors, taken, *path[:7])
    step, move = if_less(0.0, moving, step * growth, step), if_less(0.0, taken, move, path.move)
    return np.concatenate([*by_state, step, move, path.tolerance, moving])


@entrywise
def _measured(
    x: Table, new: Table, error: Table, pivots: Table, largest: Table, *scales: Table
) -> tuple[Table, ...]:
    """Measure a step, state by state.

    Gives the states to keep, how far from rest rounding may leave them, and six measures from which
    the step is accepted or not.
    """
    peaks, error_floor, ranges = scales
    # Each state is measured by its own size, so that units do not matter and a tiny seed is
    # followed as closely as a large one. One that is only now filling has no size as yet.
    sizes, new_sizes, change = magnitude(x), magnitude(new), magnitude(new - x)
    weights = greater(sizes, new_sizes) + _FLOOR * if_less(0.0, peaks, peaks, largest) + 1e-300
    per_weight = 1 / weights

    # Far below its peak a state escapes that measure. It must not then be lost, nor its regrowth
    # be damped by a step too long for it, which shows as a negative pivot.
    hidden = if_less(sizes, error_floor, 1.0, 0.0)
    regrowing = if_less(pivots, 0.0, 16 * hidden, 0.0)
    kept = if_less(-error_floor, new, greater(new, REMNANT * peaks), new)
    kept = if_less(0.0, x, kept, new)

    falling = if_less(new_sizes, 0.9 * sizes, 2.0, _ROUNDING)
    slack = sizes * if_less(sizes, _FADED * peaks, falling, _ROUNDING)
    stride = if_less(new_sizes, peaks, change / (peaks + 1e-300), 0.0)
    relative_error, move = magnitude(error) * per_weight, change * per_weight

    # A close look also follows each state's own swing, however narrow, and each trough, since its
    # depth sets the size of the next epidemic.
    in_swing = _ERROR_PER_RANGE * (ranges + change) + _LEAST_ERROR * weights
    in_trough = LOOSE * greater(sizes, new_sizes) + REMNANT * peaks + 1e-300
    fine_error = magnitude(error) / if_less(sizes, _FLOOR * peaks, in_trough, in_swing)
    return kept, slack, relative_error, fine_error, regrowing, move, stride, hidden


@entrywise
def _recorded(new: Table, new_errors: Table, taken: Table, *before: Table) -> tuple[Table, ...]:
    """Update the parts of a `PathTable` that are by state, where the step is `taken`."""
    x, peaks, errors, worst_errors, lows, highs, travels = before
    states, errors = if_less(0.0, taken, new, x), if_less(0.0, taken, new_errors, errors)
    return (
        states,
        greater(peaks, magnitude(states)),
        errors,
        greater(worst_errors, magnitude(errors)),
        lesser(lows, states),
        greater(highs, states),
        travels + magnitude(states - x),
    )


def hidden_change(field: VectorField, table: Table, constants: Table) -> Table:
    """Give a positive number where a state sank below its error floor and its rate changes."""
    path = PathTable.of(table)
    upper, lower = (
        field.own_rates(if_less(path.lows, path.error_floor, size, path.states), constants)
        for size in (path.error_floor, VANISHED * path.peaks)
    )
    changes = if_less(path.lows, path.error_floor, magnitude(upper - lower), 0.0)
    return greatest(changes) - 1e-3 * greatest(magnitude(upper))


def _rodas_stages(
    field: VectorField,
    linear: Linearisation,
    x: Table,
    slopes: Table,
    step: Table,
    constants: Table,
) -> tuple[Table, Table]:
    """Give the next states to order 4, and their difference from those of order 3."""
    stages, per_step = [linear.solve(slopes)], 1 / step
    for _ in _ADVANCES:
        point, coupled = _next_stage(x, per_step, *stages)
        stages.append(linear.solve(field.slopes(point, constants) + coupled))
    return point + stages[-1], stages[-1]


@entrywise
def _next_stage(x: Table, per_step: Table, *stages: Table) -> tuple[Table, Table]:
    """Give the point at which a stage takes the slopes, and what earlier stages add to them."""
    advance, coupled = (
        sum(weight * stage for weight, stage in zip(weights[len(stages) - 1], stages, strict=True))
        for weights in (_ADVANCES, _COUPLINGS)
    )
    return x + advance, coupled * per_step


def _carried(linear: Linearisation, shift: Table, errors: Table) -> Table:
    """Carry errors over a step, by exp(z) ≈ (1 + z/4)/(1 − z/4)³ for z = step·Jacobian.

    That form needs no new factors.
    """
    for _ in range(2):
        errors = linear.solve(errors) * shift
    return linear.solve(errors) * (2 * shift) - errors
