"""The grid of times on which a problem is solved: its first spacing, and where to refine it."""

import math

import numpy as np

from hpvsa.arrays import Floats, Ints
from hpvsa.compiled import inline, kernel
from hpvsa.models.hpv.optimal.problem import Problem

# Steps are in units of the fastest time scale. Classical Runge-Kutta is stable up to 2.78.
LONGEST_STEP = 2.2
END_STEP = 0.3
GROWTH = 0.1
FEWEST_STEPS = 50
MOST_STEPS = 100_000


@inline
def _faster_eigenvalue(female: float, male: float, coupling: float) -> float:
    return 0.5 * (female + male) + math.sqrt(0.25 * (female - male) ** 2 + coupling)


@kernel
def fastest_rate(problem: Problem) -> float:
    """Estimate the quickest decay of a state or an adjoint, per year, under any feasible policy."""
    _, θ, βm, βf, βa, γf, γm, p, μf, μm = problem.rates
    _, _, u1, u2, α = problem.bounds
    U, If, _, Im, _ = problem.initial
    female, male = γf + μf, γm + μm
    # Screening can raise transmission, if aware females transmit more.
    unaware = (1 - p) * (female / (female + α) if βa > βf else 1.0)
    β = unaware * βf + (1 - unaware) * βa
    rate = _faster_eigenvalue(female, male, βm * β)
    excess = βm * β - female * male
    if excess > 0:
        endemic_female, endemic_male = excess / (β + male), excess / (βm + female)
        endemic = _faster_eigenvalue(female + endemic_female, male + endemic_male, female * male)
        rate = max(rate, endemic)
    at_first = max(female + βm * Im, male + βf * U + βa * If)
    return max(rate, at_first, female + α, u1 + μf + θ, u2 + μm + θ) + problem.decay


@kernel
def first_grid(problem: Problem, horizon: float) -> Floats:
    """Return times from 0 to the horizon, or none if the rates would need too many.

    Steps are short at both ends, where the states and the adjoints settle, and as long as stability
    allows in between.
    """
    rate = fastest_rate(problem)
    if not horizon * rate < LONGEST_STEP * MOST_STEPS:
        return np.empty(0)
    longest = min(LONGEST_STEP / rate, horizon / FEWEST_STEPS)
    shortest = min(END_STEP / rate, longest)
    half, steps = 0.0, 0
    while half < 0.5 * horizon:
        half += min(longest, shortest + GROWTH * half)
        steps += 1
    times = np.empty(2 * steps + 3)
    t = 0.0
    for node in range(steps + 1):
        times[node] = t * (0.5 * horizon / half)
        times[2 * steps - node] = horizon - times[node]
        t += min(longest, shortest + GROWTH * t)
    # Every control is 0 at the horizon, and a cheap one stays at its bound until just before.
    last_step = horizon - times[2 * steps - 1]
    times[-3], times[-2], times[-1] = horizon - last_step / 3, horizon - last_step / 12, horizon
    return times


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
