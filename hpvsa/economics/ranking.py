"""Rank strategies within each draw, by the paper's rule or by net benefit.

Arrays are by draw and strategy, and more effect is better. `tolerance` is by draw: differences of
effect up to that size count as zero.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpvsa.arrays import Bools, Floats, Ints
from hpvsa.stats.replicates import Sums

ROUNDING = 1e-12
"""Values that agree to this share of their size are equal."""


class Ranking(NamedTuple):
    """Each strategy's place from 1, and how many tie for that place, by draw and strategy.

    Strategies that tie share their best place. Both are 0 for one that does not compete.
    """

    place: Ints
    ties: Ints

    def first(self) -> Floats:
        """Each strategy's share of first place."""
        return (self.place == 1) / np.maximum(self.ties, 1)

    def beats(self, one: int, other: int) -> Floats:
        """1 where `one` ranks above `other`, ½ where they tie and 0 elsewhere."""
        return (1 + np.sign(self.place[:, other] - self.place[:, one])) / 2


def in_order(*keys: Floats | Bools) -> Ints:
    """Sort each draw's strategies by the keys, of which the last counts most.

    The result is by position and draw, and indexes the flattened arrays: `take` sorts by it, and
    `put` sorts back. Work on one position at a time then runs along memory.
    """
    draws, strategies = keys[0].shape
    return np.ascontiguousarray(np.lexsort(keys).T) + strategies * np.arange(draws)


def acer(cost: Floats, effect: Floats, comparator: int, tolerance: Floats) -> Floats:
    """The whole cost over the gain in effect on the comparator; NaN where there is no gain."""
    reference = effect[:, [comparator]]
    gain = effect - reference
    noise = np.maximum(tolerance[:, None], ROUNDING * np.abs(reference))
    return np.divide(cost, gain, out=np.full(cost.shape, np.nan), where=gain > noise)


def without_noise(effect: Floats, tolerance: Floats) -> Floats:
    """Make equal the effects that differ by noise, so that cost alone decides between them."""
    order = in_order(effect)
    ascending = effect.take(order)
    for level, value in pairwise(ascending):
        with np.errstate(invalid="ignore"):  # Effects that do not count are given as −inf.
            is_apart = value - level > np.maximum(tolerance, ROUNDING * abs(value))
        np.copyto(value, level, where=~is_apart)
    levelled = np.empty(effect.shape)
    levelled.put(order, ascending)
    return levelled


def acer_ranking(
    cost: Floats, effect: Floats, comparator: int, tolerance: Floats, among: Bools
) -> Ranking:
    """Rank by ascending ACER, then those with none by cost. The comparator has no rank."""
    lacking = np.isnan(acer(cost, effect, comparator, tolerance))
    level = without_noise(np.where(lacking, -np.inf, effect), tolerance)
    score = cost / np.where(lacking, 1.0, level - effect[:, [comparator]])
    competes = among & (np.arange(len(among)) != comparator)
    nobody = np.zeros(cost.shape, bool)
    return _ranking(lacking, score, ROUNDING / 2 * np.abs(score), nobody, competes)


def net_benefit_ranking(
    cost: Floats, effect: Floats, wtp: float, tolerance: Floats, yields: Bools, among: Bools
) -> Ranking:
    """Rank by descending wtp × effect − cost. One that `yields` comes after those it ties with."""
    worth = wtp * without_noise(effect, tolerance)
    slack = ROUNDING / 2 * (np.abs(cost) + np.abs(worth))
    return _ranking(np.zeros(cost.shape, bool), cost - worth, slack, yields, among)


def place_sums(ranking: Ranking, replicate: Ints) -> Sums:
    """Sum (S, S) each strategy's share of each place. Those that tie share the places they span."""
    width = ranking.place.shape[1]
    shares = Sums.zeros(width, width)
    for offset in range(ranking.ties.max(initial=0)):
        draw, strategy = np.nonzero(ranking.ties > offset)
        place, share = ranking.place[draw, strategy] - 1 + offset, 1 / ranking.ties[draw, strategy]
        np.add.at(shares.totals, (replicate[draw], strategy, place), share)
        np.add.at(shares.squares, (strategy, place), share**2)
    return shares


def _ranking(late: Bools, score: Floats, slack: Floats, yields: Bools, competes: Bools) -> Ranking:
    """Rank by ascending score, with the `late` after the others.

    A strategy ties with the first of its group if their scores differ by no more than their slack.
    """
    # Those that do not compete are sorted to the end, and cut off.
    stage = np.where(competes, late, np.int8(2))
    order = in_order(score, stage)[: competes.sum()]
    score, slack = score.take(order), slack.take(order)
    late, draws = late.take(order), np.arange(order.shape[1])
    ranking = Ranking(*np.zeros((2, len(draws), len(competes)), np.int16))
    is_clear = (np.diff(score, axis=0) > slack[1:] + slack[:-1]) | (late[1:] != late[:-1])
    if is_clear.all():  # Nothing ties, as is usual, so the order is the ranking.
        ranking.place.reshape(-1)[order] = 1 + np.arange(len(order))[:, None]
        ranking.ties[:] = competes
        return ranking

    leader = np.zeros(order.shape, np.intp)
    for position in range(1, len(order)):
        first = leader[position - 1] * len(draws) + draws
        is_apart = score[position] - score.take(first) > slack[position] + slack.take(first)
        is_apart |= late[position] != late[position - 1]
        leader[position] = np.where(is_apart, position, leader[position - 1])

    group, yields = leader * len(draws) + draws, yields.take(order)
    claiming = np.bincount(group[~yields], minlength=order.size).take(group)
    yielding = np.bincount(group[yields], minlength=order.size).take(group)
    ranking.place.put(order, leader + 1 + np.where(yields, claiming, 0))
    ranking.ties.put(order, np.where(yields, yielding, claiming))
    return ranking
