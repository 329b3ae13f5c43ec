"""A fit that also rests on what was known before the log."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
import pandas as pd

from imperfect.errors import FitError, ModelError
from imperfect.estimation import posterior
from imperfect.estimation.bootstrap import Bootstrap, check_reach, interval_table, sample_of
from imperfect.estimation.draws import likely_points, values_of
from imperfect.estimation.estimate import FIXED, OK, Method
from imperfect.estimation.intervals import Of, quantities
from imperfect.estimation.newton import CONVERGED, Points
from imperfect.estimation.posterior import Prior, describe
from imperfect.estimation.profile import check_alpha
from imperfect.estimation.search import Maximum
from imperfect.inference.cautions import rounding_cautions
from imperfect.inference.data import Binding
from imperfect.inference.fit import Fit
from imperfect.inference.fitting import check_identified, fit_binding, fixed_values, parameter_named
from imperfect.messages.words import plural
from imperfect.numerics.parameter import values_at
from imperfect.numerics.replicates import Replication, Workers, check_count
from imperfect.numerics.streams import Seed, generator

if TYPE_CHECKING:
    from imperfect.models.base import Model

PRIORS_IGNORED = "This is from the likelihood alone: the priors play no part in it."


class BayesFit(Fit):
    """Made by `Model.fit_bayes`.

    `params` are posterior medians, `bse` posterior standard deviations, and `conf_int` gives
    equal-tailed credible intervals. `llf` and the information criteria are those at `params`.
    Profiles, bootstraps, robust errors and tests are those of `maximum_likelihood`.

    Attributes:
        priors: The priors that were given.
        posterior: Draws from the posterior, one a row.
        diagnostics: For each sampled parameter, its effective sample size `ess` and `r_hat`.
    """

    def __init__(
        self,
        model: Model,
        binding: Binding,
        priors: Mapping[str, Any],
        sample: pd.DataFrame,
        diagnostics: pd.DataFrame,
    ) -> None:
        objective, medians = binding.objective, sample.median()
        free = sample.columns.isin(diagnostics.index)
        x = np.array([[p.coordinate(medians[p.name]) for p in objective.parameters]])
        flat = np.zeros((1, len(free), len(free)))
        centre = Points(x, values_of(objective, x), flat[:, 0], flat, np.array([CONVERGED]))
        super().__init__(
            model,
            binding,
            Maximum(free, centre, {}),
            dict(zip(sample.columns, medians, strict=True)),
        )
        self.priors, self.posterior, self.diagnostics = dict(priors), sample, diagnostics
        self._status = [OK if sampled else FIXED for sampled in free]
        self.converged = posterior.converged(*diagnostics[["ess", "r_hat"]].to_numpy().T)
        self.cautions = self._cautions()

    @cached_property
    def maximum_likelihood(self) -> Fit:
        """The fit to the same log without the priors."""
        fixed = {name: v for name, v in self._values.items() if name not in self.diagnostics.index}
        try:
            return fit_binding(self.model, self.binding, fixed)
        except FitError as error:
            raise FitError(
                f"this needs a fit without the priors, and there is none: {error}"
            ) from None

    @property
    def bse(self) -> pd.Series[float]:
        """Posterior standard deviations."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), self._index, name="stderr")

    @property
    def robust_bse(self) -> pd.Series[float]:
        return self.maximum_likelihood.robust_bse

    def cov_params(self, *, robust: bool = False) -> pd.DataFrame:
        if robust:
            return self.maximum_likelihood.cov_params(robust=True)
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
            table = self.maximum_likelihood.conf_int(alpha, method=method, of=of, **replication)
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
            return self.maximum_likelihood.conf_region(name, alpha, method=method)
        return self.conf_int(alpha, of=name).reset_index(drop=True)

    def profile(self, name: str, values: Iterable[float] | None = None) -> pd.DataFrame:
        return self.maximum_likelihood.profile(name, values)

    def bootstrap(
        self, replicates: int = 1000, *, seed: Seed = None, **workers: Unpack[Workers]
    ) -> Bootstrap:
        found = self.maximum_likelihood.bootstrap(replicates, seed=seed, **workers)
        return Bootstrap(
            found.estimates, found.params, found.failed, (PRIORS_IGNORED, *found.notes)
        )

    def _cautions(self) -> tuple[str, ...]:
        ess, r_hat = self.diagnostics["ess"].min(), self.diagnostics["r_hat"].max()
        measured = f"effective sample size {ess:,.0f}, R-hat {r_hat:.3f}"
        given = [f"{name} ~ {describe(law)}" for name, law in self.priors.items()]
        if vague := [name for name in self.diagnostics.index if name not in self.priors]:
            given.append(f"vague for {', '.join(vague)}")
        found = []
        if not self.converged:
            found.append(
                f"The sampler did not converge ({measured}; at least {posterior.ESS:,} and at most "
                f"{posterior.R_HAT} are wanted). Raise max_steps=, or give more priors."
            )
        if self._conflicts():
            found.append(
                "The priors and the log disagree: the estimates fit the log far worse than those "
                "without priors. Check the priors and their unit of time."
            )
        found.append(
            "A Bayesian fit: the estimates are posterior medians and the intervals are credible "
            f"ones, so what they show rests on the priors too: {'; '.join(given)}."
        )
        if self.converged:
            found.append(f"The sampler converged ({measured}).")
        for p in self._parameters:
            law = self.priors.get(p.name, "")
            if not isinstance(law, str) and (lost := 1 - Prior(p, law).mass) > 0.05:
                found.append(
                    f"{lost:.0%} of the prior of {p.name} lay outside its range, and was cut off."
                )
        found += rounding_cautions(self)
        return tuple(found)

    def _conflicts(self) -> bool:
        from scipy.special import chdtri

        if all(law is None for law in self.priors.values()):
            return False
        with suppress(FitError):
            best = self.maximum_likelihood
            return bool(best.converged and 2 * (best.llf - self.llf) > chdtri(self.n_params, 1e-3))
        return False

    def __repr__(self) -> str:
        return super().__repr__().replace("<Fit", "<BayesFit", 1)


def fit_bayes(
    model: Model,
    binding: Binding,
    priors: Mapping[str, Any],
    fixed: Mapping[str, float] | None,
    draws: int,
    max_steps: int,
    seed: Seed,
    progress: bool | None,
) -> BayesFit:
    objective, values, rng = binding.objective, fixed_values(model, binding, fixed), generator(seed)
    parameters = objective.parameters
    draws, max_steps = check_count("draws", draws, 100), check_count("max_steps", max_steps, 20)
    laws = _priors(model, binding, priors, values)
    hints = np.empty((0, len(parameters)))
    with suppress(FitError):  # the priors may well carry what the log cannot
        hints = likely_points(objective, fit_binding(model, binding, values).maximum, 200, rng)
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
    return BayesFit(model, binding, priors, sample.assign(**values), diagnostics)


def _priors(
    model: Model, binding: Binding, priors: Mapping[str, Any], fixed: Mapping[str, float]
) -> dict[int, Prior]:
    if not isinstance(priors, Mapping):
        raise ModelError(
            "priors must map names to SciPy distributions, as in "
            f"{{'shape': scipy.stats.gamma(9, scale=0.25)}}, not {priors!r}."
        )
    for name in priors:
        parameter_named(model, binding, name)
        if name in fixed:
            raise ModelError(f"{name} has both a prior and a fixed value. Leave one out.")
    parameters = binding.objective.parameters
    laws = {
        i: Prior(p, priors.get(p.name)) for i, p in enumerate(parameters) if p.name not in fixed
    }
    if not laws:
        raise ModelError("every parameter is fixed, so there is nothing to sample. Use fit().")
    if any(prior.parameter.spike for prior in laws.values()):
        raise FitError(
            "with tied failures kept there is no posterior. Use ties='merge' or 'spread'."
        )
    if binding.log.exposure == 0:
        raise FitError("the log covers no running time, so it adds nothing to the priors.")
    vague = [prior.parameter.name for prior in laws.values() if not prior.proper]
    if binding.log.n_failures < len(vague):
        raise FitError(
            f"too few failures: {plural(binding.log.n_failures, 'failure')} cannot determine "
            f"{' and '.join(vague)}. Give a prior for each."
        )
    check_identified(
        model, binding, {*fixed, *(name for name in priors if priors[name] is not None)}
    )
    return laws
