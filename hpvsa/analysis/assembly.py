"""Assemble the analysis of some results, in memory or straight into `analysis.nc`."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hpvsa.analysis.decision import per_draw
from hpvsa.analysis.kinds import run_analyses
from hpvsa.analysis.reading.draws import read
from hpvsa.analysis.reading.prepared import prepare_results
from hpvsa.analysis.reading.problem import DecisionProblem
from hpvsa.analysis.reading.selections import require_layout
from hpvsa.config.layers import Layer
from hpvsa.description import RunDescription, has_decision
from hpvsa.errors import InputError
from hpvsa.results.checksum import require_whole
from hpvsa.results.format import FORMAT_VERSION, check_results, output_names, row_slices
from hpvsa.results.netcdf import writing
from hpvsa.study.analysis import Analysis, changed_settings

FILE = "analysis.nc"
FORMAT = "hpvsa analysis"
REVISION = 4
"""Goes up when the same results and settings give another analysis, so that it is made again."""


def settings_for(results: xr.Dataset, changes: Sequence[Layer] = ()) -> Analysis:
    """Return the stored study's `[analysis]` with these changes, checked against the results."""
    require_layout(results)
    run = RunDescription.of(results)
    # What the draws must satisfy is checked where they are used.
    varying = dict.fromkeys(run.parameters, (0, 0))
    settings = changed_settings(
        run.settings.as_stored(), changes, run.labels, varying, output_names(results), run.budget
    )
    if not run.model.net_benefit_only:
        return settings
    if settings.pairs or settings.effect_is == "loss":
        raise InputError(
            "These draws are net benefits, of which more is better and which give no ICER. "
            "Leave out effect_is and pairs, or give a table of costs and effects."
        )
    return settings.model_copy(update={"wtp": 1.0})


# These matrices are small: more threads only wait on one another, and could change the rounding.
@threadpool_limits.wrap(limits=1, user_api="blas")
def summarise(results: xr.Dataset, settings: Analysis) -> xr.Dataset:
    """Make the analysis, less its variables by draw. Memory hardly grows with the draws."""
    data = prepare_results(results, settings)
    variables = {
        "strategy": results.strategy.values,
        "parameter": results.parameter.values,
        "label": ("strategy", results.label.values),
        **run_analyses(data),
    }
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "revision": REVISION,
        "settings": settings.model_dump_json(exclude_none=True),
        "study": results.attrs["study"],
        "model": results.attrs["model"],
        "results": _digest(results),
        "reference": data.problem.strategies[data.reference],
        "draws_used": data.valid.means.draws,
    }
    analysis = xr.Dataset(variables, attrs=attrs)
    if not data.problem.design_kind.varies:  # Then nothing has a Monte Carlo error.
        errors = [name for name in analysis.data_vars if str(name).endswith("_se")]
        errors = [name for name in errors if "scenario" not in analysis[name].dims]  # They may.
        analysis = analysis.assign({name: 0 * abs(analysis[str(name)[:-3]]) for name in errors})
    return _without_winners(analysis) if data.valid.is_withheld else analysis


def _without_winners(analysis: xr.Dataset) -> xr.Dataset:
    """Keep the estimates, which describe the valid draws, and drop what names a strategy best."""
    for name in {"best_strategy", "scenario_best"} & analysis.keys():
        analysis[name] = xr.full_like(analysis[name], "")
    return analysis.drop_dims(["switch", "region"], errors="ignore")


def with_verdicts(summary: xr.Dataset, results: xr.Dataset) -> xr.Dataset:
    """Add each draw's ranks, ratios and dominance to an analysis, or to the results."""
    problem = DecisionProblem.of(summary)
    if summary is not results:
        summary = summary.assign_coords(draw=results.draw.values)
    if not problem.model.has_decision:
        return summary
    parts = list(per_draw.all_verdicts(problem, results))
    arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return summary.assign(per_draw.as_dataset(arrays).variables)


def write_analysis(path: Path, summary: xr.Dataset, results: xr.Dataset) -> None:
    """Write `analysis.nc`: the estimates, and then the variables by draw, chunk by chunk."""
    problem = DecisionProblem.of(summary)
    head = summary.drop_dims("draw", errors="ignore").assign_coords(draw=results.draw.values)
    if not problem.model.has_decision:
        with writing(path, head, xr.Dataset()):
            return
    example = per_draw.as_dataset(per_draw.verdicts(problem, read(results, slice(1), problem.sign)))
    with writing(path, head, example) as fill:
        start = 0
        for arrays in per_draw.all_verdicts(problem, results):
            fill(start, arrays)
            start += len(arrays["icer"])


def stored_or_new(results: xr.Dataset, folder: Path, changes: Sequence[Layer]) -> xr.Dataset:
    """Load the folder's `analysis.nc` if it is current and nothing changes; else analyse."""
    with suppress(OSError, ValueError, KeyError, RuntimeError):
        require_whole(folder / FILE)
        with xr.open_dataset(folder / FILE, engine="h5netcdf") as found:
            is_current = found.attrs.get("revision") == REVISION and belongs_to(found, results)
            if is_current and not changes:
                return found.drop_dims("draw").load()
    return summarise(results, settings_for(results, changes))


def analysis_of(results: xr.Dataset, given: xr.Dataset | None) -> xr.Dataset:
    """Return the caller's analysis, once it is known to be of these results; or else a new one.

    One of another `REVISION` is made again, with its own settings.
    """
    check_results(results)
    if given is None:
        return summarise(results, settings_for(results))
    if is_analysis(given) and given.attrs.get("revision") != REVISION:
        settings = settings_for(results.assign_attrs(settings=given.attrs["settings"]))
        return summarise(results, settings)
    if not belongs_to(given, results):
        raise InputError("analysis: it was not made from these results. Pass analyse(results).")
    return given


def is_analysis(data: object) -> bool:
    """Tell an analysis from results."""
    return isinstance(data, xr.Dataset) and data.attrs.get("format") == FORMAT


def belongs_to(analysis: object, results: xr.Dataset) -> bool:
    """Tell whether an analysis was made from these very results."""
    return isinstance(analysis, xr.Dataset) and analysis.attrs.get("results") == _digest(results)


def _digest(results: xr.Dataset) -> str:
    """Hash what tells one set of results from another."""
    names = (results.strategy.values.tolist(), results.parameter.values.tolist())
    digest = hashlib.sha256(repr((results.attrs["study"], names)).encode())
    outputs = ["cost", "effect"]
    if not has_decision(results):
        outputs = ["inputs", *sorted(output_names(results))]
    for rows in row_slices(results):
        for name in (*outputs, "valid"):
            part = results.variables[name].isel(draw=rows)
            digest.update(part.load().transpose("draw", ...).values.tobytes())
    return digest.hexdigest()[:16]
