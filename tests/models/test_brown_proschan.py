import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import imperfect as imp
from tests import plain
from tests.models.strategies import check_derivatives, processes

BP = imp.BrownProschan()


@given(processes([imp.BrownProschan], ["bp", "ara1", "ara2", "arainf"]), plain.logs(5, 2))
def test_the_filter_agrees_with_enumeration(process, log):
    expected = plain.loglik(process.model, process.params, log)
    assert process.loglik(log) == pytest.approx(expected, rel=1e-11, abs=1e-9)


@given(processes([imp.BrownProschan], ["bp"], shares=st.floats(0.05, 0.95)), plain.logs(3, 2))
def test_derivatives(process, log):
    check_derivatives(process, log, lambda values: plain.loglik(process.model, values, log))


def unpruned(gaps, shape, p):
    """The forward filter with every state kept."""
    ages, logs = np.zeros(1), np.zeros(1)
    for gap in gaps:
        logs = (
            logs
            + np.log(shape)
            + (shape - 1) * np.log(ages + gap)
            - (ages + gap) ** shape
            + ages**shape
        )
        total = special.logsumexp(logs)
        ages, logs = np.append(ages + gap, 0), np.append(logs + np.log1p(-p), total + np.log(p))
    return total


@pytest.mark.parametrize(("shape", "p"), [(2, 0.3), (0.5, 0.5), (1.02, 0.05), (6, 0.9), (2, 1e-6)])
@pytest.mark.parametrize(
    "surprise",
    [[], [1e-4] * 150, [0.03] * 200, [9.0] * 30, [1e-5] * 40 + [3e4], [0.01] * 300 + [5]],
    ids=len,
)
def test_dropping_states_costs_under_1e_9_even_when_they_come_back(shape, p, surprise):
    """A burst, or a long calm, can make an old state the likeliest long after it was dropped."""
    process = BP.at(scale=1, shape=shape, p=p)
    usual = process.simulate(failures=400, seed=1).gaps()
    log = imp.Log.from_gaps([*usual, *surprise, *usual[:20]])
    assert process.loglik(log) == pytest.approx(unpruned(log.gaps(), shape, p), abs=1e-9, rel=1e-12)


def test_the_ends_of_p_are_minimal_and_perfect_repair():
    log = imp.datasets.load("simulated_pumps")
    for p, model in ((0, imp.NHPP()), (1, imp.Renewal())):
        assert BP.fit(log, fixed={"p": p}).llf == pytest.approx(model.fit(log).llf, abs=1e-6)


def test_a_long_history_of_minimal_repair():
    log = imp.NHPP().at(scale=1, shape=1.3).simulate(failures=1500, seed=1)
    assert BP.fit(log).llf >= imp.NHPP().fit(log).llf - 1e-6


@pytest.mark.parametrize("frailty", [None, "gamma"])
def test_repair_probabilities_and_the_likeliest_sequence_against_enumeration(frailty):
    model = imp.BrownProschan(frailty=frailty, actions={"swap": "perfect"})
    values = {"scale": 1.0, "shape": 3.0, "p": 0.4, "p_pm": 0.7}
    times = [1.1, 1.4, 2.6, 2.7, 3.0, 3.9, 4.0, 5.3, 5.6, 6.1]
    kinds = dict.fromkeys(times, ("failure", None)) | {3.0: ("pm", None), 5.3: ("pm", "swap")}
    log = plain.table(*[(s, t / s, *kind) for s in (1, 2) for t, kind in kinds.items()])
    fit = model.fit(log, fixed=values | ({"frailty_var": 0.4} if frailty else {}))
    table = fit.repairs()
    for system, history in enumerate(plain.histories(log), 1):
        joint = {}
        for u in np.arange(-3, 3, 0.15) if frailty else [0.0]:
            prior = stats.gamma.pdf(math.exp(u), 2.5, scale=0.4) * math.exp(u)
            for perfect, log_density in plain.sequences(
                model, values, history, factors=math.exp(u)
            ):
                key = frozenset(perfect | {7})
                joint[key] = joint.get(key, 0) + prior * math.exp(log_density)
        expected = [
            sum(w for s, w in joint.items() if i in s) / sum(joint.values()) for i in range(10)
        ]
        rows = table[table["system"] == system]
        np.testing.assert_allclose(rows["p_perfect"], expected, atol=1e-4 if frailty else 1e-9)
        assert set(np.flatnonzero(rows["most_likely"])) == max(joint, key=joint.get)


def test_the_simulator_has_the_steady_state_mean():
    gaps = BP.at(scale=1, shape=2, p=0.3).simulate(20_000, failures=60, seed=1).gaps()[59::60]
    assert abs(gaps.mean() - 0.3**0.5 * math.gamma(1.5)) < 4 * stats.sem(gaps)


def test_a_beta_distributed_p_against_integration():
    log = imp.Log.from_gaps([[1.1, 0.3, 1.2, 0.1, 0.9], [0.8, 0.2, 0.1], [2.0]])
    values, expected = {"scale": 1, "shape": 2.5}, 0.0
    for history in plain.histories(log):

        def density(p, history=history):
            return math.exp(plain.system_loglik(BP, values | {"p": p}, history)) * stats.beta.pdf(
                p, 1.2, 1.8
            )

        expected += math.log(integrate.quad(density, 0, 1)[0])
    model = imp.BrownProschan(heterogeneity="beta")
    assert model.at(values, p=0.4, p_dispersion=0.25).loglik(log) == pytest.approx(
        expected, abs=1e-8
    )
    assert model.at(values, p=0.4, p_dispersion=0).loglik(log) == pytest.approx(
        BP.at(values, p=0.4).loglik(log)
    )


@pytest.mark.parametrize("source", ["model", "varying"])
def test_a_beta_distributed_p_is_recovered(source):
    model, truth = imp.BrownProschan(heterogeneity="beta"), {"scale": 1, "shape": 3, "p": 0.4}
    fleet = (
        model.at(truth, p_dispersion=0.25)
        if source == "model"
        else BP.at(truth).varying(p=stats.beta(1.2, 1.8))
    )
    fit = model.fit(fleet.simulate(150, failures=10, seed=1))
    for name, value in (truth | {"p_dispersion": 0.25}).items():
        assert abs(fit.params[name] - value) < 4 * fit.bse[name] < 1.2 * value


def test_only_brown_proschan_has_repairs_to_report():
    with pytest.raises(imp.ModelError, match="Brown"):
        imp.NHPP().fit(imp.datasets.load("brumunddal")).repairs()


@pytest.mark.parametrize(
    ("initial", "shape", "p", "size"),
    [
        (None, 1.9, 0.003, (1, 1500)),
        (None, 2, 0.3, (1, 3000)),
        (None, 0.5, 0.2, (20, 20)),
        ("stationary", 4.5, 0.015, (100, 4)),
    ],
)
def test_the_fit_does_not_settle_for_the_peak_near_a_constant_hazard(initial, shape, p, size):
    process = imp.BrownProschan(initial=initial).at(scale=3, shape=shape, p=p)
    for seed in range(3):
        log = process.simulate(size[0], failures=size[1], seed=seed)
        assert process.model.fit(log).llf >= process.loglik(log)
