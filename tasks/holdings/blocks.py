"""The tables of holdings inside a grid, whatever stands above, between and below them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from tailcast.core.errors import InputError
from tailcast.tasks.holdings.headers import SIZES, read_header
from tailcast.tasks.holdings.totals import label_kind
from tailcast.tasks.reading.dates import date_parts, serial_parts
from tailcast.tasks.reading.grid import Cell, Grid, cell_at
from tailcast.tasks.reading.numbers import is_missing, is_number
from tailcast.tasks.reading.vocabulary import plain

Row = list[Cell]
# The header that a table with a column for each ticker gets for its figures.
EVERY_COLUMN = "*"
_LOOKED_AT = 300
_OF_TRADES = {"transaction type", "transaction", "settlement date", "action", "commission"}


@dataclass
class Block:
    """A header, and the rows below it with their line numbers."""

    names: list[str]
    rows: list[Row] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


@dataclass
class Layout:
    """`around` has the rows outside the tables, and `left_out` says what those were."""

    blocks: list[Block]
    around: list[Row]
    left_out: list[str] = field(default_factory=list)


def text_of(cell: Cell) -> str:
    """A spreadsheet keeps a numeric ticker as a number."""
    return "" if is_missing(cell) and not str(cell).isalpha() else str(cell).removesuffix(".0")


def _roles(row: Row, stated: Mapping[str, str]) -> list[str]:
    named = {plain(header): role for role, header in stated.items() if header}
    return [
        named.get(plain(cell)) or read_header(cell).role if isinstance(cell, str) else ""
        for cell in row
        if len(str(cell)) < 60
    ]


def _is_header(row: Row, stated: Mapping[str, str]) -> bool:
    if any(map(is_number, row)):
        return False
    roles = _roles(row, stated)
    return len(row) > 1 and any(role in (*SIZES, "local_value") for role in roles)


def likeness(rows: Sequence[Row], stated: Mapping[str, str]) -> int:
    """How much these rows look like holdings, to choose a separator or a sheet."""
    counts = (
        sum(map(bool, _roles(row, stated)))
        * any(is_number(cell) for each in rows[place + 1 : place + 9] for cell in each[: len(row)])
        for place, row in enumerate(rows[:_LOOKED_AT])
        if _is_header(row, stated)
    )
    return max(counts, default=0)


def _statement(grid: Grid) -> Layout | None:
    """Interactive Brokers' statements, in which a row starts with its section and its kind."""
    own = [
        place
        for place, row in enumerate(grid.rows)
        if plain(str(cell_at(row, 0))) == "open positions"
    ]
    if not own or cell_at(grid.rows[own[0]], 1) != "Header":
        return None
    blocks: list[Block] = []
    has_summaries, lots = any(cell_at(grid.rows[place], 2) == "Summary" for place in own), 0
    for place in own:
        _, kind, *cells = grid.rows[place]
        if kind == "Header":
            blocks.append(Block([*map(str, cells)]))
        elif has_summaries and cell_at(cells, 0) == "Lot":
            lots += 1
        else:
            blocks[-1].rows.append(cells if kind == "Data" else [kind, *cells[1:]])
            blocks[-1].lines.append(grid.lines[place])
    others = dict.fromkeys(str(row[0]) for row in grid.rows if row)
    told = [f"{lots:,} lots that the summaries hold"] * bool(lots)
    told += [
        f"the section {name}"
        for name in others
        if plain(name) not in ("open positions", "statement", "")
    ]
    return Layout(blocks, [row for row in grid.rows if cell_at(row, 0) == "Statement"], told)


def _wide(grid: Grid, is_known: Callable[[str], bool]) -> Layout | None:
    """A column for each ticker becomes a row for each cell."""
    for top, header in enumerate(grid.rows[:_LOOKED_AT]):
        names = [*map(text_of, header)]
        if any(date_parts(name) and not is_known(name) for name in names):
            continue
        below = [
            place
            for place in range(top + 1, len(grid.rows))
            if any(map(is_number, grid.rows[place]))
        ]
        if not (below and any(map(is_known, names))) or len(names) < len(grid.rows[below[0]]):
            continue
        first = grid.rows[below[0]]
        dated = [
            column
            for column, name in enumerate(names)
            if (not is_known(name) and date_parts(cell_at(first, column)))
            or (read_header(name).role.endswith("date") and serial_parts(cell_at(first, column)))
        ]
        if not dated and (len(below) > 1 or not all(map(is_number, filter(None, first)))):
            return None
        block = Block(["date"] * bool(dated) + ["ticker", EVERY_COLUMN])
        totals = [place for place in below if label_kind(text_of(grid.rows[place][0])) == "total"]
        for place in sorted({*below} - {*totals}):
            row = grid.rows[place]
            for column, name in enumerate(names):
                is_counter = not name and column == 0
                if not (column in dated or is_counter or is_missing(cell := cell_at(row, column))):
                    block.rows.append([cell_at(row, each) for each in dated[:1]] + [name, cell])
                    block.lines.append(grid.lines[place])
        told = [f"the total on line {grid.lines[place]}" for place in totals]
        return Layout([block], grid.rows[:top], told)
    return None


def _with_units(header: Row, below: Row) -> list[str] | None:
    """The names, if the row `below` only goes on with them, as one of units does."""
    names = [
        " ".join(filter(None, (str(cell), str(cell_at(below, place)))))
        for place, cell in enumerate(header)
    ]
    pairs = [
        (read_header(str(old)).role, read_header(new).role)
        for old, new in zip(header, names, strict=True)
        if old != new
    ]
    return (
        names if pairs and not any(map(is_number, below)) and all(new for _, new in pairs) else None
    )


def find_layout(grid: Grid, stated: Mapping[str, str], is_known: Callable[[str], bool]) -> Layout:
    if found := _statement(grid):
        return found
    layout, block = Layout([], []), None
    for place, row in enumerate(grid.rows):
        roles = _roles(row, stated) if _is_header(row, stated) else []
        is_first = (
            not layout.blocks
            and any(
                map(is_number, [cell for each in grid.rows[place + 1 : place + 9] for cell in each])
            )
            if roles
            else False
        )
        if ("market" in roles and sum(map(bool, roles)) > 1) or (
            is_first and _stands_alone(grid, place, is_known)
        ):
            if layout.blocks and _OF_TRADES & {plain(str(cell)) for cell in row}:
                layout.left_out.append(f"the trades from line {grid.lines[place]} on")
                block = Block([])
            elif block is None or [*map(str, row)] != block.names:
                layout.blocks.append(block := Block([*map(str, row)]))
        elif block is None:
            layout.around.append(row)
        elif not block.rows and block.names and (names := _with_units([*block.names], row)):
            block.names = names
        elif any(cell != "" for cell in row):
            block.rows.append(row)
            block.lines.append(grid.lines[place])
    layout.blocks = [block for block in layout.blocks if block.rows]
    if found := layout if layout.blocks else _wide(grid, is_known):
        return found
    widest = max(
        grid.rows[:_LOOKED_AT],
        key=lambda row: sum(not is_number(cell) and cell != "" for cell in row),
        default=[],
    )
    raise InputError(
        "it has no table of holdings; its columns seem to be: "
        f"{', '.join(map(str, widest))[:200]}. "
        "Give it a header with a ticker and a quantity, a market value or a weight, or name those, "
        'as in columns = { market = "Code", quantity = "Held" }.'
    )


def _stands_alone(grid: Grid, place: int, is_known: Callable[[str], bool]) -> bool:
    """Whether markets stand below this header, although it has no word for them."""
    names = [text_of(cell) for cell in grid.rows[place]]
    below = (text_of(cell) for row in grid.rows[place + 1 : place + 3] for cell in row)
    return not any(map(is_known, names)) and any(map(is_known, below))
