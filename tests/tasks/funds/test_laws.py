"""The laws of a portfolio's figures, on simulated markets."""

import numpy as np
import pytest

from benchmarks import portfolio_laws as laws
from tailcast._api.portfolio import book_risk
from tailcast.core.forecasting.targets import targets_from
from tailcast.core.models.model import Defaults
from tailcast.tasks.funds.assembly import assemble
from tailcast.tasks.funds.positions import fixed_positions
from tailcast.tasks.funds.quotes import Quotes
from tests.support import simulate_gjr

DAYS = np.arange("2018-01-01", "2022-07-01", dtype="datetime64[D]")
WEEKDAYS = DAYS[np.is_busday(DAYS)]


def market(seed, days=WEEKDAYS, common=0.6, scale=1.0, world=0):
    """GJR returns with a common factor, and nine holidays a year of its own."""
    returns = common * simulate_gjr(DAYS.size, world)[0] + simulate_gjr(DAYS.size, 100 + seed)[0]
    closes = 100 * np.exp(np.cumsum(scale * returns[: days.size]) / 100)
    kept = (np.random.default_rng(seed).random(days.size) > 0.035) | (days >= days[-3])
    kept |= days is DAYS
    return Quotes(days[kept], closes[kept])


def case(seed):
    generator = np.random.default_rng(seed)
    quotes = {f"m{index}": market(10 * seed + index) for index in range(1 + seed % 4)}
    amounts = {name: 1e6 * generator.normal(0.6, 1) for name in quotes}
    other = market(999 + seed, DAYS if seed % 2 else WEEKDAYS, scale=3)
    rates = {"m0": "rate"} if seed % 3 == 2 else {}
    quotes["rate"] = market(500 + seed, scale=0.4)
    return laws.Case(quotes | {"other": other}, amounts, rates), generator


@pytest.mark.parametrize("law", laws.LAWS)
def test_a_law_holds(law):
    error, limit = laws.LAWS[law]
    assert max(error(*case(seed)) for seed in range(12)) <= limit


def test_the_quoting_of_a_rate_does_not_matter():
    assert np.max([laws.quoting(market(seed, scale=0.4)) for seed in range(12)]) < 0.05


def test_one_long_position_is_close_to_its_markets_forecast(sp500_bars, sp500_ranges):
    index = Quotes(
        *(sp500_bars[name].to_numpy() for name in ("date", "close")), {"range": sp500_ranges}
    )
    ratios = [laws.one_position(laws.part(index, 0, stop)) for stop in range(1000, 5000, 50)]
    assert np.median(ratios, axis=0) == pytest.approx(1, abs=0.05)
    # These markets have heavier tails than the law of `pooled`, which the scenarios can learn.
    ratios = [laws.one_position(market(seed, common=0)) for seed in range(40)]
    assert np.median(ratios, axis=0) == pytest.approx(1, abs=0.1)


def pair_of_losses(kind, generator, days):
    (first, noise), chance = generator.standard_normal((2, days)), generator.random(days)
    crash = chance < 0.015
    return {
        "normal": (first, noise),
        "jumps": (first, 0.2 * noise + 6 * (chance < 0.01)),
        "chi-squared": (first, (noise**2 - 1) / np.sqrt(2)),
        "peg": (first, 15.0 * (chance < 0.002)),
        "failing hedge": (first + 4 * crash, np.where(crash, 3, 0.5 * (noise - first))),
    }[kind]


@pytest.mark.parametrize("kind", ["normal", "jumps", "chi-squared", "peg", "failing hedge"])
def test_a_contribution_is_the_positions_share_of_the_true_tail(kind):
    truth = np.array(pair_of_losses(kind, np.random.default_rng(99), 1_000_000))
    tail = truth[:, truth.sum(axis=0) > np.quantile(truth.sum(axis=0), 0.975)].mean(axis=1)
    dates, found = np.busday_offset("2010-01-04", np.arange(2000)), []
    for seed in range(41):
        losses = pair_of_losses(kind, np.random.default_rng(seed), 2000)
        quotes = {
            name: Quotes(dates, np.cumprod(1 - own / 100))
            for name, own in zip("ab", losses, strict=True)
        }
        book = assemble(fixed_positions({"a": 100, "b": 100}, {}), quotes).book
        risk = book_risk(
            book, "mfhs", Defaults(targets=targets_from({"var": [0.975], "es": [0.975]}))
        )
        found.append((risk.risk["amount"][-1], risk.contributions["share"][-1]))
    es, share = np.median(found, axis=0)
    print(f"{kind}: ES {es / tail.sum():.3f}, share {share:.3f} for {tail[1] / tail.sum():.3f}")
    assert es == pytest.approx(tail.sum(), rel=0.12)
    assert share == pytest.approx(tail[1] / tail.sum(), abs=0.1)


@pytest.mark.parametrize("seed", [1, 2, 3, 5, 6, 7, 9, 10, 11])
def test_a_contribution_is_the_exact_slope_at_each_level_of_es(seed):
    (quotes, amounts, *_), _ = case(seed)
    defaults = Defaults(targets=targets_from({"var": [0.9, 0.975], "es": [0.9, 0.975]}))

    def risk(times):
        positions = fixed_positions(amounts | {"m0": times * amounts["m0"]}, {"m0": "other"})
        return book_risk(assemble(positions, quotes).book, "ensemble", defaults)

    up, down = (risk(times).risk["amount"][2:] for times in (1 + 1e-7, 1 - 1e-7))
    told = risk(1).contributions.filter(market="m0", measure="es")["amount"]
    assert told.to_list() == pytest.approx(((up - down) / 2e-7).to_list(), rel=1e-3)


def assembled(amounts, rates=None, **quotes):
    return assemble(fixed_positions(amounts, rates or {}), quotes)


def test_coins_have_weekends_only_while_nothing_else_is_held():
    quotes = {"a": market(1), "b": market(2), "coin": market(3, DAYS, scale=3)}
    alone = assembled({"coin": 1e6, "a": 1}, **quotes).book
    assert np.array_equal(alone.dates, DAYS[1:])
    for share in (0.003, 0.1, 10):
        mixed = assembled({"coin": 1, "a": share}, **quotes).book
        assert np.array_equal(mixed.dates, quotes["a"].dates[1:])
    # Until a young share lists, the coin has its business days.
    young = assembled(
        {"coin": 1, "a": 1}, **quotes | {"a": laws.part(quotes["a"], 1000, 1140)}
    ).book
    assert np.array_equal(young.calendar_dates(young.calendar_of[-1])[:900], WEEKDAYS[1:901])
    sleeve = assembled({"a": 1, "b": 1, "coin": 0.05}, **quotes).book
    assert np.array_equal(sleeve.dates, np.union1d(quotes["a"].dates, quotes["b"].dates)[1:])
    # A weekend's move is in Monday's loss.
    monday = int(np.flatnonzero(np.is_busday(sleeve.dates, "Mon"))[50])
    ends = [quotes[name].on(sleeve.dates[[monday - 1, monday]]) for name in quotes]
    loss = np.dot([1, 1, 0.05], [1 - after / before for before, after in ends])
    assert sleeve.hypothetical()[monday - 1] * 2.05 / 100 == pytest.approx(loss)


@pytest.mark.parametrize("way", ["chosen", "named", "rate", "alone"])
def test_a_stand_in_gives_about_the_risk_that_the_whole_history_shows(way):
    ratios = []
    for seed in range(15):
        quotes = {
            "old": market(seed, common=2, world=seed),
            "young": market(50 + seed, common=2, scale=1.5, world=seed),
        }
        amounts = {"rate": {"old": 1}, "alone": {"young": 1}}.get(way, {"old": 1, "young": 1})
        rates = {"old": "young"} if way == "rate" else {}
        size = quotes["young"].dates.size
        short = laws.part(quotes["young"], size - 120, size)
        short = short._replace(proxy="old" if way in ("named", "alone") else None)
        whole, cut = (
            assembled(amounts, rates, **quotes | {"young": own}) for own in (quotes["young"], short)
        )
        first, second = (book_risk(each.book, "ensemble", Defaults()).risk for each in (whole, cut))
        ratios.append(second["amount"][3] / first["amount"][3])
    assert np.median(ratios) == pytest.approx(1, abs=0.1)
    assert cut.book.dates[0] < np.datetime64("2018-01-10")
    ((_, kind, told),) = cut.findings
    assert (kind, "old" in told, "in for young before" in told) == ("stand_in", True, True)
    assert set(second["reason"].str.contains("stand-ins")) == {True}


@pytest.mark.parametrize("fault", ["frozen", "halted", "weekly", "new"])
def test_a_doubt_is_in_proportion(fault):
    own = market(2)
    odd = {
        "frozen": own._replace(closes=np.append(own.closes[:-400], [own.closes[-400]] * 400)),
        "halted": laws.part(own, 0, own.dates.size - 9),
        "weekly": Quotes(own.dates[::-5][::-1], own.closes[::-5][::-1]),
        "new": laws.part(own, own.dates.size - 1, own.dates.size),
    }[fault]
    small, large = (assembled({"a": 1, "odd": size}, a=market(1), odd=odd) for size in (0.01, 1))
    assert set(book_risk(small.book, "ensemble", Defaults()).risk["status"]) == {"ok"}
    assert ["odd" in told for _, kind, told in small.findings if kind == "small_doubt"] == [True]
    status, reason = (
        book_risk(large.book, "ensemble", Defaults()).risk.select("status", "reason").row(0)
    )
    assert (status, "odd" in reason) == ("suspect", True)
