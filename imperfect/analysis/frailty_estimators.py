"""The frailty estimators of Liu (2020) beside the shared-frailty likelihood, for comparison."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from imperfect.core.process import Ties
from imperfect.errors import FitError, ModelError
from imperfect.estimation.newton import CONVERGED
from imperfect.estimation.search import maximise
from imperfect.likelihoods.exact import ExactLikelihood
from imperfect.logs import Log
from imperfect.models import Fit, Model
from imperfect.multipliers.frailty import FRAILTY
from imperfect.numerics.arrays import Floats

ESTIMATORS = {
    "shared": "consistent",
    "ignored": "biased: understates ageing and overstates rho",
    "per-interval": "inconsistent: understates ageing and frailty, and overstates rho",
    "two-stage": "biased on short histories: overstates ageing and understates rho",
    "two-stage-likelihood": "biased on short histories: overstates ageing and understates rho",
}


def frailty_estimators(
    model: Model,
    log: Log | pd.DataFrame,
    estimators: str | Iterable[str] | None = None,
    *,
    ties: Ties | None = None,
    resolution: float | None = None,
) -> pd.DataFrame:
    """Estimate a Weibull model with gamma frailty in several ways, one row each.

    - `"shared"`: the shared-frailty likelihood, which `Model.fit` uses.
    - `"ignored"`: as if the systems were alike (Liu's equation 4.9).
    - `"per-interval"`: as if each interval drew a new frailty (4.15).
    - `"two-stage"`: the shape and the effects with a free α for each system (4.17–4.19), then a
      gamma distribution fitted to those α (4.20).
    - `"two-stage-likelihood"`: the same first stage, then k and θ from 4.15 (4.21–4.23).

    Only the first is fit for inference, so the others have no standard errors. `k` and `theta`
    are the shape and the scale of α's distribution, and `loglik` is the shared-frailty
    log-likelihood at the row's estimates.
    """
    names = [estimators] if isinstance(estimators, str) else list(estimators or ESTIMATORS)
    if unknown := [name for name in names if name not in ESTIMATORS]:
        raise ModelError(f"unknown estimator {unknown[0]!r}. Choose from {', '.join(ESTIMATORS)}.")
    if not model.frailty or getattr(model, "level", None) != "scale":
        raise ModelError("these estimators need the Weibull baseline and frailty='gamma'.")
    study = _Study(model.fit(log, ties=ties, resolution=resolution))
    rows = {name: study.row(name) for name in names}
    columns = [*study.names, "k", "theta", "loglik", "note"]
    return pd.DataFrame.from_dict(rows, "index").reindex(columns=columns).rename_axis("estimator")


class _Study:
    def __init__(self, fit: Fit) -> None:
        if fit.likelihood.mixes:
            raise ModelError(
                "these estimators need a known virtual age: not Brown–Proschan, "
                "nor a steady-state start."
            )
        self.fit, self.shared = fit, cast(ExactLikelihood, fit.likelihood)
        self.names = [p.name for p in self.shared.parameters]
        self.variance = self.shared.layout.frailty
        self.per_interval = replace(self.shared, frailty_per_interval=True)

    def row(self, name: str) -> dict[str, float | str]:
        try:
            x = self._estimate(name)
        except FitError as error:
            return {"note": f"not fitted: {error}"}
        values = {p.name: p.value(float(c)) for p, c in zip(self.shared.parameters, x, strict=True)}
        v, log_alpha = values[FRAILTY.name], -values["shape"] * math.log(values["scale"])
        return {
            **values,
            "k": 1 / v if v else math.inf,
            "theta": v * math.exp(min(log_alpha, 700)),
            "loglik": float(self.shared.by_system(x[None]).sum()),
            "note": ESTIMATORS[name],
        }

    def _estimate(self, name: str) -> Floats:
        if name in ("shared", "ignored"):
            return _best(self.shared, {self.variance: 0.0} if name == "ignored" else {})
        if name == "per-interval":
            return _best(self.per_interval, {})
        if name == "two-stage":
            return self._gamma_fit()
        held = {i: float(c) for i, c in enumerate(self._first_stage) if i not in (0, self.variance)}
        return _best(self.per_interval, held)

    @cached_property
    def _first_stage(self) -> Floats:
        """As the variance grows, the shared likelihood tends to that with a free α each."""
        if self.fit.model.covariates:
            raise FitError("a free α for each system leaves nothing for covariates to explain.")
        return _best(self.shared, {self.variance: 1e8})

    def _gamma_fit(self) -> Floats:
        from scipy import stats

        x, history = self._first_stage.copy(), self.shared.history
        failures = history.failures_in(history.offsets)
        if not failures.all():
            raise FitError("a system without failures has α = 0. Use 'two-stage-likelihood'.")
        factors = failures / np.add.reduceat(self.shared.terms(x)[2], history.offsets[:-1])
        alike = np.ptp(factors) < 1e-6 * factors.mean()
        x[self.variance] = 0.0 if alike else 1 / stats.gamma.fit(factors, floc=0)[0]
        x[0] -= math.log(factors.mean()) / math.exp(x[1])
        return x


def _best(likelihood: ExactLikelihood, fixed: dict[int, float]) -> Floats:
    peaks = maximise(likelihood, fixed).peaks
    if (
        len(peaks.x) == 0
        or peaks.state[0] != CONVERGED
        or peaks.x[0, 1] in likelihood.parameters[1].box
    ):
        raise FitError("its likelihood has no maximum on this log.")
    return np.asarray(peaks.x[0])
