import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import imperfect as imp

LIFE = imp.Weibull(1, 2)


def test_the_score_is_the_binned_likelihood_of_fits_that_never_saw_the_failure():
    gaps = [1.0, 0.6, 1.4, 0.9, 0.3, 1.7, 0.8, 1.1, 0.5, 1.2]
    events = [*["failure"] * 10, "pm", "end"]
    frame = pd.DataFrame({"system": 1, "time": [*np.cumsum(gaps), 6.3, 10.2], "event": events})
    table = imp.compare(frame, [imp.Renewal(), imp.HPP()], by="prediction", folds=1)
    fit = imp.Renewal().fit(imp.Log.from_gaps(gaps[:4])).params
    rows, unit, rate = frame.sort_values("time").iloc[3:], 1.02, 4 / 3.9
    edges = 10.2 / 12 * stats.expon.ppf(np.arange(16) / 16)

    def scores(law):
        each = np.zeros(len(rows) - 1)
        for i, (wait, event) in enumerate(
            zip(np.diff(rows["time"]), rows["event"][1:], strict=True)
        ):
            for low, high in itertools.pairwise(edges):
                hazard = (
                    (law.sf(low) - law.sf(high)) / integrate.quad(law.sf, low, high)[0]
                    if low < wait
                    else 1
                )
                hazard = 0.99 * hazard + 0.01 * rate
                each[i] += hazard * np.clip(wait - low, 0, high - low)
                each[i] -= (event == "failure" and low < wait <= high) * math.log(hazard * unit)
        return each

    ours, constant = (
        scores(stats.weibull_min(fit["shape"], scale=fit["scale"])),
        scores(stats.expon(scale=1 / rate)),
    )
    # Simpson's rule stands for the integral.
    assert table.loc[["Renewal", "HPP"], "score"].tolist() == pytest.approx(
        [ours.mean(), constant.mean()], abs=5e-3
    )
    assert table.loc["Renewal", "gain"] == pytest.approx((constant - ours).mean(), abs=5e-3)
    assert table["delta_stderr"].iloc[1] == pytest.approx(stats.sem(ours - constant), rel=0.02)


@pytest.mark.parametrize("size", [{"horizon": 3000, "pm_every": 30}, {"horizon": 35}])
def test_waits_far_shorter_than_the_mean_interval_do_not_favour_a_constant_rate(size):
    process = imp.Renewal(pm="perfect").at(scale=100, shape=3)
    log = process.simulate(round(120_000 / size["horizon"]), seed=1, **size)
    table = imp.compare(log, [imp.HPP(), process.model], by="prediction")
    assert table.loc["HPP", "delta"] > 0


def test_pm_that_a_failure_puts_off_does_not_give_the_answer_away():
    lives = np.random.default_rng(1).exponential(size=(20, 120))
    events = {
        "time": np.minimum(lives, 0.7).cumsum(axis=1).ravel(),
        "system": np.arange(2400) // 120,
    }
    frame = pd.DataFrame({**events, "event": np.where(lives.ravel() < 0.7, "failure", "pm")})
    table = imp.compare(frame, ["hpp", "sim", "sim-exponential"], by="prediction", folds=2)
    assert table.loc["HPP", "delta"] <= 2 * table.loc["HPP", "delta_stderr"]
    assert table.loc["SIM", "delta"] > 4 * table.loc["SIM", "delta_stderr"]


@pytest.mark.parametrize(
    ("process", "winner"),
    [
        (imp.IAT1().at(theta=8, margin=LIFE), "IAT1"),
        (imp.ARAInf().at(scale=1, shape=6, rho=0.2), "ARAInf"),
        (imp.SRP([imp.Weibull(1, 8)] * 3), "Superposed(components=3)"),
    ],
)
@pytest.mark.sweep(every=3)
def test_the_true_model_predicts_best(process, winner):
    log = process.simulate(30, failures=30, seed=1)
    table = imp.compare(
        log, ["hpp", "sim", "iat1", "arainf", "bp", "srp3"], by="prediction", folds=2
    )
    assert table.index[0] == winner
    assert table.attrs["verdict"].startswith(f"{winner} predicts best")
    assert table.loc["HPP", "gain"] == pytest.approx(0, abs=1e-9)


def test_a_small_log_cannot_tell_and_every_usual_model_is_tried():
    table = imp.compare(imp.datasets.load("brumunddal"), by="prediction", folds=2)
    assert {
        "SIM(tail='exponential')",
        "IAT1(tail='exponential')",
        "HPP",
        "BrownProschan",
        "ARAInf(frailty='gamma')",
    } <= set(table.index)
    assert "cannot tell it from" in table.attrs["verdict"]
    with pytest.raises(imp.FitError, match="cannot both fit models and test them"):
        imp.compare(imp.datasets.load("signal_012110"), by="prediction")


def test_covariates_and_actions_reach_the_predictions():
    model = imp.ARAInf(covariates="load", actions={"minor": "minimal", "major": "perfect"})
    log = model.at(scale=1, shape=3, rho=0.3, load=1.5).simulate(
        horizon=8,
        pm_every=1,
        pm_actions=["minor", "major"],
        covariates={"load": np.linspace(-1, 1, 40)},
        seed=1,
    )
    partial = [imp.ARAInf(covariates="load"), imp.ARAInf(actions=model.actions)]
    table = imp.compare(log, [*partial, model], by="prediction", folds=2)
    assert table.attrs["verdict"].startswith(f"{model.name} predicts best")


def test_aic_does_not_rank_the_models_of_intervals():
    log = imp.datasets.load("simulated_pumps")
    table = imp.compare(log, ["iat1", imp.SIM, imp.IAT1(adjust=False).fit(log), "hpp"])
    assert table.index[0] == "HPP"
    assert table["aic"].iloc[1:].isna().all()
    assert table["note"].iloc[1:].str.contains("by='prediction'").all()
    assert math.isclose(table["weight"].iloc[0], 1)
