"""What a run prints: the next day's risk, the best models, the rejected ones and any alerts."""

import typer

from tailcast._cli.books import print_book
from tailcast._cli.terminal import note, print_table, say, say_wrapped
from tailcast.tasks.outcome import RunOutcome
from tailcast.tasks.outputs.alerts.raising import describe
from tailcast.tasks.outputs.causes import causes
from tailcast.tasks.outputs.status.headline import read_headlines
from tailcast.tasks.outputs.status.portfolios import read_book_summaries
from tailcast.tasks.prices.quality import count_findings
from tailcast.tasks.wording import counted, target_label
from tailcast.warehouse.query import reading
from tailcast.warehouse.store import Store


def print_next_day(store: Store, outcome: RunOutcome) -> None:
    if not outcome.is_published:
        return
    with reading(store) as connection:
        headlines = [headline for headline in read_headlines(connection) if headline.figures]
        books = read_book_summaries(connection)
    for headline in (headline for headline in headlines if headline.market in books):
        print_book(books[headline.market], headline)
    labels = list(
        dict.fromkeys(figure.label for headline in headlines for figure in headline.figures)
    )
    rows = []
    for headline in headlines:
        cells = {}
        for figure in headline.figures:
            change = "" if figure.change is None else f" ({figure.change:+.2f})"
            mark = "" if figure.status == "ok" else f" {figure.status}"
            cells[figure.label] = (
                "" if figure.value is None else f"{figure.shown:.2f}{change}"
            ) + mark
        short = 0 < (headline.days or 0) < 250
        rows.append(
            (
                headline.title,
                headline.origin,
                headline.model,
                *map(cells.get, labels),
                headline.verdict,
                f"{headline.zone}, on {headline.days} of 250 days" if short else headline.zone,
            )
        )
    if rows:
        say("\nThe next day's loss in percent, and its change since the day before\n")
        print_table(["market", "origin", "model", *labels, "verdict", "Basel"], rows)
        say()
    failed = [
        f"{headline.market}, last 250 days: {each.note}"
        for headline in headlines
        for each in headline.verdicts
        if each.verdict == "reject" and headline.market not in books
    ]
    for line in [*failed, ""] if failed else ():
        say_wrapped(line)


def _print_findings(store: Store, markets: list[str]) -> None:
    with reading(store) as connection:
        found = connection.sql("FROM data_quality ORDER BY market").pl()
    for (market,), rows in found.group_by("market", maintain_order=True):
        if market in markets:
            say_wrapped(f"Data quality, {market}: {count_findings(rows)}")


def print_rankings(store: Store) -> None:
    with reading(store) as connection:
        best = connection.execute(
            """
            SELECT market, measure, level, string_agg(model, ', ' ORDER BY rank) FILTER (rank <= 3)
            FROM leaderboard WHERE period = 'all'
            GROUP BY market, measure, level ORDER BY market, measure <> 'var', measure, level
            """
        ).fetchall()
        leads = connection.execute(
            """
            SELECT market, model, measure, level, verdict, note
            FROM backtests JOIN lead_models USING (market, model)
            WHERE period = 'all' AND test = 'overall' AND measure <> 'expectile'
            QUALIFY level = max(level) OVER (PARTITION BY market, measure)
            ORDER BY market, measure DESC
            """
        ).fetchall()
        others = connection.execute(
            """
            SELECT market, level, verdict, string_agg(model, ', ' ORDER BY model) FROM backtests
            WHERE period = 'all' AND test = 'overall' AND measure = 'var'
                AND level = (SELECT max(level) FROM backtests WHERE measure = 'var')
            GROUP BY market, level, verdict ORDER BY market, verdict
            """
        ).fetchall()
    say("The verdict over the whole history\n")
    for market, model, measure, level, verdict, sentence in leads:
        say_wrapped(f"{market}, {model}, {target_label(measure, level)}: {verdict}. {sentence}")
    say()
    for market, level, verdict, models in others:
        say_wrapped(f"{market}, {target_label('var', level)}, {verdict}: {models}")
    say("\nThe best models over the whole history\n")
    rows = [(market, target_label(measure, level), top) for market, measure, level, top in best]
    print_table(["market", "measure", "top three by score"], rows)


def conclude(store: Store, outcome: RunOutcome) -> None:
    """Print what the run did, and exit with status 1 if any of it failed."""
    for line in outcome.notes:
        say_wrapped(line)
    if outcome.is_published:
        _print_findings(store, [item.market for item in outcome.work])
    for alert in outcome.alerts:
        if alert["kind"] != "failed_task":
            say_wrapped(f"Alert, {describe(alert, ', ')}")
    computed = sum(item.computed for item in outcome.work)
    failed = sum(item.failed for item in outcome.work)
    say(f"Run {outcome.run_id}: computed {computed:,} model-days; {failed:,} fits failed.")
    if restated := sum(item.restated for item in outcome.work):
        say(f"Restated {counted(restated, 'published forecast')}; forecast_history has each cause.")
    if retired := sum(item.retired for item in outcome.work):
        say_wrapped(
            f"Retired {retired:,} model-days that rested on closes or members which have changed. "
            "`tailcast daily` computes any that the models in tailcast.toml still need."
        )
    if outcome.report and outcome.is_published:
        say(f"The report is at {outcome.report}")
    for cause in causes(outcome.failures):
        note(f"Failed: {cause.line}")
    if outcome.failures:
        note(
            "The rest is published. The tables runs and fits hold the details."
            if outcome.is_published
            else "Nothing is published: the tables and the report hold an earlier run's numbers."
        )
        raise typer.Exit(1)
