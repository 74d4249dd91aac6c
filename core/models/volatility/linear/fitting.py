"""Which specifications the fast path serves, and its search and filter over many windows."""

import numpy as np

from tailcast.core.arrays import Floats
from tailcast.core.estimation.optimiser import new_search
from tailcast.core.forecasting.windows import Windows
from tailcast.core.laws.compiled.likelihoods import COMPILED_LAWS
from tailcast.core.models.volatility.garch import Garch, Gjr, Igarch
from tailcast.core.models.volatility.linear import window_search
from tailcast.core.models.volatility.linear.likelihood import Layout, new_scratch
from tailcast.core.models.volatility.specification import Specification


def layout_of(model: Specification) -> Layout | None:
    """Return the layout, or None unless these kernels compute exactly this recursion and law."""
    garch = model.recursion
    if type(garch) not in (Garch, Gjr, Igarch) or model.law not in COMPILED_LAWS:
        return None
    assert isinstance(garch, Garch)
    lags = garch.arch_lags, garch.leverage_lags, garch.garch_lags
    return Layout(len(model.mean_names), *lags, COMPILED_LAWS[model.law], int(garch.integrated))


def maximise(
    model: Specification, layout: Layout, losses: Floats, windows: Windows
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each window's point (one to a row), log-likelihood, centre and unit."""
    points = np.full((len(windows), model.size), np.nan)
    loglik, centre, unit = summary = np.empty((3, len(windows)))
    window_search.search_windows(
        layout,
        model.starts,
        model.recursion.essential_starts,
        losses,
        windows.first,
        windows.stop,
        new_search(model.region),
        new_scratch(layout, windows.longest),
        np.empty((2, model.size**2)),
        points,
        summary,
    )
    return points, loglik, centre, unit


def next_day(
    layout: Layout, points: Floats, losses: Floats, windows: Windows, with_errors: bool
) -> tuple[Floats, Floats, Floats | None]:
    """Return each window's next mean and volatility, and its standardised residuals."""
    location, scale = moments = np.empty((2, len(windows)))
    errors = np.full((len(windows), windows.longest if with_errors else 0), np.inf)
    spans, scratch = (
        (windows.first, windows.stop, windows.seen),
        new_scratch(layout, windows.longest),
    )
    window_search.filter_windows(layout, points, losses, *spans, scratch, moments, errors)
    return location, scale, errors if with_errors else None
