import numpy as np
import polars as pl
import pytest
from scipy import integrate, stats

from tailcast.core.forecasting.targets import Target
from tailcast.core.laws.empirical import Empirical, SmoothedRanks
from tailcast.core.laws.generalised_error import GeneralisedError
from tailcast.core.laws.johnson_su import JohnsonSu
from tailcast.core.laws.measures import risk_measures
from tailcast.core.laws.normal import Normal
from tailcast.core.laws.pareto import ParetoTail
from tailcast.core.laws.skewed_student import SkewedStudent
from tailcast.core.laws.student import Student

BASEL = [Target("var", 0.99), Target("es", 0.975), Target("expectile", 0.99855)]


def one(value):
    return np.array([float(value)])


def empirical(sample):
    return Empirical(np.array([sample], dtype=float), np.array([len(sample)]))


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (Normal(1), [2.3263479, 2.3378028, 2.3268413]),
        (Student(one(5)), [2.6064636, 2.7278021, 3.1507547]),
        (SkewedStudent(one(5), one(1.5)), [3.1791950, 3.3492717, 4.0272424]),
    ],
)
def test_measures_match_values_from_numerical_integration(law, expected):
    assert risk_measures(law, BASEL)[0] == pytest.approx(expected, abs=6e-8)


@pytest.mark.parametrize(("nu", "skew"), [(4.5, 0.6), (8, 1.0), (30, 2.5)])
def test_skewed_t_agrees_with_quadrature_of_its_density(nu, skew):
    law = SkewedStudent(one(nu), one(skew))

    def moment(function, lower=-np.inf):
        return integrate.quad(
            lambda x: function(x) * np.exp(law.log_density(one(x))[0]), lower, np.inf
        )[0]

    assert [moment(lambda x, k=k: x**k) for k in range(3)] == pytest.approx([1, 0, 1], abs=1e-6)
    for level in (0.05, 0.5, 0.99):
        point = law.quantile(level)
        assert moment(lambda x: 1, point[0]) == pytest.approx(1 - level, abs=1e-7)
        assert law.survival(point)[0] == pytest.approx(1 - level)
        assert law.stop_loss(point)[0] == pytest.approx(
            moment(lambda x, y=point[0]: x - y, point[0]), abs=1e-7
        )


@pytest.mark.parametrize("seed", range(20))
def test_empirical_measures_match_numpy_and_scipy(seed):
    generator = np.random.default_rng(seed)
    sample = generator.standard_t(3, generator.choice([25, 100, 250, 500])).round(seed % 4 + 1)
    level = generator.choice([0.5, 0.9, 0.95, 0.975, 0.99, 0.99855])
    targets = [Target(measure, level) for measure in ("var", "es", "expectile")]
    var, shortfall, expectile = risk_measures(empirical(sample), targets)[0]
    assert var == np.quantile(sample, level - 1e-12, method="inverted_cdf")
    grid = level + (1 - level) * (np.arange(200_000) + 0.5) / 200_000
    assert shortfall == pytest.approx(
        np.quantile(sample, grid, method="inverted_cdf").mean(), abs=1e-3
    )
    assert expectile == pytest.approx(stats.expectile(sample, level), abs=1e-7)


def test_a_sample_with_nothing_beyond_var_has_es_equal_to_it():
    var, shortfall = risk_measures(empirical(range(25)), BASEL[:2])[0]
    assert var == shortfall == 24


@pytest.mark.parametrize("seed", range(8))
def test_pareto_fit_is_at_least_as_likely_as_scipys(seed):
    sample = np.random.default_rng(seed).standard_t(3 + 4 * seed, 500)
    tail = ParetoTail(empirical(sample), 0.12)
    excess = np.sort(sample)[-60:] - np.sort(sample)[-61]
    shape, _, scale = stats.genpareto.fit(excess, floc=0)
    assert tail.threshold[0] == np.sort(sample)[-61]
    assert (tail.shape[0], tail.scale[0]) == pytest.approx((shape, scale), abs=2e-3)
    ours = stats.genpareto.logpdf(excess, tail.shape[0], scale=tail.scale[0]).sum()
    assert ours >= stats.genpareto.logpdf(excess, shape, scale=scale).sum() - 1e-9


@pytest.mark.parametrize("level", [0.6, 0.95, 0.99855])
def test_pareto_measures_are_those_of_the_spliced_law(level):
    sample = np.sort(np.random.default_rng(1).standard_t(6, 500))
    tail = ParetoTail(empirical(sample), 0.12)
    grid = (np.arange(60 * 4000) + 0.5) / (60 * 4000)
    spliced = stats.genpareto.ppf(grid, tail.shape[0], tail.threshold[0], tail.scale[0])
    dense = np.r_[np.repeat(sample[:440], 4000), spliced]
    var, shortfall, expectile = risk_measures(tail, [Target(name, level) for name, _ in BASEL])[0]
    assert var == pytest.approx(np.quantile(dense, level, method="inverted_cdf"), rel=1e-3)
    assert shortfall == pytest.approx(dense[round(level * dense.size) :].mean(), rel=1e-3)
    assert expectile == pytest.approx(stats.expectile(dense, level), rel=1e-3)


def test_pareto_fit_matches_the_r_package_evd(shared):
    data = pl.read_csv(shared / "reference/sp500_forecasts.csv").head(500)
    tail = ParetoTail(empirical((-data["return"] / data["volatility"]).to_list()), 0.12)
    found = tail.threshold[0], tail.scale[0], tail.shape[0]
    assert found == pytest.approx((1.14871877, 0.4932323215, -0.09252026214), abs=2e-5)


def standardised(law):
    return type(law)(law.dist, *law.args, loc=-law.mean() / law.std(), scale=1 / law.std())


SCIPYS = [
    (GeneralisedError(one(0.7)), stats.gennorm(0.7)),
    (GeneralisedError(one(1.4)), stats.gennorm(1.4)),
    (GeneralisedError(one(2)), stats.norm()),
    # SciPy's first shape has the other sign.
    (JohnsonSu(one(0.6), one(1.5)), stats.johnsonsu(-0.6, 1.5)),
    (JohnsonSu(one(-2), one(6)), stats.johnsonsu(2, 6)),
    (Student(one(2.5)), stats.t(2.5)),
    (Student(one(400)), stats.t(400)),
]


@pytest.mark.parametrize(("law", "scipys"), SCIPYS)
def test_a_law_is_scipys_standardised(law, scipys):
    theirs, points = standardised(scipys), np.array([-6, -1.3, 0, 0.2, 2.5, 9])
    assert law.log_density(points) == pytest.approx(theirs.logpdf(points), abs=1e-11)
    assert law.survival(points) == pytest.approx(theirs.sf(points), rel=1e-9)
    for level in (0.01, 0.5, 0.975, 0.9999):
        point = law.quantile(level)
        assert point[0] == pytest.approx(theirs.ppf(level), abs=1e-8)
        beyond = integrate.quad(theirs.sf, point[0], np.inf, limit=200)[0]
        assert law.stop_loss(point)[0] == pytest.approx(beyond, rel=1e-6)


@pytest.mark.parametrize("law", [Normal(), SkewedStudent(one(6), one(1.4)), *dict(SCIPYS[:4])])
def test_draws_follow_their_law(law):
    draws = law.draw(np.random.default_rng(0), (1, 20_000))[0]
    assert stats.kstest(law.survival(draws), "uniform").pvalue > 0.01


@pytest.mark.parametrize("level", [0.6, 0.975, 0.9997])
def test_the_smooth_quantile_is_scipys_and_its_tail_weights_give_the_es(level):
    sample = np.random.default_rng(0).standard_t(4, 700)
    law = SmoothedRanks(np.append(sample, [np.inf] * 9)[None], np.array([700]))
    var, es = risk_measures(law, [Target("var", level), Target("es", level)])[0]
    assert var == pytest.approx(stats.mstats.hdquantiles(sample, [level])[0])
    assert es == pytest.approx(SmoothedRanks.tail(sample, level) @ sample)
