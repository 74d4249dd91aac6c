"""A portfolio's section of the settings."""

import hashlib
import math
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from tailcast.core.errors import InputError
from tailcast.tasks.settings.markets import Reading

_FORM = 'as in positions = { sp500 = 5_000_000, dax = { amount = -2_000_000, fx = "eurusd" } }'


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
    """`positions` is a file, or each market's amount and exchange rate. `fx` names rates too."""

    positions: Annotated[str | dict[str, tuple[float, str | None]], BeforeValidator(_positions)]
    currency: str = ""
    fx: dict[str, str] = Field(default_factory=dict)


def positions_digest(portfolio: Portfolio, folder: Path) -> str | None:
    """Of its file, if it has one that can be read."""
    if isinstance(given := portfolio.positions, str):
        with suppress(OSError), (folder / Path(given).expanduser()).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return None
