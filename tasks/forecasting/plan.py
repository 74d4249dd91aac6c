"""Deciding what to compute: whatever is missing or stale, cut into pieces for the workers."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from tailcast.core.arrays import Booleans, Dates, Integers
from tailcast.core.errors import InputError
from tailcast.core.forecasting.rolling import whole_fits
from tailcast.core.forecasting.tails import Tail
from tailcast.core.forecasting.targets import Target
from tailcast.core.models.first_window import own_window
from tailcast.core.models.model import Model
from tailcast.tasks.forecasting.history import History, settings_text
from tailcast.tasks.forecasting.own_functions import NOT_CALLED
from tailcast.tasks.settings.roles import role_of
from tailcast.tasks.settings.schema import Settings
from tailcast.tasks.settings.workspace import chosen_markets
from tailcast.warehouse import prices, yields
from tailcast.warehouse.errors import WorkspaceError
from tailcast.warehouse.forecast_records import Versions, read_record
from tailcast.warehouse.forecasts import first_origin, stored_files
from tailcast.warehouse.runs import Work
from tailcast.warehouse.store import Store, number_of

# A daily run gives a new model a year to backtest, and the next day's forecast.
_FIRST_DAILY_ORIGINS = 251
# Window days that one piece may fit: about a second's work, against some 30 ms of orchestration.
_PIECE_DAYS = 4_000_000
_LEAST_PIECE_DAYS = 250_000
# A process takes as long to start as this many bytes of closes, about 30 years, take to backtest.
_BYTES_TO_A_PROCESS = 60_000


@dataclass(frozen=True)
class Scope:
    """A scope names the origins, markets and models that a run answers for.

    With `catch_up`, each model's origins run from the first that it ever stored, under
    any settings.
    """

    first: date | None = None
    last: date | None = None
    catch_up: bool = False
    markets: tuple[str, ...] = ()  # none means all
    models: tuple[str, ...] = ()

    @property
    def covers_whole_markets(self) -> bool:
        return not (self.first or self.last or self.models)


@dataclass(frozen=True)
class Need:
    """A need lists positions among a model's windows.

    Rows to `settle` are current but for their outcome.

    Of the rows to `compute`, `retries` are current but have failed.
    """

    compute: Integers
    settle: Integers
    retries: int = 0


@dataclass(frozen=True)
class Piece:
    """A piece is some windows of one market, for the models that share a fit."""

    history: History
    targets: tuple[Target, ...]
    models: dict[str, Model]
    needs: dict[str, Need]
    first: date
    last: date
    is_brief: bool  # so that a task of its own would cost more than the work


@dataclass(frozen=True)
class Job:
    """A job holds the pieces of one market that a task forecasts."""

    market: str
    pieces: list[Piece]

    @property
    def suits_a_process(self) -> bool:
        """Tell whether it is long work that holds the GIL, and cheap to pass to another process.

        A user's function has processes of its own.
        """
        return all(
            piece.history.suits_a_process and not piece.is_brief and not model.family.may_recover
            for piece in self.pieces
            for model in piece.models.values()
        )

    def __str__(self) -> str:
        models = dict.fromkeys(name for piece in self.pieces for name in piece.models)
        first = min(piece.first for piece in self.pieces)
        last = max(piece.last for piece in self.pieces)
        about = " + ".join(models) if len(self.pieces) == 1 else f"{len(models)} models"
        return f"{self.market} {about} {first} to {last}"


@dataclass(frozen=True)
class Plan:
    """A plan holds a run's work for one market, and a starting record for each of its models.

    A daily run's brief pieces are together in the `update`, and any other has a job of its own.
    `earlier_files` held the market's forecasts when it was planned.
    """

    history: History
    ensembles: list[str]
    update: Job
    jobs: list[Job]
    work: list[Work]
    earlier_files: frozenset[Path]

    @property
    def market(self) -> str:
        return self.history.market

    def was_alone(self, run_id: int) -> bool:
        """Tell whether no other run has stored or merged any of the market's forecasts since."""
        changed = stored_files(self.history.store, self.market) ^ self.earlier_files
        return all(number_of(path) == run_id for path in changed)

    def __str__(self) -> str:
        return f"{self.market} {' + '.join(self.ensembles)}".strip()


def find_need(history: History, name: str, scope: Scope) -> Need:
    """Compare the stored fingerprints with the prices and settings as they are now."""
    store, settings = history.store, history.settings
    model = settings.model(name)
    windows = history.windows(model)
    if not len(windows) and history.losses.size >= model.schedule.window:
        other = model.other_market.name if model.other_market else "its input"
        raise InputError(
            f"{name} has no window in which {other} has prices too. Ingest more of it."
        )
    if not len(windows) and history.is_young and name not in scope.models:
        return Need(windows.seen, windows.seen)
    if not len(windows):
        raise InputError(
            f"the window needs {model.schedule.window} returns and {history.market} has "
            f"{history.losses.size}. Ingest a longer history or set a shorter window."
        )
    origins = history.dates[windows.origins]
    record = read_record(store, history.market, name)
    stored = record.current
    wanted = origins >= np.datetime64(max(history.since, scope.first or date.min))
    if scope.catch_up:
        earlier = [record.first_origin, first_origin(store, history.market, name)]
        start = min(filter(None, earlier), default=origins[-_FIRST_DAILY_ORIGINS:][0].item())
        # A new member of an ensemble that has a record must reach as far back as that does.
        led = [each for each in settings.ensembles if name in settings.ensemble(each).members]
        needed = [read_record(store, history.market, each).first_origin for each in led]
        wanted &= origins >= np.datetime64(min([start, *filter(None, needed)]))
    if scope.last:
        wanted &= origins <= np.datetime64(scope.last)
    if not (places := np.flatnonzero(wanted)).size:
        return Need(places, places)
    windows, origins, stored_origins = windows[places], origins[places], stored["origin"]
    rows = np.minimum(np.searchsorted(stored_origins, origins), len(stored) - 1)

    def matches(column: str, expected: np.ndarray | bool) -> Booleans:
        if not len(stored):
            return np.zeros(origins.size, dtype=bool)
        same = stored[column][rows] == expected
        return np.asarray(same & (stored_origins[rows] == origins))

    text = settings_text(model, model.supported(settings.targets))
    current = matches("fingerprint", history.fingerprints(windows, text))
    judged = matches("outcome_fingerprint", history.outcome_fingerprints(windows))
    settle = current & ~judged & model.family.has_law
    # Once the outcome is known, a second try would mend the record with hindsight.
    is_open = (windows.seen == history.losses.size) & model.family.may_recover
    retry = current & is_open & matches("is_failed", True)
    if model.family.may_recover:
        retry |= current & np.isin(origins, _passed_over(stored))
    return Need(places[~current | retry], places[settle], int(retry.sum()))


def _passed_over(stored: Versions) -> Dates:
    """Return the past origins on which a function was never called, because it had timed out."""
    failed = stored.where(stored["is_failed"] & np.isfinite(stored["judged_loss"]))
    reasons = failed.frame(["reasons"])["reasons"].list.first()
    origins: Dates = failed["origin"][reasons.str.starts_with(NOT_CALLED).to_numpy()]
    return origins


def make_plan(history: History, names: Sequence[str], scope: Scope, least_pieces: int = 1) -> Plan:
    """Plan the forecasts of one market.

    A model that cannot run is recorded as failed, and the rest go on.

    Where the work allows it, there are `least_pieces`, to keep every worker busy.
    """
    market, settings = history.market, history.settings
    names = settings.runs_on(market, names)
    ensembles = [name for name in names if name in settings.ensembles]
    plan = Plan(history, ensembles, Job(market, []), [], [], stored_files(history.store, market))
    groups: dict[Model, dict[str, Need]] = defaultdict(dict)
    for name in (name for name in names if name not in plan.ensembles):
        try:
            need = find_need(history, name, scope)
        except (InputError, WorkspaceError) as error:
            plan.work.append(Work(market, name, message=str(error)))
        else:
            groups[replace(settings.model(name), tail=Tail())][name] = need
            plan.work.append(Work(market, name))
    for needs in groups.values():
        for piece in _cut(history, needs, -(-least_pieces // len(groups))):
            if piece.is_brief and scope.catch_up:
                plan.update.pieces.append(piece)
            else:
                plan.jobs.append(Job(market, [piece]))
    return plan


def _cut(history: History, needs: dict[str, Need], shares: int) -> list[Piece]:
    settings = history.settings
    models = {name: settings.model(name) for name in needs}
    first_model = next(iter(models.values()))
    windows = history.windows(first_model)
    rows = np.unique(np.concatenate([np.r_[need.compute, need.settle] for need in needs.values()]))
    if not rows.size:
        return []
    fits = np.unique(windows.stop[rows]).size
    effort = (
        fits
        * int(np.mean(windows.stop[rows] - windows.first[rows]))
        * (first_model.family.effort + sum(model.tail.effort for model in models.values()))
    )
    count = max(-(-effort // _PIECE_DAYS), min(shares, effort // _LEAST_PIECE_DAYS), 1)
    pieces, targets = [], first_model.supported(settings.targets)
    # A user's function may take any time, so it never holds up a market's other models.
    is_brief = effort < _LEAST_PIECE_DAYS and not first_model.family.may_recover
    # Newest first: an interrupted backfill then leaves the days that matter most.
    for part in reversed(whole_fits(windows, rows, -(-rows.size // count))):
        inside = {
            name: Need(np.intersect1d(need.compute, part), np.intersect1d(need.settle, part))
            for name, need in needs.items()
        }
        inside = {
            name: need for name, need in inside.items() if need.compute.size + need.settle.size
        }
        first, last = history.dates[windows.origins[part[[0, -1]]]].tolist()
        chosen = {name: models[name] for name in inside}
        pieces.append(Piece(history, targets, chosen, inside, first, last, is_brief))
    return pieces


def useful_processes(store: Store, markets: Sequence[str]) -> int:
    """Return how many processes the planning and the backtests of these markets can keep busy."""
    size = sum(file.size for name in markets for file in store.listing("prices", name))
    return min(len(markets), size // _BYTES_TO_A_PROCESS)


def first_origins(store: Store, settings: Settings, market: str, scope: Scope) -> dict[str, date]:
    """Return the first possible origin of each of the scope's models that has any in the market."""
    dates, own = prices.read_prices(store, market)["date"], settings.for_market(market)
    names = settings.runs_on(market, scope.models or settings.model_names)
    windows = {name: own_window(own.resolve(name)) for name in names}
    return {name: dates[window] for name, window in windows.items() if window < dates.len()}


def check_scope(store: Store, settings: Settings, scope: Scope) -> None:
    """Refuse names that are unknown, and dates that select nothing."""
    for name in scope.models:
        settings.resolve(name)
    named = [name for name in scope.markets if not role_of(store, settings, name).is_made_by_a_run]
    may_be_empty = bool(prices.markets_ever_stored(store) or yields.curves(store))
    markets = chosen_markets(store, named, may_be_empty)
    first, last = scope.first or date.min, scope.last or date.max
    if first > last:
        raise InputError(f"The first date, {first}, is after the last, {last}. Swap them.")
    if markets and (scope.first or scope.last):
        dates = pl.concat(prices.read_prices(store, market)["date"] for market in markets)
        if not dates.is_between(first, last).any():
            raise InputError(
                f"No close lies between those dates. The prices run from {dates.min()!s} to "
                f"{dates.max()!s}."
            )
    # A portfolio's days are known only once the run has valued it.
    has_portfolios = any(
        name in settings.portfolios for name in scope.markets or settings.portfolios
    )
    if scope.last and not has_portfolios:
        origins = [
            (origin, market, name)
            for market in markets
            if role_of(store, settings, market).is_forecast
            for name, origin in first_origins(store, settings, market, scope).items()
        ]
        if origins and (earliest := min(origins))[0] > last:
            origin, market, name = earliest
            raise InputError(
                f"No model has a full window by {last}. The first possible origin is {origin}, for "
                f"{name} in {market}."
            )
