"""Finding and logging why published forecasts were replaced or retired."""

import json
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

import polars as pl

from tailcast.tasks.prices.withdrawal import BEFORE_START
from tailcast.warehouse import forecasts, holdings, prices, restatements, runs, yields
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.forecast_records import read_record
from tailcast.warehouse.restatements import VERSION
from tailcast.warehouse.store import Store

_CHANGE = pl.Schema(
    {
        "market": pl.String(),
        "date": pl.Date(),
        "stored_at": pl.Datetime("us", "UTC"),
        "cause": pl.String(),
    }
)
_LONGEST_VALUE = 30
_LONGEST_BREAK = timedelta(14)
# The stored settings of a model that reads more than its market's closes have one of these.
_OF_OTHER_SERIES = ['"implied"', '"realized"', '"threshold_market"', '"members"']
# The names of stored settings that differ from the user's.
_KEYS = {"targets": "levels"}


def _changed_settings(old: str, new: str) -> str | None:
    before, after = json.loads(old), json.loads(new)
    # The weights' settings follow from the members, and nobody has typed them.
    if before.get("members") != after.get("members"):
        return "the ensemble's members changed"
    changes = []
    for key in sorted(key for key in before | after if before.get(key) != after.get(key)):
        values = [json.dumps(side.get(key)) for side in (before, after)]
        is_plain = "null" not in values and max(map(len, values)) <= _LONGEST_VALUE
        span = f" from {values[0]} to {values[1]}" if is_plain else ""
        text = f"the setting {_KEYS.get(key, key)} changed{span}"
        changes.append("a new release revised the model" if key == "revision" else text)
    return " and ".join(changes) or None


def _revised_closes(store: Store, series: Iterable[str], last: date) -> pl.DataFrame:
    """Return every change to the closes up to the day `last`, with its time and description."""
    rows = pl.concat(
        prices.read_revisions(store, name).filter(pl.col("date") <= last) for name in series
    )
    close = pl.col("close")
    before = close.shift().over("market", "date")
    change = (
        pl.when(pl.col("source") == BEFORE_START)
        .then(pl.lit("was withdrawn by the setting start"))
        .when(close.is_null())
        .then(pl.lit("was withdrawn"))
        .when(before.is_null())
        .then(pl.lit("was added"))
        .when(close == before)
        .then(pl.lit("got another high, low or adjustment"))
        .otherwise(pl.lit("was corrected"))
    )
    cause = pl.format("the close of {} on {} {}", "market", "date", change)
    return rows.select("market", "date", "stored_at", cause=cause).sort("date", "stored_at")


def _revised_yields(store: Store, curve: str, last: date) -> pl.DataFrame:
    rows, value = (
        yields.read_revisions(store, curve).filter(pl.col("date") <= last),
        pl.col("value"),
    )
    change = (
        pl.when(value.is_null())
        .then(pl.lit("withdrawn"))
        .when(value.shift().over(yields.KEYS).is_null())
        .then(pl.lit("added"))
        .otherwise(pl.lit("corrected"))
    )
    cause = pl.format("the yields of {} on {} were {}", pl.lit(curve), "date", change)
    return rows.select(pl.lit(curve).alias("market"), "date", "stored_at", cause=cause)


def _revised_holdings(store: Store, portfolio: str) -> pl.DataFrame:
    changes = [
        (portfolio, day, entry.recorded_at, f"the holdings of {day} changed")
        for entry in holdings.read_entries(store, portfolio)
        for day in (
            *entry.withdrawn,
            *(each.date for each in entry.statements if each.revision == entry.number),
        )
    ]
    return pl.DataFrame(changes, _CHANGE, orient="row").sort("date")


def _newest_changes(rows: pl.DataFrame, changes: pl.DataFrame) -> pl.DataFrame:
    """Return the newest change up to each origin, of those that came while the rows stood."""
    since, until = rows.select("confirmed_at", "superseded_at").row(0)
    # The record of either run may be lost, and the second may be under way.
    span = since or datetime.min.replace(tzinfo=UTC), until or datetime.max.replace(tzinfo=UTC)
    recent = changes.filter(pl.col("stored_at").is_between(*span, closed="right"))
    return rows.select("origin").join_asof(recent, left_on="origin", right_on="date")


def _with_changed_data(
    rows: pl.DataFrame, closes: pl.DataFrame, statements: pl.DataFrame, market: str
) -> pl.DataFrame:
    rows = rows.sort("origin")
    found = _newest_changes(
        rows, closes if rows["reads_others"][0] else closes.filter(market=market)
    )
    # A window's first return starts at the close before, which a holiday can put days earlier.
    was_seen = (found["date"] >= rows["window_start"] - _LONGEST_BREAK).fill_null(True)
    causes = _newest_changes(rows, statements)["cause"], pl.when(was_seen).then(found["cause"])
    both = pl.concat_str(causes, separator=" and ", ignore_nulls=True)
    return rows.with_columns(data_cause=both.replace("", None))


def _superseded(store: Store, market: str) -> pl.DataFrame:
    """Return the superseded forecasts, with the next settings and the run of any current one."""
    frames = []
    for model in forecasts.models(store, market):
        # A damaged model's own forecasts have failed for that.
        with suppress(DamageError):
            if len((record := read_record(store, market, model)).superseded):
                following = record.run_settings().select(superseded_by="run_id", next="settings")
                current = {"origin": record.current["origin"], "now_by": record.current["run_id"]}
                rows = restatements.superseded(model, record).join(
                    following, "superseded_by", "left"
                )
                frames.append(rows.join(pl.DataFrame(current), "origin", "left"))
    return pl.concat(frames) if frames else pl.DataFrame()


def _with_runs(rows: pl.DataFrame, record: pl.DataFrame, market: str) -> pl.DataFrame:
    """Add when each forecast last held and when it was superseded, and under which versions."""
    ends = record.group_by("run_id").agg(pl.col("started_at", "finished_at", "version").min())
    made = ends.select("run_id", "version", made_at=pl.coalesce("finished_at", "started_at"))
    ended = ends.select(superseded_by="run_id", superseded_at="finished_at", next_version="version")
    # A run checks all of a market's stored forecasts, unless it fails or only imports.
    has_failed = ((pl.col("status") == "failed") & (pl.col("failed") == 0)).any().over("run_id")
    checks = record.filter(pl.col("flow") != "import", market=market).filter(~has_failed)
    checks = checks.select(superseded_by=pl.col("run_id") + 1, checked_at="finished_at")
    rows = rows.join(made, "run_id", "left").join(ended, "superseded_by", "left")
    rows = rows.sort("superseded_by").join_asof(checks.sort("superseded_by"), on="superseded_by")
    return rows.with_columns(confirmed_at=pl.max_horizontal("made_at", "checked_at"))


def _with_causes(
    store: Store, market: str, series: Collection[str], rows: pl.DataFrame
) -> pl.DataFrame:
    is_portfolio, text = prices.is_derived(store, market), pl.col("settings")
    # A portfolio's own closes only follow from those of its markets.
    sources = set(series) - {market} if is_portfolio else {market, *series}
    last, curves = max(rows["origin"]), sources.intersection(yields.curves(store))
    revised = [_revised_yields(store, curve, last) for curve in sorted(curves)]
    revised += [_revised_closes(store, sources - curves, last)] if sources - curves else []
    closes = pl.concat([_CHANGE.to_frame(), *revised]).sort("date", "stored_at")
    statements = _revised_holdings(store, market) if is_portfolio else _CHANGE.to_frame()
    rows = rows.with_columns(reads_others=text.str.contains_any(_OF_OTHER_SERIES) | is_portfolio)
    groups = rows.partition_by("confirmed_at", "superseded_at", "reads_others")
    rows = pl.concat(_with_changed_data(group, closes, statements, market) for group in groups)
    pairs = rows.select("settings", "next").unique().drop_nulls()
    changes = pl.Series([_changed_settings(*pair) for pair in pairs.rows()], dtype=pl.String)
    rows = rows.join(pairs.with_columns(setting_cause=changes), ["settings", "next"], "left")
    is_imported = (text.str.json_path_match("$.family") == "imported") & pl.col(
        "next"
    ).is_not_null()
    is_upgrade = pl.col("version") != pl.col("next_version")
    own_cause = pl.coalesce(
        pl.when(is_imported, pl.col("data_cause").is_null()).then(pl.lit("it was imported again")),
        "setting_cause",
        "data_cause",
        pl.when(is_upgrade).then(pl.format("version {} computes it anew", "next_version")),
        pl.when("is_failed").then(pl.lit("it had failed, and was tried again")),
    )
    # An ensemble changes with its members.
    members_cause = own_cause.drop_nulls().first().over("origin", "superseded_by")
    subject = "the portfolio's" if is_portfolio else "the market's"
    otherwise = pl.lit(f"{subject} settings, inputs or members changed")
    is_ensemble = pl.col("window_start").is_null()
    return rows.with_columns(
        cause=pl.coalesce(own_cause, pl.when(is_ensemble).then(members_cause), otherwise)
    )


def log_restatements(
    store: Store, market: str, series: Collection[str], run_id: int
) -> pl.DataFrame:
    """Log the cause of each newly superseded forecast, whose market reads the `series`.

    Returns the model, origin and cause of each earlier forecast whose successor is new.
    """
    if (rows := _superseded(store, market)).is_empty():
        return pl.DataFrame(schema=["model", "origin", "cause"])
    record, logged = runs.read_runs(store), restatements.read_restatements(store, market)
    # A setting that is taken back can make a forecast current again, until this run.
    is_news = (pl.col("superseded_by") == run_id) & (pl.col("superseded_by_right") != run_id)
    new = rows.join(logged, VERSION, "left").filter(pl.col("cause").is_null() | is_news)
    if new.height:
        explained = _with_causes(store, market, series, _with_runs(new, record, market))
        restatements.add_restatements(store, market, run_id, explained)
        logged = restatements.read_restatements(store, market)
    # What a killed run has stored is published, and so counted, by the next.
    last_counted = max(record.filter(market=market)["run_id"], default=0)
    is_uncounted = (pl.col("now_by") == run_id) | (pl.col("now_by") > last_counted)
    replaced = rows.filter(is_uncounted).join(logged, VERSION).sort("origin", "model", "run_id")
    return replaced.unique(["model", "origin"], keep="last", maintain_order=True)
