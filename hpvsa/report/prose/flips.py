"""Where on a grid the winner changes."""

import numpy as np

from hpvsa.report import numbers
from hpvsa.report.view import View

MOST_NAMED = 3


def one_way(view: View) -> str:
    rule = view.rules[0]
    by = f"by {view.rule_name(rule)}"
    if not view.base_winners(rule):
        return (
            "There is no base-case winner to start from; the figures show the winner along each "
            "range."
        )
    flips = sorted(filter(None, (_nearest(view, rule, name) for name in view.parameters)))
    solved = ", where the model could be solved" * bool(view["rows_failed"])
    if not flips:
        return f"No single parameter changes the winner {by} within its range{solved}."
    nearest = numbers.series([text for _, text in flips[:MOST_NAMED]], "or")
    return (
        f"{len(flips)} of the {len(view.parameters)} parameters can change the winner {by} alone"
        f"{solved}. Nearest to the base case, it becomes {nearest}."
    )


def _nearest(view: View, rule: str, parameter: str) -> tuple[float, str] | None:
    """How far from base, as a share of the range, another strategy first wins; and in words."""
    base, holders = view.all_parameters[parameter], view.base_winners(rule)
    axis = view["one_way_value"].sel(parameter=parameter).values
    winners = view["one_way_winner"].sel(rule=rule, parameter=parameter).values
    # Grid points count too: the base case may lie outside the range, or in a cell of its own.
    strategies = list(view.labels)
    found = [(x, strategies[w], "") for x, w in zip(axis, winners, strict=True) if w >= 0]
    if "threshold_value" in view:
        names = ("rule", "parameter", "value", "from", "to")
        for *whose, x, below, above in zip(
            *(view[f"threshold_{n}"].values for n in names), strict=True
        ):
            if whose == [rule, parameter]:
                found.append((x, above, "above ") if x > base else (x, below, "below "))
    if not (others := [each for each in found if each[1] not in holders]):
        return None
    x, winner, side = min(others, key=lambda each: abs(each[0] - base))
    text = f"{view.labels[winner]} if {parameter} is {side}{numbers.significant(x, 3)}"
    return abs(x - base) / np.ptp(axis), text


def two_way(view: View) -> str:
    parts, labels = [], list(view.labels.values())
    for rule in view.rules:
        shares = view["two_way_share"].sel(rule=rule).values
        wins = [
            f"{labels[i]} on {shares[i]:.0%}" for i in np.argsort(-shares)[:4] if shares[i] >= 0.005
        ]
        if (rest := 1 - shares.sum()) >= 0.005:
            wins.append(f"a tie{' or a failure' * bool(view['rows_failed'])} on {rest:.0%}")
        parts.append(f"by {view.rule_name(rule)}, {numbers.series(wins)}")
    return f"Over the map of {' and '.join(view.parameters)}, the winner is: {'; '.join(parts)}."
