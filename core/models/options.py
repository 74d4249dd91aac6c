"""Reading a model's options, with errors that name the option and what it accepts."""

from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, NoReturn, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from tailcast.core.errors import InputError, suggestion

_ORDER_LETTERS = (
    " Authors disagree on which order each letter means, so the orders are named arch_lags, "
    "leverage_lags and garch_lags."
)


class Options(BaseModel):
    """This is a group of options.

    A family defines its own, and reads the shared ones that apply.
    """

    model_config = ConfigDict(frozen=True, defer_build=True)


_Group = TypeVar("_Group", bound=Options)


def rule(
    wording: str, holds: Callable[[Any], object], convert: Callable[[Any], Any]
) -> PlainValidator:
    """Return an option's validator. `wording` completes "The option must be ..."."""

    def validate(value: object) -> object:
        if not holds(value):
            raise ValueError(wording)
        return convert(value)

    return PlainValidator(validate)


def whole(least: int, most: int = 10**7) -> PlainValidator:
    def holds(value: Any) -> bool:
        return (
            not isinstance(value, bool)
            and isinstance(value, Integral)
            and least <= int(value) <= most
        )

    return rule(f"a whole number from {least} to {most:,}", holds, int)


def between(least: float, most: float) -> PlainValidator:
    def holds(value: Any) -> bool:
        return isinstance(value, Real) and least <= float(value) <= most

    return rule(f"a number from {least:g} to {most:g}", holds, float)


def names(least: int, kind: str = "names") -> PlainValidator:
    def holds(value: Any) -> bool:
        is_list = isinstance(value, list | tuple)
        return is_list and len(value) >= least and all(isinstance(item, str) for item in value)

    wording = f"a list of {'one or more ' * least}{kind}"
    return rule(wording, holds, lambda value: tuple(dict.fromkeys(value)))


FLAG = rule("true or false", lambda value: isinstance(value, bool), bool)
NAME = rule("a name", lambda value: isinstance(value, str) and value, str)


class Given:
    """This holds the options given for one model. Whatever its builder does not read is unknown."""

    def __init__(self, model: str, values: Mapping[str, Any]) -> None:
        self.model, self._values = model, values
        self.known: list[str] = []

    def read(self, group: type[_Group], **defaults: object) -> _Group:
        self.known += [name for name in group.model_fields if name not in self.known]
        values = defaults | {
            name: self._values[name] for name in group.model_fields if name in self._values
        }
        try:
            return group.model_validate(values)
        except ValidationError as error:
            problem = error.errors()[0]
        name = str(problem["loc"][0])
        if problem["type"] != "literal_error":
            self.refuse(name, str(problem["ctx"]["error"]) if "ctx" in problem else "given")
        choices = get_args(group.model_fields[name].annotation)
        self.refuse(name, f"one of {', '.join(choices)}", suggestion(str(values[name]), choices))

    def refuse(self, name: str, wording: str, hint: str = "") -> NoReturn:
        received = f"; received {self._values[name]!r}" if name in self._values else ""
        raise InputError(f"The option '{name}' of {self.model} must be {wording}{received}.{hint}")

    def refuse_unknown(self) -> None:
        for name in self._values:
            if name not in self.known:
                letter = name in ("p", "o", "q", "s") and "arch_lags" in self.known
                hint = _ORDER_LETTERS if letter else suggestion(name, self.known)
                raise InputError(
                    f"{self.model} has no option '{name}'.{hint} "
                    f"Its options are: {', '.join(self.known)}."
                )
