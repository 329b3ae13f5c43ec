"""A plant's measures, each a weighted sum of gauges."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from imperfect.systems.engine.gauges import ONE
from imperfect.systems.engine.tables import Term, scaled
from imperfect.systems.plant import layout
from imperfect.systems.plant.spec import JOBS, ComponentSpec, PlantSpec

Measures = dict[str, list[Term]]

_COUNTERS = {
    "induced": layout.INDUCED,
    "repairs": layout.DO_REPAIR,
    "pms": layout.DO_PM,
    "replacements": layout.DO_REPLACE,
    "scheduled": layout.SCHEDULED,
    "opportunistic": layout.OPPORTUNISTIC,
    "inspections": layout.VISITS,
}
COUNTS = ("failures", *_COUNTERS)


class Gauges(NamedTuple):
    """The first gauge of each component, and the gauge of each inspection."""

    components: dict[str, int]
    inspections: dict[str, int]


def measures(spec: PlantSpec, gauges: Gauges) -> Measures:
    """The plant's own, then those of each component and inspection."""
    per_time = 1 / (spec.span.length * spec.systems)
    details: Measures = {}
    sums: Measures = defaultdict(list)
    for component in spec.components:
        for name, terms in _of_component(
            spec, component, gauges.components[component.name]
        ).items():
            details[f"{component.name}.{name}"] = terms
            sums[name] += terms
    cost = [
        *sums["cost"],
        Term(ONE, "level", spec.crews * spec.crew_cost * spec.span.length),
        Term(layout.PLANT_DOWN, "area", spec.downtime_cost),
    ]
    for inspection in spec.inspections:
        details[f"{inspection.name}.stops"] = [Term(gauges.inspections[inspection.name])]
        cost.append(Term(gauges.inspections[inspection.name], "gain", inspection.cost))
    totals = {
        "cost": cost,
        "cost_rate": scaled(cost, 1 / spec.span.length),
        "availability": _availability(spec, layout.PLANT_DOWN, 1),
        "outages": [Term(layout.OUTAGES)],
        **{name: sums[name] for name in COUNTS},
    }
    if spec.crews:
        totals["waiting"] = sums["waiting"]
        totals["utilisation"] = [Term(layout.BUSY, "area", per_time / spec.crews)]
    return totals | details


def _availability(spec: PlantSpec, gauge: int, count: int) -> list[Term]:
    down = Term(gauge, "area", -1 / (spec.span.length * count))
    return scaled([Term(ONE, "level"), down], 1 / spec.systems)


def _of_component(spec: PlantSpec, c: ComponentSpec, first: int) -> Measures:
    modes = {first + layout.GAUGES + m: mode for m, mode in enumerate(c.modes)}
    found = {
        "cost": [
            *(Term(gauge, "gain", mode.cost) for gauge, mode in modes.items()),
            *(Term(first + code, "gain", c.costs[job]) for code, job in enumerate(JOBS)),
            Term(first + layout.INDUCED, "gain", c.costs["failure"]),
            Term(first + layout.VISITS, "gain", c.costs["inspection"]),
            Term(first + layout.DOWN, "area", c.costs["downtime"]),
            Term(first + layout.UNSEEN, "area", c.costs["hidden"] - c.costs["downtime"]),
        ],
        "availability": _availability(spec, first + layout.DOWN, c.count),
        "failures": [Term(gauge) for gauge in modes],
        **{f"failures.{mode.name}": [Term(gauge)] for gauge, mode in modes.items() if mode.name},
        **{name: [Term(first + offset)] for name, offset in _COUNTERS.items()},
    }
    if spec.crews:
        found["waiting"] = [Term(first + layout.QUEUED, "area", 1 / spec.span.length)]
    return found
