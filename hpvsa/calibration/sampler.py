"""Sample a posterior by tempered sequential Monte Carlo, with nothing to tune.

A pilot run takes one large population of particles from the prior to the posterior, and a mixture
is fitted to them as a proposal. Independent runs then go from that proposal to the posterior, and
only they give draws and evidence. Their estimates do not rest on the proposal's being right, so
their spread is an honest error, and none of them pays again for the long way from the prior.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from hpvsa.arrays import REPLICATES, Bools, Floats
from hpvsa.calibration.clustering import fit_mixture
from hpvsa.calibration.diagnostics import pooled_evidence, variance_ratios
from hpvsa.calibration.mixture import Mixture
from hpvsa.calibration.particles import LogLikelihood, Particles, log_likelihood_at, log_prior

LEAST_IN_A_RUN = 64
"""However few draws are asked for, since a small run is biased."""
EVIDENCE_ERROR = 0.05
"""Runs whose log evidence is less sure than this are made again, larger and better aimed."""
_MOST_RATIO = 4.0
"""So are runs that differ so many times more, in variance, than independent draws would."""
_ATTEMPTS = 3
_STAGES_OF_THE_PILOT, _STAGES_OF_A_RUN = 400, 40
_ROUNDS_OF_PRIOR = 32
_AUTOCORRELATION_ON_THE_WAY, _AUTOCORRELATION_AT_THE_END = 0.55, 0.15
"""The correlation with where they began at which points have moved enough."""
_MOVES_ON_THE_WAY, _MOVES_AT_THE_END, _MOVES_A_MIXTURE = 48, 160, 12
_USUAL_MOVES = 20
"""Of a point, over all its stages."""

Report = Callable[[float], None]
"""Told what share of the work is done, roughly."""


class NothingFitsError(Exception):
    """The likelihood was 0 at every point that was tried, or at all but a stray few."""


@dataclass(frozen=True)
class Runs:
    """Posterior draws from independent runs. Draw i comes from run i modulo their number."""

    unit: Floats
    log_likelihood: Floats
    log_evidence: Floats
    """By run. It is the evidence itself that each estimates without bias."""
    settled: bool
    """Whether every step was gentle, and the draws left the points that they were copied from."""


def sample(
    likelihood: LogLikelihood,
    width: int,
    draws: int,
    rng: np.random.Generator,
    report: Report = lambda share: None,
) -> Runs:
    """Draw from the posterior over a unit cube of `width` dimensions, and estimate its evidence.

    Runs that disagree are made again, up to three times. `NothingFitsError` is raised if the prior
    has almost no point that the data allow.
    """
    pilot_size, size = _pilot_size(width, draws), _run_size(draws)
    # A point of the pilot run moves about as often as one of a run.
    part = pilot_size / (pilot_size + REPLICATES * size)
    pilot = _pilot_run(likelihood, width, pilot_size, rng, lambda share: report(part * share))
    points, log_likelihoods, arrived = pilot
    for attempt in range(_ATTEMPTS):
        report(part + (1 - part) * attempt / _ATTEMPTS)
        runs = _independent_runs(likelihood, _fit_proposal(points, log_likelihoods), size, rng)
        converged = runs.settled and _runs_agree(runs)
        # Points that twice fail to move are held by noise, which no proposal can mend.
        stuck_again = not runs.settled and attempt > 0
        if converged or stuck_again:
            break
        # A run that stands out has found something that the proposal lacks.
        found = slice(len(points))
        points = np.vstack([points, scipy.special.ndtri(runs.unit[found])])
        log_likelihoods = np.append(log_likelihoods, runs.log_likelihood[found])
        size = max(size, min(2 * size, 1024))
    return replace(runs, settled=runs.settled and arrived)


def sample_again(
    likelihood: LogLikelihood, earlier: Floats, draws: int, rng: np.random.Generator
) -> Runs:
    """Make new posterior draws, with `earlier` ones in place of a pilot run."""
    log_likelihoods = likelihood(earlier)
    possible = np.isfinite(log_likelihoods)
    proposal = _fit_proposal(scipy.special.ndtri(earlier[possible]), log_likelihoods[possible])
    return _independent_runs(likelihood, proposal, _run_size(draws), rng)


def usual_calls(width: int, draws: int) -> int:
    """Forecast at how many points `sample` will ask for the likelihood, before it has begun."""
    return _USUAL_MOVES * (_pilot_size(width, draws) + REPLICATES * _run_size(draws))


def _pilot_size(width: int, draws: int) -> int:
    return min(max(128 * width, 2048 if draws > 2048 else 1024), 8192)


def _run_size(draws: int) -> int:
    return max(math.ceil(draws / REPLICATES), LEAST_IN_A_RUN)


def _pilot_run(
    likelihood: LogLikelihood, width: int, size: int, rng: np.random.Generator, report: Report
) -> tuple[Floats, Floats, bool]:
    """Temper one population from the prior to the posterior.

    Give its points, their log likelihoods, and whether it arrived within the limit on stages.
    """
    particles = Particles(likelihood, *_from_prior(likelihood, width, size, rng), None, rng)
    stages, coldest = 0, 0.0
    while particles.temperature < 1:
        stages += 1
        weights = particles.temper(at_once=stages == _STAGES_OF_THE_PILOT)[1]
        mixture = _proposal_for_stage(particles, weights[0])
        particles.resample(weights, size)
        monitor = _MixingMonitor(particles, _AUTOCORRELATION_ON_THE_WAY, 0.5)
        particles.move(mixture, monitor.stop_rule(_MOVES_A_MIXTURE))
        while not monitor.mixed and monitor.moves < _MOVES_ON_THE_WAY:
            mixture = _proposal_for_stage(particles, np.ones(size))
            particles.move(mixture, monitor.stop_rule(_MOVES_A_MIXTURE))
        # Temperatures rise by about the same factor at each stage.
        coldest = coldest or particles.temperature / 2
        report(0.7 * (1 - math.log(particles.temperature) / math.log(coldest)))
    # Several generations, since more points bear more components.
    points, log_likelihoods = [particles.points], [particles.log_likelihoods]
    for _ in range(2):
        monitor = _MixingMonitor(particles, _AUTOCORRELATION_ON_THE_WAY, 0.5)
        particles.move(mixture, monitor.stop_rule(_MOVES_A_MIXTURE))
        points.append(particles.points)
        log_likelihoods.append(particles.log_likelihoods)
    return np.vstack(points), np.concatenate(log_likelihoods), stages < _STAGES_OF_THE_PILOT


def _independent_runs(
    likelihood: LogLikelihood, proposal: Mixture, size: int, rng: np.random.Generator
) -> Runs:
    """Temper each run from the proposal to the posterior, side by side so that blocks are large."""
    points = proposal.sample(REPLICATES * size, rng)
    particles = Particles(
        likelihood, points, log_likelihood_at(likelihood, points), proposal, rng, REPLICATES
    )
    if not np.isfinite(particles.log_likelihoods).reshape(REPLICATES, size).any(axis=1).all():
        raise NothingFitsError
    evidence, stages = np.zeros(REPLICATES), 0
    while particles.temperature < 1:
        stages += 1
        gained, weights = particles.temper(at_once=stages == _STAGES_OF_A_RUN)
        evidence += gained
        particles.resample(weights, size)
        if particles.temperature < 1:
            monitor = _MixingMonitor(particles, _AUTOCORRELATION_ON_THE_WAY, 0.5)
            particles.move(proposal, monitor.stop_rule(_MOVES_ON_THE_WAY))
    monitor = _MixingMonitor(particles, _AUTOCORRELATION_AT_THE_END, 0.9)
    particles.move(proposal, monitor.stop_rule(_MOVES_AT_THE_END))
    rows = np.arange(REPLICATES * size).reshape(REPLICATES, size).T.ravel()
    settled = monitor.mixed and stages < _STAGES_OF_A_RUN
    unit = scipy.special.ndtr(particles.points[rows])
    return Runs(unit, particles.log_likelihoods[rows], evidence, settled)


def _from_prior(
    likelihood: LogLikelihood, width: int, size: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw points from the prior that are not ruled out, with their log likelihoods."""
    points, log_likelihoods = np.empty((0, width)), np.empty(0)
    for rounds in range(1, 16 * _ROUNDS_OF_PRIOR):
        tried = rng.standard_normal((size, width))
        found = log_likelihood_at(likelihood, tried)
        possible = np.isfinite(found)
        points = np.vstack([points, tried[possible]])
        log_likelihoods = np.append(log_likelihoods, found[possible])
        # A few points are no start, so once any is found the hunt goes on for longer.
        enough = size // 2 if rounds < _ROUNDS_OF_PRIOR else size // 8
        is_hopeless = rounds >= _ROUNDS_OF_PRIOR and not len(points)
        if len(points) >= enough or is_hopeless:
            break
    if len(log_likelihoods) < 4:
        raise NothingFitsError
    return points, log_likelihoods


def _fit_proposal(points: Floats, log_likelihoods: Floats) -> Mixture:
    return fit_mixture(points, np.ones(len(points)), log_likelihoods + log_prior(points))


def _proposal_for_stage(particles: Particles, weights: Floats) -> Mixture:
    """Fit a mixture to the pilot run's distribution at its present temperature."""
    density = particles.temperature * particles.log_likelihoods + log_prior(particles.points)
    return fit_mixture(particles.points, weights, density)


def _runs_agree(runs: Runs) -> bool:
    """Whether the runs agree on the evidence, and on each parameter, as independent ones would."""
    unit = runs.unit[:32_768]
    ratios = variance_ratios(unit, np.arange(len(unit)) % REPLICATES)[0]
    return pooled_evidence(runs.log_evidence)[1] <= EVIDENCE_ERROR and ratios.max() <= _MOST_RATIO


class _MixingMonitor:
    """Tells when enough particles have moved, and are uncorrelated with where they began."""

    def __init__(self, particles: Particles, autocorrelation: float, moved: float) -> None:
        self.particles, self.autocorrelation, self.moved = particles, autocorrelation, moved
        self.start, self.scores = particles.points, self._scores()
        self.moves, self.mixed = 0, False

    def stop_rule(self, most: int) -> Callable[[], bool]:
        """A function to call after each move: true once they have mixed, or after `most` moves."""
        last = self.moves + most

        def is_done() -> bool:
            self.moves += 1
            moved: Bools = self.particles.points[:, 0] != self.start[:, 0]
            autocorrelation = np.einsum("nd,nd->d", self.scores, self._scores()).max()
            is_uncorrelated = autocorrelation <= self.autocorrelation
            self.mixed = bool(is_uncorrelated and moved.mean() >= self.moved)
            return self.mixed or self.moves >= last

        return is_done

    def _scores(self) -> Floats:
        """Each coordinate and the log likelihood, scaled so that products give correlations."""
        log_likelihoods = self.particles.log_likelihoods
        # Cut, so that a few wild values do not stand for all.
        floor = np.quantile(log_likelihoods, 0.02)
        values = np.column_stack([self.particles.points, np.maximum(log_likelihoods, floor)])
        values -= values[0]
        values /= np.abs(values).max(axis=0) + 1e-300
        values -= values.mean(axis=0)
        return values / (np.linalg.norm(values, axis=0) + 1e-300)
