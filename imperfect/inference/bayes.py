"""A fit that also rests on what was known before the log."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from imperfect.errors import FitError, ModelError
from imperfect.estimation import posterior
from imperfect.estimation.bootstrap import Bootstrap, check_reach, interval_table, sample_of
from imperfect.estimation.draws import likely_points, values_of
from imperfect.estimation.estimate import FIXED, OK, Method
from imperfect.estimation.intervals import Of, quantities
from imperfect.estimation.newton import CONVERGED, Points
from imperfect.estimation.objective import Objective, PlainObjective
from imperfect.estimation.posterior import Prior, describe
from imperfect.estimation.profile import check_alpha
from imperfect.estimation.search import Maximum
from imperfect.inference.base import BaseFit
from imperfect.inference.data import (
    ModelData,
    check_identified,
    fit_data,
    fixed_values,
    parameter_named,
)
from imperfect.inference.fit import Fit
from imperfect.inference.records import Record, write_frame, write_law
from imperfect.messages import Note, Notes, plural
from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import values_at
from imperfect.numerics.replicates import Replication, Workers, check_count
from imperfect.numerics.streams import Seed, generator

PRIORS_IGNORED = Note(
    "priors-ignored", "This is from the likelihood alone: the priors play no part in it."
)


class Posterior(BaseFit):
    """What priors change in a fit of any kind."""

    _kind = "bayes"
    priors: dict[str, Any]

    def __init__(
        self,
        data: ModelData,
        priors: Mapping[str, Any],
        sample: pd.DataFrame,
        diagnostics: pd.DataFrame,
    ) -> None:
        self.priors, self.posterior, self.diagnostics = dict(priors), sample, diagnostics
        objective, medians = data.objective, sample.median()
        free = sample.columns.isin(diagnostics.index)
        x = np.array([[p.coordinate(medians[p.name]) for p in objective.parameters]])
        flat = np.zeros((1, len(free), len(free)))
        centre = Points(x, values_of(objective, x), flat[:, 0], flat, np.array([CONVERGED]))
        self._values = dict(zip(sample.columns, medians, strict=True))
        super().__init__(data, Maximum(free, centre, {}), self._values)
        self._status = [OK if sampled else FIXED for sampled in free]
        self._mixed = posterior.converged(*diagnostics[["ess", "r_hat"]].to_numpy().T)
        self.converged = self._mixed and not self._unusable

    @cached_property
    def maximum_likelihood(self) -> Any:
        """The fit to the same log without the priors."""
        fixed = {name: v for name, v in self._values.items() if name not in self.diagnostics.index}
        try:
            return fit_data(self.data, fixed)
        except FitError as error:
            raise FitError(
                f"this needs a fit without the priors, and there is none: {error}"
            ) from None

    @property
    def _plain(self) -> BaseFit:
        fit: BaseFit = self.maximum_likelihood
        return fit

    @property
    def bse(self) -> pd.Series[float]:
        """Posterior standard deviations."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), self._index, name="stderr")

    @property
    def robust_bse(self) -> pd.Series[float]:
        return self._plain.robust_bse

    def cov_params(self, *, robust: bool = False) -> pd.DataFrame:
        if robust:
            return self._plain.cov_params(robust=True)
        with np.errstate(over="ignore", invalid="ignore"):
            return (self.posterior - self.params).cov()

    def draws(self, n: int = 1000, *, seed: Seed = None) -> pd.DataFrame:
        """Rows of `posterior`, at random."""
        n = check_count("n", n, kind="draws")
        rows = np.resize(generator(seed).permutation(len(self.posterior)), n)
        return self.posterior.iloc[rows].reset_index(drop=True)

    def conf_int(
        self,
        alpha: float = 0.05,
        *,
        method: Method | None = None,
        of: Of = None,
        **replication: Unpack[Replication],
    ) -> pd.DataFrame:
        """Equal-tailed credible intervals; with a `method`, those of `maximum_likelihood`."""
        if method is not None or replication:
            table = self._plain.conf_int(alpha, method=method, of=of, **replication)
            table.attrs["notes"] = (PRIORS_IGNORED, *table.attrs["notes"])
            return table
        check_alpha(alpha)
        check_reach(len(self.posterior), "draws", alpha)
        rows, notes = {}, [] if self.converged else [self.cautions[0]]
        for label, item in quantities(of, list(self._values)).items():
            values = sample_of(label, item, self.params, self.posterior, notes)[1]
            rows[label] = np.quantile(values, [alpha / 2, 1 - alpha / 2], method="inverted_cdf")
        return interval_table(rows, notes)

    def conf_region(
        self,
        name: str,
        alpha: float = 0.05,
        *,
        method: Literal["adjusted", "profile"] | None = None,
    ) -> pd.DataFrame:
        if method is not None:
            return self._plain.conf_region(name, alpha, method=method)
        return self.conf_int(alpha, of=name).reset_index(drop=True)

    def profile(self, name: str, values: Iterable[float] | None = None) -> pd.DataFrame:
        return self._plain.profile(name, values)

    def bootstrap(
        self, replicates: int = 1000, *, seed: Seed = None, **workers: Unpack[Workers]
    ) -> Bootstrap:
        found = self._plain.bootstrap(replicates, seed=seed, **workers)
        return Bootstrap(
            found.estimates, found.params, found.failed, (PRIORS_IGNORED, *found.notes)
        )

    @property
    def _warnings(self) -> list[Note]:
        return []

    def _record(self) -> Record:
        return super()._record() | {
            "priors": {name: write_law(law) for name, law in self.priors.items()},
            "diagnostics": write_frame(self.diagnostics.T),
            "posterior": write_frame(self.posterior),
        }

    @cached_property
    def cautions(self) -> tuple[Note, ...]:
        """Every reason not to take the estimates at face value, the gravest first."""
        ess, r_hat = self.diagnostics["ess"].min(), self.diagnostics["r_hat"].max()
        measured = f"effective sample size {ess:,.0f}, R-hat {r_hat:.3f}"
        given = [f"{name} ~ {describe(law)}" for name, law in self.priors.items()]
        if vague := [name for name in self.diagnostics.index if name not in self.priors]:
            given.append(f"vague for {', '.join(vague)}")
        found = Notes([self._unusable] if self._unusable else [])
        if not self._mixed:
            found.add(
                "not-converged",
                f"The sampler did not converge ({measured}; at least {posterior.ESS:,} and at "
                f"most {posterior.R_HAT} are wanted). Raise max_steps=, or give more priors.",
            )
        if self._conflicts():
            found.add(
                "priors-conflict",
                "The priors and the log disagree: the estimates fit the log far worse than "
                "those without priors. Check the priors and their unit of time.",
            )
        found.add(
            "bayesian",
            "A Bayesian fit: the estimates are posterior medians and the intervals are "
            f"credible ones, so what they show rests on the priors too: {'; '.join(given)}.",
        )
        if self._mixed:
            found.add("sampler-converged", f"The sampler converged ({measured}).")
        for p in self._parameters:
            law = self.priors.get(p.name, "")
            if not isinstance(law, str) and (lost := 1 - Prior(p, law).mass) > 0.05:
                found.add(
                    "prior-cut-off",
                    f"{lost:.0%} of the prior of {p.name} lay outside its range, and was cut off.",
                )
        return *found, *self._cautions()

    def _conflicts(self) -> bool:
        from scipy.special import chdtri

        if all(law is None for law in self.priors.values()):
            return False
        with suppress(FitError):
            best = self._plain
            return bool(
                best.converged
                and 2 * best._tempering() * (best.llf - self.llf) > chdtri(self.n_params, 1e-3)
            )
        return False

    def __repr__(self) -> str:
        return super().__repr__().replace("<Fit", "<BayesFit", 1)


class BayesFit(Posterior, Fit):
    """Made by `Model.fit_bayes`.

    `params` are posterior medians, `bse` posterior standard deviations, and `conf_int` gives
    equal-tailed credible intervals. `llf` and the information criteria are those at `params`.
    Profiles, bootstraps, robust errors and tests are those of `maximum_likelihood`.

    Attributes:
        priors: The priors that were given.
        posterior: Draws from the posterior, one a row.
        diagnostics: For each sampled parameter, its effective sample size `ess` and `r_hat`.
    """


class _Tempered(PlainObjective):
    """An objective that overstates what a log knows, flattened (Pauli et al., 2011)."""

    def __init__(self, objective: Objective, power: float) -> None:
        self.parameters, self.nobs = objective.parameters, objective.nobs
        self._objective, self._power = objective, power

    def by_system(self, x: Floats) -> Floats:
        return self._power * self._objective.by_system(x)


def fit_bayes(
    data: ModelData,
    priors: Mapping[str, Any],
    fixed: Mapping[str, float] | None,
    draws: int,
    max_steps: int,
    seed: Seed,
    progress: bool | None,
) -> Any:
    objective, values, rng = data.objective, fixed_values(data, fixed), generator(seed)
    parameters = objective.parameters
    draws, max_steps = check_count("draws", draws, 100), check_count("max_steps", max_steps, 20)
    laws = _priors(data, priors, values)
    hints = np.empty((0, len(parameters)))
    with suppress(FitError):  # the priors may well carry what the log cannot
        best = fit_data(data, values)
        data, objective = best.data, best.likelihood
        hints = likely_points(objective, best.maximum, 200, rng)
        if (power := best._tempering()) < 1:
            objective = _Tempered(objective, power)
    origin = np.array(
        [p.coordinate(values[p.name]) if p.name in values else 0 for p in parameters], float
    )
    chains = posterior.sample(objective, laws, origin, hints, draws, max_steps, rng, progress)
    sample = pd.DataFrame(
        values_at(parameters, chains.x, 1.0), columns=[p.name for p in parameters]
    )
    diagnostics = pd.DataFrame(
        {"ess": chains.ess, "r_hat": chains.r_hat}, [parameters[i].name for i in laws]
    )
    return data.model.bayes_class(data, priors, sample.assign(**values), diagnostics)


def _priors(
    data: ModelData, priors: Mapping[str, Any], fixed: Mapping[str, float]
) -> dict[int, Prior]:
    if not isinstance(priors, Mapping):
        raise ModelError(
            "priors must map names to SciPy distributions, as in "
            f"{{'shape': scipy.stats.gamma(9, scale=0.25)}}, not {priors!r}."
        )
    for name in priors:
        parameter_named(data, name)
        if name in fixed:
            raise ModelError(f"{name} has both a prior and a fixed value. Leave one out.")
    parameters = data.objective.parameters
    laws = {
        i: Prior(p, priors.get(p.name)) for i, p in enumerate(parameters) if p.name not in fixed
    }
    if not laws:
        why = "every parameter is fixed" if parameters else f"{data.model.name} has no parameters"
        raise ModelError(f"{why}, so there is nothing to sample. Use fit().")
    if any(prior.parameter.spike for prior in laws.values()):
        raise FitError(
            "with tied failures kept there is no posterior. Use ties='merge' or 'spread'."
        )
    if data.log.exposure == 0:
        raise FitError("the log covers no running time, so it adds nothing to the priors.")
    vague = [prior.parameter.name for prior in laws.values() if not prior.proper]
    if data.log.n_failures < len(vague):
        raise FitError(
            f"too few failures: {plural(data.log.n_failures, 'failure')} cannot determine "
            f"{' and '.join(vague)}. Give a prior for each."
        )
    check_identified(data, {*fixed, *(name for name in priors if priors[name] is not None)})
    return laws
