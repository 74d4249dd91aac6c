"""Telling one cause once, however many markets and models it has stopped."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from tailcast.tasks.wording import listed
from tailcast.warehouse.runs import Work


class Cause(NamedTuple):
    """A cause groups failures that are alike.

    `failures` differ only in their market, model and figures. `key` is what they share.
    """

    key: str
    failures: Sequence[Work]

    @property
    def markets(self) -> list[str]:
        return list(dict.fromkeys(each.market for each in self.failures))

    @property
    def models(self) -> list[str]:
        return list(dict.fromkeys(each.model for each in self.failures if each.model))

    @property
    def model(self) -> str | None:
        """Return the model that failed, if it is the only one."""
        return (
            self.models[0]
            if len({each.model for each in self.failures}) == len(self.models) == 1
            else None
        )

    @property
    def extent(self) -> str:
        """Return a sentence on whom it has stopped, unless the first market and `model` say it."""
        if len(self.markets) == 1 and len(self.models) < 2:
            return ""
        models = f"{listed(self.models)} on " if self.models else ""
        return f" This stops {models}{listed(self.markets)}."

    @property
    def line(self) -> str:
        first = self.failures[0]
        count = f"{first.failed:,} of {first.computed:,} fits failed: " if first.failed else ""
        if len(self.markets) == 1:
            return f"{', '.join([first.market, *self.models])}: {count}{first.message}"
        about = ", ".join(filter(None, [first.market, first.model]))
        return f"{about}: {count}{str(first.message).rstrip('.')}.{self.extent}"


def causes(failures: Iterable[Work]) -> list[Cause]:
    grouped: dict[str, list[Work]] = {}
    for failure in failures:
        text = re.sub(rf"(?<!\w){re.escape(failure.market)}(?!\w)", "#", failure.message or "")
        # A figure may be a count of days, but one of three digits after "status" is the cause.
        key = re.sub(r"(?<!status )(?<![\w-])\d[\d,.-]*|(?<=run-)\d+", "#", text)
        grouped.setdefault(key, []).append(failure)
    return [Cause(*pair) for pair in grouped.items()]
