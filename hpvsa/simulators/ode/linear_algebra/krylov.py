"""Solve linear systems that are known only by their products, for many rows at once."""

from collections.abc import Callable

import numpy as np

from hpvsa.arrays import Floats

_MOST_ITERATIONS = 120


def conjugate_residuals(
    product: Callable[[Floats], Floats], right: Floats, accuracy: Floats | float
) -> Floats:
    """Solve product(x) = right by generalised conjugate residuals, whose iterates are GMRES's.

    Arrays are by row and unknown. A row stops once its residual is `accuracy` times its right side,
    so it does not depend on the other rows. One that never gets there is NaN.
    """
    solution, residual = np.zeros(right.shape), right
    allowed = accuracy**2 * _dot(right, right)
    earlier: list[tuple[Floats, Floats]] = []
    while (going := _dot(residual, residual) > allowed).any() and len(earlier) < _MOST_ITERATIONS:
        direction, image = residual, product(residual)
        for old_direction, old_image in earlier:
            overlap = _dot(image, old_image)
            direction, image = direction - overlap * old_direction, image - overlap * old_image
        length = np.sqrt(_dot(image, image))
        direction, image = (np.where(going, x / length, 0) for x in (direction, image))
        earlier.append((direction, image))
        advance = _dot(residual, image)
        solution, residual = solution + advance * direction, residual - advance * image
    return np.where(_dot(residual, residual) <= allowed, solution, np.nan)


def _dot(a: Floats, b: Floats) -> Floats:
    """NumPy adds along contiguous rows in the same order, however many of them there are."""
    return np.multiply(a, b, order="C").sum(axis=1, keepdims=True)
