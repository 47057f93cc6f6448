"""What the report shows, in order. A section with nothing to show is left out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hpvsa.report.figures import decision, grids, information, panels, sensitivity, trajectories
from hpvsa.report.figures.style import MOST_LINES
from hpvsa.report.tables import decision as decision_tables
from hpvsa.report.tables import sensitivity as sensitivity_tables
from hpvsa.report.tables import study as study_tables
from hpvsa.report.tables.table import Table
from hpvsa.report.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WHISKERS = "Whiskers span two Monte Carlo standard errors."


@dataclass(frozen=True)
class Exhibit:
    """A figure with its numbers, or a table alone; and a sentence on how to read it."""

    name: str
    reading: str
    table: Table
    draw: Callable[[Axes], None] | None = None
    title: str = ""


def _figure(
    view: View, draw: Any, table: Table, reading: str, name: str = "", **how: Any
) -> Exhibit:
    """File names come from hpvsa's own words, never from a user's."""
    return Exhibit(name or draw.__name__, reading, table, partial(draw, view, **how))


def _listing(title: str, table: Table, reading: str) -> Exhibit:
    return Exhibit(table.name, reading, table, title=title)


def sections(view: View) -> dict[str, list[Exhibit]]:
    found = {
        "Costs and effects": _costs_and_effects(view),
        "How sure is the choice?": _choice(view),
        "Head to head": _pairs(view),
        "What does it hinge on?": (*_sobol(view), *_morris(view), *_grids(view), *_drivers(view)),
        "What is worth measuring next?": _information(view),
        "What happens over time?": _over_time(view),
        "Which draws were used?": _draws(view),
    }
    return {title: listed for title, exhibits in found.items() if (listed := list(exhibits))}


def decision_exhibits(view: View) -> list[Exhibit]:
    """Those that need no sensitivity analysis."""
    return [*_costs_and_effects(view), *_choice(view), *_pairs(view)]


def appendix(view: View) -> Iterator[Exhibit]:
    if len((inputs := study_tables.inputs(view)).frame):
        yield _listing("Parameters", inputs, "Each parameter’s base value and distribution.")
    if view.study.get("strategies"):
        yield _listing(
            "Strategies",
            study_tables.programmes(view),
            "A name stands for that parameter’s value in each draw.",
        )


def in_files_only(view: View) -> Iterator[Exhibit]:
    if "two_way_winner" in view:
        yield _listing("", sensitivity_tables.two_way(view), "")


def _costs_and_effects(view: View) -> Iterator[Exhibit]:
    units = f"Costs are in {view.unit('cost')}, and effects in {view.unit('effect')}."
    table = None
    if view.probabilistic or (view.draws and view.method != "base"):
        whole = decision_tables.strategies(view)
        means = whole.revealing(
            "mean_cost", "mean_effect", "dominance", "icer", "frontier_probability"
        )
        yield _listing(
            "What does each strategy cost and achieve?",
            means,
            f"{units} An ICER is against the next cheaper strategy on the frontier of the means.",
        )
        yield _listing(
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
            hidden = ("group", "acer_rank", "net_benefit_rank", "dominance", "icer")
            within = Table(base.name, base.frame, {"strategy": members}, hidden)
            yield _listing(f"How do the {group} strategies rank among themselves?", within, units)
        yield _listing("How do all strategies compare in the base case?", base, reading)
    if table and len(view.labels) > 1:
        cloud = (
            "Each dot is one draw, and each large marker a mean; the most extreme 1% may lie "
            "outside. " * view.probabilistic
        )
        yield _figure(
            view,
            decision.cost_effectiveness_plane,
            table,
            f"{cloud}Further right is more effective, and lower is cheaper. The comparator lies "
            "at zero on both axes.",
        )


def _choice(view: View) -> Iterator[Exhibit]:
    if not view.probabilistic or len(view.labels) == 1:
        return
    for rule in (rule for rule in view.rules if rule != "acer" or len(view.labels) > 2):
        reading = (
            "Read along a row: one dark cell is a settled rank, and a spread row an uncertain one."
        )
        yield _figure(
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
            yield _figure(
                view,
                decision.rank_probabilities,
                table,
                "The same, with only this group competing.",
                f"group_{number}_ranks",
                rule=rule,
                group=group,
            )
    curves = decision_tables.curves(view).revealing
    yield _figure(
        view,
        decision.acceptability,
        curves("acceptability"),
        "Each curve is the share of draws in which a strategy has the highest net benefit. The "
        "shaded one is the strategy to choose, which need not be the top curve.",
    )
    if "switch_wtp" in view:
        yield _listing(
            "Where does the best strategy change?",
            decision_tables.switches(view),
            "Above each willingness to pay, the second strategy has the higher expected net "
            "benefit.",
        )
    yield _figure(
        view,
        decision.expected_loss,
        curves("expected_loss"),
        "The lowest curve is the best choice, and its height is the value of perfect "
        "information. Strategies that lose far more run off the top.",
    )
    interval = curves("incremental_net_benefit", "net_benefit_low", "net_benefit_high")
    yield _figure(
        view,
        decision.net_benefit,
        interval.showing(wtp=view.shown_wtp),
        "Markers are means, and bars hold 95% of the draws. Right of zero, a strategy is better "
        "value than the comparator.",
    )
    if len(view.labels) > 2:
        yield _figure(
            view,
            decision.pairwise_acceptability,
            curves("pairwise_acceptability"),
            "Each strategy is set against the comparator alone, so the curves need not sum to "
            "100%.",
        )


def _pairs(view: View) -> Iterator[Exhibit]:
    if "pair_first" not in view:
        return
    table = decision_tables.pairs(view)
    caveat = (
        " An optimal policy is solved with each draw’s parameters known, which flatters it."
        * bool(view.optimal)
    )
    if view.probabilistic and view.rules:
        yield _figure(
            view,
            decision.head_to_head,
            table,
            f"A bar past the dotted line means that the first wins in most draws. {_WHISKERS}",
        )
    yield _listing(
        "By how much does the first of each pair win?",
        table,
        f"Extras are the first less the second, and the ICER is their ratio.{caveat}",
    )


def _each_subject(
    view: View, measure: str, draw: Any, table: Table, reading: str, most: int = 2
) -> Iterator[Exhibit]:
    for number, (output, strategy) in enumerate(view.subjects(measure)[:most], 1):
        where = {"output": output, "strategy": strategy}
        name = f"{draw.__name__}_{output if output not in view.model.get('extras', []) else number}"
        yield _figure(view, draw, table.showing(**where), reading, name, **where)


def _sobol(view: View) -> Iterator[Exhibit]:
    if "sobol_flag" not in view:
        return
    prefix, table = view.sobol_factors[0], sensitivity_tables.sobol(view)
    each = partial(_each_subject, view, f"{prefix}_total")
    yield from each(
        sensitivity.sobol_indices,
        table,
        "The dark bar is what a parameter explains alone; the light one adds its interactions. "
        "Whiskers are 95% intervals.",
    )
    for output in ("cost", "effect", "net_benefit", "ranks_first"):
        if np.isfinite(view[f"{prefix}_total"].sel(output=output)).any():
            reading = (
                "Darker cells matter more. Rows can sum past 100, since an interaction counts "
                "for each parameter in it. A strategy whose output hardly varies has no row."
            )
            yield _figure(
                view,
                sensitivity.sobol_overview,
                table.showing(output=output),
                reading,
                f"sobol_overview_{output}",
                output=output,
            )
    if f"{prefix}_second" in view and len(view.sobol_factors[1]) > 1:
        yield from each(
            sensitivity.sobol_interactions,
            sensitivity_tables.sobol_second(view),
            "What a pair explains beyond its two members alone. Whiskers are 95% intervals.",
            1,
        )
    yield from each(
        sensitivity.sobol_convergence,
        sensitivity_tables.sobol_convergence(view),
        "The largest indices as draws are added, with two standard errors shaded. Flat lines and "
        "narrow bands mean enough draws.",
        1,
    )


def _morris(view: View) -> Iterator[Exhibit]:
    if "morris_mu_star" in view:
        reading = (
            "A parameter with a small μ* can stay at its base value; a large σ means that its "
            f"effect bends or depends on others. {_WHISKERS}"
        )
        yield from _each_subject(
            view, "morris_mu_star", sensitivity.morris, sensitivity_tables.morris(view), reading, 4
        )


def _grids(view: View) -> Iterator[Exhibit]:
    if "one_way" in view:
        for output in ("net_benefit",) if view.wtp is not None else ("cost", "effect"):
            where = {"output": output, "strategy": view.focus}
            reading = (
                "Each bar spans the output as one parameter crosses its range, with the rest at "
                "base."
            )
            yield _figure(
                view,
                grids.tornado,
                sensitivity_tables.tornado(view).showing(**where),
                reading,
                f"tornado_{output}",
                **where,
            )
    for rule in view.rules:
        if "one_way_winner" in view:
            table = sensitivity_tables.thresholds(view).showing(rule=rule)
            reading = (
                "Each strip runs from a parameter’s lowest value to its highest, coloured by the "
                "winner."
            )
            yield _figure(view, grids.thresholds, table, reading, f"thresholds_{rule}", rule=rule)
        if "two_way_winner" in view:
            table = sensitivity_tables.two_way_shares(view).showing(rule=rule)
            reading = (
                "Each colour is the winner there, with all other parameters at base. Areas are "
                "not probabilities."
            )
            yield _figure(view, grids.winner_map, table, reading, f"winner_map_{rule}", rule=rule)


def _drivers(view: View) -> Iterator[Exhibit]:
    if "prcc" in view:
        reading = (
            "The first-order index is the share of variance explained alone, PRCC the direction "
            "and strength of a steady trend, and PAWN the shift in the whole distribution. "
            f"Ignore bars shorter than the dummy’s. {_WHISKERS}"
        )
        yield from _each_subject(
            view, "prcc", sensitivity.drivers, sensitivity_tables.given_data(view), reading
        )
    if "region_rule" in view:
        reading = (
            "Precision is how often the strategy ranks first where this holds; coverage is the "
            "share of its wins that lie there. Both are measured on draws that played no part in "
            "finding the rule."
        )
        yield _listing(
            "When does each leading strategy rank first?", sensitivity_tables.regions(view), reading
        )


def _information(view: View) -> Iterator[Exhibit]:
    if not view.probabilistic or len(view.labels) == 1:
        return
    yield _figure(
        view,
        information.value_of_information,
        decision_tables.evpi(view),
        "The top curve is the most that any research could be worth for each person affected. "
        "Any below it are for learning one parameter, or one group.",
    )
    if "evppi" in view and np.isfinite(view["evppi"]).any():
        yield _figure(
            view,
            information.evppi,
            decision_tables.evppi(view),
            "A parameter is worth learning only if its value could change the choice. Values do "
            f"not add up. {_WHISKERS}",
        )
    if "evsi" in view and np.isfinite(view["evsi"]).any():
        table = decision_tables.evsi(view)
        yield _figure(
            view,
            information.evsi,
            table,
            "The value for each person affected rises with size towards the parameter’s EVPPI. "
            "Bands are two standard errors.",
        )
        if np.isfinite(view["enbs"]).any():
            yield _figure(
                view,
                information.net_benefit_of_sampling,
                table,
                "The value to the whole population, less the study’s cost. The best size is the "
                "highest point, if that is above zero.",
            )


def _over_time(view: View) -> Iterator[Exhibit]:
    if "base_trajectory" not in view.results or not (
        "trajectory_percentile" in view or "base_icer" in view
    ):
        return
    table, many = study_tables.trajectories(view), "trajectory_percentile" in view
    reading = "The base case, year by year."
    winners = [view.winner(rule) for rule in view.rules]
    shown = [s for s in view.labels if s not in view.optimal or s in winners][:MOST_LINES]
    if many:
        reading = (
            "Lines are medians, and bands hold the central 80% of the first "
            f"{int(view['trajectory_draws_used'])} draws."
        )
        shown = [
            s
            for s in view.labels
            if s in (view.model["reference"], *winners, *view.base_winners(view.rules[0]))
        ]
    for series in list(view.model["series"])[: 2 if view.method == "base" else 1]:
        yield _figure(
            view,
            trajectories.trajectories,
            table.showing(series=series, strategy=shown),
            reading,
            series,
            series=series,
            strategies=shown,
        )
    if view.method == "base":
        ranks = view.single("acer_group_rank")
        firsts = [view.focus] if ranks is None else ranks.strategy.values[ranks.values == 1][:4]
        for number, strategy in enumerate(firsts, 1):
            yield _figure(
                view,
                trajectories.states,
                table.showing(strategy=strategy),
                reading,
                f"states_{number}",
                strategy=strategy,
            )
    if view.optimal:
        controls = table.frame[table.frame.series.isin(view.model["controls"])]
        only = {"strategy": view.optimal, "series": controls.series.unique().tolist()}
        yield _figure(
            view,
            panels.control_profiles,
            table.showing(**only),
            f"{reading} A flat stretch is a control at its bound.",
        )


def _draws(view: View) -> Iterator[Exhibit]:
    if "share_kept" in view:
        yield _listing(
            "What did the conditions reject?",
            study_tables.conditions(view),
            f"{view.share('share_kept')} of the candidates were kept. One may fail several "
            "conditions.",
        )
    if "candidate_percentile" in view:
        yield _figure(
            view,
            panels.conditioned_inputs,
            study_tables.conditioned_inputs(view),
            "Histograms before and after the conditions, with the parameters that moved most "
            "first.",
        )
    if len((statuses := study_tables.statuses(view)).frame):
        yield _listing(
            "Which solves were not plain successes?",
            statuses,
            "A draw with any failed strategy is left out for all strategies.",
        )
    if view["rows_failed"]:
        yield _listing(
            "Which draws failed?",
            study_tables.failures(view),
            "The first failures, with their parameters.",
        )
