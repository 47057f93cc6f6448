"""The linear systems (shift − J)·x = right that implicit steps solve, for the Jacobian J."""

import numpy as np

from hpvsa.arrays import Floats
from hpvsa.simulators.ode.equilibria.dense_mixing import DenseMixing
from hpvsa.simulators.ode.equilibria.vector_field import VectorField
from hpvsa.simulators.ode.linear_algebra import tabular
from hpvsa.simulators.ode.linear_algebra.krylov import conjugate_residuals
from hpvsa.simulators.ode.linear_algebra.tabular import Table


class Linearisation:
    """A vector field's Jacobian at some states, with the factors of shift − J.

    The factors leave out any dense mixing. Its sums are then found by iteration, to a relative
    `accuracy`, and all else follows from them exactly. So whatever is left of their error, a flow
    takes from one state just what it gives to another.
    """

    def __init__(
        self,
        field: VectorField,
        states: Table,
        constants: Table,
        shift: Table,
        accuracy: Table | float,
    ) -> None:
        self._field, self._point, self._accuracy = field, (states, constants), accuracy
        self._entries = field.jacobian(states, constants)
        self._factors = field.elimination.factors(-self._entries, shift)

    def solve(self, right: Table, typical: Table | None = None) -> Table:
        """Give x, or NaN in a row whose iteration fails.

        The sums' errors are judged against their response to `right`, or else to a `typical` one.
        """
        bordered = self._field.elimination.bordered
        table = bordered(right)
        if mixing := self._field.mixing:
            unmixed = sizes = self._substituted(table.copy())[mixing.mixed]
            if typical is not None:
                sizes = self._substituted(bordered(typical))[mixing.mixed]
            table[mixing.sums] = self._changes_in_sums(mixing, unmixed, abs(sizes))
        return self._substituted(table)[: len(right)]

    def pivots(self, floors: Table) -> Table:
        """Give numbers by state, whose sign is negative where growth may be faster than the shift.

        Growth through dense mixing is sought only in the states that are below their `floors`.
        """
        elimination = self._field.elimination
        size, border = elimination.size, elimination.border
        pivots = self._factors[:size]
        if border:  # Growth by way of a sum may show only in its pivot.
            pivots = tabular.lesser(pivots, tabular.least(self._factors[size : size + border]))
        states = self._point[0]
        if self._field.mixing and (push := np.where(abs(states) < floors, states, 0)).any():
            # Such growth reverses the response to a push.
            signs = self.solve(push, states) * np.sign(elimination.solve(self._factors, push))
            pivots = np.minimum(pivots, np.nan_to_num(signs, nan=-1))
        return pivots

    def greatest_effect(self, changes: Table) -> Table:
        """Give the most that changes of these sizes in the states can change each slope."""
        field, entries = self._field, -tabular.magnitude(self._entries)
        table = np.concatenate([field.elimination.bordered(changes), np.zeros_like(changes)])
        if mixing := field.mixing:
            mixed = field.products.apply(table.copy(), entries)[mixing.mixed]
            table[mixing.sums] = mixing.greatest_product(*self._point, mixed)
        return field.products.apply(table, entries)[-field.size :]

    def _substituted(self, table: Table) -> Table:
        return self._field.elimination.solve_bordered(self._factors, table)

    def _changes_in_sums(self, mixing: DenseMixing, unmixed: Floats, sizes: Floats) -> Floats:
        """Find the sums' changes, from those that their variables would have if the sums stood."""
        # Each sum is measured by its own terms, to see a faint infection beside a rife one.
        scales = mixing.greatest_product(*self._point, sizes)
        scales = np.where(scales > 0, scales, scales.max(axis=0) + 1e-300)
        height = self._field.size + self._field.elimination.border

        def less_its_effect(changes: Floats) -> Floats:
            table = np.zeros((height, len(changes)))
            table[mixing.sums] = changes.T * scales
            effect = mixing.product(*self._point, self._substituted(table)[mixing.mixed])
            return changes - (effect / scales).T

        first = mixing.product(*self._point, unmixed) / scales
        accuracy = np.transpose(self._accuracy)
        return conjugate_residuals(less_its_effect, first.T.copy(), accuracy).T * scales
