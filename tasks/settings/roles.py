"""What a name in a workspace stands for."""

from enum import Enum, auto

from tailcast.tasks.settings.sections import Sections
from tailcast.warehouse import prices
from tailcast.warehouse.store import Store


class Role(Enum):
    MARKET = auto()  # a series that is forecast
    INPUT = auto()  # a series that markets read or portfolios hold, and that is not forecast
    PORTFOLIO = auto()
    FORMER_PORTFOLIO = auto()  # it has left the settings, and its tables remain

    @property
    def has_own_prices(self) -> bool:
        return self in (Role.MARKET, Role.INPUT)

    @property
    def is_made_by_a_run(self) -> bool:
        """Tell whether a series in this role has no days of its own until a run derives them."""
        return self is Role.PORTFOLIO

    @property
    def is_forecast(self) -> bool:
        return self in (Role.MARKET, Role.PORTFOLIO)


def role_of(store: Store, settings: Sections, name: str) -> Role:
    """Return the role of a name in the workspace.

    A name that is not stored yet has the role that it would get.
    """
    if name in settings.portfolios:
        return Role.PORTFOLIO
    if prices.is_derived(store, name):
        return Role.FORMER_PORTFOLIO
    # A realized variance is no price, whatever its section says.
    is_input = settings.volatilities.get(name) == "realized" or not settings.market(name).forecast
    return Role.INPUT if is_input else Role.MARKET
