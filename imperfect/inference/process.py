"""A Process: a model with values for its parameters."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from imperfect.console import printed, visible
from imperfect.core.effects import REPAIR
from imperfect.errors import ModelError
from imperfect.inference.data import bind
from imperfect.likelihoods.ties import Ties
from imperfect.logs import Log
from imperfect.logs.reading.read import as_log
from imperfect.multipliers.covariates import Design
from imperfect.multipliers.frailty import FRAILTY
from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import Parameter
from imperfect.simulation.fleet import Request, simulate_fleet

if TYPE_CHECKING:
    from imperfect.models.base import Model


class Process:
    """Made by `Model.at`, or taken from `Fit.process`."""

    def __init__(self, model: Model, values: Mapping[str, float], coding: Any = None) -> None:
        self.model, self.coding = model, coding
        known = {p.name: p for p in model.parameters(model.effects)}
        self.terms = [name for name in values if name not in known]
        if self.terms and not model.covariates:
            raise ModelError(
                f"{model.name} has no parameter {self.terms[0]!r}. It has {', '.join(known)}."
            )
        known |= {name: Parameter(name) for name in self.terms}
        self._values = {name: p.check(values[name]) for name, p in known.items() if name in values}
        # The effects of PM and of actions are needed only where these occur.
        own = model.effects.only(() if model.actions else {REPAIR})
        self.values(p.name for p in model.parameters(own))

    @property
    def params(self) -> pd.Series[float]:
        return pd.Series(self._values, name="value")

    def values(self, names: Iterable[str]) -> list[float]:
        """The values of these parameters, which must have been given."""
        names = list(names)
        if missing := [name for name in names if name not in self._values]:
            raise ModelError(
                f"{self.model.name} needs a value for {', '.join(missing)} here. "
                f"Give it in .at({missing[0]}=...)."
            )
        return [self._values[name] for name in names]

    def coefficients(self, design: Design) -> Floats:
        """The covariates' coefficients, which must be for exactly these terms."""
        if set(self.terms) != set(design.names):
            raise ModelError(
                f"the covariates give the terms {', '.join(design.names)}, but the process has "
                f"values for {', '.join(self.terms) or 'none'}. Give one value for each term."
            )
        return np.array(self.values(design.names))

    def at(self, params: Mapping[str, float] | None = None, /, **values: float) -> Process:
        """This process with other values for some parameters, such as a row of `Fit.draws`."""
        changed = {**self._values, **dict({} if params is None else params), **values}
        return Process(self.model, changed, self.coding)

    def varying(self, **laws: Any) -> Population:
        """A population in which each system draws its own value of some parameters.

        A law is a frozen SciPy distribution, a mapping from values to their shares, or a
        sequence with one value for each system.
        """
        return Population(self, laws)

    def loglik(
        self,
        log: Log | pd.DataFrame,
        *,
        ties: Ties | None = None,
        resolution: float | None = None,
    ) -> float:
        """The log-likelihood of a log. Ties are treated as in `Model.fit`."""
        binding = bind(self.model, as_log(log), ties, resolution, self.coding)
        if binding.design is not None:
            self.coefficients(binding.design)
        objective = binding.objective
        values = self.values(p.name for p in objective.parameters)
        x = [p.coordinate(v) for p, v in zip(objective.parameters, values, strict=True)]
        total = float(objective.by_system(np.array([x])).sum())
        if not total < np.inf:
            raise ModelError(
                f"{self!r} gives this log no likelihood: the intensity is negative or overflows, "
                "kept ties make it unbounded, or there is no steady state to start from. Check "
                "the parameters and the unit of time."
            )
        return total

    def simulate(self, systems: int | None = None, **request: Unpack[Request]) -> Log:
        """Simulate a fleet exactly. One seed gives one Log, on any number of threads.

        Args:
            systems: The number of systems; by default 1, or the rows of `covariates`.
            failures: Stop each system at this failure.
            horizon: Stop each system at this time; one value, or one for each. With both
                `failures` and `horizon`, a system stops at whichever comes first.
            pm_every: The period of preventive maintenance. One due at the horizon is not done.
            pm_actions: The action of each PM, as a cycle that repeats.
            covariates: One row for each system, for a model with covariates.
            seed: Anything that `numpy.random.default_rng` takes.
            max_events: Give up beyond this many events. By default 10⁸, and 10⁷ for one system,
                or as many as `failures` asks for.

        Raises:
            SimulationError: If the process explodes, or may never reach `failures`.
        """
        return simulate_fleet(self, {}, systems, **request)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the process as JSON that `imperfect.load` reads."""
        from imperfect.models.saving import save  # it knows every model

        save(self, path)

    __str__ = printed(repr)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self._values.items())
        return visible(f"{self.model!r}.at({values})")


class Population:
    """Made by `Process.varying`. It can be simulated, to study what ignoring the spread costs."""

    def __init__(self, process: Process, laws: Mapping[str, Any]) -> None:
        known = [p.name for p in process.model.parameters(process.model.effects)]
        for name in laws:
            if name not in known or name in (FRAILTY.name, *(p.name for p in process.model.spread)):
                raise ModelError(
                    f"{name!r} is no parameter of the baseline or of an effect in "
                    f"{process.model.name}."
                )
        self.process, self.laws = process, dict(laws)

    def simulate(self, systems: int | None = None, **request: Unpack[Request]) -> Log:
        """As `Process.simulate`."""
        return simulate_fleet(self.process, self.laws, systems, **request)

    __str__ = printed(repr)

    def __repr__(self) -> str:
        return visible(f"<{self.process!r}, varying in {', '.join(self.laws)}>")
