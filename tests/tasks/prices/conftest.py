import pytest
import yfinance
from yfinance.data import YfData


@pytest.fixture
def fresh_yfinance(tmp_path):
    """yfinance keeps its crumb and its answers for the whole process."""
    import tailcast.tasks.prices.sources.yahoo  # noqa: F401 (sets the folder that is replaced here)

    type(YfData)._instances.clear()
    YfData.cache_get.cache_clear()
    yfinance.set_tz_cache_location(str(tmp_path))
