import numpy as np
import pandas as pd
import pytest
from scipy import stats

import imperfect as imp
from imperfect.analysis.mcf.estimate import Events
from imperfect.analysis.mcf.groups import _Pool
from tests.plain import table


def fleet(seed, rate=1.0, systems=12):
    """Whole-number times, so with ties; late entry; costs of either sign."""
    rng, rows = np.random.default_rng(seed), []
    for system in range(systems):
        entry = int(rng.integers(0, 8)) * (system % 2)
        end = entry + int(rng.integers(3, 15))
        rows += [(system, entry, "start", 0), (system, end, "end", 0)]
        times = rng.integers(entry + 1, end + 1, rng.poisson(rate * (end - entry) / 3))
        rows += [(system, t, "failure", rng.normal(3, 3)) for t in times]
    return imp.read_log(pd.DataFrame(rows, columns=["system", "time", "event", "cost"]))


def matrices(log, times, cost):
    """Who is at risk, and what happens to them, as `[system, time]`."""
    frame = log.to_frame().query("event == 'failure'").assign(one=1)
    amounts = frame.pivot_table(cost or "one", "system", "time", "sum").reindex(
        log.systems, columns=times
    )
    risk = (log.entry[:, None] < times) & (times <= log.end[:, None])
    rise = amounts.fillna(0).to_numpy().sum(axis=0) / np.maximum(risk.sum(axis=0), 1)
    return (
        risk.sum(axis=0),
        rise,
        risk * (amounts.fillna(0).to_numpy() - rise) / np.maximum(risk.sum(axis=0), 1),
    )


@pytest.mark.parametrize("cost", [None, "cost"])
@pytest.mark.parametrize("seed", range(4))
def test_against_the_double_sum_of_lawless_and_nadeau(seed, cost):
    log = fleet(seed)
    found = imp.mcf(log, cost=cost).table
    risk, rise, deviations = matrices(log, found.index.to_numpy(), cost)
    np.testing.assert_array_equal(found["at_risk"], risk)
    np.testing.assert_allclose(found["mcf"], rise.cumsum())
    np.testing.assert_allclose(found["stderr"] ** 2, (deviations.cumsum(axis=1) ** 2).sum(axis=0))


@pytest.mark.parametrize("cost", [None, "cost"])
def test_two_groups_against_the_double_sum(cost):
    logs = fleet(1), fleet(2, rate=3, systems=9)
    found, times = imp.compare_mcf(*logs, cost=cost), np.arange(1.0, 25)
    (ya, ra, da), (yb, rb, db) = (matrices(log, times, cost) for log in logs)
    weight = ya * yb / np.maximum(ya + yb, 1)
    variance = ((da @ weight) ** 2).sum() * 12 / 11 + ((db @ weight) ** 2).sum() * 9 / 8
    frames = [
        log.to_frame().query("event == 'failure'").assign(one=1)[["time", cost or "one"]]
        for log in logs
    ]
    time, amount = np.vstack(frames).T
    squares = np.bincount(time.astype(int) - 1, amount**2, 24) * (weight > 0)
    mean = (ya * ra + yb * rb) / np.maximum(ya + yb, 1)
    residuals = np.r_[
        *[
            (d * y + (log.entry[:, None] < times) * (times <= log.end[:, None]) * (r - mean))
            @ (weight > 0)
            for log, y, r, d in ((logs[0], ya, ra, da), (logs[1], yb, rb, db))
        ]
    ]
    pooled = (
        residuals
        @ residuals
        / squares.sum()
        * (weight / np.maximum(ya + yb, 1))
        @ squares
        * 21
        / 20
    )
    pool = _Pool([Events(log, cost, False) for log in logs])
    assert pool._pooled(pool.shared)[0, 0] == pytest.approx(pooled)
    # With its few degrees of freedom, the test with each group's own variance is more cautious.
    assert found.statistic == pytest.approx(weight @ (ra - rb) / variance**0.5)
    assert "in the second log than in the first log" in found.verdict
    a, b = (group.at(found.table.index) for group in found.groups.values())
    np.testing.assert_allclose(found.table["difference"], a["mcf"] - b["mcf"])
    np.testing.assert_allclose(found.table["stderr"], np.hypot(a["stderr"], b["stderr"]))


def test_with_one_window_the_comparison_is_welch_s_or_student_s_test():
    process = imp.HPP(frailty="gamma").at(rate=1, frailty_var=0.5)
    log = process.simulate(horizon=5, covariates={"site": ["n"] * 8 + ["s"] * 13}, seed=1)
    counts = np.diff(log.offsets) - 1
    welch = stats.ttest_ind(counts[:8], counts[8:], equal_var=False)
    found = imp.compare_mcf(log, by="site")
    pooled = (counts[:8].mean() - counts[8:].mean()) / counts.std(ddof=1) / (1 / 8 + 1 / 13) ** 0.5
    cautious = max(welch.pvalue, stats.ttest_ind(counts[:8], counts[8:]).pvalue)
    assert found.pvalue == pytest.approx(1 - (1 - cautious) ** (1 / 0.9))  # its share of the level
    assert found.statistic == pytest.approx(min(welch.statistic, pooled, key=abs))


def test_with_one_window_the_bounds_are_student_s_on_the_log_scale():
    log = imp.HPP().at(rate=1).simulate(7, horizon=5, seed=1)
    counts, found = np.diff(log.offsets) - 1, imp.mcf(log).at(5).iloc[0]
    half = stats.t.ppf(0.975, 6) * stats.sem(counts) / counts.mean()
    np.testing.assert_allclose(
        found[["lower", "upper"]], counts.mean() * np.exp([-half, half]), rtol=1e-6
    )


def test_outside_the_observed_range_it_is_unknown():
    log = table(
        (1, 2, "start"),
        (1, 4, "failure"),
        (1, 6, "end"),
        (2, 8, "start"),
        (2, 9, "failure"),
        (2, 12, "end"),
    )
    found = imp.mcf(log)
    values = found.at([1, 2, 3.9, 4, 7, 12, 12.1, np.nan])
    np.testing.assert_array_equal(values["mcf"], [np.nan, 0, 0, 1, 1, 2, np.nan, np.nan])
    assert values.loc[12, "stderr"] == pytest.approx(2**0.5)
    for words in ("Poisson", "before age 2", "from age 6 to 8"):
        assert words in " ".join(found.notes)


def test_bounds_have_width_where_the_systems_do_not_differ():
    quiet = imp.mcf(imp.Log.from_gaps([[100]] * 10, censored=True)).at(50).iloc[0]
    assert stats.poisson.pmf(0, 10 * quiet["upper"]) == pytest.approx(0.025)
    alike = (
        imp.mcf(imp.Log.from_gaps([[10 + i, 90 - i] for i in range(12)], censored=True))
        .at(50)
        .iloc[0]
    )
    assert (alike["mcf"], alike["stderr"]) == pytest.approx((1, 0), abs=1e-7)
    assert alike["lower"] < 0.6 < 1.7 < alike["upper"]
    rows = [(0, t, "failure") for t in (1, 2, 3, 4)] + [(0, 9, "end"), (1, 6, "failure")]
    rows += [(s, t, event) for s in range(1, 20) for t, event in ((5, "start"), (9, "end"))]
    lone = imp.mcf(table(*rows)).at(4).iloc[0]
    np.testing.assert_allclose(
        lone[["lower", "upper"]], 4 * np.exp([-0.979982, 0.979982]), rtol=1e-6
    )


def test_a_small_group_without_failures_is_no_finding():
    process, rejections = imp.HPP().at(rate=1), 0
    for seed in range(200):
        small, large = (process.simulate(m, horizon=0.3, seed=[seed, m]) for m in (3, 100))
        found = imp.compare_mcf(small, large)
        rejections += found.pvalue <= 0.05
        assert small.n_failures or found.table["upper"].iloc[-1] > 0
    assert stats.binomtest(rejections, 200, 0.05, "greater").pvalue > 1e-3


def test_pm_counts_only_on_request_and_no_events_are_no_error():
    log = table((1, 1, "pm"), (1, 3, "end"), (2, 2, "pm"), (2, 3, "end"))
    assert imp.mcf(log).at(3)["mcf"].item() == 0
    assert imp.mcf(log, pm=True).table["mcf"].tolist() == [0.5, 1]
    assert "No events" in repr(imp.mcf(log))


def test_refusals():
    log = fleet(1)
    with pytest.raises(imp.LogError, match="Choose from 'cost'"):
        imp.mcf(log, cost="price")
    frame = log.to_frame()
    with pytest.raises(imp.LogError, match="missing or no number"):
        imp.mcf(frame.assign(cost=frame["cost"].where(frame["cost"] < 5)), cost="cost")
    with pytest.raises(imp.LogError, match="gives 1 group"):
        imp.compare_mcf(frame.assign(site="a"), by="site")
    with pytest.raises(imp.FitError, match="needs at least two"):
        imp.compare_mcf(log, log.select([0]))
    with pytest.raises(imp.ModelError, match="ages must be numbers"):
        imp.mcf(log).at("2024-01-01")
