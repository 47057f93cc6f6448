"""Figures made of small multiples."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hpvsa.report.figures import sensitivity, style, trajectories
from hpvsa.report.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PANELS = 12


def _panels(
    ax: Axes, names: Sequence[str], gap: float, draw: Callable[[Axes, str], list[tuple[Any, str]]]
) -> None:
    """Fill `ax` with a panel for each name, with `gap` inches between rows, and one legend."""
    columns = min(3, len(names)) if len(names) != 4 else 2
    rows, tall = math.ceil(len(names) / columns), 1.05
    height = rows * (tall + gap)
    style.resize(ax, 6.0, height)
    ax.set_axis_off()
    entries: dict[str, Any] = {}
    for index, name in enumerate(names):
        row, column = divmod(index, columns)
        box = ((column + 0.2) / columns, 1 - (row * (tall + gap) + tall + gap - 0.55) / height)
        panel = ax.inset_axes((*box, 0.74 / columns, tall / height))
        panel.tick_params(labelsize=8)
        entries |= {label: handle for handle, label in draw(panel, name)}
    style.legend(ax, [(handle, label) for label, handle in entries.items()], drop=2)


def control_profiles(view: View, ax: Axes) -> None:
    def draw(panel: Axes, strategy: str) -> list[tuple[Any, str]]:
        entries = trajectories.control_lines(view, panel, strategy)
        panel.set_title(style.plain(view.labels[strategy], 20, 1), loc="left", y=1, size=9, pad=3)
        panel.set_ylabel("")
        panel.xaxis.label.set_fontsize(8.5)
        style.number_ticks(panel, most=4)
        return entries

    _panels(ax, view.optimal[:MOST_PANELS], 0.75, draw)
    style.ask(ax, "How does each optimal strategy use its controls over time?")


def conditioned_inputs(view: View, ax: Axes) -> None:
    before, after = view["candidate_percentile"].values, view["input_percentile"].values
    with np.errstate(invalid="ignore"):  # A table may hold infinite values.
        moved = abs(after - before).max(axis=1) / (abs(before[:, -1] - before[:, 0]) + 1e-300)
    names = [view.parameters[i] for i in style.largest(moved, MOST_PANELS)]
    _panels(ax, names, 0.75, lambda panel, name: sensitivity.input_distribution(view, panel, name))
    style.ask(ax, "How do the conditions change each parameter?")
