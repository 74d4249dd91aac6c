import json

import polars as pl
import pytest

import tailcast
from tests.support import add_prices, configure, query, simulated_prices, update

PRICES = simulated_prices(700)


@pytest.fixture(scope="module")
def own():
    returns = 100 * PRICES["close"].log().diff()[1:]
    rows = tailcast.forecast(returns, "gjr-t", window=250, dates=PRICES["date"][1:]).drop_nulls(
        "loss"
    )
    days = rows.filter(level=0.99)
    return pl.DataFrame(
        {
            "date": days["date"],
            "return": -days["loss"],
            "var_99": days["value"],
            "var_975": rows.filter(measure="var", level=0.975)["value"],
            "es_975": rows.filter(measure="es")["value"],
            "volatility": days["volatility"],
        }
    )


def backtest(cli, frame, *flags):
    frame.write_csv("own.csv")
    return cli("backtest", "own.csv", "--format", "json", *flags)


@pytest.mark.parametrize("units", [",-,-", ",%,%", "(day),(percent),[% of value]"])
def test_a_row_of_units_is_no_header(cli, own, tmp_path, units):
    clean = backtest(cli, own[:, :3]).stdout
    header, rest = (tmp_path / "own.csv").read_text().split("\n", 1)
    (tmp_path / "own.csv").write_text(f"{header}\n{units}\n{rest}")
    assert cli("backtest", "own.csv", "--format", "json").stdout == clean


def test_a_file_gives_the_apis_verdicts_with_no_workspace(cli, own, tmp_path):
    rows = [row for row in json.loads(backtest(cli, own).stdout) if row["level"] == 0.99]
    direct = tailcast.backtest(own["return"], var=own["var_99"])
    assert [row["p_value"] for row in rows] == pytest.approx(direct["p_value"].to_list())
    table = cli("backtest", "own.csv", "--all")
    assert "es at 0.975: 449 days" in table.stdout
    assert "'var_99' is var at 0.99" in table.stderr
    assert not (tmp_path / "workspace").exists()


@pytest.mark.parametrize(
    ("change", "flags"),
    [
        (lambda frame: frame.reverse(), []),
        (lambda frame: frame.rename({"return": "P&L", "var_99": "VaR (99%)"}), []),
        (lambda frame: frame.rename({"var_99": "1-day VaR 0.99"}), []),
        *(
            (lambda frame, name=name: frame.rename({"var_99": name}), [])
            for name in ("var_99_1d", "VaR(99,1d)", "VaR_99_500", "VaR 250d 99", "VaR 1%")
        ),
        (lambda frame: frame.rename({"return": "PnL ($m)", "var_99": "99% VaR in USD m"}), []),
        (lambda frame: frame.rename({"return": "Hypothetical P&L"}), []),
        (lambda frame: frame.with_columns(pl.lit(9).alias("VaR 99% limit")), []),
        (lambda frame: frame.with_columns(pl.lit(9).alias("VaR 99% 10d")), []),
        (lambda frame: frame.with_columns(es_975=9), []),
        (lambda frame: frame.with_columns(var_95=None), []),
        (lambda frame: frame.rename({"var_99": "var_1_day_99"}), []),
        (lambda frame: frame.rename({"var_99": "VaR"}), ["--level", "0.99"]),
        (lambda frame: frame.rename({"var_99": "limit"}), ["--var", "limit", "--level", "0.99"]),
        (lambda frame: frame.with_columns(-pl.col("var_99")), ["--flip-signs"]),
        (lambda frame: frame.with_columns(pl.col("var_99") / 128), ["--forecast-scale", "128"]),
        (lambda frame: frame.select("date", "var_99", loss=-pl.col("return")), []),
    ],
)
def test_other_layouts_give_the_same_result(cli, own, change, flags):
    plain = own.select("date", "return", "var_99")
    assert json.loads(backtest(cli, change(plain), *flags).stdout) == json.loads(
        backtest(cli, plain).stdout
    )


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (lambda frame: frame.with_columns(-pl.col("var_99")), [], "--flip-signs"),
        (lambda frame: frame.with_columns(pl.col("return") / 100), [], "--forecast-scale"),
        (lambda frame: frame.rename({"var_99": "var_1"}), [], "tail probability"),
        (lambda frame: frame, ["--level", "0.01"], "tail probability"),
        (lambda frame: frame.rename({"var_99": "var"}), [], "--level"),
        (lambda frame: frame.drop("var_975", "var_99"), [], "needs the VaR"),
        (lambda frame: frame.drop("return"), [], "--returns"),
        (lambda frame: frame, ["--level", "0.95"], "but the headers say 0.975, 0.99"),
        (lambda frame: frame, ["--var", "var_99", "--level", "0.95"], "'var_99' says 0.99"),
        (lambda frame: frame, ["--period", "1999"], "no forecast with a P&L in 1999"),
        (lambda frame: frame, ["--period", "recent"], "last_250 or a year"),
        (lambda frame: frame, ["--report", "own.csv"], "is a file to be read"),
        (lambda frame: frame, ["--report", "own.pdf"], "print the page to PDF"),
        (
            lambda frame: frame.rename({"return": "P&L (EUR)", "var_99": "VaR 99% (USD)"}),
            [],
            "is in USD, and the P&L in EUR",
        ),
        (lambda frame: pl.concat([frame, frame[3]]), [], "repeat a date"),
        (lambda frame: frame.with_columns(pl.col("return") + 100), [], "look like prices"),
    ],
)
def test_slips_are_refused_with_their_fix(cli, own, change, flags, message):
    result = backtest(cli, change(own), *flags)
    assert result.returncode == 2
    assert message in result.stderr


def test_a_shift_by_a_day_is_warned_of(cli, own):
    result = backtest(cli, own.with_columns(pl.col("var_99").shift(-1)))
    assert result.returncode == 0
    assert "'var_99' seems shifted by a day" in result.stderr


@pytest.fixture
def market(store):
    configure(store, 'models = ["hs-250", "gjr-t"]\nwindow = 250')
    add_prices(store, "index", PRICES)
    update(store)
    return store


def imported(cli, frame, model="bank", *flags):
    frame.write_csv("own.csv")
    return cli("import-forecasts", "own.csv", "--market", "index", "--model", model, *flags)


def test_an_imported_model_is_ranked_on_common_days(cli, own, market):
    decimals = own.with_columns(pl.exclude("date") / 100)
    tomorrow = decimals[-1].with_columns(
        pl.col("date").dt.add_business_days(1), **{"return": pl.lit(None, pl.Float64)}
    )
    result = imported(cli, pl.concat([decimals[:100], decimals[130:], tomorrow]))
    assert "multiplied by 100" in result.stderr
    board = query(market, "FROM leaderboard WHERE measure = 'es' AND period = 'all'")
    scores = dict(board.select("model", "mean_score").rows())
    assert scores["bank"] == pytest.approx(scores["gjr-t"], rel=1e-6)
    assert board.select("n", "dropped").unique().rows() == [(419, 30)]
    latest = query(market, "SELECT DISTINCT origin FROM latest_forecasts WHERE model = 'bank'")
    assert latest.item() == PRICES["date"][-1]
    assert sum(item.computed for item in update(market).values()) == 0


@pytest.mark.parametrize(
    ("change", "model", "message"),
    [
        (lambda frame: frame, "gjr-t", "one of Tailcast's models"),
        (lambda frame: frame.with_columns(pl.col("return").shift(1)), "bank", "do not match"),
        (lambda frame: frame.with_columns(pl.exclude("date") * 5000), "bank", "look like money"),
        (lambda frame: frame.select("date", pl.col("var_99") / 100), "bank", "--forecast-scale"),
    ],
)
def test_an_import_that_does_not_fit_stores_nothing(cli, own, market, change, model, message):
    result = imported(cli, change(own), model)
    assert result.returncode == 2
    assert message in result.stderr
    assert query(market, "SELECT count(*) FROM models").item() == 2


def test_a_forecast_for_a_later_session_is_not_taken_for_the_next(cli, own, market):
    later = own[-1].with_columns(pl.col("date").dt.add_business_days(2))
    assert "left out 1 rows" in imported(cli, pl.concat([own, later])).stderr
    assert query(market, "FROM forecasts WHERE model = 'bank' AND date IS NULL").is_empty()


def another_index(frame):
    """It has a correlation of about 0.95 with this one, as the NASDAQ has with the S&P 500."""
    return frame.with_columns(pl.col("return") + 0.33 * pl.col("return").reverse())


@pytest.mark.parametrize("flags", [[], ["--forecast-scale", "1.0001"]])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (another_index, "do not match"),
        (lambda frame: frame.with_columns(-pl.col("return")), "as a short position does"),
        (
            lambda frame: pl.concat([frame[:400], frame[400:].with_columns(-pl.col("return"))]),
            "as a short position does",
        ),
    ],
)
def test_no_flag_scores_forecasts_on_another_series_or_side(
    cli, own, market, change, message, flags
):
    result = imported(cli, change(own), "bank", *flags)
    assert (result.returncode, message in result.stderr) == (2, True)
    assert query(market, "FROM models WHERE model = 'bank'").is_empty()


def test_a_long_book_in_money_is_imported_with_its_scale(cli, own, market):
    size = 50_000 * (1 + pl.int_range(pl.len()) / 5000)
    money = own.with_columns(pl.exclude("date") * size)
    assert imported(cli, money, "bank", "--forecast-scale", "0.00002").returncode == 0
    assert "no returns in the file confirm" in imported(cli, own.drop("return")).stderr
