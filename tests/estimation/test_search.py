import numpy as np
import pytest
from scipy import optimize, special

import imperfect as imp
from imperfect.core.history import History
from tests import plain

FINE_GRID = np.unique(np.r_[np.linspace(0, 1, 201), special.expit(np.arange(-8, 28, 0.1))])


def grid_profile(gaps, kijima):
    """The Weibull profile over FINE_GRID, by golden section in NumPy alone."""
    keep, ages = 1 - FINE_GRID, np.zeros((*gaps.shape, len(FINE_GRID)))
    for i in range(gaps.shape[1] - 1):
        ages[:, i + 1] = ages[:, i] * (keep if kijima == 2 else 1) + keep * gaps[:, i, None]
    ends = (ages + gaps[..., None]).reshape(gaps.size, -1)
    top, n = ends.max(axis=0), gaps.size
    ages, ends = ages.reshape(n, -1) / top, ends / top
    logs = np.log(ends).sum(axis=0)

    def value(log_shape):
        shape = np.exp(log_shape)
        total = (ends**shape - ages**shape).sum(axis=0)
        return n * (np.log(n / total / top) + log_shape - 1) + (shape - 1) * logs

    low, high = np.full(len(keep), -3.0), np.full(len(keep), 5.0)
    for _ in range(28):
        left, right = high - 0.618 * (high - low), low + 0.618 * (high - low)
        rising = value(left) < value(right)
        low, high = np.where(rising, left, low), np.where(rising, high, right)
    return value((low + high) / 2)


def small_logs(count):
    rng = np.random.default_rng(2020)
    for _ in range(count):
        systems, failures = [(1, 30), (1, 12), (4, 6), (10, 3)][rng.integers(4)]
        truth = [imp.ARA1, imp.ARAInf][rng.integers(2)]().at(
            scale=100,
            shape=np.exp(rng.uniform(-0.7, 1.4)),
            rho=np.clip(rng.uniform(-0.1, 1.1), 0, 1),
        )
        log = truth.simulate(systems, failures=failures, seed=rng)
        yield log, log.gaps().reshape(systems, failures)


@pytest.mark.parametrize(("model", "kijima"), [(imp.ARA1(), 1), (imp.ARAInf(), 2)], ids=repr)
@pytest.mark.sweep
def test_no_fine_grid_beats_the_fit_and_the_interval_spans_the_grid_s(model, kijima):
    several_peaks = 0
    for log, gaps in small_logs(200):
        fit, profile = model.fit(log), grid_profile(gaps, kijima)
        assert fit.converged
        assert fit.llf >= profile.max() - 1e-5
        assert fit.llf <= profile.max() + 0.05  # the grid does test the same likelihood
        rises = np.r_[True, np.diff(profile) > 0, False]
        several_peaks += (rises[:-1] & ~rises[1:] & (profile > profile.min() + 0.01)).sum() > 1

        inside = FINE_GRID[profile >= fit.llf - 1.92073]
        lower, upper = fit.conf_int(method="profile").loc["rho"]
        assert inside[0] - 0.0051 <= lower <= inside[0] + 1e-5
        assert inside[-1] - 1e-5 <= upper <= inside[-1] + 0.0051
    assert several_peaks > 20


@pytest.mark.sweep
def test_no_restart_beats_a_fit_with_two_rhos():
    rng = np.random.default_rng(5)
    for _ in range(8):
        model = imp.ARA1(pm=str(rng.choice(["ara1", "arainf"])))
        truth = model.at(scale=1, shape=2.5, rho=rng.random(), rho_pm=rng.random())
        log = truth.simulate(2, failures=12, pm_every=0.8, seed=rng)
        events = list(plain.histories(log))

        def loss(x, events=events, model=model):
            values = {"scale": np.exp(x[0]), "shape": np.exp(x[1]), "rho": x[2], "rho_pm": x[3]}
            return sum(h - (r or 0) for e in events for r, h in plain.terms(model, values, e))

        box = [(-3, 3), (-2, 2.5), (0, 1), (0, 1)]
        starts = [[0, 0.7, *rng.random(2)] for _ in range(6)]
        best = min(optimize.minimize(loss, start, bounds=box).fun for start in starts)
        assert model.fit(log).llf >= -best - 1e-6


@pytest.mark.parametrize("model", [imp.ARA1(), imp.ARAInf()], ids=repr)
@pytest.mark.parametrize("shapes", [(2, 2), (1, 1), (1.03, 1.03), (0.7, 3), (0.6, 0.6)])
@pytest.mark.parametrize("rhos", [(0.5, 0.5), (0.02, 0.99), (1, 1)])
def test_sampling_a_large_fleet_loses_no_maximum(model, shapes, rhos, monkeypatch):
    """Mixed fleets too, for which a small sample can favour the wrong peak."""
    halves = [
        model.at(scale=1, shape=shape, rho=rho).simulate(250, failures=40, seed=seed).gaps()
        for seed, (shape, rho) in enumerate(zip(shapes, rhos, strict=True))
    ]
    log = imp.Log.from_gaps(np.concatenate(halves).reshape(500, 40))
    fit = model.fit(log)
    assert fit.likelihood.samples()
    monkeypatch.setattr(History, "sample_systems", lambda self: [])
    assert fit.llf >= model.fit(log).llf - 1e-4


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("baseline", ["weibull", "loglinear"])
@pytest.mark.parametrize("family", [imp.NHPP, imp.Renewal, imp.ARA1, imp.ARAInf])
def test_the_unit_of_time_changes_only_the_scale(family, baseline, factor):
    frame = imp.datasets.load("simulated_compressors").to_frame().query("system <= 5")
    model = family(baseline=baseline)
    fit, other = model.fit(frame), model.fit(frame.assign(time=frame["time"] * factor))
    units = np.array(
        [factor ** {"scale": 1, "rate": -1, "slope": -1}.get(n, 0) for n in fit.params.index]
    )
    np.testing.assert_allclose(other.params, fit.params * units, rtol=1e-7)
    np.testing.assert_allclose(other.bse, fit.bse * units, rtol=1e-6)
    np.testing.assert_allclose(other.conf_int(), fit.conf_int() * units[:, None], rtol=1e-5)
    assert other.llf == pytest.approx(fit.llf - fit.nobs * np.log(factor))


def test_the_fit_is_the_same_on_any_number_of_threads(threads):
    log = imp.ARAInf().at(scale=1, shape=2, rho=0.5).simulate(700, failures=100, seed=1)
    results = []
    for n in (1, 2, 5):
        threads(n)
        results.append(imp.ARAInf().fit(log).params.tolist())
    assert results[0] == results[1] == results[2]


def test_a_steep_hazard_over_a_long_history_does_not_overflow():
    truth = {"scale": 1e5, "shape": 40, "rho": 0.8}
    fit = imp.ARAInf().fit(imp.ARAInf().at(truth).simulate(failures=20_000, seed=1))
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < 4 * fit.bse[name]
