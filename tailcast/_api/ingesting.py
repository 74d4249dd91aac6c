"""Storing prices that are already in memory."""

import os
from typing import Any

import polars as pl

from tailcast.tasks.prices import ingest as task
from tailcast.tasks.reading.frames import from_frame
from tailcast.tasks.reading.vocabulary import close_rank
from tailcast.tasks.settings.advice import PYTHON, options_in
from tailcast.tasks.settings.hints import Hints
from tailcast.tasks.settings.markets import checked_timezone
from tailcast.warehouse.store import locate

_COUNTS = ("added", "corrected", "unchanged")


def ingest(
    table: Any,
    workspace: str | os.PathLike[str] | None = None,
    *,
    market: str | None = None,
    column: str | None = None,
    timezone: str | None = None,
    force: bool = False,
) -> pl.DataFrame:
    """Store a table's daily closes, highs and lows, as `tailcast ingest` stores a file's.

    Args:
        table: A pandas frame or series, or a Polars frame. Its dates are a column or the index.
            Several markets may each have a column, or rows with a ticker.
        workspace: The workspace's folder, which is created if need be. The default is
            TAILCAST_WORKSPACE, or else ./workspace.
        market: The market's name. A table of one series needs it, unless its column is named so.
        column: The column of closes, if several could be.
        timezone: The exchange's, for times in UTC.
        force: Replace stored closes however much they differ, and restore withdrawn ones.

    Returns:
        A row for each market, with the numbers of closes `added`, `corrected` and `unchanged`.
        Its `account` says how the table was read, and what looks wrong in the prices.

    Raises:
        InputError: If the table is not one of daily prices, or is not of that market. Nothing is
            stored then.

    Example:
        >>> import tempfile, tailcast
        >>> from arch.data import sp500
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     tailcast.ingest(sp500.load(), folder, market="sp500")["added"].item()
        5031
    """
    content = from_frame(table)
    if isinstance(table, pl.DataFrame | pl.LazyFrame):
        names = [name for name, kind in table.collect_schema().items() if kind.is_numeric()]
    else:
        names = [table.name] if table.ndim == 1 else list(table.select_dtypes("number"))
    is_named = len(names) == 1 and isinstance(names[0], str) and close_rank(names[0]) is None
    offered = task.Offered("the table", "table", names[0] if is_named else "", lambda: content)
    hints = Hints(decimal="point", timezone=timezone and checked_timezone(timezone))
    with options_in(PYTHON):
        deliveries = task.ingest(locate(workspace), [offered], market, column, hints, force)
    rows = [
        (each.market, *(getattr(each.change, name) for name in _COUNTS), "; ".join(each.notes))
        for each in deliveries
    ]
    return pl.DataFrame(rows, ["market", *_COUNTS, "account"], orient="row")
