"""What a fit says when its model is wrong, above all when it takes a fleet's systems as alike."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Literal, NamedTuple, Unpack, cast

import numpy as np
import pandas as pd

from imperfect.analysis.comparison.ranking import fit_any
from imperfect.core.dynamics import Dynamics
from imperfect.errors import FitError, ModelError
from imperfect.limits import MAX_STUDY_PARTS, check_most
from imperfect.messages import Note, noted
from imperfect.models import ARA1, ARAInf, Geometric, Model, Population, Process
from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.replicates import Workers, check_count
from imperfect.numerics.streams import Seed
from imperfect.studies.running import Resume, listed, run_parts

_VARIANCE = Parameter("variance", bounds=(0.0, math.inf))
_RHOS = 0.25, 0.5, 0.75


class _Case(NamedTuple):
    """`factors` turn what is estimated from `source` into the case that it stands for."""

    source: Process | Population
    model: Model
    factors: Mapping[str, float] = {}

    @property
    def truth(self) -> pd.Series[float]:
        process = self.source.process if isinstance(self.source, Population) else self.source
        return process.params

    @property
    def names(self) -> list[str]:
        return [
            p.name
            for p in cast(Dynamics, self.model).parameters(self.model.effects)
            if p.name[-3:] != "_pm"
        ]


def misspecification(
    truth: Process | Population,
    model: Model,
    *,
    systems: int,
    failures: int,
    replicates: int = 1,
    seed: Seed = 0,
    resume: Resume = None,
    **workers: Unpack[Workers],
) -> pd.DataFrame:
    """Fit a model to fleets that another process made, and see how far it is off.

    Args:
        truth: A process, or a population from `Process.varying`.
        model: The model to fit.
        systems, failures: The size of each fleet, and the failures of each system.
        replicates: The number of fleets. One large one will do.
        resume: As in `errors_by_length`.

    Returns:
        One row a parameter: the `truth` if it has one, the mean `estimate`, the `bias`, and the
        `stderr` of these. For one fleet that is the fit's, clustered by system.
    """
    clocked = isinstance(truth, Population) or (
        isinstance(truth, Process) and truth.model.has_clock
    )
    if not (clocked and isinstance(model, Model) and model.has_clock):
        raise ModelError(
            "misspecification needs a process or a population, and then a model, each with a "
            "virtual age. For an SRP, use compare_approximations."
        )
    laws = truth.laws if isinstance(truth, Population) else {}
    shown = {
        name: [getattr(law, "args", law), getattr(law, "kwds", "")] for name, law in laws.items()
    }
    settings = {"study": "misspecification", "truth": f"{truth!r} {shown}", "model": model.name}
    sizes = systems, failures, replicates
    table = _study({(0,): _Case(truth, model)}, ["case"], settings, sizes, seed, resume, workers)
    return noted(table.droplevel("case"), table.attrs["notes"])


def ignored_frailty(
    shapes: Iterable[float] = (1.5, 3.5),
    rhos: Iterable[float] = _RHOS,
    variances: Iterable[float] | None = None,
    *,
    systems: int = 5000,
    failures: int = 1000,
    replicates: int = 1,
    seed: Seed = 0,
    resume: Resume = None,
    **workers: Unpack[Workers],
) -> pd.DataFrame:
    """Algorithm 1 of Liu (2020): fit plain ARA∞ to fleets with a gamma frailty.

    The default `variances` are the thesis's: up to 0.15 for a shape under 2.5, and else up to 1.
    The other keywords and the columns are those of `misspecification`.
    """
    cases, given = {}, None if variances is None else listed("variances", variances)
    for shape, rho in itertools.product(listed("shapes", shapes), listed("rhos", rhos)):
        plain = ARAInf().at(scale=1, shape=shape, rho=rho).params
        for variance in given or (np.arange(1, 16) / 100 if shape < 2.5 else np.arange(1, 21) / 20):
            source = ARAInf(frailty="gamma").at(dict(plain), frailty_var=variance)
            cases[float(shape), float(rho), float(variance)] = _Case(source, ARAInf())
    sizes, levels = (systems, failures, replicates), ["shape", "rho", "variance"]
    return _study(cases, levels, {"study": "ignored frailty"}, sizes, seed, resume, workers)


def ignored_scales(
    model: Literal["ara1", "geometric"],
    shapes: Iterable[float] | None = None,
    effects: Iterable[float] | None = None,
    variances: Iterable[float] | None = None,
    *,
    systems: int = 5000,
    failures: int = 200,
    replicates: int = 1,
    seed: Seed = 0,
    resume: Resume = None,
    **workers: Unpack[Workers],
) -> pd.DataFrame:
    """Section 4.3 of Liu (2020): fit one scale to fleets whose scales are gamma with mean 1.

    `effects` are values of rho, or of the ratio. The defaults are the thesis's. The other keywords
    and the columns are those of `misspecification`.
    """
    from scipy import stats

    if model not in ("ara1", "geometric"):
        raise ModelError(f"model must be 'ara1' or 'geometric', not {model!r}.")
    geometric, wide = model == "geometric", np.arange(1, 26) / 50
    usual: Any = ((0.75, 1.5, 2.5), (0.5, 1.5, 3.5), wide)
    if not geometric:
        usual = (0.75, 1.5), _RHOS, np.append(np.arange(1, 11) / 1000, wide)
    named = {"shapes": shapes, "effects": effects, "variances": variances}
    axes = [listed(k, usual[i] if v is None else v) for i, (k, v) in enumerate(named.items())]
    family, name, cases = Geometric() if geometric else ARA1(), "ratio" if geometric else "rho", {}
    for shape, effect, variance in itertools.product(*axes):
        process = family.at({"scale": 1, "shape": shape, name: effect})
        # Intervals that shrink 3.5-fold 200 times vanish beside their sum. Stretching each back
        # by the true ratio divides its estimate by that, and changes nothing else.
        factors = {name: float(effect)} if geometric else {}
        source: Process | Population = process.at(dict.fromkeys(factors, 1.0))
        if isinstance(source, Process) and _VARIANCE.check(variance):
            source = source.varying(scale=stats.gamma(1 / variance, scale=variance))
        cases[float(shape), float(effect), float(variance)] = _Case(source, family, factors)
    sizes, settings = (systems, failures, replicates), {"study": "ignored scales", "model": model}
    return _study(cases, ["shape", name, "variance"], settings, sizes, seed, resume, workers)


def _study(
    cases: Mapping[Any, _Case],
    levels: list[str],
    settings: Mapping[str, Any],
    sizes: tuple[int, int, int],
    seed: Seed,
    resume: Resume,
    workers: Workers,
) -> pd.DataFrame:
    systems, failures, n = map(check_count, ("systems", "failures", "replicates"), sizes)
    check_most("fleets in the study", len(cases) * n, MAX_STUDY_PARTS)
    keys = {(*case, i): 1 for case in cases for i in range(n)}
    settings = {**settings, "systems": systems, "failures": failures}
    found = run_parts(
        partial(_fit, cases, systems, failures), keys, settings, seed, resume, **workers
    )
    rows = {}
    for key, case in cases.items():
        runs = np.array([found[*key, i] for i in range(n)])
        for name, (values, errors) in zip(case.names, runs.T, strict=True):
            factor, good = case.factors.get(name, 1.0), values[~np.isnan(values)]
            truth, estimate = case.truth.get(name, math.nan), good.mean() if good.size else math.nan
            error = good.std(ddof=1) / good.size**0.5 if good.size > 1 else np.fmax.reduce(errors)
            figures = factor * np.array([truth, estimate, estimate - truth, error])
            rows[*key, name] = [*figures, n - good.size]
    index = pd.MultiIndex.from_tuples(list(rows), names=[*levels, "parameter"])
    table = pd.DataFrame(
        list(rows.values()), index, ["truth", "estimate", "bias", "stderr", "failed"]
    )
    lost = [
        Note("replicates-failed", "A fleet whose fit did not converge is left out, as failed.")
    ] * int(table["failed"].any())
    return noted(table, lost)


def _fit(
    cases: Mapping[Any, _Case],
    systems: int,
    failures: int,
    key: tuple[Any, ...],
    rng: np.random.Generator,
) -> Floats:
    """The estimates, and their clustered errors."""
    case = cases[key[:-1]]
    log = case.source.simulate(systems, failures=failures, seed=rng)
    out = np.full((2, len(case.names)), np.nan)
    try:
        fit = fit_any(case.model, log, None, None, None)
        fit.require_convergence()
        out[0] = fit.params.reindex(case.names)
        out[1] = fit.robust_bse.reindex(case.names)
    except FitError:  # no estimate, or too few systems for its error
        pass
    return out
