"""`Process.simulate`: from the user's request to the simulator's plan, and on to a Log."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from imperfect.errors import ModelError, SimulationError
from imperfect.logs import PM, Log
from imperfect.models.effects import FIRST_ACTION, PLAIN_PM, REPAIR
from imperfect.models.simulation import Events, Plan, simulate_events
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.streams import Seed, stream_keys

if TYPE_CHECKING:
    from imperfect.models.process import Process

_PER_SYSTEM, _IN_ALL = 10**7, 10**8


def simulate_fleet(
    process: Process,
    systems: int,
    failures: int | None,
    horizon: float | Sequence[float] | None,
    pm_every: float | None,
    pm_actions: str | Sequence[str] | None,
    seed: Seed,
    max_events: int | None,
) -> Log:
    model = process.model
    if failures is None and horizon is None:
        raise ModelError("say when to stop: pass failures=, horizon= or both.")
    systems = _whole("systems", systems)
    failures = 0 if failures is None else _whole("failures", failures)
    per_system, in_all = _limits(systems, failures if horizon is None else 0, max_events)
    period = math.inf if pm_every is None else float(_times("pm_every", pm_every, 1)[0])
    cycle = _cycle(pm_actions, pm_every, list(model.actions))
    labels = model.effects.labels
    codes = [FIRST_ACTION + labels.index(a) if a in labels else PLAIN_PM for a in cycle]
    codes = codes or [PLAIN_PM]

    effects = model.effects.only({REPAIR, *(codes if pm_every is not None else ())})
    hazard = np.array([process.values(p.name for p in model.baseline.parameters)])
    values = np.array([process.values(effects.names.values())])
    plan = Plan(
        keys=stream_keys(_generator(seed), systems),
        age=np.zeros(systems),
        multiplier=np.ones(systems),
        horizon=np.full(systems, np.inf)
        if horizon is None
        else _times("horizon", horizon, systems),
        first_pm=np.full(systems, period),
        pm_every=period,
        pm_codes=np.array(codes),
        failures=failures or -1,
    )
    events = simulate_events(model.mechanism(effects, hazard, values), plan, per_system, in_all)
    notes = [f"Simulated from {process!r}."]
    if events.blurred:
        notes.append(
            "Some gaps are too short beside the system's age for floating point, and were "
            "rounded up to the shortest it can hold."
        )
    actions = tuple(sorted(set(cycle)))
    return Log(
        systems=pd.RangeIndex(1, systems + 1),
        offsets=events.offsets,
        time=events.time,
        kind=events.kind,
        entry=np.zeros(systems),
        action=_actions(events, [actions.index(a) for a in cycle]) if cycle else None,
        actions=actions,
        notes=tuple(notes),
    )


def _whole(name: str, value: object) -> int:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else 0.0
    if not (1 <= number < 2**62 and number.is_integer()):
        raise ModelError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(number)


def _times(name: str, value: object, n: int) -> Floats:
    given = np.asarray(value)
    numbers = given.dtype.kind in "iuf" and given.shape in [(), (n,)]
    if numbers and ((given > 0) & (given < np.inf)).all():
        return np.full(n, given, np.float64)
    each = ", or one for each system" if n > 1 else ""
    raise ModelError(f"{name} must be a finite number above 0{each}, not {value!r}.")


def _limits(systems: int, failures: int, max_events: int | None) -> tuple[int, int]:
    """The most events for one system, and in all."""
    limit = _IN_ALL if max_events is None else _whole("max_events", max_events)
    if systems * max(failures, 1) > limit:
        raise SimulationError(
            f"that is at least {systems * max(failures, 1):,} events, at 9 bytes each, and the "
            f"limit is {limit:,}. Ask for fewer, or raise max_events=."
        )
    return (max(_PER_SYSTEM, 2 * failures) if max_events is None else limit), limit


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


def _generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ModelError(f"seed must be a whole number of at least 0, not {seed!r}.") from None


def _actions(events: Events, cycle: list[int]) -> Ints:
    rows = np.flatnonzero(events.kind == PM)
    first = np.searchsorted(rows, events.offsets)
    number = np.arange(len(rows)) - np.repeat(first[:-1], np.diff(first))
    action = np.full(len(events.kind), -1, np.int16)
    action[rows] = np.array(cycle)[number % len(cycle)]
    return action
