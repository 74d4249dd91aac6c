"""Forecasting one piece of a plan and storing the result."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from tailcast.core.arrays import Floats, Texts
from tailcast.core.forecasting.rolling import FAILED, Forecasts
from tailcast.core.forecasting.targets import Target
from tailcast.core.forecasting.windows import Windows
from tailcast.core.models.model import Model
from tailcast.tasks.forecasting.history import History, settings_text
from tailcast.tasks.forecasting.own_functions import NOT_CALLED, guarded
from tailcast.tasks.forecasting.plan import Piece
from tailcast.warehouse.forecast_records import read_record
from tailcast.warehouse.forecasts import SCHEMA, add_forecasts
from tailcast.warehouse.runs import Work
from tailcast.warehouse.store import Store

_OUTCOME = ("run_id", "outcome_fingerprint", "judged_loss", "pit", "censored_score")


def forecast_piece(run_id: int, piece: Piece) -> list[Work]:
    """Compute and store one piece of forecasts.

    Running a piece twice is harmless: it stores the same rows.
    """
    history, store = piece.history, piece.history.store
    models = list(piece.models.values())
    wanted = {name: np.union1d(need.compute, need.settle) for name, need in piece.needs.items()}
    rows = np.unique(np.concatenate(list(wanted.values())))
    windows = history.windows(models[0])[rows]
    with guarded(models, store, run_id) as safe:
        results = history.roll(safe, windows, piece.targets)
    work = []
    for (name, model), result in zip(piece.models.items(), results, strict=True):
        frame = _stored_rows(history, windows, model, piece.targets, result)
        frame = frame.hstack(_repeated({"model": name, "run_id": run_id}, frame.height))
        need = piece.needs[name]
        parts = [frame.filter(np.isin(rows, need.compute))]
        if need.settle.size:
            parts.append(_settled(store, frame.filter(np.isin(rows, need.settle))))
        if (written := pl.concat(parts, how="diagonal_relaxed")).height:
            add_forecasts(store, written)
        failed = (result.status == FAILED) & np.isin(rows, need.compute)[:, None]
        reasons = Counter(result.reason[failed])
        # The timeout is the cause, however many origins follow it.
        ranked = sorted(reasons, key=lambda text: (text.startswith(NOT_CALLED), -reasons[text]))
        work.append(
            Work(
                history.market,
                name,
                computed=need.compute.size,
                settled=need.settle.size,
                failed=int(failed.any(axis=1).sum()),
                message=next(iter(ranked), None),
            )
        )
    return work


def _settled(store: Store, refitted: pl.DataFrame) -> pl.DataFrame:
    """Return the stored rows with the outcomes of `refitted`.

    The values in `refitted` may differ from the stored ones by rounding.
    """
    market, model = refitted["market"][0], refitted["model"][0]

    def read(_: object) -> pl.DataFrame:
        stored = read_record(store, market, model).current
        return stored.where(np.isin(stored["origin"], refitted["origin"].to_numpy())).frame()

    stored, keys = store.steadily(read, "forecasts", market, model), ["origin", "fingerprint"]
    return stored.drop(_OUTCOME).join(refitted.select(*keys, *_OUTCOME), keys)


def list_column(matrix: Floats | Texts) -> pl.Series:
    """Return each row as a list, with NaN and empty text as null."""
    if matrix.dtype == object:
        flat = pl.Series([text or None for text in matrix.ravel().tolist()], dtype=pl.String)
    else:
        flat = pl.Series(matrix.ravel(), nan_to_null=True)
    if not matrix.shape[1]:
        return pl.repeat([], len(matrix), dtype=pl.List(flat.dtype), eager=True)
    return flat.reshape(matrix.shape).cast(pl.List(flat.dtype))


def _repeated(values: Mapping[str, object], count: int) -> list[pl.Series]:
    columns = (pl.Series(name, [value], SCHEMA[name]) for name, value in values.items())
    return [column.new_from_index(0, count) for column in columns]


def target_columns(targets: Sequence[Target], result: Forecasts) -> pl.DataFrame:
    """Return the stored lists that have an entry for each measure and level."""
    common = {
        "measures": [target.measure for target in targets],
        "levels": [target.level for target in targets],
    }
    columns = pl.select(
        values=list_column(result.values),
        statuses=list_column(result.status),
        reasons=list_column(result.reason),
    )
    return columns.hstack(_repeated(common, columns.height))


def _stored_rows(
    history: History, windows: Windows, model: Model, targets: Sequence[Target], result: Forecasts
) -> pl.DataFrame:
    text = settings_text(model, targets)
    parameters, details = (
        np.array(list(named.values())).reshape(-1, len(windows)).T
        for named in (result.parameters, result.details)
    )
    columns = {
        "origin": history.dates[windows.origins],
        "fingerprint": history.fingerprints(windows, text),
        "outcome_fingerprint": history.outcome_fingerprints(windows),
        "window_start": history.dates[windows.first],
        "fit_origin": history.dates[windows.stop - 1],
        "mean_loss": result.mean_loss,
        "volatility": result.volatility,
        "loglik": result.loglik,
        "parameter_values": list_column(parameters),
        "detail_values": list_column(details),
        "inputs": history.inputs_used(model, windows),
        "judged_loss": np.append(history.losses, np.nan)[windows.seen],
        **result.outcomes._asdict(),
    }
    common = {
        "market": history.market,
        "price_revision": history.revisions[history.market],
        "settings": text,
        "detail_names": list(result.details),
        "parameter_names": list(result.parameters),
    }
    others = *_repeated(common, len(windows)), *target_columns(targets, result)
    return pl.DataFrame(columns, nan_to_null=True).hstack([*others, *history.explanations(result)])
