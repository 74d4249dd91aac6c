"""Each market's one number and what stands behind it, from the published tables."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from typing import Any, NamedTuple

from duckdb import DuckDBPyConnection

from tailcast.tasks.wording import MEASURE_LABELS, target_label
from tailcast.warehouse.scripts import script

# An alert or finding is open for this long, counted back from a market's last close.
OPEN_DAYS = 14
# These findings describe the feed as it is now, whatever day they are about.
_STANDING = (
    "disputed_close",
    "skipped_file",
    "calendar_end",
    "stale_feed",
    "stale_input",
    "stale_positions",
    "possible_split",
    "holdings_file",
    "value_gap",
    "left_out",
    "unpriced",
)


class Figure(NamedTuple):
    """A figure is one measure of risk at one level.

    `shown` and its `change` are simple percentages, of a portfolio's NAV if it has one.
    """

    measure: str
    level: float
    value: float | None
    shown: float | None
    is_of_nav: bool
    change: float | None
    status: str
    reason: str | None

    @property
    def label(self) -> str:
        return target_label(self.measure, self.level)


class Verdict(NamedTuple):
    measure: str
    level: float
    verdict: str
    p_value: float | None
    note: str


class OpenAlert(NamedTuple):
    """An alert is open until somebody acknowledges it, or its cause has passed.

    `ids` has an entry for each model that shares the message.
    """

    market: str
    date: date
    kind: str
    text: str
    ids: list[str]

    @property
    def short_id(self) -> str:
        return self.ids[0][:8]


def read_open_alerts(connection: DuckDBPyConnection) -> list[OpenAlert]:
    rows = connection.execute(script("open_alerts"), {"days": OPEN_DAYS}).fetchall()
    return [OpenAlert(*row) for row in rows]


@dataclass(frozen=True)
class Headline:
    """A headline has a market's newest forecast and its record.

    `figures` are the lead model's VaR and ES, each at its highest level. `verdicts` are on those
    two, over the last 250 days. The zone's `hits` include its `unforecast_days`.
    """

    market: str
    last_close: date
    model: str | None
    origin: date | None
    figures: list[Figure]
    breach: tuple[date, float, float] | None
    zone: str | None
    hits: int | None
    days: int | None
    unforecast_days: int
    findings: list[tuple[date, str, str]]
    verdicts: list[Verdict]

    @property
    def title(self) -> str:
        """Return its name for a table of losses in percent."""
        return self.market + " (of NAV)" * any(each.is_of_nav for each in self.figures)

    @property
    def telling(self) -> list[Verdict]:
        """Return the verdicts that reject, or else the first."""
        return [each for each in self.verdicts if each.verdict == "reject"] or self.verdicts[:1]

    @property
    def verdict(self) -> str | None:
        """Return the worst verdict, in a word or three."""
        if failed := [
            MEASURE_LABELS[each.measure] for each in self.verdicts if each.verdict == "reject"
        ]:
            return f"reject {', '.join(failed)}"
        return max((each.verdict.replace("_", " ") for each in self.verdicts), default=None)


def by_market(connection: DuckDBPyConnection, query: str) -> dict[str, list[Any]]:
    """Group a query's rows under their first column."""
    grouped: dict[str, list[Any]] = {}
    for market, *rest in connection.execute(query).fetchall():
        grouped.setdefault(market, []).append(tuple(rest))
    return grouped


def read_headlines(connection: DuckDBPyConnection) -> list[Headline]:
    read = partial(by_market, connection)
    own = """
        WITH top AS (
            SELECT market, model, measure, max(level) AS level, origin AS newest
            FROM latest_forecasts JOIN lead_models USING (market, model, origin)
            WHERE measure <> 'expectile' GROUP BY ALL
        ), own AS (
            SELECT *, private.shown(value, gross, nav) AS shown,
                private.shown(loss, gross, nav) AS lost
            FROM forecasts JOIN top USING (market, model, measure, level)
            LEFT JOIN private.sizes USING (market, origin)
        )
    """
    leads = read("FROM lead_models")
    figures = read(
        f"""{own}
        SELECT market, measure, level, value, shown, nav IS NOT NULL,
            shown - lag(shown) OVER (PARTITION BY market, measure ORDER BY origin), status, reason
        FROM own WHERE origin > newest - 30 QUALIFY origin = newest ORDER BY measure DESC
        """
    )
    breaches = read(
        f"{own} SELECT market, max(date), arg_max(lost, date), arg_max(shown, date) "
        "FROM own ANTI JOIN private.hypothetical USING (market, origin) WHERE hit GROUP BY market"
    )
    zones = read(
        f"""{own}, breached AS (
            SELECT market, count(*) AS breaches FROM forecasts
            SEMI JOIN top USING (market, model) JOIN periods USING (market)
            WHERE period = 'last_250' AND date BETWEEN first_date AND last_date
                AND measure = 'var' AND level = 0.99 AND hit
            GROUP BY market
        )
        SELECT market, zone, hits, n, greatest(coalesce(hits - coalesce(breaches, 0), 0), 0)
        FROM basel JOIN lead_models USING (market, model) LEFT JOIN breached USING (market)
        WHERE period = 'last_250'
        """
    )
    verdicts = read(
        f"{own} SELECT market, measure, level, verdict, p_value, note "
        "FROM backtests JOIN top USING (market, model, measure, level) "
        "WHERE period = 'last_250' AND test = 'overall' ORDER BY measure DESC"
    )
    findings = read("FROM data_quality ORDER BY date DESC, kind, detail")
    headlines = []
    for market, ((last_close,),) in read(
        "SELECT market, max(date) FROM prices GROUP BY market ORDER BY market"
    ).items():
        since = last_close - timedelta(OPEN_DAYS)
        model, origin = leads.get(market, [(None, None)])[0]
        zone, hits, days, unforecast_days = zones.get(market, [(None, None, None, 0)])[0]
        headlines.append(
            Headline(
                market,
                last_close,
                model,
                origin,
                [Figure(*row) for row in figures.get(market, [])],
                breaches.get(market, [None])[0],
                zone,
                hits,
                days,
                unforecast_days,
                [row for row in findings.get(market, []) if row[0] > since or row[1] in _STANDING],
                [Verdict(*row) for row in verdicts.get(market, [])],
            )
        )
    return headlines
