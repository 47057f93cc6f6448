"""Converge at every grid time, even where discounting hides the controls from J.

The rest of an optimal policy is optimal from wherever it has got to. So a heavily discounted
horizon is solved in overlapping windows, each discounting to its own start.
"""

import math
from typing import NamedTuple

import numpy as np

from hpvsa.arrays import Floats
from hpvsa.compiled import kernel
from hpvsa.models.hpv.optimal.descent import descend, residual
from hpvsa.models.hpv.optimal.problem import Problem
from hpvsa.models.hpv.optimal.sweep import backward, forward, simpson_weights, store

TOLERANCE = 1e-5
WINDOW = math.log(1e4)
"""Discounting shrinks J's integrand by this many factors of e across a window."""


class Solution(NamedTuple):
    """A policy, converged or not, with its own sweep."""

    times: Floats
    policy: Floats
    path: Floats
    wanted: Floats
    objective: float
    residual: float
    sweeps: int


@kernel
def _node_after(times: Floats, node: int, decay: float, e_folds: float) -> int:
    start = times[node]
    while node < len(times) and decay * (times[node] - start) <= e_folds:
        node += 1
    return node


@kernel
def converge(problem: Problem, times: Floats, policy: Floats, most_sweeps: int) -> Solution:
    """Improve a policy in place until it meets the tolerance, stalls or runs out of sweeps."""
    path, wanted = np.empty((2 * len(times) - 1, 5)), np.empty(policy.shape)
    store(path, 0, problem.initial)
    one_window = problem.decay * times[-1] <= WINDOW
    # Later windows disturb earlier ones a little, so each needs room to spare.
    tolerance = TOLERANCE if one_window else 0.25 * TOLERANCE
    sweeps = 0
    while True:
        first, last, settled, objective = 0, 0, True, math.nan
        while settled and last < len(times):
            last = _node_after(times, first, problem.decay, WINDOW)
            objective, used, settled = descend(
                problem,
                times[first:],
                policy[first:],
                path[2 * first :],
                wanted[first:],
                last - first,
                tolerance,
                most_sweeps - sweeps,
            )
            # A window sweeps only the times from its own start on.
            sweeps += math.ceil(used * (1 - first / len(times)))
            first = _node_after(times, first, problem.decay, 0.5 * WINDOW)
        if not (one_window and settled):
            objective = forward(problem, times, simpson_weights(times, problem.decay), policy, path)
            backward(problem, times, policy, path, wanted)
            sweeps += 1
        gap = residual(problem, policy, wanted)
        if gap <= TOLERANCE or not settled or sweeps >= most_sweeps:
            return Solution(times, policy, path, wanted, objective, gap, sweeps)
