"""Storing a user's forecasts as a model, to be backtested and ranked with the others."""

import json
from dataclasses import replace

import numpy as np
import polars as pl

from tailcast.core.arrays import Floats, Integers
from tailcast.core.errors import InputError
from tailcast.core.forecasting.rolling import FAILED, OK
from tailcast.core.models.registry import is_model_name
from tailcast.tasks.backtesting.market_backtests import backtest_market
from tailcast.tasks.desks.own_forecasts import OwnFile, OwnForecasts
from tailcast.tasks.forecasting.pieces import list_column
from tailcast.tasks.forecasting.restatements import log_restatements
from tailcast.tasks.prices import calendars
from tailcast.tasks.settings.workspace import chosen_markets, read_settings
from tailcast.warehouse import catalog, forecasts, runs
from tailcast.warehouse.forecast_records import current_forecasts
from tailcast.warehouse.prices import newest_revision, read_prices
from tailcast.warehouse.store import Store, folder_name

# Over a month a book's size hardly drifts, so a holding of the market follows it this closely.
# Another index of the same country reaches about 0.95.
_MONTH, _LEAST_AGREEMENT = 21, 0.985


def _is_imported(settings_text: str) -> bool:
    return bool(json.loads(settings_text)["family"] == "imported")


def import_forecasts(
    store: Store, file: OwnFile, market: str, model: str, scale_is_stated: bool
) -> list[str]:
    """Store the file's model, backtest the market and publish. Returns lines for the user."""
    store.check()
    catalog.recover(store)
    settings = read_settings(store)
    chosen_markets(store, [market])
    folder_name(model)
    if not file.has_dates:
        raise InputError(
            f"{file.path} has no dates to match with {market}'s. Add a column of them."
        )
    if file.horizon > 1:
        raise InputError(
            f"{file.path} is for {file.horizon} days, and only forecasts of one day can be ranked. "
            "`tailcast backtest` tests it."
        )
    own, lines = _one_model(file)
    text = json.dumps({"family": "imported", "targets": list(own.values)})
    stored = current_forecasts(store, market, model, ["settings"])["settings"].first()
    if (
        is_model_name(model)
        or model in settings.variants
        or (stored and not _is_imported(str(stored)))
    ):
        raise InputError(
            f"'{model}' is one of Tailcast's models. Choose another name, such as internal."
        )
    if stored and stored != text:
        raise InputError(
            f"'{model}' was imported with other measures or levels: "
            f"{json.loads(str(stored))['targets']}. Give the same ones, or use another name."
        )
    revision = newest_revision(store, market)
    prices = read_prices(store, market, revision)
    dates = prices["date"].to_numpy()
    days = np.searchsorted(dates, file.dates)
    upcoming = calendars.next_session(settings.market(market), dates[-1])
    kept = np.isin(file.dates, np.append(dates, upcoming)) & (days > 0)
    if not kept.any():
        raise InputError(
            f"No date of the file is a trading day of {market} ({dates[0]} to {dates[-1]}). "
            "Check --market."
        )
    loss = np.where(kept, np.append(prices["loss"].to_numpy(), np.nan)[days], np.nan)
    # A hypothetical P&L comes first, and holds no trades or fees.
    ratio = _ratio_to_market(next(iter(own.losses.values()), None), loss, market)
    if ratio is None:
        lines.append(f"no returns in the file confirm that it is for a long position in {market}")
    elif not scale_is_stated and not 0.8 < ratio < 1.25:
        own = _from_decimals(own, ratio, market)
        lines.append("the file's returns are decimals, so its forecasts were multiplied by 100")
    lines += [f"warning: {warning}" for warning in own.check_against(loss, scale_is_stated)]
    if not kept.all():
        lines.append(
            f"left out {np.count_nonzero(~kept)} rows that are not trading days of "
            f"{market} up to {upcoming}, "
            f"the first dated {file.dates[~kept][0]}"
        )
    run = runs.start_run(store, "import")
    rows = _stored_rows(own, loss, np.flatnonzero(kept)).with_columns(
        origin=pl.Series(dates[days[kept] - 1]),
        market=pl.lit(market),
        model=pl.lit(model),
        run_id=run.run_id,
        # Each import is a forecast of its own.
        fingerprint=run.run_id,
        price_revision=revision,
        settings=pl.lit(text),
    )
    forecasts.add_forecasts(store, rows)
    restated = log_restatements(store, market, [], run.run_id).height
    backtest_market(store, settings, market)
    runs.finish_run(store, run, [runs.Work(market, model, rows.height, restated=restated)])
    catalog.publish_whole(store)
    return [*lines, f"stored {rows.height:,} days of {model} for {market}, backtested and ranked"]


def _one_model(file: OwnFile) -> tuple[OwnForecasts, list[str]]:
    label, *others = file.models
    if label and others:
        raise InputError(
            f"The file holds several models: {', '.join(file.models)}. Name one's columns with "
            "--var, --es and --expectile."
        )
    return file.models[label], [f"left out the models {', '.join(others)}"] * bool(others)


def _agreement(theirs: Floats, ours: Floats) -> float:
    return float(theirs @ ours / (np.sqrt((theirs @ theirs) * (ours @ ours)) or 1.0))


def _ratio_to_market(own: Floats | None, loss: Floats, market: str) -> float | None:
    """Return the ratio of the market's returns to the file's.

    The file's returns are refused unless they are that market's.
    """
    if own is None:
        return None
    both = np.isfinite(own) & np.isfinite(loss) & (loss != 0)
    theirs, ours = own[both], loss[both]
    if ours.size < 5 or not theirs.any():
        return None
    months = np.array_split(np.arange(ours.size), max(1, ours.size // _MONTH))
    monthly = [_agreement(theirs[days], ours[days]) for days in months]
    instead = "`tailcast backtest` tests the file against its own P&L."
    if min(monthly) < -0.9:
        raise InputError(
            f"The file gains when {market} falls, as a short position does, so its forecasts "
            f"cannot be scored on {market}'s losses. If that column holds losses, name it with "
            f"--losses. {instead}"
        )
    if np.median(monthly) < _LEAST_AGREEMENT or np.mean(monthly) < 0.9:
        raise InputError(
            f"The file's returns do not match those of {market} (correlation "
            f"{np.mean(monthly):.2f}). Check --market, and that the dates are not shifted. "
            f"{instead}"
        )
    return float(ours @ ours / (theirs @ ours))


def _from_decimals(own: OwnForecasts, ratio: float, market: str) -> OwnForecasts:
    if not 80 < ratio < 125:
        raise InputError(
            f"The file's returns are {1 / ratio:.6g} times {market}'s percent returns, so they "
            f"look like money. Convert the forecasts with --forecast-scale (about {ratio:.6g})."
        )
    values = {target: 100 * value for target, value in own.values.items()}
    volatility = None if own.volatility is None else 100 * own.volatility
    return replace(own, values=values, volatility=volatility)


def _stored_rows(own: OwnForecasts, loss: Floats, kept: Integers) -> pl.DataFrame:
    values = np.column_stack(list(own.values.values()))[kept]
    absent = np.isnan(values)
    nothing = np.full(loss.size, np.nan)
    columns = {
        "values": list_column(values),
        "statuses": list_column(np.where(absent, FAILED, OK).astype(object)),
        "reasons": list_column(
            np.where(absent, "the imported file has no value", "").astype(object)
        ),
        "judged_loss": loss[kept],
        "volatility": (nothing if own.volatility is None else own.volatility)[kept],
        "pit": (nothing if own.pit is None else own.pit)[kept],
    }
    return pl.DataFrame(columns, nan_to_null=True).with_columns(
        measures=pl.lit([target.measure for target in own.values]),
        levels=pl.lit([target.level for target in own.values]),
    )
