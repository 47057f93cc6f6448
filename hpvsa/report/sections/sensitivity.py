"""What the decision hinges on."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from hpvsa.report.figures import grids, sensitivity
from hpvsa.report.sections.exhibit import WHISKERS, Exhibit, figure, listing
from hpvsa.report.tables import sensitivity as sensitivity_tables
from hpvsa.report.tables.table import Table
from hpvsa.report.view import View


def hinges(view: View) -> Iterator[Exhibit]:
    for part in (_sobol, _morris, _grids, _drivers):
        yield from part(view)


def _each_subject(
    view: View, measure: str, draw: Any, table: Table, reading: str, most: int = 2
) -> Iterator[Exhibit]:
    for number, (output, strategy) in enumerate(view.subjects(measure)[:most], 1):
        where = {"output": output, "strategy": strategy}
        name = f"{draw.__name__}_{output if output not in view.model.get('extras', []) else number}"
        yield figure(view, draw, table.showing(**where), reading, name, **where)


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
            yield figure(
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
            f"effect bends or depends on others. {WHISKERS}"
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
            yield figure(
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
            yield figure(view, grids.thresholds, table, reading, f"thresholds_{rule}", rule=rule)
        if "two_way_winner" in view:
            table = sensitivity_tables.two_way_shares(view).showing(rule=rule)
            reading = (
                "Each colour is the winner there, with all other parameters at base. Areas are "
                "not probabilities."
            )
            yield figure(view, grids.winner_map, table, reading, f"winner_map_{rule}", rule=rule)


def _drivers(view: View) -> Iterator[Exhibit]:
    if "prcc" in view:
        reading = (
            "The first-order index is the share of variance explained alone, PRCC the direction "
            "and strength of a steady trend, and PAWN the shift in the whole distribution. "
            f"Ignore bars shorter than the dummy’s. {WHISKERS}"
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
        yield listing(
            "When does each leading strategy rank first?", sensitivity_tables.regions(view), reading
        )


def in_files_only(view: View) -> Iterator[Exhibit]:
    if "two_way_winner" in view:
        yield listing("", sensitivity_tables.two_way(view), "")
