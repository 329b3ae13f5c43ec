import runpy

import pandas as pd
import pytest

import imperfect as imp


def test_the_railway_records_have_their_published_totals():
    station = imp.datasets.load("brumunddal")
    assert (station.n_systems, station.n_failures, station.unit) == (9, 21, "days")
    assert station.end.tolist() == [3189, 3560, *[3190] * 7]
    assert imp.HPP().fit(station).llf == pytest.approx(-172.8982, abs=5e-5)
    signal = imp.datasets.load("signal_012110")
    assert signal.systems.tolist() == ["012110"]
    assert 1 / imp.HPP().fit(signal).params["rate"] == pytest.approx(338.625)
    counts = imp.datasets.table("dwarf_signal_counts")
    assert (counts["systems"].sum(), counts["systems"][0]) == (1608, 821)


def test_the_script_makes_the_simulated_sets_which_say_what_they_are():
    script = imp.datasets.path("brumunddal").with_name("simulate_fleets.py")
    fleets = runpy.run_path(str(script))["fleets"]()
    assert set(fleets) == {name for name in imp.datasets.names() if name.startswith("simulated")}
    for name, frame in fleets.items():
        log = imp.datasets.load(name)
        pd.testing.assert_frame_equal(log.to_frame(), frame, check_dtype=False, atol=0.011, rtol=0)
        assert "Simulated" in log.notes[0]


def test_wrong_names():
    with pytest.raises(imp.LogError, match="brumunddal"):
        imp.datasets.load("oslo")
    with pytest.raises(imp.LogError, match=r"datasets\.table"):
        imp.datasets.load("dwarf_signal_counts")
