"""The keys of `tailcast.toml`, and errors that name the key and the fix."""

import hashlib
import re
import tomllib
import zlib
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, Field, ValidationError

from tailcast.core.errors import InputError, suggestion
from tailcast.core.forecasting.targets import DEFAULT_LEVELS, Target, targets_from
from tailcast.core.models.defaults import DEFAULT_MODELS, DEFAULT_WINDOW
from tailcast.tasks.settings.curves import BondRule, Curve
from tailcast.tasks.settings.markets import Market, Section, TimeZone
from tailcast.tasks.settings.portfolios import Limit, Portfolio
from tailcast.tasks.settings.scenarios import Scenario
from tailcast.warehouse.store import Store

_PLAIN = Market()
_SECRET_KEYS = ("url", "webhook", "export")
_LARGEST_BYTES = 5_000_000
_MOST_PROBLEMS, _LONGEST_PROBLEM = 10, 600
_WEBHOOK = re.compile(r"""(?m)^[^#\n]{0,200}?\b(webhook[ \t]*=[ \t]*(?:"[^"\n]*"|'[^'\n]*'))""")


class _Levels(Section):
    var: list[float] = list(DEFAULT_LEVELS["var"])
    es: list[float] = list(DEFAULT_LEVELS["es"])
    expectile: list[float] = list(DEFAULT_LEVELS["expectile"])


class _Period(Section):
    first: Annotated[date, Field(alias="from", strict=False)] = date.min
    last: Annotated[date, Field(alias="to", strict=False)] = date.max


class _Schedule(Section):
    # Every exchange is shut for over eight hours, so one of these falls before each open.
    cron: str = "0 6,14,22 * * *"
    timezone: TimeZone = "UTC"


class Alerts(Section):
    models: list[str] = []
    e_value: Annotated[float, Field(gt=1)] = 20.0
    webhook: str | None = None
    retries: Annotated[int, Field(ge=0, le=10)] = 3


class Sections(Section):
    """The sections are `tailcast.toml` before the names of its models are looked up."""

    models: list[str] = [*DEFAULT_MODELS, "ensemble"]
    window: Annotated[int, Field(ge=2)] = DEFAULT_WINDOW
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    significance: Annotated[float, Field(ge=0.001, le=0.25)] = 0.05
    workers: Annotated[int, Field(ge=1, le=1024)] | None = None
    dask: str | None = None
    export: Annotated[str, Field(min_length=1)] | None = None
    forecast_markets: bool = True
    standard_errors: bool = False
    levels: _Levels = _Levels()
    variants: dict[str, dict[str, Any]] = {}
    periods: dict[str, _Period] = {}
    markets: dict[str, Market] = {}
    curves: dict[str, Curve] = {}
    portfolios: dict[str, Portfolio] = {}
    scenarios: dict[str, Scenario] = {}
    schedules: list[_Schedule] = [_Schedule()]
    alerts: Alerts = Alerts()

    @property
    def targets(self) -> tuple[Target, ...]:
        return targets_from(self.levels.model_dump())

    @property
    def model_names(self) -> list[str]:
        return list(dict.fromkeys([*self.models, *self.variants]))

    @property
    def ensembles(self) -> list[str]:
        names = dict.fromkeys([*self.model_names, "ensemble"])
        return [
            name for name in names if self.variants.get(name, {}).get("model", name) == "ensemble"
        ]

    @property
    def sources(self) -> dict[str, Market]:
        return {name: market for name, market in self.markets.items() if market.source}

    @cached_property
    def digest(self) -> str:
        """Return a digest of every setting that a stored result may depend on."""
        keys = self.model_dump(exclude={"workers", "dask", "export", "schedules", "alerts"})
        return hashlib.sha256(ascii(keys).encode()).hexdigest()

    @property
    def test_digest(self) -> int:
        """Return a digest of the settings that backtests depend on."""
        spans = [(name, str(each.first), str(each.last)) for name, each in self.periods.items()]
        return zlib.crc32(repr((self.seed, self.significance, spans)).encode())

    def question_digest(self, portfolio: str) -> int:
        """Return a digest of the settings that a portfolio's limits and scenarios depend on.

        It is zero if there are none.
        """
        own = self.portfolios[portfolio]
        asked = own.horizons, own.benchmark, own.limits, self.scenarios
        return zlib.crc32(repr(asked).encode()) * any(asked)

    def market(self, name: str) -> Market:
        """Return the market's section, with the workspace's default for `forecast`."""
        own = self.markets.get(name, _PLAIN)
        default = {"forecast": self.forecast_markets}
        return own.model_copy(update=default) if own.forecast is None else own

    def curve(self, name: str) -> Curve:
        return self.curves.get(name) or Curve()

    @property
    def fetched(self) -> list[str]:
        """Return the names of the markets and curves that have a source."""
        return [name for name, own in (self.markets | self.curves).items() if own.source]

    @cached_property
    def volatilities(self) -> dict[str, str]:
        """Map each series that a market reads as its volatility to `implied` or `realized`."""
        return {
            name: kind
            for kind in ("implied", "realized")
            for market in self.markets.values()
            if (name := getattr(market, kind))
        }


_Kind = TypeVar("_Kind", bound=Sections)


def settings_path(store: Store) -> Path:
    return store.root / "tailcast.toml"


def load_sections(path: Path, kind: type[_Kind], needs_positions: bool = True) -> _Kind:
    """Return the settings in `path`, or the defaults if there is no such file."""
    if not path.exists():
        return kind()
    if path.stat().st_size > _LARGEST_BYTES:
        raise InputError(
            f"{path} is over {_LARGEST_BYTES // 10**6} MB. Put the positions in a file."
        )
    try:
        keys = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        portfolios = keys.get("portfolios")
        for section in portfolios.values() if isinstance(portfolios, dict) else ():
            if isinstance(section, dict) and not needs_positions:
                section.setdefault("positions", "")
        return kind.model_validate(keys, context={"folder": str(path.parent)})
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except RecursionError:
        raise InputError(f"{path} has too many brackets inside each other. Correct it.") from None
    except ValidationError as error:
        problems = [_without_addresses(_explain(each)) for each in error.errors()[:_MOST_PROBLEMS]]
        raise InputError(f"{path}: " + "\n".join(problems)) from None
    except ValueError as error:
        cause = _without_addresses(str(error))
        raise InputError(f"{path} is not valid TOML: {cause}. Correct that line.") from None


def load_alert_settings(path: Path) -> Alerts:
    """Return the webhook of a file that is wrong elsewhere, so that its fault can be reported."""
    with suppress(OSError, ValueError), path.open(encoding="utf-8-sig", errors="replace") as file:
        if found := _WEBHOOK.search(file.read(_LARGEST_BYTES)):
            return Alerts.model_validate(tomllib.loads(found[1]))
    return Alerts()


def _without_addresses(message: str) -> str:
    """Return a short message, without any address, which may hold a key."""
    return re.sub(r"""\w{2,10}://[^\s'"]{2,}""", "...", message[:_LONGEST_PROBLEM])


def _explain(problem: Mapping[str, Any]) -> str:
    place = [str(part) for part in problem["loc"]]
    key = ".".join(place)
    if problem["type"] == "value_error":
        return str(problem["ctx"]["error"])
    if problem["type"] != "extra_forbidden":
        # A longer text, or a section, may be an address or a key in the wrong place.
        given = problem["input"]
        is_plain = isinstance(given, int | float | date) or re.fullmatch(
            r"[\w .%-]{0,20}", str(given)
        )
        found = f"; found {given!r}" if is_plain and place[-1] not in _SECRET_KEYS else ""
        if problem["type"] == "model_type" and not place[-1].isdecimal():
            return f"'{key}' is a section. Write [{key}] on a line above its keys."
        return f"'{key}': {problem['msg']}{found}."
    sections: dict[str, type[BaseModel]] = {
        "levels": _Levels,
        "periods": _Period,
        "markets": Market,
        "curves": Curve,
        "portfolios": Portfolio,
        "scenarios": Scenario,
        "schedules": _Schedule,
        "alerts": Alerts,
    }
    section = sections[place[0]] if len(place) > 1 else Sections
    within_portfolios: dict[str, type[BaseModel]] = {"limits": Limit, "bonds": BondRule}
    section = within_portfolios.get(place[2], section) if place[3:] else section
    keys = [field.alias or name for name, field in section.model_fields.items()]
    if section is not Sections and place[-1] in Sections.model_fields:
        return f"Unknown key '{key}'. Move '{place[-1]}' above the first [section]."
    return (
        f"Unknown key '{key}'.{suggestion(place[-1], keys)} The keys here are: {', '.join(keys)}."
    )
