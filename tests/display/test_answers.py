"""The report's answers, on logs whose truth is known."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import imperfect as imp
from imperfect.assessment import study
from imperfect.display.reporting import page

COSTS = {"repair_cost": 5, "replacement_cost": 1}
WEARING = imp.ARAInf().at(scale=100, shape=3, rho=0.5, rho_pm=0.8)


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    """The pictures and the longer simulations are left to the tests of the page."""
    monkeypatch.setattr(page, "pictures", lambda *_: {})
    monkeypatch.setattr(study.Workload, "check_replicates", 99)


def verdicts(report):
    return [answer.verdict for answer in report.answers.values()]


def test_three_failures_give_only_a_rough_rate():
    report = imp.report(imp.Log.from_gaps([100, 60, 20]), horizon=90, **COSTS)
    assert verdicts(report) == ["cannot-tell"] * 4 + ["estimate", "cannot-tell"]
    count, figures = stats.nbinom(3, 180 / 270), report.answers["next"].figures
    assert figures["expected_failures"] == pytest.approx(count.mean(), rel=0.05)
    assert (figures["lower"], figures["upper"]) == count.interval(0.95)
    assert "need 5 failures" in report.omitted["Model comparison, tests and fit checks"]


def test_a_fleet_without_failures_gets_a_bound():
    report = imp.report(imp.Log.from_gaps([[400]] * 12, censored=True), horizon=50, **COSTS)
    assert verdicts(report) == ["cannot-tell"] * 6
    rate = stats.chi2(2).ppf(0.95) / 2 / 4800
    assert report.answers["next"].figures["rate_upper"] == pytest.approx(rate)
    assert report.answers["next"].figures["expected_upper"] == pytest.approx(rate * 50 * 12)
    assert f"at least {1 / rate:,.0f}" in report.to_html()


def test_a_log_without_running_time_is_answered_too():
    frame = pd.DataFrame({"system": ["a", "b"], "time": [0, 0], "event": ["failure", "end"]})
    assert "no running time" in imp.report(frame).answers["next"].headline


def test_wear_is_found_and_priced(pumps):
    report = imp.report(pumps.log, **COSTS)
    assert verdicts(report) == ["yes", "yes", "cannot-tell", "cannot-tell", "estimate", "yes"]
    ageing, repairs, _, worst, _, action = (answer.figures for answer in report.answers.values())
    assert ageing["lower"] < 2.5 < ageing["upper"]
    assert repairs["lower"] < 0.4 < repairs["upper"]
    assert worst["systems"] == []
    truth = imp.ARAInf().at(scale=400, shape=2.5, rho=0.4)
    best = imp.policies.BlockReplacement(**COSTS).optimize(truth).optimum
    assert action["lower"] < best < action["upper"]
    assert report.answers["action"].headline == f"Replace every {action['optimum']:.0f} days."
    assert not report.cautions
    assert not report.omitted


def test_chance_names_no_system_and_buys_no_maintenance():
    report = imp.report(imp.HPP().at(rate=1).simulate(10, horizon=4, seed=1), **COSTS)
    assert verdicts(report) == ["cannot-tell"] * 4 + ["estimate", "cannot-tell"]
    assert report.answers["next"].figures["soonest"] == []
    assert report.optimum is None


def test_a_large_log_says_no_and_says_what_it_skipped():
    report = imp.report(imp.HPP().at(rate=1).simulate(50, horizon=60, seed=1))
    assert report.answers["ageing"].verdict == "no"
    assert "asymptotic" in report.notes[0]
    assert report.notes[0] in report.to_html()


def test_the_bad_systems_are_named():
    rates = [6, 6] + [1] * 10
    log = imp.HPP().at(rate=1).varying(rate=rates).simulate(12, horizon=6, seed=1)
    report = imp.report(log)
    named = {row["system"] for row in report.answers["worst"].figures["systems"]}
    assert named == set(log.systems[:2])
    assert report.answers["ageing"].verdict != "yes"


@pytest.mark.parametrize(("rho_pm", "verdict"), [(0.8, "yes"), (0, "cannot-tell")])
def test_pm_is_planned_only_if_it_helps(rho_pm, verdict, monkeypatch):
    monkeypatch.setattr(study.Study, "_check", lambda *_: pd.DataFrame())
    log = WEARING.at(rho_pm=rho_pm).simulate(1, horizon=6000, pm_every=90, seed=1)
    answers = imp.report(log, repair_cost=5, pm_cost=1).answers
    assert answers["ageing"].verdict == "yes"
    assert answers["pm"].verdict == answers["action"].verdict == verdict
    assert answers["action"].headline.startswith("Do PM every") == (verdict == "yes")


def test_a_plan_is_set_against_the_pm_that_is_done(monkeypatch):
    monkeypatch.setattr(study.Study, "_check", lambda *_: pd.DataFrame())
    log = WEARING.simulate(1, horizon=6000, pm_every=90, seed=1)
    report = imp.report(log, repair_cost=5, pm_cost=1)
    long = report.fit.process.simulate(400, horizon=9000, pm_every=90, seed=1)
    figures = report.answers["action"].figures
    assert figures["period_today"] == pytest.approx(90)
    today = 5 * long.n_failures / long.exposure + 1 / 90
    assert figures["cost_today"] == pytest.approx(today, rel=4 / long.n_failures**0.5)
    assert figures["saving_today"] == pytest.approx(1 - figures["cost"] / figures["cost_today"])

    unpriced = imp.report(log, repair_cost=5, replacement_cost=100).answers["action"]
    assert unpriced.verdict == "cannot-tell"
    assert "pm_cost=" in unpriced.details[0]


@pytest.mark.parametrize("seed", [2, 3, 4])
@pytest.mark.sweep
def test_systems_that_are_worn_at_the_start_are_not_taken_as_new(seed):
    truth, costs = imp.ARAInf().at(scale=450, shape=2.6, rho=0.35), COSTS | {"replacement_cost": 3}
    frame = truth.simulate(20, horizon=4000, seed=seed).to_frame()
    report = imp.report(imp.read_log(frame[frame["time"] > 2000], start=2000), **costs)
    assert any("that wear is guessed" in caution for caution in report.cautions)
    assert report.answers["action"].verdict != "no"


@pytest.mark.parametrize(
    "process", [WEARING, imp.HPP(frailty="gamma").at(rate=0.01, frailty_var=1)]
)
def test_new_systems_are_not_taken_as_worn(process):
    log = process.simulate(30, horizon=600, seed=1)
    assert study.Study(log, None, None, None, 0.05, 0).fit.model.initial is None


def late(systems):
    frame = WEARING.simulate(systems, horizon=2400, seed=1).to_frame()
    starts = pd.DataFrame({"system": frame["system"].unique(), "time": 2000.0, "event": "start"})
    return pd.concat([starts, frame[frame["time"] > 2000]])


@pytest.mark.sweep
def test_a_steady_state_start_says_what_it_leaves_out():
    report = imp.report(imp.datasets.load("brumunddal"), initial="stationary")
    assert report.fit.model.initial == "stationary"
    assert verdicts(report)[:4] == ["cannot-tell"] * 4
    assert "goodness_of_fit" in report.omitted["Fit checks"]
    assert report.omitted["Fit checks"] in report.to_html()


def test_late_entry_gets_the_usual_age_and_a_caution():
    report = imp.report(late(25))
    assert any("that wear is guessed" in caution for caution in report.cautions)
    assert report.answers["worst"].verdict == "cannot-tell"
    usual = imp.steady_state(WEARING).virtual_age.mean()
    assert report.fit.model.initial == pytest.approx(usual, rel=0.35)
    assert report.answers["ageing"].verdict == "yes"
    assert any("25 systems entered observation in service" in limit for limit in report.limits)


def test_logs_that_stop_at_their_last_failure_do_not_pass_for_ageing():
    frame = imp.HPP().at(rate=1).simulate(150, horizon=2, seed=1).to_frame()
    log = imp.read_log(frame[frame["event"] == "failure"])
    assert imp.ARAInf().fit(log).conf_int().loc["shape", "lower"] > 1
    report = imp.report(log, **COSTS)
    assert "when observation ended" in report.answers["ageing"].headline
    assert report.optimum is None


@pytest.mark.parametrize("merge_within", [None, 0, 2])
def test_rounding_and_merging_do_not_pass_for_ageing(merge_within, monkeypatch):
    monkeypatch.setattr(study.Workload, "test_replicates", None)
    monkeypatch.setattr(study.Study, "_check", lambda *_: pd.DataFrame())
    monkeypatch.setattr(study.Study, "_compare", lambda *_: pd.DataFrame())
    fooled = claims = 0
    for seed in range(10):
        frame = imp.HPP().at(rate=0.25).simulate(1, horizon=1500, seed=seed).to_frame()
        log = imp.read_log(frame.assign(time=np.ceil(frame["time"])), merge_within=merge_within)
        fooled += imp.ARAInf().fit(log).conf_int(of="shape")["lower"].iloc[0] > 1
        claims += study.Study(log, None, None, None, 0.05, 0).way == "rises"
    assert fooled >= 8
    assert claims <= stats.binom(10, 0.05).ppf(0.98)


def test_merging_follow_up_orders_leaves_real_wear(pumps):
    frame = pumps.log.to_frame()
    again = frame[frame["event"] == "failure"].head(20).assign(time=lambda f: f["time"] + 0.01)
    log = imp.read_log(pd.concat([frame, again]), merge_within=1)
    assert imp.report(log).answers["ageing"].verdict == "yes"


def test_a_model_that_cannot_be_fitted_is_reported():
    report = imp.report(imp.Log.from_gaps([100] * 12))
    assert report.answers["repairs"].verdict == "not-computed"
    assert "did not converge" in report.omitted["A model of repairs"]
    assert "fails its fit checks" in report.cautions[0]


def test_retired_systems_are_not_forecast():
    rows = [("old", "2020-03-01", "failure"), ("old", "2020-06-01", "end")]
    rows += [("new", "2020-09-01", "failure"), ("new", "2021-01-01", "end")]
    log = imp.read_log(pd.DataFrame(rows, columns=["system", "time", "event"]), start="2020-01-01")
    report = imp.report(log, horizon="2021-03-02")
    assert list(report.forecast.index) == ["new"]
    assert "in the next 60 days" in report.answers["next"].headline
    assert "leaves out system old" in " ".join(report.answers["next"].details)


def test_a_last_order_that_is_merged_retires_nothing(tmp_path):
    dates = ["2021-02-01", "2021-12-20", "2021-12-21", "2021-03-01", "2021-12-31"]
    frame = pd.DataFrame({"system": [*"AAABB"], "time": dates})
    log = imp.read_log(frame, start="2021-01-01", merge_within=2)
    imp.HPP().fit(log).save(tmp_path / "fit.json")
    for each in (log, imp.load(tmp_path / "fit.json").log):
        report = imp.report(each, horizon=365)
        assert list(report.forecast.index) == ["A", "B"]
        assert "The log of 2 systems stops" in report.limits[0]
        assert "joined to row" not in report.to_html()


def test_a_system_that_falls_silent_before_a_given_end_is_not_forecast():
    frame = imp.HPP().at(rate=0.1).simulate(3, horizon=1000, seed=1).to_frame()
    gone = frame["system"].iloc[0]
    frame = frame[
        (frame["event"] == "failure") & ((frame["system"] != gone) | (frame["time"] < 300))
    ]
    frame["time"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame["time"], "D")
    report = imp.report(imp.read_log(frame, start="2020-01-01", end="2022-09-28"))
    assert gone not in report.forecast.index
    assert len(report.forecast) == 2
    assert any(f"records of system {gone} stop long before" in said for said in report.cautions)
    last = {"system": [gone], "time": [pd.Timestamp("2020-10-28")], "event": ["end"]}
    log = imp.read_log(pd.concat([frame, pd.DataFrame(last)]), start="2020-01-01", end="2022-09-28")
    assert not any("stop long before" in said for said in imp.report(log).cautions)


def test_a_failure_that_only_starts_the_clock_is_accounted_for():
    report = imp.report(pd.DataFrame({"time": ["2020-01-05", "2020-06-01", "2021-02-01"]}))
    assert "1 more event only started the clock" in report.answers["ageing"].details[0]


def test_a_sample_for_the_fit_checks_has_about_the_size_asked_for():
    process = imp.HPP().at(rate=1)
    for log in (process.simulate(500, horizon=9, seed=1), process.simulate(horizon=5000, seed=1)):
        assert 280 <= len(study.sample(log, 300, 0).time) <= 302


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"repair_cost": 5}, "replacement_cost="),
        ({"pm_cost": 5, "replacement_cost": 1}, "repair_cost="),
        ({"repair_cost": math.nan, "pm_cost": 1}, "repair_cost"),
        ({"horizon": -1}, "horizon"),
        ({"initial": "old"}, "initial must be"),
        ({"initial": {"nobody": 3}}, "none of the systems"),
        ({"ties": "drop"}, "ties must be"),
        ({"alpha": 0.95}, "alpha"),
    ],
)
def test_bad_input_is_refused(pumps, options, words):
    with pytest.raises(imp.ImperfectError, match=words):
        imp.report(replace(pumps.log, unit=None), **options)
