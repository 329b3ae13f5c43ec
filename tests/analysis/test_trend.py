import itertools

import numpy as np
import pytest
from scipy import stats

import imperfect as imp
from tests.plain import table


def test_a_fleet_with_late_entry_and_both_kinds_of_end():
    rows = [("a", t, "failure") for t in (3, 7, 9)] + [("a", 10, "end")]
    rows += [("b", 2, "start"), *(("b", t, "failure") for t in (5, 6, 8)), ("c", 4, "end")]
    found = imp.trend_tests(table(*rows))
    laplace = (3 + 7 + 9 - 3 * 5 + 5 + 6 - 2 * 5) / np.sqrt((3 * 100 + 2 * 36) / 12)
    military = 2 * np.log([10 / 3, 10 / 7, 10 / 9, 6 / 3, 6 / 4]).sum()
    np.testing.assert_allclose(found["statistic"].iloc[:2], [laplace, military])
    tails = np.array([stats.norm.sf(laplace), stats.chi2.cdf(military, 10)])
    np.testing.assert_allclose(found["pvalue"].iloc[:2], 2 * tails)
    np.testing.assert_allclose(
        imp.trend_tests(table(*rows), alternative="improving")["pvalue"].iloc[:2], 1 - tails
    )


def test_lewis_robinson_is_laplace_over_the_coefficient_of_variation():
    gaps = np.random.default_rng(1).weibull(2, 20)
    laplace, _, robust = imp.trend_tests(imp.Log.from_gaps(gaps))["statistic"]
    assert robust == pytest.approx(laplace / stats.variation(gaps, ddof=1) * (20 / 21) ** 0.5)


def test_statistics_are_standard_over_all_orders_of_the_intervals():
    found = []
    for one, other in itertools.product(
        set(itertools.permutations([1, 2, 2, 4, 9])), [(3, 5), (5, 3)]
    ):
        log = imp.Log.from_gaps([[*one, 1], [*other, 1], [7]], censored=True)
        found.append(
            [
                imp.trend_tests(log)["statistic"].iloc[2],
                *imp.serial_tests(log, [1, 2, 3])["statistic"],
            ]
        )
    np.testing.assert_allclose(np.mean(found, axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(np.var(found, axis=0), 1)


def test_verdicts():
    for shape, word in ((2, "faster"), (0.5, "slower")):
        log = imp.NHPP().at(scale=1, shape=shape).simulate(10, failures=20, seed=1)
        assert (imp.trend_tests(log)["verdict"] == f"Failures come {word} with age.").all()
    log = imp.ARAInf().at(scale=1, shape=4, rho=0.4).simulate(failures=3000, seed=1)
    row, gaps = imp.serial_tests(log).loc[1], log.gaps()
    assert row["correlation"] == pytest.approx(
        stats.spearmanr(gaps[1:], gaps[:-1]).statistic, abs=2e-3
    )
    assert "followed by a short one" in row["verdict"]


def test_systems_that_differ_are_no_trend_and_no_dependence():
    log = (
        imp.Renewal(frailty="gamma")
        .at(scale=1, shape=2, frailty_var=1)
        .simulate(3000, horizon=5, seed=1)
    )
    assert imp.trend_tests(log).loc["lewis-robinson", "pvalue"] > 1e-3
    assert imp.serial_tests(log).loc[1, "pvalue"] > 1e-3


def test_too_little_to_test():
    with pytest.raises(imp.FitError, match="too few failures to test for a trend"):
        imp.trend_tests(imp.Log.from_gaps([[4], [5]]))
    even = imp.Log.from_gaps([0.1] * 9)
    assert imp.trend_tests(even)["verdict"].iloc[2].startswith("Not tested")
    with pytest.raises(imp.FitError, match="not all equal"):
        imp.serial_tests(even)
    with pytest.raises(imp.ModelError, match="a lag must be"):
        imp.serial_tests(even, 0)


@pytest.mark.parametrize(("censored", "factor"), [(True, 9 / 10), (False, 9 / 11)])
def test_crow_amsaa_in_closed_form(censored, factor):
    log = imp.Log.from_gaps([3, 9, 4, 15, 8, 30, 12, 41, 25, 60, 33], censored=censored)
    n, found = log.n_failures, imp.crow_amsaa(log)
    beta = n / np.log(240 / log.time[:n]).sum()
    expected = [
        beta,
        factor * beta,
        n / 240**beta,
        1 - beta,
        240 / n,
        240 / n / beta,
        n * beta / 240,
    ]
    np.testing.assert_allclose(found["estimate"], expected, rtol=1e-5)
    assert ((found["lower"] < found["estimate"]) & (found["estimate"] < found["upper"])).all()
    # At the end of observation the expected count has the likelihood of a Poisson mean.
    for mean in 240 / found.loc["cumulative_mtbf"].iloc[1:]:
        cutoff = n * np.log1p(stats.f.ppf(0.95, 1, n - 2) / (n - 2))
        assert 2 * (mean - n - n * np.log(mean / n)) == pytest.approx(cutoff, abs=1e-3)


def test_crow_amsaa_beyond_the_data():
    log = imp.datasets.load("brumunddal")
    found = imp.crow_amsaa(log, at=1e4)
    assert "unbiased_beta" not in found.index
    assert "No system has reached" in found.attrs["notes"][1]
    with pytest.raises(imp.ModelError, match="without options"):
        imp.crow_amsaa(imp.ARA1().fit(log))
