"""The model names."""

import re
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any, NamedTuple

from tailcast.core.errors import InputError, suggestion
from tailcast.core.models import builders
from tailcast.core.models.builders import Defaults, Model
from tailcast.core.models.options import Options


class Entry(NamedTuple):
    """A line of the registry. Each of `parts` is a set of choices, and "" leaves a part out."""

    pattern: str
    build: Callable[[re.Match[str], Options, Defaults], Model]
    parts: tuple[str, ...]
    description: str

    @property
    def names(self) -> list[str]:
        choices = [part.split("|") for part in self.parts]
        return ["-".join(filter(None, words)) for words in product(*choices)]


REGISTRY = (
    Entry(
        r"hs-([1-9][0-9]{0,5})",
        builders.historical,
        ("hs", "25|100|250"),
        "Historical simulation on the last N days, for any N.",
    ),
    Entry(
        "riskmetrics",
        builders.riskmetrics,
        ("riskmetrics",),
        "Exponentially weighted variance with normal errors.",
    ),
    Entry(
        r"(garch|gjr|igarch)-(n|t|st)(?:-(fhs|evt|mcmc))?",
        builders.garch,
        ("garch|gjr|igarch", "n|t|st", "|fhs|evt|mcmc"),
        "GARCH, GJR or IGARCH with normal, t or skewed-t errors. -fhs uses the residuals' "
        "empirical law, -evt gives that a generalized Pareto tail, and -mcmc is Bayesian.",
    ),
    Entry(
        r"caviar-(sav|as|ig|adaptive|t|tx|tig)(-mcmc)?",
        builders.caviar,
        ("caviar", "sav|as|ig|adaptive|t|tx|tig", "|mcmc"),
        "Conditional autoregressive quantiles, for VaR only.",
    ),
    Entry(
        r"ms(garch|gjr)-(n|t|st)(-mcmc)?",
        builders.regime_switching,
        ("msgarch|msgjr", "n|t|st", "|mcmc"),
        "Markov-switching GARCH or GJR with two or three regimes.",
    ),
    Entry(
        "smr",
        builders.mixing_regression,
        ("smr",),
        "A smoothly mixing regression of three normals.",
    ),
    Entry(
        "bma(-censored)?",
        builders.averaging,
        ("bma", "|censored"),
        "A Bayesian average of GARCH and GJR models; -censored attends to the largest losses.",
    ),
    Entry(
        "ensemble",
        builders.ensemble,
        ("ensemble",),
        "The other models, weighted by their recent scores.",
    ),
)


def known_names() -> list[str]:
    return [name for entry in REGISTRY for name in entry.names]


def is_model_name(name: str) -> bool:
    return any(re.fullmatch(entry.pattern, name) for entry in REGISTRY)


def option_names(name: str) -> list[str]:
    """The options that the model `name` takes."""
    options = Options(name, {})
    _build(name, options, Defaults())
    return options.asked


def resolve(name: str, given: Mapping[str, Any], defaults: Defaults) -> Model:
    """The model for a name and its options."""
    options = Options(name, given)
    model = _build(name, options, defaults)
    options.refuse_unknown()
    if model.schedule.window < model.family.minimum_window:
        raise InputError(
            f"{name} needs a window of at least {model.family.minimum_window} returns; "
            f"received {model.schedule.window}. Use a longer window."
        )
    return model


def _build(name: str, options: Options, defaults: Defaults) -> Model:
    for entry in REGISTRY:
        if match := re.fullmatch(entry.pattern, str(name)):
            return entry.build(match, options, defaults)
    raise InputError(
        f"Unknown model '{name}'.{suggestion(str(name), known_names())} "
        "`tailcast models` lists the names."
    )
