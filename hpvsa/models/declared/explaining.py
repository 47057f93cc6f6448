"""Say why draws of a declared model failed, by solving them again one at a time."""

import numpy as np

from hpvsa.arrays import Ints
from hpvsa.formulas.graph import names_in
from hpvsa.models.declared.block import Block, Setting
from hpvsa.models.declared.policies.policy import Policies, Policy
from hpvsa.simulators.courses import Course
from hpvsa.simulators.simulator import Simulator
from hpvsa.status import Status

_MOST_EXPLAINED = 5
"""In one block. Each takes as long as thousands of solves."""
_EXPLAINABLE = (
    Status.SOLVER_GAVE_UP,
    Status.WENT_NEGATIVE,
    Status.NO_EQUILIBRIUM,
    Status.EVENT_IMPOSSIBLE,
    Status.OUT_OF_RANGE,
    Status.UNSOUND_TREE,
    Status.NOT_FINITE,
    Status.NO_VALUE,
)


def explanations(block: Block, policies: Policies, status: Ints) -> dict[int, str]:
    """Explain the first draws in which the solver failed. `status` is by draw and strategy."""
    if not status.any():
        return {}
    failed = np.isin(status, _EXPLAINABLE)
    names, found = list(policies), {}
    for row in np.flatnonzero(failed.any(axis=1))[:_MOST_EXPLAINED]:
        strategy = names[np.argmax(failed[row])]
        if text := _explanation(block.take(np.array([row])), strategy, policies[strategy]):
            found[int(row)] = text
    return found


def _explanation(draw: Block, strategy: str, policy: Policy) -> str:
    """Say why one draw fails, if it does. An optimised policy is tried without its controls."""
    definition, simulator = draw.definition, draw.definition.simulator
    if definition.from_equilibrium and draw.history.status[0] in _EXPLAINABLE:
        return _why_no_equilibrium(draw)
    if definition.history_length and (text := _why(draw, simulator.without_outcomes, draw.history)):
        return f"In the history, {text}"
    setting = policy.setting(draw)
    if setting.status[0] == Status.SOLVER_GAVE_UP and not setting.fault:
        text = policy.why_no_setting(draw)
    else:
        text = _why(draw, simulator, setting)
    return text and f'Under the strategy "{strategy}", {text}'


def _why_no_equilibrium(draw: Block) -> str:
    """Say why a draw has no equilibrium.

    The path is followed for some horizons, to meet any formula that loses its value on the way.
    """
    simulator = draw.definition.simulator.without_outcomes
    inputs = {name: column[:, None] for name, column in draw.without_control.items()}
    course = Course(
        np.array([[-draw.definition.history_length, 100.0 * draw.definition.horizon]]), inputs
    )
    path = Setting(draw.starting_values(draw.without_control), course, np.zeros(1, np.int8))
    if draw.history.status[0] == Status.SOLVER_GAVE_UP and (text := _why(draw, simulator, path)):
        return f"On the way to the equilibrium, {text}"
    used = names_in(simulator.formulas)
    if counts := [name for name in simulator.compartments.starts if name not in used]:
        return (
            f'There is no equilibrium. If the state "{counts[0]}" keeps a running count, it never '
            "comes to rest: make it an outcome."
        )
    return (
        "There is no equilibrium: the states cycle, grow for ever or change with the time t. "
        'Replace start = "equilibrium" by a long history.'
    )


def _why(draw: Block, simulator: Simulator, setting: Setting) -> str:
    if setting.status[0] in _EXPLAINABLE:
        return setting.fault
    labels = draw.definition.labels
    return simulator.why_failed(setting.start, setting.course, draw.tolerance, labels)
