"""What the words around and beside the figures say: kinds, sides, units and other tables."""

import re
from functools import lru_cache

from tailcast.tasks.reading.currencies import currency_code
from tailcast.tasks.reading.vocabulary import plain

_KINDS = (
    ("security", r"\b(etfs?|etp|etn)\b"),
    ("option", r"\b(options?|opt|fop|warrants?|calls?|puts?)\b"),
    ("swap", r"\b(cfds?|swaps?)\b"),
    ("future", r"\b(futures?|fut|forwards?)\b"),
    ("security", r"\b(equit\w+|stocks?|stk|shares?|adrs?|reits?)\b"),
    ("cash", r"\b(cash|money markets?|deposits?|currency|currencies|liquidity)\b"),
    ("bond", r"\b(bonds?|fixed income|treasur\w+|notes?|bills?|debt|govt)\b"),
)
_OF_TIME = r"(?! (term|duration|dated|maturit))"
_GENERIC = re.compile(
    r"((long|shorts?|sold|not|yet|purchased|securities|common|stocks?|equit\w+|positions?|"
    r"holdings|sales|book|investments|\d+) ?)+"
)
_SCALES = {
    1e3: r"thousands|000'?s\b|'000\b|\b[tk](usd|eur|gbp|chf)\b",
    1e6: r"millions|(\bin [a-z$€£]{0,3} ?|[$€£] ?)(m|mm|mn|mio|million)\b",
}


@lru_cache(maxsize=1024)
def kind_in(text: str) -> str:
    return next((kind for kind, words in _KINDS if re.search(words, plain(text))), "")


@lru_cache(maxsize=1024)
def side_in(text: str, may_be_title: bool = False) -> int:
    """-1 for short, 1 for long, and 0 for neither or both. A fund's own name may hold either."""
    words = plain(text)
    if may_be_title and not _GENERIC.fullmatch(words):
        return 0
    is_short = re.search(rf"\bshorts?\b{_OF_TIME}|not yet purchased", words)
    return bool(re.search(rf"\blongs?\b{_OF_TIME}", words)) - bool(is_short)


def heads_other_table(text: str) -> bool:
    """Whether what follows is trades, or a summary of holdings that stand elsewhere."""
    return bool(re.search(r"\b(trades|transactions|activity|orders|top|largest)\b", plain(text)))


def units_in(title: str) -> tuple[float, str | None]:
    """The scale and the currency that it states for the values below it."""
    text = title.casefold()
    found = (
        scale
        for scale, words in _SCALES.items()
        if re.search(rf"(?<![\d,])(?<!\d )({words})", text)
    )
    named = re.search(
        r"(?:(?:values?|amounts?|figures) (?:are )?in|\bin [tk])\s?([a-z]{3})\b", text
    )
    return next(found, 1.0), currency_code(named[1]) if named else None
