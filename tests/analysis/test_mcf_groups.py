"""The MCF on a few systems, and the test of several groups."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from scipy import stats

import imperfect as imp
from imperfect.cli import main

REPORTED = Path(__file__).parents[1] / "data" / "reported"
UNEVEN = imp.HPP(frailty="gamma").at(rate=1, frailty_var=0.25)


def grouped(sizes, seed, ends=4.0):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    return UNEVEN.simulate(covariates={"g": labels}, horizon=ends, seed=seed)


def test_two_systems_have_bounds_of_use():
    table = imp.mcf(imp.read_log(REPORTED / "two_systems.csv")).table
    exact = stats.chi2.ppf(0.975, [4, 6, 8]) / 4
    assert (table["upper"] / exact).between(1, 3).all()
    assert (table["stderr"] > 0).all()
    assert table["lower"].between(1e-3, table["mcf"] / 2).all()


@pytest.mark.parametrize("systems", [2, 3, 5])
@pytest.mark.sweep
def test_bounds_on_a_few_systems_cover(systems):
    ages, misses = np.array([1.0, 6.0]), 0
    for seed in range(300):
        found = imp.mcf(UNEVEN.simulate(systems, horizon=6, seed=seed)).at(ages)
        misses += ((ages < found["lower"]) | (found["upper"] < ages)).to_numpy()
        exact = stats.chi2.ppf(0.975, 2 * systems * found["mcf"] + 2) / 2 / systems
        assert (found["upper"] < 3 * exact).all()
    assert stats.binom.sf(misses - 1, 300, 0.05).min() > 1e-3


def test_curves_that_part_and_meet_again_differ():
    found = imp.compare_mcf(imp.read_log(REPORTED / "early_difference.csv"), by="batch")
    assert found.pvalue < 1e-3
    first, second = found.groups
    early, late = (first, second) if found.table["difference"].mean() > 0 else (second, first)
    assert f"earlier in {early!r} than in {late!r}" in found.verdict


def test_three_groups_in_the_library_the_command_and_the_plot():
    path = REPORTED / "three_groups.csv"
    log = imp.read_log(path)
    found = imp.compare_mcf(log, by="site")
    counts = [np.diff(part.offsets) - 1 for part in log.groupby("site").values()]
    cautious = max(stats.f_oneway(*counts, equal_var=equal).pvalue for equal in (True, False))
    assert found.pvalue == pytest.approx(1 - (1 - cautious) ** (1 / 0.9))
    assert found.pvalue < 0.05
    worst = max(found.groups, key=lambda name: found.groups[name].table["mcf"].max())
    assert f"groups differ. There are more failures a system in {worst!r}" in found.verdict
    assert found.table.loc[worst, "lower"].iloc[-1] > 0

    command = ["mcf", str(path), "--by", "site"]
    assert found.verdict in CliRunner().invoke(main, command).stdout
    record = json.loads(CliRunner().invoke(main, [*command, "--json"]).stdout)
    assert record["pvalue"] == pytest.approx(found.pvalue)
    assert {row["group"] for row in record["table"]} == set(record["groups"]) == set(found.groups)
    ax = imp.plot.mcf(log, by="site", ax=Figure().subplots())
    assert f"p = {found.pvalue:.2g}" in ax.get_legend().get_title().get_text()


def test_the_order_of_the_groups_does_not_matter():
    frame = grouped([5, 9, 7, 4], 1, np.linspace(2, 6, 25)).to_frame()
    one, other = (imp.compare_mcf(frame.assign(g=sign * frame["g"]), by="g") for sign in (1, -1))
    assert (one.pvalue, one.statistic) == pytest.approx((other.pvalue, other.statistic))


@pytest.mark.parametrize("sizes", [(15, 15), (3, 30), (4, 10, 20), (2, 2, 15, 15)], ids=str)
@pytest.mark.sweep
def test_the_size_of_the_test(sizes):
    ends = np.resize([2.0, 3.0, 6.0], sum(sizes))
    pvalues = [imp.compare_mcf(grouped(sizes, seed, ends), by="g").pvalue for seed in range(200)]
    assert stats.binomtest(sum(p <= 0.05 for p in pvalues), 200, 0.05, "greater").pvalue > 1e-3


def test_a_group_without_events_or_with_one_system():
    rows = [(s, 10, "end", s // 4) for s in range(12)]
    rows += [(s, t + s / 20, "failure", 0) for s in range(4) for t in range(1, 5 + s)]
    frame = pd.DataFrame(rows, columns=["system", "time", "event", "g"])
    assert imp.compare_mcf(frame, by="g").pvalue < 0.05
    with pytest.raises(imp.FitError, match="2 has one"):
        imp.compare_mcf(frame[frame["system"] < 9], by="g")


def counted(**groups):
    """One window, with these counts of failures for each group's systems."""
    rng, rows = np.random.default_rng(0), []
    for name, counts in groups.items():
        for i, n in enumerate(counts):
            rows += [(f"{name}{i}", t, "failure", name) for t in np.sort(rng.random(n))]
            rows.append((f"{name}{i}", 1.0, "end", name))
    return pd.DataFrame(rows, columns=["system", "time", "event", "g"])


def test_tiny_groups_do_not_hide_a_difference_between_large_ones():
    large = {"A": [0, 1, 2, 2, 3, 4] * 5, "B": [1, 3, 4, 4, 5, 7] * 5}
    alone = imp.compare_mcf(counted(**large), by="g")
    found = imp.compare_mcf(counted(**large, C=[2, 4], D=[1, 5], E=[5, 6]), by="g")
    assert found.pvalue == pytest.approx(1 - (1 - alone.pvalue) ** 2)
    assert found.statistic == pytest.approx(alone.statistic**2)
    assert "in 'B' than in 'A'" in found.verdict
    assert not any("rests in part" in note for note in found.notes)


def test_the_verdict_names_the_group_that_fails_most():
    found = imp.compare_mcf(counted(A=[1, 2, 3] * 10, B=[5, 6, 7] * 10, C=[9, 10, 11]), by="g")
    assert "more failures a system in 'C' than in 'A'" in found.verdict


def test_a_finding_on_a_small_group_is_noted():
    found = imp.compare_mcf(counted(A=[4, 5, 6] * 10, B=[4, 5, 6] * 10, C=[0, 1, 2] * 2), by="g")
    assert "the 6 systems of 'C'" in found.notes[0]


def test_the_statistic_does_not_depend_on_the_level():
    log = imp.read_log(REPORTED / "early_difference.csv")
    usual = imp.compare_mcf(log, by="batch")
    strict = imp.compare_mcf(log, by="batch", alpha=usual.pvalue / 2)
    assert (strict.statistic, strict.pvalue) == (usual.statistic, usual.pvalue)
