"""Every model and every kind of baseline keeps the contract, and planted faults do not."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import imperfect as imp
from imperfect.baselines import BASELINES
from imperfect.core.structure import MODELS
from imperfect.models import Null, Traits
from imperfect.testing import check_model
from tests.manual import TRUTH, TrendRenewal

LIFE = {"scale": 100.0, "shape": 2.5}
RHO = LIFE | {"rho": 0.5, "rho_pm": 0.8}
CASES = [
    (imp.HPP(), {"rate": 0.01}),
    (imp.NHPP(pm="perfect"), LIFE),
    (imp.Renewal(pm="minimal"), LIFE),
    (imp.ARA1(), RHO),
    (imp.ARAInf(), RHO),
    (imp.ARA(3, pm="ara2"), RHO),
    (imp.ARI(1), RHO),
    (imp.ARI(math.inf), RHO | {"shape": 2.0}),
    (imp.BrownProschan(), LIFE | {"p": 0.4, "p_pm": 0.7}),
    (imp.BrownProschan(heterogeneity="beta"), LIFE | {"p": 0.4, "p_dispersion": 0.2}),
    (imp.Geometric(), LIFE | {"ratio": 0.9, "ratio_pm": 1.1}),
    (imp.ARAInf(frailty="gamma"), RHO | {"frailty_var": 0.3}),
    (imp.ARA1(initial=40.0), RHO),
    (imp.ARAInf(initial="stationary"), LIFE | {"rho": 0.5}),
    (imp.SIM(), {"margin": imp.Weibull(100, 2)}),
    (imp.IAT1(), {"margin": imp.Weibull(100, 2), "theta": -3.0}),
    (imp.Superposed(2), LIFE | {"rho_pm": 0.8}),
]
BASELINE_CASES = {
    "loglinear": ("loglinear", {"rate": 0.005, "slope": 0.01}),
    "gamma": ("gamma", LIFE),
    "lognormal": ("lognormal", {"scale": 100.0, "shape": 0.5}),
    "loglogistic": ("loglogistic", {"scale": 100.0, "shape": 4.0}),
    "a function": (lambda t, a=0.01, b=1e-4: a + b * t, {"a": 0.002, "b": 2e-4}),
    "SciPy's": (stats.weibull_min(2.5, scale=400), {"stretch": 0.5}),
}


@pytest.mark.parametrize(("model", "params"), CASES, ids=[model.name for model, _ in CASES])
def test_a_model_keeps_the_contract(model, params):
    check_model(model, params)


@pytest.mark.parametrize("name", BASELINE_CASES)
def test_a_baseline_keeps_the_contract(name):
    baseline, params = BASELINE_CASES[name]
    check_model(imp.ARAInf(baseline=baseline), params | {"rho": 0.6, "rho_pm": 0.8}, systems=300)


def test_covariates_keep_the_contract():
    table = pd.DataFrame({"load": [-1.0, 0.0, 2.0]})
    check_model(imp.ARAInf(covariates="load"), RHO | {"load": 0.4}, covariates=table)


def test_no_model_and_no_baseline_is_left_out():
    public = {model for model in MODELS.values() if model.__name__ in imp.__all__}
    assert {type(model) for model, _ in CASES} == public
    assert {"weibull", "exponential", *BASELINE_CASES} >= set(BASELINES)


class SlowWait(TrendRenewal):
    def wait(self, p, state, cumulative):
        return 1.01 * super().wait(p, state, cumulative)


class LostFactor(TrendRenewal):
    def intensity(self, p, state, gap):
        log_rate, integral = super().intensity(p, state, gap)
        return log_rate - np.log(p.regularity), integral


class Forgetful(TrendRenewal):
    def maintain(self, p, state, gap, done):
        return state[0] + gap, 0.0 * gap


class FalseFirstLife(TrendRenewal):
    traits = Traits(first_life=True)


class FalseProportion(TrendRenewal):
    traits = Traits(proportional=True)


class FalselySettles(TrendRenewal):
    traits = Traits(settles=True)


class MisnamedNull(TrendRenewal):
    traits = Traits(nulls={"poisson": Null({"k": 1.0})})


class UnsavedOption(TrendRenewal):
    def __init__(self, speed=1.0, **options):
        super().__init__(**options)
        self.speed = speed

    def maintain(self, p, state, gap, done):
        return state[0] + gap, np.where(done, (1 - self.speed) * gap, state[1] + gap)


class WrongKernel(imp.ARAInf):
    def loglik_terms(self, effects, params, rows, ages=None):
        return super().loglik_terms(effects, params * [1, 1, 0.7], rows, ages)


class WrongDerivatives(imp.ARAInf):
    def derivatives(self, effects, params, rows):
        found = super().derivatives(effects, params, rows)
        found[..., 0, 2] *= 1.05
        return found


class WrongStep(imp.ARAInf):
    def step(self, effect, strength, alone=False):
        return super().step(effect, 0.8 * strength, alone)


PLAIN = LIFE | {"rho": 0.5}


@pytest.mark.parametrize(
    ("model", "params", "claims"),
    [
        (SlowWait(), TRUTH, ["over the gap from wait"]),
        (LostFactor(), TRUTH, ["slope of its integral", "score of regularity"]),
        (Forgetful(), TRUTH, ["lets time pass"]),
        (FalseFirstLife(), TRUTH, ["first life is the baseline", "cost of AgeReplacement"]),
        (FalseProportion(), TRUTH, ["likelihood is that of the intensity"]),
        pytest.param(
            FalselySettles(),
            TRUTH,
            ["steady state is that of a long simulation"],
            marks=pytest.mark.sweep,
        ),
        (MisnamedNull(), TRUTH, ["'poisson' names parameters"]),
        (UnsavedOption(speed=0.8), TRUTH, ["made with another UnsavedOption"]),
        (WrongKernel(), PLAIN, ["sum of the systems' shares", "residuals have mean 0"]),
        (WrongDerivatives(), PLAIN, ["gradient is its slope"]),
        (WrongStep(), PLAIN, ["sets the age back", "expected_failures", "steady state"]),
    ],
    ids=lambda value: type(value).__name__ if isinstance(value, imp.Model) else "",
)
def test_a_planted_fault_is_caught(model, params, claims):
    with pytest.raises(AssertionError) as caught:
        check_model(model, params, systems=300)
    assert [claim for claim in claims if claim not in str(caught.value)] == []
