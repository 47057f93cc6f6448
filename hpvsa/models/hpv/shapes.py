"""Check the arrays that go into the kernels, which read memory without checking bounds."""

import numpy as np

from hpvsa.arrays import Floats


def checked(parameters: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """Parameters (n, 18) and levels (n, S, 5), in the one layout that the kernels take."""
    parameters = np.require(parameters, np.float64, ["C", "A", "W", "E"])
    levels = np.require(levels, np.float64, ["C", "A", "W", "E"])
    if levels.ndim != 3 or levels.shape[2] != 5 or parameters.shape != (len(levels), 18):
        raise ValueError(
            "Expected 18 parameters a draw and 5 levels a strategy, for the same draws; "
            f"the shapes are {parameters.shape} and {levels.shape}."
        )
    return parameters, levels
