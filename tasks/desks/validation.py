"""Backtesting a user's file: each model against each P&L, with Basel zones and a ranking."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from tailcast.core.arrays import Booleans, Dates, Floats
from tailcast.core.backtests.battery import LEAST_DAYS, Row, run_battery
from tailcast.core.backtests.series import Series
from tailcast.core.backtests.var.coverage import DESK_LIMITS, basel_remarks, basel_test
from tailcast.core.comparison.ranking import rank_models
from tailcast.core.errors import InputError
from tailcast.core.forecasting.targets import Target
from tailcast.tasks.backtesting.result_tables import IS_LEAD_SCORE, result_frame
from tailcast.tasks.desks.own_forecasts import OwnFile

BASEL_DAYS = 250
# With fewer breaches, a ranking can seldom part two close models.
_FEW_BREACHES = 5


class Track(NamedTuple):
    """A track holds the trading days from a series' first forecast on."""

    dates: Dates
    series: Series

    def on(self, days: slice | Booleans) -> "Track":
        return Track(self.dates[days], self.series[days])

    def within(self, period: str) -> "Track":
        if period == "all":
            return self
        if period == "last_250":
            return self.on(slice(-BASEL_DAYS, None))
        return self.on(self.dates.astype("datetime64[Y]") == np.datetime64(period))

    def spread_over(self, dates: Dates) -> Series:
        def spread(part: Floats) -> Floats:
            whole = np.full(dates.size, np.nan)
            whole[np.searchsorted(dates, self.dates)] = part
            return whole

        own = self.series
        var = None if own.var is None else spread(own.var)
        return Series(own.target, spread(own.loss), spread(own.value), var)

    @property
    def breaches(self) -> Booleans:
        """Mark the breaches as Basel counts them: a day without a forecast or a P&L is one."""
        return ~(self.series.loss <= self.series.value)


class Zone(NamedTuple):
    level: float
    days: int
    hits: int
    colour: str
    remarks: list[str]

    @property
    def sentence(self) -> str:
        span = f"the last {self.days}" if self.days == BASEL_DAYS else f"all {self.days}"
        breaches = "1 breach" if self.hits == 1 else f"{self.hits} breaches"
        told = f"{breaches} of the {100 * self.level:g}% VaR in {span} days"
        rest = [*self.remarks]
        rest += [f"the rules ask for {BASEL_DAYS} days"] * (self.days < BASEL_DAYS)
        rest += ["the rules ask for the 99% VaR"] * (self.level != 0.99)
        return "; ".join([told, *rest]) + "."


def zone_of(track: Track) -> Zone:
    sample = track.series.sample(seed=0)
    found = basel_test(sample, *track.series.gaps)
    remarks = basel_remarks(sample, *track.series.gaps)
    hits = int(found.statistic or 0)
    return Zone(sample.level, track.dates.size, hits, str(found.grade), remarks)


@dataclass(frozen=True)
class Pairing:
    """A pairing sets one model against one P&L. Either label is "" if the file has no other."""

    model: str
    kind: str
    unit: str
    tracks: dict[Target, Track]
    batteries: dict[Target, list[Row]]
    is_daily: bool

    @property
    def label(self) -> str:
        return ", ".join(filter(None, [self.model, self.kind and f"{self.kind} P&L"]))

    @property
    def basel_track(self) -> Track | None:
        """Return the track of the 99% VaR, or else of the highest. Only a daily VaR has a zone."""
        if not self.is_daily:
            return None
        levels = [level for measure, level in self.tracks if measure == "var"]
        level = 0.99 if 0.99 in levels else max(levels, default=0)
        return self.tracks.get(Target("var", level))

    @property
    def zone(self) -> Zone | None:
        track = self.basel_track
        return (
            zone_of(track.within("last_250")) if track and track.dates.size >= LEAST_DAYS else None
        )


@dataclass(frozen=True)
class Validation:
    file: OwnFile
    period: str
    seed: int
    significance: float
    pairings: list[Pairing]
    warnings: list[str]

    def frame(self) -> pl.DataFrame:
        """Return the results, with the columns of the table `backtests`."""
        rows = [
            (pairing.label or None, *row)
            for pairing in self.pairings
            for battery in pairing.batteries.values()
            for row in battery
        ]
        return result_frame("backtests", rows, periods=[self.period] * len(rows))

    def zone_span(self, pairing: Pairing) -> str:
        dates = (
            pairing.basel_track.within("last_250").dates if pairing.basel_track else self.file.dates
        )
        return f"{self.file.name_of(dates[0])} to {self.file.name_of(dates[-1])}"

    def deciding_zones(self) -> list[str]:
        """Return lines that say what decides the Basel zone.

        Where a model has two kinds of P&L, Basel goes by the one with more breaches.
        """
        spans = dict.fromkeys(self.zone_span(each) for each in self.pairings if each.basel_track)
        told = [
            f"The zone and the desk's counts are of the file's last days, {span}, whatever the "
            f"period {self.period} shows."
            for span in spans
            if self.period.isdecimal()
        ]
        for model in dict.fromkeys(pairing.model for pairing in self.pairings):
            zones = [
                zone
                for pairing in self.pairings
                if pairing.model == model and (zone := pairing.zone)
            ]
            if len(zones) > 1:
                worst, subject = (
                    max(zones, key=lambda zone: zone.hits),
                    f" of {model}" * bool(model),
                )
                told.append(
                    f"Basel takes the larger count, so the zone{subject} is {worst.colour}."
                )
        return told

    def desk_limits(self) -> list[str]:
        """Return lines that compare the breaches with a desk's limits.

        The zones are for a whole bank. A single desk is held to these counts instead.
        """
        told = []
        for model in dict.fromkeys(pairing.model for pairing in self.pairings):
            counts, is_above = [], False
            for level, most in DESK_LIMITS.items():
                tracks = [
                    track.within("last_250")
                    for pairing in self.pairings
                    if pairing.model == model
                    and pairing.zone
                    and (track := pairing.tracks.get(Target("var", level)))
                ]
                if tracks:
                    worst = max(tracks, key=lambda track: track.breaches.sum())
                    hits, days = int(worst.breaches.sum()), worst.dates.size
                    is_above |= hits > most
                    counts.append(
                        f"{hits} of the {most} breaches allowed at {100 * level:g}%"
                        + f", in only {days} days" * (days < BASEL_DAYS)
                    )
            if counts:
                lacking = "; the rules also ask for the other of 99% and 97.5%" * (len(counts) == 1)
                told.append(
                    f"Basel's limits for a single desk{f' ({model})' * bool(model)}: "
                    f"{'exceeded' if is_above else 'not exceeded'}, with {' and '.join(counts)}"
                    f"{lacking}."
                )
        return told

    def ranking(self) -> pl.DataFrame:
        """Rank the models that share a measure and level, on the first P&L and common days."""
        entries: dict[Target, dict[str, Series]] = {}
        if not self.file.shares_losses:
            return result_frame("scores", [])
        for pairing in (
            pairing for pairing in self.pairings if pairing.kind == self.pairings[0].kind
        ):
            for target, track in pairing.tracks.items():
                aligned = track.within(self.period).spread_over(self.file.dates)
                entries.setdefault(target, {})[pairing.model or "unnamed"] = aligned
        rows = [
            row
            for models in entries.values()
            if len(models) > 1
            for row in rank_models(models, self.seed, self.significance, False).scores
        ]
        scores = result_frame("scores", rows)
        is_few = pl.col("shared_hits").max().over("measure", "level") < _FEW_BREACHES
        behind = (
            pl.when(~pl.col("in_confidence_set"))
            .then(pl.lit("yes"))
            .when(pl.col("in_confidence_set") & is_few & (pl.col("rank") > 1))
            .then(pl.lit("too few breaches to tell"))
            .when("in_confidence_set")
            .then(pl.lit("no"))
            .otherwise("note")
        )
        scores = scores.filter(IS_LEAD_SCORE).with_columns(behind=behind)
        return scores.sort("measure", "level", "rank", descending=[True, True, False])


def _track(dates: Dates, series: Series, has_dates: bool) -> Track:
    # A file may carry its forecasts over weekends, and on to days that are still to come.
    weekdays, has_loss = dates.astype(int) % 7, np.isfinite(series.loss)
    is_closed = ~np.is_busday(dates) & ~np.isin(weekdays, weekdays[has_loss]) & has_dates
    is_closed |= dates > np.datetime64("today") + 1
    track = Track(dates, series).on(has_loss | (series.has_forecast & ~is_closed))
    return track.on(track.series.span)


def _battery(track: Track, period: str, seed: int, significance: float) -> list[Row]:
    chosen, rows = track.within(period), []
    for row in run_battery(chosen.series, seed, significance) if chosen.dates.size else ():
        if row.test == "basel" and period == "all" and track.dates.size > BASEL_DAYS:
            recent = zone_of(track.within("last_250"))
            told = (
                f"over all days, but the last 250 are {recent.colour}, with {recent.hits} breaches"
            )
            row = row._replace(note=f"{row.note} ({told})") if recent.colour != row.grade else row
        rows.append(row)
    return rows


def validate(
    file: OwnFile, period: str, seed: int, significance: float, scale_is_stated: bool
) -> Validation:
    if not re.fullmatch(r"all|last_250|[12]\d{3}", period, re.ASCII):
        raise InputError(f"--period is all, last_250 or a year such as 2024; received '{period}'.")
    if period.isdecimal() and not file.has_dates:
        raise InputError(f"{file.path} has no dates, so it has no year {period}.")
    if period == "last_250" and file.horizon > 1:
        raise InputError(f"250 days hold too few periods of {file.horizon}. Leave --period out.")
    if not file.losses:
        raise InputError(
            f"{file.path} has no column of returns or P&L. Name it with --returns or --losses."
        )
    pairings, warnings, refusals = [], [], []
    step = "day" if file.horizon == 1 else "period"
    for model, own in file.models.items():
        for place, (header, loss) in enumerate(own.losses.items()):
            try:
                warnings += own.check_against(loss, scale_is_stated, header.unit)
                tracks = {
                    each.target: _track(file.dates, replace(each, step=step), file.has_dates)
                    for each in own.series(loss)
                }
            except InputError as error:
                if not (model or place):
                    raise
                refusals.append(f"against '{header.name}': {error}")
                continue
            count, gap = next(iter(tracks.values())).series.gaps
            if count and file.horizon == 1:
                counts, are = (
                    ("count as breaches", "are") if count > 1 else ("counts as a breach", "is")
                )
                warnings.append(
                    f"{gap}{f' of {model}' * bool(model)} {counts} in the Basel test, "
                    f"and {are} left out of the others. Delete any rows that are holidays."
                )
            batteries = {
                target: battery
                for target, track in tracks.items()
                if (battery := _battery(track, period, seed, significance))
            }
            if file.horizon > 1:
                batteries = {
                    target: [row for row in rows if row.test != "basel"]
                    for target, rows in batteries.items()
                }
            labels = (model * (len(file.models) > 1), header.label * (len(own.losses) > 1))
            pairings.append(Pairing(*labels, header.unit, tracks, batteries, file.horizon == 1))
    if not pairings:
        raise InputError(f"{file.path}, {refusals[0]}")
    if not any(pairing.batteries for pairing in pairings):
        raise InputError(
            f"{file.path} has no forecast with a P&L in {period}. Its rows run from "
            f"{file.dates[0]} to {file.dates[-1]}."
        )
    file.skipped.extend(refusals)
    return Validation(file, period, seed, significance, pairings, list(dict.fromkeys(warnings)))
