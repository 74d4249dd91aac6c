"""What a column of text holds, judged by its cells. It can change a figure whatever its header."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

from tailcast.tasks.funds.statements.countries import country_in
from tailcast.tasks.funds.statements.labels import kind_in
from tailcast.tasks.funds.statements.terms import right_in
from tailcast.tasks.reading.currencies import currency_code
from tailcast.tasks.reading.numbers import is_missing
from tailcast.tasks.reading.vocabulary import plain

SIDES = {
    **dict.fromkeys(
        ("long", "l", "buy", "b", "bought", "purchased", "kauf", "achat", "compra", "買建", "買"), 1
    ),
    **dict.fromkeys(("short", "s", "sell", "sold", "sell short", "short sell", "verkauf"), -1),
    **dict.fromkeys(("written", "write", "vente", "venta", "売建", "売"), -1),
    **dict.fromkeys(("", "cash", "margin", "flat"), 0),
}
# Under a header such as Short.
FLAGS = dict.fromkeys(("y", "yes", "true", "1"), -1) | dict.fromkeys(("n", "no", "false", "0"), 0)
# Under these, words such as Cash, Bonds and Japan describe a business or a purpose.
_DESCRIPTIVE = re.compile(
    r"se[ck]tor|industr|branche|name|descr|note|comment|benchmark|region|theme|strateg|style|"
    r"underl|fund|manager|custod|broker|account|title"
)
# Under these, long and short say for how long a lot has been held.
_OF_TIME = {"term", "period", "duration", "maturity", "tax", "gain", "rating", "recommendation"}
_MOST, _LONGEST = 0.7, 50


def _mostly(texts: Sequence[str], fits: Callable[[str], object]) -> bool:
    counts = Counter(text for text in texts if not is_missing(text))
    fitting = sum(count for text, count in counts.items() if len(text) < _LONGEST and fits(text))
    return fitting > _MOST * counts.total()


def are_currencies(texts: Sequence[str]) -> bool:
    return _mostly(texts, currency_code)


def are_sides(header: str, words: set[str]) -> bool:
    named = set(plain(header).split())
    if "short" in named and words <= FLAGS.keys():
        return True
    if named & _OF_TIME:
        return False
    is_plain = words >= {"l", "s"} or any(SIDES.get(word) and word not in "lsb" for word in words)
    is_called_so = is_plain or {"long", "short", "ls", "type", "position", "side"} & named
    return bool(is_called_so and words <= SIDES.keys() and any(map(SIDES.get, words)))


def are_rights(header: str, words: set[str]) -> bool:
    """Tell whether some words are puts and calls. A lone P or C needs a header that says so."""
    is_plain = {"put", "call", "puts", "calls"} & words or words == {"p", "c"}
    is_called_so = re.search(r"put|call|right|option|\b[pc] ?[pc]\b", plain(header))
    return bool(any(map(right_in, words)) and (is_plain or is_called_so))


def role_of_texts(header: str, texts: Sequence[str]) -> str:
    """Return the role of a column whose header gives it none, or "" if its cells give none."""
    words = set(map(plain, texts))
    if all(map(right_in, words)) and are_rights(header, words):
        return "right"
    if _DESCRIPTIVE.search(plain(header)):
        return ""
    if _mostly(texts, kind_in):
        return "kind"
    return "country" if not words <= FLAGS.keys() and _mostly(texts, country_in) else ""
