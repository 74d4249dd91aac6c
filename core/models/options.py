"""Reading a model's options, with errors that name the option and what it accepts."""

from collections.abc import Mapping
from itertools import product
from numbers import Integral, Real
from typing import Any, NoReturn, TypeVar

from tailcast.core.errors import InputError, suggestion

Orders = tuple[tuple[int, int, int], ...]
_Choice = TypeVar("_Choice", bound=str)

_ORDER_LETTERS = (
    " Authors disagree on which order each letter means, so the orders are named arch_lags, "
    "leverage_lags and garch_lags."
)


class Options:
    """The options given for one model. Whatever its builder does not ask for is unknown."""

    def __init__(self, model: str, given: Mapping[str, Any]) -> None:
        self._model = model
        self._given = given
        self.asked: list[str] = []

    def flag(self, name: str) -> bool:
        value = self._read(name, False)
        return value if isinstance(value, bool) else self._refuse(name, "true or false")

    def whole(self, name: str, default: int, least: int, most: int = 10**7) -> int:
        value = self._read(name, default)
        if isinstance(value, Integral) and not isinstance(value, bool):
            number = int(value)
            if least <= number <= most:
                return number
        self._refuse(name, f"a whole number from {least} to {most:,}")

    def number(self, name: str, default: float, least: float, most: float) -> float:
        value = self._read(name, default)
        if isinstance(value, Real) and least <= float(value) <= most:
            return float(value)
        self._refuse(name, f"a number from {least:g} to {most:g}")

    def choice(self, name: str, choices: tuple[_Choice, ...]) -> _Choice:
        """One of `choices`; the first is the default."""
        value = self._read(name, choices[0])
        if value in choices:
            return choices[choices.index(value)]
        self._refuse(name, f"one of {', '.join(choices)}", suggestion(str(value), choices))

    def text(self, name: str, default: str) -> str:
        value = self._read(name, default)
        return value if isinstance(value, str) and value else self._refuse(name, "a name")

    def names(self, name: str, default: tuple[str, ...]) -> tuple[str, ...]:
        value = self._read(name, default)
        if (
            isinstance(value, list | tuple)
            and value
            and all(isinstance(item, str) for item in value)
        ):
            return tuple(dict.fromkeys(value))
        self._refuse(name, "a list of one or more model names")

    def orders(self, name: str, named: Mapping[str, Orders]) -> Orders:
        """One of the `named` sets (the first is the default), or a list of lags."""
        value = self._read(name, next(iter(named)))
        if isinstance(value, str) and value in named:
            return named[value]
        allowed = list(product(range(1, 5), range(5), range(5)))
        listed = value if isinstance(value, list | tuple) else [None]
        found = [tuple(lags) if isinstance(lags, list | tuple) else None for lags in listed]
        if found and all(lags in allowed for lags in found):
            return tuple(lags for lags in allowed if lags in found)
        rule = "a list of [arch, leverage, garch] lags up to 4, such as [[1, 0, 1], [1, 1, 1]]"
        self._refuse(name, f"{rule}, or one of {', '.join(named)}")

    def refuse_unknown(self) -> None:
        for name in self._given:
            if name not in self.asked:
                letter = name in ("p", "o", "q", "s") and "arch_lags" in self.asked
                hint = _ORDER_LETTERS if letter else suggestion(name, self.asked)
                raise InputError(
                    f"{self._model} has no option '{name}'.{hint} "
                    f"Its options are: {', '.join(self.asked)}."
                )

    def _read(self, name: str, default: object) -> object:
        self.asked.append(name)
        return self._given.get(name, default)

    def _refuse(self, name: str, rule: str, hint: str = "") -> NoReturn:
        received = f"; received {self._given[name]!r}" if name in self._given else ""
        raise InputError(f"The option '{name}' of {self._model} must be {rule}{received}.{hint}")
