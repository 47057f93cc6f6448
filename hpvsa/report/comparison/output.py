"""The comparison as a page with its figures and tables, and as one screen."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from hpvsa.report import console
from hpvsa.report.comparison import studies as compared
from hpvsa.report.comparison import tables
from hpvsa.report.comparison.studies import Studies
from hpvsa.report.figures import style
from hpvsa.report.files import PAGE, Exhibition, write_html
from hpvsa.report.formats import Formats
from hpvsa.report.prose import methods
from hpvsa.report.sections.exhibit import Exhibit

TITLE = "How does the conclusion move with the assumptions?"


def _first_places(studies: Studies, rule: str, ax: Axes) -> None:
    labels = compared.labels(studies)
    shares = np.array(
        [[compared.first_place(view, rule, s)[0] for view in studies.values()] for s in labels]
    )
    peak = np.nan_to_num(shares).max(axis=1)
    order = [row for row in style.largest(peak, 30) if peak[row] >= 0.005]
    names = list(labels.values())
    style.shade_table(ax, [names[row] for row in order], list(studies), shares[order])
    rule_name = compared.rules(studies)[rule]
    style.ask(ax, f"How often is each strategy first by {rule_name}, in each study?", 50)
    style.label_axes(ax, "Study (cells give the % of draws)")


def write_comparison(studies: Studies, folder: Path, formats: Formats) -> list[Path]:
    """Return every file written, the page last."""
    shown = []
    for rule in compared.rules(studies):
        table, cells = tables.first_places(studies, rule)
        reading = (
            "Read along a row to see a strategy’s chances move. A study with no draws counts its "
            "base case; strategies that are hardly ever first are left out."
        )
        if table.frame[f"{rule}_first_probability"].notna().any():
            draw = partial(_first_places, studies, rule)
            shown.append((Exhibit(f"first_by_{rule}", reading, table, draw), cells))
    for name, title, reading, (table, cells) in (
        ("cost", "What does each strategy cost?", "Mean costs.", tables.means(studies, "cost")),
        ("effect", "What does it achieve?", "Mean effects.", tables.means(studies, "effect")),
        (
            "assumptions",
            "Which assumptions differ?",
            "Settings that all the studies share are not listed.",
            tables.assumptions(studies),
        ),
    ):
        shown.append((Exhibit(name, reading, table, title=title), cells))
    blocks, written = Exhibition(formats).write(folder, shown)
    write_html(
        folder / PAGE,
        "comparison.html",
        title=TITLE,
        findings=list(compared.findings(studies)),
        warnings=list(compared.warnings(studies)),
        blocks=blocks,
        studies=[(name, f"{v.title} {methods.size_text(v)}.") for name, v in studies.items()],
    )
    return [*written, folder / PAGE]


def show_comparison(studies: Studies, page: Path) -> None:
    console.say(TITLE, "bold")
    console.say()
    for topic, text in compared.findings(studies):
        console.say(f"{topic}: {text}")
    for rule, rule_name in compared.rules(studies).items():
        _, cells = tables.first_places(studies, rule)
        console.say()
        console.table(
            [f"First by {rule_name}", *studies], cells.rows, [False, *[True] * len(studies)]
        )
    console.say()
    for warning in compared.warnings(studies):
        console.warn(warning)
    console.say(f"A number after ± is a Monte Carlo standard error. Report: {page}")
