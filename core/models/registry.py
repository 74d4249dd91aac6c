"""Model names and their options."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

from tailcast.core.errors import InputError, suggestion
from tailcast.core.models.finishes import Finish
from tailcast.core.models.garch import Garch
from tailcast.core.models.options import Options
from tailcast.core.models.protocol import Family
from tailcast.core.models.simple import HistoricalSimulation, RiskMetrics
from tailcast.core.windows import Schedule

DEFAULT_WINDOW = 500
_LEAST_TAIL_POINTS = 10


@dataclass(frozen=True)
class Model:
    """Everything that decides a model's forecasts, apart from the data."""

    family: Family
    schedule: Schedule
    finish: Finish = Finish()  # noqa: RUF009 (frozen)


def _schedule(options: Options, window: int, refits: bool = True) -> Schedule:
    return Schedule(
        options.whole("window", window, least=1),
        options.flag("expanding"),
        options.choice("refit", ("daily", "weekly", "monthly")) if refits else "daily",
    )


def _historical(match: re.Match[str], options: Options, window: int) -> Model:
    return Model(HistoricalSimulation(), Schedule(int(match[1]), options.flag("expanding")))


def _riskmetrics(match: re.Match[str], options: Options, window: int) -> Model:
    family = RiskMetrics(options.number("decay", 0.94, least=0.5, most=0.9999))
    return Model(family, _schedule(options, window, refits=False))


def _garch(match: re.Match[str], options: Options, window: int) -> Model:
    kind, errors, ending = match.groups()
    family = Garch(
        errors=errors,
        mean=options.choice("mean", ("zero", "constant", "ar1")),
        arch_lags=options.whole("arch_lags", 1, least=1, most=4),
        leverage_lags=options.whole("leverage_lags", 1, least=0, most=4) if kind == "gjr" else 0,
        garch_lags=options.whole("garch_lags", 1, least=int(kind == "igarch"), most=4),
        integrated=kind == "igarch",
    )
    schedule = _schedule(options, window)
    if ending != "evt":
        return Model(family, schedule, Finish("fhs") if ending else Finish())
    share = options.number("tail_share", 0.12, least=0.005, most=0.5)
    if schedule.window >= family.minimum_window and share * schedule.window < _LEAST_TAIL_POINTS:
        raise InputError(
            f"tail_share {share:g} of a {schedule.window}-day window leaves fewer than "
            f"{_LEAST_TAIL_POINTS} points for the Pareto fit. Raise tail_share or the window."
        )
    return Model(family, schedule, Finish("evt", share))


def _names(*parts: tuple[str, ...]) -> tuple[str, ...]:
    return tuple("-".join(filter(None, words)) for words in product(*parts))


class Entry(NamedTuple):
    """A line of the registry."""

    pattern: str
    build: Callable[[re.Match[str], Options, int], Model]
    names: tuple[str, ...]
    shorthand: str
    description: str


REGISTRY = (
    Entry(
        r"hs-([1-9][0-9]{0,5})",
        _historical,
        ("hs-25", "hs-100", "hs-250"),
        "hs-25, hs-100, hs-250, hs-N",
        "Historical simulation on the last N days.",
    ),
    Entry(
        "riskmetrics",
        _riskmetrics,
        ("riskmetrics",),
        "riskmetrics",
        "Exponentially weighted variance with normal errors.",
    ),
    Entry(
        r"(garch|gjr|igarch)-(n|t|st)(?:-(fhs|evt))?",
        _garch,
        _names(("garch", "gjr", "igarch"), ("n", "t", "st"), ("", "fhs", "evt")),
        "{garch,gjr,igarch}-{n,t,st}[-fhs|-evt]",
        "GARCH, GJR or IGARCH with normal, t or skewed-t errors, by maximum likelihood. -fhs uses "
        "the residuals' empirical law and -evt gives that a generalized Pareto tail.",
    ),
)


def known_names() -> list[str]:
    return [name for entry in REGISTRY for name in entry.names]


def is_model_name(name: str) -> bool:
    return any(re.fullmatch(entry.pattern, name) for entry in REGISTRY)


def option_names(name: str) -> list[str]:
    """The options that the model `name` takes."""
    options = Options(name, {})
    _build(name, options, DEFAULT_WINDOW)
    return options.asked


def resolve(name: str, given: Mapping[str, Any], window: int = DEFAULT_WINDOW) -> Model:
    """The model for a name and its options. `window` applies unless the name or options set one."""
    options = Options(name, given)
    model = _build(name, options, window)
    options.refuse_unknown()
    if model.schedule.window < model.family.minimum_window:
        raise InputError(
            f"{name} needs a window of at least {model.family.minimum_window} returns; "
            f"received {model.schedule.window}. Use a longer window."
        )
    return model


def _build(name: str, options: Options, window: int) -> Model:
    for entry in REGISTRY:
        if match := re.fullmatch(entry.pattern, str(name)):
            return entry.build(match, options, window)
    raise InputError(
        f"Unknown model '{name}'.{suggestion(str(name), known_names())} "
        "`tailcast models` lists the names."
    )
