"""Likelihood-ratio tests that hold on a boundary, and where rho has no meaning under the null."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from imperfect.analysis.hypotheses.results import (
    NOISE,
    check_resolves,
    likelihood_fit,
    simulated_pvalue,
    tabulate,
)
from imperfect.core.readings import Null
from imperfect.errors import FitError, ModelError
from imperfect.estimation.profile import check_alpha
from imperfect.inference.bootstrap import Outcome, Replicas, over_replicas
from imperfect.inference.data import fixed_values
from imperfect.inference.nulls import deviance, held, usual_nulls, with_idle
from imperfect.messages import Notes, coded, plural, prefixed
from imperfect.models import Fit
from imperfect.numerics.arrays import Floats
from imperfect.numerics.replicates import Replication, Workers
from imperfect.numerics.streams import Seed, generator

Hypothesis = str | Mapping[str, float]


def lr_tests(
    fit: Fit,
    hypotheses: Hypothesis | Iterable[Hypothesis] | None = None,
    *,
    method: Literal["bootstrap", "asymptotic"] = "bootstrap",
    alpha: float = 0.05,
    replicates: int = 999,
    seed: Seed = None,
    **workers: Unpack[Workers],
) -> pd.DataFrame:
    """Test simpler models against a fit.

    Args:
        fit: The fuller model.
        hypotheses: `"no-ageing"`, `"minimal-repair"`, `"perfect-repair"`, `"minimal-pm"`,
            `"no-frailty"`, `"minimal-LABEL"` for an action, or values such as `{"shape": 2}`; one,
            or a list. By default all the named ones that are special cases of the model.
        method: `"bootstrap"` simulates the statistic under each hypothesis. `"asymptotic"` needs
            no simulation, and is for large logs.
        alpha: The level at which the verdict rejects.
        replicates, seed, workers: As in `Fit.bootstrap`.

    Returns:
        One row a hypothesis: its `null` values, the `statistic` (twice the loss in
        log-likelihood), the `pvalue` and a `verdict`. Failed replicates are in `.attrs["notes"]`.
    """
    if method not in ("bootstrap", "asymptotic"):
        raise ModelError(f"method must be 'bootstrap' or 'asymptotic', not {method!r}.")
    check_alpha(alpha)
    if method == "bootstrap":
        check_resolves(replicates, alpha)
    notes = Notes()
    fit, rows = likelihood_fit(fit, "lr_tests", notes), {}
    entropy = int(generator(seed).integers(1 << 62))
    for label, null in _nulls(fit, hypotheses).items():
        row: dict[str, Any] = {
            "null": _equations(null.tested),
            "statistic": np.nan,
            "pvalue": np.nan,
        }
        try:
            ratio = LikelihoodRatio(fit, null)
            row["statistic"] = ratio.statistic
            if method == "asymptotic" or ratio.statistic < NOISE:
                row["pvalue"] = ratio.asymptotic_pvalue()
            else:
                # Each hypothesis has its own stream, whichever others are tested with it.
                own = np.random.SeedSequence([entropy, *row["null"].encode()])
                outcome = ratio.simulate(label, replicates=replicates, seed=own, **workers)
                row["pvalue"] = float(simulated_pvalue(ratio.statistic, outcome.rows[:, 0]))
                notes += [prefixed(label, note) for note in outcome.notes()]
                check_resolves(len(outcome.rows), alpha, FitError)
            row["verdict"] = _verdict(fit, null, row["pvalue"] <= alpha)
        except FitError as error:
            row["verdict"] = f"Not tested: {error}"
        rows[label] = row
    if method == "asymptotic":
        notes += coded(fit.cautions, "coarse-times")
        if fit.nobs < 100:
            notes.add(
                "few-failures",
                f"On {plural(fit.nobs, 'failure')} these p-values are rough. The default "
                "method is calibrated.",
            )
    return tabulate(rows, "hypothesis", notes)


class LikelihoodRatio:
    """The statistic of one hypothesis, and its distribution if the hypothesis is true."""

    def __init__(self, fit: Fit, null: Null) -> None:
        self.fit, self.null, values = fit, null, {**null.tested, **null.idle}
        self.statistic, found = deviance(fit.likelihood, fit.maximum, values)
        if len(found.peaks.x) == 0:
            raise FitError(f"the log has no likelihood with {_equations(null.tested)}.")
        self._x, self._fixed = found.peaks.x[0], held(fit.likelihood, fit.maximum, values)

    def simulate(self, label: str, **replication: Unpack[Replication]) -> Outcome:
        fit = self.fit
        measure = partial(_statistics, held(fit.likelihood, fit.maximum, {}), self._fixed)
        return over_replicas(measure, fit.likelihood, self._x, fit.n_params, label, **replication)

    def asymptotic_pvalue(self) -> float:
        """For one parameter, the level at which its adjusted interval just reaches the value."""
        from scipy.optimize import brentq
        from scipy.special import chdtrc

        (name, value), *more = self.null.tested.items()
        if self.statistic < NOISE:
            return 1.0
        if more:
            return float(chdtrc(1 + len(more), self.statistic))
        i = list(self.fit.params.index).index(name)

        def excess(log_alpha: float) -> float:
            return float(self.fit.cutoffs.at(math.exp(log_alpha))[i]) - self.statistic

        if excess(-1e-9) > 0:
            return 1.0
        pvalue = math.exp(-200 if excess(-200) < 0 else brentq(excess, -200, -1e-9, xtol=1e-8))
        # On a boundary half of all estimates would lie on it (Self and Liang, 1987), but only
        # where the likelihood has one peak.
        parameter = self.fit.likelihood.parameters[i]
        return pvalue / 2 if value in parameter.range and not parameter.grid else pvalue


def _statistics(full: dict[int, float], null: dict[int, float], replicas: Replicas) -> Floats:
    under, over = replicas.fit(null).value, replicas.fit(full).value
    found = np.isfinite(under) & np.isfinite(over)
    return np.maximum(2 * (over - np.where(found, under, np.nan)), 0)[:, None]


def testable(fit: Fit) -> list[str]:
    """The named hypotheses that are special cases of this fit."""
    return [name for name, null in _named(fit).items() if isinstance(null, Null)]


def _named(fit: Fit) -> dict[str, Null | str]:
    return {name: _checked(fit, null) for name, null in usual_nulls(fit.likelihood).items()}


def _nulls(fit: Fit, hypotheses: Hypothesis | Iterable[Hypothesis] | None) -> dict[str, Null]:
    usual = _named(fit)
    if hypotheses is None:
        hypotheses = testable(fit)
    elif isinstance(hypotheses, str | Mapping) or not isinstance(hypotheses, Iterable):
        hypotheses = [hypotheses]
    found = {}
    for item in hypotheses:
        if isinstance(item, Mapping) and item:
            values = fixed_values(fit.data, item)
            label, null = _equations(values), _checked(fit, with_idle(fit.likelihood, Null(values)))
        elif isinstance(item, str) and (label := item if item in usual else _spelt(item)) in usual:
            null = usual[label]
        else:
            raise ModelError(
                f"unknown hypothesis {item!r}. Choose from {', '.join(map(repr, usual))}, or give "
                "values, as in {'shape': 2}."
            )
        if isinstance(null, str):
            raise ModelError(f"{label} cannot be tested: {null}.")
        found[label] = null
    if not found:
        raise ModelError(
            f"there is no hypothesis to test: {fit.model.name} has no simpler case with a name. "
            "Test on a fuller model, such as ARAInf, or give values, as in {'shape': 2}."
        )
    return found


def _spelt(name: str) -> str:
    return name.strip().lower().replace("_", "-").replace(" ", "-").replace("aging", "ageing")


def _checked(fit: Fit, null: Null | str) -> Null | str:
    """The null, or why it cannot be tested on this fit."""
    if isinstance(null, str):
        return null
    for parameter, free in zip(fit.likelihood.parameters, fit.maximum.free, strict=True):
        if (value := null.tested.get(parameter.name)) is None:
            continue
        if not free:
            return f"{parameter.name} was fixed in the fit. Fit again without that"
        if not parameter.box[0] <= parameter.coordinate(value) <= parameter.box[1]:
            why = (
                "there is no steady state to start from" if value == 0 else "the model breaks down"
            )
            return f"with {parameter.name} = {value:g} {why}"
    return null


def _equations(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in values.items())


def _verdict(fit: Fit, null: Null, rejected: bool) -> str:
    if not null.claim:
        return "The data reject it." if rejected else "The data do not reject it."
    if not rejected:
        return f"The data do not show that {null.says()}."
    (name, value), *_ = null.tested.items()
    side = 0
    if null.says(1) != null.says(-1):
        lower, upper = fit.conf_int(method="profile", of=name).iloc[0]
        side = int(lower > value) - int(upper < value)
    return f"{null.says(side)[0].upper()}{null.says(side)[1:]}."
