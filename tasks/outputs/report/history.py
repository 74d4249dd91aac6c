"""One market's losses, forecasts and breaches, in the compact form that the report's script reads.

Every loss and every breach is there. In a large workspace, a forecast's line skips older days.
"""

from typing import Any, NamedTuple

import numpy as np
import polars as pl
from duckdb import DuckDBPyConnection

from tailcast.core.arrays import Booleans, Floats, Integers
from tailcast.tasks.outputs.report.evidence import LISTED, Reader, add_fits, as_list, read_periods
from tailcast.tasks.outputs.status.remarks import Status
from tailcast.tasks.wording import figure_label, target_label

# The points of all lead models' lines together, and as many for the other models.
_POINTS, _LEAST_POINTS = 1_000_000, 120
_PATH_POINTS = 160
# A portfolio's figures are in money. Smaller ones than this are shown with cents.
_SMALL_GROSS = 10_000
_IN_MONEY = """(
    SELECT portfolio AS market, * EXCLUDE (portfolio, amount), amount AS value FROM portfolio_risk
)"""
_IN_PERCENT = """(
    SELECT * REPLACE (private.simple_loss(value) AS value, private.simple_loss(loss) AS loss)
    FROM {}
)"""
_LINES = """
    SELECT model, measure, level,
        row_number() OVER (ORDER BY model, measure <> 'var', measure, level DESC) - 1 AS line
    FROM latest_forecasts WHERE market = $1
"""
_DRAWN = f"""
    SELECT line::INTEGER AS line, date, value, loss
    FROM {{}} JOIN ({_LINES}) USING (model, measure, level) WHERE market = $1 AND date IS NOT NULL
"""
_HYPOTHETICAL_DAYS = """
    SELECT count(DISTINCT date) FROM portfolio_risk WHERE portfolio = $1 AND is_hypothetical
"""


class Points(NamedTuple):
    """These say how many points each line may have."""

    lead: int
    other: int


def line_points(connection: DuckDBPyConnection) -> Points:
    ((leads, lines),) = connection.execute(
        "SELECT count(*) FILTER (model = 'ensemble'), count(*) FROM latest_forecasts"
    ).fetchall()
    return Points(
        *(max(_LEAST_POINTS, _POINTS // max(each, 1)) for each in (leads or lines, lines - leads))
    )


def _thinning(days: int, points: int) -> tuple[int, int]:
    """Return the first day from which every one is drawn, and the step before it."""
    first = days - 2 * points // 3 if days > points else 0
    return first, max(-(-3 * first // points), 1)


def _spans(is_forecast: Booleans) -> list[list[int]]:
    """Return the start and the stop of each run of days with a forecast."""
    edges = np.flatnonzero(np.diff(is_forecast, prepend=False, append=False))
    return list(edges.reshape(-1, 2).tolist())


def _days(dates: pl.Series) -> tuple[pl.Series, Integers]:
    """Return the distinct dates in order, and the place of each of `dates` among them."""
    numbers = dates.to_physical().to_numpy()
    first = numbers.min(initial=0)
    is_present = np.bincount(numbers - first) > 0
    distinct = pl.Series(np.flatnonzero(is_present) + first).cast(pl.Date)
    return distinct, (np.cumsum(is_present) - 1)[numbers - first]


def _newest(read: Reader, is_portfolio: bool) -> pl.DataFrame:
    own = "JOIN models USING (market, model) WHERE market = $1 AND origin = last_origin"
    source = _IN_MONEY if is_portfolio else _IN_PERCENT.format("latest_forecasts")
    rows = read(
        f"SELECT model, origin, 1 AS horizon, measure, level, value, status, reason FROM {source} "
        f"{own}"
    )
    # That view is slow, and few workspaces have rows in it.
    has_more = """regexp_matches(settings, '"horizons"|"horizon": ([2-9]|[0-9]{2})')"""
    if is_portfolio or read(f"FROM models WHERE market = $1 AND {has_more}").is_empty():
        return rows
    source = _IN_PERCENT.format("multi_day_forecasts")
    longer = read(f"SELECT model, horizon, measure, level, value FROM {source} {own}")
    longer = longer.join(rows.drop("horizon", "value"), ["model", "measure", "level"])
    return pl.concat([rows, longer.select(rows.columns)])


def read_history(connection: DuckDBPyConnection, status: Status, points: Points) -> dict[str, Any]:
    """Read all that the report shows of a market, but for its standings."""
    name, lead, book = str(status.market), status.headline and status.headline.model, status.book
    read, source = Reader(connection, name), _IN_MONEY if book else _IN_PERCENT.format("forecasts")
    decimals = 0 if book and book.gross >= _SMALL_GROSS else 2

    def whole(values: Floats) -> list[Any]:
        return as_list(np.where(np.abs(values) < 1e15, np.rint(values * 10**decimals), np.nan), int)

    labels = read(f"{_LINES} ORDER BY line").rows()
    rows = read(_DRAWN.format(source))
    dates, places = _days(rows["date"])
    values, losses = np.full((len(labels), dates.len()), np.nan), np.full(dates.len(), np.nan)
    values[rows["line"].to_numpy(), places], losses[places] = rows["value"], rows["loss"]
    lines = {tuple(label): values[line] for *label, line in labels}
    models, days = [], np.arange(dates.len())
    newest = _newest(read, bool(book)).sort(
        "horizon", pl.col("measure") != "var", "measure", "level"
    )
    for (model,), own in sorted(
        newest.group_by("model"), key=lambda each: (each[0] != (lead,), each[0])
    ):
        first, step = _thinning(days.size, points.lead if model == lead else points.other)
        drawn, found = (days >= first) | (days % step == 0), []
        for _, measure, level in (key for key in lines if key[0] == model):
            line = lines[model, measure, level]
            # An ES has the breaches of its own level's VaR.
            breaches = np.flatnonzero(
                losses > (lines[model, "var", level] if measure == "es" else line)
            )
            found.append(
                {"label": target_label(measure, level), "measure": measure, "level": level}
                | {
                    "values": whole(line[drawn]),
                    "breaches": breaches.tolist(),
                    "breached": whole(line[breaches]),
                    "spans": _spans(np.isfinite(line)),
                }
            )
        figures = own.select("measure", "level", "horizon", "value", "status", "reason").rows()
        models.append(
            {"name": model, "origin": str(own["origin"][0]), "fullFrom": first, "step": step}
            | {
                "lines": found,
                "paths": {},
                "newest": [(figure_label(*row[:3]), *row[3:]) for row in figures],
            }
        )
    quality = read(
        "SELECT date::VARCHAR, kind, detail FROM data_quality WHERE market = $1 ORDER BY date "
        "DESC, kind, detail"
    )
    market = {
        "name": name,
        "isPortfolio": bool(book),
        "unit": (book.currency or "money") if book else "percent",
        "decimals": decimals,
        "gaps": np.diff(dates.to_physical().to_numpy(), prepend=0).tolist(),
        "losses": whole(losses),
        "hypothetical": read(_HYPOTHETICAL_DAYS).item() if book else 0,
        "models": models,
        "periods": read_periods(read),
        "quality": quality.head(LISTED).rows(),
        "qualityCount": quality.height,
    }
    step = max(-(-days.size // min(points.other // 6, _PATH_POINTS)), 1)
    add_fits(read, market, dates.reverse().gather_every(step).reverse())
    return market
