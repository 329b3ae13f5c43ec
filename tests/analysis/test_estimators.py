import numpy as np
import pytest
from scipy import optimize, stats

import imperfect as imp

MODEL = imp.ARAInf(frailty="gamma")


def replicated(truth, systems, failures, names):
    """The mean estimates over eight fleets, and the standard deviation for one."""
    process = MODEL.at(scale=1, **truth)
    tables = [
        imp.frailty_estimators(
            MODEL, process.simulate(systems, failures=failures, seed=seed), names
        )
        for seed in range(8)
    ]
    values = np.array([table[["k", "shape", "rho"]] for table in tables])
    return values.mean(axis=0), values.std(axis=0, ddof=1)


@pytest.mark.parametrize(
    ("truth", "size", "rows"),
    [
        (
            {"frailty_var": 0.5, "shape": 3.5, "rho": 0.5},
            (500, 200),
            {
                "shared": (4000, 1.98, 3.51, 0.499),
                "per-interval": (2000, 5.41, 2.12, 0.839),
                "ignored": (4000, None, 1.75, 0.890),
            },
        ),
        (
            {"frailty_var": 0.25, "shape": 2, "rho": 0.75},
            (4000, 5),
            {"shared": (20_000, 4.17, 1.99, 0.756), "two-stage": (20_000, None, 2.66, 0.647)},
        ),
    ],
)
def test_independently_computed_estimates_and_biases(truth, size, rows):
    """Each row gives the size of the fleet behind it, then k, the shape and rho."""
    with np.errstate(invalid="ignore"):
        means, spreads = replicated(truth, *size, list(rows))
    for (systems, *expected), mean, spread in zip(rows.values(), means, spreads, strict=True):
        error = spread * np.sqrt(1 / 8 + size[0] / systems)
        for i, value in enumerate(expected):
            assert value is None or abs(mean[i] - value) < 4 * error[i] + (0.005, 0.005, 0.0005)[i]


def test_the_thesis_s_equations_by_direct_maximisation():
    log = MODEL.at(scale=1, shape=2, rho=0.6, frailty_var=0.5).simulate(30, failures=20, seed=1)
    gaps, table = log.gaps().reshape(30, 20), imp.frailty_estimators(MODEL, log)

    def parts(shape, rho):
        ages = np.zeros_like(gaps)
        for i in range(19):
            ages[:, i + 1] = (1 - rho) * (ages[:, i] + gaps[:, i])
        return np.log(shape * (ages + gaps) ** (shape - 1)).sum(), (
            ages + gaps
        ) ** shape - ages**shape

    def first_stage(shape, rho):
        logs, spans = parts(shape, rho)
        return logs + 20 * np.log(20 / spans.sum(axis=1)).sum()

    def per_interval(k, theta, shape, rho):
        logs, spans = parts(shape, rho)
        return logs + (np.log(k * theta**-k) - (k + 1) * np.log(spans + 1 / theta)).sum()

    def best(function, start):
        bounds = [(0.05, 1 if i == len(start) - 1 and x < 0.9 else 50) for i, x in enumerate(start)]
        options = {"xatol": 1e-7, "fatol": 1e-10, "maxfev": 5000}
        return optimize.minimize(
            lambda x: -function(*x), start, method="Nelder-Mead", bounds=bounds, options=options
        ).x

    shape, rho = best(first_stage, [2, 0.6])
    k, _, theta = stats.gamma.fit(20 / parts(shape, rho)[1].sum(axis=1), floc=0)
    expected = {
        "two-stage": [k, theta, shape, rho],
        "two-stage-likelihood": [
            *best(lambda *x: per_interval(*x, shape, rho), [2, 1]),
            shape,
            rho,
        ],
        "per-interval": best(per_interval, [3, 1, 2, 0.6]),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(
            table.loc[name, ["k", "theta", "shape", "rho"]].astype(float), values, rtol=1e-3
        )
    assert table["loglik"].idxmax() == "shared"


def test_refusals():
    log = imp.datasets.load("brumunddal")
    assert "without failures" in imp.frailty_estimators(MODEL, log).loc["two-stage", "note"]
    with pytest.raises(imp.ModelError, match="frailty='gamma'"):
        imp.frailty_estimators(imp.ARAInf(), log)
    with pytest.raises(imp.ModelError, match="unknown estimator"):
        imp.frailty_estimators(MODEL, log, "moments")
