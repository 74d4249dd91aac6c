"""A model as a name and its options describe it, and the options that many families share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

from tailcast.core.estimation.sampling.adaptive import Sampling
from tailcast.core.forecasting.inputs import optional_sources
from tailcast.core.forecasting.tails import Tail
from tailcast.core.forecasting.targets import DEFAULT_LEVELS, Target, targets_from
from tailcast.core.forecasting.windows import Refit, Schedule
from tailcast.core.method import Described
from tailcast.core.models.defaults import DEFAULT_WINDOW, LONGEST_HORIZON
from tailcast.core.models.options import FLAG, Given, Options, names, whole
from tailcast.core.models.protocol import Family

# The words of a model's name, by the part that each names. A part that is left out is "".
Words = Mapping[str, str]


class Defaults(NamedTuple):
    """The defaults are what a workspace or a call sets for all of its models."""

    window: int = DEFAULT_WINDOW
    targets: tuple[Target, ...] = targets_from(DEFAULT_LEVELS)
    seed: int = 0
    is_portfolio: bool = False
    horizons: tuple[int, ...] = ()  # that an ensemble or a portfolio asks of its first member
    standard_errors: bool = False  # whether each fit by maximum likelihood gives them


class OtherMarket(NamedTuple):
    """This names the market whose losses are the threshold input.

    With `same_date`, its close of the origin's date is read even if that came later in the day.
    """

    name: str
    same_date: bool

    def described(self) -> Described:
        timing = {} if self.same_date else {"threshold_timing": "known"}
        return {"threshold_market": self.name, **timing}

    @classmethod
    def from_described(cls, described: Described) -> "OtherMarket | None":
        name = described.get("threshold_market")
        return cls(name, "threshold_timing" not in described) if name else None


@dataclass(frozen=True)
class Model:
    """A model holds everything that decides its forecasts, apart from the data."""

    family: Family
    schedule: Schedule
    tail: Tail = field(default_factory=Tail)
    other_market: OtherMarket | None = None
    use: tuple[str, ...] = ()  # the inputs that it draws on where a market has them

    @property
    def horizons(self) -> tuple[int, ...]:
        """Return the numbers of days that it forecasts beside one."""
        return (self.tail.horizon,) if self.tail.horizon > 1 else self.family.horizons

    def supported(self, targets: tuple[Target, ...]) -> tuple[Target, ...]:
        return tuple(target for target in targets if target.measure in self.family.measures)

    def described(self) -> Described:
        other = self.other_market.described() if self.other_market else {}
        own = self.family.described() | self.schedule.settings()
        if optional_sources(self.family.inputs):
            own |= {"columns": self.family.inputs, "use": self.use}
        return {**own, "finish": self.tail.settings(), **other}


class GrowthOptions(Options):
    expanding: Annotated[bool, FLAG] = False


class WindowOptions(GrowthOptions):
    window: Annotated[int, whole(1)]


class HorizonOptions(Options):
    horizon: Annotated[int, whole(1, LONGEST_HORIZON)] = 1


class _RefitOptions(WindowOptions):
    refit: Refit = "daily"


class _UseOptions(Options):
    use: Annotated[tuple[str, ...], names(0)]


class _ErrorOptions(Options):
    standard_errors: Annotated[bool, FLAG]


class _DrawOptions(Options):
    draws: Annotated[int, whole(1000)]
    seed: Annotated[int, whole(0, 2**63)]


class _ChainOptions(_DrawOptions):
    burn_in: Annotated[int, whole(200)]


def read_schedule(given: Given, defaults: Defaults, refits: bool = True) -> Schedule:
    return Schedule(
        **dict(given.read(_RefitOptions if refits else WindowOptions, window=defaults.window))
    )


def read_growing_schedule(given: Given, defaults: Defaults, length: int) -> Schedule:
    """Read a model's schedule. It starts with the other models' windows, and grows to its own."""
    options = given.read(_RefitOptions, window=max(length, defaults.window))
    start = min(options.window, defaults.window)
    return Schedule(start, options.expanding, options.refit, options.window)


def read_horizons(given: Given, asked: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(sorted({given.read(HorizonOptions).horizon, *asked} - {1}))


def read_use(given: Given, family: Family) -> tuple[str, ...]:
    if not (readable := optional_sources(family.inputs)):
        return ()
    chosen = given.read(_UseOptions, use=readable).use
    if not set(chosen) <= set(readable):
        given.refuse("use", f"a list of some of {', '.join(readable)}, or [] for closes alone")
    return tuple(name for name in readable if name in chosen)


def read_standard_errors(given: Given, default: bool) -> bool:
    return given.read(_ErrorOptions, standard_errors=default).standard_errors


def read_sampling(given: Given, defaults: Defaults, burn_in: int, draws: int) -> Sampling:
    """Read a sampler's options.

    With a `burn_in` of zero the sampler has none, and so no such option.
    """
    group = _ChainOptions if burn_in else _DrawOptions
    options = given.read(group, burn_in=burn_in, draws=draws, seed=defaults.seed)
    return Sampling(**{"burn_in": 0, **dict(options)})
