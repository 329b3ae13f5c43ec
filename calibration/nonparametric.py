"""The size of the tests that need no model, and the coverage of the MCF's bounds."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import imperfect as imp
from calibration.cells import SIZES, header, judged, measure, row

POISSON = imp.HPP().at(rate=1)
RENEWAL = imp.Renewal(frailty="gamma").at(scale=1, shape=2.5, frailty_var=0.25)
UNEVEN = imp.HPP(frailty="gamma").at(rate=1, frailty_var=0.25)


def _errors(systems: int, failures: int, rng: np.random.Generator) -> list[bool]:
    poisson, renewal = (
        p.simulate(systems, failures=failures, seed=rng) for p in (POISSON, RENEWAL)
    )
    pvalues = [
        *imp.trend_tests(poisson)["pvalue"].iloc[:2],
        imp.trend_tests(renewal).loc["lewis-robinson", "pvalue"],
        imp.serial_tests(renewal).loc[1, "pvalue"],
    ]
    fleet = POISSON if systems == 1 else UNEVEN
    one, other = (fleet.simulate(systems, horizon=failures, seed=rng) for _ in range(2))
    ends = imp.mcf(one).at(failures).iloc[0]
    differ = systems > 1 and imp.compare_mcf(one, other).pvalue <= 0.05
    return [*(p <= 0.05 for p in pvalues), differ, not ends["lower"] <= failures <= ends["upper"]]


def run(replicates: int, n_jobs: int) -> Iterator[str]:
    tests = ("Laplace", "MIL-HDBK-189", "Lewis–Robinson", "Serial", "Two MCFs")
    yield from header("Size", *tests, "MCF coverage", "No result")
    for systems, failures in SIZES:
        size = f"{systems} × {failures}"
        rates, failed = measure(partial(_errors, systems, failures), size, replicates, n_jobs)
        shown = [*map(judged, rates[:4]), judged(rates[4]) if systems > 1 else ""]
        yield row(size, *shown, judged(rates[5], coverage=True), failed)
