"""Which columns of a user's file hold which model's forecasts, and which the P&L."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tailcast.core.errors import InputError
from tailcast.core.forecasting.targets import Target, checked_level
from tailcast.tasks.desks.forecast_headers import Header, forecast_header, read_header
from tailcast.tasks.reading.numbers import is_missing
from tailcast.tasks.reading.table import Table
from tailcast.tasks.wording import listed

# The levels that are more likely a rounding of a usual one than meant as they stand.
_ROUNDED_FROM = {0.98: 0.975, 1.0: 0.995}


@dataclass(frozen=True)
class ForecastColumns:
    """This holds what the user said about the file. Whatever is None is found from the headers."""

    returns: str | None = None
    losses: str | None = None
    var: str | None = None
    es: str | None = None
    expectile: str | None = None
    volatility: str | None = None
    pit: str | None = None
    level: float | None = None
    flip_signs: bool = False
    forecast_scale: float | None = None
    horizon: int | None = None


def _before_rounding(name: str, shown: float, given: float | None) -> float:
    """Return the level that rugarch has rounded to a whole percent."""
    if given is not None and abs(given - shown) < 0.005 + 1e-9:
        return given
    if shown in _ROUNDED_FROM:
        usual = _ROUNDED_FROM[shown]
        raise InputError(
            f"rugarch rounds a tail probability to a whole percent, so '{name}' may be "
            f"{100 * (1 - usual):g}%. Give the true level, as in --level {usual}."
        )
    return shown


def _target(header: Header, level: float | None, is_stated: bool) -> Target:
    name, measure, own = header.name, str(header.role), header.level
    if level is not None and (own is None or own < 0.5):
        own = level
    elif header.is_rounded and own is not None:
        own = _before_rounding(name, own, level)
    if own is None:
        raise InputError(
            f"the level of '{name}' is not known. Give --level 0.99, or name "
            f"the column like {measure}_99."
        )
    if is_stated and level not in (None, own):
        raise InputError(f"--level is {level:g}, but '{name}' says {own:g}. Correct one of them.")
    try:
        return Target(measure, checked_level(own))
    except InputError as error:
        raise InputError(f"Column '{name}': {error} Rename it or give --level.") from None


def _headers(table: Table, given: ForecastColumns, measure: str) -> list[Header]:
    days = given.horizon or 1
    if stated := getattr(given, measure):
        name = table.names[table.find(stated)]
        header = read_header(name, days)
        header = header if header.role == measure else forecast_header(name, measure, days)
        return [header._replace(label="", doubt=None)]
    taken = {table.names[table.find(name)] for name in _stated(given)}
    found = [read_header(name, days) for name in table.names if name not in taken]
    own = sorted((each for each in found if each.role == measure), key=lambda each: each.unit)
    if days > 1 and any(each.horizon == days for each in own):
        own = [each for each in own if each.horizon == days]
    # One --level can settle only one rounding.
    if any(each.is_rounded and each.level in _ROUNDED_FROM for each in own):
        own = [
            each._replace(is_rounded=each.is_rounded and each.level in _ROUNDED_FROM)
            for each in own
        ]
    return [_as_tail(table, header, own) for header in own]


def _as_tail(table: Table, header: Header, headers: list[Header]) -> Header:
    """Read a header's level as a tail probability, if it is one.

    VaR_1 and VaR_5 are tail probabilities if the first is larger, and horizons if it is not.
    """
    bare = [each for each in headers if each.label == header.label and 0 < (each.level or 0) < 0.5]
    if len(bare) < 2 or header not in bare or header.level is None:
        return header
    bare.sort(key=lambda each: each.level or 0)
    sizes = [np.nanmedian(np.abs(table.numbers(table.find(each.name)).to_numpy())) for each in bare]
    is_tail = all(larger > smaller for larger, smaller in pairwise(sizes))
    return header._replace(level=round(1 - header.level, 10), is_tail=True) if is_tail else header


def _stated(given: ForecastColumns) -> list[str]:
    names = (given.returns, given.losses, given.var, given.es, given.expectile, given.volatility)
    return [name for name in (*names, given.pit) if name]


def model_columns(
    table: Table, given: ForecastColumns, skipped: list[str]
) -> dict[str, dict[Target, Header]]:
    """Return the headers of the forecasts by model, where "" is one without a name.

    `skipped` gains what cannot be tested, and why.
    """
    models: dict[str, dict[Target, Header]] = {}
    labels: dict[str, str] = {}
    for measure in ("var", "es", "expectile"):
        for header in _headers(table, given, measure):
            try:
                if all(map(is_missing, table.columns[table.find(header.name)])):
                    skipped.append(f"the column '{header.name}' is empty.")
                    continue
                if header.doubt:
                    raise InputError(f"'{header.name}': {header.doubt}. Name it with --{measure}.")
                target = _target(header, given.level, bool(getattr(given, measure)))
            except InputError as error:
                if not header.label:
                    raise
                skipped.append(str(error))
                continue
            columns = models.setdefault(
                labels.setdefault(header.label.casefold(), header.label), {}
            )
            if (first := columns.setdefault(target, header)) is not header:
                clash = (
                    f"'{first.name}' and '{header.name}' are both {measure} at {target.level:g}."
                )
                if first.unit == header.unit and not header.label:
                    raise InputError(f"{clash} Choose one with --{measure}.")
                skipped.append(f"{clash} Only the first is used.")
    for columns in models.values():
        for target, header in list(columns.items()):
            if target.measure == "es" and Target("var", target.level) not in columns:
                del columns[target]
                skipped.append(
                    f"'{header.name}' needs the VaR at the same level, {100 * target.level:g}%: ES "
                    "cannot be tested without it. Add that column, or name it with --var."
                )
    models = {label: models[label] for label in sorted(models, key=bool) if models[label]}
    if not models:
        raise InputError(
            " ".join(skipped[:3])
            or f"it has no column of forecasts among: {listed(table.names)}. Name one "
            "like var_99 or es_975, or use --var, --es or --expectile with --level."
        )
    levels = {target.level for columns in models.values() for target in columns}
    if given.level not in (None, *levels):
        said = ", ".join(f"{level:g}" for level in sorted(levels))
        raise InputError(f"--level is {given.level:g}, but the headers say {said}. Leave it out.")
    return models


def other_columns(
    table: Table, stated: str | None, role: str, unit: str = "", days: int = 1
) -> list[Header]:
    """Return one header of this role for each label.

    Of two in different units, that in the forecasts' `unit` counts.
    """
    if stated is not None:
        return [read_header(table.names[table.find(stated)])._replace(role=role, label="")]
    found, chosen = [each for each in map(read_header, table.names) if each.role == role], []
    found = [each for each in found if each.horizon == days > 1] or [
        each for each in found if each.horizon in (None, days)
    ]
    for label in ("", "hypothetical", "actual"):
        same = [each for each in found if each.label == label]
        same = [each for each in same if each.unit == unit] or same
        if len(same) > 1:
            raise InputError(
                f"the columns {', '.join(each.name for each in same)} seem to hold the same thing. "
                f"Name the one to use with --{role}."
            )
        chosen += same
    return chosen
