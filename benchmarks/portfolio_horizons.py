"""A portfolio's figures over 10 and 20 days, judged on its holder's loss at every close from 2015.

python -m benchmarks.portfolio_horizons FOLDER

The folder is that of `portfolio_laws`. It scores the twelve books of `portfolio_record` and a short
position in each share, and then compares simulated lognormal markets with their known truth.
"""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.common import check, finish
from benchmarks.field import LATE, fz0
from benchmarks.portfolio_laws import read_quotes
from benchmarks.portfolio_record import read_books
from tailcast.core.arrays import Floats, Integers
from tailcast.core.forecasting.horizon import horizon_key
from tailcast.core.forecasting.targets import targets_from
from tailcast.core.models import registry
from tailcast.core.models.model import Defaults, Model
from tailcast.core.portfolios.book import Book
from tailcast.core.portfolios.rolling import book_windows, roll_book
from tailcast.tasks.funds.assembly import assemble
from tailcast.tasks.funds.positions import fixed_positions
from tailcast.tasks.funds.quotes import Quotes

_HORIZONS = (10, 20)
_DEFAULTS = Defaults(targets=targets_from({"var": [0.975, 0.99], "es": [0.975]}))
_ENGINE = registry.resolve_single("mfhs", {}, _DEFAULTS._replace(horizons=_HORIZONS))
# Short shares are many, so they are forecast at every third close.
_SHORT_STEP = 3
# The daily volatilities of two lognormal markets, and their correlation.
_VOLATILITIES, _CORRELATION = np.array([0.03, 0.025]), 0.8
LOGNORMAL_BOOKS = {"long": (1, 1), "short": (-1, -1), "hedged": (1, -1)}


def _figures(book: Book, origins: Integers, model: Model, horizons: Sequence[int]) -> Floats:
    """Return horizons by targets by origins."""
    windows = book_windows(book, model.schedule)
    windows = windows[np.isin(windows.origins, origins)]
    details = roll_book(book, [model], windows, _DEFAULTS.targets)[0].details
    return np.array(
        [[details[horizon_key(days, each)] for each in _DEFAULTS.targets] for days in horizons]
    )


def _origins(book: Book) -> Integers:
    origins = book_windows(book, _ENGINE.schedule).origins[: -max(_HORIZONS)]
    return origins[book.dates[origins] >= np.datetime64(LATE)]


def _scores(label: str, book: Book) -> Iterator[pl.DataFrame]:
    origins = _origins(book)
    for days, (var, far, es) in zip(
        _HORIZONS, _figures(book, origins, _ENGINE, _HORIZONS), strict=True
    ):
        rival = registry.resolve_single("gjr-st", {"horizon": days, "paths": 10_000}, _DEFAULTS)
        loss, (theirs,) = book.hypothetical(days)[origins], _figures(book, origins, rival, [days])
        gain = 100 * (fz0(loss, *theirs[::2]) - fz0(loss, var, es))
        columns = {"origin": book.dates[origins], "hit": 100.0 * (loss > far), "gain": gain}
        yield pl.DataFrame(columns, nan_to_null=True).with_columns(book=pl.lit(label), days=days)


def _summary(rows: pl.DataFrame) -> tuple[float, float, float]:
    """Return the hit rate, the gain, and its standard error from the sums of whole quarters."""
    gaps = rows.group_by(pl.col("origin").dt.truncate("1q")).agg(
        gap=(pl.col("gain") - rows["gain"].mean()).sum()
    )
    error = np.linalg.norm(gaps["gap"]) / rows["gain"].count()
    return rows["hit"].mean(), rows["gain"].mean(), float(error)


def _print(label: str, rows: pl.DataFrame) -> None:
    cells = (
        "{:.2f}% | {:.1f} ({:.1f})".format(*_summary(rows.filter(days=own))) for own in _HORIZONS
    )
    print(f"| {label} | {' | '.join(cells)} |", flush=True)


def _short_hits(share: Quotes) -> list[float]:
    book = assemble(fixed_positions({"share": -1}, {}), {"share": share}).book
    origins = _origins(book)[::_SHORT_STEP]
    far = _figures(book, origins, _ENGINE, _HORIZONS)[:, 1]
    losses = [book.hypothetical(days)[origins] for days in _HORIZONS]
    return (100 * np.mean(losses > far, axis=1)).tolist()


def _log_returns(generator: np.random.Generator, count: int) -> Floats:
    covariance = np.outer(_VOLATILITIES, _VOLATILITIES) * [[1, _CORRELATION], [_CORRELATION, 1]]
    return generator.multivariate_normal([0, 0], covariance, count).T


def lognormal_ratios(amounts: Sequence[float], histories: int) -> Floats:
    """Return each 20-day figure, at the mean of many histories, over that of a million draws."""
    ends = np.expm1(np.sqrt(20) * _log_returns(np.random.default_rng(0), 1_000_000))
    losses = -100 * (amounts @ ends) / np.abs(amounts).sum()
    var, far = np.quantile(losses, [0.975, 0.99])
    dates, found = np.busday_offset("2010-01-04", np.arange(1500)), []
    for seed in range(1, histories + 1):
        closes = np.exp(np.cumsum(_log_returns(np.random.default_rng(seed), dates.size), axis=1))
        quotes = {name: Quotes(dates, own) for name, own in zip("ab", closes, strict=True)}
        book = assemble(fixed_positions(dict(zip("ab", amounts, strict=True)), {}), quotes).book
        found.append(_figures(book, np.arange(1098, 1499, 100), _ENGINE, [20])[0].mean(axis=1))
    return np.mean(found, axis=0) / [var, far, losses[losses > var].mean()]


def main(folder: Path) -> None:
    books = []
    for label, book in read_books(folder):
        books.append(pl.concat(_scores(label, book)))
        _print(label, books[-1])
    _print("All twelve", scores := pl.concat(books))
    for days in _HORIZONS:
        hits, gain, _ = _summary(scores.filter(days=days))
        check(f"the hit rate over {days} days", hits, least=0.7, most=1.4)
        check("  the gain over gjr-st", gain, least=3)
    shares = (each for each in read_quotes(folder).items() if each[0].startswith("stocks/"))
    hits = {name: _short_hits(own) for name, own in shares}
    print(f"{len(hits)} short shares' hit rates: {np.mean([*hits.values()], axis=0).round(2)}")
    for name in sorted(hits, key=lambda name: -hits[name][1])[:5]:
        print(f"  {name}: {np.round(hits[name], 2)}")
    for label, amounts in LOGNORMAL_BOOKS.items():
        ratios = lognormal_ratios(amounts, 100)
        print(f"a {label} book of lognormal markets, over the truth: {ratios.round(3)}")
        check("  the largest error", float(np.abs(ratios - 1).max()), most=0.05)
    finish()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
