"""An optimum and a forecast, beside the simulator."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import imperfect as imp
from benchmarks.fleets import TRUTH
from benchmarks.measure import Result, best_time


def _peak(func: Callable[[], object]) -> float:
    """In MB. The kernels allocate nothing, so tracing Python's allocations sees all."""
    tracemalloc.start()
    func()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def run() -> Iterator[Result]:
    process = imp.ARAInf().at(TRUTH)
    simulate = partial(process.simulate, failures=1000, seed=1)

    block = imp.policies.BlockReplacement(repair_cost=5, replacement_cost=1)
    best = block.optimize(process)
    assert best.stderr < 1e-3 * best.cost
    ours, theirs = best_time(partial(block.optimize, process)), best_time(partial(simulate, 20_000))
    yield Result("block replacement, ARA∞", ours, theirs, "simulate 2 × 10⁷ events", at_most=1)

    # Each system has had about 20 failures, and has about 4 more within the horizon.
    reference = best_time(partial(simulate, 100_000), 3)
    fleets = {
        "ARA∞": process,
        "ARA∞ with frailty": imp.ARAInf(frailty="gamma").at(TRUTH, frailty_var=0.25),
        "Brown–Proschan": imp.BrownProschan().at(scale=1, shape=2, p=0.5),
    }
    for name, truth in fleets.items():
        log = truth.simulate(10_000, horizon=11, seed=1)
        forecast = partial(imp.forecast, truth.model.fit(log), log, horizon=2)
        work = f"forecast {name}, 10,000 systems"
        yield Result(work, best_time(forecast, 3), reference, "simulate 10⁸ events", at_most=1)
        if truth is process:
            few, many = (_peak(partial(forecast, draws=n)) for n in (200, 2000))
            yield Result(
                f"{work}, memory for 2,000 draws", many, few, "200", at_most=1.1, unit="MB"
            )
