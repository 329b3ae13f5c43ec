"""The events behind a plant's measures, of those that the model allows."""

from __future__ import annotations

import math
from collections.abc import Iterator

from imperfect.baselines.distribution import Distribution
from imperfect.systems.lives import Life
from imperfect.systems.plant.layout import DO_PM, DO_REPLACE
from imperfect.systems.plant.spec import JOBS, NO_LIMIT, ComponentSpec, ModeSpec, PlantSpec


def stakes(spec: PlantSpec) -> dict[str, list[str]]:
    """For each measure of cost, the measures that count the events with a price."""
    possible = _Possible(spec)
    found = {f"{c.name}.cost": list(_of_component(c, possible)) for c in spec.components}
    total = [name for names in found.values() for name in names]
    total += [f"{s.name}.stops" for s in spec.inspections if s.cost and s.name in possible.stops]
    if spec.downtime_cost:
        total += _of_plant(spec, possible)
    return found | {"cost": total, "cost_rate": total}


def causes(spec: PlantSpec) -> dict[str, list[str]]:
    """The same for the measures of downtime and of failures."""
    possible, found = _Possible(spec), {}
    for c in spec.components:
        found[f"{c.name}.availability"] = list(_downtimes(c, possible))
        found |= {counter(c, mode): [counter(c, mode)] for mode in possible.modes(c)}
    down = _of_plant(spec, possible)
    fails = any(possible.modes(c) for c in spec.components)
    return found | {
        "availability": down,
        "outages": down[:1],
        "failures": ["failures"] if fails else [],
    }


def _of_plant(spec: PlantSpec, possible: _Possible) -> list[str]:
    """The events that keep the plant down."""
    parts = [name for c in spec.components for name in _downtimes(c, possible)]
    return ["outages", *parts] if parts else []


def counter(component: ComponentSpec, mode: ModeSpec) -> str:
    return f"{component.name}.failures" + (f".{mode.name}" if mode.name else "")


def _may_end(life: Life, by: float) -> bool:
    if isinstance(life, Distribution) and life.is_a("uniform"):
        return life.params["low"] < by
    return not isinstance(life, float) or (life <= by and life < math.inf)


class _Possible:
    def __init__(self, spec: PlantSpec) -> None:
        self.horizon = spec.span.horizon
        modes = [mode for c in spec.components for mode in self.modes(c)]
        self.struck = {name for mode in modes for name, p in mode.induces.items() if p}
        self.stops = {s.name for s in spec.inspections if _may_end(s.first, self.horizon)}
        self.stops |= {name for mode in modes if mode.hidden < 1 for name in mode.triggers}

    def modes(self, c: ComponentSpec) -> list[ModeSpec]:
        wear = math.inf if c.ageing else min(self.horizon, c.age_limit)
        return [mode for mode in c.modes if _may_end(mode.life, wear)]

    def actions(self, c: ComponentSpec) -> set[int]:
        oldest = min(self.horizon, c.age_limit)
        return {task.action for task in c.tasks if task.at in self.stops and task.min_age <= oldest}

    def jobs(self, c: ComponentSpec) -> list[str]:
        fails, actions = bool(self.modes(c)) or c.name in self.struck, self.actions(c)
        scrapped = c.visit_limit < NO_LIMIT or any(
            _may_end(age, self.horizon) for age in (c.scrap, c.hard_life)
        )
        replaced = (
            min(c.age_limit, c.repair_limit if fails else math.inf) <= self.horizon
            or DO_REPLACE in actions
            or (bool(actions) and scrapped)
        )
        occur = (DO_PM in actions, fails and c.repair_limit > 0, replaced)
        return [job for job, occurs in zip(JOBS, occur, strict=True) if occurs]


def _downtimes(c: ComponentSpec, possible: _Possible) -> Iterator[str]:
    """The events that keep a part down for a time."""
    times = dict(zip(JOBS, c.times, strict=True))
    yield from (f"{c.name}.{job}s" for job in possible.jobs(c) if times[job] != 0.0)
    yield from (counter(c, mode) for mode in possible.modes(c) if mode.hidden)


def _of_component(c: ComponentSpec, possible: _Possible) -> Iterator[str]:
    for mode in possible.modes(c):
        if mode.cost or (mode.hidden and c.costs["hidden"]):
            yield counter(c, mode)
    if c.costs["failure"] and c.name in possible.struck:
        yield f"{c.name}.induced"
    yield from (f"{c.name}.{job}s" for job in possible.jobs(c) if c.costs[job])
    if c.costs["inspection"] and possible.actions(c):
        yield f"{c.name}.inspections"
    if c.costs["downtime"]:
        yield from _downtimes(c, possible)
