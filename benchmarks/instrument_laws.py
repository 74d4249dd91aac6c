"""A portfolio's laws, on books with bonds, forwards and options, at random dates of real markets.

python -m benchmarks.instrument_laws FOLDER [BOOKS]

The folder holds `rates/`, `ohlc/`, `implied/` and `assets/`. The tests run the same laws on
simulations.
"""

import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl
from scipy.stats import norm

from benchmarks.common import check, finish
from benchmarks.portfolio_laws import LAWS, Case, figures, part, read_quotes
from tailcast.core.forecasting.targets import Target
from tailcast.core.portfolios.engine import portfolio_risk_at
from tailcast.tasks.funds.curves import Curves
from tailcast.tasks.funds.loading import Built, build_portfolio
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.quotes import Quotes
from tailcast.tasks.funds.record.reading import lines_in
from tailcast.tasks.prices.curves.reading import read_yields
from tailcast.tasks.reading.frames import from_frame
from tailcast.tasks.settings.hints import Hints
from tailcast.tasks.settings.markets import Market
from tailcast.tasks.settings.portfolios import Portfolio

_SECTION = Portfolio(positions="", currency="USD", decimal="point")
_TARGETS = (Target("var", 0.99), Target("es", 0.975), Target("es", 0.999))


def markets_of(quotes: Mapping[str, Quotes], yields: Mapping[str, pl.DataFrame]) -> Markets:
    """The quotes are of `index`, `vix` and `eurusd`, and the yields of `usd` and `eur`."""
    curves = Curves(yields, {}, yields.__getitem__)
    return Markets(quotes, {"index": Market(implied="vix")}, quotes.__getitem__, "", curves=curves)


def _line(kind: str, markets: Markets, generator: np.random.Generator) -> dict[str, object]:
    """Return a line that is worth about a million, or has such an exposure."""
    index = markets.quotes((("index", 1),))
    day, spot = index.dates[-1], float(index.closes[-1])
    line: dict[str, object] = {"Date": day.item(), "Asset Class": kind, "Currency": "USD"}
    if kind == "Equity":
        return line | {"Name": "index", "Quantity": 1e6 / spot}
    line |= {"Name": f"{kind} {generator.integers(10**6)}", "Quantity": 1e6}
    if kind == "Bond":
        terms = {"Maturity": (day + generator.integers(200, 11_000)).item(), "Coupon": 3.0}
        return line | terms | {"Currency": str(generator.choice(["USD", "EUR"]))}
    days = int(generator.integers(3, 400))
    line |= {"Maturity": (day + days).item()}
    if kind == "Forward":
        return line | {"Name": "Forward EUR", "Currency": "EUR"}
    deviation, side = generator.uniform(0.1, 0.4) * np.sqrt(days / 365), generator.choice([-1, 1])
    strike = spot * np.exp(deviation * generator.uniform(-1.5, 1.5))
    distance = np.log(spot / strike) / deviation + deviation / 2
    payoff = spot * norm.cdf(side * distance) - strike * norm.cdf(side * (distance - deviation))
    terms = {"Strike": float(strike), "Put/Call": "call" if side > 0 else "put", "Multiplier": 1.0}
    return line | terms | {"Underlying": "index", "Quantity": 1e6 / spot, "Price": side * payoff}


def _built(lines: list[dict[str, object]], markets: Markets) -> Built:
    table = from_frame(pl.DataFrame(lines))
    return build_portfolio(lines_in(table, "book", _SECTION, markets), markets, _SECTION)


def random_case(markets: Markets, other: Quotes, generator: np.random.Generator) -> Case:
    others = generator.choice(["Equity", "Bond", "Forward", "Option"], generator.integers(4))
    kinds = dict.fromkeys([generator.choice(["Bond", "Option"]), *others])
    built = _built([_line(str(kind), markets, generator) for kind in kinds], markets)
    positions = built.positions
    amounts = {name: 1e6 * float(generator.normal(0.6, 1)) for name in positions.markets}
    return Case({**built.quotes, "other": other}, amounts, positions.rates, positions.models)


def instrument_pair(case: Case, markets: Markets, generator: np.random.Generator) -> float:
    """Return the effect of a dollar of a bond or an option, and of ten million long and short."""
    built = _built([_line(str(generator.choice(["Bond", "Option"])), markets, generator)], markets)
    ((name, model),) = built.positions.models.items()
    rates = (
        dict.fromkeys(("long", "short"), rate) if (rate := built.positions.rates.get(name)) else {}
    )
    both = Case(
        {**built.quotes, **case.quotes},
        case.amounts | {"long": 1e7 + 1, "short": -1e7},
        case.rates | rates,
        {**case.models, "long": model, "short": model},
    )
    return float(np.abs(figures(both) / figures(case) - 1).max())


def bought_option(markets: Markets, generator: np.random.Generator) -> float:
    """Return the largest figure of a bought option over 1 to 60 days, over what it cost."""
    line = _line("Option", markets, generator)
    book = _built([line], markets).assembled.book
    holding = book.holding(book.dates.size - 1)
    days = slice(max(holding.day - 999, 0), holding.day + 1)
    result = portfolio_risk_at(holding, days, _TARGETS, (2, 10, 60))
    largest = max(each.value for each in result.figures) * book.gross[-1] / 100
    return float(largest / np.prod([line["Quantity"], line["Price"]]))


def main(folder: Path, count: int) -> None:
    every, generator = read_quotes(folder), np.random.default_rng(0)
    vix = pl.read_csv(folder / "implied/vix.csv", try_parse_dates=True)
    quotes = {
        "index": every["ohlc/sp500"],
        "eurusd": every["currencies/eurusd"],
        "other": every["stocks/xom"],
        "vix": Quotes(vix["date"].to_numpy(), vix["close"].to_numpy()),
    }
    files = {"usd": "us_treasury_par.csv", "eur": "euro_zero.csv"}
    yields = {
        name: read_yields((folder / "rates" / file).read_bytes(), Hints()).rows
        for name, file in files.items()
    }
    shared = np.array(
        sorted(set.intersection(*(set(each["date"]) for each in yields.values()))), "M8[D]"
    )
    for own in quotes.values():
        shared = np.intersect1d(shared, own.dates)
    errors: dict[str, list[float]] = {law: [] for law in LAWS}
    pairs, options = [], []
    for day in generator.choice(shared[shared > np.datetime64("2009")], count):
        known = {
            name: part(own, 0, int(own.dates.searchsorted(day, "right")))
            for name, own in quotes.items()
        }
        curves = {name: rows.filter(pl.col("date") <= day.item()) for name, rows in yields.items()}
        case = random_case(markets := markets_of(known, curves), known["other"], generator)
        for law, (error, _) in LAWS.items():
            errors[law].append(error(case, generator))
        pairs.append(instrument_pair(case, markets, generator))
        options.append(bought_option(markets, generator))
    for law, found in errors.items():
        print(f"{law}: {np.sum(np.array(found) > LAWS[law][1])} of {count} books break it")
        check("  its worst case", max(found), most=LAWS[law][1])
    check("a riskless pair of bonds or options: the worst case", max(pairs), most=0.005)
    check("a bought option's largest loss over its price", max(options), most=1 + 1e-9)
    finish()


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 100)
