"""The stages that every kind of run shares."""

from tailcast.flows import computing, progress
from tailcast.tasks.forecasting.manifest import read_manifest
from tests.support import add_prices, configure, query, simulated_prices, update


def test_every_wave_is_forecast_recorded_and_counted(store, monkeypatch):
    monkeypatch.setattr(computing, "_WAVE_TO_A_WORKER", 2)
    configure(store, 'models = ["hs-100"]')
    names = [f"market-{seed}" for seed in range(5)]
    for seed, name in enumerate(names):
        add_prices(store, name, simulated_prices(111, seed))
    shown = {}
    token = progress.listener.set(lambda stage, *counts: shown.update({stage: counts}))
    update(store)
    progress.listener.reset(token)
    assert shown["Planning"] == shown["Backtesting"] == (5, 5)
    counts = query(store, "SELECT market, origins FROM models")
    assert dict(counts.rows()) == dict.fromkeys(names, 11)
    assert all(read_manifest(store, name).is_whole for name in names)
