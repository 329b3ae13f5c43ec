"""Priors, and sampling a posterior with emcee (Foreman-Mackey et al., 2013) until it converges."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from imperfect.errors import FitError, ModelError
from imperfect.estimation.draws import values_of
from imperfect.estimation.objective import Objective
from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import Parameter, values_at
from imperfect.numerics.replicates import progress_bar


@dataclass(frozen=True)
class Prior:
    """`law` is a SciPy distribution of the value, or None for a vague prior.

    A vague prior is uniform on a bounded range, on the log of a positive value, and on a signed
    one. For a variance v it is uniform on v / (1 + v), since a flat one would favour huge values.
    """

    parameter: Parameter
    law: Any = None

    def __post_init__(self) -> None:
        if self.law is None:
            return
        name = self.parameter.name
        try:
            usable = np.shape(self.law.logpdf(self._quantiles(np.array([0.5])))) == (1,)
            usable &= not math.isnan(self.mass)
        except (AttributeError, TypeError, ValueError):
            usable = False
        if not usable:
            raise ModelError(
                f"the prior of {name} must be one continuous SciPy distribution with valid "
                f"arguments, such as scipy.stats.gamma(9, scale=0.25), not {describe(self.law)}. "
                "For a known value use fixed=."
            )
        if self.mass < 1e-6:
            low, high = self.parameter.range
            raise ModelError(
                f"the prior of {name} has next to no weight on its range, {low:g} to {high:g}. "
                "Check the distribution's loc and scale."
            )

    @property
    def mass(self) -> float:
        """The share of the law that lies in the parameter's range."""
        return float(np.diff(self._ends)[0])

    @property
    def proper(self) -> bool:
        return self.law is not None or self._share or self._variance

    def x_at(self, u: Floats) -> Floats:
        """The search coordinate."""
        if self._share:
            return np.asarray(1 / (1 + np.exp(-u)))
        return np.exp(u) if self._variance else u

    def u_at(self, x: Floats) -> Floats:
        if self._share:
            return np.log(x) - np.log1p(-x)
        return np.log(x) if self._variance else x

    def log_density(self, u: Floats) -> Floats:
        x, (low, high) = self.x_at(u), self.parameter.box
        stretch = -np.logaddexp(0, u) - np.logaddexp(0, -u) if self._share else u * self._variance
        if self.law is None:
            density = stretch - (2 * np.log1p(x) if self._variance else 0.0)
        else:
            value = values_at([self.parameter], x[:, None], 1.0)[:, 0]
            density = stretch + self.law.logpdf(value) + x * self.parameter.positive
        return np.where((low <= x) & (x <= high) & (density < np.inf), density, -np.inf)

    def scatter(self, n: int, rng: np.random.Generator) -> Floats:
        """Coordinates to start from."""
        parameter = self.parameter
        if self.law is None:
            return rng.logistic(size=n) if self.proper else rng.normal(parameter.start, 0.7, n)
        x = self._quantiles(self._ends[0] + self.mass * rng.random(n)) / parameter.unit
        return self.u_at(np.log(x) if parameter.positive else x)

    @property
    def _share(self) -> bool:
        return self.parameter.range == (0.0, 1.0)

    @property
    def _variance(self) -> bool:
        return self.parameter.bounds == (0.0, math.inf)

    @property
    def _ends(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self.law.cdf(np.array(self.parameter.range)))

    def _quantiles(self, levels: Floats) -> Floats:
        return np.asarray((getattr(self.law, "ppf", None) or self.law.icdf)(levels))


def describe(law: Any) -> str:
    """A frozen distribution as it was written."""
    if not hasattr(law, "kwds"):
        return law if isinstance(law, str) else str(getattr(law, "name", None) or law)
    given = [*map(str, law.args), *(f"{key}={value}" for key, value in law.kwds.items())]
    return f"{law.dist.name}({', '.join(given)})"


R_HAT, ESS = 1.01, 1000  # the most and the least that count as converged
_BLOCK, _POOL = 250, 500


class Chains(NamedTuple):
    """Draws in search coordinates, and for each sampled parameter its diagnostics."""

    x: Floats
    ess: Floats
    r_hat: Floats


def converged(ess: Floats, r_hat: Floats) -> bool:
    return bool((ess >= ESS).all() and (r_hat <= R_HAT).all())


def sample(
    objective: Objective,
    priors: Mapping[int, Prior],
    origin: Floats,
    hints: Floats,
    draws: int,
    max_steps: int,
    rng: np.random.Generator,
    progress: bool | None,
) -> Chains:
    """`origin` holds the coordinates without a prior, and `hints` points that suit the data."""
    from emcee import EnsembleSampler, State, moves

    def points(u: Floats) -> Floats:
        x = np.tile(origin, (len(u), 1))
        for column, (i, prior) in zip(u.T, priors.items(), strict=True):
            x[:, i] = prior.x_at(column)
        return x

    def density(u: Floats) -> Floats:
        total = np.sum(
            [p.log_density(c) for c, p in zip(u.T, priors.values(), strict=True)], axis=0
        )
        if (alive := total > -np.inf).any():
            total[alive] += values_of(objective, points(u[alive]))
        return np.asarray(total)

    walkers = max(32, 4 * len(priors))
    # Differential evolution (ter Braak, 2006) follows ridges; its full step jumps between peaks.
    mix = [(moves.DEMove(), 0.6), (moves.DEMove(gamma0=1.0), 0.1), (moves.StretchMove(), 0.3)]
    sampler = EnsembleSampler(walkers, len(priors), density, vectorize=True, moves=mix)
    sampler.random_state = np.random.RandomState(rng.integers(1 << 32)).get_state()

    def advance(u: Floats, steps: int) -> Floats:
        for state in sampler.sample(State(u), iterations=steps, skip_initial_state_check=True):
            u = state.coords
            bar.update()
        return u

    with np.errstate(all="ignore"), progress_bar("sampling", None, progress) as bar:
        pool = np.column_stack(
            [np.append(p.scatter(_POOL, rng), p.u_at(hints[:, i])) for i, p in priors.items()]
        )
        u = _likeliest(pool[np.isfinite(pool).all(axis=1)], density, walkers, rng)
        advance(u, min(_BLOCK, max_steps))
        # A walker that is stuck far below the rest would never join them.
        recent = sampler.get_chain()[-20:].reshape(-1, len(priors))
        heights = sampler.get_log_prob()[-20:].ravel()
        u, stuck = recent[-walkers:].copy(), heights[-walkers:] < heights.max() - 12 - len(priors)
        u[stuck] = rng.choice(recent[heights >= np.median(heights)], int(stuck.sum()))
        sampler.reset()
        while True:
            u = advance(u, min(max(_BLOCK, sampler.iteration // 3), max_steps - sampler.iteration))
            chain = sampler.get_chain(discard=sampler.iteration // 5)
            ess, r_hat = diagnose(chain)
            if (
                converged(ess, r_hat) and chain[..., 0].size >= draws
            ) or sampler.iteration >= max_steps:
                break
        flat = chain.reshape(-1, len(priors))
        return Chains(points(rng.choice(flat, min(draws, len(flat)), replace=False)), ess, r_hat)


def _likeliest(pool: Floats, density: Any, n: int, rng: np.random.Generator) -> Floats:
    pool = np.unique(pool, axis=0)
    heights = density(pool) if len(pool) else np.empty(0)
    if np.count_nonzero(heights > -np.inf) < n:
        raise FitError(
            "the log has no likelihood where the priors have their weight. Check that they suit "
            "its unit of time."
        )
    return np.asarray(pool[np.argsort(-heights / 2 - rng.gumbel(size=len(pool)))[:n]])


def diagnose(chain: Floats) -> tuple[Floats, Floats]:
    """For `[step, walker, parameter]`: the effective sample sizes, and split R̂.

    Both are of normal scores of the ranks (Vehtari et al., 2021), so heavy tails do no harm.
    """
    from emcee.autocorr import integrated_time
    from scipy.special import ndtri

    steps, walkers, size = chain.shape
    ranks = chain.reshape(-1, size).argsort(axis=0).argsort(axis=0)
    scores = ndtri((ranks + 0.5) / len(ranks)).reshape(chain.shape)
    ess = steps * walkers / np.maximum(integrated_time(scores, tol=0), 1.0)
    half = steps // 2
    split = np.concatenate([scores[:half], scores[-half:]], axis=1)
    within, between = split.var(axis=0, ddof=1).mean(axis=0), split.mean(axis=0).var(axis=0, ddof=1)
    return np.nan_to_num(ess), np.sqrt((half - 1) / half + between / within)
