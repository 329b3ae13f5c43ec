"""Distributions from SciPy and lifelines as ours.

A family that we have too becomes our compiled one. Any other is called in Python.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from imperfect.baselines import distribution as ours
from imperfect.baselines.base import (
    AGE,
    CUMULATIVE,
    GAP,
    ROWS,
    SCALE,
    Baseline,
    apply_routine,
    from_lifelines,
)
from imperfect.baselines.custom import HazardFamily
from imperfect.baselines.distribution import Distribution
from imperfect.baselines.margin import Margin
from imperfect.errors import ModelError
from imperfect.numerics.arrays import Floats
from imperfect.numerics.jit import PythonRoutine
from imperfect.numerics.parameter import Parameter

# From SciPy's shapes and scale, and from a lifelines fitter.
_SCIPY: dict[str, Callable[..., Distribution]] = {
    "weibull_min": lambda shape, scale: ours.Weibull(scale, shape),
    "gamma": lambda shape, scale: ours.Gamma(scale, shape),
    "lognorm": lambda shape, scale: ours.LogNormal(scale, shape),
    "fisk": lambda shape, scale: ours.LogLogistic(scale, shape),
    "gompertz": lambda shape, scale: ours.LogLinear(shape / scale, 1 / scale),
    "expon": lambda scale: ours.Exponential(1 / scale),
}
_LIFELINES: dict[str, Callable[[Any], Distribution]] = {
    "WeibullFitter": lambda f: ours.Weibull(f.lambda_, f.rho_),
    "LogNormalFitter": lambda f: ours.LogNormal(math.exp(f.mu_), f.sigma_),
    "LogLogisticFitter": lambda f: ours.LogLogistic(f.alpha_, f.beta_),
    "ExponentialFitter": lambda f: ours.Exponential(1 / f.lambda_),
}
_STRETCH = Parameter("stretch", positive=True, reach=SCALE.reach)
_NEGLIGIBLE = 1e-9  # a probability of a negative life
_FAR = 700.0  # a cumulative hazard beyond which survival underflows
_STEP = 1e-4  # of a difference in the log of the age


def as_distribution(given: Any) -> Distribution:
    """One of ours, a frozen continuous one of SciPy's, or a fitted univariate lifelines model."""
    if isinstance(given, Distribution):
        return given
    return _as_ours(given) or Distribution(stretched(given), stretch=1.0)


def _as_ours(given: Any) -> Distribution | None:
    if from_lifelines(given):
        _check_fitter(given)
        if same := _LIFELINES.get(type(given).__name__):
            return same(given)
    elif hasattr(given, "kwds"):
        _check_scipy(given)
        shapes, loc, scale = given.dist._parse_args(*given.args, **given.kwds)
        if loc == 0 and given.dist.name in _SCIPY:
            return _SCIPY[given.dist.name](*map(float, shapes), float(scale))
        if loc >= 0 and given.dist.name == "uniform":
            return Distribution("uniform", low=float(loc), high=float(loc + scale))
    return None


def stretched(given: Any) -> Baseline:
    """The family of `stretch` times this life."""
    law, name = given, type(given).__name__
    if from_lifelines(given):
        _check_fitter(given)
        law = _Fitter(given) if hasattr(given, "params_") else _from_estimate(given)
    elif hasattr(given, "kwds"):
        _check_scipy(given)
        values = [*map(str, given.args), *(f"{key}={value}" for key, value in given.kwds.items())]
        name = f"{given.dist.name}({', '.join(values)})"
    elif hasattr(given, "freeze"):
        raise ModelError(
            f"scipy.stats.{given.name} is a family. Give it values, as in "
            "stats.weibull_min(2, scale=100)."
        )
    elif isinstance(given, type):
        raise ModelError(
            f"{given.__name__} is a family. Give it values, as in Weibull(scale=100, shape=2)."
        )
    elif not all(hasattr(given, method) for method in ("sf", "pdf", "isf")):
        raise ModelError(
            f"{given!r} is not a distribution. Give one such as imperfect.Weibull(scale=100, "
            "shape=2), a frozen continuous one of scipy.stats, or a fitted lifelines model."
        )
    exact = _as_ours(given) or law  # ours keep their digits at any age
    if name == "GeneralizedGammaFitter" and abs(given.lambda_) > 1e-4:
        exact = _GeneralisedGamma(given.mu_, math.exp(given.ln_sigma_), given.lambda_)
    family = HazardFamily(partial(_hazard, exact), partial(_cumulative, exact), (_STRETCH.name,))
    inverse = partial(_inverse, exact) if hasattr(exact, "isf") else family.inverse
    return Baseline(
        name,
        (_STRETCH,),
        interval=PythonRoutine(family.interval, 1, ROWS),
        inverse=PythonRoutine(inverse, 1, ROWS),
        any_unit=False,
        tail="heavy",
        source=law,
    )


def _check_scipy(law: Any) -> None:
    name = f"scipy.stats.{law.dist.name}"
    if not hasattr(law.dist, "pdf"):
        raise ModelError(f"{name} is discrete, and a life must be continuous. Choose another.")
    below = np.asarray(law.cdf(0.0))
    if below.ndim or np.isnan(below):
        raise ModelError(f"the parameters of {name} must be single, valid numbers. Check them.")
    if below > _NEGLIGIBLE:
        raise ModelError(
            f"this {name} is negative with probability {below:.3g}, and a life cannot be. "
            "Choose a distribution that starts at 0, such as truncnorm or lognorm."
        )


def _check_fitter(fitter: Any) -> None:
    name = type(fitter).__name__
    if not hasattr(fitter, "survival_function_at_times") or "NelsonAalen" in name:
        raise ModelError(
            f"{name} does not give one survival function. Use a univariate fitter of lifelines, "
            "such as WeibullFitter or KaplanMeierFitter."
        )
    if not hasattr(fitter, "timeline"):
        raise ModelError(f"this {name} is not fitted. Call its fit first.")


def _from_estimate(fitter: Any) -> Margin:
    curve = fitter.survival_function_.iloc[:, 0]
    if curve.iloc[-1] > 0:
        raise ModelError(
            f"this {type(fitter).__name__} ends at a survival of {curve.iloc[-1]:.3g}, and says "
            "nothing of longer lives. Use a parametric fitter, such as WeibullFitter."
        )
    drops = curve[(curve.diff().fillna(curve - 1) < 0) & (curve.index > 0)]
    failures = fitter.event_table["observed"].reindex(drops.index, fill_value=1)
    return Margin.through(np.append(0.0, drops.index), np.append(1.0, drops), failures)


@dataclass(frozen=True)
class _Fitter:
    """A parametric model of lifelines."""

    fitter: Any

    def hazard(self, t: Floats) -> Floats:
        return self._at(self.fitter.hazard_at_times, t)

    def cumulative_hazard(self, t: Floats) -> Floats:
        return np.where(t > 0, self._at(self.fitter.cumulative_hazard_at_times, t), 0.0)

    @staticmethod
    def _at(function: Callable[[Floats], Any], t: Floats) -> Floats:
        return np.reshape(function(np.maximum(t.ravel(), 1e-300)), t.shape) if t.size else t


@dataclass(frozen=True)
class _GeneralisedGamma:
    """As lifelines defines it. Its own formulas give a hazard of 0 beyond a survival of 10⁻³⁵."""

    mu: float
    sigma: float
    skew: float

    def _log_gamma(self, t: Floats) -> Floats:
        """The log of the gamma variable, of shape 1 / skew², that belongs to an age."""
        return self.skew * (np.log(t) - self.mu) / self.sigma - math.log(self.skew**2)

    def sf(self, t: Floats) -> Floats:
        from scipy.special import gammainc, gammaincc

        tail = gammaincc if self.skew > 0 else gammainc
        return np.asarray(tail(self.skew**-2, np.exp(self._log_gamma(t))))

    def logpdf(self, t: Floats) -> Floats:
        y, shape = self._log_gamma(t), self.skew**-2
        slope = np.log(abs(self.skew) / self.sigma / t)
        return np.asarray(shape * y - np.exp(y) - math.lgamma(shape) + slope)


def _cumulative(law: Any, t: Floats, stretch: float) -> Floats:
    if hasattr(law, "cumulative_hazard"):
        return np.asarray(law.cumulative_hazard(t / stretch))
    ages = t / stretch
    total = -_log_of(law, "sf", ages)
    if (far := ~(total < _FAR)).any():
        beyond = np.log(_far_hazard(law, ages[far])) - _log_of(law, "pdf", ages[far])
        total[far] = np.where(np.isfinite(beyond), beyond, total[far])
    return total


def _hazard(law: Any, t: Floats, stretch: float) -> Floats:
    if hasattr(law, "hazard"):
        return np.asarray(law.hazard(t / stretch) / stretch)
    ages = t / stretch
    total = -_log_of(law, "sf", ages)
    density = _log_of(law, "pdf", ages)
    rate = np.array(np.exp(density + total))
    if (faint := (density < -_FAR) & (total > 1) & (total < _FAR)).any():
        # In a heavy tail the density underflows first.
        before, after = _log_of(law, "sf", ages[faint] * np.exp([[-_STEP], [_STEP]]))
        rate[faint] = (before - after) / (2 * _STEP * ages[faint])
    if (far := ~(total < _FAR)).any():
        rate[far] = _far_hazard(law, ages[far])
    return np.asarray(rate / stretch)


def _log_of(law: Any, name: str, ages: Floats) -> Floats:
    own = getattr(law, f"log{name}", None)
    return np.array(own(ages) if own else np.log(getattr(law, name)(ages)), np.float64)


def _far_hazard(law: Any, ages: Floats) -> Floats:
    """From the density alone, by Laplace's method; infinite where that has ended too.

    With L = −log(t · f(t)) as a function of log t, the hazard is about (L′ + L″ / L′) / t.
    """
    t = ages * np.exp([[-_STEP], [0.0], [_STEP]])
    before, at, after = -np.log(t) - _log_of(law, "pdf", t)
    slope, bend = (after - before) / (2 * _STEP), (after - 2 * at + before) / _STEP**2
    rate = (slope + bend / slope) / ages
    return np.where(rate > 0, rate, np.inf)


def _inverse(law: Any, params: Floats, work: Floats) -> None:
    if isinstance(law, Distribution):
        ages, values = work[None, AGE] / params[0], law.values[None]
        gaps = apply_routine(law.baseline.inverse, values, ages, work[CUMULATIVE], CUMULATIVE, GAP)
        work[GAP] = params[0] * gaps[0]
        return
    total = work[CUMULATIVE].copy()
    if work[AGE].any():
        total += _cumulative(law, work[AGE], params[0])
    with warnings.catch_warnings():  # of a quantile that was not found, which is seen below
        warnings.simplefilter("ignore", RuntimeWarning)
        reached = params[0] * law.isf(np.exp(-total))
    # Far out a quantile may be wrong or out of range, where the hazard still knows the way.
    if (far := np.flatnonzero((total > 20) & (total < np.inf))).size:
        found = _cumulative(law, reached[far], params[0])
        if (lost := far[~(np.abs(found / total[far] - 1) < 1e-6)]).size:
            start = np.maximum(work[AGE, lost] / params[0], law.isf(1e-6))
            better = params[0] * _age_at(law, total[lost], start)
            reached[lost] = np.where(np.isnan(better), reached[lost], better)
    work[GAP] = np.maximum(reached - work[AGE], 0.0)


def _age_at(law: Any, total: Floats, ages: Floats) -> Floats:
    """Newton's method on log Λ against the log of the age; NaN where it finds nothing."""
    for _ in range(15):
        now = _cumulative(law, ages, 1.0)
        miss = np.log(total / now)
        if not (np.abs(miss) > 1e-12).any():
            break
        ages = ages * np.exp(miss * now / (ages * _hazard(law, ages, 1.0)))
    return np.where(np.abs(miss) < 1e-6, ages, np.nan)
