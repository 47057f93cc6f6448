"""Why a solve failed or is in doubt, and the further attempts that settle a doubt.

A doubted solve is repeated with everything changed that should make no difference to it. It is
believed once two attempts in a row agree.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from hpvsa.arrays import Bools, Floats, Ints

MANY_STEPS = 256
MANY_LIFETIMES = 1e9
MOST_CHATTER = 500
_LAST_DIGIT = 2.0**-52
_LOWER_FLOOR = 1e-280
_LEAST_TRUSTED = 1e-245
_LEAST_TOLERANCE = 1e-13


class Fault(IntEnum):
    """Why a solve failed, or else why it is doubted."""

    NONE = 0
    STOPPED = 1
    """The steps could not go on."""
    UNDERFLOW = 2
    """A state was held at the floor, and its path below that is unknown."""
    CANCELLED = 3
    """A difference of states lost half of its digits."""
    SENSITIVE = 4
    """The steps were so many that their errors may have grown, as they do in chaos."""
    SWAMPED = 5
    """A rate is so fast that a slow one which is added to it may have lost its digits."""
    CHATTERED = 6
    """A condition kept undoing itself. No other method or attempt would get further."""
    TOO_LARGE = 7
    """The explicit steps could not go on, and the implicit method's factors would not fit."""
    HURRIED = 8
    """Long steps passed over states that were filling, and the result may depend on those."""
    CHAIN = 9
    """A long chain began to fill, and the method leaves that to another."""


class Reports(NamedTuple):
    """What a kernel says of each solve, under the names of the `TableRow`s that hold it."""

    step_budget: Floats
    time: Floats
    steps: Floats
    hurried: Floats
    underflowed: Floats
    cancelled: Floats
    chatter: Floats
    lowest: Floats
    lowest_state: Floats
    lowest_time: Floats

    @property
    def stopped(self) -> Bools:
        """Which solves ran out of steps, or met a number that is not finite."""
        return ~(self.step_budget >= 0)

    def doubts(self, is_linear: bool, lifetimes: Floats | float) -> Ints:
        """Give each solve's fault, or else its gravest doubt.

        The errors of a linear model grow no faster than its states, however many its steps.
        `lifetimes` is the fastest rate of exit from a state, times the length of the course.
        """
        faults = np.zeros(len(self.step_budget), np.int8)
        faults[self.underflowed > 0] = Fault.UNDERFLOW
        if not is_linear:
            faults[self.steps > MANY_STEPS] = Fault.SENSITIVE
        faults[lifetimes > MANY_LIFETIMES] = Fault.SWAMPED
        faults[self.cancelled > 0] = Fault.CANCELLED
        faults[self.stopped] = Fault.STOPPED
        faults[self.chatter > MOST_CHATTER] = Fault.CHATTERED
        faults[self.hurried > 0] = Fault.HURRIED
        return faults


class Attempt(NamedTuple):
    """The settings of one call of a kernel."""

    tolerance: float
    floor: float = 1e-270
    jitter: float = 0.0
    """The share by which each step disturbs the states of a difference."""
    rate_jitter: float = 0.0
    """The share by which the states' rates of exit are raised."""
    haste: float = 1.0
    """Scales the steps that pass over filling states. 0 forbids them."""
    bound: float = 0.0
    """On the faint states, as in `bounding.py`."""


def bounding_attempt(bound: float, tolerance: float) -> Attempt:
    """Give the attempt for a bound. The upper is far rougher, so that it also checks the lower.

    Where errors grow, as in chaos, two of one size would now and then agree by chance.
    """
    if bound < 0:
        return Attempt(max(0.1 * tolerance, _LEAST_TOLERANCE), _LOWER_FLOOR, haste=0.0, bound=bound)
    return Attempt(4 * tolerance, jitter=_LAST_DIGIT, haste=0.0, bound=bound)


def further_attempts(doubt: Fault, tolerance: float) -> list[Attempt]:
    """List the attempts that may settle a doubt, in the order in which to make them."""
    if doubt == Fault.UNDERFLOW:
        return [Attempt(tolerance, _LOWER_FLOOR)]
    if doubt == Fault.SWAMPED:
        return [Attempt(tolerance, _LOWER_FLOOR, rate_jitter=_LAST_DIGIT)]
    finer, finest = (max(tolerance * share, _LEAST_TOLERANCE) for share in (3e-2, 1e-3))
    if doubt == Fault.HURRIED:
        return [Attempt(finer, _LOWER_FLOOR, _LAST_DIGIT, haste=0.8), Attempt(finest, haste=0.2)]
    return [Attempt(finer, _LOWER_FLOOR, jitter=_LAST_DIGIT), Attempt(finest)]


def disagree(records: Floats, others: Floats, doubt: Fault, states: int, tolerance: float) -> Bools:
    """Say, by solve, whether two attempts' records differ by more than is promised.

    Values that are all rounding error never agree, and are not counted.
    """
    promised = max(1e-6, 100 * tolerance)
    with np.errstate(all="ignore"):
        gap, largest = abs(records - others), abs(records[..., :states]).max(axis=2, keepdims=True)
        if doubt == Fault.CANCELLED:  # What is made of a difference is small beside its terms.
            is_slight = (gap > 0.01 * abs(records)) & (gap < 1e-10 * largest)
        elif doubt == Fault.HURRIED:  # An outcome may count only the far end of a chain.
            is_slight = gap < _LEAST_TRUSTED
        else:
            is_slight = gap < 0.1 * promised * largest
        plainly = (gap > promised * abs(records)) & ~is_slight
        smaller = np.minimum(abs(records), abs(others))
        larger = np.maximum(abs(records), abs(others))
        in_proportion_to_floor = (larger > 1e6 * smaller) & (smaller != 0)
    return ((plainly | in_proportion_to_floor) & (gap > _LEAST_TRUSTED)).any(axis=(1, 2))
