"""Fits beside surpyval's."""

import time
import warnings
from collections.abc import Iterator

import numpy as np
from surpyval.recurrent import ARA, GeneralizedRenewal

from benchmarks.fleets import MODELS, fit, fleet
from benchmarks.measure import Result, best_time

# Systems, failures, the target, the number of different logs, and surpyval's runs on each.
SIZES = [(1, 30, 20, 10, 2), (1000, 100, 50, 1, 3), (1000, 1000, 100, 1, 1)]


def peers(name: str) -> dict:
    memory, kijima = (1, "i") if name == "ARA1" else (np.inf, "ii")
    return {
        "ARA": lambda x, i: ARA.fit(x, i, m=memory),
        "GeneralizedRenewal": lambda x, i: GeneralizedRenewal.fit(x, i, kijima=kijima),
    }


def _time_peer(peer, frame, repeats: int) -> tuple[float, object]:
    x, i = frame["time"].to_numpy(), frame["system"].to_numpy()
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            result = peer(x, i)
        best = min(best, time.perf_counter() - start)
    return best, result


def _check_same_maximum(ours, theirs, peer: str) -> None:
    """Ours may be higher, where surpyval stops at a lesser peak; it must never be lower."""
    lead = ours.llf - theirs.log_likelihood
    if peer == "GeneralizedRenewal" and theirs.q > 1:
        return  # it also searches repairs that are worse than minimal
    assert lead > -1e-4, f"surpyval's {peer} is higher by {-lead:g}"
    if lead > 1e-3:
        assert ours.nobs < 1000, f"surpyval's {peer} is lower by {lead:g}"
        print(f"<!-- {ours.model.name}: surpyval's {peer} stopped {lead:.3f} lower -->")


def run() -> Iterator[Result]:
    for name, model in MODELS.items():
        for systems, failures, target, logs, repeats in SIZES:
            ours, theirs = 0.0, dict.fromkeys(peers(name), 0.0)
            for seed in range(logs):
                frame = fleet(model, systems, failures, seed + 1)
                result = fit(model, frame)
                ours += best_time(lambda: fit(model, frame), 10)  # noqa: B023
                for label, peer in peers(name).items():
                    seconds, other = _time_peer(peer, frame, repeats)
                    theirs[label] += seconds
                    _check_same_maximum(result, other, label)
            work = f"fit {name}, {systems:,} × {failures:,}"
            yield Result(work, ours / logs, min(theirs.values()) / logs, "surpyval", faster=target)
