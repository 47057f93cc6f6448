"""Find the ranks, ratios and dominance within each draw, and within the base case."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hpvsa.analysis.estimates import Variables, flags
from hpvsa.analysis.reading.draws import Draws, base_case, in_chunks
from hpvsa.analysis.reading.prepared import PreparedResults
from hpvsa.analysis.reading.problem import DecisionProblem
from hpvsa.analysis.threads import in_threads
from hpvsa.economics.codes import Dominance
from hpvsa.economics.frontier import frontier
from hpvsa.economics.ranking import acer


def verdicts(problem: DecisionProblem, draws: Draws) -> dict[str, Any]:
    """Judge each draw's strategies. A draw with a failed strategy has no verdict for any."""
    sound = draws.where(draws.valid)
    efficient = frontier(sound.cost, sound.effect, sound.tolerance)
    found: dict[str, Any] = {"icer": efficient.icer, "dominance": efficient.dominance}
    if problem.comparator is not None:
        found["acer"] = acer(sound.cost, sound.effect, problem.comparator, sound.tolerance)
    rules = ["acer", *problem.rules] if "acer" in found else problem.rules
    for rule in dict.fromkeys(rules):
        places = {f"{rule}_rank": problem.ranking(rule, sound).place}
        if problem.groups:
            places[f"{rule}_group_rank"] = problem.group_ranking(rule, sound).place
        for name, place in places.items():
            found[name] = np.where(place > 0, place, np.nan).astype(np.float32)
    if sound is draws:
        return found
    arrays = {}
    for name, values in found.items():
        blank = Dominance.LEFT_OUT if name == "dominance" else np.nan
        arrays[name] = np.full(draws.cost.shape, blank, values.dtype)
        arrays[name][draws.valid] = values
    return arrays


def all_verdicts(problem: DecisionProblem, results: xr.Dataset) -> Iterator[dict[str, Any]]:
    """Yield the verdicts of every draw, a chunk at a time."""
    # Sorting goes over a chunk many times, so one that stays in the processor's cache is quicker.
    return in_threads(partial(verdicts, problem), in_chunks(results, problem.sign, share=1 / 4))


def as_dataset(arrays: dict[str, Any]) -> xr.Dataset:
    """Give verdicts their dimensions, and the types in which they are stored."""
    dataset = xr.Dataset({name: (("draw", "strategy"), array) for name, array in arrays.items()})
    dataset.dominance.attrs = flags(Dominance)
    for name in (name for name in arrays if name.endswith("_rank")):
        dataset[name].encoding = {"dtype": "int16", "_FillValue": -1}
    return dataset


def base_verdicts(data: PreparedResults) -> Variables:
    """Judge the strategies in the base case, if it was solved."""
    problem, base = data.problem, data.base
    if base is None:
        return {}
    verdict = as_dataset(verdicts(problem, base)).isel(draw=0)
    variables: Variables = {f"base_{name}": verdict[name] for name in verdict.data_vars}
    for name, values in (("cost", base.cost[0]), ("effect", base.effect[0])):
        variables[f"base_incremental_{name}"] = ("strategy", values - values[data.reference])
    if problem.settings.wtp is not None:
        variables["base_net_benefit"] = ("strategy", problem.net_benefit(base, data.reference)[0])
    if unfitted := base_case(data.results, problem.sign, which="unfitted"):
        before = as_dataset(verdicts(problem, unfitted)).isel(draw=0)
        variables |= {f"unfitted_{rule}_rank": before[f"{rule}_rank"] for rule in problem.rules}
    return variables
