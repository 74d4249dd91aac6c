"""A portfolio's newest horizons, limits, scenarios and parts, from the published tables."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from tailcast.tasks.wording import breaches_text, counted, figure_label, listed, money, target_label

# At the highest level of each measure.
_HIGHEST = "QUALIFY level = max(level) OVER (PARTITION BY measure)"


class MultiDay(NamedTuple):
    measure: str
    level: float
    horizon: int
    amount: float | None
    sqrt_time_amount: float | None
    status: str

    @property
    def label(self) -> str:
        return figure_label(self.measure, self.level, self.horizon)


class LimitUse(NamedTuple):
    name: str
    description: str
    figure: float | None
    allowed: float | None
    used: float | None
    state: str
    days_over: int
    days_over_in_250: int
    reason: str | None

    @property
    def text(self) -> str:
        if self.used is None:
            return f"unknown: {self.reason}"
        days = f" for {counted(self.days_over, 'day')}" * (self.state == "over")
        return f"{self.state}{days}, with {self.used:.1%} of {money(self.allowed)} used"


class ScenarioLoss(NamedTuple):
    name: str
    description: str
    loss: float
    stand_ins: list[str]
    largest: list[tuple[str, float]]  # of its positions' losses and gains
    status: str


class SubBook(NamedTuple):
    name: str
    measure: str
    level: float
    gross: float
    net: float
    amount: float | None
    contribution: float | None
    status: str


class Relative(NamedTuple):
    measure: str
    level: float
    horizon: int
    benchmark_amount: float | None
    ratio: float | None
    difference_amount: float | None
    status: str

    @property
    def label(self) -> str:
        return figure_label(self.measure, self.level, self.horizon)


class Committee(NamedTuple):
    """A risk committee reads a portfolio's horizons, limits, scenarios and sub-books.

    `breaches` has the highest level of VaR, its count of breaches and their number of days.
    The count includes the `unforecast_days`.
    """

    horizons: list[MultiDay]
    limits: list[LimitUse]
    scenarios: list[ScenarioLoss]
    sub_books: list[SubBook]
    relative: list[Relative]
    breaches: tuple[float, int, int] | None
    unforecast_days: int

    def unknown_limits(self) -> Iterator[str]:
        """Yield a remark for each reason that leaves limits without a state."""
        names: dict[str | None, list[str]] = {}
        for each in self.limits:
            if each.state == "unknown":
                names.setdefault(each.reason, []).append(f"{each.name} ({each.description})")
        for reason, own in names.items():
            subject = f"limits {listed(own)} are" if own[1:] else f"limit {own[0]} is"
            yield f"the {subject} unknown: {reason}"

    def strained_limits(self) -> Iterator[str]:
        for each in self.limits:
            if each.state in ("over", "near"):
                yield f"the limit {each.name} ({each.description}) is {each.text}"

    @property
    def breach_count(self) -> str | None:
        if not self.breaches:
            return None
        level, count, days = self.breaches
        text = breaches_text(count, self.unforecast_days, target_label("var", level))
        return f"The last {counted(days, 'day')} had {text}"


def read_committee(rows: Callable[[str], list[Any]]) -> Committee:
    """Read a committee's figures.

    `rows` runs a query whose parameters are the portfolio and its newest origin.
    """
    own, order = "WHERE portfolio = $1 AND origin = $2", "ORDER BY horizon, measure DESC"
    horizons = rows(
        f"SELECT {', '.join(MultiDay._fields)} FROM multi_day_portfolio_risk {own} {_HIGHEST} "
        f"{order}"
    )
    limits = rows(
        f"SELECT {', '.join(LimitUse._fields)} FROM portfolio_limits {own} ORDER BY used DESC "
        "NULLS FIRST, name"
    )
    scenarios = rows(
        f"""
        SELECT scenario, description, sum(loss),
            coalesce(list(stand_in ORDER BY abs(loss) DESC) FILTER (stand_in IS NOT NULL), []),
            list((market, loss) ORDER BY abs(loss) DESC, market)[:3], max(status)
        FROM portfolio_scenarios {own} GROUP BY ALL ORDER BY 3 DESC, 1
        """
    )
    sub_books = rows(
        f"SELECT sub_book, {', '.join(SubBook._fields[1:])} FROM sub_book_risk {own} AND horizon = "
        "1 "
        "QUALIFY rank() OVER (ORDER BY measure, level DESC) = 1 ORDER BY contribution DESC, 1"
    )
    relative = rows(
        f"SELECT {', '.join(Relative._fields)} FROM relative_risk {own} {_HIGHEST} {order}"
    )
    breaches = rows(
        "SELECT level, breaches, days, days_without_forecast FROM portfolio_breaches "
        "WHERE portfolio = $1 AND date <= $2 "
        "ORDER BY date DESC, level DESC LIMIT 1"
    )
    return Committee(
        [*map(MultiDay._make, horizons)],
        [*map(LimitUse._make, limits)],
        [*map(ScenarioLoss._make, scenarios)],
        [*map(SubBook._make, sub_books)],
        [*map(Relative._make, relative)],
        breaches[0][:3] if breaches else None,
        breaches[0][3] if breaches else 0,
    )
