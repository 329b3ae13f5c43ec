"""When a mode of a part fails next, and what maintenance does to that."""

import math

import numpy as np

from imperfect.baselines.base import AGE, EXPOSURE, GAP
from imperfect.core.dynamics import CHANCE, CODE, OWN
from imperfect.core.effects import REPAIR
from imperfect.numerics.jit import block, call, helper, inline, vector
from imperfect.systems.engine.memory import UNDEFINED, Row, World, give_up, values_of
from imperfect.systems.engine.sampling import chance, gamma, sample, work_of
from imperfect.systems.plant.layout import (
    FRAILTY,
    HEAD,
    LUCK,
    MULTIPLIER,
    P_DISPERSION,
    P_MEAN,
    RENEW,
    STREAMS,
    clock_at,
    kind_at,
    mode_at,
)

INSTALL = -2  # as an effect: another unit, with a frailty of its own


@inline
def restart(w: World, part: Row, m: int, effect: int) -> None:
    """Apply an effect to mode `m` of a part that stands still, and draw its next failure."""
    mode, clock = mode_at(w, kind_at(w, part.kind).modes + m), clock_at(w, part.clocks + m)
    stream = part.streams + STREAMS + m
    if mode.wait:
        clock.due = part.worn + _move_process(w, part, mode, clock, effect, stream)
        clock.since = part.worn
    else:
        if effect <= RENEW:
            clock.since = part.worn
        clock.due = part.worn + sample(w, mode.law, part.worn - clock.since, stream)


@helper
def _move_process(w: World, part: Row, mode: Row, clock: Row, effect: int, stream: int) -> float:
    """The same through a process's two routines, whose state each clock keeps for itself."""
    work, state = block(work_of(w)), vector(values_of(w))[clock.state :]
    params = vector(values_of(w))[mode.params + (w.draw % mode.draws) * mode.width :]
    luck = part.streams + LUCK
    if effect == INSTALL:
        variance = params[FRAILTY]
        clock.factor, clock.perfect, clock.tried = params[MULTIPLIER], 0.0, 0.0
        if variance > 1e-12:
            clock.factor *= variance * gamma(w, 1.0 / variance, luck)
    fresh = effect <= RENEW
    work[AGE, 0] = 0.0 if fresh else state[0]
    for row in range(mode.rows):
        work[OWN + row, 0] = 0.0 if fresh else state[1 + row]
    if not fresh:
        work[GAP, 0], work[CODE, 0] = (part.worn - clock.since) / w.ticks, effect
        work[CHANCE, 0] = chance(w, luck)
        if effect == REPAIR and params[P_DISPERSION] > 0.0:
            # Pólya's urn gives the repairs of a unit whose p is beta-distributed.
            size, p = 1.0 / params[P_DISPERSION] - 1.0, params[P_MEAN]
            if clock.tried:
                p = (size * p + clock.perfect) / (size + clock.tried)
            work[CHANCE, 0] = 0.0 if work[CHANCE, 0] < p else 1.0
            clock.perfect, clock.tried = clock.perfect + 1.0 - work[CHANCE, 0], clock.tried + 1.0
        call(mode.maintain, params[mode.split :], work, 1)
    state[0] = work[AGE, 0]
    for row in range(mode.rows):
        state[1 + row] = work[OWN + row, 0]
    work[EXPOSURE, 0] = -math.log(chance(w, stream)) / clock.factor
    call(mode.wait, params[HEAD:], work, 1)
    w.effort += 20 + mode.rows
    if not (work[GAP, 0] >= 0.0 and state[0] >= 0.0):
        give_up(w, UNDEFINED, part.kind)
    return float(np.rint(work[GAP, 0] * w.ticks))
