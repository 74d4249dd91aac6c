"""Finding and logging why published forecasts were replaced or retired."""

import json
from collections.abc import Iterable
from datetime import date

import polars as pl

from tailcast.warehouse import forecasts, prices, restatements, runs
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.forecast_records import read_record
from tailcast.warehouse.restatements import VERSION
from tailcast.warehouse.store import Store

_LONGEST_VALUE = 30
# The names of stored settings that differ from the user's.
_KEYS = {"targets": "levels"}


def _changed_settings(old: str, new: str) -> str | None:
    before, after = json.loads(old), json.loads(new)
    changes = []
    for key in sorted(key for key in before | after if before.get(key) != after.get(key)):
        values = [json.dumps(side.get(key)) for side in (before, after)]
        is_plain = "null" not in values and max(map(len, values)) <= _LONGEST_VALUE
        span = f" from {values[0]} to {values[1]}" if is_plain else ""
        changes.append(f"the setting {_KEYS.get(key, key)} changed{span}")
    return " and ".join(changes) or None


def _revised_closes(store: Store, series: Iterable[str], last: date) -> pl.DataFrame:
    """Return every change to the closes up to the day `last`, with its description."""
    frames = [
        rows.filter(pl.col("date") <= last).with_columns(
            before=pl.col("close").shift().over("date")
        )
        for rows in (prices.read_revisions(store, name) for name in series)
    ]
    close, before = pl.col("close"), pl.col("before")
    change = (
        pl.when(close.is_null())
        .then(pl.lit("was withdrawn"))
        .when(before.is_null())
        .then(pl.lit("was added"))
        .when(close == before)
        .then(pl.lit("got another high, low, split or dividend"))
        .otherwise(pl.lit("was corrected"))
    )
    cause = pl.format("the close of {} on {} {}", "market", "date", change)
    rows = pl.concat(each.filter(pl.col("revision") > 1) for each in frames)
    return rows.select("market", "date", "revision", "stored_at", cause=cause).sort("date")


def _with_revised_close(rows: pl.DataFrame, revised: pl.DataFrame, market: str) -> pl.DataFrame:
    """Give forecasts of one run the newest day that they saw and that has changed since."""
    first = rows.row(0, named=True)
    is_later = (
        pl.when(pl.col("market") == market)
        .then(pl.col("revision") > first["price_revision"])
        .otherwise(pl.col("stored_at") > pl.lit(first["made_at"], revised["stored_at"].dtype))
    )
    ended = first["superseded_at"]
    later = revised.filter(is_later, pl.col("stored_at") <= ended if ended else True)
    found = rows.sort("origin").join_asof(
        later.select("date", close_cause="cause"), left_on="origin", right_on="date"
    )
    was_seen = (pl.col("date") >= pl.col("window_start") - pl.duration(days=14)).fill_null(True)
    return found.with_columns(pl.when(was_seen).then("close_cause"))


def _unexplained(store: Store, market: str, run_id: int) -> pl.DataFrame:
    """Return the superseded forecasts that the log lacks, with any change of their settings."""
    logged, frames = restatements.read_restatements(store, market), []
    for model in forecasts.models(store, market):
        try:
            record = read_record(store, market, model)
        except DamageError:
            # Its own forecasts have failed for that.
            continue
        if not len(record.superseded):
            continue
        rows = restatements.superseded(model, record)
        # A setting that is taken back makes a forecast current again, until a later run.
        is_new = rows.join(logged, VERSION, "left", maintain_order="left").select(
            pl.col("superseded_by_right").is_null()
            | (pl.col("superseded_by") == run_id) & (pl.col("superseded_by_right") != run_id)
        )
        following = record.run_settings().rename({"run_id": "superseded_by", "settings": "next"})
        rows = rows.filter(is_new.to_series()).join(following, "superseded_by", "left")
        pairs = rows.select("settings", "next").unique().drop_nulls()
        told = pl.Series([_changed_settings(*pair) for pair in pairs.rows()], dtype=pl.String)
        rows = rows.join(pairs.with_columns(setting_cause=told), ["settings", "next"], "left")
        is_replaced = pl.col("origin").is_in(record.current.series("origin").implode())
        frames.append(rows.with_columns(is_replaced=is_replaced))
    return pl.concat(frames) if frames else pl.DataFrame()


def log_restatements(store: Store, market: str, series: Iterable[str], run_id: int) -> pl.DataFrame:
    """Log the cause of each newly superseded forecast, and return those that this run replaced.

    `series` are those that the market's forecasts read.
    """
    if (rows := _unexplained(store, market, run_id)).is_empty():
        return pl.DataFrame(schema=["model", "origin", "cause"])
    ends = runs.read_runs(store).group_by("run_id").agg(pl.col("^(.*_at|version)$").min())
    made = ends.select("run_id", "version", made_at=pl.coalesce("finished_at", "started_at"))
    ended = ends.select(superseded_by="run_id", superseded_at="finished_at", next_version="version")
    rows = rows.join(made, "run_id", "left").join(ended, "superseded_by", "left")
    is_portfolio = prices.is_derived(store, market)
    # A portfolio's own closes only follow from those of its markets.
    sources = set(series) - {market} if is_portfolio else {market, *series}
    revised = _revised_closes(store, sources or [market], max(rows["origin"]))
    groups = rows.partition_by("run_id", "price_revision", "superseded_by")
    rows = pl.concat(_with_revised_close(group, revised, market) for group in groups)
    is_upgrade = pl.col("version") != pl.col("next_version")
    is_imported = pl.col("settings").str.json_path_match("$.family") == "imported"
    rows = rows.with_columns(
        cause=pl.coalesce(
            pl.when(
                is_imported & pl.col("next").is_not_null() & pl.col("close_cause").is_null()
            ).then(pl.lit("the forecasts were imported again")),
            "setting_cause",
            "close_cause",
            pl.when(is_upgrade).then(pl.format("version {} computes it anew", "next_version")),
            pl.when(is_portfolio).then(pl.lit("the holdings or their settings changed")),
            pl.when("is_failed").then(pl.lit("it had failed, and was tried again")),
        )
    )
    # An ensemble changes with its members.
    members_cause = pl.col("cause").drop_nulls().first().over("origin", "superseded_by")
    unknown = pl.lit("its members, or the settings of its market's inputs, changed")
    rows = rows.with_columns(cause=pl.coalesce("cause", members_cause, unknown))
    restatements.add_restatements(store, market, run_id, rows)
    return rows.filter("is_replaced", superseded_by=run_id).sort("origin", "model")
