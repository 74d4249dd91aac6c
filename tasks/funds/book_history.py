"""A portfolio in the place of a market's history, with fingerprints of what each forecast saw."""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date

import numpy as np
import polars as pl

from tailcast.core.arrays import Floats, Integers
from tailcast.core.errors import InputError
from tailcast.core.forecasting.inputs import prepare
from tailcast.core.forecasting.realised_scores import THRESHOLD_DAYS
from tailcast.core.forecasting.rolling import Forecasts
from tailcast.core.forecasting.targets import Target
from tailcast.core.forecasting.windows import THRESHOLD, Schedule, Windows
from tailcast.core.models.model import Model, OtherMarket
from tailcast.core.models.multivariate import MultivariateSimulation
from tailcast.core.portfolios.book import Book
from tailcast.core.portfolios.holding import FITTED_DAYS
from tailcast.core.portfolios.rolling import (
    book_windows,
    own_windows,
    require_history,
    roll_book,
)
from tailcast.tasks.forecasting.fingerprints import Hashes, mix, row_fingerprints, salt
from tailcast.tasks.forecasting.history import History
from tailcast.tasks.forecasting.manifest import Manifest
from tailcast.tasks.funds.derivation import derive_portfolio
from tailcast.tasks.funds.explanations import explanation_columns
from tailcast.tasks.funds.loading import Loaded, load_portfolio
from tailcast.tasks.funds.models.model import Model as InstrumentModel
from tailcast.tasks.settings.roles import Role, role_of
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.workspace import read_settings
from tailcast.warehouse import portfolios, prices, published_figures
from tailcast.warehouse.store import Store

# Holdings often arrive some days after their close, so the last origins are always compared.
_UNSETTLED_ORIGINS = 10
# These take about 50 ms to pass to another process, which is little beside a piece's work.
_PORTABLE_BYTES = 5_000_000


def _bits(values: Floats) -> Hashes:
    return np.nan_to_num(values + 0.0).view(np.uint64)


def _day_marks(
    book: Book, names: Sequence[str], calendar: int, volatility_from: int | None
) -> Hashes:
    """Return marks of legs by days, which cover the volatilities from that day on, if any."""
    moves, bits = book.moves(calendar), _bits(book.legs.losses(book.calendars[calendar]))
    positions, factors, _ = book.legs.exposures
    counts = np.zeros(len(bits), dtype=np.uint64)
    has_volatility = volatility_from is not None
    recent = slice(volatility_from, None)
    if volatility_from is not None:
        # Less the last bits, in which machines may differ.
        volatility = moves.volatility(slice(volatility_from + 1, None)).astype(np.float32)
    for position, factor in zip(positions.tolist(), factors.tolist(), strict=True):
        own, start, proxy = bits[position], moves.starts[factor], book.closes.proxies[factor]
        counts[position] += 1
        own[:start] += counts[position]
        if start and proxy >= 0:
            days = slice(start + FITTED_DAYS)
            own[days] = mix(own[days]) + _bits(moves.falls[proxy, days])
        for source in [factor, *[proxy] * bool(start and proxy >= 0)] * has_volatility:
            own[recent] = mix(own[recent]) + _bits(volatility[source].astype(float))
    salts = np.array([salt(name) for name in names])
    return mix(mix(moves.dates.astype(np.uint64) ^ salts) ^ bits)


def _model_marks(book: Book, models: Mapping[str, InstrumentModel]) -> Hashes:
    """Return origins by modelled positions: a hash of each one's terms and of its last mark."""
    found = np.empty((book.dates.size, book.legs.modelled.size), dtype=np.uint64)
    for column, place in enumerate(book.legs.modelled.tolist()):
        model = models[name := book.markets[place]]
        marks, described = model.instrument.marks, ascii((name, model.terms, model.series))
        own = row_fingerprints(marks.parameters, described) + marks.dates.astype(np.uint64)
        found[:, column] = own[np.maximum(marks.dates.searchsorted(book.dates, "right") - 1, 0)]
    return found


def _sum_of_held(marks: Hashes, weights: Floats) -> Hashes:
    return np.asarray(np.where(weights != 0, mix(marks ^ _bits(weights)), np.uint64(0)).sum(axis=1))


class BookHistory(History):
    """This is a portfolio as the forecasts read it.

    Its own closes are the derived index, which gives the days and their hypothetical losses.
    `refusals` say which of its parts, limits or scenarios cannot be computed.
    """

    # A trade leaves no mark on the index.
    closes_show_every_change = False

    def __init__(
        self,
        store: Store,
        settings: Settings,
        name: str,
        loaded: Loaded,
        refusals: Sequence[str] = (),
    ) -> None:
        super().__init__(store, settings.for_market(name), name)
        self.loaded, self.book = loaded, loaded.built.assembled.book
        self.refusals = refusals
        self.revisions |= loaded.revisions
        self._kept_sums: dict[tuple[int, bool], tuple[int, Hashes]] = {}
        self._model_marks = _model_marks(self.book, loaded.built.positions.models)
        if not np.array_equal(self.dates, self.book.dates):
            raise InputError("its markets have closes that it has not seen; run `tailcast daily`")

    @property
    def notes(self) -> list[str]:
        newest = self.loaded.built.readings.filter(date=pl.col("date").max())
        return [f"{self.market}, {file}: {account}" for _, file, account in newest.rows()]

    @property
    def suits_a_process(self) -> bool:
        """Tell whether it is small. The arrays of a large one release the GIL, and travel badly."""
        arrays = self.book.amounts.nbytes + self.book.closes.levels.nbytes
        return arrays + self.loaded.built.valued.lines.estimated_size() <= _PORTABLE_BYTES

    @property
    def series(self) -> list[str]:
        return [*self.revisions, *self.loaded.curves]

    def resume(self, manifest: Manifest) -> None:
        if settled := manifest.settled_positions:
            day, digest = settled
            if digest == self._positions_digest(day):
                super().resume(manifest)
                self.since = min(self.since, day)

    def manifest(self, is_whole: bool) -> Manifest:
        manifest, day = super().manifest(is_whole), self.dates[-_UNSETTLED_ORIGINS:][0].item()
        manifest.holdings = self.loaded.holdings_digest
        manifest.last_closes = self.loaded.built.assembled.last_closes
        manifest.settled_positions = day, self._positions_digest(day)
        return manifest

    def _positions_digest(self, last: date) -> int:
        """Return a digest of what the book holds, and on which days, up to the `last` origin."""
        book, end = self.book, np.datetime64(last)
        origins = slice(int(np.searchsorted(book.dates, end, "right")))
        parts, used = book.parts.values(), np.unique(book.calendar_of[origins]).tolist()
        arrays = (
            *(
                each[origins]
                for each in (book.dates, book.amounts, book.untraded, book.calendar_of)
            ),
            *(part.amounts[part.rows[origins]] for part in parts),
            *(days[days <= end] for days in map(book.calendar_dates, used)),
            book.closes.proxies,
            self._model_marks[origins],
            # A curve's revisions are not among those of the closes.
            book.closes.levels[book.legs.factors, : book.closes.days.searchsorted(end, "right")],
        )
        series = (
            self.loaded.built.series,
            [book.closes.instruments[each] for each in book.legs.plain],
        )
        digest = zlib.crc32(ascii((series, [*book.parts], book.doubts[origins].tolist())).encode())
        for array in arrays:
            digest = zlib.crc32(array.tobytes(), digest)
        return digest

    def explanations(self, forecasts: Forecasts) -> list[pl.Series]:
        return explanation_columns(self.book, forecasts)

    def windows(self, model: Model) -> Windows:
        require_history(self.book, model.schedule.window)
        columns = self.columns(model.family.inputs, model.use, model.other_market)
        # For its refusal of a model that needs a range.
        prepare(model.family.inputs, (), self.losses[:2], columns)
        return book_windows(self.book, model.schedule).reading(columns)

    def columns(
        self, names: Sequence[str], use: Sequence[str], other_market: OtherMarket | None
    ) -> dict[str, Floats]:
        """Return the inputs that come from other markets.

        Whatever comes from the losses is made anew for each day's positions.
        """
        return super().columns([THRESHOLD], (), other_market) if other_market else {}

    def roll(
        self, models: Sequence[Model], windows: Windows, targets: Sequence[Target]
    ) -> list[Forecasts]:
        return roll_book(self.book, models, windows, targets)

    def outcome_fingerprints(self, windows: Windows) -> Hashes:
        found, origins = np.zeros(len(windows), dtype=np.uint64), windows.origins
        for rows, calendar, own in own_windows(self.book, Schedule(1), origins):
            sums, first = self._sums_of(calendar), np.maximum(own.seen - THRESHOLD_DAYS, 0)
            stop = np.minimum(own.seen + 1, len(sums) - 1)
            found[rows] = self._held(
                sums, origins[rows], self.book.weights[origins[rows]], first, stop
            )
        return np.where(windows.seen < self.losses.size, found, np.uint64(0))

    def _seen(self, windows: Windows, settings: str) -> Hashes:
        book, described = self.book, json.loads(settings)
        keys = ("window", "expanding", "refit", "grows_to")
        schedule = Schedule(**{key: described[key] for key in keys if key in described})
        found = np.zeros(len(windows), dtype=np.uint64)
        for rows, calendar, own in own_windows(book, schedule, windows.origins):
            origins = windows.origins[rows]
            seen = self._held(
                self._sums_of(calendar), origins, book.weights[origins], own.first, own.seen
            )
            for day in np.flatnonzero(book.doubts[origins] != "").tolist():
                seen[day : day + 1] ^= salt(book.doubts[origins[day]])
            if described["family"] == MultivariateSimulation.name:
                # The latest weights' volatilities stand for all vintages', whose inputs they share.
                # It explains the change from the last positions.
                gross, sums = (
                    book.gross[origins, None],
                    self._sums_of(calendar, int(own.first.min())),
                )
                for amounts in (book.amounts, book.untraded):
                    weights = amounts[origins] / np.where(gross > 0, gross, 1)
                    seen = mix(seen) + self._held(sums, origins, weights, own.first, own.seen)
                for name, part in book.parts.items():
                    weights = part.amounts[part.rows[origins]] / np.where(gross > 0, gross, 1)
                    marks = mix(
                        self._held(sums, origins, weights, own.first, own.seen) ^ salt(name)
                    )
                    seen += np.where(weights.any(axis=1), marks, np.uint64(0))
            elif described.get("horizons") or described["finish"]["horizon"] > 1:
                # Format 3 stored sums of daily losses, which must not pass for current.
                seen += np.uint64(1)
            found[rows] = seen
        return found

    def _held(
        self, sums: Hashes, origins: Integers, weights: Floats, first: Integers, stop: Integers
    ) -> Hashes:
        """Return a hash of each origin's holdings, and of their marks from `first` to `stop`."""
        legs = self.book.legs
        of_legs = legs.held(weights)
        used = np.flatnonzero(of_legs.any(axis=0))
        spans = sums[np.ix_(stop, used)] - sums[np.ix_(first, used)]
        of_models = _sum_of_held(self._model_marks[origins], weights[:, legs.modelled])
        return _sum_of_held(spans, of_legs[:, used]) + of_models

    def _sums_of(self, calendar: int, volatility_from: int | None = None) -> Hashes:
        key, first = (calendar, volatility_from is None), volatility_from or 0
        kept = self._kept_sums.get(key)
        if not kept or first < kept[0]:
            if len(self._kept_sums) >= max(2 * self.book.kept_calendars, 2):
                self._kept_sums.clear()
            legs, series = self.book.legs, self.loaded.built.assembled.series
            names = [self.book.markets[each] for each in legs.plain]
            names += [series[each] for each in legs.factors]
            marks = _day_marks(self.book, names, calendar, volatility_from)
            sums = np.cumsum(np.pad(marks, [(0, 0), (1, 0)]), axis=1).T.copy()
            kept = self._kept_sums[key] = first, sums
        return kept[1]


def open_history(store: Store, settings: Settings, name: str) -> History:
    """Open a market's or a portfolio's history.

    A portfolio's positions are read now, and its index and tables are stored from them.
    """
    if role_of(store, settings, name) is not Role.PORTFOLIO:
        return History(store, settings, name)
    with portfolios.lock(store, name):
        return _derived(store, settings, name)


def _derived(store: Store, settings: Settings, name: str) -> BookHistory:
    loaded, markets = load_portfolio(store, settings, name)
    published_figures.start_log(store, name)
    refusals = derive_portfolio(store, settings, name, loaded, markets)
    return BookHistory(store, settings, name, loaded, refusals)


@contextmanager
def finishing(history: History) -> Iterator[History]:
    """Yield the history on which a run is to finish a market, since another may have overtaken it.

    A portfolio is published again only once the block has ended.
    """
    store, name = history.store, history.market
    if not isinstance(history, BookHistory):
        is_current = prices.are_newest(store, history.revisions)
        yield history if is_current else History(store, history.settings, name)
        return
    with portfolios.lock(store, name):
        if portfolios.derived_from(store, name) != history.loaded.digest:
            settings = read_settings(store)
            history = _derived(
                store, settings if name in settings.portfolios else history.settings, name
            )
        yield history
        portfolios.set_finished(store, name, history.loaded.digest)
