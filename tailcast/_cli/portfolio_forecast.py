"""`forecast --positions`: a portfolio's risk from files of prices and of holdings."""

from collections.abc import Iterator, Sequence

import polars as pl

from tailcast._api.next_day import last_days_of_book
from tailcast._api.portfolio import PortfolioRisk, risk_in_money
from tailcast._cli.fund_files import FundFiles
from tailcast._cli.terminal import note, print_table, say, say_wrapped
from tailcast.core.backtests.battery import run_battery
from tailcast.core.backtests.series import Series
from tailcast.core.forecasting.targets import Target
from tailcast.core.models.model import Defaults
from tailcast.tasks.funds.loading import Built, build_portfolio
from tailcast.tasks.outputs.status.portfolios import hypothetical_record
from tailcast.tasks.reading.table import naming
from tailcast.tasks.settings.sections import Sections
from tailcast.tasks.wording import money, money_of_nav, target_label

_JUDGED_DAYS, _LISTED = 250, 25


def read_portfolio(files: FundFiles) -> Built:
    """Value a portfolio, and tell how its holdings were read."""
    with files.advising():
        lines = files.read_lines()
        with naming(files.positions.name):
            built = build_portfolio(lines, files.markets, files.section)
    for _, file, account in built.readings.filter(date=pl.col("date").max()).rows():
        note(f"{file}: {account}")
    for *_, detail in sorted(built.assembled.findings)[-_LISTED:]:
        note(f"warning: {detail}")
    for refusal in built.refusals:
        note(f"warning: {refusal}")
    return built


def risk_and_record(
    built: Built, settings: Sections, model: str, horizon: int | None
) -> tuple[PortfolioRisk, pl.DataFrame]:
    """Return tomorrow's risk, and the forecasts of the last 250 days with their outcomes."""
    book = built.assembled.book
    defaults = Defaults(settings.window, settings.targets, settings.seed)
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
