"""Preparing a table's rows: leaving out those that repeat others, and marking empty accounts."""

import math
from collections.abc import Mapping, Sequence
from itertools import compress

from tailcast.core.errors import InputError
from tailcast.tasks.funds.statements.blocks import Block, Row, text_of
from tailcast.tasks.funds.statements.terms import bond_terms
from tailcast.tasks.reading.dates import date_parts
from tailcast.tasks.reading.grid import Cell, cell_at
from tailcast.tasks.reading.vocabulary import plain
from tailcast.tasks.wording import listed

_LONGEST_ACCOUNT = 40


def _keep(block: Block, is_kept: Sequence[bool]) -> int:
    """Keep some of the block's rows, and return how many went."""
    block.rows, block.lines = [*compress(block.rows, is_kept)], [*compress(block.lines, is_kept)]
    return len(is_kept) - len(block.rows)


def keep_only(block: Block, wanted: Mapping[str, str]) -> int:
    """Keep the rows that the setting `only` asks for, and return how many went."""
    names, gone = [*map(plain, block.names)], 0
    for header, text in wanted.items():
        if plain(header) in names:
            texts = [text_of(cell_at(row, names.index(plain(header)))) for row in block.rows]
            if text.casefold() not in map(str.casefold, texts):
                raise InputError(
                    f"only asks for {text!r} under '{header}', which has "
                    f"{listed([*dict.fromkeys(map(repr, texts))], 8)}. Correct the setting."
                )
            gone += _keep(block, [each.casefold() == text.casefold() for each in texts])
    return gone


def _quantity(row: Row, place: int) -> float:
    try:
        return float(str(cell_at(row, place)).replace(",", ""))
    except ValueError:
        return math.nan


def _is_unnamed(cell: Cell) -> bool:
    return cell in ("", "--") or bool(date_parts(cell) and not bond_terms(str(cell)))


def drop_lots(block: Block, names: Sequence[int], quantity: int | None) -> int:
    """Drop the lots that summaries in the same table hold already, and return how many they are.

    A column calls them lots, or they have a date for a name and add up to the line above them.
    """
    for place in range(len(block.names)):
        levels = [str(cell_at(row, place)).casefold() for row in block.rows]
        if "summary" in levels and "lot" in levels:
            return _keep(block, [level != "lot" for level in levels])
    if not names or quantity is None:
        return 0
    is_kept, parent, total = [True] * len(block.rows), 0, 0.0
    for place, row in enumerate(block.rows):
        first = cell_at(row, names[0])
        # A line without a ticker may still be described as something else.
        others = (cell_at(row, each) for each in names[1:])
        is_other = first == "--" and any(
            not _is_unnamed(cell) and cell not in block.rows[parent] for cell in others
        )
        if first == "" or not _is_unnamed(first) or is_other:
            parent, total = place, 0.0
            continue
        total += _quantity(row, quantity)
        if math.isclose(total, _quantity(block.rows[parent], quantity), rel_tol=1e-6):
            is_kept[parent + 1 : place + 1] = [False] * (place - parent)
    return _keep(block, is_kept)


def mark_empty_accounts(
    block: Block, account: int | None, day: int | None, name: int | None, sizes: Sequence[int]
) -> None:
    """Give a size of zero to a row that names an account and nothing else, and heads no others."""
    if account is None or name is None or not sizes:
        return
    keys = {account} if day is None else {account, day}
    for row, below in zip(block.rows, [*block.rows[1:], None], strict=False):
        if cell_at(row, name) != "" or len(row) < len(block.names):
            continue
        filled = {place for place, cell in enumerate(row) if cell != ""}
        is_heading = below is not None and cell_at(below, account) == ""
        if filled == keys and len(str(row[account])) < _LONGEST_ACCOUNT and not is_heading:
            row[name], row[sizes[0]] = "no holdings", 0.0
