"""One parameter at a time, and two at a time."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from hpvsa.economics.codes import FAILED, TIED
from hpvsa.report import numbers
from hpvsa.report.figures import style
from hpvsa.report.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OTHER = {FAILED: ("failed", "#ffffff"), TIED: ("a tie", style.FAINT)}


def tornado(view: View, ax: Axes, output: str, strategy: str) -> None:
    curves = view["one_way"].sel(output=output, strategy=strategy)
    low, high = curves.min("point").values, curves.max("point").values
    order = style.largest(high - low)
    ends = view["one_way_value"].values[order][:, [0, -1]]
    names = [
        f"{view.parameters[i]} "
        + style.unbroken(f"({numbers.significant(a, 3)} to {numbers.significant(b, 3)})")
        for i, (a, b) in zip(order, ends, strict=True)
    ]
    rows = style.name_rows(ax, names, 0.32)
    ax.use_sticky_edges = False
    ax.barh(
        rows, np.nan_to_num((high - low)[order]), 0.55, np.nan_to_num(low[order]), color="#9ecae1"
    )
    entries: list[tuple[Any, str]] = []
    for point, label, face in ((0, "at its lowest", "white"), (-1, "at its highest", style.INK)):
        marks = ax.plot(curves.values[order, point], rows, "o", color=style.INK, mfc=face, ms=5)
        entries.append((marks[0], label))
    base = view.base_value(output, strategy)
    if np.isfinite(base):
        entries.append((ax.axvline(base, color=style.INK, linewidth=1), "base case"))
    ax.grid(axis="x")
    style.ask(ax, f"How far does each parameter move {view.output_name(output, strategy)}?", 50)
    style.label_axes(ax, f"{output.replace('_', ' ').capitalize()} ({view.output_unit(output)})")
    style.number_ticks(ax, "x", 5)
    style.legend(ax, entries)


def _region(view: View, winner: int) -> tuple[str, Any]:
    from matplotlib.colors import to_rgba

    if winner in _OTHER:
        name, colour = _OTHER[winner]
        return name, to_rgba(colour)
    strategy = list(view.labels)[winner]
    look = style.look(view, strategy)
    return view.labels[strategy], to_rgba(
        look["color"], 0.3 if look["markerfacecolor"] == "white" else 0.6
    )


def _key(view: View, winners: Any) -> list[tuple[Any, str]]:
    from matplotlib.patches import Patch

    regions = (_region(view, winner) for winner in np.unique(winners))
    return [
        (Patch(facecolor=colour, edgecolor=style.GREY, lw=0.5), name) for name, colour in regions
    ]


def _tag(ax: Axes, x: float, y: float, name: str, room: float) -> None:
    """Name a region on the spot, if the name fits the room, in characters, that it has."""
    if len(name) + 1 <= room:
        ax.text(x, y, style.plain(name), ha="center", va="center", size=8.5)


def thresholds(view: View, ax: Axes, rule: str) -> None:
    winners, values = view["one_way_winner"].sel(rule=rule).values, view["one_way_value"].values
    order = style.largest((np.diff(winners, axis=1) != 0).any(axis=1).astype(float), 30)
    rows = style.name_rows(ax, [view.parameters[i] for i in order], 0.36, 4.6)
    last, marks = winners.shape[1] - 1, []
    for row, i in zip(rows, order, strict=True):
        cuts = [0, *(np.flatnonzero(np.diff(winners[i])) + 1), last + 1]
        for start, stop in pairwise(cuts):
            left, right = max(start - 0.5, 0) / last, min(stop - 0.5, last) / last
            name, colour = _region(view, winners[i, start])
            ax.barh(row, right - left, 0.56, left, color=colour, edgecolor="white", linewidth=0.8)
            _tag(ax, (left + right) / 2, row, name, 48 * (right - left))
        for x, end, side in ((-0.015, values[i, 0], "right"), (1.015, values[i, -1], "left")):
            ax.text(
                x, row, numbers.significant(end, 3), ha=side, va="center", size=8, color=style.GREY
            )
        at = (view.all_parameters[view.parameters[i]] - values[i, 0]) / np.ptp(values[i])
        marks += ax.plot(at if 0 <= at <= 1 else np.nan, row - 0.36, "v", color=style.INK, ms=4.5)
    ax.set_xlim(-0.16, 1.14)
    ax.set_xticks([])
    ax.spines[:].set_visible(False)
    style.ask(ax, f"Where does the winner change, by {view.rule_name(rule)}?", 54)
    style.legend(ax, [*_key(view, winners[order]), (marks[0], "base value")], drop=4)


def winner_map(view: View, ax: Axes, rule: str) -> None:
    winners = view["two_way_winner"].sel(rule=rule).values.T
    x, y = view["first_value"].values, view["second_value"].values
    image = np.zeros((*winners.shape, 4))
    for winner in np.unique(winners):
        name, colour = _region(view, winner)
        image[inside := winners == winner] = colour
        row, column, depth = _deepest(inside)
        if depth >= 0.025 * len(x):
            _tag(ax, x[column], y[row], name, 110 * depth / len(x) + 1)
    edges = [
        end for axis in (x, y) for end in style.padded(axis[0], axis[-1], 0.5 / (len(axis) - 1))
    ]
    ax.imshow(image, origin="lower", extent=edges, aspect="auto", interpolation="none")  # type: ignore[arg-type]
    entries = _key(view, winners)
    base = [view.all_parameters[name] for name in view.parameters]
    if x[0] <= base[0] <= x[-1] and y[0] <= base[1] <= y[-1]:
        mark = ax.plot(*base, "*", color=style.INK, mfc="white", ms=12, clip_on=False)
        entries.append((mark[0], "base case"))
    style.resize(ax, style.WIDTH, 3.8)
    style.ask(ax, f"Which strategy wins where, by {view.rule_name(rule)}?")
    style.label_axes(ax, *(style.parameter_axis(view, name) for name in view.parameters))
    style.number_ticks(ax)
    style.legend(ax, entries)


def _deepest(inside: Any) -> tuple[int, int, float]:
    """The point of a region that is furthest from its edge, and how far that is."""
    from scipy.ndimage import distance_transform_edt

    depth = distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1]
    row, column = np.unravel_index(depth.argmax(), depth.shape)
    return int(row), int(column), float(depth.max())
