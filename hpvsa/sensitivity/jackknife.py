"""Standard errors from leaving out one replicate at a time.

The statistics here are functions of sums. Each is computed once, over a leading axis that holds
the pooled sample and then every sample that lacks one replicate.
"""

import numpy as np

from hpvsa.arrays import REPLICATES, Floats, Ints


def require_labels(replicate: Ints, draws: int) -> None:
    """Refuse anything but one label from 0 to 15 for each draw."""
    if replicate.shape != (draws,):
        raise ValueError(f"There are {draws:,} draws but {replicate.size:,} replicate labels.")
    if draws and not 0 <= replicate.min() <= replicate.max() < REPLICATES:
        raise ValueError(f"Replicate labels must lie between 0 and {REPLICATES - 1}.")


def number_replicates(replicate: Ints, draws: int) -> tuple[Ints, Ints]:
    """Renumber the labels that occur as 0 to R − 1; return them (n,) and their counts (R,)."""
    require_labels(replicate, draws)
    sizes = np.bincount(replicate)
    return (np.cumsum(sizes > 0) - 1)[replicate], sizes[sizes > 0]


def leave_out(sums: Floats | Ints) -> Floats:
    """Turn sums by replicate (R, ...) into the total, then the total less each (1 + R, ...)."""
    totals = np.empty((len(sums) + 1, *sums.shape[1:]))
    totals[0] = sums.sum(axis=0)
    np.subtract(totals[0], sums, out=totals[1:])
    return totals


def standard_error(estimates: Floats, sizes: Ints) -> Floats:
    """The jackknife error of estimates (1 + R, ...), ordered as by `leave_out`; NaN if R < 2.

    With hᵣ = n / sizeᵣ and pseudo-values pᵣ = hᵣθ − (hᵣ − 1)θ₋ᵣ, the variance is the mean of
    (pᵣ − Σ p/h)² / (hᵣ − 1). For equal sizes this is the usual (R − 1)/R Σ (θ₋ᵣ − their mean)².
    Source: Busing, Meijer and van der Leeden (1999), "Delete-m jackknife for unequal m".
    """
    if len(sizes) < 2:
        return np.full(estimates.shape[1:], np.nan)
    h = (sizes.sum() / sizes).reshape(-1, *[1] * (estimates.ndim - 1))
    pseudo = (h - 1) * (estimates[0] - estimates[1:])
    pseudo -= (pseudo / h).sum(axis=0)
    return np.sqrt((pseudo**2 / (h - 1)).mean(axis=0))
