import datetime as dt
import decimal
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import imperfect as imp
from imperfect.inference.records import read_file, write_file
from imperfect.logs.json import read_table, write_table

SAVED = Path(__file__).parents[1] / "saved"


def dated_log():
    """Dates in a zone, downtime, a tie, PM with actions, covariates, and a row that is left out."""
    days = {
        "P-1": [40, 71, 71, 95, 130, 151, 166],
        "Pé 2": [55, 90, 118, 160],
        "P-3": [62, 110, 140],
    }
    rows = [(s, day, "failure", None) for s, each in days.items() for day in each]
    rows += [(s, 100, "pm", "minor") for s in days] + [("P-1", 20, "inspection", None)]
    frame = pd.DataFrame(rows, columns=["system", "time", "event", "action"])
    frame["time"] = pd.Timestamp("2021-01-01", tz="Europe/Oslo") + pd.to_timedelta(
        frame["time"], "D"
    )
    frame["load"] = frame["system"].map({"P-1": 1.4, "Pé 2": 1.0, "P-3": 0.7})
    frame["order"], frame["done"] = (
        [f"A{i}" for i in frame.index],
        frame["time"] + pd.Timedelta(hours=6),
    )
    window = {"start": "2021-01-01", "end": "2021-07-01"}
    return imp.read_log(
        frame, failure="failure", pm="pm", ignore="inspection", finished="done", **window
    )


def again(result, tmp_path, **options):
    result.save(tmp_path / "saved.json")
    return imp.load(tmp_path / "saved.json", **options)


def assert_same_log(one, other):
    pd.testing.assert_frame_equal(one.to_frame(), other.to_frame(), check_dtype=False)
    pd.testing.assert_frame_equal(one.excluded, other.excluded, check_dtype=False)
    assert one.describe() == other.describe()
    if one.calendar is not None:
        assert one.date_at(170.0).equals(other.date_at(170.0))


def assert_same_fit(one, other):
    assert type(one) is type(other)
    assert str(one.summary()) == str(other.summary())
    for name in ("params", "bse", "status"):
        pd.testing.assert_series_equal(getattr(one, name), getattr(other, name), check_exact=True)
    assert one.draws(20, seed=1).equals(other.draws(20, seed=1))
    assert_same_log(one.log, other.log)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (imp.ARAInf(covariates="center(load)", actions={"minor": "ara1"}), {}),
        (imp.ARA(np.inf, frailty="gamma", pm="perfect"), {"fixed": {"rho": 0.3}, "ties": "spread"}),
        (imp.NHPP(covariates="C(system)", initial={"P-1": 5, "Pé 2": 0, "P-3": 9}), {}),
        (imp.ARI(2, baseline="loglinear", pm="minimal"), {"ties": "keep"}),
        (imp.BrownProschan(initial="stationary", pm="minimal"), {}),
        (imp.Geometric(baseline="gamma"), {}),
    ],
    ids=lambda value: getattr(value, "name", "").split("(")[0],
)
def test_a_fit_comes_back_whole(model, options, tmp_path):
    fit = model.fit(dated_log(), **options)
    assert_same_fit(fit, again(fit, tmp_path))


def test_bayesian_fits_processes_and_fits_that_diverged_come_back(tmp_path):
    fit = imp.HPP().fit_bayes(dated_log(), {"rate": stats.gamma(2, scale=0.01)}, seed=1)
    loaded = again(fit, tmp_path)
    assert_same_fit(fit, loaded)
    assert loaded.priors["rate"].mean() == 0.02
    process = imp.BrownProschan(heterogeneity="beta").at(
        scale=0.1, shape=2, p=0.3, p_dispersion=0.2
    )
    assert repr(again(process, tmp_path)) == repr(process)
    with pytest.warns(imp.ImperfectWarning):
        runaway = imp.Renewal().fit(imp.Log.from_gaps([5, 5, 5, 5]))
    assert again(runaway, tmp_path).status.equals(runaway.status)


def test_columns_keep_their_types():
    dates = pd.to_datetime(["2021-03-28 01:30", None])
    frame = pd.DataFrame(
        {
            "float": [np.inf, np.nan],
            "nullable": pd.array([2**62, None], "Int64"),
            "text": ["nan", None],
            3: [True, False],
            "naive": dates,
            "zoned": dates.tz_localize("Europe/Oslo"),
            "offset": dates.tz_localize(dt.timezone(dt.timedelta(hours=5.5))),
            "span": pd.to_timedelta([1.5, None], "h"),
            "band": pd.cut([1, 7], [0, 5, 10]),
            "level": pd.Categorical(["b", None], ["c", "b"], ordered=True),
            "month": dates.to_period("M"),
            "mixed": [
                decimal.Decimal("1.10"),
                (dt.date(2020, 1, 2), [dt.time(3), b"x"], {1: None}),
            ],
        }
    )
    text = json.dumps(write_table(frame), allow_nan=False)
    pd.testing.assert_frame_equal(read_table(json.loads(text)), frame)
    with pytest.raises(imp.FileError, match="in the column 'odd', a value of the type set"):
        write_table(pd.DataFrame({"odd": [{1}]}))


@pytest.mark.parametrize("kind", ["fit", "bayes"])
def test_version_1_fits_open_whole(kind):
    path = SAVED / f"v1-{kind}.json"
    fit, record = imp.load(path), json.loads(path.read_text())
    assert isinstance(fit, imp.BayesFit) == (kind == "bayes")
    assert fit.params.to_dict() == record["params"]
    assert fit.bse.tolist() == pytest.approx(
        [float(v) for v in record["stderr"].values()], nan_ok=True
    )
    assert fit.llf == pytest.approx(record["loglik"]) == fit.process.loglik(dated_log())
    assert fit.assumptions == (*record["assumptions"], *record["log"]["notes"])
    assert fit.status["rho_minor"] == "fixed"
    fresh = fit.model.fit(dated_log(), fixed={"rho_minor": 0.5})
    pd.testing.assert_frame_equal(fit.log.to_frame(), fresh.log.to_frame(), check_dtype=False)
    assert fit.log.date_at(170.0).equals(fresh.log.date_at(170.0))
    assert fit.log.excluded["row"].equals(fresh.log.excluded["row"])
    np.testing.assert_allclose(
        fit.conf_int(method="profile"), fresh.conf_int(method="profile"), rtol=1e-3
    )


def test_a_version_1_process_opens():
    expected = imp.ARA(2, pm="perfect", frailty="gamma").at(
        scale=90, shape=2, rho=0.4, frailty_var=0.3
    )
    assert repr(imp.load(SAVED / "v1-process.json")) == repr(expected)


def test_damage_is_noticed_and_new_line_ends_are_not_damage(tmp_path):
    text, path = (SAVED / "v1-fit.json").read_text(), tmp_path / "fit.json"
    for content, message in [
        (text[:-200], "cut short"),
        ("", "cut short"),
        (text.replace("P-3", "P-4"), "checksum"),
        (text.replace('"version": 1', '"version": 2'), "Upgrade imperfect-repair"),
        ("system,time\n1,2\n", "use read_log"),
        ("[1]", "was not written by save"),
    ]:
        path.write_text(content)
        with pytest.raises(imp.FileError, match=message):
            imp.load(path)
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_text(json.dumps(json.loads(text), indent=1), encoding, newline="\r\n")
        assert imp.load(path).nobs == 13
    with pytest.raises(imp.FileError, match="cannot read"):
        imp.load(tmp_path / "missing.json")


@pytest.mark.parametrize(
    ("part", "value"),
    [
        ("events_per_system", [99, 1, 1]),
        ("entry", [0]),
        ("action", [7] * 19),
        ("time", "x"),
        ("event", ""),
    ],
)
def test_a_log_that_does_not_add_up_is_refused_despite_its_checksum(part, value, tmp_path):
    record = read_file(SAVED / "v1-fit.json")
    record["log"][part] = value
    write_file(record, tmp_path / "fit.json")
    with pytest.raises(imp.FileError, match="damaged"):
        imp.load(tmp_path / "fit.json")


def test_a_failed_write_leaves_the_earlier_file(tmp_path, monkeypatch):
    process = again(imp.HPP().at(rate=1), tmp_path)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(imp.FileError, match="No space left"):
        process.at(rate=2).save(tmp_path / "saved.json")
    assert [path.name for path in tmp_path.iterdir()] == ["saved.json"]
    assert imp.load(tmp_path / "saved.json").params["rate"] == 1
    with pytest.raises(imp.FileError, match="folder"):
        process.save(tmp_path)


@pytest.mark.parametrize("formula", ["np.sin(load)", "{np.cos(load)}", "I(load[:] ** 2)"])
def test_a_formula_with_other_code_needs_trust(formula, tmp_path):
    fit = imp.HPP(covariates=formula).fit(dated_log())
    with pytest.raises(imp.FileError, match="trust=True"):
        again(fit, tmp_path)
    assert again(fit, tmp_path, trust=True).llf == fit.llf


def test_a_custom_baseline_must_be_given_again(tmp_path):
    def linear(t, a=0.01, b=1e-4):
        return a + b * t

    fit = imp.NHPP(baseline=linear).fit(dated_log())
    assert again(fit, tmp_path, baseline=linear).params.equals(fit.params)
    elsewhere = imp.custom_baseline(linear, start={"a": 0.02})
    assert again(fit, tmp_path, baseline=elsewhere).llf == pytest.approx(fit.llf)
    with pytest.raises(imp.FileError, match=r"custom baseline linear\(t, a, b\)"):
        again(fit, tmp_path)
    with pytest.raises(imp.FileError, match="another hazard"):
        again(fit, tmp_path, baseline=lambda t, a, b: a + b * t**2)
