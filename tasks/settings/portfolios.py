"""A portfolio's section of the settings."""

import hashlib
import math
from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from tailcast.core.errors import InputError, suggestion
from tailcast.core.models.defaults import LONGEST_HORIZON
from tailcast.tasks.settings.curves import BondRule
from tailcast.tasks.settings.markets import Day, Positive, Reading, Section

_FORM = 'as in positions = { sp500 = 5_000_000, dax = { amount = -2_000_000, fx = "eurusd" } }'
_MOST_BENCHMARK = 10
# No holding is this large in any currency, and products of such numbers stay finite.
LARGEST_SIZE = 1e18
_ROLES = (
    *("date", "market", "quantity", "value", "local_value", "weight", "price", "multiplier"),
    *("side", "currency", "kind", "account", "sub_book", "notional", "country"),
    *("coupon", "maturity", "strike", "right", "underlying", "sector"),
)


def _checked_role(role: str) -> str:
    if role not in _ROLES:
        raise InputError(
            f"columns has no key '{role}'.{suggestion(role, _ROLES)} Its keys are: "
            f"{', '.join(_ROLES)}."
        )
    return role


def _position(market: str, given: Any) -> tuple[float, str | None]:
    entry = given if isinstance(given, dict) else {"amount": given}
    amount, rate = entry.get("amount"), entry.get("fx")
    is_number = isinstance(amount, int | float) and not isinstance(amount, bool)
    if not (is_number and abs(amount or 0) <= LARGEST_SIZE and isinstance(rate, str | None)) or (
        set(entry) - {"amount", "fx"}
    ):
        raise InputError(
            f"The position in '{market}' must be a number, or an amount with an fx, {_FORM}. Put "
            f"a name with a dot in quotes. Found {given!r}."
        )
    return float(amount or 0), rate


def _positions(given: Any) -> str | dict[str, tuple[float, str | None]]:
    if isinstance(given, str):
        return given
    if not isinstance(given, dict):
        raise InputError(f"A portfolio's positions are a file's name or amounts, {_FORM}.")
    return {market: _position(market, entry) for market, entry in given.items()}


def _horizon(days: int) -> int:
    if not 1 <= days <= LONGEST_HORIZON:
        raise InputError(f"A horizon is from 1 to {LONGEST_HORIZON} days; found {days}.")
    return days


Horizon = Annotated[int, AfterValidator(_horizon)]


# No fund is allowed more exposure than this many NAVs, so a larger number is a percentage.
_MOST_LEVERAGE = 50
_USUAL_LEVEL = 0.99


class Limit(Section):
    """A limit applies to the whole portfolio or a sub-book.

    One of the last three says what is allowed.
    """

    name: Annotated[str, Field(min_length=1)]
    measure: Literal["var", "es", "gross", "largest"] = "var"
    level: float = _USUAL_LEVEL
    horizon: Horizon = 1
    sub_book: str | None = None
    amount: Positive | None = None
    share_of_nav: Positive | None = None
    times_benchmark: Positive | None = None

    @property
    def is_on_risk(self) -> bool:
        """Tell whether the limit is on a forecast, and not on an exposure."""
        return self.measure in ("var", "es")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [self.amount, self.share_of_nav, self.times_benchmark].count(None) != 2:
            raise InputError(
                f"The limit '{self.name}' needs just one of amount, share_of_nav and "
                "times_benchmark."
            )
        if (self.share_of_nav or 0) > (most := 1 if self.is_on_risk else _MOST_LEVERAGE):
            allowed = "the whole NAV" if most == 1 else f"{most} times the NAV"
            raise InputError(
                f"The limit '{self.name}' allows more than {allowed}. Write 20% as "
                "share_of_nav = 0.20."
            )
        if not 0 < self.level < 1:
            raise InputError(
                f"The limit '{self.name}' is at the level {self.level:g}. Write 99% as 0.99."
            )
        if not self.is_on_risk and (self.level, self.horizon) != (_USUAL_LEVEL, 1):
            raise InputError(
                f"The limit '{self.name}' is on an exposure, which has no level or horizon. "
                "Leave them out."
            )
        return self


def _matches(pattern: str, texts: Sequence[str]) -> bool:
    pattern = pattern.casefold().replace("[", "[[]")
    return any(fnmatchcase(text.casefold(), pattern) for text in texts)


class Portfolio(Reading):
    """This section holds a portfolio's settings.

    `positions` is a file, a folder, or each market's amount and exchange rate. `columns` gives the
    header of each kind of column, or "" for none. `only` gives the text that a column must have on
    the rows that count.
    """

    positions: Annotated[str | dict[str, tuple[float, str | None]], BeforeValidator(_positions)]
    currency: str = ""
    fx: dict[str, str] = Field(default_factory=dict)
    nav: Positive | None = None
    columns: dict[Annotated[str, AfterValidator(_checked_role)], str] = Field(default_factory=dict)
    account: str | None = None
    closed_accounts: dict[str, Day] = Field(default_factory=dict)
    only: dict[str, str] = Field(default_factory=dict)
    ignore: list[str] = Field(default_factory=list)
    horizons: list[Horizon] = Field(default_factory=list)
    benchmark: dict[str, Annotated[float, Field(allow_inf_nan=False)]] = Field(default_factory=dict)
    limits: list[Limit] = Field(default_factory=list)
    bonds: list[BondRule] = Field(default_factory=list)

    def ignores(self, names: Sequence[str]) -> bool:
        """Tell whether a line with these names is to be left out."""
        return any(_matches(pattern, names) for pattern in self.ignore)

    def bond_rule(self, texts: Sequence[str]) -> BondRule | None:
        """Return the first rule that matches any of a line's names, classes or sectors."""
        return next((rule for rule in self.bonds if _matches(rule.match, texts)), None)

    @property
    def all_horizons(self) -> set[int]:
        return {*self.horizons, *(limit.horizon for limit in self.limits)} - {1}

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        names = [limit.name for limit in self.limits]
        for limit in self.limits:
            if names.count(limit.name) > 1:
                raise InputError(f"Two limits are called '{limit.name}'. Rename one.")
            if limit.times_benchmark and not self.benchmark:
                raise InputError(
                    f"The limit '{limit.name}' needs the portfolio's benchmark, as in benchmark = "
                    f"{{ sp500 = 0.6, tlt = 0.4 }}."
                )
        if self.benchmark and not 0 < sum(map(abs, self.benchmark.values())) <= _MOST_BENCHMARK:
            raise InputError("A benchmark's weights are shares of the NAV. Write 60% as 0.6.")
        return self


def without_a_workspace(nav: float | None, currency: str | None, **keys: Any) -> Portfolio:
    """Return the section that a command's flags or a function's arguments stand for."""
    if nav is not None and not (isinstance(nav, Real) and 0 < nav < math.inf):
        raise InputError(f"nav is the portfolio's worth, and must be positive; received {nav!r}.")
    given = {"positions": "", "nav": nav and float(nav), "currency": currency or "", **keys}
    try:
        return Portfolio.model_validate(given)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{problem['loc'][0]}: {problem['msg']}.") from None


def position_files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted(each for each in path.iterdir() if each.is_file() and each.name[0] not in ".~")


def positions_digest(portfolio: Portfolio, folder: Path) -> str | None:
    """Return a digest of the portfolio's files, if it has any that can be read."""
    if isinstance(given := portfolio.positions, str):
        with suppress(OSError):
            digest = hashlib.sha256()
            for path in position_files(folder / Path(given).expanduser()):
                with path.open("rb") as file:
                    digest.update(
                        ascii(path.name).encode() + hashlib.file_digest(file, "sha256").digest()
                    )
            return digest.hexdigest()
    return None
