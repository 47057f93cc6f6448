"""The grid of times on which a problem is solved: its first spacing, and where to refine it."""

import numpy as np

from hpvsa.arrays import Floats, Ints
from hpvsa.compiled import inline, kernel
from hpvsa.models.hpv.optimal.problem import Problem

# Steps are in units of the problem's fastest time scale.
END_STEP = 0.3
LONGEST_STEP = 4.5
# From each end, a step is longer than the one before by this share.
EARLY_GROWTH = 0.07
LATE_GROWTH = 0.12
FEWEST_STEPS = 40
MOST_STEPS = 100_000


@kernel
def first_grid(problem: Problem, horizon: float) -> Floats:
    """Return times from 0 to the horizon, or none if the rates would need too many.

    Steps are short at both ends, where the states and the adjoints settle, and as long as stability
    allows in between.
    """
    if not horizon * problem.fastest < LONGEST_STEP * MOST_STEPS:
        return np.empty(0)
    longest = min(LONGEST_STEP / problem.fastest, horizon / FEWEST_STEPS)
    shortest = END_STEP / problem.fastest
    times = [0.0]
    while times[-1] < horizon:
        t = times[-1]
        times.append(
            t + min(longest, shortest + min(EARLY_GROWTH * t, LATE_GROWTH * (horizon - t)))
        )
    # Every control is 0 at the horizon, and a cheap one stays at its bound until just before.
    end = times.pop()
    step = end - times[-1]
    times.append(end - step / 3)
    times.append(end - step / 12)
    grid = np.full(len(times) + 1, horizon)
    for node in range(len(times)):
        grid[node] = times[node] * (horizon / end)
    return grid


@inline
def halves(times: Floats) -> Ints:
    return np.full(len(times) - 1, 2)


@kernel
def subdivide(times: Floats, policy: Floats, pieces: Ints) -> tuple[Floats, Floats]:
    """Cut each step into its number of equal pieces, and return the same policy on the new grid."""
    nodes = 1
    for count in pieces:
        nodes += count
    new_times, new_policy = np.empty(nodes), np.empty((nodes, policy.shape[1]))
    node = 0
    for step in range(len(pieces)):
        for piece in range(pieces[step] + (step == len(pieces) - 1)):
            share = piece / pieces[step]
            new_times[node] = times[step] + share * (times[step + 1] - times[step])
            for column in range(policy.shape[1]):
                start, end = policy[step, column], policy[step + 1, column]
                new_policy[node, column] = start + share * (end - start)
            node += 1
    new_times[-1] = times[-1]
    return new_times, new_policy
