"""A maximum of a likelihood, read as estimates with their uncertainty."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from statistics import NormalDist

import numpy as np
import pandas as pd

from imperfect.errors import ModelError
from imperfect.estimation.draws import likely_points
from imperfect.estimation.newton import CONVERGED
from imperfect.estimation.objective import Objective
from imperfect.estimation.profile import profile_interval
from imperfect.estimation.search import Maximum
from imperfect.numerics.arrays import Bools, Floats
from imperfect.numerics.parameter import values_at
from imperfect.numerics.replicates import check_count
from imperfect.numerics.streams import Seed, generator

OK, FIXED, BOUNDARY, FLAT, DIVERGED = "ok", "fixed", "boundary", "flat", "diverged"
_DROP_95 = NormalDist().inv_cdf(0.975) ** 2 / 2


class Estimate:
    """Estimates, standard errors, intervals and information criteria.

    Attributes:
        likelihood: The function that was maximised.
        llf: The maximum of the log-likelihood.
        nobs: The number of failures, which is the sample size in AICc and BIC.
        n_params: The number of estimated parameters.
        converged: Whether the search ended at a maximum.
    """

    def __init__(self, objective: Objective, maximum: Maximum, fixed: Mapping[str, float]) -> None:
        self.likelihood, self._maximum = objective, maximum
        self._parameters = objective.parameters
        self._x = maximum.peaks.x[0]
        self._values = {
            p.name: fixed.get(p.name, p.value(float(x)))
            for p, x in zip(self._parameters, self._x, strict=True)
        }
        self._status = [self._position(i) for i in range(len(self._x))]
        self._covariance = self._invert_information()
        self._intervals: dict[tuple[int, float], tuple[float, float]] = {}
        self.llf = float(maximum.peaks.value[0])
        self.nobs = objective.nobs
        self.n_params = int(maximum.free.sum())
        self.converged = bool(maximum.peaks.state[0] == CONVERGED) and DIVERGED not in self._status

    @cached_property
    def _index(self) -> pd.Index[str]:
        return pd.Index(list(self._values))

    @property
    def params(self) -> pd.Series[float]:
        """The estimates, and the values of fixed parameters."""
        return pd.Series(np.array(list(self._values.values())), self._index, name="estimate")

    @property
    def status(self) -> pd.Series[str]:
        """How to read each estimate.

        `"ok"`; `"fixed"` by the user; on the `"boundary"` of its range; `"flat"` if the data
        do not pin it down; `"diverged"` if the likelihood still rose where the search gave up.
        """
        return pd.Series(self._status, self._index, name="status")

    @property
    def bse(self) -> pd.Series[float]:
        """Standard errors from the observed information; 0 for a fixed parameter.

        Where none exists it is NaN, and `status` and `notes` say why.
        """
        errors = np.sqrt(np.diag(self._covariance)) * self._stretch()
        return pd.Series(errors, self._index, name="stderr")

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of the estimates."""
        stretch = self._stretch()
        return pd.DataFrame(self._covariance * np.outer(stretch, stretch), self._index, self._index)

    def draws(self, n: int = 1000, *, seed: Seed = None) -> pd.DataFrame:
        """Parameter values in proportion to their likelihood, one set a row.

        Forecasts and policies carry the uncertainty of a fit through these.
        """
        n = check_count("n", n)
        return self._table(likely_points(self.likelihood, self._maximum, n, generator(seed)))

    def _table(self, x: Floats) -> pd.DataFrame:
        """Points in search coordinates as values, with the fixed ones exactly as given."""
        values = values_at(self._parameters, x, 1.0)
        values[:, ~self._maximum.free] = self.params.to_numpy()[~self._maximum.free]
        return pd.DataFrame(values, columns=self._index)

    @property
    def few_failures(self) -> bool:
        """Whether there are under five failures for each estimated parameter."""
        return self.nobs < 5 * self.n_params

    @property
    def aic(self) -> float:
        return 2 * self.n_params - 2 * self.llf

    @property
    def aicc(self) -> float:
        """AIC corrected for small samples; infinite if the failures are too few for that."""
        k, spare = self.n_params, self.nobs - self.n_params - 1
        return self.aic + 2 * k * (k + 1) / spare if spare > 0 else math.inf

    @property
    def bic(self) -> float:
        return self.n_params * math.log(self.nobs) - 2 * self.llf

    def conf_int(self, alpha: float = 0.05, *, method: str = "profile") -> pd.DataFrame:
        """Confidence intervals of level 1 − alpha, within each parameter's range.

        Args:
            alpha: One minus the confidence level.
            method: `"profile"` for the values that the likelihood does not reject, which also
                serves on a boundary. `"wald"` for the normal approximation, on the log or logit
                scale; where there is no standard error it gives the profile interval.
        """
        z = normal_quantile(alpha)
        if method not in ("profile", "wald"):
            raise ModelError(f"unknown method {method!r}. Choose 'profile' or 'wald'.")
        rows = [self._interval(i, z, method) for i in range(len(self._x))]
        return pd.DataFrame(rows, self._index, ["lower", "upper"])

    def profile_interval(self, name: str, alpha: float = 0.05) -> tuple[float, float]:
        """One row of `conf_int`, without the cost of the others."""
        if name not in self._values:
            raise ModelError(f"there is no parameter {name!r}: only {', '.join(self._values)}.")
        return self._interval(list(self._values).index(name), normal_quantile(alpha), "profile")

    def _interval(self, i: int, z: float, method: str) -> tuple[float, float]:
        parameter, x = self._parameters[i], float(self._x[i])
        value, half = self._values[parameter.name], z * math.sqrt(self._covariance[i, i])
        if self._status[i] == FIXED:
            return value, value
        if not self.converged:
            return parameter.range
        if method == "profile" or math.isnan(half):
            if (i, z) not in self._intervals:
                self._intervals[i, z] = profile_interval(
                    self.likelihood, self._maximum, self._covariance, i, z
                )
            return self._intervals[i, z]
        if parameter.range == (0.0, 1.0):
            factor = math.exp(min(half / (x * (1 - x)), 700))
            return x / (x + (1 - x) * factor), x / (x + (1 - x) / factor)
        if parameter.range[0] == 0 and not parameter.positive:
            factor = math.exp(min(half / x, 700))
            return value / factor, value * factor
        return parameter.value(x - half), parameter.value(x + half)

    def _stretch(self) -> Floats:
        """The derivative of each value in its search coordinate."""
        return np.array([self._values[p.name] if p.positive else p.unit for p in self._parameters])

    def _position(self, i: int) -> str:
        parameter, x = self._parameters[i], self._x[i]
        if not self._maximum.free[i]:
            return FIXED
        if parameter.box[0] < x < parameter.box[1]:
            return OK
        bound = parameter.range[bool(x >= parameter.box[1])]
        return BOUNDARY if math.isfinite(bound) and not parameter.positive else DIVERGED

    def _invert_information(self) -> Floats:
        """The covariance in search coordinates. Marks the parameters that are not pinned down."""
        status, peaks = self._status, self._maximum.peaks
        information = -peaks.hessian[0]
        usable = np.array([s == OK for s in status])
        reach = np.array([p.reach for p in self._parameters])
        covariance, singular = _inverse(information, usable, 1e-2 / reach**2)
        for i in np.flatnonzero(singular).tolist():
            status[i] = FLAT
        for i, scan in self._maximum.scans.items():
            whole = len(scan.value) == len(self._parameters[i].grid)
            if whole and peaks.value[0] - scan.value.min() < _DROP_95:
                status[i] = FLAT
        fixed = ~self._maximum.free
        covariance[fixed, :] = covariance[:, fixed] = 0.0
        return covariance


def _inverse(information: Floats, usable: Bools, negligible: Floats) -> tuple[Floats, Bools]:
    """The inverse over the usable parameters, NaN elsewhere; and which of them it cannot give."""
    diagonal = np.diag(information)
    singular = usable & ~(diagonal > negligible)
    rows = np.flatnonzero(usable & ~singular)
    scale = np.outer(*[diagonal[rows] ** -0.5] * 2)
    values, vectors = np.linalg.eigh(information[rows][:, rows] * scale)
    firm = values > 1e-9
    singular[rows] = (vectors[:, ~firm] ** 2).sum(axis=1) > 1e-6
    covariance = np.full(information.shape, np.nan)
    covariance[rows[:, None], rows] = (vectors[:, firm] / values[firm]) @ vectors[:, firm].T * scale
    covariance[singular, :] = covariance[:, singular] = np.nan
    return covariance, singular


def normal_quantile(alpha: float) -> float:
    """The z of a two-sided interval of level 1 − alpha."""
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise ModelError(f"alpha must lie between 0 and 1 (0.05 for 95%), not {alpha!r}.")
    return -NormalDist().inv_cdf(float(alpha) / 2)
