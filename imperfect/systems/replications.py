"""Replications of one model or of several side by side, in batches, on any workers.

Replication r always has the same stream and the same draw of the fits, and batches depend only
on the model. So results do not depend on threads or workers, and models share random numbers.

A standard error knows only the events that were seen. A rare one with a high price may hold most
of a cost or of a downtime, so the events behind each measure are counted too.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imperfect.errors import ImperfectWarning, ModelError
from imperfect.keys import check_name, check_number
from imperfect.messages import Note, some
from imperfect.numerics.arrays import Bools, Floats, Ints
from imperfect.numerics.replicates import in_workers, progress_bar, seeds_of
from imperfect.numerics.streams import Seed, generator
from imperfect.systems.engine.simulator import Program, Simulator, Unseen
from imperfect.systems.lives import Draws
from imperfect.systems.results import Moments

DRAWS = 1000
AVERAGED = Note("averaged-over-fits", "Means are averaged over the uncertainty of the fits.")
_FIRST_BATCH, _LARGEST_BATCH, _CELLS = 128, 1 << 15, 1 << 19


def named_seed(seed: Seed) -> int:
    """A number with which the work can be repeated, whether or not a seed was given."""
    rng = generator(seed)
    return int(seed) if isinstance(seed, Integral) else int(rng.integers(10**15))


class Randomness:
    """All that follows from a seed."""

    def __init__(self, seed: Seed) -> None:
        self.streams, for_fits = seeds_of(seed, 2)
        self.draws = Draws(DRAWS, for_fits)


def assigned(streams: np.random.SeedSequence, part: range) -> tuple[NDArray[np.uint64], Ints]:
    """The key and the draw of each of these replications."""
    keys = np.random.PCG64(streams).advance(part.start).random_raw(len(part))
    return keys, draws_of(part)


def draws_of(part: range) -> Ints:
    """Draws go to pairs of replications, which shows how much of the variance is chance."""
    return np.arange(part.start, part.stop) // 2 % DRAWS


@dataclass(frozen=True, eq=False)  # Dask needs to hash it
class Experiment:
    """Gives the rows of some replications: these columns of each simulator, side by side."""

    simulators: Sequence[Simulator]
    columns: Sequence[list[int] | slice]
    streams: np.random.SeedSequence

    def __call__(self, part: range) -> Floats:
        keys, draws = assigned(self.streams, part)
        pairs = zip(self.simulators, self.columns, strict=True)
        return np.hstack([simulator.run(keys, draws)[:, columns] for simulator, columns in pairs])

    def gather(
        self,
        replications: int,
        moments: Moments,
        derive: Callable[[Floats], Floats] = np.asarray,
        enough: Callable[[Moments], bool] | None = None,
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        """Add `derive(rows)` to the moments, batch by batch, until there are enough."""
        widths = [int(simulator.program.fields["columns"]) for simulator in self.simulators]
        batches = _batches(replications, min(max(_CELLS // sum(widths), 8), _LARGEST_BATCH))
        # A run that may stop early hands out one batch at a time, so no worker is cut short.
        rounds = [batches] if enough is None else [[batch] for batch in batches]
        with progress_bar("replications", None if enough else replications, progress) as bar:
            for together in rounds:
                for batch, rows in self._rows(together, n_jobs):
                    moments.add(derive(rows), draws_of(batch))
                    bar.update(len(batch))
                if enough is not None and enough(moments):
                    return

    def _rows(self, batches: list[range], n_jobs: int | None) -> Iterator[tuple[range, Floats]]:
        """Each batch is shared among the workers, and put together again."""
        shares = _n_workers(n_jobs)
        parts = [(batch, part) for batch in batches for part in _split(batch, shares)]
        done = in_workers(self, [part for _, part in parts], "", n_jobs=n_jobs, progress=False)
        rows = []
        for (batch, part), found in zip(parts, done, strict=True):
            rows.append(found)
            if part.stop == batch.stop:
                yield batch, np.vstack(rows)
                rows = []


def _batches(n: int, largest: int) -> list[range]:
    """They grow by a quarter of what is done, so a run stops soon after it is precise enough."""
    edges = [0]
    while edges[-1] < n:
        edges.append(min(edges[-1] + min(max(_FIRST_BATCH, edges[-1] // 4), largest), n))
    return [range(*pair) for pair in pairwise(edges)]


def _split(batch: range, shares: int) -> list[range]:
    size = -(-len(batch) // shares)
    return [batch[start : start + size] for start in range(0, len(batch), size)]


def _n_workers(n_jobs: int | None) -> int:
    from joblib import effective_n_jobs

    valid = n_jobs is None or (isinstance(n_jobs, Integral) and n_jobs != 0)
    return max(int(effective_n_jobs(n_jobs)), 1) if valid else 1  # `in_workers` refuses the rest


FEW = 10  # events
_PATIENCE = 10_000  # replications for which a run waits for a rare event


def _scarce(moments: Moments) -> Bools:
    """The columns with few events, unless every replication had the same ones."""
    chance, few_draws, _ = moments.variances()
    certain = (moments.mean > 0) & (chance + few_draws == 0)
    scarce: Bools = (np.rint(moments.mean * moments.n) < FEW) & ~certain
    return scarce


def _seldom_moves(moments: Moments) -> Bools:
    """The columns that have one value in all replications but a few."""
    return (moments.unusual > 0) & (moments.unusual < min(FEW, moments.n / 4))


class Watched(NamedTuple):
    """A measure's column, with those that count its priced events and all its causes."""

    name: str
    column: int
    stakes: Mapping[str, int]
    causes: Ints
    unseen: Unseen | None

    @classmethod
    def of(cls, program: Program, name: str, column: int) -> Watched:
        stakes, causes = program.stakes.get(name, {}), program.causes.get(name, np.zeros(0, int))
        return cls(name, column, stakes, causes, program.unseen.get(name))

    def doubt(self, moments: Moments) -> float:
        """An error that the standard error may know nothing of."""
        if self.unseen is None:
            return 0.0
        return self.unseen.weight * self.unseen.error(moments.mean[self.unseen.columns], moments.n)


def rare_events(moments: Moments, measures: Iterable[Watched]) -> Iterator[Note]:
    """Notes on the priced events that were hardly seen, and on other measures that rest on few."""
    scarce, seldom, measures = _scarce(moments), _seldom_moves(moments), list(measures)
    priced = {name: None for m in measures for name, at in m.stakes.items() if scarce[at]}
    thin: dict[str, None] = {}
    stderr, unpriced = np.sqrt(np.add(*moments.variances()[:2])), scarce.copy()
    unpriced[[at for m in measures for at in m.stakes.values()]] = False
    for m in measures:
        # In a very short run all is rare, and the standard error shows it.
        rare = scarce[m.causes].any() and not (moments.n < FEW and stderr[m.column] > 0)
        still = seldom[m.column] and not rare and m.name not in priced
        if (rare and unpriced[m.causes].any()) or still or m.doubt(moments) > 2 * stderr[m.column]:
            thin[m.name] = None
    seen = f"seen under {FEW} times in {moments.n:,} replications"
    if events := list(priced):
        risk = "If the price is high, the total and its stderr may be far off."
        yield Note("rare-priced", f"Priced, but {seen}: {some(events)}. {risk}", events=events)
    if names := list(thin):
        text = f"These rest on few events, {seen}: {some(names)}. The mean and its stderr may be "
        text += "far off, even if that is 0. Use more replications."
        yield Note("few-events", text, measures=names)


class Precision:
    def __init__(self, given: object, program: Program, main: str) -> None:
        shares = {} if given is None else given if isinstance(given, Mapping) else {main: given}
        if given is not None and not shares:
            raise ModelError("precision is empty. Give a share for at least one measure.")
        names = program.measures
        self.names = [check_name("precision", name, names, "a measure") for name in shares]
        self.columns = [names.index(name) for name in self.names]
        self.watched = [Watched.of(program, name, names.index(name)) for name in self.names]

        # Without a cause of downtime there is none to judge by.
        self.by_rest = np.array(
            [n in program.shares and len(program.causes[n]) > 0 for n in self.names], bool
        )
        self.shares = np.array(
            [check_number("precision", share, positive=True, most=1) for share in shares.values()]
        )

    def _state(self, moments: Moments) -> tuple[Bools, Bools]:
        """Which targets are met, and which no number of replications would meet."""
        chance, few_draws, spread = (part[self.columns] for part in moments.variances())
        mean, scarce = moments.mean[self.columns], _scarce(moments)
        # An availability near 1 is known only as well as the downtime is.
        is_share = self.by_rest & (moments.highest[self.columns] <= 1 + 1e-9)
        rest = np.minimum(mean, np.where(mean < 1 - 1e-15, 1 - mean, 0.0))
        allowed = (self.shares * np.where(is_share, rest, mean)) ** 2
        # A measure that has hardly varied yet may be waiting for a rare event too.
        waiting = (chance + few_draws == 0) | _seldom_moves(moments)[self.columns]
        waiting |= np.array([scarce[m.causes].any() for m in self.watched], bool)
        trusted = ~waiting | (moments.n >= _PATIENCE)
        met = (chance + few_draws <= allowed) & (allowed > 0) & trusted
        for i in np.flatnonzero(met):
            met[i] = self.watched[i].doubt(moments) ** 2 <= allowed[i]
        return met, (spread / DRAWS > allowed) & (chance < few_draws / 10) & trusted

    def enough(self, moments: Moments) -> bool:
        if moments.n < 100:
            return False
        return bool(np.logical_or(*self._state(moments)).all())

    def shortfalls(self, moments: Moments) -> Iterator[Note]:
        states = zip(self.names, self.shares, *self._state(moments), strict=True)
        for name, share, met, stuck in states:
            if not met:
                remedy = "the fit is too uncertain for that" if stuck else "allow more"
                text = f"{name} did not reach a precision of {share:g} in {moments.n:,} "
                text += f"replications: {remedy}."
                if name.endswith("availability"):
                    text += " Its precision is that of the downtime."
                warnings.warn(text, ImperfectWarning, stacklevel=3)
                yield Note("precision-missed", text, measure=name)
