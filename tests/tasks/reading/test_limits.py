"""Input past a limit is refused briefly, and ordinary bulk is read, under a cap on memory."""

import gzip
import io
import json
import subprocess
import sys
import zipfile

import pyarrow as pa
import pytest
import xlsxwriter
from pyarrow import parquet

from tailcast import InputError
from tailcast.tasks.prices.files.price_series import IntradayError, read_price_series
from tailcast.tasks.reading import text
from tailcast.tasks.reading.cells import to_grid
from tailcast.tasks.settings.hints import Hints
from tailcast.tasks.settings.workspace import read_settings
from tests.support import configure, simulated_prices

PRICES = simulated_prices(30)
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (40, 40))
from tailcast._cli.main import main
main()
"""


def ticks(count):
    moments = (f"09:{30 + n // 60_000}:{n // 1000 % 60:02}.{n % 1000:03}" for n in range(count))
    rows = (f"2024-01-02 {moment},{100 + n % 97}.25\n" for n, moment in enumerate(moments))
    return f"timestamp,price\n{''.join(rows)}".encode()


def repeated_text():
    texts = pa.DictionaryArray.from_arrays([0] * 700, ["x" * 8_000_000])
    table = simulated_prices(700).to_arrow().append_column("note", texts)
    parquet.write_table(table, buffer := io.BytesIO(), store_schema=False)
    return buffer.getvalue()


def workbook_with_empty_rows():
    with xlsxwriter.Workbook(buffer := io.BytesIO()) as book:
        PRICES.write_excel(book)
    cells = "".join(f'<c r="{column}{{0}}" s="1"/>' for column in "ABCDEFG")
    empty = "".join(map(f'<row r="{{0}}" spans="1:7">{cells}</row>'.format, range(40, 1_048_577)))
    result = io.BytesIO()
    with zipfile.ZipFile(buffer) as old, zipfile.ZipFile(result, "w", 8, compresslevel=1) as new:
        for name in old.namelist():
            new.writestr(
                name, old.read(name).replace(b"</sheetData>", f"{empty}</sheetData>".encode())
            )
    return result.getvalue()


def nested(content, times):
    return nested(gzip.compress(content), times - 1) if times else content


CASES = {
    "ticks": (lambda: ticks(20_000) + ticks(100_000)[16:] * 29, "intraday"),
    "blank lines": (lambda: gzip.compress(b"\n" * 99_000_000, 1), "no rows with a date"),
    "own keys": (lambda: json.dumps([{f"k{n}": n} for n in range(20_000)]).encode(), "cells"),
    "repeated text": (repeated_text, "32,767 characters"),
    "one line": (lambda: b"2024-01-02," + b"abcdefgh," * 550_000, "a line of more than"),
    "one cell": (lambda: b"date,close\n2024-01-02," + b"1" * 100_000, "32,767 characters"),
    "rows": (lambda: b"date,close\n" + b"2024-01-02,1\n" * 5_000_001, "5,000,000 rows"),
    "columns": (lambda: b"date" + b",a" * 20_001 + b"\n2024-01-02,1\n", "20,000 columns"),
    "ragged": (lambda: b"date" + b",a" * 19_000 + b"\n2024-01-02,1" * 19_000, "cells"),
    "brackets": (lambda: b"[" * 100_000 + b"]" * 100_000, "nested"),
    "archives": (lambda: nested(PRICES.write_csv().encode(), 4), "archives"),
    "empty rows": (lambda: (PRICES.write_csv() + ",,,,,,\r\n" * 10**6).encode(), None),
    "empty columns": (lambda: PRICES.write_csv(line_terminator="," * 30_000 + "\n").encode(), None),
    "empty rows of a sheet": (workbook_with_empty_rows, None),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_large_file_is_refused_briefly_or_read_under_a_cap(tmp_path, name):
    make, cause = CASES[name]
    (tmp_path / "index.csv").write_bytes(make())
    command = [sys.executable, "-P", "-c", CAPPED, "ingest", "index.csv"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == (2 if cause else 0), result.stderr[-500:]
    assert len(result.stderr) < 400
    assert cause in result.stderr if cause else "index: 30 closes" in result.stdout


def test_ticks_are_refused_before_most_of_them_are_split(monkeypatch):
    cells = []
    monkeypatch.setattr(text, "_unwrapped", lambda cell, _: cells.append(None) or cell)
    with pytest.raises(IntradayError):
        read_price_series(ticks(300_000), Hints(), None, None)
    assert len(cells) < 150_000


def test_empty_rows_are_not_kept_and_later_lines_keep_their_numbers():
    content = "date,close\n2024-01-02,1\n" + ',"",\r\n' * 1000 + '"a\n\n\n\n",2\n\n2024-01-03,3'
    grid = to_grid(content.encode(), Hints())
    assert list(zip(grid.lines, grid.rows, strict=True))[-3:] == [
        (1007, ["a", "2"]),
        (1008, []),
        (1009, ["2024-01-03", "3"]),
    ]
    assert len(grid.rows) == 6


@pytest.mark.parametrize(
    "text",
    ["seed = " + "[" * 2000 + "]" * 2000, "seed = " + "9" * 9000, "#" * 5_000_001],
    ids=range(3),
)
def test_settings_past_a_limit_are_refused_briefly(store, text):
    configure(store, text)
    with pytest.raises(InputError, match=r"tailcast\.toml") as raised:
        read_settings(store)
    assert len(str(raised.value)) < 400
