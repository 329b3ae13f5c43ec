"""The Brown–Proschan model: each repair is perfect with probability p, and otherwise minimal."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Unpack

from imperfect.baselines.base import AGE
from imperfect.core.dynamics import CHANCE, CODE, STATE, Mechanism
from imperfect.core.effects import Effect, Effects
from imperfect.core.history import History
from imperfect.errors import ModelError
from imperfect.likelihoods.latent.likelihood import LONG
from imperfect.models.base import Model, Options
from imperfect.models.virtual_age import VirtualAgeModel
from imperfect.models.virtual_age.ages import EXTRA, WIDTH, age_table, reduce_ages
from imperfect.numerics.arrays import Floats
from imperfect.numerics.jit import Routine, block, vector
from imperfect.numerics.parameter import Parameter

P = Parameter("p", bounds=(0.0, 1.0), start=0.5, reach=0.5)

DISPERSION = Parameter("p_dispersion", bounds=(0.0, 1.0), limits=(0.0, 0.99), start=0.1, reach=0.3)


class BrownProschan(VirtualAgeModel):
    """Each repair is perfect with probability `p` and otherwise minimal; which, is not recorded.

    `Fit.repairs` says which were probably perfect. The effect `"bp"` gives PM or an action its
    own probability. The other options are those of `Model`.

    Args:
        heterogeneity: `"beta"` gives each system its own p, beta-distributed with mean `p` and
            variance `p_dispersion` · p · (1 − p).
    """

    repair = Effect("bp", (P,), "is perfect in {share} of cases", 0.0, 1.0, renews=True)
    title = "perfect or minimal repair"
    spelled = "brown-proschan (or bp), bp-beta"

    def __init__(
        self, *, heterogeneity: Literal["beta"] | None = None, **options: Unpack[Options]
    ) -> None:
        if heterogeneity not in (None, "beta"):
            raise ModelError(f"heterogeneity must be 'beta' or None, not {heterogeneity!r}.")
        self.heterogeneity = heterogeneity
        self.random_effects = (DISPERSION,) if heterogeneity else ()
        super().__init__(**options)

    @property
    def options(self) -> dict[str, Any]:
        return ({"heterogeneity": "beta"} if self.heterogeneity else {}) | super().options

    def search_grid(
        self, parameter: Parameter, effect: Effect, history: History, spike: bool
    ) -> Parameter:
        if not effect.by_chance or history.service is not None:
            return super().search_grid(parameter, effect, history, spike)
        rare = [
            p
            for p in (0.004, 0.015)
            if history.longest < LONG and (p > 0.01 or history.longest > 150)
        ]
        return replace(parameter, grid=(0.0, *rare, 0.06, 0.15, 0.3, 0.5, 0.7, 0.88, 0.97, 1.0))

    def mechanism(self, effects: Effects, params: Floats) -> Mechanism:
        (baseline_params, strengths), chance = self.split(effects, params), effects.by_chance
        table, rows = age_table(effects, strengths * (1 - chance), strengths * chance)
        routines = self.baseline.inverse, self.baseline.interval
        return Mechanism(*routines, baseline_params, _maintain, table, rows, draws=True)

    @classmethod
    def named(cls, key: str) -> Callable[..., Model] | None:
        own: dict[str, Any] = {"bp": cls, "bpbeta": partial(cls, heterogeneity="beta")}
        return own.get(key) or super().named(key)


@Routine
def _maintain(params: Any, columns: Any, n: int) -> None:
    table, work = vector(params), block(columns)
    reduce_ages(table, work, n)
    for i in range(n):
        if work[CHANCE, i] < table[WIDTH * int(work[CODE, i]) + EXTRA]:
            work[AGE, i] = 0.0
            for row in range(STATE, STATE + int(table[0]) + 1):
                work[row, i] = 0.0
