"""Simulated markets with curves, a spread and an implied index, and books on them."""

import numpy as np
import polars as pl
from scipy import signal

from tailcast._api.portfolio import book_risk
from tailcast.core.models.model import Defaults
from tailcast.tasks.funds.curves import Curves
from tailcast.tasks.funds.loading import build_portfolio
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.quotes import Quotes
from tailcast.tasks.funds.record.reading import lines_in
from tailcast.tasks.settings.curves import Curve
from tailcast.tasks.settings.markets import Market
from tailcast.tasks.settings.portfolios import Portfolio
from tests.support import simulate_gjr

DAYS = np.busday_offset("2024-03-28", np.arange(-699, 1))
_RETURNS = simulate_gjr(DAYS.size, 1)[0] / 100


def _ending_at(last, moves):
    return last * np.exp(moves.cumsum() - moves.sum())


def _noise(size, seed):
    return np.random.default_rng(seed).normal(0, size, DAYS.size)


CLOSES = {
    "index": _ending_at(100, _RETURNS),
    "alfa": _ending_at(50, _RETURNS + _noise(0.01, 2)),
    "vix": 18 * np.exp(signal.lfilter([1], [1, -0.97], -4 * _RETURNS + _noise(0.03, 3))),
    "eurusd": _ending_at(1.1, _noise(0.005, 4)),
    "usdjpy": _ending_at(150, _noise(0.005, 5)),
    "bonds": _ending_at(90, _noise(0.003, 6)),
}


def _yields(last, seed, tenors=(0.25, 1, 2, 5, 10, 30), step=0.05):
    """Every tenor ends at the `last` yield."""
    level, slope = (
        each.cumsum() - each.sum() for each in (_noise(step, seed), _noise(step / 3, seed + 1))
    )
    frames = [
        pl.DataFrame(
            {"date": DAYS, "value": last + level + slope * np.tanh((tenor or 0) / 10)}
        ).select("date", pl.lit(tenor, pl.Float64).alias("tenor"), pl.col("value").round(4))
        for tenor in tenors
    ]
    return pl.concat(frames).sort("date", "tenor")


YIELDS = {
    "usd": _yields(4, 10),
    "eur": _yields(-0.5, 20),
    "jpy": _yields(0.5, 30, step=0.02),
    "credit": _yields(1.2, 40, [None], 0.02),
}


def markets(sections=None, curves=YIELDS):
    sections = {"index": {"implied": "vix"}} | (sections or {})
    sections = {name: Market(**own) for name, own in sections.items()}
    return Markets(
        CLOSES,
        sections,
        lambda name: Quotes(DAYS, CLOSES[name]),
        "Ingest it.",
        curves=Curves(curves, {"eur": Curve(kind="zero")}, curves.__getitem__),
    )


def built(text, sections=None, curves=YIELDS, **keys):
    known, section = (
        markets(sections, curves),
        Portfolio(**{"positions": "", "currency": "USD"} | keys),
    )
    content = "".join(f"{line.strip()}\n" for line in text.strip().splitlines()).encode()
    return build_portfolio(lines_in(content, "held.csv", section, known), known, section)


def var(portfolio):
    """Return the newest 99% VaR's row."""
    risk = book_risk(portfolio.assembled.book, "mfhs", Defaults()).risk
    return risk.filter(measure="var", level=0.99).row(0, named=True)
