"""A fund of 20 lines on five mornings, from its exports: python -m benchmarks.fund FOLDER.

The folder is that of `portfolio_laws`. The P&L is worked out here from the quantities and closes.
"""

import sys
import tempfile
from collections.abc import Callable, Mapping
from datetime import date
from pathlib import Path
from typing import NamedTuple

import polars as pl

import tailcast
from benchmarks.common import check, finish, run_command


class Line(NamedTuple):
    ticker: str
    kind: str
    quantity: float
    currency: str = "USD"
    multiplier: float = 1


_SHARES = ("aapl", "msft", "jpm", "bac", "xom", "jnj", "ko", "pg", "unh", "wmt", "amd")
LINES = [
    *(Line(name, "Equity", 20_000) for name in _SHARES),
    Line("tsla", "Equity", 5000),
    Line("sp500", "Future", -50, multiplier=50),
    Line("dax", "Future", 20, "EUR", 25),
    Line("nikkei225", "Equity", 30_000, "JPY"),
    Line("ftse100", "Equity", 600, "GBP"),
    Line("xauusd", "Commodity", 4000),
    Line("tlt", "Bond fund", 100_000),
    Line("EUR", "Cash", 5e6, "EUR"),
    Line("USD", "Cash", 1e7),
]
_RATES = {"EUR": ("eurusd", 1), "GBP": ("gbpusd", 1), "JPY": ("usdjpy", -1)}
_SETTINGS = """
models = ["ensemble"]
forecast_markets = false

[portfolios.fund]
currency = "USD"
positions = "holdings.csv"
"""
# The morning on which the first line is doubled.
TRADED = 3


class Morning(NamedTuple):
    """Of the day before it. The first morning has no P&L."""

    profit: float | None
    expected: float | None
    from_trades: float


def mornings(
    root: Path,
    lines: list[Line],
    prices: Mapping[str, pl.DataFrame],
    days: list[date],
    run: Callable[..., object],
    settings: str = "",
) -> list[Morning]:
    """Each morning the prices grow by a day, and the export is overwritten."""

    def close(name: str, day: date) -> float:
        return prices[name].filter(pl.col("date") <= day)["close"][-1] if name in prices else 1.0

    def rate(line: Line, day: date) -> float:
        name, power = _RATES.get(line.currency, ("", 1))
        return close(name, day) ** power

    def profit(line: Line, before: date, day: date) -> float:
        then = rate(line, day if line.kind == "Future" else before)
        change = close(line.ticker, day) * rate(line, day) - close(line.ticker, before) * then
        return line.quantity * line.multiplier * change

    (folder := root / "incoming").mkdir(parents=True)
    (root / "tailcast.toml").write_text(settings + _SETTINGS)
    found = []
    for place, day in enumerate(days):
        expected = sum(profit(line, days[place - 1], day) for line in lines) if place else None
        if place == TRADED:
            lines = [lines[0]._replace(quantity=2 * lines[0].quantity), *lines[1:]]
        for name, rows in prices.items():
            rows.filter(pl.col("date") <= day).tail(10 if place else rows.height).write_csv(
                folder / f"{name}.csv"
            )
        export = [
            f"Fund holdings as of {day:%d %b %Y}",
            "",
            "Ticker,Asset type,Quantity,Multiplier,Currency",
        ]
        export += [
            f'{each.ticker.upper()},{each.kind},"{each.quantity:,}",{each.multiplier},{each.currency}'
            for each in lines
        ]
        (root / "holdings.csv").write_text("\n".join([*export, ""]))
        run("ingest", folder)
        run("daily")
        with tailcast.connect(root) as connection:
            own = "WHERE model = 'ensemble' AND level = 0.99"
            loss = connection.execute(
                f"SELECT max(loss) FROM portfolio_risk {own} AND date = ? AND NOT is_hypothetical",
                [day],
            ).fetchone()[0]
            trades = connection.execute(
                f"SELECT from_trades FROM portfolio_summary {own} AND origin = ?", [day]
            ).fetchone()[0]
        found.append(Morning(loss and -loss, expected, trades))
    return found


def main(folder: Path) -> None:
    names = [line.ticker for line in LINES] + [name for name, _ in _RATES.values()]
    paths = [*folder.glob("ohlc/*.csv"), *folder.glob("assets/*/*.csv")]
    prices = {
        path.stem: pl.read_csv(path, try_parse_dates=True, infer_schema_length=None)
        for path in paths
        if path.stem in names
    }
    # As if it had been listed two months before.
    prices["tsla"] = prices["tsla"].filter(pl.col("date") >= date(2023, 1, 4))
    days = pl.date_range(date(2023, 3, 6), date(2023, 3, 10), eager=True).to_list()
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        found = mornings(
            root, LINES, prices, days, lambda *given: print(given[0], run_command(root, *given))
        )
    print(*found, sep="\n")
    gaps = [abs(each.profit - each.expected) for each in found[1:]]
    check("the P&L's largest error, in dollars", max(gaps), most=0.01)
    calm = [abs(each.from_trades) for place, each in enumerate(found) if place != TRADED]
    check("the VaR from trades on the days without any", max(calm), most=0)
    check("and on the day with one", abs(found[TRADED].from_trades), least=1)
    finish()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
