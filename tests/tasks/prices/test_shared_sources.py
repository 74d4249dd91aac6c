"""A row that names its series belongs to that series alone, however it arrives."""

import polars as pl
import pytest

import tailcast
from tailcast.tasks.prices.sources.fetch import fetch_market
from tailcast.tasks.settings.workspace import read_settings
from tailcast.warehouse import prices
from tests.support import configure, recent_prices

# At similar levels, so that only a name can tell them apart.
TRUTH = {name: recent_prices(12, seed) for seed, name in enumerate(("ftse", "spx", "unheld"))}
LAYOUTS = {
    "long": lambda rows: rows,
    "upper case": lambda rows: rows.with_columns(pl.col("symbol").str.to_uppercase()),
    "unknown header": lambda rows: rows.rename({"symbol": "wertpapier"}),
    "wide": lambda rows: rows.pivot("symbol", index="date", values="close"),
    "wide with gaps": lambda rows: rows.pivot("symbol", [*TRUTH], index="date", values="close"),
}


def long(days, *names):
    return pl.concat(
        TRUTH[name][days].select("date", symbol=pl.lit(name), close="close") for name in names
    )


def closes(store, name):
    return prices.read_prices(store, name).select("date", "close")


def fetch_all(store):
    settings = read_settings(store)
    failures = [fetch_market(store, name, settings).failure for name in settings.sources]
    assert failures == [None] * len(failures)


def sharing(store, source, keys=""):
    (store.root / "drop").mkdir(exist_ok=True)
    sections = (f"[markets.{name}]\n{source}\n{keys.format(name)}\n" for name in ("ftse", "spx"))
    configure(store, "".join(sections))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("way", ["folder", "file", "url"])
def test_a_holiday_and_a_single_symbol_reach_only_their_markets(store, server, layout, way):
    sources = {
        "folder": 'source = "file"\npath = "drop"',
        "file": 'source = "file"\npath = "drop/today.csv"',
        "url": f'source = "url"\nurl = "{server.url}"',
    }
    sharing(store, sources[way])
    arrivals = [
        long(slice(0, 8), *TRUTH),
        long(slice(8, 9), "ftse"),
        long(slice(9, 10), "spx", "unheld"),
        long(slice(10, 11), "unheld"),
        long(slice(11, 12), *TRUTH),
    ]
    for number, rows in enumerate(arrivals):
        text = LAYOUTS[layout](rows).write_csv()
        (store.root / "drop" / f"{number if way == 'folder' else 'today'}.csv").write_text(text)
        server.answer = lambda _, text=text: (200, {}, text)
        if (layout, number) == ("unknown header", 3):
            with pytest.raises((tailcast.InputError, AssertionError), match="column Symbol"):
                fetch_all(store)
            (store.root / "drop/3.csv").unlink(missing_ok=True)
        else:
            fetch_all(store)
    assert closes(store, "ftse").equals(TRUTH["ftse"][[*range(9), 11]])
    assert closes(store, "spx").equals(TRUTH["spx"][[*range(8), 9, 11]])


@pytest.mark.parametrize("layout", ["long", "wide"])
@pytest.mark.parametrize("key", ['column = "{}.L"', 'symbol = "{}.L"', 'names = ["{}.L"]'])
def test_a_market_is_found_under_its_other_names(store, layout, key):
    sharing(store, 'source = "file"\npath = "drop"', key)
    for number, rows in enumerate([long(slice(0, 8), *TRUTH), long(slice(8, 9), "ftse")]):
        rows = rows.with_columns(pl.col("symbol") + ".L")
        LAYOUTS[layout](rows).write_csv(store.root / f"drop/{number}.csv")
        fetch_all(store)
    assert [closes(store, name).height for name in ("ftse", "spx")] == [9, 8]


def test_one_correction_for_each_of_two_markets_stays_apart(store):
    sharing(store, 'source = "file"\npath = "drop"')
    long(slice(0, 8), *TRUTH).write_csv(store.root / "drop/a.csv")
    pl.concat([long(slice(8, 9), "ftse"), long(slice(9, 10), "spx")]).write_csv(
        store.root / "drop/b.csv"
    )
    fetch_all(store)
    assert closes(store, "spx").equals(TRUTH["spx"][[*range(8), 9]])


def test_a_file_without_names_goes_to_the_market_in_its_own_name(store):
    sharing(store, 'source = "file"\npath = "drop"')
    for name in ("ftse", "spx"):
        TRUTH[name].write_csv(store.root / f"drop/{name.upper()}_2026.csv")
    fetch_all(store)
    assert closes(store, "spx").equals(TRUTH["spx"])
    TRUTH["unheld"].write_csv(store.root / "drop/today.csv")
    assert "column Symbol" in fetch_market(store, "spx", read_settings(store)).failure
    assert closes(store, "spx").equals(TRUTH["spx"])


def test_a_market_with_its_own_folder_keeps_to_the_first_name_in_it(store):
    configure(store, '[markets.index]\nsource = "file"\npath = "drop"')
    (store.root / "drop").mkdir()
    long(slice(0, 8), "spx").write_csv(store.root / "drop/a.csv")
    fetch_all(store)
    long(slice(8, 9), "ftse").write_csv(store.root / "drop/a.csv")
    notes = fetch_market(store, "index", read_settings(store)).notes
    assert "it holds 'ftse', and not index" in notes[0]
    assert closes(store, "index").equals(TRUTH["spx"][:8])


def test_a_market_that_no_file_has_ever_named_fails(store):
    configure(store, '[markets.dax]\nsource = "file"\npath = "drop"')
    (store.root / "drop").mkdir()
    long(slice(0, 8), *TRUTH).write_csv(store.root / "drop/a.csv")
    with pytest.raises(tailcast.InputError, match="none is 'dax'"):
        fetch_all(store)


def test_ingest_follows_the_symbol_and_not_the_files_name(store, cli):
    long(slice(0, 8), "ftse", "spx").write_csv("history.csv")
    long(slice(8, 9), "ftse").write_csv("holiday.csv")
    long(slice(8, 9), "unheld").write_csv("2026-01-02.csv")
    assert cli("ingest", "holiday.csv", "history.csv", "2026-01-02.csv").returncode == 0
    assert prices.markets(store) == ["ftse", "spx", "unheld"]
    assert closes(store, "ftse").equals(TRUTH["ftse"][:9])
    long(slice(9, 10), "ftse").write_csv("spx.csv")
    for arguments in (["spx.csv"], ["holiday.csv", "--market", "spx"]):
        assert "is the market ftse and not spx" in cli("ingest", *arguments).stderr
    assert tailcast.ingest(long(slice(9, 10), "spx"), store.root)["market"].item() == "spx"


def test_a_history_with_a_vendors_symbol_is_still_named_by_its_file(store, cli):
    long(slice(0, 12), "spx").write_csv("sp500.csv")
    assert cli("ingest", "sp500.csv").stdout.startswith("sp500: 12 closes")
