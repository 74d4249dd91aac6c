"""A drop folder goes by content and arrival."""

import os

import polars as pl
import pytest

from tailcast.tasks.prices.sources import offers
from tests.support import add_prices, configure, query, recent_prices, with_close

PRICES = recent_prices(60)
DAY = PRICES["date"][55]
WRONG = with_close(PRICES, 55, 1234.5)
pytestmark = pytest.mark.usefixtures("forecasts_only")


@pytest.fixture
def drop(store):
    configure(store, 'models = ["hs-50"]\n[markets.index]\nsource = "file"\npath = "drop"')
    (store.root / "drop").mkdir()
    return store.root / "drop"


def stored(store):
    return query(store, "SELECT date, close FROM prices ORDER BY date")


def findings(store, kind):
    return query(store, "FROM data_quality WHERE kind = ?", kind)["detail"].to_list()


@pytest.mark.parametrize("name", ["a-fix.csv", "z-fix.csv"])
def test_no_return_of_the_old_file_undoes_a_correction(store, drop, run, name):
    WRONG.write_csv(drop / "m.csv")
    run("daily")
    PRICES[55].write_csv(drop / name)
    os.utime(drop / name, (0, 0))
    for comeback in (
        lambda: None,
        (drop / "m.csv").touch,
        lambda: WRONG.write_csv(drop / "zz-copy.csv", line_terminator="\r\n"),
        (drop / name).unlink,
    ):
        comeback()
        assert run("daily").returncode == 0
        assert stored(store).equals(PRICES)
        (dispute,) = findings(store, "disputed_close")
        assert "m.csv has 1234.5" in dispute
        assert dispute in run("status").stdout
    history = query(store, "FROM price_revisions WHERE date = ? ORDER BY revision", DAY)
    assert history.select("source", "file").rows() == [("file", "m.csv"), ("file", name)]


def test_an_old_copy_under_the_same_name_does_not_come_back_either(store, drop, run):
    for closes in (WRONG, PRICES, WRONG):
        closes.write_csv(drop / "prices.csv")
        run("daily")
    assert stored(store).equals(PRICES)


def test_of_files_that_arrive_together_the_one_that_reaches_further_counts_for_good(
    store, drop, run
):
    PRICES[50:].write_csv(drop / "a.csv")
    WRONG[:57].write_csv(drop / "b.csv")
    run("daily")
    assert "0 new, 0 corrected" in run("daily").stdout
    assert stored(store).equals(PRICES)
    right = f"{PRICES['close'][55]:.10g}"
    assert findings(store, "disputed_close") == [
        f"b.csv has 1234.5, a.csv has {right}; {right} is used"
    ]
    WRONG[:55].write_csv(drop / "b.csv")
    run("daily")
    assert findings(store, "disputed_close") == []


def test_a_close_that_lost_under_format_1_is_not_taken_for_a_correction(store, drop, run):
    add_prices(store, "index", PRICES, "file")
    WRONG.write_csv(drop / "old.csv")
    PRICES[55].write_csv(drop / "fix.csv")
    for _ in range(2):
        run("daily")
        assert stored(store).equals(PRICES)
    with_close(PRICES, 55, 999.0)[55].write_csv(drop / "another-fix.csv")
    run("daily")
    assert stored(store)["close"][55] == 999


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("README.txt", "Put files here.\nUpdated 2024-01-05, version 2\n"),
        ("about.txt", "The closes of our index.\n"),
        ("empty.csv", ""),
        ("blank.csv", "\ufeff\r\n\r\n"),
        ("header.csv", "Date,Close\n"),
        ("holiday.csv", "Date,Close\n2024-12-25,\n"),
    ],
)
def test_a_file_without_closes_is_skipped_with_a_finding(store, drop, run, name, content):
    PRICES.write_csv(drop / "prices.csv")
    (drop / name).write_text(content)
    assert run("daily").returncode == 0
    assert stored(store).equals(PRICES)
    assert [text.split(":")[0] for text in findings(store, "skipped_file")] == [name]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("date,close\n01/02/2024,10\n02/03/2024,11\n", "date_order ="),
        (
            PRICES[30:].with_columns(pl.col("close").reverse() * 1.5).write_csv(),
            "shared days differ",
        ),
    ],
    ids=["unreadable", "foreign"],
)
def test_a_bad_file_fails_the_run_but_holds_up_no_other(store, drop, run, content, cause):
    PRICES[:-1].write_csv(drop / "a.csv")
    run("daily")
    (drop / "b.csv").write_text(content)
    PRICES[-1].write_csv(drop / "c.csv")
    result = run("daily")
    assert (result.returncode, "b.csv" in result.stderr, cause in result.stderr) == (1, True, True)
    assert stored(store).equals(PRICES)


def test_two_series_in_a_new_folder_are_refused_whole(store, drop, run):
    PRICES.write_csv(drop / "old.csv")
    PRICES[30:].with_columns(pl.col("close").reverse() * 1.5).write_csv(drop / "other.csv")
    assert "30 of 30 shared days differ" in run("daily").stderr
    assert stored(store).is_empty()


def test_a_withdrawn_close_stays_out_but_a_new_one_for_its_day_comes_in(store, drop, run):
    WRONG.write_csv(drop / "a.csv")
    run("daily")
    run("withdraw", "--market", "index", DAY)
    assert run("daily").returncode == 0
    assert DAY not in stored(store)["date"]
    PRICES[55].write_csv(drop / "b.csv")
    run("daily")
    assert stored(store).equals(PRICES)


def test_a_lost_revision_does_not_make_an_old_file_look_new(store, drop, run):
    for name, closes in (("a.csv", WRONG), ("b.csv", PRICES[55])):
        closes.write_csv(drop / name)
        run("daily")
    store.files("prices", "index")[0].unlink()
    assert run("daily").returncode == 1
    run("rebuild")
    assert run("daily").returncode == 0
    assert stored(store).equals(PRICES)


def test_a_file_is_read_again_only_if_it_has_changed(store, drop, run, monkeypatch):
    opened, read_bytes = [], offers.read_bytes
    monkeypatch.setattr(
        offers, "read_bytes", lambda path: opened.append(path.name) or read_bytes(path)
    )
    monkeypatch.setattr(offers, "_SETTLING_SECONDS", 0)
    for row in range(59):
        PRICES[row].write_csv(drop / f"{row}.csv")
    run("daily")
    opened.clear()
    PRICES[59].write_csv(drop / "59.csv")
    run("daily")
    assert (opened, stored(store).equals(PRICES)) == (["59.csv"], True)
    # A correction that keeps the file's size and time, as a restore or a copy with its times does.
    path = drop / "55.csv"
    text, facts = path.read_text(), path.stat()
    path.write_text(f"{text[:-2]}{int(text[-2]) % 9 + 1}\n")
    os.utime(path, ns=(facts.st_atime_ns, facts.st_mtime_ns))
    run("daily")
    assert opened == ["59.csv", "55.csv"]
    assert stored(store)["close"][55] == pl.read_csv(path)["close"][0] != PRICES["close"][55]
