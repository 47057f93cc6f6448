"""Say whether steady states attract, repel, or are circled by the paths near them."""

import numpy as np

from hpvsa.arrays import Bools, Floats
from hpvsa.simulators.ode.equilibria.linearisation import Linearisation
from hpvsa.simulators.ode.equilibria.vector_field import VectorField
from hpvsa.simulators.ode.linear_algebra import tabular
from hpvsa.simulators.ode.linear_algebra.tabular import Table

_ROUNDS, _RATIO, _TRANSFORMS = 20, 0.4, 5
"""The sweep has so many rounds, each at this share of the rate before, of so many transforms."""
_AIMED_ROUNDS, _AIMED_TRANSFORMS = 100, 20
_DIED_AWAY = 1e-6
_ACCURACY = _DIED_AWAY / 1000
"""Of an iterated solve. Its errors are left in the nudge, and later rounds may not damp them."""
_NEGLIGIBLE = 1e-7
"""Of the fastest rate. Rounding moves a repeated eigenvalue by about the root of 1e-16."""


class Stability:
    """Judges the steady states of one vector field, by a nudge to every state that ever filled.

    One sweep of Cayley transforms wipes out the modes that fade faster than they turn. In a large
    system, neutral ones are then taken out, and further transforms are aimed at those that are
    lightly damped. Only what is still unknown goes to the eigenvalues, whose cost is the cube of
    the size.
    """

    def __init__(self, field: VectorField) -> None:
        self.field = field
        heights = field.size + 2, field.size, field.size
        self._sweep = field.compiled_method(_sweeping_round, *heights, times=_ROUNDS)

    def of(self, states: Floats, peaks: Floats, constants: Floats) -> Bools:
        """Give flags (3, rows): whether a point attracts, repels, and may be circled by paths."""
        found = attracts, repels, spirals = np.zeros((3, states.shape[1]), bool)
        rate = self.field.fastest_rate(states, constants) / _RATIO
        given = states, peaks, constants
        nudge = peaks * (1 + np.sin(np.arange(self.field.size))[:, None] / 2)
        table = self._sweep(np.vstack([nudge, rate, np.ones_like(rate)]), *given)
        attracts[:] = table[-1] == 0
        left = np.flatnonzero(~attracts)
        if len(left) and not self.field.is_small:
            own = [part.take(left, 1) for part in given]
            nudge = self._without_neutral_modes(table[:-2, left], table[-2:-1, left], *own)
            spirals[left] = ~_has_died_away(nudge, peaks[:, left])
            left = left[self._outlasts_aimed_rounds(nudge, rate[None, left], *own)]
        for rows in tabular.batches(left, self.field.size**2):
            own = [part.take(rows, 1) for part in given]
            repels[rows], spirals[rows] = _repels_or_spirals(self.field, *own)
        return found

    def _without_neutral_modes(
        self, nudge: Floats, least_rate: Floats, states: Floats, _: Floats, constants: Floats
    ) -> Floats:
        """Take out the modes that are slower than a rate, such as a closed population's size."""
        linear = Linearisation(self.field, states, constants, least_rate, _ACCURACY)
        return nudge - least_rate * linear.solve(nudge)

    def _outlasts_aimed_rounds(
        self, nudge: Floats, rate: Floats, states: Floats, peaks: Floats, constants: Floats
    ) -> Bools:
        """Wear each nudge down, at the rate of its own greatest mode, and say which are left."""
        alive, per_peak = ~_has_died_away(nudge, peaks), np.where(peaks > 0, 1 / peaks, 0)
        for _ in range(_AIMED_ROUNDS):
            if not (alive & np.isfinite(nudge).all(axis=0)).any():
                break
            linear = Linearisation(self.field, states, constants, rate, _ACCURACY)
            for _ in range(_AIMED_TRANSFORMS):
                before, nudge = nudge, _cayley_transform(linear, rate, nudge)
            alive &= ~_has_died_away(nudge, peaks)
            # For a mode of eigenvalue λ, the difference of these two over their sum is λ/rate.
            change, mean = (abs(x) * per_peak for x in (nudge - before, nudge + before))
            rate = rate * change.max(axis=0) / mean.max(axis=0)
        return alive


def _has_died_away(nudge: Floats, peaks: Floats) -> Bools:
    return np.all(abs(nudge) <= _DIED_AWAY * peaks, axis=0)


def _cayley_transform(linear: Linearisation, rate: Table, nudge: Table) -> Table:
    """Apply (rate + J)/(rate − J), which shrinks the stable modes and no others.

    It does most to those whose own rate is near.
    """
    return linear.solve(nudge) * (2 * rate) - nudge


def _sweeping_round(
    field: VectorField, table: Table, states: Table, peaks: Table, constants: Table
) -> Table:
    """Transform a nudge a few times, and lower the rate.

    The table holds the nudge, the rate, and 1 until the nudge has died away.
    """
    nudge, rate, alive = table[:-2], table[-2:-1], table[-1:]
    linear = Linearisation(field, states, constants, rate, _ACCURACY)
    for _ in range(_TRANSFORMS):
        nudge = _cayley_transform(linear, rate, nudge)
    left = tabular.greatest(tabular.magnitude(nudge) - _DIED_AWAY * peaks)
    return np.concatenate([nudge, rate * _RATIO, tabular.if_less(left, 1e-300, 0.0, alive)])


def _repels_or_spirals(
    field: VectorField, states: Floats, peaks: Floats, constants: Floats
) -> tuple[Bools, Bools]:
    """Say by the eigenvalues whether each point repels, and whether paths spiral about it.

    Only the states that ever filled count. A mode repels if it grows or swings undamped, and
    spirals if it turns faster than it fades.
    """
    filled = peaks.T > 0
    matrices = field.dense(states, constants)
    usable = filled[:, :, None] & filled[:, None, :]
    modes = np.linalg.eigvals(np.where(usable, matrices, 0))
    negligible = _NEGLIGIBLE * np.abs(modes).max(axis=1, keepdims=True)
    swinging = (np.abs(modes.imag) > negligible) & (modes.real > -_NEGLIGIBLE * np.abs(modes.imag))
    spiralling = np.abs(modes.imag) > np.maximum(-modes.real, negligible)
    return (swinging | (modes.real > negligible)).any(axis=1), spiralling.any(axis=1)
