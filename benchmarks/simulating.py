"""The simulator beside surpyval's, and beside drawing the random numbers alone."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from surpyval.recurrent import ARA, GeneralizedRenewal

from benchmarks.fleets import MODELS, TRUTH
from benchmarks.measure import Result, best_time


def run() -> Iterator[Result]:
    weibull, rho = [TRUTH["scale"], TRUTH["shape"]], TRUTH["rho"]
    for name, model in MODELS.items():
        memory, kijima = (1, "i") if name == "ARA1" else (np.inf, "ii")
        peers = [
            ARA.from_params(weibull, rho, m=memory),
            GeneralizedRenewal.from_params(weibull, 1 - rho, kijima=kijima),
        ]
        ours = best_time(partial(model.at(TRUTH).simulate, 1000, failures=1000, seed=1), 10)
        theirs = min(
            best_time(partial(peer.count_terminated_simulation_data, 1000, 1000), 2)
            for peer in peers
        )
        draws = best_time(partial(np.random.default_rng(1).weibull, 2.0, 10**6), 10)
        work = f"simulate {name}, 1,000 × 1,000"
        yield Result(work, ours, theirs, "surpyval", faster=20)
        yield Result(work, ours, draws, "10⁶ NumPy Weibull draws", at_most=1)
