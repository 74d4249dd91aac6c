"""GJR's log-likelihood against the best of several `arch` starts, on real 500-day windows.

python -m benchmarks.garch_optimum FOLDER_OF_PRICE_FILES
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import polars as pl
from arch import arch_model

import tailcast
from benchmarks.common import check, finish
from tailcast.core.arrays import Floats

# (alpha, gamma, beta), besides arch's own start.
STARTS = ((0.03, 0.1, 0.88), (0.002, 0.004, 0.99), (0.1, 0.1, 0.4), (0.05, 0.1, 0.7))


def arch_logliks(window: Floats, errors: str) -> list[float]:
    """One for each start; minus infinity where `arch` ends outside the allowed region."""
    model = arch_model(window, mean="Zero", o=1, dist=errors, rescale=False)
    variance, shape = float(np.mean(window**2)), [8.0] if errors == "t" else []
    starts = [np.array([variance * (1 - a - g / 2 - b), a, g, b, *shape]) for a, g, b in STARTS]
    found = []
    for start in [None, *starts]:
        fit = model.fit(disp="off", starting_values=start, backcast=variance, show_warning=False)
        alpha, gamma, beta = fit.params.iloc[1:4]
        allowed = alpha + gamma > -1e-7 and alpha + gamma / 2 + beta < 1 + 1e-7
        found.append(fit.loglikelihood if allowed else -np.inf)
    return found


def main() -> None:
    warnings.simplefilter("ignore")
    windows = []
    for path in sorted(Path(sys.argv[1]).glob("*.csv")):
        returns = 100 * np.diff(np.log(pl.read_csv(path)["close"].to_numpy()))
        windows += [returns[first : first + 500] for first in range(0, returns.size - 500, 300)]
    for model, errors in (("gjr-n", "normal"), ("gjr-t", "t")):
        theirs = np.array([arch_logliks(window, errors) for window in windows])
        ours = np.array([tailcast.fit(window, model).loglik for window in windows])
        short = np.mean(theirs[:, 0] < ours - 0.01)
        print(
            f"{model}, {len(windows)} windows: arch's own start is 0.01 below ours on {short:.1%}"
        )
        check(f"{model}, largest shortfall", float(np.max(theirs.max(axis=1) - ours)), most=0.01)
    finish()


if __name__ == "__main__":
    main()
