"""A study's tables and figures as one HTML file, and its headline table as text."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from tailcast.tasks.outputs.report.rendering import render
from tailcast.tasks.studies.protocol import Size, Study, Summary
from tailcast.warehouse.files import write_atomically
from tailcast.warehouse.store import Store


class Table(NamedTuple):
    title: str
    headers: list[str]
    rows: list[list[Any]]


def _number(value: float | None, whole: bool = False) -> str:
    if value is None:
        return "-"
    return f"{value:.{0 if whole else 4 if 0 < abs(value) < 0.01 else 3}f}"


def _figure(value: float | None, error: float | None, whole: bool) -> str:
    return _number(value, whole) + (f" ± {_number(error)}" if error else "")


def _page_cell(figure: str, published: float | None) -> dict[str, str]:
    return {"text": figure, "note": "" if published is None else f"paper {published:g}"}


def _text_cell(figure: str, published: float | None) -> str:
    return figure if published is None else f"{figure} ({published:g})"


def _grid(
    rows: pl.DataFrame, cell: Callable[[str, float | None], object], blank: object
) -> tuple[list[str], list[list[Any]]]:
    """Return the headers, and a row for each item."""
    items, quantities = (rows[name].unique(maintain_order=True) for name in ("item", "quantity"))
    whole = (pl.col("value") % 1 == 0).all().over("quantity")
    columns = rows.select("item", "quantity", "published", "value", "standard_error", whole=whole)
    cells = {row[:2]: cell(_figure(*row[3:]), row[2]) for row in columns.rows()}
    body = [[item, *(cells.get((item, each), blank) for each in quantities)] for item in items]
    return ["", *quantities], body


def headline_table(study: Study, results: pl.DataFrame) -> Table:
    start, quantities = study.headline
    title = results.filter(pl.col("exhibit").str.starts_with(start))["exhibit"][0]
    rows = results.filter(exhibit=title).with_columns(standard_error=None)
    if quantities:
        rows = rows.filter(pl.col("quantity").is_in(quantities))
    if rows["published"].count():
        title += ", with the published figures in brackets"
    return Table(title, *_grid(rows, _text_cell, ""))


def write_page(
    store: Store, study: Study, size: Size, results: pl.DataFrame, summary: Summary
) -> Path:
    exhibits = results.group_by("exhibit", maintain_order=True)
    data = {
        "tables": [
            Table(title, *_grid(rows, _page_cell, None))._asdict() for (title,), rows in exhibits
        ],
        "charts": [chart._asdict() for chart in summary.charts],
    }
    name = study.name if size == study.full else f"{study.name}-{size.label}"
    path = store.side_folder("studies") / f"{name.replace('=', '-').replace(',', '-')}.html"
    write_atomically(path, render("study.html", study=study, notes=summary.notes, data=data))
    return path
