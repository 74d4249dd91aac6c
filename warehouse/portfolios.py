"""What is known of a portfolio beside its forecasts. It is derived, so new rows replace the old."""

import zlib
from collections.abc import Mapping
from urllib.parse import unquote

import polars as pl
from filelock import FileLock

from tailcast.warehouse.store import Store, conformed

_DAY, _TEXT, _NUMBER = pl.Date(), pl.String(), pl.Float64()
_STATUS = {"status": _TEXT, "reason": _TEXT}


def _figures(*names: str) -> dict[str, pl.DataType]:
    keys = {"origin": _DAY, "horizon": pl.Int64(), "measure": _TEXT, "level": _NUMBER}
    return keys | dict.fromkeys(names, _NUMBER) | _STATUS


_COLUMNS: dict[str, dict[str, pl.DataType]] = {
    "portfolio_exposures": {
        "date": _DAY,
        "currency": _TEXT,
        "gross": _NUMBER,
        "net": _NUMBER,
        "positions_date": _DAY,
        "nav": _NUMBER,
        "is_hypothetical": pl.Boolean(),
    },
    "portfolio_positions": {"date": _DAY, "market": _TEXT, "amount": _NUMBER, "fx": _TEXT},
    "portfolio_holdings": {
        "date": _DAY,
        "file": _TEXT,
        "line": pl.Int64(),
        **dict.fromkeys(("name", "market", "kind", "account", "sub_book", "currency"), _TEXT),
        **dict.fromkeys(("quantity", "multiplier", "price", "value", "weight", "amount"), _NUMBER),
        # The catalog's table of this name shows only the current lines.
        "revision": pl.Int64(),
        "is_current": pl.Boolean(),
    },
    "portfolio_files": {"date": _DAY, "file": _TEXT, "account": _TEXT},
    "portfolio_stress": {
        "origin": _DAY,
        "measure": _TEXT,
        "level": _NUMBER,
        "amount": _NUMBER,
        "first_date": _DAY,
        "last_date": _DAY,
        **_STATUS,
    },
    "portfolio_worst_days": {
        "origin": _DAY,
        "rank": pl.Int64(),
        "date": _DAY,
        "loss": _NUMBER,
        **_STATUS,
    },
    "portfolio_horizon_losses": {"origin": _DAY, "horizon": pl.Int64(), "loss": _NUMBER},
    "position_losses": {
        "date": _DAY,
        "market": _TEXT,
        **dict.fromkeys(("loss", "from_currency", "modelled_loss"), _NUMBER),
    },
    "portfolio_sensitivities": {
        "origin": _DAY,
        "market": _TEXT,
        "factor": _TEXT,
        "amount": _NUMBER,
    },
    "portfolio_scenarios": {
        "origin": _DAY,
        **dict.fromkeys(("scenario", "market"), _TEXT),
        "loss": _NUMBER,
        **dict.fromkeys(("stand_in", "description"), _TEXT),
        **_STATUS,
    },
    "multi_day_portfolio_risk": _figures("amount", "share_of_nav", "loss", "sqrt_time_amount"),
    "sub_book_risk": {"origin": _DAY, "sub_book": _TEXT}
    | _figures("amount", "share_of_nav", "contribution", "gross", "net"),
    "relative_risk": _figures("amount", "benchmark_amount", "ratio", "difference_amount"),
    "portfolio_limits": {
        "origin": _DAY,
        "name": _TEXT,
        **dict.fromkeys(("figure", "allowed", "used"), _NUMBER),
        "state": _TEXT,
        **dict.fromkeys(("days_over", "days_over_in_250"), pl.Int64()),
        **dict.fromkeys(("description", "reason"), _TEXT),
        "is_hypothetical": pl.Boolean(),
        # The limit's settings, and the portfolio's that it rests on, stay out of the catalog.
        **dict.fromkeys(("terms", "basis"), _TEXT),
    },
}
SCHEMAS = {table: pl.Schema(columns) for table, columns in _COLUMNS.items()}
# It is for `what-if`, and stays out of the catalog.
SNAPSHOT = pl.Schema(
    {
        **dict.fromkeys(("name", "proxy", "rate", "doubt", "currency", "model"), _TEXT),
        **dict.fromkeys(("closes", "volatilities", "amounts"), pl.List(_NUMBER)),
        **dict.fromkeys(("parts", "part_doubts"), pl.List(_TEXT)),
        **{"dates": pl.List(_DAY), "origin": _DAY, "nav": _NUMBER, "is_future": pl.Boolean()},
    }
)


def replace_tables(store: Store, name: str, tables: Mapping[str, pl.DataFrame]) -> None:
    for table, rows in tables.items():
        store.replace(conformed(rows, SCHEMAS[table]), "portfolios", name, table)


def read_table(store: Store, name: str, table: str) -> pl.DataFrame:
    rows = store.read(SCHEMAS[table], "portfolios", name, table, newest_only=True)
    if table == "position_losses":
        # Format 3 had only modelled losses.
        rows = rows.with_columns(pl.col("modelled_loss").fill_null(pl.col("loss")))
    # Format 2 had no hypothetical days, and format 3 no replaced holdings or doubts of stress.
    return rows.with_columns(
        pl.col("^is_hypothetical$").fill_null(False),
        pl.col("^is_current$").fill_null(True),
        pl.col("^revision$").fill_null(0),
        pl.col("^status$").fill_null("ok"),
    )


def replace_snapshot(store: Store, name: str, rows: pl.DataFrame) -> None:
    store.replace(rows, "portfolios", name, "snapshot")


def read_snapshot(store: Store, name: str) -> pl.DataFrame:
    return store.read(SNAPSHOT, "portfolios", name, "snapshot", newest_only=True)


def lock(store: Store, name: str) -> FileLock:
    """Return the lock under which a portfolio's record is read and its tables are derived."""
    return store.lock(f"portfolio-{zlib.crc32(name.encode())}")


def derived_from(store: Store, name: str) -> int | None:
    """Return the digest of the holdings, closes and settings that its tables come from."""
    return store.mark("derived", "portfolios", name)


def start_deriving(store: Store, name: str, basis: int) -> None:
    store.set_mark("derived", basis, "portfolios", name)


def set_finished(store: Store, name: str, basis: int) -> None:
    """Record that its forecasts and all its tables are of this basis."""
    store.set_mark("finished", basis, "portfolios", name)


def unfinished(store: Store) -> list[str]:
    """Return the portfolios whose forecasts have not caught up with their tables."""
    names = (unquote(folder.name) for folder in store.folder("portfolios").glob("*"))
    return [
        name
        for name in names
        if derived_from(store, name) not in (None, store.mark("finished", "portfolios", name))
    ]
