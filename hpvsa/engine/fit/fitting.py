"""Fit a job's model to its observations, so that its draws and base case are the posterior's."""

from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hpvsa.activity import Activity
from hpvsa.arrays import Floats
from hpvsa.calibration.diagnostics import typical_point
from hpvsa.calibration.sampler import NothingFitsError, sample, sample_again, usual_calls
from hpvsa.description import FitFacts
from hpvsa.engine.chunks import InputBlock
from hpvsa.engine.fit import fit_record
from hpvsa.engine.fit.faults import why_not_the_posterior, why_nothing_fits
from hpvsa.engine.fit.likelihood import LogLikelihood, Scorer
from hpvsa.engine.fit.predictions import has_every_row, with_predictions
from hpvsa.engine.job import Job
from hpvsa.engine.resume import reuse
from hpvsa.engine.resume.identity import NUMERICS, digest, essentials
from hpvsa.engine.run_draws import RunDraws
from hpvsa.engine.stages import RunOptions, Stages
from hpvsa.engine.workers.pool import Map
from hpvsa.errors import InputError, RunError
from hpvsa.results import fit as stored_fit
from hpvsa.results.checksum import has_checksum
from hpvsa.results.format import FILE, opened
from hpvsa.sampling.designs.design import Sampler
from hpvsa.status import FAILURES

PRIOR_DRAWS = 4096
_SAMPLER, _FURTHER, _REPLICAS = 0x666974, 0x666975, 0x666976
"""Keep these streams apart from all others that are made from the study's seed."""


def fitted(job: Job, options: RunOptions) -> Job:
    """Give a job with observations its fit: that of the folder's results, or else a new one."""
    if job.fit is not None or not job.plan.observations:
        return job
    folder, messages = options.folder, options.messages
    identity, probe = _identity(job), _probe(job)
    if folder and job.can_resume and (record := _stored_fit(folder, job, identity, probe)):
        messages.note("Reusing the stored fit: the model, priors and observations are the same.")
        if not has_every_row(record, job.plan.observations):
            stages = Stages(job, RunOptions(options.workers), fit="")
            record = with_predictions(record, stages, _generator(job, _REPLICAS))
        return with_fit(job, record)
    tag = identity + "".join(f"{value:.6g} " for value in probe)
    stages = Stages(job, options, fit=digest(tag))
    with ExitStack() as files:  # Refuse before the fit what would be refused after it.
        reuse.results_to_extend(stages, files)
    if stages.stores["scores"].loaders:
        messages.note("Resuming the fit from its checkpoints.")
    record = _fit(stages).assign(fit_probe=("fit_probed", probe))
    return with_fit(job, record.assign_attrs(fit_identity=identity))


# More threads only wait on one another here, and could change the rounding.
@threadpool_limits.wrap(limits=1, user_api="blas")
def further_points(job: Job, workers: Map, count: int) -> Floats:
    """Draw more points of a fitted job's posterior, in the unit cube, independent of its own."""
    assert job.fit is not None
    earlier = job.fit.fit_unit.values[:8192]
    with Activity("Drawing more of the posterior: model runs") as activity:
        likelihood = LogLikelihood(Stages(job, RunOptions(workers), fit=""), activity)
        runs = sample_again(likelihood, earlier, count, _generator(job, _FURTHER))
    return runs.unit[:count]


@threadpool_limits.wrap(limits=1, user_api="blas")
def _fit(stages: Stages) -> xr.Dataset:
    """Sample the posterior, refuse it if it has not converged, and return its record."""
    job, space = stages.job, stages.job.plan.space
    prior = RunDraws(stages)
    prior.select(PRIOR_DRAWS)
    draws = job.sampler.rows
    activity = Activity("Fitting: model runs", round(usual_calls(space.width, draws), -3))

    def report(share: float) -> None:
        activity.total = int(round(likelihood.asked / max(share, 0.05), -3))

    likelihood = LogLikelihood(stages, activity)
    try:
        with activity:
            runs = sample(likelihood, space.width, draws, _generator(job, _SAMPLER), report)
    except NothingFitsError:
        stages.discard()
        raise RunError(why_nothing_fits(likelihood, prior)) from None
    if cause := why_not_the_posterior(runs.unit, runs.log_evidence, job):
        stages.discard()
        raise RunError(cause)
    failing = likelihood.failing
    base, is_median = typical_point(runs.unit, runs.log_likelihood, likelihood)
    record = fit_record.of_runs(runs, prior, PRIOR_DRAWS)
    record = with_predictions(record, stages, _generator(job, _REPLICAS))
    record.attrs["fit"] = FitFacts(
        model_runs=int(likelihood.statuses.sum()),
        failed_runs=int(likelihood.statuses[FAILURES].sum()),
        failures=likelihood.failures(),
        failing_at_the_end=failing,
        settled=runs.settled,
        base_is_median=is_median,
        skipped={table.name: table.skipped for table in job.plan.observations if table.skipped},
    ).model_dump_json()
    return record.assign(fit_base_unit=("fit_axis", base))


def with_fit(job: Job, record: xr.Dataset) -> Job:
    """Make a job draw from a fit's posterior, with its typical point as the base case."""
    space, unit = job.plan.space, record.fit_unit.values
    at_base = space.at(record.fit_base_unit.values[None])[0].tolist()
    base = {**job.bound.base, **dict(zip(job.bound.varying, at_base, strict=True))}
    sampler = Sampler(lambda start, stop: space.at(unit[start:stop]), job.sampler.rows)
    return replace(job, bound=replace(job.bound, base=base), sampler=sampler, fit=record)


def _generator(job: Job, purpose: int) -> np.random.Generator:
    seed = np.random.SeedSequence(job.plan.study.design.seed, spawn_key=(purpose,))
    return np.random.default_rng(seed)


def _identity(job: Job) -> str:
    """Hash all that decides the fit. A strategy counts only if it is observed or tested."""
    study, parts = job.plan.study, essentials(job.head())
    tested = study.conditions.ranges.values() if study.conditions else []
    named = {"none", *(limits.strategy for limits in tested)}
    named |= {table.strategy for table in study.observations.values()}
    parts["[strategies]"] = [(name, keys) for name, keys in parts["[strategies]"] if name in named]
    for _name, keys in parts["[observations]"]:
        keys.pop("forecast", None)
    if named.isdisjoint(job.goals):
        parts.pop(NUMERICS, None)
    if any(limits.strategy is None for limits in tested) and not job.plan.declaration.reference:
        parts["tested in all"] = study.strategies
    return digest([parts, study.design.draws])


def _probe(job: Job) -> Floats:
    """The observed quantities in a few draws, which show a change that the study does not."""
    inputs = job.sampler.inputs(0, 4)
    return Scorer.of(job).read(InputBlock.of(inputs)).arrays["read"].ravel()


def _stored_fit(folder: Path, job: Job, identity: str, probe: Floats) -> xr.Dataset | None:
    """The fit in the folder's results, if it still holds for this job."""
    with suppress(InputError), opened(folder) as found:
        if (
            found.attrs.get("fit_identity") == identity
            and has_checksum(folder / FILE)
            and np.allclose(found.fit_probe, probe, rtol=1e-6, atol=0, equal_nan=True)
            and not reuse.changed_files(job, found)
            and _fits_as_stored(job, found)
            and not why_not_the_posterior(found.fit_unit.values, found.fit_log_evidence.values, job)
        ):
            job.data_files.add(reuse.data_files_of(found))
            return stored_fit.part_of(found)
    return None


def _fits_as_stored(job: Job, found: xr.Dataset) -> bool:
    """Whether draws of the posterior, which the probe may not come near, keep their likelihood."""
    if not (job.program and job.program.is_repeatable):
        return True
    rows = np.arange(min(job.program.checked_draws, found.sizes["fit_draw"]))
    block = InputBlock.of(found.fit_inputs.values[rows])
    now = replace(Scorer.of(job), conditions=None).score(block).arrays["fit"]
    then = found.fit_log_likelihood.values[rows].sum(axis=1)
    return np.allclose(np.where(np.isnan(then), -np.inf, then), now, rtol=0, atol=0.01)
