"""A market's section of `tailcast.toml` (source, calendar, reading hints), and the presets."""

import math
import re
from datetime import date
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.settings.hints import DateOrder, DecimalMark, Hints

# Yahoo's symbol, the exchange's calendar, its time zone and its currency.
PRESETS = {
    "aord": ("^AORD", "XASX", "Australia/Sydney", "AUD"),
    "cac40": ("^FCHI", "XPAR", "Europe/Paris", "EUR"),
    "dax": ("^GDAXI", "XETR", "Europe/Berlin", "EUR"),
    "ftse100": ("^FTSE", "XLON", "Europe/London", "GBP"),
    "hangseng": ("^HSI", "XHKG", "Asia/Hong_Kong", "HKD"),
    "ibovespa": ("^BVSP", "BVMF", "America/Sao_Paulo", "BRL"),
    "milan": ("FTSEMIB.MI", "XMIL", "Europe/Rome", "EUR"),
    "nasdaq": ("^IXIC", "XNYS", "America/New_York", "USD"),
    "nikkei225": ("^N225", "XTKS", "Asia/Tokyo", "JPY"),
    "sp500": ("^GSPC", "XNYS", "America/New_York", "USD"),
    "taiex": ("^TWII", "XTAI", "Asia/Taipei", "TWD"),
    "tsx": ("^GSPTSE", "XTSE", "America/Toronto", "CAD"),
}
# Yahoo has no long history of any other market's implied index, so VIX stands in for those.
_IMPLIED_PRESETS = {
    "vix": ("^VIX", "XNYS", "America/New_York"),
    "vxn": ("^VXN", "XNYS", "America/New_York"),
}
_NEEDS = {"file": "path", "url": "url", "yahoo": "symbol", "fred": "symbol"}


def checked_timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"Unknown time zone '{name}'. Use a name such as Europe/London.") from None
    return name


def split_ratio(given: object) -> float:
    """Return the number of new shares for each old one."""
    found = re.fullmatch(r"(\d+\.?\d*)(?:\s*(?::|/|-?for-?)\s*(\d+\.?\d*))?", str(given))
    new, old = map(float, found.groups("1")) if found else (0, 0)
    if not (new and old and math.isfinite(new / old)):
        raise InputError(f'A split is written as "4:3", for four new shares; found {given!r}.')
    return new / old


def _checked_currency(code: str) -> str:
    if not re.fullmatch(r"[A-Za-z]{3}", code):
        raise InputError(f'A currency is a code of three letters, such as "JPY"; found {code!r}.')
    return code


TimeZone = Annotated[str, AfterValidator(checked_timezone)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
CurrencyCode = Annotated[str, AfterValidator(_checked_currency)]
Day = Annotated[date, Field(strict=False)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


class Reading(Section):
    """These settings settle a doubt about how to read a file."""

    timezone: TimeZone | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    date_column: str | None = None

    @property
    def hints(self) -> Hints:
        return Hints(
            self.date_order,
            self.decimal,
            self.timezone,
            self.encoding,
            self.sheet,
            self.date_column,
        )


class Source(Reading):
    """A source says where a market or a curve is fetched, and when its next close is due."""

    source: Literal["file", "url", "yahoo", "fred"] | None = None
    path: str | None = None
    url: str | None = None
    symbol: str | None = None
    timeout: Annotated[float, Field(gt=0, le=600)] = 30.0
    retries: Annotated[int, Field(ge=0, le=10)] = 4
    calendar: str | None = None
    stale_after: Annotated[int, Field(ge=1)] = 2

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.source and not getattr(self, _NEEDS[self.source]):
            raise InputError(
                f'A section with source = "{self.source}" needs the key {_NEEDS[self.source]}.'
            )
        if not self.source and (self.path or self.url or self.symbol):
            raise InputError(
                f"A section with a path, url or symbol needs a source: {', '.join(_NEEDS)}."
            )
        if self.url and not self.url.startswith(("http://", "https://", "${")):
            raise InputError("A url must start with https:// or http://.")
        return self


class Market(Source):
    column: str | None = None
    start: Day | None = None
    splits: dict[Day, Annotated[float, BeforeValidator(split_ratio)]] = {}
    rolls: dict[Day, Positive] = {}
    forecast: bool | None = None
    proxy: str | None = None
    names: list[str] = []
    currency: CurrencyCode | None = None
    multiplier: Positive | None = None
    future: bool = False
    implied: str | None = None
    realized: str | None = None
    realized_as: Literal["variance", "volatility"] | None = None


def preset_sections(name: str) -> dict[str, str]:
    """Return the text of the preset's section, and of its implied index's, by market."""
    if name not in PRESETS:
        raise InputError(
            f"Unknown preset '{name}'.{suggestion(name, PRESETS)} The presets are: "
            f"{', '.join(PRESETS)}, all."
        )
    implied = "vxn" if name == "nasdaq" else "vix"
    return {
        name: _section(name, PRESETS[name]) + f'implied = "{implied}"\n',
        implied: _section(implied, _IMPLIED_PRESETS[implied]) + "forecast = false\n",
    }


def _section(name: str, values: tuple[str, ...]) -> str:
    names = "source", "symbol", "calendar", "timezone", "currency"
    keys = zip(names, ("yahoo", *values), strict=False)
    return f"\n[markets.{name}]\n" + "".join(f'{key} = "{value}"\n' for key, value in keys)
