"""The monitoring alert keeps watching, and tells only what is recent."""

import numpy as np
import polars as pl
import pytest

from tests.support import add_prices, configure, query, recent_prices

DATES = recent_prices(900)["date"]
pytestmark = pytest.mark.usefixtures("forecasts_only")


def closes(*crashes):
    """Moves that shrink day by day never reach an earlier record, but each crash sets one."""
    moves = (-1.0) ** np.arange(900) * np.linspace(1, 0.5, 900)
    for first in crashes:
        moves[first : first + 4] = [-3, -4, -5, -6]
    return pl.DataFrame({"date": DATES, "close": 1000 * np.exp(np.cumsum(moves) / 100)})


def monitored(store, run, rows):
    configure(store, 'models = ["hs-100"]')
    add_prices(store, "index", rows)
    assert run("backfill").returncode == run("daily").returncode == 0
    return query(store, "FROM alerts WHERE kind = 'e_value' ORDER BY date, measure")


def test_an_old_alarm_is_not_raised_and_does_not_use_up_the_alert(store, run):
    rows = closes(300, 600, 895)
    assert monitored(store, run, rows[:500]).is_empty()
    for days in (605, 900):
        alerts = monitored(store, run, rows[:days]).filter(pl.col("date") > DATES[days - 10])
        assert set(alerts["measure"]) == {"var", "es"}
        assert alerts["alert_id"].is_unique().all()
    told = alerts.filter(measure="var")["message"][0]
    assert f"The VaR 99% has been breached on 3 of the 3 days since {DATES[895]}" in told
    assert "once in 2,000 days" in told


def test_a_correction_retracts_it(store, run):
    assert monitored(store, run, closes(895)).height
    assert monitored(store, run, closes())["retracted_at"].is_not_null().all()
