"""Sub-books, benchmarks, limits, scenarios and proposed trades, on markets whose truth is known."""

import io
import json

import numpy as np
import polars as pl
import pytest
from scipy import stats

import tailcast
from tailcast.tasks.settings.workspace import create_workspace
from tailcast.warehouse.store import Store
from tests.support import add_prices, configure, query, recent_prices

DAYS = 1100
DATES = recent_prices(DAYS)["date"]
_NOISE = np.random.default_rng(1).normal(size=(6, DAYS))
# In percent. b has a beta of 1.5 on a, and `late` follows a's news a day later.
LOGS = {
    "a": _NOISE[0],
    "b": 1.5 * _NOISE[0] + 0.3 * _NOISE[1],
    "c": _NOISE[2],
    "late": 0.8 * np.roll(_NOISE[0], 1) + 0.3 * _NOISE[3],
    "usdjpy": 0.5 * _NOISE[4],
    "young": 2 * _NOISE[2] + 0.1 * _NOISE[5],
}
LEVELS = pl.DataFrame(
    {"date": DATES, **{name: 100 * np.exp(np.cumsum(own) / 100) for name, own in LOGS.items()}}
)
BOOK = [
    ("a", "long", 4e6, "USD"),
    ("b", "long", 2e6, "USD"),
    ("a", "hedge", -4e6, "USD"),
    ("c", "hedge", 3e6, "JPY"),
    ("young", "long", 1e5, "USD"),
]
SETTINGS = f"""
models = ["ensemble"]
forecast_markets = false
[markets.young]
proxy = "c"
[scenarios.then]
from = {DATES[100]}
to = {DATES[130]}
[scenarios.fall]
shocks = {{ a = -0.10, usdjpy = 0.05 }}
[portfolios.fund]
currency = "USD"
positions = "held.csv"
nav = 10_000_000
horizons = [10]
benchmark = {{ a = 0.5, late = 0.1 }}
[[portfolios.fund.limits]]
name = "month"
horizon = 20
share_of_nav = 0.2
[[portfolios.fund.limits]]
name = "relative"
times_benchmark = 2
[[portfolios.fund.limits]]
name = "long"
sub_book = "long"
measure = "es"
level = 0.975
amount = 250_000
"""
TABLES = (
    "multi_day_portfolio_risk",
    "sub_book_risk",
    "relative_risk",
    "portfolio_limits",
    "portfolio_scenarios",
    "position_losses",
)
pytestmark = pytest.mark.usefixtures("forecasts_only")


@pytest.fixture
def fund(tmp_path, run):
    """Brings a workspace to the close of that day with these books by day, and runs it."""

    def update(
        books=None,
        last=DAYS - 1,
        settings=SETTINGS,
        name="workspace",
        command="daily",
        levels=LEVELS,
    ):
        create_workspace(store := Store(tmp_path / name))
        configure(store, settings)
        for market in LOGS:
            rows = levels.select("date", close=market)[900 * (market == "young") : last + 1]
            add_prices(store, market, rows)
        lines = [
            (DATES[day], *line)
            for day, own in (books or {DAYS - 12: BOOK}).items()
            for line in own
            if day <= last
        ]
        # A first date with nothing held keeps the days before it out of the record.
        lines.append((DATES[DAYS - 13], "a", "long", 0.0, "USD"))
        headers = ["Date", "Ticker", "Strategy", "Value (USD)", "Currency"]
        pl.DataFrame(lines, headers, orient="row").write_csv(store.root / "held.csv")
        update.result = run(command, "--workspace", store.root)
        return store

    return update


def newest(store, table, where="true"):
    return query(store, f"FROM {table} WHERE {where} QUALIFY origin = max(origin) OVER ()")


def test_each_figure_matches_a_closed_form_or_a_calculation_by_hand(fund, run):
    store = fund()
    assert fund.result.returncode == 0, fund.result.stderr
    logs = pl.DataFrame(LOGS)

    def normal_var(**amounts):
        return (
            stats.norm.ppf(0.99)
            * sum(own * logs[name] for name, own in amounts.items()).std()
            / 100
        )

    whole = {"b": 2e6, "c": 3e6, "usdjpy": -3e6, "young": 1e5}
    benchmark, difference = normal_var(a=5e6, late=1e6), normal_var(**whole, a=-5e6, late=-1e6)
    relative = newest(store, "relative_risk", "horizon = 1 AND level = 0.99").row(0, named=True)
    assert relative["ratio"] == pytest.approx(normal_var(**whole) / benchmark, rel=0.12)
    assert relative["difference_amount"] == pytest.approx(difference, rel=0.15)

    parts = newest(store, "sub_book_risk", "horizon = 1 AND level = 0.99").sort("sub_book")
    assert parts["contribution"].sum() == pytest.approx(relative["amount"])
    # The two hold a in opposite directions, and its risk counts for each.
    exposures = np.array([[-4, 0, 3, -3, 0], [4, 2, 0, 0, 0.1]])
    covariance = np.cov(logs.select("a", "b", "c", "usdjpy", "young").to_numpy().T)
    shares = exposures @ covariance @ exposures.sum(0)
    assert (parts["contribution"] / relative["amount"]).to_list() == pytest.approx(
        shares / shares.sum(), abs=0.2
    )
    prices = LEVELS.with_columns(young=pl.when(pl.col("date") >= DATES[900]).then("young"))
    with pytest.warns(UserWarning, match="stand-ins"):
        alone = tailcast.portfolio_risk(
            prices, {"a": 4e6, "b": 2e6, "young": 1e5}, proxies={"young": "c"}
        ).risk
    assert parts["amount"][1] == pytest.approx(alone.filter(level=0.99)["amount"].item())

    growth = (LEVELS[130].drop("date") / LEVELS[100].drop("date")).row(0, named=True)
    then = newest(store, "portfolio_scenarios", "scenario = 'then'").sort("market")
    assert then["market"].to_list() == ["b", "c", "young"]
    assert then["loss"][:2].to_list() == pytest.approx(
        [2e6 * (1 - growth["b"]), 3e6 * (1 - growth["c"] / growth["usdjpy"])]
    )
    assert then["loss"][2] == pytest.approx(1e5 * (1 - growth["young"]), abs=1500)
    assert then["stand_in"].to_list() == [None, None, "c for young"]
    fall = dict(newest(store, "portfolio_scenarios", "scenario = 'fall'")["market", "loss"].rows())
    assert fall["b"] == pytest.approx(2e6 * (1 - 0.9**1.5), rel=0.04)
    assert fall["c"] == pytest.approx(3e6 * (1 - 1 / 1.05), abs=60_000)

    day = (LEVELS[-1].drop("date") / LEVELS[-2].drop("date")).row(0, named=True)
    losses = query(store, "FROM position_losses WHERE market = 'c' ORDER BY date")[-1]
    own, converted = 3e6 * (1 - day["c"]), 3e6 * (1 - day["c"] / day["usdjpy"])
    assert losses["loss", "from_currency"].row(0) == pytest.approx((converted, converted - own))
    sums = query(
        store,
        """SELECT any_value(portfolio_risk.loss), sum(position_losses.loss)
        FROM portfolio_risk JOIN position_losses USING (portfolio, date)
        WHERE model = 'ensemble' AND level = 0.99 GROUP BY date""",
    )
    assert (sums.height, sums[:, 0].to_list()) == (11, pytest.approx(sums[:, 1].to_list()))
    ten = query(
        store, "FROM multi_day_portfolio_risk WHERE horizon = 10 AND level = 0.99 ORDER BY origin"
    )
    held = (LEVELS[-2].drop("date") / LEVELS[-12].drop("date")).row(0, named=True)
    worth = 2e6 * held["b"] + 3e6 * held["c"] / held["usdjpy"] + 1e5 * held["young"]
    assert ten["loss"][0] == pytest.approx(5.1e6 - worth)

    limits = newest(store, "portfolio_limits").sort("name")
    assert limits["allowed"].to_list() == pytest.approx(
        [250_000, 2e6, 2 * relative["benchmark_amount"]]
    )
    month = newest(store, "multi_day_portfolio_risk", "horizon = 20 AND level = 0.99")
    assert limits["used"][1] == pytest.approx(month["share_of_nav"].item() / 0.2)
    said = json.loads(run("status", "--format", "json").stdout)["markets"][0]["portfolio"]
    assert ([each["name"] for each in said["sub_books"]], said["breaches"][2]) == (
        ["long", "hedge"],
        11,
    )


def test_a_shock_reaches_a_market_that_closes_earlier(fund):
    store = fund({DAYS - 1: [("late", "long", 1e6, "USD"), ("a", "long", 0.0, "USD")]})
    assert fund.result.returncode == 0, fund.result.stderr
    fall = newest(store, "portfolio_scenarios", "scenario = 'fall'")
    # Two days of every three overlap with the news of the day before.
    assert fall["loss"].item() == pytest.approx(1e6 * (1 - 0.9 ** (0.8 * 2 / 3)), rel=0.15)


def test_daily_runs_equal_a_backfill_and_alert_on_crossing_a_limit_and_on_coming_back(fund, run):
    larger = [("b", "long", 9e6, "USD"), *BOOK[2:]]
    books = {DAYS - 12: BOOK, DAYS - 4: larger, DAYS - 1: BOOK}
    for last in (DAYS - 5, DAYS - 2):
        store = fund(books, last)
    assert "the limit long (ES 97.5% of long at most 250,000) is over for 3 days" in " ".join(
        run("status").stdout.split()
    )
    fund(books), fund(books)
    alerts = query(store, "SELECT kind, date FROM alerts WHERE limit_name = 'long' ORDER BY date")
    assert alerts.rows() == [("limit_crossed", DATES[-4]), ("limit_regained", DATES[-1])]
    counts = query(
        store,
        "SELECT days_over, days_over_in_250 FROM portfolio_limits WHERE name = 'long' ORDER BY "
        "origin",
    )
    assert counts[-5:].rows() == [(0, 0), (1, 1), (2, 2), (3, 3), (0, 3)]
    whole = fund(books, name="whole", command="backfill")
    for table in TABLES:
        ours, theirs = (query(each, f"FROM {table} ORDER BY ALL") for each in (store, whole))
        assert ours.height
        assert ours.rows() == theirs.rows(), table


def test_a_breach_names_the_positions_that_caused_it(fund):
    crashed = LEVELS.with_columns(b=pl.col("b") * pl.when(date=DATES[-1]).then(0.88).otherwise(1))
    store = fund(levels=crashed)
    lost = 2e6 * (1 - crashed["b"][-1] / crashed["b"][-2])
    assert (
        f"largest losses were in b ({lost:,.0f})"
        in query(store, "SELECT message FROM alerts WHERE kind = 'var_breach' ORDER BY date")[
            -1
        ].item()
    )


def test_a_limit_on_a_frozen_holding_is_never_met_although_the_whole_is_sound(fund, run):
    frozen = LEVELS.with_columns(pl.when(pl.col("date") < DATES[-9]).then("late").forward_fill())
    store = fund(
        {DAYS - 12: [("a", "hedge", 9e6, "USD"), ("late", "long", 1e4, "USD")]}, levels=frozen
    )
    limits = newest(store, "portfolio_limits").sort("name")
    assert limits["state", "used"].rows()[::2] == [("unknown", None)] * 2
    assert limits["state"][1] == "within"
    assert "in late, the close has not changed" in limits["reason"][0]
    assert run("status").returncode == 1


@pytest.mark.parametrize(
    ("trades", "lines"),
    [
        (["b=-500000"], [("b", "long", -5e5, "USD")]),
        # It brings weekends into the portfolio's days.
        (["coin=9e6"], [("coin", None, 9e6, "USD")]),
        (
            ["USDJPY=1e6", "late=-2_000_000", "--sub-book", "hedge"],
            [("usdjpy", "hedge", 1e6, None), ("late", "hedge", -2e6, "USD")],
        ),
    ],
)
def test_what_if_equals_what_is_published_once_the_trade_is_made(fund, run, trades, lines):
    store, days = fund(), pl.date_range(DATES[0], DATES[-1], eager=True)
    closes = 100 * np.exp(np.cumsum(np.random.default_rng(2).normal(0, 0.03, days.len())))
    add_prices(store, "coin", pl.DataFrame({"date": days, "close": closes}))
    files = {path: path.stat().st_mtime_ns for path in store.root.rglob("*")}
    found = pl.read_csv(io.StringIO(run("what-if", "fund", *trades, "--format", "csv").stdout))
    assert "used after" in run("what-if", "fund", *trades).stdout
    assert files == {path: path.stat().st_mtime_ns for path in store.root.rglob("*")}
    for side in ("before", "after"):
        longer = newest(store, "multi_day_portfolio_risk")["amount"]
        expected = {
            "portfolio": [
                *newest(store, "portfolio_summary", "measure <> 'expectile'")["amount"],
                *longer,
            ],
            "sub_book": newest(store, "sub_book_risk")["amount"],
            "limit": newest(store, "portfolio_limits")["used"],
            "contribution": newest(store, "risk_contributions", "measure = 'es'")["amount"],
        }
        for kind, values in expected.items():
            assert sorted(found.filter(kind=kind)[side].drop_nulls()) == pytest.approx(
                sorted(values), rel=1e-9
            ), kind
        fund({DAYS - 12: BOOK, DAYS - 1: BOOK + lines})


def test_a_question_that_has_no_answer_is_refused_and_the_number_goes_on(fund, run):
    settings = SETTINGS.replace("nav = 10_000_000", "").replace(
        'sub_book = "long"', 'sub_book = "lung"'
    )
    settings = settings.replace(f"from = {DATES[100]}", "from = 1999-01-01").replace(
        "a = -0.10", "nowhere = -0.1"
    )
    store = fund(settings=settings + "[scenarios.both]\nshocks = { c = -0.1, young = 0.2 }")
    assert fund.result.returncode == 1
    for text in (
        "its benchmark needs the NAV",
        "'month' needs the NAV",
        "sub-book 'lung'. Did you mean",
        "outside the history",
        "unknown market 'nowhere'",
        "contradict each other",
    ):
        assert text in " ".join(fund.result.stderr.split())
    assert set(newest(store, "portfolio_limits")["state"]) == {"unknown"}
    assert newest(store, "portfolio_summary")["amount"].min() > 0
    for arguments, text in (
        (["fond", "a=1"], "no portfolio 'fond'"),
        (["fund", "a"], "not a trade"),
        (["fund", "a=nan"], "not a trade"),
        (["fund", "z=1"], "unknown market 'z'"),
        (["fund", "a=1", "--sub-book", "x"], "no sub-book 'x'"),
        (["fund", "b=-2e6", "c=-3e6", "young=-1e5"], "close every position"),
    ):
        result = run("what-if", *arguments)
        assert (result.returncode, text in result.stderr) == (2, True), result.stderr
    configure(store, SETTINGS)
    assert "limits or scenarios are of other settings" in " ".join(run("status").stdout.split())
    assert "Run `tailcast daily` first" in run("what-if", "fund", "a=1").stderr


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon = 20", "horizon = 90", "from 1 to 60"),
        ("share_of_nav = 0.2", "share_of_nav = 20", "Write 20% as"),
        ("share_of_nav = 0.2", "", "just one of"),
        ("share_of_nav", "share_of_naw", "Did you mean 'share_of_nav'"),
        ("level = 0.975", "level = 97.5", "Write 99% as 0.99"),
        ('measure = "es"', 'measure = "gross"', "has no level or horizon"),
        (f"to = {DATES[130]}", f'to = {DATES[130]}\nothers = "still"', "Only a scenario of shocks"),
        ("benchmark = { a = 0.5, late = 0.1 }", "", "needs the portfolio's benchmark"),
        ("a = 0.5, late = 0.1", "a = 60, late = 40", "Write 60% as 0.6"),
        ('name = "relative"', 'name = "month"', "Two limits"),
        ("a = -0.10", "a = -10", "Write a fall of 10%"),
        (f"to = {DATES[130]}", "", "both from and to"),
    ],
)
def test_settings_that_cannot_be_meant_are_refused(store, run, old, new, message):
    configure(store, SETTINGS.replace(old, new))
    result = run("daily")
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr
