"""A portfolio's lines through time, from its record and from the files that are there now."""

import shlex
from collections.abc import Iterator
from datetime import UTC, date, datetime
from pathlib import Path
from typing import NamedTuple

import polars as pl

from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.record.exports import Intake, export_files
from tailcast.tasks.funds.record.history import replaced_lines
from tailcast.tasks.funds.record.log import Record
from tailcast.tasks.funds.record.migration import migrate
from tailcast.tasks.funds.record.undated import LastValued, date_of_list, newest_close
from tailcast.tasks.funds.statements.accounts import account_key, of_one_account
from tailcast.tasks.funds.statements.export import read_export
from tailcast.tasks.reading.grid import Grid
from tailcast.tasks.settings.portfolios import Portfolio
from tailcast.tasks.wording import listed
from tailcast.warehouse import prices
from tailcast.warehouse.findings import Finding
from tailcast.warehouse.holdings import IS_HELD
from tailcast.warehouse.store import Store


class Holdings(NamedTuple):
    """Holdings are the lines that count, with their `CONTEXT`, and those that no longer do."""

    lines: pl.DataFrame
    replaced: pl.DataFrame


def _last_valued(store: Store, portfolio: str) -> LastValued | None:
    index = prices.read_prices(store, portfolio)
    if index.is_empty():
        return None
    revisions = prices.read_revisions(store, portfolio).filter(date=index["date"][-1])
    return LastValued(index["date"][-1], revisions["stored_at"][0])


def _take(
    record: Record, path: Path, section: Portfolio, markets: Markets, valued: LastValued | None
) -> list[Path]:
    """Add the new exports at a path to the record, and return all the files that are there."""

    def date_of(lines: pl.DataFrame) -> date:
        return date_of_list(lines, markets, record.last_book(), valued, datetime.now(UTC))

    Intake(record, section, markets, date_of).take(files := export_files(path))
    if not (files or record.books.days):
        if not path.exists():
            raise InputError(f"{path.name}: there is no such file. Check the path.")
        raise InputError(
            f"{path.name} has no export of holdings. Put one there, or check the path."
        )
    if not record.books.days:
        raise InputError(f"all its dates are withdrawn. Give {path.name} a new export.")
    return files


def updated_record(
    store: Store, portfolio: str, section: Portfolio, markets: Markets
) -> tuple[Record, list[Finding]]:
    """Return the stored record with what the portfolio's files add to it, and any findings."""
    positions = str(section.positions)
    record = Record(store, portfolio)
    if not record.entries:
        migrate(record, store, portfolio, positions, markets.is_known)
    path = store.root / Path(positions).expanduser()
    files = _take(record, path, section, markets, _last_valued(store, portfolio))
    return record, [*_file_findings(record, portfolio, path, files)]


def _file_findings(
    record: Record, portfolio: str, path: Path, files: list[Path]
) -> Iterator[Finding]:
    books, names = record.books, {each.name for each in files}
    last = max(books.days)
    present = [entry for name, entry in books.versions.items() if name in names]
    dates = [each.date for entry in present for each in entry.statements]
    if not (files or path.is_dir()):
        yield (
            last,
            "holdings_file",
            f"{path.name} is missing, so the kept holdings of {last} are used",
        )
    elif dates and max(dates) < last:
        told = (
            f"its newest file is of {max(dates)}, so the kept holdings of {last} are used; if that "
            f"date is a slip, run `tailcast withdraw {last} --market {shlex.quote(portfolio)}`"
        )
        yield max(dates), "holdings_file", told


def holdings_of(record: Record, section: Portfolio) -> Holdings:
    stored = record.stored_lines()
    lines = _of_its_account(record.lines_of(record.books, stored), section)
    migrated = {each.number for each in record.entries if not each.export_file}
    return Holdings(lines, replaced_lines(stored, lines, migrated))


def _of_its_account(lines: pl.DataFrame, section: Portfolio) -> pl.DataFrame:
    """Apply the setting `account`, also to the statements that cannot be read again."""
    if not (wanted := section.account):
        return lines
    if lines.filter(IS_HELD, statement=account_key(wanted)).is_empty():
        found = lines["account"].drop_nulls().unique(maintain_order=True).to_list()
        raise InputError(
            f"it has no account '{wanted}'.{suggestion(wanted, found)} It has: {listed(found)}."
        )
    return of_one_account(lines, wanted).sort("date", maintain_order=True)


def lines_at(path: Path, section: Portfolio, markets: Markets) -> pl.DataFrame:
    """Return the lines of a file or a folder, without a workspace."""
    _take(record := Record(), path, section, markets, None)
    return holdings_of(record, section).lines


def lines_in(
    content: bytes | Grid, name: str, section: Portfolio, markets: Markets
) -> pl.DataFrame:
    """Return the lines of one table, without a workspace."""
    lines, account, warning, _ = read_export(content, name, section, markets)
    if lines["date"].has_nulls():
        lines = lines.with_columns(pl.col("date").fill_null(newest_close(lines, markets)[0]))
    lines = lines.with_columns(
        export=0,
        reading=pl.lit(account),
        warning=pl.lit(warning, pl.String),
        is_one_day=pl.col("date").n_unique() == 1,
        is_new=True,
    )
    return _of_its_account(lines.sort("date", maintain_order=True), section)
