"""A table of parameter draws, for a study whose design is a table."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hpvsa.arrays import Floats
from hpvsa.errors import InputError, listing
from hpvsa.files import PathLike
from hpvsa.tables.columns import Column
from hpvsa.tables.index import index_columns
from hpvsa.tables.measures import PARAMETER_SHEET, refuse_unlabelled_total
from hpvsa.tables.names import folded
from hpvsa.tables.sources import read_file
from hpvsa.tables.table import decimal_mark

_NOTES = re.compile(r"(?:note|remark|comment|label|description|source)s?", re.IGNORECASE)


def read_parameters(
    path: PathLike, *, known: Collection[str], decimal: str | None = None
) -> dict[str, Floats]:
    """Read a column a parameter and a row a draw, with no value missing.

    A column takes its spelling from `known` if only case, spaces or hyphens differ.
    """
    table = replace(
        read_file(path, likely_sheet=PARAMETER_SHEET),
        decimal=decimal_mark(decimal),
        decimal_option='decimal = "point" or decimal = "comma" in [design]',
    )
    table.refuse_repeated_names()
    spellings = {folded(name): name for name in known}
    _, labels = index_columns(
        table, spare=[c for c in table.columns if folded(c.name) in spellings]
    )

    columns: dict[str, Column] = {}
    for column in table.columns:
        if column in labels or (_NOTES.fullmatch(column.name) and not column.has_numbers()):
            continue
        name = column.name if column.name in known else spellings.get(folded(column.name))
        name = name or column.name
        if name in columns:
            raise InputError(
                f'{table.source}: the columns "{columns[name].name}" and "{column.name}" both '
                f"stand for {name}. Delete one of them."
            )
        columns[name] = column
    if not columns:
        raise InputError(f"{table.source}: it has no parameters. Add a column for each.")

    values = table.numbers(list(columns.values()), fix="Write a number.")
    problems = []
    for column, missing in zip(columns.values(), np.isnan(values).T, strict=True):
        if (rows := np.flatnonzero(missing)).size:
            others = f" The same goes for {table.unit} {listing(table.lines[rows[1:]], 5)}."
            problems.append(
                f"{table.place(rows[0], column)}: the value is missing. "
                "Write a number, or delete the row." + (others if rows.size > 1 else "")
            )
    if problems:
        raise InputError(*problems)
    refuse_unlabelled_total(table, values)
    return dict(zip(columns, np.ascontiguousarray(values.T), strict=True))
