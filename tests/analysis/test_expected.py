"""The expected number of failures in time."""

import math

import numpy as np
import pytest
from scipy import special, stats

import imperfect as imp


def counts(process, times, **options):
    table = imp.expected_failures(process, times, **options)
    return table["expected_failures"].to_numpy(), table["error"].to_numpy()


@pytest.mark.parametrize("shape", [0.5, 2, 9])
def test_the_renewal_function_of_gamma_intervals(shape):
    times = shape * np.array([0, 1e-3, 0.4, 1, 2.5, 30])
    exact = special.gammainc(shape * np.arange(1, 200)[:, None], times).sum(axis=0)
    values, errors = counts(imp.Renewal(baseline="gamma").at(scale=1, shape=shape), times)
    assert values == pytest.approx(exact, rel=1e-6, abs=1e-9)
    assert (np.abs(values - exact) <= errors + 1e-9).all()


@pytest.mark.parametrize(("shape", "rho"), [(3, 0.6), (0.5, 0.4), (10, 0.5), (2, 0.001)])
@pytest.mark.sweep(every=4)
def test_it_meets_the_renewal_type_equation_and_the_steady_state(shape, rho):
    process, t, v = imp.ARAInf().at(scale=1, shape=shape, rho=rho), 0.8, 0.3
    nodes, weights = np.polynomial.legendre.leggauss(20 if shape > 5 else 8)
    y = t * (nodes + 1) / 2
    later = [counts(process, t - one, age=(1 - rho) * (v + one))[0][0] for one in y]
    density = shape * (v + y) ** (shape - 1) * np.exp(v**shape - (v + y) ** shape)
    right = t / 2 * weights @ ((1 + np.array(later)) * density)
    assert counts(process, t, age=v)[0][0] == pytest.approx(right, rel=2e-6)
    slope = np.diff(counts(process, [2000, 3000])[0])[0] / 1000
    assert slope == pytest.approx(imp.steady_state(process).rate, rel=1e-6)


def test_minimal_repair_and_ara1_at_their_ends():
    times = np.array([0.01, 1, 7])
    exact = (times + 2) ** 2.5 - 2**2.5
    assert counts(imp.NHPP().at(scale=1, shape=2.5), times, age=2)[0] == pytest.approx(exact)
    ara1 = imp.ARA1().at(scale=1, shape=2.5, rho=1e-10)
    assert counts(ara1, times, age=2)[0] == pytest.approx(exact, rel=1e-6)
    renewal = counts(imp.Renewal().at(scale=1, shape=2.5), times)[0]
    assert counts(ara1.at(rho=1 - 1e-10), times)[0] == pytest.approx(renewal, rel=1e-6)


@pytest.mark.parametrize(
    ("model", "values", "simulated"),
    [
        (imp.ARA1(initial=0.5), {"rho": 0.6}, False),
        (imp.BrownProschan(initial=0.5), {"p": 0.3}, False),
        (
            imp.BrownProschan(heterogeneity="beta", initial=0.5),
            {"p": 0.3, "p_dispersion": 0.4},
            False,
        ),
        (imp.ARAInf(frailty="gamma", initial=0.5), {"rho": 0.4, "frailty_var": 0.5}, False),
        (imp.ARA(memory=2, initial=0.5), {"rho": 0.6}, True),
        (imp.Geometric(initial=0.5), {"ratio": 0.9}, True),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_against_the_simulator(model, values, simulated):
    process = model.at(values, scale=1, shape=2.5)
    table = imp.expected_failures(process, 3, age=0.5)
    seen = np.diff(process.simulate(200_000, horizon=3, seed=1).offsets) - 1
    allowed = 4 * math.hypot(stats.sem(seen), table["error"].iloc[0])
    assert table["expected_failures"].iloc[0] == pytest.approx(seen.mean(), abs=allowed)
    assert any("simulated" in note for note in table.attrs["notes"]) == simulated


def test_an_explosion_has_an_infinite_mean():
    table = imp.expected_failures(imp.Geometric().at(scale=1, shape=5, ratio=2), [0.1, 5])
    assert table["expected_failures"].tolist() == [pytest.approx(0, abs=1e-4), math.inf]
    assert "explode" in table.attrs["notes"][1]


def test_a_fit_gives_an_interval_for_the_mean():
    fit = imp.HPP().fit(imp.datasets.load("brumunddal"))
    row = imp.expected_failures(fit, 1000, alpha=0.2, draws=1000).iloc[0]
    exact = stats.gamma(21, scale=1000 / fit.log.exposure)
    assert exact.cdf([row["lower"], row["upper"]]) == pytest.approx([0.1, 0.9], abs=0.04)


@pytest.mark.parametrize("options", [{"horizon": -1}, {"horizon": "1"}, {"horizon": 1, "age": -1}])
def test_bad_input(options):
    with pytest.raises(imp.ModelError, match="at least 0"):
        imp.expected_failures(imp.HPP().at(rate=1), **options)
