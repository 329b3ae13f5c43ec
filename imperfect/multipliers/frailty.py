"""Gamma frailty: each system's intensity is multiplied by its own Z, of mean 1."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from imperfect.core.history import History
from imperfect.core.multiplier import Multiplier
from imperfect.core.process import Process
from imperfect.core.readings import Null, Reading, describe_spread
from imperfect.numerics.arrays import Floats, before_each, group_of
from imperfect.numerics.parameter import Parameter

FRAILTY = Parameter("frailty_var", bounds=(0.0, np.inf), limits=(0.0, 1e3), start=0.2, reach=5.0)


def log_rising(variance: Floats, failures: Floats) -> Floats:
    """Σ log(1 + i·v) over i < n, for a column of variances and a row of counts."""
    counts = failures.astype(np.int64)
    steps = np.log1p(np.maximum(np.arange(-1, counts.max()), 0) * variance)
    return np.cumsum(steps, axis=1)[:, counts]


class GammaFrailty(Multiplier):
    parameters = (FRAILTY,)
    random = True
    nulls = MappingProxyType({"no-frailty": Null({FRAILTY.name: 0.0}, "the systems differ")})

    def loglik(self, x: Floats, failures: Floats, cumulative: Floats) -> Floats:
        y = x * cumulative
        return log_rising(x, failures) - (cumulative + failures * y) * _log_ratio(y)

    def draw(self, values: Floats, n: int, rng: np.random.Generator) -> Floats:
        variance = float(values[0])
        return rng.gamma(1 / variance, variance, n) if variance > 1e-30 else np.ones(n)

    @np.errstate(divide="ignore")
    def condition(self, x: Floats, failures: Floats, cumulative: Floats) -> tuple[Floats, Floats]:
        return (1 + x * failures) / (1 + x * cumulative), 1 / x + failures

    def compensator(self, x: Floats, history: History, integrals: Floats) -> Floats:
        owner = group_of(history.offsets)
        v = x[owner // (history.n_systems // len(x)), 0]
        failures = before_each(history.failed.astype(np.float64), owner)
        damping = 1 + v * before_each(integrals, owner)
        mean: Floats = (1 + v * failures) / damping
        return mean * integrals * _log_ratio(v * integrals / damping)

    def verdicts(self, readings: Mapping[str, Reading]) -> list[str]:
        return [describe_spread("how often they fail", readings[FRAILTY.name])]


def _log_ratio(y: Floats) -> Floats:
    return np.asarray(np.divide(np.log1p(y), y, out=np.ones_like(y), where=y > 0))


def frailty_variance(process: Process) -> float:
    """0 where there is none to speak of."""
    variance = process.values([FRAILTY.name])[0] if process.model.frailty else 0.0
    return variance if variance > 1e-12 else 0.0


def draw_frailty(process: Process, n: int, rng: np.random.Generator) -> Floats:
    """The random factor of each of n new systems."""
    factors = np.ones(n)
    for multiplier in process.model.multipliers:
        values = process.values(p.name for p in multiplier.parameters)
        factors *= multiplier.draw(np.array(values), n, rng)
    return factors
