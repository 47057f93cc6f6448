"""Everything that a kernel needs to know of a model, as lists of whole numbers.

The solves in progress are the columns of one table. Its rows are those of `TableRow`, then the
coefficients, the states, the integrals, the peaks, the discount factors and the scales: the sizes
that a method has seen in each slot, against which it judges errors.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum, auto
from functools import cached_property

import numpy as np

from hpvsa.arrays import Ints
from hpvsa.formulas.graph import TIME, Node, constant, names_in
from hpvsa.simulators.ode.stepping.program import JUMPS, Opcode, SeriesProgram
from hpvsa.simulators.ode.stepping.runs import BLOCK_ROWS, in_runs


class TableRow(IntEnum):
    """The first rows of the table, which every model has."""

    TIME = 0
    STOP = auto()  # The next time at which inputs change or a record is due.
    NEXT_RECORD = auto()  # When that record is due.
    ORIGIN = auto()  # When the course began.
    SPAN = auto()
    STEP_BUDGET = auto()  # Steps that the solve may still take; negative once it has given up.
    CARRIED = auto()  # What a method keeps between steps. From here to FLOOR, rows start at 0.
    STEPS = auto()  # How many were as long as the tolerance allowed, weighted by order.
    CRAWLS = auto()  # Steps since they became very short, as when a chain begins to fill.
    HURRIED = auto()  # 1 once a step has passed over states that were filling.
    UNDERFLOWED = auto()  # 1 once a state has been held at the floor.
    CANCELLED = auto()  # 1 once a difference of states has lost half of its digits.
    CHATTER = auto()  # Jumps in quick succession, less an allowance for the time that passes.
    HALTED = auto()  # 1 once a condition that ends the solve has held.
    LOWEST = auto()  # The lowest value of any state,
    LOWEST_STATE = auto()  # which it was,
    LOWEST_TIME = auto()  # and when.
    FLOOR = auto()  # From here on, rows are the same in all lanes.
    TOLERANCE = auto()
    JITTER = auto()  # The share by which each step disturbs the states of a difference.
    HASTE = auto()  # Scales the steps that pass over filling states. 0 forbids them.
    BOUND = auto()  # Which bound on the faint states is wanted, as in `bounding.py`.


@dataclass(frozen=True)
class Offsets:
    """The row at which each part of the table begins, and some sizes."""

    states: int
    integrals: int
    peaks: int
    factors: int
    scales: int
    rows: int
    state_count: int
    slots: int
    may_skip: int
    """1 if nothing but the states can change what happens, and otherwise 0."""
    has_jumps: int
    """1 if a comparison or a floor can change within a piece of time, and otherwise 0."""

    @property
    def leanings(self) -> int:
        """The second third of the scales. A jump's slot has 1 here to leave a tie downwards."""
        return self.scales + self.slots

    @property
    def filling(self) -> int:
        """The last third of the scales. A slot has 1 here while it fills from nothing."""
        return self.scales + 2 * self.slots


LISTS = {
    "terms": 2,  # coefficient, slot
    "varying": 2,  # a position in what a piece of time gives the kernel, and its coefficient
    "instructions": 5,  # operation, slot, three operands
    "slopes": 4,  # state, then a sum: its constant, first term and count of terms
    "unsigned": 1,  # states that should not go below 0
    "exit_rates": 1,  # coefficients by which states multiply themselves
    "nonlinear": 1,  # divisors, and slots that are not sums of others
    "controlled": 1,  # slots other than states whose own series must converge
    "switches": 5,  # slot, 1 if it is a threshold, then its sum
    "jumps": 3,  # slot, that of its argument, 1 if it is a floor
    "divisors": 1,  # slot
    "differences": 5,  # slot, one of its states, then its sum
    "bases": 1,  # slots that are raised to a power
    "extrema": 1,  # slots at whose highs and lows a step ends
    "peaks": 2,  # row, slot
    "halts": 1,  # slots of conditions that end a solve as soon as they hold
    "discounts": 6,  # row, rate, a range of "integrated", a range of "integrals"
    "integrated": 1,  # slot
    "integrals": 4,  # row, then a sum
    # A looped kernel's, which `in_runs` explains.
    "levels": 4,
    "runs": 3,
    "slope_runs": 3,
    "blocks": 2 + BLOCK_ROWS,
    "block_columns": 1 + BLOCK_ROWS,
    # The implicit method's, which `lu_pattern` explains.
    "colours": 4,
    "seeds": 1,
    "entries": 3,
    "pivots": 4,
    "columns": 3,
}
"""The length of each list's items."""

Lists = dict[str, Sequence[tuple[int, ...]]]

# A season or a steep power can be negligible where a step begins and not within it.
_STEEP = (Opcode.SINE, Opcode.SQRT, Opcode.POWER)


class Layout:
    """A model's program, the offsets of its table, and each of the `LISTS`."""

    def __init__(
        self,
        slopes: dict[str, Node],
        integrands: Sequence[tuple[Node, float]],
        peaks: Sequence[Node],
        signed: Sequence[str],
        halts: bool = False,
    ) -> None:
        """Each integrand comes with its rate of discount. With `halts`, peaks are conditions."""
        roots = [*slopes.values(), *(integrand for integrand, _ in integrands), *peaks]
        self.program = program = SeriesProgram(list(slopes), roots)
        sums = [program.listed(program.sum_of(slope)) for slope in slopes.values()]
        thresholds = {program.slot_of(total): total for total in program.thresholds}
        switches = {program.slot_of(total): total for total in program.switches} | thresholds
        differences = {program.slot_of(total): total for total in program.differences}
        peak_slots = [program.slot_of(program.sum_of(peak)) for peak in peaks]
        listed_switches = [
            (slot, int(slot in thresholds), *program.listed(total))
            for slot, total in switches.items()
        ]
        listed_differences = [
            (slot, min(total.terms), *program.listed(total)) for slot, total in differences.items()
        ]
        integrals = [program.listed(program.sum_of(integrand)) for integrand, _ in integrands]
        rates = {rate: program.coefficient(constant(rate)) for _, rate in integrands}
        used = [slot for _, *terms in integrals for _, slot in program.terms_of(*terms)]
        polynomials = _nonlinear_parts(program, [*used, *switches, *peak_slots, *program.bases])
        steep = [slot for kind, slot, *_ in program.instructions.values() if kind in _STEEP]
        jumps = [
            (slot, argument, int(kind == Opcode.FLOOR))
            for kind, slot, argument, *_ in program.instructions.values()
            if kind in JUMPS
        ]
        discrete = [*program.conditions, *(slot for slot, *_ in jumps)]
        controlled = {*polynomials, *steep, *differences, *discrete}
        nonlinear = [slot for slot in program.sources if not _is_sum(program, slot)]
        # A divisor such as S² + 1e-12 can come near 0 and leave it again within a step.
        dipping = [slot for slot in program.divisors if _nonlinear_parts(program, [slot])]
        extrema = {*peak_slots, *program.bases, *dipping} - {program.states}

        sizes = [len(program.coefficients), len(slopes), len(integrands), len(peaks), len(rates)]
        starts = (len(TableRow) + np.cumsum([*sizes, 3 * program.slots])).tolist()
        may_skip = not (switches or extrema or peaks or TIME.name in names_in(roots))
        flags = int(may_skip), int(bool(jumps))
        self.offsets = offsets = Offsets(*[*starts, len(slopes), program.slots, *flags])
        self.coefficients = list(program.coefficients)
        exit_rates = {
            coefficient
            for state, (_, first, count) in enumerate(sums)
            for coefficient, slot in program.terms_of(first, count)
            if slot == state
        }
        others = [
            number
            for number, node in enumerate(self.coefficients)
            if node.operation != "constant" and number not in exit_rates
        ]
        self.varying = [*sorted(exit_rates), *others]
        """The coefficients that each piece of time gives. The rest are numbers, like contacts."""
        self.exit_rates = slice(len(exit_rates))
        """Those of them by which states multiply themselves, each the sum of several rates."""
        self.is_linear = program.is_linear()
        self.has_fixed_rates = may_skip and not (nonlinear or differences)
        """Whether every formula is a sum of states and constants, and none is watched."""
        self.lists: Lists = dict.fromkeys(LISTS, ()) | {
            "terms": program.terms,
            "varying": list(enumerate(self.varying)),
            "instructions": list(program.instructions.values()),
            "slopes": [(state, *total) for state, total in enumerate(sums)],
            "unsigned": [(i,) for i, name in enumerate(slopes) if name not in signed],
            "exit_rates": [(rate,) for rate in sorted(exit_rates)],
            "nonlinear": [(slot,) for slot in sorted({*nonlinear, *program.divisors})],
            "controlled": [(slot,) for slot in sorted(controlled)],
            "switches": listed_switches,
            "jumps": jumps,
            "divisors": [(slot,) for slot in sorted({*program.divisors})],
            "differences": listed_differences,
            "bases": [(slot,) for slot in sorted({*program.bases})],
            "extrema": [(slot,) for slot in sorted(extrema)],
            "peaks": list(enumerate(peak_slots, offsets.peaks)),
            "halts": [(slot,) for slot in peak_slots if halts],
        }
        self._group_by_discount(rates, [rate for _, rate in integrands], integrals)

    def _group_by_discount(
        self, rates: dict[float, int], rate_of: list[float], sums: list[tuple[int, int, int]]
    ) -> None:
        """List the integrals by rate, so that a series is integrated once for each rate."""
        integrated: list[tuple[int, ...]] = []
        integrals: list[tuple[int, ...]] = []
        discounts = []
        for row, (rate, coefficient) in enumerate(rates.items(), self.offsets.factors):
            group = [i for i, own in enumerate(rate_of) if own == rate]
            terms = [term for i in group for term in self.program.terms_of(*sums[i][1:])]
            before = len(integrated), len(integrals)
            integrated += [(slot,) for slot in sorted({slot for _, slot in terms})]
            integrals += [(self.offsets.integrals + i, *sums[i]) for i in group]
            ranges = before[0], len(integrated), before[1], len(integrals)
            discounts.append((row, coefficient, *ranges))
        self.lists |= {"discounts": discounts, "integrated": integrated, "integrals": integrals}

    def controlled_with_factors(self) -> list[tuple[int]]:
        """List the controlled slots, and the nonlinear parts of any that has a state in it.

        A function of time alone stands for its own parts. To follow those too, such as the tails
        of the exponential in a logistic, would take hundreds of steps.
        """
        program, with_states = self.program, self.program.slots_with_states()
        found = {slot for (slot,) in self.lists["controlled"]}
        added = found
        while added:
            sources = [source for slot in added & with_states for source in program.sources[slot]]
            added = set(_nonlinear_parts(program, sources)) - found
            found |= added
        return [(slot,) for slot in sorted(found)]

    def packed(self, more: Lists | None = None) -> Ints:
        """Pack for a looped kernel: the offsets, each list's start and length, then the lists."""
        by_name = self.lists | self._in_runs | (more or {})
        lists = [by_name[name] for name in LISTS]
        head = list(vars(self.offsets).values())
        bodies = [np.array(items, dtype=np.int64).ravel() for items in lists]
        position = len(head) + 2 * len(LISTS)
        for items, body in zip(lists, bodies, strict=True):
            head += [position, len(items)]
            position += body.size
        return np.concatenate([np.array(head, dtype=np.int64), *bodies])

    @cached_property
    def _in_runs(self) -> Lists:
        return in_runs(self.program, self.lists["slopes"])


def _nonlinear_parts(program: SeriesProgram, slots: Iterable[int]) -> list[int]:
    """Find what the slots are sums of, besides the states and the time."""
    found, pending = set(), list(slots)
    while pending:
        slot = pending.pop()
        if slot > program.states and slot not in found:
            found.add(slot)
            if _is_sum(program, slot):
                pending += program.sources[slot]
    return sorted(slot for slot in found if not _is_sum(program, slot))


def _is_sum(program: SeriesProgram, slot: int) -> bool:
    return slot in program.instructions and program.instructions[slot][0] == Opcode.SUM
