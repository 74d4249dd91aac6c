"""The laws of a portfolio's figures, on random books and dates of real markets.

python -m benchmarks.portfolio_laws FOLDER [BOOKS]

The folder holds `ohlc/*.csv` and `assets/KIND/*.csv`, with `currencies` among the kinds.
Each law gives its relative error for one book. The tests run the same laws on simulations.
"""

import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.common import check, finish
from tailcast._api.next_day import next_day
from tailcast._api.portfolio import PortfolioRisk, book_risk
from tailcast.core.arrays import Floats
from tailcast.core.forecasting.targets import targets_from
from tailcast.core.models.model import Defaults
from tailcast.tasks.portfolios.assembly import assemble
from tailcast.tasks.portfolios.positions import Positions, fixed_positions
from tailcast.tasks.portfolios.quotes import Quotes
from tailcast.tasks.prices.true_range import true_ranges
from tailcast.warehouse.prices import with_losses

LEVELS = {"var": [0.975, 0.99], "es": [0.975]}
_DAYS = 2000


class Case(NamedTuple):
    """A book, and a series of any kind that it does not hold, under the name `other`."""

    quotes: dict[str, Quotes]
    amounts: dict[str, float]


def read_quotes(folder: Path) -> dict[str, Quotes]:
    """By `KIND/NAME`."""
    found = {}
    for path in sorted([*folder.glob("ohlc/*.csv"), *folder.glob("assets/*/*.csv")]):
        rows = pl.read_csv(path, try_parse_dates=True, infer_schema_length=None)
        rows = with_losses(rows.with_columns(pl.col("high", "low", "close").cast(pl.Float64)))
        dates, closes = rows["date"].to_numpy(), rows["close"].to_numpy()
        found[f"{path.parent.name}/{path.stem}"] = Quotes(
            dates, closes, {"range": true_ranges(rows)}
        )
    return found


def part(own: Quotes, first: int, stop: int) -> Quotes:
    inputs = {name: values[first : stop - 1] for name, values in own.inputs.items()}
    return Quotes(own.dates[first:stop], own.closes[first:stop], inputs)


def _risk(
    quotes: Mapping[str, Quotes], positions: Positions, **levels: list[float]
) -> PortfolioRisk:
    book = assemble(positions, {name: quotes[name] for name in positions.markets}).book
    return book_risk(book, "ensemble", Defaults(targets=targets_from(LEVELS | levels)))


def _figures(risk: PortfolioRisk) -> Floats:
    """VaR at 97.5% and 99%, ES, and stressed ES."""
    return np.append(risk.risk["amount"], risk.stress.filter(measure="es")["amount"])


def figures(quotes: Mapping[str, Quotes], amounts: Mapping[str, float]) -> Floats:
    return _figures(_risk(quotes, fixed_positions(amounts, {})))


def _gap(changed: Floats, case: Case) -> float:
    return float(np.abs(changed / figures(*case) - 1).max())


def dollar(case: Case, generator: np.random.Generator) -> float:
    """Of the other series as it is, when young, when frozen, or with a feed that has stopped."""
    other = case.quotes["other"]
    size, days = other.dates.size, int(generator.integers(1, 300))
    frozen = other._replace(closes=np.append(other.closes[:-days], [other.closes[-days]] * days))
    forms = (other, part(other, size - days, size), frozen, part(other, 0, size - days))
    quotes = case.quotes | {"other": forms[generator.integers(len(forms))]}
    return _gap(figures(quotes, case.amounts | {"other": 1.0}), case)


def pair(case: Case, generator: np.random.Generator) -> float:
    other = case.quotes["other"]
    other = part(other, int(generator.choice([0, other.dates.size - 200])), other.dates.size)
    quotes = case.quotes | {"other": other, "twin": other._replace(closes=7 * other.closes)}
    return _gap(figures(quotes, case.amounts | {"other": 1e7, "twin": -1e7}), case)


def closed(case: Case, generator: np.random.Generator) -> float:
    held = fixed_positions(case.amounts | {"other": 1e7}, {})
    without = held.amounts * (np.array(held.markets) != "other")
    bought = case.quotes["other"].dates[-int(generator.integers(20, 300))]
    dates = np.append(held.dates, bought + np.array([0, 7]))
    traded = held._replace(dates=dates, amounts=np.vstack([without, held.amounts, without]))
    return _gap(_figures(_risk(case.quotes, traded)), case)


def level(case: Case, generator: np.random.Generator) -> float:
    more = _risk(case.quotes, fixed_positions(case.amounts, {}), var=[0.975, 0.99, 0.9997])
    return _gap(np.delete(_figures(more), 2), case)


def slope(case: Case, generator: np.random.Generator) -> float:
    """Of the ES when 1% of a position is bought and sold, less its contribution, over the ES."""
    name = str(generator.choice(list(case.amounts)))
    risk = _risk(case.quotes, fixed_positions(case.amounts, {}))
    told, es = risk.contributions.filter(market=name, measure="es")["amount"][0], _figures(risk)[2]
    after = {
        step: figures(case.quotes, case.amounts | {name: (1 + step) * case.amounts[name]})[2]
        for step in (-0.01, 0.01)
    }
    return float(max(abs((own - es) / step - told) for step, own in after.items()) / es)


def quoting(rate: Quotes) -> Floats:
    inverse = rate._replace(closes=1 / rate.closes)
    ratios = figures({"rate": rate}, {"rate": 1e6}) / figures({"rate": inverse}, {"rate": -1e6})
    return np.abs(ratios - 1)


def one_position(market: Quotes) -> Floats:
    """Its VaR at 99% and its ES, over those of the market's own ensemble."""
    defaults = Defaults(targets=targets_from(LEVELS))
    own = next_day("ensemble", defaults, market.dates[1:], market.losses, market.inputs)["value"]
    return figures({"market": market}, {"market": 1.0})[1:3] / -np.expm1(-own.to_numpy()[1:] / 100)


LAWS: dict[str, tuple[Callable[[Case, np.random.Generator], float], float]] = {
    "one dollar of anything": (dollar, 0.005),
    "a riskless pair": (pair, 0.005),
    "a closed position": (closed, 0.005),
    "another level": (level, 0.0),
    "a small trade": (slope, 0.05),
}


def _until(quotes: Mapping[str, Quotes], generator: np.random.Generator) -> dict[str, Quotes]:
    """The series that have a close on a random weekday, and years of them before."""
    day = np.busday_offset("2012-01-02", generator.integers(2900))
    stops = {name: int(np.searchsorted(own.dates, day, "right")) for name, own in quotes.items()}
    return {
        name: part(quotes[name], max(0, stop - _DAYS), stop)
        for name, stop in stops.items()
        if stop > 800 and quotes[name].dates[stop - 1] == day
    }


def _pick(names: list[str], generator: np.random.Generator) -> str:
    """Each kind of asset is as likely as any other."""
    kind = generator.choice(sorted({name.split("/")[0] for name in names}))
    return str(generator.choice([name for name in names if name.startswith(kind)]))


def main(folder: Path, count: int) -> None:
    quotes, generator = read_quotes(folder), np.random.default_rng(0)
    errors: dict[str, list[float]] = {law: [] for law in LAWS}
    quoted, single = [], []
    while len(quoted) < count:
        if len(known := _until(quotes, generator)) < 70:
            continue
        other = known.pop(_pick(list(known), generator))
        names = [_pick(list(known), generator) for _ in range(generator.integers(1, 7))]
        amounts = {name: 1e6 * generator.normal(0.6, 1) for name in names}
        for law, (error, _) in LAWS.items():
            errors[law].append(error(Case(known | {"other": other}, amounts), generator))
        rates, indices = ([n for n in known if n.startswith(kind)] for kind in ("curr", "ohlc"))
        # After a jump like the franc's of 2015 the two truly differ: 1 - 0.85 is not 1 / 0.85 - 1.
        rates = [name for name in rates if np.abs(known[name].losses).max() < 10]
        quoted.append(quoting(known[_pick(rates, generator)]))
        single.append(one_position(known[_pick(indices, generator)]))
    for law, found in errors.items():
        print(f"{law}: {np.sum(np.array(found) > LAWS[law][1])} of {count} books break it")
        check("  its worst case", max(found), most=LAWS[law][1])
    usual, stressed = np.max(np.array(quoted)[:, :3], axis=1), np.array(quoted)[:, 3]
    print(f"the quoting of a rate: the worst case is {usual.max():.3g}")
    check("  its 95th percentile", float(np.quantile(usual, 0.95)), most=0.05)
    # That is history as it was, in which the two differ by about the size of the day's move.
    print(f"  that of the stressed ES: {np.quantile(stressed, 0.95):.3g}")
    print(f"one long position over its market: from {np.min(single):.2f} to {np.max(single):.2f}")
    check("  the median's distance from 1", np.abs(np.median(single, axis=0) - 1).max(), most=0.05)
    finish()


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 300)
