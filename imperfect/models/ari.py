"""Arithmetic reduction of intensity (Doyen and Gaudoin, 2004).

It is the rule of ARA applied to the hazard in place of time: the intensity is a sum of pieces,
each the rise of the hazard over one interval, and a repair shrinks the last few.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Any, ClassVar

import numpy as np

from imperfect.baselines.base import AGE, CUMULATIVE, FAILED, GAP, INTEGRAL, LOG_RATE
from imperfect.baselines.families import WEIBULL
from imperfect.core.dynamics import CODE, OWN, STATE, Mechanism, UnderPeriodicPM
from imperfect.core.effects import ALL, PLAIN_PM, REPAIR, Effect, Effects, reduction
from imperfect.core.hazard import RENEWAL, Hazard, LongRun, Step, Unsettled
from imperfect.core.history import Rows
from imperfect.core.structure import Traits
from imperfect.errors import ModelError
from imperfect.likelihoods.terms import (
    NO_AGES,
    add_block,
    chunk_of,
    collect,
    load_rows,
    new_work,
    note_ages,
    smaller,
)
from imperfect.messages import Note
from imperfect.models.virtual_age import ARA, WithMemory
from imperfect.models.virtual_age.ages import (
    EXTRA,
    WIDTH,
    Ages,
    age_table,
    fill_ages,
    new_ages,
    reduce_ages,
)
from imperfect.numerics.arrays import Floats
from imperfect.numerics.elementary import where
from imperfect.numerics.jit import BLOCK, Routine, block, call, kernel, vector

# Rows that a baseline's plain `interval` leaves alone.
_SAVED, _HAZARD, _LOW, _HIGH = LOG_RATE + 1, LOG_RATE + 2, LOG_RATE + 3, LOG_RATE + 4
_CUT = OWN  # in a simulation, the hazard less the intensity

_FALLS = "the hazard falls, so the intensity may die out or turn negative"
_AS_AGES = Note(
    "intensity-as-age",
    "The hazard comes to rise in a straight line, so a cut in the intensity acts as one in age. "
    "An age here is the one at which that line has the system's intensity.",
)
_OWN_RATES = Note(
    "own-rates",
    "Each system's intensity tends to a constant of its own, which depends on the order of its "
    "first repairs and PMs.",
)


def ari(memory: int) -> Effect:
    """As `ara`, for pieces of intensity."""
    return reduction("ari", memory, "failure rate")


class ARI(WithMemory):
    """A repair removes the share `rho` of the intensity left from the last `memory` intervals.

    The system ages on as before. Where the hazard falls, the intensity may turn negative; such
    values have no likelihood and cannot be simulated. PM takes `"ari1"`, `"ari2"`, …,
    `"ariinf"`, `"perfect"` or `"minimal"`.
    """

    title = "arithmetic reduction of intensity"
    spelled = "ari1, ari2, ..., ariinf"
    traits = Traits(first_life=True, proportional=True, ageing="")
    families: ClassVar = {"ari": ari}
    stalls_because = " This happens where the fitted intensity is about to turn negative."
    unsteady = (
        "under ARI a system ages on, so its age has no steady state (at a shape of 2, ARAInf is "
        "the same as ARI of infinite memory)"
    )

    def loglik_terms(
        self, effects: Effects, params: Floats, rows: Rows, ages: Floats | None = None
    ) -> Floats:
        point = self.baseline.interval.address, *self.split(effects, params), effects.perfect
        from_zero = rows._replace(start=np.zeros_like(rows.start))
        ends = NO_AGES if ages is None else ages

        def task(first: int, last: int, out: Floats) -> None:
            state, work = new_ages(effects, rows, 0, ages is not None), new_work(0)
            _run(*point, from_zero, rows.start, first, last, state, work, ends, out)

        return collect(task, rows, len(params))

    def mechanism(self, effects: Effects, params: Floats) -> Mechanism:
        hazard, strengths = self.split(effects, params)
        table, rows = age_table(effects, strengths, effects.perfect)
        head = [self.baseline.interval.address, self.baseline.inverse.address, hazard.shape[1]]
        wait = np.hstack([np.tile(head, (len(params), 1)), hazard])
        return Mechanism(_wait, _intensity, wait, _maintain, np.hstack([wait, table]), rows + 1)

    def long_run(self, effects: Effects, params: Floats, multiplier: float) -> LongRun:
        """The system ages on, so the hazard's tail decides.

        Between repairs the intensity gains what the hazard gains. If that tends to a constant
        slope, ARI is ARA on a Weibull hazard of shape 2.
        """
        hazard, rho = self.hazard(params, 1.0), self.split(effects, params[None])[1][0, REPAIR]
        if rho == 1 or (rho > 0 and self.repair.memory == ALL):
            line = Hazard(WEIBULL, (_line_scale(hazard), 2.0), multiplier)
            step = RENEWAL if rho == 1 else Step(0.0, 1 - max(float(rho), 2.0**-53))
            return LongRun(line, step, _AS_AGES, hazard.baseline is WEIBULL)
        kept = float(1 - rho) ** self.repair.memory
        return LongRun.poisson(kept * _plateau(hazard, kept), multiplier)

    def under_pm(
        self, effects: Effects, codes: Sequence[int], params: Floats, varying: Collection[str]
    ) -> UnderPeriodicPM:
        """It settles as ARA if any maintenance has an infinite memory, and else on a plateau."""
        if effects.perfect[list(codes)].any():
            return UnderPeriodicPM()
        hazards = [self.hazard(row, 1.0) for row in params]
        strengths = self.split(effects, params)[1][:, [REPAIR, *codes]]
        memories = (strengths > 0) * effects.memory[[REPAIR, *codes]]
        if memories.max() < ALL:
            if strengths.max() == 1:
                raise _unsettled("maintenance of finite memory takes off all that it reaches")
            kept = ((1 - strengths.max(axis=1)) ** memories.max(axis=1)).tolist()
            return UnderPeriodicPM(limits=list(map(_plateau, hazards, kept)), note=_OWN_RATES)
        scale, *_ = map(_line_scale, hazards)
        if self.baseline is not WEIBULL and {p.name for p in self.baseline.parameters} & {*varying}:
            raise ModelError(
                "under PM, the steady state of ARI needs a Weibull baseline if that varies between "
                "systems. Ask for each system on its own."
            )
        pm, *actions = (
            effect.name.replace("ari", "ara") for effect in self.effects.table[PLAIN_PM:]
        )
        labelled = dict(zip(self.actions, actions, strict=True))
        twin = ARA(
            self.memory, pm=pm, actions=labelled, frailty=self.frailty, covariates=self.covariates
        )
        values, exact = {"scale": scale, "shape": 2.0}, self.baseline is WEIBULL
        return UnderPeriodicPM(twin, values, note=_AS_AGES, exact=exact)

    def _effect(self, text: object, keyword: str) -> Effect:
        if isinstance(text, str) and text.strip().lower().startswith("ara"):
            raise ModelError(
                "ARI cannot take an effect on age: a younger system's hazard could fall below what "
                "repairs have taken off. Use 'ari1', 'ariinf', 'perfect' or 'minimal'."
            )
        return super()._effect(text, keyword)


def _unsettled(why: str, rate: float = math.nan) -> Unsettled:
    """Only a known limit of the rate, 0 or infinity, shows that there is no steady state."""
    claim = (
        "the steady state of ARI cannot be computed"
        if math.isnan(rate)
        else "ARI has no steady state"
    )
    return Unsettled(
        f"{claim} here: {why}. Use pm='perfect' in the model with pm_every=, or "
        "expected_failures for a finite time.",
        rate,
    )


def _plateau(hazard: Hazard, kept: float) -> float:
    """The hazard's limit, if maintenance that leaves at least `kept` of each rise settles on it."""
    if kept < 1 and hazard.ever_falls:
        rates = hazard.rate(hazard.life * np.geomspace(1e-6, 1e6, 1201))
        rates = rates[np.isfinite(rates)]
        # What is taken off is at most this share of the highest hazard so far.
        if (rates < (1 - kept) * np.maximum.accumulate(rates)).any():
            raise _unsettled(_FALLS)
        steps = np.diff(rates)
        if np.count_nonzero(np.diff(np.sign(steps[np.abs(steps) > 1e-3 * rates[1:]]))) > 20:
            raise _unsettled("the hazard keeps swinging")
    if not (rate := hazard.final_rate) < math.inf:
        raise _unsettled("what its repairs leave of the hazard builds up without end", math.inf)
    if rate * kept == 0:
        raise _unsettled("the hazard dies away, so the intervals keep growing", 0.0)
    return rate


def _line_scale(hazard: Hazard) -> float:
    """Of the Weibull hazard of shape 2 that has this one's final slope."""
    if hazard.ever_falls:
        raise _unsettled(_FALLS)
    slope = hazard.final_slope
    only = "It settles only if the hazard comes to rise in a straight line, as at a shape of 2"
    if slope == math.inf:
        why = f"the hazard rises ever faster, so the intervals keep shrinking. {only}"
        raise _unsettled(why, math.inf)
    if slope == 0:
        why = f"repairs take off more than the hazard gains, so the intervals keep growing. {only}"
        raise _unsettled(why, 0.0)
    exact = hazard.baseline is WEIBULL
    return hazard.params[0] if exact else math.sqrt(2 / slope)


@kernel
def _run(
    baseline: int,
    hazard: Floats,
    strengths: Floats,
    renews: Floats,
    rows: Rows,
    start: Floats,
    first: int,
    last: int,
    state: Ages,
    work: Floats,
    ages: Floats,
    out: Floats,
) -> None:
    for task in range(first, last):
        point, system, segment, begin, end = chunk_of(rows, task, len(hazard))
        age = before = 0.0
        for row in range(begin, end, BLOCK):
            n, at = smaller(BLOCK, end - row), system
            load_rows(rows, row, n, work)
            for i in range(n):
                if row + i == rows.offsets[at]:
                    age, at = start[at], at + 1
                work[AGE, i], work[FAILED, i] = age, 1.0
                age = where(renews[rows.code[row + i]] > 0, 0.0, age + work[GAP, i])
            note_ages(work, row, n, ages)
            call(baseline, hazard[point], work, n)

            at = system
            for i in range(n):
                if row + i == rows.offsets[at]:
                    before, at = 0.0, at + 1
                now = math.exp(work[LOG_RATE, i]) if work[AGE, i] + work[GAP, i] > 0 else 0.0
                work[_HAZARD, i], work[GAP, i] = before, now - before
                before = where(renews[rows.code[row + i]] > 0, 0.0, now)
            system = fill_ages(state, strengths[point], rows, row, n, system, work)

            for i in range(n):
                opening, closing = work[AGE, i], work[AGE, i] + work[GAP, i]
                cut = work[_HAZARD, i] - opening
                if cut != 0.0:
                    work[LOG_RATE, i] = math.log(closing)
                    work[INTEGRAL, i] -= cut * rows.gap[row + i]
                    slack = -1e-12 * work[_HAZARD, i]
                    if (
                        min(opening, closing) < slack
                        or work[INTEGRAL, i] < slack * rows.gap[row + i]
                    ):
                        work[INTEGRAL, i] = np.nan
                work[LOG_RATE, i] = where(rows.failed[row + i], work[LOG_RATE, i], 0.0)
            segment = add_block(rows, row, n, segment, work, out[point])


@Routine
def _wait(params: Any, columns: Any, n: int) -> None:
    """Solve ΔΛ − cut · gap = CUMULATIVE by Newton's method, from the gap without the cut."""
    values, work = vector(params), block(columns)
    call(int(values[1]), values[3:], work, n)
    for i in range(n):
        # The answer goes in _SAVED; a negative value there means not yet found.
        open_ = work[_CUT, i] != 0.0 and work[GAP, i] < np.inf
        work[_SAVED, i], work[FAILED, i] = where(open_, -1.0, work[GAP, i]), 1.0
        work[_LOW, i], work[_HIGH, i] = 0.0, np.inf
        work[GAP, i] = where(open_, work[GAP, i], 0.0)
    for attempt in range(300):
        call(int(values[0]), values[3:], work, n)
        searching = False
        for i in range(n):
            if not work[_SAVED, i] < 0:
                continue
            gap, slope = work[GAP, i], math.exp(work[LOG_RATE, i]) - work[_CUT, i]
            miss = work[INTEGRAL, i] - work[_CUT, i] * gap - work[CUMULATIVE, i]
            work[_LOW if miss < 0 else _HIGH, i] = gap
            ahead = min(gap - miss / slope, 2 * gap)
            if miss < 0 and not slope > 0 and work[_HIGH, i] == np.inf:
                ahead = np.inf  # the intensity dies out first
            elif not work[_LOW, i] <= ahead <= work[_HIGH, i]:
                ahead = (work[_LOW, i] + work[_HIGH, i]) / 2
            if not abs(ahead - gap) > 1e-10 * gap or ahead == np.inf or attempt == 299:
                work[_SAVED, i], work[GAP, i] = ahead, 0.0
            else:
                work[GAP, i], searching = ahead, True
        if not searching:
            break
    for i in range(n):
        work[GAP, i] = work[_SAVED, i]


@Routine
def _intensity(params: Any, columns: Any, n: int) -> None:
    values, work = vector(params), block(columns)
    call(int(values[0]), values[3:], work, n)
    for i in range(n):
        if work[_CUT, i] != 0.0:
            left = math.exp(work[LOG_RATE, i]) - work[_CUT, i]
            work[LOG_RATE, i] = -np.inf if left <= 0.0 else math.log(left)
            work[INTEGRAL, i] -= work[_CUT, i] * work[GAP, i]


@Routine
def _maintain(params: Any, columns: Any, n: int) -> None:
    values, work = vector(params), block(columns)
    table = values[3 + int(values[2]) :]
    last = STATE + int(table[0]) + 1  # the hazard at the last maintenance
    for i in range(n):
        work[FAILED, i] = 1.0
    call(int(values[0]), values[3:], work, n)
    for i in range(n):
        work[_SAVED, i] = work[AGE, i] + work[GAP, i]
        now = math.exp(work[LOG_RATE, i]) if work[_SAVED, i] > 0 else 0.0
        if now < work[_CUT, i] * (1 - 1e-12):
            work[_SAVED, i] = np.nan
        if work[last, i] == 0.0:
            work[STATE, i] = 0.0  # it starts as the age, which is no part of the intensity
        work[AGE, i], work[GAP, i] = work[last, i] - work[_CUT, i], now - work[last, i]
        work[last, i] = now
    reduce_ages(table, work, n)
    for i in range(n):
        renewed = table[WIDTH * int(work[CODE, i]) + EXTRA] > 0 and work[_SAVED, i] >= 0
        work[last, i] = where(renewed, 0.0, work[last, i])
        work[_CUT, i] = work[last, i] - work[AGE, i]
        work[AGE, i] = where(renewed, 0.0, work[_SAVED, i])
