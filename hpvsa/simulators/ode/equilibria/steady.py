"""Find the steady state that a system reaches from its start, and check that it is stable.

docs/methods/numerical-methods.md has the method.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hpvsa.arrays import Bools, Floats, Ints
from hpvsa.formulas.graph import TIME, Node, evaluated, names_in, substituted
from hpvsa.formulas.tables import with_pieces_held
from hpvsa.garbage import collection_paused
from hpvsa.simulators.courses import Course
from hpvsa.simulators.ode import solver
from hpvsa.simulators.ode.equilibria import rodas
from hpvsa.simulators.ode.equilibria.rodas import LOOSE, REMNANT, VANISHED, PathTable
from hpvsa.simulators.ode.equilibria.stability import Stability
from hpvsa.simulators.ode.equilibria.vector_field import VectorField
from hpvsa.simulators.ode.linear_algebra import tabular
from hpvsa.simulators.ode.linear_algebra.tabular import Inputs
from hpvsa.simulators.ode.stepping.integrator import UNDERFLOWED_VALUE
from hpvsa.simulators.ode.system import System, never_filled
from hpvsa.status import Status

_TOLERANCES = (LOOSE, 1e-5, 1e-8, 1e-11)
"""A row goes on to the next only if its answer is in doubt."""
_MOST_STEPS = (1024, 2**15, 2**15, 2**18)
_DOUBTFUL_ERROR = 0.1  # Of a state's peak. A path that erred by more may have the wrong end.
_LASTING_ERROR = 1e-11  # Likewise, for an error that never fades.
_ENDLESS = 1e60  # A state or a step this large grows for ever.
_FIRST_WINDOW = 256  # Steps, before swings are first compared.
_STEPS_AT_ONCE = 64
_MOST_STATES_KEPT_WHOLE = 32  # In a larger system, states that stay empty are left out.
_INSTANT = 1e-8
_LEG = 256  # How long the solver follows a path at a time, in shortest stays in any state.
_MOST_LEGS = 1024
_LEG_TOLERANCE = 1e-11  # An error in a closed population's size never fades.
_ARRIVED = 1e-8  # A path that comes so close to a stable point will end there.
_DIED_OUT = 1e-10  # Of a state's peak, at a loose end.

_Slopes = tuple[tuple[str, Node], ...]


def equilibrium(system: System, start: Floats, inputs: Inputs) -> tuple[Floats, Ints]:
    """Give the states (n, S) at which paths from `start`, also (n, S), rest; and a status.

    The states are NaN unless that is OK. It is NO_EQUILIBRIUM for a cycle, endless growth or
    slopes that change with time. But if `inputs` has the time, tables and conditions of time are
    held as they are just before it.
    """
    if TIME.name in inputs:
        system, inputs = _as_just_before(system, inputs)
    states, status = np.zeros(start.shape), np.full(len(start), Status.OK, np.int8)
    for search, rows in _searches(system, start, inputs):
        filled = np.flatnonzero([name in search.system.slopes for name in system.slopes])
        if TIME.name in search.field.constants.names:
            status[rows] = Status.NO_EQUILIBRIUM
            continue
        for batch in tabular.batches(rows, search.field.elimination.slots):
            own = tabular.inputs_of(inputs, batch)
            with np.errstate(all="ignore"):
                found, status[batch] = search.settled(start[batch].T[filled], own)
            states[batch[:, None], filled] = found.T
    states[status != Status.OK] = np.nan
    return states, status


def _as_just_before(system: System, inputs: Inputs) -> tuple[System, Inputs]:
    """Hold the tables and conditions of time. A table that only begins then has its first value."""
    held, formulas = _held(system)
    time = inputs[TIME.name]
    earlier = {**inputs, TIME.name: time - _INSTANT * np.maximum(abs(time), 1)}
    before, then = (evaluated(list(formulas.values()), values) for values in (earlier, inputs))
    levels = (np.where(np.isnan(x), y, x) for x, y in zip(before, then, strict=True))
    return held, {**inputs, **dict(zip(formulas, levels, strict=True))}


@lru_cache(maxsize=32)
def _held(system: System) -> tuple[System, dict[str, Node]]:
    slopes, formulas = with_pieces_held(list(system.slopes.values()), system.slopes)
    if not formulas:
        return system, formulas
    return replace(system, slopes=dict(zip(system.slopes, slopes, strict=True))), formulas


def _searches(system: System, start: Floats, inputs: Inputs) -> Iterator[tuple["_Search", Ints]]:
    """Yield a search for each group of rows, since zeros may remove time or whole states."""
    slopes = tuple(system.slopes.items())
    used = _names(slopes)
    may_be_zero = {}
    if TIME.name in used or len(system.slopes) > _MOST_STATES_KEPT_WHOLE:
        may_be_zero = {name: inputs[name] for name in used - {TIME.name} if name in inputs}
        may_be_zero |= dict(zip(system.slopes, start.T, strict=True))
    for zeros, rows in tabular.by_zeros(may_be_zero, len(start)):
        if search := _search(slopes, zeros):
            yield search, rows


# These are cached by formulas, so that a study which is read again finds its search.
@lru_cache(maxsize=32)
def _names(slopes: _Slopes) -> set[str]:
    return names_in(slope for _, slope in slopes)


@lru_cache(maxsize=32)
@collection_paused()
def _search(slopes: _Slopes, zeros: frozenset[str]) -> "_Search | None":
    """Prepare the search among the states that can ever fill, if these inputs and starts are 0."""
    states = {name for name, _ in slopes}
    left = _with_zeros(dict(slopes), zeros - states)
    empty = never_filled(System(left, start_empty=zeros & states))
    left = _with_zeros({name: slope for name, slope in left.items() if name not in empty}, empty)
    return _Search(System(left)) if left else None


def _with_zeros(slopes: dict[str, Node], zeros: frozenset[str]) -> dict[str, Node]:
    roots = substituted(list(slopes.values()), dict.fromkeys(zeros, 0.0))
    return dict(zip(slopes, roots, strict=True))


class _Search:
    """The compiled search for the steady states of one system."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.field = field = VectorField(system.slopes, mixing_apart=True)
        height = PathTable.height(field.size)
        self.step = field.compiled_method(rodas.rodas_step, height, times=_STEPS_AT_ONCE)
        self.hidden_change = field.compiled_method(rodas.hidden_change, height)
        self.stability = Stability(field)

    def settled(self, start: Floats, inputs: Inputs) -> tuple[Floats, Ints]:
        """Follow each path loosely, and then more and more closely until its end is sure.

        Arrays are by state and row. A row's end is `found` if it rests at a point that does not
        repel, and `sure` if the path's errors cannot have led it to the wrong one. A row goes on
        to the next tolerance unless it is both; its last end that was found stands meanwhile.
        """
        size = start.shape[1]
        constants = self.field.constants.at(inputs, size)
        states, earlier = np.full((2, *start.shape), np.nan)
        status, stability = np.full(size, Status.SOLVER_GAVE_UP, np.int8), np.zeros((3, size), bool)
        rows = np.flatnonzero(np.isfinite(self.field.slopes(start, constants)).all(axis=0))
        rate = self.field.fastest_rate(start, constants)
        begin, peaks = start.copy(), abs(start)  # Of the next look: `_led_in` may move it on.
        for level, tolerance in enumerate(_TOLERANCES):
            if not len(rows):
                break
            own_start, own = start.take(rows, 1), constants.take(rows, 1)
            table = rodas.initial_table(begin[:, rows], peaks[:, rows], rate[rows], tolerance)
            endless, swung = self._follow(table, own, _MOST_STEPS[level])
            path = PathTable.of(table)
            ends = path.ends
            resting, is_as_before = path.moving[0] == 0, _agree(ends, earlier.take(rows, 1))
            # At a threshold, a last digit may decide whether a point repels.
            if (is_new := resting & (~is_as_before | stability[1, rows])).any():
                parts = (part.compress(is_new, 1) for part in (path.states, path.peaks, own))
                stability[:, rows[is_new]] = self.stability.of(*parts)
            isolated, repelling, spiralling = stability[:, rows] & resting
            repelling &= (path.states != own_start).any(axis=0)

            # On a line of steady states, as in a closed epidemic, the path's errors never fade.
            exact = isolated | (np.abs(path.errors) <= _LASTING_ERROR * path.peaks).all(axis=0)
            exact |= is_as_before | (tolerance == _TOLERANCES[-1])
            earlier[:, rows] = np.where(resting, ends, np.nan)
            found = resting & ~repelling & exact
            sure = self._is_sure(own_start, table, own)
            states[:, rows[found]], status[rows[found]] = ends[:, found], Status.OK
            status[rows[repelling]] = Status.NO_EQUILIBRIUM

            if tolerance == LOOSE:
                # Loose steps spiral in even through a stable cycle, so that is no sure end either.
                in_doubt = ~(found & sure) | spiralling
                is_led = in_doubt & resting & ~repelling
                led, highs = rows[is_led], path.peaks[:, is_led]
                dying = ((abs(ends) < _DIED_OUT * path.peaks) & ~exact)[:, is_led]
                rows = rows[in_doubt]
                if len(led) and not self.field.is_small:
                    ends, given = states[:, led], tabular.inputs_of(inputs, led)
                    later, so_far = self._led_in(
                        given, start[:, led], ends, highs, rate[led], dying
                    )
                    rows = np.setdiff1d(rows, led[_have_arrived(later, ends, highs)])
                    goes_on = ~_may_hold_a_seed(later, so_far, highs)
                    begin[:, led[goes_on]] = later[:, goes_on]
                    peaks[:, led[goes_on]] = highs[:, goes_on]
                continue
            if level == 1:  # A loose answer that was in doubt stands only if this one bears it out.
                status[rows[~resting & (status[rows] == Status.OK)]] = Status.SOLVER_GAVE_UP
                endless |= ~resting & swung
            status[rows[endless]] = Status.NO_EQUILIBRIUM
            # A doubt that is still about which end it is may lie in the solver's part.
            again = rows[repelling | ~sure]
            begin[:, again], peaks[:, again] = start[:, again], abs(start[:, again])
            # In long swings, errors grow only in phase, and so leave the end as it is.
            rows = rows[resting & ~(found & (sure | swung))]
        return states, status

    def _led_in(
        self, inputs: Inputs, start: Floats, ends: Floats, peaks: Floats, rate: Floats, dying: Bools
    ) -> tuple[Floats, Floats]:
        """Follow each path with the solver, until it is at its loose end or goes straight on.

        Gives the states then, from which a close look can go on, and their peaks as far as seen.
        The solver follows a swing for a fraction of the cost, but only a close look can take the
        long steps that reach rest. Those are no use while the end depends on states that are
        `dying`, as in a closed epidemic, so such a path is followed until they are gone.
        """
        states, so_far, rows = start.copy(), abs(start), np.flatnonzero(rate > 0)
        columns = {name: np.reshape(values, (-1, 1)) for name, values in inputs.items()}
        constants = self.field.constants.at(inputs, len(rate))
        course = Course(np.outer(_LEG / rate, [0, 1]), columns)
        for _ in range(_MOST_LEGS):
            if not len(rows):
                break
            leg = solver.solve(self.system, states.T[rows], course.of_rows(rows), _LEG_TOLERANCE)
            is_solved = leg.status != Status.SOLVER_GAVE_UP
            rows, reached = rows[is_solved], leg.end[is_solved].T
            way = reached - states[:, rows]
            states[:, rows], so_far[:, rows] = reached, np.maximum(so_far[:, rows], abs(reached))
            straight_on = self.field.slopes(reached, constants[:, rows]) * _LEG / rate[rows]
            is_straight = abs(straight_on - way) <= abs(way) / 2 + _ARRIVED * abs(reached)
            is_straight |= abs(reached) <= UNDERFLOWED_VALUE
            is_gone = _is_gone(reached, so_far[:, rows], peaks[:, rows])
            waits = dying[:, rows].any(axis=0)
            is_done = np.where(waits, is_gone | ~dying[:, rows], is_straight).all(axis=0)
            rows = rows[~(is_done | _have_arrived(states, ends, peaks)[rows])]
        return states, so_far

    def _is_sure(self, start: Floats, table: Floats, constants: Floats) -> Bools:
        """Say which paths cannot have been led to the wrong end by their steps."""
        path = PathTable.of(table)
        # Errors grow large where a path runs along the divide between two ends.
        is_accurate = (path.worst_errors <= _DOUBTFUL_ERROR * path.peaks).all(axis=0)
        has_hidden_change = self.hidden_change(table, constants)[0] > 0
        return is_accurate & ~has_hidden_change & ~self._may_have_leapt(start, path, constants)

    def _may_have_leapt(self, start: Floats, path: PathTable, constants: Floats) -> Bools:
        """Whether a state's own rate changes much over a way too short for the steps to resolve."""
        way = start - path.ends
        short = np.abs(way) < 10 * path.tolerance * path.peaks
        at_end, *on_the_way = (
            self.field.own_rates(path.states + share * short * way, constants)
            for share in (0, 0.4, 1)
        )
        return (short & (np.abs(on_the_way - at_end) > np.abs(at_end) / 2)).any(axis=(0, 1))

    def _follow(self, result: Floats, constants: Floats, most_steps: int) -> tuple[Bools, Bools]:
        """Step each row of `result` until it rests, and say which never will, and which swung.

        Swings are compared between windows that each double the steps so far. A cycle is a state
        that goes to and fro, no less widely than before, for two windows running.
        """
        table, rows = result, np.arange(result.shape[1])
        endless, swung = np.zeros((2, len(rows)), bool)
        lasting_swings = np.zeros(len(rows), int)
        ranges = np.full((self.field.size, len(rows)), np.inf)
        for count in range(_STEPS_AT_ONCE, most_steps + 1, _STEPS_AT_ONCE):
            table = self.step(table, constants)
            path = PathTable.of(table)
            never = (path.peaks.max(axis=0) > _ENDLESS) | (path.step[0] > _ENDLESS)
            if count >= _FIRST_WINDOW and count.bit_count() == 1:
                before, ranges = ranges, path.highs - path.lows
                swinging = (path.travels > 6 * ranges) & (ranges > 1e-9 * path.peaks)
                lasts = (swinging & (ranges > 0.98 * before)).any(axis=0)
                lasting_swings = np.where(lasts, lasting_swings + 1, 0)
                path.lows[:], path.highs[:], path.travels[:] = path.states, path.states, 0
                swung[rows] |= swinging.any(axis=0)
                never |= lasting_swings >= 2
            going = path.moving[0] > 0
            endless[rows[going & never]] = True
            going &= ~never & (path.step[0] > 1e-200) & (count < most_steps)
            if not going.all():
                result[:, rows if len(rows) < len(endless) else slice(None)] = table
                rows, lasting_swings = rows[going], lasting_swings[going]
                table, constants = table.compress(going, 1), constants.compress(going, 1)
                ranges = ranges.compress(going, 1)
                if not len(rows):
                    break
        return endless, swung


def _have_arrived(states: Floats, ends: Floats, peaks: Floats) -> Bools:
    return np.all(np.abs(states - ends) <= _ARRIVED * np.abs(ends) + VANISHED * peaks, axis=0)


def _is_gone(states: Floats, peaks_so_far: Floats, peaks: Floats) -> Bools:
    """Say which states have no size to lose: they underflowed, or were no seed and fell away."""
    has_fallen = (peaks_so_far >= VANISHED * peaks) & (abs(states) <= REMNANT * peaks_so_far)
    return has_fallen | (abs(states) <= UNDERFLOWED_VALUE)


def _may_hold_a_seed(states: Floats, peaks_so_far: Floats, peaks: Floats) -> Bools:
    """Say which rows have a state so tiny that a close look would raise it, as if in a trough."""
    is_tiny = abs(states) < VANISHED * peaks
    return np.any(is_tiny & ~_is_gone(states, peaks_so_far, peaks), axis=0)


def _agree(states: Floats, others: Floats) -> Bools:
    rounding = 1e-13 * np.abs(states).max(axis=0)
    return (np.abs(states - others) <= _LASTING_ERROR * np.abs(states) + rounding).all(axis=0)
