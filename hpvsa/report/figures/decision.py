"""Which strategy is best, and how sure that is."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from hpvsa.arrays import Floats, Ints
from hpvsa.economics.codes import Dominance
from hpvsa.report.figures import style
from hpvsa.report.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POINTS = 4000
MOST_PLACES = 12
_HALO: dict[str, Any] = {"color": "#f3d36b", "linewidth": 6, "alpha": 0.6, "zorder": 1.2}


def _increments(view: View) -> tuple[Floats, Floats, Ints]:
    """Effects and costs against the reference: a thinned cloud, the centres, and dominance."""
    results, sign = view.results, -1 if view.settings["effect_is"] == "loss" else 1
    reference = list(view.labels).index(view.reference)

    def against(effect: Floats, cost: Floats) -> Floats:
        both = np.stack([sign * effect, cost])
        return both - both[..., [reference]]

    if not view.draws:
        centres = against(results.base_effect.values, results.base_cost.values)
        return np.empty((2, 0, 0)), centres, view["base_dominance"].values
    # A design's first draws are spread evenly, but a table may be sorted.
    wanted, rows = POINTS // max(3, len(view.labels) - 1), results.sizes["draw"]
    step = max(1, rows // wanted) if view.method == "table" else 1
    part = (
        results[["cost", "effect", "valid", "independent"]]
        .isel(draw=slice(0, 32 * wanted * step, step))
        .load()
    )
    kept = np.flatnonzero(part.valid.values.all(axis=1) & part.independent.values)[:wanted]
    cloud = against(part.effect.values[kept], part.cost.values[kept])
    means = np.stack([view[name].values for name in ("incremental_effect", "incremental_cost")])
    return cloud[:, : len(kept) * view.probabilistic], means, view["dominance_of_means"].values


def _extent(cloud: Floats, centres: Floats) -> tuple[float, float]:
    """Wide enough for the centres and nearly all draws, and for zero unless it is far away."""
    ends = [*centres, *(np.quantile(cloud, [0.005, 0.995]) if cloud.size else ())]
    low, high = min(ends, default=0.0), max(ends, default=0.0)
    if min(abs(low), abs(high)) <= 2 * (high - low) or len(ends) < 2:
        low, high = min(low, 0), max(high, 0)
    return style.padded(low, high)


def cost_effectiveness_plane(view: View, ax: Axes) -> None:
    from matplotlib.colors import to_rgba_array

    cloud, (effect, cost), dominance = _increments(view)
    others = [i for i, strategy in enumerate(view.labels) if strategy != view.reference]
    looks = [style.point_look(view, strategy) for strategy in view.labels]
    style.resize(ax, style.WIDTH, 3.6)
    cloud = cloud[..., others] if cloud.size else cloud
    ax.set_xlim(_extent(cloud[0], effect[others]))
    ax.set_ylim(_extent(cloud[1], cost[others]))
    if cloud.size:  # Draw by draw, so that no strategy's cloud covers another's.
        colours = np.tile(to_rgba_array([looks[i]["color"] for i in others]), (cloud.shape[1], 1))
        gains, extras = cloud.reshape(2, -1)
        ax.scatter(gains, extras, s=5, c=colours, alpha=0.35, linewidths=0, rasterized=True)
    ax.axhline(0, color=style.GREY, linewidth=0.7)
    ax.axvline(0, color=style.GREY, linewidth=0.7)
    entries: list[tuple[Any, str]] = []
    for i, label in enumerate(view.labels.values()):
        edge = looks[i]["color"] if looks[i]["markerfacecolor"] == "white" else style.INK
        marks = ax.plot(
            effect[i], cost[i], **looks[i], markersize=7, markeredgecolor=edge, zorder=4
        )
        entries.append(
            (marks[0], label + " (at zero)" * (not ax.viewLim.contains(effect[i], cost[i])))
        )
    efficient = sorted(np.flatnonzero(dominance == Dominance.ON_FRONTIER), key=cost.__getitem__)
    if len(efficient) > 1:
        path = ax.plot(effect[efficient], cost[efficient], color=style.INK, linewidth=1, zorder=3)
        entries.append((path[0], "frontier"))
    x, y = np.array(ax.get_xlim()), ax.get_ylim()
    if view.wtp is not None and view.wtp * x[0] < y[1] and view.wtp * x[1] > y[0]:
        line = ax.plot(x, view.wtp * x, color=style.GREY, linewidth=1, linestyle="--")
        entries.append((line[0], "willingness to pay"))
    against = view.labels[view.reference]
    style.ask(ax, f"What does each strategy cost and gain, compared with {against}?")
    style.label_axes(ax, f"Gain in effect ({view.gain_unit})", f"Extra cost ({view.unit('cost')})")
    style.number_ticks(ax)
    style.legend(ax, entries)


def acceptability(view: View, ax: Axes) -> None:
    wtp, curves = view["wtp"].values, view["acceptability"].values
    best = np.isin(list(view.labels), view["best_strategy"].values)
    entries = style.strategy_lines(view, ax, wtp, curves, curves.max(axis=0) + best)
    # The frontier jumps where the best strategy changes, so it is broken there.
    names = view["best_strategy"].values
    breaks = np.flatnonzero(names[1:] != names[:-1]) + 1
    frontier = (np.insert(a, breaks, np.nan) for a in (wtp, view["acceptability_frontier"].values))
    entries.append((ax.plot(*frontier, **_HALO)[0], "best on average"))
    style.ask(ax, "How likely is each strategy to be the best value?")
    style.wtp_axis(view, ax, "Probability of the highest net benefit")
    style.percent_ticks(ax)
    ax.set_ylim(-0.02, 1.02)
    style.legend(ax, entries)


def pairwise_acceptability(view: View, ax: Axes) -> None:
    curves = view["pairwise_acceptability"].values
    shown = np.where(view["strategy"].values == view.reference, -np.inf, curves.mean(axis=0))
    entries = style.strategy_lines(view, ax, view["wtp"].values, curves, shown)
    style.ask(ax, f"How likely is each strategy to beat {view.labels[view.reference]}?")
    style.wtp_axis(view, ax, "Probability of a higher net benefit")
    style.percent_ticks(ax)
    ax.set_ylim(-0.02, 1.02)
    style.legend(ax, entries)


def expected_loss(view: View, ax: Axes) -> None:
    wtp, loss, least = view["wtp"].values, view["expected_loss"].values, view["evpi"].values
    # Hopeless strategies run off the top, or they would flatten those that matter.
    runner_up = np.sort(loss, axis=1)[:, min(1, loss.shape[1] - 1)]
    top = min(loss.max(), max(3 * least.max(), 1.2 * np.median(runner_up))) or loss.max() or 1.0
    regret = np.where(loss <= top, loss - least[:, None], np.inf)
    entries = style.strategy_lines(view, ax, wtp, loss, (regret == 0).sum(0) - regret.min(0))
    entries.append((ax.plot(wtp, least, **_HALO)[0], "least: EVPI"))
    ax.set_ylim(-0.02 * top, 1.05 * top)
    style.ask(ax, "How much is lost, on average, by choosing each strategy?")
    style.wtp_axis(view, ax, f"Expected loss ({view.unit('cost')})")
    style.number_ticks(ax, "y")
    style.legend(ax, entries)


def net_benefit(view: View, ax: Axes) -> None:
    wtp = view.shown_wtp
    mean = view["incremental_net_benefit"].sel(wtp=wtp).values
    ends = view["incremental_net_benefit_interval"].sel(wtp=wtp).values
    names = list(view.labels)
    order = [i for i in np.argsort(-mean, kind="stable") if names[i] != view.reference]
    for row, i in zip(
        style.name_rows(ax, [view.labels[names[i]] for i in order]), order, strict=True
    ):
        look = style.point_look(view, names[i])
        ax.hlines(row, *ends[i], color=look["color"], linewidth=2)
        ax.plot(mean[i], row, **look, markersize=6.5)
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.grid(axis="x")
    style.ask(ax, f"How much better is each strategy than {view.labels[view.reference]}?", 50)
    style.label_axes(ax, f"Incremental net benefit ({view.unit('cost')}) at {view.money(wtp)}")
    style.number_ticks(ax, "x", 5)


def rank_probabilities(view: View, ax: Axes, rule: str, group: str | None = None) -> None:
    table = view[f"{rule}{'_group' if group else ''}_rank_probability"]
    table = table.sel(strategy=view.groups[group]) if group else table
    table = table.isel(strategy=table.values.any(axis=1))
    shares = table.values[:, : len(table)]
    order = np.lexsort((shares @ np.arange(len(table)), -shares[:, 0].round(2)))
    places = [str(place + 1) for place in range(len(table))]
    if len(places) > MOST_PLACES:
        places[MOST_PLACES - 1 :] = [f"{MOST_PLACES}+"]
        shares = np.column_stack(
            [shares[:, : MOST_PLACES - 1], shares[:, MOST_PLACES - 1 :].sum(1)]
        )
    names = [view.labels[strategy] for strategy in table.strategy.values[order]]
    style.shade_table(ax, names, places, shares[order])
    who = f"each {group} strategy" if group else "each strategy"
    style.ask(ax, f"How often does {who} take each rank, by {view.rule_name(rule)}?", 50)
    style.label_axes(ax, "Rank (cells give the % of draws)")


def head_to_head(view: View, ax: Axes) -> None:
    pairs = zip(view["pair_first"].values, view["pair_second"].values, strict=True)
    names = [f"{view.labels[first]} beats {view.labels[second]}" for first, second in pairs]
    bars = {
        f"by {view.rule_name(rule)}": (
            view[f"pair_{rule}_probability"].values,
            2 * view[f"pair_{rule}_probability_se"].values,
        )
        for rule in view.rules
    }
    entries = style.grouped_bars(ax, names, bars)
    ax.axvline(0.5, color=style.GREY, linewidth=0.8, linestyle=":")
    ax.set_xlim(0, 1)
    style.percent_ticks(ax, "x")
    style.ask(ax, "How often does the first of each pair win?", 50)
    style.label_axes(ax, "Share of draws")
    style.legend(ax, entries)
