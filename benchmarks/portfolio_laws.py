"""The laws of a portfolio's figures, on random books and dates of real markets.

python -m benchmarks.portfolio_laws FOLDER [BOOKS]

The folder holds `ohlc/*.csv` and `assets/KIND/*.csv`, with `currencies` among the kinds.
Each law gives its relative error for one book. The tests run the same laws on simulations.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import signal

import tailcast
from benchmarks.common import check, finish
from tailcast._api.next_day import next_day
from tailcast.core.arrays import Floats
from tailcast.core.forecasting.targets import Target, targets_from
from tailcast.core.models import registry
from tailcast.core.models.model import Defaults
from tailcast.core.portfolios.book import Book
from tailcast.core.portfolios.engine import portfolio_risk_at
from tailcast.core.portfolios.rolling import book_windows, roll_book
from tailcast.core.portfolios.scenarios import SCENARIO_DAYS
from tailcast.core.portfolios.stress import stressed
from tailcast.tasks import steps
from tailcast.tasks.forecasting.plan import Scope
from tailcast.tasks.funds.assembly import assemble
from tailcast.tasks.funds.models.model import Model
from tailcast.tasks.funds.positions import Positions, fixed_positions
from tailcast.tasks.funds.quotes import Quotes
from tailcast.tasks.outcome import Context
from tailcast.tasks.prices.true_range import true_ranges
from tailcast.tasks.settings.sections import settings_path
from tailcast.tasks.settings.workspace import create_workspace, read_settings
from tailcast.warehouse import runs
from tailcast.warehouse.prices import add_prices, with_losses
from tailcast.warehouse.store import Store

LEVELS = {"var": [0.975, 0.99], "es": [0.975]}
_DAYS, _HORIZONS = 2000, (10, 20)


class Case(NamedTuple):
    """A book, and a series of any kind that it does not hold, under the name `other`."""

    quotes: dict[str, Quotes]
    amounts: dict[str, float]
    rates: dict[str, str]
    models: Mapping[str, Model] = {}

    def with_amounts(self, **amounts: float) -> "Case":
        return self._replace(amounts=self.amounts | amounts)

    @property
    def positions(self) -> Positions:
        return fixed_positions(self.amounts, self.rates)._replace(models=self.models)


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


def _book(quotes: Mapping[str, Quotes], positions: Positions) -> Book:
    priced = (name for name in positions.markets if name not in positions.models)
    factors = (name for model in positions.models.values() for name in model.series)
    names = [*priced, *positions.rates.values(), *factors]
    return assemble(positions, {name: quotes[name] for name in names}).book


class Risk(NamedTuple):
    """`figures` has VaR at 97.5% and 99%, and ES, for 1, 10 and 20 days, and then stressed ES."""

    figures: Floats
    contributions: dict[str, float]  # to the ES of one day


def _risk(case: Case, positions: Positions | None = None, **levels: list[float]) -> Risk:
    book, targets = _book(case.quotes, positions or case.positions), targets_from(LEVELS | levels)
    holding, usual = book.holding(book.dates.size - 1), targets_from(LEVELS)
    days = slice(max(holding.day + 1 - SCENARIO_DAYS, 0), holding.day + 1)
    result = portfolio_risk_at(holding, days, targets, _HORIZONS)
    values = [each.value for each in result.figures if (each.measure, each.level) in usual]
    amounts, (*_, stress) = (
        np.array(values) * book.gross[-1] / 100,
        stressed(book.newest_past, usual),
    )
    shares = zip(result.markets, result.shares[0.975], strict=True)
    return Risk(
        np.append(amounts, stress.amount),
        {book.markets[at]: own * amounts[2] for at, own in shares},
    )


def figures(case: Case) -> Floats:
    return _risk(case).figures


def _gap(changed: Floats, case: Case) -> float:
    return float(np.abs(changed / figures(case) - 1).max())


def dollar(case: Case, generator: np.random.Generator) -> float:
    """Of the other series as it is, when young, when frozen, or with a feed that has stopped."""
    other = case.quotes["other"]
    size, days = other.dates.size, int(generator.integers(1, 300))
    frozen = other._replace(closes=np.append(other.closes[:-days], [other.closes[-days]] * days))
    forms = (other, part(other, size - days, size), frozen, part(other, 0, size - days))
    quotes = case.quotes | {"other": forms[generator.integers(len(forms))]}
    return _gap(figures(case._replace(quotes=quotes).with_amounts(other=1.0)), case)


def pair(case: Case, generator: np.random.Generator) -> float:
    other = case.quotes["other"]
    other = part(other, int(generator.choice([0, other.dates.size - 200])), other.dates.size)
    quotes = case.quotes | {"other": other, "twin": other._replace(closes=7 * other.closes)}
    return _gap(figures(case._replace(quotes=quotes).with_amounts(other=1e7, twin=-1e7)), case)


def closed(case: Case, generator: np.random.Generator) -> float:
    held = case.with_amounts(other=1e7).positions
    without = held.amounts * (np.array(held.markets) != "other")
    bought = case.quotes["other"].dates[-int(generator.integers(20, 300))]
    dates = np.append(held.dates, bought + np.array([0, 7]))
    traded = held._replace(
        dates=dates, stated=dates, amounts=np.vstack([without, held.amounts, without])
    )
    return _gap(_risk(case, traded).figures, case)


def level(case: Case, generator: np.random.Generator) -> float:
    return _gap(_risk(case, var=[0.8, 0.975, 0.99, 0.9997]).figures, case)


def _traded(case: Case, name: str, size: float) -> Floats:
    """The figures after that share of the position is sold, and after it is bought."""
    amounts = ({name: (1 + step) * case.amounts[name]} for step in (-size, size))
    return np.array([figures(case.with_amounts(**each)) for each in amounts])


def _slope_error(case: Case, name: str, size: float) -> Floats:
    """Of the ES after the sale and the purchase, less the contribution, over the ES."""
    risk = _risk(case)
    told, es = risk.contributions[name], risk.figures[2]
    return np.asarray(((_traded(case, name, size)[:, 2] - es) / [-size, size] - told) / es)


def slope(case: Case, generator: np.random.Generator) -> float:
    return float(np.abs(_slope_error(case, generator.choice(list(case.amounts)), 0.01)).max())


def larger_slope(case: Case, generator: np.random.Generator) -> float:
    """The mean of the two sides, because any true ES bends, and most where there is a hedge."""
    return abs(float(_slope_error(case, generator.choice(list(case.amounts)), 0.1).mean()))


def smoothness(case: Case, generator: np.random.Generator) -> float:
    """How far a VaR stands above the mean of those after a 10% sale and a 10% purchase."""
    after = _traded(case, generator.choice(list(case.amounts)), 0.1).mean(axis=0)
    return float(np.max(1 - after[:2] / figures(case)[:2], initial=0))


def longer_smoothness(case: Case, generator: np.random.Generator) -> float:
    """Return how far a 10- or 20-day figure stands above its mean after a 10% trade each way."""
    after = _traded(case, generator.choice(list(case.amounts)), 0.1).mean(axis=0)
    return float(np.max(1 - after[3:-1] / figures(case)[3:-1], initial=0))


def worth(case: Case, generator: np.random.Generator) -> float:
    """Return the largest figure of the book with every position long, over what it is worth."""
    amounts = {name: abs(amount) for name, amount in case.amounts.items()}
    return float(figures(case._replace(amounts=amounts)).max() / sum(amounts.values()))


def more(case: Case, generator: np.random.Generator) -> float:
    """Return the largest fall of an ES after 7% more of a holding with a positive contribution."""
    risk = _risk(case)
    adding = [name for name, amount in risk.contributions.items() if amount > 0]
    after = [figures(case.with_amounts(**{name: 1.07 * case.amounts[name]})) for name in adding]
    return float(np.max(1 - (after / risk.figures)[:, 2::3], initial=0))


def tail_share(case: Case) -> float:
    """The first position's contribution before the book's worst days, less its part of those.

    They are the worst 2.5% of the last 1,000, in units of an exponential average's volatility.
    """
    book, target = _book(case.quotes, case.positions), Target("es", 0.975)
    losses, model = book.hypothetical(), registry.resolve_single("mfhs", {}, Defaults())
    own = book.closes.market_losses(book.days[1:])[0] * book.weights[0, 0]
    volatility = np.sqrt(signal.lfilter([0, 0.06], [1, -0.94], losses**2))
    windows = book_windows(book, model.schedule)[:-1][-1000:]
    errors = losses[windows.origins] / volatility[windows.origins]
    worst = windows[errors >= np.quantile(errors, target.level)]
    results = roll_book(book, [model], worst, [target])[0].explanations
    told = np.array([results[row].shares[target.level][0] for row in range(len(worst))])
    whole, first = np.array([losses, own])[:, worst.origins] / volatility[worst.origins]
    return abs(float((told @ whole - first.sum()) / whole.sum()))


def in_a_workspace(case: Case) -> float:
    """The largest difference between its figures and those of `tailcast.portfolio_risk`."""
    frames = {
        name: pl.DataFrame({"date": own.dates, "close": own.closes})
        for name, own in case.quotes.items()
        if name in (*case.amounts, *case.rates.values())
    }
    table = pl.concat([own.rename({"close": name}) for name, own in frames.items()], how="align")
    with warnings.catch_warnings(action="ignore"):
        direct = tailcast.portfolio_risk(table, case.amounts, fx=case.rates).risk
    sections = "".join(
        f"[portfolios.book.{key}]\n"
        + "".join(f"{name!r} = {own!r}\n" for name, own in given.items())
        for key, given in (("positions", case.amounts), ("fx", case.rates))
    )
    with tempfile.TemporaryDirectory() as folder:
        create_workspace(store := Store(Path(folder)))
        settings_path(store).write_text(f'models = ["mfhs", "ensemble"]\n{sections}')
        for name, rows in frames.items():
            add_prices(store, name, rows, "benchmark")
        run, scope = runs.start_run(store, "backfill"), Scope(direct["origin"][0])
        context = Context(store, read_settings(store), run, scope)
        plan = steps.plan(context, "book").value
        for job in plan.jobs:
            steps.forecast(context, job)
        steps.value(context, plan)
        with tailcast.connect(folder) as connection:
            stored = connection.sql("FROM portfolio_risk WHERE model = 'ensemble'").pl()
    both = direct.join(stored, ["origin", "measure", "level"], "left")
    return float(np.abs((both["amount"] / both["amount_right"]).to_numpy() - 1).max())


def _alone(series: Quotes, amount: float) -> Floats:
    return figures(Case({"series": series}, {"series": amount}, {}))


def quoting(rate: Quotes) -> Floats:
    """Return the relative gaps between a long position in a rate and a short one in its inverse.

    Only one-day figures count, because over more days the two truly differ.
    """
    ratios = _alone(rate, 1e6) / _alone(rate._replace(closes=1 / rate.closes), -1e6)
    return np.abs(ratios[[0, 1, 2, -1]] - 1)


def one_position(market: Quotes) -> Floats:
    """Its VaR at 99% and its ES, over those of the market's own ensemble."""
    defaults = Defaults(targets=targets_from(LEVELS))
    own = next_day("ensemble", defaults, market.dates[1:], market.losses, market.inputs)["value"]
    return _alone(market, 1.0)[1:3] / -np.expm1(-own.to_numpy()[1:] / 100)


LAWS: dict[str, tuple[Callable[[Case, np.random.Generator], float], float]] = {
    "one dollar of anything": (dollar, 0.005),
    "a riskless pair": (pair, 0.005),
    "a closed position": (closed, 0.005),
    "another level": (level, 0.0),
    "a trade of 1%": (slope, 0.05),
    "a trade of 10%": (larger_slope, 0.05),
    "a smooth VaR": (smoothness, 0.005),
    "smooth figures over several days": (longer_smoothness, 0.02),
    "a long book's worth": (worth, 1.0),
    "more of a holding that adds risk": (more, 0.005),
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
    quoted, single, shares, apart = [], [], [], []
    while len(quoted) < count:
        if len(known := _until(quotes, generator)) < 70:
            continue
        other = known.pop(_pick(list(known), generator))
        names = [_pick(list(known), generator) for _ in range(generator.integers(1, 7))]
        amounts = {name: 1e6 * float(generator.normal(0.6, 1)) for name in names}
        rates, indices = ([n for n in known if n.startswith(kind)] for kind in ("curr", "ohlc"))
        foreign = {name: _pick(rates, generator) for name in amounts if generator.random() < 0.3}
        case = Case(known | {"other": other}, amounts, foreign)
        for law, (error, _) in LAWS.items():
            errors[law].append(error(case, generator))
        shares += [tail_share(case)] if len(amounts) > 1 else []
        apart.append(in_a_workspace(case))
        # After a jump like the franc's of 2015 the two truly differ: 1 - 0.85 is not 1 / 0.85 - 1.
        rates = [name for name in rates if np.abs(known[name].losses).max() < 10]
        quoted.append(quoting(known[_pick(rates, generator)]))
        single.append(one_position(known[_pick(indices, generator)]))
    for law, found in errors.items():
        print(f"{law}: {np.sum(np.array(found) > LAWS[law][1])} of {count} books break it")
        check("  its worst case", max(found), most=LAWS[law][1])
    print(f"a contribution and the share of the worst days: at worst {max(shares):.2f} apart")
    check("  the median distance", float(np.median(shares)), most=0.1)
    check("Python and a workspace: the worst case", float(np.max(apart)), most=0)
    usual, stress = np.max(np.array(quoted)[:, :-1], axis=1), np.array(quoted)[:, -1]
    print(f"the quoting of a rate: the worst case is {usual.max():.3g}")
    check("  its 95th percentile", float(np.quantile(usual, 0.95)), most=0.05)
    # That is history as it was, in which the two differ by about the size of the day's move.
    print(f"  that of the stressed ES: {np.quantile(stress, 0.95):.3g}")
    print(f"one long position over its market: from {np.min(single):.2f} to {np.max(single):.2f}")
    check("  the median's distance from 1", np.abs(np.median(single, axis=0) - 1).max(), most=0.05)
    finish()


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 300)
