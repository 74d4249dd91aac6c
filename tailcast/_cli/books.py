"""Each portfolio's figures in money, as a run and `status` print them."""

from tailcast._cli.terminal import say, say_wrapped
from tailcast.tasks.status.headline import Headline
from tailcast.tasks.status.portfolios import BookSummary
from tailcast.tasks.wording import money, money_of_nav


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
    if book.contributions:
        parts = "; ".join(f"{market} {money(part)}" for market, part in book.contributions)
        lines.append(f"Largest parts of the {book.figures[-1].label}: {parts}")
    lines += [
        f"Stressed {figure.label}: {money_of_nav(figure.stressed, book.nav)}, "
        f"from {figure.stressed_from} to {figure.stressed_to}"
        for figure in book.figures[-1:]
        if figure.stressed is not None
    ]
    lines += [
        f"Verdict: {each.verdict.replace('_', ' ')}. {each.note}" for each in headline.telling
    ]
    for line in filter(None, [*lines, book.record]):
        say_wrapped(line, indent=2)
