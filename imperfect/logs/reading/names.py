"""The usual names of a log's columns."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

_ID = "(id|no|nr|num|number|name|tag|code|ref|serial)?"
_WHEN = "(date|time|datetime|timestamp|on|at)"
_METER = "(hours|hrs|days|cycles|km|miles)"

# A name that fits its role in some logs and means something else in others (an order's ID or
# status) counts only if no column has a plainer one.
_PATTERNS = {
    "system": (
        "(system|asset|equipment|equip|machine|unit|item|device|vehicle|truck|engine|pump|turbine"
        "|motor|compressor|aircraft|subject|patient|functionallocation|functionalloc|funcloc|floc"
        f"|serial|anlage|maschine|equipement|equipo|anlegg|utstyr){_ID}"
    ),
    "vague system": "id|tag(no|number)?|name|(component|object|car|fleet)(id|no|number)",
    # In a list of orders, these may be a unit of measure, a part of the plant or a line's number.
    "doubtful system": "unit|item(no|nr|num|number)?",
    "time": (
        "time|times|t|age|date|datetime|dateandtime|timestamp|datum|dato|fecha|zeit|odometer"
        f"|mileage|smu|(hour)?meter(reading)?|(operating|running|run|engine|cumulative|age)?{_METER}"
        f"|(age|time|date|timestamp)(in)?({_METER}|h|utc)|ageatfailure|(date|time)of(failure|event)"
        "|date(reported|raised|created)|(event|failure|failed|fault|breakdown|order|workorder|wo"
        "|report|reported|raised|created|creation|notification|notif|maintenance|occurred"
        f"|operating|cumulative|(basic|bas|bsc|act|actual|malfunction|malfunct)?start){_WHEN}"
        "|(malfunction|malfunct|basic|actual|downtime|outage)start"
    ),
    "vague time": "time|t|hours|hrs|days|km|miles|cycles",
    "meter": (
        "(odometer|mileage|smu|(hour)?meter|counter)(reading)?|reading"
        f"|(operating|running|run|engine|meter|smu){_METER}"
    ),
    "gap": (
        "(gaps?|gaptime|tbf|timebetween(failures?|events)|interarrival(time)?|interfailuretime)"
        f"{_METER}?"
    ),
    # These count only in a table that has no plainer column of times.
    "loose time": (
        f"(failure|event|repair|breakdown)(times|ages?|dates|{_METER})|ages|dates"
        f"|(cum|cumulative|total|test)(test)?(time|{_METER})(tofailure|atfailure)?"
        f"|(time|times|age|{_METER})(at|of)(failures?|events?|repairs?)"
    ),
    "loose gap": (
        f"(times?|{_METER})(between|since(the)?(last|previous|prior))"
        "(failures?|events?|repairs?|breakdowns?|faults?)|(interarrival|interfailure)times"
    ),
    "event": (
        "event|events|type|typ|kind|(event|order|workorder|wo|work|job|maintenance|maint|pm|activity"
        "|notification|record)(type|kind|class|category)|typeof(work|event|maintenance)"
        "|auftragsart"
    ),
    "vague event": "status|state|category|failed|failure|delta|observed|cens|censor(ed|ing)?"
    "|(is|right)censored",
    "action": "(maintenance|pm|repair)?action",
    "finished": (
        "((repair)?finished|repair(end|ended|finish|completed)|restored|backinservice"
        f"|returnedtoservice|(malfunction|malfunct|downtime|outage)end){_WHEN}?"
    ),
    "installed": (
        "(date)?(installed|install|installation|commissioned|commissioning|inservice(since)?"
        f"|startup){_WHEN}?|dateof(installation|commissioning)"
    ),
    "start": f"(observationstart|startofobservation|observedfrom){_WHEN}?",
    "entry": "(entry|(left)?truncation)(time|age|date)?|(age|time)(at|of)entry",
    "end": (
        "(observationend|endofobservation|observed(to|until)|(date(of)?)?(retired|retirement"
        f"|decommissioned|decommissioning)){_WHEN}?"
    ),
    "register start": f"(start|from){_WHEN}?",
    # In a list of orders these may be of a part.
    "loose end": f"(date(of)?)?(scrapped|disposed|disposal|abandoned){_WHEN}?",
    "register end": f"(date)?(end|until){_WHEN}?",
    "calendar": ".*(date|datum|dato|fecha|timestamp).*|(created|reported|raised|finished)(on|at)",
}
_ROLES = {role: re.compile(pattern) for role, pattern in _PATTERNS.items()}

_BETWEEN = re.compile(r"\b(between|since (the )?(last|previous|prior))\b")
_NUMBERED = re.compile(
    r"((failure|fail|fault|breakdown|event|repair|f)?(time|date|age|t|hours|no)?|gap|tbf)(\d{1,4})"
)

INTERVALS = (
    ("tstart", "tstop"),
    ("tstart", "tend"),
    ("time1", "time2"),
    ("start", "stop"),
    ("starttime", "stoptime"),
    ("start", "end"),
    ("from", "to"),
)
_UNITS = {unit: unit for unit in ("hours", "days", "weeks", "months", "years", "minutes")}
_UNITS |= {unit: unit for unit in ("cycles", "km", "miles")}
_UNITS |= {"hrs": "hours", "hr": "hours", "wks": "weeks", "mths": "months", "mins": "minutes"}
_UNITS |= {"yrs": "years", "yr": "years"}
TIDY = ("system", "time", "event")


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A column's name without letter case, accents, punctuation or a unit in brackets."""
    plain = re.sub(r"(?<=.)[(\[].*?[)\]]", "", unicodedata.normalize("NFKD", name[:200]))
    return re.sub(r"[\W_]", "", plain.casefold())


@lru_cache(maxsize=4096)
def roles(name: str) -> frozenset[str]:
    """What a column of this name usually holds."""
    found = frozenset(role for role, pattern in _ROLES.items() if pattern.fullmatch(key(name)))
    if "vague time" in found and _BETWEEN.search(words(name)):  # as "Hours (since last repair)"
        return frozenset(["loose gap"])
    return found


def words(name: str) -> str:
    """A name in lower case, with a space between its words."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name[:200]))
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|(?<=[^\W\d])(?=\d)", " ", plain)
    return " ".join(re.split(r"[\W_]+", apart.casefold())).strip()


def numbered(names: list[str]) -> list[str]:
    """The columns such as `Failure 1` and `Failure 2`, in order, if they run from 1."""
    found = [(match, name) for name in names if (match := _NUMBERED.fullmatch(key(name)))]
    found = sorted((pair for pair in found if pair[0][1]), key=lambda pair: int(pair[0][4]))
    in_step = [int(match[4]) for match, _ in found] == list(range(1, len(found) + 1))
    one_kind = len({match[1] for match, _ in found}) == 1
    return [name for _, name in found] if in_step and one_kind and len(found) > 1 else []


@lru_cache(maxsize=4096)
def unit_in(name: str) -> str | None:
    """The unit that a column's name states, as `Age (h)` and `operating_hours` do."""
    if letter := re.search(r"[(\[_]([hd])[)\]]?$", name.lower()):
        return letter[1]
    parts = words(name).split() or [""]
    word = parts[0] if parts[0] in _UNITS and "loose gap" in roles(name) else parts[-1]
    return _UNITS.get(word)


def header_score(cells: list[str], expected: list[str]) -> int:
    """How many different things a row names, if it is taken as the header."""
    keys = {key(cell) for cell in cells}
    found = {re.sub("^(vague|loose) ", "", role) for cell in cells for role in roles(cell)}
    if any(keys.issuperset(pair) for pair in INTERVALS):
        found.add("time")
    named = len(found & {"system", "time", "gap", "event", "installed"})
    return named + 2 * len(keys & ({key(name) for name in expected} - {""}))


def unused(name: str, taken: set[str]) -> str:
    """The name, with `_2` or the like if it is taken."""
    free, number = name, 1
    while free in taken:
        number += 1
        free = f"{name}_{number}"
    return free
