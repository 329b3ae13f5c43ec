"""Copulas of two variables, and the likelihood of censored pairs.

Frank's is in a form that cancels nowhere: not at theta = 0, nor in the corners. With
g(x) = (1 − exp(−θx)) / θ, which is positive for either sign of θ, the textbook denominator is θ
times the sum of exp(−θs) g(t) and exp(−θt) g(1 − t).

The others go through the `copulae` package. It supplies the densities, and the distribution
functions but for Student's. It has no conditional distributions, which censoring and simulation
need, so those are here.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from imperfect.errors import MissingExtra, ModelError
from imperfect.numerics.arrays import Bools, Floats
from imperfect.numerics.elementary import exp, exp_and_expm1, log1p, where
from imperfect.numerics.jit import PythonRoutine, Routine, block, inline, kernel, vector
from imperfect.numerics.parameter import Parameter

RANK, DRAW = 0, 1  # the rows of a routine's work
EDGE = 1e-15  # probabilities are kept this far from 0 and 1


class Copula(ABC):
    """The joint law of the ranks of two intervals. It is the same with the two swapped.

    `pdf`, `cdf` and the tails take the probability of a shorter interval, as is usual. The rest
    take that of a longer one, s and t, since that is what censoring bounds.
    """

    parameters: ClassVar[tuple[Parameter, ...]]
    independence: ClassVar[float | None] = 0.0  # the theta at which the two are independent
    thetas: ClassVar[Floats]  # a grid, about even in rank correlation

    def __init__(self, **values: float) -> None:
        names = [p.name for p in self.parameters]
        if set(values) != set(names):
            raise ModelError(f"the {type(self).__name__} copula needs {' and '.join(names)}.")
        self.params = {p.name: p.check(values[p.name]) for p in self.parameters}
        self.theta = self.params["theta"]

    @classmethod  # noqa: B027
    def require(cls) -> None:
        """Raise if a package that it needs is missing."""

    def pdf(self, u: ArrayLike, v: ArrayLike) -> Any:
        return _inside(lambda a, b: np.exp(self.log_density(1 - a, 1 - b)), u, v)

    def cdf(self, u: ArrayLike, v: ArrayLike) -> Any:
        return _inside(self._below, u, v)

    def lower_tail(self, q: ArrayLike) -> Any:
        """The probability that an interval is among the shortest q, if the one before was."""
        return _inside(lambda a, b: self._below(a, b) / a, q, q)

    def upper_tail(self, q: ArrayLike) -> Any:
        """The probability that an interval is above its quantile q, if the one before was."""
        return _inside(lambda a, b: self.both_longer(1 - a, 1 - b) / (1 - a), q, q)

    def log_terms(self, s: Floats, t: Floats, first_failed: Bools, second_failed: Bools) -> Floats:
        """The log-likelihood of each pair. An interval that has not failed is censored."""
        if (both := first_failed & second_failed).all():
            return self.log_density(s, t)
        terms, neither = np.empty(len(s)), ~(first_failed | second_failed)
        one = ~(both | neither)
        known, bound = np.where(first_failed, s, t)[one], np.where(first_failed, t, s)[one]
        terms[both] = self.log_density(s[both], t[both])
        terms[one] = np.log(np.maximum(self.longer_given(known, bound), 1e-300))
        terms[neither] = np.log(np.maximum(self.both_longer(s[neither], t[neither]), 1e-300))
        return terms

    @property
    def routine(self) -> Routine:
        """Replaces RANK by what follows it at the level DRAW. Its one parameter is theta."""
        return PythonRoutine(self._step, 1, DRAW + 1)

    def _step(self, _: Floats, work: Floats) -> None:
        work[RANK] = inside(self.following(work[RANK], work[DRAW]))

    @abstractmethod
    def log_density(self, s: Floats, t: Floats) -> Floats: ...

    @abstractmethod
    def both_longer(self, s: Floats, t: Floats) -> Floats:
        """P(S ≤ s, T ≤ t)."""

    @abstractmethod
    def longer_given(self, s: Floats, t: Floats) -> Floats:
        """P(T ≤ t | S = s)."""

    @abstractmethod
    def following(self, s: Floats, level: Floats) -> Floats:
        """The t at which `longer_given` reaches the level."""

    def _below(self, u: Floats, v: Floats) -> Floats:
        """As it stands, for a copula that is the same with long and short swapped."""
        return self.both_longer(u, v)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())
        return f"<{type(self).__name__} copula: {values}>"


def inside(p: Floats) -> Floats:
    return np.clip(p, EDGE, 1 - EDGE)


def _inside(function: Callable[[Floats, Floats], Floats], u: ArrayLike, v: ArrayLike) -> Any:
    a, b = np.broadcast_arrays(np.asarray(u, np.float64), np.asarray(v, np.float64))
    if not ((a >= 0) & (a <= 1) & (b >= 0) & (b <= 1)).all():
        raise ModelError("a copula takes probabilities, from 0 to 1. Apply the margin's cdf first.")
    return function(inside(a), inside(b))[()]


_THETA = Parameter("theta", bounds=(-math.inf, math.inf), limits=(-200, 200), reach=15, grain=10)
_FLAT = 1e-100  # a smaller theta is 0
_STEEPEST = 300.0  # exp(2 · theta) must be finite


class Frank(Copula):
    """Any theta is allowed. It is negative where a long interval tends to follow a short one."""

    parameters = (_THETA,)
    thetas = 4 * np.sinh(np.linspace(-3.5, 3.5, 57))

    def __init__(self, **values: float) -> None:
        super().__init__(**values)
        Parameter("theta", bounds=(-_STEEPEST, _STEEPEST)).check(self.theta)

    def log_density(self, s: Floats, t: Floats) -> Floats:
        spread = np.log(self._parts(s, t).sum(axis=0))
        return np.asarray(np.log(self._g(np.ones(1))[0]) - self.theta * (s + t) - 2 * spread)

    def both_longer(self, s: Floats, t: Floats) -> Floats:
        whole = self._g(np.ones(1))[0]
        product = self._g(s) * (self._g(t) / whole)
        if abs(self.theta) < _FLAT:
            return np.asarray(product)
        near = np.log1p(np.maximum(-self.theta * product, -0.5))
        far = np.log(self._parts(s, t).sum(axis=0) / whole)
        return np.asarray(np.where(self.theta * product < 0.5, near, far) / -self.theta)

    def longer_given(self, s: Floats, t: Floats) -> Floats:
        parts = self._parts(s, t)
        return np.asarray(parts[0] / parts.sum(axis=0))

    def following(self, s: Floats, level: Floats) -> Floats:
        ranks, levels = (np.array(a, np.float64, order="C") for a in np.broadcast_arrays(s, level))
        _follow(self.theta, ranks.reshape(-1), levels.reshape(-1))
        return ranks

    @property
    def routine(self) -> Routine:
        return _step

    def _g(self, x: Floats) -> Floats:
        return x if abs(self.theta) < _FLAT else np.expm1(-self.theta * x) / -self.theta

    def _parts(self, s: Floats, t: Floats) -> Floats:
        s, t = np.broadcast_arrays(s, t)
        return np.array(
            [np.exp(-self.theta * s) * self._g(t), np.exp(-self.theta * t) * self._g(1 - t)]
        )


@inline
def _next(theta: float, ranks: Floats, levels: Floats) -> None:
    size = max(abs(theta), _FLAT)
    rest, less_one = exp_and_expm1(-size)
    for i in range(len(ranks)):
        # Changing theta's sign mirrors the first of the pair.
        odds = levels[i] * exp(size * where(theta > 0, ranks[i], 1 - ranks[i]))
        t = log1p(odds * -less_one / (1 - levels[i] + odds * rest)) / size
        ranks[i] = where(t < EDGE, EDGE, where(t < 1 - EDGE, t, 1 - EDGE))


@kernel
def _follow(theta: float, ranks: Floats, levels: Floats) -> None:
    _next(theta, ranks, levels)


@Routine
def _step(params: Any, columns: Any, n: int) -> None:
    _next(vector(params)[0], block(columns)[RANK, :n], block(columns)[DRAW, :n])


_CORRELATION = Parameter("theta", bounds=(-0.9999, 0.9999), reach=0.3)
_DF = Parameter("df", bounds=(1.0, 50.0), start=10.0, reach=20.0, grain=10.0)
_TAUS = np.linspace(0, 0.9, 31)
_NEARLY_INDEPENDENT = 1e-7  # any closer, and the package's powers lose all their digits


class _Wrapped(Copula):
    _most = 1 << 20  # pairs in one call

    @classmethod
    def require(cls) -> Any:
        try:
            import copulae
        except ImportError:
            raise MissingExtra(
                f"the {cls.__name__} copula needs the copulae package. Install it with: "
                "pip install 'imperfect-repair[copulae]'"
            ) from None
        return copulae

    @abstractmethod
    def _make(self, copulae: Any) -> Any: ...

    @cached_property
    def _theirs(self) -> Any:
        return self._make(self.require())

    def log_density(self, s: Floats, t: Floats) -> Floats:
        return self._call("pdf", s, t, log=True)

    def _call(self, method: str, u: Floats, v: Floats, **options: bool) -> Floats:
        u, v = np.broadcast_arrays(u, v)
        pairs = inside(np.column_stack([u.ravel(), v.ravel()]))
        function = getattr(self._theirs, method)
        # The package fails on a single pair, so each part has its first twice.
        blocks = (pairs[i : i + self._most] for i in range(0, len(pairs), self._most))
        with np.errstate(all="ignore"):
            parts = [function(np.vstack([part[:1], part]), **options)[1:] for part in blocks]
        return np.concatenate([np.empty(0), *parts]).reshape(u.shape)


class Gaussian(_Wrapped):
    """Theta is the correlation of the normal scores."""

    parameters: tuple[Parameter, ...] = (_CORRELATION,)  # type: ignore[misc]
    thetas = np.sin(np.linspace(-0.93, 0.93, 47) * math.pi / 2)

    def _make(self, copulae: Any) -> Any:
        theirs = copulae.GaussianCopula(2)
        theirs.params = np.array([self.theta])
        return theirs

    def both_longer(self, s: Floats, t: Floats) -> Floats:
        return self._call("cdf", s, t)

    def longer_given(self, s: Floats, t: Floats) -> Floats:
        from scipy.special import ndtr, ndtri

        return np.asarray(ndtr((ndtri(t) - self.theta * ndtri(s)) / math.sqrt(1 - self.theta**2)))

    def following(self, s: Floats, level: Floats) -> Floats:
        from scipy.special import ndtr, ndtri

        return np.asarray(ndtr(self.theta * ndtri(s) + math.sqrt(1 - self.theta**2) * ndtri(level)))


class Student(_Wrapped):
    """Theta is the correlation. The fewer `df`, the more extremes of either kind go together."""

    parameters = (_CORRELATION, _DF)
    independence = None
    thetas = Gaussian.thetas
    _most = 250  # the package's memory is quadratic in this

    def _make(self, copulae: Any) -> Any:
        theirs = copulae.StudentCopula(2)
        theirs.params = np.array([self.params["df"], self.theta])
        return theirs

    def both_longer(self, s: Floats, t: Floats) -> Floats:
        """The integral of `longer_given`, with nodes that crowd at both ends."""
        low, high = np.minimum(s, t), np.maximum(s, t)
        mirrored = low > 0.5
        low, high = np.where(mirrored, 1 - high, low), np.where(mirrored, 1 - low, high)
        x, weights = np.polynomial.legendre.leggauss(32)
        shares = (1 + x * (15 - x**2 * (10 - 3 * x**2)) / 8) / 2
        given = self.longer_given(low[..., None] * shares, high[..., None])
        return np.asarray(
            low * (given @ (weights * 15 / 16 * (1 - x**2) ** 2)) + mirrored * (s + t - 1)
        )

    def longer_given(self, s: Floats, t: Floats) -> Floats:
        from scipy.special import stdtr, stdtrit

        df, (centre, spread) = self.params["df"], self._given(s)
        return np.asarray(stdtr(df + 1, (stdtrit(df, inside(t)) - centre) / spread))

    def following(self, s: Floats, level: Floats) -> Floats:
        from scipy.special import stdtr, stdtrit

        df, (centre, spread) = self.params["df"], self._given(s)
        return np.asarray(stdtr(df, centre + spread * stdtrit(df + 1, inside(level))))

    def _given(self, s: Floats) -> tuple[Floats, Floats]:
        from scipy.special import stdtrit

        df = self.params["df"]
        x = np.asarray(stdtrit(df, inside(s)), np.float64)
        return np.asarray(self.theta * x), np.sqrt((df + x**2) * (1 - self.theta**2) / (df + 1))


class _Lopsided(_Wrapped):
    """It treats short and long intervals differently, and has no negative dependence."""

    @abstractmethod
    def _log_shorter(self, x: Floats, y: Floats) -> Floats:
        """log P(V ≤ v | U = u), for x = −log u and y = −log v."""

    @abstractmethod
    def _reaching(self, x: Floats, drop: Floats) -> Floats:
        """The y at which that is −drop."""

    @property
    def _independent(self) -> bool:
        return self.theta - self.parameters[0].bounds[0] < _NEARLY_INDEPENDENT

    def log_density(self, s: Floats, t: Floats) -> Floats:
        return 0 * (s + t) if self._independent else self._call("pdf", 1 - s, 1 - t, log=True)

    def _below(self, u: Floats, v: Floats) -> Floats:
        return u * v if self._independent else self._call("cdf", u, v)

    def both_longer(self, s: Floats, t: Floats) -> Floats:
        return np.maximum(s + t - 1 + self._below(1 - s, 1 - t), 0.0)

    def longer_given(self, s: Floats, t: Floats) -> Floats:
        if self._independent:
            return t + 0 * s
        return -np.expm1(self._log_shorter(-np.log1p(-inside(s)), -np.log1p(-inside(t))))

    def following(self, s: Floats, level: Floats) -> Floats:
        if self._independent:
            return level + 0 * s
        return -np.expm1(-self._reaching(-np.log1p(-inside(s)), -np.log1p(-inside(level))))


class Clayton(_Lopsided):
    """Short intervals cluster. Theta is 0 for independence."""

    parameters = (Parameter("theta", bounds=(0.0, 20.0), start=0.3, reach=2.0, grain=10.0),)
    thetas = 2 * _TAUS / (1 - _TAUS)

    def _make(self, copulae: Any) -> Any:
        return copulae.ClaytonCopula(self.theta)

    def _log_shorter(self, x: Floats, y: Floats) -> Floats:
        excess = np.exp(self.theta * (y - x)) * -np.expm1(-self.theta * y)
        return np.asarray(-(1 + 1 / self.theta) * np.log1p(excess))

    def _reaching(self, x: Floats, drop: Floats) -> Floats:
        excess = np.log(np.expm1(drop * self.theta / (1 + self.theta)))
        return np.asarray(np.logaddexp(0.0, self.theta * x + excess) / self.theta)


class Gumbel(_Lopsided):
    """Long intervals cluster. Theta is 1 for independence."""

    parameters = (Parameter("theta", bounds=(1.0, 15.0), start=1.2, reach=1.0, grain=10.0),)
    independence = 1.0
    thetas = 1 / (1 - _TAUS)

    def _make(self, copulae: Any) -> Any:
        return copulae.GumbelCopula(self.theta)

    def _log_shorter(self, x: Floats, y: Floats) -> Floats:
        rise = np.logaddexp(0.0, self.theta * np.log(y / x)) / self.theta
        return np.asarray(-x * np.expm1(rise) - (self.theta - 1) * rise)

    def _reaching(self, x: Floats, drop: Floats) -> Floats:
        # Newton's method on a convex function, from above its root.
        rise = np.minimum(np.log1p(drop / x), drop / (x + self.theta - 1))
        for _ in range(8):
            miss = x * np.expm1(rise) + (self.theta - 1) * rise - drop
            rise = rise - miss / (x * np.exp(rise) + self.theta - 1)
        return np.asarray(x * np.exp(rise) * (-np.expm1(-self.theta * rise)) ** (1 / self.theta))


COPULAS: dict[str, type[Copula]] = {
    family.__name__.lower(): family for family in (Frank, Gaussian, Student, Clayton, Gumbel)
}


def find_copula(name: object) -> type[Copula]:
    if not isinstance(name, str) or name.lower() not in COPULAS:
        raise ModelError(f"unknown copula {name!r}. Choose from {', '.join(COPULAS)}.")
    family = COPULAS[name.lower()]
    family.require()
    return family


__all__ = ["COPULAS", "Copula", "Frank", "find_copula"]
