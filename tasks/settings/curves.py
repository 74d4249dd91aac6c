"""A curve's section of the settings, and the rules that give a portfolio's bonds their curves."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tailcast.core.errors import InputError
from tailcast.tasks.settings.markets import CurrencyCode, Section, Source

Frequency = Literal[1, 2, 4, 12]


class Curve(Source):
    """This section describes a yield curve and its source.

    Without a `kind`, yields at tenors are par yields, and a series without one is a spread.
    `frequency` is how often a year a par bond pays, or a zero rate compounds.
    """

    currency: CurrencyCode | None = None
    kind: Literal["par", "zero", "spread"] | None = None
    frequency: Frequency | None = None

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.source == "yahoo":
            raise InputError("A curve's source is file, url or fred.")
        return self


class BondRule(Section):
    """A rule applies to a bond with a name, an identifier, a class or a sector like `match`."""

    match: Annotated[str, Field(min_length=1)]
    curve: str | None = None
    spread: str | None = None
    frequency: Frequency | None = None
