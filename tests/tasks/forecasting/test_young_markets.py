"""A market that is shorter than the window gets its number from `learned`."""

import pytest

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
    ("text", "first"),
    [
        ("", "learned"),
        ('models = ["learned", "hs-250", "tgarch-st", "gjr-st", "ensemble"]', "learned"),
        ("[variants.ensemble]\nshares = [1, 1, 1]", "pooled"),
        ("[variants.ensemble]\nsharpness = 1", "pooled"),
        ('models = ["hs-250", "pooled", "gjr-st", "ensemble"]', "hs-250"),
    ],
)
def test_only_an_ensemble_without_options_brings_it(store, text, first):
    configure(store, text)
    assert read_settings(store).ensemble("ensemble").members[0] == first
