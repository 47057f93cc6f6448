"""What the decision hinges on, and what is worth researching."""

from collections.abc import Iterator

import numpy as np

from hpvsa.arrays import Floats
from hpvsa.report import numbers
from hpvsa.report.prose import flips
from hpvsa.report.prose.flips import MOST_NAMED
from hpvsa.report.prose.verdict import Finding
from hpvsa.report.view import View
from hpvsa.sensitivity.flags import Flag


def hinges(view: View) -> Iterator[Finding]:
    for topic, needs, sentence in (
        ("What matters most", "output", _drivers),
        ("Where it wins", "region_rule", _regions),
        ("Where it flips", "one_way_winner", flips.one_way),
        ("Where it flips", "two_way_share", flips.two_way),
        ("Worth researching", "evpi", _information),
        ("Proposed studies", "evsi", _research),
    ):
        if needs in view and (text := sentence(view)):
            yield topic, text


def _leading(values: Floats, floor: Floats | float) -> list[int]:
    """The few largest that stand clear of the noise, and are not dwarfed by the first."""
    clear = np.where(values > floor, values, 0)
    order = np.argsort(-clear, kind="stable")[:MOST_NAMED]
    return [int(i) for i in order if clear[i] > 0.1 * clear.max()]


def _drivers(view: View) -> str:
    if "one_way" in view:
        return _swings(view)
    names, measure, name = view.parameters, "first_order", "first_order"
    meaning = "the share of its variance that each explains alone"
    if "sobol_flag" in view:
        prefix, names = view.sobol_factors
        measure, name, meaning = "sobol", f"{prefix}_total", "total Sobol indices"
    elif "morris_mu_star" in view:
        measure, name, meaning = "morris", "morris_mu_star", "Morris’s μ*"
    for output, strategy in view.subjects(name):
        where = {"output": output, "strategy": strategy}
        value, se = (view[name + end].sel(where).values for end in ("", "_se"))
        floor = view[f"{name}_dummy"].sel(where).values if f"{name}_dummy" in view else 2 * se
        show = numbers.with_error if name == "morris_mu_star" else numbers.percent
        if top := [f"{names[i]} ({show(value[i], se[i])})" for i in _leading(value, floor)]:
            subject = view.output_name(output, strategy)
            return (
                f"{subject[0].upper()}{subject[1:]} depends most on {numbers.series(top)}, by "
                f"{meaning}."
            )
    if view[f"{measure}_flag"].isin([Flag.NO_VARIANCE, Flag.NOT_DEFINED]).all():
        return "The outputs have no variance, so no parameter drives them."
    return "No parameter’s influence stands clear of the noise in this many draws."


def _swings(view: View) -> str:
    output = "cost" if view.wtp is None else "net_benefit"
    curves = view["one_way"].sel(output=output, strategy=view.focus)
    swing = (curves.max("point") - curves.min("point")).values
    top = [
        f"{view.parameters[i]} (by {view.money(float(f'{swing[i]:.3g}'))})"
        for i in _leading(swing, 0)
    ]
    subject = view.output_name(output, view.focus)
    return (
        f"One parameter at a time, {subject} moves most with {numbers.series(top)}." if top else ""
    )


def region_text(view: View, region: int) -> str:
    parts = []
    ends = (view[f"region_{end}"].values[region] for end in ("low", "high"))
    for name, low, high in zip(view.parameters, *ends, strict=True):
        above, below = numbers.significant(low, 8), numbers.significant(high, 8)
        if np.isfinite(low):
            parts.append(
                f"{name} is "
                + (f"between {above} and {below}" if np.isfinite(high) else f"above {above}")
            )
        elif np.isfinite(high):
            parts.append(f"{name} is below {below}")
    return " and ".join(parts)


def _regions(view: View) -> str:
    """For the base case's winner if it has a region, since that is the claim being tested."""
    found = list(zip(view["region_rule"].values, view["region_strategy"].values, strict=True))
    wanted = [
        (rule, s) for rule in view.rules for s in (*view.base_winners(rule), view.winner(rule))
    ]
    region = next((found.index(each) for each in wanted if each in found), 0)
    rule, strategy = found[region]
    return (
        f"{view.labels[strategy]} ranks first by {view.rule_name(rule)} when "
        f"{region_text(view, region)}: in {view.share('region_precision', region=region)} of such "
        f"draws, which hold {view.share('region_coverage', region=region)} of its wins."
    )


def _information(view: View) -> str:
    if not view.probabilistic or len(view.labels) == 1:
        return ""
    wtp = view.shown_wtp
    whole, se = view.estimate("evpi", wtp=wtp)
    span = " to ".join(map(view.money, view["wtp"].values[[0, -1]]))
    if whole == 0:
        where = f"At a willingness to pay of {span if view.wtp is None else view.money(wtp)}"
        return f"{where}, no draw favours another choice, so more information is worth nothing."
    text = f"Removing all uncertainty would be worth {view.money(whole, se)} for each person (EVPI)"
    if view.wtp is None:
        text += f" at a willingness to pay of {view.money(wtp)}, its highest from {span}"
    text += "."
    for name, dim, lead in (
        ("evppi", "parameter", "Most worth learning"),
        ("group_evppi", "parameter_group", "Of the groups"),
    ):
        if name not in view or np.isnan(view[name].values).all():
            continue
        value, error = (view[name + end].sel(wtp=wtp).values for end in ("", "_se"))
        top = [
            f"{view[dim].values[i]} ({numbers.with_error(value[i], error[i])})"
            for i in _leading(value, 2 * error)
        ]
        nothing = " No one parameter alone is clearly worth learning." if dim == "parameter" else ""
        text += f" {lead}: {numbers.series(top)}." if top else nothing
    return text


def _research(view: View) -> str:
    parts = []
    for name in view["research"].values[:4]:
        where = {"wtp": view.shown_wtp, "research": name}
        best, values = (
            float(view["best_sample_size"].sel(where)),
            view["evsi"].sel(where).dropna("sample_size"),
        )
        if best > 0:
            gain = view.money(*view.estimate("enbs", sample_size=int(best), **where))
            largest = " (the largest tried)" if best == values.sample_size.max() else ""
            parts.append(
                f"{name} is best with {best:,.0f} participants{largest}, for a net gain of {gain}"
            )
        elif best == 0:
            parts.append(f"{name} does not repay its cost at any size tried")
        elif len(values):
            size = int(values.sample_size[-1])
            worth = view.money(*view.estimate("evsi", sample_size=size, **where))
            parts.append(f"{name} with {size:,} participants is worth {worth} for each person")
    return "; ".join(parts) + "." if parts else ""
