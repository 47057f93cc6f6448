"""Optimal control of the HPV model: a forward-backward sweep with quasi-Newton acceleration."""

from hpvsa.models.hpv.optimal.solver import OptimalOutcomes, optimal_trajectories, solve_optimal

__all__ = ["OptimalOutcomes", "optimal_trajectories", "solve_optimal"]
