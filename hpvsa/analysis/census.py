"""A first pass over the results: what failed, what may be used, and the means."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from hpvsa.analysis.draws import in_chunks
from hpvsa.analysis.estimates import Means, Sums, Variables, estimate
from hpvsa.analysis.question import Question
from hpvsa.arrays import Bools
from hpvsa.engine.results import stored
from hpvsa.models.status import Status
from hpvsa.study.designs import REPLICATES

SAMPLE = 65_536
"""Regressions, percentiles and rank statistics use at most this many draws, to bound memory."""


@dataclass(frozen=True)
class Census:
    means: Means
    tolerance: float
    """The mean tolerance on effects."""
    sampled: Bools
    """By row: whether it is in the sample."""
    variables: Variables


def take_census(question: Question, results: xr.Dataset) -> Census:
    width = len(question.strategies)
    means = Means(width, question.replicated)
    statuses = np.zeros((width, len(Status)), np.int64)
    caution = stored(results, "model").get("caution")
    cautions = Sums(np.zeros(REPLICATES), np.zeros(()))
    usable, tolerance, valid, independent = [], 0.0, 0, 0
    for draws in in_chunks(results, question.sign, [caution["output"]] if caution else []):
        statuses += [np.bincount(column, minlength=len(Status)) for column in draws.status.T]
        usable.append(draws.valid & draws.independent)
        tolerance += draws.tolerance[draws.valid].sum()
        valid += int(draws.valid.sum())
        independent += int(draws.independent.sum())
        counted = draws.usable()
        means.add(counted.cost, counted.effect, counted.replicate)
        if caution:
            cautions += Sums.of(counted.extras[:, 0, 0] < caution["below"], counted.replicate)
    sampled = _sample(np.concatenate(usable), question.method == "table")
    variables = {
        "status": [status.name.lower() for status in Status],
        "status_count": (("strategy", "status"), statuses),
        "draws_used": means.draws,
        "draws_left_out": independent - means.draws,
        "draws_sampled": int(sampled.sum()),
        "rows_failed": len(sampled) - valid,
    }
    if caution and means.draws:
        variables |= estimate(
            "caution_share", (), *cautions.mean(means.counts, question.replicated)
        )
    if "candidates_tested" in results.attrs:
        variables |= _share_kept(question, results)
    return Census(means, float(tolerance / max(valid, 1)), sampled, variables)


def _sample(usable: Bools, shuffle: bool) -> Bools:
    """The first draws of a design are a fair sample of it, but a table may be sorted."""
    rows = np.flatnonzero(usable)
    if shuffle and len(rows) > SAMPLE:
        rows = np.random.default_rng(0).permutation(rows)
    sampled = np.zeros(len(usable), bool)
    sampled[rows[:SAMPLE]] = True
    return sampled


def _share_kept(question: Question, results: xr.Dataset) -> Variables:
    tested = int(results.attrs["candidates_tested"])
    counts = tested // REPLICATES + (np.arange(REPLICATES) < tested % REPLICATES)
    kept = np.bincount(results.replicate.values, minlength=REPLICATES).astype(float)
    return estimate("share_kept", (), *Sums(kept, kept.sum()).mean(counts, question.replicated))
