"""Put the analysis of some results together, in memory or straight into `analysis.nc`."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hpvsa.analysis import blocks, decision, drivers, grids, per_draw, spread
from hpvsa.analysis.census import Census, take_census
from hpvsa.analysis.draws import base_case, concatenate, in_chunks, read
from hpvsa.analysis.estimates import Sums, Variables
from hpvsa.analysis.information import value_of_information
from hpvsa.analysis.outputs import Outputs
from hpvsa.analysis.question import Question
from hpvsa.engine.netcdf import writing
from hpvsa.engine.results import stored
from hpvsa.errors import RunError
from hpvsa.models.status import EXPLANATIONS, Status
from hpvsa.study.designs import REPLICATES
from hpvsa.study.schema import Analysis
from hpvsa.study.settings import changed_settings
from hpvsa.study.sources import Layer

FILE = "analysis.nc"
FORMAT_VERSION = 1


def settings_for(results: xr.Dataset, changes: Sequence[Layer] = ()) -> Analysis:
    labels = dict(zip(results.strategy.values.tolist(), results.label.values.tolist(), strict=True))
    # What the draws must satisfy is checked where they are used.
    varying = dict.fromkeys(results.parameter.values.tolist(), (0, 0))
    return changed_settings(stored(results, "study").get("analysis", {}), changes, labels, varying)


# These matrices are small: more threads only wait on one another, and could change the rounding.
@threadpool_limits.wrap(limits=1, user_api="blas")
def summarise(results: xr.Dataset, settings: Analysis) -> xr.Dataset:
    """All of the analysis but its variables by draw, in memory that hardly grows with the draws."""
    question = Question.of(results, settings)
    census = take_census(question, results)
    if census.variables["rows_failed"] == results.sizes["draw"]:
        causes = census.variables["status_count"][1].sum(axis=0)[Status.SOLVER_GAVE_UP :]
        cause = (
            Status(Status.SOLVER_GAVE_UP + causes.argmax()) if causes.any() else Status.NOT_FINITE
        )
        raise RunError(
            f"No draw can be analysed, since each has a failed strategy: most often "
            f"{EXPLANATIONS[cause]}. See `status` and `inputs` in the results."
        )
    base = base_case(results, question.sign)
    reference = question.comparator
    if reference is None and census.means.draws:
        reference = int(census.means.contrast(np.eye(len(question.strategies)), 0)[0].argmin())
    elif reference is None:
        reference = int(base.cost.argmin()) if base else 0
    outputs = Outputs(question, reference)
    variables = dict(census.variables)
    if base:
        variables |= per_draw.base_verdicts(question, base, reference)
    if census.means.draws:
        variables |= _probabilistic(outputs, results, census)
    if question.method == "saltelli":
        variables |= blocks.sobol(outputs, results, census.tolerance)
    elif question.method == "morris":
        variables |= blocks.morris(outputs, results, census.tolerance)
    elif question.method == "one_way":
        variables |= grids.one_way(outputs, results)
    elif question.method == "two_way":
        variables |= grids.two_way(question, results)
    attrs = {
        "format": "hpvsa analysis",
        "format_version": FORMAT_VERSION,
        "settings": settings.model_dump_json(exclude_none=True),
        "study": results.attrs["study"],
        "model": results.attrs["model"],
        "results": _mark(results),
        "reference": question.strategies[reference],
        "draws_used": census.means.draws,
    }
    names = {"strategy": results.strategy.values, "parameter": results.parameter.values}
    analysis = xr.Dataset(
        names | variables | {"label": ("strategy", results.label.values)}, attrs=attrs
    )
    if question.method == "base":  # Nothing was drawn, so nothing has a Monte Carlo error.
        errors = [name for name in analysis.data_vars if str(name).endswith("_se")]
        analysis = analysis.assign({name: 0 * abs(analysis[str(name)[:-3]]) for name in errors})
    return analysis


def _probabilistic(outputs: Outputs, results: xr.Dataset, census: Census) -> Variables:
    question, reference, means = outputs.question, outputs.reference, census.means
    wtp = decision.wtp_grid(question, means, census.tolerance)
    sums: dict[str, Sums] = {}
    parts, start = [], 0
    for draws in in_chunks(results, question.sign, question.extras):
        for name, more in decision.chunk_sums(question, draws.usable(), wtp, reference).items():
            sums[name] = sums[name] + more if name in sums else more
        parts.append(draws[census.sampled[start : start + len(draws)]])
        start += len(draws)
    sample = concatenate(parts)
    if (
        question.method == "table"
    ):  # Its rows may be in some order, so replicates are made at random.
        labels = np.random.default_rng(0).permutation(len(sample)) % REPLICATES
        sample = replace(sample, replicate=labels)
    variables = {
        "wtp": wtp,
        **decision.of_means(question, means, census.tolerance, wtp, reference),
        **decision.head_to_head(question, means, census.tolerance),
        **decision.probabilities(question, sums, means.counts),
        **spread.intervals(question, sample, wtp, reference),
    }
    if len(sample) > 1 and question.parameters:
        variables |= spread.input_spread(question, results, sample)
        variables |= spread.trajectory_bands(results)
        variables |= value_of_information(question, sample, wtp, variables["evpi"][1])
        variables |= drivers.given_data(outputs, sample)
        variables |= drivers.winning_regions(question, sample)
    return variables


def with_verdicts(summary: xr.Dataset, results: xr.Dataset, settings: Analysis) -> xr.Dataset:
    parts = list(per_draw.all_verdicts(Question.of(results, settings), results))
    arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return summary.assign_coords(draw=results.draw.values).assign(per_draw.named(arrays).data_vars)


def write_analysis(path: Path, summary: xr.Dataset, results: xr.Dataset) -> None:
    question = Question.of(results, Analysis.model_validate_json(summary.attrs["settings"]))
    example = per_draw.named(per_draw.verdicts(question, read(results, slice(1), question.sign)))
    head = summary.drop_dims("draw", errors="ignore").assign_coords(draw=results.draw.values)
    with writing(path, head, example) as fill:
        start = 0
        for arrays in per_draw.all_verdicts(question, results):
            fill(start, arrays)
            start += len(arrays["icer"])


def stored_or_new(results: xr.Dataset, folder: Path, changes: Sequence[Layer]) -> xr.Dataset:
    """The summary in the folder's `analysis.nc`, if that is current and nothing is to change."""
    with suppress(OSError, ValueError), xr.open_dataset(folder / FILE, engine="h5netcdf") as found:
        if not changes and belongs_to(found, results):
            return found.drop_dims("draw").load()
    return summarise(results, settings_for(results, changes))


def belongs_to(analysis: object, results: xr.Dataset) -> bool:
    return isinstance(analysis, xr.Dataset) and analysis.attrs.get("results") == _mark(results)


def _mark(results: xr.Dataset) -> str:
    """Enough to tell one set of results from another without reading all of either."""
    first = results.cost.isel(draw=slice(64)).values
    parts = (results.attrs["study"], results.strategy.values.tolist(), results.sizes["draw"])
    return hashlib.sha256(repr(parts).encode() + first.tobytes()).hexdigest()[:16]
