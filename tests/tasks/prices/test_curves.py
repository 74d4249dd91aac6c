"""Reading, checking, storing and fetching yields."""

import json
import shutil
from datetime import date

import numpy as np
import polars as pl
import pytest

from tailcast.core.errors import InputError
from tailcast.tasks.prices.curves.checks import YieldTable, curve_findings, yield_table
from tailcast.tasks.prices.curves.fetch import fetch_curve
from tailcast.tasks.prices.curves.reading import read_yields, tenor_in
from tailcast.tasks.settings.hints import Hints
from tailcast.tasks.settings.workspace import read_settings
from tailcast.warehouse import catalog, yields
from tailcast.warehouse.errors import DamageError
from tests.support import configure, damage, query

PLAIN = "date,6M,10Y\n2024-01-22,-0.25,4.1\n2024-01-23,0,4.15\n"
EXPECTED = [
    (date(2024, 1, 22), 0.5, -0.25),
    (date(2024, 1, 22), 10, 4.1),
    (date(2024, 1, 23), 0.5, 0),
    (date(2024, 1, 23), 10, 4.15),
]


def read(text):
    return read_yields(text.encode(), Hints()).rows


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "Date,6 Mo,1 Yr,10 Yr\n01/23/24,0,,4.15\n1/22/24,-0.25,N/A,4.1\n",
        "Interest Rate,,(Unit : %)\nDate,6M,10Y\n2024/1/22,-0.25,4.1\n2024/1/23,0,4.15\n",
        "observation_date,DGS6MO,DGS10\n2024-01-19,.,.\n2024-01-22,-0.25,4.1\n2024-01-23,0,4.15\n",
        "Datum;6 Monate;10 Jahre\n22.01.2024;-0,25;4,1\n23.01.2024;0;4,15\n",
        "date,6M,10Y\n2024-01-22,-0.25%,4.10%\n2024-01-23,0.00%,4.15%\n",
        "date,0.5,10\n2024-01-22,-0.25,4.1\n2024-01-23,0,4.15\n",
        "date,tenor,yield\n2024-01-22,6M,-0.25\n2024-01-22,10Y,4.1\n2024-01-23,6M,0\n"
        "2024-01-23,10Y,4.15\n",
        "curve,date,tenor,value\nusd,2024-01-22,0.5,-0.25\nusd,2024-01-22,10,4.1\n"
        "usd,2024-01-23,0.5,0\nusd,2024-01-23,10,4.15\n",
        "date,maturity_months,rate\n2024-01-22,6,-0.25\n2024-01-22,120,4.1\n2024-01-23,6,0\n"
        "2024-01-23,120,4.15\n",
        "Tenor,2024-01-22,2024-01-23\n6M,-0.25,0\n10Y,4.1,4.15\n",
    ],
)
def test_every_layout_gives_the_same_yields(text):
    assert read(text).rows() == EXPECTED


@pytest.mark.parametrize(
    ("text", "years"),
    [("1.5 Month", 0.125), ("1Y6M", 1.5), ("BC_30YEAR", 30), ("US2Y", 2), ("26 WEEKS", 0.5)]
    + [(text, None) for text in ("BAMLC0A0CM", "BAMLC1A0C13Y", "value", "10Y-2Y", "2024")],
)
def test_a_headers_tenor(text, years):
    assert tenor_in(text) == years


def wandering(days=60, seed=0, tenors=("3M", "2Y", "5Y", "10Y"), step=0.05):
    walk = np.random.default_rng(seed).normal(0, step, days).cumsum()
    columns = {name: (4 + place / 5 + walk).round(4) for place, name in enumerate(tenors)}
    return pl.DataFrame({"date": np.busday_offset("2023-01-02", np.arange(days)), **columns})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (wandering().with_columns(pl.exclude("date") / 100).write_csv(), "fractions"),
        (wandering().with_columns(pl.exclude("date") * 100).write_csv(), "basis points"),
        ("date,10Y,10 Yr\n2024-01-22,4.1,1.8\n", "two yields for 10Y on 2024-01-22"),
        ("date,open,close\n2024-01-22,4.1,4.2\n", "none of open and close is a tenor"),
        ("date,3,6,12\n2024-01-22,4.1,4.2,4.3\n", "months or years"),
        ("date,tenor,yield\n2024-01-22,long,4.1\n", "line 2: 'long' is no tenor"),
        ("date,2Y,10Y\n2024-01-22,4.1,4..2\n", "line 2"),
    ],
)
def test_a_file_that_could_mislead_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("file", "count", "day", "tenor", "value"),
    [
        ("us_treasury_par", 93_583, date(1990, 1, 2), 30, 8),
        ("japan_government", 162_337, date(2026, 4, 30), 40, 3.743),
    ],
)
def test_the_ministries_files_load_as_they_come_and_look_sound(
    shared, file, count, day, tenor, value
):
    rows = read_yields((shared / f"rates/{file}.csv").read_bytes(), Hints()).rows
    assert rows.height == count
    assert rows.filter(date=day, tenor=tenor)["value"].item() == value
    # One of Japan's tenors did stand still for weeks in 1974.
    assert {day.year for day, *_ in curve_findings("curve", yield_table(rows))} <= {1974}


@pytest.mark.parametrize(
    ("days", "tenors", "change", "kinds"),
    [
        (slice(0), slice(None), 0, set()),
        (30, 2, 0.6, {"yield_jump", "spike"}),
        (-1, 3, -1, {"yield_jump"}),
        (slice(40, None), slice(None), 36, {"scale_change"}),
        (30, slice(1, None), np.nan, {"missing_tenors"}),
        # A market's own leap, and a tenor that is given up.
        (slice(40, None), slice(None), 0.6, set()),
        (slice(40, None), 3, np.nan, set()),
    ],
)
def test_the_findings_of_a_curve(days, tenors, change, kinds):
    table = yield_table(read(wandering().write_csv()))
    table.values[days, tenors] += change
    assert {kind for _, kind, _ in curve_findings("usd", table)} == kinds


def test_only_a_whole_curve_is_frozen():
    dates, tenors, values = yield_table(read(wandering().write_csv()))
    values[:, 0] = 0.01
    assert not curve_findings("usd", YieldTable(dates, tenors, values))
    values[50:] = values[49]
    assert [kind for _, kind, _ in curve_findings("usd", YieldTable(dates, tenors, values))] == [
        "frozen_close"
    ]


def ingest(cli, store, text, *flags, curve="usd"):
    (path := store.root.parent / "yields.csv").write_text(text)
    return cli("ingest", path, "--curve", curve, "--workspace", store.root, *flags)


def test_yields_are_published_corrected_withdrawn_and_removed(cli, store):
    assert "4 new" in ingest(cli, store, PLAIN).stdout
    assert query(store, "SELECT date, tenor, value FROM yields ORDER BY ALL").rows() == EXPECTED
    assert (
        "0 new, 1 corrected, 3 unchanged" in ingest(cli, store, PLAIN.replace("4.15", "4.2")).stdout
    )
    history = "SELECT value, revision FROM yield_revisions WHERE tenor = 10 AND date = '2024-01-23'"
    assert query(store, f"{history} ORDER BY 2").rows() == [(4.15, 1), (4.2, 2)]
    assert not cli("withdraw", "2024-01-22", "--curve", "usd", "--workspace", store.root).returncode
    assert "left out 2 yields" in ingest(cli, store, PLAIN).stdout
    assert query(store, "FROM yields").height == 2
    assert "2 new" in ingest(cli, store, PLAIN, "--force").stdout
    assert not cli("remove", "--curve", "usd", "--workspace", store.root).returncode
    assert query(store, "FROM yields").is_empty()
    assert not yields.curves(store)


def test_another_curve_or_other_units_are_refused_and_change_nothing(cli, store):
    ingest(cli, store, wandering()[:-1].write_csv())
    before = query(store, "FROM yields ORDER BY ALL")
    for other in (wandering(seed=1), wandering()[-1].with_columns(pl.exclude("date") / 100)):
        assert "does not look like usd" in ingest(cli, store, other.write_csv()).stderr
    assert "some none" in ingest(cli, store, "date,value\n2023-06-01,1.2\n").stderr
    assert query(store, "FROM yields ORDER BY ALL").equals(before)


def test_a_yield_given_as_a_price_is_sent_to_the_curves_and_a_name_is_used_once(cli, store):
    wandering(tenors=["DGS10"]).write_csv(path := store.root.parent / "dgs10.csv")
    assert "--curve" in cli("ingest", path, "--workspace", store.root).stderr
    ingest(cli, store, PLAIN)
    wandering(tenors=["close"]).write_csv(path := store.root.parent / "usd.csv")
    assert "'usd' is a curve" in cli("ingest", path, "--workspace", store.root).stderr


@pytest.mark.parametrize("harm", ["folder", "file", "bytes"])
def test_lost_yields_come_back_from_the_catalog(cli, store, harm):
    ingest(cli, store, PLAIN)
    ingest(cli, store, PLAIN.replace("4.15", "4.2"))
    before, last = yields.read_revisions(store, "usd"), store.files("yields", "usd")[-1]
    {"folder": lambda path: shutil.rmtree(path.parent), "file": type(last).unlink, "bytes": damage}[
        harm
    ](last)
    if harm != "folder":
        with pytest.raises(DamageError, match="rebuild"):
            yields.read_yields(store, "usd")
    cli("rebuild", "--workspace", store.root)
    assert yields.read_revisions(store, "usd").equals(before)


def test_a_source_is_fetched_again_without_undoing_a_correction(cli, store, server):
    server.answer = lambda _: (200, {}, PLAIN)
    configure(store, f'[curves.usd]\nsource = "url"\nurl = "{server.url}/?from={{start}}"\n')
    fetch_curve(store, "usd", read_settings(store))
    catalog.publish(store)
    ingest(cli, store, "date,10Y\n2024-01-23,4.2\n")
    assert "left out 1 yield" in fetch_curve(store, "usd", read_settings(store))[1]
    assert yields.read_yields(store, "usd")["value"][-1] == 4.2
    assert server.requests[-1].path == "/?from=2023-12-24"


def test_fred_gives_a_series_for_each_tenor(store, server, monkeypatch):
    def answer(request):
        values = (-0.25, 0) if "DGS6MO" in request.path else (4.1, 4.15)
        rows = [
            {"date": f"2024-01-{22 + day}", "value": str(each)} for day, each in enumerate(values)
        ]
        return 200, {}, json.dumps({"observations": rows})

    server.answer = answer
    monkeypatch.setenv("FRED_API_KEY", "key")
    configure(
        store, f'[curves.usd]\nsource = "fred"\nsymbol = "DGS6MO, DGS10"\nurl = "{server.url}"\n'
    )
    fetch_curve(store, "usd", read_settings(store))
    assert yields.read_yields(store, "usd").rows() == EXPECTED


def test_a_folders_later_file_overrules_an_earlier_one(store):
    (folder := store.root / "drop").mkdir()
    (folder / "2024-01-23.csv").write_text(PLAIN.replace("4.15", "4.51"))
    (folder / "2024-01-24.csv").write_text(PLAIN)
    configure(store, '[curves.usd]\nsource = "file"\npath = "drop"\n')
    for _ in range(2):
        fetch_curve(store, "usd", read_settings(store))
    assert yields.read_revisions(store, "usd").select("date", "tenor", "value").rows() == EXPECTED
