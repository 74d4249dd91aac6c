"""Tasks and their results must survive the way to a helper process or a Dask worker, and back."""

import pickle

import cloudpickle

from tailcast.flows.workers import Place, Workers
from tailcast.tasks.forecasting.plan import Scope
from tests.support import published, query, update
from tests.tasks.funds.instrument_markets import DAYS
from tests.tasks.funds.test_instrument_runs import deliver, started


def sent(value):
    return pickle.loads(cloudpickle.dumps(value))


def test_a_fund_with_every_kind_of_instrument_gets_the_same_tables_elsewhere(tmp_path, monkeypatch):
    def morning(name):
        update(store := started(tmp_path / name, DAYS[-2]), Scope(first=DAYS[-6].item()))
        deliver(store, DAYS[-1])
        update(store, Scope(catch_up=True))
        return published(store), query(store, "FROM position_losses ORDER BY ALL").rows()

    def submit_elsewhere(workers, task, label, work, place):
        away = work if place is Place.HERE else lambda: sent(sent(work)())
        return submit(workers, task, label, away, place)

    expected, submit = morning("here"), Workers.submit
    monkeypatch.setattr(Workers, "submit", submit_elsewhere)
    assert expected[1]
    assert morning("elsewhere") == expected
