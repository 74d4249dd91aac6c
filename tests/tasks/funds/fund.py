"""A workspace with one fund and two markets, which a test takes through a sequence of events."""

import polars as pl

from tests.support import add_prices, configure, query, recent_prices

PRICES = {name: recent_prices(140, seed) for seed, name in enumerate("ab")}
DATES, CLOSES = PRICES["a"]["date"], PRICES["a"]["close"]
SETTINGS = 'models = ["ensemble"]\nwindow = 100\nforecast_markets = false\n'
VALUES, BY_ACCOUNT = "Date,Ticker,Value", "Date,Account,Ticker,Value"
SHARES = "Date,Ticker,Quantity"


class Fund:
    """A workspace whose exports come in the folder `in`, unless `positions` says otherwise."""

    def __init__(self, store, run):
        self.store, self.run = store, run
        (store.root / "in").mkdir()
        self.set()

    def set(self, keys="", markets="", positions="in"):
        section = f'[portfolios.fund]\npositions = "{positions}"\n{keys}\n'
        configure(self.store, f"{SETTINGS}{markets}\n{section}")

    def closes(self, last=-1):
        for name, rows in PRICES.items():
            add_prices(self.store, name, rows[: last + 1 or None])
        return self

    def ingest(self, rows, *flags):
        rows.write_csv("a.csv")
        result = self.run("ingest", "a.csv", *flags)
        assert result.returncode == 0, result.stderr

    def give(self, name, header=None, *rows):
        path = self.store.root / "in" / f"{name}.csv"
        cells = ([DATES[each[0]], *each[1:]] if "Date" in header else each for each in rows)
        lines = [header, *(",".join(map(str, each)) for each in cells)] if header else []
        path.write_text("\n".join(lines) + "\n") if header else path.unlink()
        return self

    def daily(self, code=0):
        result = self.run("daily")
        assert result.returncode == code, result.stderr
        return " ".join((result.stdout + result.stderr).split())

    def ask(self, text, *parameters):
        return query(self.store, text, *parameters)

    def gross(self, day=-1):
        return self.ask("SELECT gross FROM portfolio_exposures WHERE date = ?", DATES[day]).item()

    def stated(self):
        rows = self.ask("SELECT date, sum(amount) FROM portfolio_holdings GROUP BY 1").rows()
        return {DATES.index_of(day) - DATES.len(): round(amount) for day, amount in rows}

    def doubt(self, day=-1):
        text = "SELECT max(reason) FROM portfolio_risk WHERE origin = ? AND status = 'suspect'"
        return self.ask(text, DATES[day]).item()


def with_split(day, ratio=4):
    """The closes as they traded, with a column that states the split."""
    later = pl.col("date") >= DATES[day]
    return PRICES["a"].with_columns(
        close=pl.when(later).then(pl.col("close") / ratio).otherwise("close"),
        split=pl.when(date=DATES[day]).then(ratio).otherwise(1),
    )


ADJUSTED = PRICES["a"].with_columns(pl.col("close") / 4)
