"""Ranks with ties, and the slices of a sample that they define."""

from typing import NamedTuple

import numpy as np

from hpvsa.arrays import Floats, Ints


class Ranks(NamedTuple):
    """For each of n values in each of K rows (K, n), the number in its row that are…"""

    below: Ints
    at_most: Ints

    def centred(self) -> Floats:
        """Ranks with ties averaged, scaled to lie between −1 and 1 with a mean of 0."""
        draws = self.below.shape[1]
        return (self.below + self.at_most - draws) / draws

    def slices(self, count: int) -> Ints:
        """Number each value's slice, of `count` nearly equal ones. Ties stay together."""
        return (self.below + self.at_most) * count // (2 * self.below.shape[1])


def rank_rows(values: Floats) -> Ranks:
    """Rank each row of values (K, n)."""
    draws = values.shape[1]
    below, at_most = np.empty((2, *values.shape), dtype=np.int32 if draws < 2**20 else np.int64)
    for k, row in enumerate(values):
        order = row.argsort()
        ordered = row[order]
        edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
        if len(edges) > draws:
            below[k, order] = edges[:-1]
            at_most[k] = below[k] + 1
        else:
            tied = np.diff(edges)
            below[k, order] = edges[:-1].repeat(tied)
            at_most[k, order] = edges[1:].repeat(tied)
    return Ranks(below, at_most)


def dummy_slices(dummies: int, draws: int, count: int, rng: np.random.Generator) -> Ints:
    """The slices (dummies, n) of parameters on which nothing depends."""
    return rng.permuted(np.tile(np.arange(draws) * count // draws, (dummies, 1)), axis=1)
