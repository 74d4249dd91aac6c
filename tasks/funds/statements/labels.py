"""What the words around and beside the figures say: kinds, sides, units and other tables."""

import re
from functools import lru_cache

from tailcast.tasks.reading.currencies import currency_code
from tailcast.tasks.reading.vocabulary import plain

# The first that fits counts. One without a kind leaves that to the line's names. A bond may be a
# fund of bonds, and an issue is a single one.
_KINDS = (
    ("", r"\bcash\b.*\bderivat"),
    ("fund", r"\b(etfs?|etp|etn)\b"),
    ("option", r"\b(options?|opt(stk|idx)?|fop|warrants?|calls?|puts?|option(en|sscheine?))\b"),
    ("forward", r"\b(forwards?|fwds?|ndf|devisentermin\w*)\b|^dfe$"),
    ("swap", r"\b(cfds?|swaps?)\b"),
    ("cash", r"\bcash collateral\b"),
    ("future", r"\b(futures?|fut(stk|idx)?|derivat\w+|terminkontrakte?)\b|^d(e|ir|cr|co|o)$"),
    ("issue", r"\bconvertibles?\b(?! pre)|\b(corp\w*|gov\w*) (bond|note)$|^(dbt|prn|abs \w+)$"),
    ("security", r"\b(equit\w+|stocks?|stk|shares?|adrs?|reits?|aktien?)\b|^(ec|ep|sh)$"),
    ("fx", r"^(fx|forex|foreign exchange)$"),
    (
        "cash",
        r"\b(cash|money markets?|deposits?|currency|currencies|liquidity|geldmarkt|barmittel|"
        r"accruals?|payables?|receivables?|liabilities)\b|^stiv$",
    ),
    (
        "bond",
        r"\b(bonds?|fixed income|treasur\w+|notes?|bills?|debt|govt|\w*anleihen?|renten?|"
        r"obligations?|obligationen)\b",
    ),
)
# Where several columns give a kind, the most particular counts.
_PARTICULAR = ("option", "forward", "swap", "future", "fund", "issue", "bond")
_OF_OTHER_TABLES = re.compile(
    r"\b(trades|transactions|activity|orders|top|largest|reali[sz]ed|umsatze|transaktionen|"
    r"mouvements|watch ?list|on loan|lent|lending|pledged|(closed|sold out) (positions|lots)|"
    r"dividends|dividend (accruals?|income)|corporate actions)\b"
)
_OF_TIME = r"(?! (term|duration|dated|maturit|gov|bonds? fund|treasur|muni))"
_OPTIONS = r"(options?|puts?|calls?)( contracts)?"
_GENERIC = re.compile(
    r"((long|shorts?|sold|not|yet|purchased|securities|common|stocks?|equit\w+|positions?|"
    r"holdings|sales|book|investments|written|bought|options?|puts?|calls?|contracts|\d+) ?)+"
)
_SCALES = {
    1e3: r"thousands|\btsd\b|tausend|milliers|000'?s\b|'000\b|\b[tk](usd|eur|gbp|chf)\b",
    1e6: r"millions|\bmio\b|"
    r"(\bin [a-z$€£]{0,3} ?|\([a-z]{3} |[$€£] ?)(m|mm|mn|mio|million)\b",
}


@lru_cache(maxsize=1024)
def kind_in(text: str) -> str:
    return next((kind for kind, words in _KINDS if re.search(words, plain(text))), "")


@lru_cache(maxsize=1024)
def kind_among(texts: tuple[str, ...]) -> str:
    """Return the kind that a line's texts give together, such as Equity and Option."""
    kinds = [*filter(None, map(kind_in, texts))]
    return next((kind for kind in (*_PARTICULAR, *kinds) if kind in kinds), "")


def is_cash_heading(text: str) -> bool:
    return bool(re.match(r"cash\b", plain(text))) and kind_in(text) == "cash"


@lru_cache(maxsize=1024)
def side_in(text: str, may_be_title: bool = False) -> int:
    """Return -1 for short, 1 for long, and 0 for neither or both. A fund's name may hold either."""
    words = plain(text)
    if may_be_title and not _GENERIC.fullmatch(words):
        return 0
    is_short = re.search(rf"\bshorts?\b{_OF_TIME}|not yet purchased", words)
    is_long = re.search(rf"\blongs?\b{_OF_TIME}", words)
    if re.search(rf"\b{_OPTIONS}\b", words):
        is_short = is_short or re.search(r"\b(written|sold)\b", words)
        is_long = is_long or re.search(r"(?<!yet )\b(purchased|bought)\b", words)
    return bool(is_long) - bool(is_short)


def heads_other_table(text: str) -> bool:
    """Tell whether events such as trades follow, or a summary of holdings that stand elsewhere."""
    return bool(_OF_OTHER_TABLES.search(plain(text)))


def units_in(title: str) -> tuple[float, str | None]:
    """Return the scale and the currency that a title states for the values below it."""
    text = title.casefold()
    found = (
        scale
        for scale, words in _SCALES.items()
        if re.search(rf"(?<![\d,])(?<!\d )({words})", text)
    )
    named = re.search(
        r"(?:(?:values?|valuation|valued|amounts?|figures|werte|beträge) (?:are )?in|"
        r"\bin (?:tsd|mio)\.?|\bin [tk]|valuation currency;?:?|\((?=[a-z]{3} (?:m|mn|000s?)\)))"
        r"\s?([a-z]{3})\b",
        text,
    )
    return next(found, 1.0), currency_code(named[1]) if named else None
