"""The geometric process: each repair renews the system, on a clock `ratio` times faster."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from imperfect.baselines.base import AA, AGE, BA, BB, FAILED, GAP, INTEGRAL, LOG_RATE, ROWS, A, B
from imperfect.core.dynamics import CODE, OWN, WITH_PM, Mechanism, UnderPeriodicPM
from imperfect.core.effects import ALL, REPAIR, Effect, Effects, ara
from imperfect.core.hazard import LongRun, Unsettled
from imperfect.core.history import History, Rows
from imperfect.core.readings import Null, Reading
from imperfect.core.structure import Traits
from imperfect.errors import ModelError
from imperfect.estimation.estimate import FIXED
from imperfect.likelihoods.terms import (
    NO_AGES,
    add_block,
    age_row,
    chunk_of,
    collect,
    load_rows,
    new_work,
    note_ages,
    smaller,
)
from imperfect.models.base import IntensityModel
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
from imperfect.numerics.elementary import exp, where
from imperfect.numerics.jit import BLOCK, Routine, block, call, helper, kernel, vector
from imperfect.numerics.parameter import Parameter

RATIO = Parameter("ratio", positive=True, limits=(-20.0, 20.0))
_GEOMETRIC = Effect("geometric", (RATIO,), perfect_at=1.0, memory=ALL)
_STEADY = Null(
    {RATIO.name: 1.0},
    "intervals {way} from one repair to the next",
    ("lengthen", "shorten", "change"),
)
_LOG_SPEED = OWN


class Geometric(IntensityModel):
    """The n-th interval is distributed as the first, divided by `ratio` to the power n − 1.

    By default PM also starts a new interval, with its own `ratio_pm`. `pm="perfect"` restores
    the first interval's distribution, and an ARA effect reduces the age within the interval.
    """

    repair = _GEOMETRIC
    title = "geometric process"
    spelled = "geometric"
    traits = Traits(
        first_life=True,
        proportional=True,
        ageing="between repairs",
        nulls={"perfect-repair": _STEADY},
    )
    families: ClassVar = {"ara": ara}
    unsteady = "{model} has no steady state in general, since what repairs leave builds up"

    def search_grid(
        self, parameter: Parameter, effect: Effect, history: History, spike: bool
    ) -> Parameter:
        if effect == _GEOMETRIC:
            return replace(parameter, grain=min(1.0, 10 / history.longest))
        return super().search_grid(parameter, effect, history, spike)

    def describe(self, subject: str, effect: Effect, reading: Reading, trend: str) -> str:
        if effect != _GEOMETRIC:
            return super().describe(subject, effect, reading, trend)
        if reading.lower <= 1 <= reading.upper and reading.status != FIXED:
            return f"These data do not show that intervals change after {subject} ({reading})."
        change = 1 / reading.value - 1
        share = f"{abs(change):.1%}" if abs(change) < 0.1 else f"{abs(change):.0%}"
        way = "shorter" if change < 0 else "longer"
        return f"After {subject} the next interval is {share} {way} ({reading})."

    def loglik_terms(
        self, effects: Effects, params: Floats, rows: Rows, ages: Floats | None = None
    ) -> Floats:
        return _terms(self.baseline.interval, effects, *self.split(effects, params), rows, 0, ages)

    def derivatives(self, effects: Effects, params: Floats, rows: Rows) -> Floats | None:
        jets, power_law = self.baseline.jets, self.baseline.level == "scale"
        if jets is None or not power_law or any(effect.shrinks for effect in effects.table):
            return None
        return _terms(
            jets, effects, *self.split(effects, params), rows, 1 + len(effects.names), None
        )

    def mechanism(self, effects: Effects, params: Floats) -> Mechanism:
        baseline_params, strengths = self.split(effects, params)
        strengths, steps = _on_age_and_speed(effects, strengths)
        table, rows = age_table(effects, strengths, np.where(effects.perfect, np.nan, steps))
        routines = self.baseline.inverse.address, self.baseline.interval.address
        wait = np.hstack([np.tile(routines, (len(baseline_params), 1)), baseline_params])
        return Mechanism(_wait, _intensity, wait, _maintain, table, rows)

    def lives_in(self, strength: float, n: Floats) -> Floats:
        """The intervals' means are a geometric series (Lam, 1988)."""
        shrink = math.log(strength)
        return np.expm1(-shrink * n) / math.expm1(-shrink) if shrink else n

    def long_run(self, effects: Effects, params: Floats, multiplier: float) -> LongRun:
        if (ratio := self.split(effects, params[None])[1][0, REPAIR]) != 1:
            raise Unsettled(
                f"{type(self).__name__} has no steady state unless its ratio is 1: the intervals "
                f"keep shrinking or growing. {WITH_PM}",
                math.inf if ratio > 1 else 0.0,
            )
        return super().long_run(effects, params, multiplier)

    def under_pm(
        self, effects: Effects, codes: Sequence[int], params: Floats, varying: Collection[str]
    ) -> UnderPeriodicPM:
        if self.split(effects, params)[1][:, REPAIR].max() > 1:
            raise ModelError(
                f"{type(self).__name__} has no steady state with a ratio above 1, even under PM: "
                "it may explode within any period. Use forecast for a finite time."
            )
        return super().under_pm(effects, codes, params, varying)


def _on_age_and_speed(effects: Effects, strengths: Floats) -> tuple[Floats, Floats]:
    """What each effect does to the age, and what it adds to the log of the clock's speed."""
    geometric = effects.where(_GEOMETRIC.__eq__) > 0
    return np.where(geometric, 1.0, strengths), np.log(np.where(geometric, strengths, 1.0))


def _terms(
    baseline: Routine,
    effects: Effects,
    baseline_params: Floats,
    strengths: Floats,
    rows: Rows,
    derivatives: int,
    ages: Floats | None,
) -> Floats:
    (strengths, steps), carry = _on_age_and_speed(effects, strengths), 1 - effects.perfect
    point = (baseline.address, baseline_params, strengths, steps, carry)
    ends = NO_AGES if ages is None else ages

    def task(first: int, last: int, out: Floats) -> None:
        state = new_ages(effects, rows, 0, probed=ages is not None)
        work = new_work(derivatives, spare=1)
        clock = np.empty(max(derivatives, 1))
        _run(*point, rows, first, last, state, clock, work, ends, out)

    return collect(task, rows, len(baseline_params), derivatives)


@kernel
def _run(
    baseline: int,
    baseline_params: Floats,
    strengths: Floats,
    steps: Floats,
    carry: Floats,
    rows: Rows,
    first: int,
    last: int,
    state: Ages,
    clock: Floats,
    work: Floats,
    ages: Floats,
    out: Floats,
) -> None:
    speed, exact = work[len(work) - 1], out.shape[3] > 1
    for task in range(first, last):
        point, system, segment, begin, end = chunk_of(rows, task, len(baseline_params))
        for row in range(begin, end, BLOCK):
            n = smaller(BLOCK, end - row)
            load_rows(rows, row, n, work)
            following = fill_ages(state, strengths[point], rows, row, n, system, work)
            for i in range(n):
                work[ROWS + 1, i] = 0.0
            # The log-speed, then for each ratio how often it has been applied.
            for k in range(len(clock)):
                out_row, value, at = speed if k == 0 else work[age_row(0, k)], clock[k], system
                for i in range(n):
                    if row + i == rows.offsets[at]:
                        value, at = 0.0, at + 1
                    out_row[i], code = value, rows.code[row + i]
                    step = (
                        steps[point, code]
                        if k == 0
                        else where(state.slots[code] == k - 1, 1.0, 0.0)
                    )
                    value = carry[code] * value + step
                clock[k] = value
            system = following
            if exact:
                call(baseline, baseline_params[point], work, n)
                _power_law_jets(baseline_params[point, 1], speed, work, n)
            else:
                for i in range(n):
                    factor = exp(speed[i])
                    work[AGE, i] *= factor
                    work[GAP, i] *= factor
                note_ages(work, row, n, ages)
                call(baseline, baseline_params[point], work, n)
                for i in range(n):
                    work[LOG_RATE, i] += work[FAILED, i] * speed[i]
            segment = add_block(rows, row, n, segment, work, out[point])


@helper
def _power_law_jets(shape: float, log_speed: Floats, work: Floats, n: int) -> None:
    """A speed s multiplies a power law by s^shape. The derivatives in age become those in log s."""
    for i in range(n):
        work[GAP, i] = shape * log_speed[i]
    for i in range(n):
        power, failed = work[GAP, i], work[FAILED, i]
        work[LOG_RATE, i] += failed * power
        work[LOG_RATE + B, i] += failed * power
        work[LOG_RATE + BB, i] += failed * power
        work[LOG_RATE + A, i] = work[LOG_RATE + BA, i] = failed * shape
        work[LOG_RATE + AA, i] = 0.0
        factor = exp(power)
        total = factor * work[INTEGRAL, i]
        own = factor * work[INTEGRAL + B, i]
        in_shape = own + power * total
        work[INTEGRAL + BB, i] = factor * work[INTEGRAL + BB, i] + power * (own + total + in_shape)
        work[INTEGRAL, i], work[INTEGRAL + B, i] = total, in_shape
        work[INTEGRAL + A, i], work[INTEGRAL + AA, i] = shape * total, shape * shape * total
        work[INTEGRAL + BA, i] = shape * (total + in_shape)


@Routine
def _wait(params: Any, columns: Any, n: int) -> None:
    values, work = vector(params), block(columns)
    call(int(values[0]), values[2:], work, n)
    for i in range(n):
        work[GAP, i] *= exp(-work[_LOG_SPEED, i])


@Routine
def _intensity(params: Any, columns: Any, n: int) -> None:
    values, work = vector(params), block(columns)
    for i in range(n):
        work[GAP, i] = where(work[GAP, i] > 0, work[GAP, i] * exp(work[_LOG_SPEED, i]), 0.0)
    call(int(values[1]), values[2:], work, n)
    for i in range(n):
        work[LOG_RATE, i] += work[_LOG_SPEED, i]


@Routine
def _maintain(params: Any, columns: Any, n: int) -> None:
    table, work = vector(params), block(columns)
    for i in range(n):
        work[GAP, i] = where(work[GAP, i] > 0, work[GAP, i] * exp(work[_LOG_SPEED, i]), 0.0)
    reduce_ages(table, work, n)
    for i in range(n):
        step = table[WIDTH * int(work[CODE, i]) + EXTRA]  # NaN resets the clock
        work[_LOG_SPEED, i] = where(step == step, work[_LOG_SPEED, i] + step, 0.0)
