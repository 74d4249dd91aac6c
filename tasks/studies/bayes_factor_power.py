"""Gerlach and Chen, Table 1: the size and power of VaR tests and their Bayes factors."""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
import polars as pl
from scipy import special

from tailcast.core.backtests.sample import Finding
from tailcast.core.backtests.series import Series
from tailcast.core.backtests.var import clustering, coverage
from tailcast.core.backtests.var.dynamic_quantile import dynamic_quantile_tests
from tailcast.core.backtests.var.max_median import max_median_tests
from tailcast.core.backtests.var.var_regression import var_regression_tests
from tailcast.core.forecasting.targets import Target
from tailcast.tasks.studies.charts import Chart, line
from tailcast.tasks.studies.protocol import Case, Entry, KeyTable, Size, Study, Summary, batches
from tailcast.tasks.studies.samples import HISTORY, historical_law, rate_with_error, simulated_garch

_LENGTHS, _LEVELS, _BATCH = (250, 500, 1000, 2500), (0.95, 0.99), 100
_GROUPS = (
    coverage.coverage_tests,
    clustering.independence_tests,
    clustering.conditional_coverage_tests,
    dynamic_quantile_tests,
    var_regression_tests,
    max_median_tests,
)
_HIT_TESTS = "uc bf_uc bp11 ind bf_ind cc bf_cc ind4 bf_ind4 cc4 bf_cc4"
_TESTS = f"{_HIT_TESTS} dq1 bf_dq1 dq4 bf_dq4 vqr bf_vq mm weibull gmm_uc gmm_ind gmm_cc".split()


def _judged(finding: Finding) -> tuple[float, bool, bool]:
    """Return a statistic that grows with the evidence, the paper's verdict, and ours."""
    if finding.p_value is None or finding.statistic is None:
        return -np.inf, False, False
    if finding.log_bayes_factor is not None:
        papers = finding.log_bayes_factor > 0
    else:
        textbook = finding.p_value_asymptotic
        papers = (finding.p_value if textbook is None else textbook) < 0.05
    # These two statistics are not on one scale from sample to sample, or fall with the evidence.
    by_chance = {"bp11": -finding.statistic, "mm": -finding.p_value}
    evidence = by_chance.get(finding.test, finding.statistic)
    return float(evidence), bool(papers), bool(finding.p_value <= 0.05)


def _replicate(seed: int, numbers: range) -> pl.DataFrame:
    rows = []
    for number in numbers:
        losses, volatility = simulated_garch(seed, number, max(_LENGTHS))
        history = historical_law(losses)
        for level in _LEVELS:
            forecasts = {
                "true": volatility[HISTORY:] * special.ndtri(level),
                "hs": history.quantile(level),
            }
            for (model, var), days in product(forecasts.items(), _LENGTHS):
                sample = Series(Target("var", level), losses[HISTORY:], var)[:days].sample(seed)
                findings = (finding for group in _GROUPS for finding in group(sample))
                rows += [
                    (level, days, model, finding.test, *_judged(finding))
                    for finding in findings
                    if finding.test in _TESTS
                ]
    schema = ["level", "days", "model", "test", "evidence", "papers_verdict", "our_verdict"]
    return pl.DataFrame(rows, schema, orient="row")


class BayesFactorPower(Study):
    name = "bayes-factor-power"
    paper = "Gerlach and Chen, Table 1"
    description = (
        "Tests at 5% of a GARCH's true VaR (size) and of 250-day historical simulation (power). "
        "Size follows the paper: an asymptotic p-value, or a factor above one. Our size is that of "
        "Tailcast's verdict. Power counts statistics strictly above the 95% point under the truth; "
        "its standard error leaves out that point's own error."
    )
    quick, full = Size(replications=200), Size(replications=5000)
    headline = KeyTable("Size-adjusted power, 5% VaR")

    def cases(self, size: Size, seed: int, samples: Mapping[str, pl.DataFrame]) -> Iterator[Case]:
        return batches(_replicate, seed, size, _BATCH)

    def summarise(self, rows: pl.DataFrame) -> Summary:
        summary, parts = (
            Summary(),
            rows.partition_by("level", "test", "days", "model", as_dict=True),
        )
        for level in _LEVELS:
            tail, curves = f"{1 - level:.0%} VaR", {}
            for test, days in product(_TESTS, _LENGTHS):
                true, wrong = (parts[level, test, days, model] for model in ("true", "hs"))
                critical = np.quantile(true["evidence"], 0.95, method="inverted_cdf")
                rejections = {
                    "Size": true["papers_verdict"],
                    "Size-adjusted power": wrong["evidence"] > critical + 1e-9,
                    "Our size": true["our_verdict"],
                }
                for exhibit, rejected in rejections.items():
                    rate = rate_with_error(float(rejected.to_numpy().mean()), rejected.len())
                    summary.entries.append(Entry(f"{exhibit}, {tail}", test, f"n={days}", *rate))
                curves[test, days] = rejections["Size-adjusted power"].to_numpy().mean()
            traces = [
                line(test, _LENGTHS, [curves[test, days] for days in _LENGTHS])
                for test in ("cc", "bf_cc", "dq4", "bf_dq4", "vqr", "bf_vq", "mm", "gmm_cc")
            ]
            summary.charts.append(Chart(f"Size-adjusted power, {tail}", "days", "power", traces))
        return summary
