"""Draw a page's exhibits, and write them to `figures/`, `tables/` and the page."""

import base64
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2

from hpvsa.files import replacing
from hpvsa.report.figures.files import Picture, render
from hpvsa.report.formats import Formats
from hpvsa.report.sections import Exhibit
from hpvsa.report.tables import files as table_files
from hpvsa.report.tables.table import Cells

PAGE = "report.html"


@dataclass(frozen=True)
class Block:
    """An exhibit as a page shows it."""

    exhibit: Exhibit
    cells: Cells
    picture: Picture | None


def made_into_blocks(shown: Sequence[tuple[Exhibit, Cells]], formats: Formats) -> list[Block]:
    return [
        Block(e, cells, render(e.draw, formats.figures) if e.draw else None) for e, cells in shown
    ]


def write_files(folder: Path, blocks: Sequence[Block], formats: Formats) -> list[Path]:
    written = []

    def place(name: str) -> Path:
        (folder / name).parent.mkdir(exist_ok=True)
        written.append(folder / name)
        return folder / name

    by_table: dict[str, list[Block]] = {}
    for block in blocks:
        by_table.setdefault(block.exhibit.table.name, []).append(block)
        if block.picture:
            with replacing(place(f"figures/{block.exhibit.name}.{formats.figures}")) as temporary:
                temporary.write_bytes(block.picture.file)
    if any(block.picture and block.picture.lacks_glyphs for block in blocks):
        warnings.warn(
            "The figures' font lacks some letters of your names. SVG keeps them.", stacklevel=2
        )
    for name, parts in by_table.items():
        table_files.write_csv(place(f"tables/{name}.csv"), parts[0].exhibit.table)
        if "latex" in formats.tables:
            table_files.write_latex(place(f"tables/{name}.tex"), [part.cells for part in parts])
    if "xlsx" in formats.tables:
        tables = [parts[0].exhibit.table for parts in by_table.values()]
        table_files.write_workbook(place("tables/tables.xlsx"), tables)
    return written


def write_html(path: Path, template: str, **content: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hpvsa.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["pixels"] = _pixels
    html = environment.get_template(template).render(version=version("hpvsa"), **content)
    with replacing(path) as temporary:
        temporary.write_text(html, encoding="utf-8")


def _pixels(svg: bytes) -> list[int]:
    """A figure's width and height, such that its text is about as large as the page's."""
    found = re.search(rb'width="([\d.]+)pt" height="([\d.]+)pt"', svg)
    return [round(1.45 * float(points)) for points in found.groups()] if found else [600, 400]
