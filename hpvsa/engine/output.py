"""Put solved draws together as results: in memory, or in a file that is written as they come."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hpvsa.activity import Activity
from hpvsa.arrays import Ints
from hpvsa.engine import payoffs, schedules
from hpvsa.engine.chunks import joined
from hpvsa.engine.conditions import condition_names
from hpvsa.engine.job import Job
from hpvsa.engine.run_draws import RunDraws
from hpvsa.engine.stages import Stages
from hpvsa.models.capabilities import Followable, HasElasticities
from hpvsa.models.interface import Outcomes
from hpvsa.results import format as results
from hpvsa.results.derived import DerivedFiles
from hpvsa.results.netcdf import writing

TRAJECTORY_DRAWS = 64
CANDIDATES_KEPT = 4096
"""How many candidates' inputs are stored, to show each parameter before the conditions."""


def in_memory(head: xr.Dataset, draws: RunDraws, rows: int) -> xr.Dataset:
    """Join the first `rows` draws to the head, as one dataset."""
    whole = next(joined(draws.chunks(rows), rows))
    return head.assign(results.by_draw(whole.arrays, draws.job.meanings).variables)


def write(
    folder: Path, head: xr.Dataset, draws: RunDraws, rows: int, close_earlier: Callable[[], None]
) -> None:
    """Write the results file a chunk at a time, and remove what was made from the old one."""
    example = results.by_draw(next(draws.chunks(1)).arrays, draws.job.meanings)
    with writing(folder / results.FILE, head, example) as fill:
        with Activity("Storing the results: model runs", rows) as stored:
            for chunk in draws.chunks(rows):
                fill(chunk.start, chunk.arrays)
                stored.done = chunk.stop
        close_earlier()  # Windows cannot replace a file that is open.
        # Before the results change, so that no report is ever older than the results beside it.
        DerivedFiles(folder, draws.job.files).clear()


def whole_head(draws: RunDraws, rows: int) -> xr.Dataset:
    """Gather everything in the results that is not by draw, and number the draws."""
    job = draws.job
    base = results.by_draw(job.base.with_validity(), job.meanings).isel(draw=0)
    head = job.head().assign({f"base_{name}": base[name] for name in base.data_vars})
    errors = {draw: text for draw, text in draws.store.errors.items() if draw < rows}
    head = head.assign(results.failures(errors) | _trajectories(draws, rows))
    head = head.assign(_elasticities(draws.stages))
    head = head.assign(payoffs.breakdown(draws, rows) | payoffs.utilities(draws, rows))
    head = head.assign(schedules.as_variables(job))
    if draws.conditions:
        tested = draws.selection.tested
        before = job.sampler.inputs(0, min(tested, CANDIDATES_KEPT))
        head["candidate_inputs"] = (("candidate_draw", "parameter"), before)
        head["rejected"] = ("condition", draws.selection.rejected)
        head["condition"] = results.text(condition_names(draws.conditions))
        head.attrs["candidates_tested"] = tested
    if job.fit is not None:
        head = head.assign(job.fit.variables).assign_attrs(job.fit.attrs)
        head.attrs["fit_base"] = json.dumps(job.base_values)
        head = head.assign(_unfitted_base(job))
    if job.data_files.digests:
        head.attrs["data_files"] = job.data_files.to_json()
    return results.numbered(head, rows)


def _unfitted_base(job: Job) -> dict[str, Any]:
    """Solve the base case that a fitted study states, to tell what the fit did to its winner."""
    if not job.declaration.has_decision:
        return {}
    stated = {name: job.plan.space.base[name] for name in job.bound.varying}
    bound = replace(job.bound, base={**job.bound.base, **stated})
    solved = results.by_draw(bound.solve(bound.base_case()).with_validity(), job.meanings)
    names = ("inputs", "cost", "effect", "effect_tolerance", "status", "valid")
    return {f"unfitted_{name}": solved[name].isel(draw=0) for name in names}


def _elasticities(stages: Stages) -> dict[str, Any]:
    def in_order(solve: Callable[[Ints], Outcomes], blocks: Sequence[Ints]) -> list[Outcomes]:
        with Activity("Elasticities: model runs", sum(map(len, blocks))) as runs:
            return stages.in_order(solve, blocks, runs, size=len)

    job = stages.job
    if not isinstance(job.model, HasElasticities):
        return {}
    found = job.model.elasticities(job.bound.base, job.bound.derived, in_order)
    if not found.by_output or not found.parameters:
        return {}
    dims = ("elasticity_output", "strategy", "elasticity_parameter")
    return {
        dims[0]: results.text(map(job.bound.stored_name, found.by_output)),
        dims[2]: results.text(found.parameters),
        "elasticity": (dims, np.array(list(found.by_output.values()))),
    }


def _trajectories(draws: RunDraws, rows: int) -> dict[str, Any]:
    """Follow the declared series over time, in the base case and the first independent draws."""
    job, series = draws.job, draws.job.plan.declaration.series
    if not series or not isinstance(job.model, Followable):
        return {}
    chosen, inputs = draws.base_and_first(TRAJECTORY_DRAWS, rows)
    with Activity("Following the series over time"):
        followed = job.model.trajectories(job.bound.values(inputs))
    meaning = f"{job.declaration.time_unit} from the start"
    variables: dict[str, Any] = {"series": results.text(series)}
    for name, dims, times, values in (
        ("trajectory", ("strategy", "series", "time"), followed.time, followed.values),
        ("history_trajectory", ("series", "history_time"), followed.history_time, followed.history),
    ):
        if values is not None:
            variables[dims[-1]] = (dims[-1], times, {"long_name": meaning})
            variables |= results.base_and_drawn(name, dims, values, "trajectory_draw", chosen, "f4")
    return variables
