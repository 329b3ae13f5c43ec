"""A log's notes have codes, and keep them when saved."""

import json

import pytest

import imperfect as imp
from imperfect.logs.json import read_notes, read_saved_log, write_log, write_notes
from imperfect.messages import Note


@pytest.fixture
def log(read):
    with pytest.warns(imp.ImperfectWarning):
        found = read(
            "Asset,Date,Built\nA,2021-02-01,1990\nA,2021-03-01,1990\nB,2020-01-05,1980\n",
            start="2021-01-01",
            end="2022-01-01",
        )
    return found.select("A").cut("2021-02-15")


def records(notes):
    return [(note.code, note.values, str(note)) for note in notes]


def test_codes_and_values(log):
    assert [(note.code, note.values) for note in log.notes] == [
        ("column-unused", {"column": "Built"}),
        ("columns-chosen", {}),
        ("all-failures", {}),
        ("new-at-start", {"systems": 2}),
        ("rows-excluded", {}),
        ("selected", {"total": 2}),
        ("cut", {"failures": 1, "systems": 0}),
    ]
    assert imp.Log.from_gaps([1, 2]).notes[0].code == "end-at-last-event"


def test_a_saved_log_keeps_them_and_an_older_one_loads(log):
    record = json.loads(json.dumps(write_log(log)))
    back = read_saved_log(record)
    assert records(back.notes) == records(log.notes)
    assert records(back.account.warnings) == records(log.account.warnings)
    del record["note_codes"], record["account"]["warning_codes"]
    old = read_saved_log(record)
    assert old.notes == log.notes
    assert {note.code for note in (*old.notes, *old.account.warnings)} == {"saved"}


def test_old_text_on_merged_ties_gets_its_code():
    text = "Merged 1,002 tied failures into the failure at the same time, leaving 998 of 2,000. See"
    (note,) = read_notes([text], None)
    assert (note.code, note.values) == ("ties-merged", {"left": 998, "total": 2000})


def test_values_that_json_lacks_and_plain_text():
    notes = [Note("odd", "a", limit=float("inf"), names=("x", 1)), "b"]
    back = read_notes(["a", "b"], json.loads(json.dumps(write_notes(notes), allow_nan=False)))
    assert records(back) == [records(notes[:1])[0], ("saved", {}, "b")]


def test_gaps_are_put_in_the_order_of_their_labels():
    log = imp.Log.from_gaps({"P10": [1, 2], "P2": [4], "P3": [5]}, [True, False, False])
    assert log.to_frame().to_numpy().tolist() == [
        ["P2", 4, "failure"],
        ["P3", 5, "failure"],
        ["P10", 1, "failure"],
        ["P10", 3, "end"],
    ]
