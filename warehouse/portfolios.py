"""What is known of a portfolio beside its forecasts. It is derived, so new rows replace the old."""

from collections.abc import Mapping

import polars as pl

from tailcast.warehouse.store import Store

_DAY, _TEXT, _NUMBER = pl.Date(), pl.String(), pl.Float64()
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
}
SCHEMAS = {table: pl.Schema(columns) for table, columns in _COLUMNS.items()}


def replace_tables(store: Store, name: str, tables: Mapping[str, pl.DataFrame]) -> None:
    for table, rows in tables.items():
        store.replace(rows, "portfolios", name, table)


def read_tables(store: Store, name: str) -> dict[str, pl.DataFrame]:
    tables = {
        table: store.read(schema, "portfolios", name, table, newest_only=True)
        for table, schema in SCHEMAS.items()
    }
    # Format 2 had no hypothetical days.
    exposures = tables["portfolio_exposures"].with_columns(
        pl.col("is_hypothetical").fill_null(False)
    )
    return tables | {"portfolio_exposures": exposures}
