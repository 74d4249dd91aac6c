"""A paper's tables as plain text, Markdown or LaTeX."""

import re
import textwrap
from collections.abc import Callable, Sequence

from tabulate import LATEX_ESCAPE_RULES, tabulate

from tailcast.tasks.outputs.report.paper_tables import PaperTable

_DOCUMENT = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage[margin=2cm]{geometry}
\usepackage{booktabs,float,graphicx}
\begin{document}

%s

\end{document}
"""
# A wide table is shrunk to the page.
_TABLE = r"""\begin{table}[H]
\centering
\caption{%s}
\smallskip
\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%%
%s}
\par\smallskip
\parbox{\linewidth}{\footnotesize %s}
\end{table}"""
_LATEX_ESCAPES = str.maketrans(LATEX_ESCAPE_RULES)


def _laid_out(table: PaperTable, style: str, escape: Callable[[str], str] = str) -> str:
    def text(cell: str | float | None) -> str:
        if cell is None:
            return "-"
        return escape(cell) if isinstance(cell, str) else format(cell, table.form)

    rows = [[*map(text, row)] for row in table.cells.rows()]
    headers, sides = (
        [*map(escape, table.cells.columns)],
        ["left", *["right"] * (table.cells.width - 1)],
    )
    return str(tabulate(rows, headers, style, disable_numparse=True, colalign=sides))


def as_text(tables: Sequence[PaperTable]) -> str:
    return "\n\n".join(
        f"{table.title}\n\n{_laid_out(table, 'simple')}\n\n{textwrap.fill(table.caption, 100)}\n"
        for table in tables
    )


def _markdown_text(text: str) -> str:
    # An underscore inside a word, and a star that ends one, start no emphasis.
    return re.sub(r"[\\|<>&`$~\[\]]|\*(?! |$)|(?<![^\W_])_", r"\\\g<0>", text)


def as_markdown(tables: Sequence[PaperTable]) -> str:
    return "\n".join(
        f"## {_markdown_text(table.title)}\n\n{_laid_out(table, 'pipe', _markdown_text)}\n\n"
        f"{_markdown_text(table.caption)}\n"
        for table in tables
    )


def as_latex(tables: Sequence[PaperTable]) -> str:
    """Return a whole document, from which each table can be copied."""
    parts = []
    for table in tables:
        # A bracket or star that opens a row would belong to the command before it.
        grid = re.sub(r"(?m)^ (?=[\[*])", " {}", _laid_out(table, "latex_booktabs"))
        title, caption = (each.translate(_LATEX_ESCAPES) for each in (table.title, table.caption))
        parts.append(_TABLE % (title, grid, caption))
    return _DOCUMENT % "\n\n".join(parts)
