"""What the names of columns and files, and the labels of events, usually mean.

`roles` are for the usual names, which are acted on. `hints` only suggest, and never give a role.
"""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import Any

import pandas as pd

from imperfect.logs.log import END, FAILURE, PM, START
from imperfect.logs.text import encode, fold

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
    r"((failure|fail|fault|breakdown|event|repair|f)?(times?|dates?|ages?|t|hours|no)?|gaps?|tbf)(\d{1,4})"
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


_FAILURES = (
    "failures|fails|faults|breakdowns|breaks|leaks|bursts|events|repairs|incidents|outages"
    "|stoppages|defects|malfunctions|occurrences|claims|ausfalle|pannes"
)
_HOW_MANY = "(n|no|nr|nbr|num|number|count|qty|quantity)( of)?"
_COUNT = (
    rf"({_HOW_MANY} |(cum|cumulative|total|observed) )*({_FAILURES})|nfail\w*|nevents?"
    rf"|{_HOW_MANY} (units )?(fail(ed|ure)?|fault|break(down)?|event|repair)"
    r"|(fail(ure|ed)?|fault|break(down)?|event|repair) (count|cnt|qty|quantity|freq\w*|units|total)"
)
_READING = "(time|age|hours|hrs|days|km|miles|mileage|cycles|reading|odometer|meter|smu)"
_SUGGESTIVE = {
    "installed": (
        r"install\w*|inst|commission\w*|in service|built|build|laid|const(r\w*)?|manufactur\w*"
        r"|mf[gr]|purchas\w*|acqui\w+|deploy\w*|vintage|born|birth\w*|first use\w*|go live"
        r"|into service|start ?up|model year|bauj\w+|einbau\w*|inbetrieb\w*|mise en service"
        r"|instalacion|bought"
    ),
    "end": (
        r"retire\w*|decom\w*|scrap(ped|ping)?|dispos\w+|abandon\w*|sold|remov(ed|al)|withdraw\w*"
        r"|out of service|deactivat\w+|last (seen|observ\w+)|censor\w*|suspen\w+|exit|until|stop"
        r"|end(ed)?|terminat\w+|follow ?up|futime|stillge\w+|ausserbetrieb\w*|ende"
    ),
    # Beside ages, how long a system has run in all.
    "run": (
        r"(total|current|final|last|latest|max\w*|observed|observation|lifetime|accumulated)\b.*"
        rf"\b({_READING}|period)"
        rf"|{_READING} (run|observed|in service|to date|now|today)|exposure|tsn"
        r"|(test|study|observation) (duration|length)|^observed$"
    ),
    "start": (
        r"entry|enter(ed)?|since|from|trunc\w*|start(ed|ing)?|begin|initial|origin|tl|t 0"
        r"|time 0|age in|ltrunc|left|first (seen|obs\w*)|enrol\w*"
    ),
    "reading": _READING,
    "replaced": r"replace(d|ment)|renewed|renewal",
    # Whatever else the name or the values say, these are no start and no end.
    "no bound": (
        r"next|due|calibrat\w+|warranty|inspect\w+|updated?|modified|export\w*|cost|price|value"
        r"|node|voltage|serial|part|last (pm|servic\w+|overhaul\w*|repair\w*|fail\w+|maint\w*)"
    ),
    "age": r"age|ages|alter|years old|(years|months) (in|of) service|service years",
    "only count": f"^({_COUNT})$",
    "count": _COUNT,
    "not a count": (
        r"cost|price|between|since|previous|prior|past|earlier|ytd|to date|staff|hours|time|days"
        r"|per (?!interval|period)\w+|rate|last"
    ),
    "quantity": (
        r"^((unit|system) )?(qty|quantity|counts?|cnt|multiplicity|anzahl)( (pcs|ea|units))?$"
        rf"|^(units|systems|number in (state|group)|{_HOW_MANY} (units|systems|items|assets))$"
        r"|(group|fleet|batch|lot) size|population"
    ),
    # A quantity only if some rows have 1, and others more.
    "weight": r"^(n|num|number|freq|frequency|weights?|wt)$",
    "how many": f"^{_HOW_MANY} ",
    "flag": (
        r"fail\w*|fault\w*|broken|breakdown|dead|died|cens\w*|susp\w*|surviv\w*|event|indicator"
        r"|outcome|(un)?planned|(un)?scheduled|prevent\w+|corrective|pm|cm|f (or )?[sc]|status"
        r"|running|alive|working|broke|tripped"
    ),
    "code": r"^(code|flag|ind|result|c|d)$",
    "in use": r"^(is |still )?(active|running|operating|operational|in (service|use|operation))$",
    # Whatever their values, these describe the order's handling.
    "handling": r"priority|shift|closed|completed?|open|approved|paid|invoiced|crew|team",
    "system": (
        r"asset|equip\w*|machine|system|unit|device|vehicle|serial|s ?n|vin|tail|plate|registration"
        r"|printer|bus|tram|train|loco\w*|lift|elevator|escalator|pipe|main|transformer|generator"
        r"|boiler|chiller|crane|robot|server|host|node|well|ship|vessel|tractor|press|excavator"
        r"|inverter|station|signal|specimen|prototype|car|conveyor|equnr|tplnr"
    ),
    "place": r"site|plant|location|line|area|station|building|depot|farm|facility|werk|standort",
    "order": r"order|wo|job|ticket|notification|aufnr|wonum|^(no|nr|id)$",
    "identifier": r"(\w*id|no|nr|num|number|tag|name|ref|key)$",
    # These describe an order or a kind of thing, so they name no system.
    "detail": (
        r"order|wo|job|ticket|notification|mode|cause|code|type|class|model|make|parts?|component"
        r"|status|state|descr\w*|text|remarks?|comments?|notes?|by|tech\w*|crew|shift|priority"
        r"|cost|price|action|problem|fault|failure|severity|measure|auart|account|cent(er|re)"
    ),
    # In the name of a file or a sheet. An adjective outranks a noun, as in "planned outages".
    "unplanned": r"corrective|cm|un ?planned|un ?scheduled|reactive|emergency|forced",
    "planned": r"pms?|prevent(at)?ive|planned|scheduled|routine|periodic",
    "ends": r"suspensions?|censored|survivors|ends",
    "failures": r"failures?|faults?|break(down)?s?|repairs?|outages?",
    "maintenance": r"maint(enance)?|servic(e|es|ing)|inspections?|overhauls?",
}
_HINTS = {hint: re.compile(rf"\b({pattern})\b") for hint, pattern in _SUGGESTIVE.items()}
# Databases run words together, as in YEARBUILT and FAILCOUNT.
_JOINED = re.compile(
    r"^(year|yr|date|num|nbr|last|total|is|pm|pipe|asset|equip|unit)(?=[a-z]{2})"
    r"|(?<=[a-z]{3})(year|yr|date|dt|count|cnt|qty)$"
)


@lru_cache(maxsize=4096)
def hints(name: str) -> frozenset[str]:
    """What the words in a name suggest."""
    plain = words(name)
    readings = {plain, _JOINED.sub(r"\1 \2", plain)} if " " not in plain else {plain}
    return frozenset(hint for hint, pattern in _HINTS.items() if any(map(pattern.search, readings)))


_WORDS = {
    FAILURE: "failure, failures, fail, failed, fault, breakdown, break down, corrective, cm, "
    "corrective maintenance, corrective repair, repair, unplanned, unscheduled, "
    "unplanned maintenance, unscheduled maintenance",
    PM: "pm, preventive, preventative, preventive maintenance, preventative maintenance, planned, "
    "scheduled, planned maintenance, scheduled maintenance",
    END: "end, censored, censor, censoring, right censored, suspended, suspension, "
    "end of observation, retired, scrapped, decommissioned",
    START: "start, start of observation, commissioned",
}

KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split(", ")}

TRUTH = {"true": "1", "false": "0", "yes": "1", "no": "0"}


def word_of(label: Any) -> str:
    """What two spellings of one event's label share."""
    text = fold(label)
    if whole := re.fullmatch(r"(-?\d+)([.,]00?)?", text):
        return whole[1]
    spaced = " ".join(text.replace("_", " ").replace("-", " ").split())
    return spaced if spaced in KINDS else text


def holds_flags(column: pd.Series[Any]) -> bool:
    """Whether a column says only yes or no."""
    words = set(map(word_of, encode(column.iloc[:1000])[1])) - {""}
    return bool(words - {"0"}) and words <= {*TRUTH, "0", "1", "y", "n", "x"}


def is_truth(label: Any) -> bool:
    return word_of(label) in TRUTH
