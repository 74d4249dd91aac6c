"""One-day VaR, expected shortfall and expectiles: forecast, backtested and compared.

The names here are the Python API. They load on first use, so that importing is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tailcast._api.backtesting import backtest
    from tailcast._api.comparing import Comparison, compare
    from tailcast._api.fit_result import Fit
    from tailcast._api.fitting import fit
    from tailcast._api.forecasting import forecast
    from tailcast._api.ingesting import ingest
    from tailcast._api.plotting import plot
    from tailcast._api.portfolio import PortfolioRisk, portfolio_risk
    from tailcast._api.workspace import connect
    from tailcast.core.errors import InputError
    from tailcast.warehouse.errors import WorkspaceError

    __version__: str

__all__ = [
    "Comparison",
    "Fit",
    "InputError",
    "PortfolioRisk",
    "WorkspaceError",
    "backtest",
    "compare",
    "connect",
    "fit",
    "forecast",
    "ingest",
    "plot",
    "portfolio_risk",
]

_HOMES = {
    "Comparison": "_api.comparing",
    "Fit": "_api.fit_result",
    "InputError": "core.errors",
    "PortfolioRisk": "_api.portfolio",
    "WorkspaceError": "warehouse.errors",
    "backtest": "_api.backtesting",
    "compare": "_api.comparing",
    "connect": "_api.workspace",
    "fit": "_api.fitting",
    "forecast": "_api.forecasting",
    "ingest": "_api.ingesting",
    "plot": "_api.plotting",
    "portfolio_risk": "_api.portfolio",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("tailcast")
    if name not in _HOMES:
        raise AttributeError(f"module 'tailcast' has no attribute '{name}'")
    return getattr(import_module(f"tailcast.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
