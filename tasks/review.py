"""What follows a market's forecasts: its ensembles, its data checks and its backtests."""

from collections.abc import Sequence

from tailcast.core.errors import InputError
from tailcast.tasks.combine import combine_market
from tailcast.tasks.outcome import failed_work
from tailcast.tasks.quality import check_market
from tailcast.tasks.settings import Settings
from tailcast.tasks.summarise import summarise_market
from tailcast.warehouse.errors import WorkspaceError
from tailcast.warehouse.runs import Work
from tailcast.warehouse.store import Store


def review_market(
    store: Store, settings: Settings, run_id: int, ensembles: Sequence[str], market: str
) -> list[Work]:
    work = []
    for name in ensembles:
        try:
            work.append(combine_market(store, settings, run_id, market, name))
        except (InputError, WorkspaceError) as error:
            work += failed_work(market, [name], error)
    try:
        summarise_market(store, settings, market)
        check_market(store, market, settings.market(market))
    except (InputError, WorkspaceError) as error:
        work += failed_work(market, [None], error)
    return work
