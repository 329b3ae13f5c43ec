import math

import numpy as np
import pytest
from scipy import integrate, stats

import imperfect as imp
from imperfect.baselines.adapters import as_distribution
from imperfect.baselines.equilibrium import Equilibrium
from imperfect.baselines.margin import KaplanMeier, Margin

T = np.array([0.05, 0.7, 1.3, 2.9])


@pytest.mark.parametrize(
    ("law", "ours"),
    [
        (stats.weibull_min(2, scale=3), imp.Weibull(3, 2)),
        (stats.weibull_min(c=2, loc=0, scale=3), imp.Weibull(scale=3, shape=2)),
        (stats.gamma(2, 0, 3), imp.Gamma(mean=6, shape=2)),
        (stats.lognorm(0.5, scale=2), imp.LogNormal(2, 0.5)),
        (stats.fisk(3), imp.LogLogistic(1, 3)),
        (stats.gompertz(0.4, scale=2), imp.LogLinear(0.2, 0.5)),
        (stats.expon(scale=4), imp.Exponential(mean=4)),
        (stats.uniform(1, 3), imp.Distribution("uniform", low=1, high=4)),
        (stats.weibull_min(2, loc=0.5), None),
        (stats.invgauss(0.5, scale=2), None),
        (stats.triang(0.3, scale=3), None),
    ],
)
def test_scipy_distributions_keep_their_law(law, ours):
    life = as_distribution(law)
    assert ours is None or life == ours
    np.testing.assert_allclose(life.sf(T), law.sf(T), rtol=1e-9)
    np.testing.assert_allclose(life.pdf(T), law.pdf(T), rtol=1e-9)
    np.testing.assert_allclose(life.isf([0.9, 0.01]), law.isf([0.9, 0.01]), rtol=1e-9)
    equilibrium = Equilibrium(life)
    assert equilibrium.mean == pytest.approx(law.mean(), rel=1e-8)
    above = [1 - integrate.quad(law.sf, 0, t, points=[0.5, 0.9, 1])[0] / law.mean() for t in T]
    np.testing.assert_allclose(equilibrium.sf(T), above, atol=1e-8)
    ages = equilibrium.rvs((4000,), np.random.default_rng(1))
    assert stats.kstest(ages, lambda t: 1 - equilibrium.sf(t)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (stats.norm(1, 1), "negative with probability 0.159"),
        (stats.poisson(3), "is discrete"),
        (stats.weibull_min, "is a family"),
        (stats.weibull_min([1, 2]), "single, valid numbers"),
        (stats.weibull_min(-1), "single, valid numbers"),
        (imp.Weibull, "is a family"),
        (3.0, "is not a distribution"),
    ],
)
def test_what_is_no_life_is_refused(given, message):
    with pytest.raises(imp.ModelError, match=f"component 2: .*{message}"):
        imp.SRP([imp.Weibull(1, 2), given])


def test_a_power_tail_keeps_its_mean_or_is_refused():
    assert Equilibrium(imp.LogLogistic(1, 1.05)).mean == pytest.approx(stats.fisk(1.05).mean())
    for life in (imp.LogLogistic(1, 1), imp.LogLinear(1, -1), as_distribution(stats.lomax(0.8))):
        with pytest.raises(imp.ModelError, match="no finite mean"):
            Equilibrium(life)


def test_a_distribution_is_a_baseline_and_a_life_in_a_plant():
    law = stats.invgauss(0.5, scale=20)
    log = imp.Log.from_gaps([4.0, 11.0, 7.5])
    process = imp.Renewal(baseline=law).at(stretch=2)
    assert process.loglik(log) == pytest.approx(
        stats.invgauss(0.5, scale=40).logpdf(log.gaps()).sum()
    )
    plants = [
        imp.systems.Plant(components={"a": {"life": life, "replacement_time": 1}}, horizon=50).run(
            20, seed=1
        )
        for life in (stats.weibull_min(2, scale=9), imp.Weibull(9, 2))
    ]
    assert repr(plants[0]) == repr(plants[1])


def test_kaplan_meier_is_scipys_with_ties_and_censoring():
    rng = np.random.default_rng(1)
    lengths, failed = rng.integers(1, 30, 200) / 10, rng.random(200) < 0.6
    estimate = KaplanMeier(lengths * (1 + 1e-13 * rng.random(200)), failed)
    theirs = stats.ecdf(stats.CensoredData.right_censored(lengths, ~failed)).sf
    np.testing.assert_allclose(estimate.survival, theirs.probabilities)
    plain = KaplanMeier(lengths, np.ones(200, bool)).ranks()
    np.testing.assert_allclose(plain, 1 - stats.rankdata(lengths) / 201)


def test_the_influence_of_a_length_is_the_derivative_in_its_weight():
    rng = np.random.default_rng(2)
    lengths, failed, slopes = rng.random(3000), rng.random(3000) < 0.6, rng.normal(1, 1, 3000)
    estimate = KaplanMeier(lengths, failed)
    for i in np.argsort(lengths)[[100, 900, 1500, 2400]]:
        moved = KaplanMeier(lengths, failed, 1 + 1e-4 * (np.arange(3000) == i))
        change = slopes @ (moved.ranks() - estimate.ranks()) / 1e-4
        assert estimate.influence(slopes)[i] == pytest.approx(change, abs=2e-3)


def test_a_censored_longest_interval_counts_as_a_failure_or_has_a_tail():
    estimate = KaplanMeier(np.array([1.0, 2.0, 3.0, 5.0]), np.array([True, False, True, False]))
    margin, lasting = estimate.margin(), estimate.margin(exponential_tail=True)
    np.testing.assert_allclose(
        margin.sf([0.5, 1, 2, 3, 4, 5, 6]), [7 / 8, 3 / 4, 9 / 16, 3 / 8, 3 / 16, 0, 0]
    )
    assert margin.mean() == pytest.approx(7 / 8 + 9 / 8 + 3 / 8)
    assert lasting.sf([5, 10]) == pytest.approx([3 / 8, 9 / 64])


def test_ties_do_not_shorten_the_margin():
    lengths = np.random.default_rng(1).integers(1, 5, 400) * 7.0
    margin = KaplanMeier(lengths, np.ones(400, bool)).margin()
    assert margin.mean() == pytest.approx(lengths.mean() - 28 / 800)
    assert margin.rvs(random_state=1) == pytest.approx(
        margin.isf(1 - np.random.default_rng(1).random())
    )


@pytest.mark.parametrize("left", [0.0, 0.3])
def test_a_margin_is_one_distribution(left):
    margin = Margin(np.array([0.0, 1.0, 1.5, 4.0]), np.array([1.0, 0.8, 0.5, left]))
    q = np.array([1, 0.9, 0.5, 0.31, 0.01])
    np.testing.assert_allclose(margin.sf(margin.isf(q)), q)
    for order in (0, 1, 2):
        parts = [(0, 1), (1, 1.5), (1.5, 4), (4, math.inf)]
        total = sum(
            integrate.quad(lambda t, k=order: t**k * margin.pdf(t), *ends)[0] for ends in parts
        )
        assert margin.moment(order) == pytest.approx(total)
    ages = Equilibrium(margin).rvs((40_000,), np.random.default_rng(1))
    for t in (0.5, 3.0, 3.9, 6.0):
        share = integrate.quad(margin.sf, 0, t, points=[1, 1.5, 4])[0] / margin.mean()
        assert (ages <= t).mean() == pytest.approx(share, abs=4 * 0.5 / 200)
