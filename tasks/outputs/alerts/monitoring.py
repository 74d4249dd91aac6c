"""The alerts of kind `e_value`: a watched model's VaR or ES has lately been too low."""

from collections.abc import Iterator
from datetime import date

import polars as pl
from duckdb import DuckDBPyConnection

from tailcast.core.backtests.monitor import Alarm, alarms
from tailcast.core.backtests.sample import Sample
from tailcast.core.backtests.series import Series
from tailcast.core.forecasting.targets import Target
from tailcast.tasks.wording import target_label
from tailcast.warehouse.scripts import script

# The setting `e_value` is the mean time between false alarms, in this many days.
_DAYS_PER_UNIT = 100


def read_watched(connection: DuckDBPyConnection, name: str, watched: pl.DataFrame) -> pl.DataFrame:
    """Run a query on the watched records.

    `watched` has a row (market, model, since) for each record to look at.
    """
    connection.register("watched", watched.to_arrow())
    return pl.DataFrame(connection.sql(script("watched") + script(name)).pl())


def monitoring_events(
    connection: DuckDBPyConnection, e_value: float, watched: pl.DataFrame
) -> Iterator[dict[str, object]]:
    rows = read_watched(connection, "monitored_forecasts", watched)
    keys, quiet_days = ("market", "model", "measure", "level"), _DAYS_PER_UNIT * e_value
    for key, days in rows.group_by(keys, maintain_order=True):
        target = Target(str(key[2]), float(key[3]))
        parts = (days[name].to_numpy() for name in ("loss", "value", "var"))
        sample = Series(target, *parts).sample(seed=0)
        for alarm in alarms(sample, target.measure, quiet_days):
            if days["is_recent"][alarm.day]:
                message = _message(sample, target, alarm, days["date"][alarm.first], quiet_days)
                event = {"kind": "e_value", "date": days["date"][alarm.day], "message": message}
                yield dict(zip(keys, key, strict=True)) | event


def _message(sample: Sample, target: Target, alarm: Alarm, since: date, quiet_days: float) -> str:
    days = slice(alarm.first, alarm.day + 1)
    hit, count = sample.hit[days], alarm.day + 1 - alarm.first
    seen = f"has been breached on {hit.sum()} of the {count} days since {since}"
    seen += f", against {count * sample.tail:.2g} expected"
    if target.measure == "es":
        worst = (sample.loss[days] / sample.value[days]).max()
        seen = f"rests on a VaR that {seen}" if count > 1 else "was breached by far"
        seen += f", with a loss of {worst:.1f} times the ES"
    return (
        f"Risk looks understated. The {target_label(*target)} {seen}. A right model "
        f"raises this alert at most once in {quiet_days:,.0f} days."
    )
