"""Fit the SRP itself: the life of a component, from a log that never names the one that failed."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from imperfect.baselines import BaselineLike, find_baseline
from imperfect.baselines.distribution import Distribution
from imperfect.core.readings import Reading
from imperfect.errors import ModelError
from imperfect.estimation.estimate import FIXED
from imperfect.estimation.newton import polish
from imperfect.estimation.objective import PlainObjective
from imperfect.estimation.search import Maximum
from imperfect.inference.bayes import Posterior
from imperfect.inference.data import ModelData, check_found
from imperfect.inference.nulls import regression_cutoff
from imperfect.inference.records import Record
from imperfect.logs import Log
from imperfect.logs.json import write_numbers
from imperfect.logs.ties import coarse_step
from imperfect.messages import Note, number, plural
from imperfect.models.base import Model
from imperfect.models.pooled.base import PooledFit, PooledModel
from imperfect.models.pooled.lattice import Lattice, steady_systems
from imperfect.models.pooled.srp import COLUMN, RHO_PM, SRP
from imperfect.numerics.arrays import Bools, Floats
from imperfect.numerics.parameter import Parameter, values_at
from imperfect.numerics.replicates import check_count

_REBUILDS = 8
_SETTLED = 0.1  # the gain over a lattice's reference, below which it is not built again
_NOISY, _UNUSABLE = 0.1, 1.0  # errors in differences of the log-likelihood


class PooledLikelihood(PlainObjective):
    """On a lattice that was thinned for the point `reference`."""

    def __init__(
        self,
        model: Superposed,
        log: Log,
        reference: Floats,
        seed: int = 0,
        states: int | None = None,
    ) -> None:
        self.model, self.log, self.reference = model, log, reference
        self.parameters, self.nobs = model.parameters(log), log.n_failures
        self._seed, self._states = seed, states or model.states

    @cached_property
    def lattice(self) -> Lattice:
        (life, keep), model = self._at(self.reference), self.model
        return Lattice.around(
            self.log, life, model.components, keep, model.initial, self._seed, self._states
        )

    def by_system(self, x: Floats) -> Floats:
        out = np.full((len(x), self.log.n_systems), -np.inf)
        for row, point in zip(out, x, strict=True):
            try:
                row[:] = self.lattice.by_system(*self._at(point))
            except ModelError:  # a life without a mean has no steady state to start from
                continue
        return out

    def _at(self, x: Floats) -> tuple[Distribution, float]:
        names = [p.name for p in self.parameters]
        values = dict(zip(names, values_at(self.parameters, x[None], 1.0)[0], strict=True))
        keep = 1 - values.pop(RHO_PM.name, 0.0)
        return Distribution(self.model.baseline, **values), keep


class SuperposedFit(PooledFit):
    """Made by `Superposed.fit`. The parameters are those of one component.

    Attributes:
        error: About how far differences in the log-likelihood are off, through thinning.
    """

    model: Superposed
    likelihood: PooledLikelihood

    def __init__(self, data: ModelData, maximum: Maximum, fixed: Mapping[str, float]) -> None:
        super().__init__(data, maximum, fixed)
        self.error, self._offset = self._errors(maximum.free)
        if self.error > _UNUSABLE:
            self.converged = False
            self._unusable = Note(
                "not-converged",
                "The fit did not converge: with so many components and failures, the ways to "
                "share them out are too many to sum. The values shown are not estimates. Raise "
                f"states= from {self.likelihood.lattice.states:,}, fit only the early history "
                "with log.cut, or use ARAInf.",
            )

    def _cautions(self) -> list[Note]:
        if self._unusable or max(self.error, self._offset) <= _NOISY:
            return super()._cautions()
        text = (
            "The ways to share out the failures are sampled, not all summed. The log-likelihood "
            f"is off by about {self._offset:.1g}, and its differences by {self.error:.1g}; the "
            "default intervals allow for that."
        )
        return [*super()._cautions(), Note("likelihood-sampled", text, error=self.error)]

    def _record(self) -> Record:
        record = super()._record()
        record["search"]["reference"] = write_numbers(self.likelihood.reference)
        return record

    @cached_property
    def process(self) -> SRP:
        return self.model.at(self._values)

    @property
    def life(self) -> Distribution:
        """That of one component, at the estimates."""
        return self.process.components[1]

    @property
    def derived(self) -> pd.Series[float]:
        """A component's mean life, and the age by which a tenth have failed."""
        try:
            mean = self.life.mean()
        except ModelError:
            mean = math.inf
        return pd.Series({"mean_life": mean, "b10_life": self.life.ppf(0.1)}, name="derived")

    def loglik(self, log: Log | pd.DataFrame, **options: Any) -> float:
        """The log-likelihood of another log at the estimates: see `SRP.loglik`."""
        return self.process.loglik(log, **options)

    def _verdicts(self, readings: dict[str, Reading]) -> list[str]:
        found = [
            f"If each system is {plural(self.model.components, 'identical component')}, half of "
            f"them last {number(float(self.life.ppf(0.5)))} or longer."
        ]
        name, constant = self.model.baseline.constant_at or ("", 0.0)
        if (reading := readings.get(name)) and reading.status != FIXED:
            if reading.lower <= constant <= reading.upper or coarse_step(self.log):
                found.append(f"These data do not show whether the components age ({reading}).")
            elif reading.lower > constant:
                found.append(f"The components age: their failure rate rises with age ({reading}).")
            else:
                found.append(
                    f"The components do not age: their failure rate falls with age ({reading}). "
                    "Follow-up orders for one failure, and systems that differ, look the same."
                )
        if reading := readings.get(RHO_PM.name):
            found.append(f"A PM {reading.tell('removes {share} of the age of each')}.")
        return found

    def _assumed(self) -> list[Note]:
        if self.log.columns is None or COLUMN not in self.log.columns:
            return super()._assumed()
        text = (
            f"The column {COLUMN!r} is not used. Where the failed part is known, Renewal on "
            f"log.groupby({COLUMN!r}) tells more."
        )
        return [Note("component-unused", text), *super()._assumed()]

    def _errors(self, free: Bools) -> tuple[float, float]:
        """Two standard errors out along each axis, and at the top.

        Thinning lowers the log-likelihood, and more so away from the reference, which drags the
        estimate there. With a quarter of the states that bias is four times as large.
        """
        likelihood = self.likelihood
        if likelihood.lattice.exact or not self.converged:
            return 0.0, 0.0
        lower, upper, reach = np.array([(*p.box, p.reach) for p in self._parameters]).T
        errors = np.sqrt(np.diag(self._covariance))
        steps = np.nan_to_num(2 * self._covariance / np.where(errors > 0, errors, np.nan)[:, None])
        steps = (steps + np.diag(np.where(np.isnan(errors), reach / 2, 0)))[free]
        x = np.vstack([self._x, np.clip(self._x + np.vstack([steps, -steps]), lower, upper)])
        values, fewer = likelihood.by_system(x).sum(axis=1), likelihood.lattice.states // 4
        others = [PooledLikelihood(self.model, self.log, self._x, seed, fewer) for seed in (1, 2)]
        with np.errstate(invalid="ignore"):
            misses = np.array([other.by_system(x).sum(axis=1) - values for other in others])
            misses[:, 1:] -= misses[:, :1]
        sizes = np.sqrt((np.nan_to_num(misses, posinf=10, neginf=10) ** 2).mean(axis=0)) / 3
        return float(max(sizes[1:].max(initial=0), sizes[0] / 2)), float(sizes[0])

    def _roots(self, alpha: float) -> Floats:
        cutoff = regression_cutoff(self.nobs, self.n_params + 1, alpha) + 2 * self.error
        return np.full(len(self._x), math.sqrt(cutoff))


class SuperposedBayesFit(Posterior, SuperposedFit):
    """Made by `Superposed.fit_bayes`: see `BayesFit`."""

    def _errors(self, free: Bools) -> tuple[float, float]:
        if self.likelihood.lattice.exact:
            return 0.0, 0.0
        plain = SuperposedFit(
            self.data, Maximum(free, polish(self.likelihood, self._x[None].copy(), free), {}), {}
        )
        return plain.error, plain._offset


class Superposed(PooledModel):
    """A series system of identical components. Each failure replaces one, and which is unknown.

    A PM removes the share `rho_pm` of every component's age.

    Args:
        components: How many there are.
        baseline: The family of their life, as in `Model`.
        initial: As in `SRP`.
        states: The most sets of ages that are followed at once. By default from 100 to 20,000, by
            the size of the log. Time and memory are in proportion to it.
    """

    title = "superposed renewal process"
    spelled = "srp2, srp3 and so on"
    instead = " For one component, use Renewal().at(fit.params)."
    fit_class, bayes_class = SuperposedFit, SuperposedBayesFit
    fit: Callable[..., SuperposedFit]  # type: ignore[assignment]

    def __init__(
        self,
        components: int,
        *,
        baseline: BaselineLike | None = None,
        initial: str | None = None,
        states: int | None = None,
        **others: Any,
    ) -> None:
        super().__init__(initial, others)
        if isinstance(components, Iterable) and not isinstance(components, str):
            raise ModelError("Superposed takes the number of components. For known lives, use SRP.")
        self.components = check_count("components", components)
        self.states = None if states is None else check_count("states", states, 4)
        self.baseline = find_baseline("weibull" if baseline is None else baseline)

    @property
    def options(self) -> dict[str, Any]:
        baseline = None if self.baseline.name == "weibull" else self.baseline
        given = {
            "components": self.components,
            "baseline": baseline,
            "initial": self.initial,
            "states": self.states,
        }
        return {name: value for name, value in given.items() if value is not None}

    def at(self, params: Mapping[str, float] | None = None, /, **values: float) -> SRP:
        """The process with these parameter values."""
        values = {**dict({} if params is None else params), **values}
        rho_pm = values.pop(RHO_PM.name, None)
        lives = [Distribution(self.baseline, **values)] * self.components
        return SRP(lives, initial=self.initial, rho_pm=rho_pm)

    def restore(self, log: Log, notes: Sequence[Note], record: Record) -> ModelData:
        steady_systems(log, self.initial)
        reference = (
            record["search"]["reference"] if record else [p.start for p in self.parameters(log)]
        )
        return ModelData(self, log, PooledLikelihood(self, log, np.array(reference, float)), notes)

    def estimate(self, data: ModelData, fixed: Mapping[str, float]) -> tuple[ModelData, Maximum]:
        parameters = data.objective.parameters
        free = np.array([p.name not in fixed for p in parameters])
        ways = [
            [p.coordinate(fixed[p.name])] * 3 if p.name in fixed else p.starts or [p.start] * 3
            for p in parameters
        ]
        starts = np.column_stack(ways)
        reference = starts[0]
        for _ in range(_REBUILDS):
            likelihood = PooledLikelihood(self, data.log, reference)
            maximum = Maximum(free, polish(likelihood, np.unique(starts, axis=0), free), {})
            peaks = check_found(self.name, maximum).peaks
            gain = peaks.value[0] - likelihood.by_system(reference[None]).sum()
            if likelihood.lattice.exact or gain < _SETTLED:
                break
            reference, starts = peaks.x[0], peaks.x[:1]
        return replace(data, objective=likelihood), maximum

    @classmethod
    def named(cls, key: str) -> Callable[..., Model] | None:
        match = re.fullmatch(r"srp([1-9][0-9]*)", key)
        return match and partial(cls, int(match[1]))

    def suited(self, options: dict[str, Any], log: Log) -> dict[str, Any]:
        return super().suited(options, log) | {"baseline": options.get("baseline")}

    def parameters(self, log: Log) -> tuple[Parameter, ...]:
        """As the search treats them: a life starts at what the log's failure rate implies."""
        life = self.components * log.exposure / max(log.n_failures, 1) or 1.0
        unit = life if self.baseline.any_unit else 1.0
        with_pm = log.n_pm and not self.baseline.memoryless
        return *(p.in_time_unit(unit) for p in self.baseline.parameters), *(
            [RHO_PM] if with_pm else []
        )
