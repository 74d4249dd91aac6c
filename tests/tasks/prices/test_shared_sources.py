"""A row that names its series belongs to that series alone, however it arrives."""

import polars as pl
import pytest

import tailcast
from tailcast.tasks.prices.sources.fetch import fetch_market
from tailcast.tasks.prices.sources.sharing import names_in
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


@pytest.mark.parametrize("path", ["drop/*.csv", "./drop/", "../workspace/drop", "drop/spx*"])
def test_a_folder_is_shared_however_its_path_is_spelt(store, path):
    (store.root / "drop").mkdir()
    paths = {"ftse": "drop", "spx": path.replace("workspace", store.root.name)}
    sections = (f'[markets.{name}]\nsource = "file"\npath = "{paths[name]}"\n' for name in paths)
    configure(store, "".join(sections))
    TRUTH["ftse"][:8].write_csv(store.root / "drop/ftse.csv")
    TRUTH["spx"][:8].write_csv(store.root / "drop/spx.csv")
    TRUTH["spx"][8:9].write_csv(store.root / "drop/spx-20260102.csv")
    fetch_all(store)
    assert closes(store, "ftse").equals(TRUTH["ftse"][:8])
    assert closes(store, "spx").equals(TRUTH["spx"][:9])


def test_markets_that_pick_their_own_files_in_one_folder_need_no_names(store):
    (store.root / "drop").mkdir()
    for name, ending in {"ftse": "uk", "spx": "us"}.items():
        TRUTH[name].write_csv(store.root / f"drop/2026_{ending}.csv")
    configure(
        store,
        '[markets.ftse]\nsource = "file"\npath = "drop/*_uk.csv"\n'
        '[markets.spx]\nsource = "file"\npath = "drop/*_us.csv"',
    )
    fetch_all(store)
    assert closes(store, "spx").equals(TRUTH["spx"])


@pytest.mark.parametrize(
    ("file", "name", "is_named"),
    [
        ("8411.T.csv", "t", False),
        ("brk-c.csv", "c", False),
        ("bhp.ax.csv", "bhp", False),
        ("BRK-B 2026.csv", "brk.b", True),
        ("t-20260102.csv", "t", True),
        ("eod_ko.csv", "ko", True),
        ("2026-01-02_ko.csv", "ko", True),
        ("new_dax.csv", "dax", True),
    ],
)
def test_a_part_of_another_ticker_names_no_market(file, name, is_named):
    assert (name in names_in(file)) == is_named


def test_a_row_under_a_near_name_is_left_out_and_told_of(store):
    sharing(store, 'source = "file"\npath = "drop"')
    long(slice(0, 8), *TRUTH).write_csv(store.root / "drop/a.csv")
    text = long(slice(8, 9), *TRUTH).write_csv()
    (store.root / "drop/b.csv").write_text(text.replace("ftse", "FTSE.L"))
    assert "it holds 'FTSE.L'" in fetch_market(store, "ftse", read_settings(store)).notes[0]
    assert closes(store, "ftse").height == 8


@pytest.mark.parametrize(
    ("symbols", "keys"), [(("FB", "META"), 'names = ["FB", "META"]'), (("ESU6", "ESZ6"), "")]
)
@pytest.mark.parametrize("way", ["source", "ingest"])
def test_a_series_whose_symbol_changes_is_one_series(store, cli, symbols, keys, way):
    configure(store, f'[markets.own]\nsource = "file"\npath = "own.csv"\n{keys}')
    rows = TRUTH["spx"].with_columns(symbol=pl.Series([symbols[0]] * 5 + [symbols[1]] * 7))
    rows.write_csv(store.root / "own.csv")
    fetch_all(store) if way == "source" else cli(
        "ingest", store.root / "own.csv", "--market", "own"
    )
    assert closes(store, "own").equals(TRUTH["spx"])


def test_ingest_keeps_a_market_to_the_name_that_its_files_have_had(store, cli):
    long(slice(0, 8), "spx").write_csv("a.csv")
    long(slice(8, 9), "spx").write_csv("b.csv")
    long(slice(9, 10), "unheld").write_csv("c.csv")
    results = [cli("ingest", f"{file}.csv", "--market", "sp500") for file in "abc"]
    assert [result.returncode for result in results] == [0, 0, 2]
    assert "it names its series 'unheld'" in results[-1].stderr
    assert closes(store, "sp500").equals(TRUTH["spx"][:9])


def test_an_exchanges_code_does_not_name_a_series(store, cli):
    TRUTH["spx"].with_columns(Market=pl.lit("XNAS")).write_csv("msft-2026-01-02.csv")
    assert "XNAS:" not in cli("ingest", "msft-2026-01-02.csv").stdout
    assert prices.markets(store) == ["msft-2026-01-02"]
