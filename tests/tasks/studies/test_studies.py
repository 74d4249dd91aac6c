import re

import numpy as np
import polars as pl
import pytest
from scipy import stats

import tailcast
from tailcast.tasks.studies import caviar_markets, censoring, expectile_evt
from tailcast.tasks.studies.protocol import Size
from tailcast.tasks.studies.running import StudyRun, published_figures
from tailcast.tasks.studies.samples import bootstrap_p_values, refitted
from tests.support import add_prices, query, run_command, simulated_prices


def study(store, name, **size):
    run = StudyRun(store, name, False, Size(**size))
    for work in run.pending.values():
        work()
    return run.conclude()


def figure(outcome, exhibit, item, quantity):
    return outcome.results.filter(exhibit=exhibit, item=item, quantity=quantity).row(0, named=True)


def unmatched(outcome):
    """Published cells that we give no figure for."""
    ours = outcome.results.select("exhibit", "item", "quantity").rows()
    return set(published_figures(outcome.results["study"][0])) - set(ours)


@pytest.mark.slow
def test_the_command_resumes_and_publishes_figures_near_the_papers(store):
    first = study(store, "caviar-simulation", replications=10)
    result = run_command(store, "study", "caviar-simulation")
    assert (result.returncode, unmatched(first)) == (0, set())
    assert "computed 1 of 2 cases" in result.stdout
    assert re.search(r"^MAD +0\.\d{3} \(0\.432\) ", result.stdout, re.M)
    rows = query(
        store, "FROM study_results WHERE size = 'replications=20' AND quantity = '5% mean'"
    )
    assert rows.height == 30
    assert ((rows["value"] - rows["published"]).abs() < 4 * rows["standard_error"]).all()
    assert '"note":"paper 0.432"' in first.page.read_text()


def test_sizes_and_powers_agree_with_gerlach_and_chen(store):
    outcome = study(store, "bayes-factor-power", replications=60)
    assert not unmatched(outcome)
    sizes = outcome.results.filter(exhibit="Size, 5% VaR", item="dq4")
    assert sizes["value"].mean() == pytest.approx(0.056, abs=0.05)
    assert figure(outcome, "Size-adjusted power, 5% VaR", "bf_dq4", "n=2500")["value"] > 0.85
    assert figure(outcome, "Size-adjusted power, 5% VaR", "uc", "n=2500")["value"] < 0.2


def test_the_market_study_names_what_is_missing_and_counts_hits_like_the_product(store):
    closes = simulated_prices(1700, start="2000-12-01")
    add_prices(store, "sp500", closes)
    add_prices(store, "dax", closes[:900])
    outcome = study(store, "caviar-markets")
    assert "dax is left out: its prices do not cover 2001-01-01 to 2007-01-19." in outcome.notes
    assert "tsx is left out: it has no prices." in outcome.notes
    returns = 100 * np.diff(np.log(closes["close"].to_numpy()))
    table = tailcast.forecast(returns, "hs-25", levels={"var": [0.95]}, dates=closes["date"][1:])
    hits = table.filter(pl.col("date") >= pl.date(2005, 1, 11))["hit"][:100].sum()
    assert figure(outcome, "Table 3, 5%", "ST", "sp500")["value"] == pytest.approx(hits / 5)
    assert {exhibit for exhibit, _, _ in unmatched(outcome)} == {"Table 2", "Table 3, 1%"}
    add_prices(store, "sp500", closes[500:501].with_columns(pl.col("close") + 1))
    assert len(StudyRun(store, "caviar-markets", False, Size()).pending) == 13


def test_the_thesis_tables_on_a_correct_model(store):
    add_prices(store, "ibovespa", simulated_prices(4800, start="1999-12-01")[::3])
    outcome = study(store, "expectile-evt")
    assert not unmatched(outcome)
    violations = figure(outcome, "Table 3, VaR", "st-EVT", "violations, %")
    assert abs(violations["value"] - 1) < 3 * violations["standard_error"]
    assert outcome.page.read_text().count('"title":"Figure ') == 8
    assert outcome.page.read_text().count('"symbol":"triangle-up"') == 2
    scores = outcome.results.filter(exhibit="Table 3, VaR").pivot(
        "quantity", index="item", values="value"
    )
    assert scores.sort("score")["rank"].to_list() == [1, 2, 3, 4, 5, 6]


def test_the_thesis_table_is_matched_newest_first(shared):
    """Lemos (2018), Table 3: the normal model's mean VaR is 4.077, with 52 hits."""
    closes = pl.read_csv(shared / "prices/ibovespa.csv", try_parse_dates=True)
    prices = closes.with_columns(loss=-100 * pl.col("close").log().diff())
    sample = expectile_evt.ExpectileEvt().sample("ibovespa", {"ibovespa": prices})
    rows = expectile_evt._backtest(sample, expectile_evt._READINGS[-1], "n", 0).filter(item="n-FP")
    assert rows["value"][:2].to_list() == pytest.approx([4.077, 1.302], abs=0.003)


def test_the_skewness_test_gives_the_papers_p_value(shared):
    """Gerlach, Chen and Chan (2011), Table 2: 0.010 for the S&P 500."""
    closes = pl.read_csv(shared / "prices/sp500.csv", try_parse_dates=True)
    prices = closes.with_columns(loss=-100 * pl.col("close").log().diff())
    sample = caviar_markets.CaviarMarkets().sample("sp500", {"sp500": prices})
    figures = caviar_markets._describe("sp500", sample)
    assert figures.filter(moment="skewness p")["value"].item() == pytest.approx(0.010, abs=0.003)


@pytest.mark.parametrize("shift", [-0.2, 0.0, 0.15, 0.3])
def test_on_normal_data_the_bootstrap_gives_students_p_values(shift):
    differences = np.random.default_rng(1).normal(shift, size=100)
    exact = [
        stats.ttest_1samp(differences, 0, alternative=side).pvalue for side in ("greater", "less")
    ]
    assert bootstrap_p_values(differences) == pytest.approx(exact, abs=0.015)


def test_each_independence_test_keeps_its_size_and_sees_its_own_alternative(store):
    outcome = study(store, "independence-power", replications=100)
    assert outcome.results.filter(exhibit="Size")["value"].mean() < 0.06

    def power(against, test):
        return figure(outcome, f"Power against {against}", test, "95%, n=1000")["value"]

    assert power("historical simulation", "max/50% point") > 0.5
    assert power("historical simulation", "Markov") < 0.4
    assert power("next-day contagion", "Markov") > 0.8


def test_the_study_has_the_hits_and_chances_of_the_products_own_average():
    """It shares samples between methods, and samples nothing on mild days."""
    losses = censoring._simulate(0, 0)[:520]
    method = censoring._Method("mixed", "mixed", (1.0, 0.3))
    windows = refitted(500, 20, 1)
    chances = censoring._tail_chances("data", losses, windows, "garch-4", [method], 0)["chance"]
    own = tailcast.forecast(
        -losses,
        "bma",
        members="garch-4",
        weight_share=0.3,
        prior_normal_sd=100,
        levels={"var": 0.9},
    )
    chances, exact = chances.to_numpy(), 1 - own["pit"][:20].to_numpy()
    mild = np.isnan(chances)
    assert 10 < mild.sum() < 20
    assert chances[~mild] == pytest.approx(exact[~mild], abs=1e-12)
    assert exact[mild].min() > 0.1 > exact[~mild].min()


@pytest.mark.parametrize(
    ("study_class", "methods", "exhibit"),
    [
        (censoring.CensoredSimulation, censoring._SIMULATION_METHODS, "Table 1"),
        (censoring.CensoredMarkets, censoring._MARKET_METHODS, "Table 4, sp500"),
    ],
)
def test_violation_errors_have_their_closed_form(study_class, methods, exhibit):
    chances = {"source": "sp500", "chance": (np.arange(500) + 0.5) / 1000, "suspect": False}
    rows = pl.concat(
        pl.DataFrame({**chances, "quick": 0.1, "method": method.label}) for method in methods
    )
    entries = {entry[:3]: entry.value for entry in study_class().summarise(rows).entries}
    assert entries[exhibit, methods[-1].label, "3%"] == pytest.approx(3)
    # Gatarek et al. (2013), the last row of Table 1.
    assert entries[exhibit, "true model", "10%"] == pytest.approx(1.34, abs=0.005)
    assert {key for key in published_figures(study_class.name) if "nikkei" not in key[0]} <= set(
        entries
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["caviar-market"], "caviar-markets"),
        ([], "Name a study. The studies are: caviar-simulation"),
        (["expectile-evt"], "ibovespa is left out: it has no prices"),
        (["caviar-simulation", "--days", 100], "has no --days"),
    ],
)
def test_bad_input_creates_nothing(cli, tmp_path, arguments, message):
    result = cli("study", *arguments)
    assert (result.returncode, list(tmp_path.iterdir())) == (2, [])
    assert message in result.stderr
