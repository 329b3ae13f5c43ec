"""A column that says when a system was new, or when its observation began or ended."""

from __future__ import annotations

import re

import numpy as np

from imperfect.logs.clock import DAY, UNITS
from imperfect.logs.encode import encode
from imperfect.logs.log import END, START
from imperfect.logs.reading.bounds import by_system, outside, spans_rows
from imperfect.logs.reading.doubts.inquiry import Inquiry
from imperfect.logs.reading.hints import hints
from imperfect.logs.reading.labels import holds_flags
from imperfect.logs.reading.names import roles
from imperfect.logs.reading.values.survey import readable_share
from imperfect.logs.text import fold
from imperfect.messages.words import quote
from imperfect.numerics.arrays import Floats

_GONE = re.compile(
    r"(retired|scrapped|decommissioned|disposed|abandoned|sold|removed|inactive|out of service)\b.*"
)
_NO = re.compile("n|no|false|0")
_MONTH = re.compile(
    r"(?i)(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*-?\d|\d-?[a-z]{3}\b"
)
_PLAIN_TIME = re.compile(r"(?<![A-Za-z]-)\b\d\d|[#=]|Q[1-4]")
_SAYS = {
    "installed": "when a system was new",
    "start": "when observation of a system began",
    "end": "when observation of a system ended",
}


def bound(case: Inquiry, name: str) -> None:
    rows, dated = case.rows, case.rows.scale.dated
    hinted = {role.removeprefix("register ").removeprefix("loose ") for role in roles(name)}
    hinted |= hints(name)
    reading = hinted & {"time", "meter"} and not (case.ends.size or case.layout.begin)
    if not dated and (reading or "run" in hinted) and "start" not in hinted:
        hinted.add("end")
    # A retirement matters even beside another column of ends.
    beside = "end" in roles(name) and case.options.end is not False and not _is_open(case, "end")
    possible = [role for role in _SAYS if _is_open(case, role) or (beside and role == "end")]
    named = [role for role in possible if role in hinted]
    by_shape = not named and not hinted & _SAYS.keys()
    by_shape &= dated or not case.in_log or case.table.one_kind
    if "no bound" in hinted or not (named or by_shape):
        return
    if by_shape and len(case.sample(name, case.one_history) - {""}) > 2:
        return
    # Under a telling name, words that are not known as placeholders do not outweigh a date.
    values = (
        None
        if holds_flags(case.table[name])
        else case.moments(name, 0.01 if named and dated else 0.5)
    )
    if values is None or np.isnan(values).all():
        return _unreadable(case, name, named)
    moments, clash = by_system(case.owner, values, len(rows.systems))
    if clash.size and "start" in named and _intervals(case, name, values):
        return
    if clash.size and not _mostly_fixed(case, values):
        return
    fixed = not case.in_log or case.table.one_kind or spans_rows(rows, values)
    if hinted & {"time", "meter"} and not (fixed or "run" in hinted):
        return
    # What is too early to be the start of observation may be that of the system's life.
    shaped = (
        [] if clash.size or named not in ([], ["start"]) else _by_shape(case, name, moments, fixed)
    )
    for role in named + [role for role in shaped if not named or role == "installed"]:
        share = outside(rows, case.ledger, role, moments)
        fits = share <= (1 if dated else 0.25) if role in named else share == 0
        if role in possible and fits and _changes(case, role, moments):
            return case.say(name, f"it may say {_SAYS[role]}", _remedy(case, name, role, beside))


def _remedy(case: Inquiry, name: str, role: str, beside: bool) -> str:
    if beside:
        return f"If it does, write the earlier of the two in {quote(case.options.end)}"
    if role == "installed" and not np.isnan(case.bounds.installed).all():
        return "If it does, write its values into the empty cells of the column of installations"
    if role == "start" and not case.rows.scale.dated:
        return (
            f"If it does, pass start={quote(name)}, and installed=0 if the times are ages since new"
        )
    if role != "installed" and getattr(case.options, role) is not None:
        title = "Retired" if role == "end" else "Observed from"
        return f"If it does, call it {title!r}, which narrows the window of {role}="
    return f"If it does, pass {role}={quote(name)}"


def _by_shape(case: Inquiry, name: str, moments: Floats, fixed: bool) -> list[str]:
    """What its values alone allow. Numbers of the size of dates prove nothing, unless as years."""
    rows = case.rows
    if rows.scale.dated:
        if readable_share(case.table, name, case.options, False) != 1:
            return ["installed", "end"] if fixed else []
        years = case.numbers(name)
        old = np.nanmin(moments) < np.fmin.reduce(rows.moment) - 2 * UNITS["years"]
        return ["installed"] if old and years is not None and np.nanmax(years) < 2100 else []
    last = by_system(np.where(case.edges.last, rows.system, -1), rows.moment, len(moments))[0]
    near = np.count_nonzero(moments <= 3 * last) > np.count_nonzero(moments > 3 * last)
    return (
        ["end"] if near and fixed and not case.ends.size and np.isnan(case.bounds.end).all() else []
    )


def _unreadable(case: Inquiry, name: str, named: list[str]) -> None:
    """Under a plain name: times in a form that is not read, or a yes without a date."""
    table, dated = case.table, case.rows.scale.dated
    if not named or readable_share(table, name, case.options, dated) is None:
        return
    if not dated and case.ends.size:
        return
    role, cells = named[0], " ".join(case.sample(name, np.arange(len(table))))
    plain = {role, f"register {role}", f"loose {role}"} & roles(name)
    if holds_flags(table[name]):
        meant = "end" in roles(name) and re.search(r"(?i)\b(y|yes|true|1|x)\b", cells)
    else:
        meant = re.search(_PLAIN_TIME if plain else _MONTH, re.sub(r"\d+:[\d:]+", "", cells))
    if meant:
        finding = f"its name says {_SAYS[role]}, and it holds no {'dates' if dated else 'ages'}"
        remedy = f"Write them in, and pass {role}={quote(name)}"
        if role == "installed" and readable_share(table, name, case.options, False):
            remedy += f". If they are ages, pass age_at_start={quote(name)} and age_unit="
        case.say(name, f"{finding} that can be read", remedy)


def _is_open(case: Inquiry, role: str) -> bool:
    """Whether the user has not settled it, by a column or by declining."""
    options, scale = case.options, case.rows.scale
    given = getattr(options, role)
    if role == "installed":
        unknown = np.isnan(case.bounds.installed).any()
        return bool(scale.dated and unknown and given is None and options.age_at_start is None)
    if role == "start" and case.layout.begin:
        return False
    return given is None or (given is not False and scale.value(given, role) is not None)


def _changes(case: Inquiry, role: str, moments: Floats) -> bool:
    bounds, dated, given = case.bounds, case.rows.scale.dated, ~np.isnan(moments)
    if role == "end":  # the last day, or the midnight after it
        same = moments + DAY * dated >= np.fmin(bounds.end, case.marks(END))
    elif role == "start":
        begin = np.fmax(np.fmax(bounds.start, bounds.installed), case.marks(START))
        same = moments <= (begin if dated else np.nan_to_num(begin))
    else:
        same = (moments == bounds.start) | ~np.isnan(bounds.installed)
    return bool((given & ~same).any())


def _mostly_fixed(case: Inquiry, values: Floats) -> bool:
    """A slip in one cell leaves a column of the system. The end of each order is none."""
    known = np.flatnonzero(~np.isnan(values))
    order = known[np.argsort(case.owner[known], kind="stable")]
    apart = (np.diff(case.owner[order]) == 0) & (np.diff(case.rows.moment[order]) != 0)
    return bool(apart.any() and np.mean(np.diff(values[order])[apart] == 0) >= 0.5)


def _intervals(case: Inquiry, name: str, begin: Floats) -> bool:
    """Whether most rows begin where the one before them stopped."""
    rows = case.rows
    order = np.flatnonzero(case.edges.sound)
    order = order[np.lexsort([rows.moment[order], rows.system[order]])]
    same = np.diff(rows.system[order]) == 0
    follows = begin[order[1:]][same] == rows.moment[order[:-1]][same]
    if case.layout.gaps or not same.any() or follows.mean() < 0.5:
        return False
    if not follows.all() or begin[order[np.append(True, ~same)]].any():
        remedy = f"If it does, pass start={quote(name)} and stop={quote(case.layout.time[0])}"
        case.say(name, "it may say where each row's interval begins", remedy)
    return True


def age(case: Inquiry, name: str) -> None:
    """An age beside dates, or one that is plainly the age at the start."""
    hinted, dated = hints(name), case.rows.scale.dated
    if "age" not in hinted or not (dated or "start" in hinted) or case.layout.begin:
        return
    if case.options.installed is not None or not np.isnan(case.bounds.installed).all():
        return
    if (values := case.numbers(name)) is None:
        cells = case.sample(name, np.arange(len(case.table))) - {""}
        if cells and not case.in_log and all(cell[0].isdigit() for cell in cells):
            remedy = f"Write plain numbers, and pass age_at_start={quote(name)} and age_unit="
            case.say(name, "it may say how old a system was when observation started", remedy)
        return
    if not np.nan_to_num(values).any():
        return
    ages, clash = by_system(case.owner, values, len(case.rows.systems))
    if clash.size:
        return
    remedy = f"If it is the age when observation started, pass age_at_start={quote(name)}"
    if dated:
        remedy += " and age_unit="
    elif not outside(case.rows, case.ledger, "start", ages):
        remedy += f"; or start={quote(name)} and installed=0, if the times are ages since new"
    case.say(name, "it may say how old a system was, and all are taken as new at the start", remedy)


def replacement(case: Inquiry, name: str) -> None:
    """A date when a system was replaced under its old name."""
    if hints(name) & {"replaced", "no bound"} != {"replaced"} or not case.rows.scale.dated:
        return
    if (values := case.moments(name)) is None or (case.in_log and not _mostly_fixed(case, values)):
        return
    when, bounds = by_system(case.owner, values, len(case.rows.systems))[0], case.bounds
    if (~np.isnan(when) & ~(when <= bounds.installed) & ~(when >= bounds.end)).any():
        remedy = (
            "If it does, give each unit a row of the register with its installation, and pass "
            "replaced=True"
        )
        case.say(name, "it may say when a system was replaced by a new one", remedy)


def status(case: Inquiry, name: str) -> None:
    """A register's status says that a system has left, but not when."""
    column = case.table[name]
    if column.dtype.kind in "fMm" or not _is_open(case, "end"):
        return
    codes, labels = encode(column)
    left = _NO if "in use" in hints(name) else _GONE
    gone = [code for code, label in enumerate(labels[:30]) if left.fullmatch(fold(label))]
    end = np.fmin(case.bounds.end, case.marks(END))
    if (~(end[case.owner[np.isin(codes, gone) & case.book.live]] < np.fmax.reduce(end))).any():
        case.say(
            name,
            f"it has {quote(labels[gone[0]])} for systems that count as running to the end",
            "Give the register a column 'Retired' that says when they left",
        )
