"""Starting a record from what formats 2 and 3 kept of a portfolio, whose exports may be gone."""

from collections.abc import Callable
from datetime import date
from pathlib import PurePath

import polars as pl

from tailcast.tasks.funds.record.log import Record, digests
from tailcast.tasks.funds.statements.accounts import with_statements
from tailcast.tasks.funds.statements.kinds import classified
from tailcast.warehouse import holdings, portfolios
from tailcast.warehouse.holdings import LINES
from tailcast.warehouse.store import Store, checked_bytes, conformed

_OF_FORMAT_3 = {
    "number": pl.Int64(),
    "place": pl.Int64(),
    "reading": pl.String(),
    "warning": pl.String(),
}
_KEPT = pl.Schema({**LINES, **_OF_FORMAT_3})


def _kept_lines(store: Store, portfolio: str) -> pl.DataFrame:
    """Return format 3's readings, in each of which a date's lines are the whole book."""
    paths = store.files(holdings.DATASET, portfolio)
    frames = (pl.read_parquet(checked_bytes(path)) for path in paths)
    old = [conformed(each, _KEPT) for each in frames if "number" in each.columns]
    lines = pl.concat([_KEPT.to_frame(), *old]).sort("number", "place")
    # That release could add a line again at every run, and keep accounts beside the whole fund.
    lines = lines.unique(
        ["number", "date", "file", "line", "names"], keep="last", maintain_order=True
    )
    is_of_fund = pl.col("account").is_null().all().over("number", "date", "file")
    return lines.filter(is_of_fund | ~is_of_fund.any().over("number", "date"))


def _derived_lines(store: Store, portfolio: str, positions: str) -> pl.DataFrame:
    """Return format 2's amounts, which are all that it had of the file of positions."""
    rows = portfolios.read_table(store, portfolio, "portfolio_positions").drop_nulls("date")
    lines = rows.with_row_index("line", 2).with_columns(
        names=pl.concat_list("market"),
        value="amount",
        file=pl.lit(PurePath(positions).name),
        number=0,
        reading=pl.lit("the amounts that an earlier release stored"),
    )
    return conformed(lines, _KEPT)


def _as_statements(lines: pl.DataFrame, is_known: Callable[[str], bool]) -> pl.DataFrame:
    accounts = pl.col("account").drop_nulls()
    only = pl.when(accounts.n_unique() == 1).then(accounts.first()).over("date")
    lines = lines.with_columns(
        pl.col("kind").fill_null(""),
        account=pl.coalesce("account", only),
        is_face_value=False,
        is_contract=False,
    )
    return conformed(with_statements(classified(lines, is_known)), LINES)


def migrate(
    record: Record, store: Store, portfolio: str, positions: str, is_known: Callable[[str], bool]
) -> None:
    """Add to an empty record the statements that an earlier format holds, in their order."""
    kept = _kept_lines(store, portfolio)
    published = portfolios.read_table(store, portfolio, "portfolio_holdings")
    # Format 3 did not notice the loss of a file, whose amounts it may still have.
    lost = set(published["date"]) - set(kept["date"])
    if lost or kept.is_empty():
        derived = _derived_lines(store, portfolio, positions)
        derived = derived.filter(pl.col("date").is_in(lost)) if lost else derived
        kept = pl.concat([derived, kept])
    for reading in kept.partition_by("number", maintain_order=True):
        known = [each.statement for each in record.books]
        _withdraw(record, set(reading["date"]))
        for own in reading.partition_by("file", maintain_order=True):
            lines = _as_statements(own, is_known)
            entry = record.new_entry(
                "export",
                file=own["file"][-1],
                account=own["reading"][-1],
                warning=own["warning"][-1],
                statements=record.statements_of(digests(lines), known),
            )
            record.add(entry, lines)
    if published.height:
        # A date that had been deleted from its file was still kept, though it was not used.
        _withdraw(record, set(record.books.days) - set(published["date"]))


def _withdraw(record: Record, dates: set[date]) -> None:
    if standing := sorted(dates & record.books.days.keys()):
        record.add(record.new_entry("withdrawal", withdrawn=standing))
