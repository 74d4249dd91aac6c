"""A market's prices as arrays, with fingerprints of any span of them."""

import json
from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl

from tailcast.core.arrays import Dates, Floats, Integers
from tailcast.core.errors import InputError
from tailcast.core.forecasting.ensemble import Ensemble
from tailcast.core.forecasting.input_checks import InputFault, input_doubts
from tailcast.core.forecasting.inputs import DAY, known_inputs, prepare, required_inputs
from tailcast.core.forecasting.odd_moves import holds_break
from tailcast.core.forecasting.realised_scores import THRESHOLD_DAYS
from tailcast.core.forecasting.rolling import Forecasts, roll
from tailcast.core.forecasting.targets import Target
from tailcast.core.forecasting.windows import THRESHOLD, Windows
from tailcast.core.models.defaults import LEARNED, LEAST_DAYS
from tailcast.core.models.model import Model, OtherMarket
from tailcast.core.models.vintages import ROTAS, Vintage
from tailcast.tasks.forecasting.fingerprints import Hashes, mix, row_fingerprints, salt
from tailcast.tasks.forecasting.manifest import (
    Manifest,
    first_changed_date,
    methods_digest,
    price_files,
    stamped,
)
from tailcast.tasks.prices.feeds import last_known_losses
from tailcast.tasks.prices.stored_market import StoredMarket
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse.forecast_records import Versions
from tailcast.warehouse.prices import are_newest, lost_revisions, newest_revision
from tailcast.warehouse.store import Store


def settings_text(model: Model | Ensemble, targets: Sequence[Target]) -> str:
    """Return, as JSON, everything but the data that a model's stored forecasts depend on."""
    described = {**model.described(), "targets": targets}
    if isinstance(model, Model) and any(level < model.family.least_level for _, level in targets):
        described["least_level"] = model.family.least_level
    return json.dumps(described, sort_keys=True)


def stored_targets(settings: str) -> list[Target]:
    """Return the targets, in the order of a stored row's values."""
    return [Target(*pair) for pair in json.loads(settings)["targets"]]


def opens_history(rows: Versions, settings: str, dates: Dates) -> bool:
    """Tell whether the first of a model's stored `rows` is the first that its window allows.

    `dates` are those of the market's losses.
    """
    if not dates.size or rows["window_start"][0] != dates[0]:
        return False
    return bool(np.searchsorted(dates, rows["origin"][0]) < json.loads(settings)["window"])


class History(StoredMarket):
    """A history holds what a market's forecasts are made from.

    The stored forecasts of the origins before `since` are known to be current.
    """

    # Whether every change to what they are made from shows as a revision of its closes.
    closes_show_every_change = True

    def __init__(self, store: Store, settings: Settings, market: str) -> None:
        super().__init__(store, settings, market)
        self.since = date.min
        self._columns: dict[object, dict[str, Floats]] = {}
        prices = self.prices
        days = prices["date"].to_physical().to_numpy().astype(np.uint64)
        closes = mix(mix(days) ^ prices["close"].to_numpy().view(np.uint64))
        # Zero where there is none, as in every row of an earlier release.
        closes ^= prices["adjustment"].fill_null(0).to_numpy().view(np.uint64)
        # Sums wrap around, so the difference of two is the hash of the span between them.
        self._sums = np.concatenate([np.zeros(1, dtype=np.uint64), np.cumsum(closes)])

    @property
    def suits_a_process(self) -> bool:
        """Tell whether its forecasts gain from another process. A market's fits release the GIL."""
        return False

    @property
    def series(self) -> list[str]:
        """Return the names of the markets and curves that it has read."""
        return [*self.revisions]

    def resume(self, manifest: Manifest) -> None:
        """Set `since` to the last origin before any change, whose outcome may have changed too."""
        # A series that is read later must not bring a revision that is missed here.
        for name in manifest.revisions.keys() - self.revisions.keys():
            self.revisions[name] = newest_revision(self.store, name)
        changed = np.datetime64(first_changed_date(self.store, manifest))
        if (before := self.dates[self.dates < changed]).size:
            self.since = min(before[-1].item(), manifest.last_origin)

    def manifest(self, is_whole: bool) -> Manifest:
        """Return the manifest of a run that has read this history."""
        store, settings, revisions = self.store, self.settings, self.revisions
        files = price_files(store, revisions)
        has_losses = any(lost_revisions(store, name) for name in revisions)
        return Manifest(
            market=self.market,
            is_whole=is_whole and are_newest(store, revisions) and not has_losses,
            methods=methods_digest(settings),
            models=settings.runs_on(self.market, settings.model_names),
            test_settings=settings.test_digest,
            revisions=stamped(store, revisions),
            last_origin=self.prices["date"][-1],
            price_files=files,
        )

    def explanations(self, forecasts: Forecasts) -> list[pl.Series]:
        """Return any further columns to store with the forecasts."""
        return []

    @property
    def is_young(self) -> bool:
        """Tell whether the market is shorter than the window.

        It gets its number from `learned` meanwhile.
        """
        models = self.settings.runs_on(self.market, self.settings.model_names)
        return LEAST_DAYS <= self.losses.size < self.settings.window and LEARNED in models

    def places(self, days: Dates) -> Integers:
        """Return the position of each day among `dates`, or -1."""
        numbers, wanted = self.dates.view(np.int64), days.view(np.int64)
        first, last = numbers[[0, -1]] if numbers.size else (0, 0)
        table = np.full(last - first + 2, -1)
        table[numbers - first] = np.arange(numbers.size)
        return np.asarray(
            table[np.where((first <= wanted) & (wanted <= last), wanted, last + 1) - first]
        )

    def windows(self, model: Model) -> Windows:
        windows = model.schedule.windows(self.losses.size, self.dates)
        return windows.reading(self.columns(model.family.inputs, model.use, model.other_market))

    def columns(
        self, names: Sequence[str], use: Sequence[str], other_market: OtherMarket | None
    ) -> dict[str, Floats]:
        """Return the named columns beside the losses, each as it was known at the day's close."""
        key = tuple(names), tuple(use), other_market
        if key not in self._columns:
            self._columns[key] = self._prepared(*key)
        return self._columns[key]

    def _prepared(
        self, names: Sequence[str], use: Sequence[str], other_market: OtherMarket | None
    ) -> dict[str, Floats]:
        inputs = dict(self.inputs) if use or set(names) - {THRESHOLD} else {}
        inputs[DAY] = self.dates.astype(np.float64)
        if other_market:
            inputs[THRESHOLD] = self._other_losses(other_market)
        for name in set(required_inputs(names)) - set(inputs):
            raise InputError(f"{self.market} has no input called {name}. Give it one.")
        return prepare(names, use, self.losses, inputs)

    def inputs_used(self, model: Model, windows: Windows) -> pl.Series:
        """Return, for each forecast, the inputs that it knew of its origin's day."""
        known = known_inputs(model.family.inputs, model.use, self.inputs) if model.use else {}
        texts = np.full(len(windows), "close", dtype=object)
        for name, values in known.items():
            texts[np.isfinite(values[windows.origins])] += f", {name}"
        return pl.Series(texts.tolist(), dtype=pl.String)

    def fingerprints(self, windows: Windows, settings: str) -> Hashes:
        """Hash the settings, and the dates and closes that each forecast has seen."""
        fitted_days = (windows.stop - windows.first).astype(np.uint64)
        seen = self._seen(windows, settings)
        for name, values in windows.inputs.items():
            days = self.dates.astype(np.uint64)
            if name == THRESHOLD:
                # Only their signs reach the model.
                marks = mix(4 * days + ((values >= 0) + 2 * np.isnan(values)).astype(np.uint64))
            else:
                marks = mix(mix(days ^ salt(name)) ^ row_fingerprints(values[:, None], name))
            sums = np.concatenate([np.zeros(1, dtype=np.uint64), np.cumsum(marks)])
            seen = seen + sums[windows.seen] - sums[windows.first]
        described = json.loads(settings)
        if rota := ROTAS.get(described["family"]):
            for vintage, rows in rota.split(self.dates[windows.origins].view(np.int64)):
                if vintage is not Vintage.LATEST:
                    seen[rows] += salt(vintage)
        if faults := self._faults(described.get("use", ())):
            # A row that was stored as sound must not pass for current once an input is in doubt.
            seen = seen + 2 * (input_doubts(faults, windows) != "").astype(np.uint64)
        return mix(mix(seen ^ salt(settings)) + fitted_days)

    def outcome_fingerprints(self, windows: Windows) -> Hashes:
        """Hash the next close and the days that set its tail threshold; zero until it arrives."""
        stop = np.minimum(windows.seen + 1, self.losses.size)
        span = self._span(np.maximum(windows.seen - THRESHOLD_DAYS, 0), stop)
        return np.where(windows.seen < self.losses.size, span, np.uint64(0))

    def roll(
        self, models: Sequence[Model], windows: Windows, targets: Sequence[Target]
    ) -> list[Forecasts]:
        """Return the forecasts of models that share a fit."""
        tails = [model.tail for model in models]
        results = roll(models[0].family, tails, self.losses, windows, targets, in_percent=True)
        for result in results:
            result.doubt(input_doubts(self._faults(models[0].use), windows)[:, None])
        return results

    def _faults(self, use: Sequence[str]) -> list[InputFault]:
        faults = [fault for kind in use for fault in self.input_faults.get(kind, ())]
        return faults + (self.possible_rolls if self.settings.market(self.market).future else [])

    def _seen(self, windows: Windows, settings: str) -> Hashes:
        # The first release stored these as sound, so they must not pass for current.
        broken = holds_break(self.losses, windows, in_percent=True).astype(np.uint64)
        return self._span(windows.first, windows.seen) + broken

    def _other_losses(self, other: OtherMarket) -> Floats:
        if (prices := self.prices_of(other.name)).is_empty():
            raise InputError(
                f"The threshold market '{other.name}' has no prices. Ingest it, or set the option "
                "threshold_market in a variant."
            )
        ours, theirs = map(self.settings.market, (self.market, other.name))
        same_date = other.same_date or other.name == self.market
        return last_known_losses(prices, self.dates, ours, theirs, same_date)

    def _span(self, first: Integers, stop: Integers) -> Hashes:
        """Return a hash of the closes behind losses[first:stop]."""
        return np.asarray(self._sums[stop + 1] - self._sums[first])
