"""Pence stay pence, whatever a later file calls them and whatever folder is lost."""

import shutil

import polars as pl
import pytest

from tailcast import InputError
from tailcast.tasks.prices.price_units import currency_after
from tailcast.tasks.prices.sources.fetch import fetch_market
from tailcast.tasks.reading.currencies import main_unit
from tailcast.tasks.settings.workspace import read_settings
from tailcast.warehouse import prices
from tests.support import configure, recent_prices

PENCE = recent_prices(30)


def labelled(rows, code):
    return rows.with_columns(Currency=pl.lit(code))


@pytest.mark.parametrize(
    ("stored", "stated", "divisor", "expected"),
    [
        (None, "USX", 1, ("USD", 0.01)),
        ("GBp", "GBP", 1, ("GBP", 0.01)),
        ("GBP", "GBX", 1, ("GBP", 0.01)),
        ("GBp", "GBP", 4, ("GBP", 0.01)),
        ("GBp", "GBP", 100, ("GBP", 1)),
        ("GBP", "GBp", 0.01, ("GBP", 0.01)),
        ("BGN", "EUR", 1.95583, ("EUR", 1)),
    ],
)
def test_the_unit_changes_only_with_the_scale(stored, stated, divisor, expected):
    assert main_unit(currency_after(stored, stated, divisor)) == expected


def test_closes_in_another_currency_are_refused():
    with pytest.raises(InputError, match="EUR and USD"):
        currency_after("USD", "EUR", 1)


def test_a_folder_may_spell_pence_in_several_ways_and_restate_them_in_pounds(store):
    configure(store, '[markets.share]\nsource = "file"\npath = "drop"')
    (drop := store.root / "drop").mkdir()
    for start, code in {0: "GBp", 9: "GBX", 18: "GBP"}.items():
        labelled(PENCE[start : start + 9], code).write_csv(drop / f"{start}.csv")
    fetch_market(store, "share", read_settings(store))
    assert main_unit(prices.currency(store, "share")) == ("GBP", 0.01)
    labelled(PENCE.with_columns(pl.col("close") / 100), "GBP").write_csv(drop / "pounds.csv")
    for _ in range(2):
        fetch_market(store, "share", read_settings(store))
        assert prices.currency(store, "share") == "GBP"


def test_pence_outlast_a_loose_label_and_a_lost_folder(store, cli):
    labelled(PENCE[:29], "GBp").write_csv("share.csv")
    cli("ingest", "share.csv")
    labelled(PENCE[29:], "GBP").write_csv("share.csv")
    assert cli("ingest", "share.csv").returncode == 0
    shutil.rmtree(store.folder("prices", "share"))
    assert cli("rebuild").returncode == 0
    assert prices.currency(store, "share") == "GBp"
