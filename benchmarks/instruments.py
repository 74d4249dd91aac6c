"""Bonds and options against their real prices: python -m benchmarks.instruments FOLDER [PART ...].

The folder holds `rates/`, `options/`, `implied/` and `ohlc/`. The parts are treasuries, puts,
strategies, durations and scale. Every book goes through the reader, as a user's export would.
"""

import sys
import tempfile
from collections.abc import Iterable, Mapping
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
from scipy.stats import norm

from benchmarks.common import check, finish, median_cost, run_command, simulated_closes
from tailcast._cli.fund_files import FundFiles
from tailcast.core.arrays import Floats
from tailcast.core.forecasting.targets import Target
from tailcast.core.models import registry
from tailcast.core.models.model import Defaults
from tailcast.core.portfolios.rolling import book_windows, roll_book
from tailcast.tasks.funds.loading import Built, build_portfolio
from tailcast.tasks.funds.position_losses import position_losses
from tailcast.tasks.funds.sensitivities import sensitivity_table
from tailcast.tasks.prices.curves.reading import read_yields
from tailcast.tasks.settings.hints import Hints
from tailcast.tasks.settings.sections import Sections, settings_path
from tailcast.tasks.settings.workspace import create_workspace
from tailcast.warehouse import prices, yields
from tailcast.warehouse.store import Store

_TARGETS = (Target("var", 0.99), Target("var", 0.975), Target("es", 0.975))
_TREASURY, _SPREAD = "rates/us_treasury_par.csv", "rates/us_investment_grade_spread.csv"
_TURNS = 3


def _built(
    holdings: pl.DataFrame | Path,
    closes: Mapping[str, pl.DataFrame],
    curve: Path,
    markets: Mapping[str, object] = {},
) -> Built:
    settings = Sections.model_validate({"markets": markets})
    with tempfile.TemporaryDirectory() as name:
        paths = [Path(name, f"{market}.csv") for market in closes]
        for path, rows in zip(paths, closes.values(), strict=True):
            rows.write_csv(path)
        if isinstance(holdings, pl.DataFrame):
            holdings.write_csv(path := Path(name, "holdings.csv"))
            holdings = path
        files = FundFiles(holdings, paths, [f"usd={curve}"], settings, Hints(), None, None, "USD")
        return build_portfolio(files.read_lines(), files.markets, files.section)


def _record(built: Built, since: date) -> pl.DataFrame:
    """Return each origin's forecasts in money, with the next day's real and modelled losses."""
    book = built.assembled.book
    model = registry.resolve_single("mfhs", {}, Defaults(500, _TARGETS, 0, is_portfolio=True))
    windows = book_windows(book, model.schedule)
    is_judged = (book.dates >= np.datetime64(since)) & (book.dates < book.dates[-1])
    windows = windows[np.flatnonzero(is_judged[windows.origins])]
    (result,) = roll_book(book, [model], windows, _TARGETS)
    amounts = result.values * book.gross[windows.origins, None] / 100
    losses = position_losses(built).group_by("date").agg(pl.col("loss", "modelled_loss").sum())
    forecasts = pl.DataFrame(amounts, ["var", "inner_var", "es"], orient="row").with_columns(
        origin=book.dates[windows.origins],
        date=book.dates[windows.origins + 1],
        is_ok=result.status[:, 0] == "ok",
    )
    return forecasts.join(losses, "date")


def _closes(path: Path, last: date) -> pl.DataFrame:
    rows = pl.read_csv(path, try_parse_dates=True, infer_schema_length=None)
    return rows.filter(pl.col("date") <= last)


def treasuries(folder: Path) -> None:
    """Each bond is held from 2006 until it has two years to run, at CRSP's prices."""
    quotes = pl.read_csv(folder / "rates/treasuries.csv", try_parse_dates=True)
    has_long_to_run = (pl.col("maturity") - pl.col("date")).dt.total_days() > 730
    quotes = quotes.filter(has_long_to_run, pl.col("date").dt.year() >= 2006)
    records = []
    for (maturity, coupon), own in quotes.group_by("maturity", "coupon", maintain_order=True):
        name = f"T {coupon:g} {maturity:%m/%d/%Y}"
        held = own.select(
            Date="date", Name=pl.lit(name), Par=1e6, Price="clean", Maturity="maturity"
        )
        record = _record(_built(held, {}, folder / _TREASURY), own["date"][0])
        days = own["date"].implode()
        records.append(
            record := record.filter(pl.col("origin").is_in(days), pl.col("date").is_in(days))
        )
        ratio = record.select(pl.col("modelled_loss").std() / pl.col("loss").std()).item()
        hits = (record["loss"] > record["var"]).sum()
        print(f"{name}: {hits} breaches in {record.height:,} days, {record['is_ok'].sum():,} ok")
        if record.height > 1000:
            check("  its modelled over its real deviation", ratio, 0.95, 1.05)
    whole = pl.concat(records)
    tail = whole.filter(pl.col("loss") > pl.col("inner_var"))
    print(f"the tail's losses over the ES: {(tail['loss'] / tail['es']).mean():.2f}")
    rate = 100 * whole.select((pl.col("loss") > pl.col("var")).mean()).item()
    check(f"breaches of the 99% VaR in {whole.height:,} days, in percent", rate, 0.8, 1.4)


def puts(folder: Path) -> None:
    """The puts have a week or more to run, and a strike from 15% below the close to 5% above."""
    for sample in ("spx_2018", "spy_2021"):
        quotes = pl.read_csv(folder / f"options/{sample}.csv", try_parse_dates=True)
        last, root = quotes["date"][-1], sample[:3]
        index = _closes(folder / "ohlc/sp500.csv", last).select("date", "close")
        own = quotes.group_by("date").agg(close=pl.col("underlying").first()).sort("date")
        # The index stands for the fund's earlier closes.
        scale = own["close"][0] / index.filter(date=own["date"][0])["close"].item()
        earlier = index.filter(pl.col("date") < own["date"][0])
        closes = {
            root: pl.concat([earlier.with_columns(pl.col("close") * scale), own]),
            "vix": _closes(folder / "implied/vix.csv", last),
        }
        quotes = quotes.filter(
            (pl.col("strike") / pl.col("underlying")).is_between(0.85, 1.05),
            (pl.col("expiry") - pl.col("date")).dt.total_days() >= 7,
            pl.col("bid") > 0,
            type="put",
        ).unique(["date", "symbol"])
        price = (pl.col("bid") + pl.col("ask")) / 2
        held = quotes.select(Date="date", Symbol="symbol", Quantity=1, Price=price).sort("Date")
        built = _built(held, closes, folder / _TREASURY, {root: {"implied": "vix"}})
        losses = position_losses(built).filter(pl.col("loss") != pl.col("modelled_loss"))
        real, modelled = losses["loss"].to_numpy(), losses["modelled_loss"].to_numpy()
        print(
            f"{sample}: {real.size:,} moves, modelled at {modelled.std() / real.std():.2f} of "
            "their size"
        )
        check("  the share that is explained", 1 - np.var(real - modelled) / np.var(real), 0.93)


def _black(side: int, spot: Floats, strike: Floats, deviation: Floats) -> tuple[Floats, Floats]:
    """Return the price and the delta, without interest."""
    distance = np.log(spot / strike) / deviation + deviation / 2
    delta = side * norm.cdf(side * distance)
    return spot * delta - side * strike * norm.cdf(side * (distance - deviation)), delta


def _strategy(
    market: pl.DataFrame, legs: Iterable[tuple[int, float, int]], shares: int | None
) -> pl.DataFrame:
    """Return daily statements of options that are struck anew each month, with two months to run.

    A leg is a side, a strike over the close and a quantity. Without `shares` it is delta-hedged.
    """
    month = pl.col("date").dt.truncate("1mo")
    days = market.with_columns(
        struck=pl.col("close").first().over(month), expiry=month.dt.offset_by("2mo")
    )
    spot, volatility = days["close"].to_numpy(), 0.88 * days["vix"].to_numpy() / 100
    years = (days["expiry"] - days["date"]).dt.total_days().to_numpy() / 365
    frames, hedge = [], np.zeros(days.height)
    for side, moneyness, quantity in legs:
        strike = (days["struck"] * moneyness).round().to_numpy()
        price, delta = _black(side, spot, strike, volatility * np.sqrt(years))
        hedge -= 100 * quantity * delta
        right = "C" if side > 0 else "P"
        expiries = days["expiry"].dt.strftime("%y%m%d")
        symbols = [
            f"SPX {day}{right}{1000 * each:08.0f}"
            for day, each in zip(expiries, strike, strict=True)
        ]
        columns = {"Symbol": symbols, "Quantity": float(quantity), "Price": np.maximum(price, 0.05)}
        frames.append(pl.DataFrame({"Date": days["date"], **columns}))
    if shares != 0:
        columns = {
            "Symbol": "sp500",
            "Quantity": hedge if shares is None else float(shares),
            "Price": spot,
        }
        frames.append(pl.DataFrame({"Date": days["date"], **columns}))
    return pl.concat(frames).sort("Date", maintain_order=True)


def strategies(
    folder: Path, first: date = date(2002, 1, 1), last: date = date(2024, 12, 31)
) -> None:
    """The statements' volatility is 0.88 times VIX, and the losses are the models' own."""
    closes = {
        "sp500": _closes(folder / "ohlc/sp500.csv", last),
        "vix": _closes(folder / "implied/vix.csv", last),
    }
    market = closes["sp500"].join(closes["vix"].select("date", vix="close"), "date")
    market = market.filter(pl.col("date") >= first).sort("date")
    books = {
        "shares with a protective put": ([(-1, 0.95, 10)], 1000),
        "a short put": ([(-1, 0.95, -10)], 0),
        "a short straddle, delta-hedged": ([(-1, 1.0, -10), (1, 1.0, -10)], None),
        "a long straddle, delta-hedged": ([(-1, 1.0, 10), (1, 1.0, 10)], None),
    }
    for name, (legs, shares) in books.items():
        held = _strategy(market, legs, shares)
        record = _record(
            _built(held, closes, folder / _TREASURY, {"sp500": {"implied": "vix"}}), first
        )
        rate = 100 * record.select((pl.col("modelled_loss") > pl.col("var")).mean()).item()
        print(f"{name}: {record.height:,} days, of which {record['is_ok'].sum():,} are ok")
        check("  breaches of its 99% VaR, in percent", rate, most=1.5)


def durations(folder: Path) -> None:
    """The export is of December 2025, and the curve's last year stands for that one."""
    file = folder / "rates/lqd_holdings.csv"
    with tempfile.TemporaryDirectory() as name:
        rows = read_yields((folder / _TREASURY).read_bytes(), Hints()).rows
        rows.with_columns(pl.col("date") + pl.duration(weeks=52)).write_csv(
            curve := Path(name, "usd.csv")
        )
        built = _built(file, {}, curve)
    amounts = pl.DataFrame(
        {"market": built.positions.markets, "value": built.positions.amounts[-1]}
    )
    ours = (
        sensitivity_table(built)
        .group_by("market")
        .agg(pl.col("amount").sum())
        .join(amounts, "market")
    )
    stated = pl.read_csv(file, infer_schema=False, truncate_ragged_lines=True)
    both = ours.join(stated, left_on="market", right_on="ISIN")
    ratios = -1e4 * both["amount"] / both["value"] / both["Duration"].cast(pl.Float64)
    errors = np.abs(ratios.to_numpy() - 1)
    print(
        f"{both.height:,} bonds, of which {np.mean(errors < 0.05):.0%} are within 5% of the file's "
        "duration"
    )
    check("the median error of a duration, in percent", 100 * float(np.median(errors)), most=5)


def scale(folder: Path) -> None:
    """A day's update of the 3,002 bonds, beside one of 300 shares with 20 years of prices."""
    curves = {
        name: read_yields((folder / path).read_bytes(), Hints()).rows
        for name, path in (("usd", _TREASURY), ("spread", _SPREAD))
    }
    closes = {f"m{seed}": simulated_closes(20 * 261, seed) for seed in range(300)}
    days = curves["usd"]["date"].unique().sort()
    with tempfile.TemporaryDirectory() as name:
        bonds, shares = Store(Path(name, "bonds")), Store(Path(name, "shares"))
        held = ", ".join(f"{market} = 1e5" for market in closes)
        file, rule = (
            folder.resolve() / "rates/lqd_holdings.csv",
            '{ match = "*", spread = "spread" }',
        )
        sections = f'positions = "{file}"\nbonds = [{rule}]', f"positions = {{ {held} }}"
        for store, section in zip((bonds, shares), sections, strict=True):
            create_workspace(store)
            settings_path(store).write_text(
                f"forecast_markets = false\n[portfolios.fund]\n{section}\n"
            )
        costs = []
        for held_back in reversed(range(_TURNS + 1)):
            for curve, rows in curves.items():
                known = rows.filter(pl.col("date") <= days[-1 - held_back])
                yields.add_yields(bonds, curve, known, "file")
            for market, rows in closes.items():
                prices.add_prices(shares, market, rows.head(rows.height - held_back), "simulated")
            costs.append([run_command(store.root, "daily") for store in (bonds, shares)])
    print(
        f"the first runs: {costs[0][0].seconds:.0f} s, and {costs[0][1].seconds:.0f} s for the "
        "shares"
    )
    ours, theirs = map(median_cost, zip(*costs[1:], strict=True))
    print(f"an update: {ours.seconds:.1f} s, and {theirs.seconds:.1f} s for the shares")
    check("  its time over the shares'", ours.seconds / theirs.seconds, most=3)
    check("  its gigabytes", ours.gigabytes, most=2)


def main(folder: Path, parts: Iterable[str]) -> None:
    known = {part.__name__: part for part in (treasuries, puts, strategies, durations, scale)}
    for part in parts or known:
        known[part](folder)
    finish()


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
