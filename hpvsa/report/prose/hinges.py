"""What the decision hinges on, and what is worth researching."""

from collections.abc import Iterator

import numpy as np

from hpvsa.arrays import Floats
from hpvsa.report import numbers
from hpvsa.report.prose.verdict import Finding
from hpvsa.report.view import View

MOST_NAMED = 3


def hinges(view: View) -> Iterator[Finding]:
    for topic, needs, sentence in (
        ("What matters most", "output", _drivers),
        ("Where it wins", "region_rule", _regions),
        ("Where it flips", "one_way_winner", _thresholds),
        ("Where it flips", "two_way_share", _map),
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
    names, name, meaning = (
        view.parameters,
        "first_order",
        "the share of its variance that each explains alone",
    )
    if "sobol_flag" in view:
        (prefix, names), meaning = view.sobol_factors, "total Sobol indices"
        name = f"{prefix}_total"
    elif "morris_mu_star" in view:
        name, meaning = "morris_mu_star", "Morris’s μ*"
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
    return f"Across their ranges, {numbers.series(top)} move {subject} most." if top else ""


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


def _thresholds(view: View) -> str:
    rule = view.rules[0]
    names = ("rule", "parameter", "value", "from", "to")
    found = (
        zip(*(view[f"threshold_{n}"].values for n in names), strict=True)
        if "threshold_value" in view
        else ()
    )
    nearest: dict[str, tuple[float, str]] = {}
    for _, parameter, value, before, after in (each for each in found if each[0] == rule):
        base = view.all_parameters[parameter]
        span = np.ptp(view["one_way_value"].sel(parameter=parameter).values)
        side, winner = ("above", after) if value > base else ("below", before)
        text = f"{view.labels[winner]} if {parameter} is {side} {numbers.significant(value, 3)}"
        flip = (abs(value - base) / span, text)
        nearest[parameter] = min(nearest.get(parameter, flip), flip)
    if not nearest:
        return f"No single parameter changes the winner by {view.rule_name(rule)} within its range."
    flips = [text for _, text in sorted(nearest.values())][:MOST_NAMED]
    return (
        f"By {view.rule_name(rule)}, {len(nearest)} of the {len(view.parameters)} parameters can "
        "change the winner alone. Nearest to the base case, it becomes "
        f"{numbers.series(flips, 'or')}."
    )


def _map(view: View) -> str:
    parts = []
    for rule in view.rules:
        shares = view["two_way_share"].sel(rule=rule).values
        labels = list(view.labels.values())
        wins = [
            f"{labels[i]} on {shares[i]:.0%}" for i in np.argsort(-shares)[:4] if shares[i] >= 0.005
        ]
        parts += [f"by {view.rule_name(rule)}, {numbers.series(wins)}"] if wins else []
    return (
        f"Over the map of {' and '.join(view.parameters)}, the winner is: {'; '.join(parts)}."
        if parts
        else ""
    )


def _information(view: View) -> str:
    if not view.probabilistic or len(view.labels) == 1:
        return ""
    wtp = view.shown_wtp
    whole, se = view.estimate("evpi", wtp=wtp)
    if whole == 0:
        return (
            "One strategy is best in every draw, so more information would not change the choice."
        )
    text = f"Removing all uncertainty would be worth {view.money(whole, se)} for each person (EVPI)"
    text += (
        "." if view.wtp is not None else f" at its peak, a willingness to pay of {view.money(wtp)}."
    )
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
