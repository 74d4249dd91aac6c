"""What is known of a portfolio beside its forecasts. It is derived, so new rows replace the old."""

from collections.abc import Mapping

import polars as pl

from tailcast.warehouse.store import Store, conformed

_DAY, _TEXT, _NUMBER = pl.Date(), pl.String(), pl.Float64()


def _figures(*names: str) -> dict[str, pl.DataType]:
    keys = {"origin": _DAY, "horizon": pl.Int64(), "measure": _TEXT, "level": _NUMBER}
    return keys | dict.fromkeys(names, _NUMBER) | {"status": _TEXT, "reason": _TEXT}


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
    },
    "portfolio_files": {"date": _DAY, "file": _TEXT, "account": _TEXT},
    "portfolio_stress": {
        "origin": _DAY,
        "measure": _TEXT,
        "level": _NUMBER,
        "amount": _NUMBER,
        "first_date": _DAY,
        "last_date": _DAY,
    },
    "portfolio_worst_days": {"origin": _DAY, "rank": pl.Int64(), "date": _DAY, "loss": _NUMBER},
    "portfolio_horizon_losses": {"origin": _DAY, "horizon": pl.Int64(), "loss": _NUMBER},
    "position_losses": {"date": _DAY, "market": _TEXT, "loss": _NUMBER, "from_currency": _NUMBER},
    "portfolio_scenarios": {
        "origin": _DAY,
        **dict.fromkeys(("scenario", "market"), _TEXT),
        "loss": _NUMBER,
        **dict.fromkeys(("stand_in", "description"), _TEXT),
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
    },
}
SCHEMAS = {table: pl.Schema(columns) for table, columns in _COLUMNS.items()}
# It is for `what-if`, and stays out of the catalog.
SNAPSHOT = pl.Schema(
    {
        **dict.fromkeys(("name", "proxy", "rate", "doubt", "currency"), _TEXT),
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
    # Format 2 had no hypothetical days.
    return rows.with_columns(pl.col("^is_hypothetical$").fill_null(False))


def replace_snapshot(store: Store, name: str, rows: pl.DataFrame) -> None:
    store.replace(rows, "portfolios", name, "snapshot")


def read_snapshot(store: Store, name: str) -> pl.DataFrame:
    return store.read(SNAPSHOT, "portfolios", name, "snapshot", newest_only=True)


def answered(store: Store, name: str) -> int:
    """The digest of the settings that its limits and scenarios were computed under."""
    return store.mark("answered", "portfolios", name) or 0


def set_answered(store: Store, name: str, digest: int) -> None:
    if digest != answered(store, name):
        store.set_mark("answered", digest, "portfolios", name)
