"""Which parameters matter: by variance, by screening, and from any sample."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from hpvsa.report.figures import style
from hpvsa.report.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEASURES = {"first_order": "first-order index", "prcc": "PRCC", "pawn": "PAWN"}


def drivers(view: View, ax: Axes, output: str, strategy: str) -> None:
    where = {"output": output, "strategy": strategy}
    found = {
        m: [view[m + end].sel(where).values for end in ("", "_se", "_dummy")] for m in MEASURES
    }
    order = style.largest(
        next((v for v, *_ in found.values() if np.isfinite(v).any()), found["prcc"][0])
    )
    bars = {MEASURES[m]: (value[order], 2 * se[order]) for m, (value, se, _) in found.items()}
    entries = style.grouped_bars(
        ax,
        [view.parameters[i] for i in order] + ["dummy (noise floor)"],
        {
            label: (np.append(value, floor), np.append(margin, 0))
            for (label, (value, margin)), (*_, floor) in zip(
                bars.items(), found.values(), strict=True
            )
        },
    )
    ax.axhline(len(order) - 0.5, color=style.GREY, linewidth=0.6, linestyle=":")
    style.ask(ax, f"Which parameters drive {view.output_name(output, strategy)}?", 50)
    style.label_axes(ax, "Measure (no unit; only PRCC has a sign)")
    style.number_ticks(ax, "x")
    style.legend(ax, entries)


def sobol_indices(view: View, ax: Axes, output: str, strategy: str) -> None:
    (prefix, names), where = view.sobol_factors, {"output": output, "strategy": strategy}
    order = style.largest(view[f"{prefix}_total"].sel(where).values)
    bars = {}
    for kind, label in (("first", "alone (first-order)"), ("total", "with interactions (total)")):
        value, high = (
            view[f"{prefix}_{kind}{end}"].sel(where).values[order] for end in ("", "_high")
        )
        bars[label] = (value, high - value)
    entries = style.grouped_bars(ax, [names[i] for i in order], bars)
    style.ask(ax, f"What explains the variance in {view.output_name(output, strategy)}?", 50)
    style.label_axes(ax, "Share of the variance")
    style.percent_ticks(ax, "x")
    style.legend(ax, entries)


def sobol_overview(view: View, ax: Axes, output: str) -> None:
    prefix, names = view.sobol_factors
    total = view[f"{prefix}_total"].sel(output=output).dropna("strategy", how="all")
    order = style.largest(total.values.sum(axis=0), 12)
    labels = [view.labels[strategy] for strategy in total.strategy.values]
    style.shade_table(ax, labels, [names[i] for i in order], total.values[:, order])
    style.ask(ax, f"What explains the variance in {view.output_name(output)}?", 50)
    style.label_axes(ax, "Total index (cells give the % of variance)")


def sobol_interactions(view: View, ax: Axes, output: str, strategy: str) -> None:
    (prefix, names), where = view.sobol_factors, {"output": output, "strategy": strategy}
    value, high = (view[f"{prefix}_second{end}"].sel(where).values for end in ("", "_high"))
    first, second = np.triu_indices(len(names), 1)
    order = style.largest(value[first, second], 10)
    first, second = first[order], second[order]
    pairs = [f"{names[i]} × {names[j]}" for i, j in zip(first, second, strict=True)]
    style.grouped_bars(ax, pairs, {"": (value[first, second], (high - value)[first, second])})
    style.ask(ax, f"Which pairs act together on {view.output_name(output, strategy)}?", 50)
    style.label_axes(ax, "Second-order index (share of the variance)")
    style.number_ticks(ax, "x", 5)


def sobol_convergence(view: View, ax: Axes, output: str, strategy: str) -> None:
    (prefix, names), where = view.sobol_factors, {"output": output, "strategy": strategy}
    draws, entries = view["sobol_draws"].values, []
    value, se = (view[f"{prefix}_total_by_draws{end}"].sel(where).values for end in ("", "_se"))
    for index, column in enumerate(style.largest(value[-1], 5)):
        look: dict[str, Any] = {"color": style.PALETTE[index], "linestyle": style.DASHES[index % 4]}
        y, margin = value[:, column], 2 * se[:, column]
        entries.append(
            (ax.plot(draws, y, **look, marker=style.MARKERS[index], ms=4)[0], names[column])
        )
        ax.fill_between(draws, y - margin, y + margin, color=look["color"], alpha=0.12, linewidth=0)
    ax.set_xscale("log", base=2)
    ticks = draws[:: -(1 + len(draws) // 7)]
    ax.set_xticks(ticks, [f"{n:,}" for n in ticks])
    ax.minorticks_off()
    ax.set_ylim(max(-0.05, ax.get_ylim()[0]), min(1.25, ax.get_ylim()[1]))
    ax.grid(axis="y")
    style.percent_ticks(ax)
    style.ask(ax, f"Have the indices for {view.output_name(output, strategy)} settled?")
    style.label_axes(ax, "Base draws", "Total index (share of the variance)")
    style.legend(ax, entries)


def morris(view: View, ax: Axes, output: str, strategy: str) -> None:
    where = {"output": output, "strategy": strategy}
    order = style.largest(view["morris_mu_star"].sel(where).values)
    bars = {
        label: (
            view[name].sel(where).values[order],
            2 * view[f"{name}_se"].sel(where).values[order],
        )
        for name, label in (("morris_mu_star", "μ*: mean size"), ("morris_sigma", "σ: spread"))
    }
    entries = style.grouped_bars(ax, [view.parameters[i] for i in order], bars)
    style.ask(ax, f"Which parameters move {view.output_name(output, strategy)}?", 50)
    style.label_axes(ax, f"Change over the whole range ({view.output_unit(output)})")
    style.number_ticks(ax, "x", 5)
    style.legend(ax, entries)


def input_distribution(view: View, ax: Axes, parameter: str) -> list[tuple[Any, str]]:
    results, column = view.results, view.parameters.index(parameter)
    first = slice(4096)
    samples = {
        "kept": results.inputs.variable[first, column].values[results.independent[first].values]
    }
    if "candidate_inputs" in results:
        samples["before the conditions"] = results.candidate_inputs.values[:, column]
    pooled = np.concatenate(list(samples.values()))
    pooled = pooled[np.isfinite(pooled)]
    low, high = np.quantile(pooled, [0.001, 0.999]) if len(pooled) else (0, 1)
    edges = np.linspace(*style.padded(low, high, margin=0), 21)
    entries: list[tuple[Any, str]] = []
    for label, values in samples.items():
        share = np.histogram(values, edges)[0] / max(len(values), 1)
        look: dict[str, Any] = (
            {"fill": True, "color": "#7fb8dd"} if label == "kept" else {"color": style.INK}
        )
        entries.append((ax.stairs(share, edges, **look), label))
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    ax.set_xlabel(style.plain(style.parameter_axis(view, parameter), 24), size=8.5)
    style.number_ticks(ax, "x", 3)
    return entries
