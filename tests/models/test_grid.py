"""Model × baseline × PM × frailty × start: each cell recovers its parameters, or is refused.

The global search takes up to minutes in the cells with hidden states.
So by default those climb from the truth; `make grid` runs `fit` itself in every cell.
"""

import itertools
import math
import os
import zlib
from functools import partial

import numpy as np
import pytest
from scipy import stats

import imperfect as imp
from imperfect.estimation.newton import climb
from imperfect.inference.data import prepare

FAMILIES = {
    "HPP": imp.HPP,
    "NHPP": imp.NHPP,
    "Renewal": imp.Renewal,
    "ARA1": imp.ARA1,
    "ARA2": partial(imp.ARA, 2),
    "ARAInf": imp.ARAInf,
    "BP": imp.BrownProschan,
    "Geometric": imp.Geometric,
    "ARI1": partial(imp.ARI, 1),
    "ARI2": partial(imp.ARI, 2),
    "ARIinf": partial(imp.ARI, math.inf),
}
# Each hazard rises over the ages that the systems reach, so that ARI stays positive.
BASELINES = {
    "weibull": {"scale": 1, "shape": 3},
    "loglinear": {"rate": 0.2, "slope": 2.5},
    "gamma": {"scale": 0.2, "shape": 5},
    "lognormal": {"scale": 1, "shape": 0.25},
    "loglogistic": {"scale": 1, "shape": 7},
    "exponential": {"rate": 1},
}
EFFECTS = {"rho": 0.5, "p": 0.5, "ratio": 1.1, "rho_pm": 0.6, "p_pm": 0.7, "ratio_pm": 0.9}
CELLS = list(
    itertools.product(
        FAMILIES, BASELINES, [False, True], [None, "gamma"], ["new", "after-repair", "stationary"]
    )
)


def refusal(family, baseline, pm, frailty, initial):
    """The grid of docs/options.md."""
    if family == "HPP" and baseline != "exponential":
        return "use NHPP"
    if baseline == "exponential" and (family[:2] in ("BP",) or family[:3] == "ARA"):
        return "no age"
    if initial == "new" or (baseline == "exponential" and family in ("HPP", "NHPP", "Renewal")):
        return None
    if family not in ("Renewal", "ARAInf", "BP") and not (family == "NHPP" and pm):
        return "no steady state"
    renewed = family == "Renewal" and initial == "after-repair"
    if baseline == "loglogistic" and frailty and not pm and not renewed:
        return "lighter-tailed"
    return None


def simulate(family, baseline, pm, frailty, initial, seed):
    effect = "arainf" if pm and family == "NHPP" and baseline != "exponential" else None
    model = FAMILIES[family](baseline=baseline, pm=effect, frailty=frailty, initial=initial)
    values = BASELINES[baseline] | EFFECTS | {"frailty_var": 0.2}
    if family.startswith("ARI") and baseline in ("lognormal", "loglogistic"):
        values["rho"] = values["rho_pm"] = 0.05 if family == "ARIinf" else 0.15
    if family == "NHPP":
        values["rho_pm"] = 0.9  # in a steady state, only ages near 0 tell the shape from rho_pm
    process = model.at({p.name: values[p.name] for p in model.parameters(model.effects)})
    horizon = 2.6 if family.startswith("ARI") else 3.7
    stop = {"failures": 12, "horizon": horizon, "pm_every": 1.0 if pm else None}
    return process, process.simulate(300 if family == "NHPP" and pm else 90, seed=seed, **stop)


@pytest.mark.parametrize("cell", CELLS, ids=lambda cell: "-".join(map(str, cell)))
@pytest.mark.sweep(every=13)
def test_cell(cell):
    seed = zlib.crc32(str(cell).encode())
    if reason := refusal(*cell):
        with pytest.raises(imp.ModelError, match=reason):
            simulate(*cell, seed)
        return
    process, log = simulate(*cell, seed)
    objective = prepare(process.model, log, None, None).objective
    truth = process.params[[p.name for p in objective.parameters]]
    true_x = np.array([[p.coordinate(truth[p.name]) for p in objective.parameters]])
    at_truth = process.loglik(log)
    if os.environ.get("GRID") == "full" or not objective.mixes:
        fit = process.model.fit(log)
        assert fit.converged
        assert fit.llf >= at_truth - 1e-6
        x = np.array([[p.coordinate(fit.params[p.name]) for p in objective.parameters]])
    else:
        x = climb(objective.rough(), true_x, np.ones(len(truth), bool), 0.05).x

    # The truth lies in the likelihood-ratio region.
    assert -1 < 2 * (objective.by_system(x).sum() - at_truth) < stats.chi2.isf(1e-5, len(truth))
    # And the log is informative: the baseline's last parameter is known to within a factor.
    inside = [p.box[0] < c < p.box[1] for p, c in zip(objective.parameters, x[0], strict=True)]
    information = -objective.rough().evaluate(x, False)[2][0][inside][:, inside]
    i = len(process.model.baseline.parameters) - 1
    error = math.sqrt(np.linalg.inv(information)[i, i])
    if all(inside):  # on a boundary the errors take that parameter as known
        assert abs(x[0, i] - true_x[0, i]) < 4.5 * error
    assert error < (0.7 if objective.parameters[i].positive else 0.5 * true_x[0, i])
