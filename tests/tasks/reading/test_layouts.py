"""Unusual layouts, and columns that only look like closes."""

import io
import json
import zipfile
from datetime import UTC, datetime, time, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from tailcast import InputError
from tailcast.tasks.prices.files.price_series import read_price_series
from tailcast.tasks.settings.hints import Hints
from tests.support import simulated_prices

ROWS, OTHER = (simulated_prices(60, seed, "2023-01-02").rows() for seed in (0, 1))


def series(content, column=None, market=None, **hints):
    content = content.encode() if isinstance(content, str) else content
    return read_price_series(content, Hints(**hints), column, market)


def read(content, **options):
    found = {
        each.name: each.rows.select("date", "close").rows() for each in series(content, **options)
    }
    return found.get(None, found)


def text(header, rows, separator=","):
    return "\n".join([*header, *(separator.join(map(str, row)) for row in rows), ""])


def unix(day, unit=1):
    return int(datetime.combine(day, time(), UTC).timestamp()) * unit


def bars(rows):
    opens = [rows[0][1], *(close for _, close in rows)]
    return [
        (day, first, round(max(first, close) + 2, 2), round(min(first, close) - 2, 2), close, 7)
        for (day, close), first in zip(rows, opens, strict=False)
    ]


def month_grid(rows):
    lines = []
    for year in sorted({day.year for day, _ in rows}):
        closes = {(day.month, day.day): close for day, close in rows if day.year == year}
        lines += [f"Index {year}", "Day;Jan;Feb;Mar;Apr;May;Jun;Jul;Aug;Sep;Oct;Nov;Dec"]
        lines += [
            ";".join([str(day), *(str(closes.get((month, day), "")) for month in range(1, 13))])
            for day in range(1, 32)
        ]
        lines.append("Minimum;1;1;1")
    return "\n".join(lines)


def records(rows):
    return [{"date": str(day), "close": close} for day, close in rows]


def frame(rows):
    return pl.DataFrame(rows, ["Date", "Close"], orient="row").to_pandas().set_index("Date")


LAYOUTS = {
    "seconds": lambda rows: text(["time,close"], [(unix(day), close) for day, close in rows]),
    "milliseconds": lambda rows: text(["close,timestamp"], [(c, unix(d, 1000)) for d, c in rows]),
    "nanoseconds": lambda rows: text(["t;c"], [(unix(d, 10**9), c) for d, c in rows], ";"),
    "metatrader": lambda rows: text(
        [], [(f"{d:%Y.%m.%d}", "00:00", *rest) for d, *rest in bars(rows)]
    ),
    "exchange bars": lambda rows: text(
        [], [(unix(d, 1000), *rest) for d, *rest in bars(rows)[::-1]]
    ),
    "two languages": lambda rows: text(
        ["Datum/Date;Eröffnung/Open;Schluss/Close"], [(d, 1, c) for d, c in rows], ";"
    ),
    "two scripts": lambda rows: text(
        ["日期 Date,开盘Open,收盘Close"], [(d, 1, c) for d, c in rows]
    ),
    "rows below": lambda rows: text(["Date,Alpine", "Currency,CHF", "Base,1000"], rows),
    "row names": lambda rows: text(
        ['"X.Open" "X.Close"'], [(f'"{d}"', 1, c) for d, c in rows], " "
    ),
    "row numbers": lambda rows: text(
        ['"Date"\t"Close"'], [(n + 1, *r) for n, r in enumerate(rows)], "\t"
    ),
    "records": lambda rows: json.dumps(records(rows)),
    "nested": lambda rows: json.dumps(
        {"meta": {"unit": "points"}, "data": {"rows": records(rows)}}
    ),
    "json lines": lambda rows: "\n".join(map(json.dumps, records(rows))),
    "by day": lambda rows: json.dumps(
        {"Series": {str(d): {"1. open": "1", "4. close": str(c)} for d, c in rows}}
    ),
    "columns": lambda rows: frame(rows).to_json(date_format="iso"),
    "split": lambda rows: frame(rows).to_json(orient="split", date_format="iso"),
    "month grid": month_grid,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", range(8))
def test_random_series_survive_every_layout(layout, seed):
    start = ["1931-05-04", "1969-11-03", "1972-01-03", "2019-11-22"][seed % 4]
    prices = simulated_prices(60, seed, start)
    if seed > 3:
        prices = prices.with_columns(date=np.datetime64(start) + np.arange(60))
    rows = [(day, round(close * 10.0 ** (seed % 3), 2)) for day, close in prices.rows()]
    assert read(LAYOUTS[layout](rows)) == rows


def stamped(zone, pattern):
    """Each day's local midnight, written in UTC."""
    midnights = (datetime.combine(day, time(), ZoneInfo(zone)) for day, _ in ROWS)
    stamps = [f"{moment.astimezone(UTC):{pattern}}" for moment in midnights]
    return text(["Date,Close"], zip(stamps, (close for _, close in ROWS), strict=True))


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Europe/Berlin", "Asia/Kolkata"])
@pytest.mark.parametrize("pattern", ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%F %T+00:00"])
def test_another_zones_midnights_need_the_zone_and_then_give_its_days(zone, pattern):
    with pytest.raises(InputError, match="--timezone"):
        read(stamped(zone, pattern))
    assert read(stamped(zone, pattern), timezone=zone) == ROWS


def test_a_local_closing_time_and_a_seven_day_market_keep_their_days():
    closing = text(["Date,Close"], [(f"{day} 15:00:00", close) for day, close in ROWS])
    assert read(closing) == read(closing, timezone="Asia/Tokyo") == ROWS
    week = [(ROWS[0][0] + timedelta(n + 5), close) for n, (_, close) in enumerate(ROWS[:30])]
    assert read(text(["Date,Close"], [(f"{d} 16:00 UTC", c) for d, c in week])) == week


PAIRS = [(day, first, second) for (day, first), (_, second) in zip(ROWS, OTHER, strict=True)]


def long_table(header, first, second):
    rows = [(*first, *row, 2) for row in ROWS] + [(*second, *row, 2) for row in OTHER]
    return text([header], rows)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (text(["Date,Growth,Value"], PAIRS), ("Growth", "Value")),
        (text(["ISIN,X1,X2", "Symbol,A,B", "Name,Aa,Bb", "Date,Close,Close"], PAIRS), ("A", "B")),
        (text(["Date,A,B", "Currency,EUR,USD", "Source,x,y"], PAIRS), ("A", "B")),
        (long_table("FREQ,REF,TIME_PERIOD,OBS_VALUE,DECIMALS", "DA", "DB"), ("A", "B")),
        (long_table("gvkey,date,close,digits", [101], [102]), ("101", "102")),
        (
            long_table("name,date,close,digits", ["=Top 'A'"], ['"-1x ""B"""']),
            ("=Top 'A'", '-1x "B"'),
        ),
    ],
)
def test_no_series_of_a_table_is_lost_or_misnamed(content, names):
    assert read(content) == dict(zip(names, (ROWS, OTHER), strict=True))


def test_markets_at_similar_levels_are_markets_but_a_high_and_low_are_not():
    near = [(day, a, round(1.08 * a * (b / a) ** 0.3, 2)) for day, a, b in PAIRS]
    assert list(read(text(["Date,North,South"], near))) == ["North", "South"]
    with pytest.raises(InputError, match="--column"):
        read(text(["Date,Kop,Vrh,Dno,Kraj"], [row[:5] for row in bars(ROWS)]))


def test_turnover_is_no_close_and_what_is_left_out_is_named():
    turnover = np.random.default_rng(0).lognormal(20, 0.4, 60).round()
    rows = [(day, close, 5, value) for (day, close), value in zip(ROWS, turnover, strict=True)]
    for header in ("Date,Index,Volume,Value", "Date,Open,Volume,Value"):
        with pytest.raises(InputError, match="--column"):
            read(text([header], rows))
    assert "not used: 'Value'" in series(text(["Date,Close,Volume,Value"], rows))[0].understood
    assert "left out 1 other" in series(text(["Date,A,B"], PAIRS), market="A")[0].understood


def test_returns_are_not_taken_for_prices():
    gross = [(day, round(close / before, 5)) for (_, before), (day, close) in pairwise(ROWS)]
    with pytest.raises(InputError, match="gross returns"):
        read(text(["Date,Close"], gross))
    assert "warning" in series(text(["Date,Close"], gross), column="Close")[0].understood
    with pytest.raises(InputError, match="looks like returns"):
        read(text(["Date,Close"], [(day, round(value - 1, 5)) for day, value in gross]))
    about_one = [(day, round(close / 1000, 5)) for day, close in ROWS]
    assert read(text(["Date,Close"], about_one)) == about_one


def test_a_far_cell_is_refused_before_any_room_is_made_for_it():
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for line, row in enumerate([("Date", "Close"), *((str(day), c) for day, c in ROWS)]):
            sheet.write_row(line, 0, row)
        sheet.write("XFD1048576", "x")
    with pytest.raises(InputError, match="row 1,048,576 and column 16,384"):
        read(buffer.getvalue())
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(
            "content.xml",
            '<table:table-row table:number-rows-repeated="999999"></table:table-row>'
            '<table:table-row><table:table-cell table:number-columns-repeated="999"/>'
            '<table:table-cell office:value-type="float"/></table:table-row>',
        )
    with pytest.raises(InputError, match="row 1,000,000 and column 1,000"):
        read(buffer.getvalue())
