"""Currency forwards as files write them: in words, or with a column for each of their two sides."""

import re
from collections.abc import Sequence
from dataclasses import replace

from tailcast.tasks.funds.statements.blocks import Block, Row
from tailcast.tasks.funds.statements.headers import SIZES, read_header
from tailcast.tasks.reading.currencies import CODES, currency_code, pair_of
from tailcast.tasks.reading.grid import Grid, cell_at
from tailcast.tasks.reading.numbers import is_number

_BOUGHT = "buy|bought|pur|purchase[ds]?|long|kauf|achat|receive"
_SOLD = "sell|sold|sales?|short|verkauf|vente|deliver"
_SIDE = re.compile(rf"\b(?:({_BOUGHT})|{_SOLD})\b(?: ([a-z]{{3}})\b)?", re.I)
_SHORT_SIDE = re.compile(rf"\b([BPS])[ :](?=({'|'.join(CODES)})\b)")
# The surest first. A value date may be that of the valuation.
_SETTLEMENT = ("maturity|expir", "settle", "value date")
_HEADERS = [
    re.compile(rf"({noun}) ({side})|({side}) ({noun})")
    for side in (_BOUGHT, _SOLD)
    for noun in ("currency|ccy|cur", "amount|amt|amt cur|quantity|notional")
]


def currencies_in(names: Sequence[str]) -> list[str]:
    """Return the currencies that some names mention, in their order."""
    words = (word for name in names for word in re.findall(r"[A-Za-z]+", name))
    found = (pair_of(word) or [word] for word in words)
    return list(dict.fromkeys(code for codes in found for code in codes if code in CODES))


def sides_in(names: Sequence[str]) -> dict[str, int]:
    """Return 1 for a currency that the names call bought, and -1 for one that they call sold.

    A word without a currency is about the first, and whatever is exchanged for that is opposite.
    """
    named, sides = currencies_in(names), {}
    text = _SHORT_SIDE.sub(lambda side: "sell " if side[1] == "S" else "buy ", ", ".join(names))
    for bought, word in _SIDE.findall(text):
        if code := word.upper() if word.upper() in CODES else next(iter(named), ""):
            sides[code] = 1 if bought else -1
    opposite = -next(iter(sides.values()), 0)
    return dict.fromkeys(named, opposite) | sides if sides else {}


def quantity_currency(names: Sequence[str], currency: str | None) -> str | None:
    """Return the currency of a forward's quantity, where its names say what is bought or sold."""
    named = currencies_in(names)
    return currency_code(names[0]) or (
        currency if currency in named else next(iter(named), currency)
    )


def _leg_columns(row: Row) -> list[int] | None:
    """Return the places of the bought currency and amount, and of the sold ones, in a header."""
    if len(row) < len(_HEADERS) or any(map(is_number, row)):
        return None
    words = [re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", str(cell)).strip().lower() for cell in row]
    found = [
        [place for place, text in enumerate(words) if each.fullmatch(text)] for each in _HEADERS
    ]
    return [places[0] for places in found] if all(found) else None


def with_legs_apart(grid: Grid) -> tuple[Grid, Block]:
    """Return the grid without the forwards that have columns for both sides, and their legs."""
    legs = Block(["Ticker", "Name", "Asset type", "Currency", "Side", "Quantity", "Maturity"])
    rows, places, settled = list(grid.rows), None, list[int]()
    for number, (row, line) in enumerate(zip(grid.rows, grid.lines, strict=True)):
        if found := _leg_columns(row):
            places = found
            settled = [
                place
                for words in _SETTLEMENT
                for place, cell in enumerate(row)
                if re.search(words, str(cell), re.I)
            ]
            has_other_lines = any(read_header(str(cell)).role in SIZES for cell in row)
            rows[number] = row if has_other_lines else []
        elif places:
            bought, bought_amount, sold, sold_amount = (cell_at(row, place) for place in places)
            if currency_code(str(bought)) and currency_code(str(sold)):
                name, rows[number] = f"forward {line}: buy {bought} sell {sold}", []
                day = cell_at(row, settled[0]) if settled else ""
                legs.add([bought, name, "Forward", bought, "buy", bought_amount, day], line)
                legs.add([sold, name, "Forward", sold, "sell", sold_amount, day], line)
    return (replace(grid, rows=rows) if legs.rows else grid), legs
