"""Solve linear systems that are known only by their products, for many rows at once."""

from collections.abc import Callable

import numpy as np

from hpvsa.arrays import Floats

_MOST_ITERATIONS = 400
"""Where each stratum mostly infects the next, it may take one for every unknown."""


def conjugate_residuals(
    product: Callable[[Floats], Floats], right: Floats, accuracy: Floats | float
) -> Floats:
    """Solve product(x) = right by generalised conjugate residuals, whose iterates are GMRES's.

    Arrays are by row and unknown. A row stops once its residual is `accuracy` times its right side,
    so it does not depend on the other rows. One that never gets there is NaN.
    """
    solution, residual = np.zeros(right.shape), right
    allowed = accuracy**2 * _dot(right, right)
    directions, images = np.empty((2, _MOST_ITERATIONS, *right.shape))
    for done in range(_MOST_ITERATIONS):
        going = _dot(residual, residual) > allowed
        if not going.any():
            break
        direction, image = residual, np.ascontiguousarray(product(residual))
        for _ in range(2):  # Classical Gram–Schmidt needs a second pass to make up for rounding.
            overlaps = np.einsum("kru,ru->kr", images[:done], image)
            direction = direction - np.einsum("kr,kru->ru", overlaps, directions[:done])
            image = image - np.einsum("kr,kru->ru", overlaps, images[:done])
        length = np.sqrt(_dot(image, image))
        direction, image = (np.where(going, x / length, 0) for x in (direction, image))
        directions[done], images[done] = direction, image
        advance = _dot(residual, image)
        solution, residual = solution + advance * direction, residual - advance * image
    return np.where(_dot(residual, residual) <= allowed, solution, np.nan)


def _dot(a: Floats, b: Floats) -> Floats:
    """NumPy adds along contiguous rows in the same order, however many of them there are."""
    return np.multiply(a, b, order="C").sum(axis=1, keepdims=True)
