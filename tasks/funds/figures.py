"""The figures of a portfolio and of its parts in money, from the forecasts of `mfhs`."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import polars as pl

from tailcast.core.arrays import Floats, Integers
from tailcast.core.forecasting.horizon import horizon_key
from tailcast.core.forecasting.rolling import FAILED, OK, SUSPECT, Forecasts
from tailcast.core.forecasting.targets import Target
from tailcast.core.portfolios.book import Book
from tailcast.core.portfolios.holding import (
    BENCHMARK,
    BORROWED,
    DIFFERENCE,
    MOST_BORROWED,
    SUB_BOOK,
)
from tailcast.core.portfolios.parts import borrowed_key, contribution_key, figure_key

WHOLE = ""
_KEYS = ("origin", "horizon", "measure", "level")


def _part_frames(
    book: Book,
    name: str,
    origins: Integers,
    targets: Sequence[Target],
    horizons: Sequence[int],
    result: Forecasts,
) -> Iterator[pl.DataFrame]:
    unknown, scale = np.full(origins.size, np.nan), book.gross[origins] / 100
    gross, net, doubts = 100 * scale, unknown, np.full(origins.size, "", dtype=object)
    if part := book.parts.get(name):
        gross, net = (
            each.sum(axis=1)[part.rows[origins]] for each in (np.abs(part.amounts), part.amounts)
        )
        is_borrowed = result.details.get(borrowed_key(name), unknown) > MOST_BORROWED
        doubts = np.where(is_borrowed, BORROWED, part.doubts[origins])
    for days, (slot, target) in product((1, *horizons), enumerate(targets)):
        if target.measure == "expectile":
            continue
        whole, key = (
            result.values[:, slot],
            figure_key(name, days, target) if part else horizon_key(days, target),
        )
        values = result.details.get(key, unknown) if part or days > 1 else whole
        # Nothing is at risk in a part that holds nothing, or in an exact hedge.
        values = np.where(gross == 0 if part else whole == 0, 0.0, values)
        reason = np.where(doubts != "", doubts, result.reason[:, slot])
        status = np.where(
            (doubts != "") & (result.status[:, slot] == OK), SUSPECT, result.status[:, slot]
        )
        contribution = (
            result.details.get(contribution_key(name, target), unknown) if days == 1 else unknown
        )
        columns = {
            "origin": book.dates[origins],
            "amount": values * scale,
            "contribution": contribution * scale,
            "gross": gross,
            "net": net,
            "status": pl.Series(
                np.where(np.isnan(values), FAILED, status).tolist(), dtype=pl.String
            ),
            "reason": pl.Series(reason.tolist(), dtype=pl.String).replace("", None),
        }
        yield pl.DataFrame(columns, nan_to_null=True).with_columns(
            part=pl.lit(name),
            horizon=pl.lit(days, pl.Int64),
            measure=pl.lit(target.measure),
            level=target.level,
        )


def figure_table(
    book: Book,
    navs: Floats,
    origins: Integers,
    targets: Sequence[Target],
    horizons: Sequence[int],
    result: Forecasts,
) -> pl.DataFrame:
    """A row for each origin, part, horizon, and level of VaR or ES. `navs` are at every origin."""
    if all(target.measure == "expectile" for target in targets):
        targets, origins = [Target("var", 0.99)], origins[:0]
        result = Forecasts.blank(0, 1, ())
    frames = (
        _part_frames(book, name, origins, targets, horizons, result)
        for name in (WHOLE, *book.parts)
    )
    worth = pl.Series("nav", navs[origins], nan_to_null=True)
    rows = pl.concat(each.with_columns(worth) for own in frames for each in own)
    return rows.with_columns(share_of_nav=pl.col("amount") / pl.col("nav")).sort(
        "origin", maintain_order=True
    )


def _multi_day(book: Book, whole: pl.DataFrame) -> pl.DataFrame:
    rows, losses = (
        whole.filter(pl.col("horizon") > 1),
        [whole.select("origin", "horizon", loss="amount").clear()],
    )
    for days in rows["horizon"].unique():
        own = book.hypothetical(days)
        columns = {"origin": book.dates[: own.size], "loss": own * book.gross[: own.size] / 100}
        losses.append(
            pl.DataFrame(columns).select("origin", pl.lit(days, pl.Int64).alias("horizon"), "loss")
        )
    one_day = whole.filter(horizon=1).select("origin", "measure", "level", one_day="amount")
    return (
        rows.join(pl.concat(losses), ["origin", "horizon"], "left", maintain_order="left")
        .join(one_day, ["origin", "measure", "level"], maintain_order="left")
        .with_columns(sqrt_time_amount=pl.col("horizon").sqrt() * pl.col("one_day"))
    )


def _relative(figures: pl.DataFrame) -> pl.DataFrame:
    whole, benchmark, difference = (
        figures.filter(part=name) for name in (WHOLE, BENCHMARK, DIFFERENCE)
    )
    return (
        difference.filter(pl.col("nav").is_not_null())
        .select(*_KEYS, "status", "reason", difference_amount="amount")
        .join(whole.select(*_KEYS, "amount"), _KEYS, maintain_order="left")
        .join(benchmark.select(*_KEYS, benchmark_amount="amount"), _KEYS, maintain_order="left")
        .with_columns(ratio=pl.col("amount") / pl.col("benchmark_amount").replace(0.0, None))
    )


def figure_tables(book: Book, figures: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Under the names of the workspace's tables, whose columns they have among others."""
    own = figures.filter(pl.col("part").str.starts_with(SUB_BOOK), pl.col("gross") > 0)
    return {
        "multi_day_portfolio_risk": _multi_day(book, figures.filter(part=WHOLE)),
        "sub_book_risk": own.with_columns(sub_book=pl.col("part").str.strip_prefix(SUB_BOOK)),
        "relative_risk": _relative(figures),
    }
