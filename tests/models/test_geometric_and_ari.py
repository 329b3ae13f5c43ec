import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import imperfect as imp
from tests import plain
from tests.models.strategies import check_derivatives, processes

ARIS = [lambda m=m, **options: imp.ARI(m, **options) for m in (1, 3, math.inf)]
INSIDE = st.floats(0.05, 0.95)


def test_the_geometric_process_by_its_definition():
    gaps = np.array([5.0, 3.1, 4.2, 1.5, 0.9])
    scales = 4 / 1.3 ** np.arange(5)
    expected = stats.gamma.logpdf(gaps[:4], 2, scale=scales[:4]).sum() + stats.gamma.logsf(
        0.9, 2, scale=scales[4]
    )
    process = imp.Geometric(baseline="gamma").at(scale=4, shape=2, ratio=1.3)
    assert process.loglik(imp.Log.from_gaps(gaps, censored=True)) == pytest.approx(expected)


@given(
    processes([imp.Geometric], ["geometric", "ara1", "ara2", "arainf"], shares=INSIDE),
    plain.logs(6),
)
def test_geometric_kernel_and_derivatives(process, log):
    check_derivatives(process, log, lambda values: plain.loglik(process.model, values, log))


@pytest.mark.parametrize("model", [imp.Geometric(), imp.ARI(1), imp.ARI(2)], ids=repr)
def test_histories_that_span_blocks_and_chunks(model):
    own = (
        {"ratio": 1.002, "ratio_pm": 0.99}
        if isinstance(model, imp.Geometric)
        else {"rho": 0.9, "rho_pm": 0.8}
    )
    log = model.at(own, scale=1, shape=1.8).simulate(40, failures=300, pm_every=9, seed=0)
    fit = model.fit(log)
    assert fit.llf == pytest.approx(plain.loglik(model, fit.params, log), rel=1e-10)


def test_a_ratio_of_one_is_renewal_and_the_summary_reads_the_ratio():
    log = imp.Geometric().at(scale=1, shape=2, ratio=1.25).simulate(200, failures=8, seed=1)
    assert imp.Geometric().fit(log, fixed={"ratio": 1}).llf == pytest.approx(
        imp.Renewal().fit(log).llf
    )
    assert (
        "next interval is 20% shorter"
        in imp.Geometric().fit(log, fixed={"ratio": 1.25}).summary().verdicts[1]
    )


@pytest.mark.parametrize("memory", [1, 2, 10])
def test_ari_by_its_definition(memory):
    times, rho, expected = [1.0, 1.7, 2.1, 3.0, 3.2], 0.4, 0.0
    for n, (start, end) in enumerate(zip([0, *times], times, strict=False)):
        cut = rho * sum((1 - rho) ** j * 3 * times[n - 1 - j] ** 2 for j in range(min(memory, n)))
        expected += math.log(3 * end**2 - cut) - (end**3 - start**3 - cut * (end - start))
    log = imp.Log.from_gaps(np.diff([0, *times]))
    assert imp.ARI(memory).at(scale=1, shape=3, rho=rho).loglik(log) == pytest.approx(expected)


@given(
    processes(ARIS, ["ari1", "ari2", "ariinf"], shares=INSIDE, shape=(1.1, 4), slope=(0.05, 0.7)),
    plain.logs(),
)
def test_ari_kernel(process, log):
    expected = plain.loglik(process.model, process.params, log)
    assert process.loglik(log) == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_a_negative_intensity_has_no_likelihood_and_is_never_the_fit():
    log = imp.Log.from_gaps([[1, 2, 400], [3, 1, 5, 30, 200]], censored=True)
    with pytest.raises(imp.ModelError, match="intensity is negative"):
        imp.ARI(1).at(scale=2, shape=0.5, rho=0.5).loglik(log)
    row = imp.compare(log, ["ari1"]).iloc[0]
    assert (row["fit"].intensity()[["before", "after"]] >= -1e-12).all(axis=None)
    assert row["fit"].llf >= imp.NHPP().fit(log).llf - 1e-6


def test_ari_takes_no_effect_on_age():
    with pytest.raises(imp.ModelError, match="effect on age"):
        imp.ARI(1, pm="arainf")
    with pytest.raises(imp.ModelError, match="unknown effect"):
        imp.ARA1(pm="ari1")


def test_a_maximum_beside_negative_intensity_does_not_crash():
    process = imp.ARI(1, baseline="lognormal").at(
        scale=1, shape=1.1626106413924382, rho=0.2582622204717643
    )
    log = process.simulate(3, horizon=8, seed=170)
    assert imp.compare(log, [process.model])["fit"].iloc[0].llf >= process.loglik(log)
