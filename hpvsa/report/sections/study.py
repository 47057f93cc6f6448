"""What ran: its course over time, the draws that were used, and the inputs."""

from collections.abc import Iterator

from hpvsa.report.figures import panels, trajectories
from hpvsa.report.figures.style import MOST_LINES
from hpvsa.report.sections.exhibit import Exhibit, figure, listing
from hpvsa.report.tables import study as study_tables
from hpvsa.report.view import View


def over_time(view: View) -> Iterator[Exhibit]:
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
        at_base = [s for rule in view.rules[:1] for s in view.base_winners(rule)]
        named = (view.model["reference"], view.focus, *winners, *at_base)
        shown = [s for s in view.labels if s in named]
    for series in list(view.model["series"])[: 2 if view.method == "base" else 1]:
        yield figure(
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
            yield figure(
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
        yield figure(
            view,
            panels.control_profiles,
            table.showing(**only),
            f"{reading} A flat stretch is a control at its bound.",
        )


def draws_used(view: View) -> Iterator[Exhibit]:
    if "share_kept" in view:
        yield listing(
            "What did the conditions reject?",
            study_tables.conditions(view),
            f"{view.share('share_kept')} of the candidates were kept. One may fail several "
            "conditions.",
        )
    if "candidate_percentile" in view:
        yield figure(
            view,
            panels.conditioned_inputs,
            study_tables.conditioned_inputs(view),
            "Histograms of the finite values before and after the conditions, with the "
            "parameters that moved most first.",
        )
    if len((statuses := study_tables.statuses(view)).frame):
        yield listing(
            "Which solves were not plain successes?",
            statuses,
            "A draw with any failed strategy is left out for all strategies.",
        )
    if view["rows_failed"]:
        yield listing(
            "Which draws failed?",
            study_tables.failures(view),
            "The first failures, with their parameters.",
        )


def appendix(view: View) -> Iterator[Exhibit]:
    if len((inputs := study_tables.inputs(view)).frame):
        yield listing("Parameters", inputs, "Each parameter’s base value and distribution.")
    if view.study.get("strategies"):
        yield listing(
            "Strategies",
            study_tables.programmes(view),
            "A name stands for that parameter’s value in each draw.",
        )
