"""Interactive Brokers' activity statements, in which a row starts with its section and its kind."""

import re
from contextlib import suppress

from tailcast.tasks.funds.statements.blocks import Block, Layout, Row
from tailcast.tasks.reading.grid import Cell, Grid

_NAV, _FOREX = "Net Asset Value", "Forex Balances"
_TITLES = ("Account", "Base Currency")


def _figure(cell: Cell) -> float:
    with suppress(ValueError):
        return float(str(cell).replace(",", ""))
    return 0.0


def _other_net_assets(classes: dict[str, float], listed_cash: float) -> float:
    """Return the cash and accruals that only the section of the NAV has."""
    held = [name for name in classes if not re.search(r"(?i)cash|accrual|collateral|^total$", name)]
    if "Total" not in classes or not held:
        return 0.0
    return round(classes["Total"] - sum(classes[name] for name in held) - listed_cash, 2)


def activity_statement(grid: Grid) -> Layout | None:
    """Return the positions, the cash and the titles of such a statement, if the grid is one."""
    if not any(row[:2] == ["Open Positions", "Header"] for row in grid.rows):
        return None
    layout, header = Layout([], []), Row()
    cash = Block(["Ticker", "Quantity", "Asset type"])
    classes: dict[str, float] = {}
    listed_cash, nav_line = 0.0, 0
    for row, line in zip(grid.rows, grid.lines, strict=True):
        if not row[2:]:
            continue
        section, kind, *cells = row
        header = cells if kind == "Header" else header
        named = dict(zip(map(str, header), cells, strict=False)) if kind == "Data" else {}
        if section == "Open Positions" and kind == "Header":
            layout.blocks.append(Block([*map(str, cells)]))
        elif section == "Open Positions" and layout.blocks:
            layout.blocks[-1].add(cells if named else [kind, *cells[1:]], line)
        elif section == _FOREX and named.get("Description"):
            cash.add([named["Description"], named.get("Quantity", ""), "Cash"], line)
            listed_cash += sum(_figure(named[name]) for name in named if name.startswith("Value"))
        elif section == _NAV and "Asset Class" in named:
            classes[str(named["Asset Class"])] = _figure(named.get("Current Total", ""))
            nav_line = line
        elif section == "Statement" or (section == "Account Information" and cells[0] in _TITLES):
            layout.around.append(cells)
        elif section not in (_FOREX, _NAV, "Account Information"):
            layout.left_out.append(f"the section {section}")
    if "Total" in classes:
        layout.around.append(["NAV", classes["Total"]])
    if other := _other_net_assets(classes, listed_cash):
        base = [str(row[1]) for row in layout.around if row[1:] and row[0] == "Base Currency"]
        cash.add([" ".join([*base[:1], "cash and accruals"]), other, "Cash"], nav_line)
    layout.blocks.append(cash)
    return layout
