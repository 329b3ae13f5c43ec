import numpy as np
import pytest
from scipy import integrate, stats

import imperfect as imp
from tests import plain

LOG = plain.table(
    (1, 2, "failure"), (1, 3, "pm"), (1, 5, "failure"), (1, 6, "end"), (2, 4, "failure")
)


def test_the_virtual_age_and_the_intensity_by_hand():
    fit = imp.ARA1(pm="arainf").fit(LOG, fixed={"scale": 2, "shape": 2, "rho": 0.5, "rho_pm": 0.25})
    ages = fit.virtual_age()
    assert ages["event"].tolist() == [
        "start",
        "failure",
        "pm",
        "failure",
        "end",
        "start",
        "failure",
    ]
    assert ages["time"].tolist() == [0, 2, 3, 5, 6, 0, 4]
    np.testing.assert_allclose(ages["before"], [0, 2, 2, 3.5, 3.5, 0, 4])
    np.testing.assert_allclose(ages["after"], [0, 1, 1.5, 2.5, 3.5, 0, 2])
    np.testing.assert_allclose(fit.intensity()[["before", "after"]], ages[["before", "after"]] / 2)
    finer = fit.virtual_age(points=3)
    assert finer.dropna(subset="event")["after"].tolist() == pytest.approx(ages["after"].tolist())
    np.testing.assert_allclose(finer["before"][:5], [0, 0.5, 1, 1.5, 2])


@pytest.mark.parametrize(
    ("model", "own"),
    [
        (imp.ARA(2, covariates="x"), {"rho": 0.5, "rho_pm": 0.7, "x": 0.4}),
        (imp.Geometric(), {"ratio": 1.2, "ratio_pm": 0.8}),
        (imp.ARI(1), {"rho": 0.5, "rho_pm": 0.7}),
        (imp.BrownProschan(covariates="x", pm="ara1"), {"p": 0.5, "rho_pm": 0.7, "x": 0.4}),
        (imp.ARAInf(initial="stationary", pm="minimal"), {"rho": 0.5}),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_the_intensity_along_the_history_gives_the_likelihood_back(model, own):
    log = LOG.to_frame().assign(x=[0.0, 1, -1, 2, 1])
    fit = model.fit(log, fixed=own | {"scale": 2, "shape": 2.5})
    path, total = fit.intensity(points=1500), 0.0
    for _, rows in path.groupby("system"):
        means = (rows["after"].to_numpy()[:-1] + rows["before"].to_numpy()[1:]) / 2
        total += np.log(rows.query("event == 'failure'")["before"]).sum() - means @ np.diff(
            rows["time"]
        )
    assert total == pytest.approx(fit.llf, abs=1e-4)


def test_a_hidden_age_is_its_mean():
    fit = imp.BrownProschan(pm="minimal").fit(LOG, fixed={"scale": 2, "shape": 2, "p": 0.25})
    assert fit.virtual_age().iloc[1][["before", "after"]].tolist() == pytest.approx([2, 1.5])
    start = imp.Renewal(initial="stationary", pm="minimal").fit(LOG, fixed={"scale": 2, "shape": 2})
    life = stats.weibull_min(2, scale=2)
    mean_age = integrate.quad(lambda t: t * life.sf(t), 0, 20)[0] / life.mean()
    assert start.virtual_age()["before"][0] == pytest.approx(mean_age)


def test_the_intensity_carries_each_system_s_frailty():
    fit = imp.HPP(frailty="gamma").fit(LOG, fixed={"rate": 0.5, "frailty_var": 1})
    by_system = fit.intensity().groupby("system")["before"].mean()
    np.testing.assert_allclose(by_system, [0.5 * 3 / 4, 0.5 * 2 / 3])
