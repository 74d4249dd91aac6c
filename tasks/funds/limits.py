"""Setting a portfolio's figures against its limits."""

from collections.abc import Collection, Iterator, Sequence

import polars as pl

from tailcast.core.arrays import Dates
from tailcast.core.errors import suggestion
from tailcast.core.forecasting.rolling import OK
from tailcast.core.portfolios.holding import BENCHMARK, SUB_BOOK
from tailcast.tasks.funds.figures import WHOLE
from tailcast.tasks.settings.portfolios import Limit
from tailcast.tasks.wording import figure_label, listed, money
from tailcast.warehouse.portfolios import SCHEMAS
from tailcast.warehouse.store import conformed

_NEAR, _YEAR = 0.9, 250
NEEDS_NAV = "needs the NAV. Set nav, or give holdings that have cash or a total."


def _description(limit: Limit) -> str:
    allowed = (
        money(limit.amount)
        if limit.amount
        else f"{100 * limit.share_of_nav:g}% of NAV"
        if limit.share_of_nav
        else f"{limit.times_benchmark:g} times the benchmark's"
    )
    subject = figure_label(limit.measure, limit.level, limit.horizon)
    return f"{subject}{f' of {limit.sub_book}' * (limit.sub_book is not None)} at most {allowed}"


def limit_refusals(limits: Sequence[Limit], parts: Collection[str], has_nav: bool) -> Iterator[str]:
    """Why any limits cannot be computed at the newest close."""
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


def _judged(limit: Limit, figures: pl.DataFrame) -> pl.DataFrame:
    figures = figures.filter(measure=limit.measure, level=limit.level, horizon=limit.horizon)
    rows = figures.filter(part=WHOLE).select("origin", "nav")
    own = WHOLE if limit.sub_book is None else SUB_BOOK + limit.sub_book
    for part, suffix in ((own, ""), (BENCHMARK if limit.times_benchmark else own, "_other")):
        found = figures.filter(part=part).select(
            "origin", pl.col("amount", "status", "reason").name.suffix(suffix)
        )
        rows = rows.join(found, "origin", "left", maintain_order="left")
    allowed = pl.coalesce(
        pl.lit(limit.amount, pl.Float64),
        pl.col("nav") * pl.lit(limit.share_of_nav, pl.Float64),
        pl.col("amount_other").replace(0.0, None) * pl.lit(limit.times_benchmark, pl.Float64),
    )
    used, is_sound = (
        pl.col("amount") / allowed,
        (pl.col("status") == OK) & (pl.col("status_other") == OK),
    )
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
    return rows.select(
        "origin",
        name=pl.lit(limit.name),
        figure="amount",
        allowed=allowed,
        used=used,
        state=state.otherwise(pl.lit("unknown")),
        description=pl.lit(_description(limit)),
        reason=pl.coalesce("reason", "reason_other", lacking),
    )


def limit_table(
    limits: Sequence[Limit], figures: pl.DataFrame, hypothetical: Dates
) -> pl.DataFrame:
    """Each limit's use and state at each origin.

    A hypothetical day is never a day over, and a day that is unknown ends no run of them.
    """
    schema, is_hypothetical = (
        SCHEMAS["portfolio_limits"],
        pl.col("origin").is_in(pl.Series(hypothetical).implode()),
    )
    over = ((pl.col("state") == "over") & ~is_hypothetical).cast(pl.Int64)
    before = pl.when(pl.col("state").is_in(["within", "near"])).then(over.cum_sum()).forward_fill()
    counts = {
        "days_over": over.cum_sum() - before.fill_null(0),
        "days_over_in_250": over.rolling_sum(_YEAR, min_samples=1),
        "is_hypothetical": is_hypothetical,
    }
    frames = [conformed(_judged(each, figures).with_columns(**counts), schema) for each in limits]
    return pl.concat([schema.to_frame(), *frames])
