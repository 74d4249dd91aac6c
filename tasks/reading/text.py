"""Delimited text as a grid, whatever its encoding and separator."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice

import chardet

from tailcast.core.errors import InputError
from tailcast.tasks.reading import limits, vocabulary
from tailcast.tasks.reading.dates import date_parts, serial_parts
from tailcast.tasks.reading.grid import Cell, Grid, Judge, Preview
from tailcast.tasks.reading.numbers import is_missing, is_number
from tailcast.tasks.settings.advice import option

_ENCODINGS = (
    *("utf-8", "utf-8-sig", "utf-16", "cp1252", "cp1250", "cp1251", "cp1253", "cp1254"),
    *("gb18030", "big5hkscs", "cp932", "cp949", "cp874"),
)
_NON_ASCII_WORDS = re.compile(rb"(?<![ @-\xff])[ @-\x7f]*+[\x80-\xff][ @-\xff]*")
_INVISIBLE = " \0\t\xa0\ufeff\u200b\u200e\u200f"
_SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
_NOTHING_BUT_SEPARATORS = re.compile(r'\n[\n\t ,;|"]{2,}')
# The separator is judged on the first characters, and on several lines however long they are.
_SAMPLE_LENGTH, _SAMPLE_LINES, _JUDGED_COLUMNS = 20_000, 12, 200
_LONGEST_LINE = 100 * limits.MOST_COLUMNS


def decode(content: bytes, stated: str | None) -> tuple[str, str]:
    """Return the text and its encoding."""
    # Only these words tell code pages apart, and a table's digits would drown them.
    found = _NON_ASCII_WORDS.finditer(b"" if content.isascii() else content)
    words = dict.fromkeys(word[0] for word in islice(found, 10_000))
    encoding = stated or chardet.detect(b" ".join(words), include_encodings=_ENCODINGS)["encoding"]
    try:
        return content.decode(str(encoding)), str(encoding).lower()
    except (LookupError, UnicodeError):
        raise InputError(
            f"it cannot be decoded as {encoding or 'text'}. Give {option('encoding')}, such as "
            "cp1252."
        ) from None


@lru_cache(maxsize=65_536)
def _unwrapped(written: str, is_quoted: bool) -> str:
    """Return a cell without the marks that wrap it.

    Spreadsheets write ="text" or 'text to keep a cell as text. A name keeps its own marks.
    """
    cell = written.strip().strip(_INVISIBLE)
    bare = cell.removeprefix("=").strip("\"'" + _INVISIBLE)
    if bare == cell or is_quoted or cell.startswith('="'):
        return bare
    is_value = is_number(bare) or is_missing(bare) or date_parts(bare)
    return bare if is_value or vocabulary.is_known_header(bare) else cell


def _filled_spans(text: str) -> Iterator[tuple[int, str]]:
    """Yield the parts between runs of empty rows, each with the number of lines before it.

    Spreadsheets save a million such rows, which are thus never split into cells.
    """
    start = lines = 0
    for run in _NOTHING_BUT_SEPARATORS.finditer(text):
        stop = text.rfind("\n", *run.span()) + 1
        if stop > run.start() + 2 and text.count('"', run.start(), stop) % 2 == 0:
            yield lines, text[start : run.start()] + "\n\n"
            lines += text.count("\n", start, stop)
            start = stop
    yield lines, text[start:]


def _lines(span: str) -> Iterator[str]:
    """Yield its lines, a block at a time, since a buffer of them all would quadruple the text."""
    start = 0
    while start < len(span):
        stop = span.find("\n", start + 1_000_000) + 1 or len(span)
        yield from io.StringIO(span[start:stop])
        start = stop


def _split(
    spans: Iterable[tuple[int, str]], separator: str, is_quoted: bool
) -> Iterator[tuple[int, list[Cell]]]:
    """Yield each row with its line."""
    number = 0

    def counted_lines() -> Iterator[str]:
        nonlocal number
        for before, span in spans:
            for number, line in enumerate(_lines(span), before + 1):  # noqa: B007
                yield line

    try:
        for row in csv.reader(counted_lines(), delimiter=separator, skipinitialspace=True):
            if max(map(len, row), default=0) > limits.LONGEST_CELL:
                limits.refuse_long_cell(max(map(len, row)), f"line {number}")
            yield number, [_unwrapped(cell, is_quoted) for cell in row]
    except csv.Error as error:
        raise InputError(f"line {number} is not CSV ({error}). Check its quotes.") from None


def _has_single_quotes(text: str, separator: str) -> bool:
    """Say whether its writer puts every text in single quotes, as some programs do."""
    return bool(re.search(rf"(?m)^'[^']*'{re.escape(separator)}'", text[:2000]))


def _sample(text: str) -> str:
    lines: list[str] = []
    length = 0
    for line in (line for _, span in _filled_spans(text) for line in _lines(span)):
        if len(line) > _LONGEST_LINE:
            raise InputError(
                f"it has a line of more than {_LONGEST_LINE:,} characters. Check its line ends."
            )
        lines.append(line)
        length += len(line)
        if length > _LONGEST_LINE or (length > _SAMPLE_LENGTH and len(lines) >= _SAMPLE_LINES):
            break
    return "".join(lines)


def _merit(sample: str, separator: str, judge: Judge | None) -> tuple[int, ...]:
    """Rank a separator by its rows with a date and the usual width, and a header of that width."""
    rows: list[list[Cell]] = []
    # A wrong separator may make one cell of a long line.
    with suppress(InputError):
        for _, row in _split([(0, sample)], separator, _has_single_quotes(sample, separator)):
            rows.append(row)
    dated = [
        len(row)
        for row in rows
        if len(row) > 1
        and (
            any(map(date_parts, row[:_JUDGED_COLUMNS]))
            or serial_parts(row[0])
            or re.fullmatch(r"-?\d{5,19}", str(row[0]))
        )
    ]
    width, count = (Counter(dated).most_common(1) or [(0, 0)])[0]
    # Spaces also split a title, into a date and words that look like headers.
    if separator == " " and count == 1 and len(rows) > 2:
        count = 0
    judged = judge(rows) if judge and separator != " " else 0
    has_header = count > 0 and sum(len(row) == width for row in rows) > count
    # Where there are no dates, the rows that it splits into numbers decide.
    split = [row[:_JUDGED_COLUMNS] for row in rows if row[1:] and not count]
    numeric = sum(all(is_number(cell) or is_missing(cell) for cell in row) for row in split)
    widths = Counter(len(row) for row in split)
    with_header = sum(any(map(is_number, row)) and widths[len(row)] > 1 for row in split)
    regular = max(widths.values(), default=0) * bool(with_header)
    return judged, (2 * count > len(rows)) + (count > 0), has_header, numeric, regular


def from_text(
    text: str, encoding: str, is_stated: bool, judge: Judge | None, preview: Preview | None
) -> Grid:
    if text.count("\0", 0, 400) > len(text[:400]) // 4:
        raise InputError(
            f"it is not {encoding} text. Give {option('encoding')}, such as utf-16-le."
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    sample = _sample(text)
    separator = max(_SEPARATORS, key=lambda each: _merit(sample, each, judge))
    # A spreadsheet also saves the empty columns that have a format.
    if separator * 256 in sample:
        mark = re.escape(separator)
        text = re.sub(rf"(?m)(?<!{mark}){mark}{{256,}}+$", separator * 256, text)
    spans = []
    rows = cells = 0
    for lines, span in _filled_spans(text):
        spans.append((lines, span))
        rows += span.count("\n") - span.count("\n\n")
        # Spaces pad columns, and do not count them.
        cells += span.count(separator) * (separator != " ")
        limits.refuse_count(rows, limits.MOST_ROWS, "rows")
        limits.refuse_count(rows + cells, limits.MOST_CELLS, "cells")
    empty = Grid(
        [],
        [],
        f"{_SEPARATORS[separator]}-separated {encoding.removesuffix('-sig')} text",
        separator,
        ends_abruptly=text[-1:] not in "\n",
        guessed_encoding=None if is_stated or encoding.startswith("utf") else encoding,
    )
    return empty.filled(_split(spans, separator, _has_single_quotes(text, separator)), preview)
