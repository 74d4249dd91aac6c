"""The append-only log of every figure in money that a portfolio's tables have shown.

A revision holds all figures of the origins at which any has changed, so an origin's current figures
are those of its last revision. An origin that has no figures any more gets a row without a kind.
"""

from collections.abc import Iterator
from datetime import UTC, datetime

import polars as pl

from tailcast.warehouse import forecasts, portfolios, runs
from tailcast.warehouse.forecast_records import current_forecasts
from tailcast.warehouse.store import Store, conformed

FOLDER = "published"
_KEYS = pl.Schema(
    {
        "origin": pl.Date(),
        "kind": pl.String(),
        "name": pl.String(),
        "horizon": pl.Int64(),
        "measure": pl.String(),
        "level": pl.Float64(),
    }
)
# The last three say what a limit was.
_FIGURE = pl.Schema(
    {**_KEYS, "amount": pl.Float64()}
    | dict.fromkeys(("status", "description", "terms", "basis"), pl.String())
)
SCHEMA = pl.Schema(
    {
        **_FIGURE,
        "run_id": pl.Int64(),
        "published_at": pl.Datetime("us", "UTC"),
        "revision": pl.Int64(),
    }
)
# A run works these out for its newest origin alone.
_OF_THE_NEWEST = pl.col("kind").is_in(["contribution", "scenario", "stress", "worst_day"])
_ENGINE = "mfhs"


def _labelled(rows: pl.DataFrame, kind: str, **columns: str | pl.Expr) -> pl.DataFrame:
    return conformed(rows.with_columns(kind=pl.lit(kind), **columns), _FIGURE)


def _forecasts_in_money(store: Store, name: str, exposures: pl.DataFrame) -> pl.DataFrame:
    lists = {"measure": "measures", "level": "levels", "amount": "values", "status": "statuses"}
    frames = [_FIGURE.to_frame()]
    for model in forecasts.models(store, name):
        rows = current_forecasts(store, name, model, ["origin", *lists.values()])
        rows = rows.select("origin", **lists).explode(*lists)
        rows = rows.join(exposures.select("origin", "gross"), "origin", maintain_order="left")
        amount = pl.col("amount") * pl.col("gross") / 100
        frames.append(
            _labelled(rows, "portfolio", name=pl.lit(model), horizon=pl.lit(1), amount=amount)
        )
    return pl.concat(frames)


def _shown(store: Store, name: str) -> Iterator[pl.DataFrame]:
    """Yield the figures that the portfolio's forecasts and tables show now."""

    def table(own: str) -> pl.DataFrame:
        return portfolios.read_table(store, name, own)

    exposures = table("portfolio_exposures").rename({"date": "origin"})
    yield (one_day := _forecasts_in_money(store, name, exposures))
    exposures = exposures.join(one_day, "origin", "semi")
    for kind in ("nav", "gross", "net"):
        yield _labelled(exposures.drop_nulls(kind), kind, amount=kind)
    yield _labelled(table("multi_day_portfolio_risk"), "portfolio", name=pl.lit(_ENGINE))
    sub_books, relative, limits = map(table, ("sub_book_risk", "relative_risk", "portfolio_limits"))
    yield _labelled(sub_books, "sub_book", name="sub_book")
    yield _labelled(
        sub_books.filter(horizon=1), "sub_book_contribution", name="sub_book", amount="contribution"
    )
    yield _labelled(relative, "benchmark", amount="benchmark_amount")
    yield _labelled(relative, "difference", amount="difference_amount")
    yield _labelled(limits, "limit", amount="figure", status="state")
    yield _labelled(limits.drop("description", "terms", "basis"), "allowed", amount="allowed")
    scenarios = table("portfolio_scenarios").group_by("origin", "scenario", maintain_order=True)
    totals = scenarios.agg(pl.col("loss").cum_sum().last(), pl.col("status").max())
    yield _labelled(totals, "scenario", name="scenario", amount="loss")
    yield _labelled(table("portfolio_stress"), "stress")
    worst, day = table("portfolio_worst_days"), pl.col("date").cast(pl.String)
    yield _labelled(worst, "worst_day", name=day, amount="loss")


def _stamped(rows: pl.DataFrame, revision: int, run_id: int, when: datetime | None) -> pl.DataFrame:
    rows = rows.with_columns(revision=revision, run_id=run_id, published_at=pl.lit(when))
    return conformed(rows.sort("origin", maintain_order=True), SCHEMA)


def _before_the_log(store: Store, name: str) -> pl.DataFrame:
    """Return what a workspace of format 2 or 3 shows, as the first revision."""
    if name in portfolios.unfinished(store):
        return SCHEMA.to_frame()
    made = (
        current_forecasts(store, name, each, ["run_id"]) for each in forecasts.models(store, name)
    )
    run_id = max((run for each in made for run in each["run_id"].unique()), default=0)
    ends = runs.read_runs(store).filter(run_id=run_id)["finished_at"]
    return _stamped(pl.concat(_shown(store, name)), 1, run_id, next(iter(ends), None))


def _stored(store: Store, name: str) -> pl.DataFrame:
    rows = store.read(SCHEMA, "portfolios", name, FOLDER)
    return rows.unique(["revision", *_KEYS], maintain_order=True).sort(
        "revision", maintain_order=True
    )


def append(store: Store, name: str, rows: pl.DataFrame) -> None:
    if rows.height:
        store.write(conformed(rows, SCHEMA), rows["revision"][-1], "portfolios", name, FOLDER)


def read_log(store: Store, name: str) -> pl.DataFrame:
    rows = _stored(store, name)
    return rows if rows.height else _before_the_log(store, name)


def start_log(store: Store, name: str) -> None:
    """Migrate the figures stored by format 2 or 3 into the log, as its first revision.

    Call this before any of the portfolio's tables is replaced, because they are its only source.
    """
    if not store.files("portfolios", name, FOLDER):
        append(store, name, _before_the_log(store, name))


def stored_revisions(store: Store, name: str) -> list[int]:
    rows = store.read(SCHEMA, "portfolios", name, FOLDER, columns=["revision"])
    return rows["revision"].unique().to_list()


def last_of_each_origin(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(pl.col("revision") == pl.col("revision").max().over("origin"))


def _changed(before: pl.DataFrame, now: pl.DataFrame) -> pl.DataFrame:
    """Return all figures of the origins that differ, given the current ones `before`."""
    columns, is_past = _FIGURE.names(), pl.col("origin") < now["origin"].max()
    gone, new = (
        first.join(second, columns, "anti", nulls_equal=True)
        for first, second in ((before, now), (now, before))
    )
    # A past origin keeps the figures that it had as the newest, until another of its own changes.
    altered = gone.filter(~(_OF_THE_NEWEST & is_past))
    carried = gone.filter(_OF_THE_NEWEST & is_past).join(altered, "origin", "anti")
    origins = pl.concat([altered["origin"], new["origin"]]).unique().to_frame()
    rows = pl.concat([now, carried.select(columns)]).join(origins, "origin", "semi")
    return pl.concat([rows, conformed(origins.join(rows, "origin", "anti"), _FIGURE)])


def record(
    store: Store, name: str, run_id: int, log: pl.DataFrame, contributions: pl.DataFrame
) -> None:
    """Add to the `log` the origins whose figures have changed. Hold the portfolio's lock."""
    shares = _labelled(contributions, "contribution", name="market", horizon=pl.lit(1))
    now = pl.concat([*_shown(store, name), shares])
    rows = _changed(last_of_each_origin(log).drop_nulls("kind"), now)
    revision = max(log["revision"].tail(1), default=0) + 1
    append(store, name, _stamped(rows, revision, run_id, datetime.now(UTC)))
