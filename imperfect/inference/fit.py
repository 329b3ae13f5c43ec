"""A Fit: a process with the evidence for it."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from imperfect.core.likelihood import Likelihood
from imperfect.core.process import Process
from imperfect.core.readings import Reading
from imperfect.errors import ModelError
from imperfect.estimation.bootstrap import Bootstrap
from imperfect.estimation.estimate import Method
from imperfect.estimation.profile import check_alpha
from imperfect.inference.base import BaseFit
from imperfect.inference.bootstrap import estimates, over_replicas
from imperfect.inference.diagnostics import (
    Residual,
    frailty_table,
    repair_table,
    residual_table,
    trajectory,
)
from imperfect.inference.nulls import Cutoffs, held
from imperfect.inference.process import DynamicProcess
from imperfect.inference.records import Record
from imperfect.inference.verdicts import Harm, harms, verdicts
from imperfect.logs import Log
from imperfect.messages import Note, Notes, noted, plural
from imperfect.numerics.arrays import Floats
from imperfect.numerics.replicates import Replication, Workers
from imperfect.numerics.streams import Seed


class Fit(BaseFit):
    """Made by `Model.fit`."""

    likelihood: Likelihood

    @cached_property
    def _harm(self) -> Mapping[str, Harm]:
        """It may take further fits, which those who only rank this one need not wait for."""
        return harms(self)

    @property
    def _warnings(self) -> list[Note]:
        return [harm.caution for harm in self._harm.values()]

    @property
    def _coarse(self) -> list[Note]:
        if not (rounding := self.likelihood.history.rounding) or rounding.ties == "keep":
            return []
        text = (
            f"Times are recorded in steps of {rounding.step:g}, which is coarse beside the gaps "
            "between failures. That biases the estimates, and makes chance look like ageing. "
            "ties='jitter' undoes most of it, and bootstrap tests allow for it."
        )
        return [Note("coarse-times", text, step=rounding.step)]

    def _cautions(self) -> list[Note]:
        found = Notes(self._coarse)
        if spiking := [p.name for p in self.likelihood.parameters if p.spike]:
            found.add(
                "likelihood-spike",
                f"With ties kept, the likelihood can grow without bound as {spiking[0]} nears "
                "1. This is the best maximum apart from that spike.",
            )
        if self.converged and not (error := self.likelihood.numerical_error(self._x[None])) < 0.02:
            size = (
                f"about {error:.2g}" if error < np.inf else "an amount that could not be measured"
            )
            found.add(
                "quadrature-error",
                f"The log-likelihood is computed by quadrature, which is off by {size} here. "
                "Differences in AIC below twice that mean nothing.",
            )
        return found

    def _record(self) -> Record:
        rounding = self.likelihood.history.rounding
        return {"rounding": rounding and rounding._asdict()} | super()._record()

    @cached_property
    def process(self) -> Process:
        """The model at the estimates."""
        model, design, history = self.model, self.data.design, self.likelihood.history
        if history.service is not None and history.service.period is not None:
            model = copy.copy(model)  # another log may be too short to show the period
            model.pm_every = history.service.period * history.unit
        return DynamicProcess(model, self._values, design and design.coding)

    @property
    def derived(self) -> pd.Series[float]:
        """The estimates as other sources write them: α = scale^−shape, Kijima's q = 1 − ρ, and
        the frailty's shape k.
        """
        values, derived = self._values, {}
        if self.model.level == "scale":
            log_alpha = -values["shape"] * math.log(values["scale"])
            if abs(log_alpha) < 700:
                derived["alpha"] = math.exp(log_alpha)
            else:
                derived["log_alpha"] = log_alpha
        if values.get("frailty_var"):
            derived["k"] = 1 / values["frailty_var"]
        effects = self.likelihood.effects
        for code, name in effects.names.items():
            if effects.table[code].shrinks:
                derived["q" + name.removeprefix("rho")] = 1 - values[name]
        return pd.Series(derived, name="derived", dtype=float)

    def _verdicts(self, readings: dict[str, Reading]) -> list[str]:
        return verdicts(self, readings)

    def hazard_ratios(
        self,
        alpha: float = 0.05,
        *,
        method: Method | None = None,
        **replication: Unpack[Replication],
    ) -> pd.DataFrame:
        """The factor on the intensity for one unit more of each covariate, with its interval."""
        if self.data.design is None:
            raise ModelError("this fit has no covariates. Pass covariates= to the model.")
        table = self.conf_int(alpha, method=method, of=self.data.design.names, **replication)
        table.insert(0, "hazard_ratio", self.params)
        with np.errstate(over="ignore"):
            return noted(table.apply(np.exp), table.attrs["notes"])

    def frailty(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each system's frailty given its history, with an interval, worst first.

        A frailty of 2 fails twice as often as an average system of the same virtual age. The
        intervals take the parameters as known.
        """
        if not self.model.frailty:
            raise ModelError("this fit has no frailty. Pass frailty='gamma' to the model.")
        check_alpha(alpha)
        return frailty_table(self.log, self.likelihood, self._x, alpha)

    def repairs(self) -> pd.DataFrame:
        """For a Brown–Proschan fit, which maintenances were perfect.

        `p_perfect` is the probability given the whole log, and `most_likely` marks the
        likeliest sequence. Nothing shows the effect of a system's last event: it keeps its p.
        """
        return repair_table(self.log, self.likelihood, self._x)

    def virtual_age(self, points: int = 0) -> pd.DataFrame:
        """The virtual age just `before` and `after` each event.

        Where it is hidden, this is its mean given the events up to then. `points` adds that
        many evenly spaced rows, without an event, inside each interval.
        """
        return trajectory(self.log, self.likelihood, self._x, points, "virtual_age")

    def intensity(self, points: int = 0) -> pd.DataFrame:
        """The failure intensity, laid out as `virtual_age`, with covariates and frailty."""
        return trajectory(self.log, self.likelihood, self._x, points, "intensity")

    def residuals(self, kind: Residual = "rescaled") -> pd.DataFrame:
        """What the model leaves unexplained.

        `"rescaled"` gives each time between failures as the integral of the intensity over it.
        If the model is right, these are independent and exponential with mean 1. `"martingale"`
        gives each system's failures less those expected of it. The intensity is that given the
        history up to each moment, so frailty and hidden repairs are allowed for.
        """
        return residual_table(self.log, self.likelihood, self._x, kind)

    def bootstrap(
        self, replicates: int = 1000, *, seed: Seed = None, **workers: Unpack[Workers]
    ) -> Bootstrap:
        """Fit the model to logs simulated from the estimates.

        Each system keeps its window or number of failures, its PM dates and its covariates.

        Args:
            replicates: The number of logs.
            seed: One seed gives one result, on any number of workers.
            **workers: `n_jobs`, the number of processes, and `progress`, whether to show a bar.
        """
        self.require_convergence()
        outcome = over_replicas(
            partial(estimates, held(self.likelihood, self.maximum, {})),
            self.likelihood,
            self._x,
            self.n_params,
            "bootstrap",
            replicates=replicates,
            seed=seed,
            **workers,
        )
        notes = Notes(outcome.notes())
        if stray := np.count_nonzero(outcome.rows[:, -1] == 0):
            notes.add(
                "replicates-not-converged",
                f"The fit did not converge in {plural(int(stray), 'replicate')}. The values "
                "where the search gave up are kept, since leaving them out would hide "
                "uncertainty.",
            )
        notes += self._narrowness("bootstrap")
        params = self._table(outcome.rows[:, :-1])
        return Bootstrap(self.params, params, dict(outcome.failed), tuple(notes))

    def loglik(self, log: Log | pd.DataFrame, **options: Any) -> float:
        """The log-likelihood of another log at the estimates: see `Process.loglik`."""
        return self.process.loglik(log, **options)

    @cached_property
    def cutoffs(self) -> Cutoffs:
        """How far the likelihood must fall for the default intervals."""
        return Cutoffs(self.likelihood, self.maximum)

    def _rejected(self, i: int, z: float) -> float | None:
        name, value = self.model.baseline.constant_at or ("", None)
        return value if name == self._index[i] and z * z < self.cutoffs.ageing < math.inf else None

    def _clusters(self) -> float:
        history = self.likelihood.history
        if history.design is None:
            return history.n_systems
        # A level that two systems have is estimated from two, however many others there are.
        pull = np.add.reduceat(
            (history.design - history.design.mean(axis=0)) ** 2, history.offsets[:-1]
        )
        return float((pull.sum(axis=0) ** 2 / ((pull**2).sum(axis=0) + 1e-300)).min())

    def _roots(self, alpha: float) -> Floats:
        return np.sqrt(self.cutoffs.at(alpha))
