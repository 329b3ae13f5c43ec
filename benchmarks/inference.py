"""The bootstrap and the goodness-of-fit test beside surpyval, and checks against its results."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from surpyval.recurrent import ARA, CrowAMSAA, NonParametricCounting
from surpyval.recurrent.tests import laplace, mil_hdbk_189c

import imperfect as imp
from benchmarks.fleets import fleet
from benchmarks.measure import Result, best_time

LOGS, REPLICATES = 5, 99


def _check_against_surpyval() -> None:
    """On one system to a failure, on a fleet with its own ends, and with late entry."""
    process = imp.NHPP(frailty="gamma").at(scale=10, shape=1.5, frailty_var=0.3)
    frame = process.simulate(15, horizon=np.linspace(40, 90, 15), seed=1).to_frame()
    late = frame[(frame["system"] % 3 > 0) | (frame["time"] > 20)]
    late = late.merge(
        late[late["system"] % 3 == 0].drop_duplicates("system").assign(time=20.0, event="start"),
        "outer",
    )
    for log in (process.simulate(failures=25, seed=2), imp.read_log(frame), imp.read_log(late)):
        owner = np.repeat(np.arange(log.n_systems), np.diff(log.offsets))
        data = {"x": log.time, "i": owner, "c": (log.kind != 0).astype(int), "tl": log.entry[owner]}
        theirs = [test(**data) for test in (laplace, mil_hdbk_189c)]
        ours = imp.trend_tests(log).iloc[:2]
        np.testing.assert_allclose(ours["statistic"], [test.statistic for test in theirs])
        np.testing.assert_allclose(ours["pvalue"], [test.p_value for test in theirs], rtol=1e-6)

        growth, figures, age = CrowAMSAA.fit(**data), imp.crow_amsaa(log)["estimate"], log.end.max()
        np.testing.assert_allclose(
            figures[["beta", "cumulative_mtbf", "instantaneous_mtbf"]],
            np.hstack([growth.params[1], age / growth.cif(age), 1 / growth.iif(age)]),
            rtol=1e-4,
        )
        curve, table = NonParametricCounting.fit(**data), imp.mcf(log).table
        np.testing.assert_allclose(table["mcf"], curve.mcf(table.index))
        if log.n_systems > 1:
            bounds = curve.mcf_cb(table.index, bound_type="plain")
            np.testing.assert_allclose(
                table["stderr"], np.ptp(bounds, axis=1) / 2 / 1.959964, rtol=1e-6
            )
    print("<!-- The MCF, its errors, the trend tests and Crow–AMSAA agree with surpyval's. -->")


def run() -> Iterator[Result]:
    ours = theirs = 0.0
    with warnings.catch_warnings(action="ignore"):
        _check_against_surpyval()
        for seed in range(1, LOGS + 1):
            frame = fleet(imp.ARAInf(), 1, 30, seed)
            fit, x = imp.ARAInf().fit(frame), frame["time"].to_numpy()
            ours += best_time(partial(fit.bootstrap, 1000, seed=1), 3) / LOGS
            theirs += best_time(partial(ARA.fit, x, m=np.inf), 3) / LOGS
        yield Result(
            "bootstrap of ARA∞, 1 × 30, 1,000 replicates",
            ours,
            theirs,
            "one surpyval fit",
            at_most=15,
        )
        peer = ARA.fit(x, m=np.inf)
        ours = best_time(partial(imp.goodness_of_fit, fit, replicates=REPLICATES, seed=1))
        theirs = best_time(partial(peer.cramer_von_mises, n_boot=REPLICATES, random_state=1), 1)
        yield Result(
            f"goodness of fit, {REPLICATES} replicates", ours, theirs, "surpyval", faster=100
        )
