"""A declared model behind the model interface: draws in, outcomes by strategy out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import cast

import numpy as np

from hpvsa.activity import counted
from hpvsa.arrays import Bools, Floats
from hpvsa.description import Goal, Strategy, TreeBranch
from hpvsa.errors import InputError
from hpvsa.models.capabilities import (
    Checkable,
    Followable,
    HasElasticities,
    HasPayoffs,
    HasTree,
    Observable,
    Optimisable,
)
from hpvsa.models.declared.block import Block
from hpvsa.models.declared.breakdown import breakdown
from hpvsa.models.declared.definition import Definition
from hpvsa.models.declared.elasticity import elasticities
from hpvsa.models.declared.explaining import explanations
from hpvsa.models.declared.observing import observe
from hpvsa.models.declared.policies.optimal import Optimal
from hpvsa.models.declared.policies.policy import Policies
from hpvsa.models.declared.policies.rivals import solve_together
from hpvsa.models.declared.policies.robust import Robust
from hpvsa.models.declared.solving import output_names, single_outputs, solve_block
from hpvsa.models.declared.trajectories import trajectories
from hpvsa.models.declared.tree_values import described_tree
from hpvsa.models.declared.utilities import highest_utilities
from hpvsa.models.derived import Derived
from hpvsa.models.interface import (
    Breakdown,
    Elasticities,
    InOrder,
    Model,
    Observed,
    Outcomes,
    Reading,
    Remarks,
    Schedule,
    Signature,
    Trajectories,
    Values,
)
from hpvsa.simulators.control import Workbench
from hpvsa.status import Status

_TOLERANCE_FOR_EFFECTS = 1e-11
"""Tighter than usual, since strategies change only the last digits of an effect."""
_WORK_OF_A_CHUNK = 36_864 * 160
"""Solves times their terms: a twentieth of a second or so."""
_MOST_WORK_OF_A_CHUNK = 8 * _WORK_OF_A_CHUNK
"""What is spent to spare a policy its fixed costs. More would make progress look stuck."""
_REPEATS_A_SOLVE = 16


@dataclass(frozen=True, eq=False)
class DeclaredModel(
    Model, Checkable, Observable, Followable, HasElasticities, HasPayoffs, HasTree, Optimisable
):
    """Runs a declared model's strategies.

    `policies` begins with no control, against which a burden's fall is measured.
    """

    definition: Definition
    strategies: Mapping[str, Strategy]
    policies: Policies
    data_files: Sequence[str] = ()
    tested_under: Mapping[str, str] = field(default_factory=dict)
    """The strategy under which a condition tests its quantity, where that is not no control."""

    @property
    def signature(self) -> Signature:
        definition = self.definition
        outcomes = list(output_names(definition, self.policies).values())
        details = [name for policy in self.policies.values() for name in policy.outputs]
        named = list(dict.fromkeys([*outcomes, *details]))
        # With no decision to explain, it is the outcomes whose sensitivity is wanted.
        checks = [name for name, outcome in definition.outcomes.items() if outcome.is_diagnostic]
        asked = [name for name in outcomes if name not in checks]
        measured = [*asked, "reproduction_number"] if definition.has_infection else asked
        if "cost" in definition.outcomes and definition.outcomes.keys() & {"effect", "burden"}:
            measured = []
        return Signature(self.strategies, named, measured, self.data_files)

    @property
    def chunk_size(self) -> int:
        definition, policies = self.definition, self.policies.values()
        work = self._work_of_a_solve * sum(policy.work(definition) for policy in policies)
        efficient = max(policy.efficient_draws for policy in policies)
        # A power of two, as most designs are, so that the workers get equal shares.
        usual = 2 ** (_WORK_OF_A_CHUNK // work).bit_length() // 2
        size = self._draws_at_once or max(efficient, usual)
        return int(np.clip(min(size, _MOST_WORK_OF_A_CHUNK // work) // 16 * 16, 16, 8192))

    @property
    def observing_size(self) -> int:
        size = min(_WORK_OF_A_CHUNK // self._work_of_a_solve // 8, self._draws_at_once or 4096)
        return int(np.clip(size // 16 * 16, 16, 4096))

    @property
    def _draws_at_once(self) -> int | None:
        definition = self.definition
        return definition.simulator.draws_at_once(definition.history_length + definition.horizon)

    @property
    def _work_of_a_solve(self) -> int:
        """Its terms, and more where windows or events repeat, since each takes steps and memory."""
        programmes = [self.definition.history, *(p.programme for p in self.policies.values())]
        repeats = max(sum({w.repeats for w in chain(*own.values())}) for own in programmes)
        reacts = any(w.trigger for own in programmes for w in chain(*own.values()))
        # In these, the draws of a chunk share the cost of an event.
        if not (reacts or self.definition.simulator.time_step):
            repeats += self.definition.event_count
        return self.definition.terms * (1 + repeats // _REPEATS_A_SOLVE)

    def elasticities(
        self, base: Mapping[str, float], derived: Derived, in_order: InOrder
    ) -> Elasticities:
        return elasticities(self.definition, self.policies, base, derived, in_order)

    def tree(self, base: Mapping[str, float]) -> Sequence[TreeBranch]:
        tree = self.definition.tree
        return described_tree(tree, self._base_case(base), self.policies) if tree else ()

    def goals(self, base: Mapping[str, float]) -> dict[str, Goal]:
        block, names = self._base_case(base), output_names(self.definition, self.policies)
        goals = {strategy: policy.goal(block, names) for strategy, policy in self.policies.items()}
        return {strategy: goal for strategy, goal in goals.items() if goal}

    def find_schedule(
        self, strategy: str, draws: Values, base: Mapping[str, float], workbench: Workbench
    ) -> Schedule:
        policy = cast(Robust, self.policies[strategy])
        others = self.policies.values()
        return policy.find_schedule(self.block(draws), self._base_case(base), workbench, others)

    def with_schedules(self, schedules: Mapping[str, Schedule]) -> Model:
        found = {
            name: replace(cast(Robust, self.policies[name]), schedule=schedule)
            for name, schedule in schedules.items()
        }
        return replace(self, policies={**self.policies, **found})

    def best_at_base(self, strategy: str, base: Mapping[str, float]) -> Floats:
        policy, block = cast(Optimal, self.policies[strategy]), self._base_case(base)
        solved = solve_together(self.policies, block)[strategy]
        return policy.of_every_control(policy.levels_by_period(solved), block)

    def _base_case(self, base: Mapping[str, float]) -> Block:
        return self.block({name: np.full(1, value, float) for name, value in base.items()})

    def checked(self, trials: Values, source: str) -> tuple[Model, Remarks]:
        """Say why the first trial that cannot be solved fails. Trials begin with the base case."""
        block = self.block(trials)
        policies = counted(self.policies.values(), "Strategies solved")
        solved = [block.solve(block.setting(policy.programme)) for policy in policies]
        status = np.column_stack([solution.status for solution in solved])
        for strategy, code in zip(self.policies, status[0], strict=True):
            if code == Status.UNSOUND_TREE:
                fault = block.take(np.arange(1)).setting(self.policies[strategy].programme).fault
                where = f'in the base case, under the strategy "{strategy}"'
                raise InputError(f"{source}: model.tree: {where}, {fault}")
        for row, text in explanations(block, self.policies, status).items():
            if row == 0 and Status.EVENT_IMPOSSIBLE in status[0]:
                raise InputError(f"{source}: model.events: the base case fails. {text}")
            return self, Remarks([f"{'A draw' if row else 'The base case'} fails. {text}"])
        return self, Remarks()

    def block(self, values: Values) -> Block:
        """Prepare some draws, at the tolerance that the model's outcomes need."""
        if "effect" in self.definition.outcomes:
            return Block(self.definition, values, _TOLERANCE_FOR_EFFECTS)
        return Block(self.definition, values)

    def solve(self, values: Values) -> Outcomes:
        block = self.block(values)
        outcomes = solve_block(block, self.policies, by_year=bool(self.definition.year_ends))
        return replace(outcomes, errors=explanations(block, self.policies, outcomes.status))

    def quantities(self, values: Values, names: tuple[str, ...]) -> tuple[dict[str, Floats], Bools]:
        block = self.block(values)
        found, failed = single_outputs(block, self.policies, names, self.tested_under)
        shape = block.size, len(self.policies)
        return {name: np.broadcast_to(x[:, None], shape) for name, x in found.items()}, failed

    def observe(self, values: Values, readings: Sequence[Reading]) -> Observed:
        return observe(self.block(values), self.policies, readings)

    def breakdown(self, values: Values) -> Breakdown:
        return breakdown(self.block(values), self.policies)

    def highest_utilities(self, values: Values) -> dict[str, Floats]:
        return highest_utilities(self.block(values), self.policies)

    def trajectories(self, values: Values) -> Trajectories:
        return trajectories(self.block(values), self.policies)
