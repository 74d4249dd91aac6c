"""Small markets with known last closes, and holdings that are valued against them."""

import numpy as np
import polars as pl

from tailcast.tasks.funds.loading import build_portfolio
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.quotes import Quotes
from tailcast.tasks.funds.record.reading import lines_in
from tailcast.tasks.settings.markets import Market
from tailcast.tasks.settings.portfolios import Portfolio

DAYS = np.busday_offset("2024-03-28", np.arange(-39, 1))
LAST = {"alfa": 150, "bravo": 40, "brk-b": 400, "tokyo": 3000, "london": 500, "dax": 18000}
LAST |= {"nasdaq": 16000, "total": 60, "usdjpy": 150, "eurusd": 1.1, "gbpusd": 1.25}
CLOSES = {
    name: last
    * np.exp(np.append(np.random.default_rng(seed).normal(0, 0.01, 39)[::-1].cumsum()[::-1], 0))
    for seed, (name, last) in enumerate(LAST.items())
}


def built(content, name="held.csv", markets=None, **keys):
    sections = {market: Market(**own) for market, own in (markets or {}).items()}
    known = Markets(
        CLOSES,
        sections,
        lambda own: Quotes(DAYS, CLOSES[own], proxy=sections.get(own, Market()).proxy),
        "Ingest it.",
    )
    section = Portfolio(**{"positions": name, "currency": "USD"} | keys)
    if isinstance(content, str):
        content = "\n".join(line.strip(" ") for line in content.strip(" \n").splitlines()).encode()
    return build_portfolio(
        lines_in(content + b"\n" * (content[:2] != b"PK"), name, section, known),
        known,
        section,
    )


def held(portfolio):
    book = portfolio.assembled.book
    return {
        name: round(float(own))
        for name, own in zip(book.markets, book.amounts[-1], strict=True)
        if own
    }


def findings(portfolio):
    return pl.DataFrame(portfolio.assembled.findings, ["date", "kind", "detail"], orient="row")
