import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import imperfect as imp
from imperfect.inference.data import prepare
from tests import plain
from tests.models.strategies import check_derivatives, processes

EFFECTS = ["ara1", "ara2", "ara3", "arainf"]
FAMILIES = [imp.NHPP, imp.Renewal, imp.ARA1, imp.ARAInf, lambda **o: imp.ARA(memory=3, **o)]


@given(processes(FAMILIES, EFFECTS), plain.logs())
def test_kernels_agree_with_the_plain_likelihood(process, log):
    expected = plain.loglik(process.model, process.params, log)
    assert process.loglik(log) == pytest.approx(expected, rel=1e-10, abs=1e-9)
    assert process.model.fit(log, fixed=_used(process, log)).llf == pytest.approx(
        expected, rel=1e-10, abs=1e-9
    )


def _used(process, log):
    names = [p.name for p in prepare(process.model, log, None, None).objective.parameters]
    return process.params[names].to_dict()


@given(processes(FAMILIES, EFFECTS, shares=st.floats(0.05, 0.95)), plain.logs(max_events=6))
def test_exact_derivatives_agree_with_differences_of_the_plain_likelihood(process, log):
    check_derivatives(process, log, lambda values: plain.loglik(process.model, values, log))


@given(processes(FAMILIES, EFFECTS, ["gamma", "lognormal", "loglogistic"]), plain.logs(4, 2))
def test_the_other_baselines_agree_with_scipy(process, log):
    expected = plain.loglik(process.model, process.params, log)
    assert process.loglik(log) == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("model", [imp.ARA1(), imp.ARAInf(pm="ara1"), imp.ARA(memory=4)], ids=repr)
def test_histories_that_span_blocks_and_chunks(model):
    values = {
        "scale": 1.0,
        "shape": 1.8,
        "rho": 0.95 if isinstance(model, imp.ARA1) else 0.7,
        "rho_pm": 0.9,
    }
    horizons = np.random.default_rng(0).uniform(0.1, 130, 150)
    log = model.at(values).simulate(150, horizon=horizons, pm_every=2, seed=0)
    assert len(log.time) > 2 * 8192
    assert model.at(values).loglik(log) == pytest.approx(
        plain.loglik(model, values, log), rel=1e-11
    )
    fit = model.fit(log)
    assert fit.llf == pytest.approx(plain.loglik(model, fit.params, log), rel=1e-11)


def test_a_failure_comes_before_a_pm_at_the_same_time():
    log = plain.table((1, 2, "pm"), (1, 2, "failure"), (1, 3, "end"))
    process = imp.NHPP(pm="perfect").at(scale=1, shape=2)
    assert process.loglik(log) == pytest.approx(math.log(2 * 2) - 2**2 - 1**2)


def test_memory_one_and_infinity_are_the_kijima_models():
    log = imp.datasets.load("simulated_pumps")
    for memory, model in ((1, imp.ARA1()), (math.inf, imp.ARAInf()), (500, imp.ARAInf())):
        assert imp.ARA(memory=memory).fit(log).llf == pytest.approx(model.fit(log).llf, abs=1e-7)


def test_closed_forms_of_the_poisson_models():
    times = np.array([3.0, 8.0, 11.0, 12.5, 17.0, 18.0])
    log = imp.Log.from_gaps(np.diff([0, *times, 20]), censored=True)
    hpp, nhpp = imp.HPP().fit(log), imp.NHPP().fit(log)
    assert hpp.params.to_dict() == pytest.approx({"rate": 6 / 20})
    assert hpp.bse["rate"] == pytest.approx(math.sqrt(6) / 20)
    shape = 6 / np.log(20 / times).sum()
    expected = {"scale": 20 / 6 ** (1 / shape), "shape": shape}
    assert nhpp.params.to_dict() == pytest.approx(expected, rel=1e-4)
    assert nhpp.bse["shape"] == pytest.approx(shape / math.sqrt(6), rel=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: imp.HPP(baseline="weibull"), "use NHPP"),
        (lambda: imp.HPP(pm="arainf"), "no age"),
        (lambda: imp.ARA1(baseline="exponential"), "no age"),
        (lambda: imp.ARA1(baseline="weibul"), "unknown baseline 'weibul'"),
        (lambda: imp.ARA1(pm="ara0"), "unknown effect 'ara0'"),
        (lambda: imp.ARA1(actions=["minor"]), "map labels"),
        (lambda: imp.ARA1(actions={"pm": "ara1"}), "rename"),
        (lambda: imp.ARA(memory=1.5), "whole number"),
        (lambda: imp.ARA1().at(scale=1, shape=2), "needs a value for rho"),
        (lambda: imp.ARA1().at(scale=1, shape=2, rho=1.2), "from 0 to 1"),
        (lambda: imp.ARA1().at(scale=0, shape=2, rho=1), "above 0"),
        (lambda: imp.ARA1().at(scale=1, shape=math.nan, rho=1), "finite"),
        (lambda: imp.ARA1().at(scale=1, shape=2, q=0.5), "no parameter 'q'"),
    ],
)
def test_options_without_meaning_are_refused(make, message):
    with pytest.raises(imp.ModelError, match=message):
        make()


def test_a_misspelt_action_or_a_missing_pm_value_is_not_passed_over():
    log = imp.datasets.load("simulated_compressors")
    with pytest.raises(imp.ModelError, match=r"'servise'.*'overhaul', 'service'"):
        imp.ARA1(actions={"servise": "ara1"}).fit(log)
    with pytest.raises(imp.ModelError, match="needs a value for rho_pm"):
        imp.ARA1().at(scale=1, shape=2, rho=0.5).loglik(log)
