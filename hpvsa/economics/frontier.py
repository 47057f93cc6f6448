"""The efficiency frontier of each draw, and the ICERs along it."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from hpvsa.arrays import Floats, Ints
from hpvsa.compiled import kernel
from hpvsa.economics.ranking import ROUNDING, sort_by


class Dominance(IntEnum):
    """Stored in analysis files, so a code is never renumbered."""

    ON_FRONTIER = 0
    DOMINATED = 1
    EXTENDEDLY_DOMINATED = 2
    LEFT_OUT = 3


class Frontier(NamedTuple):
    """By draw and strategy. `previous` is the next cheaper strategy on the frontier, or −1."""

    dominance: Ints
    previous: Ints
    icer: Floats


def frontier(cost: Floats, effect: Floats, tolerance: Floats) -> Frontier:
    """Remove dominated and extendedly dominated strategies; identical and collinear ones stay.

    ICER = ΔC / ΔE against the next cheaper strategy that remains, and NaN for all others.
    Differences of effect up to `tolerance`, by draw, count as zero.
    """
    shape = cost.shape
    found = Frontier(np.zeros(shape, np.int8), np.full(shape, -1, np.int16), np.full(shape, np.nan))
    _trace(*(np.require(a, float, "CW") for a in (cost, effect, tolerance)), *found)
    return found


@kernel
def _trace(
    costs: Floats, effects: Floats, tolerance: Floats, dominance: Ints, previous: Ints, icer: Floats
) -> None:
    width = costs.shape[1]
    order, kept, twin = np.arange(width), np.arange(width), np.arange(width)
    nobody = np.zeros(width, np.bool_)
    for draw in range(len(costs)):
        cost, effect = costs[draw], effects[draw]
        sort_by(order, nobody, cost)
        count = 0
        for s in order:
            twin[s] = s
            if count:
                last = kept[count - 1]
                gain = effect[s] - effect[last]
                noise = max(tolerance[draw], ROUNDING * max(abs(effect[s]), abs(effect[last])))
                same_cost = cost[s] - cost[last] <= ROUNDING * max(abs(cost[s]), abs(cost[last]))
                if gain <= noise:
                    if same_cost and gain >= -noise:
                        twin[s] = last
                    else:
                        dominance[draw, s] = Dominance.DOMINATED.value
                    continue
                if same_cost:
                    dominance[draw, last] = Dominance.DOMINATED.value
                    count -= 1
            kept[count] = s
            count += 1

        hull = 0
        for i in range(count):
            s = kept[i]
            while hull > 1:
                first, middle = kept[hull - 2], kept[hull - 1]
                slope = (effect[s] - effect[first]) / (cost[s] - cost[first])
                shortfall = effect[first] + slope * (cost[middle] - cost[first]) - effect[middle]
                rounding = ROUNDING * (abs(effect[middle]) + slope * abs(cost[middle]))
                if shortfall <= max(tolerance[draw], rounding):
                    break
                dominance[draw, middle] = Dominance.EXTENDEDLY_DOMINATED.value
                hull -= 1
            kept[hull] = s
            hull += 1

        for i in range(1, hull):
            s, before = kept[i], kept[i - 1]
            previous[draw, s] = before
            icer[draw, s] = (cost[s] - cost[before]) / (effect[s] - effect[before])
        for s in range(width):
            dominance[draw, s] = dominance[draw, twin[s]]
            previous[draw, s], icer[draw, s] = previous[draw, twin[s]], icer[draw, twin[s]]
