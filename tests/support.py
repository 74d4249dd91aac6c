"""Simulated data, and ways to run the pipeline."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from datetime import UTC, datetime
from unittest.mock import patch

import numpy as np
import polars as pl
import psutil
from scipy import signal

import tailcast
from tailcast.core.models import registry
from tailcast.core.models.volatility.garch import Garch
from tailcast.core.models.volatility.specification import Specification
from tailcast.flows.computing import compute
from tailcast.flows.run import Run
from tailcast.flows.workers import Workers
from tailcast.tasks import steps
from tailcast.tasks.forecasting.own_functions import end_functions
from tailcast.tasks.forecasting.plan import Scope
from tailcast.tasks.ledger import recorded_run
from tailcast.tasks.outcome import merge_work
from tailcast.tasks.prices import calendars
from tailcast.tasks.settings.markets import Market
from tailcast.tasks.settings.sections import settings_path
from tailcast.tasks.settings.workspace import read_settings
from tailcast.warehouse import catalog, prices


def simulate_gjr(days, seed=0, omega=0.03, alpha=0.03, gamma=0.1, beta=0.89, nu=7):
    """Returns and their true volatilities; normal errors if `nu` is None."""
    generator = np.random.default_rng(seed)
    errors = (
        generator.standard_t(nu, days) * np.sqrt(1 - 2 / nu) if nu else generator.normal(size=days)
    )
    variance, volatility = omega / (1 - alpha - gamma / 2 - beta), np.empty(days)
    for day, error in enumerate(errors):
        volatility[day] = np.sqrt(variance)
        variance = omega + ((alpha + gamma * (error < 0)) * error**2 + beta) * variance
    return errors * volatility, volatility


def simulated_prices(days, seed=0, start="2015-01-01"):
    closes = 1000 * np.exp(np.cumsum(simulate_gjr(days, seed)[0]) / 100)
    dates = np.busday_offset(start, np.arange(days), roll="forward")
    return pl.DataFrame({"date": dates, "close": closes.round(2)})


def simulated_inputs(days, seed=0):
    """Returns of a walk of 40 steps a day, all three inputs, and the true volatility."""
    generator = np.random.default_rng(seed)
    volatility = np.exp(signal.lfilter([0.12], [1, -0.97], generator.normal(size=days + 1)))
    steps = volatility[:-1, None] * generator.normal(size=(days, 40)) / np.sqrt(40)
    paths = np.cumsum(np.pad(steps, [(0, 0), (1, 0)]), axis=1)
    inputs = {
        "range": np.ptp(paths, axis=1),
        "implied": 18 * volatility[1:],
        "realized": np.sum(steps**2, axis=1) * generator.lognormal(0, 0.25, days),
    }
    return paths[:, -1], inputs, volatility[:-1]


def with_ranges(prices, seed=0):
    above, below = np.random.default_rng(seed).uniform(0.001, 0.01, (2, prices.height))
    close = prices["close"]
    return prices.with_columns(
        high=(close * (1 + above)).round(2), low=(close * (1 - below)).round(2)
    )


def recent_prices(days, seed=0):
    """Up to the last weekday that has ended in UTC, so that the feed is neither early nor late."""
    ended = calendars.last_finished_day(Market(), datetime.now(UTC))
    last = np.busday_offset(ended, 0, roll="backward")
    return simulated_prices(days, seed, np.busday_offset(last, 1 - days))


def with_close(prices, row, close):
    return prices.with_columns(prices["close"].clone().scatter(row % prices.height, close))


def damage(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def configure(store, text):
    settings_path(store).write_text(text)


def with_ensemble_of(*members):
    """The first lines of settings whose ensemble combines these models, which are quick."""
    listed = json.dumps(members)
    return f"models = {listed}\nvariants.ensemble.members = {listed}\n"


def add_prices(store, market, frame, source="test"):
    return prices.add_prices(store, market, frame, source)


def update(store, scope=None, workers=1, backtests=False):
    """A run's stages up to its publication. Returns the work by (market, model).

    A failure that is not a fit's is raised.
    """

    def explain(*arguments):
        raise _Escape from arguments[-1]

    with ExitStack() as stack:
        stack.enter_context(patch("tailcast.tasks.outcome.explain", explain))
        if not backtests:
            stack.enter_context(patch("tailcast.tasks.steps.backtest_market"))
        started = recorded_run(store, read_settings(store), scope or Scope(), "test", "none")
        run = Run(*stack.enter_context(started), Workers(stack, workers))
        stack.callback(end_functions, store, run.context.run.run_id)
        try:
            compute(run)
        except _Escape as escape:
            raise escape.__cause__ from None
        steps.record(run.context, run.outcome)
    return {(item.market, item.model): item for item in merge_work(run.outcome.work)}


class _Escape(BaseException):
    """Carries an error past a run's own handling of failures."""


def query(store, text, *parameters):
    catalog.publish(store)
    with tailcast.connect(store.root) as connection:
        return connection.sql(text, params=parameters or None).pl()


def published(store):
    """Everything about the forecasts that must not depend on how they were computed."""
    fits = "SELECT * EXCLUDE (run_id, price_revision, parameters, details) FROM fits"
    catalog.publish(store)
    with tailcast.connect(store.root) as connection:
        return tuple(
            connection.sql(f"{text} ORDER BY ALL").pl().rows()
            for text in ("FROM forecasts", fits, "FROM parameters")
        )


def command(store, *arguments):
    return [sys.executable, "-m", "tailcast", *map(str, arguments), "--workspace", str(store.root)]


def run_command(store, *arguments, **options):
    """A real command in its own process."""
    result = subprocess.run(
        command(store, *arguments), capture_output=True, text=True, timeout=600, **options
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result


def servers_of(store):
    return [
        process
        for process in psutil.process_iter(["cwd", "status"])
        if str(store.root) in (process.info["cwd"] or "") and process.info["status"] != "zombie"
    ]


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.2)
    return result


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def specification(law="n", mean="zero", *lags, recursion=None):
    """A linear GARCH model with these (arch, leverage, garch) lags, or another recursion."""
    (found,) = (each for each in registry.LAWS if each.name == law)
    return Specification((recursion or Garch)(*lags), found, mean)
