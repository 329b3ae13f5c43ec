"""Which column holds what."""

import re
from dataclasses import dataclass, field
from typing import Any

from imperfect.errors import LogError
from imperfect.logs.dates import looks_like_clocks
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.names import INTERVALS, KINDS, TIDY, hints, key, roles, word_of
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.table import Table
from imperfect.logs.reading.values.survey import holds_dates
from imperfect.logs.text import as_text, encode, fold, listed
from imperfect.messages import Note, quote

_MOST_ACTIONS = 12


@dataclass
class Layout:
    """The columns' names by role.

    Attributes:
        time: The column of ages, dates or gaps, or a date and a time of day.
        gaps: Whether `time` holds times between events.
        begin: For start–stop rows, the column where each interval begins.
        tidy: Whether the table has the columns that `Log.to_frame` writes.
        guessed: The keywords whose columns were found by name.
    """

    system: list[str] = field(default_factory=list)
    time: list[str] = field(default_factory=list)
    gaps: bool = False
    begin: str | None = None
    event: str | None = None
    action: str | None = None
    tidy: bool = False
    guessed: dict[str, list[str]] = field(default_factory=dict)

    def by_role(self) -> dict[str, list[str]]:
        time = "gap" if self.gaps else "stop" if self.begin else "time"
        return {"system": self.system, "start": listed(self.begin), time: self.time} | {
            "event": listed(self.event),
            "action": listed(self.action),
        }

    def used(self) -> list[str]:
        return [name for names in self.by_role().values() for name in names]


def find_layout(table: Table, options: Options) -> Layout:
    layout = Layout()
    _doubt_twins(table, options)
    given = {
        keyword: [table.require(name, keyword) for name in listed(value)]
        for keyword in ("system", "time", "gap", "stop", "event", "action")
        if (value := getattr(options, keyword)) is not None and value is not False
    }
    for keyword, names in given.items():
        most = {"system": len(table.names), "time": 2}.get(keyword, 1)
        if not 1 <= len(names) <= most:
            raise LogError(f"{keyword}= cannot take {len(names)} columns. Name one.")
    taken = {name for names in given.values() for name in names} | table.further
    taken |= {
        name
        for value in (
            options.start,
            options.end,
            options.installed,
            options.age_at_start,
            options.finished,
        )
        if isinstance(value, str) and (name := table.find(value))
    }
    own = _own_columns(table)
    layout.tidy = bool(own)

    def free(role: str) -> list[str]:
        if own and role in own:
            return [own[role]] if own[role] not in taken else []
        return [name for name in table.usual(role) if name not in taken]

    def choose(keyword: str, candidates: list[str]) -> list[str]:
        name = table.only(candidates, keyword)
        if name is None:
            return []
        taken.add(name)
        layout.guessed[keyword] = [name]
        return [name]

    if options.system is not False:
        named = free("system")
        if not own and named and named == free("doubtful system"):
            named += [name for name in free("vague system") if key(name).startswith("tag")]
        layout.system = given.get("system") or choose("system", named or free("vague system"))
    if "stop" in given:
        if options.start is None:
            raise LogError("stop= needs start=, the column where each interval begins.")
        layout.begin, layout.time = table.require(options.start, "start"), given["stop"]
    elif "time" in given and (begin := _partner(table, given["time"], options)):
        layout.begin, layout.time = begin, given["time"]
        layout.guessed |= {} if options.start is not None else {"start": [begin]}
    elif "time" in given or "gap" in given:
        layout.time, layout.gaps = given.get("time") or given["gap"], "gap" in given
    else:
        candidates = free("time") + ([] if own else free("gap"))
        if not candidates and options.has_register:
            # end="Hours" may mean the register's column of the same name.
            candidates = [name for name in table.usual("time") if name == table.find(options.end)]
        _find_time(table, layout, candidates, taken)
    taken.update(layout.used())

    if options.event is not False and ("event" in given or not table.one_kind):
        others = taken - set(given.get("action", []))  # one column may be event and action
        found = given.get("event") or choose(
            "event", free("event") or _by_labels(table, options, others) or free("vague event")
        )
        layout.event = found[0] if found else None
    if options.action is not False:
        found = given.get("action") or choose("action", _actions(table, free("action"), own))
        layout.action = found[0] if found else None
    return layout


def _doubt_twins(table: Table, options: Options) -> None:
    """Headers that come again, as they stand or as pandas numbers them, are a second table's."""
    pairs = zip(table.names, table.headers, strict=True)
    stems = {name: re.sub(r"\.\d+$", "", header) for name, header in pairs}
    twins = [n for n, stem in stems.items() if n != stem in stems and n not in table.further]
    timed = (roles(stems[name]) & {"time", "gap"} or stems[name] == options.time for name in twins)
    if len(twins) > 1 and any(timed):
        said = (
            f"columns {table.listing(twins)} repeat earlier headers, as tables side by side do. If "
            "so, put one below the other. If they are only further columns, pass "
            f"further={twins!r}."
        )
        if options.time is None and options.gap is None:
            raise LogError(f"the {said}")
        table.warnings.append(Note("tables-side-by-side", f"The {said}", columns=twins))


def _partner(table: Table, time: list[str], options: Options) -> str | None:
    """`tstart` if `time` is R's `tstop`: without it, late entry would pass unseen."""
    if len(time) > 1 or key(time[0]) != "tstop" or (begin := table.find("tstart")) is None:
        return None
    return begin if options.start is None or table.find(options.start) == begin else None


def _own_columns(table: Table) -> dict[str, str]:
    """The columns system, time and event, if the table has all three. They outrank any other."""
    for loosen in (str, key):
        headers = list(map(loosen, table.headers))
        if all(headers.count(name) == 1 for name in TIDY):
            own = {name: table.names[headers.index(name)] for name in TIDY}
            # Beside a date, a column "Time" is more likely a time of day or a duration.
            if loosen is key and table.usual("calendar"):
                return {}
            if "date" in headers and looks_like_clocks(as_text(table[own["time"]].iloc[:200])):
                return {}
            return own
    return {}


def _find_time(table: Table, layout: Layout, candidates: list[str], taken: set[str]) -> None:
    keys = {key(name): name for name in table.names if name not in taken}
    pair = next(([keys[a], keys[b]] for a, b in INTERVALS if a in keys and b in keys), None)
    if pair and not layout.tidy:
        # In the tables of R's survival, age is a covariate.
        rivals = [name for name in candidates if name not in pair and key(name) != "age"]
        if not rivals or key(pair[0]) == "tstart":
            layout.begin, layout.time = pair[0], pair[1:]
            layout.guessed |= {"start": pair[:1], "stop": pair[1:]}
            return
        if key(pair[1]) != "end":
            table.only(rivals + pair, "time")
    candidates = candidates or _last_resort(table, taken)
    if len(candidates) == 2:
        clocks = [looks_like_clocks(as_text(table[name].iloc[:200])) for name in candidates]
        day, clock = candidates if clocks[1] else candidates[::-1]
        if sum(clocks) == 1 and holds_dates(table[day]):
            layout.time = layout.guessed["time"] = [day, clock]
            return
    if len(candidates) > 1 and any(map(_is_gap, candidates)):
        raise LogError(
            f"the times could be in any of {table.listing(candidates)}. "
            "Pass time= for ages or dates, or gap= for times between failures."
        )
    name = table.only(candidates, "time")
    if name is None:
        values = any(header[:1].isdigit() for header in table.headers) and table.separator
        raise LogError(
            f"no column of times was recognised among {table.listing()}. "
            "Pass time= for ages or dates, or gap= for times between failures."
            + (" If the file has no header, pass header_row=0 too." if values else "")
            + ("" if layout.system else ' If each column is a system, pass systems_in="columns".')
        )
    if not layout.tidy and "vague time" in roles(name) and not holds_dates(table[name]):
        # Beside dates, "Hours" may be the hours worked.
        table.only([name, *(other for other in keys.values() if holds_dates(table[other]))], "time")
    layout.time, layout.gaps = [name], _is_gap(name)
    layout.guessed["gap" if layout.gaps else "time"] = [name]


def _is_gap(name: str) -> bool:
    return bool(roles(name) & {"gap", "loose gap"})


def _last_resort(table: Table, taken: set[str]) -> list[str]:
    """A column with a less usual name, the only one there is, or the only one of dates."""
    names = [name for name in table.names if name not in taken]
    if loose := [name for name in table.usual("loose time", "loose gap") if name in names]:
        return loose
    if len(table.names) == 1 and not roles(table.names[0]):
        return names
    others = {"finished", "installed", "start", "end", "register end", "loose end", "entry"}
    dated = [name for name in names if holds_dates(table[name]) and not roles(name) & others]
    return dated if len(dated) == 1 and not hints(dated[0]) & {"installed", "end"} else []


def _by_labels(table: Table, options: Options, taken: set[str]) -> list[str]:
    """The columns that hold words such as `preventive`, whatever they are called."""
    found, wholly = [], []
    for name in table.names:
        if name not in taken and table[name].dtype.kind not in "fMm":
            _, labels = encode(table[name])
            # Free text has many labels, and one of them may happen to be "repair".
            if len(labels) <= 30 and any(_known_kind(label, options) for label in labels):
                found.append(name)
                if all(_known_kind(label, options) for label in labels):
                    wholly.append(name)
    return wholly if len(wholly) == 1 else found


def _actions(table: Table, candidates: list[str], own: dict[str, str]) -> list[str]:
    if own:
        return [name for name in candidates if key(name) == "action"][:1]
    found = []
    for name in candidates:
        texts = {fold(label) for label in encode(table[name])[1]}
        if len(texts) <= _MOST_ACTIONS and all(len(text.split()) <= 2 for text in texts):
            found.append(name)
    return found


def note_layout(ledger: Ledger, layout: Layout, options: Options) -> None:
    table = ledger.table
    chosen = [
        f"{keyword} from {' and '.join(map(quote, names))}"
        for keyword, names in layout.guessed.items()
        if [key(name) for name in names] != [keyword]
    ]
    if chosen:
        ledger.note(
            "columns-chosen", f"Columns were chosen by their names or labels: {', '.join(chosen)}."
        )
    others = len(table.names) > len(layout.used())
    if not layout.system and options.system is None:
        remedy = " If one of the columns does, pass system=." if others else ""
        ledger.note(
            "one-system", f"No column names the system, so all rows are taken as one.{remedy}"
        )
    if not (layout.event or table.gathered) and options.event is None and table.holds is None:
        remedy = " If one of the columns does, pass event=." if others else ""
        ledger.note(
            "all-failures", f"No column gives the kind of event, so every row is a failure.{remedy}"
        )


def _known_kind(label: Any, options: Options) -> bool:
    return word_of(label) in KINDS or word_of(label) in map(word_of, options.labels())
