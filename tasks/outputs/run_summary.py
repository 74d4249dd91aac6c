"""The table that sums up a run for whoever operates it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

from tailcast.tasks.forecasting.plan import Scope
from tailcast.tasks.outputs.causes import causes
from tailcast.tasks.outputs.status.remarks import Health
from tailcast.warehouse.query import reading
from tailcast.warehouse.runs import Work
from tailcast.warehouse.store import Store

_Row = dict[str, Any]
_RANGES = """
    SELECT market, model, min(origin)::VARCHAR, max(origin)::VARCHAR FROM fits
    WHERE origin BETWEEN $1 AND $2 GROUP BY ALL
"""


def _counts(work: Sequence[Work]) -> dict[str, int]:
    names = ("computed", "restated", "retired")
    return {name: sum(getattr(each, name) for each in work) for name in names}


def work_line(work: Work) -> str:
    """Return a line for a log on what was done for one model, if anything was."""
    counts = _counts([work]) | {"settled": work.settled}
    done = ", ".join(f"{name} {count:,}" for name, count in counts.items() if count)
    return done and f"{work.market}, {work.model}: {done}"


def _state(work: Sequence[Work], otherwise: str, reasons: Sequence[str] = ()) -> _Row:
    failures = [cause.line for cause in causes(each for each in work if each.message)]
    return {"state": "FAILED" if failures else otherwise, "why": "; ".join(failures or reasons)}


def _by_model(
    store: Store, scope: Scope, work: Sequence[Work], is_published: bool
) -> Iterator[_Row]:
    ranges = {}
    if is_published:
        with reading(store) as connection:
            rows = connection.execute(_RANGES, [scope.first or date.min, scope.last or date.max])
            ranges = {(market, model): span for market, model, *span in rows.fetchall()}
    for each in work:
        first, last = ranges.get((each.market, each.model), (None, None))
        names = {"market": each.market, "model": each.model}
        span = {"first origin": first, "last origin": last}
        yield names | _state([each], "ok") | span | _counts([each])


def _by_market(work: Sequence[Work], health: Health | None) -> Iterator[_Row]:
    grouped: dict[str, list[Work]] = defaultdict(list)
    for each in work:
        grouped[each.market].append(each)
    for status in health.markets if health else ():
        own, headline = grouped.pop(str(status.market), []), status.headline
        row = {"market": status.market} | _state(own, status.short_state, status.problems)
        if headline and headline.origin:
            row |= {"origin": str(headline.origin), "model": headline.model}
            row |= {each.label: each.shown and round(each.shown, 3) for each in headline.figures}
            row["Basel zone"] = headline.zone
        yield row | _counts(own) | {"warnings": "; ".join(status.warnings)}
    # An input, the webhook or the export has no status of its own.
    for name, own in grouped.items():
        if any(each.message for each in own):
            yield {"market": name} | _state(own, "ok")


def summary_rows(
    store: Store, scope: Scope, work: Sequence[Work], health: Health | None
) -> list[_Row]:
    """Return a daily run's row for each market, or another's for each market and model.

    Failures come first. Without the `health` of its report, a run has only its own work to show.
    """
    rows = [
        *(
            _by_market(work, health)
            if scope.catch_up
            else _by_model(store, scope, work, bool(health))
        )
    ]
    labels = dict.fromkeys(label for row in sorted(rows, key=len, reverse=True) for label in row)
    rows.sort(key=lambda row: row["state"] != "FAILED")
    return [{label: row.get(label) for label in labels} for row in rows]
