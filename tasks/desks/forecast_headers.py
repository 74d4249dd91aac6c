"""What a header in a user's file of forecasts says: its measure, level, model and unit."""

import re
import unicodedata
from typing import NamedTuple

from tailcast.tasks.wording import counted


def _word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])", re.IGNORECASE)


_MEASURES = {
    "expectile": _word("expectile|evar"),
    "es": _word("es|cvar|expected[ _-]?shortfall"),
    "var": _word("va ?r|value[ _-]?at[ _-]?risk"),
}
_SYMBOLS = {"$": "usd", "€": "eur", "£": "gbp", "¥": "jpy", "pct": "%", "percent": "%"}
_SCALES = {"thousand": "k", "thousands": "k", "000s": "k", "mm": "m", "mn": "m", "mio": "m"}
_CURRENCIES = "usd|eur|gbp|jpy|chf|cad|aud|nzd|sek|nok|dkk|pln|cny|hkd|sgd|inr|brl|mxn|zar|krw"
_UNIT = re.compile(
    rf"[$€£¥]|(?<![\d ]) *%|(?<![^\W_])(?:in[ _])?(?:[km]?(?:{_CURRENCIES})[km]?|[km]|bn|bps?|"
    rf"millions?|pct|percent|{'|'.join(_SCALES)})(?![^\W_])",
    re.IGNORECASE,
)
_DAYS = re.compile(r"(?<![\d.])(\d+)[ _-]?d(?:ays?)?(?=var|es|[\W\d_]|$)", re.IGNORECASE)
# Nobody uses a level of 99.1% or 95.1%, so the second number of VaR_99_1 is its days.
_LEVEL = r"(?:9[79][._]?5|97\.\d+|9[0-689](?:\.\d+)?)%?|0\.9\d+"
_LEVEL_THEN_HORIZON = (
    r"(?<![\d.])({level})(?:_(1|10)|[,;] ?(1|10|20|{days}(?=[)\]])))(?![\d%])(?! ?d)"
)
_HORIZON_THEN_LEVEL = re.compile(rf"(?<=[(\[])(1|10|20)[,;] ?({_LEVEL})(?=[)\]])")
_DAILY = _word("daily|one[ _-]day")
_FILLER = _word("daily|one[ _-]day|forecasts?|at")
# Beside a measure's name, these mark a column that is about the forecast and is none itself.
_NO_FORECAST = _word(
    "limits?|breach(es|ed)?|hits?|exce(ption|edance|ss)(e?s)?|violations?|utili[sz]ation|usage|"
    "flag|change|delta|diff|ratio|stress(ed)?|count|zone|multiplier|prev(ious)?|lag(ged)?|avg|"
    "average|weekly|monthly|annual(i[sz]ed)?|component|marginal|incremental|short|upper"
)
_NUMBER = re.compile(r"(\d+)(?:([.,_])(\d+))?( *%)?")
_RETURNS = r"(log ?|daily ?)?ret(urn)?s?|r|(daily )?(p ?[&n/] ?l|pl|profit( and | ?[/&] ?)loss)"
_KINDS = {"hypothetical": "hypothetical|hypo|hyp|clean|hpl", "actual": "actual|dirty|apl"}
_OTHERS = {
    "realized": "reali[sz]ed",
    "losses": "loss(es)?",
    "volatility": "vol(atility)?|sigma",
    "pit": "pit",
}
_LONGEST_HORIZON = 30


class Header(NamedTuple):
    """A header holds what a column's name says.

    `label` is a forecast's model or a P&L's kind. A `doubt` says why it may be neither.
    """

    name: str
    role: str | None
    label: str = ""
    unit: str = ""
    level: float | None = None
    doubt: str | None = None
    is_tail: bool = False  # whether its level was written as a tail probability
    horizon: int | None = None  # the days that it names
    is_rounded: bool = False  # whether its tail probability was rounded to a whole percent


def _tidy(text: str) -> str:
    return re.sub(r"[\s_()\[\]:,-]+", " ", text).strip()


def _unit(text: str) -> str:
    parts = [re.sub(r"^in[ _]", "", part.strip().casefold()) for part in _UNIT.findall(text)]
    parts = [piece for part in parts for piece in re.split(f"({_CURRENCIES})", part) if piece]
    parts = [(_SYMBOLS | _SCALES).get(part, re.sub("^millions?$", "m", part)) for part in parts]
    return " ".join(part.upper() if len(part) == 3 else part for part in sorted(parts, key=len))


def _is_window(whole: str, second: str) -> bool:
    """Tell whether a header's last number is a window, as in var_99_500 but not in var_97_5."""
    is_round = second.endswith("0") or second in ("125", "252", "255", "504", "756")
    return (whole in ("90", "95") and len(second) > 1) or (
        whole != "0" and whole != "97" and len(second) > 2 and is_round
    )


def _reading(number: re.Match[str]) -> tuple[int, float] | None:
    """Return how surely the number is a level, where 0 is surest, and which level."""
    whole, mark, fraction, percent = number.groups("")
    if whole == "0" and fraction:
        value = float(f"0.{fraction}")
    elif len(whole) <= 2 and (percent or mark in (".", ",") or int(whole) >= 50):
        value = float(f"{whole}.{fraction or 0}") / 100
    elif whole.startswith(("9", "0")) and len(whole) > 1 and not whole.endswith("00"):
        value = float(f"0.{whole}{fraction}")
    elif whole in ("1", "2", "5", "10"):
        # A tail probability, or a horizon or a model's number: the user must say.
        return 3, round(float(f"{whole}.{fraction or 0}") / 100, 10)
    else:
        return None
    if not 0 < value < 1:
        return None
    return (0 if value >= 0.9 else 1 if value < 0.5 else 2), round(max(value, 1 - value), 10)


def _level(text: str) -> tuple[float | None, bool, str]:
    """Return the level, whether it is written as a tail, and the text without it.

    A window stays.
    """

    def apart(pair: re.Match[str]) -> str:
        whole, second = pair.groups()
        is_decimal = len(whole) <= 2 and (whole in ("0", "2") or int(whole) >= 50)
        is_decimal &= not (whole == "2" and second != "5") and not _is_window(whole, second)
        return f"{whole}{'_' if is_decimal else ' '}{second}"

    text = re.sub(r"(\d+)_(?=(\d+))", lambda pair: apart(pair)[: len(pair[0])], text)
    found = sorted(
        (reading, number.span())
        for number in _NUMBER.finditer(text)
        if (reading := _reading(number))
    )
    if not found:
        return None, False, text
    (sureness, level), (start, end) = found[0]
    if any(other[0] == sureness and other[1] != level for other, _ in found):
        return None, False, text
    return level, sureness == 1, f"{text[:start]} {text[end:]}"


def _horizon(text: str) -> int | None:
    days = [count for count in map(int, _DAYS.findall(text)) if 0 < count <= _LONGEST_HORIZON]
    return max(days) if days else 1 if _DAILY.search(text) else None


def forecast_header(name: str, measure: str, days: int = 1) -> Header:
    """Read `name` as a forecast of that measure, in a file whose rows are for so many `days`."""
    text = unicodedata.normalize("NFKC", name)
    text = re.sub(_LEVEL_THEN_HORIZON.format(level=_LEVEL, days=days), r"\1 \2\3d", text)
    horizon = _horizon(text := _HORIZON_THEN_LEVEL.sub(r"\2 \1d", text))
    text = _DAYS.sub(lambda found: " " if int(found[1]) in (1, days) else f" {found[1]} ", text)
    level, is_tail, text = _level(_MEASURES[measure].sub(" ", text, count=1))
    doubt = None
    if horizon not in (None, days):
        doubt = (
            f"it may be for {counted(horizon or 1, 'day')}, not for {'one' if days == 1 else days}"
        )
    if _NO_FORECAST.search(text):
        doubt = "its name is not that of a one-day forecast"
    label = _tidy(_FILLER.sub(" ", _UNIT.sub(" ", text)).replace("%", " "))
    return Header(
        name, measure, label, _unit(text) or "%" * ("%" in text), level, doubt, is_tail, horizon
    )


def read_header(name: str, days: int = 1) -> Header:
    text = unicodedata.normalize("NFKC", name)
    # rugarch names a VaR by its tail probability alone.
    if (alpha := re.fullmatch(r"alpha\W(\d+(?:\.\d+)?)(?:%\)|\.\.)", text)) and float(
        alpha[1]
    ) < 50:
        level = round(1 - float(alpha[1]) / 100, 10)
        return Header(name, "var", level=level, is_tail=True, is_rounded=alpha[1].isdecimal())
    for measure, word in _MEASURES.items():
        if word.search(_DAYS.sub(" ", text)):
            return forecast_header(name, measure, days)
    horizon = _horizon(text)
    text = _DAYS.sub(" ", text) if horizon else text
    unit, words = _unit(text), _tidy(_UNIT.sub(" ", text)).casefold()
    for kind, pattern in _KINDS.items():
        if re.fullmatch(f"({pattern})( ?({_RETURNS}))?|({_RETURNS}) ?({pattern})", words):
            return Header(name, "returns", kind, unit, horizon=horizon)
    for role, pattern in {"returns": _RETURNS, **_OTHERS}.items():
        if re.fullmatch(pattern, words):
            return Header(name, role, "", unit, horizon=horizon)
    return Header(name, None, "", unit, horizon=horizon)
