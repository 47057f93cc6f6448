"""Means and percentiles with their Monte Carlo errors, from sums that add across chunks.

Evenly spread draws (Sobol points, Latin hypercubes) are not independent of one another, so their
error comes from the spread between independent replicates: with totals Tᵣ over nᵣ draws,
se² = R/(R − 1) · Σ (Tᵣ − nᵣ·mean)² / n². For independent draws, se² = s²/n.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpvsa.arrays import REPLICATES, Floats, Ints

Variables = dict[str, Any]
"""Entries for an `xarray.Dataset`."""
INTERVAL = (2.5, 97.5)


def estimate(name: str, dims: str | tuple[str, ...], value: Any, se: Any) -> Variables:
    return {name: (dims, value), f"{name}_se": (dims, se)}


def flags(codes: Any) -> dict[str, Any]:
    """The CF attributes that name an enumeration's codes."""
    meanings = " ".join(code.name.lower() for code in codes)
    return {"flag_values": np.array(list(codes), np.int8), "flag_meanings": meanings}


@dataclass(frozen=True)
class Sums:
    """Totals by replicate (R, ...), and the total of squares (...), of some quantities."""

    totals: Floats
    squares: Floats

    @classmethod
    def of(cls, given: ArrayLike, replicate: Ints) -> "Sums":
        values = np.asarray(given, float)
        return cls(_by_replicate(values, replicate), (values * values).sum(axis=0))

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.totals + other.totals, self.squares + other.squares)

    def mean(self, counts: Ints, replicated: bool) -> tuple[Floats, Floats]:
        draws = counts.sum()
        mean = self.totals.sum(axis=0) / draws
        if replicated:
            spread = (self.totals - np.multiply.outer(counts, mean)) ** 2
            return mean, np.sqrt(spread.sum(axis=0) * _correction(np.count_nonzero(counts))) / draws
        spread = np.maximum(self.squares - draws * mean**2, 0)
        return mean, np.sqrt(spread * _correction(draws)) / draws


def _by_replicate(values: Floats, replicate: Ints) -> Floats:
    return np.stack([values[replicate == label].sum(axis=0) for label in range(REPLICATES)])


def _correction(units: Any) -> float:
    """One draw, or one replicate, says nothing of its own error."""
    return units / (units - 1) if units > 1 else np.nan


class Means:
    """Mean costs and effects with their covariance, and so the error of any contrast."""

    def __init__(self, width: int, replicated: bool) -> None:
        self.replicated = replicated
        self.counts = np.zeros(REPLICATES, np.int64)
        self.origin = np.zeros(2 * width)
        self.totals = np.zeros((REPLICATES, 2 * width))
        self.products = np.zeros((2 * width, 2 * width))

    def add(self, cost: Floats, effect: Floats, replicate: Ints) -> None:
        values = np.hstack([cost, effect])
        if len(values) and not self.counts.any():
            self.origin = values[0].copy()  # Measured from a typical draw, squares do not cancel.
        values -= self.origin
        self.counts += np.bincount(replicate, minlength=REPLICATES)
        self.totals += _by_replicate(values, replicate)
        self.products += values.T @ values

    @property
    def draws(self) -> int:
        return int(self.counts.sum())

    @property
    def cost(self) -> Floats:
        return np.split(self.origin + self.totals.sum(axis=0) / self.draws, 2)[0]

    @property
    def effect(self) -> Floats:
        return np.split(self.origin + self.totals.sum(axis=0) / self.draws, 2)[1]

    def contrast(self, on_cost: Any, on_effect: Any) -> tuple[Floats, Floats]:
        """The mean and error of Σ weights × (costs, effects), for weights (..., S)."""
        weights = _joined(on_cost, on_effect)
        mean, se = self._sums(weights).mean(self.counts, self.replicated)
        return mean + weights @ self.origin, se

    def square(self, on_cost: Any, on_effect: Any) -> Floats:
        """The mean square of a contrast over the draws."""
        weights = _joined(on_cost, on_effect)
        sums = self._sums(weights)
        shift = sums.totals.sum(axis=0) / self.draws
        variance = np.maximum(sums.squares / self.draws - shift**2, 0)
        return variance + (shift + weights @ self.origin) ** 2

    def _sums(self, weights: Floats) -> Sums:
        totals = np.moveaxis(weights @ self.totals.T, -1, 0)
        return Sums(totals, ((weights @ self.products) * weights).sum(axis=-1))

    def ratio(self, on_cost: Floats, on_effect: Floats, defined: Any) -> tuple[Floats, Floats]:
        """A ratio of means, with its error by the delta method; NaN where it is not `defined`."""
        cost, effect = self.contrast(on_cost, 0)[0], self.contrast(0, on_effect)[0]
        effect = np.where(defined, effect, np.nan)
        value = cost / effect
        return value, self.contrast(on_cost, -value[..., None] * on_effect)[1] / np.abs(effect)


def _joined(on_cost: Any, on_effect: Any) -> Floats:
    return np.concatenate(np.broadcast_arrays(on_cost, on_effect), axis=-1).astype(float)


def percentiles(
    values: Floats, percents: tuple[float, ...], replicate: Ints, replicated: bool
) -> tuple[Floats, Floats]:
    """Percentiles (M, P) of values (M, n), and their errors.

    The error of the share of draws below a percentile is carried to the scale of the values
    through the neighbouring percentiles (Woodruff's method).
    """
    ordered, row = np.sort(values, axis=1), np.arange(len(values))[:, None]
    shares = np.broadcast_to(np.array(percents) / 100, (len(values), len(percents)))

    def at(share: Floats) -> Floats:
        position = np.clip(share, 0, 1) * (values.shape[1] - 1)
        low, high = (ordered[row, edge(position).astype(int)] for edge in (np.floor, np.ceil))
        with np.errstate(invalid="ignore"):
            return np.where(low == high, low, low + position % 1 * (high - low))

    value, counts = at(shares), np.bincount(replicate, minlength=REPLICATES)
    if values.shape[1] < 2:
        return value, np.full(value.shape, np.nan)
    error = np.sqrt(shares * (1 - shares) / values.shape[1])
    if replicated and np.count_nonzero(counts) > 1:
        members = np.eye(REPLICATES, dtype=np.float32).take(replicate, axis=0)
        below = [(values <= column[:, None]).astype(np.float32) @ members for column in value.T]
        totals = np.array(below, float).T
        error = Sums(totals, totals[0]).mean(counts, replicated)[1]
    with np.errstate(invalid="ignore"):
        return value, (at(shares + 2 * error) - at(shares - 2 * error)) / 4
