"""Solve a model with a long chain of empty states between two bounds on its faint states.

To follow the faintest state of a chain takes many short steps, and mostly changes no result. So a
solve is made twice in long steps, with the faint states too small and too large. If what is wanted
agrees, they did not matter. If not, as when one seeds an epidemic, they are followed after all.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from hpvsa.arrays import Bools, Floats
from hpvsa.simulators.courses import Course
from hpvsa.simulators.ode.stepping.bounding import BOUND, LOWER, UPPER
from hpvsa.simulators.ode.stepping.taylor import HIGHEST_ORDER
from hpvsa.simulators.ode.system import System, links_to_fill
from hpvsa.simulators.simulator import Solution, Trajectory
from hpvsa.simulators.triggers import Switches
from hpvsa.status import Status

_AGREEMENT = 40.0
"""In tolerances."""
_FAINT = 1e-14
_WELL_FILLED = 1e-6
"""Both are shares of all the states together."""

Found = TypeVar("Found", Solution, Trajectory, Switches)


def has_empty_chain(system: System, start: Floats) -> Bools:
    """Say, by solve, whether a state starts faint and is further off than a Taylor step reaches."""
    links = links_to_fill(system)
    far = [i for i, name in enumerate(system.slopes) if links.get(name, 0) > HIGHEST_ORDER]
    if not far:
        return np.zeros(len(start), bool)
    return np.asarray(_is_below(start, _FAINT)[:, far].any(axis=1))


def bracketed(
    job: Callable[[Floats | None], Found],
    wanted: Callable[[Found], list[Floats]],
    is_tried: Bools,
    tolerance: float,
) -> Found:
    """Do a job under the lower bound in the solves where the upper one agrees, and else under none.

    The job takes each solve's bound, for `bounded`. `wanted` lists the arrays that must agree.
    """
    if not is_tried.any():
        return job(None)
    lower = job(np.where(is_tried, LOWER, 0.0))
    agrees = is_tried & (lower.status == Status.OK)
    if agrees.any():
        upper = job(np.where(agrees, UPPER, 0.0))
        agrees &= upper.status == Status.OK
        for low, high in zip(wanted(lower), wanted(upper), strict=True):
            agrees &= _agree(low, high, _AGREEMENT * tolerance)
    return lower if (agrees == is_tried).all() else job(np.where(agrees, LOWER, 0.0))


def bounded(course: Course, bounds: Floats | None) -> Course:
    """Give a course in which each solve has its bound."""
    if bounds is None:
        return course
    return replace(course, inputs={**course.inputs, BOUND: bounds[:, None]})


def without_faint_states(switches: Switches, bounds: Floats | None) -> Switches:
    """Leave out of the restarts what a bound has falsified, so that later solves keep their own."""
    if bounds is None or switches.restarts is None:
        return switches
    states = switches.restarts.states
    is_false = _is_below(states, _WELL_FILLED) & (bounds != 0)[:, None, None]
    restarts = switches.restarts._replace(states=np.where(is_false, np.nan, states))
    return switches._replace(restarts=restarts)


def _is_below(states: Floats, share: float) -> Bools:
    return abs(states) <= share * abs(states).sum(axis=-1, keepdims=True)


def _agree(lower: Floats, upper: Floats, closeness: float) -> Bools:
    """Compare two arrays by solve. One of switches may be filled up further than the other."""
    width = min(lower.shape[1], upper.shape[1])
    is_close = np.isclose(lower[:, :width], upper[:, :width], closeness, 0, equal_nan=True)
    counts = [np.isfinite(x).reshape(len(x), -1).sum(axis=1) for x in (lower, upper)]
    return is_close.reshape(len(lower), -1).all(axis=1) & (counts[0] == counts[1])
