"""Maintenance that does harm is told apart from maintenance that does nothing."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import imperfect as imp

HARMFUL = Path(__file__).parents[1] / "data" / "reported" / "harmful_repairs.csv"


def kijima(log, scale, shape, q):
    total = 0.0
    for _, rows in log.to_frame().groupby("system"):
        age = 0.0
        for gap, event in zip(np.diff(rows["time"], prepend=0), rows["event"], strict=True):
            total -= ((age + gap) / scale) ** shape - (age / scale) ** shape
            if event == "failure":
                total += np.log(shape / scale * ((age + gap) / scale) ** (shape - 1))
            age = q * (age + gap)
    return total


def test_the_gain_is_that_of_kijima_s_model_beyond_1(tmp_path):
    log = imp.read_log(HARMFUL)
    with pytest.warns(imp.ImperfectWarning, match="Repairs seem to do harm"):
        fit = imp.ARAInf().fit(log)
    best = optimize.minimize(
        lambda p: -kijima(log, *np.exp(p)), [7, 0.7, 0.5], method="Nelder-Mead"
    )
    assert -best.fun == pytest.approx(-773.40, abs=0.05)
    assert f"by {-best.fun - fit.llf:.1f}." in fit.notes[0]
    assert fit.summary().verdicts[1].startswith("Repairs seem to do harm")
    fit.save(tmp_path / "fit.json")
    assert imp.load(tmp_path / "fit.json").cautions == fit.cautions


@pytest.mark.parametrize(
    "model",
    [imp.ARA(3), imp.BrownProschan(), imp.ARI(np.inf), imp.ARAInf(frailty="gamma")],
    ids=repr,
)
def test_other_models_warn_too(model):
    with pytest.warns(imp.ImperfectWarning, match="Repairs seem to do harm"):
        model.fit(imp.read_log(HARMFUL))


def test_a_fixed_rho_is_not_questioned():
    assert not imp.ARAInf().fit(imp.read_log(HARMFUL), fixed={"rho": 0}).cautions


@pytest.mark.parametrize("shape", [0.7, 1, 2.5])
@pytest.mark.sweep
def test_minimal_repair_is_seldom_taken_for_harm(shape):
    process, alarms = imp.NHPP().at(scale=1, shape=shape), 0
    for seed in range(150):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            imp.ARAInf().fit(process.simulate(10, horizon=8 ** (1 / shape), seed=seed))
        alarms += any("harm" in str(warning.message) for warning in caught)
    assert stats.binomtest(alarms, 150, 0.002, "greater").pvalue > 1e-3


def test_the_report_says_so():
    answer = imp.report(imp.read_log(HARMFUL), initial="new").answers["repairs"]
    assert answer.verdict == "no"
    assert "harm" in answer.headline


STEEP = imp.NHPP(baseline="loglinear").at(rate=0.005, slope=0.01)
UNEVEN = imp.NHPP(frailty="gamma").at(scale=100, shape=2, frailty_var=0.5)


@pytest.mark.parametrize(
    ("process", "systems", "horizon", "rival"),
    [(STEEP, 1, 550, "baseline='loglinear'"), (UNEVEN, 20, 300, "frailty='gamma'")],
    ids=["baseline", "frailty"],
)
@pytest.mark.filterwarnings("ignore::imperfect.ImperfectWarning")
def test_a_rival_that_explains_as_much_is_named(process, systems, horizon, rival):
    alarms = named = 0
    for seed in range(30):
        fit = imp.ARAInf().fit(process.simulate(systems, horizon=horizon, seed=seed))
        alarms += any("harm" in caution for caution in fit.cautions)
        named += any(rival in caution for caution in fit.cautions)
    assert stats.binomtest(alarms, 30, 0.01, "greater").pvalue > 1e-3
    assert named > alarms


@pytest.mark.sweep
def test_the_summary_and_the_report_name_the_rival():
    log = STEEP.simulate(1, horizon=550, seed=5)
    with pytest.warns(imp.ImperfectWarning, match="baseline='loglinear' raises") as caught:
        fit = imp.ARAInf().fit(log)
    gain = imp.NHPP(baseline="loglinear").fit(log).llf - fit.llf
    assert f"by {gain:.1f}." in str(caught[0].message)
    assert "harm" not in str(fit.summary())
    answer = imp.report(log, initial="new").answers["repairs"]
    assert answer.verdict == "cannot-tell"
    assert "changes with age" in answer.headline


def test_compare_tries_no_rivals(monkeypatch):
    monkeypatch.delattr("imperfect.inference.fit._best_rival")
    imp.compare(imp.read_log(HARMFUL), [imp.NHPP(), imp.ARAInf()])
