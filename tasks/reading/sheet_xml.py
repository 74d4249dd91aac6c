"""Making a zipped workbook safe to hand to the library that parses it.

The library makes room for every cell up to the furthest, and reads errors and formulas that have
no result as if they were empty or zero.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import IO

from tailcast.core.errors import InputError
from tailcast.tasks.reading import limits
from tailcast.tasks.reading.grid import UNCALCULATED

_BLOCK_BYTES = 1_000_000
# A million empty rows that have a format take about 25 MB for each column.
_LARGEST_WITH_EMPTY_ROWS = 1_500_000_000
_TAG = rb"<(?:\w+:)?"
_FILLED = re.compile(_TAG + rb"""c\b[^<>]*?\br=["']([A-Za-z]{1,4})(\d{1,9})["'][^<>]*(?<!/)>""")
_ERROR_TYPE = re.compile(rb"""(%sc\b[^<>]*?\bt=["'])e(?=["'])""" % _TAG)
_FORMULA = re.compile(
    rb"(?P<open><(?P<prefix>(?:\w+:)?)c\b[^<>]*)>\s*<(?P=prefix)f\b[^<>]*>(?:[^<]*</(?P=prefix)f>)?"
    rb"\s*(?:<(?P=prefix)v\s*/>|<(?P=prefix)v>(?P<value>[^<]*)</(?P=prefix)v>)?\s*</(?P=prefix)c>"
)
_SHARED_TEXT = re.compile(rb"""\bt=["']s["'][^<>]*>\s*%sv>(\d{1,9})<""" % _TAG)
_SHORT_TEXT = 200


def prepared_workbook(archive: zipfile.ZipFile) -> bytes:
    """Return the workbook without its runs of empty rows, and with its errors as text."""
    limits.refuse_large(
        sum(each.file_size for each in archive.infolist()), _LARGEST_WITH_EMPTY_ROWS
    )
    parts: dict[str, bytes] = {}
    size = 0
    for name in archive.namelist():
        blocks = []
        with archive.open(name) as file:
            for block in _without_empty_rows(file):
                blocks.append(block)
                size += len(block)
                limits.refuse_large(size, limits.LARGEST_UNPACKED_BYTES)
        parts[name] = b"".join(blocks)
    # A writer that cannot calculate asks Excel to, and stores zeros meanwhile.
    has_placeholders = bool(
        re.search(rb'fullCalcOnLoad="(1|true)"', parts.get("xl/workbook.xml", b""))
    )
    for name, part in parts.items():
        if name == "content.xml":
            _refuse_far_cells(*_open_document_extent(part))
        elif re.search(r"worksheets/[^/]*\.xml$", name):
            _refuse_far_cells(*_excel_extent(part))
            _refuse_long_texts(part, parts.get("xl/sharedStrings.xml", b""))
            parts[name] = _with_faults_as_text(part, has_placeholders)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as prepared:
        for name in list(parts):
            prepared.writestr(name, parts.pop(name))
    return buffer.getvalue()


def _without_empty_rows(file: IO[bytes]) -> Iterator[bytes]:
    """Yield a part in blocks, less those that hold whole rows of a sheet and no value."""
    rest = b""
    while more := file.read(_BLOCK_BYTES):
        block = rest + more
        end = block.rfind(b"<row ")
        block, rest = (block[:end], block[end:]) if end > 0 else (block, b"")
        is_whole_rows = block.startswith(b"<row ") and rest
        if not is_whole_rows or any(mark in block for mark in (b"<v", b"<f", b"<is")):
            yield block
    yield rest


def _with_faults_as_text(sheet: bytes, has_placeholders: bool) -> bytes:
    def checked(cell: re.Match[bytes]) -> bytes:
        value, prefix = cell["value"], cell["prefix"]
        is_empty_text = not value and b'"str"' in cell["open"] and not has_placeholders
        if is_empty_text or (value and not (has_placeholders and value == b"0")):
            return cell[0]
        opening = re.sub(rb"""\st=["']\w*["']""", b"", cell["open"])
        text = UNCALCULATED.encode()
        return b'%s t="str"><%sv>%s</%sv></%sc>' % (opening, prefix, text, prefix, prefix)

    if b'"e"' in sheet:
        sheet = _ERROR_TYPE.sub(rb"\1str", sheet)
    return _FORMULA.sub(checked, sheet) if b"<f" in sheet or b":f" in sheet else sheet


def _refuse_long_texts(sheet: bytes, shared: bytes) -> None:
    """Refuse a text that would fill the memory when it is copied into each cell that shares it."""
    lengths = [*map(len, shared.split(b"si>")[1::2])]
    if max(lengths, default=0) > _SHORT_TEXT:
        used = (int(each[1]) for each in _SHARED_TEXT.finditer(sheet))
        size = sum(lengths[place] for place in used if place < len(lengths))
        limits.refuse_large(size, limits.LARGEST_UNPACKED_BYTES)


def _refuse_far_cells(rows: int, columns: int) -> None:
    if rows * columns > limits.MOST_CELLS:
        raise InputError(
            f"a sheet reaches row {rows:,} and column {columns:,}, which is too large to "
            "read. Delete any stray cell far from the table, or save the table as CSV."
        )


def _excel_extent(sheet: bytes) -> tuple[int, int]:
    names, rows = set(), 0
    for cell in _FILLED.finditer(sheet):
        names.add(cell[1].upper())
        rows = max(rows, int(cell[2]))
    letters = max(names, key=lambda name: (len(name), name), default=b"")
    return rows, sum(26**place * (letter - 64) for place, letter in enumerate(reversed(letters)))


def _open_document_extent(content: bytes) -> tuple[int, int]:
    def count(kind: bytes, text: bytes, repeats: bytes) -> int:
        """Count a sheet's rows or cells, with their repeats, up to the last cell with a value."""
        tags = re.findall(rb"<table:%s\b[^>]*" % kind, text[: text.rfind(b"office:value-type") + 1])
        found = (re.search(rb'%s-repeated="(\d+)"' % repeats, tag) for tag in tags)
        return sum(int(each[1]) if each else 1 for each in found)

    rows = content.split(b"</table:table-row>")
    return count(b"table-row", content, b"rows"), max(
        count(b"table-cell", row, b"columns") for row in rows
    )
