"""How much history a model or an ensemble needs for its first forecast."""

from tailcast.core.forecasting.ensemble import Ensemble
from tailcast.core.models.defaults import LEARNED, LEAST_DAYS
from tailcast.core.models.learned.family import Learned
from tailcast.core.models.model import Model


def has_learned(model: Model | Ensemble) -> bool:
    return (
        LEARNED in model.members
        if isinstance(model, Ensemble)
        else isinstance(model.family, Learned)
    )


def own_window(model: Model | Ensemble) -> int:
    """Return the fewest returns that it can forecast from."""
    if has_learned(model):
        return LEAST_DAYS
    return model.window if isinstance(model, Ensemble) else model.schedule.window
