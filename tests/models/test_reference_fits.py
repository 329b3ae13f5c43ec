import json

import pytest

import imperfect as imp


def test_every_reference_fit(shared):
    entries = json.loads((shared / "data" / "reference_fits.json").read_text())
    assert len(entries) == 31
    for entry in entries:
        log = imp.read_log(shared / "data" / f"{entry['data']}.csv")
        model = getattr(imp, entry["model"])(**entry["options"])
        fit = model.fit(log)
        assert model.at(entry["params"]).loglik(log) == pytest.approx(entry["loglik"], abs=1e-4), (
            entry
        )
        assert fit.llf > entry["loglik"] - 1e-6, entry
        assert fit.params.to_dict() == pytest.approx(entry["params"], rel=1e-3, abs=1e-6), entry
        for name, error in entry.get("stderr", {}).items():
            assert fit.bse[name] == pytest.approx(error, rel=1e-3), entry


def test_power_law_keeps_the_ties_of_the_valve_seats(shared):
    fit = imp.NHPP().fit(imp.read_log(shared / "data" / "valve_seats.csv"))
    assert fit.nobs == 48
    assert fit.params.to_dict() == pytest.approx({"scale": 553.64, "shape": 1.3996}, rel=5e-5)


def test_air_conditioners_end_on_the_boundary(shared):
    fit = imp.ARAInf().fit(imp.read_log(shared / "data" / "proschan_aircon.csv"))
    assert fit.params["rho"] == 0
    assert fit.status["rho"] in ("boundary", "flat")


@pytest.mark.parametrize("name", ["valve_seats", "cylinders"])
@pytest.mark.parametrize("model", [imp.ARA1(), imp.ARAInf()], ids=repr)
@pytest.mark.parametrize("ties", [None, "keep", "spread"])
def test_real_ties_never_give_the_spike(shared, name, model, ties):
    log = imp.read_log(shared / "data" / f"{name}.csv")
    fit = model.fit(log, ties=ties)
    assert fit.converged
    if ties == "keep":
        assert fit.params["rho"] < 0.99
    # The spike is worth hundreds; no honest fit gains that on a constant rate.
    assert fit.llf < imp.NHPP().fit(log, ties=ties or "merge").llf + 100
