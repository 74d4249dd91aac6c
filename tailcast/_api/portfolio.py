"""Tomorrow's risk of a portfolio, from a table of prices and its amounts or holdings."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from tailcast._api.inputs import aligned, as_dates, checked_seed, pandas_index
from tailcast._api.next_day import last_days_of_book
from tailcast.core.arrays import Integers
from tailcast.core.backtests.plausibility import looks_like_gross_returns
from tailcast.core.errors import InputError, suggestion
from tailcast.core.forecasting.rolling import Forecasts
from tailcast.core.forecasting.targets import DEFAULT_LEVELS, targets_from
from tailcast.core.models.defaults import DEFAULT_WINDOW
from tailcast.core.models.model import Defaults
from tailcast.core.portfolios.book import Book
from tailcast.core.portfolios.engine import PORTFOLIO
from tailcast.tasks.funds.curves import Curves
from tailcast.tasks.funds.explanations import as_stored
from tailcast.tasks.funds.figures import (
    contribution_table,
    exposure_table,
    figure_table,
    sub_book_table,
)
from tailcast.tasks.funds.loading import build_portfolio, fixed_lines
from tailcast.tasks.funds.markets import Markets
from tailcast.tasks.funds.past_doubts import PastDoubt, past_doubts, stress_tables
from tailcast.tasks.funds.quotes import Quotes, quotes_of
from tailcast.tasks.funds.record.reading import lines_in
from tailcast.tasks.funds.scenario_losses import scenario_table
from tailcast.tasks.funds.sensitivities import sensitivity_table
from tailcast.tasks.prices.curves.ingest import refuse_unusable
from tailcast.tasks.prices.curves.reading import read_yields
from tailcast.tasks.prices.files.price_series import (
    DAYS_TO_TELL_GROSS,
    LOOKS_GROSS,
    refuse_other_frequency,
)
from tailcast.tasks.prices.single_file import finding_lines
from tailcast.tasks.reading.frames import from_frame
from tailcast.tasks.reading.table import naming
from tailcast.tasks.settings.hints import Hints
from tailcast.tasks.settings.markets import Market
from tailcast.tasks.settings.portfolios import LARGEST_SIZE, Portfolio, without_a_workspace
from tailcast.warehouse.portfolios import SCHEMAS
from tailcast.warehouse.prices import with_losses
from tailcast.warehouse.store import conformed


@dataclass(frozen=True)
class PortfolioRisk:
    """A portfolio's risk is given as frames in money, with the columns of the workspace's tables.

    `risk` has a row for each measure and level, with the benefit of diversification.
    `contributions` splits each among the markets. `stress` is of the worst 250 days, and
    `worst_days` lists the ten worst single ones. With a NAV, `risk` also has `share_of_nav`.
    With a horizon, it has `horizon_amount` and `sqrt_time_amount`. `sub_books` has each
    sub-book's own figures, and `scenarios` each position's loss in some well-known periods.
    `sensitivities` has each position's gain from a small rise of each price, yield or volatility.
    `account` says how a table of holdings was read.
    """

    risk: pl.DataFrame
    contributions: pl.DataFrame
    stress: pl.DataFrame
    worst_days: pl.DataFrame
    account: str = ""
    sub_books: pl.DataFrame = field(default_factory=pl.DataFrame)
    scenarios: pl.DataFrame = field(default_factory=pl.DataFrame)
    sensitivities: pl.DataFrame = field(default_factory=pl.DataFrame)


def portfolio_risk(
    prices: Any,
    amounts: Any,
    *,
    nav: float | None = None,
    currency: str | None = None,
    fx: Mapping[str, str] | None = None,
    proxies: Mapping[str, str] | None = None,
    curves: Mapping[str, Any] | None = None,
    implied: Mapping[str, str] | None = None,
    model: str = "ensemble",
    window: int = DEFAULT_WINDOW,
    levels: Mapping[str, Iterable[float]] | None = None,
    seed: int = 0,
    horizon: int | None = None,
) -> PortfolioRisk:
    """Forecast what a portfolio can lose on the day after its last prices.

    Args:
        prices: Daily closes, oldest first, with a column for each market. It is a pandas frame
            indexed by date, or any frame with a column `date`. A holiday is an empty cell.
        amounts: Each market's value in the portfolio's currency. A negative one is short, and a
            series may list a market twice, for two lots. Or a frame of holdings with quantities,
            values or weights, which is read as a file of them is.
        nav: The portfolio's worth. The default is the holdings' own, if they have cash or a total.
        currency: The portfolio's, such as "USD". Columns such as `usdjpy` convert the others.
        fx: For each foreign market, the column with the price of its currency in the portfolio's.
        proxies: For a market or rate with a short history, the column that stands in before its
            first close. Without one, the older holdings together stand in.
        curves: For each currency of a bond or a forward, such as "USD", a frame of par yields in
            percent with a column for each tenor. Where only bonds are held, prices may be None.
        implied: For an option's underlying, the column with its implied index.
        model: A name that `tailcast models` lists.
        window: The least number of returns that the portfolio must have.
        levels: Confidence levels by measure, as in `{"var": [0.99], "es": [0.975]}`.
        seed: Seeds samplers.
        horizon: Also forecast the loss over this many days, from 2 to 60.

    Returns:
        The risk, each position's contribution, the stressed risk and the worst days.

    Raises:
        InputError: If a market has no column, a price is not positive, nothing is held, or the
            history is too short.

    Example:
        >>> import pandas as pd, tailcast
        >>> from arch.data import nasdaq, sp500
        >>> closes = {"sp500": sp500.load()["Close"], "nasdaq": nasdaq.load()["Close"]}
        >>> book = tailcast.portfolio_risk(pd.DataFrame(closes), {"sp500": 5e6, "nasdaq": -2e6})
        >>> book.contributions.filter(measure="es")["amount"].sign().to_list()
        [-1.0, 1.0]
    """
    if not isinstance(window, int | np.integer):
        raise InputError(f"window must be a whole number of days; received {window!r}.")
    targets = targets_from(DEFAULT_LEVELS if levels is None else levels)
    section = without_a_workspace(nav, currency, fx=dict(fx or {}), decimal="point")
    try:
        markets = _markets(prices, proxies or {}, implied or {}, _curves(curves or {}))
        built = build_portfolio(_lines(amounts, section, markets), markets, section)
        held = [*built.positions.markets, *built.positions.rates.values()]
        for name in sorted(set(proxies or {}) - set(held)):
            raise InputError(f"proxies names '{name}', which is not held.{suggestion(name, held)}")
        book, _, findings, *_ = built.assembled
        refuse_other_frequency(pl.Series(book.dates))
        defaults = Defaults(window, targets, checked_seed(seed))
        doubts = past_doubts(built, markets)
        result = book_risk(book, model, defaults, built.nav, horizon, doubts)
    except InputError as error:
        raise InputError(f"The portfolio cannot be forecast: {error}") from None
    for *_, detail in findings:
        warnings.warn(f"The forecast is from {book.dates[-1]}: {detail}.", stacklevel=2)
    for refusal in built.refusals:
        warnings.warn(f"In the portfolio, {refusal}", stacklevel=2)
    scenarios = scenario_table(built, {}, markets, doubts)[0]
    account = "; ".join(built.readings["account"])
    return replace(
        result, account=account, scenarios=scenarios, sensitivities=sensitivity_table(built)
    )


def _lines(amounts: Any, section: Portfolio, markets: Markets) -> pl.DataFrame:
    if isinstance(amounts, pl.DataFrame | pl.LazyFrame) or hasattr(amounts, "columns"):
        return lines_in(from_frame(amounts), "the table", section, markets)
    if not hasattr(amounts, "items") or not all(
        isinstance(amount, Real) and abs(float(amount)) <= LARGEST_SIZE
        for _, amount in amounts.items()
    ):
        raise InputError(
            'amounts maps markets to numbers, as in {"sp500": 5_000_000}, or is a frame of '
            "holdings."
        )
    return fixed_lines([(str(name), float(amount), None) for name, amount in amounts.items()])


def _curves(frames: Mapping[str, Any]) -> Curves:
    rows = {}
    for name, frame in frames.items():
        with naming(f"curves['{name}']"):
            rows[name] = read_yields(from_frame(frame), Hints(decimal="point")).rows
            refuse_unusable(rows[name])
    return Curves(rows, {}, rows.__getitem__)


def _markets(
    prices: Any, proxies: Mapping[str, str], implied: Mapping[str, str], curves: Curves
) -> Markets:
    if prices is None and curves.names:
        return Markets((), {}, dict[str, Quotes]().__getitem__, "Give prices.", curves=curves)
    columns = {str(name): name for name in getattr(prices, "columns", ())}
    dated = next((text for text in columns if text.casefold() == "date"), None)
    if dated is None and (pandas_index(prices) is None or not columns):
        raise InputError("prices must be a frame with a column `date`, or one indexed by date.")
    stamps = prices.index if dated is None else prices[columns.pop(dated)]
    dates = as_dates([], stamps, len(prices))
    assert dates is not None

    def load(name: str) -> Quotes:
        closes = aligned(f"prices['{name}']", prices[columns[name]], [], dates.size)
        if (closes <= 0).any() or not (known := np.isfinite(closes)).any():
            raise InputError(f"prices['{name}'] must hold positive closes, and not returns.")
        if known.sum() >= DAYS_TO_TELL_GROSS and looks_like_gross_returns(closes[known]):
            raise InputError(f"prices['{name}'] {LOOKS_GROSS}. Give their running product.")
        rows = with_losses(pl.DataFrame({"date": dates[known], "close": closes[known]}))
        for line in finding_lines(rows):
            warnings.warn(f"In {name}: {line}.", stacklevel=1)
        return quotes_of(rows)._replace(proxy=proxies.get(name))

    for name in sorted({*implied, *implied.values()} - columns.keys()):
        raise InputError(f"implied names '{name}', which is no column.{suggestion(name, columns)}")
    sections = {
        name: Market(proxy=proxies.get(name), implied=implied.get(name))
        for name in {*proxies, *implied}
    }
    advice = "Give prices a column of that name, or correct it."
    return Markets(columns, sections, load, advice, curves=curves)


def book_risk(
    book: Book,
    model: str,
    defaults: Defaults,
    nav: float | None = None,
    horizon: int | None = None,
    doubts: Sequence[PastDoubt] = (),
) -> PortfolioRisk:
    return risk_in_money(
        book, *last_days_of_book(model, defaults, book, 1, horizon), defaults, nav, horizon, doubts
    )


def risk_in_money(
    book: Book,
    table: pl.DataFrame,
    origins: Integers,
    joint: Forecasts,
    defaults: Defaults,
    nav: float | None,
    horizon: int | None,
    doubts: Sequence[PastDoubt] = (),
) -> PortfolioRisk:
    """Return the portfolio's risk in money at the newest origin in `table`."""
    table = table.filter(origin=pl.col("origin").max())
    forecasts = as_stored(book, origins, defaults.targets, joint).tail(1)
    exposures = exposure_table(book, np.full(book.dates.size, nav or np.nan))
    figures = figure_table(exposures, forecasts, [horizon] if horizon and horizon > 1 else [])
    apart = figures.filter(kind=PORTFOLIO, horizon=1).select(
        "measure", "level", apart=pl.col("undiversified") / pl.col("amount").replace(0.0, None)
    )
    # Polars divides by way of a reciprocal, which would change a last bit of a workspace's amount.
    amount = pl.lit(pl.Series(table["value"].to_numpy() * book.gross[-1] / 100, nan_to_null=True))
    risk = table.join(apart, ["measure", "level"], "left", maintain_order="left").select(
        "origin",
        "measure",
        "level",
        amount.alias("amount"),
        (amount * (pl.col("apart") - 1)).alias("diversification_benefit"),
        "status",
        "reason",
        (pl.col("^.+_value$") * book.gross[-1] / 100).name.replace("_value", "_amount"),
    )
    return PortfolioRisk(
        risk.with_columns(share_of_nav=pl.col("amount") / nav) if nav else risk,
        _of_every_position(book, risk, contribution_table(risk, forecasts)),
        *stress_tables(book, defaults.targets, doubts),
        sub_books=conformed(sub_book_table(figures), SCHEMAS["sub_book_risk"]),
    )


def _of_every_position(book: Book, risk: pl.DataFrame, contributions: pl.DataFrame) -> pl.DataFrame:
    held = pl.DataFrame({"market": book.markets}).filter(book.amounts[-1] != 0)
    rows = risk.join(held, how="cross", maintain_order="left_right")
    keys = ["origin", "market", "measure", "level"]
    rows = rows.select(keys).join(contributions.drop("status"), keys, "left", maintain_order="left")
    # An exact hedge needs no model, and has nothing to split.
    return rows.fill_null(0) if (risk["amount"] == 0).all(ignore_nulls=False) else rows
