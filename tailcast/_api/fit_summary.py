"""A fit as a page of text or HTML: its estimates, its criteria and tests of its residuals."""

import html
import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from scipy import special

if TYPE_CHECKING:
    from tailcast._api.fit_result import Fit

_LAGS = 10
_WHOLE_TABLE: dict[str, Any] = {
    "tbl_rows": -1,
    "tbl_cols": -1,
    "tbl_width_chars": -1,
    "fmt_str_lengths": 100,
    "tbl_formatting": "NOTHING",
    "tbl_cell_numeric_alignment": "RIGHT",
    "tbl_hide_column_data_types": True,
    "tbl_hide_dataframe_shape": True,
}


@dataclass(frozen=True, repr=False)
class Summary:
    """Print it, show it in a notebook, or take its tables `estimates` and `residual_tests`."""

    fit: "Fit"

    @cached_property
    def estimates(self) -> pl.DataFrame:
        fit = self.fit
        if fit.posterior is not None:
            return fit.posterior.select(
                "parameter", "mean", "sd", "lower_95", "upper_95", "ess", "r_hat"
            )
        values, errors, robust = (
            np.array([table.get(name, np.nan) for name in fit.params], dtype=np.float64)
            for table in (fit.params, fit.std_errors, fit.robust_std_errors)
        )
        columns = {"parameter": pl.Series(list(fit.params), dtype=pl.String), "estimate": values}
        if fit.std_errors:
            p_values = 2 * special.ndtr(-np.abs(values / robust))
            columns |= {"std_error": errors, "robust_std_error": robust, "robust_p_value": p_values}
        return pl.DataFrame(columns, nan_to_null=True)

    @cached_property
    def residual_tests(self) -> pl.DataFrame:
        """Test the standardised residuals.

        A small p-value means that the standardised residuals still show what the test seeks.
        """
        schema, residuals = ["test", "seeks", "statistic", "p_value"], self.fit.residuals
        if residuals is None or residuals.size <= 2 * _LAGS + 1:
            return pl.DataFrame(schema=schema)
        from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch
        from statsmodels.stats.stattools import jarque_bera

        plain, squared = (acorr_ljungbox(residuals**power, [_LAGS]).iloc[0] for power in (1, 2))
        rows = [
            (f"Ljung-Box ({_LAGS})", "autocorrelation", *plain),
            (f"Ljung-Box of squares ({_LAGS})", "volatility clusters", *squared),
            (
                f"ARCH LM ({_LAGS})",
                "volatility clusters",
                *het_arch(residuals, _LAGS, result_object=False)[:2],
            ),
            ("Jarque-Bera", "errors that are not normal", *jarque_bera(residuals)[:2]),
        ]
        return pl.DataFrame(rows, schema, orient="row")

    def __repr__(self) -> str:
        with pl.Config(**_WHOLE_TABLE):
            return "\n\n".join(["\n".join(self._heading()), *map(str, self._tables())])

    def _repr_html_(self) -> str:
        heading = "<br>".join(map(html.escape, self._heading()))
        with pl.Config(**_WHOLE_TABLE):
            return f"<p>{heading}</p>" + "".join(table._repr_html_() for table in self._tables())

    def _heading(self) -> list[str]:
        fit = self.fit
        figures = {
            "Log-likelihood": fit.loglik,
            "AIC": fit.aic,
            "BIC": fit.bic,
            "Quantile loss": fit.pinball,
        }
        known = ", ".join(
            f"{name} {value:.2f}" for name, value in figures.items() if math.isfinite(value)
        )
        note = fit.note and f"Note: {fit.note}"
        return list(filter(None, [f"{fit.model} on {fit.n:,} returns: {fit.status}", known, note]))

    def _tables(self) -> list[pl.DataFrame]:
        return [
            table.with_columns(pl.col(pl.Float64).round_sig_figs(4))
            for table in (self.estimates, self.residual_tests, self.fit.weights)
            if table is not None and table.height
        ]
