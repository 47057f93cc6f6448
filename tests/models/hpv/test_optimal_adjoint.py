"""The adjoints give the gradient of J, and a converged policy meets its optimality condition."""

import numpy as np
import pytest

from hpvsa.models.hpv.optimal.problem import cost_weights, pose
from hpvsa.models.hpv.optimal.search import search
from hpvsa.models.hpv.optimal.sweep import backward, forward, simpson_weights
from tests.models.hpv.oracle import BASE, LEVELS, box_draws


def sweep(problem, times, policy):
    """J, and the controls' formulas before clipping."""
    path, wanted = np.empty((2 * len(times) - 1, 5)), np.empty_like(policy)
    path[0] = problem.initial
    objective = forward(problem, times, simpson_weights(times, problem.decay), policy, path)
    backward(problem, times, policy, path, wanted)
    return objective, wanted


@pytest.mark.parametrize("discount", [0.0, 0.05])
@pytest.mark.parametrize("control", range(5))
def test_the_adjoint_gradient_agrees_with_finite_differences(control, discount):
    times = np.linspace(0, 20, 8001)
    policy = 0.1 + 0.08 * np.sin(np.outer(times, [0.3, 0.5, 0.2, 0.4, 0.7]))
    for parameters in [BASE, *box_draws(3, seed=11)]:
        problem = pose(parameters, np.ones(5), discount)
        gradient = cost_weights(problem) * (policy - sweep(problem, times, policy)[1])
        for centre in (1, 9, 18):
            bump = np.outer(np.exp(-((times - centre) ** 2)), np.eye(5)[control])
            up, down = (sweep(problem, times, policy + e * bump)[0] for e in (1e-4, -1e-4))
            slope = np.trapezoid((gradient * bump).sum(axis=1) * (1 + discount) ** -times, times)
            assert slope == pytest.approx((up - down) / 2e-4, rel=1e-5, abs=1e-6)


def test_a_sweep_is_accurate_to_fourth_order():
    problem = pose(BASE, np.ones(5), 0.03)
    results = []
    for steps in (100, 200, 400):
        times = np.linspace(0, 10, steps + 1)
        objective, wanted = sweep(problem, times, np.outer(1 - times / 10, LEVELS[1]))
        results.append([objective, *wanted[0]])
    coarse, fine = np.diff(results, axis=0)
    np.testing.assert_allclose(np.log2(coarse / fine), 4, atol=0.3)


@pytest.mark.parametrize(("horizon", "discount"), [(100.0, 0.0), (100.0, 0.03), (400.0, 0.2)])
def test_the_residual_covers_every_grid_time_however_heavily_discounted(horizon, discount):
    for parameters, upper in zip(box_draws(8, seed=12), np.sign(LEVELS[1:]), strict=True):
        problem = pose(parameters, upper, discount)
        answer = search(problem, horizon, 0.0)
        wanted = sweep(problem, answer.times, answer.policy)[1]
        assert answer.times[[0, -1]].tolist() == [0, horizon]
        assert np.abs(answer.policy - wanted.clip(0, 1)).max() == answer.residual <= 1e-5
