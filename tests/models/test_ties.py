import numpy as np
import pytest

import imperfect as imp
from imperfect.logs.ties import recording_step
from tests.plain import table

GAPS = [[30, 0, 25, 14, 0, 0, 11, 9, 6, 5], [41, 18, 16, 0, 8, 7, 7, 3]]
TIED = imp.Log.from_gaps(GAPS, censored=True)
MERGED = imp.Log.from_gaps([[gap for gap in gaps if gap] for gaps in GAPS], censored=True)


def test_poisson_models_keep_ties_and_the_others_merge_them():
    assert imp.HPP().fit(TIED).nobs == imp.NHPP().fit(TIED).nobs == TIED.n_failures == 16
    for model in (imp.Renewal(), imp.ARA1(), imp.ARAInf()):
        fit = model.fit(TIED)
        assert fit.llf == model.fit(MERGED).llf
        assert fit.process.loglik(TIED) == pytest.approx(fit.llf)
        assert any("Merged 4 tied failures" in note for note in fit.notes)


def test_spreading_stays_within_the_recording_step():
    fit = imp.ARAInf().fit(TIED, ties="spread")
    np.testing.assert_allclose(fit.log.time[:7], [29.5, 30, 55, 69 - 2 / 3, 69 - 1 / 3, 69, 80])
    finer = imp.ARAInf().fit(TIED, ties="spread", resolution=0.1)
    np.testing.assert_allclose(finer.log.time[:2], [29.95, 30])
    coarse = imp.ARAInf().fit(TIED, ties="spread", resolution=1000)
    assert (coarse.log.gaps() > 0).all()


@pytest.mark.parametrize("unit", [1, 0.1, 1 / 24, 1e-6, 1e6])
def test_the_recording_step_is_found_in_any_unit(unit):
    assert recording_step(
        imp.Log.from_gaps(np.array([60, 0, 150, 100, 3330]) * unit)
    ) == pytest.approx(10 * unit)


def test_times_on_no_grid_have_their_shortest_gap_as_step():
    gaps = np.random.default_rng(0).exponential(size=20)
    assert recording_step(imp.Log.from_gaps(gaps)) == pytest.approx(gaps.min())


def test_kept_ties_give_the_best_maximum_apart_from_the_spike():
    fit = imp.ARAInf().fit(TIED, ties="keep")
    spike = imp.ARAInf().at(scale=5, shape=0.1, rho=1 - 1e-15).loglik(TIED, ties="keep")
    assert spike > fit.llf + 20
    assert fit.params["rho"] < 0.9
    assert fit.conf_int().loc["shape", "lower"] > 0.3
    assert any("spike" in note for note in fit.notes)


def test_kept_ties_with_only_the_spike_are_refused():
    with pytest.raises(imp.FitError, match="ties='merge'"):
        imp.Renewal().fit(TIED, ties="keep")
    with pytest.raises(imp.FitError, match="ties='merge'"):
        imp.ARAInf().fit(TIED, ties="keep", fixed={"rho": 1})
    bursts = imp.Log.from_gaps([[5, 0, 0, 90, 0, 0, 0, 1, 0, 300, 0, 0, 20]] * 2)
    with pytest.raises(imp.FitError, match="no maximum"):
        imp.ARAInf().fit(bursts, ties="keep", fixed={"shape": 0.5})


def test_a_log_linear_hazard_has_no_spike():
    assert imp.Renewal(baseline="loglinear").fit(TIED, ties="keep").nobs == 16


def test_merging_keeps_the_strongest_action():
    model = imp.NHPP(actions={"adjust": "minimal", "replace": "perfect"})
    rest = [(1, 9, "failure", "adjust"), (1, 12, "failure", None)]
    tied = table((1, 4, "failure", "adjust"), (1, 4, "failure", "replace"), *rest)
    process = model.at(scale=5, shape=2)
    assert process.loglik(tied, ties="merge") == process.loglik(
        table((1, 4, "failure", "replace"), *rest)
    )


def test_a_perfect_action_on_a_tied_failure_is_merged_by_default():
    rows = [(1, t, "failure", "replace") for t in (4, 4, 9, 17, 20)]
    assert imp.NHPP(actions={"replace": "perfect"}).fit(table(*rows)).nobs == 4


def test_failures_at_time_zero():
    log = imp.Log.from_gaps([[0, 0, 4, 3, 5], [0], [2, 6]])
    assert imp.HPP().fit(log).nobs == 8
    for model in (imp.NHPP(), imp.Renewal()):
        fit = model.fit(log)
        assert (fit.nobs, fit.log.n_systems) == (5, 3)
        assert any("Left out 3 failures" in note for note in fit.notes)
    spread = imp.NHPP().fit(log, ties="spread")
    np.testing.assert_allclose(spread.log.time[:3], [1 / 3, 2 / 3, 4])
    assert spread.nobs == 8


def test_bad_tie_options():
    with pytest.raises(imp.ModelError, match="'merge', 'keep', 'spread' or 'jitter'"):
        imp.ARA1().fit(TIED, ties="drop")
    with pytest.raises(imp.ModelError, match="ties='spread'"):
        imp.ARA1().fit(TIED, resolution=1)
    with pytest.raises(imp.LogError, match="too fine"):
        imp.ARA1().fit(TIED, ties="spread", resolution=1e-30)
