"""Which strategy is best, how sure that is, and what is worth measuring."""

from collections.abc import Iterator

import numpy as np

from hpvsa.report.figures import decision, information
from hpvsa.report.sections.exhibit import WHISKERS, Exhibit, figure, listing
from hpvsa.report.tables import decision as decision_tables
from hpvsa.report.view import View


def costs_and_effects(view: View) -> Iterator[Exhibit]:
    units = f"Costs are in {view.unit('cost')}, and effects in {view.unit('effect')}."
    table = None
    if view.draws and view.method != "base":
        whole = decision_tables.strategies(view)
        means = whole.revealing(
            "mean_cost", "mean_effect", "dominance", "icer", "frontier_probability"
        )
        yield listing(
            "What does each strategy cost and achieve?",
            means,
            f"{units} An ICER is against the next cheaper strategy on the frontier of the means.",
        )
        yield listing(
            "How far could they be from those means?",
            whole.revealing("cost_low", "cost_high", "effect_low", "effect_high"),
            "Low and high bound the central 95% of the draws.",
        )
        table = whole.revealing("incremental_cost", "incremental_effect", "dominance", "icer")
    if "base_icer" in view:
        base = decision_tables.base_case(view)
        table = table or base
        reading = (
            f"{units} Net benefit is against {view.labels[view.reference]}; an ICER is against "
            "the next cheaper strategy on the frontier."
        )
        for group, members in ({} if view.probabilistic else view.groups).items():
            within = decision_tables.within_group(base, members)
            yield listing(f"How do the {group} strategies rank among themselves?", within, units)
        yield listing("How do all strategies compare in the base case?", base, reading)
    if table and len(view.labels) > 1:
        cloud = (
            "Each dot is one draw, and each large marker a mean; the most extreme 1% may lie "
            "outside. " * view.probabilistic
        )
        yield figure(
            view,
            decision.cost_effectiveness_plane,
            table,
            f"{cloud}Further right is more effective, and lower is cheaper. The comparator lies "
            "at zero on both axes.",
        )


def choice(view: View) -> Iterator[Exhibit]:
    if not view.probabilistic or len(view.labels) == 1:
        return
    for rule in (rule for rule in view.rules if rule != "acer" or len(view.labels) > 2):
        reading = (
            "Read along a row: one dark cell is a settled rank, and a spread row an uncertain one."
        )
        yield figure(
            view,
            decision.rank_probabilities,
            decision_tables.ranks(view, rule),
            reading,
            f"{rule}_ranks",
            rule=rule,
        )
    for number, (group, members) in enumerate(view.groups.items() if view.rules else (), 1):
        rule = view.rules[0]
        if len(members) > 1 and view[f"{rule}_group_rank_probability"].sel(strategy=members).any():
            table = decision_tables.ranks(view, rule, grouped=True).showing(strategy=members)
            yield figure(
                view,
                decision.rank_probabilities,
                table,
                "The same, with only this group competing.",
                f"group_{number}_ranks",
                rule=rule,
                group=group,
            )
    curves = decision_tables.curves(view).revealing
    yield figure(
        view,
        decision.acceptability,
        curves("acceptability"),
        "Each curve is the share of draws in which a strategy has the highest net benefit. The "
        "shaded one is the strategy to choose, which need not be the top curve.",
    )
    if "switch_wtp" in view:
        yield listing(
            "Where does the best strategy change?",
            decision_tables.switches(view),
            "Above each willingness to pay, the second strategy has the higher expected net "
            "benefit.",
        )
    yield figure(
        view,
        decision.expected_loss,
        curves("expected_loss"),
        "The lowest curve is the best choice, and its height is the value of perfect "
        "information. Strategies that lose far more run off the top.",
    )
    interval = curves("incremental_net_benefit", "net_benefit_low", "net_benefit_high")
    yield figure(
        view,
        decision.net_benefit,
        interval.showing(wtp=view.shown_wtp),
        "Markers are means, and bars hold 95% of the draws. Right of zero, a strategy is better "
        "value than the comparator.",
    )
    if len(view.labels) > 2:
        yield figure(
            view,
            decision.pairwise_acceptability,
            curves("pairwise_acceptability"),
            "Each strategy is set against the comparator alone, so the curves need not sum to "
            "100%.",
        )


def pairs(view: View) -> Iterator[Exhibit]:
    if "pair_first" not in view:
        return
    table = decision_tables.pairs(view)
    caveat = (
        " An optimal policy is solved with each draw’s parameters known, which flatters it."
        * bool(view.optimal)
    )
    if view.probabilistic and view.rules:
        yield figure(
            view,
            decision.head_to_head,
            table,
            f"A bar past the dotted line means that the first wins in most draws. {WHISKERS}",
        )
    yield listing(
        "By how much does the first of each pair win?",
        table,
        "Extras are what the first costs and gains beyond the second, and the ICER is their "
        f"ratio. Effects are in {view.gain_unit}.{caveat}",
    )


def value(view: View) -> Iterator[Exhibit]:
    if not view.probabilistic or len(view.labels) == 1:
        return
    yield figure(
        view,
        information.value_of_information,
        decision_tables.evpi(view),
        "The top curve is the most that any research could be worth for each person affected. "
        "Any below it are for learning one parameter, or one group.",
    )
    if "evppi" in view and np.isfinite(view["evppi"]).any():
        yield figure(
            view,
            information.evppi,
            decision_tables.evppi(view),
            "A parameter is worth learning only if its value could change the choice. Values do "
            f"not add up. {WHISKERS}",
        )
    if "evsi" in view and np.isfinite(view["evsi"]).any():
        table = decision_tables.evsi(view)
        yield figure(
            view,
            information.evsi,
            table,
            "The value for each person affected rises with size towards the parameter’s EVPPI. "
            "Bands are two standard errors.",
        )
        if np.isfinite(view["enbs"]).any():
            yield figure(
                view,
                information.net_benefit_of_sampling,
                table,
                "The value to the whole population, less the study’s cost. The best size is the "
                "highest point, if that is above zero.",
            )
