"""A plant after its tables have been checked."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

from imperfect.core.effects import FIRST_ACTION, NOTHING, PLAIN_PM, REPAIR
from imperfect.errors import ModelError
from imperfect.keys import MOST, Keys, as_list, check_name, check_number, check_whole
from imperfect.systems.delays import Delay, notes_on, read_delay
from imperfect.systems.engine.tables import Span, read_max_events
from imperfect.systems.lives import Life, Loader, ProcessLife, life_notes, read_life
from imperfect.systems.plant import remarks, schema
from imperfect.systems.plant.layout import DO_PM, DO_REPLACE, DO_TEST, RENEW

SYSTEM = "system"
JOBS = ("pm", "repair", "replacement")  # in the order of their codes
_ACTIONS = {"test": DO_TEST, "pm": DO_PM, "replace": DO_REPLACE}
_REPAIR_KEYS = ("repair_effect", "repair_time", "repair_cost", "repair_limit")
NO_LIMIT = 2**62  # of visits
_COSTS = (*JOBS, "failure", "inspection", "downtime", "hidden")


@dataclass(frozen=True)
class ModeSpec:
    """`repair` and `pm` are `RENEW`, or the code of an effect of the process."""

    name: str
    life: Life
    cost: float
    hidden: float
    triggers: Mapping[str, int]
    induces: Mapping[str, float]
    repair: int
    pm: int


@dataclass(frozen=True)
class TaskSpec:
    at: str
    action: int
    interval: int
    min_age: float
    detection: float


@dataclass(frozen=True)
class ComponentSpec:
    name: str
    count: int
    modes: tuple[ModeSpec, ...]
    renews: bool  # whether a repair makes every mode new, or acts on the failed one alone
    tasks: tuple[TaskSpec, ...]
    times: tuple[Delay, ...]
    costs: Mapping[str, float]
    ageing: Mapping[str, list[float]]
    priority: int
    repair_limit: float
    age_limit: float
    scrap: Delay
    hard_life: float
    visit_limit: int


@dataclass(frozen=True)
class InspectionSpec:
    name: str
    every: Delay
    first: Delay
    restart: bool
    cost: float


@dataclass(frozen=True)
class Block:
    """Works while at least `needs` of its `size` members do. A component brings all its parts."""

    needs: int
    size: int
    members: tuple[str | Block, ...]


@dataclass(frozen=True)
class PlantSpec:
    span: Span
    components: tuple[ComponentSpec, ...]
    inspections: tuple[InspectionSpec, ...]
    structure: Block
    crews: int  # 0 for as many as are needed
    crew_cost: float
    downtime_cost: float
    systems: int
    max_events: int
    notes: tuple[str, ...]

    def times(self) -> Iterator[Life]:
        for c in self.components:
            yield from (*c.times, c.repair_limit, c.age_limit, c.scrap, c.hard_life)
            yield from (mode.life for mode in c.modes)
            yield from (task.min_age for task in c.tasks)
        for inspection in self.inspections:
            yield from (inspection.every, inspection.first)

    def with_lives(self, change: Callable[[Life], Life]) -> PlantSpec:
        components = tuple(
            replace(c, modes=tuple(replace(mode, life=change(mode.life)) for mode in c.modes))
            for c in self.components
        )
        return replace(self, components=components)


def read_plant(keys: Keys, load: Loader) -> PlantSpec:
    reader = _Reader(keys, load)
    inspections = tuple(reader.inspection(*entry) for entry in keys.named("inspections"))
    components = tuple(reader.component(*entry) for entry in keys.named("components"))
    counts = {component.name: component.count for component in components}
    if sum(c.count * max(len(c.modes), 1) for c in components) > MOST:
        raise ModelError(f"components has over {MOST:,} parts times modes. Lower their count.")
    if "crew_cost" in keys and "crews" not in keys:
        raise ModelError("crew_cost is paid for each crew, but crews is missing. Give it a value.")
    structure = _block(keys.get("structure", {"series": list(counts)}), "structure", counts)
    return PlantSpec(
        span=reader.span,
        components=components,
        inspections=inspections,
        structure=structure,
        crews=keys.whole("crews", 0),
        crew_cost=keys.number("crew_cost"),
        downtime_cost=keys.number("downtime_cost"),
        systems=keys.whole("systems", 1),
        max_events=read_max_events(keys, sum(counts.values())),
        notes=(*reader.notes, *remarks.on_inspections(inspections, components)),
    )


def _block(given: object, path: str, counts: Mapping[str, int]) -> Block:
    keys = Keys(given, path, ("series", "parallel", "at_least", "of"))
    kind = keys.one_of("series", "parallel", "of")
    members = tuple(
        _block(member, f"{keys.at(kind)}.{i}", counts)
        if isinstance(member, Mapping)
        else check_name(keys.at(kind), member, counts, "a component")
        for i, member in enumerate(as_list(keys.get(kind)))
    )
    names = [member for member in members if isinstance(member, str)]
    if not members or len(set(names)) < len(names):
        raise ModelError(f"{keys.at(kind)} must list at least one member, and each only once.")
    size = sum(counts[member] if isinstance(member, str) else 1 for member in members)
    if kind == "of":
        return Block(keys.whole("at_least", most=size), size, members)
    if "at_least" in keys:
        raise ModelError(f"{keys.at('at_least')} goes with the key of, not with {kind}.")
    return Block(size if kind == "series" else 1, size, members)


class _Reader:
    def __init__(self, keys: Keys, load: Loader) -> None:
        self.span, self.load = Span.read(keys), load
        self.components = dict.fromkeys(n for n, _, _ in keys.named("components", required=True))
        self.inspections = dict.fromkeys(name for name, _, _ in keys.named("inspections"))
        self.sources = {**self.components, SYSTEM: None}
        self.notes: list[str] = []
        if SYSTEM in self.components:
            raise ModelError(f"components.{SYSTEM} has the name of the whole plant. Rename it.")

    def delay(self, keys: Keys, key: str, default: Delay, *, positive: bool = False) -> Delay:
        delay = read_delay(keys.get(key, default), keys.at(key), positive=positive)
        self.span.check(delay, keys.at(key))
        self.notes += notes_on(delay, keys.at(key)) if key in keys else []
        return delay

    def inspection(self, name: str, given: object, path: str) -> InspectionSpec:
        keys = Keys(given, path, schema.Inspection.__annotations__)
        every = self.delay(keys, "every", math.inf, positive=True)
        first = self.delay(keys, "first", every)
        return InspectionSpec(name, every, first, keys.flag("restart", True), keys.number("cost"))

    def component(self, name: str, given: object, path: str) -> ComponentSpec:
        keys = Keys(given, path, schema.Component.__annotations__)
        tasks = tuple(
            self.task(task, f"{path}.tasks.{i}")
            for i, task in enumerate(as_list(keys.get("tasks", [])))
        )
        if "life" in keys and "modes" in keys:
            raise ModelError(f"{path} has both life and modes. Make that life one of the modes.")
        if not (tasks or "life" in keys or "modes" in keys or "age_limit" in keys):
            raise ModelError(f"{path}.life is missing. Give it, or modes; inf never fails.")
        tables = {"": keys} if "life" in keys else {}
        for label, mode, at in keys.named("modes", required="modes" in keys):
            tables[label] = Keys(mode, at, schema.Mode.__annotations__)
        lives = {
            label: read_life(mode.get("life"), mode.at("life"), self.load)
            for label, mode in tables.items()
        }
        mendable = any(isinstance(life, ProcessLife) for life in lives.values())
        usual = "repair" if mendable or any(key in keys for key in _REPAIR_KEYS) else "replace"
        repaired = keys.choice("on_failure", ("repair", "replace"), usual) == "repair"
        has_pm = any(task.action == DO_PM for task in tasks)
        modes = tuple(
            self.mode(label, lives[label], mode, keys, repaired, has_pm)
            for label, mode in tables.items()
        )
        repair_limit = keys.limit("repair_limit", positive=False)
        component = ComponentSpec(
            name=name,
            count=keys.whole("count", 1),
            modes=modes,
            renews=keys.get("repair_effect", None if mendable else "perfect") == "perfect",
            tasks=tasks,
            times=tuple(self.delay(keys, f"{job}_time", 0.0) for job in JOBS),
            costs={kind: keys.number(f"{kind}_cost") for kind in _COSTS},
            ageing=self.ageing(keys),
            priority=keys.whole("priority", 0, -MOST),
            repair_limit=repair_limit if repaired else 0.0,
            age_limit=keys.limit("age_limit"),
            scrap=self.delay(keys, "scrap", math.inf),
            hard_life=keys.limit("hard_life"),
            visit_limit=keys.whole("visit_limit", NO_LIMIT),
        )
        self.span.check(component.age_limit, keys.at("age_limit"))
        self.notes += remarks.on_component(component, keys)
        return component

    def task(self, given: object, path: str) -> TaskSpec:
        keys = Keys(given, path, schema.Task.__annotations__)
        action = keys.choice("action", _ACTIONS, "test")
        if action != "test" and "detection" in keys:
            raise ModelError(
                f"{path}.detection is for tests only: other work always finds a failure."
            )
        return TaskSpec(
            check_name(keys.at("at"), keys.get("at"), self.inspections, "an inspection"),
            _ACTIONS[action],
            keys.whole("interval", 1),
            keys.number("min_age"),
            keys.number("detection", 1.0, most=1),
        )

    def ageing(self, keys: Keys) -> dict[str, list[float]]:
        rates = {}
        for source, given, path in keys.amounts("ageing", self.sources, "a component or 'system'"):
            rates[source] = [check_number(path, rate, most=1e12) for rate in as_list(given)]
            if len(rates[source]) < 2:
                raise ModelError(
                    f"{path} must list the rates with 0, 1, … of {source} down, such as [1, 2]."
                )
        return rates

    def mode(
        self, name: str, life: Life, keys: Keys, owner: Keys, repaired: bool, has_pm: bool
    ) -> ModeSpec:
        def holder(key: str) -> Keys:
            return keys if key in keys else owner

        self.span.check(life, keys.at("life"))
        self.notes += life_notes(life, keys.at("life"))
        hidden = holder("hidden").get("hidden", False)
        hidden = float(hidden) if isinstance(hidden, bool) else hidden
        triggers = holder("triggers").amounts("triggers", self.inspections, "an inspection")
        induces = holder("induces").amounts("induces", self.components, "a component")
        mode = ModeSpec(
            name=name,
            life=life,
            cost=holder("failure_cost").number("failure_cost"),
            hidden=check_number(holder("hidden").at("hidden"), hidden, most=1),
            triggers={target: check_whole(at, steps) for target, steps, at in triggers},
            induces={target: check_number(at, p, most=1) for target, p, at in induces},
            repair=_effect(life, owner, "repair_effect", REPAIR, repaired),
            pm=_effect(life, owner, "pm_effect", PLAIN_PM, has_pm),
        )
        if mode.hidden == 1 and mode.triggers:
            self.notes.append(f"{keys.path} is always hidden, so it triggers no inspection.")
        return mode


def _effect(life: Life, keys: Keys, key: str, own: int, occurs: bool) -> int:
    codes = {"perfect": RENEW, "minimal": NOTHING}
    if not isinstance(life, ProcessLife):
        return codes[keys.choice(key, codes, "perfect")]
    effects = life.process.model.effects
    codes |= {label: FIRST_ACTION + i for i, label in enumerate(effects.labels)}
    code = codes[keys.choice(key, codes)] if key in keys else own
    if not occurs:
        return NOTHING
    if code in effects.names and effects.names[code] not in life.rows:
        raise ModelError(
            f"{keys.path}: its process has no value for {effects.names[code]}, so it cannot say "
            f"what that maintenance does. Give the process one, or set {key} to one of "
            f"{', '.join(map(repr, codes))}."
        )
    return code
