"""The layout steps, in the order in which they are tried. A new layout needs a line here."""

from tailcast.tasks.reading.grid import Grid
from tailcast.tasks.reading.layouts.bars import name_bars
from tailcast.tasks.reading.layouts.day_by_month import unfold_months
from tailcast.tasks.reading.layouts.row_names import name_row_names
from tailcast.tasks.reading.layouts.unix_times import read_unix_times

_STEPS = (name_row_names, read_unix_times, name_bars, unfold_months)


def as_plain_table(grid: Grid) -> Grid:
    for step in _STEPS:
        grid = step(grid) or grid
    return grid
