"""The morning's tables, for the report's page and its workbook."""

import polars as pl
from duckdb import DuckDBPyConnection

from tailcast.tasks.outputs.status.health import Health

_NEWEST = (
    "SEMI JOIN (SELECT market AS portfolio, origin FROM lead_models) USING (portfolio, origin)"
)
# A position that was closed at the newest close still has that day's P&L.
_POSITIONS = f"""
    WITH newest AS (SELECT market AS portfolio, origin FROM lead_models), held AS (
        SELECT portfolio, market, amount FROM portfolio_positions JOIN newest USING (portfolio)
        WHERE coalesce(date <= origin, true)
        QUALIFY date IS NOT DISTINCT FROM max(date) OVER (PARTITION BY portfolio)
    ), parts AS (
        SELECT portfolio, market, amount, share FROM risk_contributions
        {_NEWEST}
        WHERE origin >= $1 AND measure <> 'expectile'
        QUALIFY rank() OVER (PARTITION BY portfolio ORDER BY measure, level DESC) = 1
    ), lost AS (
        SELECT portfolio, market, loss, from_currency
        FROM (SELECT *, date AS origin FROM position_losses) {_NEWEST}
    )
    SELECT portfolio, market, coalesce(held.amount, 0) AS exposure, parts.amount AS contribution,
        share, 0 - loss AS last_pnl, 0 - from_currency AS pnl_from_currency
    FROM held FULL JOIN lost USING (portfolio, market) LEFT JOIN parts USING (portfolio, market)
    ORDER BY portfolio, abs(contribution) DESC NULLS LAST, market
"""
_SHEETS = {
    "Portfolios": f"""
        SELECT portfolio_summary.*, status, reason FROM portfolio_summary {_NEWEST}
        JOIN portfolio_risk USING (portfolio, model, origin, measure, level)
    """,
    "Limits": f"FROM portfolio_limits {_NEWEST}",
    "Horizons": f"SELECT * EXCLUDE (loss) FROM multi_day_portfolio_risk {_NEWEST}",
    "Sub-books": f"FROM sub_book_risk {_NEWEST}",
    "Benchmark": f"FROM relative_risk {_NEWEST}",
    "Scenarios": "FROM portfolio_scenarios",
    "Stress": "FROM portfolio_stress",
}


def read_positions(connection: DuckDBPyConnection) -> pl.DataFrame:
    """Every position with its size, contribution and last P&L.

    The contributions are to the highest level of ES, or of VaR if there is no ES.
    """
    # A constant bound spares the view of contributions from unpacking every origin.
    ((since,),) = connection.sql("SELECT min(origin) FROM lead_models").fetchall()
    return pl.DataFrame(connection.sql(_POSITIONS, params=[since]).pl())


def _remarks(health: Health) -> pl.DataFrame:
    state = (
        "The numbers can be used." if health.ready else "Some numbers are missing, late or unsound."
    )
    rows = [
        ("state", None, state),
        *(("problem", *line) for line in health.lines("problems")),
        *(
            ("alert", each.market, f"{each.date}, {each.text}")
            for own in health.all
            for each in own.alerts
        ),
        *(("warning", *line) for line in health.lines("warnings")),
    ]
    return pl.DataFrame(rows, dict.fromkeys(("kind", "about", "text"), pl.String), orient="row")


def _markets(health: Health) -> pl.DataFrame:
    rows = [
        {"market": status.market, "state": status.short_state}
        | {"origin": own.origin, "model": own.model, "measure": each.measure, "level": each.level}
        | {"loss_in_percent": each.shown, "change": each.change, "status": each.status}
        | {"verdict": own.verdict, "basel_zone": own.zone, "breaches": own.hits, "days": own.days}
        for status in health.markets
        if (own := status.headline) and not status.book
        for each in own.figures
    ]
    return pl.DataFrame(rows, infer_schema_length=None)


def morning_tables(connection: DuckDBPyConnection, health: Health) -> dict[str, pl.DataFrame]:
    """By the names of their sheets. One without rows is left out."""
    found = {
        name: pl.DataFrame(connection.sql(f"{text} ORDER BY ALL").pl())
        for name, text in _SHEETS.items()
    }
    names = [status.market for status in health.markets if status.book]
    own = {
        name: rows.filter(pl.col("portfolio").is_in(names))
        for name, rows in (found | {"Positions": read_positions(connection)}).items()
    }
    tables = {"Today": _remarks(health), "Markets": _markets(health), **own}
    return {name: rows for name, rows in tables.items() if rows.height}
