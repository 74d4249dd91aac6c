"""Each portfolio's figures in money, as a run and `status` print them."""

from collections.abc import Iterator

from tailcast._cli.terminal import say, say_wrapped
from tailcast.tasks.outputs.status.committee import Committee
from tailcast.tasks.outputs.status.headline import Headline
from tailcast.tasks.outputs.status.portfolios import BookSummary
from tailcast.tasks.wording import counted, listed, money, money_of_nav, target_label


def _marked(status: str) -> str:
    return f" ({status})" * (status != "ok")


def _committee_lines(found: Committee, nav: float | None) -> Iterator[str]:
    for each in found.horizons:
        yield (
            f"{each.label}: {money_of_nav(each.amount, nav)}{_marked(each.status)}; by the square "
            f"root of time, {money(each.sqrt_time_amount)}"
        )
    for limit in found.limits:
        past = f"; over on {counted(limit.days_over_in_250, 'day')} of the last 250"
        yield f"Limit {limit.name} ({limit.description}): {limit.text}" + past * (
            limit.days_over_in_250 > limit.days_over
        )
    for own in (
        own for own in found.relative if own.measure == found.relative[0].measure and own.ratio
    ):
        yield (
            f"{own.label}: {own.ratio:.2f} times the benchmark's{_marked(own.status)}; that of the "
            f"difference is {money_of_nav(own.difference_amount, nav)}"
        )
    for part in found.sub_books:
        yield (
            f"Sub-book {part.name}: its own {target_label(part.measure, part.level)} is "
            f"{money(part.amount)}{_marked(part.status)}, and its part of the whole "
            f"{money(part.contribution)}"
        )
    for scenario in found.scenarios:
        stand_ins = f"; stand-ins: {listed(scenario.stand_ins, 3)}" if scenario.stand_ins else ""
        yield (
            f"Scenario {scenario.name} ({scenario.description}): a "
            f"{'gain' if scenario.loss < 0 else 'loss'} of "
            f"{money_of_nav(abs(scenario.loss), nav)}{_marked(scenario.status)}{stand_ins}"
        )
    if found.breaches:
        level, count, days = found.breaches
        yield (
            f"Breaches of the {target_label('var', level)} (overshootings): {count} in the last "
            f"{counted(days, 'day')}"
            + f", of which {found.unforecast_days} had no forecast"
            * bool(found.unforecast_days)
        )


def print_book(book: BookSummary, headline: Headline) -> None:
    unit = f" in {book.currency}" if book.currency else ""
    dated = f", on the positions of {book.positions_date}" if book.positions_date else ""
    say(f"\n{book.portfolio}: the risk{unit} for the day after {book.origin}{dated}")
    doubts = {
        figure.measure: f" ({figure.status})"
        for figure in headline.figures
        if figure.status != "ok"
    }
    lines = [
        f"{figure.label}: {money_of_nav(figure.amount, book.nav)}{doubts.get(figure.measure, '')}"
        + f"; {figure.movement}" * bool(figure.movement)
        for figure in book.figures
    ]
    if book.pnl is not None:
        lines.append(f"P&L of {book.origin}: {money(book.pnl, '+')}")
    if book.contributions:
        parts = "; ".join(f"{market} {money(part)}" for market, part in book.contributions)
        lines.append(f"Largest parts of the {book.figures[-1].label}: {parts}")
    lines += [
        f"Stressed {figure.label}: {money_of_nav(figure.stressed, book.nav)}"
        f"{_marked(figure.stressed_status or 'ok')}, "
        f"from {figure.stressed_from} to {figure.stressed_to}"
        for figure in book.figures[-1:]
        if figure.stressed is not None
    ]
    lines += _committee_lines(book.committee, book.nav)
    lines += [
        f"Verdict: {each.verdict.replace('_', ' ')}. {each.note}" for each in headline.telling
    ]
    for line in filter(None, [*lines, book.record]):
        say_wrapped(line, indent=2)
