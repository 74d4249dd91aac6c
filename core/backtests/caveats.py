"""What a reader must be told beside a test's result, lest it seem to say more than it does."""

import math
from collections.abc import Mapping

from tailcast.core.backtests.sample import Finding, Sample

INCONCLUSIVE = "inconclusive"
_ORDER = "it sees only the order of breaches, not their number"
_SIZE = (
    "it sees only how far breaches go, so it is nearly blind to a VaR and ES that are both too low"
)
_SPREAD = "it estimates the spread of the tail from the breaches, and so needs about 1,000 {}s"
_RATE = "it estimates the breaches' variance, so it is nearly blind to a VaR that is too low"
# These factors can miss what the traditional form of their test sees.
_TWINS = {"bf_dq1": "dq1", "bf_dq4": "dq4", "bf_vq": "vqr"}
_WEAK = {
    **dict.fromkeys(("bf_dq1", "bf_dq4"), _RATE),
    **dict.fromkeys(("ind4", "bf_ind4", "ljung_box", "weibull", "gmm_ind", "mm"), _ORDER),
    **dict.fromkeys(("logit_ind", "mm_regular", "de_cc"), _ORDER),
    **dict.fromkeys(("ind", "bf_ind"), "it sees only breaches on consecutive {}s, which are rare"),
    **dict.fromkeys(("as_z1", "mf", "mf_one_sided", "mf_raw", "mf_raw_one_sided"), _SIZE),
    **dict.fromkeys(("esr_strict", "esr_auxiliary", "esr_intercept"), _SPREAD),
    "e_backtest": "it may be read on any day, and pays for that by needing years of evidence",
}


def with_note(finding: Finding, note: str) -> Finding:
    return finding._replace(note=f"{finding.note}; {note}" if finding.note else note)


def with_caveats(
    findings: Mapping[str, Finding], sample: Sample, measure: str, significance: float
) -> dict[str, Finding]:
    return {
        test: _with_caveats(
            each, findings.get(_TWINS.get(test, ""), each), sample.step, measure, significance
        )
        for test, each in findings.items()
    }


def _with_caveats(
    finding: Finding, twin: Finding, step: str, measure: str, significance: float
) -> Finding:
    if finding.p_value is None:
        return finding
    passes = finding.p_value > significance
    if finding.log_bayes_factor is not None:
        least = min(finding.p_value, 1.0 if twin.p_value is None else twin.p_value)
        finding = _regraded(finding, finding.log_bayes_factor > 0, least, passes)
    weakness = (
        _SIZE if (measure, finding.test) == ("es", "cct_general") else _WEAK.get(finding.test)
    )
    if not (weakness and passes):
        return finding
    return with_note(finding, f"a pass says little: {weakness.format(step)}")


def _regraded(finding: Finding, is_against: bool, p_value: float, passes: bool) -> Finding:
    """Grade a Bayes factor as inconclusive where the p-value does not bear it out.

    Below a p-value of 1 / e, some narrower prior would turn support into evidence against.

    See Sellke, Bayarri and Berger (2001).
    """
    if is_against and passes:
        reason = "right models often give a factor as large"
    elif not is_against and p_value < 1 / math.e:
        reason = "the factor is below one only because its prior is wide"
    else:
        return finding
    return with_note(finding._replace(grade=INCONCLUSIVE), reason)
