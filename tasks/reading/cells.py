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
from tailcast.tasks.reading.frames import from_parquet
from tailcast.tasks.reading.grid import Grid, Judge, Preview
from tailcast.tasks.reading.json_tables import from_json
from tailcast.tasks.reading.limits import (
    LARGEST_BYTES,
    MOST_ARCHIVES,
    refuse_large,
    refuse_shape,
)
from tailcast.tasks.reading.sheet_xml import prepared_workbook
from tailcast.tasks.reading.text import decode, from_text
from tailcast.tasks.reading.workbooks import from_workbook
from tailcast.tasks.reading.xml_tables import from_xml
from tailcast.tasks.settings.hints import Hints

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet", ".json", ".gz", ".zip")


def _is_partitioned(path: Path) -> bool:
    """Tell whether the path is one Parquet table, in folders such as `ticker=AAA`."""
    return path.is_dir() and any(path.glob("*=*/**/*.parquet"))


def expand(patterns: Sequence[Path]) -> list[Path]:
    """Return the files behind paths, folders and globs."""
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
        refuse_shape(scan.select(pl.len()).collect().item(), scan.collect_schema().len())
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


def to_grid(
    content: bytes | Grid, hints: Hints, judge: Judge | None = None, preview: Preview | None = None
) -> Grid:
    """Return a file's cells. Where the `judge` finds nothing, dates tell the separator or sheet."""
    if isinstance(content, Grid):
        return content
    try:
        content = _unpacked(content)
        if content.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                return from_workbook(prepared_workbook(archive), hints, judge)
        if content.startswith(b"PAR1"):
            return from_parquet(content, preview)
    except InputError:
        raise
    except (
        OSError,
        ValueError,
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
    if re.match(r"\s*+<", text) and ":office:spreadsheet" in text[:2000]:
        raise InputError(
            "it is a workbook in Excel's XML format of 2003. Open it and save it as xlsx."
        )
    is_page = re.search(r"<(!doctype html|html|head|body|script|table|meta)\b", text[:2000], re.I)
    if judge and not is_page and re.match(r"\s*+<(\?xml|!--|[\w:]+[^<>\n]*>\s*+<)", text):
        return from_xml(text, judge)
    if re.match(r"\s*+<(!doctype|html|head|body|\?xml|!--|script|table|meta)", text, re.I):
        raise InputError("it is a web page, not a table of prices. Download the data as CSV.")
    if re.match(r'\s*+(\{\s*"|\[\s*[\[{])', text):
        return from_json(text)
    return from_text(text, encoding, bool(hints.encoding), judge, preview)


def _unpacked(content: bytes) -> bytes:
    """Return the file inside any gzip and zip archives. A workbook is left as it is."""
    for _ in range(MOST_ARCHIVES + 1):
        refuse_large(len(content))
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(LARGEST_BYTES + 1)
        elif content.startswith(b"PK\x03\x04") and (table := _only_table(content)) is not None:
            content = table
        else:
            return content
    raise InputError(f"it has more than {MOST_ARCHIVES} archives inside each other. Unpack it.")


def _only_table(content: bytes) -> bytes | None:
    """Return the table in a zip archive, or None if the archive is a workbook."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        if "[Content_Types].xml" in names or "content.xml" in names:
            return None
        tables = [
            name
            for name in names
            if name.lower().endswith(SUFFIXES[:-1]) and "readme" not in name.lower()
        ]
        if len(tables) != 1:
            raise InputError(f"it holds {len(tables)} tables. Unzip it and give the folder.")
        with archive.open(tables[0]) as file:
            return file.read(LARGEST_BYTES + 1)
