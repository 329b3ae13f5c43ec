"""What the tests have in common: their table, and how a p-value is read."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from imperfect.errors import ImperfectError, ModelError
from imperfect.inference.bayes import PRIORS_IGNORED
from imperfect.inference.scenario import need_clock
from imperfect.messages import Note, noted
from imperfect.models import Fit
from imperfect.numerics.arrays import Floats
from imperfect.numerics.replicates import check_count

NOISE = 1e-6  # in a statistic that comes from a search


def tabulate(
    rows: Mapping[Any, Mapping[str, Any]], name: str, notes: Iterable[Note]
) -> pd.DataFrame:
    return noted(pd.DataFrame(list(rows.values()), pd.Index(list(rows), name=name)), notes)


def simulated_pvalue(observed: Floats | float, simulated: Floats) -> Floats:
    """The observed log counts as one of the replicates, which makes the test exact."""
    return np.asarray((1 + (simulated >= observed - NOISE).sum(axis=0)) / (1 + len(simulated)))


def check_resolves(replicates: int, alpha: float, error: type[ImperfectError] = ModelError) -> None:
    """Refuse a test that could not reject."""
    if (check_count("replicates", replicates) + 1) * alpha < 1 - 1e-9:
        raise error(
            f"from {replicates:,} replicates no p-value can be as low as {alpha:g}. Raise "
            "replicates=."
        )


def likelihood_fit(fit: object, function: str, notes: list[Note]) -> Fit:
    """The converged maximum-likelihood fit that a test works from."""
    need_clock(fit)
    if not isinstance(fit, Fit):
        raise ModelError(f"{function} needs a Fit, such as ARAInf().fit(log), not {fit!r}.")
    if fit.priors is not None:
        notes.append(PRIORS_IGNORED)
    plain: Fit = fit.maximum_likelihood
    plain.require_convergence()
    return plain
