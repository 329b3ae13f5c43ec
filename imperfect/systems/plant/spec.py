"""The tables that describe a plant, with the same keys as in TOML; and the plant once checked."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypedDict

from imperfect.baselines.distribution import Distribution
from imperfect.core.effects import FIRST_ACTION, MINIMAL, NOTHING, PLAIN_PM, REPAIR
from imperfect.errors import ModelError
from imperfect.keys import MOST, Keys, as_list, check_name, check_number, check_whole
from imperfect.messages import Note
from imperfect.systems.engine.tables import Span, read_max_events
from imperfect.systems.lives import (
    Delay,
    DelayLike,
    Life,
    LifeLike,
    Loader,
    ProcessLife,
    life_notes,
    notes_on,
    read_delay,
    read_life,
)
from imperfect.systems.plant.kernel import DO_PM, DO_REPLACE, DO_TEST, RENEW
from imperfect.systems.simulated import Amounts, CommonKeys


class Mode(TypedDict, total=False):
    """A way to fail. The same keys on the component are the defaults for its modes.

    Attributes:
        life: A distribution, a fixed time, a process or a fit.
        failure_cost: The cost of a failure, apart from mending it.
        hidden: Whether, or with what probability, a failure goes unnoticed.
        triggers: The inspections that a noticed failure brings about at once, each with the
            number of steps that it counts for.
        induces: The components whose parts fail with it, each with a probability.
    """

    life: LifeLike
    failure_cost: float
    hidden: bool | float
    triggers: Amounts
    induces: Amounts


class Task(TypedDict, total=False):
    """What an inspection does to a component.

    Attributes:
        at: The inspection.
        action: `"test"` (the default), `"pm"` or `"replace"`.
        interval: The task is due once the inspection has made this many steps since it last was.
        min_age: Younger parts are left alone.
        detection: The probability that a test finds a hidden failure.
    """

    at: str
    action: Literal["test", "pm", "replace"]
    interval: int
    min_age: float
    detection: float


class Component(Mode, total=False):
    """A type of component, with `count` identical parts. See docs/plants.md for every key."""

    count: int
    modes: Mapping[str, Mode]
    on_failure: Literal["repair", "replace"]
    repair_effect: str
    pm_effect: str
    repair_time: DelayLike
    pm_time: DelayLike
    replacement_time: DelayLike
    priority: int
    repair_limit: float
    age_limit: float
    ageing: Mapping[str, Sequence[float]]
    tasks: Task | Sequence[Task]
    scrap: DelayLike
    hard_life: float
    visit_limit: int
    repair_cost: float
    pm_cost: float
    replacement_cost: float
    inspection_cost: float
    downtime_cost: float
    hidden_cost: float


class Inspection(TypedDict, total=False):
    """A recurring stop, at which tasks fall due.

    Attributes:
        every: The time from one stop to the next. Without it, only failures bring one about.
        first: The time to the first stop, if that differs.
        restart: Whether a stop that a failure triggered restarts that time. By default it does.
        cost: The cost of each stop.
    """

    every: DelayLike
    first: DelayLike
    restart: bool
    cost: float


class PlantKeys(CommonKeys, total=False):
    components: Mapping[str, Component]
    inspections: Mapping[str, Inspection]
    structure: Mapping[str, Any]
    crews: int
    crew_cost: float
    downtime_cost: float
    systems: int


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
    notes: tuple[Note, ...]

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
        notes=(*reader.notes, *_remarks_on_inspections(inspections, components)),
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
        self.notes: list[Note] = []
        if SYSTEM in self.components:
            raise ModelError(f"components.{SYSTEM} has the name of the whole plant. Rename it.")

    def delay(self, keys: Keys, key: str, default: Delay, *, positive: bool = False) -> Delay:
        delay = read_delay(keys.get(key, default), keys.at(key), positive=positive)
        self.span.check(delay, keys.at(key))
        self.notes += notes_on(delay, keys.at(key)) if key in keys else []
        return delay

    def inspection(self, name: str, given: object, path: str) -> InspectionSpec:
        keys = Keys(given, path, Inspection.__annotations__)
        every = self.delay(keys, "every", math.inf, positive=True)
        first = self.delay(keys, "first", every)
        return InspectionSpec(name, every, first, keys.flag("restart", True), keys.number("cost"))

    def component(self, name: str, given: object, path: str) -> ComponentSpec:
        keys = Keys(given, path, Component.__annotations__)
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
            tables[label] = Keys(mode, at, Mode.__annotations__)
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
        self.notes += _remarks_on_component(component, keys)
        return component

    def task(self, given: object, path: str) -> TaskSpec:
        keys = Keys(given, path, Task.__annotations__)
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
            text = f"{keys.path} is always hidden, so it triggers no inspection."
            self.notes.append(Note("never-triggers", text, key=keys.path))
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


def _remarks_on_component(component: ComponentSpec, keys: Keys) -> Iterator[Note]:
    """What a plant allows, but is seldom meant."""
    inspected, hides = bool(component.tasks), any(mode.hidden for mode in component.modes)
    has_pm = any(task.action == DO_PM for task in component.tasks)
    worn = (component.age_limit, component.repair_limit) != (math.inf, math.inf)
    idle: list[tuple[Collection[str], bool, str]] = [
        (("scrap", "hard_life", "visit_limit", "inspection_cost"), inspected, "it has no tasks"),
        (("pm_effect", "pm_time", "pm_cost"), has_pm, "none of its tasks is a pm"),
        (
            ("repair_effect", "repair_time", "repair_cost"),
            component.repair_limit > 0,
            "a failed part is always replaced",
        ),
        (("replacement_time", "replacement_cost"), inspected or worn, "it is never replaced"),
        (("hidden_cost",), hides, "none of its failures is hidden"),
    ]
    for names, used, why in idle:
        for key in (keys.at(name) for name in names if name in keys and not used):
            yield Note("no-effect", f"{key} has no effect: {why}.", key=key)
    if hides and not inspected and component.age_limit == math.inf:
        text = f"{keys.path} has no tasks, so its hidden failures are never found."
        yield Note("never-found", text, key=keys.path)
    if has_pm and component.modes:
        futile = f"A pm does not make {keys.path} fail less"
        if all(map(_is_ageless, component.modes)):
            yield Note("futile-pm", f"{futile}: its failure rate is constant.", key=keys.path)
        elif "pm_effect" not in keys and all(map(_ignores_pm, component.modes)):
            text = f"{futile}: its process takes a pm as minimal. Give it a pm_effect."
            yield Note("futile-pm", text, key=keys.path)


def _is_ageless(mode: ModeSpec) -> bool:
    life = mode.life
    if isinstance(life, ProcessLife):
        return life.process.model.memoryless and life.process.model.repair == MINIMAL
    return isinstance(life, Distribution) and life.baseline.memoryless


def _ignores_pm(mode: ModeSpec) -> bool:
    if isinstance(mode.life, ProcessLife) and mode.pm != RENEW:
        return mode.life.process.model.effects.table[mode.pm] == MINIMAL
    return _is_ageless(mode)


def _remarks_on_inspections(
    inspections: Sequence[InspectionSpec], components: Sequence[ComponentSpec]
) -> Iterator[Note]:
    triggered = {name for c in components for m in c.modes if m.hidden < 1 for name in m.triggers}
    for inspection in inspections:
        if inspection.first == math.inf and inspection.name not in triggered:
            key = f"inspections.{inspection.name}"
            text = f"{key} never takes place: no failure triggers it, and it has no time."
            yield Note("never-inspected", f"{text} Give it every or first.", key=key)
