"""A kernel's main loop: start solves, change their inputs, pass events, step and record them.

Solves differ in their number of steps, so a lane takes the next one as soon as it is free.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from hpvsa.simulators.ode.native.code import Integer, Integers, Numbers
from hpvsa.simulators.ode.stepping import impulses
from hpvsa.simulators.ode.stepping.faults import MANY_STEPS, Reports
from hpvsa.simulators.ode.stepping.layout import TableRow
from hpvsa.simulators.ode.stepping.plans import Index, KernelPlan
from hpvsa.simulators.ode.stepping.progress import StepBudget, check_small_states

REPORTED = tuple(TableRow[name.upper()] for name in Reports._fields)

_STEPS_PER_STOP = 30


@dataclass(frozen=True)
class KernelJob:
    """The arguments of a kernel that describe n solves, with K pieces and T records each."""

    operations: tuple[str, ...]  # Those of `Impulses`, which are known as the kernel is written.
    start: Numbers  # (n, states)
    coefficients: Numbers  # (n, K, varying coefficients)
    edges: Numbers  # (n, K + 1)
    times: Numbers  # (n, T)
    instants: Numbers  # (n, E, P)
    records: Numbers  # (n, T, states + integrals + peaks)
    reports: Numbers  # (n, REPORTED)
    sizes: Integers  # n, K, T, the strides of `edges` and `times` (0 if all share a row), E, P
    instructions: Integers
    cells: Numbers


def run(plan: KernelPlan, job: KernelJob, step: Callable[..., None], budget: StepBudget) -> None:
    """Write the loop that takes every solve of a job to its end, by a method's `step`."""
    code, table = plan.code, plan.table
    solves, pieces, records, events = (code.local_integers(code.width) for _ in range(4))
    following = code.variable(code.index(0))
    busy, waiting = code.variable(code.index(0)), code.variable(code.index(2**code.width - 1))
    with code.loop() as finish_if:
        with code.loop() as all_served_if:
            all_served_if(waiting.value.equals(0))
            position = waiting.value.lowest_bit()
            bit = 1 << position
            lane = _Lane(plan, job, position, solves, pieces, records, events)
            with code.when((busy.value & bit).equals(0)):
                with code.when(following.value < job.sizes[0]):
                    lane.begin(following.value, budget)
                    following.set(following.value + 1)
                    busy.set(busy.value | bit)
                waiting.set(waiting.value ^ bit)
            with code.when((busy.value & bit) > 0):
                lane.record()
                is_over = records[position] >= job.sizes[2]
                with code.when(is_over):
                    lane.report()
                    busy.set(busy.value ^ bit)
                with code.when(~is_over):
                    lane.head_for_next_stop()
                waiting.set(is_over.choose(waiting.value | bit, waiting.value & (bit ^ -1)))
        finish_if(busy.value.equals(0))
        check_small_states(plan)
        with code.loop() as pause_if:
            step(plan)
            has_steps_left = table[TableRow.STEP_BUDGET] >= 0
            going = (table[TableRow.TIME] < table[TableRow.STOP]) & has_steps_left
            waiting.set((~going).bits() & busy.value)
            pause_if(waiting.value > 0)


class _Lane:
    """One column of the table, with its solve, its piece, and its next record and event."""

    def __init__(
        self, plan: KernelPlan, job: KernelJob, position: Integer, *counters: Integers
    ) -> None:
        self._plan, self._job = plan, job
        self._column = plan.table.numbers() + position
        self._solve, self._piece, self._record, self._event = (x + position for x in counters)

    def __getitem__(self, row: Index) -> Index:
        return self._column[row * self._plan.code.width]

    def __setitem__(self, row: Index, value: Index) -> None:
        self._column[row * self._plan.code.width] = value

    def begin(self, solve: Integer, budget: StepBudget) -> None:
        """Load a solve's start into this lane."""
        plan, offsets = self._plan, self._plan.offsets
        self._solve[0], self._piece[0], self._record[0], self._event[0] = solve, -1, 0, 0
        edges = self._edges()
        self[TableRow.TIME] = self[TableRow.ORIGIN] = edges[0]
        self[TableRow.SPAN] = edges[self._job.sizes[1]] - edges[0]
        self[TableRow.STEP_BUDGET] = budget.initial
        start = self._job.start + solve * offsets.state_count
        for i in plan.states():
            self[offsets.states + i] = start[i]
        for first, last, value in (
            (int(TableRow.CARRIED), int(TableRow.FLOOR), 0.0),
            (offsets.integrals, offsets.peaks, 0.0),
            (offsets.peaks, offsets.factors, -math.inf),
            (offsets.factors, offsets.scales, 1.0),
            (offsets.scales, offsets.rows, 0.0),
        ):
            for row in plan.range(first, last):
                self[row] = value

    def record(self) -> None:
        """Make every record that is due. A solve that has stopped fills the rest as it stands."""
        plan, job, offsets = self._plan, self._job, self._plan.offsets
        size = offsets.factors - offsets.states
        with plan.code.loop() as leave_if:
            record = self._record[0]
            leave_if(record >= job.sizes[2])
            is_going = (self[TableRow.STEP_BUDGET] >= 0) & (self[TableRow.HALTED] < 1)
            leave_if(is_going & (self._times()[record] > self[TableRow.TIME]))
            target = job.records + (self._solve[0] * job.sizes[2] + record) * size
            for i in plan.range(0, size):
                target[i] = self[offsets.states + i]
            self._record[0] = record + 1

    def head_for_next_stop(self) -> None:
        """Load the inputs of the current piece of time, and set the time of the next stop."""
        plan, job, edges = self._plan, self._job, self._edges()
        before = self._piece[0]
        with plan.code.loop() as leave_if:
            after = self._piece[0] + 1
            leave_if((after >= job.sizes[1]) | (edges[after] > self[TableRow.TIME]))
            self._piece[0] = after
        piece = self._piece[0]
        with plan.code.when(piece > before):
            size = plan.length("varying")
            source = job.coefficients + (self._solve[0] * job.sizes[1] + piece) * size
            for position, coefficient in plan.items("varying"):
                self[coefficient + len(TableRow)] = source[position]
        self[TableRow.NEXT_RECORD] = due = self._times()[self._record[0]]
        self[TableRow.STOP] = edges[piece + 1].at_most(due)
        self[TableRow.STEP_BUDGET] += _STEPS_PER_STOP
        if job.operations:
            self._pass_events()

    def _pass_events(self) -> None:
        """Make the events that are due happen, and stop at the next."""
        plan, job, offsets = self._plan, self._job, self._plan.offsets
        with plan.code.loop() as leave_if:
            instant = self._instant()
            leave_if(instant[0] > self[TableRow.TIME])
            impulses.happen(job.operations, job.instructions, job.cells, instant, self)
            self._event[0] += 1
            # Steps count from one event to the next, but a doubt that they raise must stay.
            steps = self[TableRow.STEPS]
            self[TableRow.STEPS] = (steps > MANY_STEPS).choose(steps, 0.0)
            # What a method has learnt of the states no longer holds, but a chain goes on filling.
            self[TableRow.CARRIED] = 0.0
            for row in plan.code.range(offsets.scales, offsets.filling):
                self[row] = 0.0
        self[TableRow.STOP] = self[TableRow.STOP].at_most(self._instant()[0])

    def report(self) -> None:
        """Write out how the solve ended, and leave the lane idle."""
        target = self._job.reports + self._solve[0] * len(REPORTED)
        for i, row in enumerate(REPORTED):
            target[i] = self[row]
        self[TableRow.STOP] = self[TableRow.TIME]  # An idle lane stands still.

    def _instant(self) -> Numbers:
        sizes = self._job.sizes
        return self._job.instants + (self._solve[0] * sizes[5] + self._event[0]) * sizes[6]

    def _edges(self) -> Numbers:
        return self._job.edges + self._solve[0] * self._job.sizes[3]

    def _times(self) -> Numbers:
        return self._job.times + self._solve[0] * self._job.sizes[4]
