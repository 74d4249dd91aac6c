"""Files and frames as people really have them give the clean file's closes, or name the cause."""

import io
import zipfile
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

import tailcast
from tailcast import InputError
from tailcast.tasks.prices.files.price_series import read_price_series
from tailcast.tasks.reading.frames import from_frame
from tailcast.tasks.settings.hints import Hints
from tests.support import recent_prices, simulated_prices

PRICES = simulated_prices(30)
DAYS = PRICES["date"].to_list()


def read(content, **hints):
    content = content.encode() if isinstance(content, str) else content
    return {
        series.name: series.rows["close"].to_list()
        for series in read_price_series(content, Hints(**hints), None, None)
    }


def block(header, days, *values):
    return header + "".join(f"\n{day};{';'.join(map(str, values))}" for day in days) + "\n"


@pytest.mark.parametrize("corner", ["Date", "", "Stichtag"])
def test_a_second_header_gives_each_close_to_its_own_series(corner):
    found = read(
        block(f"{corner};Elm;Fir;Oak", DAYS[:2], 10, 200, 3000)
        + block(f"{corner};Elm;Oak;Yew", DAYS[2:3], 11, 3100, 40000)
        + block(f"{corner};Elm;Fir;Oak", DAYS[3:4], 12, 210, 3200)
    )
    assert found == {
        "Elm": [10, 10, 11, 12],
        "Fir": [200, 200, 210],
        "Oak": [3000, 3000, 3100, 3200],
        "Yew": [40000],
    }


def test_a_second_header_may_move_the_close():
    text = block("Date;Open;Close", DAYS[:2], 10, 11) + block("Date;Close;Open", DAYS[2:3], 12, 13)
    assert read(text) == {None: [11, 11, 12]}


@pytest.mark.parametrize("second", ["Date;Volume;Adj Close", "Date;Fir;Oak"])
def test_a_second_header_of_another_table_is_named(second):
    with pytest.raises(InputError, match="line 4 is a second header"):
        read(block("Date;Volume;Close", DAYS[:2], 10, 11) + block(second, DAYS[2:], 12, 13))


@pytest.mark.parametrize("title", ["17.09.2025 #181", "Rates as of 17 September 2025"])
@pytest.mark.parametrize("separator", "|;\t")
def test_a_list_of_rates_takes_its_titles_date_and_is_for_one_unit(title, separator):
    text = f"{title}\nland|množství|kód|kurz\nNorth|1|AAA|16,4312\nIsle|100|BBB|13,9024\n"
    first, second = read_price_series(text.replace("|", separator).encode(), Hints(), None, None)
    assert (first.name, first.rows.row(0)) == ("AAA", (date(2025, 9, 17), 16.4312))
    assert (second.name, second.rows["close"].item()) == ("BBB", pytest.approx(0.139024))


def test_a_wide_table_with_three_decimals_asks_for_the_decimal_mark():
    text = block("Datum;Elm;Fir", DAYS, "14,154", "31,114") + f"{DAYS[-1] + timedelta(3)};14,2;31,2"
    assert read(text)["Elm"][0] == 14.154
    rows = (f"{day};14,{100 + n};31,{200 - n}" for n, day in enumerate(DAYS))
    with pytest.raises(InputError, match="--decimal"):
        read("\n".join(["Datum;Elm;Fir", *rows]))


def test_many_short_series_that_start_at_100_are_read_and_gross_returns_are_not():
    growth = 1 + np.random.default_rng(0).normal(0, 0.01, (30, 1600))
    names = [f"XS{number:010}" for number in range(1600)]
    paths = pl.DataFrame(100 * growth.cumprod(axis=0) / growth[0], names)
    assert list(read(PRICES[["date"]].hstack(paths).write_csv(float_precision=4))) == names
    with pytest.raises(InputError, match="gross returns"):
        read(PRICES[["date"]].hstack(pl.DataFrame(growth[:, :20], names[:20])).write_csv())


def workbook(rows, edit=lambda xml: xml):
    with xlsxwriter.Workbook(buffer := io.BytesIO(), {"default_date_format": "dd/mm/yy"}) as book:
        sheet = book.add_worksheet()
        for place, row in enumerate(rows):
            sheet.write_row(place, 0, row)
    with zipfile.ZipFile(buffer) as old, zipfile.ZipFile(result := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name)))
    return result.getvalue()


def test_a_workbooks_text_is_read_as_in_a_text_file():
    rows = [["Datum", "Kurs"], [DAYS[0], "1.500"], [DAYS[1], "2.000,5"], [DAYS[2], 1999.25]]
    assert read(workbook(rows)) == {None: [1500, 2000.5, 1999.25]}
    rows = [["date", "symbol", "close"], [DAYS[0], "0700", 300], [DAYS[0], "0005", 60]]
    assert read(workbook(rows)) == {"0700": [300], "0005": [60]}


@pytest.mark.parametrize("result", [b"<v>0</v>", b"<v></v>", b"<v/>", b""])
@pytest.mark.parametrize("row", [["=A2+1", 11, 5], [DAYS[1], "=B2+1", 5]])
def test_a_formula_that_was_never_calculated_is_named_where_it_is_used(result, row):
    def saved(*rows):
        first = [["date", "close", "change"], [DAYS[0], 10, "=1+1"]]
        return workbook([*first, *rows], lambda xml: xml.replace(b"</f><v>0</v>", b"</f>" + result))

    assert read(saved([DAYS[1], 11, 5])) == {None: [10, 11]}
    with pytest.raises(InputError, match=r"line 3: .* never calculated"):
        read(saved(row))


@pytest.mark.parametrize("error", [b"#SPILL!", b"#CALC!", b"#DIV/0!"])
def test_an_error_stops_a_workbook_only_in_a_column_that_is_used(error):
    def saved(header):
        rows = [header, [DAYS[0], 10, 12], [DAYS[1], 11, 777]]
        return workbook(rows, lambda xml: xml.replace(b"><v>777<", b' t="e"><v>' + error + b"<"))

    assert read(saved(["date", "close", "note"])) == {None: [10, 11]}
    with pytest.raises(InputError, match=f"line 3: 'close' is '{error.decode()}'"):
        read(saved(["date", "note", "close"]))


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("mac_roman", "Date;Dernier;Clôture"),
        ("cp850", "Date;Dernier;Clôture"),
        ("cp866", "Date;Объём;Закрытие"),
        ("koi8-r", "Дата;Объём;Закрытие"),
        ("euc_jp", "日付;出来高;終値"),
        ("cp1256", "Date;حجم;إغلاق"),
    ],
)
def test_a_code_page_that_is_not_guessed_asks_for_the_flag(encoding, header):
    rows = (f"{day};{7 + n % 3};{close}" for n, (day, close) in enumerate(PRICES.rows()))
    content = "\n".join([header, *rows]).encode(encoding)
    with pytest.raises(InputError, match="--encoding"):
        read(content)
    assert read(content, encoding=encoding) == {None: PRICES["close"].to_list()}


def test_western_names_and_signs_survive_their_code_page():
    names = ["Hermès", "Société Générale", "L’Oréal"]
    text = block(";".join(["Date", *names]), DAYS[:1], 10, 200, 3000)
    assert list(read(text.encode("cp1252"))) == names
    assert read(block("Date;Close", DAYS[:1], "£10.50").encode("cp1252")) == {None: [10.5]}


def test_a_frames_cells_are_not_written_and_guessed_again():
    frame = pd.DataFrame({"a;b": np.float32([1234.56, 1.234]), 7203: [1.5, None]}, DAYS[:2])
    assert from_frame(frame).rows == [
        ["", "a;b", "7203"],
        [DAYS[0], 1234.56, 1.5],
        [DAYS[1], 1.234, ""],
    ]


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Europe/Berlin", "America/New_York"])
@pytest.mark.parametrize(
    "holder",
    [list, lambda stamps: pd.Index(stamps, dtype=object), lambda stamps: [*map(str, stamps)]],
)
def test_zoned_midnights_keep_their_local_dates(zone, holder):
    stamps = [datetime(day.year, day.month, day.day, tzinfo=ZoneInfo(zone)) for day in DAYS]
    returns = np.random.default_rng(0).normal(size=30)
    table = tailcast.forecast(returns, "hs-25", dates=holder(stamps), levels={"var": [0.9]})
    assert table["origin"].to_list() == DAYS[24:]


def test_a_dated_frame_of_one_column_is_prices_or_returns_by_its_values():
    closes = PRICES.to_pandas().set_index("date")
    expected = tailcast.forecast(PRICES, "hs-25")
    assert tailcast.forecast(closes, "hs-25").equals(expected)
    of_returns = tailcast.forecast(100 * np.log(closes).diff().dropna(), "hs-25")
    assert of_returns["value"].to_list() == pytest.approx(expected["value"].to_list())


def test_a_close_of_tomorrow_is_never_stored(store):
    closes, tomorrow = recent_prices(5), datetime.now(UTC).date() + timedelta(1)
    early = closes[-1].with_columns(date=pl.lit(tomorrow))
    (added,) = tailcast.ingest(pl.concat([closes, early]), store.root, market="a").to_dicts()
    assert (added["added"], "has not finished" in added["account"]) == (5, True)
    with pytest.raises(InputError, match="future"):
        tailcast.ingest(early, store.root, market="a")


@pytest.mark.parametrize(
    ("first", "second"), [("GS\nDate;Close", "MS\nDate;Close"), (";GS", ";MS")], ids=range(2)
)
def test_a_second_table_of_another_series_is_not_joined_to_the_first(first, second):
    with pytest.raises(InputError, match="is a second header"):
        read(block(first, DAYS[:3], 100) + block(second, DAYS[3:6], 80))


@pytest.mark.parametrize("second", ["GS, page 2\nDate;Close", "date;close"])
def test_a_header_that_is_only_repeated_continues_its_series(second):
    text = block("GS, page 1\nDate;Close", DAYS[:2], 100) + block(second, DAYS[2:3], 101)
    assert read(text) == {None: [100, 100, 101]}


@pytest.mark.parametrize(("names", "divisor"), [(("IBM", "BRKA"), 1), (("JPY", "USD"), 100)])
def test_a_quantity_divides_only_an_exchange_rate(names, divisor):
    rows = (f"{day},{names[0]},100,250\n{day},{names[1]},1,80\n" for day in DAYS[:3])
    assert read("Date,Symbol,Quantity,Price\n" + "".join(rows))[names[0]] == [250 / divisor] * 3


@pytest.mark.parametrize("names", ["Nestlé;Ørsted", "Hermès;Kering", "Møller;Carlsberg"])
def test_a_western_name_is_read_rightly_or_the_message_names_the_encoding(names):
    content = block(f"Date;{names}", DAYS[:3], 10, 900).encode("cp1252")
    try:
        found = read(content)
    except InputError as error:
        found = read(content, encoding="cp1252")
        assert "--encoding" in str(error)  # noqa: PT017
    assert list(found) == names.split(";")
