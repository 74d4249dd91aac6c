"""A user's function that hangs or is killed fails alone."""

import psutil
import pytest

from tests.support import add_prices, configure, query, recent_prices

PRICES = recent_prices(130)
MODULE = """
import os, signal, time
from pathlib import Path

here = Path(__file__).parent

def forecast(losses, targets):
    with (here / "calls").open("a") as calls:
        print(os.getpid(), file=calls)
    print("chatter that must not be taken for an answer")
    if (here / "hang").exists():
        time.sleep(600)
    if (here / "die").exists():
        os.kill(os.getpid(), signal.SIGKILL)
    return [2.5 * losses.std()] * len(targets)
"""
SETTINGS = """
models = ["hs-100"]
window = 100
workers = 1
[levels]
var = [0.99]
es = []
expectile = []
[variants.own]
function = "fragile:forecast"
timeout = 0.5
"""
COUNTS = "SELECT model, count(value) FROM forecasts GROUP BY ALL"


@pytest.fixture
def calls(store):
    """The process of each call so far."""
    configure(store, SETTINGS)
    (store.root / "fragile.py").write_text(MODULE)
    for market in ("first", "second"):
        add_prices(store, market, PRICES)
    return lambda: [*map(int, (store.root / "calls").read_text().split())]


@pytest.mark.parametrize(
    ("fault", "told", "made"), [("hang", "timeout of 0.5 s", 1), ("die", "was killed", 6)]
)
def test_the_other_numbers_come_out_with_an_alert_and_a_later_run_makes_good(
    store, run, calls, fault, told, made
):
    (store.root / fault).touch()
    result = run("daily")
    assert (result.returncode, told in " ".join(result.stderr.split())) == (1, True)
    assert len(calls()) == made
    assert not any(map(psutil.pid_exists, calls()))
    assert dict(query(store, COUNTS).rows()) == {"hs-100": 60, "own": 0}
    assert query(store, "FROM alerts WHERE kind = 'failed_fit' AND model = 'own'").height
    (store.root / fault).unlink()
    assert run("daily").returncode == 0
    # A call that was made and failed stays in the record once its day is over.
    assert dict(query(store, COUNTS).rows()) == {"hs-100": 60, "own": 60 - made}


def test_a_new_timeout_leaves_the_forecasts_alone(store, run, calls):
    run("backfill")
    configure(store, SETTINGS.replace("0.5", "20"))
    assert "computed 0 model-days" in run("backfill").stdout
    assert len(calls()) == 60


@pytest.mark.parametrize("timeout", ["0", "-1", '"long"', "inf"])
def test_a_timeout_must_be_a_number_of_seconds(store, run, calls, timeout):
    configure(store, SETTINGS.replace("0.5", timeout))
    result = run("backfill")
    assert (result.returncode, "timeout" in result.stderr) == (2, True)
