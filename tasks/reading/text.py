"""Delimited text as a grid, whatever its encoding and separator."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress

from tailcast.core.errors import InputError
from tailcast.tasks.reading import vocabulary
from tailcast.tasks.reading.dates import date_parts, serial_parts
from tailcast.tasks.reading.grid import Cell, Grid, Judge
from tailcast.tasks.reading.numbers import is_missing, is_number

_MARKS = {
    b"\xff\xfe\0\0": "utf-32",
    b"\0\0\xfe\xff": "utf-32",
    b"\xff\xfe": "utf-16",
    b"\xfe\xff": "utf-16",
}
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1254",
    "cp1253",
    "gb18030",
    "cp950",
    "cp932",
    "cp949",
    "cp874",
    "mac_roman",
    "cp850",
)

_INVISIBLE = " \0\t\xa0\ufeff\u200b\u200e\u200f"


def decode(content: bytes, stated: str | None) -> tuple[str, str]:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if not marked and content[:400].count(0) > len(content[:400]) // 4:
        marked = (
            "utf-16-le" if content[1:400:2].count(0) > content[:400:2].count(0) else "utf-16-be"
        )
    try:
        if encoding := stated or marked:
            return content.decode(encoding), encoding
    except (LookupError, UnicodeError):
        raise InputError(
            f"it cannot be decoded as {stated or marked}. Give --encoding, such as cp1252."
        ) from None
    with suppress(UnicodeError):
        return content.decode(), "utf-8"
    # A few headers are too little text for a detector, but they must be words that we know.
    decoded = {}
    for encoding in _CODE_PAGES:
        with suppress(UnicodeError):
            decoded[encoding] = content.decode(encoding)
    scores = {name: vocabulary.known_words(text[:2000]) for name, text in decoded.items()}
    best = max(scores, key=scores.__getitem__)
    if not scores[best]:
        from charset_normalizer import from_bytes

        if guess := from_bytes(content[:200_000], cp_isolation=list(decoded)).best():
            best = guess.encoding
    return content.decode(best, errors="replace"), best


def _unwrapped(cell: str, is_quoted: bool) -> str:
    """Spreadsheets write ="text" or 'text to keep a cell as text. A name keeps its own marks."""
    bare = cell.removeprefix("=").strip("\"'" + _INVISIBLE)
    if bare == cell or is_quoted or cell.startswith('="'):
        return bare
    is_value = is_number(bare) or is_missing(bare) or date_parts(bare)
    return bare if is_value or vocabulary.known_words(bare) else cell


def _split(text: str, separator: str) -> tuple[list[list[Cell]], list[int]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    rows: list[list[Cell]] = []
    # Some programs put every text in single quotes.
    lines, is_quoted = [], bool(re.search(rf"(?m)^'[^']*'{re.escape(separator)}'", text[:2000]))
    try:
        for row in reader:
            rows.append([_unwrapped(cell.strip().strip(_INVISIBLE), is_quoted) for cell in row])
            lines.append(reader.line_num)
    except csv.Error as error:
        raise InputError(
            f"line {reader.line_num} is not CSV ({error}). Check its quotes."
        ) from None
    return rows, lines


def from_text(text: str, encoding: str, judge: Judge | None) -> Grid:
    def merit(separator: str) -> tuple[int, int, int, int]:
        """Rows that have a date and the usual width; then whether a header has that width too."""
        rows = _split(text[:20_000], separator)[0]
        dated = [
            len(row)
            for row in rows
            if len(row) > 1
            and (
                any(map(date_parts, row))
                or serial_parts(row[0])
                or re.fullmatch(r"-?\d{5,19}", str(row[0]))
            )
        ]
        width, count = (Counter(dated).most_common(1) or [(0, 0)])[0]
        has_header = sum(len(row) == width for row in rows) > count
        # Where there are no dates, the rows that it splits into numbers decide.
        figures = [
            all(is_number(cell) or is_missing(cell) for cell in row) for row in rows if row[1:]
        ]
        numeric = 0 if count else sum(figures)
        # Spaces also split a title into words that look like headers.
        judged = judge(rows) if judge and separator != " " else 0
        return judged, (2 * count > len(rows)) + (count > 0), has_header and count > 0, numeric

    separator = max(("\t", ";", "|", ",", " "), key=merit)
    rows, lines = _split(text, separator)
    name = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}[separator]
    return Grid(
        rows, lines, f"{name}-separated {encoding} text", separator, text[-1:] not in "\r\n"
    )
