"""What `status` must know that takes reading the whole store.

None of it depends on the time, so it is kept until a file, the settings or the code changes.
"""

import json
from collections.abc import Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, TypedDict

from duckdb import DuckDBPyConnection

from tailcast.core.cache import Slot, code_digest
from tailcast.tasks.settings.portfolios import positions_digest
from tailcast.tasks.settings.sections import Sections
from tailcast.tasks.status.headline import Headline
from tailcast.warehouse import catalog
from tailcast.warehouse.store import Store

if TYPE_CHECKING:
    from tailcast.tasks.runs.basis import Basis


class MarketAudit(TypedDict):
    problems: list[str]
    last_closes: dict[str, str]  # of the series that a portfolio holds
    models: list[str]  # those that the settings run on it


class Audit(TypedDict):
    lost: dict[str, str]
    markets: dict[str, MarketAudit]


def read_audit(
    store: Store,
    connection: DuckDBPyConnection,
    settings: Sections,
    headlines: Mapping[str, Headline],
    current: "Mapping[str, Basis]",
) -> Audit:
    def make() -> bytes:
        # Importing the models takes as long as the rest of `status`.
        from tailcast.tasks.status.audit import audit_store

        return json.dumps(audit_store(store, settings, headlines, current)).encode()

    parts = catalog.read_parts(connection).items()
    inputs = (
        code_digest("tailcast.core", "tailcast.tasks", "tailcast.warehouse"),
        version("exchange-calendars"),
        str(store.root),
        settings.model_dump(),
        [positions_digest(each, store.root) for each in settings.portfolios.values()],
        store.state("prices", "forecasts", "portfolios", "holdings", "actions"),
        sorted(item for item in parts if item[0][0] == "forecasts"),
        [(name, each.model) for name, each in headlines.items()],
    )
    audit: Audit = json.loads(Slot(store.cache_folder, "audit", inputs).fill(make))
    return audit
