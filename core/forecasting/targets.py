"""What to forecast: a risk measure at a confidence level."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import NamedTuple

from tailcast.core.errors import InputError, suggestion

DEFAULT_LEVELS: Mapping[str, tuple[float, ...]] = {
    "var": (0.95, 0.975, 0.99),
    "es": (0.975,),
    "expectile": (0.99855,),
}
# One day in 4,000 years, and more levels than any report can show.
_HIGHEST_LEVEL, _MOST_TARGETS = 0.999999, 100


class Target(NamedTuple):
    """A target is a measure (`var`, `es` or `expectile`) at a confidence level such as 0.99."""

    measure: str
    level: float


def checked_level(level: object) -> float:
    """Return `level` if it is a confidence level, or say which convention it seems to follow."""
    if isinstance(level, bool) or not isinstance(level, Real):
        raise InputError(f"A level must be a number such as 0.99; received {level!r}.")
    value = float(level)
    if 0.5 <= value <= _HIGHEST_LEVEL:
        return value
    fix = f"Use a number from 0.5 to {_HIGHEST_LEVEL}."
    if 0 < value < 0.5:
        fix = f"That looks like a tail probability: use {1 - value:.10g}."
    elif 50 <= value < 100:
        fix = f"That looks like a percentage: use {value / 100:.10g}."
    raise InputError(f"A level is a confidence level such as 0.99; received {value:g}. {fix}")


def targets_from(levels: Mapping[str, Iterable[float]]) -> tuple[Target, ...]:
    """Return the targets in a fixed order.

    ES is scored with the VaR of its level, so that is added.
    """
    chosen: dict[str, set[float]] = {measure: set() for measure in DEFAULT_LEVELS}
    for measure, values in levels.items():
        if measure not in chosen:
            raise InputError(
                f"Unknown measure '{measure}'.{suggestion(measure, chosen)} "
                "The measures are var, es and expectile."
            )
        several = isinstance(values, Iterable) and not isinstance(values, str)
        chosen[measure].update(map(checked_level, values if several else [values]))
    chosen["var"] |= chosen["es"]
    targets = tuple(Target(name, level) for name in chosen for level in sorted(chosen[name]))
    if not targets:
        raise InputError("No level is given. Give at least one, such as VaR at 0.99.")
    if len(targets) > _MOST_TARGETS:
        raise InputError(f"There are {len(targets)} levels in all. Give at most {_MOST_TARGETS}.")
    return targets
