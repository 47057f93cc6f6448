"""Tables of what the decision hinges on."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hpvsa.report.prose.hinges import region_text
from hpvsa.report.tables.table import Table, tidy
from hpvsa.report.view import View
from hpvsa.sensitivity.flags import Flag


def _flag(view: View, measure: str) -> xr.DataArray:
    codes = view[f"{measure}_flag"]
    words = np.array([flag.name.lower().replace("_", " ") for flag in Flag])
    return codes.copy(data=words[codes.values])


def given_data(view: View) -> Table:
    columns: dict[str, Any] = {}
    for measure in ("first_order", "prcc", "pawn"):
        columns |= {name: name for name in (measure, f"{measure}_dummy")}
        columns[f"{measure}_flag"] = _flag(view, measure)
    hidden = tuple(name for name in columns if name.endswith("_flag"))
    return Table("sensitivity", tidy(view, columns), hidden=hidden)


def regions(view: View) -> Table:
    frame = tidy(view, {n: f"region_{n}" for n in ("rule", "strategy", "coverage", "precision")})
    frame.insert(3, "wins_when", [region_text(view, region) for region in frame.region])
    return Table("regions", frame.drop(columns="region"))


def _factors_as_parameters(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rename(columns={"factor": "parameter", "other_factor": "other_parameter"})


def sobol(view: View) -> Table:
    prefix = view.sobol_factors[0]
    columns: dict[str, Any] = {
        f"{column}{end}": f"{prefix}_{kind}{end}"
        for column, kind in (("first_order", "first"), ("total", "total"))
        for end in ("", "_low", "_high")
    }
    hidden = tuple(name for name in columns if name.endswith(("_low", "_high")))
    columns |= {"flag": _flag(view, "sobol"), "draws_needed": "sobol_draws_needed"}
    return Table(
        "sobol", _factors_as_parameters(tidy(view, columns)), hidden=(*hidden, "draws_needed")
    )


def sobol_second(view: View) -> Table:
    name = f"{view.sobol_factors[0]}_second"
    frame = tidy(view, {f"second_order{end}": name + end for end in ("", "_low", "_high")})
    frame = _factors_as_parameters(frame)
    hidden = ("second_order_low", "second_order_high")
    return Table("sobol_second", frame[frame.parameter < frame.other_parameter], hidden=hidden)


def sobol_convergence(view: View) -> Table:
    prefix = view.sobol_factors[0]
    columns = {"first_order": f"{prefix}_first_by_draws", "total": f"{prefix}_total_by_draws"}
    frame = _factors_as_parameters(tidy(view, columns)).rename(columns={"sobol_draws": "draws"})
    return Table("sobol_convergence", frame)


def morris(view: View) -> Table:
    columns: dict[str, Any] = {name: f"morris_{name}" for name in ("mu_star", "mu", "sigma")}
    return Table("morris", tidy(view, columns | {"flag": _flag(view, "morris")}))


def tornado(view: View) -> Table:
    curves, values = view["one_way"], view["one_way_value"]
    columns = {
        "at_low": curves.isel(point=0),
        "at_high": curves.isel(point=-1),
        "least": curves.min("point"),
        "greatest": curves.max("point"),
        "low": values.isel(point=0),
        "high": values.isel(point=-1),
    }
    return Table("tornado", tidy(view, columns))


def thresholds(view: View) -> Table:
    names = ["rule", "parameter", "value", "from", "to", "across_gap"]
    if "threshold_value" not in view:
        return Table("thresholds", pd.DataFrame(columns=names))
    frame = tidy(view, {name: f"threshold_{name}" for name in names})[names]
    return Table("thresholds", frame, hidden=() if frame.across_gap.any() else ("across_gap",))


def two_way(view: View) -> Table:
    winners = view["two_way_winner"]
    names = np.array([*view.labels, "(tie)", "(failed)"])
    return Table("two_way", tidy(view, {"strategy": winners.copy(data=names[winners.values])}))


def two_way_shares(view: View) -> Table:
    frame = tidy(view, {"share": "two_way_share"})
    return Table("two_way_shares", frame[frame.share > 0])
