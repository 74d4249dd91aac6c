"""The command forecast: tomorrow's risk from files, with no workspace and no server."""

import math
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tailcast._cli import reading
from tailcast._cli.options import Format, FormatOption, check_report
from tailcast._cli.terminal import note, print_table, say

if TYPE_CHECKING:
    import polars as pl

    from tailcast.tasks.settings.hints import Hints

_OLD_DAYS = 5


def forecast(
    file: Annotated[
        list[Path] | None,
        typer.Argument(metavar="PRICES...", help="Daily prices, as you downloaded them."),
    ] = None,
    positions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Holdings, as your broker exports them.")
    ] = None,
    settings: reading.SettingsFile = None,
    curves: reading.CurveFiles = None,
    nav: reading.Nav = None,
    currency: reading.Currency = None,
    model: Annotated[str, typer.Option(metavar="NAME", help="See `tailcast models`.")] = "ensemble",
    amount: Annotated[
        float | None, typer.Option(metavar="N", help="The value held; negative if short.")
    ] = None,
    horizon: Annotated[
        int | None, typer.Option(metavar="DAYS", help="Also give the risk of 2 to 60 days.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the morning report, as HTML.")
    ] = None,
    column: reading.Column = None,
    date_order: reading.DateOrder = None,
    decimal: reading.Decimal = None,
    timezone: reading.TimeZone = None,
    encoding: reading.Encoding = None,
    sheet: reading.Sheet = None,
    date_column: reading.DateColumn = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """What can I lose tomorrow? From files of prices and holdings. Needs no workspace."""
    from tailcast._cli.output import print_frame
    from tailcast.core.errors import InputError

    file, curves = file or [], curves or []
    if not (file or (positions and curves)):
        raise InputError("Name a file of daily prices, as in `tailcast forecast prices.csv`.")
    if amount is not None and not (amount and math.isfinite(amount)):
        raise InputError("--amount has no exposure. Give the value held, such as 1000000.")
    hints = reading.hints_from(date_order, decimal, timezone, encoding, sheet, date_column)
    if report:
        check_report(
            report,
            [
                *file,
                *filter(None, [positions, settings]),
                *(Path(each.partition("=")[2]) for each in curves),
            ],
        )
    if positions:
        from tailcast._cli import portfolio_forecast as book
        from tailcast._cli.fund_files import FundFiles, settings_at

        if amount:
            raise InputError("--amount is for one market, and --positions has its own. Give one.")
        files = FundFiles(
            positions, file, curves, settings_at(settings), hints, column, nav, currency
        )
        built = book.read_portfolio(files)
        result, record = book.risk_and_record(built, files.settings, model, horizon)
        closes, section, others = files.closes, files.section.model_dump(), files.report_settings()
        yields = files.yields
        table, show = (
            result.risk,
            partial(book.print_portfolio, built, model, result, record, horizon),
        )
    elif file[1:] or nav is not None or currency or settings or curves:
        raise InputError(
            "Several files, --nav, --currency, --curve and --settings are for a portfolio. Add "
            "--positions FILE."
        )
    else:
        table, prices = _of_one_file(file[0], hints, column, model, amount, horizon)
        closes, yields, others = {file[0].stem: prices}, {}, {}
        section = {"positions": {file[0].stem: amount}} if amount and amount < 0 else {}
        show = partial(_print, table, model, amount, horizon)
    if (age := (datetime.now(UTC).date() - table["origin"][0]).days) > _OLD_DAYS:
        note(f"warning: the last close is {age:,} days old, so this is not tomorrow's risk")
    if form is Format.TABLE:
        show()
    else:
        print_frame(table, form)
    if report:
        from tailcast._cli.files_report import write_report_of

        write_report_of(closes, yields, section, model, horizon, report, others)
        note(f"Wrote {report}")
    if table["amount" if positions else "value"].null_count():
        note(f"Failed: {table['reason'].drop_nulls()[0]}")
        raise typer.Exit(1)


def _of_one_file(
    file: Path,
    hints: "Hints",
    column: str | None,
    model: str,
    amount: float | None,
    horizon: int | None,
) -> "tuple[pl.DataFrame, pl.DataFrame]":
    """Return the next day's forecasts from one file, and its prices."""
    from tailcast.tasks.prices.single_file import read_single_file
    from tailcast.tasks.reading.table import naming

    with naming(file):
        prices, notes = read_single_file(file, hints, column)
        for line in notes:
            note(line)
        # A short position is a portfolio, whose ensemble has no member that is slow to compile.
        if (amount or 0) >= 0 or model != "ensemble":
            _compile(model)
        return _figures(prices, model, amount, horizon), prices


def _compile(name: str) -> None:
    """On a first run, compile an ensemble's last member while a second process does the others."""
    from tailcast.core.compiled.compiler import nothing_compiled_yet
    from tailcast.core.forecasting.ensemble import Ensemble
    from tailcast.core.models import registry
    from tailcast.core.models.model import Defaults

    chosen = registry.resolve(name, {}, Defaults())
    if not nothing_compiled_yet():
        return
    note("Compiling, once...")
    if isinstance(chosen, Ensemble):
        from tailcast.tasks.compiling import model_trials, run_trials
        from tailcast.tasks.processes import processes

        members = [registry.resolve_single(each, {}, Defaults()) for each in chosen.members]
        with processes(1) as helper, suppress(BrokenExecutor):
            others = helper.submit(
                run_trials, model_trials(members[:-1]) + model_trials(members[:-1], slow=True)
            )
            run_trials(model_trials(members[-1:]))
            others.result()


def _figures(
    prices: "pl.DataFrame", model: str, amount: float | None, horizon: int | None
) -> "pl.DataFrame":
    """Return one model's forecast for the next day.

    `value` is in percent, as everywhere, and `amount` in money.
    """
    import polars as pl

    from tailcast._api.next_day import last_days_of_book, newest_columns, next_day
    from tailcast.core.models.model import Defaults
    from tailcast.tasks.funds.assembly import assemble
    from tailcast.tasks.funds.positions import fixed_positions
    from tailcast.tasks.funds.quotes import quotes_of

    quotes = quotes_of(prices)
    values = pl.col("^(.+_)?value$")
    if amount is None or amount > 0:
        losses = prices["loss"].to_numpy()[1:]
        table = next_day(model, Defaults(), quotes.dates[1:], losses, quotes.inputs, horizon)
        shares = -(-values / 100).exp() + 1
    else:
        book = assemble(fixed_positions({"the file": amount}, {}), {"the file": quotes}).book
        table = newest_columns(last_days_of_book(model, Defaults(), book, 1, horizon)[0])
        shares = values / 100
    money = table.select(shares) * (abs(amount) if amount else math.nan)
    money = money.fill_nan(None).rename(lambda name: name.replace("value", "amount"))
    table = table.insert_column(4, money["amount"]).hstack(money.drop("amount"))
    return table.insert_column(0, pl.lit(model).alias("model"))


def _simple_percent(value: float, amount: float | None) -> float:
    """Return the share of the position that is lost. A long one's `value` is a log return."""
    return value if amount and amount < 0 else -100 * math.expm1(-value / 100)


def _print(table: "pl.DataFrame", model: str, amount: float | None, horizon: int | None) -> None:
    from tailcast.tasks.wording import money, target_label

    side = "a short position" if amount and amount < 0 else "a long position"
    size = f" of {money(abs(amount))}" if amount else ""
    say(f"\nWhat {side}{size} can lose on the trading day after {table['origin'][0]}, by {model}\n")
    spans = {"": "loss"}
    if "horizon_value" in table:
        spans |= {
            "horizon_": f"over {horizon} days",
            "sqrt_time_": f"one day's times the root of {horizon}",
        }
    rows = []
    for row in table.filter(table["measure"] != "expectile").iter_rows(named=True):
        tail, figures = 1 - row["level"], list[str | None]()
        meaning = (
            f"breached on one day in {1 / tail:.0f}"
            if row["measure"] == "var"
            else f"the mean loss on the worst {100 * tail:g}% of days"
        )
        for span in spans:
            value = row[f"{span}value"]
            figures.append(None if value is None else f"{_simple_percent(value, amount):.2f}%")
            figures += [money(row[f"{span}amount"])] if amount else []
        doubt = f"; {row['status']}: {row['reason']}" if row["reason"] else ""
        rows.append((target_label(row["measure"], row["level"]), *figures, meaning + doubt))
    headers = [each for name in spans.values() for each in (name, *["amount"] * bool(amount))]
    print_table(["measure", *headers, ""], rows)
