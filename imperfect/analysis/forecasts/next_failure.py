"""The distribution of the time to each system's next failure, for any process."""

from __future__ import annotations

import numpy as np

from imperfect.analysis.forecasts.remaining_life import RemainingLife
from imperfect.errors import ModelError
from imperfect.inference.observed import Observed
from imperfect.inference.process import Process
from imperfect.inference.scenario import Scenario
from imperfect.logs import Log
from imperfect.models.pooled import PooledProcess
from imperfect.numerics.arrays import Floats

_PATHS = 64  # states that stand for a system whose own is hidden
_HELD = 2_000_000


@np.errstate(all="ignore")
def chance_of_failure(
    process: Process | PooledProcess, log: Log, times: Floats, rng: np.random.Generator
) -> Floats:
    """Within each of a system's row of times from the end of its log, if no PM comes first.

    The log must have no ties that the model would settle.
    """
    if isinstance(process, PooledProcess):
        paths = _PATHS if process.hidden else 1
        states = process.present(log, paths, rng).reshape(len(times), paths, -1)
        shares, width = np.empty(times.shape), max(_HELD // (paths * times.shape[1]), 1)
        for part in (slice(i, i + width) for i in range(0, len(times), width)):
            lanes = states[part].reshape(-1, states.shape[2])
            lasting = process.lasting(lanes, np.repeat(times[part], paths, axis=0))
            shares[part] = 1 - lasting.reshape(-1, paths, times.shape[1]).mean(axis=1)
    else:
        observed = Observed.of(Scenario.of(process), log, "keep", None)
        life = RemainingLife(observed.present(observed.data.effects), process.model.baseline)
        shares = np.column_stack([life.cdf(column) for column in np.ascontiguousarray(times.T)])
    if np.isnan(shares).any():
        raise ModelError(f"{process!r} cannot have given the history of some systems.")
    return shares
