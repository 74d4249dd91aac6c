"""The evidence on one market's models, in the compact form that the report's script reads."""

from typing import Any

import numpy as np
import polars as pl
from duckdb import DuckDBPyConnection
from scipy import special

from tailcast.core.arrays import Floats

LISTED = 200
# Paths on the days in $3, of which $2 is the first.
_DAYS = "WITH days AS (SELECT unnest(string_split($3, ' '))::DATE)"
_FITTED = f"""
    {_DAYS}, chosen AS (FROM fits WHERE market = $1 AND origin >= $2 AND origin IN (FROM days))
    SELECT model, 'parameters' AS kind, unnest(map_keys(parameters)) AS name,
        unnest(map_values(parameters)) AS value, origin AS date
    FROM chosen
    UNION ALL
    SELECT model, CASE split_part(key, ':', 1)
        WHEN 'weight' THEN 'weights' WHEN 'filtered' THEN 'regimes' ELSE 'diagnostics' END,
        regexp_replace(replace(key, 'filtered:', 'regime '), '^weight:', ''), details[key], origin
    FROM (SELECT *, unnest(map_keys(details)) AS key FROM chosen)
    WHERE regexp_matches(key, '^(weight:|filtered:|acceptance|ess|r_hat)')
        -- Fixed shares would make a chart of level lines.
        AND model NOT IN (
            SELECT model FROM models WHERE market = $1 AND contains(settings, '"sharpness": 0.0')
        )
"""
_PERIODS = """
    SELECT period, first_date, last_date FROM periods WHERE market = $1 AND period <> 'all'
    ORDER BY period <> 'last_250', regexp_full_match(period, '[0-9]{4}'), last_date DESC, period
"""
_E_VALUES = f"""
    {_DAYS}
    SELECT model, 'evidence' AS kind,
        format('{{}} {{:g}}%', if(measure = 'es', 'ES', 'VaR'), 100 * level) AS name,
        log_e_value / ln(10) AS value, date
    FROM e_values WHERE market = $1 AND date >= $2 AND date IN (FROM days)
"""


def as_list(matrix: Floats, kind: type[int] | type[float]) -> list[Any]:
    """Return an array as a list, with None for what is not finite."""
    known = np.isfinite(matrix)
    cells = np.where(known, matrix, 0).astype(kind).astype(object)
    cells[~known] = None
    return list(cells.tolist())


class Reader:
    def __init__(self, connection: DuckDBPyConnection, market: str) -> None:
        self._connection, self._market = connection, market

    def __call__(self, query: str, *parameters: object) -> pl.DataFrame:
        """Run a query. The market is parameter $1."""
        return pl.DataFrame(
            self._connection.sql(query, params=[self._market, *parameters]).to_arrow_table()
        )


def read_periods(read: Reader) -> list[tuple[Any, ...]]:
    """Return the name, first day and last day of each period that was tested."""
    periods = read(_PERIODS).with_columns(pl.col(pl.Date).to_physical())
    return [("all", -(10**6), 10**6), *periods.rows()]


def add_fits(read: Reader, market: dict[str, Any], dates: pl.Series) -> None:
    """Add what rests on the fits and the e-values, with paths on the `dates`."""
    own = {model["name"]: model for model in market["models"]}
    if dates.len():
        _add_paths(read, _FITTED, dates, own)
        _add_paths(read, _E_VALUES, dates, own)
        _add_quantile_plots(read, own)
    failed = read(
        "SELECT model, status, reason, count(*), max(origin)::VARCHAR FROM fits "
        "WHERE market = $1 AND status <> 'ok' GROUP BY ALL ORDER BY status, 5 DESC, model"
    )
    market |= {"thinnedDays": dates.to_physical().to_list(), "failed": failed.head(LISTED).rows()}


def _add_paths(read: Reader, query: str, dates: pl.Series, own: dict[str, dict[str, Any]]) -> None:
    rows = read(query, dates[0], " ".join(map(str, dates)))
    keys = ["model", "kind", "name"]
    rows = rows.filter(pl.col("model").is_in(own)).sort(keys)
    rows = rows.with_columns(pl.col("value").round_sig_figs(3), line=pl.struct(keys).rle_id())
    labels = rows.unique("line", maintain_order=True).select(keys).rows()
    values = np.full((len(labels), dates.len()), np.nan)
    places = np.searchsorted(dates.to_numpy(), rows["date"].to_numpy())
    values[rows["line"].to_numpy(), places] = rows["value"].to_numpy()
    for (model, kind, name), path in zip(labels, as_list(values, float), strict=True):
        own[model]["paths"].setdefault(kind, []).append([name, path])


def _add_quantile_plots(read: Reader, own: dict[str, dict[str, Any]]) -> None:
    """Add the normal scores of the probability transforms, against those of a right model."""
    rows = read(
        "SELECT model, list(pit) FROM fits WHERE market = $1 AND pit IS NOT NULL GROUP BY 1"
    )
    for model, found in zip(*rows.get_columns(), strict=True):
        transforms = np.sort(found.to_numpy())
        edge = -special.ndtri(0.5 / (transforms.size + 1))
        ranks = np.unique(
            (special.ndtr(np.linspace(-edge, edge, 120)) * transforms.size)
            .astype(int)
            .clip(max=transforms.size - 1)
        )
        scores = special.ndtri([(ranks + 0.5) / transforms.size, transforms[ranks]])
        # An empirical law gives a new record the transform 0 or 1, which has no score.
        own[model]["qq"] = scores[:, np.isfinite(scores).all(axis=0)].round(2).tolist()
