"""The command holdings: how each line of an export is read and reconciled. It stores nothing."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tailcast._cli import reading
from tailcast._cli.options import Format, FormatOption
from tailcast._cli.terminal import note, print_table, say

if TYPE_CHECKING:
    from tailcast.tasks.funds.inspection import Inspection


def holdings(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An export, or a folder of them.")],
    prices: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[PRICES]...", help="Daily prices, to value the lines with."),
    ] = None,
    settings: reading.SettingsFile = None,
    curves: reading.CurveFiles = None,
    nav: reading.Nav = None,
    currency: reading.Currency = None,
    column: reading.Column = None,
    date_order: reading.DateOrder = None,
    decimal: reading.Decimal = None,
    timezone: reading.TimeZone = None,
    encoding: reading.Encoding = None,
    sheet: reading.Sheet = None,
    date_column: reading.DateColumn = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Show how each line of an export is read and reconciled. Needs no workspace."""
    from tailcast._cli.fund_files import FundFiles, settings_at
    from tailcast._cli.output import print_frame
    from tailcast.core.errors import InputError
    from tailcast.tasks.funds.inspection import inspect
    from tailcast.tasks.reading.table import naming

    hints = reading.hints_from(date_order, decimal, timezone, encoding, sheet, date_column)
    files = FundFiles(
        file, prices or [], curves or [], settings_at(settings), hints, column, nav, currency
    )
    with files.advising():
        lines = files.read_lines()
        with naming(file.name):
            found = inspect(lines, files.markets, files.section)
        for text in found.notes:
            note(text)
        if form is Format.TABLE:
            _print(found)
        else:
            print_frame(found.lines, form)
        if found.refusal:
            is_placed = found.refusal.startswith(f"in {file.name}")
            raise InputError(found.refusal if is_placed else f"{file.name}: {found.refusal}")


def _print(found: "Inspection") -> None:
    """Print the columns that say something, and then the verdict."""
    from tailcast.tasks.funds.models.marking import SHOWN
    from tailcast.tasks.wording import money

    lines = found.lines
    same_for_all = [name for name in ("date", "file") if lines[name].n_unique() == 1]
    names = [name for name in lines.columns if lines[name].count() and name not in same_for_all]
    in_money = {"value", "amount", "at_our_close"}
    rows = [
        [
            cell
            if cell is None
            else money(cell)
            if name in in_money
            else round(cell, 2)
            if name in SHOWN
            else cell
            for name, cell in zip(names, row, strict=True)
        ]
        for row in lines.select(names).rows()
    ]
    print_table(names, rows)
    say(f"\n{found.summary}")
