"""What is worth measuring next."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from hpvsa.report.figures import style
from hpvsa.report.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = 6


def _partial(view: View) -> tuple[list[str], Any, Any]:
    """The EVPPI of every parameter and group: names, then values and errors by wtp and name."""
    kinds = [
        (n, d) for n, d in (("evppi", "parameter"), ("group_evppi", "parameter_group")) if n in view
    ]
    names = [
        f"{name} (group)" if dim != "parameter" else name
        for _, dim in kinds
        for name in view[dim].values
    ]
    empty = np.empty((len(view["wtp"]), 0))
    value, se = (
        np.hstack([empty, *(view[n + end].values for n, _ in kinds)]) for end in ("", "_se")
    )
    return names, value, se


def _line(index: int) -> dict[str, Any]:
    return {"color": style.PALETTE[index % 9], "linestyle": style.DASHES[(index + 1) % 4]}


def value_of_information(view: View, ax: Axes) -> None:
    wtp, (names, value, _) = view["wtp"].values, _partial(view)
    entries = [
        (ax.plot(wtp, view["evpi"].values, color=style.INK, linewidth=2.2)[0], "everything (EVPI)")
    ]
    peaks = np.nan_to_num(value).max(axis=0)
    for index, column in enumerate(c for c in style.largest(peaks, MOST_CURVES) if peaks[c] > 0):
        entries.append((ax.plot(wtp, value[:, column], **_line(index))[0], names[column]))
    ax.set_ylim(bottom=0)
    style.ask(ax, "What would perfect information be worth?")
    style.wtp_axis(view, ax, f"Expected value ({view.unit('cost')})")
    style.number_ticks(ax, "y")
    style.legend(ax, entries)


def evppi(view: View, ax: Axes) -> None:
    view["evppi"]  # Says why, if there is none.
    names, value, se = _partial(view)
    at = int(np.searchsorted(view["wtp"].values, view.shown_wtp))
    order = style.largest(value[at])
    style.grouped_bars(ax, [names[i] for i in order], {"": (value[at, order], 2 * se[at, order])})
    for row in np.flatnonzero(value[at, order] == 0).tolist():
        ax.text(2 * se[at, order[row]], row, " 0", va="center", size=8.5, color=style.GREY)
    whole = ax.axvline(view["evpi"].values[at], color=style.INK, linewidth=1.2, linestyle="--")
    ax.set_xlim(left=0)
    style.ask(ax, "Which parameter is most worth learning?", 50)
    style.label_axes(ax, f"EVPPI ({view.unit('cost')}) at {view.money(view.shown_wtp)}")
    style.number_ticks(ax, "x", 5)
    style.legend(ax, [(whole, "everything (EVPI)")])


def _by_size(view: View, ax: Axes, name: str) -> None:
    sizes, entries = view["sample_size"].values, []
    value, se = (view[name + end].sel(wtp=view.shown_wtp).values for end in ("", "_se"))
    for index, research in enumerate(view["research"].values):
        if (own := np.isfinite(value[index])).any():
            x, y, margin = sizes[own], value[index, own], 2 * se[index, own]
            look: dict[str, Any] = _line(index) | {"linestyle": style.DASHES[index % 4]}
            entries.append(
                (ax.plot(x, y, **look, marker=style.MARKERS[index % 11], ms=4)[0], research)
            )
            ax.fill_between(x, y - margin, y + margin, color=look["color"], alpha=0.15, linewidth=0)
    if sizes[-1] > 20 * sizes[0]:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.grid(axis="y")
    style.number_ticks(ax, "y")
    style.label_axes(ax, "Participants", f"{name.upper()} ({view.unit('cost')})")
    style.legend(ax, entries)


def evsi(view: View, ax: Axes) -> None:
    _by_size(view, ax, "evsi")
    style.ask(ax, "What would a study of each size be worth?")


def net_benefit_of_sampling(view: View, ax: Axes) -> None:
    _by_size(view, ax, "enbs")
    style.ask(ax, "What size of study best repays its cost?")
