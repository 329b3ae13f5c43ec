"""Every note has a code, and keeps it when it is saved or sent to a worker."""

import pickle
import re

import pytest

import imperfect as imp
from imperfect.messages import Note

COSTS = {"repair_cost": 5, "replacement_cost": 1}


@pytest.fixture(scope="module")
def log():
    events = (
        imp.ARAInf().at(scale=100, shape=3, rho=0.5).simulate(6, horizon=500, seed=1).to_frame()
    )
    return imp.read_log(events.assign(time=events["time"].round(-1) + 10)[["system", "time"]])


RESULTS = {
    "log": lambda fit: fit.log.notes,
    "fit": lambda fit: fit.notes,
    "pooled fit": lambda fit: imp.IAT1().fit(fit.log).notes,
    "forecast": lambda fit: imp.forecast(fit, horizon=5000, seed=1).attrs["notes"],
    "compare": lambda fit: imp.compare(fit.log, ["nhpp", "arainf"]).attrs["notes"],
    "trend": lambda fit: imp.trend_tests(fit.log).attrs["notes"],
    "policy": lambda fit: imp.policies.AgeReplacement(**COSTS).optimize(fit).notes,
    "data set": lambda fit: imp.datasets.load("brumunddal").notes,
}


@pytest.mark.parametrize("result", RESULTS)
def test_notes_have_codes(log, result):
    notes = RESULTS[result](imp.ARAInf().fit(log))
    assert notes
    for note in notes:
        assert isinstance(note, Note), note
        assert re.fullmatch("[a-z]+(-[a-z]+)*", note.code)


def test_codes_and_values_are_kept(log, tmp_path):
    fit = imp.ARAInf().fit(log)
    fit.save(tmp_path / "fit.json")
    said = [(note, note.code, note.values) for note in fit.notes]
    assert any(values for *_, values in said)
    for notes in imp.load(tmp_path / "fit.json").notes, pickle.loads(pickle.dumps(fit.notes)):
        assert [(note, note.code, note.values) for note in notes] == said
