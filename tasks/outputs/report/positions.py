"""What each portfolio holds at its newest close, for the report's page and its workbook."""

from typing import NamedTuple

import polars as pl
from duckdb import DuckDBPyConnection

NEWEST = "SEMI JOIN (SELECT market AS portfolio, origin FROM lead_models) USING (portfolio, origin)"
# A position that was closed at the newest close still has that day's P&L.
_POSITIONS = f"""
    WITH newest AS (SELECT market AS portfolio, origin FROM lead_models), held AS (
        SELECT portfolio, market, amount FROM portfolio_positions JOIN newest USING (portfolio)
        WHERE coalesce(date <= origin, true)
        QUALIFY date IS NOT DISTINCT FROM max(date) OVER (PARTITION BY portfolio)
    ), parts AS (
        SELECT portfolio, market, amount, share FROM risk_contributions
        {NEWEST}
        WHERE origin >= $1 AND measure <> 'expectile'
        QUALIFY rank() OVER (PARTITION BY portfolio ORDER BY measure, level DESC) = 1
    ), lost AS (
        SELECT portfolio, market, loss, from_currency
        FROM (SELECT *, date AS origin FROM position_losses) {NEWEST}
    )
    SELECT portfolio, market, coalesce(held.amount, 0) AS exposure, parts.amount AS contribution,
        share, 0 - loss AS last_pnl, 0 - from_currency AS pnl_from_currency
    FROM held FULL JOIN lost USING (portfolio, market) LEFT JOIN parts USING (portfolio, market)
    ORDER BY portfolio, abs(contribution) DESC NULLS LAST, market
"""
_LINES = """
    SELECT portfolio, date, name, market, kind, currency, quantity, price, value, amount
    FROM portfolio_holdings
    JOIN (SELECT market AS portfolio, origin FROM lead_models) USING (portfolio)
    WHERE coalesce(date <= origin, true)
    QUALIFY date IS NOT DISTINCT FROM max(date) OVER (PARTITION BY portfolio)
    ORDER BY portfolio, kind, abs(amount) DESC NULLS LAST, line
"""
_SENSITIVITIES = f"""
    SELECT portfolio, factor, count(*) AS positions, sum(amount) AS amount
    FROM portfolio_sensitivities {NEWEST}
    GROUP BY ALL ORDER BY portfolio, abs(sum(amount)) DESC, factor
"""
_INSTRUMENTS = ("bond", "forward", "option")


class Held(NamedTuple):
    """These tables say what the portfolios hold.

    The contributions of the `positions` are to the highest level of ES, or of VaR without an ES.
    """

    positions: pl.DataFrame
    lines: pl.DataFrame  # of the newest statements
    sensitivities: pl.DataFrame  # summed over the positions

    def of(self, portfolio: str) -> "Held":
        return Held(*(rows.filter(portfolio=portfolio) for rows in self))

    @property
    def instruments(self) -> pl.DataFrame:
        return self.lines.filter(pl.col("kind").is_in(_INSTRUMENTS))

    @property
    def totals(self) -> pl.DataFrame:
        figures = pl.col(pl.Float64)
        by_portfolio = self.positions.group_by("portfolio", maintain_order=True)
        return by_portfolio.agg(pl.when(figures.count() > 0).then(figures.sum()))

    @property
    def cash(self) -> pl.DataFrame:
        """Return the cash that bears no risk. That of another currency is a position."""
        at_home = self.lines.filter(pl.col("market").is_null(), kind="cash")
        return at_home.group_by("portfolio", maintain_order=True).agg(pl.col("amount").sum())

    @property
    def funded(self) -> float:
        """Return the worth of the lines that are worth their exposure."""
        is_funded = pl.col("kind").is_in(["security", "bond", "cash"])
        return float(self.lines.filter(is_funded)["amount"].sum())

    @property
    def by_kind(self) -> pl.DataFrame:
        amount = pl.col("amount")
        grouped = self.lines.group_by("portfolio", "kind", maintain_order=True)
        return grouped.agg(lines=pl.len(), amount=pl.when(amount.count() > 0).then(amount.sum()))


def read_held(connection: DuckDBPyConnection) -> Held:
    # A constant bound spares the view of contributions from unpacking every origin.
    ((since,),) = connection.sql("SELECT min(origin) FROM lead_models").fetchall()
    found = (
        connection.sql(_POSITIONS, params=[since]),
        *map(connection.sql, (_LINES, _SENSITIVITIES)),
    )
    return Held(*(pl.DataFrame(rows.pl()) for rows in found))
