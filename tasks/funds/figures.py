"""The figures of a portfolio and of its parts in money, from the engine's stored forecasts."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tailcast.core.arrays import Floats
from tailcast.core.forecasting.rolling import FAILED, OK, SUSPECT
from tailcast.core.portfolios.book import Book, Part
from tailcast.core.portfolios.engine import PORTFOLIO, USUAL_TAIL, kind_and_name
from tailcast.core.portfolios.holding import BENCHMARK, BORROWED, DIFFERENCE, MOST_BORROWED
from tailcast.core.portfolios.several_days import INCREDIBLE, MOST_CREDIBLE

WHOLE, SUB_BOOK_KIND = "", "sub_book"
# The columns of the stored forecasts that `figure_table` reads.
FORECAST_COLUMNS = ("origin", "measures", "levels", "values", "statuses", "reasons", "figures")
_KEYS = ("origin", "horizon", "measure", "level")


def exposure_table(book: Book, navs: Floats) -> pl.DataFrame:
    """Return the size of the portfolio and of each part at each origin, with any doubt of it."""
    whole = Part(book.amounts, np.arange(book.dates.size), book.doubts)
    frames = []
    for key, part in {PORTFOLIO: whole, **book.parts}.items():
        (kind, name), sizes = kind_and_name(key), np.abs(part.amounts)
        columns = {
            "origin": book.dates,
            "kind": kind,
            "name": name,
            "gross": book.gross if part is whole else sizes.sum(axis=1)[part.rows],
            "net": (part.amounts * book.closes.directions).sum(axis=1)[part.rows],
            "largest": sizes.max(axis=1)[part.rows],
            "nav": navs,
            "one_percent": book.gross / 100,
            "doubt": pl.Series(part.doubts.tolist(), dtype=pl.String).replace("", None),
        }
        frames.append(pl.DataFrame(columns, nan_to_null=True))
    return pl.concat(frames)


def figure_table(
    exposures: pl.DataFrame, forecasts: pl.DataFrame, horizons: Sequence[int]
) -> pl.DataFrame:
    """Return a row for each origin of the forecasts, part, horizon, measure and level.

    `doubt` is the part's own, and `status` and `reason` allow for the whole portfolio's too.
    """
    lists = {"measure": "measures", "level": "levels", "status": "statuses", "reason": "reasons"}
    targets = forecasts.select("origin", **lists, one_day="values").explode(*lists, "one_day")
    found = forecasts.select("origin", "figures").explode("figures").unnest("figures")
    is_whole = pl.col("kind") == PORTFOLIO
    is_forecast = is_whole & (pl.col("horizon") == 1)
    rows = (
        exposures.join(
            pl.DataFrame({"horizon": [1, *horizons]}), how="cross", maintain_order="left_right"
        )
        .join(targets, "origin", maintain_order="left_right")
        .filter(is_forecast | (pl.col("measure") != "expectile"))
        .join(found, [*_KEYS, "kind", "name"], "left", maintain_order="left")
    )
    # Nothing is at risk in a part that holds nothing, or in an exact hedge.
    is_riskless = pl.when(is_whole).then(pl.col("one_day") == 0).otherwise(pl.col("gross") == 0)
    value = pl.when(is_forecast).then("one_day").when(is_riskless).then(0.0).otherwise("value")
    is_borrowed = pl.col("borrowed") > MOST_BORROWED
    amount = value * pl.col("one_percent")
    is_incredible = (pl.col("horizon") > 1) & (amount > MOST_CREDIBLE / 100 * pl.col("gross"))
    doubt = pl.coalesce(
        pl.when(is_borrowed).then(pl.lit(BORROWED)).when(~is_whole).then("doubt"),
        pl.when(is_incredible).then(pl.lit(INCREDIBLE)),
    )
    is_doubted = doubt.is_not_null() & (pl.col("status") == OK)
    return rows.select(
        *_KEYS,
        "kind",
        "name",
        "gross",
        "net",
        "nav",
        pl.col("contribution", "undiversified") * pl.col("one_percent"),
        amount=amount,
        share_of_nav=amount / pl.col("nav"),
        doubt=doubt,
        status=pl.when(value.is_null())
        .then(pl.lit(FAILED))
        .when(is_doubted)
        .then(pl.lit(SUSPECT))
        .otherwise("status"),
        reason=pl.coalesce(doubt, "reason"),
    ).sort("origin", maintain_order=True)


def contribution_table(risk: pl.DataFrame, forecasts: pl.DataFrame) -> pl.DataFrame:
    """Split the one-day amounts of `risk` among the positions, by the forecasts' `shares`."""
    shares = forecasts.select("origin", "shares").explode("shares").unnest("shares")
    tail = pl.when(pl.col("measure") == "es").then("level").otherwise(USUAL_TAIL)
    rows = risk.with_columns(tail=tail).join(
        shares, ["origin", "tail"], maintain_order="left_right"
    )
    amount = pl.col("amount") * pl.col("share")
    return rows.select("origin", "market", "measure", "level", amount, "share", "status")


def _multi_day(whole: pl.DataFrame, losses: pl.DataFrame) -> pl.DataFrame:
    one_day = whole.filter(horizon=1).select("origin", "measure", "level", one_day="amount")
    return (
        whole.filter(pl.col("horizon") > 1)
        .join(losses, ["origin", "horizon"], "left", maintain_order="left")
        .join(one_day, ["origin", "measure", "level"], maintain_order="left")
        .with_columns(
            loss=pl.col("loss") * pl.col("gross") / 100,
            sqrt_time_amount=pl.col("horizon").sqrt() * pl.col("one_day"),
        )
    )


def _relative(figures: pl.DataFrame) -> pl.DataFrame:
    whole, benchmark, difference = (
        figures.filter(kind=name) for name in (PORTFOLIO, BENCHMARK, DIFFERENCE)
    )
    return (
        difference.filter(pl.col("nav").is_not_null())
        .select(*_KEYS, "status", "reason", difference_amount="amount")
        .join(whole.select(*_KEYS, "amount"), _KEYS, maintain_order="left")
        .join(benchmark.select(*_KEYS, benchmark_amount="amount"), _KEYS, maintain_order="left")
        .with_columns(ratio=pl.col("amount") / pl.col("benchmark_amount").replace(0.0, None))
    )


def sub_book_table(figures: pl.DataFrame) -> pl.DataFrame:
    return figures.filter(pl.col("gross") > 0, kind=SUB_BOOK_KIND).with_columns(sub_book="name")


def figure_tables(figures: pl.DataFrame, horizon_losses: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Return the workspace's tables by name, with their columns among others."""
    return {
        "multi_day_portfolio_risk": _multi_day(figures.filter(kind=PORTFOLIO), horizon_losses),
        "sub_book_risk": sub_book_table(figures),
        "relative_risk": _relative(figures),
    }
