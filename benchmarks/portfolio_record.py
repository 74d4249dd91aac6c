"""Twelve books that were fixed beforehand: the lead forecast's hit rates and scores from 2015.

python -m benchmarks.portfolio_record FOLDER

The folder is that of `portfolio_laws`. Gains are over models of the book's own series.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks.common import check, finish
from benchmarks.field import LATE, fz0
from benchmarks.portfolio_laws import part, read_quotes
from tailcast.core.arrays import Floats, Integers
from tailcast.core.forecasting.targets import Target
from tailcast.core.models import registry
from tailcast.core.models.model import Defaults
from tailcast.core.portfolios.book import Book
from tailcast.core.portfolios.rolling import book_windows, roll_book
from tailcast.tasks.funds.assembly import assemble
from tailcast.tasks.funds.positions import fixed_positions

_TARGETS = (Target("var", 0.975), Target("es", 0.975), Target("var", 0.99))
_RIVALS = ("gjr-st", "riskmetrics", "hs-250")
_SHARES = (
    *("aapl", "amgn", "amzn", "axp", "ba", "cat", "csco", "cvx", "dis", "ge", "gs", "hd", "ibm"),
    *("intc", "jnj", "jpm", "ko", "mcd", "mrk", "msft", "nke", "nvda", "orcl", "pfe", "pg", "t"),
    *("unh", "vz", "wmt", "xom"),
)
BOOKS: dict[str, dict[str, float]] = {
    "Long S&P 500, NASDAQ and TSX": {"sp500": 5, "nasdaq": 2, "tsx": 3},
    "Long S&P 500, short NASDAQ": {"sp500": 5, "nasdaq": -4},
    "Short DAX": {"dax": -1},
    "Four indices across time zones": dict.fromkeys(
        ("sp500", "ftse100", "nikkei225", "hangseng"), 1
    ),
    "Long DAX, short CAC 40": {"dax": 1, "cac40": -1},
    "30 large shares": dict.fromkeys(_SHARES, 1),
    "The same, long and short in turn": {name: (-1) ** n for n, name in enumerate(_SHARES)},
    "The same, hedged by the S&P 500": dict.fromkeys(_SHARES, 1) | {"sp500": -28},
    "Long Exxon, short Chevron": {"xom": 1, "cvx": -1},
    "60% S&P 500, 40% long bonds": {"sp500": 6, "tlt": 4},
    "Six asset classes": {"sp500": 3, "dax": 1, "tlt": 3, "gld": 1, "eurusd": 2, "xle": 1},
    "Five shares": dict.fromkeys(("nvda", "amzn", "jpm", "xom", "pfe"), 1),
}


def _forecasts(book: Book, name: str, origins: Integers) -> Floats:
    model = registry.resolve_single(name, {}, Defaults())
    windows = book_windows(book, model.schedule)
    return roll_book(book, [model], windows[np.isin(windows.origins, origins)], _TARGETS)[0].values


def read_books(folder: Path) -> Iterator[tuple[str, Book]]:
    quotes = {name.split("/")[1]: own for name, own in read_quotes(folder).items()}
    for label, amounts in BOOKS.items():
        last = min(quotes[name].dates[-1] for name in amounts)
        ended = {
            name: part(quotes[name], 0, int(np.sum(quotes[name].dates <= last))) for name in amounts
        }
        yield label, assemble(fixed_positions(amounts, {}), ended).book


def main(folder: Path) -> None:
    gains, errors, hits = [], [], []
    for label, book in read_books(folder):
        origins = np.flatnonzero(book.dates[1:] >= np.datetime64(LATE))
        losses, ours = book.hypothetical()[origins], _forecasts(book, "mfhs", origins)
        scores = [fz0(losses, *_forecasts(book, name, origins).T[:2]) for name in _RIVALS]
        daily = 100 * (np.array(scores) - fz0(losses, *ours.T[:2]))
        gains.append(daily[0].mean())
        errors.append(stats.sem(daily[0]))
        hits.append(losses > ours[:, 2])
        told = " | ".join(f"{each.mean():.1f}" for each in daily)
        print(f"| {label} | {hits[-1].mean():.2%} | {told} |", flush=True)
    check("the mean gain over gjr-st", float(np.mean(gains)), least=3.5)
    check("the lowest gain, in standard errors", min(np.divide(gains, errors)), least=-1.96)
    check(
        "the pooled hit rate's distance from 1%",
        abs(100 * np.concatenate(hits).mean() - 1),
        most=0.15,
    )
    beyond = ((abs(own.mean() - 0.01) - 0.0015) / np.sqrt(0.0099 / own.size) for own in hits)
    check("a book's distance from 0.85 to 1.15%, in standard errors", max(beyond), most=1.96)
    finish()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
