"""One optimal-control problem, and how a policy for it is stored.

A policy is an array with a row for each grid time and a column for each active control. Between
grid times the controls change linearly, so a policy within its bounds on the grid is within them
everywhere.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from hpvsa.arrays import Floats
from hpvsa.compiled import inline, kernel
from hpvsa.models.hpv.equations import Controls, Prices, Rates, State, unpack
from hpvsa.models.hpv.optimal.stiffness import fastest_rate

Columns = tuple[int, int, int, int, int]

INACTIVE = -1

variable = cast(Callable[[int], int], np.int64)
"""Hide an integer's value from numba, which would compile a callee again for that literal."""


class Problem(NamedTuple):
    rates: Rates
    prices: Prices
    initial: State
    decay: float
    """ln(1 + r): J's integrand is discounted by exp(−decay·t)."""
    columns: Columns
    """Where a policy keeps each of w1, w2, u1, u2 and α, or INACTIVE."""
    bounds: Controls
    fastest: float
    """The quickest decay of a state or an adjoint, per year."""


@kernel
def pose(draw: Floats, upper: Floats, cost_discount: float) -> Problem:
    rates, prices, initial = unpack(draw)
    c = np.full(5, INACTIVE)
    active = 0
    for control in range(5):
        if upper[control] > 0:
            c[control] = active
            active += 1
    columns = (c[0], c[1], c[2], c[3], c[4])
    bounds = (upper[0], upper[1], upper[2], upper[3], upper[4])
    decay = math.log1p(cost_discount)
    fastest = fastest_rate(rates, bounds, initial) + abs(decay)
    return Problem(rates, prices, initial, decay, columns, bounds, fastest)


@inline
def cost_weights(problem: Problem) -> Controls:
    A1, A2, A3, _, _ = problem.prices
    return A1, A1, A2, A2, A3


@inline
def clip(control: float, bound: float) -> float:
    return min(max(control, 0.0), bound)


@inline
def controls_at(policy: Floats, node: int, columns: Columns) -> Controls:
    w1, w2, u1, u2, α = columns
    return (
        policy[node, w1] if w1 >= 0 else 0.0,
        policy[node, w2] if w2 >= 0 else 0.0,
        policy[node, u1] if u1 >= 0 else 0.0,
        policy[node, u2] if u2 >= 0 else 0.0,
        policy[node, α] if α >= 0 else 0.0,
    )
