"""One log, written in many ways, reads back as the same Log, with every row accounted for."""

import csv
import gzip
import io
from datetime import datetime, timedelta

import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from imperfect import LogError, read_log

START = datetime(2021, 1, 1)
LABELS = [
    ({"failure": "failure", "pm": "pm", "end": "end"}, {}),
    ({"failure": "Corrective", "pm": "Preventative", "end": "Censored"}, {}),
    ({"failure": "-1", "pm": "1", "end": "0"}, {}),
    (
        {"failure": "Störung", "pm": "PM02", "end": "Z"},
        {"failure": "störung", "pm": "PM02", "censored": "Z"},
    ),
]
DATES = [
    "%Y-%m-%dT%H:%M:%S",
    "%d/%m/%Y %H:%M",
    "%m/%d/%Y %I:%M %p",
    "%d.%m.%y %H:%M",
    "%d %B %Y %H:%M",
    "%b %d, %Y %H:%M:%S",
]
NUMBERS = [
    "{:.2f}".format,
    "{:,.2f}".format,
    lambda value: f"{value:,.2f}".translate(str.maketrans(",.", ".,")),
    lambda value: f"{value:,.2f}".translate(str.maketrans(",.", " ,")),
]


@st.composite
def logs(draw):
    """Rows of (system, age, event), in quarters of a day so that every spelling is exact."""
    rows = []
    names = st.sampled_from(["007", "7", "P-1", "P-10", "Süd, 2", 'a"b'])
    for system in ["A", *draw(st.lists(names, unique=True, max_size=3))]:
        steps = draw(st.lists(st.integers(1, 8000), unique=True, min_size=1, max_size=4))
        # Day 13 of a month, which settles the order of day and month.
        ages = sorted({step / 4 for step in steps} | {12.0})
        kinds = [draw(st.sampled_from(["pm", "failure"])) for _ in ages[1:]]
        rows += [(system, *pair) for pair in zip(ages, ["failure", *kinds], strict=True)]
        rows.append((system, 2001.0, "end"))
    return rows


@st.composite
def spellings(draw, rows):
    """A file's bytes, its number of rows besides the header, and the keywords that it needs."""

    def pick(*options):
        return draw(st.sampled_from(options))

    words, keywords = pick(*LABELS)
    number, shape = pick(*NUMBERS), pick("age", "date", "serial", "gap", "interval")
    before = [0.0] + [age if event != "end" else 0.0 for _, age, event in rows[:-1]]
    pattern = pick(*DATES)
    titles, cells = {
        "age": (["Age"], lambda age, _: [number(age)]),
        "date": (["Date"], lambda age, _: [(START + timedelta(age)).strftime(pattern)]),
        "serial": (["Event date"], lambda age, _: [number(44197 + age)]),
        "gap": (["TBF"], lambda age, last: [number(age - last)]),
        "interval": (["tstart", "tstop"], lambda age, last: [number(last), number(age)]),
    }[shape]
    if shape in ("date", "serial"):
        keywords = keywords | {"start": "2021-01-01"}

    case, pad = pick(str, str.upper, str.lower), pick("{}", " {} ", "{}\u00a0")
    header = [pick("system", "Asset ID", "Equipment"), *titles, pick("event", "Order Type"), "Text"]
    body = [
        [system, *cells(age, last), case(words[event]), pick("", 'a "b"; c', "x,\ny")]
        for (system, age, event), last in zip(rows, before, strict=True)
    ]
    if shape != "gap":
        body = draw(st.permutations(body))
    order = draw(st.permutations(range(len(header))))
    table = [[pad.format(row[i]) for i in order] for row in [list(map(case, header)), *body]]
    table.insert(draw(st.integers(0, len(table) - 1)), pick([], [""] * len(header)))
    table = pick([], [["Work orders"], ["Printed:", "2024-01-05"]]) + table

    file = io.StringIO()
    csv.writer(
        file,
        delimiter=pick(",", ";", "\t", "|"),
        lineterminator=pick("\n", "\r\n"),
        **pick({}, {"quoting": csv.QUOTE_ALL, "doublequote": False, "escapechar": "\\"}),
    ).writerows(table)
    data = file.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    return pick(bytes, gzip.compress)(data), len(table) - 1, keywords


@settings(max_examples=200)
@given(logs(), st.data())
def test_every_spelling_reads_the_same(rows, data):
    expected = read_log(pd.DataFrame(rows, columns=["system", "time", "event"])).to_frame()
    content, n_rows, keywords = data.draw(spellings(rows))
    log = read_log(io.BytesIO(content), **keywords)
    pd.testing.assert_frame_equal(log.to_frame().iloc[:, :3], expected, check_exact=True)
    assert len(log.time) + len(log.excluded) == n_rows


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["A", "A", "B", ""]),
            st.sampled_from([*(f"2021-01-0{day}" for day in range(1, 8)), "", "?"]),
            st.sampled_from(["cm", "cm", "pm", "x", ""]),
            st.sampled_from(["", "2021-01-04", "2021-01-09"]),
        ),
        min_size=1,
        max_size=12,
    ),
    st.fixed_dictionaries(
        {},
        optional={
            "start": st.just("2021-01-02"),
            "end": st.just("2021-01-06"),
            "installed": st.sampled_from(["2020-12-01", "2021-01-03"]),
            "merge_within": st.integers(0, 2),
            "finished": st.just("done"),
            "assets": st.just(pd.DataFrame({"asset": ["A", "C"]})),
        },
    ),
)
def test_every_row_is_in_the_log_or_excluded(rows, keywords):
    frame = pd.DataFrame(rows, columns=["asset", "date", "type", "done"])
    frame["order"] = frame.index
    keywords = keywords if "finished" in keywords else {**keywords, "further": "done"}
    try:
        log = read_log(frame, errors="skip", ignore="x", **keywords)
    except LogError as error:
        refusal = str(error)
    else:
        kept = log.to_frame().query("event in ['failure', 'pm']")["order"]
        assert sorted([*kept, *log.excluded["row"]]) == list(frame.index)
        assert (log.gaps() >= 0).all()
        return
    assert refusal.startswith("no row of the log is left")
