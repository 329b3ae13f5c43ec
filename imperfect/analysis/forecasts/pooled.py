"""The futures of a model of pooled failures."""

from __future__ import annotations

import math

import numpy as np

from imperfect.analysis.forecasts.simulated import Simulated, Size, room_for, summarise
from imperfect.core.schedule import Schedule
from imperfect.limits import MAX_FORECAST_EVENTS
from imperfect.logs import Log
from imperfect.logs.log import take_systems
from imperfect.models.onward.pooled import PooledSubject
from imperfect.models.pooled import PooledProcess
from imperfect.numerics.arrays import Floats
from imperfect.simulation.futures import EVENTS, OUTLASTS, Outlook

_EVENTS = 8e6  # to simulate, unless the user asks for more futures
_HELD = 2_000_000  # futures in memory, times the numbers in a state
_DRAWS = 200
_FOLLOWED = 200  # periods of PM beyond the horizon


def simulate_pooled(
    subject: PooledSubject,
    log: Log,
    outlook: Outlook,
    draws: int | None,
    futures: int | None,
    alpha: float,
    rng: np.random.Generator,
    truth: Floats | None,
) -> tuple[Simulated, Size]:
    """As `simulate`, with the size that it chose."""
    process, n = subject.process, log.n_systems
    outlook = outlook._replace(follow=_FOLLOWED * outlook.pm_every)
    if futures is None:
        sample = np.unique(np.linspace(0, n - 1, 16).astype(np.int64))
        counts = _futures(process, take_systems(log, sample), outlook.take(sample), 2, rng)[0]
        events = counts.mean() + outlook.horizon.mean() / outlook.pm_every + 2 * process.size
        events += len(log.time) / n * process.size * (process.size > 1)  # to follow the history
        futures = int(np.clip(_EVENTS / (n * events * process.cost), 400, 40_000))
    processes = [process]
    if subject.fit is not None:
        processes = subject.processes(draws or min(_DRAWS, futures), rng)
    size = Size(
        len(processes), max(futures // len(processes), 1), MAX_FORECAST_EVENTS, 0.0, outlook.follow
    )

    totals, outcomes, blocks = np.zeros(size.draws * size.paths), np.zeros(EVENTS + 1, np.int64), []
    width = max(_HELD // max(len(totals), size.paths * process.size), 1)
    for start in range(0, n, width):
        systems = np.arange(start, min(start + width, n))
        part, out = take_systems(log, systems), room_for(len(systems), len(totals))
        for i, drawn in enumerate(processes):
            columns = slice(i * size.paths, (i + 1) * size.paths)
            found = _futures(drawn, part, outlook.take(systems), size.paths, rng)
            out.counts[:, columns], out.lives[:, columns] = found
        totals += out.counts.sum(axis=0, dtype=np.float64)
        outcomes[OUTLASTS] += np.isinf(out.lives).sum() if outlook.follow < math.inf else 0
        blocks.append(summarise(out, size.draws, alpha, None if truth is None else truth[systems]))
    found_columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    return Simulated(found_columns, totals, outcomes), size


def _futures(
    process: PooledProcess, log: Log, outlook: Outlook, paths: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Counts, and times to the first failure, which may lie beyond the horizon."""
    state, horizon = process.present(log, paths, rng), np.repeat(outlook.horizon, paths)
    within = Schedule.of(
        len(state),
        horizon=horizon,
        pm_times=outlook.pm_times,
        pm_every=outlook.pm_every,
        max_events=MAX_FORECAST_EVENTS,
    )
    counts = process.run(state, within, rng).failures
    once = within._replace(
        horizon=np.minimum(horizon + outlook.follow, 1e300), failures=np.ones(len(state), np.int64)
    )
    lives = process.run(state, once, rng).first
    return counts.reshape(-1, paths).astype(np.float64), lives.reshape(-1, paths)
