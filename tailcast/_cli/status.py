"""Commands for the morning's check: status and acknowledge."""

import json
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from tailcast._cli.options import WorkspaceOption, open_store
from tailcast._cli.reports import keep_page_true
from tailcast._cli.terminal import print_table, say, say_wrapped

if TYPE_CHECKING:
    from tailcast.tasks.outputs.status.portfolios import BookSummary
    from tailcast.tasks.outputs.status.remarks import Health, Status


def status(
    context: typer.Context,
    form: Annotated[
        Literal["table", "json"], typer.Option("--format", help="How to print the result.")
    ] = "table",
    workspace: WorkspaceOption = None,
) -> None:
    """Is this morning's number there, and can it be trusted? Exits with 1 if not."""
    from tailcast.tasks.outputs.status.health import read_health
    from tailcast.tasks.settings.sections import Sections, load_sections, settings_path
    from tailcast.warehouse.query import reading
    from tailcast.warehouse.runs import marked_runs

    store = open_store(context, workspace)
    health = None
    try:
        settings = load_sections(settings_path(store), Sections)
        with reading(store) as connection:
            health = read_health(store, connection, settings)
    finally:
        keep_page_true(store, health)
    running = [
        {"run_id": run.run_id, "flow": run.flow} for run in marked_runs(store) if run.is_alive
    ]
    if form == "json":
        markets = [_market_json(item) for item in health.markets]
        whole = {
            "ok": health.ready,
            "markets": markets,
            **_remarks_json(health.workspace),
            "running": running,
        }
        print(json.dumps(whole, default=str, indent=1))
    else:
        for run in running:
            say(f"Run {run['run_id']} ({run['flow']}) is under way, so what follows may change.")
        _print_health(health)
    raise typer.Exit(0 if health.ready else 1)


def _remarks_json(item: "Status") -> dict[str, Any]:
    alerts = [alert._asdict() for alert in item.alerts]
    return {"problems": item.problems, "warnings": item.warnings, "alerts": alerts}


def _book_json(book: "BookSummary") -> dict[str, Any]:
    figures = [figure._asdict() for figure in book.figures]
    found = {name: value for name, value in vars(book).items() if name != "committee"}
    found |= {"figures": figures, "contributions": dict(book.contributions)}
    for name, value in book.committee._asdict().items():
        found[name] = [each._asdict() for each in value] if isinstance(value, list) else value
    return found


def _market_json(item: "Status") -> dict[str, Any]:
    headline = item.headline
    return {
        "ok": not item.problems,
        "market": item.market,
        "last_close": headline and headline.last_close,
        "model": headline and headline.model,
        "origin": headline and headline.origin,
        "forecasts": [
            {"measure": figure.measure, "level": figure.level, "value": figure.value}
            for figure in (headline.figures if headline else ())
        ],
        "portfolio": item.book and _book_json(item.book),
        "basel_zone": headline and headline.zone,
        "verdicts": [each._asdict() for each in (headline.verdicts if headline else ())],
        **_remarks_json(item),
    }


def _market_row(item: "Status") -> tuple[object, ...]:
    state = item.state
    if not (headline := item.headline):
        return item.market, state, None, None, None, None, None
    known = (figure for figure in headline.figures if figure.value is not None)
    figures = ", ".join(
        f"{figure.label} {figure.shown:.2f}" + " of NAV" * figure.is_of_nav for figure in known
    )
    return (
        item.market,
        state,
        headline.origin,
        headline.model,
        figures,
        headline.verdict,
        headline.zone,
    )


def _print_health(health: "Health") -> None:
    from tailcast._cli.books import print_book

    for item in health.markets:
        if item.book and item.headline:
            print_book(item.book, item.headline)
    if any(item.book for item in health.markets):
        say()
    if health.markets:
        headers = [
            "market",
            "state",
            "origin",
            "model",
            "next day's loss in percent",
            "verdict",
            "Basel",
        ]
        print_table(headers, map(_market_row, health.markets))
    else:
        say("There are no prices yet. Add some with `tailcast ingest FILE`.")
    for kind, lines in (
        ("problem", health.lines("problems")),
        ("warning", health.lines("warnings")),
    ):
        for about, line in lines:
            say_wrapped(f"{about}, {kind}: {line}")
    for alert in health.alerts:
        say_wrapped(f"{alert.market}, alert {alert.short_id} of {alert.date}: {alert.text}")


def acknowledge(
    context: typer.Context,
    alerts: Annotated[list[str], typer.Argument(metavar="ALERT", help="Ids, as in `status`.")],
    note: Annotated[str, typer.Option(metavar="TEXT", help="What was found or done.")],
    workspace: WorkspaceOption = None,
) -> None:
    """Close alerts that you have looked into. The note is kept in the table alerts."""
    from tailcast.tasks.outputs.alerts import raising as task
    from tailcast.tasks.outputs.report.morning import refresh_report

    store = open_store(context, workspace)
    for line in task.acknowledge(store, alerts, note):
        say_wrapped(line)
    refresh_report(store)
