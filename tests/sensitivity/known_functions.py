"""Functions whose Sobol indices are known exactly, and designs on which to estimate them."""

import numpy as np
from scipy.stats import qmc

G_WEIGHTS = np.array([0, 1, 4.5, 9, 99, 99])


def ishigami(unit):
    x = np.pi * (2 * unit - 1)
    return np.sin(x[..., 0]) * (1 + 0.1 * x[..., 2] ** 4) + 7 * np.sin(x[..., 1]) ** 2


def ishigami_indices():
    """First-order and total indices; the only interaction is between the first and the third."""
    v1, v2, v13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    return np.array([[v1, v2, 0], [v1 + v13, v2, v13]]) / (v1 + v2 + v13)


def sobol_g(unit):
    return ((np.abs(4 * unit - 2) + G_WEIGHTS) / (1 + G_WEIGHTS)).prod(axis=-1)


def sobol_g_indices():
    parts = 1 / (3 * (1 + G_WEIGHTS) ** 2)
    whole = (1 + parts).prod()
    return np.array([parts, parts * whole / (1 + parts)]) / (whole - 1)


def labels(draws):
    return np.arange(draws) % 16


def scrambled_points(draws, dimensions, seed):
    """Draw i is point i div 16 of scrambling i mod 16."""
    streams = np.random.default_rng(seed).spawn(16)
    points = [qmc.Sobol(dimensions, rng=rng).random(draws // 16) for rng in streams]
    return np.stack(points, axis=1).reshape(draws, dimensions)


def saltelli_blocks(draws, factors, seed, second_order=False):
    a, b = np.split(scrambled_points(draws, 2 * factors, seed)[:, None], 2, axis=-1)
    swap = np.eye(factors, dtype=bool)
    back = [np.where(swap, a, b)] if second_order else []
    return np.concatenate([a, np.where(swap, b, a), *back, b], axis=1)
