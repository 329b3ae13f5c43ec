import numpy as np
import pandas as pd
import pytest
from scipy import stats

import imperfect as imp
from imperfect.core.effects import NOTHING
from imperfect.estimation.search import maximise
from imperfect.inference.bootstrap import Replicas
from imperfect.numerics.arrays import group_of
from tests.plain import table

BASE = {"scale": 100, "shape": 2.5}
LOADS = {"load": np.linspace(-1, 1, 6)}


def fitted(model, truth, systems=6, **request):
    request = request or {"horizon": 600}
    return model.fit(model.at(BASE | truth).simulate(systems, seed=3, **request))


def replicas_of(fit, n):
    return Replicas(fit.likelihood, fit.maximum.peaks.x[0], 3, n, np.random.default_rng(1))


def test_each_system_keeps_its_window_its_pm_dates_or_its_number_of_failures():
    rows = [("a", t, "failure", None) for t in (12, 19, 33, 38)]
    rows += [("a", 10, "start", None), ("a", 15, "pm", "minor"), ("a", 36, "pm", "major")]
    rows += [("a", 40, "end", None), ("b", 5, "pm", "major"), ("c", 9, "end", None)]
    rows += [("b", t, "failure", None) for t in (4, 11, 17)]
    model = imp.ARAInf(actions={"minor": "minimal", "major": "perfect"}, initial="age")
    fit = model.fit(table(*rows), fixed={"shape": 2, "rho": 0.5})
    logged = fit.likelihood.history
    history = fit.likelihood.simulate_like(fit.maximum.peaks.x[0], 200, np.random.default_rng(1))
    frame = pd.DataFrame({"system": group_of(history.offsets), "code": history.code})
    frame["time"] = pd.Series(history.gap * history.unit).groupby(frame["system"]).cumsum()
    frame["failed"] = history.failed
    frame["label"] = fit.log.systems[frame["system"] % 3]
    np.testing.assert_array_equal(history.start, np.tile(logged.start, 200))
    last, pm = frame.groupby("system").last(), frame[~frame["failed"] & (frame["code"] != NOTHING)]
    for label, window in (("a", 30), ("c", 9)):
        np.testing.assert_allclose(last[last["label"] == label]["time"], window)
    np.testing.assert_allclose(pm.query("label == 'a'")["time"], [5, 26] * 200)
    assert pm.query("label == 'a'")["code"].tolist() == [3, 4] * 200
    assert (frame.query("label == 'b'").groupby("system")["failed"].sum() == 3).all()
    assert last.query("label == 'b'")["failed"].all()
    # Beyond its last PM, a system that is watched up to a failure goes on at the same pace.
    np.testing.assert_allclose((pm.query("label == 'b'")["time"] + 1) % 5, 1)
    assert frame.query("label == 'a'").groupby("system")["failed"].sum().nunique() > 2


CASES = {
    "arainf": (imp.ARAInf(), {"rho": 0.5}, {}),
    "ara1 with pm": (imp.ARA1(), {"rho": 0.6, "rho_pm": 0.4}, {"horizon": 400, "pm_every": 130}),
    "frailty": (imp.ARAInf(frailty="gamma"), {"rho": 0.5, "frailty_var": 0.5}, {}),
    "covariate": (
        imp.ARA(2, covariates="load"),
        {"rho": 0.6, "load": 0.7},
        {"horizon": 400, "covariates": LOADS},
    ),
    "geometric": (imp.Geometric(), {"ratio": 1.05}, {"failures": 8}),
    "ari": (imp.ARI(1), {"rho": 0.5}, {"failures": 8}),
    "gamma": (imp.Renewal(baseline="gamma"), {}, {"failures": 8}),
    "bp": (imp.BrownProschan(), {"p": 0.5}, {}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_batch_finds_what_each_log_gives_alone(case):
    model, truth, request = CASES[case]
    replicas = replicas_of(fitted(model, truth, **request), 12)
    assert replicas.stack is not None
    for fixed in ({1: 0.5}, {}):
        found = replicas.fit(fixed)
        alone = [maximise(replicas.one(i), fixed).peaks.value[0] for i in range(12)]
        np.testing.assert_allclose(found.value, alone, atol=1e-4)
    alone = [replicas.one(i).residuals(found.x[i]) for i in range(12)]
    np.testing.assert_allclose(replicas.compensators(found.x), np.concatenate(alone), atol=1e-10)


HIDDEN = {
    "stationary": (imp.ARAInf(initial="stationary"), {"rho": 0.3}, {"horizon": 80}),
    "after repair": (imp.BrownProschan(initial="after-repair"), {"p": 0.4}, {"failures": 2}),
    "beta": (
        imp.BrownProschan(heterogeneity="beta"),
        {"p": 0.5, "p_dispersion": 0.4},
        {"horizon": 300},
    ),
    "steady frailty": (
        imp.ARAInf(initial="stationary", frailty="gamma"),
        {"rho": 0.4, "frailty_var": 0.6},
        {"horizon": 80},
    ),
}


@pytest.mark.parametrize("case", CASES | HIDDEN)
def test_replayed_logs_are_distributed_as_the_simulator_s(case):
    model, truth, request = (CASES | HIDDEN)[case]
    process, request = model.at(BASE | truth), request or {"horizon": 600}
    fit = model.fit(process.simulate(6, seed=1, **request), fixed=process.params)
    history = fit.likelihood.simulate_like(fit.maximum.peaks.x[0], 1000, np.random.default_rng(2))
    if "covariates" in request:
        request = request | {"covariates": {"load": np.tile(LOADS["load"], 1000)}}
    log = process.simulate(6000, seed=3, **request)
    ours = history.gap * history.unit, history.failed, history.offsets
    samples = []
    for gap, failed, offsets in (ours, (log.gaps(), log.kind == 0, log.offsets)):
        sums = (np.add.reduceat(part, offsets[:-1]) for part in (failed * 1.0, gap**2))
        samples.append([gap[offsets[:-1]].round(6), *(part.round(4) for part in sums)])
    for one, other in zip(*samples, strict=True):
        assert stats.ks_2samp(one, other, method="asymp").pvalue > 1e-4


def test_a_covariate_that_changes_holds_as_it_did_in_the_log():
    times = np.sqrt(np.arange(1, 101) * 100)  # the 25th is 50
    frame = pd.DataFrame(
        {"system": 1, "time": times, "event": "failure", "hot": 1.0 * (times > 50)}
    )
    frame.loc[99, "event"] = "end"
    fit = imp.HPP(covariates="hot").fit(frame, fixed={"rate": 1, "hot": np.log(3)})
    replicas = replicas_of(fit, 400)
    history, hot = replicas.history, replicas.history.design[:, 0] > 0
    assert replicas.stack is None
    for part, rate in ((~hot, 1), (hot, 3)):
        n = history.failed[part].sum()
        assert n / history.gap[part].sum() / history.unit == pytest.approx(rate, rel=4 / n**0.5)
    # The interval that spans the change keeps the old value: one mean gap, on average.
    assert history.gap[~hot].sum() * history.unit / 400 == pytest.approx(51, abs=4 / 20)


def test_the_power_law_s_shape_has_its_known_distribution():
    fit = fitted(imp.NHPP(), {}, systems=1, failures=12)
    pivot = 24 * fit.params["shape"] / fit.bootstrap(4000, seed=1).params["shape"]
    assert stats.kstest(pivot, stats.chi2(22).cdf).pvalue > 1e-3


def test_the_interval_is_the_bias_corrected_percentile():
    fit = fitted(imp.NHPP(), {}, systems=1, failures=12)
    shape, law = fit.params["shape"], stats.chi2(22)
    levels = stats.norm.cdf(2 * stats.norm.ppf(law.sf(24)) + stats.norm.ppf([0.1, 0.9]))
    ends = fit.conf_int(
        0.2, method="bootstrap", replicates=20_000, seed=1, of=["shape", lambda p: 1 / p["shape"]]
    )
    # The error of the share below the estimate enters twice, beside that of the quantile.
    reached = law.sf(24 * shape / ends.loc["shape"])
    np.testing.assert_allclose(stats.norm.ppf(reached), stats.norm.ppf(levels), atol=4 * 0.024)
    np.testing.assert_allclose(1 / ends.loc["function"], ends.loc["shape"][::-1], rtol=1e-3)


def test_an_estimate_on_its_boundary_does_not_shrink_the_interval():
    log = imp.Log.from_gaps([[1, 2, 1.5, 0.5]] * 10, censored=True)
    found = imp.HPP(frailty="gamma").fit(log).bootstrap(1000, seed=1)
    assert found.estimates["frailty_var"] == 0
    upper = found.conf_int().loc["frailty_var", "upper"]
    assert (found.params["frailty_var"] <= upper).mean() == pytest.approx(0.975, abs=1.5e-3)


def test_failed_replicates_are_counted():
    fit = imp.HPP().fit(imp.Log.from_gaps([3, 7], censored=True))
    found = fit.bootstrap(2000, seed=1)
    ((reason, empty),) = found.failed.items()
    assert len(found.params) + empty == 2000
    assert stats.binomtest(empty, 2000, np.exp(-1)).pvalue > 1e-3
    assert found.notes[0] == f"{empty} of 2,000 replicates failed and could not be used: {reason}."
    assert "too narrow" in found.notes[1]
    assert found.conf_int().attrs["notes"] == found.notes


def test_explosions_are_counted():
    log = imp.Log.from_gaps([10, 8, 5, 4.5, 3, 2.5, 1.5, 1], censored=True)
    found = imp.Geometric().fit(log, fixed={"shape": 1}).bootstrap(200, seed=1)
    assert any("exploded" in reason for reason in found.failed)
    assert len(found.params) + sum(found.failed.values()) == 200
    assert (found.params["shape"] == 1).all()


def test_refusals():
    fit = fitted(imp.NHPP(), {})
    with pytest.raises(imp.ModelError, match="replicates must be a whole number"):
        fit.bootstrap(0)
    with pytest.raises(imp.ModelError, match="cannot give the ends"):
        fit.conf_int(method="bootstrap", replicates=10)
    with pytest.raises(imp.ModelError, match="method='bootstrap' takes"):
        fit.conf_int(seed=1)
    with pytest.warns(imp.ImperfectWarning):
        runaway = imp.Renewal().fit(imp.Log.from_gaps([5, 5, 5, 5]))
    with pytest.raises(imp.FitError, match="no estimates to work from"):
        runaway.bootstrap()
