"""The settings with their models looked up and checked."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from pydantic import ValidationInfo, model_validator

from tailcast.core.errors import InputError, suggestion
from tailcast.core.forecasting.ensemble import Ensemble
from tailcast.core.forecasting.targets import targets_from
from tailcast.core.models import function, registry
from tailcast.core.models.defaults import BOOK_MODEL, LONGEST_HORIZON
from tailcast.core.models.learned.family import Learned
from tailcast.core.models.model import Defaults, Model
from tailcast.core.models.options import Given
from tailcast.tasks.settings.portfolios import Portfolio
from tailcast.tasks.settings.sections import Sections, load_sections
from tailcast.warehouse.store import folder_name


class Settings(Sections):
    """The settings are a validated `tailcast.toml`."""

    _folder: str | None = None
    _book: Portfolio | None = None

    def shortest_window(self, source: str) -> int:
        """Return the shortest window of the models that draw on this input.

        `learned` must not change what the others read.
        """
        models = map(self.resolve, self.with_members(self.model_names))
        readers = [
            model
            for model in models
            if isinstance(model, Model)
            and source in model.use
            and not isinstance(model.family, Learned)
        ]
        return min((model.schedule.window for model in readers), default=self.window)

    def for_market(self, name: str) -> Self:
        """Return the settings as they apply to one market.

        A portfolio's ensemble is the multivariate model, unless it is given members.
        """
        own = self.model_copy()
        own._book = self.portfolios.get(name)
        return own

    @property
    def horizons(self) -> tuple[int, ...]:
        """Return the horizons that the ensembles ask for, and the portfolio if there is one."""
        asked = (self.variants.get(name, {}).get("horizon") for name in self.ensembles)
        # The ensemble itself refuses any other value.
        found = {days for days in asked if type(days) is int and 1 < days <= LONGEST_HORIZON}
        return tuple(sorted(found | (self._book.all_horizons if self._book else set())))

    @property
    def configured(self) -> list[str]:
        """Return every model that a daily run may keep current."""
        return sorted({*self.with_members(self.model_names), BOOK_MODEL})

    def runs_on(self, market: str, names: Sequence[str]) -> list[str]:
        """Return those of `names` and their members that run on this market.

        A portfolio always has the model that explains its risk.
        """
        if market in self.portfolios:
            own = self.for_market(market)
            # An ensemble of that model alone costs nothing, and must not fall behind it.
            free = [
                name
                for name in self.model_names
                if name in self.ensembles and own.ensemble(name).members == (BOOK_MODEL,)
            ]
            return own.with_members([*names, BOOK_MODEL, *free])
        return [name for name in self.with_members(names) if not self._needs_book(name)]

    def _needs_book(self, name: str) -> bool:
        return bool(self.variants.get(name, {}).get("model", name) == BOOK_MODEL)

    def with_members(self, names: Sequence[str]) -> list[str]:
        """Return `names`, after the members that any ensemble among them needs computed."""
        members = [
            member
            for name in names
            if name in self.ensembles
            for member in self.ensemble(name).members
            if member not in self.imported_members(name)
        ]
        return list(dict.fromkeys([*members, *names]))

    def imported_members(self, name: str) -> list[str]:
        """Return the members that are no model, and so can only be imported forecasts."""
        members = self.ensemble(name).members
        return [
            item
            for item in members
            if item not in self.model_names and not registry.is_model_name(item)
        ]

    def resolve(self, name: str) -> Model | Ensemble:
        """Return the variant, or else the built-in model, of that name."""
        is_portfolio = self._book is not None
        defaults = Defaults(
            self.window, self.targets, self.seed, is_portfolio, self.horizons, self.standard_errors
        )
        if name in self.variants:
            options = dict(self.variants[name])
            if "function" in options:
                if registry.is_model_name(name):
                    raise InputError(
                        f"'{name}' is one of Tailcast's models. Give your function another name."
                    )
                return function.build_imported(Given(name, options), defaults, self._folder)
            base = options.pop("model", name)
            if "model" not in self.variants[name] and not registry.is_model_name(name):
                raise InputError(f"The variant '{name}' needs a line such as model = \"gjr-t\".")
            return registry.resolve(base, options, defaults)
        if not registry.is_model_name(name) and (hint := suggestion(name, self.variants)):
            close = suggestion(name, [*self.variants, *registry.known_names()])
            raise InputError(f"Unknown model '{name}'.{close or hint}")
        return registry.resolve(name, {}, defaults)

    def model(self, name: str) -> Model:
        found = self.resolve(name)
        assert isinstance(found, Model)
        return found

    def ensemble(self, name: str) -> Ensemble:
        found = self.resolve(name)
        assert isinstance(found, Ensemble)
        return found

    def _resolve_listed(self, name: str) -> Model | Ensemble:
        """Resolve a name, and say in a refusal why one that the settings do not list is run."""
        try:
            return self.resolve(name)
        except InputError as error:
            if name in self.model_names:
                raise
            raise InputError(
                f"{error} It runs for an ensemble, whose members you may set."
            ) from None

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        self._folder = info.context and info.context["folder"]
        targets_from(self.levels.model_dump())
        for name in self.with_members(self.model_names):
            folder_name(name)
            if isinstance(found := self._resolve_listed(name), Ensemble):
                if name in found.members:
                    raise InputError(
                        f"The ensemble '{name}' lists itself. Remove it from its members."
                    )
                for member in found.members:
                    folder_name(member)
        for name, market in self.markets.items():
            for other in (name, *filter(None, [market.implied, market.realized])):
                folder_name(other)
            if name in (market.implied, market.realized):
                raise InputError(
                    f"The market '{name}' names itself as an input. Name another series."
                )
        for name in self.portfolios:
            folder_name(name)
            if name in self.markets:
                raise InputError(
                    f"A market is called '{name}' too. Give the portfolio another name."
                )
        for name in self.curves:
            folder_name(name)
            if name in self.markets or name in self.portfolios:
                raise InputError(
                    f"A market or a portfolio is called '{name}' too. Give the curve another name."
                )
        for name, period in self.periods.items():
            if re.fullmatch(r"all|last_250|\d{4}", name):
                raise InputError(f"The period name '{name}' is built in. Choose another.")
            if period.first > period.last:
                raise InputError(f"The period '{name}' ends before it starts. Swap its dates.")
        return self


def load_settings(path: Path) -> Settings:
    return load_sections(path, Settings)
