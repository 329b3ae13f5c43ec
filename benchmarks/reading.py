"""Reading CSV files, beside `pandas.read_csv`, which only splits them into columns."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

import imperfect as imp
from benchmarks.measure import Result, best_time

SYSTEMS = 1000
START = "2010-01-01"
DATE_FORMATS = {"ISO dates": "%Y-%m-%d", "day-first dates and times": "%d/%m/%Y %H:%M:%S"}


def write_log(path: Path, rows: int, date_format: str | None = None) -> None:
    """A fleet with one PM to four failures. Dated rows are in order of time, as in an export."""
    random = np.random.default_rng(1)
    each = rows // SYSTEMS
    system = np.repeat(np.arange(SYSTEMS), each)
    age = random.exponential(4000 / each, (SYSTEMS, each)).cumsum(axis=1).ravel()
    event = (random.random(rows) < 0.2).astype(int)
    event[each - 1 :: each] = 2
    time = pa.array(age.round(4))
    if date_format is not None:
        order = np.argsort(age)
        system, event = system[order], event[order]
        stamps = np.datetime64(START, "s") + (age[order] * 86_400).astype("timedelta64[s]")
        time = pc.strftime(pa.array(stamps), date_format)
    table = {
        "system": pa.array([f"P-{number:04}" for number in range(SYSTEMS)]).take(system),
        "time" if date_format is None else "date": time,
        "event": pa.array(["failure", "pm", "end"]).take(event),
    }
    pyarrow.csv.write_csv(pa.table(table), path, pyarrow.csv.WriteOptions(quoting_style="none"))


def run() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"

        def pandas() -> float:
            return best_time(lambda: pd.read_csv(path), 5)

        write_log(path, 10**6)
        clean = best_time(lambda: imp.read_log(path), 5)
        yield Result("read a clean CSV of 10⁶ rows", clean, pandas(), "read_csv", at_most=3)

        for name, date_format in DATE_FORMATS.items():
            write_log(path, 10**6, date_format)
            ours = best_time(lambda: imp.read_log(path, start=START), 5)
            yield Result(f"read 10⁶ rows with {name}", ours, pandas(), "read_csv", at_most=5)

        write_log(path, 10**7)
        ours = best_time(lambda: imp.read_log(path), 3)
        yield Result("read a clean CSV of 10⁷ rows", ours, 10 * clean, "10 × 10⁶", at_most=1.5)
