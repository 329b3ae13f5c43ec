"""Reasons not to take a fit at face value, in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from imperfect.estimation.estimate import BOUNDARY, DIVERGED, FLAT
from imperfect.messages.words import plural
from imperfect.numerics.arrays import Floats

if TYPE_CHECKING:
    from imperfect.inference.base import BaseFit
    from imperfect.inference.data import ModelData
    from imperfect.inference.fit import Fit

_SPREADS = ("frailty_var", "p_dispersion")


def cautions(fit: Fit, data: ModelData, x: Floats) -> tuple[str, ...]:
    """The gravest comes first."""
    found = estimate_cautions(fit)
    found += rounding_cautions(fit)
    if spiking := [p.name for p in data.objective.parameters if p.spike]:
        found.append(
            f"With ties kept, the likelihood can grow without bound as {spiking[0]} nears 1. This "
            "is the best maximum apart from that spike."
        )
    if fit.converged and not (error := data.objective.numerical_error(x[None])) < 0.02:
        size = f"about {error:.2g}" if error < np.inf else "an amount that could not be measured"
        found.append(
            f"The log-likelihood is computed by quadrature, which is off by {size} here. "
            "Differences in AIC below twice that mean nothing."
        )
    return tuple(found)


def estimate_cautions(fit: BaseFit) -> list[str]:
    """Those that any model may need."""
    values, status = fit._estimates()
    found = []
    if runaway := [name for name in status if status[name] == DIVERGED]:
        found.append(
            f"The fit did not converge: the likelihood was still rising at {runaway[0]} = "
            f"{values[runaway[0]]:.3g}, where the search gives up. The values shown are "
            "not estimates. The failures are too few, too regular, or from too narrow a range of "
            "ages for this model. Use a simpler one, or fixed=."
        )
    elif not fit.converged:
        found.append(
            "The fit did not converge: the search stopped short of a maximum, and the values "
            f"shown are not estimates.{fit.model.stalls_because} Use a simpler model, or fixed=."
        )
    for name in status if fit.converged else ():
        if status[name] == FLAT:
            found.append(
                f"The data do not pin down {name}: the likelihood is nearly flat in it. Rely on "
                "its interval, not on its estimate or a standard error."
            )
        elif status[name] == BOUNDARY and name in _SPREADS and values[name] == 0:
            found.append(
                f"{name} is estimated as 0: the systems differ no more than chance explains. That "
                "is on its boundary, so rely on its interval and not on a standard error."
            )
        elif status[name] == BOUNDARY:
            found.append(
                f"{name} is estimated on its boundary, {values[name]:g}, where a standard error "
                "has no meaning. Rely on its interval. The other standard errors take it as known."
            )
    if fit.few_failures:
        found.append(
            f"Too few failures to be sure of much: {fit.nobs} for "
            f"{plural(fit.n_params, 'parameter')}. Estimates are biased, and standard errors "
            "too small."
        )
    return found


def rounding_cautions(fit: Fit) -> list[str]:
    rounding = fit.likelihood.history.rounding
    if rounding is None or rounding.ties == "keep":
        return []
    return [
        f"Times are recorded in steps of {rounding.step:g}, which is coarse beside the gaps "
        "between failures. That biases the estimates, and makes chance look like ageing. "
        "ties='jitter' undoes most of it, and bootstrap tests allow for it."
    ]
