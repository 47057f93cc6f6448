"""Define the public functions, which lead from a study to results, an analysis and a report."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from hpvsa.analysis import assembly
from hpvsa.analysis.decision.best_strategy import first_place_error
from hpvsa.comparing import Compared, Folder, side_by_side, view_of
from hpvsa.config.layers import Layer, Source, models_with_files, override
from hpvsa.description import RunDescription
from hpvsa.engine.job import prepare
from hpvsa.engine.points import solve_points
from hpvsa.engine.scenarios.running import prepare_scenarios, run_with_scenarios
from hpvsa.engine.stages import Messages, RunOptions
from hpvsa.engine.workers.pool import Resources, workers
from hpvsa.files import PathLike
from hpvsa.keywords import naming_keywords
from hpvsa.out_and_back import IN_THIS_PROCESS, sample_of
from hpvsa.report.compose import report_of, summary_of
from hpvsa.report.summary import Summary
from hpvsa.report.view import View
from hpvsa.report.writers.files import PAGE, Formats, as_files
from hpvsa.results.derived import DerivedFiles
from hpvsa.results.folder import locked
from hpvsa.results.format import check_results, open_results
from hpvsa.results.limits import out_of_reach
from hpvsa.results.upgrade import upgraded
from hpvsa.status import Status
from hpvsa.study.loading import Plan, design_overrides, load_main_plan, load_plan
from hpvsa.study.schema import Study


@naming_keywords
def evaluate(
    parameters: Mapping[str, Any] | None = None, *, study: Source | Study | None = None
) -> xr.Dataset:
    """Solve a model at values of your own choosing, with no sampling.

    Args:
        parameters: A number or a list for each parameter to set. Lists have one length, and give
            that many draws. Parameters that are not named stay at their base values.
        study: The study, in any form that `run` takes, that gives the model, the strategies and
            `[analysis]`. Its design is not used. If omitted, it is the bundled HPV study.

    Returns:
        The model's outputs, with ranks, ICERs and dominance, by draw and strategy.

    Example:
        >>> results = hpvsa.evaluate({"vaccine_efficacy": [0.9, 0.95]})
        >>> results.cost.sel(strategy="S4")
    """
    plan = load_main_plan({} if study is None else study)
    results = solve_points(plan, {} if parameters is None else parameters)
    _warn_of_failures(results)
    return assembly.with_verdicts(results, results)


@naming_keywords
def run(
    study: Source | Study,
    *,
    draws: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    out: Folder | None = None,
    overwrite: bool = False,
    backend: str | None = None,
    scheduler: str | None = None,
    outputs: PathLike | None = None,
) -> xr.Dataset:
    """Run a study: draw its parameters, and solve its model for each draw and strategy.

    Args:
        study: The path of a study file, the name of a bundled study, a mapping of the same
            keys as a file, or what `load_study` returned.
        draws: How many draws to make, in place of `[design] draws`.
        seed: The design's seed, in place of `[design] seed`.
        jobs: How many workers to use. If omitted, one for each core.
        out: A folder in which to write `results.nc`. With one, an interrupted run resumes, and a
            run with more draws extends the stored results.
        overwrite: Whether to replace the results of a different study in `out`.
        backend: Where draws are solved: "threads", "processes" or "dask". If omitted, it is
            chosen to suit the model.
        scheduler: The address of a Dask scheduler to join.
        outputs: The path of a file that answers the draws of `sample`, in place of a model.

    Returns:
        The results: `inputs` by draw and parameter, and `cost`, `effect`, `status` and the
        model's other outputs by draw and strategy.

    Raises:
        InputError: If the study is wrong, or `out` holds results that would be lost.
        RunError: If the run could not be finished.

    Example:
        >>> results = hpvsa.run("markov", draws=1024, out="results/markov")
    """
    resources = Resources(jobs, backend, scheduler)
    overrides = design_overrides(draws, seed)
    if outputs is None:
        plan = load_plan(study, overrides)
    else:
        plan, resources = sample_of(study, overrides).answered(outputs), IN_THIS_PROCESS
    warn = partial(warnings.warn, stacklevel=5)
    messages = Messages(warn=warn, distrust=warn)
    # A model on another thread may change the working folder.
    out = None if out is None else Path(out).expanduser().absolute()
    with nullcontext() if out is None else locked(out) as folder:
        results = run_plan(plan, folder, resources, overwrite, messages)
        results = open_results(folder or "") if results is None else results
    _warn_of_failures(results)
    return results


@naming_keywords
def sample(
    study: Source | Study,
    *,
    draws: int | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Make a study's draws, for a model that runs elsewhere. `run` takes its answers as `outputs`.

    Args:
        study: The study, in any form that `run` takes. It needs no `[model]`.
        draws: How many draws to make, in place of `[design] draws`.
        seed: The design's seed, in place of `[design] seed`.
        out: A CSV file in which to write the draws.
        overwrite: Whether to replace `out` if it holds something else.

    Returns:
        A row for each run of the model, with `draw` and every parameter. Draw 0 is the base case.

    Example:
        >>> draws = hpvsa.sample("my_study.toml", draws=1024, out="draws.csv")
    """
    made = sample_of(study, design_overrides(draws, seed))
    if out is not None:
        made.write(Path(out).expanduser(), overwrite)
    return pd.DataFrame({"draw": made.numbers, **made.values})


def run_plan(
    plan: Plan, folder: Path | None, resources: Resources, overwrite: bool, messages: Messages
) -> xr.Dataset | None:
    """Run a loaded study and its scenarios. Results that went into a folder are not returned."""
    job = prepare(plan)
    scenarios = prepare_scenarios(job)
    if resources.scheduler:
        job = job.with_data()
        scenarios = {name: replace(s, job=s.job.with_data()) for name, s in scenarios.items()}
    jobs = [job, *(scenario.job for scenario in scenarios.values())]
    with workers(resources, not any(job.program for job in jobs)) as pool:
        options = RunOptions(pool, messages, folder, overwrite)
        return run_with_scenarios(job, scenarios, options, first_place_error)


def _warn_of_failures(results: xr.Dataset) -> None:
    if not results.valid.values.all():
        failed = int((~results.valid.all("strategy")).sum())
        counts = (results.status == Status.LIMIT_OUT_OF_REACH).sum("draw").values
        sentences = (
            f"{failed:,} of {results.sizes['draw']:,} draws have a failed strategy, and no "
            "comparison uses them. See `valid` and `status`.",
            *out_of_reach(RunDescription.of(results), counts, results),
        )
        warnings.warn(" ".join(sentences), stacklevel=4)


@naming_keywords
def analyse(results: xr.Dataset, **analysis_keys: Any) -> xr.Dataset:
    """Estimate from results which strategy is best, how sure that is, and what it depends on.

    Args:
        results: What `run`, `open_results` or `read_table` returned, or a selection from it.
        **analysis_keys: Keys of `[analysis]`, such as `wtp` and `comparator`, in place of the
            study's own. `budget_impact` takes a mapping of a new population, uptake or cap.

    Returns:
        The analysis. An estimate's Monte Carlo standard error is beside it, as `<name>_se`.

    Example:
        >>> analysis = hpvsa.analyse(hpvsa.run("markov"), wtp=30_000)
        >>> analysis.evpi.sel(wtp=30_000)
    """
    results = upgraded(results)
    check_results(results)
    settings = assembly.settings_for(results, _changes("analyse()", analysis_keys))
    analysis = assembly.with_verdicts(assembly.summarise(results, settings), results)
    analysis.encoding["results"] = results  # For its summary. No file gets an encoding.
    return analysis


def _changes(caller: str, analysis_keys: Mapping[str, Any]) -> list[Layer]:
    """Turn a function's keywords into a layer over the study's settings."""
    analysis = dict(analysis_keys)
    budget = {"budget_impact": analysis.pop("budget_impact")} if "budget_impact" in analysis else {}
    return [override(caller, {"analysis": analysis, **budget})] if analysis_keys else []


@naming_keywords
def summary(
    results: xr.Dataset | Folder, *, analysis: xr.Dataset | None = None, **analysis_keys: Any
) -> Summary:
    """Say what the report would conclude, without writing one.

    Args:
        results: Results, the folder that holds them, or an analysis.
        analysis: An analysis of these results, to save making it again.
        **analysis_keys: Keys of `[analysis]`, as for `analyse`. An analysis that is already made
            takes none.

    Returns:
        The summary. It shows itself in Jupyter, and `str` gives it as text.

    Example:
        >>> print(hpvsa.summary("results/markov", wtp=30_000))
    """
    if analysis is not None and isinstance(results, xr.Dataset):
        results = upgraded(results)
        analysis = assembly.analysis_of(results, analysis).copy()
        analysis.encoding["results"] = results
    with ExitStack() as stack:
        source = results if analysis is None else analysis
        return summary_of(view_of(source, _changes("summary()", analysis_keys), stack))


@naming_keywords
def compare(
    *studies: Compared | xr.Dataset | Folder,
    out: Folder | None = None,
    wtp: float | None = None,
    figures: str = "svg",
    tables: str | Sequence[str] = "csv",
    word: bool = False,
    overwrite: bool = False,
) -> Summary:
    """Set 2 to 12 studies side by side, to see how the conclusion moves between them.

    Args:
        *studies: Each is results, their folder or an analysis. They may also come in one list, or
            in one mapping from the names to show.
        out: A folder in which to write the page, with its figures and tables.
        wtp: One willingness to pay for all the studies, in place of their own.
        figures: The type of the files in `figures/`: "svg", "pdf" or "png".
        tables: "latex", "xlsx" or a list of both, to write them beside the CSV tables.
        word: Whether to write `report.docx` too, a copy of the page that can be edited.
        overwrite: Whether to replace files that hpvsa did not write, or that have changed since.

    Returns:
        The summary of the comparison.

    Example:
        >>> hpvsa.compare({"Before": "results/old", "After": "results/new"}, out="results/both")
    """
    together = len(studies) == 1 and isinstance(studies[0], list | tuple | dict)
    changes = _changes("compare()", {} if wtp is None else {"wtp": wtp})
    sources: Any = studies[0] if together else studies
    return side_by_side(sources, out, changes, overwrite, Formats.of(figures, tables, word))


@naming_keywords
def write_report(
    results: xr.Dataset,
    out: Folder,
    *,
    analysis: xr.Dataset | None = None,
    figures: str = "svg",
    tables: str | Sequence[str] = "csv",
    word: bool = False,
    overwrite: bool = False,
) -> Path:
    """Write the report of some results: `report.html`, `analysis.nc`, `tables/` and `figures/`.

    Args:
        results: What `run`, `open_results` or `read_table` returned, or a selection from it.
        out: The folder to write in.
        analysis: An analysis of these results. If omitted, one is made with the study's settings.
        figures: The type of the files in `figures/`: "svg", "pdf" or "png".
        tables: "latex", "xlsx" or a list of both, to write them beside the CSV tables.
        word: Whether to write `report.docx` too, a copy of the page that can be edited.
        overwrite: Whether to replace files that hpvsa did not write, or that have changed since.

    Returns:
        The path of `report.html`.

    Example:
        >>> results = hpvsa.run("markov")
        >>> hpvsa.write_report(results, "report", analysis=hpvsa.analyse(results, wtp=30_000))
    """
    formats = Formats.of(figures, tables, word)
    results = upgraded(results)
    analysis = assembly.analysis_of(results, analysis)
    with locked(out) as folder:
        return publish(View(analysis, results), folder, formats, overwrite)


def publish(view: View, folder: Path, formats: Formats, overwrite: bool) -> Path:
    """Write an analysis and its report into a locked folder, and return the page's path."""
    files = as_files(report_of(view), formats)
    # The run has no digest of a file that only a scenario's model lists, so its path must do.
    listed = {path: "" for _, model in models_with_files(view.run.study) for path in model["files"]}
    derived = DerivedFiles(folder, listed | view.run.files, overwrite)
    with derived.replacing([assembly.FILE, *files]) as staged:
        assembly.write_analysis(staged[assembly.FILE], view.analysis, view.results)
        for name, content in files.items():
            staged[name].write_bytes(content)
    return folder / PAGE
