"""A named scenario's section of the settings, and the periods that are there by default."""

import re
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tailcast.core.errors import InputError
from tailcast.tasks.settings.markets import Section

_BASIS_POINTS = re.compile(r"([+-]?\d+(?:\.\d+)?) ?bps?", re.I)
_MOST_BASIS_POINTS = 2000


def _checked_shock(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    found = _BASIS_POINTS.fullmatch(given.strip())
    if not found or abs(float(found[1])) > _MOST_BASIS_POINTS:
        raise InputError(
            f'A shock is a return such as -0.10, or a shift of a curve such as "+100bp", of up to '
            f"{_MOST_BASIS_POINTS:,} basis points; found {given[:30]!r}."
        )
    return f"{float(found[1]):+g}bp"


def rate_shift(shock: str) -> float:
    """Return a checked shock in basis points as a fraction."""
    return float(shock.removesuffix("bp")) / 10_000


Shock = Annotated[
    Annotated[float, Field(allow_inf_nan=False)] | str, BeforeValidator(_checked_shock)
]


class Scenario(Section):
    """A scenario is a past period, or simple returns of some series and shifts of some curves."""

    first: Annotated[date | None, Field(alias="from", strict=False)] = None
    last: Annotated[date | None, Field(alias="to", strict=False)] = None
    shocks: dict[str, Shock] = Field(default_factory=dict)
    others: Literal["follow", "still"] = "follow"

    @property
    def description(self) -> str:
        shocks = ", ".join(
            f"{name} {shock}" if isinstance(shock, str) else f"{name} {100 * shock:+.4g}%"
            for name, shock in self.shocks.items()
        )
        still = ", and nothing else" * (self.others == "still")
        return shocks + still if shocks else f"{self.first} to {self.last}"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [self.first, self.last].count(None) != 2 * bool(self.shocks):
            raise InputError("A scenario has both from and to, or else shocks = { sp500 = -0.10 }.")
        if self.others == "still" and not self.shocks:
            raise InputError('Only a scenario of shocks can have others = "still". Leave it out.')
        if self.first and self.last and self.first >= self.last:
            raise InputError(f"The scenario {self.description} must end after it starts.")
        if not all(isinstance(shock, str) or -1 < shock < 5 for shock in self.shocks.values()):
            raise InputError(
                f"A shock is a simple return above -1 and under 5; found {self.description}. Write "
                "a fall of 10% as -0.10."
            )
        return self


USUAL_SCENARIOS = {
    name: Scenario.model_validate({"from": first, "to": last})
    for name, (first, last) in {
        "crash-1987": ("1987-10-13", "1987-10-19"),
        "lehman-2008": ("2008-09-12", "2008-11-20"),
        "euro-2011": ("2011-07-22", "2011-10-03"),
        "covid-2020": ("2020-02-19", "2020-03-23"),
        "rates-2022": ("2022-01-03", "2022-10-12"),
    }.items()
}
