"""Random sequences of exports, splits, settings and damage, checked against a plain reference.

TAILCAST_SEQUENCES sets how many are run.
"""

import math
import os
import random
import shutil
from pathlib import Path

import polars as pl
import pytest

from tailcast.warehouse.store import Store
from tests.support import damage, query, recent_prices

SEQUENCES = int(os.environ.get("TAILCAST_SEQUENCES", 2))
# What one share of the first day is worth.
WORTH = {name: recent_prices(130, seed)["close"].to_list() for seed, name in enumerate("ab")}
DATES = recent_prices(130)["date"].to_list()
FIRST, ACCOUNTS, FUND = 110, ("X", "Y", "Z"), None
WEIGHTS = {
    "morning": 5,
    "split": 4,
    "restate": 2,
    "undo_restatement": 1,
    "resend_closes": 1,
    "withdraw_close": 1,
    "correct": 4,
    "correct_fund": 1,
    "close_account": 1,
    "withdraw_date": 1,
    "clear_folder": 1,
    "copy_old_export": 1,
    "bad_export": 1,
    "change_settings": 2,
    "spoil": 3,
    "compact": 1,
}


class Reference:
    """What the fund holds, by the manual's rules. Days are places among the dates."""

    def __init__(self):
        self.statements, self.splits = {}, {"a": {}, "b": {}}
        self.closed, self.account = {}, None

    def shares(self, market, day):
        return math.prod(ratio for when, ratio in self.splits[market].items() if when <= day)

    def state(self, day, account, quantities):
        earlier = self.statements.get(day, {})
        kept = {} if account is FUND else {k: own for k, own in earlier.items() if k is not FUND}
        self.statements[day] = kept | {account: quantities}

    def book(self, day):
        """Each account's last statement and its day, and whether any of them is late."""
        last = max(each for each in self.statements if each <= day)
        if FUND in self.statements[last]:
            return [(last, self.statements[last][FUND])], False
        found = []
        for account in [self.account] if self.account else ACCOUNTS:
            days = [d for d, own in self.statements.items() if d <= last and account in own]
            if days and (max(days) == last or last < self.closed.get(account, math.inf)):
                found.append((max(days), self.statements[max(days)][account]))
        return found, any(when < last and any(own.values()) for when, own in found)

    def amounts(self, day):
        return {
            market: WORTH[market][day]
            * sum(own[market] / self.shares(market, when) for when, own in self.book(day)[0])
            for market in WORTH
        }


class Machine:
    def __init__(self, run, seed, story):
        self.run, self.random, self.story = run, random.Random(seed), story
        self.store, self.truth = Store(Path("workspace").resolve()), Reference()
        self.folder, self.day = self.store.root / "in", FIRST
        # The splits that the vendor's closes allow for, and those that the settings declare.
        self.absorbed, self.declared = {"a": set(), "b": set()}, {"a": {}, "b": {}}
        self.gone, self.count, self.limit = {"a": set(), "b": set()}, 0, ""
        self.emptied = set()
        self.command("init")
        self.folder.mkdir()
        self.configure()
        for market in WORTH:
            self.send_closes(market, 0)
        self.export(self.day, ACCOUNTS)

    def command(self, *arguments, fails=False):
        result = self.run(*arguments)
        said = result.stdout + result.stderr
        self.story.append(f"{arguments} -> {result.returncode} {said * bool(result.returncode)}")
        assert "traceback" not in said.lower()
        assert fails is None or bool(result.returncode) == fails
        return result.returncode, said

    def configure(self):
        truth = self.truth
        closed = ", ".join(f"{name} = {DATES[day]}" for name, day in truth.closed.items())
        text = 'models = ["hs-100"]\nwindow = 100\nforecast_markets = false\n'
        for market, splits in self.declared.items():
            listed = ", ".join(f"{DATES[day]} = {ratio}" for day, ratio in splits.items())
            text += f"markets.{market} = {{ splits = {{ {listed} }}, stale_after = 99 }}\n"
        text += f'[portfolios.fund]\npositions = "in"\nclosed_accounts = {{ {closed} }}\n'
        text += f'account = "{truth.account}"\n' * bool(truth.account) + self.limit
        (self.store.root / "tailcast.toml").write_text(text)

    def close(self, market, day):
        splits = self.truth.splits[market].items()
        counted = (ratio for when, ratio in splits if when <= day or when in self.absorbed[market])
        return WORTH[market][day] / math.prod(counted)

    def send_closes(self, market, first, *flags, **columns):
        days = [day for day in range(first, self.day + 1) if day not in self.gone[market]]
        rows = {"date": [DATES[day] for day in days]}
        rows["close"] = [self.close(market, day) for day in days]
        pl.DataFrame(rows).with_columns(**columns).write_csv("closes.csv")
        self.command("ingest", "closes.csv", "--market", market, *flags)

    def export(self, day, accounts, name=None):
        """One file with a new statement of each of these accounts."""
        self.count += 1
        lines = ["Date,Ticker,Quantity" + ",Account" * (accounts != [FUND])]
        for account in accounts:
            size = 0 if account in self.emptied else 1
            own = {market: size * self.random.randrange(100, 9000) for market in WORTH}
            self.truth.state(day, account, own)
            label = f",{self.random.choice([account, account.lower()])}" if account else ""
            lines += [f"{DATES[day]},{market},{count}{label}" for market, count in own.items()]
        (self.folder / f"{name or self.count}.csv").write_text("\n".join(lines) + "\n" * self.count)

    def morning(self, send=None):
        self.day += 1
        for market in WORTH:
            (send or {}).get(market, lambda market: self.send_closes(market, self.day))(market)
        accounts = [each for each in ACCOUNTS if self.random.random() < 0.8]
        if self.random.random() < 0.4 and accounts:
            self.export(self.day, accounts, "all")
        else:
            for account in accounts:
                self.export(self.day, [account], self.random.choice([None, account]))

    def split(self):
        market, day = self.random.choice("ab"), self.day + 1
        # Two splits by one ratio within days are taken for one whose date has moved.
        ratios = [
            each for each in (2, 3, 4, 5, 0.1) if each not in self.truth.splits[market].values()
        ]
        if not ratios:
            return
        ratio = self.truth.splits[market][day] = self.random.choice(ratios)
        way = self.random.choice(["column", "declared", "restated"])
        self.story.append(f"{market} splits by {ratio} on {DATES[day]}, {way}")

        def send(market):
            if way == "restated":
                self.absorbed[market].add(day)
                self.send_closes(market, self.random.choice([0, day - 30]))
            elif way == "column":
                splits = pl.when(date=DATES[day]).then(ratio).otherwise(1)
                self.send_closes(market, day - 3, split=splits)
            else:
                self.declared[market][day] = ratio
                self.configure()
                self.send_closes(market, day, "--force")

        if way == "column" and any(day - 3 <= each < day for each in self.truth.splits[market]):
            way = "declared"
        self.morning({market: send})

    def restate(self):
        market = self.random.choice("ab")
        self.absorbed[market] = set(self.truth.splits[market])
        self.send_closes(market, 0, *self.random.choice([[], ["--force"]]))

    def undo_restatement(self):
        market = self.random.choice("ab")
        self.absorbed[market] = set()
        ratios = {DATES[day]: float(ratio) for day, ratio in self.truth.splits[market].items()}
        self.send_closes(market, 0, split=pl.col("date").replace_strict(ratios, default=1.0))

    def resend_closes(self):
        self.send_closes(self.random.choice("ab"), self.day - 20, dividend=0)

    def withdraw_close(self):
        market = self.random.choice("ab")
        days = {each for each in self.truth.splits[market] if each < self.day} - self.gone[market]
        day = min(days, default=self.random.randrange(50, FIRST))
        if day not in self.gone[market]:
            self.command("withdraw", DATES[day], "--market", market)
            if days:
                # The day's statements need its close.
                self.send_closes(market, day, "--force")
            else:
                self.gone[market].add(day)

    def some_day(self):
        return self.random.randint(FIRST, self.day)

    def correct(self):
        self.export(self.some_day(), self.random.sample(ACCOUNTS, self.random.randint(1, 2)))

    def correct_fund(self):
        if not self.truth.account and self.day > FIRST:
            self.export(self.random.randint(FIRST + 1, self.day), [FUND])

    def close_account(self):
        if self.random.random() < 0.5:
            self.truth.closed["Y"] = self.random.randint(FIRST + 1, self.day + 1)
            self.configure()
        else:
            self.emptied.add("Z")
            self.export(self.day, ["Z"])

    def withdraw_date(self):
        if days := sorted(set(self.truth.statements) - {FIRST}):
            del self.truth.statements[day := self.random.choice(days)]
            self.command("withdraw", DATES[day], "--market", "fund")

    def clear_folder(self):
        for path in sorted(self.folder.iterdir()):
            if self.random.random() < 0.7:
                path.unlink()

    def copy_old_export(self):
        for path in sorted(self.folder.iterdir())[:1]:
            rows = pl.read_csv(path, try_parse_dates=True)
            given = rows["Account"].str.to_uppercase() if "Account" in rows.columns else []
            standing = self.truth.statements.get(DATES.index(rows["Date"][0]), {})
            if standing and (FUND in standing or set(given) <= set(standing)):
                self.count += 1
                shutil.copy(path, self.folder / f"copy {self.count}.csv")

    def bad_export(self):
        line = self.random.choice(["a,1e308", "a,many1", "unheard,5"])
        path = self.folder / "bad.csv"
        path.write_text(f"Date,Account,Ticker,Quantity\n{DATES[self.day]},X,{line}\n")
        _, said = self.command("daily", fails=True)
        assert "bad.csv" in said
        path.unlink()

    def change_settings(self):
        if self.random.random() < 0.5:
            self.truth.account = self.random.choice([None, "X"])
            for path in self.folder.iterdir():
                if "Account" not in path.read_text():
                    path.unlink()
        amount = self.random.randrange(1, 10**6)
        self.limit = f'limits = [{{ name = "most", amount = {amount} }}]\n'
        self.configure()

    def spoil(self):
        folders = [self.store.folder(name) for name in ("holdings", "actions")]
        path = self.random.choice(
            sorted(each for own in folders for each in own.rglob("*.parquet"))
        )
        way = self.random.choice(["flip", "delete", "folder", "catalog"])
        self.story.append(f"{way} {path}")
        if way == "flip":
            damage(path)
        elif way == "folder":
            shutil.rmtree(path.parent)
        else:
            (self.store.catalog_path if way == "catalog" else path).unlink()
        failed, said = self.command("daily", fails=None)
        assert not failed or path.name in said
        if way == "flip":
            self.command("rebuild", fails=True)
            assert path.exists()
        self.command("rebuild")

    def compact(self):
        self.command("compact")

    def check(self):
        self.command("daily")
        stored = query(self.store, "FROM portfolio_positions WHERE date IS NOT NULL")
        statuses = "SELECT origin, bool_or(status = 'suspect' AND reason LIKE 'the account%') "
        late = dict(query(self.store, f"{statuses} FROM portfolio_risk GROUP BY origin").rows())
        for day in range(FIRST, self.day + 1):
            found = dict(stored.filter(date=DATES[day]).select("market", "amount").rows())
            expected = {name: own for name, own in self.truth.amounts(day).items() if own}
            assert (day, found) == (day, pytest.approx(expected, rel=1e-6))
            assert (day, late.get(DATES[day], False)) == (day, self.truth.book(day)[1])
        for market, splits in self.truth.splits.items():
            rows = query(
                self.store, "SELECT date, factor FROM corporate_actions WHERE market = ?", market
            )
            assert dict(rows.rows()) == pytest.approx({DATES[d]: own for d, own in splits.items()})

    def check_second_run(self):
        tables = ("holdings_history", "portfolio_positions", "forecast_history", "price_revisions")
        before = [query(self.store, f"FROM {name} ORDER BY ALL") for name in tables]
        self.command("daily")
        for name, rows in zip(tables, before, strict=True):
            assert query(self.store, f"FROM {name} ORDER BY ALL").equals(rows), name


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, SEQUENCES))]
)
def test_the_positions_are_the_references_and_a_second_run_changes_nothing(
    run, forecasts_only, seed
):
    story = []
    try:
        machine = Machine(run, seed, story)
        machine.check()
        for step in machine.random.choices(list(WEIGHTS), list(WEIGHTS.values()), k=10):
            story.append(f"== {step}")
            getattr(machine, step)()
            machine.check()
        machine.check_second_run()
    finally:
        print(*story, sep="\n")
