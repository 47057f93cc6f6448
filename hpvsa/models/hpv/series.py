"""Taylor coefficients of the solution of a polynomial differential equation.

The right-hand side is called once, on power series in place of numbers, so the recurrences follow
from the equations and are not written out a second time. Coefficients may be anything that adds
and multiplies: floats, fractions, or the lanes of a vector.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any


class Series:
    """A power series whose coefficient k is worked out when it is first asked for."""

    def __init__(self, coefficient: Callable[[int], Any]) -> None:
        self._coefficient = cache(coefficient)

    def __getitem__(self, k: int) -> Any:
        return self._coefficient(k)

    def __add__(self, other: Any) -> "Series":
        if isinstance(other, Series):
            return Series(lambda k: self[k] + other[k])
        return Series(lambda k: self[k] if k else self[k] + other)

    def __sub__(self, other: Any) -> "Series":
        if isinstance(other, Series):
            return Series(lambda k: self[k] - other[k])
        return Series(lambda k: self[k] if k else self[k] - other)

    def __rsub__(self, other: Any) -> "Series":
        return Series(lambda k: -self[k] if k else other - self[k])

    def __mul__(self, other: Any) -> "Series":
        if not isinstance(other, Series):
            return Series(lambda k: self[k] * other)

        def convolution(k: int) -> Any:
            # The terms with the newest coefficients come last, so the rest need not wait for them.
            first, *rest = sorted(range(k + 1), key=lambda j: max(j, k - j))
            return sum((self[j] * other[k - j] for j in rest), self[first] * other[k - first])

        return Series(convolution)

    __radd__ = __add__
    __rmul__ = __mul__


def taylor_coefficients(
    slopes: Callable[[Sequence[Series]], Sequence[Series]], start: Sequence[Any], order: int
) -> list[list[Any]]:
    """For y' = slopes(y) and y(0) = start, the c[i][k] of yᵢ(t) = Σ c[i][k]·tᵏ, k = 0…order."""
    coefficients = [[value] for value in start]
    derivatives = slopes([Series(known.__getitem__) for known in coefficients])
    for k in range(order):
        for known, derivative in zip(coefficients, derivatives, strict=True):
            known.append(derivative[k] * (1 / (k + 1)))
    return coefficients
