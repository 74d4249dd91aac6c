"""What a run read a market or a portfolio from, so that a later look can tell what has changed."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

from tailcast.tasks.forecasting.history import History
from tailcast.tasks.funds.book_history import BookHistory


class Basis(NamedTuple):
    """The revision of each series that was read. The other fields are a portfolio's."""

    revisions: Mapping[str, int]
    positions_digest: str | None = None
    last_closes: Mapping[str, date] = {}


def basis_of(history: History) -> Basis:
    if not isinstance(history, BookHistory):
        return Basis(history.revisions)
    loaded = history.loaded
    revisions = history.revisions | loaded.revisions
    return Basis(revisions, loaded.positions_digest, loaded.built.assembled.last_closes)
