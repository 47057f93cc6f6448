"""Read results as plain arrays, a chunk at a time, with more effect always better."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import xarray as xr

from hpvsa.arrays import Bools, Floats, Ints
from hpvsa.models.status import Status

CHUNK = 32_768


@dataclass(frozen=True)
class Draws:
    cost: Floats
    effect: Floats
    tolerance: Floats
    status: Ints
    valid: Bools
    """By draw: whether every strategy's numbers may be used."""
    independent: Bools
    replicate: Ints
    inputs: Floats
    extras: Floats
    """Further outputs, by draw, output and strategy."""

    def __len__(self) -> int:
        return len(self.cost)

    def __getitem__(self, rows: Any) -> "Draws":
        return Draws(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def yields(self) -> Bools:
        """Where a strategy turned out to be no control, which takes its share of any win."""
        return self.status == Status.NO_CONTROL_NEEDED

    def usable(self) -> "Draws":
        """The rows that a probabilistic analysis counts."""
        counted = self.valid & self.independent
        return self if counted.all() else self[counted]


def concatenate(parts: Sequence[Draws]) -> Draws:
    return Draws(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Draws)))


def read(results: xr.Dataset, rows: slice, sign: int, extras: Sequence[str] = ()) -> Draws:
    """`sign` is −1 if the stored effects are losses."""

    def array(name: str) -> Any:
        return results[name].transpose("draw", ...).variable[rows].values

    cost, effect = array("cost"), sign * array("effect")
    more = np.empty((len(cost), len(extras), cost.shape[1]))
    for column, name in enumerate(extras):
        more[:, column] = array(name).reshape(len(cost), -1)
    # A caller may have blanked a number since the run marked it valid.
    valid = (array("valid") & np.isfinite(cost) & np.isfinite(effect)).all(axis=1)
    return Draws(
        cost,
        effect,
        array("effect_tolerance"),
        array("status"),
        valid,
        array("independent"),
        array("replicate"),
        array("inputs"),
        more,
    )


def in_chunks(
    results: xr.Dataset, sign: int, extras: Sequence[str] = (), block: int = 1
) -> Iterator[Draws]:
    """All rows in order, in chunks that hold whole blocks."""
    size = max(1, CHUNK * 10 // max(10, results.sizes["strategy"]) // block) * block
    for start in range(0, results.sizes["draw"], size):
        yield read(results, slice(start, start + size), sign, extras)


def base_case(results: xr.Dataset, sign: int) -> Draws | None:
    """The base case as one draw, if there is one and the model solved it."""
    if "base_cost" not in results or not results.base_valid.all():
        return None
    names = ("cost", "effect", "effect_tolerance", "status", "valid", "inputs")
    base = xr.Dataset({name: results[f"base_{name}"].expand_dims("draw") for name in names})
    base = base.assign(independent=("draw", [True]), replicate=("draw", [0]))
    return read(base, slice(None), sign)
