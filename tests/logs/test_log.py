"""The Log itself, and the steps that every way of making one shares."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from imperfect import Log, LogError, read_log
from imperfect.logs import END, FAILURE, PM, write_csv
from imperfect.logs.reading.read import as_log
from imperfect.logs.text import encode

FLEET = """
    system,time,event,action,load
    P10,4,failure,,1.5
    P2,9,end,,2
    P2,3,pm,minor,1
    P2,3,failure,,1
    P10,1,start,,1.5
    """


def test_arrays_and_counts(read):
    log = read(FLEET)
    assert log.systems.tolist() == ["P2", "P10"]
    assert log.offsets.tolist() == [0, 3, 4]
    assert log.kind.tolist() == [FAILURE, PM, END, FAILURE]
    assert (log.action.tolist(), log.actions) == ([-1, 0, -1, -1], ("minor",))
    assert (log.entry.tolist(), log.end.tolist(), log.exposure) == ([0, 1], [9, 4], 12)
    assert log.gaps().tolist() == [3, 0, 6, 3]
    assert log.columns["load"].tolist() == [1, 1, 2, 1.5]
    assert repr(log) == "<Log: 2 systems, 2 failures, 1 PM>"
    assert as_log(log) is log


def test_arrays_are_frozen_and_not_the_callers():
    frame = pd.DataFrame({"system": 1, "time": [1.0, 2.0], "event": "failure", "load": [1.0, 2.0]})
    log = read_log(frame)
    frame.loc[0, ["time", "load"]] = 99.0
    assert (log.time[0], log.columns["load"][0]) == (1, 1)
    with pytest.raises(ValueError, match="read-only"):
        log.time[0] = 0


def test_keep_events_and_replace_keep_the_calendar_and_the_account(read):
    log = read("date,cost\n2021-01-01,1\n2021-01-11,2\n2021-01-31,3")
    part = replace(log.keep_events(np.array([False, True])), notes=())
    assert (part.time.tolist(), part.columns["cost"].tolist()) == ([30], [3])
    assert part.date_at(part.end)[0] == pd.Timestamp("2021-01-31")
    assert part.excluded["row"].tolist() == [2]


def test_from_gaps(events):
    log = Log.from_gaps([[250, 23], [3190]], censored=[False, True])
    assert events(log) == [(1, 250, "failure"), (1, 273, "failure"), (2, 3190, "end")]
    assert events(Log.from_gaps({"a": [1, 2]}, True)) == [("a", 1, "failure"), ("a", 3, "end")]
    assert Log.from_gaps(np.array([2.0, 3.0])).time.tolist() == [2, 5]
    assert log.excluded.empty


@pytest.mark.parametrize(
    ("gaps", "censored", "message"),
    [
        ([1, -2], False, "system 1 has -2 as gap 2"),
        ([[1], [np.nan]], False, "system 2 has nan as gap 1"),
        ([[1], []], False, "system 2 has no gaps"),
        (["a"], False, "not a list of plain numbers"),
        ([[1], [2]], [True], "each of the 2 systems"),
        (pd.DataFrame({"a": [1]}), False, "Use read_log"),
    ],
)
def test_bad_gaps(gaps, censored, message):
    with pytest.raises(LogError, match=message):
        Log.from_gaps(gaps, censored)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("K,9,failure\nK,5,end", r"K has a failure at 9 \(row 2\), after its end .* \(row 3\)"),
        ("K,5,start\nK,2,pm\nK,9,end", r"K has a PM at 2 \(row 3\), before its start .* \(row 2\)"),
        ("K,5,end\nK,6,end", r"K has its end .* \(row 2\) and again .* \(row 3\)"),
        ("J,1,end\nK,5,start", r"K has only its start of observation at 5 \(row 3\)"),
        ("J,1,end\nK,inf,end", r"row 3 \(system K\).*'inf'"),
        ("", "no rows"),
    ],
)
def test_impossible_histories_name_the_system_and_the_row(read, rows, message):
    with pytest.raises(LogError, match=message):
        read("system,time,event\n" + rows)


@given(
    st.lists(
        st.tuples(
            st.integers(1, 3),
            st.integers(1, 4),
            st.sampled_from(["failure", "pm"]),
            st.sampled_from(["a", "b"]),
        ),
        min_size=1,
    ),
    st.sampled_from([None, 0, 1]),
)
def test_any_row_order_is_sorted_stably(rows, presorted_by):
    if presorted_by is not None:
        rows = sorted(rows, key=lambda row: row[presorted_by:2])
    rows = [(*row, number) for number, row in enumerate(rows)]
    log = read_log(pd.DataFrame(rows, columns=["system", "time", "event", "action", "number"]))
    assert list(log.to_frame().itertuples(index=False, name=None)) == sorted(rows)


@pytest.mark.parametrize("size", [3, 120])
def test_systems_are_in_natural_order(size):
    labels = [f"P{number}" for number in range(size)]
    log = read_log(pd.DataFrame({"system": labels[::-1], "time": 1.0, "event": "end"}))
    assert log.systems.tolist() == labels


@pytest.mark.parametrize("run", [1, 7, 900])
@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize(
    "dtype", [object, "string[python]", "string[pyarrow]", pd.ArrowDtype(pa.string()), "category"]
)
def test_encode(dtype, missing, run):
    pool = np.array(["a", "ab", "b", "é", None if missing else "ba"], object)
    cells = np.repeat(pool[np.random.default_rng(run).integers(0, 5, 9000 // run)], run)
    codes, labels = encode(pd.Series(cells, dtype=dtype)[3:])
    assert [None if code < 0 else labels[code] for code in codes] == cells[3:].tolist()
    assert len(set(labels)) == len(labels)


@given(st.lists(st.floats(1e-300, 1e300), min_size=1, max_size=8), st.floats(0, 1))
def test_frames_and_files_read_back_bit_for_bit(times, share):
    n = len(times)
    log = Log(
        systems=pd.Index(["007", "7"]),
        offsets=np.array([0, n, n + 3]),
        time=np.array([*sorted(times), 2.0, 2.0, 2.0]),
        kind=np.array([FAILURE] * n + [FAILURE, PM, END], np.int8),
        entry=np.array([share * min(times), 0.0]),
        action=np.array([-1] * n + [-1, 0, -1]),
        actions=("minor",),
        columns=pd.DataFrame({"load": [*times, 0.1, 1.0, np.nan], "wet": True, "n": 3, "s": "x,y"}),
    )
    for source in (log.to_frame(), io.StringIO(log.to_frame().to_csv(index=False))):
        back = read_log(source)
        assert back.time.tobytes() == log.time.tobytes()
        assert back.entry.tobytes() == log.entry.tobytes()
        pd.testing.assert_frame_equal(back.to_frame(), log.to_frame(), check_exact=True)


def test_written_text_is_never_a_formula_and_reads_back(tmp_path):
    risky = ["=1+1", "+A1", "-B2", "@SUM(1)", "'=2", "-5"]
    frame = pd.DataFrame({"system": risky, "time": 1.0, "event": "pm", "action": "=go()"})
    log = read_log(frame.assign(**{"=note": "=cmd|x", "load": -2.5}))
    log.to_csv(tmp_path / "out.csv")
    cells = pd.read_csv(tmp_path / "out.csv", header=None, dtype=str).to_numpy().ravel()
    assert {cell for cell in cells if cell[0] in "=+-@"} == {"-5", "-2.5"}
    pd.testing.assert_frame_equal(read_log(tmp_path / "out.csv").to_frame(), log.to_frame())


def test_write_csv_guards_hidden_formulas_and_names_a_bad_path(tmp_path):
    file = io.StringIO()
    write_csv(pd.DataFrame({"a": [" =1", "\t=1", None, 3], "b": pd.Categorical(["@x"] * 4)}), file)
    assert file.getvalue() == "a,b\n'=1,'@x\n'\t=1,'@x\n,'@x\n3,'@x\n"
    with pytest.raises(LogError, match="cannot write"):
        write_csv(pd.DataFrame(), tmp_path / "absent" / "out.csv")


def test_a_misspelt_keyword_is_named():
    with pytest.raises(TypeError, match=r"^got an unexpected keyword argument 'sistem'"):
        read_log([1, 2], sistem="a")
