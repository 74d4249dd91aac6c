"""Araujo Santos and Fraga Alves (2012): the max/median class against other independence tests."""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
import polars as pl
from scipy import special

from tailcast.core.arrays import Floats
from tailcast.core.backtests.sample import Finding, Sample
from tailcast.core.backtests.series import Series
from tailcast.core.backtests.var.clustering import independence_tests
from tailcast.core.backtests.var.logit import logit_tests
from tailcast.core.backtests.var.max_median import max_median_tests
from tailcast.core.forecasting.targets import Target
from tailcast.core.random import stream
from tailcast.tasks.studies.charts import Chart, line
from tailcast.tasks.studies.protocol import Case, Entry, KeyTable, Size, Study, Summary, batches
from tailcast.tasks.studies.samples import HISTORY, historical_law, rate_with_error, simulated_garch

_LENGTHS, _LEVELS, _BATCH = (250, 500, 1000), (0.99, 0.95), 100
_SHARES = (0.1, 0.25, 0.5, 0.75)
_RIVALS = {"ind": "Markov", "weibull": "Weibull", "gmm_ind": "GMM", "logit_ind": "logit"}
# In the Markov alternative, a hit makes the next day's this many times as likely as it should be.
_CONTAGION = 5
_EXHIBITS = {
    "Size": ("true", "p_value"),
    "Size of the textbook p-value": ("true", "asymptotic"),
    "Power against historical simulation": ("historical", "p_value"),
    "Power against next-day contagion": ("markov", "p_value"),
}


def _contagious(var: Floats, tail: float, generator: np.random.Generator) -> Floats:
    """Simulate losses whose hits are a Markov chain with the right long-run rate."""
    after_hit = _CONTAGION * tail
    after_calm, hits = tail * (1 - after_hit) / (1 - tail), [generator.random() < tail]
    for uniform in generator.random(var.size - 1).tolist():
        hits.append(uniform < (after_hit if hits[-1] else after_calm))
    return np.where(hits, 2 * var, 0.0)


def _findings(sample: Sample) -> Iterator[tuple[str, Finding]]:
    for finding in (*independence_tests(sample), *logit_tests(sample)):
        if finding.test in _RIVALS:
            yield _RIVALS[finding.test], finding
    for share in _SHARES:
        yield f"max/{share:.0%} point", max_median_tests(sample, share)[0]


def _replicate(seed: int, numbers: range) -> pl.DataFrame:
    rows = []
    for number, level in product(numbers, _LEVELS):
        losses, volatility = simulated_garch(seed, number, max(_LENGTHS))
        true = volatility[HISTORY:] * special.ndtri(level)
        generator = stream(seed, "contagion", number, level)
        records = {
            "true": (losses[HISTORY:], true),
            "historical": (losses[HISTORY:], historical_law(losses).quantile(level)),
            "markov": (_contagious(true, 1 - level, generator), true),
        }
        for (model, record), days in product(records.items(), _LENGTHS):
            sample = Series(Target("var", level), *record)[:days].sample(seed)
            rows += [
                (level, days, model, test, finding.p_value, finding.p_value_asymptotic)
                for test, finding in _findings(sample)
            ]
    names = {"level": float, "days": int, "model": str, "test": str}
    return pl.DataFrame(rows, names | {"p_value": float, "asymptotic": float}, orient="row")


class IndependencePower(Study):
    name = "independence-power"
    paper = "Araujo Santos and Fraga Alves (2012)"
    description = (
        "The share of samples that each test of independence rejects at 5%. The max/median test "
        "is 'max/50% point'; its relatives divide the longest wait between hits by another order "
        "statistic. Size is on a GARCH's true VaR. Power is against 250-day historical simulation, "
        "and against hits that make the next day's five times as likely. A sample with fewer than "
        "two hits counts as not rejected. The design is ours, so there are no published figures."
    )
    quick, full = Size(replications=200), Size(replications=5000)
    headline = KeyTable("Power against historical")

    def cases(self, size: Size, seed: int, samples: Mapping[str, pl.DataFrame]) -> Iterator[Case]:
        return batches(_replicate, seed, size, _BATCH)

    def summarise(self, rows: pl.DataFrame) -> Summary:
        summary = Summary()
        for exhibit, (model, column) in _EXHIBITS.items():
            rates = (
                rows.filter(model=model)
                .group_by("test", "level", "days", maintain_order=True)
                .agg(rate=(pl.col(column) <= 0.05).fill_null(False).mean(), count=pl.len())
            )
            for test, level, days, rate, count in rates.rows():
                column_name = f"{level:.0%}, n={days}"
                summary.entries.append(
                    Entry(exhibit, test, column_name, *rate_with_error(rate, count))
                )
            if model != "true":
                curves = rates.filter(level=_LEVELS[0]).group_by("test", maintain_order=True)
                traces = [line(test, part["days"], part["rate"]) for (test,), part in curves]
                summary.charts.append(Chart(f"{exhibit}, 99% VaR", "days", "power", traces))
        return summary
