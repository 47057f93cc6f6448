"""States and controls over time: lines for one draw, and the median and a band for many."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hpvsa.errors import InputError
from hpvsa.report.figures import style
from hpvsa.report.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW_ENOUGH_FOR_BANDS = 4


def _path(view: View, strategy: str, series: str) -> Any:
    """By time: the 10th, 50th and 90th percentiles, which for the base case are all one."""
    if "trajectory_percentile" in view:
        return view["trajectory_percentile"].sel(strategy=strategy, series=series).values.T
    if "base_trajectory" not in view.results:
        raise InputError("These results hold no trajectories: their model does not give any.")
    return [view.results.base_trajectory.sel(strategy=strategy, series=series).values] * 3


def _draw(
    view: View, ax: Axes, strategy: str, series: str, look: dict[str, Any], band: bool
) -> Any:
    low, middle, high = _path(view, strategy, series)
    time = (view.analysis if "time" in view else view.results).time.values
    if band and "trajectory_percentile" in view:
        ax.fill_between(time, low, high, color=look["color"], alpha=0.14, linewidth=0)
    ax.set_xlim(time[0], time[-1])
    return ax.plot(time, middle, **look)[0]


def _finish(ax: Axes, y: str) -> None:
    ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])
    ax.grid(axis="y")
    style.label_axes(ax, "Years", y)


def trajectories(view: View, ax: Axes, series: str, strategies: Sequence[str]) -> None:
    entries, caution = [], view.model.get("caution")
    for strategy in strategies:
        look, label = style.line_look(view, strategy), view.labels[strategy]
        if caution and "trajectory_percentile" not in view:
            value = float(view.results[f"base_{caution['output']}"].sel(strategy=strategy))
            label += f", {caution['symbol']} = {value:.2f}" if np.isfinite(value) else ""
        band = len(strategies) <= _FEW_ENOUGH_FOR_BANDS
        entries.append((_draw(view, ax, strategy, series, look, band), label))
    name = view.model["series"][series]
    state = series not in view.model["controls"]
    _finish(ax, "Share of the population" if state else name)
    style.ask(
        ax,
        f"How does the share of {name.lower()} change?"
        if state
        else f"{name}: how does it change?",
    )
    style.legend(ax, entries)


def series_look(view: View, series: str) -> dict[str, Any]:
    controls = view.model["controls"]
    kind = (
        controls if series in controls else [s for s in view.model["series"] if s not in controls]
    )
    index = kind.index(series)
    return {"color": style.PALETTE[index % 9], "linestyle": style.DASHES[index % 4]}


def states(view: View, ax: Axes, strategy: str) -> None:
    entries = [
        (_draw(view, ax, strategy, series, series_look(view, series), True), name)
        for series, name in view.model.get("series", {}).items()
        if series not in view.model["controls"] and np.any(_path(view, strategy, series))
    ]
    _finish(ax, "Share of the population")
    style.ask(ax, f"What happens under {view.labels[strategy]}?")
    style.legend(ax, entries)


def control_lines(view: View, ax: Axes, strategy: str) -> list[tuple[Any, str]]:
    entries = [
        (
            _draw(view, ax, strategy, series, series_look(view, series), True),
            view.model["series"][series],
        )
        for series in view.model.get("controls", [])
        if np.any(_path(view, strategy, series))
    ]
    _finish(ax, "Level")
    return entries
