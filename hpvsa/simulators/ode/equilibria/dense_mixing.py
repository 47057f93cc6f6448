"""The part of a Jacobian in which every stratum meets every other, whose factors would be full."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from hpvsa.formulas import graph
from hpvsa.formulas.graph import Node
from hpvsa.simulators.ode.linear_algebra.tabular import TableFormulas

_MOST_STRATA_FACTORISED = 128
"""Full factors take less time up to about 70 if the contacts are numbers, and further if not."""


def densely_mixed(pattern: Collection[tuple[int, int]], size: int) -> set[int]:
    """Find the rows of the sums that each hold many variables which many other sums hold too.

    `pattern` is that of a bordered Jacobian of `size` states. A few such sums do not count.
    """
    of_sums = [(row, column) for row, column in pattern if row >= size]
    holders = Counter(column for _, column in of_sums)
    held = Counter(row for row, column in of_sums if holders[column] > _MOST_STRATA_FACTORISED)
    return {row for row, count in held.items() if count > _MOST_STRATA_FACTORISED}


class DenseMixing:
    """Some sums' rows of a bordered Jacobian, which are only ever multiplied by vectors.

    The formulas take tables of the states, the constants, and changes in the variables `mixed`.
    """

    def __init__(self, entries: Mapping[tuple[int, int], Node], names: Sequence[str]) -> None:
        self.rows, self.columns = np.array(list(entries), np.intp).T
        self.sums, self.mixed = np.unique(self.rows), np.unique(self.columns)
        self.entries = TableFormulas(list(entries.values()), names)
        changes = {column: graph.symbol(f"change {column}") for column in self.mixed.tolist()}
        names = [*names, *(change.name for change in changes.values())]

        def product_of(matrix: Mapping[tuple[int, int], Node]) -> TableFormulas:
            totals = dict.fromkeys(self.sums.tolist(), graph.ZERO)
            for (row, column), entry in matrix.items():
                totals[row] += entry * changes[column]
            return TableFormulas(list(totals.values()), names)

        self.product = self.greatest_product = product_of(entries)
        """The sums' changes; and the most that they can be, given the sizes of the variables'."""
        if not all(entry.value >= 0 for entry in entries.values()):
            self.greatest_product = product_of({k: graph.absolute(x) for k, x in entries.items()})
