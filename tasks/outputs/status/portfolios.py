"""Each portfolio's newest figures in money, from the published tables."""

from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

from duckdb import DuckDBPyConnection

from tailcast.tasks.outputs.status.committee import Committee, read_committee
from tailcast.tasks.wording import money, target_label

_LISTED = 5


class Amount(NamedTuple):
    measure: str
    level: float
    amount: float | None
    change: float | None
    from_trades: float | None
    diversification_benefit: float | None
    stressed: float | None
    stressed_from: date | None
    stressed_to: date | None
    share_of_nav: float | None = None
    stressed_status: str | None = None

    @property
    def label(self) -> str:
        return target_label(self.measure, self.level)

    @property
    def movement(self) -> str:
        if self.change is None:
            return ""
        change = f"changed by {money(self.change, '+')}"
        if self.from_trades is None:
            return f"{change}; the part from trades is not known"
        trades = money(self.from_trades, "+") if self.from_trades else "none"
        return f"{change}, {trades} from trades"


@dataclass(frozen=True)
class BookSummary:
    """A summary has a portfolio's newest figures.

    `figures` are VaR and ES at their highest levels. The contributions are to the last.
    """

    portfolio: str
    origin: date
    currency: str | None
    gross: float
    net: float
    positions_date: date | None
    figures: list[Amount]
    contributions: list[tuple[str, float]]
    worst_days: list[tuple[date, float]]
    nav: float | None
    files: list[tuple[str, str]]  # the newest ones' names and accounts
    record: str | None  # what to say of a verdict that rests on hypothetical days
    committee: Committee
    pnl: float | None  # of the day that ended at the origin, unless that is hypothetical
    nav_before: float | None
    hypothetical_days: int
    verdict_days: int


def read_book_summaries(connection: DuckDBPyConnection) -> dict[str, BookSummary]:
    books = connection.execute(
        "SELECT portfolio, origin, currency, gross, net, positions_date, nav "
        "FROM portfolio_exposures JOIN lead_models ON portfolio = market AND date = origin ORDER "
        "BY portfolio"
    ).fetchall()
    return {book[0]: _summary(connection, book) for book in books}


def _summary(connection: DuckDBPyConnection, book: tuple[Any, ...]) -> BookSummary:
    def rows(query: str, *more: object) -> list[Any]:
        return connection.execute(query, [*book[:2], *more]).fetchall()

    own = "WHERE portfolio = $1 AND origin = $2"
    figures = rows(
        f"""
        SELECT measure, level, portfolio_summary.amount, change, from_trades,
            diversification_benefit, portfolio_stress.amount, first_date, last_date, share_of_nav,
            portfolio_stress.status
        FROM portfolio_summary LEFT JOIN portfolio_stress USING (portfolio, origin, measure, level)
        {own} AND measure <> 'expectile'
        QUALIFY level = max(level) OVER (PARTITION BY measure) ORDER BY measure DESC
        """
    )
    contributions = rows(
        f"SELECT market, amount FROM risk_contributions {own} AND measure = $3 AND level = $4 "
        f"AND amount <> 0 ORDER BY abs(amount) DESC, market LIMIT {_LISTED}",
        *(figures[-1][:2] if figures else ("", 0)),
    )
    worst = rows(f"SELECT date, loss FROM portfolio_worst_days {own} ORDER BY rank LIMIT {_LISTED}")
    files = rows(
        "SELECT file, account FROM portfolio_files WHERE portfolio = $1 "
        "QUALIFY date = coalesce(min(date) FILTER (date >= $2) OVER (), max(date) OVER ())"
    )
    (days,) = rows(
        """
        SELECT count(*) FILTER (is_hypothetical), count(*),
            count(*) FILTER (loss > amount AND NOT is_hypothetical)
        FROM (
            FROM portfolio_risk
            SEMI JOIN (SELECT market AS portfolio, model FROM lead_models) USING (portfolio, model)
            WHERE portfolio = $1 AND origin < $2 AND measure = 'var'
            QUALIFY level = max(level) OVER () ORDER BY origin DESC LIMIT 250
        )
        """
    )
    ((pnl, nav_before),) = rows(
        """
        SELECT (SELECT 0 - sum(loss) FROM position_losses WHERE portfolio = $1 AND date = $2)
                * if(arg_max(is_hypothetical, date), NULL, 1),
            arg_max_null(nav, date)
        FROM portfolio_exposures WHERE portfolio = $1 AND date < $2
        """
    )
    name, origin, currency, gross, net, dated, nav = book
    amounts, record = [Amount(*row) for row in figures], hypothetical_record(*days)
    return BookSummary(
        name,
        origin,
        currency,
        gross,
        net,
        dated,
        amounts,
        contributions,
        worst,
        nav,
        files,
        record,
        read_committee(rows),
        pnl,
        nav_before,
        *days[:2],
    )


def hypothetical_record(hypothetical: int, days: int, breaches: int) -> str | None:
    if not hypothetical:
        return None
    told = (
        f"{hypothetical} of the verdict's {days} days are hypothetical: they apply the first "
        "holdings to the past."
    )
    others = f" The VaR was breached on {breaches} of the other {days - hypothetical}."
    return told + others * (days > hypothetical)
