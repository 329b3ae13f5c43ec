"""The richer models beside our own plain ARA∞ fit of the same size."""

from collections.abc import Iterator
from functools import partial

import imperfect as imp
from benchmarks.fleets import MODELS, fit, fleet
from benchmarks.measure import Result, best_time

WEIBULL = {"scale": 1.0, "shape": 2.0}
BROWN_PROSCHAN = imp.BrownProschan().at(WEIBULL, p=0.3)
CASES = {
    "ARA∞ with frailty": (imp.ARAInf(frailty="gamma").at(WEIBULL, rho=0.5, frailty_var=0.25), 3),
    "geometric": (imp.Geometric().at(WEIBULL, ratio=1.02), 2),
    "Brown–Proschan": (BROWN_PROSCHAN, 30),
    "ARA∞, stationary start": (imp.ARAInf(initial="stationary").at(WEIBULL, rho=0.5), 50),
}


def _seconds(process: imp.Process, systems: int, failures: int) -> float:
    work = partial(
        fit, process.model, process.simulate(systems, failures=failures, seed=1).to_frame()
    )
    assert work().converged
    return best_time(work, 3 if systems == 1 else 5)


def run() -> Iterator[Result]:
    plain = best_time(partial(fit, MODELS["ARA∞"], fleet(MODELS["ARA∞"], 1000, 100)), 20)
    for name, (process, target) in CASES.items():
        ours = _seconds(process, 1000, 100)
        yield Result(f"fit {name}, 1,000 × 100", ours, plain, "plain ARA∞", at_most=target)
    times = {n: _seconds(BROWN_PROSCHAN, 1, n) for n in (1000, 10_000, 100_000)}
    for n in (10_000, 100_000):
        yield Result(
            f"fit Brown–Proschan, 1 × {n:,}", times[n], times[n // 10], "a tenth", at_most=15
        )
