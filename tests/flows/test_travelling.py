"""Tasks and their results must survive the way to a helper process or a Dask worker, and back."""

import pickle
from unittest.mock import Mock

import cloudpickle

from tailcast.flows import workers
from tailcast.flows.workers import Place, Workers
from tailcast.tasks.forecasting import plan
from tailcast.tasks.forecasting.plan import Scope
from tests.support import published, query, update
from tests.tasks.funds.instrument_markets import DAYS
from tests.tasks.funds.test_instrument_runs import RECENT, deliver, started


def sent(value):
    return pickle.loads(cloudpickle.dumps(value))


def test_a_fund_with_every_kind_of_instrument_gets_the_same_tables_elsewhere(tmp_path, monkeypatch):
    def morning(name):
        update(store := started(tmp_path / name, DAYS[-2]), Scope(first=DAYS[-6].item()))
        deliver(store, DAYS[-1])
        update(store, Scope(catch_up=True))
        return published(store), query(store, "FROM position_losses ORDER BY ALL").rows()

    def submit_elsewhere(self, task, label, work, place):
        away = work if place is Place.HERE else lambda: sent(sent(work)())
        return submit(self, task, label, away, place)

    expected, submit = morning("here"), Workers.submit
    monkeypatch.setattr(Workers, "submit", submit_elsewhere)
    assert expected[1]
    assert morning("elsewhere") == expected


def test_a_lone_funds_backfill_is_shared_with_a_helper_and_gives_the_same(tmp_path, monkeypatch):
    def start_and_wait(module):
        (helper := start(module)).started.result()
        helpers.append(pool := Mock(wraps=helper.pool))
        return helper._replace(pool=pool)

    start, helpers = workers._start_helper, []
    monkeypatch.setattr(workers, "_start_helper", start_and_wait)
    for name in ("_PIECE_DAYS", "_LEAST_PIECE_DAYS"):
        monkeypatch.setattr(plan, name, 12_000)
    alone, shared = (started(tmp_path / name) for name in ("alone", "shared"))
    update(alone, RECENT)
    update(shared, RECENT, workers=2)
    assert [pool.submit.called for pool in helpers] == [True]
    assert published(shared) == published(alone)
