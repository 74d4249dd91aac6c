"""A study at one size on one workspace: its missing cases, and its stored results."""

import hashlib
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from importlib.resources import files
from pathlib import Path

import numpy as np
import polars as pl

from tailcast.core.cache import code_digest
from tailcast.core.errors import InputError, suggestion
from tailcast.core.forecasting.windows import Windows
from tailcast.tasks.settings.workspace import read_settings
from tailcast.tasks.studies.bayes_factor_power import BayesFactorPower
from tailcast.tasks.studies.caviar_markets import CaviarMarkets
from tailcast.tasks.studies.caviar_simulation import CaviarSimulation
from tailcast.tasks.studies.censoring import CensoredMarkets, CensoredSimulation
from tailcast.tasks.studies.expectile_evt import ExpectileEvt
from tailcast.tasks.studies.independence_power import IndependencePower
from tailcast.tasks.studies.page import Table, headline_table, write_page
from tailcast.tasks.studies.protocol import Case, Size, Study
from tailcast.warehouse import catalog, studies
from tailcast.warehouse.prices import read_prices
from tailcast.warehouse.store import Store

_STUDIES: dict[str, Study] = {
    study.name: study
    for study in (
        CaviarSimulation(),
        CaviarMarkets(),
        BayesFactorPower(),
        IndependencePower(),
        ExpectileEvt(),
        CensoredSimulation(),
        CensoredMarkets(),
    )
}


@dataclass(frozen=True)
class StudyOutcome:
    results: pl.DataFrame
    notes: list[str]
    page: Path
    computed: int
    cases: int
    headline: Table


def _text(argument: object) -> str:
    if isinstance(argument, pl.DataFrame):
        return argument.write_csv()
    if isinstance(argument, Windows):
        return _text(np.array([argument.first, argument.stop, argument.seen]))
    return repr(argument.tolist() if isinstance(argument, np.ndarray) else argument)


def _key(case: Case) -> str:
    code = code_digest("tailcast.core", "tailcast.tasks.studies.samples", case.work.__module__)
    parts = [code, case.work.__name__, *map(_text, case.arguments)]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:24]


def _run_case(store: Store, study: str, key: str, case: Case) -> None:
    studies.write_case(store, study, key, case.work(*case.arguments))


def published_figures(study: str) -> dict[tuple[str, str, str], float]:
    text = (files(__package__) / "published.toml").read_text(encoding="utf-8")
    return {
        (exhibit, item, quantity): float(value)
        for exhibit, table in tomllib.loads(text).get(study, {}).items()
        for item, values in table.items()
        if item != "_"
        for quantity, value in zip(table["_"], values, strict=True)
        if not np.isnan(value)
    }


def _size(study: Study, full: bool, given: Size) -> Size:
    size = study.full if full else study.quick
    changes = {name: value for name, value in given._asdict().items() if value}
    for name in changes:
        if not getattr(size, name):
            raise InputError(f"{study.name} has no --{name.replace('_', '-')}. Leave it out.")
    return size._replace(**changes)


class StudyRun:
    """This is one run of a study.

    Making one checks the name, the size and the prices, and changes nothing.
    """

    def __init__(self, store: Store, name: str, full: bool, given: Size) -> None:
        if name not in _STUDIES:
            problem = (
                f"Unknown study '{name}'.{suggestion(name, _STUDIES)}" if name else "Name a study."
            )
            raise InputError(f"{problem} The studies are: {', '.join(_STUDIES)}.")
        self._store, self._study = store, _STUDIES[name]
        self._size = _size(self._study, full, given)
        prices = {market: read_prices(store, market) for market in self._study.markets}
        samples, self._left_out = {}, []
        for market in prices:
            try:
                samples[market] = self._study.sample(market, prices)
            except InputError as error:
                self._left_out.append(f"{market} is left out: {error}.")
        if prices and not samples:
            raise InputError(
                f"{name} has none of its markets. {' '.join(self._left_out)} "
                "Add each with `tailcast ingest FILE --market NAME`."
            )
        self._samples, self._seed = samples, read_settings(store).seed

    @cached_property
    def _cases(self) -> dict[str, Case]:
        cases = self._study.cases(self._size, self._seed, self._samples)
        return {_key(case): case for case in cases}

    @cached_property
    def pending(self) -> dict[str, Callable[[], None]]:
        """Return, by label, the work that computes and stores each missing case."""
        store, name = self._store, self._study.name
        return {
            case.label: partial(_run_case, store, name, key, case)
            for key, case in self._cases.items()
            if not studies.has_case(store, name, key)
        }

    def conclude(self) -> StudyOutcome:
        store, study = self._store, self._study
        rows = [studies.read_case(store, study.name, key) for key in self._cases]
        summary = study.summarise(pl.concat(rows, how="diagonal_relaxed"))
        published = published_figures(study.name)
        results = pl.DataFrame(
            [
                (study.name, self._size.label, *entry, published.get((printed, *entry[1:3])))
                for entry in summary.entries
                for printed in [entry.exhibit.partition(" (")[0]]
            ],
            studies.RESULTS,
            orient="row",
        ).fill_nan(None)
        studies.write_results(store, study.name, self._size.label, results)
        summary.notes[:0] = self._left_out
        if self._size != study.full:
            summary.notes.insert(
                0, f"The size is {self._size.label}; the full one is {study.full.label}."
            )
        page = write_page(store, study, self._size, results, summary)
        catalog.publish(store)
        counts = len(self.pending), len(self._cases)
        return StudyOutcome(results, summary.notes, page, *counts, headline_table(study, results))
