"""Copying the store into the catalog's tables.

A market's rows are replaced from the first day, or in the periods, where they differ. So a daily
run writes the same whatever the length of the history.
"""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from duckdb import DuckDBPyConnection
from numpy.typing import NDArray

from tailcast.warehouse import (
    actions,
    alerts,
    configured,
    copies,
    findings,
    forecasts,
    portfolios,
    prices,
    published_figures,
    recovery,
    restatements,
    runs,
    studies,
    summaries,
    yields,
)
from tailcast.warehouse.changes import STORED_FORECASTS, Changes, row_hashes
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.forecast_records import Record, Versions, read_record
from tailcast.warehouse.store import Store

_BY_PERIOD = ("backtests", "scores", "comparisons", "murphy", "multi_day_backtests")
_IDENTITY = ("origin", "fingerprint", "outcome_fingerprint", "run_id")
_LISTS = {"measure": "measures", "level": "levels", "value": "values", "status": "statuses"}
_SUPERSEDED = ("market", "model", "origin", "run_id", "price_revision", "settings")
_OF_CURRENT_ROWS = ("forecasts", "fits", "private.fingerprints", "private.explanations")
_ROWS_AT_ONCE = 20_000
# Without this table, no view shows a portfolio's forecasts in money.
_EXPOSURES = "portfolio_exposures"


def keep_only_copy(connection: DuckDBPyConnection, store: Store, market: str) -> None:
    """Raise if the open catalog holds closes of the market that the store has lost."""
    lost = prices.lost_revisions(store, market)
    # The whole table is read, as it is to restore them, so that both meet the same damage.
    if lost and (
        connection.sql("FROM price_revisions")
        .pl()
        .filter(pl.col("revision").is_in(lost), market=market)
        .height
    ):
        raise DamageError(
            f"A file is missing from {store.folder('prices', market)}. Run `tailcast rebuild`, "
            "which restores its closes from the catalog."
        )


def _changed_rows(
    changes: Changes,
    market: str,
    tables: Sequence[str],
    versions: Mapping[str, Versions],
    outcomes: Sequence[NDArray[Any]],
    columns: Sequence[str],
) -> Iterator[pl.DataFrame]:
    """Clear `tables` from the first origin that differs, and yield the rows to load instead."""
    names = np.array([zlib.crc32(name.encode()) for name in versions], dtype=np.int64)
    identity = {"model": names.repeat(list(map(len, versions.values())))}
    for name in _IDENTITY:
        identity[name] = np.concatenate([each[name] for each in versions.values()])
    origins = identity["origin"]
    identity |= {"outcome": np.concatenate(outcomes)} if outcomes else {}
    hashes = row_hashes(pl.DataFrame(identity))
    since, slices = changes.reopen(market, tables, "origin", origins, hashes)
    waiting: list[pl.DataFrame] = []
    for each in versions.values():
        if len(changed := each.where(each["origin"].astype(np.int64) >= since)):
            waiting.append(changed.frame(columns))
        if sum(map(len, waiting)) > _ROWS_AT_ONCE:
            yield pl.concat(waiting)
            waiting = []
    if waiting:
        yield pl.concat(waiting)
    changes.slices[market, tables[0]] = slices


def _model_row(market: str, model: str, record: Record) -> dict[str, object]:
    current = record.current
    origins, failed = current["origin"], current["is_failed"]
    return {
        "market": market,
        "model": model,
        "first_origin": origins[0].item(),
        "last_origin": origins[-1].item(),
        "origins": len(current),
        "failed": int(failed.sum()),
        "suspect": int((current["is_suspect"] & ~failed).sum()),
        "settings": record.settings,
    }


def _load_forecasts(changes: Changes, store: Store, market: str) -> None:
    if prices.lost_revisions(store, market):
        keep_only_copy(changes.free_connection(), store, market)
    closes, revisions = prices.read_prices(store, market), prices.read_revisions(store, market)
    models = forecasts.models(store, market)
    records = {model: read_record(store, market, model) for model in models or ["none"]}
    labelled = closes.drop("revision").with_columns(market=pl.lit(market))
    changes.sync(market, "prices", labelled, "date")
    changes.sync(market, "price_revisions", revisions, "date")
    tables = ("forecasts", "private.superseded")
    # Most of a large portfolio's markets have never had a forecast.
    if not models and not any(changes.slices[market, table] for table in tables):
        return
    old = {model: record.superseded for model, record in records.items()}
    columns = [*_SUPERSEDED, *_LISTS.values()]
    for rows in _changed_rows(changes, market, tables[1:], old, [], columns):
        followers = pl.concat(
            restatements.superseded(model, records[model]) for model in rows["model"].unique()
        )
        rows = rows.join(followers, restatements.VERSION, "left", maintain_order="left")
        rows = rows.select(*_SUPERSEDED, "superseded_by", **_LISTS)
        changes.insert(tables[1], rows.explode(*_LISTS))
    current = {model: record.current for model, record in records.items()}
    # A row also shows the next day and its loss.
    marks = np.append(row_hashes(closes.select("date", "loss")), np.uint64(0))
    dates = closes["date"].to_numpy()
    outcomes = [marks[forecasts.following_days(each["origin"], dates)] for each in current.values()]
    columns = [name for name in forecasts.SCHEMA if name != "settings"]
    for rows in _changed_rows(changes, market, _OF_CURRENT_ROWS, current, outcomes, columns):
        changes.insert(STORED_FORECASTS, forecasts.with_outcomes(rows, closes))
    changes.delete("models", "market = owner", market, [0])
    listing = [_model_row(market, name, records[name]) for name in current if len(current[name])]
    changes.insert("models", pl.DataFrame(listing))


def list_latest(connection: DuckDBPyConnection) -> None:
    """Call this after any market's forecasts were loaded."""
    connection.execute(
        """
        DELETE FROM latest_forecasts;
        INSERT INTO latest_forecasts
        SELECT forecasts.* FROM forecasts JOIN models USING (market, model)
        WHERE origin = last_origin AND origin >= (SELECT min(last_origin) FROM models)
        ORDER BY market, model, forecasts.rowid
        """
    )


def _load_summaries(changes: Changes, store: Store, market: str) -> None:
    """Load the results of the periods whose digests have changed."""
    files = summaries.summary_files(store, market)
    listing = files["periods"].read() if files else pl.DataFrame(schema=["period"])
    # An earlier format may lack a digest, and the next run then tests that period again.
    digests = {row["period"]: row.get("digest") or "0" for row in listing.to_dicts()}
    wanted = {period: int(digest[:16], 16) for period, digest in digests.items()}
    known = changes.slices[market, "periods"]
    stale = sorted(key for key in known | wanted if known.get(key) != wanted.get(key))
    # A path of e-values rests on all earlier days.
    years = [date(int(period), 1, 1) for period in stale if summaries.is_year(period)]
    since = min(years, default=date.max)
    for table in _BY_PERIOD:
        changes.delete(table, "market = owner AND period = bound", market, known.keys() & stale)
    from_bound = "market = owner AND date >= bound AND date >= (SELECT min(bound) FROM doomed)"
    changes.delete("e_values", from_bound, market, [since] if known else [])
    changes.delete("periods", "market = owner", market, [0])
    # Most rows are in the files of the past years, which a new day leaves alone.
    newest_year = max(filter(summaries.is_year, wanted), default="0")
    skipped = None if since.year < int(newest_year) else summaries.CLOSED
    for file in (file for file in files.values() if file.group != skipped):
        if file.table == "e_values":
            changes.insert(file.table, file.read(pl.col("date") >= since))
        elif file.table in _BY_PERIOD:
            changes.insert(file.table, file.read(pl.col("period").is_in(stale)))
    # Formats 2 and 3 could store some periods as outdated.
    was_current = listing.get_column("is_current", default=True)
    listing = listing.with_columns(
        is_current=was_current & (not summaries.is_outdated(store, market))
    )
    changes.insert("periods", listing.drop("digest", "group", strict=False))
    changes.slices[market, "periods"] = wanted


def _load_findings(changes: Changes, store: Store, market: str) -> None:
    rows = findings.read_findings(store, market).with_columns(market=pl.lit(market))
    changes.sync(market, "data_quality", rows, "date")


def _load_yields(changes: Changes, store: Store, curve: str) -> None:
    tables = {
        "yield_revisions": yields.read_revisions(store, curve),
        "yields": yields.read_yields(store, curve),
    }
    for table, rows in tables.items():
        changes.sync(curve, table, rows.with_columns(curve=pl.lit(curve)), "date", owner="curve")


def _load_restatements(changes: Changes, store: Store, market: str) -> None:
    rows = restatements.read_restatements(store, market).with_columns(market=pl.lit(market))
    changes.sync(market, "private.restatements", rows, "superseded_by")


def _load_portfolio(changes: Changes, store: Store, name: str) -> None:
    tables = {table: portfolios.read_table(store, name, table) for table in portfolios.SCHEMAS}
    if prices.is_derived(store, name) and not store.files("portfolios", name, _EXPOSURES):
        query = f"FROM {_EXPOSURES} WHERE portfolio = $1 LIMIT 1"
        if changes.free_connection().execute(query, [name]).fetchall():
            folder = store.folder("portfolios", name, _EXPOSURES)
            raise DamageError(f"{folder} has lost a file. Run `tailcast daily` to derive it again.")
    log = published_figures.read_log(store, name).with_columns(portfolio=pl.lit(name))
    changes.sync(name, "private.published", log, "revision", owner="portfolio")
    for table, own in tables.items():
        rows = own.drop("terms", "basis", strict=False).with_columns(portfolio=pl.lit(name))
        if table == "portfolio_holdings":
            changes.sync(name, "holdings_history", rows, "date", owner="portfolio")
        elif table == "position_losses":
            changes.sync(name, table, rows, "date", owner="portfolio")
        else:
            changes.delete(table, "portfolio = owner", name, [0])
            changes.insert(table, rows)


def _load_marks(changes: Changes, store: Store, market: str) -> None:
    marks = [(market, *mark) for mark in recovery.lasting_marks(store, market)]
    changes.delete("private.marks", "market = owner", market, [0])
    schema = dict.fromkeys(("market", "model", "name"), pl.String()) | {"number": pl.Int64()}
    changes.insert("private.marks", pl.DataFrame(marks, pl.Schema(schema), orient="row"))


def _load_actions(changes: Changes, store: Store, market: str) -> None:
    found = actions.read_actions(store, market)
    if found or changes.slices[market, "corporate_actions"]:
        rows = actions.as_frame(found).select("date", "kind", "factor", "source")
        changes.sync(market, "corporate_actions", rows.with_columns(market=pl.lit(market)), "date")


def _replace(changes: Changes, table: str, rows: pl.DataFrame) -> None:
    changes.free_connection().execute(f"DELETE FROM {table}")
    changes.insert(table, rows)


def _load_runs(changes: Changes, store: Store, _: str) -> None:
    changes.sync("", "runs", runs.read_runs(store), "run_id", owner="''")


def _load_alerts(changes: Changes, store: Store, _: str) -> None:
    _replace(changes, "alerts", alerts.read_alerts(store))


def _load_configured(changes: Changes, store: Store, _: str) -> None:
    _replace(changes, "private.configured", configured.read_models(store))


def _load_studies(changes: Changes, store: Store, _: str) -> None:
    _replace(changes, "study_results", studies.read_results(store))


# Each checks its files before it changes a table, so a damaged one leaves the old rows.
LOADERS = {
    "forecasts": _load_forecasts,
    "summaries": _load_summaries,
    "findings": _load_findings,
    "yields": _load_yields,
    "restatements": _load_restatements,
    "portfolios": _load_portfolio,
    "marks": _load_marks,
    "copies": copies.load,
    "actions": _load_actions,
    "runs": _load_runs,
    "alerts": _load_alerts,
    "configured": _load_configured,
    "studies": _load_studies,
}
