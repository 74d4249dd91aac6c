"""Fitting one model to one series."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from tailcast._api.fit_result import Fit
from tailcast._api.inputs import (
    Numbers,
    as_dates,
    as_losses,
    checked_seed,
    require_length,
)
from tailcast._api.named_inputs import as_inputs, doubts_about, refuse_unread, with_inputs
from tailcast.core.errors import InputError
from tailcast.core.forecasting import screening
from tailcast.core.forecasting.rolling import FAILED, OK, SUSPECT
from tailcast.core.forecasting.targets import targets_from
from tailcast.core.forecasting.windows import Schedule
from tailcast.core.models import registry
from tailcast.core.models.model import Defaults
from tailcast.core.models.protocol import Request

_TABLES = ("draws", "posterior", "regimes", "weights")


def fit(
    returns: Numbers,
    model: str,
    *,
    level: float = 0.99,
    seed: int = 0,
    inputs: Mapping[str, Numbers] | None = None,
    threshold_returns: Numbers | None = None,
    **options: Any,
) -> Fit:
    """Fit `model` to all of `returns`, in their own units.

    Args:
        returns: Daily returns, oldest first, as a list or a NumPy, pandas or Polars series.
        model: A name that `tailcast models` lists.
        level: The confidence level. Only `caviar`, `escaviar` and `gas` depend on it.
        seed: Seeds a sampler.
        inputs: Further series by name, as for `forecast`.
        threshold_returns: For `caviar-tx`, the other market's returns, as for `forecast`.
        **options: The model's options, such as `mean="ar1"` or `garch_lags=2`.

    Returns:
        The estimates and all that goes with them. A fit that fails says so in its `status`.

    Raises:
        InputError: If the model or an option is not valid, or the series is too short, has gaps,
            is mostly unchanged or looks like prices.

    Example:
        >>> import numpy as np, tailcast
        >>> fitted = tailcast.fit(np.random.default_rng(0).standard_t(6, 600), "gjr-ged")
        >>> list(fitted.params)
        ['omega', 'alpha', 'gamma', 'beta', 'nu']
        >>> str(fitted.summary()).splitlines()[0]
        'gjr-ged on 600 returns: ok'
    """
    if rolling := sorted({"window", "expanding", "refit"} & set(options)):
        raise InputError(f"fit uses the whole series; '{rolling[0]}' is an option of forecast.")
    defaults = Defaults(targets=targets_from({"var": [level]}), seed=checked_seed(seed))
    chosen = registry.resolve_single(model, options, defaults)
    family, losses = chosen.family, as_losses(returns)
    require_length(model, family.minimum_window, losses.size)
    dates = as_dates(returns, None, losses.size)
    whole = Schedule(losses.size).windows(losses.size, dates)
    given = as_inputs(returns, losses, inputs, threshold_returns, losses.size)
    refuse_unread(model, [chosen], given)
    whole = with_inputs(model, chosen, whole, losses, given, dates)
    if reason := screening.unusable(losses, whole, family.needs_moves)[0]:
        raise InputError(f"{model} cannot be fitted: {reason}. Check the series.")
    estimates, extras, count = family.report(losses, whole)
    if estimates.failure[0]:
        return Fit(model, losses.size, FAILED, estimates.failure[0])
    params = extras.get("params") or dict(
        zip(family.parameter_names, estimates.parameters[0].tolist(), strict=True)
    )
    if chosen.tail.parameter_names:
        prediction = family.predict(losses, whole, estimates, Request(with_errors=True))
        tail = chosen.tail.apply(prediction, whole.stop)
        if tail.failure[0]:
            return Fit(model, losses.size, FAILED, tail.failure[0])
        params |= {name: float(values[0]) for name, values in tail.parameters.items()}
    details = {name: float(values[0]) for name, values in estimates.details.items()}
    fields: dict[str, Any] = {
        "loglik": float(estimates.loglik[0]),
        "diagnostics": {
            name: details[name] for name in ("acceptance", "ess", "r_hat") if name in details
        },
        **{
            name: pl.DataFrame(value) if name in _TABLES else value
            for name, value in extras.items()
        },
        "params": params,
    }
    if count is not None:
        deviance = -2 * fields["loglik"]
        fields |= {"aic": deviance + 2 * count, "bic": deviance + count * math.log(losses.size)}
    if "volatility" in fields:
        fields.setdefault("residuals", -losses / fields["volatility"])
    doubt = "" if estimates.doubt is None else estimates.doubt[0, 0]
    doubt = doubt or screening.doubts(losses, whole)[0]
    doubt = doubt or doubts_about(chosen, given, losses, whole)[0]
    if "volatility" in fields and "mu" not in params and chosen.tail.kind == "parametric":
        doubt = doubt or screening.drifts(losses, whole, np.zeros(1))[0]
    if doubt:
        fields["note"] = doubt
    return Fit(model, losses.size, SUSPECT if doubt else OK, **fields)
