"""Gatarek et al. (2013), Tables 1 to 9: censored and plain averages, simulated and real."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.core.forecasting.rolling import roll
from tailcast.core.forecasting.targets import targets_from
from tailcast.core.forecasting.windows import Windows
from tailcast.core.models import registry
from tailcast.core.models.model import Defaults
from tailcast.core.models.protocol import Estimates, Request
from tailcast.core.models.volatility.averaging import Averaging
from tailcast.core.random import stream
from tailcast.tasks.studies.charts import Chart, line
from tailcast.tasks.studies.protocol import Case, Entry, KeyTable, Size, Study, Summary
from tailcast.tasks.studies.samples import between, bootstrap_p_values, refitted, root_mean_square

_WINDOW, _FITS_TO_A_CASE = 500, 100
_TAILS = np.arange(1, 11) / 100
_SHARES = {1.0: "plain", 0.2: "20%", 0.3: "30%"}
# The paper's priors are Gaussian and "non-informative". It does not give their variance.
_PAPERS_PRIOR = {"prior_normal_sd": 100}
_HEADLINE_TAILS = ("1%", "5%", "10%", "1%-10%")
# Only hits count, so no posterior is sampled for a day whose loss is mild: one that a quick model
# of the members' kind expects to be exceeded at least this often. That is twice the widest tail.
_MILD = 0.2
_QUICK_MODELS = {"garch-4": "garch-t", "gjr-80": "gjr-t"}


class _Method(NamedTuple):
    """This describes one method of the study.

    `baseline` is the label of its uncensored form; `member` picks one model from the average.
    """

    label: str
    baseline: str
    shares: tuple[float, float]  # of the posterior, and of the weights
    member: int | None = None


_MARKET_METHODS = tuple(
    _Method(
        f"{_SHARES[own]} posterior, {_SHARES[other]} weights",
        "plain posterior, plain weights",
        (own, other),
    )
    for own, other in (
        (1.0, 1.0),
        (1.0, 0.2),
        (1.0, 0.3),
        (0.2, 1.0),
        (0.3, 1.0),
        (0.2, 0.2),
        (0.3, 0.3),
    )
)
# Positions in "garch-4". The paper writes the GARCH order first, and we the ARCH order.
_MEMBERS = {"GARCH(1,1)": 0, "GARCH(1,2)": 2, "GARCH(2,1)": 1, "GARCH(2,2)": 3, "BMA": None}
_SIMULATION_METHODS = tuple(
    _Method(f"{name} {word}", f"{name} plain", (share, share), member)
    for name, member in _MEMBERS.items()
    for share, word in _SHARES.items()
)


def _quick_chances(losses: Floats, windows: Windows, members: str) -> Floats:
    """Return each loss's chance of being exceeded, by maximum likelihood.

    A failed fit gives zero, so that its day is never taken for mild.
    """
    targets = targets_from({"var": [1 - _MILD]})
    model = registry.resolve_single(_QUICK_MODELS[members], {}, Defaults(targets=targets))
    (result,) = roll(model.family, [model.tail], losses, windows, targets)
    return np.asarray(np.nan_to_num(1 - result.outcomes.pit))


def _tail_chances(
    source: str,
    losses: Floats,
    windows: Windows,
    members: str,
    methods: Sequence[_Method],
    seed: int,
) -> pl.DataFrame:
    """Return each loss's forecast chance of being exceeded. It is a hit at every tail above that.

    A mild day has only the quick model's chance.
    """
    options = {"members": members, **_PAPERS_PRIOR}
    average = registry.resolve_single("bma", options, Defaults(seed=seed)).family
    assert isinstance(average, Averaging)
    pairs = list(dict.fromkeys(method.shares for method in methods))
    quick_chances = _quick_chances(losses, windows, members)
    rows: list[tuple[object, ...]] = []
    for stop in np.unique(windows.stop):
        days, quick = windows[windows.stop == stop], quick_chances[windows.stop == stop].tolist()
        if min(quick) >= _MILD:
            rows += [(method.label, each, None, None) for method in methods for each in quick]
            continue
        sampled = average.paired_members(*next(days.fitted(losses)), pairs)
        for label, _, shares, member in methods:
            chosen = slice(None) if member is None else slice(member, member + 1)
            family = replace(average, models=average.models[chosen])
            estimate = family.combine(sampled[pairs.index(shares)][chosen])
            law = family.predict(
                losses, days, Estimates.stacked([estimate] * len(days)), Request()
            ).law
            assert law is not None
            chances = law.survival(losses[days.seen]).tolist()
            rows += [
                (label, *pair, any(estimate.doubt)) for pair in zip(quick, chances, strict=True)
            ]
    schema = {"method": str, "quick": float, "chance": float, "suspect": bool}
    return pl.DataFrame(rows, schema, orient="row").with_columns(source=pl.lit(source))


def _cases(source: str, losses: Floats, size: Size, fits: int, *settings: object) -> Iterator[Case]:
    windows, step = refitted(_WINDOW, size.days, size.refit_every), fits * size.refit_every
    for first in range(0, size.days, step):
        arguments = (source, losses, windows[first : first + step], *settings)
        yield Case(f"{source} from day {first + 1}", _tail_chances, arguments)


def _squared_errors(rows: pl.DataFrame, label: str) -> Floats:
    """Return the squared errors of the violation rate, in points.

    There is a row for each source and a column for each tail.
    """
    chances = rows.filter(method=label).partition_by("source")
    rates = np.array([(part["chance"].to_numpy()[:, None] < _TAILS).mean(0) for part in chances])
    return np.asarray((100 * (rates - _TAILS)) ** 2)


def _bootstrap_tests(rows: pl.DataFrame, methods: Sequence[_Method]) -> Iterator[Entry]:
    """Test whether censoring changes the squared error over all ten tails, across the data sets."""
    errors = {method.label: _squared_errors(rows, method.label).mean(axis=1) for method in methods}
    for label, baseline, *_ in (method for method in methods if method.label != method.baseline):
        p_values = bootstrap_p_values(errors[label] - errors[baseline])
        for side, p_value in zip(("plain", "censored"), p_values, strict=True):
            yield Entry("Bootstrap tests", label, f"p, {side} is better", p_value)


def _add_tables(
    summary: Summary, rows: pl.DataFrame, methods: Sequence[_Method], number: int, about: str
) -> None:
    """Add the tables of the violation rates' errors.

    They are given as they are, then over the binomial floor, and then over the baseline.
    """
    names = [*(f"{tail:.0%}" for tail in _TAILS), "1%-10%"]
    errors, days = {}, rows.height // len(methods) // rows["source"].n_unique()
    for method in methods:
        squares = _squared_errors(rows, method.label)
        errors[method.label] = [*map(root_mean_square, [*squares.T, squares.mean(axis=1)])]
    floor = 100 * np.sqrt(_TAILS * (1 - _TAILS) / days)
    floors = [*floor.tolist(), float(np.sqrt(np.mean(floor**2)))]
    exhibits = [f"Table {number + step}{about}" for step in range(3)]
    for label, baseline, *_ in methods:
        for name, (error, spread), least, (plain, _) in zip(
            names, errors[label], floors, errors[baseline], strict=True
        ):
            summary.entries += [
                Entry(exhibits[0], label, name, error, spread),
                Entry(exhibits[1], label, name, error / least),
                Entry(exhibits[2], label, name, error / plain if plain else None),
            ]
    summary.entries += [
        Entry(exhibits[0], "true model", *cell) for cell in zip(names, floors, strict=True)
    ]
    traces = [
        line(label, 100 * _TAILS, [error for error, _ in errors[label][:-1]])
        for label, _, (own, other), member in methods
        if member is None and own == other
    ]
    traces.append(line("true model", 100 * _TAILS, floor))
    summary.charts.append(Chart(exhibits[0], "tail, %", "error of the rate, points", traces))
    summary.notes.append(f"{exhibits[0]}: {_sampling_note(rows)}")


def _sampling_note(rows: pl.DataFrame) -> str:
    """Return a note on how often the posteriors were sampled.

    The mildest hit shows how much room the rule for mild days has.
    """
    sampled = rows.drop_nulls("chance")
    hits = sampled.filter(pl.col("chance") < _TAILS[-1])["quick"].to_numpy()
    return (
        f"Posteriors were sampled on {sampled.height / rows.height:.0%} of the days. On the others "
        f"a quick model gave the loss a chance of {_MILD:.0%} or more, and they count as no hit. "
        f"Its highest chance for any method's hit was {hits.max(initial=0):.1%}. "
        f"{sampled['suspect'].sum() / max(sampled.height, 1):.1%} of the sampled forecasts are "
        "suspect, and are kept."
    )


def _simulate(seed: int, number: int) -> Floats:
    errors = stream(seed, "garch(2,2)", number).standard_t(8, 100 + 2 * _WINDOW)
    losses, variances = [0.0, 0.0], [0.1, 0.1]
    for error in errors.tolist():
        variances.append(0.07 * (1 + losses[-1] ** 2 + losses[-2] ** 2 + sum(variances[-2:])))
        losses.append(error * variances[-1] ** 0.5)
    return np.array(losses[-2 * _WINDOW :])


class CensoredSimulation(Study):
    name = "censored-simulation"
    paper = "Gatarek, Hoogerheide, Hooning and van Dijk (2013), Tables 1 to 3"
    description = (
        "Four GARCH-t models and their average, on a simulated GARCH(2,2). The first table is the "
        "root mean square error of the violation rate, in points. The second divides it by that "
        "of the true model, and the third by that of the uncensored method. The bootstrap "
        "tests ask whether censoring changes the error over all ten tails."
    )
    quick, full = Size(2, 100, 100), Size(100, 500, 1)
    headline = KeyTable("Table 1", _HEADLINE_TAILS)

    def cases(self, size: Size, seed: int, samples: Mapping[str, pl.DataFrame]) -> Iterator[Case]:
        for number in range(size.replications):
            source, losses = f"data set {number + 1}", _simulate(seed, number)
            settings = ("garch-4", _SIMULATION_METHODS, seed)
            yield from _cases(source, losses, size, _FITS_TO_A_CASE, *settings)

    def summarise(self, rows: pl.DataFrame) -> Summary:
        _add_tables(summary := Summary(), rows, _SIMULATION_METHODS, 1, "")
        summary.entries += _bootstrap_tests(rows, _SIMULATION_METHODS)
        return summary


class CensoredMarkets(Study):
    name = "censored-markets"
    paper = "Gatarek, Hoogerheide, Hooning and van Dijk (2013), Tables 4 to 9"
    description = (
        "Averages of 80 GJR-t models, on the 1,000 returns up to 7 February 2011. For each market, "
        "the first table is the error of the violation rate, in points. The second divides it by "
        "that of a true model, and the third by that of the uncensored average."
    )
    quick, full = Size(days=50, refit_every=50), Size(days=500, refit_every=1)
    headline = KeyTable("Table", _HEADLINE_TAILS)
    markets = ("sp500", "nikkei225")

    def sample(self, market: str, prices: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
        # The paper's own dates, from 6 March 2007, hold fewer than its 1,000 trading days.
        days = between(prices[market], date(2006, 12, 1), date(2011, 2, 7))
        if days.height < 2 * _WINDOW:
            raise InputError(f"it has only {days.height} returns from December 2006")
        return days.tail(2 * _WINDOW)

    def cases(self, size: Size, seed: int, samples: Mapping[str, pl.DataFrame]) -> Iterator[Case]:
        for market, sample in samples.items():
            losses = sample["loss"].to_numpy()
            yield from _cases(market, losses, size, 10, "gjr-80", _MARKET_METHODS, seed)

    def summarise(self, rows: pl.DataFrame) -> Summary:
        summary = Summary()
        for (market,), part in rows.group_by("source", maintain_order=True):
            number = 4 + 3 * self.markets.index(market)
            _add_tables(summary, part, _MARKET_METHODS, number, f", {market}")
        return summary
