"""Limited-memory BFGS: correct a sweep's update with the curvature that earlier sweeps revealed.

Vectors are policies laid flat. In the inner product that J's quadratic term defines, the gradient
is (control − formula), so with no history the direction is the textbook sweep's.
"""

from typing import NamedTuple

import numba
import numpy as np

from hpvsa.arrays import Floats
from hpvsa.compiled import inline, kernel

MEMORY = 16


class History(NamedTuple):
    """The latest moves and what each did to the gradient. Move i is in row i mod MEMORY."""

    moves: Floats
    changes: Floats
    curvatures: Floats
    shares: Floats


@inline
def new_history(size: int) -> History:
    return History(
        np.empty((MEMORY, size)), np.empty((MEMORY, size)), np.empty(MEMORY), np.empty(MEMORY)
    )


# Free to reorder its sum, so that it vectorises. The order depends on the length alone.
@numba.njit(fastmath={"reassoc", "contract"}, error_model="numpy")
def inner(weights: Floats, x: Floats, y: Floats) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * x[i] * y[i]
    return total


@inline
def _add(x: Floats, scale: float, y: Floats) -> None:
    for i in range(len(x)):
        x[i] += scale * y[i]


@kernel
def accelerate(direction: Floats, weights: Floats, history: History, count: int) -> None:
    """Multiply a direction by the inverse Hessian that the last of `count` moves imply.

    This is the two-loop recursion. Controls held at a bound have no weight, and are left out.
    """
    moves, changes, curvatures, shares = history
    oldest = max(0, count - MEMORY)
    for move in range(count - 1, oldest - 1, -1):
        row = move % MEMORY
        curvatures[row] = inner(weights, moves[row], changes[row])
        # J is not convex, and a move that found no upward curvature could point uphill.
        if curvatures[row] > 0:
            shares[row] = inner(weights, moves[row], direction) / curvatures[row]
            _add(direction, -shares[row], changes[row])
    for move in range(oldest, count):
        row = move % MEMORY
        if curvatures[row] > 0:
            share = inner(weights, changes[row], direction) / curvatures[row]
            _add(direction, shares[row] - share, moves[row])
