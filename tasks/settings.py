"""`tailcast.toml`: its schema, and errors that name the key and the fix."""

import re
import tomllib
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from tailcast.core.errors import InputError, suggestion
from tailcast.core.models import registry
from tailcast.core.models.builders import DEFAULT_WINDOW, Defaults, Model
from tailcast.core.targets import DEFAULT_LEVELS, Target, targets_from

DEFAULT_MODELS = (
    "hs-250",
    "riskmetrics",
    "garch-n",
    "garch-t",
    "igarch-t",
    "gjr-n",
    "gjr-t",
    "gjr-t-fhs",
    "gjr-st",
    "gjr-st-evt",
)

TEMPLATE = f"""\
# Tailcast's settings. The next run recomputes whatever a change here affects.

# `tailcast models` lists the names.
models = [
{"".join(f'    "{name}",{chr(10)}' for name in DEFAULT_MODELS)}]

# Days in the estimation window.
window = {DEFAULT_WINDOW}

# A backtest rejects when its p-value is at most this.
significance = 0.05

# Seeds everything that is simulated.
seed = 0

# Confidence levels.
[levels]
{"".join(f"{measure} = {list(levels)}{chr(10)}" for measure, levels in DEFAULT_LEVELS.items())}
# A variant is a model with options, under a name of your choice. It runs beside `models`.
# [variants.gjr-t-long]
# model = "gjr-t"
# window = 1000
# mean = "ar1"
# refit = "weekly"

# Periods to backtest beside `all`, `last_250` and each calendar year.
# [periods]
# crisis = {{ from = 2008-09-01, to = 2009-03-31 }}
"""


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


class _Levels(_Section):
    var: list[float] = list(DEFAULT_LEVELS["var"])
    es: list[float] = list(DEFAULT_LEVELS["es"])
    expectile: list[float] = list(DEFAULT_LEVELS["expectile"])


class _Period(_Section):
    first: Annotated[date, Field(alias="from", strict=False)] = date.min
    last: Annotated[date, Field(alias="to", strict=False)] = date.max


class Settings(_Section):
    """A validated `tailcast.toml`."""

    models: list[str] = list(DEFAULT_MODELS)
    window: Annotated[int, Field(ge=2)] = DEFAULT_WINDOW
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    significance: Annotated[float, Field(ge=0.001, le=0.25)] = 0.05
    workers: Annotated[int, Field(ge=1, le=1024)] | None = None
    levels: _Levels = _Levels()
    variants: dict[str, dict[str, Any]] = {}
    periods: dict[str, _Period] = {}

    @property
    def targets(self) -> tuple[Target, ...]:
        return targets_from(self.levels.model_dump())

    @property
    def model_names(self) -> list[str]:
        return list(dict.fromkeys([*self.models, *self.variants]))

    def model(self, name: str) -> Model:
        """A variant, or else the built-in model of that name."""
        defaults = Defaults(self.window, self.targets, self.seed)
        if name in self.variants:
            options = dict(self.variants[name])
            base = options.pop("model", name)
            if "model" not in self.variants[name] and not registry.is_model_name(name):
                raise InputError(f"The variant '{name}' needs a line such as model = \"gjr-t\".")
            return registry.resolve(base, options, defaults)
        if not registry.is_model_name(name) and (hint := suggestion(name, self.variants)):
            close = suggestion(name, [*self.variants, *registry.known_names()])
            raise InputError(f"Unknown model '{name}'.{close or hint}")
        return registry.resolve(name, {}, defaults)

    @model_validator(mode="after")
    def _check(self) -> Self:
        targets_from(self.levels.model_dump())
        for name in self.model_names:
            self.model(name)
        for name, period in self.periods.items():
            if re.fullmatch(r"all|last_250|\d{4}", name):
                raise InputError(f"The period name '{name}' is built in. Choose another.")
            if period.first > period.last:
                raise InputError(f"The period '{name}' ends before it starts. Swap its dates.")
        return self


def load_settings(path: Path) -> Settings:
    """The settings in `path`, or the defaults if there is no such file."""
    if not path.exists():
        return Settings()
    try:
        return Settings.model_validate(tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from None
    except ValidationError as error:
        problems = "\n".join(_explain(problem) for problem in error.errors())
        raise InputError(f"{path}: {problems}") from None


def _explain(problem: Mapping[str, Any]) -> str:
    place = [str(part) for part in problem["loc"]]
    key = ".".join(place)
    if problem["type"] == "value_error":
        return str(problem["ctx"]["error"])
    if problem["type"] != "extra_forbidden":
        return f"'{key}': {problem['msg']}; found {problem['input']!r}."
    sections: dict[str, type[BaseModel]] = {"levels": _Levels, "periods": _Period}
    section = sections[place[0]] if len(place) > 1 else Settings
    keys = [field.alias or name for name, field in section.model_fields.items()]
    if section is not Settings and place[-1] in Settings.model_fields:
        return f"Unknown key '{key}'. Move '{place[-1]}' above the first [section]."
    return (
        f"Unknown key '{key}'.{suggestion(place[-1], keys)} The keys here are: {', '.join(keys)}."
    )
