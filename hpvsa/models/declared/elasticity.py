"""Find d log output / d log parameter, by central differences of solves at a tight tolerance."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import compress

import numpy as np

from hpvsa.arrays import Floats, Ints
from hpvsa.models.declared.block import Block
from hpvsa.models.declared.definition import Definition
from hpvsa.models.declared.policies.policy import Policies
from hpvsa.models.declared.solving import solve_block
from hpvsa.models.derived import Derived
from hpvsa.models.interface import Elasticities, InOrder, Outcomes, as_values

STEP = 1e-4
"""On the log scale. Its square and the tolerance over it both leave an error of about 1e-8."""
TOLERANCE = 1e-12
_RUNS_AT_ONCE = 128


def elasticities(
    definition: Definition,
    policies: Policies,
    base: Mapping[str, float],
    derived: Derived,
    in_order: InOrder,
) -> Elasticities:
    """Find each output's elasticities at the base case, by strategy and parameter.

    They are missing for an output of 0, and for a policy that is only found to an optimiser's
    tolerance. At the end of a parameter's domain, the step is taken on one side.
    """
    names = [name for name in base if name not in derived.formulas]
    # No factor moves a parameter of 0, so the base case serves for both its steps.
    is_moved = np.array([base[name] != 0 for name in names], bool)
    moved = list(compress(names, is_moved))
    up = np.where(is_moved, 2 * is_moved.cumsum() - 1, 0)
    down = np.where(is_moved, up + 1, 0)
    runs = np.arange(1 + 2 * len(moved))
    smooth = {name: policy for name, policy in policies.items() if policy.is_smooth}
    solve = partial(_solved, definition, smooth, base, derived, moved)
    chunks = in_order(solve, np.split(runs, runs[_RUNS_AT_ONCE::_RUNS_AT_ONCE]))
    details = {name for policy in smooth.values() for name in policy.outputs}
    rows = [strategy in smooth for strategy in policies]
    found: dict[str, Floats] = {}
    for name in chunks[0].outputs:
        if name not in details:
            output = np.concatenate([chunk.outputs[name] for chunk in chunks])
            noise = chunks[0].effect_tolerance[0] if name == "effect" else 0.0
            found[name] = np.full((len(policies), len(names)), np.nan)
            found[name][rows] = _relative_slope(output[0], output[up], output[down], noise).T
    return Elasticities(names, found)


def _solved(
    definition: Definition,
    policies: Policies,
    base: Mapping[str, float],
    derived: Derived,
    moved: Sequence[str],
    runs: Ints,
) -> Outcomes:
    """Solve some runs. Run 0 is the base case, and then each parameter goes up a step and down."""
    parameter, is_down = np.divmod(runs - 1, 2)
    steps = np.where(is_down, -STEP, STEP)[:, None] * (parameter[:, None] == np.arange(len(moved)))
    inputs = np.exp(steps) * [base[name] for name in moved]
    values = derived.completed(as_values(base, moved, inputs))
    return solve_block(Block(definition, values, TOLERANCE), policies)


def _relative_slope(base: Floats, up: Floats, down: Floats, noise: float) -> Floats:
    with np.errstate(all="ignore"):
        one_sided = np.where(np.isnan(up), base - down, up - base)
        change = np.where(np.isnan(up + down), one_sided, (up - down) / 2)
        return np.where(np.abs(base) > noise, change / STEP / base + 0.0, np.nan)
