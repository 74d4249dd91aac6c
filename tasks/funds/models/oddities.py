"""The instruments that only look like plain bonds, options or futures, known by their words."""

import re
from collections.abc import Sequence

_RESETS = re.compile(r"\b(FXD|FX|FIX|FIXED)[- /]*(TO[- ]*)?(FRN|FLT|FLOAT\w*|FXD|VAR\w*)\b")
_SWAP = (
    r"CDS|CDX|ITRAXX|CREDIT DEFAULT|IRS|OIS|(RATE|VARIANCE|VOLATILITY|INFLATION|BASIS|CURRENCY) "
    r"SWAPS?|(PAY|REC|RECEIVE) FIX(ED)?|ZINSSWAPS?"
)
_OF_BONDS = {
    "a swap": rf"{_SWAP}|SWAPS?",
    "an inflation-linked bond": r"TIPS|TII|INFL(ATION\w*)?|(INDEX|IDX)[- ]?(LINKED|LKD)|I/L|"
    r"LINKERS?|DBRI|OBLI|UKTI|JGBI|SPGBE?I|BTPS?[- ]?[E€]?I|BTP ITALIA|OAT[- ]?[E€]?I|CPI|HICP|"
    r"INF (PROT\w*|IDX|INDEX\w*|IX)|IL (TREASURY|GILT)|(TREASURY|GILT) IL",
    "a convertible bond": r"CONVERTIBLES?|CONV|CVT|(?<!DE )CV|EXCHANGEABLE|WANDEL\w+|COCOS?|AT1",
    "a floating-rate note": r"FLOAT\w*|FLTG?|FRNS?|VAR|VARIABLE?|V\d[\d.]*|CCT(S|EU)?|FLOATER|"
    r"SOFR|EURIBOR|LIBOR|SONIA|(TERM|BANK|LEVERAGED) LOANS?|FLR|"
    r"TF(?= \d)|(?<=\w )F(?= \d\d?/\d\d?/)",
    "a callable bond": r"(?<!NON.)(CALLABLE|CALL|CLBL)|PUTT?ABLE|\d*NC\d+|KÜNDBAR\w*",
    "a perpetual bond": r"PERP|PERPETUAL|UNDATED",
    "a security that is backed by loans": r"[CR]?MBS|ABS|CMO|CLO|TBA|UMBS|GNMA2?|PASS.?THR\w+|"
    r"(MORTGAGE|ASSET)[- ]BACKED|SECURITI[SZ]ED|POOL #?\w*\d+|FNCL|FNCI|FGLMC|G2SF|FHLMC GOLD|"
    r"(FNMA|FHLMC|FANNIE MAE|FREDDIE MAC) (SUPER )?[1-4][05][- ]?Y(EA)?R|"
    r"(FN|FR|FG|GN|G2) #?\w\w\d{4}",
    "a bond whose payments change": r"STEP[- ]?(UP|DOWN|CPN|COUPON)|SINKING|SINKABLE|AMORTI[SZ]\w+|"
    r"PIK|PAID KIND|DEFAULT(ED)?",
}
_OF_OPTIONS = {
    "a warrant": r"WARRANTS?|WTS?|OPTIONSSCHEINE?|TURBO",
    "an option on a volatility or a swap": r"VIXW?|VSTOXX|OVS2?|SWAPTIONS?",
    "a combination of options": r"\w*\d[^|]*(SPREAD|STRADDLE|STRANGLE|BUTTERFLY|CONDOR)",
    "an exotic option": r"BARRIER|KNOCK\w*|BINARY|QUANTO|LOOKBACK|EXOTIC|(UP|DOWN).AND.(IN|OUT)|"
    r"(DIGITAL|ASIAN) (PUT|CALL|OPTION)S?",
}
_PATTERNS = {
    kind: [(oddity, re.compile(rf"\b({words})\b")) for oddity, words in patterns.items()]
    for kind, patterns in (
        ("bond", _OF_BONDS),
        ("option", _OF_OPTIONS),
        ("swap", {"a swap": _SWAP}),
    )
}
_FUND = re.compile(r"\b(ETF|ETN|UCITS|FUND)\b")


def oddity_of(kind: str, texts: Sequence[str]) -> str | None:
    """Return what a line of that kind is, if its names or labels show that it is no plain one."""
    text = _RESETS.sub("", " | ".join(texts).upper())
    return next((oddity for oddity, words in _PATTERNS[kind] if words.search(text)), None)


def is_unlinked_swap(kind: str, texts: Sequence[str]) -> bool:
    """Tell whether a line is a swap that does not follow a share, even if it has that ticker."""
    # A share's own ticker may be one of the words.
    texts = texts if kind == "future" else texts[1:]
    is_fund = _FUND.search(" ".join(texts).upper())
    return kind in ("future", "security") and not is_fund and bool(oddity_of("swap", texts))


def resets_its_coupon(texts: Sequence[str]) -> bool:
    """Tell whether a bond's coupon is fixed only until some day, as many banks' are."""
    return bool(_RESETS.search(" | ".join(texts).upper()))
