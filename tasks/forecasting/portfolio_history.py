"""A portfolio in the place of a market's history, with fingerprints of what each forecast saw."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from tailcast.core.arrays import Floats, Integers
from tailcast.core.errors import InputError
from tailcast.core.forecasting.inputs import prepare
from tailcast.core.forecasting.realised_scores import THRESHOLD_DAYS
from tailcast.core.forecasting.rolling import Forecasts
from tailcast.core.forecasting.targets import Target
from tailcast.core.forecasting.windows import THRESHOLD, Windows
from tailcast.core.models.model import Model, OtherMarket
from tailcast.core.models.multivariate import MultivariateSimulation
from tailcast.core.portfolios.revaluation import book_windows, require_history, roll_book
from tailcast.tasks.forecasting.fingerprints import Hashes, mix, salt
from tailcast.tasks.forecasting.history import Basis, History
from tailcast.tasks.portfolios.derivation import derive_portfolio
from tailcast.tasks.portfolios.loading import Loaded, load_portfolio
from tailcast.tasks.settings.roles import Role, role_of
from tailcast.tasks.settings.schema import Settings
from tailcast.warehouse.store import Store


def _bits(values: Floats) -> Hashes:
    return np.nan_to_num(values + 0.0).view(np.uint64)


def _running(marks: Hashes) -> Hashes:
    return np.cumsum(np.pad(marks, [(0, 0), (1, 0)]), axis=1).T.copy()


class PortfolioHistory(History):
    """Its own closes are the derived index, which gives the days and their hypothetical losses."""

    def __init__(self, store: Store, settings: Settings, name: str, loaded: Loaded) -> None:
        super().__init__(store, settings, name)
        self.loaded, self.book = loaded, loaded.assembled.book
        if not np.array_equal(self.dates, self.book.dates):
            raise InputError("its markets have closes that it has not seen; run `tailcast daily`")

    @property
    def basis(self) -> Basis:
        loaded = self.loaded
        return Basis(self.revisions | loaded.revisions, loaded.positions_digest, loaded.last_closes)

    def windows(self, model: Model) -> Windows:
        require_history(self.book, model.schedule.window)
        columns = self.columns(model.family.inputs, model.use, model.other_market)
        # For its refusal of a model that needs a range.
        prepare(model.family.inputs, (), self.losses[:2], columns)
        return book_windows(self.book, model.schedule).reading(columns)

    def columns(
        self, names: Sequence[str], use: Sequence[str], other_market: OtherMarket | None
    ) -> dict[str, Floats]:
        """Whatever comes from the losses is made anew for each day's positions."""
        return super().columns([THRESHOLD], (), other_market) if other_market else {}

    def roll(
        self, models: Sequence[Model], windows: Windows, targets: Sequence[Target]
    ) -> list[Forecasts]:
        return roll_book(
            self.book, models[0].family, [model.tail for model in models], windows, targets
        )

    def outcome_fingerprints(self, windows: Windows) -> Hashes:
        stop = np.minimum(windows.seen + 1, self.losses.size)
        first = np.maximum(windows.seen - THRESHOLD_DAYS, 0)
        span = self._held(self._loss_sums, windows.origins, first, stop)
        return np.where(windows.seen < self.losses.size, span, np.uint64(0))

    def _seen(self, windows: Windows, settings: str) -> Hashes:
        book, origins = self.book, windows.origins
        seen = self._held(self._loss_sums, origins, windows.first, windows.seen)
        for day in np.flatnonzero(book.doubts[origins] != "").tolist():
            seen[day : day + 1] ^= salt(book.doubts[origins[day]])
        if json.loads(settings)["family"] != MultivariateSimulation.name:
            return seen
        # It reads the volatilities too, and explains the change from the day before's positions.
        before = replace(book, amounts=np.roll(book.amounts, 1, axis=0))
        ratios = _bits(before.gross / np.where(book.gross > 0, book.gross, 1))[origins]
        for days in (origins, origins - 1):
            seen = mix(seen ^ ratios) + self._held(
                self._factor_sums, days, windows.first, windows.seen
            )
        return np.asarray(seen)

    def _held(self, sums: Hashes, origins: Integers, first: Integers, stop: Integers) -> Hashes:
        """Of each held market's weight at the origin, and its marks from `first` to `stop`."""
        weights = self.book.weights[origins]
        marks = mix(sums[stop] - sums[first] ^ _bits(weights))
        return np.asarray(np.where(weights != 0, marks, np.uint64(0)).sum(axis=1))

    def _marks(self, values: Floats) -> Hashes:
        names = np.array([salt(name) for name in self.book.markets])
        return mix(mix(self.dates.astype(np.uint64) ^ names) ^ _bits(values))

    @cached_property
    def _loss_sums(self) -> Hashes:
        return _running(self._marks(self.book.losses))

    @cached_property
    def _factor_sums(self) -> Hashes:
        """Less the last bits, in which machines may differ."""
        book, total = self.book, np.zeros(self.book.losses.shape, dtype=np.uint64)
        for values in (book.volatility, book.residuals):
            rounded = (
                np.vstack([values, np.zeros(self.dates.size)]).astype(np.float32).astype(float)
            )
            for rows in (rounded[: len(book.markets)], rounded[book.rates]):
                total = mix(total + self._marks(rows))
        return _running(total)


def open_history(store: Store, settings: Settings, name: str) -> History:
    """A portfolio's positions are read now, and its index and tables are stored from them."""
    if role_of(store, settings, name) is not Role.PORTFOLIO:
        return History(store, settings, name)
    derive_portfolio(store, settings, name, loaded := load_portfolio(store, settings, name))
    return PortfolioHistory(store, settings, name, loaded)
