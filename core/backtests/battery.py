"""Every test that applies to one series of forecasts, as table rows."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

from tailcast.core.backtests import calibration
from tailcast.core.backtests.caveats import INCONCLUSIVE, with_caveats, with_note
from tailcast.core.backtests.e_values import e_value_test
from tailcast.core.backtests.es import shortfall
from tailcast.core.backtests.es.shortfall_regression import shortfall_regression_tests
from tailcast.core.backtests.es.transforms import transform_tests
from tailcast.core.backtests.sample import Finding, Sample
from tailcast.core.backtests.series import Series
from tailcast.core.backtests.var import clustering, coverage
from tailcast.core.backtests.var.dynamic_quantile import dynamic_quantile_tests
from tailcast.core.backtests.var.logit import logit_tests
from tailcast.core.backtests.var.max_median import MEDIAN, max_median_tests
from tailcast.core.backtests.var.var_regression import var_regression_tests
from tailcast.core.backtests.verdict.overall import OVERALL, overall_test

# Tests with lags need some days beyond them.
LEAST_DAYS = 20


class _Group(NamedTuple):
    run: Callable[[Sample], list[Finding]]
    costly: bool = False


_GROUPS = {
    "var": (
        _Group(coverage.coverage_tests),
        _Group(clustering.independence_tests),
        _Group(clustering.conditional_coverage_tests),
        _Group(max_median_tests),
        _Group(dynamic_quantile_tests),
        _Group(calibration.var_calibration_tests, costly=True),
        _Group(partial(e_value_test, measure="var")),
        _Group(logit_tests, costly=True),
        _Group(var_regression_tests, costly=True),
    ),
    "es": (
        _Group(calibration.shortfall_calibration_tests),
        _Group(shortfall.mcneil_frey_tests, costly=True),
        _Group(shortfall.acerbi_szekely_tests),
        _Group(transform_tests),
        _Group(partial(e_value_test, measure="es")),
        _Group(shortfall_regression_tests, costly=True),
    ),
    "expectile": (_Group(calibration.expectile_calibration_tests),),
}

_CALIBRATION = "cct_simple cct_simple_one_sided cct_general cct_general_one_sided"
# The order of the rows.
TESTS = {
    "var": (
        "basel uc ind cc ind4 cc4 dq1 dq4 vqr ljung_box logit_ind logit_cc weibull gmm_uc gmm_ind "
        f"gmm_cc mm mm_regular {_CALIBRATION} cct_general_article bp11 bf_uc bf_ind bf_cc bf_ind4 "
        "bf_cc4 bf_dq1 bf_dq4 bf_vq e_backtest overall"
    ).split(),
    "es": (
        f"{_CALIBRATION} mf mf_one_sided mf_raw mf_raw_one_sided as_z1 as_z2 as_ridge de_uc de_cc "
        "multinomial esr_strict esr_auxiliary esr_intercept e_backtest overall"
    ).split(),
    "expectile": f"{_CALIBRATION} cct_general_article overall".split(),
}


class Row(NamedTuple):
    """A row holds the columns of `backtests` that one series decides."""

    measure: str
    level: float
    family: str
    test: str
    n: int
    statistic: float | None
    p_value: float | None
    p_value_asymptotic: float | None
    log_bayes_factor: float | None
    verdict: str
    note: str | None
    hits: int
    grade: str | None
    critical_value: float | None = None

    @property
    def remark(self) -> str:
        """Return the note, after a Bayes factor's grade and critical value."""
        if self.log_bayes_factor is None:
            return self.note or ""
        told = [f"{self.grade}{'' if self.grade == INCONCLUSIVE else ' the model'}"]
        if self.critical_value is not None:
            told.append(
                f"the log factor is {self.log_bayes_factor:.2f}, and rejects above "
                f"{self.critical_value:.2f}"
            )
        return "; ".join(filter(None, [*told, self.note]))


@cache
def _family(test: str) -> str:
    if test.startswith(("bf_", "bp")):
        return "bayes_factor"
    return {"e_backtest": "monitoring", OVERALL: "verdict"}.get(test, "traditional")


def run_battery(
    series: Series,
    seed: int,
    significance: float,
    costly: bool = True,
    mm_share: float = MEDIAN,
    lack: str | None = None,
    has_zone: bool = True,
) -> list[Row]:
    """Test `series`. Days without a loss or a forecast are closed up and counted in each note.

    A `lack` says how the series covers too little of its period to be tested.
    """
    measure, sample = series.target.measure, series.sample(seed)
    missing, gap = series.gaps
    found: dict[str, Finding] = {}
    if lack:
        found = {test: Finding(test, note=lack) for test in TESTS[measure]}
        found[OVERALL] = Finding(OVERALL, note=f"There is no verdict: {lack}.")
    elif sample.days >= LEAST_DAYS:
        groups = [group for group in _GROUPS[measure] if costly or not group.costly]
        found = {finding.test: finding for group in groups for finding in group.run(sample)}
        if measure == "var" and mm_share != MEDIAN:
            found |= {finding.test: finding for finding in max_median_tests(sample, mm_share)}
        found[OVERALL] = overall_test(sample, measure, found, significance)
    else:
        reason = f"{sample.days} {sample.step}s, and the test needs {LEAST_DAYS}"
        found = {test: Finding(test, note=reason) for test in TESTS[measure]}
        too_few = f"There is no verdict on {sample.days} {sample.step}s: it needs {LEAST_DAYS}."
        found[OVERALL] = Finding(OVERALL, note=too_few)
    found = with_caveats(found, sample, measure, significance)
    if missing:
        left, overall = f"{gap} {'is' if missing == 1 else 'are'} left out", found[OVERALL]
        found = {test: with_note(finding, left) for test, finding in found.items()}
        found[OVERALL] = overall._replace(note=f"{overall.note} The {left}.")
    if measure == "var" and sample.days + missing >= LEAST_DAYS and has_zone:
        found["basel"] = coverage.basel_test(sample, missing, gap)
    rows = []
    for finding in (found[test] for test in TESTS[measure] if test in found):
        test, statistic, p_value, asymptotic, log_factor, grade, note, critical = finding
        verdict = (
            "not_testable" if p_value is None else "pass" if p_value > significance else "reject"
        )
        extra = missing if test == "basel" else 0
        numbers = (statistic, p_value, asymptotic, log_factor)
        days, hits = sample.days + extra, sample.hits + extra
        bar = critical(significance) if critical else math.nan
        row = Row(*series.target, _family(test), test, days, *numbers, verdict, note, hits, grade)
        rows.append(row if math.isnan(bar) else row._replace(critical_value=bar))
    return rows
