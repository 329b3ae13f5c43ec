import math

import numpy as np
import pytest
from scipy import stats

import imperfect as imp
from imperfect.analysis.dependence import cramer_von_mises
from imperfect.numerics.copulas import Frank

PROCESS = imp.IAT1().at(theta=-3, margin=imp.Weibull(1, 2))


def test_the_statistic_is_the_distance_from_the_empirical_copula():
    log = PROCESS.simulate(failures=60, seed=1)
    fit, gaps = imp.IAT1().fit(log), log.gaps()
    u, v = stats.rankdata(gaps[:-1]) / 60, stats.rankdata(gaps[1:]) / 60
    empirical = ((u <= u[:, None]) & (v <= v[:, None])).mean(axis=1)
    theta, statistic = cramer_von_mises(Frank(theta=0), -gaps[None, :-1], -gaps[None, 1:])
    assert theta[0] == pytest.approx(fit.params["theta"], abs=0.02 * fit.bse["theta"])
    assert statistic[0] == pytest.approx(((empirical - fit.copula.cdf(u, v)) ** 2).sum(), rel=0.01)
    assert imp.compare_copulas(log, "frank", replicates=19)["statistic"].iloc[0] == statistic[0]


@pytest.mark.parametrize(
    ("theta", "size", "n"),
    [(-3, {"systems": 2, "failures": 25}, 150), (8, {"systems": 150, "horizon": 3}, 20)],
)
@pytest.mark.sweep
def test_the_test_keeps_its_size(theta, size, n):
    logs = [PROCESS.at(theta=theta).simulate(seed=i, **size) for i in range(n)]
    tables = [
        imp.compare_copulas(log, "frank", replicates=19, seed=i) for i, log in enumerate(logs)
    ]
    pvalues = [table["pvalue"].iloc[0] for table in tables]
    assert np.mean(pvalues) == pytest.approx(0.525, abs=3 / math.sqrt(12 * n))


def test_coarse_times_do_not_reject_the_true_copula():
    pvalues = []
    for seed in range(20):
        gaps = imp.IAT1().at(theta=-5, margin=imp.Weibull(2, 2)).simulate(failures=2000, seed=seed)
        log = imp.Log.from_gaps(np.maximum(gaps.gaps().round(), 1))
        table = imp.compare_copulas(log, "frank", replicates=19, seed=seed, ties="merge")
        pvalues.append(table["pvalue"].iloc[0])
    assert np.mean(pvalues) == pytest.approx(0.525, abs=3 / math.sqrt(12 * 20))
    assert "ties='jitter'" in repr(table)


def test_short_windows_do_not_distort_the_tails():
    fit = imp.IAT1().fit(PROCESS.at(theta=8).simulate(6000, horizon=1.2, seed=1))
    table = imp.tail_dependence(fit, levels=[0.1, 0.2])
    assert table["observed"].tolist() == pytest.approx(
        table["frank"].tolist(), abs=4 * 0.5 / math.sqrt(600)
    )


@pytest.mark.sweep
def test_a_long_srp_is_no_frank_chain():
    log = imp.SRP([imp.Weibull(1, 5)] * 2).simulate(failures=12_000, seed=1)
    assert imp.compare_copulas(log, "frank", replicates=99, seed=1)["pvalue"].iloc[0] == 0.01


@pytest.mark.parametrize("size", [{}, {"pm_every": 2.5}])
def test_the_tails_of_a_frank_chain_are_franks(size):
    fit = imp.IAT1().fit(PROCESS.simulate(failures=30_000, seed=1, **size))
    table = imp.tail_dependence(fit, levels=[0.1, 0.4, 0.6, 0.9])
    errors = np.sqrt(table["frank"] / (30_000 * table["independent"]))
    assert (abs(table["observed"] - table["frank"]) < 4 * errors).all()
    assert (table["frank"] < table["independent"] - 8 * errors).all()
    with pytest.raises(imp.ModelError, match="needs fits of IAT1"):
        imp.tail_dependence(imp.SIM().fit(fit.log))
