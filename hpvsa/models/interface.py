"""The interface that every model follows, `Model`, and the records that models return."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from hpvsa.arrays import Floats, Ints
from hpvsa.description import Search, Strategy
from hpvsa.formulas.graph import Node

Values = Mapping[str, Floats]
"""Every parameter, fixed or not, as an array over one block of draws."""


BASE_ROW = -1
"""The base case's place, beside the rows of a design."""


def as_values(base: Mapping[str, float], varying: Sequence[str], inputs: Floats) -> Values:
    """Name the columns of `inputs`, by draw and varying parameter, and add the rest at base."""
    fixed = {name: np.full(len(inputs), value, float) for name, value in base.items()}
    return fixed | dict(zip(varying, np.ascontiguousarray(inputs.T), strict=True))


@dataclass(frozen=True)
class Outcomes:
    """A model's answer for one block of draws."""

    outputs: Mapping[str, Floats]
    """`cost`, `effect` and any others, each by draw and strategy, or by draw alone."""
    status: Ints
    effect_tolerance: Floats
    """By draw: differences of effect up to this size are the solver's noise."""
    errors: Mapping[int, str] = field(default_factory=dict)
    """What went wrong, by position in the block."""
    second_run: Mapping[str, Floats] = field(default_factory=dict)
    """A random model's outputs with other random numbers, if the design needs them."""


@dataclass(frozen=True)
class Trajectories:
    """The declared series over time: `values` is by draw, strategy, series and time."""

    time: Floats
    values: Floats
    history_time: Floats | None = None
    history: Floats | None = None
    """By draw, series and `history_time`, which ends at 0. All strategies share it."""


@dataclass(frozen=True)
class Breakdown:
    """The declared pieces of the outcomes, in some draws."""

    values: Floats
    """By draw, strategy and piece: discounted, and then undiscounted."""
    alive: Floats | None = None
    """By draw and strategy: the share of a cohort that is alive at the horizon."""


InOrder = Callable[[Callable[[Ints], Outcomes], Sequence[Ints]], list[Outcomes]]
"""Like `map` over blocks of numbered runs, through a run's workers. The function must pickle."""


@dataclass(frozen=True)
class Elasticities:
    """d log output / d log parameter: each output's, by strategy and parameter."""

    parameters: Sequence[str]
    by_output: Mapping[str, Floats]


@dataclass(frozen=True)
class Schedule:
    """A robust policy's levels by control and period, which are NaN if none were found."""

    levels: Floats
    best_at_base: Floats
    search: Search


@dataclass(frozen=True)
class Remarks:
    """What the checks of a model found. Results keep them, so that every report repeats them."""

    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    is_random: bool = False
    noise_errors: Mapping[str, float] = field(default_factory=dict)
    """If each row is a mean of runs: the standard error that is left in each output."""
    unread: Sequence[str] = ()
    """The columns of another tool's draws that the model turned out not to read."""


@dataclass(frozen=True)
class Reading:
    """The quantity in a model with which one observation is compared."""

    quantity: Node | str
    """A formula, or the name of an output."""
    time: float
    since: float | None
    """If it is the quantity's integral, when that begins."""
    strategy: str | None
    position: int = 0
    """Its place in an output that is a series."""
    stratum: str = ""
    """The labels of the stratum that it is of, if a file names one."""


@dataclass(frozen=True)
class Observed:
    """A model's observed quantities: `values` is by draw and reading, and `status` by draw."""

    values: Floats
    status: Ints
    errors: Mapping[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Signature:
    """The description of a model that is ready to run: what it compares, returns and is made of."""

    strategies: Mapping[str, Strategy]
    named_outputs: Sequence[str] = ()
    """The outputs that the user named. They are stored under new names if these clash."""
    measured_outputs: Sequence[str] = ()
    """The outputs that get sensitivity measures without being asked for."""
    files: Sequence[str] = ()
    """The paths of its code and data. A change to one makes it another model."""


class Model(Protocol):
    """A function from a block of draws to their outcomes.

    It is pickled to workers, and must not need their disks. `capabilities.py` has what else a
    model may be able to do.
    """

    @property
    def signature(self) -> Signature:
        """Its strategies, outputs and files."""

    @property
    def chunk_size(self) -> int:
        """How many draws it solves in a fraction of a second."""

    def solve(self, values: Values) -> Outcomes:
        """Solve every strategy. A draw's outcomes must not depend on the others in its block."""
