"""Unix times in any unit and era, known by the step of one day between them."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np

from tailcast.tasks.reading import vocabulary
from tailcast.tasks.reading.grid import Cell, Grid, cell_at

_EPOCH, _DAY = datetime(1970, 1, 1, tzinfo=UTC), 86_400
_WHOLE = re.compile(r"-?\d{1,19}(\.0+)?")


def _whole(cell: Cell) -> int | None:
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() else None
    return int(str(cell).split(".")[0]) if _WHOLE.fullmatch(str(cell)) else None


def _per_second(stamps: list[int], is_named: bool) -> int | None:
    """Return the stamps' units per second, or None if they are not Unix times.

    Under a header of times, any spacing will do for stamps of this century's size.
    """
    gaps = np.diff(np.unique(np.array(stamps, dtype=np.float64)))
    for unit in (1, 10**3, 10**6, 10**9):
        is_daily = gaps.size and np.mean(np.abs(gaps / unit / _DAY - 1) < 0.05) >= 0.4
        is_recent = is_named and 3e8 < min(stamps) / unit <= max(stamps) / unit < 4e9
        if (is_daily or is_recent) and max(map(abs, stamps)) / unit < 8e9:
            return unit
    return None


def read_unix_times(grid: Grid) -> Grid | None:
    top = grid.rows[:20]
    for column in range(min(max(map(len, top), default=0), 40)):
        above = [cell for row in top if isinstance(cell := cell_at(row, column), str)]
        is_named = any(map(vocabulary.names_time, above))
        if column and not is_named:
            continue
        found = {
            index: stamp
            for index, row in enumerate(grid.rows)
            if (stamp := _whole(cell_at(row, column))) is not None
        }
        if len(found) < (len(grid.rows) - 20) / 2 or not found:
            continue
        if unit := _per_second(list(found.values()), is_named):
            rows = [list(row) for row in grid.rows]
            for index, stamp in found.items():
                rows[index][column] = _EPOCH + timedelta(seconds=stamp // unit)
            return grid.rewritten(rows, "with Unix times")
    return None
