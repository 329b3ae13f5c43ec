"""Notes on what a plant allows, but is seldom meant."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING

from imperfect.baselines.distribution import Distribution
from imperfect.core.effects import MINIMAL
from imperfect.keys import Keys
from imperfect.messages.notes import Note
from imperfect.systems.lives import ProcessLife
from imperfect.systems.plant.layout import DO_PM, RENEW

if TYPE_CHECKING:
    from imperfect.systems.plant.spec import ComponentSpec, InspectionSpec, ModeSpec


def on_component(component: ComponentSpec, keys: Keys) -> Iterator[Note]:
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
        return life.process.model.baseline.memoryless and life.process.model.repair == MINIMAL
    return isinstance(life, Distribution) and life.baseline.memoryless


def _ignores_pm(mode: ModeSpec) -> bool:
    if isinstance(mode.life, ProcessLife) and mode.pm != RENEW:
        return mode.life.process.model.effects.table[mode.pm] == MINIMAL
    return _is_ageless(mode)


def on_inspections(
    inspections: Sequence[InspectionSpec], components: Sequence[ComponentSpec]
) -> Iterator[Note]:
    triggered = {name for c in components for m in c.modes if m.hidden < 1 for name in m.triggers}
    for inspection in inspections:
        if inspection.first == math.inf and inspection.name not in triggered:
            key = f"inspections.{inspection.name}"
            text = f"{key} never takes place: no failure triggers it, and it has no time."
            yield Note("never-inspected", f"{text} Give it every or first.", key=key)
