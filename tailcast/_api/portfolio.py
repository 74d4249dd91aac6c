"""Tomorrow's risk of a portfolio, from a table of prices and a mapping of amounts."""

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import polars as pl

from tailcast._api.inputs import aligned, as_dates, checked_seed, pandas_index
from tailcast._api.next_day import next_day_of_book
from tailcast.core.errors import InputError, suggestion
from tailcast.core.forecasting.targets import DEFAULT_LEVELS, Target, targets_from
from tailcast.core.models.defaults import DEFAULT_WINDOW
from tailcast.core.models.model import Defaults
from tailcast.core.models.multivariate import ratio_key, share_key
from tailcast.core.portfolios.book import Book
from tailcast.core.portfolios.stress import Stressed, stressed, worst_days
from tailcast.tasks.portfolios.assembly import assemble
from tailcast.tasks.portfolios.positions import fixed_positions
from tailcast.tasks.portfolios.quotes import Quotes
from tailcast.tasks.prices.files.price_series import refuse_other_frequency
from tailcast.tasks.prices.single_file import finding_lines
from tailcast.warehouse.prices import with_losses, with_range_columns


@dataclass(frozen=True)
class PortfolioRisk:
    """Four frames in money, with the columns of the workspace's tables.

    `risk` has a row for each measure and level, with the benefit of diversification.
    `contributions` splits each among the markets. `stress` is of the worst 250 days, and
    `worst_days` lists the ten worst single ones.
    """

    risk: pl.DataFrame
    contributions: pl.DataFrame
    stress: pl.DataFrame
    worst_days: pl.DataFrame


def portfolio_risk(
    prices: Any,
    amounts: Mapping[str, float],
    *,
    fx: Mapping[str, str] | None = None,
    proxies: Mapping[str, str] | None = None,
    model: str = "ensemble",
    window: int = DEFAULT_WINDOW,
    levels: Mapping[str, Iterable[float]] | None = None,
    seed: int = 0,
) -> PortfolioRisk:
    """Forecast what a portfolio can lose on the day after its last prices.

    Args:
        prices: Daily closes, oldest first, with a column for each market. It is a pandas frame
            indexed by date, or any frame with a column `date`. A holiday is an empty cell.
        amounts: Each market's value in the portfolio's currency. A negative one is short, and a
            series may list a market twice, for two lots.
        fx: For each foreign market, the column with the price of its currency in the portfolio's.
        proxies: For a market or rate with a short history, the column that stands in before its
            first close. Without one, the older holdings together stand in.
        model: A name that `tailcast models` lists.
        window: The least number of returns that the portfolio must have.
        levels: Confidence levels by measure, as in `{"var": [0.99], "es": [0.975]}`.
        seed: Seeds samplers.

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
    if not hasattr(amounts, "items") or not all(
        isinstance(amount, Real) and math.isfinite(amount) for _, amount in amounts.items()
    ):
        raise InputError('amounts maps markets to numbers, as in {"sp500": 5_000_000}.')
    if not isinstance(window, int | np.integer):
        raise InputError(f"window must be a whole number of days; received {window!r}.")
    targets = targets_from(DEFAULT_LEVELS if levels is None else levels)
    try:
        totals: dict[str, float] = {}
        for name, amount in amounts.items():
            totals[str(name)] = totals.get(str(name), 0.0) + amount
        positions = fixed_positions(totals, fx or {})
        quotes = _quotes(prices, [*positions.markets, *positions.rates.values()], proxies or {})
        book, _, findings, _ = assemble(positions, quotes)
        refuse_other_frequency(pl.Series(book.dates))
        result = book_risk(book, model, Defaults(window, targets, checked_seed(seed)))
    except InputError as error:
        raise InputError(f"The portfolio cannot be forecast: {error}") from None
    for *_, detail in findings:
        warnings.warn(f"The forecast is from {book.dates[-1]}: {detail}.", stacklevel=2)
    return result


def _quotes(prices: Any, held: list[str], proxies: Mapping[str, str]) -> dict[str, Quotes]:
    columns = {str(name): name for name in getattr(prices, "columns", ())}
    dated = next((name for text, name in columns.items() if text.casefold() == "date"), None)
    if dated is None and (pandas_index(prices) is None or not columns):
        raise InputError("prices must be a frame with a column `date`, or one indexed by date.")
    stamps = prices.index if dated is None else prices[dated]
    dates, quotes = as_dates([], stamps, len(prices)), {}
    assert dates is not None
    for name in sorted(set(proxies) - set(held)):
        raise InputError(f"proxies names '{name}', which is not held.{suggestion(name, held)}")
    for name in dict.fromkeys([*held, *proxies.values()]):
        if name not in columns:
            raise InputError(f"prices has no column '{name}'.{suggestion(name, columns)}")
        closes = aligned(f"prices['{name}']", prices[columns[name]], [], dates.size)
        if (closes <= 0).any() or not (known := np.isfinite(closes)).any():
            raise InputError(f"prices['{name}'] must hold positive closes, and not returns.")
        quotes[name] = Quotes(dates[known], closes[known], proxy=proxies.get(name))
        rows = pl.DataFrame({"date": dates[known], "close": closes[known]})
        for line in finding_lines(with_losses(with_range_columns(rows))):
            warnings.warn(f"In {name}: {line}.", stacklevel=3)
    return quotes


def book_risk(book: Book, model: str, defaults: Defaults) -> PortfolioRisk:
    table, joint = next_day_of_book(model, defaults, book)
    details = {name: float(values[0]) for name, values in joint.details.items()}
    targets = [Target(*pair) for pair in table.select("measure", "level").rows()]
    ratios = [details.get(ratio_key("undiversified", target), np.nan) for target in targets]
    amounts = table["value"].to_numpy() * book.gross[-1] / 100
    risk = table.select(
        "origin",
        "measure",
        "level",
        pl.Series("amount", amounts, nan_to_null=True),
        pl.Series("diversification_benefit", amounts * (np.array(ratios) - 1), nan_to_null=True),
        "status",
        "reason",
    )
    held = [name for name, amount in zip(book.markets, book.amounts[-1], strict=True) if amount]
    found = [details.get(share_key(own, name)) for own in targets for name in held]
    shares = pl.Series("share", found, pl.Float64).fill_nan(None)
    contributions = risk.join(
        pl.DataFrame({"market": held}), how="cross", maintain_order="left_right"
    ).select("origin", "market", "measure", "level", pl.col("amount") * shares, shares)
    return PortfolioRisk(
        risk,
        contributions,
        pl.DataFrame(stressed(book, defaults.targets), Stressed._fields, orient="row"),
        pl.DataFrame(worst_days(book), ["rank", "date", "loss"], orient="row"),
    )
