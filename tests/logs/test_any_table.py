"""Tables of random headers and cells, under random keywords, raise only our own errors."""

import io
import random
import warnings

import pandas as pd

import imperfect as imp

DATES = [f"2021-0{month}-1{month + 2}" for month in range(1, 8)]
CELLS = {
    "names": ["A", "A", "B", "C"],
    "numbers": ["0", "1", "2", "5", "9.5", "40", "120"],
    "dates": DATES,
    "old": ["1895", "Oct-16", "2020-12-01", "1950-06-01", "2021-03-15", "25/12/58"],
    "kinds": ["failure", "failure", "pm", "end", "start"],
    "codes": ["0", "1", "1", "-1"],
    "letters": ["F", "S"],
}
ODD = [
    *("", "", "NULL", "current", "#REF!", "120+", ">7", "1200:15:00", "-3", "1e400", "inf", "x"),
    *("1900-01-01", "9999-12-31", "44300", "1,5", "2021-01-05T10:00+01:00", "01/02/2021", "٣"),
]
HEADERS = {
    "names": ["system", "Asset", "Printer", "id", "file"],
    "numbers": [
        "time",
        "Age",
        "Hours",
        "tbf",
        "End",
        "entry",
        "Qty",
        "Failures",
        "tstart",
        "tstop",
    ],
    "dates": ["Date", "Retired", "End", "Start", "finished", "Sold", "Date 1", "Date 2"],
    "old": ["Installed", "Year built", "entry"],
    "kinds": ["event", "Type", "action"],
    "codes": ["status", "Cost", "n", "censored", "Failure 1", "Failure 2"],
    "letters": ["F or S", "Retired", "x"],
}
VALUES = {
    "start": ["2021-01-01", 0, 1, False],
    "end": ["2021-06-01", 100, False],
    "installed": ["2021-02-01", 0, False],
    "age_at_start": [3],
    "age_unit": ["years", "km"],
    "replaced": [True],
    "errors": ["skip"],
    "ends": ["last"],
    "others": ["failure", "ignore"],
    "censored": [0, "S", ""],
    "ignore": ["pm", ""],
    "missing": ["x", 0],
    "systems_in": ["rows", "columns"],
    "unit": ["hours"],
    "merge_within": [0, 2],
    "date_format": ["%Y-%m-%d", "excel"],
    "system": [False, "file"],
    "holds": ["pm", ["failure", "pm"]],
}
NAMING = ["system", "time", "gap", "event", "start", "end", "installed", "age_at_start", "further"]


def table(chance, kinds, names=None):
    rows, columns = len(names) if names else chance.randint(1, 7), {}
    for kind in kinds:
        odd = chance.choice([0] * 8 + [0.15, 0.15, 1])
        cells = [chance.choice(ODD if chance.random() < odd else CELLS[kind]) for _ in range(rows)]
        header = chance.choice(HEADERS[kind][: None if columns else 3])
        columns[header] = names if names and kind == "names" else cells
    return pd.DataFrame(columns)


def source(chance, frame):
    text = frame.to_csv(index=False)
    return io.StringIO(text) if chance.random() < 0.7 else pd.read_csv(io.StringIO(text))


def case(chance):
    """The sources, and the keywords."""
    more = chance.choices(list(CELLS), k=chance.randint(0, 3))
    kinds = ["names", chance.choice(["numbers", "dates"]), *more][chance.random() < 0.2 :]
    frames = [table(chance, kinds) for _ in range(chance.choice([1, 1, 1, 2]))]
    keywords, columns = {}, list(frames[0])
    if "dates" in kinds[:2] and chance.random() < 0.7:
        keywords["start"] = "2021-01-01"
    if chance.random() < 0.3:
        listed = ["names", *chance.choices(list(CELLS)[1:], k=2)]
        register = table(chance, listed, chance.choice([[*"ABCD"], [*"ABCA"]]))
        keywords["assets"] = source(chance, register)
        columns += list(register)
    if chance.random() < 0.6:
        keywords |= {"time": columns[kinds[0] == "names" and len(columns) > 1], "errors": "skip"}
    for keyword in chance.sample(list(VALUES), chance.choice([0, 0, 1, 1, 2])):
        keywords[keyword] = chance.choice(VALUES[keyword])
    if chance.random() < 0.3:
        keywords[chance.choice(NAMING)] = chance.choice(columns)
    return [source(chance, frame) for frame in frames], keywords


def read(seed):
    sources, keywords = case(random.Random(seed))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", imp.ImperfectWarning)
        try:
            log = imp.read_log(sources, **keywords)
        except imp.LogError:
            return False
        assert (log.gaps() >= 0).all()
        assert log.exposure < float("inf")
        assert log.systems.is_unique
        assert f"Failures     {log.n_failures}" in log.describe()
    return True


def test_only_our_errors_are_raised():
    outcomes = [read(seed) for seed in range(500)]
    assert sum(outcomes) > 50  # enough get through the whole reader
