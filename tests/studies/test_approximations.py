import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import imperfect as imp
from imperfect import studies
from imperfect.studies import approximations
from imperfect.studies.candidates import fit_all, histories

GINI = {"II": [115, 115, 108, 75, 110], "IV": [233, 226, 117, 132, 181]}


@pytest.mark.parametrize("name", ["I", "II", "III", "IV", "V"])
@pytest.mark.sweep(every=5)
def test_the_gini_indices_of_table_5_2(name):
    found = studies.compare_approximations(name, replicates=0, failures=50_000, predictions=1500)
    gini = 1000 * found.gini["gini"]
    if name in GINI:  # the references are good to about 10%
        assert gini.tolist() == pytest.approx(GINI[name], rel=0.1)
    else:
        assert gini.between(0, 12).all()
    assert (found.level_sets.le(found.level_sets.index + 1e-3, axis=0)).all(axis=None)
    errors = found.errors
    assert errors["mean_error"].abs().max() < 4 * errors.loc["SRP", "mean"] / math.sqrt(50_000)
    assert errors.loc["HPP", "correlation_error"] == pytest.approx(
        -errors.loc["SRP", "correlation"]
    )
    assert errors.loc["SIM", "density_error"] < 0.02 < errors.loc["HPP", "density_error"]
    assert "gini" in repr(found)


def test_a_window_is_the_shortest_and_is_placed_where_the_model_sees_most():
    t = np.linspace(0, 12, 1201)
    truth, model = stats.norm(5).cdf(t)[None], stats.norm(6, 2).cdf(t)[None]
    half = stats.norm.ppf((1 + approximations._LEVELS) / 2)
    expected = stats.norm.cdf(1 + half) - stats.norm.cdf(1 - half)
    np.testing.assert_allclose(approximations._held(truth, model)[0], expected, atol=3e-3)
    np.testing.assert_allclose(
        approximations._held(truth, truth)[0], approximations._LEVELS, atol=1e-4
    )


@pytest.mark.filterwarnings("ignore::imperfect.ImperfectWarning")
@pytest.mark.parametrize(("name", "length", "n"), [("A", 10, 5), ("B", 50, 5), ("C", 100, 1)])
def test_the_batched_fits_are_those_of_the_library(name, length, n):
    srp = studies.configuration(name)
    log = histories(srp, n, length, np.random.default_rng(1))
    for system, fits in zip(log.systems, fit_all(log, srp.pm_every), strict=True):
        one = log.select([system])
        for process in (fits["ARAInf"], fits["BrownProschan"]):
            assert process.loglik(one) == pytest.approx(process.model.fit(one).llf, abs=0.05)
        alone = imp.IAT1(adjust=False).fit(one)
        assert fits["IAT1"].params["theta"] == alone.params["theta"]
        assert fits["SIM"].margin.mean() == alone.margin.mean()


def test_the_errors_of_the_constant_rate_are_those_of_theory():
    """The mean of n exponential intervals has the variance 1 / n."""
    table = studies.errors_by_length(imp.SRP([imp.Exponential(0.5)] * 2), [20], replicates=300)
    row = table.loc["mean", 20, "HPP"]
    assert row["mse"] == pytest.approx(1 / 20, abs=4 * row["stderr"])
    assert row["stderr"] == pytest.approx(math.sqrt((2 + 6 / 20) / 300) / 20, rel=0.35)
    # SIM's straight lines lose half of the longest interval.
    longest = sum(1 / k for k in range(1, 21))
    assert table.loc[("mean", 20, "SIM"), "bias"] - row["bias"] == pytest.approx(
        -longest / 40, rel=0.1
    )
    assert table.loc[("correlation", 20, "HPP"), "mse"] == pytest.approx(0, abs=1e-12)


def plain_gap_correlation(rate, period):
    """PM at set times makes even a Poisson process's times between maintenances correlated."""
    failures = np.random.default_rng(1).exponential(1 / rate, 200_000).cumsum()
    gaps = np.diff(np.sort(np.append(failures, np.arange(0, failures[-1], period))))
    return np.corrcoef(gaps[1:], gaps[:-1])[0, 1]


def test_under_pm_the_margin_misses_the_mean_and_the_others_do_not():
    table = studies.errors_by_length("C", [200], replicates=10).droplevel("length")
    assert table.loc[("mean", "SIM"), "bias"] < -0.5
    assert table.loc["mean"].drop(["SIM", "IAT1"])["median_error"].max() < 0.2
    assert table.loc["gap_correlation", "HPP"][["truth", "bias"]].sum() == pytest.approx(
        plain_gap_correlation(1 / table.loc[("mean", "HPP"), "truth"], 0.425), abs=0.03
    )


def test_the_map_holds_the_reference_fits():
    table = studies.approximation_map([2, 3], [1, 2])
    row = table.loc[2, 2.0]
    assert row[["mean", "correlation"]].tolist() == pytest.approx([0.443113, -0.273773], abs=1e-6)
    assert row[["theta", "alpha", "beta", "rho"]].tolist() == pytest.approx(
        [-1.773, 1.85, 2.075, 0.599], rel=0.035
    )
    assert table.loc[(3, 1.0), "scale"] == pytest.approx(1 / 3, rel=0.03)
    assert math.isnan(table.loc[(3, 1.0), "rho"])


def test_short_histories_pass_for_frank():
    row = studies.copula_choice("I", "frank").loc["frank"]
    assert row["theta"] == pytest.approx(-0.744, abs=4 * 6 / math.sqrt(100_000))
    assert row["accepted"] == pytest.approx(0.949, abs=4 * math.sqrt(2) * row["stderr"])


def test_a_study_goes_on_from_what_it_saved(tmp_path, monkeypatch):
    monkeypatch.setattr(studies.sample_sizes, "_BATCH", 3)
    path, estimates, done = tmp_path / "a.jsonl", studies.sample_sizes._estimates, []
    whole = studies.errors_by_length("A", [10, 20], replicates=6, seed=4)

    def counted(srp, key, rng):
        if len(done) == 2 and not (tmp_path / "mended").exists():
            raise KeyboardInterrupt
        done.append(key)
        return estimates(srp, key, rng)

    monkeypatch.setattr(studies.sample_sizes, "_estimates", counted)
    with pytest.raises(KeyboardInterrupt):
        studies.errors_by_length("A", [10, 20], replicates=6, seed=4, resume=path)
    path.write_bytes(path.read_bytes()[:-40])
    (tmp_path / "mended").touch()
    for _ in range(2):
        again = studies.errors_by_length("A", [20, 10], replicates=6, seed=4, resume=path)
        pd.testing.assert_frame_equal(again, whole, check_exact=True)
    assert done == [(10, 0, 3), (10, 3, 3), (10, 3, 3), (20, 0, 3), (20, 3, 3)]


def test_another_file_or_another_study_is_left_alone(tmp_path):
    path, log = tmp_path / "a.jsonl", tmp_path / "log.csv"
    log.write_text("system,time\n1,2\n")
    studies.errors_by_length("A", 10, replicates=2, resume=path)
    before = path.read_bytes()
    for srp, options, message in [
        ("B", {"resume": path}, "another components"),
        ("A", {"resume": path, "seed": 1}, "another seed"),
        ("A", {"resume": path, "seed": None}, "only with the seed"),
        ("A", {"resume": log}, "no saved study"),
        ("A", {"resume": tmp_path / "none" / "a"}, "cannot write"),
        ("Z", {}, "unknown configuration"),
        ("A", {"jobs": 2}, "no option jobs"),
    ]:
        with pytest.raises(imp.ImperfectError, match=message):
            studies.errors_by_length(srp, 10, replicates=2, **options)
    assert (path.read_bytes(), log.read_text()) == (before, "system,time\n1,2\n")
