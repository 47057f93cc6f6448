"""One screen that leads with the answer."""

import json
from pathlib import Path

import xarray as xr

from hpvsa.report import console, numbers
from hpvsa.report.prose import cautions, methods
from hpvsa.report.prose.hinges import hinges
from hpvsa.report.prose.verdict import verdicts
from hpvsa.report.tables import decision
from hpvsa.report.tables.table import Table, cells
from hpvsa.report.view import View

MOST_ROWS = 20
_LEADING = ("By ", "Best", "Why they differ", "The base case")


def show_summary(view: View, page: Path) -> None:
    findings = [*verdicts(view), *hinges(view)]
    leading = [f for f in findings if f[0].startswith(_LEADING) or not view.draws] or findings[:1]
    console.say(view.title, "bold")
    console.say()
    for topic, text in leading:
        console.say(f"{topic}: {text}" if topic.startswith("By ") else text)
    for title, table in _tables(view):
        shown = cells(view, table)
        console.say()
        if title:
            console.say(title, "bold")
        console.table(shown.header, shown.rows, shown.numeric)
    console.say()
    for text in (
        *(finding[1] for finding in findings if finding not in leading),
        *cautions.notes(view),
    ):
        console.say(text)
    for warning in cautions.warnings(view):
        console.warn(warning)
    error = "A number after ± is a Monte Carlo standard error. " * view.probabilistic
    console.say(f"{error}Report: {page}")


def _tables(view: View) -> list[tuple[str, Table]]:
    if view.draws and view.method != "base":
        frame = decision.strategies(view).frame
        wanted = ["strategy", *(f"{rule}_first_probability" for rule in view.rules)]
        wanted += ["mean_cost", "mean_effect", *["dominance"] * (len(view.rules) < 2), "icer"]
        kept = [column for column in frame if column.removesuffix("_se") in wanted]
        order = sorted(kept, key=lambda column: wanted.index(column.removesuffix("_se")))
        if len(frame) <= MOST_ROWS:
            return [("", Table("", frame[order]))]
        leaders = frame.nlargest(MOST_ROWS // 2, "frontier_probability").sort_index()
        return [("Those most often on the frontier; the report has all", Table("", leaders[order]))]
    if "base_icer" not in view:
        return []
    base = decision.base_case(view)
    frame = base.frame
    if not view.groups or "acer_group_rank" not in frame:
        return [("", Table("", frame, hidden=("net_benefit_rank",)))]
    rest = [s for s in frame.strategy[frame.group.isna()] if s != view.reference]
    groups = {f"Among the {group}": members for group, members in view.groups.items()}
    return [
        (title, decision.within_group(base, members))
        for title, members in (groups | {"In no group": rest}).items()
        if members
    ]


def show_stored(results: xr.Dataset, folder: Path) -> None:
    if failed := int((~results.valid.values.all(axis=1)).sum()):
        console.warn(f"{failed:,} draws have a failed strategy. `hpvsa report` says why.")
    console.say(f"Wrote {results.sizes['draw']:,} model runs to {folder / 'results.nc'}")


def show_plan(source: str, head: xr.Dataset, rows: int) -> None:
    study, varying = json.loads(head.attrs["study"]), head.parameter.values.tolist()
    console.say(f"{source} is valid.", "bold")
    console.say(f"It would make {methods.design_text(study, rows)}.")
    if precision := study["design"].get("precision"):
        most = study["design"]["max_draws"]
        console.say(
            f"The draws would double until their error is below {precision:g}, up to {most:,}."
        )
    if conditions := study.get("conditions"):
        console.say(
            f"Only draws that meet its conditions would count: {numbers.series(list(conditions))}."
        )
    labels = zip(head.strategy.values.tolist(), head.label.values.tolist(), strict=True)
    tables = study.get("strategies", {})
    console.say()
    console.table(
        ["Strategy", "Definition"],
        [[label, methods.strategy_text(tables.get(s, {}))] for s, label in labels],
    )
    given = study.get("parameters", {})
    if names := list(dict.fromkeys([*varying, *given])):
        texts = [methods.distribution_text(study, name, name in varying) for name in names]
        console.say()
        console.table(
            ["Parameter", "Distribution"],
            [
                [n, f"fixed at {given[n]}" if text == "fixed" else text]
                for n, text in zip(names, texts, strict=True)
            ],
        )
