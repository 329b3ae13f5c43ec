"""Signs that the table has another shape: more systems, more columns of times, files of PM."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from imperfect.logs.encode import encode
from imperfect.logs.reading.doubts.inquiry import Inquiry
from imperfect.logs.reading.hints import hints
from imperfect.logs.reading.labels import holds_flags
from imperfect.logs.reading.names import numbered, roles
from imperfect.messages.words import quote, some, spell

# As K-1, BR300-A and 10-PV-101, or a long serial number.
_TAG = re.compile(r"(?=.*\d)(?=.*[^\W\d_])[\w#/.-]{2,30}|[^\W\d_]{1,8} \d{1,8}|\d{5,18}")
_ROWS = 20_000


def files(case: Inquiry) -> None:
    table, rows = case.table, case.rows
    if not table.parts:
        return
    twins = pd.Index([spell(label).lstrip("0") for label in rows.systems]).duplicated(keep=False)
    if twins.any():
        names = some([label for label, twin in zip(rows.systems, twins, strict=True) if twin], 4)
        case.ledger.warn(
            f"Systems {names} differ only in leading zeros, which a spreadsheet drops, and are "
            "kept apart. If they are the same, spell them alike in all files."
        )
    if table.holds is not None:
        return
    if not case.layout.system and case.options.system is None:
        case.ledger.warn(
            f"No column names the system, so the {len(table.parts)} files are taken as one "
            "system. If each is a system, pass system='file'; if not, system=False."
        )
        return
    if case.layout.event is not None or case.options.event is False:
        return
    # Files for different periods or different sites do not cover one system at one time.
    live, file = case.ledger.live, encode(table[table.added["file"]])[0]
    spans = pd.Series(rows.moment[live]).groupby(file[live]).agg(["min", "max"]).sort_values("min")
    shared = pd.Series(file[live]).groupby(rows.system[live]).nunique().max() > 1
    if shared and (spans["min"].to_numpy()[1:] < spans["max"].cummax().to_numpy()[:-1]).any():
        case.ledger.warn(
            "The files cover the same systems at the same times, and every row of each is taken as "
            "a failure. Say with holds= whether each lists 'failure' or 'pm'."
        )


def system(case: Inquiry) -> None:
    """A column that names the system, where none was found, or only a unit of measure."""
    guessed = case.layout.guessed.get("system")
    doubtful = guessed and "doubtful system" in roles(guessed[0]) and len(case.rows.systems) == 1
    if case.options.system is not None or (case.layout.system and not doubtful):
        return
    for name in sorted(case.candidates(), key=lambda name: "system" not in hints(name)):
        if finding := _names_systems(case, name):
            remedy = f"If it names the system, pass system={quote(name)}"
            return case.say(name, f"{finding}, and all rows are taken as one system", remedy)


def _names_systems(case: Inquiry, name: str) -> str | None:
    hinted, sound = hints(name), np.flatnonzero(case.edges.sound)[:_ROWS]
    codes, labels = encode(case.table[name].iloc[sound])
    if len(labels) < 2 or np.mean(codes < 0) > 0.1:
        return None
    changes, falls = np.diff(codes) != 0, np.diff(case.rows.moment[sound]) < 0
    in_runs = np.count_nonzero(changes) == len(labels) - 1 and len(labels) < len(codes)
    if in_runs and falls.any() and not (falls & ~changes).any():
        return "the times start again where it changes"
    texts = list(map(spell, labels[:100]))
    if "detail" in hinted or any(re.fullmatch(r"[\d.,:/ T-]*[.,:/][\d.,:/ T-]*", t) for t in texts):
        return None
    if "system" in hinted:
        return "its name says that it may name the system"
    tags = "identifier" in hinted or "#" in name or all(map(_TAG.fullmatch, texts))
    tags |= name == case.table.names[0] and not texts[0].isdecimal()  # where the system usually is
    if tags and len(labels) <= 0.8 * len(codes):
        return f"it repeats names such as {quote(labels[0])} and {quote(labels[1])}"
    return None


def more_times(case: Inquiry) -> None:
    """In a table with a row for each system, further columns of failures or of PM."""
    table, time, names = case.table, case.layout.time[0], case.candidates()
    after = table.names[table.names.index(time) + 1 :]
    untitled = [name for name in after[:1] if not table.headers[table.names.index(name)]]
    if untitled:
        untitled = [name for name in after if not table.headers[table.names.index(name)]]
    named = numbered(names) or [
        name for name in names if hints(name) & {"flag", "not a count", "identifier"} == {"flag"}
    ]
    if not (untitled or named) or not (
        table.gathered or case.edges.n_systems == np.count_nonzero(case.edges.sound)
    ):
        return
    found = {
        name: values
        for name in untitled or named
        if not holds_flags(table[name]) and (values := case.moments(name)) is not None
    }
    if table.gathered:
        for name in list(found)[:1]:
            remedy = "If it does, give those events a file of their own, with holds="
            case.say(name, "it may hold the times of further events", remedy)
        case.doubted |= set(found)
        return
    times = np.array([*found.values()]).reshape(len(found), len(table))
    if not found or (np.diff(times, axis=0) < 0).any():
        return
    if not (times < case.rows.moment).any():
        remedy = f"If so, pass time={[time, *found]!r}"
    elif len(found) > 1 and not (times > case.rows.moment).any():
        remedy = f"If so, pass time={list(found)!r} and end={quote(time)}"
    else:
        return
    finding = "each row may list its system's failures, of which this is one"
    case.say(next(iter(found)), finding, remedy, refuse=bool(untitled) and len(found) > 1)
    case.doubted |= set(found)
