"""One piece of evidence: a figure with its numbers, or a table alone."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from hpvsa.report.tables.table import Table
from hpvsa.report.view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WHISKERS = "Whiskers span two Monte Carlo standard errors."


@dataclass(frozen=True)
class Exhibit:
    """A figure with its numbers, or a table alone; and a sentence on how to read it."""

    name: str
    reading: str
    table: Table
    draw: Callable[[Axes], None] | None = None
    title: str = ""


def figure(
    view: View, draw: Any, table: Table, reading: str, name: str = "", **how: Any
) -> Exhibit:
    """File names come from hpvsa's own words, never from a user's."""
    return Exhibit(name or draw.__name__, reading, table, partial(draw, view, **how))


def listing(title: str, table: Table, reading: str) -> Exhibit:
    return Exhibit(table.name, reading, table, title=title)
