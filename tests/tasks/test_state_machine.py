"""Random sequences of what happens to a workspace, checked against a clean one.

TAILCAST_SEQUENCES sets how many are run. The expected closes are kept here, apart from the store.
"""

import json
import math
import os
import random
import shutil
import sys
from datetime import timedelta
from pathlib import Path

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tailcast
from tailcast.tasks.settings.workspace import create_workspace
from tailcast.warehouse import catalog, connections, maintenance
from tailcast.warehouse.store import Store
from tests.support import add_prices, configure, recent_prices, update

SEQUENCES = int(os.environ.get("TAILCAST_SEQUENCES", 2))
TRUTH = {
    name: recent_prices(130, seed) for seed, name in enumerate(("typed", "dropped", "rate"), 1)
}
# These share one drop folder, whose files name the series of each row.
DROPPED = ("dropped", "rate")
RECORDS = {
    "closes": "SELECT market, date, close, revision FROM price_revisions",
    "forecasts": "SELECT market, model, origin, measure, level, value, status, run_id, "
    "price_revision, settings FROM forecast_history",
    "alerts": "SELECT market, kind, alert_id, raised_at FROM alerts",
}
# It fails on the window whose last loss stands in the file `outage`.
FUNCTION = """
from pathlib import Path

def forecast(losses, targets):
    outage = Path("outage")
    if outage.exists() and abs(losses[-1] - float(outage.read_text())) < 1e-9:
        raise ConnectionError("the outage")
    return [2 * losses.std()] * len(targets)
"""
MODELS = ["hs-40", "hs-50", "riskmetrics", "garch-n", "pooled"]
BOOKKEEPING = {"fits": "EXCLUDE (run_id, price_revision, parameters, details)"}
BY_MODEL = (
    "forecasts",
    "latest_forecasts",
    "fits",
    "parameters",
    "model_weights",
    "models",
)
BY_MARKET = (
    "prices",
    "e_values",
    "periods",
    "backtests",
    "scores",
    "comparisons",
    "murphy",
    "lead_models",
    "portfolio_exposures",
    "portfolio_risk",
    "risk_contributions",
)
WEIGHTS = {
    "ingest": 3,
    "correct": 2,
    "stray": 1,
    "withdraw": 2,
    "change_settings": 2,
    "damage": 3,
    "rebuild": 2,
    "compact": 1,
    "compact_after_loss": 1,
    "lose_folder": 2,
    "back_up_in_mid_run": 2,
    "drop_both": 2,
    "trade": 2,
    "outage": 1,
    "daily": 3,
    "backfill": 2,
}


class Machine:
    """One market is ingested by hand, and another comes from a drop folder and is its input.

    A portfolio holds both, one of them through an exchange rate that is not forecast. That rate
    shares the drop folder.
    """

    def __init__(self, run, seed, story):
        self.story = story
        self.run, self.random, self.root = run, random.Random(seed), Path("workspace")
        self.closes = {market: {} for market in TRUTH}
        self.arrived = dict.fromkeys(TRUTH, 0)
        self.withdrawn = {market: set() for market in TRUTH}
        self.unfetched, self.harmed, self.removed = set(), set(), set()
        self.records = {name: set() for name in RECORDS}
        self.positions = {TRUTH["typed"]["date"][0]: (5e6, -2e6)}
        run("init")
        self.write_files(self.root)
        (self.root / "drop").mkdir()
        self.change_settings()
        for market in TRUTH:
            self.ingest(market, 112)

    def write_files(self, root):
        (root / "machine_model.py").write_text(FUNCTION)
        lines = [
            f"{day},typed,{first},\n{day},dropped,{second},rate\n"
            for day, (first, second) in self.positions.items()
        ]
        (root / "held.csv").write_text("date,market,amount,fx\n" + "".join(lines))

    def check_history(self):
        """No catalog lacks a close, a forecast or an alert that the one before it had."""
        try:
            with connections.attach(self.root / "catalog.duckdb") as connection:
                records = {
                    name: set(connection.sql(text).fetchall()) for name, text in RECORDS.items()
                }
        except duckdb.Error:
            assert "catalog.duckdb" in self.harmed
            self.forget_records()
            return
        for name, rows in records.items():
            lost = [row for row in self.records[name] - rows if row[1] not in self.removed]
            assert lost[:3] == [], name
        self.records = records

    def command(self, *arguments):
        """Whether it succeeded. A failure must name a file that was harmed, or the loss."""
        result = self.run(*arguments)
        said = result.stdout + result.stderr
        self.story.append(f"{arguments} -> {result.returncode} {said * bool(result.returncode)}")
        assert "traceback" not in said.lower()
        self.check_history()
        if result.returncode:
            causes = {*self.harmed, "revisions are lost", "has lost closes"} if self.harmed else ()
            assert any(cause in said for cause in (*causes, "the outage")), said
        return not result.returncode

    def persist(self, *arguments):
        """Do what a failure asks for, as a user would, until the command succeeds."""
        if not self.command(*arguments):
            self.mend()
            self.store(*arguments)

    def mend(self):
        stamp = self.root / "store/format.json"
        if "format.json" in self.harmed:
            stamp.write_text('{"format": 2}')
        self.command("rebuild")
        if not self.command("rebuild"):
            for market in TRUTH:
                self.restate(market)
            assert self.command("rebuild", "--accept-loss")

    def restate(self, market):
        """Give the whole history again, withdrawals included, after closes were lost for good."""
        everything = self.closes[market] | dict.fromkeys(self.withdrawn[market], 1.0)
        if market in DROPPED:
            for path in (self.root / "drop").iterdir():
                path.unlink()
            self.drop({name: self.closes[name] for name in DROPPED})
            self.unfetched.clear()
        self.write(everything, "whole.csv")
        self.store("ingest", "whole.csv", "--market", market, "--force")
        if self.withdrawn[market]:
            self.store("withdraw", *self.withdrawn[market], "--market", market)

    def store(self, *arguments):
        """The tables may still lack a derived file, which only a run brings back."""
        assert self.command(*arguments) or "The change is stored" in self.story[-1]

    @staticmethod
    def frame(closes):
        return pl.DataFrame(sorted(closes.items()), ["date", "close"], orient="row")

    def write(self, closes, path):
        self.frame(closes).write_csv(path)

    def drop(self, closes):
        rows = (self.frame(own).with_columns(symbol=pl.lit(name)) for name, own in closes.items())
        pl.concat(rows).write_csv(self.root / f"drop/{self.random.random():.6f}.csv")
        self.unfetched |= {(name, day) for name, own in closes.items() for day in own}

    def drop_both(self):
        """One file has the next day of both series, and of one that no market reads."""
        new = {name: dict(TRUTH[name].slice(self.arrived[name], 1).rows()) for name in DROPPED}
        if all(new.values()):
            self.drop(new | {"unread": dict.fromkeys(new["rate"], 1000.0)})
            for name in DROPPED:
                self.arrived[name] += 1
                self.closes[name] |= new[name]

    def give(self, market, closes):
        if market in DROPPED:
            if self.unfetched & {(market, day) for day in closes}:
                self.fetch()
            self.drop({market: closes})
            self.random.choice(sorted((self.root / "drop").iterdir())).touch()
        else:
            self.write(closes, "given.csv")
            self.persist("ingest", "given.csv", "--market", market)
        self.closes[market] |= closes
        self.withdrawn[market] -= set(closes)

    def fetch(self):
        self.persist("daily")
        self.unfetched.clear()

    def market(self):
        return self.random.choice(list(TRUTH))

    def day(self, market):
        days = sorted(self.closes[market])
        return self.random.choice(days[-2:] if self.random.random() < 0.4 else days)

    def ingest(self, market=None, days=None):
        market = market or self.market()
        rows = TRUTH[market].slice(self.arrived[market], days or self.random.randint(1, 3))
        self.arrived[market] += rows.height
        if rows.height:
            self.give(market, dict(rows.rows()))

    def near(self, market, day):
        return round(self.closes[market][day] * self.random.uniform(0.93, 1.07), 6)

    def correct(self):
        market = self.market()
        day = self.day(market)
        self.give(market, {day: self.near(market, day)})

    def stray(self):
        market = self.market()
        fridays = [day for day in sorted(self.closes[market])[:-1] if day.weekday() == 4]
        friday = self.random.choice(fridays)
        self.give(market, {friday + timedelta(1): self.near(market, friday)})

    def withdraw(self):
        market = self.market()
        day = self.day(market)
        if market in DROPPED and self.unfetched:
            self.fetch()
        arguments = ("withdraw", day, "--market", market)
        if self.harmed:
            # A withdrawal that fails in publishing has been stored, and cannot be repeated.
            self.mend()
        assert self.command(*arguments)
        del self.closes[market][day]
        self.withdrawn[market].add(day)

    def trade(self):
        day = TRUTH["typed"]["date"][self.random.randrange(95, 125)]
        self.positions[day] = self.random.choice([4e6, 5e6]), self.random.choice([-2e6, 0, 1e6])
        self.write_files(self.root)

    def outage(self):
        """The user's function fails on a new day, and the next run mends that."""
        self.fetch()
        self.ingest("typed", 1)
        before, last = (close for _, close in sorted(self.closes["typed"].items())[-2:])
        Path("outage").write_text(repr(100 * math.log(before / last)))
        self.command("daily")
        Path("outage").unlink()
        self.fetch()

    def compact_after_loss(self):
        self.mend()
        market = self.market()
        self.spoil(
            self.random.choice(sorted(self.root.glob(f"store/prices/{market}/*.parquet"))), "delete"
        )
        assert not self.command("compact")
        assert self.command("rebuild")

    def change_settings(self):
        choose = self.random.choice
        self.models = self.random.sample(MODELS, self.random.randint(1, 3))
        self.has_function = self.random.random() < 0.6
        members = json.dumps(self.models + ["own"] * self.has_function)
        has_ensemble = self.random.random() < 0.75
        self.models += ["ensemble"] * has_ensemble
        self.settings = (
            f"models = {json.dumps(self.models)}\nwindow = {choose([100, 102])}\n[levels]\n"
            f"var = {choose([[0.95], [0.95], [0.9]])}\nes = []\nexpectile = []\n"
            '[markets.typed]\nimplied = "dropped"\n'
            '[portfolios.book]\npositions = "held.csv"\n'
            + f"[variants.ensemble]\nmembers = {members}\n" * has_ensemble
            + '[variants.own]\nfunction = "machine_model:forecast"\n' * self.has_function
            + "[markets.rate]\nforecast = false\n{source}"
            + "[markets.dropped]\nstale_after = 99\n{source}"
        )
        self.models += ["own"] * self.has_function
        source = 'source = "file"\npath = "drop"\n'
        (self.root / "tailcast.toml").write_text(self.settings.format(source=source))

    def damage(self):
        kinds = [
            path
            for path in sorted((self.root / "store").iterdir())
            if path.suffix not in (".lock", ".mark")
        ]
        kind = self.random.choice(
            [*kinds, self.root / "store/prices", self.root / "catalog.duckdb"]
        )
        files = [kind] if kind.is_file() else sorted(kind.rglob("*.parquet"))
        if files:
            self.spoil(self.random.choice(files), self.random.choice(["flip", "cut", "delete"]))

    def spoil(self, path, way):
        if path.suffix == ".duckdb":
            # The catalog's copy is what makes up for a loss in the store.
            self.forget_records()
        self.story.append(f"{way} {path}")
        content = bytearray(path.read_bytes())
        self.harmed |= {path.name, path.parent.name if way == "delete" else path.name}
        if path.suffix == ".duckdb":
            self.harmed.add("The catalog could not be written")
        path.unlink()
        if way != "delete" or path.suffix == ".json":
            for place in range(
                self.random.randrange(min(len(content) or 1, 9999)), len(content), 9973
            ):
                content[place] ^= 0x40
            path.write_bytes(content if way == "flip" else content[: len(content) // 2])

    def forget_records(self):
        self.records = {name: set() for name in RECORDS}

    def lose_folder(self):
        store = self.root / "store"
        folders = [path for path in sorted(store.rglob("*")) if path.is_dir()]
        shallow = [path for path in folders if len(path.relative_to(store).parts) <= 2]
        folder = self.random.choice(self.random.choice([shallow, shallow, folders]))
        self.story.append(f"lose {folder}")
        self.harmed |= {folder.name, "store/prices"}
        shutil.rmtree(folder)

    def back_up_in_mid_run(self):
        """Go on from a copy that lists its files before a run and a merge, and reads them after."""
        self.mend()
        self.fetch()
        self.ingest("typed", 1)
        listed = [path for path in sorted(self.root.rglob("*")) if path.is_file()]
        turn = self.random.randrange(len(listed))
        # The catalog is copied before or after the run, and has the newest closes either way.
        self.random.shuffle(listed)
        records = self.records
        for place, path in enumerate(listed):
            if place == turn:
                self.fetch()
                maintenance.compact(Store(self.root), everything=True)
            if path.exists():
                (target := "backup" / path.relative_to(self.root)).parent.mkdir(0o700, True, True)
                shutil.copy(path, target)
                records = self.records if path.suffix == ".duckdb" else records
        shutil.rmtree(self.root)
        Path("backup").rename(self.root)
        self.records = records
        self.harmed.add("store/")

    def rebuild(self):
        self.command("rebuild")

    def compact(self):
        self.command("compact")

    def daily(self):
        if self.command("daily"):
            self.unfetched.clear()
            self.compare(only_forecasts=True)

    def backfill(self):
        if self.unfetched:
            self.fetch()
        limit = self.random.choice(
            [
                [],
                ["--model", self.models[0]],
                ["--market", self.random.choice([*TRUTH, "book"])],
                ["--to", TRUTH["typed"]["date"][105]],
            ]
        )
        self.command("backfill", *limit)

    def finish(self):
        def leftovers():
            stored = {path.parent.name for path in self.root.glob("store/forecasts/*/*/*.parquet")}
            return sorted(stored - {*self.models, "mfhs"})

        # A run first restores any model whose files a backup has missed.
        self.fetch()
        while leftovers():
            self.removed.add(leftovers()[0])
            if not self.command("remove", "--model", leftovers()[0]):
                self.mend()
        self.fetch()
        self.compare(only_forecasts=False)
        for market in json.loads(self.run("status", "--format", "json").stdout)["markets"]:
            # The feeds arrive at their own pace, so one may be late for the portfolio.
            late = ("sessions ago", "for want of a later one")
            assert [text for text in market["problems"] if not any(map(text.count, late))] == []

    def compare(self, only_forecasts):
        """Models that have left the settings keep their rows, and so take part in the ranking."""
        shutil.rmtree("clean", ignore_errors=True)
        other = Store(Path("clean").resolve())
        create_workspace(other)
        configure(other, self.settings.format(source=""))
        self.write_files(other.root)
        for market, closes in self.closes.items():
            add_prices(other, market, self.frame(closes))
        update(other, backtests=not only_forecasts)
        try:
            self.assert_same_tables(only_forecasts)
        except catalog.UNREADABLE:
            # Damage to rows of the catalog that no run reads shows to whoever asks for them.
            assert "catalog.duckdb" in self.harmed
            self.mend()
            self.assert_same_tables(only_forecasts)

    def assert_same_tables(self, only_forecasts):
        with tailcast.connect(self.root) as ours, tailcast.connect("clean") as clean:
            for table in [*BY_MODEL, "prices"] if only_forecasts else [*BY_MODEL, *BY_MARKET]:
                text = f"SELECT * {BOOKKEEPING.get(table, '')} FROM {table} ORDER BY ALL"
                found, expected = (each.sql(text).pl() for each in (ours, clean))
                if only_forecasts and table != "prices":
                    found = found.filter(pl.col("model").is_in([*self.models, "mfhs"]))
                self.story.append(f"compare {table}")
                # An ensemble's row is stored again only if it moves in single precision.
                assert_frame_equal(found, expected, rel_tol=1e-5, abs_tol=1e-6)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, SEQUENCES))]
)
def test_every_sequence_ends_in_clean_tables_or_a_named_failure(run, seed, monkeypatch):
    # The page takes a third of the time, and no table depends on it.
    monkeypatch.setattr("tailcast.tasks.steps.write_page", lambda *_: None)
    monkeypatch.setattr(sys, "path", list(sys.path))
    story = []
    try:
        machine = Machine(run, seed, story)
        machine.fetch()
        for step in machine.random.choices(list(WEIGHTS), list(WEIGHTS.values()), k=12):
            story.append(f"== {step}")
            getattr(machine, step)()
        machine.finish()
    finally:
        print(*story, sep="\n")
