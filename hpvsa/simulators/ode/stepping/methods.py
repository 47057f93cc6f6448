"""Choose the methods that suit a model, and compile a kernel for each."""

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

from hpvsa.arrays import Ints
from hpvsa.simulators.ode.native.code import Code, Integers, Numbers, Rows
from hpvsa.simulators.ode.native.compiler import Kernel, register_width
from hpvsa.simulators.ode.stepping import bounding, dispatch, radau, taylor, uniformisation
from hpvsa.simulators.ode.stepping.dispatch import KernelJob
from hpvsa.simulators.ode.stepping.faults import Fault
from hpvsa.simulators.ode.stepping.layout import Layout
from hpvsa.simulators.ode.stepping.plans import Looped, Unrolled
from hpvsa.simulators.ode.stepping.program import JUMPS, Opcode
from hpvsa.simulators.ode.stepping.progress import StepBudget
from hpvsa.simulators.ode.stepping.sparse_lu import lu_pattern
from hpvsa.simulators.ode.stepping.taylor import HIGHEST_ORDER, LOWEST_ORDER

_MANY_CONVOLUTIONS = 8
_TIGHT_TOLERANCE, _LOOSE_TOLERANCE = 1e-10, 1e-6

MOST_UNROLLED = 4_000
"""A model that needs more multiplications a step is run by loops, with no wait to compile it."""

_KINDS = (Rows, Integers, Rows, Rows, *[Numbers] * 7, Integers, Integers, Numbers)


class Method(NamedTuple):
    """A compiled method, with what its kernel must be given for one model."""

    kernel: Kernel
    packed: Ints
    work_rows: int = 0
    is_implicit: bool = False
    leaves_chains: bool = False
    margin: float = 1.0
    """The share of the tolerance to which its steps are held."""


class Methods:
    """The methods for one layout, whose events need the operations `of_events`."""

    def __init__(self, layout: Layout, of_events: tuple[str, ...]) -> None:
        self._layout, self._of_events = layout, of_events
        self._unrolled = cache(partial(_unrolled, layout, of_events))

    def in_turn(self, tolerance: float) -> list[tuple[Fault, Callable[[], Method | None]]]:
        """List the methods in the order in which to try them, each with the fault that it takes on.

        Every solve begins as stopped. A method is compiled by its call, which may give None.
        """
        return [
            (Fault.STOPPED, lambda: self.uniformised),
            (Fault.STOPPED, lambda: self.explicit(tolerance)),
            (Fault.CHAIN, lambda: self._for_chains),
            (Fault.STOPPED, lambda: self.implicit),
        ]

    def explicit(self, tolerance: float) -> Method:
        """Give the Taylor method's kernel, of the order that suits the model and the tolerance.

        A higher order takes fewer steps, above all at a tight tolerance. But a convolution costs
        the square of the order, and in a large model the fastest decay limits the step anyway.
        """
        if self._is_large:
            return self._looped_explicit
        order = LOWEST_ORDER
        if _convolutions(self._layout) <= _MANY_CONVOLUTIONS and tolerance < _LOOSE_TOLERANCE:
            order += 2
        if tolerance < _TIGHT_TOLERANCE:
            order += 2
        return self._unrolled(order)

    @cached_property
    def _is_large(self) -> bool:
        return _multiplications(self._layout) > MOST_UNROLLED

    @cached_property
    def _looped_explicit(self) -> Method:
        step = taylor.taylor_step_until_a_chain
        kernel = _looped(step, taylor.BUDGET, LOWEST_ORDER, self._of_events)
        return Method(kernel, self._layout.packed(), leaves_chains=True)

    @cached_property
    def _for_chains(self) -> Method:
        """The highest order, since accuracy alone limits the steps while a chain fills."""
        kernel = _looped(taylor.taylor_step, taylor.BUDGET, HIGHEST_ORDER, self._of_events)
        return Method(kernel, self._layout.packed())

    @cached_property
    def bounding(self) -> Method:
        """The Taylor method that bounds faint states, and does not follow them."""
        kernel = _looped(bounding.bounding_step, taylor.BUDGET, bounding.ORDER, self._of_events)
        # A product with a faint state no longer vouches for its other factor.
        controlled = self._layout.controlled_with_factors()
        return Method(kernel, self._layout.packed({"controlled": controlled}))

    @cached_property
    def uniformised(self) -> Method | None:
        """Uniformisation, if the model is large and all its rates are fixed."""
        layout = self._layout
        if not (self._is_large and layout.has_fixed_rates):
            return None
        step, budget = uniformisation.uniformised_step, uniformisation.BUDGET
        kernel = _looped(step, budget, 0, self._of_events)
        return Method(kernel, layout.packed(), layout.offsets.scales)

    @cached_property
    def implicit(self) -> Method | None:
        """Radau's method, unless its factors would be too large."""
        if (lists := lu_pattern(self._layout)) is None:
            return None
        rows = radau.rows_needed(self._layout.offsets.state_count, len(lists["columns"]))
        kernel = _looped(radau.radau_step, radau.BUDGET, radau.POINTS, self._of_events)
        return Method(kernel, self._layout.packed(lists), rows, is_implicit=True)


def _convolutions(layout: Layout) -> int:
    """Count the instructions whose every coefficient needs all those before it."""
    cheap = (Opcode.SUM, Opcode.CHOICE, *JUMPS)
    return sum(operation not in cheap for operation, *_ in layout.lists["instructions"])


def _multiplications(layout: Layout) -> int:
    """Estimate the work of one Taylor step, and so the size of its unrolled code."""
    lists, order = layout.lists, LOWEST_ORDER
    linear = len(lists["terms"]) + 2 * len(lists["slopes"])
    searches = len(lists["switches"]) + len(lists["extrema"])
    return order * (linear + _convolutions(layout) * order // 2 + 10 * searches)


def _unrolled(layout: Layout, of_events: tuple[str, ...], order: int) -> Method:
    """Compile the Taylor method for one model."""

    def write(code: Code, table: Rows, *arguments: Any) -> None:
        plan = Unrolled(code, table, layout, order)
        dispatch.run(plan, KernelJob(of_events, *arguments[3:]), taylor.taylor_step, taylor.BUDGET)

    # A season can magnify errors many times over in a few steps, and long steps leave larger ones.
    is_delicate = order > LOWEST_ORDER and _is_forced(layout)
    kernel = Kernel(write, _KINDS, register_width())
    return Method(kernel, layout.packed(), margin=0.1 if is_delicate else 1.0)


def _is_forced(layout: Layout) -> bool:
    """Say whether a model is nonlinear, and has rates that change with the time."""
    time, sources = layout.offsets.state_count, layout.program.sources.values()
    return not layout.is_linear and any(time in slots for slots in sources)


@cache
def _looped(
    step: Callable[[Looped], None], budget: StepBudget, order: int, of_events: tuple[str, ...]
) -> Kernel:
    """Compile a method's one kernel for all models whose events need the same operations."""

    def write(code: Code, *arguments: Any) -> None:
        table, packed, series, work = arguments[:4]
        plan = Looped(code, table, packed, series, work, order)
        dispatch.run(plan, KernelJob(of_events, *arguments[4:]), step, budget)

    return Kernel(write, _KINDS)
