"""Rolling GJR-t on 500 days: against warm-started `arch` and `scivol`, and on one and two cores."""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from arch import arch_model
from scivol import GJRGARCH, StudentT

import tailcast
from benchmarks.common import check, finish, seconds, sp500_returns

WINDOW = 500


def main() -> None:
    warnings.simplefilter("ignore")
    returns = sp500_returns()
    fits = returns.size - WINDOW + 1
    tailcast.forecast(returns[:WINDOW], "gjr-t")
    # Ten stretches of consecutive days, spread over the history.
    stretches = [range(first, first + 20) for first in range(0, fits - 20, fits // 10)]
    windows = sum(map(len, stretches))

    def with_arch() -> None:
        for stretch in stretches:
            start = None
            for first in stretch:
                window = returns[first : first + WINDOW]
                model = arch_model(window, mean="Zero", o=1, dist="t", rescale=False)
                backcast = float(np.mean(window**2))
                fit = model.fit(
                    disp="off", starting_values=start, backcast=backcast, show_warning=False
                )
                start = fit.params.to_numpy()

    def with_scivol() -> None:
        for stretch in stretches:
            for first in stretch:
                (GJRGARCH(1, 1) + StudentT()).fit(returns[first : first + WINDOW])

    def ours(_: object = None) -> None:
        tailcast.forecast(returns, "gjr-t")

    costs = {
        "arch, warm-started": seconds(with_arch) / windows,
        "scivol": seconds(with_scivol) / windows,
        "tailcast, with its five risk measures": seconds(ours) / fits,
    }
    for name, cost in costs.items():
        print(f"{name}: {cost * 1e3:.3f} ms a fit")
    *rivals, own = costs.values()
    check("fits per CPU second, over the faster rival's", min(rivals) / own, least=30)

    def on_threads(count: int) -> float:
        with ThreadPoolExecutor(count) as pool:
            return seconds(lambda: list(pool.map(ours, range(4))), clock=time.perf_counter)

    check("two cores over one", on_threads(1) / on_threads(2), least=1.7)
    finish()


if __name__ == "__main__":
    main()
