"""Time the constant-strategy kernel against SciPy's odeint and diffrax, and the main job.

A draw is nine solves over the Table 1 box. Each peer runs at the fastest of its settings whose
costs and burdens are all within 1e-6 of a tight reference. Compilation is not timed.
"""

import os
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.integrate import odeint

from benchmarks.common import HIGH, LEVELS, LOW, best_time, compile_bytecode, start_main_job
from hpvsa.arrays import Floats
from hpvsa.models.hpv import equations
from hpvsa.models.hpv.integrator import solve_constant

HORIZON = 100.0
ACCURACY = 1e-6
COMPARED_DRAWS = 128
BLOCK = 4096
REPEATS = 20
RELATIVE_TOLERANCES = [10 ** (-k / 2) for k in range(8, 23)]
ABSOLUTE_OVER_RELATIVE = [1e-2, 1e-4]

# The peers solve the package's own equations, as plain Python.
unpack, derivatives, illness_cost, programme_cost = (
    getattr(equations, name).py_func
    for name in ("unpack", "derivatives", "illness_cost", "programme_cost")
)


class Timing(NamedTuple):
    name: str
    error: float
    draws_a_second: float
    tolerances: tuple[float, ...] = ()


def box_draws(n: int) -> Floats:
    return np.random.default_rng(1).uniform(LOW, HIGH, (n, len(LOW)))


def slopes(state: Any, controls: Any, rates: Any, prices: Any) -> tuple[Any, ...]:
    cost = illness_cost(state, prices) + programme_cost(state, controls, rates, prices)
    return (*derivatives(state, controls, rates), cost, state[0] + state[1])


def with_kernel(draws: Floats) -> Floats:
    """Cost and burden, of shape (draws, strategies, 2), as from each of the peers."""
    solution = solve_constant(draws, np.tile(LEVELS, (len(draws), 1, 1)), HORIZON, 0.0, 0.0)
    return np.stack([solution.cost, solution.burden], axis=-1)


def with_odeint(draws: Floats, rtol: float, atol: float) -> Floats:
    def field(y: Floats, t: float, controls: Any, rates: Any, prices: Any) -> tuple[float, ...]:
        # Python's floats are several times faster than NumPy's scalars.
        return slopes(y.tolist()[:5], controls, rates, prices)

    outcomes = np.empty((len(draws), len(LEVELS), 2))
    for i, draw in enumerate(draws.tolist()):
        rates, prices, start = unpack(draw)
        for j, controls in enumerate(LEVELS.tolist()):
            arguments = (controls, rates, prices)
            y = odeint(
                field, [*start, 0, 0], [0, HORIZON], arguments, rtol=rtol, atol=atol, mxstep=10**5
            )
            outcomes[i, j] = y[-1, 5:]
    return outcomes


def diffrax_solver(method: str, batch: int) -> Callable[[Floats, float, float], Floats]:
    """A solve under jit and vmap, `batch` draws at a time."""
    # Imported here so that JAX starts its threads after the process is held to one core.
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_platforms", "cpu")

    def one(draw: Any, controls: Any, rtol: float, atol: float) -> Any:
        rates, prices, start = unpack(draw)
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, _: jnp.stack(slopes(y[:5], controls, rates, prices))),
            getattr(diffrax, method)(),
            t0=0.0,
            t1=HORIZON,
            dt0=None,
            y0=jnp.array([*start, 0.0, 0.0]),
            stepsize_controller=diffrax.PIDController(rtol=rtol, atol=atol),
            adjoint=diffrax.ForwardMode(),  # Keeps no checkpoints for gradients.
            throw=False,
        )
        return solution.ys[-1, 5:]

    many = jax.jit(jax.vmap(jax.vmap(one, (None, 0, None, None)), (0, None, None, None)))

    def solve(draws: Floats, rtol: float, atol: float) -> Floats:
        batches = np.split(draws, len(draws) // batch)
        return np.concatenate([many(part, LEVELS, rtol, atol) for part in batches])

    return solve


def worst_error(outcomes: Floats, reference: Floats) -> float:
    return float(np.abs(outcomes / reference - 1).max())


def at_equal_accuracy(
    name: str, solve: Callable[[Floats, float, float], Floats], draws: Floats, reference: Floats
) -> Iterator[Timing]:
    """Time a peer at the loosest tolerances that are accurate enough."""
    for ratio in ABSOLUTE_OVER_RELATIVE:
        for rtol in RELATIVE_TOLERANCES:
            job = partial(solve, draws, rtol, rtol * ratio)
            error = worst_error(job(), reference)
            if error <= ACCURACY:
                label = f"{name}, rtol {rtol:.0e}, atol {rtol * ratio:.0e}"
                yield Timing(label, error, len(draws) / best_time(job, 3), (rtol, rtol * ratio))
                break


def fastest(timings: Iterator[Timing]) -> Timing:
    best = max(timings, key=lambda timing: timing.draws_a_second)
    show(best)
    return best


def show(timing: Timing) -> None:
    print(f"{timing.name:<58}{timing.error:>12.1e}{timing.draws_a_second:>12,.0f}", flush=True)


def in_threads(blocks: list[Floats], jobs: int) -> None:
    Parallel(jobs, backend="threading")(delayed(with_kernel)(block) for block in blocks)


def main_job(folder: str) -> None:
    assert start_main_job(tempfile.mkdtemp(dir=folder)).wait() == 0


def taking_turns(jobs: list[tuple[Callable[[], object], set[int]]]) -> Floats:
    """The least seconds of each job on its cores. A slow spell of the machine favours none."""

    def once(job: Callable[[], object], cores: set[int]) -> float:
        hold_to(cores)
        return best_time(job)

    return np.min([[once(*each) for each in jobs] for _ in range(REPEATS)], axis=0)


def hold_to(cores: set[int]) -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, cores)


def main() -> None:
    blocks = np.split(box_draws(16 * BLOCK), 16)
    draws = blocks[0][:COMPARED_DRAWS]
    if not hasattr(os, "sched_setaffinity"):
        print("This system cannot hold a process to one core, so diffrax may use several.")
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
    one_core = {min(cores)}
    hold_to(one_core)
    compile_bytecode()

    reference = with_odeint(draws, 1e-12, 1e-16)
    print(f"{'one core':<58}{'worst error':>12}{'draws/s':>12}")
    scipy = fastest(at_equal_accuracy("odeint", with_odeint, draws, reference))
    with tempfile.TemporaryDirectory() as folder:
        one, two, job, loop = taking_turns(
            [
                (partial(in_threads, blocks, 1), one_core),
                (partial(in_threads, blocks, 2), cores),
                (partial(main_job, folder), cores),
                (partial(with_odeint, blocks[0][:500], *scipy.tolerances), one_core),
            ]
        )
    rate, odeint_rate = len(blocks) * BLOCK / one, max(scipy.draws_a_second, 500 / loop)
    show(Timing("hpvsa", worst_error(with_kernel(draws), reference), rate))
    print(f"the main job takes {job:.2f} s, and odeint {loop:.2f} s for 500 draws", flush=True)
    jax = max(
        fastest(
            at_equal_accuracy(
                f"diffrax {method}, batches of {batch}",
                diffrax_solver(method, batch),
                draws,
                reference,
            )
        ).draws_a_second
        for method in ("Tsit5", "Dopri5", "Dopri8")
        for batch in (8, COMPARED_DRAWS)
    )
    print(f"\nhpvsa / odeint        {rate / odeint_rate:8.0f}×  (target 500×)")
    print(f"hpvsa / best diffrax  {rate / jax:8.0f}×  (target 30×)")
    print(f"two cores / one       {one / two:8.2f}×  (target 1.7×)")
    print(f"main job / 500 draws  {job / loop:8.2f}×  (target below 1)")


if __name__ == "__main__":
    main()
