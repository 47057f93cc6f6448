"""Read results as plain arrays, a chunk at a time, with more effect always better."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import xarray as xr

from hpvsa.activity import counted
from hpvsa.arrays import Bools, Floats, Ints
from hpvsa.status import Status

CHUNK = 32_768
"""Rows read at once; fewer if they are wide."""


@dataclass(frozen=True)
class Draws:
    """Some rows of results. Costs, effects and statuses are by draw and strategy."""

    cost: Floats
    effect: Floats
    """Both are 0 if the results lack either. The other is then one of the further outputs."""
    tolerance: Floats
    """By draw: differences of effect up to this size are the solver's noise."""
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
        """Keep the rows that a probabilistic analysis counts: the valid, independent ones."""
        return self.where(self.valid & self.independent)

    def where(self, kept: Bools) -> "Draws":
        """Keep the rows of a mask, with no copy if it holds them all."""
        return self if kept.all() else self[kept]


def concatenate(parts: Sequence[Draws]) -> Draws:
    """Join chunks of draws end to end."""
    columns = ([getattr(part, field.name) for part in parts] for field in fields(Draws))
    return Draws(*map(np.concatenate, columns))


def read(results: xr.Dataset, rows: slice, sign: int, extras: Sequence[str] = ()) -> Draws:
    """Read some rows, with the further outputs in `extras`. `sign` is −1 for losses."""

    def array(name: str) -> Any:
        return results.variables[name].isel(draw=rows).load().transpose("draw", ...).values

    marked = array("valid")
    if "cost" in results and "effect" in results:
        cost, effect = array("cost").astype(float), sign * array("effect").astype(float)
    else:
        cost = effect = np.zeros(marked.shape)
    more = np.empty((len(cost), len(extras), cost.shape[1]))
    for column, name in enumerate(extras):
        more[:, column] = array(name).reshape(len(cost), -1)
    # A caller may have blanked a number since the run marked it valid.
    finite = np.isfinite(cost) & np.isfinite(effect)
    status = np.where(marked & ~finite, np.int8(Status.NOT_FINITE), array("status"))
    valid = np.asarray((marked & finite).all(axis=1))
    tolerance, inputs = array("effect_tolerance"), array("inputs")
    independent, replicate = array("independent"), array("replicate")
    return Draws(cost, effect, tolerance, status, valid, independent, replicate, inputs, more)


def in_chunks(
    results: xr.Dataset, sign: int, extras: Sequence[str] = (), block: int = 1, share: float = 1
) -> Iterator[Draws]:
    """Yield all rows in order, in chunks that hold whole blocks of a design.

    `share` is their size, as a share of the usual.
    """
    width = max(10, results.sizes["strategy"], results.sizes["parameter"] // 4)
    size = max(1, int(share * CHUNK) * 10 // width // block) * block
    for start in counted(range(0, results.sizes["draw"], size), "Chunks of draws read"):
        yield read(results, slice(start, start + size), sign, extras)


def base_case(
    results: xr.Dataset, sign: int, extras: Sequence[str] = (), which: str = "base"
) -> Draws | None:
    """Read the base case as one draw, if there is one and the model solved it.

    `which` is "unfitted" for the base case that a fitted study had before its fit.
    """
    needed = ("cost", "effect", "effect_tolerance", "status", "valid", "inputs", *extras)
    stored = {name: results.variables.get(f"{which}_{name}") for name in needed if name in results}
    if any(variable is None for variable in stored.values()):
        return None
    one_draw = xr.Dataset(stored).assign(independent=True, replicate=0).expand_dims("draw")
    base = read(one_draw, slice(1), sign, extras)
    return base if base.valid.all() else None
