import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import imperfect as imp
from tests import plain
from tests.models.strategies import check_derivatives, processes

GAPS = [[1.1, 0.3, 0.6, 0.1, 0.4], [0.4, 0.1, 0.2, 0.1, 0.1, 0.2], [3.0], [1.9, 1.3]]
LOG = imp.Log.from_gaps(GAPS, censored=True)
CASES = [
    (imp.NHPP(frailty="gamma"), {}),
    (imp.ARA1(frailty="gamma", baseline="lognormal"), {"rho": 0.6}),
    (imp.Geometric(frailty="gamma"), {"ratio": 1.2}),
    (imp.ARI(2, frailty="gamma"), {"rho": 0.4}),
    (imp.BrownProschan(frailty="gamma"), {"p": 0.4}),
]


def moment(model, values, history, power=0, below=np.inf):
    """∫ z^power · likelihood(z) · gamma density, by quadrature in log z."""
    k = 1 / values["frailty_var"]

    def integrand(u):
        prior = k * math.log(k) - math.lgamma(k) + k * (u - math.exp(u))
        return math.exp(
            plain.system_loglik(model, values, history, factors=math.exp(u)) + prior + power * u
        )

    return integrate.quad(
        integrand,
        -30 * max(1, 1 / k),
        min(math.log(below), 5),
        points=[-3],
        epsabs=0,
        epsrel=1e-8,
        limit=200,
    )[0]


@pytest.mark.parametrize("variance", [0.1, 1.5])
@pytest.mark.parametrize(("model", "own"), CASES, ids=lambda case: getattr(case, "name", ""))
@pytest.mark.sweep(every=5)
def test_likelihood_and_posterior_against_numerical_integration(model, own, variance):
    values = {"scale": 1.2, "shape": 1.8, "frailty_var": variance} | own
    fit = model.fit(LOG, fixed=values)
    table, total = fit.frailty(0.1), 0.0
    for system, history in enumerate(plain.histories(LOG), 1):
        mass = moment(model, values, history)
        total += math.log(mass)
        row = table.loc[system]
        assert row["frailty"] == pytest.approx(moment(model, values, history, 1) / mass, rel=1e-5)
        assert moment(model, values, history, below=row["upper"]) / mass == pytest.approx(
            0.95, abs=5e-4
        )
    assert fit.llf == pytest.approx(total, abs=1e-5 if "p" in own else 1e-7)
    assert table["frailty"].is_monotonic_decreasing
    assert table.index[0] == 2


def closed_form(model, values, log):
    k, total = 1 / values["frailty_var"], 0.0
    for history in plain.histories(log):
        rates, integrals = zip(*plain.terms(model, values, history), strict=True)
        rates = [rate for rate in rates if rate is not None]
        n = len(rates)
        total += sum(rates) + special.gammaln(k + n) - special.gammaln(k) + k * math.log(k)
        total -= (k + n) * math.log(k + sum(integrals))
    return total


@settings(max_examples=30)
@given(
    processes(
        [partial(f, frailty="gamma") for f in (imp.ARA1, imp.Geometric)],
        ["arainf"],
        shares=st.floats(0.05, 0.95),
    ),
    plain.logs(5),
)
def test_derivatives(process, log):
    check_derivatives(process, log, lambda values: closed_form(process.model, values, log))


def test_brown_proschan_with_long_histories_and_far_frailties():
    """The posterior of the frailty is narrow here, and far from 1."""
    values, model = {"scale": 1, "shape": 2, "p": 0.3}, imp.BrownProschan()
    log = model.at(values).varying(scale=[0.4, 3.0]).simulate(2, failures=300, seed=1)
    u, expected = np.linspace(-4, 4, 161), 0.0
    for gaps in log.gaps().reshape(2, -1):
        one = imp.Log.from_gaps(gaps)
        logs = [model.at(values | {"scale": math.exp(-x / 2)}).loglik(one) for x in u]
        expected += special.logsumexp(
            logs + stats.gamma.logpdf(np.exp(u), 2, scale=0.5) + u
        ) + math.log(0.05)
    process = imp.BrownProschan(frailty="gamma").at(values, frailty_var=0.5)
    assert process.loglik(log) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("family", [imp.HPP, imp.ARAInf, imp.BrownProschan])
def test_a_variance_of_zero_is_an_ordinary_result(family):
    same = imp.Log.from_gaps([[5, 3, 4, 1, 2, 6, 2]] * 6)
    fit = family(frailty="gamma").fit(same)
    assert fit.converged
    assert fit.params["frailty_var"] == 0
    assert fit.llf == pytest.approx(family().fit(same).llf, abs=1e-6)
    np.testing.assert_allclose(fit.frailty()[["frailty", "lower", "upper"]], 1)
    assert "do not show that the systems differ" in fit.summary().verdicts[-1]
    assert 0 < fit.conf_int().loc["frailty_var", "upper"] < 1


def test_the_bad_actors_are_found():
    scales = np.where(np.arange(40) % 10 == 3, 0.4, 1.0)
    log = (
        imp.ARAInf()
        .at(scale=1, shape=2, rho=0.5)
        .varying(scale=scales)
        .simulate(40, horizon=20, seed=1)
    )
    fit = imp.ARAInf(frailty="gamma").fit(log)
    assert set(fit.frailty().index[:4]) == {4, 14, 24, 34}
    assert "The systems differ" in fit.summary().verdicts[-1]


def test_brumunddal():
    fit = imp.HPP(frailty="gamma").fit(imp.datasets.load("brumunddal"))
    assert fit.llf == pytest.approx(-172.5370, abs=5e-5)
    assert fit.derived["k"] == pytest.approx(4.967, abs=5e-4)


def test_refusals():
    with pytest.raises(imp.FitError, match="only one"):
        imp.NHPP(frailty="gamma").fit(imp.datasets.load("signal_012110"))
    with pytest.raises(imp.ModelError, match="'gamma' or None"):
        imp.NHPP(frailty="lognormal")
    with pytest.raises(imp.ModelError, match="no frailty"):
        imp.NHPP().fit(LOG).frailty()
