"""Commands for a user's own forecasts: backtest and import-forecasts."""

from pathlib import Path
from typing import Annotated, Any

import typer

from tailcast._cli import reading
from tailcast._cli.options import Format, FormatOption, WorkspaceOption, check_report, open_store
from tailcast._cli.terminal import note, say


def _column(text: str) -> Any:
    return typer.Option(metavar="COLUMN", help=f"{text} Default: found from the headers.")


_File = Annotated[Path, typer.Argument(help="A row a day: the date and the forecasts made for it.")]
_Returns = Annotated[str | None, _column("Returns or P&L, with gains positive.")]
_Losses = Annotated[str | None, _column("Losses, in place of returns.")]
_Var = Annotated[str | None, _column("VaR.")]
_Shortfall = Annotated[str | None, _column("Expected shortfall.")]
_Expectile = Annotated[str | None, _column("Expectiles.")]
_Volatility = Annotated[str | None, _column("Volatility forecasts.")]
_Pit = Annotated[str | None, _column("The probability transform of each loss.")]
_Level = Annotated[
    float | None, typer.Option(help="The confidence level, such as 0.99, where a header has none.")
]
_FlipSigns = Annotated[
    bool, typer.Option("--flip-signs", help="The forecasts are negative returns.")
]
_Scale = Annotated[float | None, typer.Option(help="Multiply the forecasts by this, such as 100.")]


def backtest(
    file: _File,
    returns: _Returns = None,
    losses: _Losses = None,
    var: _Var = None,
    es: _Shortfall = None,
    expectile: _Expectile = None,
    volatility: _Volatility = None,
    pit: _Pit = None,
    level: _Level = None,
    flip_signs: _FlipSigns = False,
    forecast_scale: _Scale = None,
    horizon: Annotated[
        int | None,
        typer.Option(min=1, max=250, metavar="DAYS", help="The days that each row's P&L covers."),
    ] = None,
    date_order: reading.DateOrder = None,
    decimal: reading.Decimal = None,
    timezone: reading.TimeZone = None,
    encoding: reading.Encoding = None,
    sheet: reading.Sheet = None,
    date_column: reading.DateColumn = None,
    significance: Annotated[
        float, typer.Option(min=0.001, max=0.25, help="The tests' size.")
    ] = 0.05,
    seed: Annotated[int, typer.Option(help="Seeds the simulated p-values.")] = 0,
    form: FormatOption = Format.TABLE,
    period: Annotated[
        str, typer.Option(metavar="last_250|YEAR", help="Test these days alone.")
    ] = "all",
    all_tests: Annotated[bool, typer.Option("--all", help="List every test too.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a validation report.")
    ] = None,
) -> None:
    """Give a verdict on your own forecasts, and their Basel zone. Needs no workspace."""
    from tailcast._cli.output import print_frame
    from tailcast._cli.verdicts import print_validation, zone_lines
    from tailcast.tasks.desks.forecast_columns import ForecastColumns
    from tailcast.tasks.desks.own_forecasts import read_own_file
    from tailcast.tasks.desks.validation import validate

    if report:
        check_report(report, [file])
    columns = (returns, losses, var, es, expectile, volatility, pit)
    hints = reading.hints_from(date_order, decimal, timezone, encoding, sheet, date_column)
    own = read_own_file(
        file, ForecastColumns(*columns, level, flip_signs, forecast_scale, horizon), hints
    )
    validation = validate(own, period, seed, significance, forecast_scale is not None)
    if report:
        from tailcast.tasks.outputs.report.validation_page import write_validation

        write_validation(validation, report)
    for line in [*own.notes, *(f"warning: {warning}" for warning in validation.warnings)]:
        note(line)
    if form is Format.TABLE:
        print_validation(validation, all_tests)
    else:
        for line in zone_lines(validation):
            note(line)
        print_frame(validation.frame(), form)
    if report:
        note(f"The report is at {report}")


def import_forecasts(
    context: typer.Context,
    file: _File,
    market: Annotated[str, typer.Option(metavar="ID", help="The market that they are for.")],
    model: Annotated[str, typer.Option(metavar="NAME", help="The name to store them under.")],
    returns: _Returns = None,
    losses: _Losses = None,
    var: _Var = None,
    es: _Shortfall = None,
    expectile: _Expectile = None,
    volatility: _Volatility = None,
    pit: _Pit = None,
    level: _Level = None,
    flip_signs: _FlipSigns = False,
    forecast_scale: _Scale = None,
    date_order: reading.DateOrder = None,
    decimal: reading.Decimal = None,
    timezone: reading.TimeZone = None,
    encoding: reading.Encoding = None,
    sheet: reading.Sheet = None,
    date_column: reading.DateColumn = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Store your own forecasts as a model, to rank them against the others."""
    from tailcast.tasks.desks import import_forecasts as task
    from tailcast.tasks.desks.forecast_columns import ForecastColumns
    from tailcast.tasks.desks.own_forecasts import read_own_file
    from tailcast.tasks.outputs.report.morning import refresh_report

    columns = (returns, losses, var, es, expectile, volatility, pit)
    hints = reading.hints_from(date_order, decimal, timezone, encoding, sheet, date_column)
    own = read_own_file(file, ForecastColumns(*columns, level, flip_signs, forecast_scale), hints)
    store = open_store(context, workspace)
    *notes, result = task.import_forecasts(store, own, market, model, forecast_scale is not None)
    for line in [*own.notes, *notes]:
        note(line)
    say(result)
    refresh_report(store)
