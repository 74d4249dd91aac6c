"""Standard errors of maximum-likelihood estimates, with boundaries held fixed."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from tailcast.core.arrays import Floats
from tailcast.core.estimation.optimiser import Region

_STEP = 1e-6


class StandardErrors(NamedTuple):
    """An error is NaN where the boundary fixes a parameter or the likelihood is flat."""

    hessian: Floats
    outer_product: Floats
    sandwich: Floats


def standard_errors(
    point: Floats,
    region: Region,
    slope: Callable[[Floats], Floats],
    daily_loglik: Callable[[Floats], Floats],
    reported: Callable[[Floats], Floats],
) -> StandardErrors:
    """Return the errors of `reported(point)`, by the delta method within the point's face.

    `slope` is the gradient of minus the log-likelihood.
    """
    rows, limits = region.as_rows()
    binding = rows[limits - rows @ point < 1e-9]
    free = linalg.null_space(binding) if len(binding) else np.eye(point.size)

    def derivative(function: Callable[[Floats], Floats]) -> Floats:
        columns = [function(point + step) - function(point - step) for step in _STEP * free.T]
        return np.column_stack(columns) / (2 * _STEP)

    unknown = np.full(reported(point).size, np.nan)
    if not free.size:
        return StandardErrors(unknown, unknown, unknown)
    hessian = free.T @ derivative(slope)
    scores = derivative(daily_loglik)
    jacobian = derivative(reported)
    bread, meat = _inverse((hessian + hessian.T) / 2), scores.T @ scores
    # A parameter that no free direction moves is fixed by the boundary.
    reach = np.abs(
        [reported(point + step) - reported(point) for step in np.eye(point.size) * _STEP]
    )
    fixed = np.abs(jacobian).max(axis=1) * _STEP <= 1e-6 * reach.max(axis=0)

    def errors(covariance: Floats) -> Floats:
        variances = np.einsum("ij,jk,ik->i", jacobian, covariance, jacobian)
        return np.where(fixed, np.nan, np.sqrt(np.abs(variances)))

    return StandardErrors(errors(bread), errors(_inverse(meat)), errors(bread @ meat @ bread))


def error_extras(names: Sequence[str], errors: StandardErrors) -> dict[str, Any]:
    """Return the errors as fields of `tailcast.Fit`."""
    hessian, outer_product, sandwich = (
        dict(zip(names, row.tolist(), strict=True)) for row in errors
    )
    missing = ", ".join(name for name, value in hessian.items() if np.isnan(value))
    return {
        "note": missing and f"no standard error for {missing}: on a boundary or not identified",
        "std_errors": hessian,
        "robust_std_errors": sandwich,
        "outer_product_std_errors": outer_product,
    }


def _inverse(matrix: Floats) -> Floats:
    try:
        return np.asarray(linalg.cho_solve(linalg.cho_factor(matrix), np.eye(len(matrix))))
    except (linalg.LinAlgError, ValueError):
        return np.full_like(matrix, np.nan)
