"""The sheets of the morning's workbook."""

import polars as pl
from duckdb import DuckDBPyConnection

from tailcast.tasks.outputs.report.positions import NEWEST, Held, read_held
from tailcast.tasks.outputs.status.remarks import Health

_HISTORY_DAYS = 250
_SUMMARIES = f"""
    SELECT portfolio_summary.*, status, reason FROM portfolio_summary {NEWEST}
    JOIN portfolio_risk USING (portfolio, model, origin, measure, level)
"""
_OF_PORTFOLIOS = {
    "Limits": f"FROM portfolio_limits {NEWEST}",
    "Horizons": f"SELECT * EXCLUDE (loss) FROM multi_day_portfolio_risk {NEWEST}",
    "Sub-books": f"FROM sub_book_risk {NEWEST}",
    "Benchmark": f"FROM relative_risk {NEWEST}",
    "Scenarios": "FROM portfolio_scenarios",
    "Stress": "FROM portfolio_stress",
    "History": f"""
        SELECT portfolio, date, measure, level, amount, 0 - loss AS pnl,
            CASE measure WHEN 'var' THEN loss > amount END AS is_breach, status, is_hypothetical
        FROM portfolio_risk
        SEMI JOIN (SELECT market AS portfolio, model FROM lead_models) USING (portfolio, model)
        WHERE date IS NOT NULL AND measure <> 'expectile'
        QUALIFY level = max(level) OVER (PARTITION BY portfolio, measure)
            AND dense_rank() OVER (PARTITION BY portfolio ORDER BY date DESC) <= {_HISTORY_DAYS}
    """,
}
_MARKETS_HISTORY = f"""
    SELECT market, date, measure, level, private.simple_loss(value) AS forecast_in_percent,
        private.simple_loss(loss) AS loss_in_percent, hit AS is_breach, status
    FROM forecasts SEMI JOIN lead_models USING (market, model)
    ANTI JOIN private.sizes USING (market)
    WHERE date IS NOT NULL AND measure <> 'expectile'
    QUALIFY level = max(level) OVER (PARTITION BY market, measure)
        AND dense_rank() OVER (PARTITION BY market ORDER BY date DESC) <= {_HISTORY_DAYS}
"""
_MODELS = """
    SELECT market, period, measure, level, rank, model, mean_score, in_confidence_set, verdict,
        p_value, hits AS breaches, tested.n AS days, tested.note
    FROM leaderboard LEFT JOIN (FROM backtests WHERE test = 'overall') AS tested
        USING (market, model, measure, level, period)
    WHERE period IN ('all', 'last_250')
"""


def _remarks(health: Health) -> pl.DataFrame:
    state = (
        "The numbers can be used." if health.ready else "Some numbers are missing, late or unsound."
    )
    rows = [
        ("state", None, state),
        *(("problem", *line) for line in health.lines("problems")),
        *(("alert", each.market, f"{each.date}, {each.text}") for each in health.alerts),
        *(("warning", *line) for line in health.lines("warnings")),
    ]
    return pl.DataFrame(rows, dict.fromkeys(("kind", "about", "text"), pl.String), orient="row")


def _markets(health: Health) -> pl.DataFrame:
    rows = []
    for status in health.markets:
        if status.is_portfolio:
            continue
        state = {"market": status.market, "state": status.short_state}
        if not (own := status.headline) or not own.figures:
            rows.append(state)
            continue
        record = {"verdict": own.verdict, "basel_zone": own.zone, "breaches": own.hits}
        record |= {"days": own.days, "days_without_forecast": own.unforecast_days}
        rows += [
            state
            | {"origin": own.origin, "model": own.model, "measure": each.measure}
            | {"level": each.level, "loss_in_percent": each.shown, "change": each.change}
            | {"status": each.status, **record}
            for each in own.figures
        ]
    return pl.DataFrame(rows, infer_schema_length=None)


def _portfolios(health: Health, summaries: pl.DataFrame) -> pl.DataFrame:
    """Return every portfolio's state, also if it has no figures."""
    schema = dict.fromkeys(("portfolio", "state", "problems"), pl.String())
    sizes = ("nav", "gross", "net", "pnl")
    rows = [
        (
            status.market,
            status.short_state,
            "; ".join(status.problems) or None,
            *(getattr(status.book, size) if status.book else None for size in sizes),
        )
        for status in health.markets
        if status.is_portfolio
    ]
    states = pl.DataFrame(rows, {**schema, **dict.fromkeys(sizes, pl.Float64())}, orient="row")
    joined = states.join(summaries, "portfolio", "left", maintain_order="left_right")
    return joined.select(pl.exclude("problems"), "problems")


def _totals(held: Held, health: Health) -> pl.DataFrame:
    cash = held.cash.rename({"amount": "cash"})
    books = [
        (book.portfolio, book.gross, book.net) for each in health.markets if (book := each.book)
    ]
    sizes = pl.DataFrame(
        books, {"portfolio": pl.String, "gross": pl.Float64, "net": pl.Float64}, orient="row"
    )
    with_cash = sizes.join(cash, "portfolio", "left", maintain_order="left")
    return with_cash.join(held.totals.drop("share", "exposure"), "portfolio", maintain_order="left")


def morning_tables(connection: DuckDBPyConnection, health: Health) -> dict[str, pl.DataFrame]:
    """Return the tables under the names of their sheets. One without rows is left out."""

    def read(query: str) -> pl.DataFrame:
        return pl.DataFrame(connection.sql(f"{query} ORDER BY ALL").pl())

    held = read_held(connection)
    of_portfolios = {
        "Positions": held.positions,
        "Totals": _totals(held, health),
        "Instruments": held.instruments.drop("market"),
        "Sensitivities": held.sensitivities,
        **{name: read(query) for name, query in _OF_PORTFOLIOS.items()},
    }
    of_markets = {"Markets' history": read(_MARKETS_HISTORY), "Models": read(_MODELS)}
    names = [str(status.market) for status in health.markets]
    tables = {
        "Today": _remarks(health),
        "Markets": _markets(health),
        "Portfolios": _portfolios(health, read(_SUMMARIES)),
        # The tables still hold what has left the settings.
        **{
            name: rows.filter(pl.first().is_in(names))
            for name, rows in (of_portfolios | of_markets).items()
        },
    }
    return {name: rows for name, rows in tables.items() if rows.height}


_MONEY = (
    "nav gross net pnl amount change from_trades undiversified diversification_benefit exposure "
    "contribution last_pnl pnl_from_currency cash value figure allowed sqrt_time_amount "
    "benchmark_amount difference_amount loss loss_in_percent forecast_in_percent ratio"
)
NUMBER_FORMATS = {
    **dict.fromkeys(_MONEY.split(), "#,##0.00"),
    **dict.fromkeys(("share", "share_of_nav", "used"), "0.00%"),
    "level": "0.0##%",
    "p_value": "0.000",
    "mean_score": "0.00000",
}
