"""Setting a portfolio's figures against the limits that applied to each day."""

import json
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import polars as pl

from tailcast.core.arrays import Dates
from tailcast.core.errors import suggestion
from tailcast.core.forecasting.rolling import OK, SUSPECT
from tailcast.core.forecasting.targets import Target
from tailcast.core.portfolios.engine import PORTFOLIO
from tailcast.core.portfolios.holding import BENCHMARK, SUB_BOOK
from tailcast.tasks.funds.figures import SUB_BOOK_KIND
from tailcast.tasks.settings.portfolios import Limit, Portfolio
from tailcast.tasks.wording import figure_label, listed, money
from tailcast.warehouse.portfolios import SCHEMAS
from tailcast.warehouse.store import conformed

_NEAR, _YEAR = 0.9, 250
_SCHEMA = SCHEMAS["portfolio_limits"]
_NO_DAYS, _NO_LIMITS = np.array([], "datetime64[D]"), _SCHEMA.to_frame()
_SIZES = {"gross": "gross exposure", "largest": "largest position"}
NEEDS_NAV = (
    "needs the NAV, and it has none above zero. Set nav, or give holdings with cash or a total."
)


def describe_limit(limit: Limit) -> str:
    allowed = (
        money(limit.amount)
        if limit.amount
        else f"{100 * limit.share_of_nav:g}% of NAV"
        if limit.share_of_nav
        else f"{limit.times_benchmark:g} times the benchmark's"
    )
    subject = _SIZES.get(limit.measure) or figure_label(limit.measure, limit.level, limit.horizon)
    return f"{subject}{f' of {limit.sub_book}' * (limit.sub_book is not None)} at most {allowed}"


def terms_of(limit: Limit) -> str:
    return limit.model_dump_json(exclude_defaults=True)


def basis_of(limit: Limit, section: Portfolio) -> str:
    """Return the portfolio's settings that decide what the limit allows."""
    nav = None if limit.amount else section.nav
    benchmark = section.benchmark if limit.times_benchmark else None
    return json.dumps([nav, benchmark], sort_keys=True)


def limit_refusals(
    limits: Sequence[Limit], targets: Collection[Target], parts: Collection[str], has_nav: bool
) -> Iterator[str]:
    """Yield why any limits cannot be computed at the newest close."""
    known = [name.removeprefix(SUB_BOOK) for name in parts if name.startswith(SUB_BOOK)]
    for limit in limits:
        if limit.sub_book is not None and limit.sub_book not in known:
            fix = (
                f"The holdings have {listed(known)}."
                if known
                else "Give the holdings a column Sub-book."
            )
            yield (
                f"the limit '{limit.name}' is on the unknown sub-book "
                f"'{limit.sub_book}'.{suggestion(limit.sub_book, known)} {fix}"
            )
        elif limit.share_of_nav and not has_nav:
            yield f"the limit '{limit.name}' {NEEDS_NAV}"
        elif limit.is_on_risk and (limit.measure, limit.level) not in targets:
            yield (
                f"the limit '{limit.name}' is at the level {limit.level:g}, which is not "
                f"forecast. List it under [levels] {limit.measure}."
            )


def _measured(limit: Limit, figures: pl.DataFrame, exposures: pl.DataFrame) -> pl.DataFrame:
    """Return the limit's measure for every part, with `amount`, `status`, `reason` and `doubt`."""
    if limit.is_on_risk:
        return figures.filter(measure=limit.measure, level=limit.level, horizon=limit.horizon)
    status = pl.when(pl.col("doubt").is_null()).then(pl.lit(OK)).otherwise(pl.lit(SUSPECT))
    return exposures.with_columns(amount=limit.measure, status=status, reason="doubt")


def _allowances(limit: Limit, measured: pl.DataFrame, exposures: pl.DataFrame) -> pl.DataFrame:
    """Return what is `allowed` at each origin, whether that `is_sure`, and if not, `why`."""
    rows = exposures.filter(kind=PORTFOLIO).select("origin", "nav")
    if not limit.times_benchmark:
        share = pl.lit(limit.share_of_nav, pl.Float64)
        allowed = pl.coalesce(pl.lit(limit.amount, pl.Float64), pl.col("nav") * share)
        return rows.select("origin", allowed=allowed, is_sure=True, why=pl.lit(None, pl.String))
    rows = rows.join(measured.filter(kind=BENCHMARK), "origin", "left", maintain_order="left")
    # Nobody knows what a doubtful benchmark allows.
    benchmark = pl.when(pl.col("doubt").is_null()).then("amount").replace(0.0, None)
    return rows.select(
        "origin",
        allowed=benchmark * limit.times_benchmark,
        is_sure=pl.col("status") == OK,
        why="reason",
    )


def _judged(
    limit: Limit, figures: pl.DataFrame, exposures: pl.DataFrame, settled: pl.DataFrame = _NO_LIMITS
) -> pl.DataFrame:
    """Return the limit's row at each origin. What the `settled` rows allowed stays allowed."""
    measured = _measured(limit, figures, exposures)
    kind, name = (PORTFOLIO, "") if limit.sub_book is None else (SUB_BOOK_KIND, limit.sub_book)
    settled = settled.drop_nulls("allowed").select(
        "origin", "allowed", is_sure=True, why=pl.lit(None, pl.String)
    )
    rows = (
        _allowances(limit, measured, exposures)
        .update(settled, "origin", include_nulls=True)
        .join(measured.filter(kind=kind, name=name), "origin", "left", maintain_order="left")
    )
    used = pl.col("amount") / pl.col("allowed")
    is_sound = (pl.col("status") == OK) & pl.col("is_sure")
    # A doubtful figure may show that a limit is crossed, but never that it is met.
    used = pl.when(is_sound | (used > 1)).then(used)
    state = (
        pl.when(used > 1)
        .then(pl.lit("over"))
        .when(used >= _NEAR)
        .then(pl.lit("near"))
        .when(used < _NEAR)
        .then(pl.lit("within"))
    )
    lacking = pl.when(used.is_null()).then(pl.lit("its figure or what is allowed is missing"))
    judged = rows.select(
        "origin",
        "allowed",
        name=pl.lit(limit.name),
        figure="amount",
        used=used,
        state=state.otherwise(pl.lit("unknown")),
        description=pl.lit(describe_limit(limit)),
        reason=pl.coalesce("why", "reason", lacking),
        terms=pl.lit(terms_of(limit)),
    )
    return conformed(judged, _SCHEMA)


def _under_earlier_limits(
    earlier: pl.DataFrame, section: Portfolio, figures: pl.DataFrame, exposures: pl.DataFrame
) -> pl.DataFrame:
    """Judge today's figures of past days by the limits of those days.

    A row stays as it was if its figure is no longer computed.
    """
    judged = [_NO_LIMITS]
    for (terms,), days in earlier.group_by("terms"):
        limit = Limit.model_validate_json(terms)
        settled = days.filter(pl.col("basis") != basis_of(limit, section))
        rows = _judged(limit, figures, exposures, settled).drop_nulls("figure")
        judged.append(rows.drop("basis").join(days.select("origin", "basis"), "origin"))
    again = pl.concat(judged, how="diagonal")
    return pl.concat([again, earlier.join(again, ["origin", "name"], "anti")])


def limit_table(
    section: Portfolio,
    figures: pl.DataFrame,
    exposures: pl.DataFrame,
    hypothetical: Dates = _NO_DAYS,
    published: pl.DataFrame = _NO_LIMITS,
) -> pl.DataFrame:
    """Return each limit's use and state at each origin of the figures.

    A past day keeps the limits that were `published` for it. A hypothetical day is never a day
    over, and a day that is unknown ends no run of them.
    """
    limits, is_past = section.limits, pl.col("origin") < exposures["origin"].max()
    exposures = exposures.join(figures, "origin", "semi")
    todays = (
        _judged(limit, figures, exposures).with_columns(basis=pl.lit(basis_of(limit, section)))
        for limit in limits
    )
    rows = pl.concat([_NO_LIMITS, *todays])
    earlier = published.filter(is_past).join(exposures, "origin", "semi")
    earlier = earlier.join(rows, ["origin", "terms", "basis"], "anti")
    rows = pl.concat(
        [
            rows.join(earlier, ["origin", "name"], "anti", maintain_order="left"),
            _under_earlier_limits(earlier, section, figures, exposures),
        ]
    )
    places = {each.name: place for place, each in enumerate(limits)}
    place = pl.col("name").replace_strict(places, default=len(places), return_dtype=pl.Int64)
    is_hypothetical = pl.col("origin").is_in(pl.Series(hypothetical).implode())
    over = ((pl.col("state") == "over") & ~is_hypothetical).cast(pl.Int64)
    before = pl.when(pl.col("state").is_in(["within", "near"])).then(over.cum_sum()).forward_fill()
    return rows.sort(place, "name", "origin").with_columns(
        days_over=(over.cum_sum() - before.fill_null(0)).over("name"),
        days_over_in_250=over.rolling_sum(_YEAR, min_samples=1).over("name"),
        is_hypothetical=is_hypothetical,
    )
