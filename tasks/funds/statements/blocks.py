"""The tables of holdings inside a grid, whatever stands above, between and below them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import takewhile

from tailcast.core.errors import InputError
from tailcast.tasks.funds.statements.headers import SIZES, read_header
from tailcast.tasks.funds.statements.labels import heads_other_table
from tailcast.tasks.funds.statements.totals import label_kind
from tailcast.tasks.reading.dates import date_parts, serial_parts
from tailcast.tasks.reading.grid import Cell, Grid, cell_at
from tailcast.tasks.reading.numbers import is_missing, is_number
from tailcast.tasks.reading.vocabulary import plain

Row = list[Cell]
# The header that a table with a column for each ticker gets for its figures.
EVERY_COLUMN = "*"
_LOOKED_AT = 300
_OF_TRADES = {
    "transaction type",
    "transaction",
    "settlement date",
    "action",
    "buy sell",
    "proceeds",
}


@dataclass
class Block:
    """A block is a header, the rows below with their line numbers, and any text just above it."""

    names: list[str]
    rows: list[Row] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    heading: str = ""
    is_first: bool = True  # so that its heading may be the fund's name

    def add(self, row: Row, line: int) -> None:
        self.rows.append(row)
        self.lines.append(line)


@dataclass
class Layout:
    """A layout holds the tables of a holdings file.

    `around` has the rows outside the tables, and `left_out` says what those were.
    `later_tables` has the line of each later header, and whether the title is repeated above it.
    """

    blocks: list[Block]
    around: list[Row]
    left_out: list[str] = field(default_factory=list)
    later_tables: dict[int, bool] = field(default_factory=dict)


def text_of(cell: Cell) -> str:
    """Return a cell as text. A spreadsheet keeps a numeric ticker as a number."""
    return "" if is_missing(cell) and not str(cell).isalpha() else str(cell).removesuffix(".0")


def _roles(row: Row, stated: Mapping[str, str]) -> list[str]:
    named = {plain(header): role for role, header in stated.items() if header}
    return [
        named.get(plain(cell)) or read_header(cell).role
        if isinstance(cell, str) and len(cell) < 60
        else ""
        for cell in row
    ]


def _is_header(row: Row, stated: Mapping[str, str]) -> bool:
    if any(map(is_number, row)):
        return False
    roles = _roles(row, stated)
    return len(row) > 1 and any(role in (*SIZES, "local_value") for role in roles)


def likeness(rows: Sequence[Row], stated: Mapping[str, str]) -> int:
    """Score how much these rows look like holdings, to choose a separator or a sheet."""
    counts = (
        sum(map(bool, _roles(row, stated)))
        * any(is_number(cell) for each in rows[place + 1 : place + 9] for cell in each[: len(row)])
        for place, row in enumerate(rows[:_LOOKED_AT])
        if _is_header(row, stated)
    )
    return max(counts, default=0)


def heading_of(row: Row) -> str:
    """Return a row's text, if that is all that it holds."""
    texts = [*filter(None, map(text_of, row))]
    return texts[0] if len(texts) == 1 and len(texts[0]) < 60 else ""


def _wide(grid: Grid, is_known: Callable[[str], bool]) -> Layout | None:
    """Turn a table with a column for each ticker into a row for each cell, or return None."""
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
                    block.add(
                        [*(cell_at(row, each) for each in dated[:1]), name, cell], grid.lines[place]
                    )
        told = [f"the total on line {grid.lines[place]}" for place in totals]
        return Layout([block], grid.rows[:top], told)
    return None


def _with_units(header: Row, below: Row) -> list[str] | None:
    """Return the header's names joined with the row `below`, or None.

    They are joined if that row only goes on with them, as one of units does.
    """
    names = [
        " ".join(filter(None, (str(cell), str(cell_at(below, place)))))
        for place, cell in enumerate(header)
    ]
    pairs = [
        (read_header(str(old)).role, read_header(new).role)
        for old, new in zip(header, names, strict=True)
        if old != new
    ]
    is_units = pairs and all(new for _, new in pairs) and not any(map(is_number, below))
    return names if is_units else None


def _starts_table(
    grid: Grid, place: int, stated: Mapping[str, str], is_known: Callable[[str], bool]
) -> bool:
    if not _is_header(row := grid.rows[place], stated):
        return False
    if "market" in _roles(row, stated):
        return True
    # Markets may stand below a header that has no word for them.
    below = (text_of(cell) for each in grid.rows[place + 1 : place + 3] for cell in each)
    return not any(is_known(text_of(cell)) for cell in row) and any(map(is_known, below))


def _summary_at(
    grid: Grid, place: int, block: Block, heading: str, stated: Mapping[str, str]
) -> Block | None:
    """Return any total in a header with one row of figures, which sums the table above it up."""
    header = grid.rows[place]
    if not _is_header(header, stated) or "market" in (roles := _roles(header, stated)):
        return None
    figures = [cell for row in grid.rows[place + 1 : place + 2] for cell in row if cell != ""]
    if not figures or not all(map(is_number, figures)):
        return None
    summary, own_roles = Block(block.names), _roles([*block.names], stated)
    if label_kind(heading) == "total" and "value" in roles and {"market", "value"} <= {*own_roles}:
        total: Row = [""] * len(block.names)
        total[own_roles.index("market")] = heading
        total[own_roles.index("value")] = cell_at(grid.rows[place + 1], roles.index("value"))
        summary.add(total, grid.lines[place + 1])
    return summary


def _repeats_title(block: Block, title: list[Row]) -> bool:
    """Tell whether the text at the end of a block is the file's title again, and nothing else."""
    texts = [[*filter(None, row)] for row in title[:_LOOKED_AT]]
    below = ([*filter(None, row)] for row in reversed(block.rows))
    last = [*takewhile(lambda row: row in texts or not any(map(is_number, row)), below)]
    return bool(last) and all(row in texts for row in last)


def find_layout(grid: Grid, stated: Mapping[str, str], is_known: Callable[[str], bool]) -> Layout:
    layout, block, above = Layout([], []), None, ""
    summary_end = 0
    for place, row in enumerate(grid.rows):
        if place < summary_end:
            continue
        if block and block.rows and (summary := _summary_at(grid, place, block, above, stated)):
            block.rows += summary.rows
            block.lines += summary.lines
            summary_end = place + 2
        elif block and not block.rows and (joined := _with_units([*block.names], row)):
            block.names = joined
        elif _starts_table(grid, place, stated, is_known):
            names = [*map(str, row)]
            if block and block.rows:
                layout.later_tables[grid.lines[place]] = _repeats_title(block, layout.around)
            is_same = block is not None and names == block.names
            is_of_trades = not is_same and _OF_TRADES & set(map(plain, names))
            if layout.blocks and (is_of_trades or heads_other_table(above)):
                layout.left_out.append(
                    f"the trades or the summary from line {grid.lines[place]} on"
                )
                block = Block([])
            elif not is_same:
                layout.blocks.append(
                    block := Block(names, heading=above, is_first=not layout.blocks)
                )
        elif block is None:
            layout.around.append(row)
        elif any(cell != "" for cell in row):
            block.add(row, grid.lines[place])
        above = heading_of(row) if any(cell != "" for cell in row) else above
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
