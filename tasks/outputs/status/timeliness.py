"""Whether the schedules can publish a market's number before it opens again, and have run."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from croniter import croniter

from tailcast.tasks.prices import calendars
from tailcast.tasks.settings.markets import Market
from tailcast.tasks.settings.sections import Sections
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.runs import read_runs
from tailcast.warehouse.store import Store

# A few sessions on odd days or at odd hours are no fault of the schedule.
_TOLERATED_SHARE = 0.02


def has_missed_a_run(store: Store, settings: Sections, now: datetime) -> bool:
    """Whether a schedule has come due since the last daily run that ended was started.

    Without such a run, it counts from the first time that this was asked.
    """
    if (served := store.mark("served")) is None:
        store.set_mark("served", served := int(now.timestamp()))
    try:
        ended = read_runs(store).filter(flow="daily").drop_nulls("finished_at")
    except DamageError:
        # The run will name the damage.
        return True
    since = ended["started_at"][-1] if ended.height else datetime.fromtimestamp(served + 1, UTC)
    return any(
        croniter(item.cron, since.astimezone(ZoneInfo(item.timezone))).get_next(datetime) <= now
        for item in settings.schedules
    )


def schedule_warning(settings: Sections, market: Market, now: datetime) -> str | None:
    """Judged over a whole year, so that it covers both sides of daylight saving."""
    nights = calendars.closed_hours(market, now) if settings.schedules else []
    try:
        clocks = [(croniter(item.cron), ZoneInfo(item.timezone)) for item in settings.schedules]
        late = [
            (final, opening)
            for final, opening in nights
            if all(
                clock.get_next(datetime, final.astimezone(zone)) >= opening
                for clock, zone in clocks
            )
        ]
    except ValueError as error:
        return f"a schedule in tailcast.toml is not valid ({error})"
    if len(late) <= _TOLERATED_SHARE * len(nights):
        return None
    zone = clocks[0][1]
    final, opening = (moment.astimezone(zone) for moment in late[-1])
    return (
        f"on {len(late)} of {len(nights)} days no schedule runs between its close and its next "
        f"open, so `serve` publishes too late; add one between {final:%H:%M} and {opening:%H:%M} "
        f"in {zone.key} to tailcast.toml"
    )
