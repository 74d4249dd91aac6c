"""The reading of a log, against a plain replay of its rows."""

import os
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from tailcast.warehouse import forecast_records, forecasts, maintenance
from tailcast.warehouse.errors import DamageError
from tailcast.warehouse.forecast_records import current_forecasts, read_record
from tests.support import damage


def write(store, run_id, days, fingerprints, settings):
    origins = [date(2020, 1, 1) + timedelta(int(day)) for day in days]
    rows = pl.DataFrame(
        {"origin": origins, "fingerprint": pl.Series(fingerprints, dtype=pl.UInt64)}
    )
    rows = rows.with_columns(
        market=pl.lit("index"),
        model=pl.lit("model"),
        run_id=run_id,
        loglik=float(run_id),
        settings=pl.when(pl.col("fingerprint").is_not_null()).then(pl.lit(settings)),
    )
    forecasts.add_forecasts(store, rows)
    return rows.select("origin", "fingerprint", "settings").rows()


@pytest.mark.parametrize("seed", range(6))
def test_random_logs_read_as_their_replay_does(store, monkeypatch, seed):
    monkeypatch.setattr(forecast_records, "_SMALL_BYTES", (0, 10**6)[seed % 2])
    generator, last, versions, newest = np.random.default_rng(seed), {}, 0, None
    for run_id in range(1, 16):
        days = generator.choice(12, generator.integers(1, 8), replace=False)
        settings = "ab"[generator.random() < 0.2]
        prints = [[None, 1, 2][each] for each in generator.integers(3, size=days.size)]
        prints = [each and each + 2 * (settings == "b") for each in prints]
        if any(prints) and settings != newest:
            changed_at = run_id
        for origin, fingerprint, text in write(store, run_id, days, prints, settings):
            # A forecast that comes back after other settings is a new version.
            is_rewrite = origin in last and last[origin][0] == fingerprint
            is_rewrite = is_rewrite and last[origin][3] >= changed_at
            versions += bool(fingerprint) and not is_rewrite
            last[origin] = fingerprint, text, last[origin][2] if is_rewrite else run_id, run_id
            newest = text or newest
        if generator.random() < 0.2:
            maintenance.compact(store, everything=True)
        expected = [(day, *row) for day, row in sorted(last.items()) if row[0] and row[1] == newest]
        columns = ["origin", "fingerprint", "settings", "run_id", "loglik"]
        assert current_forecasts(store, "index", "model", columns).rows() == expected
        assert len(read_record(store, "index", "model").superseded) == versions - len(expected)


def test_damage_shows_although_the_file_is_in_memory(store):
    write(store, 1, [0], [1], "a")
    read_record(store, "index", "model")
    (path,) = store.files("forecasts", "index", "model")
    damage(path)
    os.utime(path, (1, 1))
    with pytest.raises(DamageError):
        read_record(store, "index", "model")


def test_memory_holds_a_bounded_number_of_rows(store, monkeypatch):
    monkeypatch.setattr(forecast_records, "_KEPT_ROWS", 5)
    write(store, 1, range(6), [1] * 6, "a")
    assert len(read_record(store, "index", "model").current) == 6
    assert sum(each.narrow.height for each in forecast_records._records.values()) <= 5
