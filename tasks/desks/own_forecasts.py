"""A user's file of forecasts as numbers, and whether those make sense."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from tailcast.core.arrays import Dates, Floats
from tailcast.core.backtests import plausibility
from tailcast.core.backtests.series import Series
from tailcast.core.errors import InputError
from tailcast.core.forecasting.targets import Target, checked_level
from tailcast.tasks.desks.forecast_columns import (
    ForecastColumns,
    model_columns,
    other_columns,
)
from tailcast.tasks.desks.forecast_headers import Header
from tailcast.tasks.desks.horizons import row_step, shown_horizon, stated_horizon
from tailcast.tasks.desks.needed_flags import needed_flags
from tailcast.tasks.desks.row_groups import RowGroup, row_groups
from tailcast.tasks.prices.files.price_series import refuse_other_frequency
from tailcast.tasks.reading.cells import read_bytes, to_grid
from tailcast.tasks.reading.table import Table, naming, read_tables
from tailcast.tasks.settings.hints import Hints
from tailcast.tasks.wording import listed


@dataclass(frozen=True)
class OwnForecasts:
    """These are one model's forecasts. Each forecast is for the day of its row."""

    values: dict[Target, Floats]
    headers: dict[Target, Header]
    losses: dict[Header, Floats]
    volatility: Floats | None = None
    pit: Floats | None = None

    def series(self, loss: Floats) -> list[Series]:
        return [
            Series(target, loss, value, self._var(target), self.volatility, self.pit)
            for target, value in self.values.items()
        ]

    def _mapped(self, change: Callable[[Floats], Floats]) -> "OwnForecasts":
        return OwnForecasts(
            {target: change(each) for target, each in self.values.items()},
            self.headers,
            {header: change(each) for header, each in self.losses.items()},
            *(None if each is None else change(each) for each in (self.volatility, self.pit)),
        )

    def on(self, rows: slice) -> "OwnForecasts":
        return self._mapped(lambda part: part[rows])

    def spread(self, dates: Dates, over: Dates) -> "OwnForecasts":
        """Return the forecasts on the days of `over`, with NaN on those not among `dates`."""

        def wider(part: Floats) -> Floats:
            whole = np.full(over.size, np.nan)
            whole[np.searchsorted(over, dates)] = part
            return whole

        return self._mapped(wider)

    def check_against(self, loss: Floats, scale_is_stated: bool, unit: str = "") -> list[str]:
        """Refuse mixed units; return warnings. `unit` is the one that the losses' header names."""
        warnings = []
        for target, value in self.values.items():
            name, own = f"'{self.headers[target].name}'", self.headers[target].unit
            mismatch = plausibility.unit_mismatch(name, loss, value)
            if {*unit.split()} - {*own.split()} and {*own.split()} - {*unit.split()}:
                mismatch = f"{name} is in {own}, and the P&L in {unit}."
            if mismatch and not scale_is_stated:
                raise InputError(
                    f"{mismatch} Multiply the forecasts with --forecast-scale (100 or 0.01), "
                    "or confirm them with --forecast-scale 1."
                )
            warnings += plausibility.doubts(name, target, loss, value)
        return warnings

    def _var(self, target: Target) -> Floats | None:
        return self.values[Target("var", target.level)] if target.measure == "es" else None


@dataclass(frozen=True)
class OwnFile:
    """This holds a desk's own file of forecasts.

    Rows are in date order. `models` go by their names, where "" is one without any.
    """

    path: Path
    checksum: str
    dates: Dates
    models: dict[str, OwnForecasts]
    understood: list[str]
    skipped: list[str]
    has_dates: bool  # without any, the days from 1970 on stand for the rows
    horizon: int = 1  # the days that each P&L covers. Rows of several do not overlap

    @property
    def losses(self) -> dict[Header, Floats]:
        """Return the first model's losses."""
        return next(iter(self.models.values())).losses

    @property
    def shares_losses(self) -> bool:
        """Tell whether the models forecast one P&L, and so can be ranked. Desks have their own."""
        table = np.array([next(iter(own.losses.values())) for own in self.models.values()])
        return bool(np.allclose(np.fmax.reduce(table), np.fmin.reduce(table), equal_nan=True))

    def name_of(self, day: np.datetime64) -> str:
        return str(day) if self.has_dates else f"row {day.astype(int) + 1}"

    @property
    def notes(self) -> list[str]:
        return [*self.understood, *(f"skipped: {reason}" for reason in self.skipped)]


def read_own_file(path: Path, given: ForecastColumns, hints: Hints) -> OwnFile:
    if given.level is not None:
        checked_level(given.level)
    if given.forecast_scale is not None and not 0 < given.forecast_scale < np.inf:
        raise InputError("--forecast-scale must be positive. To change signs use --flip-signs.")
    with naming(path):
        content = read_bytes(path)
        grid = to_grid(content, hints)
    with naming(path), grid.doubting_encoding():
        table, *others = read_tables(grid, hints, needs_dates=False)
        if others or len(set(table.names)) < len(table.names):
            raise InputError("two columns have the same header. Name them apart.")
        try:
            checksum = hashlib.sha256(content).hexdigest()
            stated = replace(given, horizon=stated_horizon(table, given))
            groups = row_groups(table, stated)
            files = [_Reader(each.table, each.given).read(path, checksum) for each in groups]
            return _without_overlaps(_joined(groups, files), stated.horizon)
        except InputError as error:
            if len(flags := needed_flags(table, given)) < 2:
                raise
            raise InputError(f"{error} In all, it seems to need: {' '.join(flags)}") from None


def _without_overlaps(file: OwnFile, stated: int | None) -> OwnFile:
    """Keep one row for each period of several days, from the first that can be tested."""
    first = next(iter(file.models.values()))
    loss = next(iter(first.losses.values()), np.empty(0))
    named = {header.horizon for header in first.headers.values() if header.horizon} - {1}
    if (horizon := stated or shown_horizon(loss, file.dates, named)) == 1:
        return file
    is_known = np.isfinite(sum([*first.values.values(), *first.losses.values()]))
    step = row_step(horizon, loss, file.dates if file.has_dates else None)
    rows = slice(int(np.argmax(is_known)), None, step)
    told = (
        f"each row is for {horizon} days, so the {file.dates[rows].size:,} periods that do not "
        "overlap are tested, and there is no Basel zone"
    )
    return replace(
        file,
        dates=file.dates[rows],
        models={name: own.on(rows) for name, own in file.models.items()},
        understood=[*file.understood, told],
        horizon=horizon,
    )


def _joined(groups: list[RowGroup], files: list[OwnFile]) -> OwnFile:
    """Join the groups' files into one, on all of their days.

    The levels of one label belong to one model.
    """
    if len(files) == 1:
        return replace(files[0], understood=files[0].understood + groups[0].notes)
    dates = np.unique(np.concatenate([file.dates for file in files]))
    models: dict[str, OwnForecasts] = {}
    for group, file in zip(groups, files, strict=True):
        for label, own in file.models.items():
            name, own = " ".join(filter(None, [group.label, label])), own.spread(file.dates, dates)
            if known := models.get(name):
                losses = {key: np.fmax(known.losses[key], each) for key, each in own.losses.items()}
                own = replace(
                    known,
                    values=known.values | own.values,
                    headers=known.headers | own.headers,
                    losses=losses,
                )
            models[name] = own
    understood = [
        line
        for group, file in zip(groups, files, strict=True)
        for line in (*file.understood, *group.notes)
    ]
    skipped = [line for file in files for line in file.skipped]
    return replace(
        files[0],
        dates=dates,
        models=models,
        understood=[*dict.fromkeys(understood)],
        skipped=[*dict.fromkeys(skipped)],
    )


class _Reader:
    def __init__(self, table: Table, given: ForecastColumns) -> None:
        self._table, self._given, self._dates = table, given, pl.Series(table.days)
        if (repeated := self._dates.is_duplicated()).any():
            lines = [str(table.lines[row]) for row in repeated.arg_true()[:4]]
            raise InputError(f"lines {listed(lines, 10)} repeat a date. Keep one row a day.")
        if (given.horizon or 1) == 1:
            refuse_other_frequency(self._dates)
        self._order, self._scale = self._dates.arg_sort(), given.forecast_scale or 1.0
        self._remarks: list[str] = []

    def read(self, path: Path, checksum: str) -> OwnFile:
        table, given, models = self._table, self._given, {}
        skipped: list[str] = []
        columns = model_columns(table, given, skipped)
        losses = self._losses(next(iter(next(iter(columns.values())).values())).unit)
        for label, headers in columns.items():
            try:
                models[label] = self._forecasts(headers, losses, skipped)
            except InputError as error:
                if not label or (not models and label == list(columns)[-1]):
                    raise
                skipped.append(str(error))
        roles = {
            header.name: f"{measure} at {level:g}" + f" of {label}" * bool(label)
            for label, own in models.items()
            for (measure, level), header in own.headers.items()
        }
        label, first = next(iter(models.items()))
        for header in losses:
            kind = "losses" if header.role == "losses" else "returns or P&L"
            roles[header.name] = f"{header.label} P&L" if header.label else kind
        # With several named models, nothing says whose a volatility is.
        if not label or len(models) == 1:
            extras = {}
            for role, scale in (("volatility", self._scale), ("pit", 1.0)):
                for header in other_columns(table, getattr(given, role), role):
                    extras[role], roles[header.name] = scale * self._numbers(header), role
            models[label] = own = replace(
                first, volatility=extras.get("volatility"), pit=extras.get("pit")
            )
            plausibility.refuse_bad_extras(
                next(iter(losses.values()), None), own.volatility, own.pit
            )
        understood = [
            "; ".join([*table.understood, f"{self._dates.len():,} rows"]),
            "columns: " + ", ".join(f"'{name}' is {role}" for name, role in roles.items()),
        ]
        understood += self._remarks
        told = " ".join(skipped)
        if unused := [f"'{n}'" for n in table.names if n not in roles and f"'{n}'" not in told]:
            understood.append(f"not used: {', '.join(unused)}")
        dates = self._dates.gather(self._order).to_numpy()
        return OwnFile(path, checksum, dates, models, understood, skipped, table.has_dates)

    def _numbers(self, header: Header) -> Floats:
        values = self._table.numbers(self._table.find(header.name))
        return values.gather(self._order).to_numpy(writable=True)

    def _forecasts(
        self, headers: dict[Target, Header], losses: dict[Header, Floats], skipped: list[str]
    ) -> OwnForecasts:
        flips, values = self._given.flip_signs, {}
        for target, header in headers.items():
            name, value = f"'{header.name}'", self._numbers(header)
            value, remarks = plausibility.without_warm_up(name, value)
            is_quantile = header.is_tail and not flips and np.nanmedian(value) < 0
            remarks += [f"{name} is a quantile of the returns, so its sign is turned"] * bool(
                is_quantile
            )
            values[target] = value = value * (-self._scale if flips or is_quantile else self._scale)
            self._remarks += remarks
            fix = f"{'Leave out' if flips else 'Pass'} --flip-signs."
            plausibility.refuse_flipped(name, value, next(iter(losses.values()), None), fix)
            if target.measure == "es":
                try:
                    plausibility.refuse_shortfall_below_var(
                        value, values[Target("var", target.level)]
                    )
                except InputError as error:
                    skipped.append(f"{name}: {error}")
                    del values[target]
        return OwnForecasts(values, {target: headers[target] for target in values}, losses)

    def _losses(self, unit: str) -> dict[Header, Floats]:
        table, given, losses = self._table, self._given, {}
        days = given.horizon or 1
        headers = [] if given.losses else other_columns(table, given.returns, "returns", unit, days)
        headers = headers or other_columns(table, given.losses, "losses", unit, days)
        # In rugarch's output this is the return. A realized volatility is refused below.
        for header in headers or other_columns(table, None, "realized"):
            values = self._numbers(header)
            plausibility.refuse_prices(values)
            losses[header] = values if header.role == "losses" else -values
        return losses
