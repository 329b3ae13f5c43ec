"""`Process.simulate`: from the user's request to the simulator's plan, and on to a Log."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
import pandas as pd

from imperfect.core.effects import FIRST_ACTION, PLAIN_PM, REPAIR
from imperfect.errors import ModelError, SimulationError
from imperfect.likelihoods.initial import STEADY, known_ages
from imperfect.limits import MAX_EVENTS, MAX_SYSTEM_EVENTS, within_memory
from imperfect.logs import PM, Log
from imperfect.multipliers.heterogeneity import draw_multipliers, draw_parameters
from imperfect.numerics.arrays import Floats, Ints, group_of
from imperfect.numerics.replicates import check_count
from imperfect.numerics.streams import Seed, generator, stream_keys
from imperfect.renewal.sampling import start_in_service
from imperfect.simulation.lanes import Events, Limits, Plan, check_events, simulate_events

if TYPE_CHECKING:
    from imperfect.inference.process import Process


class Request(TypedDict, total=False):
    failures: int | None
    horizon: float | Sequence[float] | None
    pm_every: float | None
    pm_actions: str | Sequence[str] | None
    covariates: pd.DataFrame | Mapping[str, Any] | None
    seed: Seed
    max_events: int | None


@within_memory("the simulation", SimulationError)
def simulate_fleet(
    process: Process,
    laws: Mapping[str, Any],
    systems: int | None,
    *,
    failures: int | None = None,
    horizon: float | Sequence[float] | None = None,
    pm_every: float | None = None,
    pm_actions: str | Sequence[str] | None = None,
    covariates: pd.DataFrame | Mapping[str, Any] | None = None,
    seed: Seed = None,
    max_events: int | None = None,
) -> Log:
    model = process.model
    if failures is None and horizon is None:
        raise ModelError("say when to stop: pass failures=, horizon= or both.")
    table = None if covariates is None else pd.DataFrame(covariates).reset_index(drop=True)
    systems = check_count(
        "systems",
        (1 if table is None else len(table)) if systems is None else systems,
        kind="events",
    )
    failures = 0 if failures is None else check_count("failures", failures, kind="events")
    limits = _limits(systems, failures if horizon is None else 0, max_events)
    pm_every = model.pm_every if pm_every is None else pm_every
    period = math.inf if pm_every is None else float(check_times("pm_every", pm_every, 1)[0])
    cycle = _cycle(pm_actions, pm_every, list(model.actions))
    labels = model.effects.labels
    codes = [FIRST_ACTION + labels.index(a) if a in labels else PLAIN_PM for a in cycle]
    codes = codes or [PLAIN_PM]

    rng, index = generator(seed), pd.RangeIndex(1, systems + 1)
    keys = stream_keys(rng, systems)
    effects = model.effects.only({REPAIR, *(codes if pm_every is not None else ())})
    hazard, values = draw_parameters(process, effects, laws, systems, rng)
    plan = Plan(
        keys=keys,
        age=known_ages(model.initial, index),
        multiplier=draw_multipliers(process, table, systems, rng),
        horizon=np.full(systems, np.inf)
        if horizon is None
        else check_times("horizon", horizon, systems),
        first_pm=np.full(systems, period),
        pm_every=period,
        pm_codes=np.array(codes),
        failures=failures or -1,
    )
    if np.isnan(plan.age).any():
        raise ModelError(
            f"initial= has no age for system {np.isnan(plan.age).argmax() + 1}. Add it."
        )
    if model.initial in STEADY:
        plan = start_in_service(model, effects, hazard, values, plan, rng)
    events = simulate_events(model.mechanism(effects, hazard, values), plan, limits)
    varying = f", varying in {', '.join(laws)}" if laws else ""
    notes = [f"Simulated from {process!r}{varying}."]
    if events.blurred:
        notes.append(
            "Some gaps are too short beside the system's age for floating point, and were "
            "rounded up to the shortest it can hold."
        )
    actions = tuple(sorted(set(cycle)))
    return Log(
        systems=index,
        offsets=events.offsets,
        time=events.time,
        kind=events.kind,
        entry=np.zeros(systems),
        action=_actions(events, [actions.index(a) for a in cycle]) if cycle else None,
        actions=actions,
        columns=None if table is None else table.iloc[group_of(events.offsets)],
        notes=tuple(notes),
    )


def check_times(name: str, value: object, n: int) -> Floats:
    given = np.asarray(value)
    numbers = given.dtype.kind in "iuf" and given.shape in [(), (n,)]
    if numbers and ((given > 0) & (given < np.inf)).all():
        return np.full(n, given, np.float64)
    each = ", or one for each system" if n > 1 else ""
    raise ModelError(f"{name} must be a finite number above 0{each}, not {value!r}.")


def _limits(systems: int, failures: int, max_events: int | None) -> Limits:
    limit = MAX_EVENTS if max_events is None else check_count("max_events", max_events)
    if systems * max(failures, 1) > limit:
        raise SimulationError(
            f"that is at least {systems * max(failures, 1):,} events, at 9 bytes each, and the "
            f"limit is {limit:,}. Ask for fewer, or raise max_events=."
        )
    check_events(systems, systems * max(failures, 1))
    return Limits(max(MAX_SYSTEM_EVENTS, 2 * failures) if max_events is None else limit, limit)


def _cycle(actions: str | Sequence[str] | None, period: object, known: list[str]) -> list[str]:
    cycle = [actions] if isinstance(actions, str) else [str(label) for label in actions or ()]
    if cycle and period is None:
        raise ModelError("pm_actions= says what each PM does. Pass pm_every= to say when.")
    for label in cycle:
        if known and label not in known:
            raise ModelError(
                f"pm_actions= names {label!r}, but the model's actions are {', '.join(known)}."
            )
    return cycle


def _actions(events: Events, cycle: list[int]) -> Ints:
    rows = np.flatnonzero(events.kind == PM)
    first = np.searchsorted(rows, events.offsets)
    number = np.arange(len(rows)) - np.repeat(first[:-1], np.diff(first))
    action = np.full(len(events.kind), -1, np.int16)
    action[rows] = np.array(cycle)[number % len(cycle)]
    return action
