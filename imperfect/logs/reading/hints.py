"""Words that suggest what a column or a file holds. Unlike `names`, they never give it a role."""

from __future__ import annotations

import re
from functools import lru_cache

from imperfect.logs.reading.names import words

_FAILURES = (
    "failures|fails|faults|breakdowns|breaks|leaks|bursts|events|repairs|incidents|outages"
    "|occurrences|claims|ausfalle|pannes"
)
_HOW_MANY = "(n|no|nr|nbr|num|number|count|qty|quantity)( of)?"
_COUNT = (
    rf"({_HOW_MANY} |(cum|cumulative|total|observed) )*({_FAILURES})|nfail\w*|nevents?"
    rf"|{_HOW_MANY} (units )?(fail(ed|ure)?|fault|break(down)?|event|repair)"
    r"|(fail(ure|ed)?|fault|break(down)?|event|repair) (count|cnt|qty|quantity|freq\w*|units|total)"
)
_PATTERNS = {
    "installed": (
        r"install\w*|inst|commission\w*|in service|built|build|laid|const(r\w*)?|manufactur\w*"
        r"|mf[gr]|purchas\w*|acqui\w+|deploy\w*|vintage|born|birth\w*|first use\w*|go live"
        r"|into service|start ?up|model year|bauj\w+|einbau\w*|inbetrieb\w*|mise en service"
        r"|instalacion"
    ),
    "end": (
        r"retire\w*|decom\w*|scrap(ped|ping)?|dispos\w+|abandon\w*|sold|remov(ed|al)|withdraw\w*"
        r"|out of service|deactivat\w+|last (seen|observ\w+)|censor\w*|suspen\w+|exit|until|stop"
        r"|end(ed)?|terminat\w+|follow ?up|futime|stillge\w+|ausserbetrieb\w*|ende"
    ),
    # Beside ages, how long a system has run in all.
    "run": (
        r"(total|current|final|last|latest|max\w*|observed|observation|lifetime|accumulated)\b.*"
        r"\b(time|age|hours|hrs|days|km|miles|mileage|cycles|reading|odometer|meter|smu|period)"
        r"|(hours|time|days) (run|observed|in service|to date)|exposure|tsn"
    ),
    "start": (
        r"entry|enter(ed)?|since|from|trunc\w*|start(ed|ing)?|begin|initial|origin|tl|t 0"
        r"|time 0|age in|ltrunc|left|first (seen|obs\w*)|enrol\w*"
    ),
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
        r"|running|alive|working"
    ),
    "code": r"^(code|flag|ind|result|c|d)$",
    "in use": r"^(is |still )?(active|running|operating|operational|in (service|use|operation))$",
    # Whatever their values, these describe the order's handling.
    "handling": r"priority|shift|closed|completed?|open|approved|paid|invoiced|crew|team",
    "system": (
        r"asset|equip\w*|machine|system|unit|device|vehicle|serial|sn|vin|tail|plate|registration"
        r"|printer|bus|tram|train|loco\w*|lift|elevator|escalator|pipe|main|transformer|generator"
        r"|boiler|chiller|crane|robot|server|host|node|well|ship|vessel|tractor|press|excavator"
        r"|inverter|station|signal|specimen|prototype|car|conveyor|equnr|tplnr"
    ),
    "order": r"order|wo|job|ticket|notification|aufnr|wonum|^(no|nr|id)$",
    "identifier": r"(\w*id|no|nr|num|number|tag|name|ref|key)$",
    # These describe an order or a kind of thing, so they name no system.
    "detail": (
        r"order|wo|job|ticket|notification|mode|cause|code|type|class|model|make|part|component"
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
_HINTS = {hint: re.compile(rf"\b({pattern})\b") for hint, pattern in _PATTERNS.items()}
# Databases run words together, as in YEARBUILT and FAILCOUNT.
_JOINED = re.compile(
    r"^(year|yr|date|num|nbr|last|total|is|pipe|asset|equip|unit)(?=[a-z]{2})"
    r"|(?<=[a-z]{3})(year|yr|date|dt|count|cnt|qty)$"
)


@lru_cache(maxsize=4096)
def hints(name: str) -> frozenset[str]:
    """What the words in a name suggest."""
    plain = words(name)
    readings = {plain, _JOINED.sub(r"\1 \2", plain)} if " " not in plain else {plain}
    return frozenset(hint for hint, pattern in _HINTS.items() if any(map(pattern.search, readings)))
