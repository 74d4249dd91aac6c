"""Keeping what the catalog has and the store has lost, so that no publication drops it.

Files go missing with a folder, or from a backup that was copied while a run merged them. Records
of runs, alerts, holdings and forecasts are put back. Closes are marked as lost, which stops their
market until `rebuild` restores them.
"""

from collections.abc import Iterable
from contextlib import suppress

import polars as pl
from duckdb import DuckDBPyConnection

from tailcast.warehouse import alerts, forecasts, prices, published_figures, removals, runs
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.forecast_records import Record, read_record
from tailcast.warehouse.scripts import script
from tailcast.warehouse.store import Store, conformed

_VERSIONS = """
    SELECT model, origin, run_id FROM fits WHERE market = $1
    UNION ALL SELECT DISTINCT model, origin, run_id FROM private.superseded WHERE market = $1
"""
_VERSION = ["origin", "run_id"]
_FINGERPRINTS = ("fingerprint", "outcome_fingerprint")


def restore_runs(store: Store, connection: DuckDBPyConnection) -> int:
    return runs.restore_runs(store, connection.sql("FROM runs").pl())


def restore_alerts(store: Store, connection: DuckDBPyConnection) -> int:
    return alerts.restore_alerts(store, connection.sql("FROM alerts").pl())


def restore_published(store: Store, connection: DuckDBPyConnection, portfolio: str) -> int:
    """Store the published figures that the portfolio's log lacks, and return how many they are."""
    if not removals.is_removed(store, portfolio):
        # A damaged file is named when it is loaded, and the published rows then stay.
        with suppress(DamageError):
            query = "FROM private.published WHERE portfolio = $1 AND revision NOT IN $2::BIGINT[]"
            kept = published_figures.stored_revisions(store, portfolio)
            lost: pl.DataFrame = connection.sql(query, params=[portfolio, kept]).pl()
            published_figures.append(store, portfolio, lost.sort("revision", maintain_order=True))
            return lost.height
    return 0


def mark_lost_closes(store: Store, connection: DuckDBPyConnection, markets: Iterable[str]) -> None:
    """Count the revisions that only the catalog has as lost, though their counters are gone too."""
    query = """
        SELECT market, list(DISTINCT revision), bool_and(source = 'portfolio')
        FROM price_revisions WHERE market IN (SELECT unnest($1::VARCHAR[])) GROUP BY market
    """
    for market, revisions, is_derived in connection.execute(query, [list(markets)]).fetchall():
        if not removals.is_removed(store, market):
            with suppress(DamageError):
                prices.expect_published(store, market, revisions, is_derived)


def lasting_marks(store: Store, market: str) -> list[tuple[str | None, str, int]]:
    """Return the model, name and number of each mark that no run could find again.

    They hold what the market's files have said of it, and where each model's record starts.
    """
    names: list[tuple[str | None, str]] = [
        (None, name) for name in ("currency", "series", "ticker")
    ]
    names += [(model, "first") for model in forecasts.models(store, market)]
    marks = [(model, name, store.mark(name, *_place(market, model))) for model, name in names]
    return [(model, name, number) for model, name, number in marks if number is not None]


def _place(market: str, model: str | None) -> tuple[str, ...]:
    return ("forecasts", market, model) if model else ("prices", market)


def restore_marks(store: Store, connection: DuckDBPyConnection, market: str) -> None:
    query = "SELECT model, name, number FROM private.marks WHERE market = $1"
    for model, name, number in connection.execute(query, [market]).fetchall():
        place = _place(market, model)
        if store.mark(name, *place) is None and not removals.is_removed(store, market, model):
            store.set_mark(name, number, *place)


def markets_with_forecasts(connection: DuckDBPyConnection) -> set[str]:
    query = "SELECT market FROM models UNION SELECT market FROM private.superseded"
    return {market for (market,) in connection.execute(query).fetchall()}


def restore_forecasts(store: Store, connection: DuckDBPyConnection, market: str) -> int:
    """Store the published forecasts that the market's logs lack, and return how many they are."""
    restored = 0
    for (name,), published in connection.sql(_VERSIONS, params=[market]).pl().group_by("model"):
        model = str(name)
        if removals.is_removed(store, market, model):
            continue
        # A damaged file is named when it is loaded, and the published rows then stay.
        with suppress(DamageError):
            record = read_record(store, market, model)
            if _not_shown(published, record).is_empty():
                continue
            if (lost := published.join(record.narrow[_VERSION], _VERSION, "anti")).height:
                rows = _published_rows(connection, market, model).join(lost, _VERSION, "semi")
                rows = _as_log(rows, record)
                store.write(rows, rows["run_id"].sort()[-1], "forecasts", market, model)
                restored += lost.height
            # Without the retirement between them, two equal versions would pass for one.
            if (merged := _not_shown(published, read_record(store, market, model))).height:
                rows = merged.with_columns(pl.col("run_id") - 1, market=pl.lit(market))
                rows = conformed(rows, forecasts.SCHEMA)
                store.write(rows, rows["run_id"].sort()[-1], "forecasts", market, model)
    return restored


def _not_shown(published: pl.DataFrame, record: Record) -> pl.DataFrame:
    """Return the published versions that a catalog of this record would lack."""
    shown = [
        pl.DataFrame({name: versions[name] for name in _VERSION}, published[_VERSION].schema)
        for versions in (record.current, record.superseded)
    ]
    return published.join(pl.concat(shown), _VERSION, "anti")


def _published_rows(connection: DuckDBPyConnection, market: str, model: str) -> pl.DataFrame:
    names = {"market": market, "model": model}
    rows: pl.DataFrame = connection.sql(script("published_versions"), params=names).pl()
    rows = rows.with_columns(pl.lit(None, pl.UInt64).alias(name) for name in _FINGERPRINTS)
    if connection.sql("FROM duckdb_tables() WHERE table_name = 'fingerprints'").fetchall():
        query = "FROM private.fingerprints WHERE market = $market AND model = $model"
        marks = connection.sql(query, params=names).pl().drop("market", "model")
        rows = rows.update(marks.with_columns(is_current=True), on=["origin", "is_current"])
    if connection.sql("FROM duckdb_tables() WHERE table_name = 'explanations'").fetchall():
        query = "FROM private.explanations WHERE market = $market AND model = $model"
        own = connection.sql(query, params=names).pl().drop("market", "model")
        rows = rows.join(own.with_columns(is_current=True), ["origin", "is_current"], "left")
    return rows


def _as_log(lost: pl.DataFrame, record: Record) -> pl.DataFrame:
    """Return the rows that give each lost version its place among the surviving ones."""
    # A row that was written again with its outcome is the same version, if their marks agree.
    rewritten = record.narrow.select("origin", "values", "settings", "fingerprint", later="run_id")
    rewritten = (
        lost.select(*_VERSION, "values", "settings")
        .join(rewritten, ["origin", "values", "settings"])
        .filter(pl.col("later") > pl.col("run_id"))
        .group_by(_VERSION)
        .agg(same=pl.col("fingerprint").sort_by("later").first())
    )
    rows = lost.join(rewritten, _VERSION, "left").with_columns(
        # One that is unknown matches no window, so the next run computes the forecast again.
        fingerprint=pl.coalesce(
            "fingerprint", pl.when("is_current").then("same"), pl.col("run_id").cast(pl.UInt64)
        )
    )
    retirements = rows.filter(~pl.col("is_current")).select("market", "model", *_VERSION)
    return pl.concat(conformed(each, forecasts.SCHEMA) for each in (rows, retirements))
