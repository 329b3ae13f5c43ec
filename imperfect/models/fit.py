"""A Fit: a process with the evidence for it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from imperfect.errors import FitError, ModelError
from imperfect.estimation.estimate import Estimate
from imperfect.estimation.search import Maximum, maximise
from imperfect.logs import Log
from imperfect.logs.log import count
from imperfect.models.binding import Binding, bind
from imperfect.models.cautions import cautions
from imperfect.models.process import Process
from imperfect.models.summary import Summary, summarise
from imperfect.models.ties import Ties

if TYPE_CHECKING:
    from imperfect.models.base import Model


class Fit(Estimate):
    """Made by `Model.fit`.

    Attributes:
        model: The model that was fitted.
        log: The log as it was fitted, after ties were merged or spread.
        cautions: Every reason not to take the estimates at face value.
        assumptions: All that was assumed, merged or left out.
        notes: Both of these.
    """

    def __init__(
        self, model: Model, binding: Binding, maximum: Maximum, fixed: Mapping[str, float]
    ) -> None:
        super().__init__(binding.objective, maximum, fixed)
        self.model, self.log, self._binding = model, binding.log, binding
        status = dict(zip(self._values, self._status, strict=True))
        self.cautions = cautions(self, self._values, status, binding)
        self.assumptions = (*binding.notes, *self.log.notes)
        self.notes = (*self.cautions, *self.assumptions)

    @cached_property
    def process(self) -> Process:
        """The model at the estimates."""
        return Process(self.model, self._values)

    @property
    def derived(self) -> pd.Series[float]:
        """The estimates as other sources write them: α = scale^−shape, and Kijima's q = 1 − ρ."""
        values, derived = self._values, {}
        if self.model.baseline.name == "weibull":
            log_alpha = -values["shape"] * math.log(values["scale"])
            if abs(log_alpha) < 700:
                derived["alpha"] = math.exp(log_alpha)
            else:
                derived["log_alpha"] = log_alpha
        effects = self._binding.effects
        for code, name in effects.names.items():
            if effects.table[code].kind == "ara":
                derived["q" + name.removeprefix("rho")] = 1 - values[name]
        return pd.Series(derived, name="derived", dtype=float)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates and what they say in plain words, as text or, in a notebook, as HTML."""
        return summarise(self, self._binding.effects, alpha)

    def simulate(self, systems: int = 1, **options: Any) -> Log:
        """Simulate at the estimates: see `Process.simulate`."""
        return self.process.simulate(systems, **options)

    def loglik(self, log: Log | pd.DataFrame, **options: Any) -> float:
        """The log-likelihood of another log at the estimates: see `Process.loglik`."""
        return self.process.loglik(log, **options)

    def __repr__(self) -> str:
        shown = [
            f"{name}={value:.4g}" + ("" if status == "ok" else f" ({status})")
            for (name, value), status in zip(self._values.items(), self._status, strict=True)
        ]
        warning = "" if self.converged else ", not converged"
        return f"<Fit of {self.model.name}: {', '.join(shown)}, llf={self.llf:.3f}{warning}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def fit_model(
    model: Model,
    log: Log,
    fixed: Mapping[str, float] | None,
    ties: Ties | None,
    resolution: float | None,
) -> Fit:
    binding = bind(model, log, ties, resolution)
    parameters = binding.objective.parameters
    position = {p.name: i for i, p in enumerate(parameters)}
    if not isinstance(fixed, Mapping | pd.Series | None):
        raise ModelError(f"fixed must map names to values, as in {{'shape': 2}}, not {fixed!r}.")
    values = {}
    for name, value in ({} if fixed is None else dict(fixed)).items():
        if name not in position:
            raise ModelError(
                f"{model.name} has no parameter {name!r} on this log. It has {', '.join(position)}."
            )
        values[name] = parameters[position[name]].check(value)
    _check_enough(model, binding.log, len(parameters) - len(values))

    coordinates = {position[n]: parameters[position[n]].coordinate(v) for n, v in values.items()}
    maximum = maximise(binding.objective, coordinates)
    if len(maximum.peaks.x) == 0:
        if any(p.spike for p in parameters):
            raise FitError(
                f"with tied failures kept, the likelihood of {model.name} has no maximum: it "
                "grows without bound as repairs become perfect. Use ties='merge' or 'spread'."
            )
        raise FitError(
            f"the likelihood of {model.name} is zero or overflows wherever it was tried. "
            "Check that any fixed values suit this log's unit of time."
        )
    return Fit(model, binding, maximum, values)


def _check_enough(model: Model, log: Log, free: int) -> None:
    if log.n_failures == 0:
        bound = -math.log(0.05) / log.exposure if log.exposure else math.inf
        raise FitError(
            f"too few failures: there are none to fit, in a total time of {log.exposure:g}. All "
            f"that shows is that a constant failure rate is below {bound:.3g} (95% confidence)."
        )
    if log.exposure == 0:
        raise FitError("the log covers no running time, so no failure rate can be estimated.")
    if log.n_failures < free:
        raise FitError(
            f"too few failures: {count(log.n_failures, 'failure')} cannot determine the {free} "
            f"parameters of {model.name}. Use a simpler model, or fixed= for what you know."
        )
