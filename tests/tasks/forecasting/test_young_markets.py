"""A market that is shorter than the window gets its number from `learned`."""

import pytest

import tailcast
from tailcast.tasks.settings.workspace import read_settings
from tests.support import add_prices, configure, query, recent_prices, update

SETTINGS = 'models = ["pooled", "tgarch-st", "gjr-st", "ensemble"]\nwindow = 100\n'
PRICES = recent_prices(110)


def test_it_gets_a_number_and_a_warning_with_no_failure(store, run):
    configure(store, SETTINGS)
    add_prices(store, "newco", PRICES[-60:])
    assert run("daily").returncode == 0
    status = run("status")
    assert status.returncode == 0
    assert "rests on little" in " ".join(status.stdout.split())
    found = query(store, "SELECT DISTINCT model, status FROM latest_forecasts ORDER BY ALL")
    assert found.rows() == [("ensemble", "ok"), ("learned", "ok")]
    PRICES[-60:].write_csv("newco.csv")
    assert "rests on little" in run("forecast", "newco.csv").stdout


def test_growing_up_changes_no_earlier_forecast(store):
    configure(store, SETTINGS)
    question = """SELECT origin, value, reason FROM forecasts
        WHERE model = 'ensemble' AND level = 0.99 ORDER BY ALL"""
    add_prices(store, "newco", PRICES[:90])
    update(store)
    young = query(store, question)
    add_prices(store, "newco", PRICES)
    assert not [work.message for work in update(store).values() if work.message]
    grown = query(store, question)
    assert grown[: young.height].equals(young)
    assert grown["reason"].is_null().to_list() == [False] * 41 + [True] * 10


@pytest.mark.parametrize(
    "text",
    [
        'models = ["hs-250", "ensemble"]',
        'models = ["hs-250", "pooled", "gjr-st", "ensemble"]',
        "[variants.ensemble]\nmemory = 5000",
        "[variants.ensemble]\nsharpness = 0",
    ],
)
def test_the_ensemble_is_the_same_whatever_is_listed_beside_it(store, text):
    usual = read_settings(store).ensemble("ensemble")
    configure(store, text)
    assert usual.members == ("learned", "tgarch-st", "gjr-st")
    assert read_settings(store).ensemble("ensemble") == usual


def test_an_option_of_the_ensemble_keeps_its_members_in_python_too(sp500):
    usual = tailcast.forecast(sp500[:503], "ensemble")
    assert tailcast.forecast(sp500[:503], "ensemble", memory=5000).equals(usual)
