"""Acceptability and expected loss over willingness to pay, as sums that add across chunks.

With NBₛ = k·Eₛ − Cₛ, a draw's loss is max NB − NBₛ, and its one win is split equally among the
strategies that tie for the highest. Acceptability and expected loss are their means. EVPI is the
least expected loss, which rounding cannot make negative.
"""

from typing import NamedTuple

import numpy as np

from hpvsa.arrays import Bools, Floats, Ints
from hpvsa.compiled import kernel
from hpvsa.economics.ranking import ROUNDING


class CurveSums(NamedTuple):
    """Sums over the draws of each replicate (R, S, K), and of squares over all draws (S, K)."""

    wins: Floats
    win_squares: Floats
    losses: Floats
    loss_squares: Floats


def curve_sums(
    cost: Floats, effect: Floats, wtp: Floats, yields: Bools, replicate: Ints, replicates: int
) -> CurveSums:
    """A strategy that `yields` in a draw is the same as another there, and leaves it the win."""
    shape = (cost.shape[1], len(wtp))
    sums = CurveSums(*(np.zeros(s) for s in ((replicates, *shape), shape) * 2))
    # One replicate at a time, so that its sums stay in the processor's nearest cache.
    order = np.argsort(replicate, kind="stable")
    labels = replicate[order].astype(np.int64)
    _add_curves(cost[order], effect[order], np.array(wtp, float), yields[order], labels, *sums)
    return sums


def pairwise_sums(
    cost: Floats, effect: Floats, wtp: Floats, rival: int, replicate: Ints, replicates: int
) -> tuple[Floats, Floats]:
    """Sums (R, S, K) and squares (S, K) of 1 where a strategy beats `rival`, and ½ for a tie."""
    shape = (cost.shape[1], len(wtp))
    sums, squares = np.zeros((replicates, *shape)), np.zeros(shape)
    order = np.argsort(replicate, kind="stable")
    labels = replicate[order].astype(np.int64)
    _add_pairwise(cost[order], effect[order], np.array(wtp, float), rival, labels, sums, squares)
    return sums, squares


@kernel
def _add_curves(
    cost: Floats,
    effect: Floats,
    wtp: Floats,
    yields: Bools,
    replicate: Ints,
    wins: Floats,
    win_squares: Floats,
    losses: Floats,
    loss_squares: Floats,
) -> None:
    width, points = cost.shape[1], len(wtp)
    best, bar, share = np.empty(points), np.empty(points), np.empty(points)
    ties = np.empty((width, points))
    for draw in range(len(cost)):
        r = replicate[draw]
        for k in range(points):
            best[k], bar[k], share[k] = -np.inf, -np.inf, 0.0
        for s in range(width):
            c, e = cost[draw, s], effect[draw, s]
            dear, weak = c + ROUNDING / 2 * abs(c), e - ROUNDING / 2 * abs(e)
            for k in range(points):
                best[k] = max(best[k], wtp[k] * e - c)
                bar[k] = max(bar[k], wtp[k] * weak - dear)
        for s in range(width):
            c, e = cost[draw, s], effect[draw, s]
            cheap, strong = c - ROUNDING / 2 * abs(c), e + ROUNDING / 2 * abs(e)
            claim = 0.0 if yields[draw, s] else 1.0
            for k in range(points):
                tied = 1.0 if wtp[k] * strong - cheap >= bar[k] else 0.0
                loss = (1 - tied) * (best[k] - (wtp[k] * e - c))
                losses[r, s, k] += loss
                loss_squares[s, k] += loss * loss
                ties[s, k] = tied * claim
            for k in range(points):
                share[k] += ties[s, k]
        for k in range(points):
            share[k] = 1 / share[k]
        for s in range(width):
            for k in range(points):
                won = ties[s, k] * share[k]
                wins[r, s, k] += won
                win_squares[s, k] += won * won


@kernel
def _add_pairwise(
    cost: Floats,
    effect: Floats,
    wtp: Floats,
    rival: int,
    replicate: Ints,
    sums: Floats,
    squares: Floats,
) -> None:
    for draw in range(len(cost)):
        r, rival_cost, rival_effect = replicate[draw], cost[draw, rival], effect[draw, rival]
        for s in range(cost.shape[1]):
            c, e = cost[draw, s] - rival_cost, effect[draw, s] - rival_effect
            cost_slack = ROUNDING / 2 * (abs(cost[draw, s]) + abs(rival_cost))
            effect_slack = ROUNDING / 2 * (abs(effect[draw, s]) + abs(rival_effect))
            for k in range(len(wtp)):
                lead, slack = wtp[k] * e - c, wtp[k] * effect_slack + cost_slack
                won = (0.5 if lead > slack else 0.0) + (0.5 if lead >= -slack else 0.0)
                sums[r, s, k] += won
                squares[s, k] += won * won
