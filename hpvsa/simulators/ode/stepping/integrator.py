"""Integrate many solves, each by the first method that can finish it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from hpvsa.arrays import Bools, Floats, Ints
from hpvsa.formulas.graph import Node
from hpvsa.simulators.courses import Course, own_rows
from hpvsa.simulators.events import Event
from hpvsa.simulators.ode.native.compiler import aligned_rows
from hpvsa.simulators.ode.native.evaluation import Evaluator
from hpvsa.simulators.ode.stepping import taylor
from hpvsa.simulators.ode.stepping.bounding import BOUND, LOWER, UPPER
from hpvsa.simulators.ode.stepping.dispatch import REPORTED
from hpvsa.simulators.ode.stepping.faults import (
    Attempt,
    Fault,
    Reports,
    bounding_attempt,
    disagree,
    further_attempts,
)
from hpvsa.simulators.ode.stepping.impulses import Impulses
from hpvsa.simulators.ode.stepping.layout import Layout, TableRow
from hpvsa.simulators.ode.stepping.methods import Method, Methods
from hpvsa.simulators.ode.stepping.progress import UNDERFLOW

UNDERFLOWED_VALUE = 1e-290
"""Stands in records for a state that underflowed. A solve that starts from it is checked."""

_BATCH_VALUES = 2**20


class Integration(NamedTuple):
    """What the integrator found for n solves, and how far each one got."""

    records: Floats
    """(n, T, ·): the states, the integrals and the peaks so far. NaN throughout if it failed."""
    fault: Ints
    time: Floats
    """When each solve ended or stopped,"""
    end: Floats
    """and its states then, even if it failed."""
    lowest: Floats
    """The lowest value that any state took, or 0."""
    lowest_state: Ints
    lowest_time: Floats

    @property
    def failed(self) -> Bools:
        return self.fault != Fault.NONE


class _Solves(NamedTuple):
    """A batch of solves, as a kernel takes them. It fills in the records and the reports."""

    start: Floats
    coefficients: Floats
    edges: Floats
    times: Floats
    instants: Floats
    records: Floats
    reports: Floats

    def only(self, rows: Ints) -> "_Solves":
        """Copy some of the solves, to make them again."""
        given = (array[rows] if len(array) > 1 else array for array in self[:5])
        return _Solves._make([*given, self.records[rows], self.reports[rows]])

    @contextmanager
    def again(self, rows: Ints) -> Iterator["_Solves"]:
        """Lend some of the solves, and then keep what was found for them."""
        if len(rows) == len(self.start):
            yield self
        else:
            yield (own := self.only(rows))
            self.records[rows], self.reports[rows] = own.records, own.reports


class Integrator:
    """The compiled solver of one set of slopes, integrands and peaks.

    Each slope comes with its state's name, and each integrand with the rate at which it is
    discounted to the start of the course. With `halts`, a solve ends as soon as a peak is above 0.
    `counted` is the integrands with the moves of the `events` in them.
    """

    def __init__(
        self,
        slopes: Sequence[tuple[str, Node]],
        integrands: Sequence[tuple[Node, float]],
        peaks: Sequence[Node],
        signed: Sequence[str],
        halts: bool = False,
        events: Sequence[Event] = (),
        counted: Sequence[tuple[Node, float]] = (),
    ) -> None:
        self._layout = Layout(dict(slopes), integrands, peaks, signed, halts)
        coefficients = self._layout.coefficients
        self._coefficients = Evaluator([coefficients[number] for number in self._layout.varying])
        self._numbers = np.array([node.value for node in coefficients])[:, None]
        self._numbers[self._layout.varying] = 0.0
        states, offsets = list(dict(slopes)), self._layout.offsets
        self._impulses = Impulses(events, states, counted, frozenset(signed), offsets)
        self._methods = Methods(self._layout, self._impulses.operations)

    def run(self, start: Floats, course: Course, times: Floats, tolerance: float) -> Integration:
        """Integrate, and record at `times`, which is (n or 1, T) and ascends within the course."""
        n, pieces = len(start), course.times.shape[1] - 1
        offsets = self._layout.offsets
        records = np.empty((n, times.shape[1], offsets.factors - offsets.states))
        reports, fault = np.empty((n, len(REPORTED))), np.empty(n, np.int8)
        inputs = {name: np.asarray(course.inputs[name]) for name in self._coefficients.names}
        values = pieces * len(self._layout.varying) + self._impulses.values_a_solve(course)
        bounds = np.broadcast_to(course.inputs.get(BOUND, 0.0), (n, pieces))[:, 0]
        size = max(32, _BATCH_VALUES // (values + 1))
        for first in range(0, n, size):
            rows = slice(first, first + size)
            own = {name: own_rows(values, rows) for name, values in inputs.items()}
            coefficients = self._coefficients(own, (len(start[rows]), pieces))
            arrays = start[rows], coefficients, own_rows(course.times, rows), own_rows(times, rows)
            given = (np.ascontiguousarray(array, dtype=np.float64) for array in arrays)
            instants = self._impulses.instants(course, rows, len(coefficients))
            batch = _Solves._make([*given, instants, records[rows], reports[rows]])
            fault[rows] = self._solve_batch(batch, bounds[rows], tolerance)
        end = records[:, -1, : offsets.state_count].copy()
        records[np.flatnonzero(fault)] = np.nan
        reported = Reports(*reports.T)
        lowest_state = reported.lowest_state.astype(np.int64)
        return Integration(
            records, fault, reported.time, end, reported.lowest, lowest_state, reported.lowest_time
        )

    @property
    def is_uniformised(self) -> bool:
        """Whether solves go first to uniformisation, which follows any chain in long steps."""
        return self._methods.uniformised is not None

    def _solve_batch(self, batch: _Solves, bounds: Floats, tolerance: float) -> Ints:
        """Solve by whichever method can finish, or under a bound, and give the faults."""
        faults = np.where(bounds == 0, np.int8(Fault.STOPPED), np.int8(Fault.NONE))
        for fault, compiled in self._methods.in_turn(tolerance):
            rows = np.flatnonzero(faults == fault)
            if rows.size and (method := compiled()):
                with batch.again(rows) as own:
                    faults[rows] = self._by_method(method, own, tolerance)
        is_stopped = faults == Fault.STOPPED
        if is_stopped.any() and not self._methods.implicit:
            has_begun = Reports(*batch.reports.T).time > batch.edges[:, 0]
            faults[is_stopped & has_begun] = Fault.TOO_LARGE
        for bound in (LOWER, UPPER):
            if (rows := np.flatnonzero(bounds == bound)).size:
                with batch.again(rows) as own:
                    self._call(self._methods.bounding, own, bounding_attempt(bound, tolerance))
                    # The other bound is the second attempt that any doubt would call for.
                    faults[rows[Reports(*own.reports.T).stopped]] = Fault.STOPPED
        return faults

    def _by_method(
        self, method: Method, batch: _Solves, tolerance: float, haste: float = 1.0
    ) -> Ints:
        """Solve by one method, repeating the solves that are in doubt, and give the faults.

        One that fails after hurried steps is made again without them.
        """
        self._call(method, batch, Attempt(tolerance, haste=haste))
        # No explicit solve gets through so many lifetimes that they could matter.
        lifetimes = self._lifetimes(batch) if method.is_implicit else 0.0
        faults = Reports(*batch.reports.T).doubts(self._layout.is_linear, lifetimes)
        if method.leaves_chains:
            faults[faults == Fault.HURRIED], haste = Fault.CHAIN, 0.0
        was_hurried = faults == Fault.HURRIED
        doubts = set(faults[faults > Fault.STOPPED]) - {Fault.CHATTERED, Fault.CHAIN}
        for doubt in map(Fault, doubts):
            rows = np.flatnonzero(faults == doubt)
            own = batch.only(rows)
            faults[rows] = self._repeat(method, own, doubt, tolerance, haste)
            is_state = np.arange(own.records.shape[2]) < self._layout.offsets.state_count
            stand_in = np.where(is_state, np.sign(own.records) * UNDERFLOWED_VALUE, 0.0)
            batch.records[rows] = np.where(abs(own.records) < UNDERFLOW, stand_in, own.records)
            batch.reports[rows] = own.reports
        if (rows := np.flatnonzero(was_hurried & (faults != Fault.NONE))).size:
            with batch.again(rows) as own:
                faults[rows] = self._by_method(method, own, tolerance, haste=0.0)
        return faults

    def _lifetimes(self, batch: _Solves) -> Floats:
        """Give each solve's fastest rate of exit from a state, times the length of its course."""
        rates = abs(batch.coefficients[..., self._layout.exit_rates])
        return rates.max(axis=(1, 2), initial=0) * (batch.edges[:, -1] - batch.edges[:, 0])

    def _repeat(
        self, method: Method, batch: _Solves, doubt: Fault, tolerance: float, haste: float
    ) -> Ints:
        """Solve again until two attempts agree, keeping the later, and give the faults."""
        faults, states = np.full(len(batch.records), doubt), self._layout.offsets.state_count
        for attempt in further_attempts(doubt, tolerance):
            if not (rows := np.flatnonzero(faults == doubt)).size:
                break
            again = batch.only(rows)
            self._call(method, again, attempt._replace(haste=haste * attempt.haste))
            differs = disagree(batch.records[rows], again.records, doubt, states, tolerance)
            faults[rows[~differs]] = Fault.NONE
            faults[rows[Reports(*again.reports.T).stopped]] = Fault.STOPPED
            if not attempt.rate_jitter:  # That one changes the model, so it serves only as a check.
                batch.records[rows], batch.reports[rows] = again.records, again.reports
        return faults

    def _call(self, method: Method, batch: _Solves, attempt: Attempt) -> None:
        """Run a method's kernel once."""
        offsets, width = self._layout.offsets, method.kernel.width
        table = aligned_rows(offsets.rows, width)
        table[len(TableRow) : offsets.states] = self._numbers
        table[TableRow.TOLERANCE] = attempt.tolerance * method.margin
        table[TableRow.FLOOR] = attempt.floor
        table[TableRow.JITTER] = attempt.jitter
        table[TableRow.HASTE] = attempt.haste
        table[TableRow.BOUND] = attempt.bound
        if attempt.rate_jitter:
            batch = batch._replace(coefficients=batch.coefficients.copy())
            batch.coefficients[..., self._layout.exit_rates] *= 1 + attempt.rate_jitter
        series = aligned_rows(taylor.SLOT_LENGTH * offsets.slots, width)
        edges, times = batch.edges, batch.times
        strides = [array.shape[1] if len(array) > 1 else 0 for array in (edges, times)]
        counts = len(batch.start), edges.shape[1] - 1, times.shape[1]
        sizes = np.array([*counts, *strides, *batch.instants.shape[1:]])
        work = aligned_rows(method.work_rows, width)
        events = self._impulses.instructions, self._impulses.cells.copy()
        method.kernel(table, method.packed, series, work, *batch, sizes, *events)
