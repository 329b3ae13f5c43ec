"""Selecting, cutting, grouping and describing."""

import pytest

from imperfect import Log, LogError


@pytest.fixture(scope="module")
def log(read):
    return read(
        """
        asset,date,type,action,installed,site,part,load
        A,2021-01-11,cm,,2021-01-01,N,seal,1
        A,2021-01-21,pm,minor,2021-01-01,N,,2
        A,2021-01-31,cm,,2021-01-01,N,motor,3
        B,2021-01-26,cm,swap,2021-01-21,S,seal,4
        B,2021-01-27,cancelled,,2021-01-21,S,,5
        """,
        ignore="cancelled",
    )


def test_select(log, events):
    for choice in ("B", ["B", "B"], log.end < 10):
        part = log.select(choice)
        assert events(part) == [("B", 5, "failure")]
        assert (part.actions, part.action.tolist()) == (("swap",), [0])
        assert part.columns["load"].tolist() == [4]
    assert Log.from_gaps([[1], [2]]).select("2").time.tolist() == [2]


def test_cut_at_a_date(log, events):
    part = log.cut("2021-01-16")
    assert events(part) == [("A", 10, "failure"), ("A", 15, "end")]
    assert (part.columns["load"].tolist(), part.action) == ([1, 2], None)
    assert "2 failures and 1 system not yet" in part.notes[-1]
    assert events(log.cut("2021-01-21"))[1:] == [("A", 20, "pm"), ("A", 20, "end")]
    assert events(log.cut("2030-01-01")) == events(log)


def test_cut_at_an_age(log, events):
    assert events(log.cut(7)) == [("A", 7, "end"), ("B", 5, "failure")]


def test_a_fixed_column_divides_the_systems(log):
    groups = log.groupby("site")
    assert {site: part.systems.tolist() for site, part in groups.items()} == {
        "N": ["A"],
        "S": ["B"],
    }


def test_a_varying_column_divides_the_failures_and_keeps_the_exposure(log, events):
    groups = log.groupby("part")
    assert list(groups) == ["motor", "seal"]
    assert events(groups["motor"]) == [("A", 20, "pm"), ("A", 30, "failure"), ("B", 5, "end")]
    assert [(part.n_failures, part.exposure) for part in groups.values()] == [(1, 35), (2, 35)]


def test_a_column_that_could_divide_either_is_asked_about(read):
    text = "system,time,event,part\nA,1,failure,x\nA,5,end,\nB,2,failure,y\nB,5,end,\nC,5,end,"
    log = read(text)
    with pytest.raises(LogError, match="divide="):
        log.groupby("part")
    assert [part.exposure for part in log.groupby("part", "failures").values()] == [15, 15]
    assert {key: part.exposure for key, part in log.groupby("part", "systems").items()} == {
        "x": 5,
        "y": 5,
        None: 5,
    }


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda log: log.select("Z"), "no system 'Z'. Choose from A, B"),
        (lambda log: log.select([]), "no system is selected"),
        (lambda log: log.select([True]), "each of 2 systems"),
        (lambda log: log.cut("2020-01-01"), "no system is under observation"),
        (lambda log: log.cut("soon"), "not a date"),
        (lambda log: log.groupby("Z"), "Choose from 'site', 'part', 'load'"),
        (lambda log: log.groupby("part", "systems"), "varies within a system"),
        (lambda log: log.date_at([1, 2, 3]), "each of the 2 systems"),
    ],
)
def test_bad_requests(log, use, message):
    with pytest.raises(LogError, match=message):
        use(log)


def test_describe(log):
    head, notes = repr(log.describe()).split("\n\nNotes\n")
    assert head.splitlines() == [
        "Systems      2",
        "Failures     3",
        "PMs          1",
        "Actions      minor, swap",
        "Exposure     35 days",
        "Per failure  11.667 days",
        "Period       2021-01-01 to 2021-01-31",
        "Columns      site, part, load",
        "Rows read    5, 1 excluded",
        "Read as      system: 'asset'; time: 'date'; event: 'type'; action: 'action'; installed:",
        "             'installed'; further: 'site', 'part', 'load'",
    ]
    assert "ignored label" in notes
    assert "1 without a failure" in Log.from_gaps([5], censored=True).describe()
