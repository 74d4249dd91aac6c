"""The model names. A new recursion, law or family needs a line here, and nothing else."""

import re
from collections.abc import Callable, Mapping
from functools import cache
from itertools import product
from typing import Any, NamedTuple

from tailcast.core.errors import InputError, suggestion
from tailcast.core.forecasting import ensemble
from tailcast.core.forecasting.ensemble import Ensemble
from tailcast.core.laws.error_law import ErrorLaw
from tailcast.core.laws.generalised_error import GeneralisedError
from tailcast.core.laws.johnson_su import JohnsonSu
from tailcast.core.laws.normal import Normal
from tailcast.core.laws.skewed_student import SkewedStudent
from tailcast.core.laws.student import Student
from tailcast.core.models import function, multivariate, simple
from tailcast.core.models.caviar import family as caviar
from tailcast.core.models.joint import family as joint
from tailcast.core.models.learned import family as learned
from tailcast.core.models.mixing import family as mixing
from tailcast.core.models.model import Defaults, Model, Words
from tailcast.core.models.options import Given
from tailcast.core.models.pooled import family as pooled
from tailcast.core.models.regimes import family as regimes
from tailcast.core.models.volatility import averaging, building
from tailcast.core.models.volatility.aparch import Aparch
from tailcast.core.models.volatility.egarch import Egarch
from tailcast.core.models.volatility.garch import Garch, Gjr, Igarch
from tailcast.core.models.volatility.ngarch import Ngarch
from tailcast.core.models.volatility.realgarch import RealGarch
from tailcast.core.models.volatility.recursion import Recursion
from tailcast.core.models.volatility.tgarch import ThresholdGarch

RECURSIONS: list[type[Recursion]] = [
    Garch,
    Gjr,
    Igarch,
    Egarch,
    Aparch,
    Ngarch,
    ThresholdGarch,
    RealGarch,
]
LAWS: list[type[ErrorLaw]] = [Normal, Student, SkewedStudent, GeneralisedError, JohnsonSu]


class Entry(NamedTuple):
    """An entry is a family of models in the registry.

    Names are the `parts` joined by hyphens. A part lists its words, and "" leaves it out.
    """

    parts: Mapping[str, str]
    build: Callable[[Words, Given, Defaults], Model | Ensemble]
    description: str

    @property
    def names(self) -> list[str]:
        choices = [part.split("|") for part in self.parts.values()]
        return ["-".join(filter(None, words)) for words in product(*choices)]

    @property
    def outline(self) -> str:
        """Return the pattern of the family's names, such as caviar-{sav,as}[-mcmc]."""
        text = ""
        for part in self.parts.values():
            words = list(filter(None, part.split("|")))
            shown = "-" + (words[0] if len(words) == 1 else f"{{{','.join(words)}}}")
            text += f"[{shown}]" if part.startswith("|") else shown
        return text[1:]

    def words(self, name: str) -> Words | None:
        pattern = ""
        for key, part in self.parts.items():
            # Any number of days will do, and those listed are examples.
            group = f"-(?P<{key}>{'[1-9][0-9]{0,5}' if key == 'days' else part.lstrip('|')})"
            pattern += f"(?:{group})?" if part.startswith("|") else group
        match = re.fullmatch(pattern, f"-{name}")
        return match and match.groupdict("")


def _volatility(words: Words, given: Given, defaults: Defaults) -> Model:
    (recursion,) = (kind for kind in RECURSIONS if kind.name == words["recursion"])
    (law,) = (kind for kind in LAWS if kind.name == words["law"])
    return building.build(recursion, law, words["ending"], given, defaults)


def entries() -> list[Entry]:
    return _entries(*("|".join(part.name for part in parts) for parts in (RECURSIONS, LAWS)))


@cache
def _entries(recursions: str, laws: str) -> list[Entry]:
    return [
        Entry(
            {"family": "hs", "days": "25|100|250"},
            simple.build_historical,
            "Historical simulation on the last N days, for any N.",
        ),
        Entry(
            {"family": "riskmetrics"},
            simple.build_riskmetrics,
            "Exponentially weighted variance with normal errors.",
        ),
        Entry(
            {"family": "pooled"},
            pooled.build,
            "Fast and slow averages of ranges, returns and implied volatility, with fixed weights.",
        ),
        Entry(
            {"family": "learned"},
            learned.build,
            "A small network that was trained across assets. It works from 60 closes, long or "
            "short.",
        ),
        Entry(
            {"family": "mfhs"},
            multivariate.build,
            "Multivariate filtered historical simulation, which runs on every portfolio.",
        ),
        Entry(
            {"recursion": recursions, "law": laws, "ending": "|fhs|evt|mcmc"},
            _volatility,
            "A volatility recursion and a distribution of its errors. -fhs uses that of the "
            "residuals, -evt gives that a generalized Pareto tail, and -mcmc is Bayesian.",
        ),
        Entry(
            {"family": "caviar", "form": "sav|as|ig|adaptive|t|tx|tig", "ending": "|mcmc"},
            caviar.build,
            "Conditional autoregressive quantiles, for VaR only.",
        ),
        Entry(
            {"family": "escaviar", "form": "sav|as|t"},
            joint.build,
            "CAViaR with an ES that is a multiple of its VaR, on ranges where there are some.",
        ),
        Entry(
            {"family": "gas", "form": "1f"}, joint.build, "VaR and ES that move with one factor."
        ),
        Entry(
            {"recursion": "msgarch|msgjr", "law": "n|t|st", "ending": "|mcmc"},
            regimes.build,
            "Markov-switching GARCH or GJR with two or three regimes.",
        ),
        Entry({"family": "smr"}, mixing.build, "A smoothly mixing regression of three normals."),
        Entry(
            {"family": "bma", "ending": "|censored"},
            averaging.build,
            "A Bayesian average of GARCH and GJR models; -censored attends to the largest losses.",
        ),
        Entry(
            {"family": "ensemble"},
            ensemble.build,
            "learned, tgarch-st and gjr-st in fixed shares, or the given members by their scores.",
        ),
    ]


def known_names() -> list[str]:
    return [name for entry in entries() for name in entry.names]


def is_model_name(name: str) -> bool:
    return any(entry.words(name) for entry in entries())


def option_names(name: str | function.Forecaster) -> list[str]:
    """Return the options that the model `name` takes."""
    given = Given(str(name), {})
    _build(name, given, Defaults())
    return given.known


def resolve(
    name: str | function.Forecaster, options: Mapping[str, Any], defaults: Defaults
) -> Model | Ensemble:
    """Return the model for a name, or a user's function, and its options."""
    given = Given(function.label(name), options)
    model = _build(name, given, defaults)
    given.refuse_unknown()
    if isinstance(model, Model) and model.schedule.window < model.family.minimum_window:
        raise InputError(
            f"{given.model} needs a window of at least {model.family.minimum_window} returns; "
            f"received {model.schedule.window}. Use a longer window."
        )
    return model


def resolve_single(
    name: str | function.Forecaster, options: Mapping[str, Any], defaults: Defaults
) -> Model:
    if isinstance(model := resolve(name, options, defaults), Ensemble):
        raise InputError(
            "ensemble combines rolling forecasts and has nothing to fit. Use forecast."
        )
    return model


def _build(name: str | function.Forecaster, given: Given, defaults: Defaults) -> Model | Ensemble:
    if callable(name):
        return function.build(name, given, defaults)
    name = str(name)
    for entry in entries():
        if words := entry.words(name):
            return entry.build(words, given, defaults)
    known = {word for entry in entries() for each in entry.names for word in each.split("-")}
    first, *rest = name.split("-")
    for entry in entries():
        if first in next(iter(entry.parts.values())).split("|") and rest and known >= set(rest):
            raise InputError(
                f"'{name}' is a combination that Tailcast does not have. The names of that kind "
                f"are {entry.outline}."
            )
    raise InputError(
        f"Unknown model '{name}'.{suggestion(name, known_names())} "
        "`tailcast models` lists the names."
    )
