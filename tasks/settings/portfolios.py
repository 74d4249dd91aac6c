"""A portfolio's section of the settings."""

import hashlib
import math
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError

from tailcast.core.errors import InputError, suggestion
from tailcast.tasks.settings.markets import Positive, Reading

_FORM = 'as in positions = { sp500 = 5_000_000, dax = { amount = -2_000_000, fx = "eurusd" } }'
_ROLES = (
    *("date", "market", "quantity", "value", "local_value", "weight", "price", "multiplier"),
    *("side", "currency", "kind", "account", "sub_book"),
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
    if not (is_number and math.isfinite(amount or 0) and isinstance(rate, str | None)) or (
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


class Portfolio(Reading):
    """`positions` is a file, a folder, or each market's amount and exchange rate.

    `columns` gives the header of each kind of column, or "" for none.
    """

    positions: Annotated[str | dict[str, tuple[float, str | None]], BeforeValidator(_positions)]
    currency: str = ""
    fx: dict[str, str] = Field(default_factory=dict)
    nav: Positive | None = None
    columns: dict[Annotated[str, AfterValidator(_checked_role)], str] = Field(default_factory=dict)
    account: str | None = None
    ignore: list[str] = Field(default_factory=list)


def without_a_workspace(nav: float | None, currency: str | None, **keys: Any) -> Portfolio:
    """The section that a command's flags or a function's arguments stand for."""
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
    """Of its files, if it has any that can be read."""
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
