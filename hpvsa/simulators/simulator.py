"""The interface through which a declared model is solved, whatever the kind of time.

A simulator is built from `Compartments`, and can `solve` and `follow`. Anything further is a
protocol that it may have: a study that needs one which its simulator lacks is refused by name.
`FindsEquilibria` and `FindsReproductionNumbers` are here; `FindsOptimalPolicies` is in
`control.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, Self, runtime_checkable

from hpvsa.arrays import Floats, Ints
from hpvsa.formulas.graph import ZERO, Node
from hpvsa.simulators.courses import Course
from hpvsa.simulators.events import Event

TOLERANCE = 1e-8
"""The relative error allowed in one step, at which the worst errors found are about 1e-7."""


class Flow(NamedTuple):
    """People who move between two states. A birth has no source, and a death no target."""

    source: str | None
    target: str | None
    amount: Node
    """How many move in a unit of time. In a cohort it is a symbol, which the simulator fills in."""
    infects: bool = False
    name: str = ""
    """As declared. One declaration gives a flow for each of its sources and strata."""
    rate: Node = ZERO
    given_as: str = "total"
    """The key under which `rate` was written: "per_head", "probability" or "total"."""


class Contribution(NamedTuple):
    """What one line of the study adds to an outcome."""

    outcome: str
    """The outcome that the line names, which may be a part of the one that it counts in."""
    section: str
    """Its table: "states", "flows" or "tree" for a payoff, or "outcomes" for an outcome's own."""
    name: str
    """Of that state, flow, branch or outcome."""
    over_time: Node = ZERO
    at_start: Node = ZERO
    at_end: Node = ZERO


@dataclass(frozen=True)
class Outcome:
    """A total: at_start + ∫ e^(−discount·t)·over_time dt + e^(−discount·T)·at_end; or a peak."""

    over_time: Node = ZERO
    at_start: Node = ZERO
    at_end: Node = ZERO
    peak: Node | None = None
    """Its greatest value from start to end, never discounted."""
    discount: float = 0.0
    """A continuous rate, per unit of the model's time."""
    contributions: tuple[Contribution, ...] = ()
    """Where the formulas above come from: each is the sum of these lines' own."""
    is_diagnostic: bool = False
    """Whether it is a check on the model, and not a result that the study asked for."""

    @property
    def formulas(self) -> list[Node]:
        return [part for part in (self.over_time, self.at_start, self.at_end, self.peak) if part]


@dataclass(frozen=True, eq=False)
class Compartments:
    """A model's states, what changes them, and its outcomes, with each stratum written out.

    A symbol in a formula is a state, the time `t`, or else an input: a parameter or a control.
    """

    starts: Mapping[str, Node]
    """By state. Arrays of states are in this order."""
    flows: Sequence[Flow] = ()
    equations: Sequence[tuple[str, Node]] = ()
    """A state, and a change in it that comes on top of its flows."""
    outcomes: Mapping[str, Outcome] = field(default_factory=dict)
    signed: frozenset[str] = frozenset()
    """The states that may go below 0."""
    controls: frozenset[str] = frozenset()
    infected: tuple[str, ...] = ()
    new_infections: Sequence[tuple[str, Node]] = ()
    """A state, and the part of its equation that is new infection."""
    disease_free: Mapping[str, Node] | None = None
    """The sizes from which the disease-free state settles. States not named are 0."""
    events: Sequence[Event] = ()
    """In the order written. Only an outcome's `over_time` may use the symbols of their moves."""


class Solution(NamedTuple):
    """The outcomes and the final states of each draw, which are NaN where the solve gave up."""

    outcomes: dict[str, Floats]
    end: Floats
    """By draw and state. Beside outcomes, those too faint to change them may be inexact."""
    status: Ints


class Trajectory(NamedTuple):
    """Formulas by draw, formula and time, which are NaN throughout where the solve gave up."""

    values: Floats
    integrals: Floats
    status: Ints


@dataclass(frozen=True, eq=False)
class Simulator(ABC):
    """Moves a model's states through time, for a block of draws at once.

    In every method, `start` is the states by draw and state, and `course` gives the span of time
    and each input over it. A draw's result never depends on the other draws of its block.
    """

    compartments: Compartments

    name: ClassVar[str]
    """What a message calls its models, such as "a cohort model"."""
    version: ClassVar[int]
    """Goes up when its answers change, so that old and new draws never mix."""

    @property
    @abstractmethod
    def formulas(self) -> list[Node]:
        """The formulas that it works out in each step to move the states."""

    @abstractmethod
    def solve(self, start: Floats, course: Course, tolerance: float = TOLERANCE) -> Solution:
        """Find the outcomes, discounted to time 0, and the states at the end of the course."""

    @abstractmethod
    def follow(
        self,
        start: Floats,
        course: Course,
        formulas: Sequence[Node],
        times: Floats,
        *,
        integrate: bool,
    ) -> Trajectory:
        """Find the formulas' values at `times`, which ascend within the course.

        With `integrate`, also find their undiscounted integrals since the course began.
        """

    @abstractmethod
    def why_failed(
        self, start: Floats, course: Course, tolerance: float, labels: Mapping[Node, str]
    ) -> str:
        """Say why one draw fails, as a sentence with no capital; or nothing, if it does not.

        `labels` is what the study calls its formulas, such as 'the flow "infection"'.
        """

    @property
    def time_step(self) -> float | None:
        """If it has values only at the multiples of some time, that time."""
        return None

    def draws_at_once(self, span: float) -> int | None:
        """If draws share the cost of each step, how many it takes together over a span of time."""
        return None

    @cached_property
    def without_outcomes(self) -> Self:
        """The same simulator for solves that need only the states."""
        return replace(self, compartments=replace(self.compartments, outcomes={}))


@runtime_checkable
class FindsEquilibria(Protocol):
    """A simulator that can start a model from its equilibrium."""

    def equilibrium(
        self, start: Floats, inputs: Mapping[str, Floats], horizon: float
    ) -> tuple[Floats, Ints]:
        """Find the states at which each draw comes to rest, and a status."""


class Mistake(NamedTuple):
    """A likely mistake in a model, which is refused unless it is harmless."""

    place: tuple[str, ...]
    """Its key under `[model]`."""
    text: str
    is_harmless: bool = False


class NumberOverTime(Protocol):
    """The effective reproduction number, as a function of states, inputs and the time."""

    names: list[str]
    """The symbols on which it depends."""
    work: int
    """1 if it has a closed form, and else how many rates go into each value."""

    def at(self, values: Mapping[str, Any], rows: int) -> Floats:
        """Give the number in each row, from the number or array of each of `names`."""


@runtime_checkable
class FindsReproductionNumbers(Protocol):
    """A simulator that can give the reproduction number. Its `inputs` are by draw.

    The last three methods check a study as it is read, and `base` is the inputs of its base case.
    """

    def reproduction_number(self, start: Floats, inputs: Mapping[str, Floats]) -> Floats:
        """Find the number in each draw, or NaN where there is none."""

    def effective_number(self) -> NumberOverTime:
        """Prepare the number with the uninfected as they are at some time."""

    def recalibrate(
        self, start: Floats, inputs: Mapping[str, Floats], caps: Mapping[str, float], target: float
    ) -> tuple[dict[str, Floats], Floats, Ints]:
        """Scale the controls in `caps` to meet a target: their levels, the factor and a status."""

    def obstacles(self) -> Iterable[Mistake]:
        """Find what keeps the model from having a number in any draw."""

    def mistakes(self, base: Mapping[str, float], typed: Iterable[str]) -> Iterable[Mistake]:
        """Find what would make the number wrong. `typed` is the keys of `new_infections`."""

    def protects_at_the_start(self, name: str, base: Mapping[str, float]) -> bool:
        """Tell whether an input makes people start immune, unseen by `disease_free`."""
