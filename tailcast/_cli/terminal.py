"""Writing to the terminal. Results go to standard output and everything else to standard error."""

import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table


def console(stderr: bool = False) -> Console:
    """Return a console for output.

    Users' text is never read as markup, and piped output is never wrapped.
    """
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else 10_000
    return Console(file=stream, width=width, markup=False, emoji=False, highlight=False)


def printable(text: str) -> str:
    """Return the text with its control characters, which could drive the terminal, spelt out."""
    return "".join(
        sign if sign.isprintable() or sign == "\n" else ascii(sign)[1:-1] for sign in text
    )


def say(text: str = "") -> None:
    print(printable(text))


def say_wrapped(text: str, indent: int = 0) -> None:
    """Print text wrapped on a terminal, and elsewhere as one line, so that it can be searched."""
    width = min(shutil.get_terminal_size().columns, 100) if sys.stdout.isatty() else 10_000
    say(
        textwrap.fill(
            text,
            width,
            break_on_hyphens=False,
            break_long_words=False,
            initial_indent=" " * indent,
            subsequent_indent=" " * 4,
        )
    )


def note(text: str) -> None:
    print(printable(text), file=sys.stderr)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}" if abs(value) < 1000 else f"{value:.10g}"
    return "" if value is None else printable(str(value))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, header in enumerate(headers):
        numeric = any(type(row[index]) in (int, float) for row in rows)
        table.add_column(printable(header), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(_cell, row))
    console().print(table)
