"""The stages of a run, each of which Prefect shows as tasks of its name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from tailcast.flows.workers import Place
from tailcast.tasks import steps
from tailcast.tasks.outcome import Result
from tailcast.tasks.settings.schema import Settings

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Stage(Generic[_Value]):
    """A stage is a step, with the words that show while it runs and the place where it may run."""

    step: Callable[..., Result[_Value]]
    title: str
    place: Place = Place.HERE
    is_wanted: Callable[[Settings], bool] = lambda _: True

    @property
    def name(self) -> str:
        return self.step.__name__.replace("_", " ")


COMPACT = Stage(steps.compact, "Merging small files")
ADJUST = Stage(steps.adjust, "Applying the settings")
FETCH = Stage(steps.fetch, "Fetching")
CHECK = Stage(steps.check, "Checking the prices", Place.ANY_PROCESS)
RETIRE = Stage(steps.retire, "Retiring the inputs' forecasts", Place.ANY_THREAD)
PLAN = Stage(steps.plan, "Planning", Place.ANY_PROCESS)
# A portfolio is too large to pass between processes.
PLAN_PORTFOLIO = Stage(steps.plan, "Planning the portfolios", Place.ANY_THREAD)
# Fitting releases the GIL. Storing a day's forecasts does not, and takes longer than their fits.
FORECAST = Stage(steps.forecast, "Forecasting", Place.ANY_THREAD)
FORECAST_PORTFOLIO = Stage(steps.forecast, "Forecasting the portfolios", Place.ANY_PROCESS)
UPDATE = Stage(steps.forecast, "Forecasting the new days", Place.ANY_PROCESS)
COMBINE = Stage(steps.combine, "Combining", Place.ANY_PROCESS)
VALUE = Stage(steps.value, "Valuing the portfolios", Place.ANY_THREAD)
BACKTEST = Stage(steps.backtest, "Backtesting", Place.ANY_PROCESS)
PUBLISH = Stage(steps.publish, "Publishing")
ALERT = Stage(steps.alert, "Raising alerts")
ALERT_LATE = Stage(steps.alert_late, "Raising alerts")
RETRACT = Stage(steps.retract, "Reviewing the alerts")
REPORT = Stage(steps.report, "Writing the report")
EXPORT = Stage(steps.export, "Exporting", is_wanted=lambda settings: bool(settings.export))
