"""Solve a model with a long chain of empty states between two bounds on its faint states.

To follow the faintest state of a chain takes many short steps, and mostly changes no result. So a
solve is made twice in long steps, with the faint states too small and too large. If the two agree,
those did not matter. If not, as when one seeds an epidemic, they are followed after all.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar, cast

import numpy as np

from hpvsa.arrays import Bools, Floats
from hpvsa.simulators.courses import Course, Restarts
from hpvsa.simulators.ode.solver import DetailedTrajectory
from hpvsa.simulators.ode.stepping.bounding import BOUND, LOWER, UPPER
from hpvsa.simulators.ode.stepping.taylor import HIGHEST_ORDER
from hpvsa.simulators.ode.system import System, links_to_fill
from hpvsa.simulators.simulator import Solution
from hpvsa.simulators.triggers import Switches
from hpvsa.status import Status

_AGREEMENT = 40.0
"""The tolerances by which the bounds may differ in what is wanted."""
_FAINT = 1e-14
"""The share of all the states together below which one counts as empty at the start."""
_SAME_END, _NEGLIGIBLE = 1e-6, 1e-10
"""The shares of itself, and of all the states, by which one may differ at the end."""

Found = TypeVar("Found", Solution, DetailedTrajectory, Switches)


class Bracket(NamedTuple, Generic[Found]):
    """What a job found for n solves, and what it found under the upper bound."""

    kept: Found
    upper: Found
    is_bounded: Bools
    """Which solves of `kept` were made under the lower bound. `upper` says nothing of the rest."""


def has_empty_chain(system: System, start: Floats) -> Bools:
    """Say, by solve, whether a state starts faint and is further off than a Taylor step reaches."""
    links = links_to_fill(system)
    far = [i for i, name in enumerate(system.slopes) if links.get(name, 0) > HIGHEST_ORDER]
    if not far:
        return np.zeros(len(start), bool)
    return np.asarray((abs(start[:, far]) <= _FAINT * _total(start)).any(axis=1))


def bracketed(
    job: Callable[[Floats | None], Found],
    wanted: Callable[[Found], list[Floats]],
    is_tried: Bools,
    tolerance: float,
) -> Bracket[Found]:
    """Do a job under the lower bound in the solves where the upper one agrees, and else under none.

    The job takes each solve's bound, for `bounded`. `wanted` lists the arrays that must agree.
    """
    lower = upper = job(np.where(is_tried, LOWER, 0.0) if is_tried.any() else None)
    agrees = is_tried & (lower.status == Status.OK)
    if agrees.any():
        upper = job(np.where(is_tried, UPPER, 0.0))
        agrees &= (upper.status == Status.OK) & _end_alike(lower, upper)
        for low, high in zip(wanted(lower), wanted(upper), strict=True):
            agrees &= _agree(low, high, _AGREEMENT * tolerance)
    kept = lower if (agrees == is_tried).all() else job(np.where(agrees, LOWER, 0.0))
    return Bracket(kept, upper, agrees)


def bounded(course: Course, bounds: Floats | None) -> Course:
    """Give a course in which each solve has its bound."""
    if bounds is None:
        return course
    return replace(course, inputs={**course.inputs, BOUND: bounds[:, None]})


def has_bound(course: Course, solves: int) -> Bools:
    """Say which solves are under a bound, so that the other bound will check their errors.

    A rougher solve would be no check on them, since its faint states are not meant to be the same.
    """
    bounds = np.broadcast_to(course.inputs.get(BOUND, 0.0), (solves, course.times.shape[1] - 1))
    return np.asarray(bounds[:, 0] != 0)


def with_agreed_restarts(found: Bracket[Switches], tolerance: float) -> Switches:
    """Leave out of the restarts the states in which the bounds differ. A solve keeps its own."""
    kept, upper = (cast(Restarts, x.restarts).states for x in (found.kept, found.upper))
    width = min(kept.shape[1], upper.shape[1])
    differs = ~np.isclose(kept[:, :width], upper[:, :width], _AGREEMENT * tolerance, 0)
    kept[:, :width][differs & found.is_bounded[:, None, None]] = np.nan
    return found.kept


def _total(states: Floats) -> Floats:
    return np.asarray(abs(states).sum(axis=1, keepdims=True))


def _end_alike(lower: Found, upper: Found) -> Bools:
    """Say, by solve, whether no faint state has grown into a difference between the two bounds.

    What is wanted may not show that. An epidemic may be over under one bound, be yet to come under
    the other, and in truth be at its height.
    """
    low, high = np.asarray(lower.end), np.asarray(upper.end)
    allowed = _SAME_END * abs(low) + _NEGLIGIBLE * _total(low)
    return np.asarray((abs(high - low) <= allowed).all(axis=1))


def _agree(lower: Floats, upper: Floats, closeness: float) -> Bools:
    """Compare two arrays by solve. One of switches may be filled up further than the other."""
    width = min(lower.shape[1], upper.shape[1])
    is_close = np.isclose(lower[:, :width], upper[:, :width], closeness, 0, equal_nan=True)
    counts = [np.isfinite(x).reshape(len(x), -1).sum(axis=1) for x in (lower, upper)]
    return is_close.reshape(len(lower), -1).all(axis=1) & (counts[0] == counts[1])
