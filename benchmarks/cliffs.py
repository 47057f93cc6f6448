"""Time models that are hard on a Taylor method: chains of empty strata, and steep ramps."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import hpvsa
from benchmarks.common import best_time
from benchmarks.races import Entry, entry, fastest, race
from hpvsa.arrays import Floats

YEARS = 75
DRAWS_BY_AGES = {8: 4096, 75: 1024, 300: 128, 750: 64}
TREND = 0.01
"""By which falling ill grows each year, in a cohort whose rates are not fixed."""
PEER_DRAWS = 2


def mortality(ages: int) -> Floats:
    return 1e-4 * np.exp(0.09 * np.arange(ages) * YEARS / ages)


def study(ages: int, trend: float) -> dict[str, Any]:
    """Everybody starts healthy in the first age, and may fall ill and recover."""
    model = {
        "horizon": YEARS,
        "strata": {"age": [f"a{k}" for k in range(ages)]},
        "parameters": {"onset": 0.15},
        "states": {
            "H": {"by": "age", "start": [1] + [0] * (ages - 1)},
            "S": {"by": "age", "start": 0},
        },
        "formulas": {"mortality": {"by": "age", "value": mortality(ages).tolist()}},
        "flows": {
            "ageing": {"from": "*", "to": "*[age + 1]", "per_head": ages / YEARS},
            "falling_ill": {"from": "H", "to": "S", "per_head": f"onset * (1 + {trend} * t)"},
            "recovery": {"from": "S", "to": "H", "per_head": 0.5},
            "death": {"from": "H", "per_head": "mortality"},
            "death_when_ill": {"from": "S", "per_head": "3 * mortality"},
        },
        "outcomes": {"effect": "sum(H + 0.7 * S)"},
    }
    return {"model": model}


def by_solve_ivp(ages: int, trend: float, onsets: Floats, method: str, rtol: float) -> Floats:
    """The effect in each draw, with the slopes as four diagonals of a matrix."""
    ageing, quality = ages / YEARS, np.tile([1, 0.7], ages)
    recovery = np.tile([0.5, 0], ages)[:-1]
    start, effects = np.eye(1, 2 * ages + 1)[0], []
    for onset in onsets:
        exits = (np.outer(mortality(ages), [1, 3]) + np.array([onset, 0.5]) + ageing).ravel()
        illness = np.tile([onset, 0], ages)[:-1]

        def slopes(t: float, values: Floats, exits: Floats, illness: Floats) -> Floats:
            y, change = values[:-1], np.empty(len(values))
            change[:-1] = -exits * y
            change[2:-1] += ageing * y[:-2]
            change[1:-1] += illness * y[:-1]
            change[:-2] += recovery * y[1:]
            if trend:
                more = trend * t * illness * y[:-1]
                change[1:-1] += more
                change[:-2] -= more
            change[-1] = quality @ y
            return change

        settings = {"rtol": rtol, "atol": 1e-3 * rtol, "args": (exits, illness)}
        effects.append(solve_ivp(slopes, (0, YEARS), start, method, **settings).y[-1, -1])
    return np.array(effects)


def chain(ages: int, draws: int, trend: float) -> None:
    onsets, loaded = np.linspace(0.1, 0.2, draws), hpvsa.load_study(study(ages, trend))
    some = slice(None, None, draws // PEER_DRAWS)
    reference = by_solve_ivp(ages, trend, onsets[some], "DOP853", 1e-12)

    def ours() -> Floats:
        return hpvsa.evaluate({"onset": onsets}, study=loaded).effect.values[some, 0]

    def peers(method: str) -> Iterator[Entry]:
        for rtol in 10.0 ** -np.arange(2, 10):
            job = partial(by_solve_ivp, ages, trend, onsets[some], method, rtol)
            yield entry(f"solve_ivp, {method} at {rtol:.0e}", job, reference)

    own = entry("hpvsa.evaluate", ours, reference)._replace(solves=draws)
    peer = fastest(map(peers, ("RK23", "RK45", "DOP853")))
    race(f"A cohort in {ages} ages, with a trend of {trend}", [(own, ""), (peer, "")], turns=3)


def ramps() -> None:
    """Time an epidemic whose transmission falls on day 30, beside one whose rate is constant."""
    print(f"\n{'Transmission, with w from 0.05 to 0.5':<60}{'µs':>11}")
    widths = {"w": np.linspace(0.05, 0.5, 16_384)}
    for beta in (
        "0.36 - 0.01 * w",
        "0.5 - 0.28 / (1 + exp((30 - t) / w))",
        "0.36 - 0.14 * tanh((t - 30) / w)",
        "0.22 + 0.28 / (1 + (I / 1e4)^(1 / w))",
    ):
        model = {
            "horizon": 730,
            "parameters": {"w": 0.5},
            "states": {"S": 999_990, "I": 10},
            "flows": {
                "infection": {"from": "S", "to": "I", "per_head": f"({beta}) * I / 1e6"},
                "recovery": {"from": "I", "per_head": 0.2},
            },
            "outcomes": {"cases": "infection"},
        }
        job = partial(hpvsa.evaluate, widths, study=hpvsa.load_study({"model": model}))
        seconds = best_time(job, 3, time.process_time) / len(widths["w"])
        print(f"  {beta:<58}{seconds * 1e6:>11.1f}")


if __name__ == "__main__":
    for size, count in DRAWS_BY_AGES.items():
        chain(size, count, 0)
        chain(size, count, TREND)
    ramps()
