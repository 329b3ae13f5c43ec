"""A Fit: a process with the evidence for it."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from imperfect.errors import FitError, ModelError
from imperfect.estimation.estimate import Estimate, normal_quantile
from imperfect.estimation.search import Maximum, maximise
from imperfect.logs import Log
from imperfect.logs.log import count
from imperfect.models.binding import Binding, bind
from imperfect.models.cautions import cautions
from imperfect.models.covariates import check_estimable, check_origin
from imperfect.models.fleet import Request
from imperfect.models.frailty import FRAILTY
from imperfect.models.per_system import frailty_table, repair_table, trajectory
from imperfect.models.process import Process
from imperfect.models.summary import Summary, summarise
from imperfect.models.ties import Ties
from imperfect.models.verdicts import number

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
        self.cautions = cautions(self, self._values, status, binding, self._x)
        self.assumptions = (*binding.notes, *self.log.notes)
        self.notes = (*self.cautions, *self.assumptions)

    @cached_property
    def process(self) -> Process:
        """The model at the estimates."""
        model, design, history = self.model, self._binding.design, self._binding.history
        if history.service is not None and history.service.period is not None:
            model = copy.copy(model)  # another log may be too short to show the period
            model.pm_every = history.service.period * history.unit
        return Process(model, self._values, design and design.coding)

    @property
    def derived(self) -> pd.Series[float]:
        """The estimates as other sources write them: α = scale^−shape, Kijima's q = 1 − ρ, and
        the frailty's shape k.
        """
        values, derived = self._values, {}
        if self.model.baseline.name == "weibull":
            log_alpha = -values["shape"] * math.log(values["scale"])
            if abs(log_alpha) < 700:
                derived["alpha"] = math.exp(log_alpha)
            else:
                derived["log_alpha"] = log_alpha
        if values.get("frailty_var"):
            derived["k"] = 1 / values["frailty_var"]
        effects = self._binding.effects
        for code, name in effects.names.items():
            if effects.table[code].kind == "ara":
                derived["q" + name.removeprefix("rho")] = 1 - values[name]
        return pd.Series(derived, name="derived", dtype=float)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates and what they say in plain words, as text or, in a notebook, as HTML."""
        return summarise(self, self._binding, alpha)

    def hazard_ratios(self, alpha: float = 0.05, *, method: str = "profile") -> pd.DataFrame:
        """The factor on the intensity for one unit more of each covariate, with its interval."""
        if self._binding.design is None:
            raise ModelError("this fit has no covariates. Pass covariates= to the model.")
        table = self.conf_int(alpha, method=method).assign(hazard_ratio=self.params)
        table = table.loc[list(self._binding.design.names), ["hazard_ratio", "lower", "upper"]]
        with np.errstate(over="ignore"):
            return table.apply(np.exp)

    def frailty(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each system's frailty given its history, with an interval, worst first.

        A frailty of 2 fails twice as often as an average system of the same virtual age. The
        intervals take the parameters as known.
        """
        if not self.model.frailty:
            raise ModelError("this fit has no frailty. Pass frailty='gamma' to the model.")
        normal_quantile(alpha)
        return frailty_table(self._binding, self._x, alpha)

    def repairs(self) -> pd.DataFrame:
        """For a Brown–Proschan fit, which maintenances were perfect.

        `p_perfect` is the probability given the whole log, and `most_likely` marks the
        likeliest sequence. Nothing shows the effect of a system's last event: it keeps its p.
        """
        return repair_table(self._binding, self._x)

    def virtual_age(self, points: int = 0) -> pd.DataFrame:
        """The virtual age just `before` and `after` each event.

        Where it is hidden, this is its mean given the events up to then. `points` adds that
        many evenly spaced rows, without an event, inside each interval.
        """
        return trajectory(self._binding, self._x, points, "virtual_age")

    def intensity(self, points: int = 0) -> pd.DataFrame:
        """The failure intensity, laid out as `virtual_age`, with covariates and frailty."""
        return trajectory(self._binding, self._x, points, "intensity")

    def simulate(self, systems: int | None = None, **options: Unpack[Request]) -> Log:
        """Simulate at the estimates: see `Process.simulate`."""
        return self.process.simulate(systems, **options)

    def loglik(self, log: Log | pd.DataFrame, **options: Any) -> float:
        """The log-likelihood of another log at the estimates: see `Process.loglik`."""
        return self.process.loglik(log, **options)

    def __repr__(self) -> str:
        shown = [
            f"{name}={number(value)}" + ("" if status == "ok" else f" ({status})")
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
    spreads = [p.name for p in model.spread] + [FRAILTY.name] * bool(model.frailty)
    if log.n_systems == 1 and (free := [name for name in spreads if name not in values]):
        raise FitError(
            f"{free[0]} says how systems differ, and the log has only one. Leave it out."
        )
    if design := binding.design:
        estimated = [name not in values for name in design.names]
        check_estimable(design, binding.history.gap > 0, estimated)
        if not binding.objective.profiles:
            check_origin(design, estimated)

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
            "Check that any fixed or starting values suit this log's unit of time."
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
