"""What the rows around a table state: its account, the base currency and the NAV."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from tailcast.tasks.funds.statements.blocks import Row, text_of
from tailcast.tasks.funds.statements.headers import read_header
from tailcast.tasks.funds.statements.kinds import is_cash_name
from tailcast.tasks.funds.statements.labels import units_in
from tailcast.tasks.funds.statements.totals import label_kind
from tailcast.tasks.reading.currencies import currency_code, currency_within
from tailcast.tasks.reading.grid import Cell, Grid
from tailcast.tasks.reading.numbers import is_number
from tailcast.tasks.reading.vocabulary import plain

_ACCOUNT = re.compile(r"(account|acct|konto|depot)( (number|no|id|nummer))?")
_CURRENCY = ("currency", "ccy", "wahrung", "devise")
# Beside the cash, such a figure is the worth of the whole account.
_WITH_CASH = re.compile(r"(total|net) (account |portfolio )?value|account total")


class Titles(NamedTuple):
    """This holds what the titles around a table state.

    `scale` and `value_currency` are those of the table's values, and `nav` has its label.
    """

    scale: float
    value_currency: str | None
    base_currency: str | None
    nav: tuple[str, Cell] | None
    nav_currency: str | None


def _labelled(rows: list[Row]) -> Iterator[tuple[str, list[Cell]]]:
    """Yield each row's label and what follows it, in the next cells or after a colon."""
    for first, *rest in filter(None, ([cell for cell in row if cell != ""] for row in rows)):
        label, _, text = str(first).partition(":")
        if following := [*filter(None, [text.strip()]), *rest]:
            yield label, following


def read_titles(rows: list[Row]) -> Titles:
    scale, value_currency = units_in("; ".join(str(cell) for row in rows for cell in row))
    titles = Titles(scale, value_currency, None, None, None)
    labelled = [*_labelled(rows)]
    has_cash = any("cash" in plain(label) and is_cash_name(label) for label, _ in labelled)
    for label, (first, *rest) in reversed(labelled):
        is_base = read_header(label).role == "base_currency" or plain(label) in _CURRENCY
        if is_base and (code := currency_code(str(first))):
            titles = titles._replace(base_currency=code)
        words = " ".join(
            word for word in label.split() if not currency_within(word) and word != "in"
        )
        figures = [cell for cell in (first, *rest[:1]) if is_number(cell)]
        is_whole = has_cash and not titles.nav and _WITH_CASH.fullmatch(plain(words))
        is_nav = label_kind(words) == "nav" or is_whole
        if is_nav and figures and not re.search(r"(?i)\bper\b", label):
            currency = currency_within(" ".join(map(str, [label, first, *rest[:1]])))
            titles = titles._replace(nav=(label, figures[0]), nav_currency=currency)
    return titles


def titled_accounts(grid: Grid) -> dict[int, str]:
    """Return the accounts that titles such as "Account: A1" name, by line."""
    found = {}
    for row, line in zip(grid.rows, grid.lines, strict=True):
        # Interactive Brokers puts the section and its kind first.
        cells = row[2:] if row[:2] == ["Account Information", "Data"] else row
        if len(cells) - cells.count("") > 2:
            continue
        for label, (name, *rest) in _labelled([cells]):
            is_header = read_header(str(name)).role
            if _ACCOUNT.fullmatch(plain(label)) and not (rest or is_header):
                found[line] = text_of(name)
    return found
