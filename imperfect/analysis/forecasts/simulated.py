"""Many futures of every system, summarised a block of systems at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from imperfect.core.process import Observed, Size
from imperfect.core.schedule import (
    BLURRED,
    EVENTS,
    MOST_EVENTS,
    OUTLASTS,
    TOO_LONG,
    Futures,
    Schedule,
)
from imperfect.errors import SimulationError
from imperfect.limits import MAX_FORECAST_EVENTS
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.jit import kernel
from imperfect.numerics.threads import in_threads

_EVENTS = 1.6e7  # to simulate, unless the user asks for more futures
_HELD = 500_000  # futures in memory; so few stay in the processor's cache
_TRIAL = 32, 4  # systems, and futures of each
_FOLLOWED = 100, 2000  # the least and most periods of PM beyond the horizon


@dataclass
class Simulated:
    """Columns for the systems, the fleet's total in each future, and how the futures ended."""

    columns: dict[str, Floats]
    totals: Floats
    outcomes: Ints


def size_of(
    observed: Observed,
    schedule: Schedule,
    draws: int | None,
    futures: int | None,
    rng: np.random.Generator,
) -> tuple[Size, Schedule]:
    """A trial sets the limits and what the user left open, so that the work stays the same."""
    n, (systems, paths) = len(schedule.horizon), _TRIAL
    sample = np.unique(np.linspace(0, n - 1, systems).astype(np.int64))
    out = room_for(len(sample), paths)
    trial = schedule._replace(
        follow=_FOLLOWED[0] * schedule.pm_every, max_events=min(MAX_FORECAST_EVENTS, MOST_EVENTS)
    )
    outcomes = observed.futures(sample, trial.take(sample), None, Size(1, paths), rng, out)
    if outcomes[TOO_LONG] > out.counts.size / 2:
        raise SimulationError(
            f"a system has over {MAX_FORECAST_EVENTS:,} events within the horizon, which is too "
            "many to simulate. Check the unit of time and pm_every=, or use a shorter horizon or "
            "expected_failures."
        )
    events = outcomes[EVENTS] / out.counts.size
    futures = futures or int(np.clip(_EVENTS / (n * events), 400, 40_000))
    draws = draws or observed.usual_draws(futures)
    # Frequent PM can put the first failure off almost for ever, so that search has a budget too.
    outlasting = (outcomes[OUTLASTS] + 1) / out.counts.size
    periods = int(np.clip(4 * _EVENTS / (n * futures * outlasting), *_FOLLOWED))
    most = int(np.clip(100 * events, 10_000, MOST_EVENTS))
    events += outlasting * periods if schedule.pm_every < math.inf else 0
    limited = schedule._replace(follow=periods * schedule.pm_every, max_events=most)
    return Size(draws, max(futures // draws, 1), events), limited


def simulate(
    observed: Observed,
    schedule: Schedule,
    draws: pd.DataFrame | None,
    size: Size,
    alpha: float,
    rng: np.random.Generator,
    truth: Floats | None = None,
) -> Simulated:
    """With `truth`, the counts that really followed, the columns include their scores."""
    n, futures = len(schedule.horizon), size.draws * size.paths
    totals, outcomes, blocks = np.zeros(futures), np.zeros(BLURRED + 1, np.int64), []
    # Hidden states are dear to start on, so their blocks are larger.
    width = max(min(_HELD * (4 if observed.hidden else 1) // futures, n, observed.at_once), 1)
    room = room_for(width, futures)
    for systems in np.split(np.arange(n), range(width, n, width)):
        out = Futures(room.counts[: len(systems)], room.lives[: len(systems)])
        outcomes += observed.futures(systems, schedule.take(systems), draws, size, rng, out)
        totals += out.counts.sum(axis=0, dtype=np.float64)
        blocks.append(summarise(out, size.draws, alpha, None if truth is None else truth[systems]))
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    return Simulated(columns, totals, outcomes)


def ranks(levels: list[float], n: int) -> Ints:
    """Where the quantiles are among n values in order. One more value falls below as often."""
    places = [math.floor(q * (n + 1)) if q < 0.5 else math.ceil(q * (n + 1) - 1e-9) for q in levels]
    return np.array([min(max(place, 1), n) - 1 for place in places])


@np.errstate(all="ignore")
def mean_and_error(counts: Floats, draws: int) -> tuple[Floats, Floats]:
    """Along the rows. Futures that share a draw are not independent, so the draws' means count."""
    moments = np.empty((2, len(counts)))
    groups = draws if draws > 1 else counts.shape[1]
    in_threads(lambda a, b: _moments(counts, groups, a, b, moments), len(counts), counts.size / 8)
    return moments[0], np.where(
        moments[0] < np.inf, np.sqrt(moments[1] / max(groups - 1, 1)), np.inf
    )


def share_of_draws(totals: Floats, draws: int) -> float:
    """The share of the totals' variance that comes from the parameters, and not from chance."""
    if draws == 1:
        return 0.0
    rows = np.minimum(totals, totals[totals < np.inf].max(initial=0) + 1).reshape(draws, -1)
    if rows.shape[1] == 1 or not rows.var():
        return float(rows.shape[1] == 1)
    return max(1 - float(rows.var(axis=1, ddof=1).mean() / rows.var(ddof=1)), 0.0)


@np.errstate(all="ignore")
def ranked_probability_score(ordered: Floats, truth: Floats) -> Floats:
    """Σ (P(N ≤ k) − [truth ≤ k])² over k, for rows in order. What ran away is a mass far out."""
    n = ordered.shape[1]
    highest = np.maximum(np.where(ordered < np.inf, ordered, 0).max(axis=1), truth)
    values = np.minimum(ordered, highest[:, None])
    spread = values @ ((2 * np.arange(n) + 1 - n) / n**2)
    return np.asarray(np.abs(values - truth[:, None]).mean(axis=1) - spread)


def room_for(systems: int, futures: int) -> Futures:
    return Futures(np.empty((systems, futures), np.float32), np.empty((systems, futures)))


@np.errstate(all="ignore")
def summarise(out: Futures, draws: int, alpha: float, truth: Floats | None) -> dict[str, Floats]:
    counts: Floats = out.counts  # type: ignore[assignment]
    lives = out.lives
    mean, error = mean_and_error(counts, draws)

    def order(first: int, last: int) -> None:
        counts[first:last].sort()
        lives[first:last].sort()

    in_threads(order, len(counts), counts.size)
    at = ranks([alpha / 2, 0.5, 1 - alpha / 2], counts.shape[1])
    columns = {
        "p_failure": np.count_nonzero(counts > 0, axis=1) / counts.shape[1],
        "expected_failures": mean,
        "stderr": error,
        **dict(zip(("lower", "median", "upper"), counts[:, at].T.astype(np.float64), strict=True)),
        "life_mean": lives.mean(axis=1),
        **dict(zip(("life_lower", "life_median", "life_upper"), lives[:, at].T, strict=True)),
        "longest_life": lives[:, -1].copy(),
    }
    if truth is not None:
        columns["score"] = ranked_probability_score(counts, truth)
    return columns


@kernel
def _moments(counts: Floats, groups: int, first: int, last: int, out: Floats) -> None:
    """The mean of each row, and the variance of the means of its equal groups."""
    size = counts.shape[1] // groups
    for row in range(first, last):
        total = squares = 0.0
        for group in range(groups):
            part = 0.0
            for i in range(np.uint64(group * size), np.uint64((group + 1) * size)):
                part += counts[row, i]
            total, squares = total + part, squares + part * part
        out[0, row] = total / counts.shape[1]
        out[1, row] = max(squares / (groups * size * size) - out[0, row] ** 2, 0.0)
