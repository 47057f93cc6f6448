"""Tables of costs, effects, ranks and the value of information."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpvsa.economics.codes import Dominance
from hpvsa.report.tables.table import Table, pick, tidy
from hpvsa.report.view import View


def _dominance(codes: xr.DataArray) -> xr.DataArray:
    return codes.copy(
        data=[Dominance(code).name.lower().replace("_", " ") for code in codes.values]
    )


def _interval(view: View, column: str, name: str) -> dict[str, xr.DataArray]:
    low, high = view["bound"].values
    return pick(view, f"{column}_low", name, bound=low) | pick(
        view, f"{column}_high", name, bound=high
    )


def _some_wtp(view: View) -> dict[str, Any]:
    """About six values across the range, and the headline one."""
    grid = view["wtp"].values
    return {"wtp": [*grid[:: max(1, (len(grid) - 1) // 5)], view.shown_wtp]}


def base_case(view: View) -> Table:
    results, group = view.results, {s: g for g, members in view.groups.items() for s in members}
    columns: dict[str, Any] = {"label": "label"}
    if group:
        columns["group"] = view["label"].copy(
            data=np.array([group.get(s) for s in view.labels], object)
        )
    columns |= {"cost": results.base_cost, "effect": results.base_effect}
    for name in ("acer", "acer_rank", "acer_group_rank", "net_benefit", "net_benefit_rank"):
        columns[name] = f"base_{name}"
    columns |= {"dominance": _dominance(view["base_dominance"]), "icer": "base_icer"}
    frame = tidy(view, columns)
    return Table(
        "base_case", frame.astype({name: "Int64" for name in frame if name.endswith("rank")})
    )


def within_group(base: Table, members: list[str]) -> Table:
    """Some rows of the base case, without the verdicts that set them against other groups."""
    hidden = ("group", "acer_rank", "net_benefit_rank", "dominance", "icer")
    return Table(base.name, base.frame, {"strategy": members}, hidden)


def strategies(view: View) -> Table:
    columns: dict[str, Any] = {"label": "label", "mean_cost": "mean_cost"}
    columns |= _interval(view, "cost", "cost_interval") | {"mean_effect": "mean_effect"}
    columns |= _interval(view, "effect", "effect_interval")
    columns |= {name: name for name in ("incremental_cost", "incremental_effect")}
    columns |= {"dominance": _dominance(view["dominance_of_means"]), "icer": "icer_of_means"}
    columns |= {"frontier_probability": "frontier_probability"}
    for rule in view.rules:
        columns |= pick(view, f"{rule}_first_probability", f"{rule}_rank_probability", place=1)
    frame = tidy(view, columns)
    unranked = [name for name in frame if name.startswith("acer_")]
    frame.loc[frame.strategy == view.settings.get("comparator"), unranked] = np.nan
    return Table("strategies", frame, hidden=tuple(columns))


def ranks(view: View, rule: str, grouped: bool = False) -> Table:
    name = f"{rule}{'_group' if grouped else ''}_rank"
    frame = tidy(view, {"probability": f"{name}_probability"})
    ranked = frame.groupby("strategy").probability.transform("sum") > 0
    return Table(
        f"{name}s", frame[ranked & (frame.groupby("place").probability.transform("sum") > 0)]
    )


def curves(view: View) -> Table:
    names = ("acceptability", "expected_loss", "incremental_net_benefit", "pairwise_acceptability")
    columns: dict[str, Any] = {name: name for name in names}
    columns |= _interval(view, "net_benefit", "incremental_net_benefit_interval")
    return Table("acceptability", tidy(view, columns), _some_wtp(view), tuple(columns))


def evpi(view: View) -> Table:
    names = ("best_strategy", "acceptability_frontier", "evpi")
    return Table("evpi", tidy(view, {name: name for name in names}), _some_wtp(view))


def switches(view: View) -> Table:
    frame = tidy(view, {name: f"switch_{name}" for name in ("wtp", "from", "to")})
    return Table("switches", frame.drop(columns="switch"))


def pairs(view: View) -> Table:
    columns: dict[str, Any] = {"first": "pair_first", "second": "pair_second"}
    columns |= {f"{rule}_probability": f"pair_{rule}_probability" for rule in view.rules}
    columns |= {f"extra_{name}": f"pair_{name}" for name in ("cost", "effect")}
    columns |= {"icer": "pair_icer", "extra_net_benefit": "pair_net_benefit"}
    columns |= _interval(view, "net_benefit", "pair_net_benefit_interval")
    hidden = () if view.probabilistic else ("net_benefit_low", "net_benefit_high")
    return Table("pairs", tidy(view, columns).drop(columns="pair"), hidden=hidden)


def evppi(view: View) -> Table:
    frames = [tidy(view, {"evppi": "evppi"}).assign(is_group=False)]
    if "group_evppi" in view:
        groups = tidy(view, {"evppi": "group_evppi"}).assign(is_group=True)
        frames.append(groups.rename(columns={"parameter_group": "parameter"}))
    frame = pd.concat(frames).sort_values(["wtp", "evppi"], ascending=[True, False], kind="stable")
    return Table("evppi", frame, {"wtp": view.shown_wtp}, ("is_group",) * (len(frames) == 1))


def evsi(view: View) -> Table:
    frame = tidy(view, {"evsi": "evsi", "enbs": "enbs"}).dropna(subset="evsi")
    return Table("evsi", frame, {"wtp": view.shown_wtp})
