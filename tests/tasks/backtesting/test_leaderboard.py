"""A period ranks the models that cover it, and says why the others have no rank."""

import pytest

from tests.support import add_prices, configure, query
from tests.tasks.forecasting.test_current_rows import PRICES, SETTINGS, desk_file, settings


@pytest.fixture
def ingest(store):
    configure(store, SETTINGS)
    return lambda closes: add_prices(store, "index", closes)


def board(store, period="all"):
    rows = query(store, "FROM leaderboard WHERE period = ?", period)
    return {model: tuple(rest) for model, *rest in rows.select("model", "rank", "n", "note").rows()}


@pytest.mark.parametrize("added", [["hs-60"], ["hs-60", "hs-70", "hs-80"]])
def test_a_new_model_does_not_shrink_the_leaderboard(store, run, ingest, added):
    configure(store, settings("hs-50", "riskmetrics"))
    ingest(PRICES)
    run("backfill")
    before = board(store)
    configure(store, settings("hs-50", "riskmetrics", *added))
    run("daily")
    unranked = (None, 369, "it has forecasts for 250 of 369 days, and a rank needs 90% of them")
    assert board(store) == before | dict.fromkeys(added, unranked)
    assert all(rank for rank, _, _ in board(store, "last_250").values())
    assert f'["hs-60","{unranked[2]}"]' in (store.root / "report.html").read_text()
    run("backfill")
    assert all(rank for rank, _, _ in board(store).values())


def test_a_model_that_left_the_settings_does_not_freeze_the_leaderboard(store, run, ingest):
    ingest(PRICES[:-3])
    run("backfill")
    configure(store, settings("hs-50", "ensemble"))
    ingest(PRICES)
    run("daily")
    for period, days in (("all", 369), ("last_250", 250)):
        rows = board(store, period)
        assert rows["riskmetrics"] == (None, days, "its forecasts stop 2 days before the others'")
        assert rows["hs-50"][:2] == (1, days)


def test_a_model_on_other_dates_leaves_the_ranks_alone(store, run, ingest):
    ingest(PRICES)
    run("daily")
    before = board(store)
    for name, rows in (("early", slice(1, 100)), ("late", slice(100, -3))):
        desk_file(PRICES[rows])
        run("import-forecasts", "desk.csv", "--market", "index", "--model", name)
        if name == "early":
            assert board(store).items() > before.items()
            assert board(store)["early"][2] == "its forecasts stop 320 days before the others'"
    assert all(board(store, "last_250")[name][0] for name in (*before, "late"))
