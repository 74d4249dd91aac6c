"""What a run read a market or a portfolio from, so that a later look can tell what has changed."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

from tailcast.warehouse.prices import newest_revision
from tailcast.warehouse.store import Store


class Basis(NamedTuple):
    """The revision of each series that was read. The other fields are a portfolio's."""

    revisions: Mapping[str, int]
    positions_digest: str | None = None
    last_closes: Mapping[str, date] = {}

    def has_newest_closes(self, store: Store) -> bool:
        return all(newest_revision(store, name) == own for name, own in self.revisions.items())
