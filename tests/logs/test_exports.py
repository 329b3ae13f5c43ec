"""Other people's files: the reference cases, the public data sets and three real exports."""

import json

import numpy as np
import pandas as pd
import pytest

import imperfect as imp
from imperfect.logs import END

EXPORTS = {
    "excavators": ({"failure": ["PM01", "PM02"], "ignore": ["PM04", "PM05", "PM06", "PM13"]}, 5485),
    "pump": ({}, 27),
    "wind_turbines": ({"start": "2016-01-01", "end": "2018-01-01"}, 23),
}


def test_the_reference_cases(shared, events):
    folder = shared / "logs" / "cases"
    cases = json.loads((folder / "cases.json").read_text(encoding="utf-8"))
    assert cases
    for case in cases:
        if "same_as" in case:
            expected = pd.read_csv(folder / case["same_as"]).itertuples(index=False, name=None)
            assert events(imp.read_log(folder / case["file"], **case["args"])) == list(expected)
        else:
            with pytest.raises(imp.LogError) as caught:
                imp.read_log(folder / case["file"], **case["args"])
            assert all(word.lower() in str(caught.value).lower() for word in case["error"])


def test_tidy_data_sets_read_as_they_stand(shared):
    paths = sorted((shared / "data").glob("*.csv"))
    assert paths
    for path in paths:
        table = pd.read_csv(path)
        table = table.sort_values("system", kind="stable", ignore_index=True)
        pd.testing.assert_frame_equal(
            imp.read_log(path).to_frame().fillna(""), table.fillna(""), check_dtype=False
        )


@pytest.mark.parametrize("name", EXPORTS)
def test_real_exports_are_accounted_for_and_fit(shared, name):
    keywords, n_rows = EXPORTS[name]
    log = imp.read_log(shared / "logs" / "raw" / f"{name}.csv", **keywords)
    assert log.n_failures + log.n_pm + len(log.excluded) == n_rows

    table = imp.compare(log)
    for model in ("HPP", "NHPP", "Renewal"):
        assert np.isfinite(table.loc[model, "aic"])
    fits = table["fit"].dropna()
    assert len(fits) >= 5
    assert np.isfinite(table.loc[fits.index, "loglik"]).all()
    assert all(0.3 < fit.params.get("shape", 1) < 5 for fit in fits)
    # Models are compared with tied failures merged.
    distinct = len(log.to_frame().query("event == 'failure'").drop_duplicates(["system", "time"]))
    assert fits["HPP"].params["rate"] == pytest.approx(distinct / log.exposure)


def test_what_is_known_of_the_real_exports(shared):
    raw = shared / "logs" / "raw"
    with pytest.raises(imp.LogError, match=r"'PM01' \(5,217\), 'PM02' \(153\)"):
        imp.read_log(raw / "excavators.csv")
    diggers = imp.read_log(raw / "excavators.csv", event=False, start="2001-01-01")
    assert (diggers.n_systems, diggers.n_failures) == (5, 5485)
    assert any("358 rows" in note for note in diggers.notes)
    assert 'replace h.p. "o" ring' in diggers.columns["OriginalShorttext"].tolist()
    merged = imp.read_log(raw / "excavators.csv", event=False, start="2001-01-01", merge_within=0)
    assert len(merged.excluded) == 2370

    pump = imp.read_log(raw / "pump.csv", start="2012-01-01")
    dates = pd.to_datetime(pd.read_csv(raw / "pump.csv")["Date"], format="%d/%m/%Y")
    assert pump.time.tolist() == (dates - pd.Timestamp("2012-01-01")).dt.days.tolist()
    assert (pump.n_failures, pump.n_pm) == (18, 9)


FLEETS = {
    "disk_enclosures": (308, 3679),
    "excavators": (5, 2993),
    "gpu_cages": (600, 5545),
    "lifts": (280, 2449),
    "solar_sites": (805, 9143),
    "streetcars": (437, 28_200),
    "water_districts": (600, 10_465),
}


@pytest.mark.parametrize("name", FLEETS)
def test_real_fleets_are_read_without_a_keyword_or_a_warning(shared, name):
    events, systems = (shared / "field" / name / f"{part}.csv.gz" for part in ("events", "systems"))
    log = imp.read_log(events, assets=systems)
    assert (log.n_systems, log.n_failures, len(log.excluded)) == (*FLEETS[name], 0)

    register = pd.read_csv(systems, index_col="system").loc[log.systems]
    start, end = (pd.to_datetime(register[column]) for column in ("start", "end"))
    new, day = pd.to_datetime(register.get("installed", start)), pd.Timedelta(days=1)
    np.testing.assert_allclose(log.entry, (start - new).clip(lower=0 * day) / day)
    np.testing.assert_allclose(log.end, (end - new) / day)
    table = pd.read_csv(events)
    ages = pd.to_datetime(table["date"], format="ISO8601") - table["system"].map(new)
    np.testing.assert_allclose(np.sort(log.time[log.kind != END]), np.sort(ages / day))
