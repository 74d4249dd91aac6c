"""One market's evidence for a validator, in the compact form that the report's script reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from duckdb import DuckDBPyConnection
from scipy import special

from tailcast.core.arrays import Floats
from tailcast.tasks.report.standings import read_standings
from tailcast.tasks.status.headline import Headline
from tailcast.tasks.wording import target_label

# Chart days for all markets and models together, which keeps the file near 15 MB at most.
_CHART_BUDGET = 330_000
# Slow-moving paths get one point for this many chart days.
_THINNING = 16
_LISTED = 200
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
"""
_E_VALUES = f"""
    {_DAYS}
    SELECT model, 'evidence' AS kind,
        format('{{}} {{:g}}%', if(measure = 'es', 'ES', 'VaR'), 100 * level) AS name,
        log_e_value / ln(10) AS value, date
    FROM e_values WHERE market = $1 AND date >= $2 AND date IN (FROM days)
"""


def chart_days(connection: DuckDBPyConnection) -> int:
    ((series,),) = connection.execute("SELECT count(*) FROM models").fetchall()
    return max(250, _CHART_BUDGET // max(int(series), 1))


def _listed(matrix: Floats, kind: type[int] | type[float]) -> list[Any]:
    """With None for what is not finite."""
    known = np.isfinite(matrix)
    cells = np.where(known, matrix, 0).astype(kind).astype(object)
    cells[~known] = None
    return list(cells.tolist())


def _hundredths(values: Floats) -> list[Any]:
    return _listed(np.where(np.abs(values) < 1e15, np.rint(100 * values), np.nan), int)


def _days(dates: pl.Series) -> list[int]:
    return dates.to_physical().to_list()


class _Reader:
    def __init__(self, connection: DuckDBPyConnection, market: str) -> None:
        self._connection, self._market = connection, market

    def __call__(self, query: str, *parameters: object) -> pl.DataFrame:
        """The market is parameter $1."""
        return pl.DataFrame(
            self._connection.sql(query, params=[self._market, *parameters]).to_arrow_table()
        )


def add_tests(connection: DuckDBPyConnection, markets: Sequence[dict[str, Any]]) -> None:
    """Add the results of backtests to what `read_records` gave."""
    models = {each["name"]: [model["name"] for model in each["models"]] for each in markets}
    standings = read_standings(connection, models) if markets else {}
    for market in markets:
        market["targets"] = standings[market["name"]]
        for model in market["models"]:
            model["paths"].pop("evidence", None)
        if market["thinnedDays"]:
            dates = pl.Series(market["thinnedDays"], dtype=pl.Int32).cast(pl.Date)
            own = {model["name"]: model for model in market["models"]}
            _add_paths(_Reader(connection, market["name"]), _E_VALUES, dates, own)


def read_records(connection: DuckDBPyConnection, headline: Headline, days: int) -> dict[str, Any]:
    """What rests on the market's prices and forecasts alone."""
    read = _Reader(connection, headline.market)
    models = read(
        "SELECT model FROM models WHERE market = $1 ORDER BY model <> $2, model", headline.model
    )["model"]
    losses = read(
        "SELECT date, loss FROM prices WHERE market = $1 AND date > "
        "(SELECT min(first_origin) FROM models WHERE market = $1) ORDER BY date"
    )
    shown = losses.tail(days)
    thinned = shown["date"].reverse().gather_every(_THINNING).reverse()
    own: dict[str, dict[str, Any]] = {
        model: {"name": model, "lines": [], "paths": {}} for model in models
    }
    if shown.height:
        _add_forecast_lines(read, shown["date"], own)
        _add_paths(read, _FITTED, thinned, own)
        _add_quantile_plots(read, own)
    failed = read(
        "SELECT model, status, reason, count(*), max(origin)::VARCHAR FROM fits "
        "WHERE market = $1 AND status <> 'ok' GROUP BY ALL ORDER BY status, 5 DESC, model"
    )
    quality = read(
        "SELECT date::VARCHAR, kind, detail FROM data_quality WHERE market = $1 ORDER BY date DESC"
    )
    return {
        "name": headline.market,
        "days": _days(shown["date"]),
        "totalDays": losses.height,
        "losses": _hundredths(shown["loss"].to_numpy()),
        "thinnedDays": _days(thinned),
        "models": list(own.values()),
        "failed": failed.head(_LISTED).rows(),
        "quality": quality.head(_LISTED).rows(),
        "qualityCount": quality.height,
    }


def _add_forecast_lines(read: _Reader, dates: pl.Series, own: dict[str, dict[str, Any]]) -> None:
    top = """
        SELECT model, measure, max(level) AS level,
            row_number() OVER (ORDER BY model, measure <> 'var', measure) - 1 AS line
        FROM latest_forecasts WHERE market = $1 GROUP BY model, measure
    """
    labels = read(f"{top} ORDER BY line").rows()
    rows = read(
        f"SELECT line, date, value, coalesce(hit, false) AS hit FROM forecasts JOIN ({top}) "
        "USING (model, measure, level) WHERE market = $1 AND date >= $2",
        dates[0],
    )
    cells = rows["line"].to_numpy(), np.searchsorted(dates.to_numpy(), rows["date"].to_numpy())
    values, hits = np.full((2, len(labels), dates.len()), np.nan)
    values[cells], hits[cells] = rows["value"].to_numpy(), rows["hit"].to_numpy()
    for model, measure, level, place in labels:
        if not np.isnan(hits[place]).all():
            line = {
                "label": target_label(measure, level),
                "values": _hundredths(values[place]),
                "hits": np.flatnonzero(hits[place] == 1).tolist(),
            }
            own[model]["lines"].append(line)


def _add_paths(read: _Reader, query: str, dates: pl.Series, own: dict[str, dict[str, Any]]) -> None:
    rows = read(query, dates[0], " ".join(map(str, dates)))
    keys = ["model", "kind", "name"]
    rows = rows.filter(pl.col("model").is_in(own)).sort(keys)
    rows = rows.with_columns(pl.col("value").round_sig_figs(3), line=pl.struct(keys).rle_id())
    labels = rows.unique("line", maintain_order=True).select(keys).rows()
    values = np.full((len(labels), dates.len()), np.nan)
    places = np.searchsorted(dates.to_numpy(), rows["date"].to_numpy())
    values[rows["line"].to_numpy(), places] = rows["value"].to_numpy()
    for (model, kind, name), path in zip(labels, _listed(values, float), strict=True):
        own[model]["paths"].setdefault(kind, []).append([name, path])


def _add_quantile_plots(read: _Reader, own: dict[str, dict[str, Any]]) -> None:
    """Normal scores of the probability transforms, against what a right model would give."""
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
