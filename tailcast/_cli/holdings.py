"""`forecast --positions`: a portfolio's risk from files of prices and of holdings."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from tailcast._api.next_day import last_days_of_book
from tailcast._api.portfolio import PortfolioRisk, risk_in_money
from tailcast._cli.terminal import note, print_table, say, say_wrapped
from tailcast.core.backtests.battery import run_battery
from tailcast.core.backtests.series import Series
from tailcast.core.errors import InputError
from tailcast.core.forecasting.targets import Target
from tailcast.core.models.model import Defaults
from tailcast.tasks.funds.exports import read_exports
from tailcast.tasks.funds.loading import Built, build_portfolio
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.quotes import Quotes, quotes_of
from tailcast.tasks.prices.files.price_series import PriceSeries, read_price_series
from tailcast.tasks.prices.ingest import offered_files
from tailcast.tasks.prices.single_file import finding_lines
from tailcast.tasks.reading.table import naming
from tailcast.tasks.settings.hints import Hints
from tailcast.tasks.settings.portfolios import Portfolio, without_a_workspace
from tailcast.tasks.settings.sections import Sections
from tailcast.tasks.status.portfolios import hypothetical_record
from tailcast.tasks.wording import money, money_of_nav, target_label
from tailcast.warehouse.holdings import LINES
from tailcast.warehouse.prices import with_losses

_Read = TypeVar("_Read")
_JUDGED_DAYS, _LISTED = 250, 25


def _with_flags(read: Callable[[Hints], _Read], hints: Hints) -> _Read:
    """A flag that settles one file's doubt, such as --sheet, need not fit the other files."""
    try:
        return read(hints)
    except InputError:
        with suppress(InputError):
            if hints != Hints():
                return read(Hints())
        raise


def _markets(
    paths: Sequence[Path], hints: Hints, column: str | None, closes: dict[str, pl.DataFrame]
) -> Markets:
    """The markets of the price files. `closes` gets the series that are used."""
    found: dict[str, tuple[str, PriceSeries]] = {}
    for file in offered_files(paths):
        with naming(file.origin):
            read = partial(
                read_price_series, file.read(), column=column, market=None, title=file.stem
            )
            for series in _with_flags(read, hints):
                if (name := series.name or file.stem) in found:
                    raise InputError(f"{found[name][0]} holds {name} too. Leave one of them out.")
                found[name] = file.name, series
    told: set[str] = set()

    def load(name: str) -> Quotes:
        file, series = found[name]
        if file not in told:
            told.add(file)
            note(f"{file}: {series.understood}")
        for line in finding_lines(prices := with_losses(series.rows)):
            note(f"warning: in {name}, {line}")
        closes[name] = series.rows
        return quotes_of(prices)

    currencies = {name: series.currency for name, (_, series) in found.items()}
    return Markets(found, {}, load, "Give its prices too, or correct the name.", currencies.get)


def read_portfolio(
    paths: Sequence[Path],
    positions: Path,
    hints: Hints,
    column: str | None,
    nav: float | None,
    currency: str | None,
) -> tuple[Built, dict[str, pl.DataFrame], dict[str, Any]]:
    """Read a portfolio, with the closes that it rests on and the settings that would give it."""

    def section(own: Hints) -> Portfolio:
        return without_a_workspace(nav, currency, **asdict(own))

    def read(own: Hints) -> tuple[pl.DataFrame, Hints]:
        return read_exports(positions, section(own), markets.is_known, LINES.to_frame()), own

    closes: dict[str, pl.DataFrame] = {}
    markets, plain = _markets(paths, hints, column, closes), section(Hints())
    try:
        lines, used = _with_flags(read, hints)
        with naming(positions.name):
            built = build_portfolio(lines, markets, plain)
    except InputError as error:
        told = str(error).replace("Set nav,", "Give --nav,")
        told = told.replace('Set currency, as in currency = "USD"', "Give --currency")
        needs_settings = any(word in told.casefold() for word in ("set ", "setting"))
        raise InputError(told + " Settings need a workspace." * needs_settings) from None
    for _, file, account in built.readings.filter(date=pl.col("date").max()).rows():
        note(f"{file}: {account}")
    for *_, detail in sorted(built.assembled.findings)[-_LISTED:]:
        note(f"warning: {detail}")
    for refusal in built.refusals:
        note(f"warning: {refusal}")
    return built, closes, section(used).model_dump() | {"positions": str(positions.resolve())}


def risk_and_record(
    built: Built, model: str, horizon: int | None
) -> tuple[PortfolioRisk, pl.DataFrame]:
    """Tomorrow's risk, and the forecasts of the last 250 days with their outcomes."""
    book, defaults = built.assembled.book, Defaults()
    table, *_ = found = last_days_of_book(model, defaults, book, _JUDGED_DAYS + 1, horizon)
    return risk_in_money(book, *found, defaults, built.nav, horizon), table.drop_nulls("date")


def _verdicts(record: pl.DataFrame, targets: Sequence[Target]) -> Iterator[str]:
    usual = Sections()
    for target in targets:
        own, var = (
            record.filter(measure=each, level=target.level) for each in (target.measure, "var")
        )
        loss, value, volatility = (own[name].to_numpy() for name in ("loss", "value", "volatility"))
        beside = var["value"].to_numpy() if target.measure == "es" else None
        series = Series(target, loss, value, beside, volatility)
        overall = run_battery(series, usual.seed, usual.significance, costly=False)[-1]
        yield (
            f"Verdict on the {target_label(*target)}: {overall.verdict.replace('_', ' ')}. "
            f"{overall.note}"
        )


def print_portfolio(
    built: Built, model: str, result: PortfolioRisk, record: pl.DataFrame, horizon: int | None
) -> None:
    book, nav, risk = (
        built.assembled.book,
        built.nav,
        result.risk.filter(pl.col("measure") != "expectile"),
    )
    unit = f" in {built.valued.currency}" if built.valued.currency else ""
    say(
        f"\nWhat the portfolio can lose{unit} on the trading day after {book.dates[-1]}, by "
        f"{model}\n"
    )
    spans = {"amount": "loss"}
    if "horizon_amount" in risk:
        spans |= {
            "horizon_amount": f"over {horizon} days",
            "sqrt_time_amount": f"one day's times the root of {horizon}",
        }
    rows = [
        (
            target_label(row["measure"], row["level"]),
            *(money_of_nav(row[name], nav) for name in spans),
            f"{row['status']}: {row['reason']}" if row["reason"] else "",
        )
        for row in risk.iter_rows(named=True)
    ]
    print_table(["measure", *spans.values(), ""], rows)
    highest = risk.group_by("measure", maintain_order=True).agg(pl.col("level").max())
    *_, last = targets = [Target(*pair) for pair in highest.rows()]
    parts = result.contributions.filter(measure=last.measure, level=last.level)
    parts = parts.sort(pl.col("amount").abs(), descending=True, maintain_order=True)
    amounts = dict(zip(book.markets, book.amounts[-1], strict=True))
    worth = f", and the NAV {money(nav)}" if nav else ""
    say(f"\nThe gross exposure is {money(book.gross[-1])}{worth}.\n")
    print_table(
        ["position", "exposure", f"part of the {target_label(*last)}", "share"],
        [
            (market, money(amounts[market]), money(amount), share and f"{share:.1%}")
            for market, amount, share in parts.select("market", "amount", "share")
            .head(_LISTED)
            .rows()
        ],
    )
    say(f"and {parts.height - _LISTED:,} smaller ones\n" * (parts.height > _LISTED))
    if (own := result.sub_books.filter(measure=last.measure, level=last.level, horizon=1)).height:
        say()
        print_table(
            ["sub-book", "exposure", f"own {target_label(*last)}", "part of the whole"],
            [
                (name, *map(money, amounts))
                for name, *amounts in own.select("sub_book", "net", "amount", "contribution").rows()
            ],
        )
        say()
    days = record.filter(measure=targets[0].measure, level=targets[0].level)
    is_hypothetical = days["origin"].is_in(pl.Series(book.dates[built.is_hypothetical]).implode())
    breaches = days.filter(~is_hypothetical)["hit"].sum()
    told = hypothetical_record(int(is_hypothetical.sum()), days.height, int(breaches))
    for line in filter(None, [*_verdicts(record, targets), told]):
        say_wrapped(line)
