"""A maximum of a likelihood, read as estimates with their uncertainty."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from statistics import NormalDist
from typing import Literal, Unpack, get_args

import numpy as np
import pandas as pd

from imperfect.errors import ModelError
from imperfect.estimation.bootstrap import Bootstrap, interval_table
from imperfect.estimation.draws import likely_points
from imperfect.estimation.intervals import (
    Function,
    Intervals,
    Of,
    at_estimate,
    inverse,
    leniently,
    quantities,
)
from imperfect.estimation.newton import CONVERGED
from imperfect.estimation.objective import Objective
from imperfect.estimation.profile import coordinates_over, normal_quantile, pieces, profile_at
from imperfect.estimation.search import Maximum
from imperfect.messages import Note
from imperfect.numerics.arrays import Bools, Floats
from imperfect.numerics.parameter import values_at
from imperfect.numerics.replicates import Replication, Workers, check_count
from imperfect.numerics.streams import Seed, generator

OK, FIXED, BOUNDARY, FLAT, DIVERGED = "ok", "fixed", "boundary", "flat", "diverged"
Method = Literal["adjusted", "profile", "wald", "robust", "bootstrap"]
_DROP_95 = NormalDist().inv_cdf(0.975) ** 2 / 2


class Estimate(ABC):
    """Estimates, standard errors, intervals and information criteria.

    Attributes:
        likelihood: The function that was maximised.
        maximum: What the search found, in its own coordinates.
        llf: The maximum of the log-likelihood.
        nobs: The number of failures, which is the sample size in AICc and BIC.
        n_params: The number of estimated parameters.
        converged: Whether the search ended at a maximum.
    """

    def __init__(self, objective: Objective, maximum: Maximum, fixed: Mapping[str, float]) -> None:
        self.likelihood, self.maximum = objective, maximum
        self._parameters = objective.parameters
        self._x = maximum.peaks.x[0]
        self._values = {
            p.name: fixed.get(p.name, p.value(float(x)))
            for p, x in zip(self._parameters, self._x, strict=True)
        }
        self._status = [self._position(i) for i in range(len(self._x))]
        self._covariance = self._invert_information()
        self._intervals = Intervals(objective, maximum, self._covariance)
        self.llf = float(maximum.peaks.value[0])
        self.nobs = objective.nobs
        self.n_params = int(maximum.free.sum())
        self.converged = bool(maximum.peaks.state[0] == CONVERGED) and DIVERGED not in self._status

    @cached_property
    def _index(self) -> pd.Index[str]:
        return _index_of(tuple(self._values)).copy()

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

    @property
    def robust_bse(self) -> pd.Series[float]:
        """Standard errors clustered by system. With many, they hold even if the model errs."""
        errors = np.sqrt(np.diag(self._intervals.robust)) * self._stretch()
        return pd.Series(errors, self._index, name="stderr")

    def cov_params(self, *, robust: bool = False) -> pd.DataFrame:
        """The covariance matrix of the estimates; clustered by system if `robust`."""
        stretch = self._stretch()
        covariance = self._intervals.robust if robust else self._covariance
        return pd.DataFrame(covariance * np.outer(stretch, stretch), self._index, self._index)

    def draws(self, n: int = 1000, *, seed: Seed = None) -> pd.DataFrame:
        """Parameter values in proportion to their likelihood, one set a row.

        Forecasts and policies carry the uncertainty of a fit through these.
        """
        n = check_count("n", n, kind="draws")
        self.require_convergence()
        return self._table(likely_points(self.likelihood, self.maximum, n, generator(seed)))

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
        return self.n_params * math.log(max(self.nobs, 1)) - 2 * self.llf

    def conf_int(
        self,
        alpha: float = 0.05,
        *,
        method: Method | None = None,
        of: Of = None,
        **replication: Unpack[Replication],
    ) -> pd.DataFrame:
        """Intervals of level 1 − alpha. What to bear in mind is in `.attrs["notes"]`.

        Args:
            alpha: One minus the confidence level.
            method: `"adjusted"`, the default, is the profile likelihood with a cutoff that allows
                for a small log. `"profile"` has the large-sample cutoff. `"wald"` is the normal
                approximation, on the log or logit scale for a parameter, and `"robust"` the same
                with errors clustered by system. For `"bootstrap"`, see `bootstrap`.
            of: A parameter's name or a function of `params`; a list of these; or a mapping from
                labels to these. By default every parameter.
            **replication: The options of `bootstrap`.
        """
        z, method = normal_quantile(alpha), method or "adjusted"
        if method not in get_args(Method):
            choices = ", ".join(map(repr, get_args(Method)))
            raise ModelError(f"unknown method {method!r}. Choose from {choices}.")
        wanted = quantities(of, list(self._values))
        if method == "bootstrap":
            return self.bootstrap(**replication).conf_int(alpha, of=wanted)
        if replication:
            raise ModelError(
                f"conf_int has no option {min(replication)}= with method={method!r}. Only "
                "method='bootstrap' takes replicates=, seed=, n_jobs= and progress=."
            )
        text = "The fit did not converge, so no value is ruled out."
        notes: list[Note] = [] if self.converged else [Note("not-converged", text)]
        notes += self._narrowness(method)
        if method == "robust":
            z = self._robust_quantile(alpha, notes)
        rows = {
            label: self._interval(label, item, alpha, z, method, notes)
            for label, item in wanted.items()
        }
        return interval_table(rows, notes)

    def conf_region(
        self,
        name: str,
        alpha: float = 0.05,
        *,
        method: Literal["adjusted", "profile"] | None = None,
    ) -> pd.DataFrame:
        """The plausible values of a parameter, with a row for each separate range of them."""
        method = method or "adjusted"
        if method not in ("adjusted", "profile"):
            raise ModelError(f"method must be 'adjusted' or 'profile', not {method!r}.")
        i, z = self._position_of(name), normal_quantile(alpha)
        rows = [self._interval(name, name, alpha, z, method, [])]
        if self.converged and self.maximum.free[i]:
            z = float(self._roots(alpha)[i]) if method == "adjusted" else z
            rows = pieces(self.likelihood, self.maximum, i, rows[0], z)
        return pd.DataFrame(rows, columns=["lower", "upper"])

    def profile(self, name: str, values: Iterable[float] | None = None) -> pd.DataFrame:
        """The profile likelihood: for each value of a parameter, the best of the others.

        `deviance` is twice the drop from the maximum. By default the values span a 99.9% interval.
        """
        i = self._position_of(name)
        parameter, free = self._parameters[i], self.maximum.free.copy()
        if values is None:
            ends = self._interval(name, name, 1e-3, normal_quantile(1e-3), "profile", [])
            at = coordinates_over(self.likelihood, self.maximum, i, ends, 61).tolist()
        else:
            given = values if isinstance(values, Iterable) else [values]
            at = [parameter.coordinate(parameter.check(value)) for value in given]
        found = [profile_at(self.likelihood, self.maximum, i, x) for x in at]
        free[i] = True
        table = self._table(np.reshape([x for _, x in found], (len(at), len(free))), free)
        table["loglik"] = [value for value, _ in found]
        table["deviance"] = 2 * (self.maximum.peaks.value[0] - table["loglik"])
        return table

    @abstractmethod
    def bootstrap(
        self, replicates: int = 1000, *, seed: Seed = None, **workers: Unpack[Workers]
    ) -> Bootstrap: ...

    @abstractmethod
    def require_convergence(self) -> None: ...

    @abstractmethod
    def _rejected(self, i: int, z: float) -> float | None:
        """A value of parameter i that is known to lie outside its region."""

    @abstractmethod
    def _clusters(self) -> float:
        """How many systems the worst-supported parameter effectively rests on."""

    @abstractmethod
    def _roots(self, alpha: float) -> Floats:
        """For each parameter, the root of the deviance at the ends of its adjusted interval."""

    def _narrowness(self, method: str) -> list[Note]:
        """A caution, where a method that rests on large samples is known to fall short."""
        regular = self.nobs >= 30 * self.n_params and set(self._status) <= {OK, FIXED}
        if regular or method in ("adjusted", "profile"):
            return []
        text = f"With so few failures, or so little evidence, {method} intervals tend to be too "
        return [Note("too-narrow", f"{text}narrow. The default ones are calibrated.")]

    def _interval(
        self,
        label: str,
        item: str | Function,
        alpha: float,
        z: float,
        method: str,
        notes: list[Note],
    ) -> tuple[float, float]:
        """`z` is for a Wald or a plain profile interval."""
        i = self._position_of(item) if isinstance(item, str) else None
        if i is not None and self._status[i] == FIXED:
            return (self._values[self._parameters[i].name],) * 2
        if not isinstance(item, str):
            at_estimate(label, item, self.params)
        if not self.converged:
            return (-math.inf, math.inf) if i is None else self._parameters[i].range

        def function(x: Floats) -> float:
            assert callable(item)
            return leniently(item, pd.Series(self._natural(x[None])[0], self._index))

        find = self._intervals
        if method in ("wald", "robust"):
            covariance = find.robust if method == "robust" else self._covariance
            ends = (
                find.wald_of(function, z, covariance) if i is None else find.wald(i, z, covariance)
            )
            if ends is not None and (i is None or self._status[i] == OK):
                return ends
            text = f"There is no standard error for {label}, so its interval is from the profile."
            notes.append(Note("no-stderr", text, of=label))
        if method != "profile":
            roots = self._roots(alpha)
            z = float(roots[self.maximum.free].max(initial=z) if i is None else roots[i])
        if i is None:
            return find.profile_of(label, function, z, notes)
        return find.profile(i, z, notes, self._rejected(i, z))

    def _robust_quantile(self, alpha: float, notes: list[Note]) -> float:
        from scipy.special import stdtrit

        systems = self._clusters()
        if systems < 30:
            text = f"Some estimates rest on only {systems:.0f} systems, so robust intervals are"
            notes.append(Note("few-clusters", f"{text} rough.", systems=systems))
        return -float(stdtrit(max(systems - 1, 1), alpha / 2))

    def _position_of(self, name: str) -> int:
        if not isinstance(name, str) or name not in self._values:
            raise ModelError(f"there is no parameter {name!r}: only {', '.join(self._values)}.")
        return list(self._values).index(name)

    def _natural(self, x: Floats, free: Bools | None = None) -> Floats:
        """Points in search coordinates as values, with the fixed ones exactly as given."""
        free = self.maximum.free if free is None else free
        return np.where(free, values_at(self._parameters, x, 1.0), list(self._values.values()))

    def _table(self, x: Floats, free: Bools | None = None) -> pd.DataFrame:
        return pd.DataFrame(self._natural(x, free), columns=self._index)

    def _stretch(self) -> Floats:
        """The derivative of each value in its search coordinate."""
        return np.array([self._values[p.name] if p.positive else p.unit for p in self._parameters])

    def _position(self, i: int) -> str:
        parameter, x = self._parameters[i], self._x[i]
        if not self.maximum.free[i]:
            return FIXED
        if parameter.box[0] < x < parameter.box[1]:
            return OK
        return DIVERGED if parameter.runs_off(int(x >= parameter.box[1])) else BOUNDARY

    def _invert_information(self) -> Floats:
        """The covariance in search coordinates. Marks the parameters that are not pinned down."""
        status, peaks = self._status, self.maximum.peaks
        information = -peaks.hessian[0]
        usable = np.array([s == OK for s in status], bool)
        reach = np.array([p.reach for p in self._parameters])
        covariance, singular = inverse(information, usable, 1e-2 / reach**2)
        for i in np.flatnonzero(singular).tolist():
            status[i] = FLAT
        for i, scan in self.maximum.scans.items():
            whole = len(scan.value) == len(self._parameters[i].grid)
            if whole and peaks.value[0] - scan.value.min() < _DROP_95:
                status[i] = FLAT
        fixed = ~self.maximum.free
        covariance[fixed, :] = covariance[:, fixed] = 0.0
        return covariance


@lru_cache
def _index_of(names: tuple[str, ...]) -> pd.Index[str]:
    """pandas takes as long to make one as a small fit takes for three steps."""
    return pd.Index(list(names))
