"""Level sets: how much of the next failure's probability a model's best window really holds.

After each failure, the true process has a shortest window that holds the next with a given
probability. A model places a window of that width where it sees the most (Liu, 2020, section
5.2.1). The true probability of its window is averaged, which is far less noisy than counting hits.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from imperfect.core.schedule import Schedule
from imperfect.models.pooled import SRP
from imperfect.numerics.arrays import Floats
from imperfect.numerics.jit import kernel
from imperfect.numerics.roots import solve_rising
from imperfect.numerics.threads import in_threads
from imperfect.studies.candidates import Candidate

_LEVELS = np.arange(1, 50) / 50
_POINTS = 256  # of the grid, which ends where the true survival is _BEYOND
_BEYOND = 2e-3
_HISTORY = 40  # failures that a model sees before it predicts


def level_sets(
    srp: SRP, candidates: Mapping[str, Candidate], predictions: int, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The curves, and their Gini indices."""
    period = srp.period(None)
    schedule = Schedule.of(predictions, failures=_HISTORY, pm_every=period)
    run = srp.advance(*srp.start(schedule, rng, "after-repair"), rng, record=True)
    log, typical = run.log, np.full(predictions, np.log(run.end.mean() / _HISTORY))

    def excess(t: Floats) -> Floats:
        return np.asarray(_BEYOND - srp.sf(run.state, np.exp(t)[:, None])[:, 0])

    times = np.exp(solve_rising(excess, typical - 15, typical + 15, 1e-5))[:, None] * np.linspace(
        0, 1, _POINTS
    )
    truth, levels = 1 - srp.sf(run.state, times), np.concatenate([[0.0], _LEVELS, [1.0]])
    curves, indices = {}, {}
    for name, process in candidates.items():
        held = _held(truth, np.ascontiguousarray(process.chance_of_failure(log, times, rng)))
        curves[name] = np.concatenate([[0.0], held.mean(axis=0), [1.0]])
        each = 2 * (_LEVELS - held).sum(axis=1) / (len(_LEVELS) + 1)
        indices[name] = {"gini": each.mean(), "stderr": each.std(ddof=1) / predictions**0.5}
    return (
        pd.DataFrame(curves, pd.Index(levels, name="level")).rename_axis(columns="model"),
        pd.DataFrame.from_dict(indices, "index").rename_axis("model"),
    )


def _held(truth: Floats, model: Floats) -> Floats:
    out = np.empty((len(truth), len(_LEVELS)))
    in_threads(
        lambda a, b: _windows(truth[a:b], model[a:b], _LEVELS, out[a:b]), len(out), truth.size
    )
    return out


@kernel
def _windows(truth: Floats, model: Floats, levels: Floats, out: Floats) -> None:
    """Both are distribution functions on an even grid, and are joined by straight lines."""
    last = truth.shape[1] - 1
    for row in range(len(out)):
        real, seen = truth[row], model[row]
        for k, level in enumerate(levels):
            width, end = float(last), 1
            for start in range(last):
                while end < last and real[end] < real[start] + level:
                    end += 1
                if real[end] < real[start] + level:
                    break
                over = (real[end] - real[start] - level) / (real[end] - real[end - 1])
                width = min(width, end - over - start)
            whole, share, best = int(width), width - int(width), -1.0
            for start in range(last):
                low, high = min(start + whole, last), min(start + whole + 1, last)
                believed = seen[low] + share * (seen[high] - seen[low]) - seen[start]
                if believed > best + 1e-12:
                    best = believed
                    out[row, k] = real[low] + share * (real[high] - real[low]) - real[start]
