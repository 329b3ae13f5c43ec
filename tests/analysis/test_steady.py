"""The steady state of one process, against tables, closed forms, series and simulation."""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

import imperfect as imp

LAWS = [
    "interval",
    "age_after_repair",
    "time_since_repair",
    "residual_life",
    "spread",
    "virtual_age",
    "age_at_cycle_start",
    "age_at_cycle_end",
]


def ara(shape, rho, scale=1.0):
    return imp.steady_state(imp.ARAInf().at(scale=scale, shape=shape, rho=rho))


@pytest.mark.parametrize(
    ("shape", "rho", "interval", "age"),
    [
        (2, 0.5, 0.5398448756, 0.5398448756),
        (3, 0.6, 0.5592391347, 0.3728260898),
        (1.5, 0.25, 0.4918962224, 1.4756886672),
        (1.5, 0.02, 0.2074967965, 10.1673430290),
        (2, 0.005, 0.0500313120, 9.9562310908),
        (0.75, 0.5, 1.7543867115, 1.7543867115),
        (4, 0.9, 0.8158356626, 0.0906484070),
    ],
)
def test_the_checked_means(shape, rho, interval, age):
    steady = ara(shape, rho)
    assert steady.mean == pytest.approx(interval, abs=1e-10)
    assert steady.age_after_repair.mean() == pytest.approx(age, abs=1e-10)


@pytest.mark.parametrize("shape", [0.5, 1.3, 10])
@pytest.mark.parametrize("rho", [2e-5, 0.001, 0.03, 0.4, 0.99, 1])
def test_the_balance_equation_agrees_with_the_product(shape, rho):
    steady = ara(shape, rho, scale=7)
    assert steady.age_after_repair.mean() * rho == pytest.approx(steady.mean * (1 - rho), rel=1e-9)


def density_of_w(q):
    """Of W = Σ q^k E_k, with its range: by the series in many digits, or by Fourier inversion."""
    k = np.arange(1, int(-45 / math.log(q)) + 2)
    if q > 0.97:
        mean, sd = (q**k).sum(), math.sqrt((q ** (2 * k)).sum())
        s = np.arange(1, 80) * 0.2 / sd
        transform = np.exp([-np.log(1 - 1j * one * q**k).sum() for one in s])

        def inverted(w):
            return (0.5 + (np.exp(-1j * np.outer(w, s)) @ transform).real) * s[0] / np.pi

        return inverted, mean - 7 * sd, mean + 12 * sd
    weights = [1 / np.prod([1 - q ** float(j - i) for j in k if j != i]) / q**i for i in k[:12]]
    return lambda w: np.exp(-np.outer(w, q ** -k[:12])) @ weights, 1e-12 * q, 50 * q


@pytest.mark.parametrize(("shape", "rho"), [(0.5, 0.001), (10, 0.001), (0.5, 0.9), (10, 0.3)])
def test_distributions_to_a_millionth_at_the_corners(shape, rho):
    steady, (density, low, high) = ara(shape, rho), density_of_w((1 - rho) ** shape)
    nodes, weights = np.polynomial.legendre.leggauss(16)

    def mean(function, below=math.inf, above=0.0):
        """Over the age after a repair, between two ages."""
        ends = np.log(np.clip([above**shape, below**shape], low, high))
        edges = np.linspace(*ends, 5 if low > 1 and below == math.inf else 25)
        half = np.diff(edges)[:, None] / 2
        w = np.exp(edges[:-1, None] + half * (nodes + 1)).ravel()
        return (density(w) * w * (half * weights).ravel()) @ function(w ** (1 / shape))

    def lasts(a, v):
        return np.exp(a**shape - v**shape)

    @np.vectorize
    def life(v):
        return float(mpmath.exp(v**shape) * mpmath.gammainc(1 / shape, v**shape) / shape)

    for q in (0.05, 0.9):
        x, v = steady.residual_life.ppf(q), steady.virtual_age.ppf(q)
        interval = mean(lambda a, x=x: lasts(a, a + x))
        residual = mean(lambda a, x=x: lasts(a, a + x) * life(a + x)) / steady.mean
        starts_above = mean(life, above=v) / steady.mean
        passes, before = (mean(lambda a, v=v, n=n: (v - a) ** n * lasts(a, v), v) for n in (0, 1))
        now = starts_above + passes * life(v) / steady.mean
        expected = {
            "interval": (x, interval),
            "age_after_repair": (v, mean(np.ones_like, above=v)),
            "residual_life": (x, residual),
            "spread": (x, residual + x * interval / steady.mean),
            "virtual_age": (v, now),
            "age_at_cycle_start": (v, starts_above),
            "age_at_cycle_end": (v, now + before / steady.mean),
        }
        for name, (at, probability) in expected.items():
            assert getattr(steady, name).sf(at) == pytest.approx(probability, abs=1e-7), name


def plain_run(law, keep, p, until, n, seed):
    """Independent systems from new: their intervals, and their ages after each repair."""
    rng, gaps, ages = np.random.default_rng(seed), [], [np.zeros(n)]
    while len(gaps) < 30 or np.sum(gaps, axis=0).min() < until:
        end = law.isf(law.sf(ages[-1]) * rng.random(n))
        gaps.append(end - ages[-1])
        ages.append(end * keep * (rng.random(n) >= p))
    return np.array(gaps), np.array(ages)


def assert_fits(distribution, sample, name):
    """Kolmogorov's bound at a level of 1e-4, and the mean within four standard errors."""
    at = np.quantile(sample, np.linspace(0.02, 0.98, 25))
    shares = (sample[:, None] <= at).mean(axis=0)
    assert np.abs(distribution.cdf(at) - shares).max() < 2.23 / math.sqrt(len(sample)), name
    assert abs(distribution.mean() - sample.mean()) <= 4 * stats.sem(sample), name


@pytest.mark.parametrize(
    ("process", "law"),
    [
        (imp.ARAInf().at(scale=1, shape=2.5, rho=0.3), stats.weibull_min(2.5)),
        (imp.BrownProschan().at(scale=1, shape=2, p=0.4), stats.weibull_min(2)),
        (imp.ARAInf(baseline="lognormal").at(scale=1, shape=0.5, rho=0.6), stats.lognorm(0.5)),
        (imp.Renewal().at(scale=1, shape=0.8), stats.weibull_min(0.8)),
    ],
    ids=["arainf", "bp", "lognormal", "renewal"],
)
def test_every_distribution_against_a_long_simulation(process, law):
    steady, values = imp.steady_state(process), process.params
    keep, p = 1 - values.get("rho", 0.0), values.get("p", float("rho" not in values))
    moment, n = 25 * steady.mean, 40_000
    gaps, ages = plain_run(law, keep, p, moment, n, seed=1)
    times, system = np.cumsum(gaps, axis=0), np.arange(n)
    cycle = (times < moment).sum(axis=0)
    length, start, left = gaps[cycle, system], ages[cycle, system], times[cycle, system] - moment
    samples = [gaps[25], ages[25], length - left, left, length, start + length - left]
    for name, sample in zip(LAWS, [*samples, start, start + length], strict=True):
        assert_fits(getattr(steady, name), sample, name)
    for k in (1, 2, 4):
        assert_fits(steady.nth_interval(k), gaps[k - 1], k)
        assert_fits(steady.nth_age(k), ages[k], k)
        seen = np.corrcoef(gaps[25], gaps[25 + k])[0, 1]
        assert steady.autocorrelation(k) == pytest.approx(seen, abs=4.5 / math.sqrt(n))


def test_brown_proschan_in_closed_form():
    p, shape, x = 0.3, 2.5, np.array([0.2, 1.0, 2.5])
    steady = imp.steady_state(imp.BrownProschan().at(scale=1, shape=shape, p=p))
    assert steady.mean == pytest.approx(p ** (1 - 1 / shape) * math.gamma(1 + 1 / shape))
    assert steady.age_after_repair.atom == steady.age_after_repair.cdf(0) == pytest.approx(p)
    assert steady.age_after_repair.sf(x) == pytest.approx(
        (1 - p) * np.exp(-p * x**shape), abs=1e-10
    )
    assert steady.age_at_cycle_start.atom == pytest.approx(p ** (1 / shape), abs=1e-10)
    assert steady.virtual_age.cdf(x) == pytest.approx(special.gammainc(1 / shape, p * x**shape))
    assert steady.age_after_repair.ppf([0.29, 0.31]).tolist() == [
        0,
        pytest.approx(0.2968, abs=1e-3),
    ]


@pytest.mark.parametrize(
    "process",
    [imp.ARAInf().at(scale=1, shape=3, rho=0.2), imp.BrownProschan().at(scale=1, shape=3, p=0.3)],
    ids=repr,
)
def test_the_nth_laws_follow_from_one_another_and_settle(process):
    steady = imp.steady_state(process)
    intervals = [steady.nth_interval(n).mean() for n in range(1, 4)]
    ages = [0, *(steady.nth_age(n).mean() for n in range(1, 4))]
    share = 1 - process.params.iloc[2]
    assert ages[1:] == pytest.approx(share * (np.array(ages[:-1]) + intervals), rel=1e-9)
    late = steady.nth_interval(200)
    assert late.sf([0.1, 0.5]) == pytest.approx(steady.interval.sf([0.1, 0.5]), abs=1e-9)
    assert steady.autocorrelation([0, 10**6]).tolist() == [1, 0]


def test_the_correlation_against_a_double_integral():
    p, steady = 0.4, imp.steady_state(imp.BrownProschan().at(scale=1, shape=2, p=0.4))

    def life(a):
        return math.sqrt(math.pi) / 2 * special.erfcx(a)

    def product(a):
        def integrand(v):
            return (v - a) * (p * life(0) + (1 - p) * life(v)) * 2 * v * math.exp(a * a - v * v)

        return integrate.quad(integrand, a, a + 8)[0]

    aged = integrate.quad(lambda a: product(a) * 2 * p * a * math.exp(-p * a * a), 0, 12)[0]
    covariance = p * product(0) + (1 - p) * aged - steady.mean**2
    assert steady.autocorrelation() == pytest.approx(covariance / steady.interval.var(), abs=1e-8)


def test_a_weak_repair_settles_slowly():
    """The cumulative hazard after a repair is autoregressive, with the factor (1 − ρ)^shape."""
    steady = ara(1.0, 0.01)
    assert steady.nth_age(100).mean() == pytest.approx(99 * (1 - 0.99**100), rel=1e-9)
    assert steady.autocorrelation([1, 300]) == pytest.approx([0, 0], abs=1e-8)
    lags = ara(2.0, 0.001).autocorrelation([1, 501])
    assert lags[1] / lags[0] == pytest.approx(0.999 ** (2 * 500), rel=2e-3)


def test_a_distribution_is_like_scipy_s():
    ours, theirs = (
        imp.steady_state(imp.Renewal().at(scale=3, shape=1.7)).interval,
        stats.weibull_min(1.7, scale=3),
    )
    x, q = np.array([[-1, 0, 1e-30, 0.5], [4, 30, np.inf, np.nan]]), [0, 1e-6, 0.3, 1 - 1e-9, 1, 2]
    for method in ("sf", "cdf", "pdf"):
        expected = getattr(theirs, method)(np.where(x == np.inf, 1e9, x))
        assert getattr(ours, method)(x) == pytest.approx(expected, abs=1e-11, nan_ok=True)
    assert ours.ppf(q) == pytest.approx(theirs.ppf(q), rel=1e-7, nan_ok=True)
    assert ours.interval(0.9) == pytest.approx(theirs.interval(0.9))
    assert (ours.std(), ours.moment(3)) == pytest.approx((theirs.std(), theirs.moment(3)))
    assert stats.kstest(ours.rvs(5000, random_state=1), theirs.cdf).pvalue > 1e-3
    assert isinstance(ours.sf(1), float)
    assert ara(2, 0.5).residual_life.pdf(0) == pytest.approx(1 / ara(2, 0.5).mean)


def test_a_hazard_of_one_s_own_may_jump():
    def steps(t, low=0.5, high=4.0):
        return np.where(t < 1, low, high)

    def cumulative(t, low, high):
        return low * np.minimum(t, 1) + high * np.maximum(t - 1, 0)

    baseline = imp.custom_baseline(steps, cumulative=cumulative)
    steady = imp.steady_state(imp.BrownProschan(baseline=baseline).at(low=0.5, high=4, p=0.5))
    assert steady.mean == pytest.approx(2 * -math.expm1(-0.25) + math.exp(-0.25) / 4, rel=1e-8)
    process = imp.ARAInf(baseline=baseline).at(low=0.5, high=4, rho=0.5)
    gaps = process.simulate(200, failures=60, seed=1).gaps().reshape(200, 60)[:, 15:].mean(axis=1)
    assert imp.steady_state(process).mean == pytest.approx(gaps.mean(), abs=4 * stats.sem(gaps))


def test_heavy_tails_give_infinite_moments():
    def steady(shape):
        return imp.steady_state(imp.Renewal(baseline="loglogistic").at(scale=1, shape=shape))

    assert steady(1.5).mean == pytest.approx(stats.fisk(1.5).mean(), rel=1e-8)
    assert steady(1.5).interval.var() == steady(1.5).residual_life.mean() == math.inf
    assert (steady(0.9).mean, steady(0.9).rate) == (math.inf, 0)
    assert steady(0.9).interval.median() == pytest.approx(1)
    with pytest.raises(imp.ModelError, match="mean interval is infinite"):
        _ = steady(0.9).virtual_age
    with pytest.raises(imp.ModelError, match="infinite variance"):
        steady(1.5).autocorrelation()


@pytest.mark.parametrize(
    ("process", "reason"),
    [
        (imp.NHPP().at(scale=1, shape=2), "repairs are minimal"),
        (imp.ARAInf().at(scale=1, shape=2, rho=0), "at rho = 0"),
        (imp.ARA1().at(scale=1, shape=2, rho=0.5), "builds up"),
        (imp.ARI(memory=1).at(scale=1, shape=2, rho=0.5), "builds up"),
        (imp.Geometric().at(scale=1, shape=2, ratio=1.1), "unless its ratio is 1"),
        (imp.ARAInf(baseline="loglogistic").at(scale=1, shape=2, rho=0.1), "drifts off"),
        (imp.ARAInf(covariates="load").at(scale=1, shape=2, rho=0.5, load=1), "Pass covariates="),
        (imp.ARAInf(), r"\.fit\(log\)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_process_without_a_steady_state_says_why(process, reason):
    with pytest.raises(imp.ModelError, match=reason):
        imp.steady_state(process)


def test_models_that_reduce_to_a_renewal_process():
    assert imp.steady_state(imp.HPP().at(rate=4)).interval.std() == pytest.approx(0.25)
    for process in (
        imp.ARA1().at(scale=1, shape=2, rho=1),
        imp.Geometric().at(scale=1, shape=2, ratio=1),
    ):
        assert imp.steady_state(process).mean == pytest.approx(math.gamma(1.5))


def test_a_fit_carries_its_uncertainty():
    fit = imp.Renewal().fit(imp.datasets.load("brumunddal"), fixed={"shape": 1})
    table = imp.steady_state(fit).conf_int(0.2, draws=400)
    exact = stats.gamma(21, scale=1 / fit.log.exposure)  # the posterior of the rate
    assert exact.cdf(table.loc["rate", ["lower", "upper"]].tolist()) == pytest.approx(
        [0.1, 0.9], abs=4 * math.sqrt(0.09 / 400)
    )
    named = imp.steady_state(fit).conf_int(of={"a": "mean", "b": lambda s: s.mean}, draws=5)
    assert named.loc["a"].tolist() == named.loc["b"].tolist()
    with pytest.raises(imp.ModelError, match="Pass a fit"):
        imp.steady_state(fit.process).conf_int()
