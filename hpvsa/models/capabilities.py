"""What a model may be able to do besides `solve`, with one protocol for each.

The engine asks `isinstance(model, Followable)`, and never which kind of model it has.
"""

from collections.abc import Mapping, Sequence
from typing import Protocol, runtime_checkable

from hpvsa.arrays import Bools, Floats, Ints
from hpvsa.description import Declaration, Goal, TreeBranch
from hpvsa.models.data_files import DataFiles
from hpvsa.models.derived import Derived
from hpvsa.models.interface import (
    Breakdown,
    Elasticities,
    InOrder,
    Model,
    Observed,
    Reading,
    Remarks,
    Schedule,
    Trajectories,
    Values,
)
from hpvsa.simulators.control import Workbench


@runtime_checkable
class Checkable(Protocol):
    """A model that can be tried out before a run."""

    def checked(self, trials: Values, source: str) -> tuple[Model, Remarks]:
        """Try the base case and the first draws, and return the model to run and what was found.

        Raises `InputError`, which names the study `source`, if the model cannot be used.
        """


@runtime_checkable
class Observable(Protocol):
    """A model that can be tested by `[conditions]` and fitted to `[observations]`."""

    @property
    def observing_size(self) -> int:
        """How many draws `observe` takes in a fraction of a second."""

    def observe(self, values: Values, readings: Sequence[Reading]) -> Observed:
        """Work out the observed quantities, solving only as far as they need."""

    def quantities(self, values: Values, names: tuple[str, ...]) -> tuple[dict[str, Floats], Bools]:
        """Work out the quantities that conditions test, and in which draws the model failed."""


@runtime_checkable
class Followable(Protocol):
    """A model that can be followed over time."""

    def trajectories(self, values: Values) -> Trajectories:
        """Work out its declared series over time, under every strategy."""


@runtime_checkable
class HasPayoffs(Protocol):
    """A model that can say where its outcomes come from."""

    def breakdown(self, values: Values) -> Breakdown:
        """Work out the pieces that its declaration lists, under every strategy."""

    def highest_utilities(self, values: Values) -> dict[str, Floats]:
        """Find the most effect that each state with such a payoff yields in a year, by draw."""


@runtime_checkable
class HasElasticities(Protocol):
    """A model that can differentiate its outputs."""

    def elasticities(
        self, base: Mapping[str, float], derived: Derived, in_order: InOrder
    ) -> Elasticities:
        """Work out each output's elasticity to each parameter, in the base case."""


@runtime_checkable
class HasTree(Protocol):
    """A model that may have a decision tree to draw."""

    def tree(self, base: Mapping[str, float]) -> Sequence[TreeBranch]:
        """List its branches, if any, with their numbers in the base case."""


@runtime_checkable
class Optimisable(Protocol):
    """A model whose strategies may search for their best policy."""

    def goals(self, base: Mapping[str, float]) -> Mapping[str, Goal]:
        """What each optimised strategy seeks. The other methods are asked only about these."""

    def find_schedule(
        self, strategy: str, draws: Values, base: Mapping[str, float], workbench: Workbench
    ) -> Schedule:
        """Find the one schedule that is best on average over these draws, for a shared goal."""

    def with_schedules(self, schedules: Mapping[str, Schedule]) -> Model:
        """The same model, with these strategies following the schedules found for them."""

    def best_at_base(self, strategy: str, base: Mapping[str, float]) -> Floats:
        """The base case's best levels, by control and period, for a goal with periods."""


@runtime_checkable
class Program(Protocol):
    """A model that is a user's program, which may crash, be random or read files unannounced.

    So it runs in processes by default, and a run stops if all its first draws fail.
    """

    @property
    def can_resume(self) -> bool:
        """Whether the study and its files show that it is still the model that ran before."""

    @property
    def is_repeatable(self) -> bool:
        """Whether a draw always gives the same answer, so that stored draws can be verified."""

    @property
    def checked_draws(self) -> int:
        """How many draws a check can afford, besides the base case."""

    def completed(self, declaration: Declaration) -> Declaration:
        """Add to the declaration what could be learnt only by running the program."""

    def source_code(self) -> str:
        """As much of its code as can be found."""

    def files_named(self) -> DataFiles:
        """The files that its code seems to name, besides those of its signature."""

    def files_read(self) -> DataFiles:
        """The files that it has read in this process, besides those of its signature."""

    def at_rows(self, rows: Ints) -> Model:
        """The same model for a block at these rows of the design, which seed its random numbers."""

    def with_data(self) -> Model:
        """The same model, carrying its data files to workers on other machines."""
