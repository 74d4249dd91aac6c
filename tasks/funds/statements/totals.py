"""Telling totals from holdings, and checking the lines against them."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tailcast.core.arrays import Booleans, Floats
from tailcast.core.errors import InputError
from tailcast.tasks.reading.vocabulary import plain

_TOTAL = r"(sub ?)?totals?|sum|summe|gesamt(summe|wert)?|totaal|totale|総?合計|合计"
_OF_WHAT = (
    r"grand|account|portfolio|fund|net|gross|positions?|holdings|investments|market|value|all"
)
_NAV = re.compile(
    r"(total |fund )?(nav|net assets?( value)?|net liquidation( value)?)( per (share|unit))?"
)
# A total that is this far from its lines is told of, and one that is so much further is refused.
_NOTICED, _REFUSED = 0.001, 0.05


def without_share(label: str) -> str:
    """Return a label without the percentage that a report puts after it."""
    return re.sub(r"\W+\(?-?[\d.]+\)? ?%\)?$", "", label)


@lru_cache(maxsize=65_536)
def label_kind(text: str) -> str:
    """Return `nav` or `total` for such a label, and "" for any other text.

    A name that may be either a total or a holding, such as Total Energy, gives `perhaps`.
    """
    words = plain(without_share(text))
    if _NAV.fullmatch(words):
        return "nav"
    if re.fullmatch(rf"(({_OF_WHAT}) )*({_TOTAL})( ({_OF_WHAT}))*", words):
        return "total"
    return "perhaps" if re.search(rf"\b({_TOTAL})\b|^(net|gross)( exposure)?$", words) else ""


class Totals(NamedTuple):
    """These are the totals among one date's rows.

    `wholes` are those that state the worth of the book or of an account.
    """

    found: Booleans
    wholes: list[int]
    told: list[str]
    warnings: list[str]


def _is_a_sum(figures: Floats, row: int, counted: Booleans) -> bool:
    """Tell whether a row is the sum of all the counted rows, or of those next to it on one side."""
    own = np.where(counted, np.nan_to_num(figures), 0)
    own[row] = 0
    for each in (own, np.abs(own), own.clip(0), own.clip(None, 0)):
        sums = np.concatenate([each[row::-1].cumsum(), each[row:].cumsum(), [each.sum()]])
        allowed = 1e-5 * abs(figures[row]) + 0.5 * (own % 1 == 0).all() * np.sqrt(own.size) + 1e-9
        if (np.abs(np.abs(sums[sums != 0]) - abs(figures[row])) <= allowed).any():
            return True
    return False


def _closes_an_empty_group(figures: Floats, row: int, is_total: Booleans) -> bool:
    """Tell whether a total is zero, as are all the lines since the total before it."""
    if figures[row] != 0:
        return False
    start = max(np.flatnonzero(is_total[:row]).tolist(), default=-1) + 1
    return not np.nan_to_num(figures[start:row]).any()


def find_totals(
    kinds: list[str], figures: Floats, is_future: Booleans, lines: list[int], can_be_added: bool
) -> Totals:
    """Find the lines that are totals, and check the others against them.

    `kinds` are as from `label_kind`. Figures of several currencies cannot be added.
    """
    marks = np.array(kinds)
    found, counted = np.isin(marks, ["total", "nav"]), marks == ""
    for row in np.flatnonzero(marks == "perhaps").tolist():
        choices = (counted, (marks != "total") & (marks != "nav") & ~found, counted & ~is_future)
        found[row] = np.isnan(figures[row]) or any(
            _is_a_sum(figures, row, each) for each in choices
        )
        counted[row] = not found[row]
    told, warnings = [], []
    wholes = np.flatnonzero(marks == "nav").tolist()
    sums = [np.nansum(figures[each]) for each in (~found & ~is_future, ~found)]
    for row in np.flatnonzero(found & np.isfinite(figures) & (marks != "nav")).tolist():
        total = min(sums, key=lambda each: abs(each - figures[row]))
        gap = abs(figures[row] - total) / (np.nansum(np.abs(figures[~found])) or 1)
        said = f"the lines add up to {total:,.2f}, and line {lines[row]} says {figures[row]:,.2f}"
        is_of_empty_part = _closes_an_empty_group(figures, row, found) and kinds.count("total") > 1
        is_of_a_part = kinds[row] == "perhaps" or is_of_empty_part
        if gap <= _NOTICED:
            wholes.append(row)
            told.append(f"the lines add up to the total on line {lines[row]}")
        elif is_of_a_part or any(
            _is_a_sum(figures, row, each) for each in (~found, ~found & ~is_future)
        ):
            continue
        elif not can_be_added:
            # An only total is of the whole book, and is checked once the lines are valued.
            wholes += [row] * (kinds.count("total") == 1)
        elif gap <= _REFUSED:
            warnings.append(said)
        else:
            raise InputError(
                f"{said}. Lines may be missing, so export it again. If that total is of something "
                "else, list its label under the setting ignore."
            )
    return Totals(found, wholes, told, warnings)
