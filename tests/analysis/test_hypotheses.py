import numpy as np
import pytest
from scipy import optimize, stats

import imperfect as imp
from imperfect.analysis.hypotheses.goodness import uniformity

TRUTH = imp.ARAInf().at(scale=100, shape=3, rho=0.5)


def test_statistics_are_those_of_the_simpler_models():
    log = (
        imp.ARAInf(frailty="gamma")
        .at(TRUTH.params, frailty_var=0.6)
        .simulate(20, failures=10, seed=1)
    )
    fit = imp.ARAInf(frailty="gamma").fit(log)
    table = imp.lr_tests(fit, replicates=39, seed=1)
    simpler = [*(m(frailty="gamma") for m in (imp.HPP, imp.NHPP, imp.Renewal)), imp.ARAInf()]
    assert table.index.tolist() == ["no-ageing", "minimal-repair", "perfect-repair", "no-frailty"]
    np.testing.assert_allclose(
        table["statistic"], [2 * (fit.llf - m.fit(log).llf) for m in simpler]
    )
    assert (table["pvalue"] == 1 / 40).all()
    assert table["verdict"].tolist() == [
        "The failure rate rises with age.",
        "Repairs have an effect.",
        "Repairs are not as good as new.",
        "The systems differ.",
    ]


def test_the_bootstrap_gives_the_exact_p_value_of_the_power_law():
    n = 8
    fit = imp.NHPP().fit(imp.NHPP().at(scale=1, shape=1.3).simulate(failures=n, seed=2))
    row = imp.lr_tests(fit, "no-ageing", replicates=20_000, seed=1).iloc[0]
    # With u = 1 / shape, 2nu is χ² with 2n − 2 degrees, and the statistic is 2n(u − 1 − log u).
    low, high = (
        optimize.brentq(lambda u: 2 * n * (u - 1 - np.log(u)) - row["statistic"], *bracket)
        for bracket in ((1e-9, 1), (1, 50))
    )
    exact = stats.chi2.cdf(2 * n * low, 2 * n - 2) + stats.chi2.sf(2 * n * high, 2 * n - 2)
    assert row["pvalue"] == pytest.approx(exact, abs=4 * (exact * (1 - exact) / 20_000) ** 0.5)


@pytest.mark.parametrize(
    ("name", "values"), [("no-ageing", {"shape": 1}), ("perfect-repair", {"rho": 1})]
)
@pytest.mark.sweep
def test_size_where_the_chi_square_fails(name, values):
    fits = [imp.ARAInf().fit(TRUTH.at(values).simulate(failures=30, seed=s)) for s in range(250)]
    rows = np.array(
        [
            imp.lr_tests(f, name, replicates=19, seed=s).iloc[0][["statistic", "pvalue"]]
            for s, f in enumerate(fits)
        ]
    )
    assert stats.binomtest(int((rows[:, 1] <= 0.2).sum()), 250, 0.2).pvalue > 1e-3
    if name == "no-ageing":
        assert (
            stats.binomtest(int((rows[:, 0] > stats.chi2.ppf(0.8, 1)).sum()), 250, 0.2).pvalue
            < 1e-6
        )


def test_the_asymptotic_test_agrees_with_the_default_interval():
    fit = imp.ARAInf().fit(TRUTH.simulate(failures=30, seed=1))
    end = fit.conf_int(0.1).loc["shape", "upper"]
    table = imp.lr_tests(fit, [{"shape": end}, "Minimal repair"], method="asymptotic")
    assert table["pvalue"].iloc[0] == pytest.approx(0.1, abs=1e-3)
    assert fit.conf_int(0.95 * table["pvalue"].iloc[1]).loc["rho", "lower"] == 0
    assert fit.conf_int(1.05 * table["pvalue"].iloc[1]).loc["rho", "lower"] > 0


def test_a_p_value_does_not_depend_on_the_other_hypotheses():
    fit = imp.ARAInf().fit(imp.datasets.load("brumunddal"))
    every = imp.lr_tests(fit, replicates=199, seed=1)
    assert imp.lr_tests(fit, "minimal-repair", replicates=199, seed=1).iloc[0].equals(every.iloc[1])
    assert every["verdict"].str.startswith("The data do not show").all()
    with pytest.raises(imp.ModelError, match="no p-value can be as low"):
        imp.lr_tests(fit, replicates=9)


@pytest.mark.parametrize(
    ("model", "fixed", "hypothesis", "message"),
    [
        (imp.ARAInf(), None, "no-frailty", "Pass frailty='gamma'"),
        (imp.ARAInf(), {"shape": 2}, "no-ageing", "shape was fixed"),
        (imp.Geometric(), None, "minimal-repair", "no special case of Geometric"),
        (imp.ARAInf(initial="stationary"), None, "minimal-repair", "no steady state"),
        (imp.HPP(), None, None, "no hypothesis to test"),
        (imp.ARAInf(), None, "ageing", "unknown hypothesis"),
        (imp.ARAInf(), None, {"rho": 2}, "from 0 to 1"),
    ],
)
def test_refusals(model, fixed, hypothesis, message):
    fit = model.fit(imp.datasets.load("brumunddal"), fixed=fixed)
    with pytest.raises(imp.ModelError, match=message):
        imp.lr_tests(fit, hypothesis)


def test_distances_are_the_classical_ones_and_follow_kaplan_meier():
    rng = np.random.default_rng(1)
    u, seen = rng.random(60), np.r_[np.ones(25, bool), rng.random(35) < 0.6]
    found = uniformity(u, seen, np.repeat([0, 2], [25, 35]), 3)
    classical = stats.cramervonmises(u[:25], "uniform"), stats.kstest(u[:25], "uniform")
    np.testing.assert_allclose(
        found[:2], [[classical[0].statistic, 5 * classical[1].statistic], [0, 0]]
    )
    u, seen = u[25:], seen[25:]
    grid = np.linspace(0, 1 if seen[u.argmax()] else u.max(), 1_000_000)
    gaps = stats.ecdf(stats.CensoredData.right_censored(u, ~seen)).cdf.evaluate(grid) - grid
    expected = seen.sum() * np.trapezoid(gaps**2, grid), seen.sum() ** 0.5 * np.abs(gaps).max()
    np.testing.assert_allclose(found[2], expected, rtol=1e-4)


def test_crow_s_critical_value_for_the_power_law():
    """For many failures, the 10% point of the statistic is 0.173 (Crow, 1975)."""
    for seed in range(400):
        fit = imp.NHPP().fit(imp.NHPP().at(scale=1, shape=0.7).simulate(failures=100, seed=seed))
        if (
            abs(
                imp.goodness_of_fit(fit, alpha=0.5, replicates=1).loc["cvm-times", "statistic"]
                - 0.173
            )
            < 0.004
        ):
            break
    row = imp.goodness_of_fit(fit, replicates=4000, seed=1).loc["cvm-times"]
    assert row["statistic"] == pytest.approx(0.173, abs=0.004)
    assert row["pvalue"] == pytest.approx(0.1, abs=0.008 + 4 * (0.09 / 4000) ** 0.5)


def test_each_kind_of_misfit_is_caught_by_its_test():
    regular = imp.Renewal().at(scale=1, shape=3).simulate(10, horizon=20, seed=1)
    table = imp.goodness_of_fit(imp.NHPP().fit(regular), replicates=99, seed=1)
    assert (table["pvalue"] == 0.01).tolist() == [True, True, False, False]
    ageing = imp.NHPP().at(scale=1, shape=1.8).simulate(10, horizon=6, seed=1)
    table = imp.goodness_of_fit(imp.Renewal().fit(ageing), replicates=99, seed=1)
    assert table.loc["cvm-times", "verdict"].startswith("Failures come earlier or later")


@pytest.mark.sweep
def test_the_size_of_the_fit_tests_under_censoring():
    logs = (TRUTH.simulate(8, horizon=250, seed=seed) for seed in range(200))
    pvalues = [
        imp.goodness_of_fit(imp.ARAInf().fit(log), alpha=0.2, replicates=9, seed=i)["pvalue"]
        for i, log in enumerate(logs)
    ]
    for rejections in (np.array(pvalues) <= 0.2).sum(axis=0):
        assert stats.binomtest(int(rejections), 200, 0.2).pvalue > 1e-3


def in_days(seed, mean_gap=4):
    frame = imp.HPP().at(rate=1 / mean_gap).simulate(3, horizon=200, seed=seed).to_frame()
    return imp.read_log(frame.assign(time=np.ceil(frame["time"])))


@pytest.mark.parametrize("ties", ["merge", "spread", "jitter"])
def test_rounded_times_are_not_taken_for_ageing(ties):
    fits = [imp.Renewal().fit(in_days(seed), ties=ties) for seed in range(60)]
    options = {"alpha": 0.2, "replicates": 9}
    pvalues = [imp.lr_tests(fit, seed=i, **options)["pvalue"].item() for i, fit in enumerate(fits)]
    said = [fit.summary().verdicts[0].startswith("The systems age") for fit in fits]
    assert stats.binomtest(sum(p <= 0.2 for p in pvalues), 60, 0.2, "greater").pvalue > 1e-3
    assert stats.binomtest(sum(said), 60, 0.025, "greater").pvalue > 1e-3
    assert ("coarse beside the gaps" in " ".join(fits[0].cautions)) == (ties != "jitter")
    if ties == "jitter":
        assert stats.ttest_1samp([fit.params["shape"] for fit in fits], 1.01).pvalue > 1e-3


def test_rounded_times_are_not_taken_for_misfit():
    fits = (imp.HPP().fit(in_days(seed)) for seed in range(100))
    pvalues = [
        imp.goodness_of_fit(fit, alpha=0.2, replicates=9, seed=i)["pvalue"]
        for i, fit in enumerate(fits)
    ]
    for rejections in (np.array(pvalues) <= 0.2).sum(axis=0):
        assert stats.binomtest(int(rejections), 100, 0.2).pvalue > 1e-3


def test_verdicts_point_the_right_way_and_notes_are_shown():
    log = imp.Geometric().at(scale=1, shape=3, ratio=0.8).simulate(failures=15, seed=1)
    table = imp.lr_tests(imp.Geometric().fit(log), "perfect-repair", method="asymptotic")
    assert table["verdict"].item() == "Intervals lengthen from one repair to the next."
    assert "p-values are rough" in repr(table)
    assert "<li>On 15 failures" in table._repr_html_()
    assert (
        imp.trend_tests(log, alternative="worsening")["verdict"]
        .str.endswith("a worsening trend.")
        .all()
    )
    fit = imp.ARA1(actions={"service": "arainf"}).fit(imp.datasets.load("simulated_compressors"))
    assert (
        imp.lr_tests(fit, method="asymptotic").loc["minimal-service", "null"] == "rho_service = 0"
    )
