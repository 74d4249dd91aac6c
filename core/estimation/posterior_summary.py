"""What `fit` tells about a posterior."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.estimation.sampling.chain import Chain


def posterior_extras(chain: Chain, names: Sequence[str], draws: Floats) -> dict[str, Any]:
    """Summarise the posterior, as fields of `tailcast.Fit`.

    `draws` holds each named quantity for all of the chain's draws, in its order.
    """
    chains, length = chain.order.shape
    order = np.arange(chains * length).reshape(chains, length)
    effective, r_hat = Chain(np.ascontiguousarray(draws), order, chain.acceptance).mixing
    mean, deviation = draws.mean(axis=1), draws.std(axis=1, ddof=1)
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=1)
    return {
        "params": dict(zip(names, mean.tolist(), strict=True)),
        "std_errors": dict(zip(names, deviation.tolist(), strict=True)),
        "draws": {
            "chain": np.repeat(np.arange(chains), length),
            **dict(zip(names, draws, strict=True)),
        },
        "posterior": {
            "parameter": list(names),
            "mean": mean,
            "sd": deviation,
            "naive_se": deviation / np.sqrt(order.size),
            "time_series_se": deviation / np.sqrt(effective),
            "rne": effective / order.size,
            "ess": effective,
            "r_hat": r_hat,
            "lower_95": lower,
            "median": median,
            "upper_95": upper,
        },
    }
