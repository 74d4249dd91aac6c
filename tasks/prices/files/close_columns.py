"""Which columns of a table are closes, and which rows are which series'."""

import re
from collections import defaultdict
from itertools import combinations, permutations

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.errors import InputError
from tailcast.tasks.reading import vocabulary
from tailcast.tasks.reading.numbers import is_missing
from tailcast.tasks.reading.table import NoTableError, Table
from tailcast.tasks.reading.vocabulary import close_rank, meaning
from tailcast.tasks.settings.advice import option
from tailcast.tasks.wording import listed

# Turnover changes by more than this on most days, and no price does.
_RESTLESS = 0.1
_DAYS_TO_TELL = 10
# The columns that name the rows stand among these.
_FIRST_COLUMNS = 100
# No file has more figures than this for one market's day.
_MOST_OF_ONE_MARKET = 40
_LOOKED_AT = 250
_TICKER = re.compile(r"[A-Z][A-Z0-9]{0,4}([-./][A-Z]{1,2})?")
# EUR1 reads as one euro too.
_CODE = re.compile(r"[A-Z]*\d+(\.0)?")


def listing(table: Table, columns: list[int]) -> str:
    return listed([f"'{table.names[index]}'" for index in columns], 12)


def _grouped(table: Table, columns: tuple[int, ...]) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for row, cells in enumerate(zip(*(table.columns[index] for index in columns), strict=True)):
        names = (f"{cell:.0f}" if isinstance(cell, float) else str(cell) for cell in cells)
        groups[" ".join(names)].append(row)
    return dict(groups)


def series_rows(table: Table) -> tuple[dict[str, list[int]], tuple[int, ...]]:
    """Return a long table's rows by series, and the columns that name those series.

    Any other table gives all of its rows under no name.
    """
    everything, count = range(len(table.names))[:_FIRST_COLUMNS], len(table.days)
    named = [index for index in everything if meaning(table.names[index]) in vocabulary.SERIES]
    texts = dict.fromkeys(index for index in everything if not table.is_numeric(index))
    codes = [
        index
        for index in everything
        if all(_CODE.fullmatch(str(cell)) for cell in table.columns[index][:50])
    ]
    repeats = count - len(set(table.days))
    keys: dict[tuple[int, ...], dict[str, list[int]]] = {}
    for index in dict.fromkeys([*named, *texts, *codes] if repeats else named):
        groups = _grouped(table, (index,))
        is_time = meaning(table.names[index]) in vocabulary.NOT_CLOSE - {"id", "no"} or any(
            ":" in name and name[:1].isdigit() for name in groups
        )
        is_label = index in named and index in texts and len(groups) * 3 < count
        is_code = index in named or index in texts or len(groups) * 5 < count
        # A feed of one day has a series on every row.
        is_one_day = repeats == count - 1 and (index in named or index in texts)
        if _has_several_identifiers(table, index, groups) or (
            1 < len(groups) < count + is_one_day
            and not is_time
            and not any(map(is_missing, groups))
            and is_code
            and (is_label or 4 * repeats > count)
        ):
            keys[index,] = groups
    pairs = {(*one, *other): None for one, other in combinations(list(keys)[:6], 2)}
    for key in [*keys, *pairs]:
        groups = keys.get(key) or _grouped(table, key)
        if all(len({table.days[row] for row in rows}) == len(rows) for rows in groups.values()):
            return groups, key
    # Dates repeat whatever the key, which a later step names.
    likely = [key for key in keys if key[0] in named or key[0] in texts]
    return (keys[likely[0]], likely[0]) if likely else ({"": list(range(count))}, ())


def _has_several_identifiers(table: Table, index: int, groups: dict[str, list[int]]) -> bool:
    """Say whether a column of tickers names several series, however few rows each of them has."""
    word, names = meaning(table.names[index]), groups.keys() - {""}
    if word not in vocabulary.IDENTIFIERS or len(names) < 2:
        return False
    if table.is_numeric(index) and not all(map(_CODE.fullmatch, names)):
        return False
    if "" in groups and word in ("ticker", "symbol"):
        raise InputError(
            f"line {table.lines[groups[''][0]]} has no '{table.names[index]}', and the other lines "
            "are of several series. Fill it in."
        )
    numbers_the_rows = len(groups) == len(set(table.days)) == len(table.days) > _DAYS_TO_TELL
    return "" not in groups and not numbers_the_rows


def main_class(
    table: Table, groups: dict[str, list[int]], keys: tuple[int, ...]
) -> tuple[dict[str, list[int]], list[str]]:
    """Keep the class that holds most of one security's rows, without block deals and the like."""
    symbols = [
        index
        for index, name in enumerate(table.names)
        if index not in keys and meaning(name) in ("ticker", "symbol", "isin")
    ]
    main, *others = sorted(groups, key=lambda name: -len(groups[name]))
    is_one_security = any(len(set(table.columns[index])) == 1 for index in symbols)
    if not (others and is_one_security and len(groups[main]) > 2 * len(groups[others[0]])):
        return groups, []
    left = ", ".join(f"{len(groups[name]):,} of '{name}'" for name in others[:6])
    return {main: groups[main]}, [f"used the rows of '{main}', and left out {left}"]


def numeric_columns(table: Table, keys: tuple[int, ...]) -> list[int]:
    """Return the columns of numbers, without row numbers, codes and those that never change."""
    return [
        index
        for index in range(len(table.names))
        if index not in keys and table.is_numeric(index) and not _is_counter(table, index)
        if len(table.days) < 5 or len(table.names) == 1 or len(set(table.columns[index])) > 1
    ]


def _logs(table: Table, index: int, rows: list[int]) -> Floats:
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(np.log(table.numbers(index, rows).to_numpy()))


def _typical(values: Floats) -> float:
    known = np.abs(values[np.isfinite(values)])
    return float(np.median(known)) if known.size else 0.0


def close_columns(
    table: Table, column: str | None, rows: list[int], keys: tuple[int, ...]
) -> list[int]:
    """Return the columns that may hold the closes. `rows` are those of one series."""
    everything = range(len(table.names))
    if not column and _has_a_ticker_over_each_column(table, rows, keys):
        return numeric_columns(table, keys)
    ranks = {
        index: rank for index in everything if (rank := close_rank(table.names[index])) is not None
    }
    best_rank = min(ranks.values(), default=0)
    best = [index for index in ranks if ranks[index] == best_rank]
    if column:
        if owned := [index for index in best if table.owners[index] == column]:
            return owned
        name = table.names[table.find(column)]
        return [index for index in everything if table.names[index] == name]
    if len({table.owners[index] for index in best}) < len(best) and any(
        ranks[index] and meaning(table.names[index]) in vocabulary.CLOSE[1] for index in best
    ):
        raise InputError(
            f"the closes could be in {listing(table, best)}. Choose with {option('column')}."
        )
    numeric = numeric_columns(table, keys)
    beside = [index for index in numeric if vocabulary.is_companion(table.names[index])]
    if best and not _is_doubtful(table, best, sorted({*numeric} - {*beside, *ranks}), rows):
        return best
    if not numeric:
        raise NoTableError(
            "no column holds numbers. Give a table with a date and a close on each row."
        )
    unnamed = any(table.names[index].startswith("column ") for index in numeric)
    is_one_market = len(numeric) > 1 and (unnamed or _move_as_one(table, numeric, rows))
    if beside or is_one_market or any(_is_restless(table, index, rows) for index in best):
        raise InputError(
            f"none of {listing(table, numeric)} is known to be the close. Choose with "
            f"{option('column')}."
        )
    return numeric


def _has_a_ticker_over_each_column(table: Table, rows: list[int], keys: tuple[int, ...]) -> bool:
    """Tell whether headers such as LOW, OPEN and NAV are tickers, as those beside them are."""
    if keys or any(table.owners):
        return False
    numeric = numeric_columns(table, keys)
    names = [table.names[index] for index in numeric]
    words = [
        name for name in names if vocabulary.is_companion(name) or close_rank(name) is not None
    ]
    has_close = any(close_rank(name) == 0 for name in words)
    has_range = all({*map(meaning, words)} & side for side in (vocabulary.HIGH, vocabulary.LOW))
    if not words or has_close or not all(_TICKER.fullmatch(name) for name in words):
        return False
    tickers = sum(bool(_TICKER.fullmatch(name)) for name in names if name not in words)
    if numeric[_MOST_OF_ONE_MARKET:]:
        return tickers > len(words)
    # A fund's own file may have NAV beside AUM and the like, which do not move as prices do.
    has_nav = any(close_rank(name) is not None for name in words)
    is_among_tickers = tickers >= max(len(words), 2 * has_nav) and not has_range
    return is_among_tickers and _are_apart(table, numeric, rows, needs_proof=has_nav)


def _are_apart(table: Table, numeric: list[int], rows: list[int], needs_proof: bool) -> bool:
    """Tell whether the columns all move as prices do, and no two of them as one market's."""
    if len(rows) < _DAYS_TO_TELL:
        return not (needs_proof or _move_as_one(table, numeric, rows))
    moves = np.diff([_logs(table, index, rows[-_LOOKED_AT:]) for index in numeric])
    sizes = np.array([_typical(each) for each in moves])
    if not ((sizes > 0) & (sizes < _RESTLESS)).all() or _move_as_one(table, numeric, rows):
        return False
    pairs = combinations(range(len(numeric)), 2)
    return all(_typical(moves[one] - moves[other]) > sizes[one] / 4 for one, other in pairs)


def _is_restless(table: Table, index: int, rows: list[int]) -> bool:
    can_tell = len(table.names) > 1 and len(rows) >= 8
    return can_tell and _typical(np.diff(_logs(table, index, rows[:60]))) > _RESTLESS


def _is_doubtful(table: Table, best: list[int], unknown: list[int], rows: list[int]) -> bool:
    """Tell whether the best column is in doubt.

    A column called Value may be turnover, or one series among others.
    """
    if len(best) > 1 or meaning(table.names[best[0]]) not in vocabulary.LOOSE:
        return False
    return bool(unknown) or _is_restless(table, best[0], rows)


def _is_counter(table: Table, index: int) -> bool:
    """Tell whether the column is a row number, as pandas and R write."""
    cells = [str(cell).removesuffix(".0") for cell in table.columns[index][:3]]
    is_unnamed = table.names[index] in ("column 1", "index", "row", "Unnamed: 0")
    return is_unnamed and cells in (["0", "1", "2"], ["1", "2", "3"])


def _move_as_one(table: Table, numeric: list[int], rows: list[int]) -> bool:
    """Tell whether one column stays just above another, as a high above a low or an ask a bid."""
    logs = [_logs(table, index, rows[:50]) for index in numeric[:_MOST_OF_ONE_MARKET]]
    # Series that were all set to 100 on their first day stay near each other for a while.
    is_rebased = any(all(each[end] == np.log(100) for each in logs) for end in (0, -1))
    if numeric[_MOST_OF_ONE_MARKET:] or is_rebased:
        return False
    if len(rows) < _DAYS_TO_TELL:
        # Then a few markets at similar levels look alike, but most of one market's columns are.
        levels = np.array([each[0] for each in logs])
        near = (np.abs(levels - levels[:, None]) < 0.14).sum(axis=1).max()
        if 2 * near <= len(numeric) and len(numeric) > 2:
            return False
    for upper, lower in permutations(logs[:8], 2):
        gap = upper - lower
        # Two markets at similar levels keep a gap that is wide beside its daily changes.
        is_close = gap.size < _DAYS_TO_TELL or _typical(gap) < max(
            0.025, 4 * _typical(np.diff(gap))
        )
        if ((gap >= 0) & (gap < 0.14)).all() and is_close and np.abs(gap).min() < 0.025:
            return True
    return False
