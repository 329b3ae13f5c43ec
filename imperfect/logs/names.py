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
    "end": f"(observationend|endofobservation|observed(to|until)"
    f"|(date)?(retired|retirement|decommissioned)){_WHEN}?",
    "register start": f"(start|from){_WHEN}?",
    "register end": (
        f"(date)?(end|until|retired|retirement|decommissioned|scrapped|disposed|disposal){_WHEN}?"
    ),
    "calendar": ".*(date|datum|dato|fecha|timestamp).*|(created|reported|raised|finished)(on|at)",
}
_ROLES = {role: re.compile(pattern) for role, pattern in _PATTERNS.items()}

INTERVALS = (
    ("tstart", "tstop"),
    ("tstart", "tend"),
    ("time1", "time2"),
    ("start", "stop"),
    ("starttime", "stoptime"),
    ("start", "end"),
    ("from", "to"),
)
TIDY = ("system", "time", "event")


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A column's name without letter case, accents, punctuation or a unit in brackets."""
    plain = re.sub(r"(?<=.)[(\[].*?[)\]]", "", unicodedata.normalize("NFKD", name[:200]))
    return re.sub(r"[\W_]", "", plain.casefold())


@lru_cache(maxsize=4096)
def roles(name: str) -> frozenset[str]:
    """What a column of this name usually holds."""
    return frozenset(role for role, pattern in _ROLES.items() if pattern.fullmatch(key(name)))


@lru_cache(maxsize=4096)
def unit_in(name: str) -> str | None:
    """The unit that a column's name states, as `Age (h)` and `operating_hours` do."""
    words = "hours|hrs|days|weeks|months|years|minutes|cycles|km|miles"
    found = re.search(rf"(?:^|[\W_])({words}|(?<=[(\[_])[hd])[)\]]?$", name.lower())
    return found[1] if found else None


def header_score(cells: list[str], expected: list[str]) -> int:
    """How many different things a row names, if it is taken as the header."""
    keys = {key(cell) for cell in cells}
    found = {role.removeprefix("vague ") for cell in cells for role in roles(cell)}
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
