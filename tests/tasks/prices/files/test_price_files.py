import gzip
import io
import re
import zipfile
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
import xlsxwriter
import xlwt

from tailcast import InputError
from tailcast.tasks.prices.files.price_series import read_price_series
from tailcast.tasks.settings.hints import Hints
from tests.support import simulated_prices

ROWS = [(date(2024, 1, 12), 1234.5), (date(2024, 1, 15), 998.25), (date(2024, 1, 16), 1250.0)]


def read(content, column=None, market=None, **hints):
    content = content.encode() if isinstance(content, str) else content
    found = {
        item.name: item.rows.select("date", "close").rows()
        for item in read_price_series(content, Hints(**hints), column, market)
    }
    return found.get(None, found)


def lines(header, template, rows=ROWS):
    return "\n".join(
        [
            header,
            *(template.format(day=day, close=close, other=7 * close) for day, close in rows),
            "",
        ]
    )


PLAIN = lines("date,close", "{day},{close}")


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        gzip.compress(PLAIN.encode()),
        PLAIN.encode("utf-16"),
        PLAIN.replace("\n", "\r").encode("utf-8-sig"),
        PLAIN + "2024-01-17,null\n2024-01-18,.\n2024-01-19,#N/A N/A\n2024-01-16,1250\n",
        "Index report\n2024-02-01\n\n"
        + PLAIN.replace("\n2", "\n,\n2")
        + "\nSource: us\nAverage,1160\n",
        "sep=;\n"
        + lines("Datum;Schlusskurs", "{day:%d.%m.%Y};{close}")
        .replace(".5", ",5")
        .replace(".25", ",25")
        .replace("0.0", "0,0"),
        lines("", "{day:%Y%m%d} {close}"),
        lines(",Date,Adj Close,Close", "0,{day},{other},{close}"),
        lines("Date,SP500", '"{day:%b %d, %Y}","${close:,.2f}"', ROWS[::-1]),
        lines("Date|Open|Last", "{day:%d-%b-%y}|{other}|EUR {close}"),
        lines("Date,Close", "{day:%m/%d/%y} 4:00 PM,{close:e}"),
        lines("Date,Close", "{day} 00:00:00+09:00,{close}"),
        lines("日付\t始値\t終値", "{day:%Y年%m月%d日}\t{other}\t{close}").encode("cp932"),
        lines("日期,收盘", "{day:%Y/%m/%d},{close}").encode("gb18030"),
        lines("날짜,종가,시가", "{day:%Y. %m. %d.},{close},{other}").encode("cp949"),
        lines("Дата;Открытие;Закрытие", "{day:%d.%m.%y};{other};{close}").encode("cp1251"),
        lines("title\n日期,開盤指數,收盤指數,", "113/{day:%m/%d},{other},{close},").encode("cp950"),
        lines("Date;Clôture", "{day:%d} janv. 2024;{close}").encode("cp1252"),
        lines("Price,Close,High\nTicker,^X,^X\nDate,,", "{day},{close},{other}"),
        lines("Ticker,^X,^X\nPrice,High,Close\nDate,,", "{day},{other},{close}"),
        "date,close\n45303,1234.5\n45306,998.25\n45307,1250\n",
        "Fecha;Cierre\n12/01/2024;1.234,5\n15/01/2024;998,25\n16/01/2024;1 250\n",
    ],
)
def test_an_ordinary_file_reads_like_a_clean_one(content):
    assert read(content) == ROWS


@pytest.mark.parametrize(
    "content",
    [
        lines("date,a,b", "{day},{close},{other}"),
        "Date,Name,Value\n"
        + "".join(f"{day},a,{close}\n{day},b,{7 * close}\n" for day, close in ROWS),
        lines("Price,Close,Close,Open,Open\nTicker,a,b,a,b\nDate,,,,", "{day},{close},{other},1,1"),
        lines("Ticker,a,a,b,b\nPrice,Open,Close,Open,Close\nDate,,,,", "{day},1,{close},1,{other}"),
        lines(",a,b\nDates,PX_LAST,PX_LAST", "{day},{close},{other}"),
        lines("a,,,b,\nDate,PX_LAST,,Date,PX_LAST", "{day},{close},,{day},{other}"),
    ],
)
def test_a_table_of_several_markets(content):
    assert read(content) == {"a": ROWS, "b": [(day, 7 * close) for day, close in ROWS]}
    assert read(content, market="A") == {"a": ROWS}
    with pytest.raises(InputError, match="several series"):
        read(content, market="c")


SHEET = [
    ["Security", "SPX Index"],
    ["Start Date", datetime(2024, 1, 1)],
    ["Period", "D"],
    [],
    ["Date", "PX_LAST", "PX_VOLUME"],
]
SHEET += [[datetime(*day.timetuple()[:3]), close, "#N/A N/A"] for day, close in ROWS[::-1]]


def test_a_bloomberg_sheet_in_both_excel_formats():
    new, old, book = io.BytesIO(), io.BytesIO(), xlwt.Workbook()
    sheet, style = book.add_sheet("prices"), xlwt.easyxf(num_format_str="dd/mm/yyyy")
    with xlsxwriter.Workbook(new, {"default_date_format": "dd/mm/yyyy"}) as modern:
        modern.add_worksheet("notes").write(0, 0, "Nothing here")
        page = modern.add_worksheet()
        for row, values in enumerate(SHEET):
            page.write_row(row, 0, values)
            for column, value in enumerate(values):
                sheet.write(row, column, value, *[style] * isinstance(value, datetime))
    book.save(old)
    assert read(new.getvalue()) == read(old.getvalue()) == ROWS


def test_parquet_keeps_the_exchanges_day_and_a_zip_is_opened():
    tokyo = [datetime(*day.timetuple()[:3], tzinfo=ZoneInfo("Asia/Tokyo")) for day, _ in ROWS]
    frame = pl.DataFrame(
        {
            "Close": [close for _, close in ROWS],
            "Date": pl.Series(tokyo, dtype=pl.Datetime("us", "Asia/Tokyo")),
        }
    )
    parquet, archive = io.BytesIO(), io.BytesIO()
    frame.write_parquet(parquet)
    with zipfile.ZipFile(archive, "w") as opened:
        opened.writestr("prices.csv", PLAIN)
    assert read(parquet.getvalue()) == read(archive.getvalue()) == ROWS


def every(step, count=8):
    return lines(
        "date,close",
        "{day},{close}",
        [(datetime(2024, 1, 5, 9) + index * step, 100 + index) for index in range(count)],
    )


IN_UTC = lines(
    "date,close", "{day}T15:00:00Z,{close}", [(day - timedelta(1), close) for day, close in ROWS]
)


@pytest.mark.parametrize(
    ("content", "message", "fix"),
    [
        (
            "date,close\n01/02/2024,5\n02/02/2024,6\n",
            "--date-order dmy or --date-order mdy",
            {"date_order": "dmy"},
        ),
        ("Datum;Kurs\n12.01.2024;16.704\n15.01.2024;16.622\n", "--decimal", {"decimal": "comma"}),
        ('date,close\n2024-01-12,"1,085"\n2024-01-15,"1,086"\n', "--decimal", {"decimal": "point"}),
        (IN_UTC, "--timezone", {"timezone": "Asia/Tokyo"}),
        ("date,x,y\n2024-01-12,101,100\n2024-01-15,103,101\n", "--column", {"column": "y"}),
        (lines("date,open", "{day},{close}"), "--column", {"column": "open"}),
        (lines("", "{day},{close},{other}"), "--column", {"column": "column 2"}),
        (every(timedelta(7)), "weekly", None),
        (every(timedelta(30)), "monthly", None),
        (every(timedelta(minutes=5)), "intraday", None),
        (PLAIN + "2024-01-17,0\n", "positive .line 5", None),
        (PLAIN + "2024-01-17,(5.0)\n", "positive", None),
        (PLAIN + "2024-01-15,1000\n", "line 3: .* line 5", None),
        (PLAIN + "2024-01-17,1,234.50\n", "line 5 has more cells", None),
        (PLAIN + "2024-01-17,12x4\n", "line 5: 'close' is '12x4'", None),
        (PLAIN + '2024-01-17,"12,5"\n', "line 5", None),
        (PLAIN + "2024-02-30,5\n", "line 5", None),
        (PLAIN + "2124-02-01,5\n", "future", None),
        (PLAIN.replace("2024-01-15", "n/a"), "line 3: 'n/a' is not a date", None),
        ("date,close\n13/01/2024,5\n01/14/2024,6\n", "no date when read", None),
        (lines("date,close,volume", "{day},{close},5") + "2024-01-17,12", "cut off", None),
        ("<!DOCTYPE html><html>Exceeded the limit</html>", "web page", None),
        (gzip.compress(PLAIN.encode())[:-12], "damaged", None),
        (b"PAR1 nonsense", "damaged", None),
        (b"\xd0\xcf\x11\xe0 nonsense", "workbook", None),
        (bytes(range(256)) * 4, "--encoding", None),
        (PLAIN.encode("utf-16-be"), "--encoding", {"encoding": "utf-16-be"}),
        ("", "no rows with a date", None),
    ],
)
def test_a_refusal_names_the_cause_and_its_flag_settles_it(content, message, fix):
    with pytest.raises(InputError, match=message):
        read(content)
    if fix:
        assert len(read(content, **fix)) >= 2
    assert read(IN_UTC, timezone="Asia/Tokyo") == ROWS


def test_a_file_too_large_is_refused_even_when_compressed():
    with pytest.raises(InputError, match="more than"):
        read(gzip.compress(b"\n" * 100_000_001))


HEADERS = {
    "cp1252": ("Datum", "Eröffnung", "Schluss"),
    "cp1250": ("Data", "Otwarcie", "Zamknięcie"),
    "cp932": ("日付", "始値", "終値"),
}
HEADERS |= dict.fromkeys(["utf-8", "utf-8-sig", "utf-16"], ("Date", "Open", "Close"))
DATES = [
    "%Y-%m-%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%y",
    "%m/%d/%y",
    "%y/%m/%d",
    "%Y%m%d",
    "%d %B %Y",
    "%a, %b %d, %Y",
    "%d-%b-%y",
    "%Y-%m-%dT17:30:00-05:00",
]


@pytest.mark.parametrize("seed", range(200))
def test_random_series_survive_random_dialects(seed):
    generator = np.random.default_rng(seed)

    def pick(choices):
        return list(choices)[generator.integers(len(choices))]

    frame = simulated_prices(60, seed, pick(["1969-11-03", "1999-11-22", "2012-01-02"]))
    expected = [(day, round(close * 10.0 ** (seed % 5 - 2), 2)) for day, close in frame.rows()]
    encoding, pattern, separator, currency = (
        pick(HEADERS),
        pick(DATES),
        pick(",;\t|"),
        pick(["", "$", "USD "]),
    )
    thousands, decimal = pick(
        [("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), (" ", ",")]
    )

    def number(value):
        return currency + f"{value:,.2f}".translate(str.maketrans({",": thousands, ".": decimal}))

    rows = [[day.strftime(pattern), number(1.01 * close), number(close)] for day, close in expected]
    rows.append(
        [(expected[-1][0] + timedelta(1)).strftime(pattern), *[pick(["", "null", ".", "#N/A"])] * 2]
    )
    order, everything = generator.permutation(3), pick([False, True])
    table = [
        separator.join(
            f'"{row[column]}"' if everything or separator in row[column] else row[column]
            for column in order
        )
        for row in [HEADERS[encoding], *rows[:: pick([1, -1])]]
    ]
    text = pick(["\n", "\r\n"]).join(
        [*pick([[], ["History", ""]]), *table, *pick([[], ["", "End of report"]]), ""]
    )
    assert read(text.encode(encoding)) == expected


def test_vendor_files_give_their_known_answers(shared):
    folder = shared / "vendor-files"
    sections = re.findall(r"### (\S+)\n(.*?)(?=\n##|\Z)", (folder / "INDEX.md").read_text(), re.S)
    assert len(sections) == 23
    for name, section in sections:
        content = (folder / name).read_bytes()
        if name.startswith("not_daily"):
            with pytest.raises(InputError, match=r"weekly|intraday"):
                read(content)
            continue
        answers = re.findall(
            r"  - (\S+?):? .*?\*\*(\d+)\*\* rows; first (\S+) = (\S+); last (\S+) = (\S+)", section
        )
        assert answers
        for series, count, *ends in answers:
            rows = read(content, market=series)
            rows = rows[series] if isinstance(rows, dict) else rows
            assert len(rows) == int(count), name
            assert [rows[0], rows[-1]] == [
                (date.fromisoformat(ends[slot]), float(ends[slot + 1])) for slot in (0, 2)
            ]
    with pytest.raises(InputError, match="BEL20, one date has different closes"):
        read((folder / "long_indexes.csv").read_bytes())


def test_dotted_dates_are_month_first_only_when_that_is_stated():
    content = "date,close\n01.02.2024,10\n01.03.2024,11\n"
    assert read(content)[0][0] == date(2024, 2, 1)
    assert read(content, date_order="mdy")[0][0] == date(2024, 1, 2)
