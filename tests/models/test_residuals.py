import math

import numpy as np
import pytest
from scipy import integrate, stats

import imperfect as imp
from tests import plain

LOG = plain.table(
    *[(1, t, "failure") for t in (0.7, 1.1, 2.0, 2.2)],
    *[(1, 1.5, "pm"), (1, 2.9, "end"), (2, 0.4, "failure"), (2, 1.9, "failure"), (3, 0.8, "end")],
)
BASE = {"scale": 1, "shape": 2}


def plain_steps(model, p, history):
    """Minus the log of the chance of getting through each interval, given those before."""

    def density(events):
        def given(z):
            return math.exp(plain.system_loglik(model, p, events, factors=z)) if events else 1.0

        if not model.frailty:
            return given(1.0)
        law = stats.gamma(1 / p["frailty_var"], scale=p["frailty_var"])
        return integrate.quad(lambda z: given(z) * law.pdf(z), 0, 30)[0]

    return [
        math.log(density(history[:i]) / density([*history[:i], (gap, "end", None)]))
        for i, (gap, _, _) in enumerate(history)
    ]


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (imp.ARA1(), {"rho": 0.6, "rho_pm": 0.3}),
        (imp.Geometric(), {"ratio": 1.2, "ratio_pm": 0.9}),
        (imp.ARAInf(frailty="gamma"), {"rho": 0.6, "rho_pm": 0.3, "frailty_var": 0.5}),
        (imp.BrownProschan(), {"p": 0.6, "p_pm": 0.3}),
        (imp.BrownProschan(pm="minimal", frailty="gamma"), {"p": 0.6, "frailty_var": 0.5}),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_residuals_against_conditional_survival(model, values):
    fit = model.fit(LOG, fixed=BASE | values)
    one, two, three = (plain_steps(model, BASE | values, h) for h in plain.histories(LOG))
    rescaled = fit.residuals()
    expected = [*one[:2], one[2] + one[3], *one[4:], *two, *three]
    np.testing.assert_allclose(rescaled["residual"], expected, rtol=1e-6)
    assert rescaled["censored"].tolist() == [0, 0, 0, 0, 1, 0, 0, 1]
    assert rescaled["time"].tolist() == [0.7, 1.1, 2.0, 2.2, 2.9, 0.4, 1.9, 0.8]
    left = [4 - sum(one), 2 - sum(two), -sum(three)]
    np.testing.assert_allclose(fit.residuals("martingale")["residual"], left, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (imp.ARAInf(initial="stationary", covariates="load"), {"rho": 0.3, "load": 0.8}),
        (imp.BrownProschan(heterogeneity="beta"), {"p": 0.5, "p_dispersion": 0.4}),
    ],
    ids=["stationary", "beta"],
)
def test_residuals_of_the_true_process_are_exponential(model, values):
    loads = {"load": np.linspace(-1, 1, 1000)}
    log = model.at(BASE | values).simulate(failures=4, covariates=loads, seed=1)
    residuals = model.fit(log, fixed=BASE | values).residuals()["residual"]
    assert stats.kstest(residuals, "expon").pvalue > 1e-3
    assert stats.kstest(residuals[::4], "expon").pvalue > 1e-3


def test_an_unknown_kind():
    with pytest.raises(imp.ModelError, match="'rescaled' or 'martingale'"):
        imp.HPP().fit(LOG).residuals("deviance")
