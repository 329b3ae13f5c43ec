"""A plant's measures, each a weighted sum of gauges, and the events behind them."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from imperfect.baselines.distribution import Distribution
from imperfect.numerics.arrays import Floats
from imperfect.systems.engine.gauges import ONE
from imperfect.systems.engine.simulator import Unseen
from imperfect.systems.engine.tables import Term, scaled
from imperfect.systems.lives import Life
from imperfect.systems.plant import kernel
from imperfect.systems.plant.kernel import DO_PM, DO_REPLACE
from imperfect.systems.plant.spec import JOBS, NO_LIMIT, Block, ComponentSpec, ModeSpec, PlantSpec
from imperfect.systems.replications import FEW

Measures = dict[str, list[Term]]

_COUNTERS = {
    "induced": kernel.INDUCED,
    "repairs": kernel.DO_REPAIR,
    "pms": kernel.DO_PM,
    "replacements": kernel.DO_REPLACE,
    "scheduled": kernel.SCHEDULED,
    "opportunistic": kernel.OPPORTUNISTIC,
    "inspections": kernel.VISITS,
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
        Term(kernel.PLANT_DOWN, "area", spec.downtime_cost),
    ]
    for inspection in spec.inspections:
        details[f"{inspection.name}.stops"] = [Term(gauges.inspections[inspection.name])]
        cost.append(Term(gauges.inspections[inspection.name], "gain", inspection.cost))
    totals = {
        "cost": cost,
        "cost_rate": scaled(cost, 1 / spec.span.length),
        "availability": _availability(spec, kernel.PLANT_DOWN, 1),
        "outages": [Term(kernel.OUTAGES)],
        **{name: sums[name] for name in COUNTS},
    }
    if spec.crews:
        totals["waiting"] = sums["waiting"]
        totals["utilisation"] = [Term(kernel.BUSY, "area", per_time / spec.crews)]
    return totals | details


def inner_counts(spec: PlantSpec, gauges: Gauges) -> Measures:
    """Events that are no measures, but are counted in case they are rare."""
    first = gauges.components
    found = {f"{name}.cuts": [Term(first[name] + kernel.CUTS)] for name in _redundant(spec)}
    for c in spec.components:
        for gauge, mode in enumerate(c.modes, first[c.name] + kernel.GAUGES + len(c.modes)):
            if 0 < mode.hidden < 1:
                found[_hidden(c, mode)] = [Term(gauge)]
    return found


def _availability(spec: PlantSpec, gauge: int, count: int) -> list[Term]:
    down = Term(gauge, "area", -1 / (spec.span.length * count))
    return scaled([Term(ONE, "level"), down], 1 / spec.systems)


def _of_component(spec: PlantSpec, c: ComponentSpec, first: int) -> Measures:
    modes = {first + kernel.GAUGES + m: mode for m, mode in enumerate(c.modes)}
    found = {
        "cost": [
            *(Term(gauge, "gain", mode.cost) for gauge, mode in modes.items()),
            *(Term(first + code, "gain", c.costs[job]) for code, job in enumerate(JOBS)),
            Term(first + kernel.INDUCED, "gain", c.costs["failure"]),
            Term(first + kernel.VISITS, "gain", c.costs["inspection"]),
            Term(first + kernel.DOWN, "area", c.costs["downtime"]),
            Term(first + kernel.UNSEEN, "area", c.costs["hidden"] - c.costs["downtime"]),
        ],
        "availability": _availability(spec, first + kernel.DOWN, c.count),
        "failures": [Term(gauge) for gauge in modes],
        **{f"failures.{mode.name}": [Term(gauge)] for gauge, mode in modes.items() if mode.name},
        **{name: [Term(first + offset)] for name, offset in _COUNTERS.items()},
    }
    if spec.crews:
        found["waiting"] = [Term(first + kernel.QUEUED, "area", 1 / spec.span.length)]
    return found


def stakes(spec: PlantSpec) -> dict[str, list[str]]:
    """For each measure of cost, the measures that count the events with a price."""
    possible = _Possible(spec)
    found = {f"{c.name}.cost": list(_priced(c, possible)) for c in spec.components}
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


def _hidden(component: ComponentSpec, mode: ModeSpec) -> str:
    return counter(component, mode) + (" (hidden)" if mode.hidden < 1 else "")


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
    yield from (_hidden(c, mode) for mode in possible.modes(c) if mode.hidden)


def _priced(c: ComponentSpec, possible: _Possible) -> Iterator[str]:
    for mode in possible.modes(c):
        if mode.cost:
            yield counter(c, mode)
        if mode.hidden and c.costs["hidden"]:
            yield _hidden(c, mode)
    if c.costs["failure"] and c.name in possible.struck:
        yield f"{c.name}.induced"
    yield from (f"{c.name}.{job}s" for job in possible.jobs(c) if c.costs[job])
    if c.costs["inspection"] and possible.actions(c):
        yield f"{c.name}.inspections"
    if c.costs["downtime"]:
        yield from _downtimes(c, possible)


_MISSED = 3  # an event that is expected more often is hardly ever missed
_SLIGHT = 0.005  # of the downtime
_READ = ("cuts", "availability", "failures", "induced")


def _redundant(spec: PlantSpec) -> list[str]:
    """The components that need a count of their outages, as the column `name.cuts`."""
    return list(dict.fromkeys(name for block in _spared(spec.structure) for name in _names(block)))


def unseen(spec: PlantSpec, at: Mapping[str, int]) -> dict[str, Unseen]:
    """For each measure that follows the plant's downtime. `at` gives the columns by name.

    Frequent short outages may hide rare long ones. So outages are counted by the component whose
    failure begins them. Those of a redundant block that were hardly seen are taken to hold what
    independent parts would give, as far as the count allows.
    """
    if not (names := _redundant(spec)):
        return {}
    counts = {c.name: c.count for c in spec.components}
    blocks = [(block, set(_names(block))) for block in _spared(spec.structure)]
    coupled = {c.name for c in spec.components if c.ageing}
    coupled |= {n for c in spec.components for m in c.modes for n, p in m.induces.items() if p}

    def error(means: Floats, n: int) -> float:
        down, spell, most = {}, {}, {}  # as shares of all the time that was simulated
        for name, (cuts, up, own, induced) in zip(names, means[1:].reshape(-1, 4), strict=True):
            if round(cuts * n) < FEW and own + induced > 0:
                down[name] = min(max(1 - up, 0.0), 1.0)
                spell[name] = down[name] * counts[name] / ((own + induced) * n)
                most[name] = (cuts * n + _MISSED) * spell[name]
        total = variance = 0.0
        for block, members in blocks:
            if rare := sorted(members & down.keys()):
                share = 1.0 if coupled.intersection(rare) else _chance(block, down, counts)
                share = min(share, sum(most[name] for name in rare))
                total += share
                variance += share * max(spell[name] for name in rare)
        # Many kinds of outage, each seen a few times, add up to a sum that is well known.
        return min(total, math.sqrt(variance)) if total > _SLIGHT * (1 - means[0]) else 0.0

    columns = [at["availability"], *(at[f"{name}.{what}"] for name in names for what in _READ)]
    rate = spec.downtime_cost * spec.systems
    weights = {"availability": 1.0, "cost_rate": rate, "cost": rate * spec.span.length}
    return {name: Unseen(columns, error, weight) for name, weight in weights.items() if weight}


def _spared(block: Block) -> Iterator[Block]:
    """The outermost blocks with a member to spare."""
    if block.needs < block.size:
        yield block
    else:
        yield from (b for m in block.members if isinstance(m, Block) for b in _spared(m))


def _names(block: Block) -> Iterator[str]:
    for member in block.members:
        yield from _names(member) if isinstance(member, Block) else [member]


def _chance(block: Block, down: Mapping[str, float], counts: Mapping[str, int]) -> float:
    """That it is down, if parts are independent and only those in `down` ever fail."""
    from scipy.special import bdtrc

    spare, law, beyond = block.size - block.needs, np.ones(1), 0.0
    for member in block.members:
        if isinstance(member, Block):
            n, p = 1, _chance(member, down, counts)
        else:
            n, p = counts[member], down.get(member, 0.0)
        tails = np.append(1.0, bdtrc(np.arange(min(n, spare + 1)), n, p))
        law = np.convolve(law, np.trim_zeros(-np.diff(tails, append=0.0), "b"))
        law, beyond = law[: spare + 1], beyond + float(law[spare + 1 :].sum())
    return min(beyond, 1.0)
