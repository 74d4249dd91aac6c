"""Currencies as files write them, and the series that convert one into another."""

import re
import unicodedata
from collections.abc import Mapping

_CODES = """
    AED ARS AUD BDT BGN BHD BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR
    ISK JPY KES KRW KWD KZT LKR MAD MXN MYR NGN NOK NZD OMR PEN PHP PKR PLN QAR RON RSD RUB SAR
    SEK SGD THB TRY TWD UAH USD VND ZAR
"""
CODES = frozenset(_CODES.split())
_HUNDREDTHS = {
    **dict.fromkeys(("GBp", "GBX", "GBx"), "GBP"),
    **dict.fromkeys(("USX", "USc"), "USD"),
    **{"ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS"},
}
# The currencies whose markets are often quoted in hundredths, whatever a file calls them.
IN_HUNDREDTHS = (*_HUNDREDTHS, "GBP", "ZAR", "ILS")
# A dollar sign alone is used by too many to name one.
_SIGNS = {
    **{"€": "EUR", "£": "GBP", "¥": "JPY", "円": "JPY", "₩": "KRW", "₹": "INR", "US$": "USD"},
    **{"C$": "CAD", "CA$": "CAD", "A$": "AUD", "AU$": "AUD", "HK$": "HKD", "R$": "BRL"},
}
# A currency's name is its unit, with the word for its country if several share the unit.
_NAMES = {
    "USD": r"(US|UNITED STATES|AMERICAN)[ -]?DOLLARS?|DOLLARS? (US|AMERICAIN)",
    "EUR": r"EUROS?",
    "GBP": r"(BRITISH |UK )?POUNDS? STERLING|STERLING|(BRITISH|UK|GREAT BRITAIN) POUNDS?",
    "JPY": r"(JAPAN(ESE)? )?YEN|日本円",
    "CNY": r"(CHIN(A|ESE) )?(RENMINBI( YUAN)?|YUAN( RENMINBI)?)|RMB|人民币",
    "CHF": r"SWISS FRANCS?|SCHWEIZER FRANKEN",
    "CAD": r"CANAD(A|IAN) DOLLARS?",
    "AUD": r"AUSTRALIAN? DOLLARS?",
    "NZD": r"NEW ZEALAND DOLLARS?",
    "HKD": r"(HONG ?KONG|HK) DOLLARS?",
    "SGD": r"SINGAPORE DOLLARS?",
    "TWD": r"(NEW )?TAIWAN(ESE)? (NEW )?DOLLARS?",
    "KRW": r"(SOUTH )?KOREAN? WON",
    "INR": r"INDIAN? RUPEES?",
    "IDR": r"(INDONESIAN? )?RUPIAH",
    "MYR": r"(MALAYSIAN? )?RINGGIT",
    "THB": r"(THAI(LAND)? )?BAHT",
    "PHP": r"PHILIPPINES? PESOS?",
    "MXN": r"MEXIC(O|AN) PESOS?",
    "CLP": r"CHILE(AN)? PESOS?",
    "BRL": r"BRAZIL(IAN)? REAL",
    "ZAR": r"SOUTH AFRICAN? RAND",
    "SEK": r"SWEDISH KRON(A|OR)",
    "NOK": r"NORWEGIAN KRONER?",
    "DKK": r"DANISH KRONER?",
    "PLN": r"(POLISH )?ZLOTY",
    "CZK": r"CZECH KORUNA",
    "HUF": r"(HUNGARIAN )?FORINT",
    "TRY": r"(NEW )?TURKISH LIRA",
    "ILS": r"(NEW )?ISRAELI (NEW )?SHE[KQ]EL",
    "SAR": r"SAUDI (ARABIAN? )?RIYAL",
    "AED": r"UAE DIRHAM",
}
_NAME = re.compile("|".join(f"(?P<{code}>{name})" for code, name in _NAMES.items()))

# Series and their powers, whose product is the price of one currency in another.
Rate = tuple[tuple[str, int], ...]


def currency_code(text: str) -> str | None:
    """Return the code of a cell that holds a currency and nothing else.

    Pence keep a code of their own.
    """
    upper = unicodedata.normalize("NFKC", text).upper().replace(".", "")
    if text in _HUNDREDTHS or upper in CODES:
        return text if text in _HUNDREDTHS else upper
    named = _NAME.fullmatch(upper)
    return named.lastgroup if named else _SIGNS.get(text)


def currency_within(text: str) -> str | None:
    """Return the first currency that a header, a name or an amount mentions."""
    words = re.findall(r"[A-Z]{0,2}\$|[A-Za-z]+|[€£¥円₩₹]", text)
    return currency_code(text) or next(filter(None, map(currency_code, words)), None)


def main_unit(code: str) -> tuple[str, float]:
    """Return the main currency and this unit's worth in it, such as GBP and 0.01 for pence."""
    return (_HUNDREDTHS[code], 0.01) if code in _HUNDREDTHS else (code.upper(), 1.0)


def pair_of(name: str) -> tuple[str, str] | None:
    """Return the currency that a series of this name prices, and the one that it is quoted in."""
    found = re.fullmatch(r"([A-Z]{3})[-_/. ]?([A-Z]{3})?(=X| CURNCY|[-_.](FX|X))?", name.upper())
    if not found or not (found[2] or found[3] == "=X"):
        return None
    first, second = (found[1], found[2]) if found[2] else ("USD", found[1])
    return (first, second) if {first, second} <= CODES else None


def find_rate(currency: str, into: str, series: Mapping[tuple[str, str], str]) -> Rate | None:
    """Find a rate among the `series` by pair: in either direction, or else through the dollar."""

    def step(start: str, end: str) -> Rate | None:
        if start == end:
            return ()
        if (start, end) in series:
            return ((series[start, end], 1),)
        return ((series[end, start], -1),) if (end, start) in series else None

    if (direct := step(currency, into)) is not None:
        return direct
    first, second = step(currency, "USD"), step("USD", into)
    return None if first is None or second is None else first + second


def rate_name(rate: Rate) -> str:
    """Return the rate's name, such as eurusd, 1/usdjpy or eurusd/gbpusd."""
    above = "*".join(name for name, power in rate if power > 0) or "1"
    return "/".join([above, *(name for name, power in rate if power < 0)])
