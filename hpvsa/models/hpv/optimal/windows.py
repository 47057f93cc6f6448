"""Converge at every grid time, even where discounting hides the controls from J.

The rest of an optimal policy is optimal from wherever it has got to. So a heavily discounted
horizon is solved in overlapping windows, each discounting to its own start.
"""

import math
from typing import NamedTuple

import numpy as np

from hpvsa.arrays import Floats
from hpvsa.compiled import inline, kernel
from hpvsa.models.hpv.optimal.descent import Ending, descend, residuals
from hpvsa.models.hpv.optimal.problem import Problem, variable
from hpvsa.models.hpv.optimal.sweep import backward, forward, simpson_weights, store

# Lengths of time, in factors of e by which discounting shrinks J's integrand.
LONGEST_IN_ONE = 6.0
WINDOW = 4.0


class Solution(NamedTuple):
    """A policy, converged or not, with its own sweep."""

    ending: Ending
    times: Floats
    policy: Floats
    path: Floats
    wanted: Floats
    objective: float
    residual: float
    sweeps: int


@inline
def _node_after(times: Floats, node: int, decay: float, e_folds: float) -> int:
    start = times[node]
    while node < len(times) and decay * (times[node] - start) <= e_folds:
        node += 1
    return node


@kernel
def converge(
    problem: Problem,
    times: Floats,
    policy: Floats,
    most_sweeps: int,
    rival: Floats,
    rival_objective: float,
) -> Solution:
    """Improve a policy in place. `rival` is a minimum on this grid to stop at, if it has rows."""
    path, wanted = np.empty((2 * len(times) - 1, 5)), np.empty(policy.shape)
    store(path, variable(0), problem.initial)
    one_window = problem.decay * times[-1] <= LONGEST_IN_ONE
    # Later windows disturb earlier ones a little, so each needs room to spare.
    strictness = 1.0 if one_window else 4.0
    sweeps = 0
    while True:
        first = last = variable(0)
        ending, objective = Ending.CONVERGED, math.nan
        while ending == Ending.CONVERGED and last < len(times):
            last = len(times) if one_window else _node_after(times, first, problem.decay, WINDOW)
            ending, objective, used = descend(
                problem,
                times[first:],
                policy[first:],
                path[2 * first :],
                wanted[first:],
                last - first,
                strictness,
                most_sweeps - sweeps,
                rival,
                rival_objective,
            )
            # A window sweeps only the times from its own start on.
            sweeps += math.ceil(used * (1 - first / len(times)))
            first = _node_after(times, first, problem.decay, 0.5 * WINDOW)
            if sweeps >= most_sweeps:
                break
        if ending == Ending.JOINED_RIVAL:
            return Solution(ending, times, policy, path, wanted, objective, math.nan, sweeps)
        if not (one_window and ending == Ending.CONVERGED):
            objective = forward(problem, times, simpson_weights(times, problem.decay), policy, path)
            backward(problem, times, policy, path, wanted)
            sweeps += 1
        gap, allowed = residuals(problem, policy, wanted)
        if gap <= allowed:
            ending = Ending.CONVERGED
        elif ending == Ending.CONVERGED:
            if sweeps < most_sweeps:
                continue
            ending = Ending.OUT_OF_SWEEPS
        return Solution(ending, times, policy, path, wanted, objective, gap, sweeps)
