"""Define the codes that say why a strategy's numbers in a draw may or may not be used."""

from enum import IntEnum

import numpy as np

from hpvsa.arrays import Bools, Ints


class Status(IntEnum):
    """How a solve ended. Results store these codes, so none is ever renumbered or reused."""

    OK = 0
    NO_CONTROL_NEEDED = 1
    TARGET_OUT_OF_REACH = 2
    SOLVER_GAVE_UP = 3
    NOT_CONVERGED = 4
    MODEL_ERROR = 5
    NOT_FINITE = 6
    REFERENCE_FAILED = 7
    LIMIT_OUT_OF_REACH = 8
    OUTSIDE_DOMAIN = 9
    WENT_NEGATIVE = 10
    NO_EQUILIBRIUM = 11
    EVENT_IMPOSSIBLE = 12
    OUT_OF_RANGE = 13
    UNSOUND_TREE = 14
    NO_VALUE = 15


EXPLANATIONS = {
    Status.NO_CONTROL_NEEDED: "R0 already met the target, so the strategy was no control",
    Status.TARGET_OUT_OF_REACH: "the target was out of reach, so the controls stood at their caps",
    Status.SOLVER_GAVE_UP: "a formula had no value, or the solution could not be followed",
    Status.NOT_CONVERGED: "the optimal-control solve did not converge",
    Status.MODEL_ERROR: "the model raised an error",
    Status.NOT_FINITE: "a cost or effect was missing or not finite",
    Status.REFERENCE_FAILED: "the solve with no control failed, so there was no effect",
    Status.LIMIT_OUT_OF_REACH: "no policy was found that keeps to the limits within the bounds",
    Status.OUTSIDE_DOMAIN: "a formula was outside its domain, or a window ended before it began",
    Status.WENT_NEGATIVE: "a state went below 0",
    Status.NO_EQUILIBRIUM: "there was no equilibrium: the model cycled, grew or changed with time",
    Status.EVENT_IMPOSSIBLE: "an event took more than there was, or its share or time was unsound",
    Status.OUT_OF_RANGE: "a probability, rate, share or curve was out of range in some cycle",
    Status.UNSOUND_TREE: "a branch’s probability was outside 0 to 1, or a node’s did not sum to 1",
    Status.NO_VALUE: "a formula had no value in some cycle",
}
_USABLE = (Status.OK, Status.NO_CONTROL_NEEDED, Status.TARGET_OUT_OF_REACH)
FAILURES = [status for status in Status if status not in _USABLE]


def is_valid(status: Ints) -> Bools:
    """Test which codes are usable: success and the two notes. Every other is a failure."""
    # With plain integers, this is several times quicker than np.isin.
    return np.any([np.equal(status, usable.value) for usable in _USABLE], axis=0)


def first_failure(*stages: Ints) -> Ints:
    """Combine the statuses of work done in stages: the first failure, or else the first note."""
    status = stages[0]
    for later in stages[1:]:
        if later.any():
            fails_now = is_valid(status) & ~is_valid(later)
            status = np.where((status == Status.OK) | fails_now, later, status)
    return status
