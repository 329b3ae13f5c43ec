import numpy as np
import pandas as pd
import pytest

import imperfect as imp
from tests.models.test_ties import TIED


def test_the_true_model_comes_first():
    log = imp.ARA1().at(scale=1, shape=3, rho=0.9).simulate(50, failures=30, seed=1)
    table = imp.compare(log)
    assert table.index[0] in ("ARA1", "ARA1(frailty='gamma')")
    assert {"BrownProschan", "Geometric", "ARI(memory=1)", "NHPP(frailty='gamma')"} < {*table.index}
    assert table["aic"].dropna().is_monotonic_increasing
    assert table["delta"].iloc[0] == 0
    assert table.loc["ARAInf", "aic"] == imp.ARAInf().fit(log).aic == table.loc["ARAInf", "fit"].aic
    assert imp.compare(log, by="bic")["bic"].dropna().is_monotonic_increasing


def test_all_models_see_the_same_data():
    table = imp.compare(TIED)
    assert {fit.nobs for fit in table["fit"]} == {12}
    assert table["note"].str.contains("4 ties merged").all()
    assert any("Merged 4" in note for note in table.attrs["notes"])
    assert {fit.nobs for fit in imp.compare(TIED, ["hpp", "nhpp"])["fit"]} == {16}
    at_zero = imp.Log.from_gaps([0, 4, 0, 3, 5, 2])
    assert {fit.nobs for fit in imp.compare(at_zero, ["hpp", "nhpp"])["fit"]} == {5}


def test_models_that_cannot_be_fitted_come_last_with_the_reason():
    table = imp.compare(imp.Log.from_gaps([4, 4, 9], censored=True), ["ara1", "hpp"])
    assert table.index.tolist() == ["HPP", "ARA1"]
    assert "too few failures" in table.loc["ARA1", "note"]
    assert table.loc["ARA1", "fit"] is None
    assert "cannot keep tied" in imp.compare(TIED, ties="keep").loc["Renewal", "note"]


def test_a_likelihood_that_runs_away_does_not_win():
    table = imp.compare(imp.Log.from_gaps([10] * 12), ["renewal", "hpp"])
    assert table.index[0] == "HPP"
    assert "did not converge" in table.loc["Renewal", "note"]


def test_a_fleet_without_failures():
    table = imp.compare(imp.Log.from_gaps([[5], [8]], censored=True))
    assert table["note"].str.contains("too few failures").all()


def test_ways_to_name_models():
    table = imp.compare(TIED, [imp.NHPP, imp.Renewal(), "ara2", "hpp"], baseline="loglinear")
    assert set(table.index) == {
        "NHPP(baseline='loglinear')",
        "Renewal",
        "ARA(memory=2, baseline='loglinear')",
        "HPP",
    }
    assert imp.compare(TIED, {"mine": imp.NHPP()}).index.tolist() == ["mine"]


@pytest.mark.parametrize(
    "options",
    [
        {"models": ["kijima"]},
        {"models": []},
        {"by": "r2"},
        {"baseline": "x"},
        {"pm": "x"},
        {"px": 1},
    ],
    ids=str,
)
def test_bad_arguments(options):
    with pytest.raises(imp.ModelError):
        imp.compare(TIED, **options)


def test_a_steady_start_keeps_the_power_law_where_the_ages_are_known():
    frame = imp.datasets.load("brumunddal").to_frame()
    assert (
        "no steady state"
        in imp.compare(frame, ["nhpp", "renewal"], initial="stationary").loc["NHPP", "note"]
    )
    starts = frame.query("event == 'end'").assign(time=0.0, event="start")
    late = pd.concat([starts, frame], ignore_index=True).eval("time = time + 500")
    table = imp.compare(late, ["nhpp", "renewal"], initial="stationary")
    assert table.loc["NHPP", "loglik"] == imp.NHPP().fit(late).llf


def test_akaike_weights_and_whether_the_leaders_can_be_told_apart():
    close = imp.compare(imp.datasets.load("brumunddal"), ["hpp", "nhpp", "arainf"])
    evidence = np.exp(-close["aic"] / 2)
    np.testing.assert_allclose(close["weight"], evidence / evidence.sum())
    assert close.attrs["verdict"].startswith("The data cannot tell")
    assert close["note"].str.startswith("no clear lead").equals(close["delta"] < 2)
    clear = imp.compare(imp.datasets.load("simulated_pumps"), ["hpp", "arainf"])
    assert clear.attrs["verdict"].startswith("ARAInf is clearly the best")


def test_fits_are_ranked_only_if_they_are_of_the_same_data():
    log = imp.Log.from_gaps([[5, 3, 0, 4, 2, 6], [7, 2, 3, 1]], censored=True)
    merged = [imp.NHPP().fit(log, ties="merge"), imp.Renewal().fit(log)]
    assert imp.compare(merged)["aic"].equals(imp.compare(log, ["nhpp", "renewal"])["aic"])
    assert len(imp.compare([merged[1], imp.Renewal().fit(log, fixed={"shape": 2})])) == 2
    with pytest.raises(imp.ModelError, match="they have 8 and 7 failures"):
        imp.compare([imp.NHPP().fit(log), merged[1]])
    with pytest.raises(imp.ModelError, match="different data"):
        imp.compare(log, [imp.NHPP().fit(log), "renewal"])
    frame = log.to_frame()
    with pytest.raises(imp.ModelError, match="another unit"):
        imp.compare(
            {"days": merged[1], "hours": imp.Renewal().fit(frame.assign(time=24 * frame["time"]))}
        )
