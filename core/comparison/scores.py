"""Consistent scoring functions (Lemos 2018, equations 46 to 51). Lower is better."""

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.backtests.series import Series


def daily_scores(series: Series) -> dict[str, Floats]:
    """Return each day's scores, with NaN where a number is missing or a log or root undefined."""
    (measure, level), loss, value = series.target, series.loss, series.value
    tail = 1 - level
    positive = np.where(value > 0, value, np.nan)
    # One unless the loss is beyond the forecast.
    ratio = np.maximum(loss / positive, 1)
    if measure == "var":
        return {
            "linear": tail * value + np.maximum(loss - value, 0),
            "log": tail * np.log(positive) + np.log(ratio),
        }
    if measure == "expectile":
        beyond = 2 * level - 1
        return {
            "quadratic": tail * value * (value - 2 * loss)
            + beyond * np.maximum(loss - value, 0) ** 2,
            "log": tail * (np.log(positive) - 1 + loss / positive)
            + beyond * (ratio - 1 - np.log(ratio)),
        }
    var = value if series.var is None else series.var
    excess = np.maximum(loss - var, 0)
    return {
        "root": (excess + tail * (var + value)) / (2 * np.sqrt(positive)),
        "log": excess / positive + tail * (var / positive - 1 + np.log(positive)),
    }
