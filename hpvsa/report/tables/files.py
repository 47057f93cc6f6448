"""Write tables as CSV, LaTeX or xlsx. Text stays text: no spreadsheet or TeX will run it."""

import csv
import math
import re
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from hpvsa.files import replacing
from hpvsa.report.tables.table import Cells, Table
from hpvsa.tables.spreadsheet import as_text

_TEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "≤": r"$\le$",
    "×": r"$\times$",
    "μ": r"$\mu$",
    "σ": r"$\sigma$",
    "–": "--",
    "\n": " ",
}


def _rows(frame: pd.DataFrame, guard: Callable[[str], str] = str) -> list[Sequence[Any]]:
    """The header and the rows as plain values, with None for what is missing and text guarded."""
    guard = cache(guard)

    def column(series: pd.Series) -> list[Any]:
        values = series.to_numpy(object, na_value=None).tolist()
        if pd.api.types.is_numeric_dtype(series):
            return values
        return [guard(x) if isinstance(x, str) else x for x in values]

    return [list(map(guard, frame)), *zip(*(column(frame[name]) for name in frame), strict=True)]


def write_csv(path: Path, table: Table) -> None:
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(_rows(table.frame, as_text))


def write_latex(path: Path, parts: Sequence[Cells]) -> None:
    """Each part of a table that the page shows, for a document that loads booktabs."""
    with replacing(path) as temporary:
        temporary.write_text("\n".join(dict.fromkeys(map(_tabular, parts))), encoding="utf-8")


def _tabular(cells: Cells) -> str:
    def line(row: Sequence[str]) -> str:
        return " & ".join("".join(_TEX.get(sign, sign) for sign in cell) for cell in row) + r" \\"

    columns = "".join("r" if numeric else "l" for numeric in cells.numeric) or "l"
    head = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", line(cells.header), r"\midrule"]
    return "\n".join([*head, *map(line, cells.rows), r"\bottomrule", r"\end{tabular}", ""])


def write_workbook(path: Path, tables: Sequence[Table]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    def cell(value: Any) -> Any:
        if isinstance(value, float) and math.isinf(value):
            value = str(value)
        if not isinstance(value, str):
            return value
        made = WriteOnlyCell(sheet, re.sub(r"[\x00-\x08\x0b-\x1f]", " ", value))
        made.data_type = "s"  # openpyxl would make a formula of text that starts with "=".
        return made

    book = Workbook(write_only=True)
    for table in (table for table in tables if len(table.frame) < 2**20):
        sheet = book.create_sheet(table.name)
        sheet.freeze_panes = "A2"
        for row in _rows(table.frame):
            sheet.append([cell(value) for value in row])
    with replacing(path) as temporary:
        book.save(temporary)
