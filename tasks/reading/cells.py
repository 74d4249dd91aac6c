"""Finding files, and opening each as a grid whatever its container."""

import glob
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from tailcast.core.errors import InputError
from tailcast.tasks.reading.grid import MOST_CELLS, Cell, Grid, Judge, typed
from tailcast.tasks.reading.json_tables import from_json
from tailcast.tasks.reading.text import decode, from_text
from tailcast.tasks.reading.workbooks import from_workbook, refuse_far_cells
from tailcast.tasks.settings.hints import Hints

# A century of one index is under 2 MB.
LARGEST_BYTES = 100_000_000
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet", ".json", ".gz", ".zip")


def _is_partitioned(path: Path) -> bool:
    """Whether it is one Parquet table, in folders such as `ticker=AAA`."""
    return path.is_dir() and any(path.glob("*=*/**/*.parquet"))


def expand(patterns: Sequence[Path]) -> list[Path]:
    """The files behind paths, folders and globs."""
    found: list[Path] = []
    for pattern in patterns:
        if _is_partitioned(pattern):
            files = [pattern]
        elif pattern.is_dir():
            files = sorted(
                path
                for path in pattern.iterdir()
                if path.is_file() and path.suffix.lower() in SUFFIXES and path.name[0] not in ".~"
            )
        elif pattern.exists():
            files = [pattern]
        else:
            names = glob.glob(str(pattern), recursive=True)  # noqa: PTH207 (may be absolute)
            files = sorted(filter(Path.is_file, map(Path, names)))
        if not files:
            raise InputError(f"There is no price file at {pattern}. Check the path.")
        found += files
    return list(dict.fromkeys(found))


def _joined_partitions(folder: Path) -> bytes:
    files = sorted(folder.glob("*=*/**/*.parquet"))
    refuse_large(sum(path.stat().st_size for path in files))
    try:
        scan = pl.scan_parquet(files, hive_partitioning=True, glob=False)
        scan.sink_parquet(buffer := io.BytesIO())
    except pl.exceptions.PolarsError as error:
        raise InputError(f"its parts do not make one table ({str(error)[:80]}).") from None
    return buffer.getvalue()


def read_bytes(path: Path) -> bytes:
    if _is_partitioned(path):
        return _joined_partitions(path)
    if not path.exists() or path.is_dir():
        raise InputError("there is no such file. Check the path.")
    refuse_large(path.stat().st_size)
    with path.open("rb") as file:
        return file.read(LARGEST_BYTES + 1)


def refuse_large(size: int) -> None:
    if size > LARGEST_BYTES:
        raise InputError(f"it holds more than {LARGEST_BYTES // 10**6} MB. Split it by market.")


def to_grid(content: bytes, hints: Hints, judge: Judge | None = None) -> Grid:
    """Where the `judge` finds nothing, dates tell the right separator or sheet."""
    refuse_large(len(content))
    try:
        if content.startswith(b"\x1f\x8b"):
            return to_grid(
                gzip.GzipFile(fileobj=io.BytesIO(content)).read(LARGEST_BYTES + 1), hints, judge
            )
        if content.startswith(b"PK\x03\x04"):
            return _from_archive(content, hints, judge)
        if content.startswith(b"PAR1"):
            return _from_parquet(content)
    except (
        OSError,
        EOFError,
        zlib.error,
        zipfile.BadZipFile,
        RuntimeError,
        pl.exceptions.PolarsError,
    ) as error:
        raise InputError(
            f"it is damaged or cut off ({str(error)[:80]}). Download it again."
        ) from None
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return from_workbook(content, hints, judge)
    if content.startswith(b"SQLite format 3") or content[8:12] == b"DUCK":
        kind = "a DuckDB" if content[8:12] == b"DUCK" else "an SQLite"
        raise InputError(f"it is {kind} database. Export its table as CSV or Parquet.")
    text, encoding = decode(content, hints.encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if text.lstrip().startswith("<") and ":office:spreadsheet" in text[:2000]:
        raise InputError(
            "it is a workbook in Excel's XML format of 2003. Open it and save it as xlsx."
        )
    if re.match(r"\s*<(!doctype|html|head|body|\?xml|!--|script|table|meta)", text, re.I):
        raise InputError("it is a web page, not a table of prices. Download the data as CSV.")
    if re.match(r'\s*(\{\s*"|\[\s*[\[{])', text):
        return from_json(text)
    return from_text(text, encoding, judge)


def _from_parquet(content: bytes) -> Grid:
    scan = pl.scan_parquet(io.BytesIO(content))
    if scan.select(pl.len()).collect().item() * scan.collect_schema().len() > MOST_CELLS:
        raise InputError(f"it holds more than {MOST_CELLS:,} cells. Split it by market.")
    # By way of text, a single-precision 1234.56 stays 1234.56.
    frame = scan.with_columns(pl.col(pl.Float32).cast(pl.String).cast(pl.Float64)).collect()
    rows: list[list[Cell]] = [
        list(frame.columns),
        *([*map(typed, row)] for row in frame.iter_rows()),
    ]
    return Grid(rows, range(len(rows)), "Parquet")


def _from_archive(content: bytes, hints: Hints, judge: Judge | None) -> Grid:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        refuse_large(sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        if "[Content_Types].xml" in names or "content.xml" in names:
            refuse_far_cells(archive)
            return from_workbook(content, hints, judge)
        tables = [
            name
            for name in names
            if name.lower().endswith(SUFFIXES[:-1]) and "readme" not in name.lower()
        ]
        if len(tables) != 1:
            raise InputError(f"it holds {len(tables)} tables. Unzip it and give the folder.")
        return to_grid(archive.read(tables[0]), hints, judge)
