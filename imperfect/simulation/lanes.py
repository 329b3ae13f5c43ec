"""The simulator: steps a block of systems side by side, from one event to the next."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imperfect.baselines.base import AGE, EXPOSURE, GAP, ROWS
from imperfect.core.effects import NOTHING, REPAIR
from imperfect.errors import SimulationError
from imperfect.limits import BYTES_EACH, check_memory
from imperfect.logs import END, FAILURE, PM
from imperfect.numerics.arrays import Floats, Ints, offsets_of
from imperfect.numerics.elementary import log, where
from imperfect.numerics.jit import BLOCK, Routine, call, kernel
from imperfect.numerics.streams import uniform
from imperfect.numerics.threads import in_threads

# Work rows beyond the baseline's: the effect to apply, a uniform draw for it, the simulator's
# own clock, one for a model's own use, and from STATE the pieces of age. STATE starts as the
# virtual age, the rest as zero.
CODE, CHANCE, _NOW, _NEXT_PM, OWN, STATE = range(ROWS, ROWS + 6)
_ROW, _FAILURES, _PMS, _STALLS = range(4)

_FINISHED, _EXPLODES, _NEVER_FAILS, _TOO_LONG, _UNDEFINED = range(5)
_MAX_STALLS = 64
_LANES = 64  # more systems side by side would write to more memory pages than the cache holds


@dataclass(frozen=True)
class Mechanism:
    """How a model moves on. Each array of parameters has one row, or one for each system.

    Attributes:
        wait: Fills GAP with the time until the intensity adds up to EXPOSURE.
        rate: Fills LOG_RATE with the log of the intensity, given a GAP of 0 and FAILED. It takes
            the parameters of `wait`.
        maintain: Moves the state on by GAP, and applies the effect CODE. It sets AGE to NaN
            if the process has become undefined.
        state_rows: The number of work rows, from STATE, that the two use.
        draws: Whether `maintain` reads CHANCE.
    """

    wait: Routine
    rate: Routine
    wait_params: Floats
    maintain: Routine
    maintain_params: Floats
    state_rows: int
    draws: bool = False


class Plan(NamedTuple):
    """For each system: its stream, start, intensity multiplier, horizon and first PM."""

    keys: NDArray[np.uint64]
    age: Floats
    multiplier: Floats
    horizon: Floats
    first_pm: Floats
    pm_every: float
    pm_codes: Ints
    failures: int


class Events(NamedTuple):
    offsets: Ints
    time: Floats
    kind: Ints
    blurred: bool


class Limits(NamedTuple):
    """The most events for one system, and in all."""

    per_system: int
    in_all: int


def check_events(systems: int, events: int, each: int = 9, components: int = 0) -> None:
    """Refuse a log that memory cannot hold, with `each` bytes an event."""
    what = f"{systems:,} systems with " * (systems > 1) + f"{events:,} events"
    size = (BYTES_EACH["systems"] + 8 * components) * systems + each * events
    check_memory(size, what, SimulationError)


def simulate_events(mechanism: Mechanism, plan: Plan, limits: Limits) -> Events:
    """Run the plan.

    Where the number of events is not known beforehand, a first run only counts. The output then
    takes exactly the memory that it needs, and none if the process runs away.
    """
    counts = np.full(len(plan.keys), plan.failures)
    if not (np.isinf(plan.horizon).all() and np.isinf(plan.first_pm).all()):
        counts = _pass(mechanism, plan, limits, None)[0]
    offsets = offsets_of(counts)
    check_events(0, int(offsets[-1]))
    events = Events(offsets, np.empty(offsets[-1]), np.empty(offsets[-1], np.int8), False)
    return events._replace(blurred=_pass(mechanism, plan, limits, events)[2])


def run_unseen(mechanism: Mechanism, plan: Plan, limits: Limits) -> Plan:
    """Run the plan without a record, and return it with the ages and PM dates that it leaves."""
    age, first_pm = _pass(mechanism, plan, limits, None)[1]
    return plan._replace(age=age, first_pm=np.maximum(first_pm, 0.0))


def _pass(
    mechanism: Mechanism, plan: Plan, limits: Limits, events: Events | None
) -> tuple[Ints, Floats, bool]:
    n = len(plan.keys)
    offsets, time, kind, _ = events or (
        np.zeros(n + 1, np.int64),
        np.empty(0),
        np.empty(0, np.int8),
        0,
    )
    shared = len(mechanism.wait_params) == len(mechanism.maintain_params) == 1
    lanes = min(_LANES, -(-n // 2)) if shared else 1
    counts, final = np.zeros(n, np.int64), np.empty((2, n))
    outcomes = np.zeros((-(-n // lanes), 3), np.int64)
    wait, maintain = mechanism.wait.address, mechanism.maintain.address

    def task(first: int, last: int) -> None:
        _run(
            wait,
            mechanism.wait_params,
            maintain,
            mechanism.maintain_params,
            mechanism.draws,
            plan,
            lanes,
            first,
            last,
            *limits,
            np.empty((STATE + mechanism.state_rows, BLOCK)),
            np.empty((4, BLOCK), np.int64),
            offsets,
            time,
            kind,
            counts,
            outcomes,
            final,
        )

    in_threads(task, len(outcomes), 4 * len(time) or 200 * n)
    _check(outcomes, counts, plan, *limits)
    return counts, final, bool(outcomes[:, 2].any())


def _check(outcomes: Ints, counts: Ints, plan: Plan, per_system: int, in_all: int) -> None:
    failed = outcomes[outcomes[:, 0] != _FINISHED]
    if len(failed) == 0 and counts.sum() <= in_all:
        return
    outcome, system = failed[0, :2] if len(failed) else (_TOO_LONG, 0)
    who = f"system {system + 1}"
    if outcome == _EXPLODES:
        raise SimulationError(
            f"the process explodes: after {counts[system]:,} events the failures of {who} come "
            "too fast to be told apart in time. Stop earlier, with failures= or horizon=."
        )
    if outcome == _NEVER_FAILS:
        raise SimulationError(
            f"{who} never fails again after {counts[system]:,} events, since its hazard dies "
            f"away, so it cannot reach {plan.failures:,} failures. Pass horizon= as well."
        )
    if outcome == _UNDEFINED:
        raise SimulationError(
            f"the intensity of {who} is negative or not a number after {counts[system]:,} "
            "events. These parameter values do not define a process that far."
        )
    cause = "it may never fail again" if np.isinf(plan.horizon).all() else "it may be exploding"
    raise SimulationError(
        f"the simulation passed its limit of {per_system:,} events a system or {in_all:,} in "
        f"all: {cause}. Check the parameters and the unit of time, stop earlier with failures= "
        "and horizon=, or raise max_events=."
    )


@kernel
def _run(
    wait: int,
    wait_params: Floats,
    maintain: int,
    maintain_params: Floats,
    draws: bool,
    plan: Plan,
    lanes: int,
    first: int,
    last: int,
    per_system: int,
    in_all: int,
    work: Floats,
    tally: Ints,
    offsets: Ints,
    time: Floats,
    kind: Ints,
    counts: Ints,
    outcomes: Ints,
    final: Floats,
) -> None:
    record, total = len(time) > 0, 0
    for group in range(first, last):
        base = group * lanes
        keys = plan.keys[base : base + lanes]
        multiplier, horizon = plan.multiplier[base:], plan.horizon[base:]
        n = running = len(keys)
        for i in range(n):
            for row in range(len(work)):
                work[row, i] = 0.0
            work[AGE, i] = work[STATE, i] = plan.age[base + i]
            work[_NEXT_PM, i] = plan.first_pm[base + i]
            tally[_ROW, i] = offsets[base + i]
            tally[_FAILURES, i] = tally[_PMS, i] = tally[_STALLS, i] = 0
        step = 0
        while running:
            for i in range(n):
                work[EXPOSURE, i] = -log(uniform(keys[i], 2 * step)) / multiplier[i]
            if draws:
                for i in range(n):
                    work[CHANCE, i] = uniform(keys[i], 2 * step + 1)
            call(wait, wait_params[base % len(wait_params)], work, n)
            step += 1
            total += running
            for i in range(n):
                if tally[_ROW, i] < 0:
                    work[GAP, i], work[CODE, i] = 0.0, NOTHING
                    continue
                now, next_pm, gap = work[_NOW, i], work[_NEXT_PM, i], work[GAP, i]
                then, event, code, problem = now + gap, FAILURE, REPAIR, _FINISHED
                # A PM that falls on the horizon, but for rounding, is not done.
                stop = where(next_pm < horizon[i] * (1 - 1e-14), next_pm, horizon[i])
                if now < then < stop:
                    tally[_STALLS, i] = 0
                elif not (gap >= 0.0 and work[AGE, i] >= 0.0):
                    problem = _UNDEFINED
                elif then < stop:
                    then = now * (1 + 2.0**-52) + 1e-300
                    tally[_STALLS, i] += 1
                    outcomes[group, 2] = 1
                    if tally[_STALLS, i] > _MAX_STALLS:
                        problem = _EXPLODES
                elif stop < horizon[i]:
                    then, event, work[GAP, i] = stop, PM, stop - now
                    code = plan.pm_codes[tally[_PMS, i] % len(plan.pm_codes)]
                    tally[_PMS, i] += 1
                    work[_NEXT_PM, i] = plan.first_pm[base + i] + tally[_PMS, i] * plan.pm_every
                else:
                    then, event, code, work[GAP, i] = stop, END, NOTHING, stop - now
                    if stop == np.inf:
                        problem = _NEVER_FAILS
                if step > per_system or total > in_all:
                    problem = _TOO_LONG
                if problem != _FINISHED:
                    outcomes[group, 0], outcomes[group, 1] = problem, base + i
                    counts[base + i] = step - 1
                    return
                if record and tally[_ROW, i] < len(time):
                    time[tally[_ROW, i]], kind[tally[_ROW, i]] = then, event
                work[_NOW, i], work[CODE, i] = then, code
                tally[_ROW, i] += 1
                tally[_FAILURES, i] += event == FAILURE
                if event == END or tally[_FAILURES, i] == plan.failures:
                    counts[base + i], tally[_ROW, i] = step, -1
                    running -= 1
            call(maintain, maintain_params[base % len(maintain_params)], work, n)
        for i in range(n):
            final[0, base + i], final[1, base + i] = work[AGE, i], work[_NEXT_PM, i] - work[_NOW, i]
            if work[AGE, i] != work[AGE, i]:
                outcomes[group, 0], outcomes[group, 1] = _UNDEFINED, base + i
                return
