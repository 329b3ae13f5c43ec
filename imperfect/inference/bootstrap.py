"""Simulated logs like a given one, fitted in batches, on any number of workers."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, Unpack

import numpy as np

from imperfect.core.history import History
from imperfect.core.likelihood import Likelihood
from imperfect.errors import FitError
from imperfect.estimation.newton import CONVERGED
from imperfect.estimation.search import maximise, maximise_each
from imperfect.inference.data import searched_effects
from imperfect.likelihoods.replay import Stack
from imperfect.messages import Note, plural
from imperfect.numerics.arrays import Bools, Floats
from imperfect.numerics.replicates import Workers, check_count, check_workers, in_workers, seeds_of
from imperfect.numerics.streams import Seed

RUNS_AWAY = "the simulated process exploded, or never reached its last failure"
TOO_FEW = "the simulated log had fewer failures than the model has parameters"
NO_FIT = "the simulated log had no likelihood wherever it was tried"

_STACKED = 10_000  # events in one batch


class Maxima(NamedTuple):
    """One row a log. `value` is minus infinity where there is no fit."""

    x: Floats
    value: Floats
    converged: Bools


class Replicas:
    """Up to n logs from the process at x. `failed` counts those that are left out."""

    def __init__(
        self, original: Likelihood, x: Floats, least: int, n: int, rng: np.random.Generator
    ) -> None:
        self.original, self.x, self._width = original, x, original.history.n_systems
        history = original.simulate_like(x, n, rng)
        totals = np.diff(np.append(0, np.cumsum(history.failed))[history.offsets[:: self._width]])
        enough = totals >= max(least, 1)
        self.failed = +Counter({RUNS_AWAY: n - len(enough), TOO_FEW: int((~enough).sum())})
        self.n = int(enough.sum())
        self.history = history
        if not enough.all():
            self.history = history.take(np.flatnonzero(np.repeat(enough, self._width)))

    def one(self, i: int) -> Likelihood:
        """The likelihood of one of the logs."""
        return self._like(self.history.take(np.arange(i * self._width, (i + 1) * self._width)))

    @cached_property
    def stack(self) -> Stack | None:
        if (stacker := self.original.stacker()) is None:
            return None
        # The log with the shortest gap has the grid that reaches furthest.
        row = np.where(self.history.gap > 0, self.history.gap, np.inf).argmin()
        system = int(np.searchsorted(self.history.offsets, row, "right")) - 1
        stack: Stack = stacker(self.one(system // self._width), self.history)
        return stack

    def fit(self, fixed: Mapping[int, float]) -> Maxima:
        size = len(self.x)
        found = Maxima(
            np.tile(self.x, (self.n, 1)), np.full(self.n, -np.inf), np.zeros(self.n, bool)
        )
        if self.stack is not None:
            free = np.array([*(i not in fixed for i in range(size)), False])
            best = maximise_each(self.stack, self._starts(fixed), free)
            found = Maxima(best.x[:, :-1].copy(), best.value, best.state == CONVERGED)
        for i in np.flatnonzero(~found.converged).tolist():
            peaks = maximise(self.one(i), fixed).peaks
            if len(peaks.x) and peaks.value[0] > found.value[i] - 1e-6:
                found.x[i], found.value[i] = peaks.x[0], peaks.value[0]
                found.converged[i] = peaks.state[0] == CONVERGED
        return found

    def compensators(self, x: Floats) -> Floats:
        """The rescaled length of every interval, with a row of x for each log."""
        if self.stack is not None and (found := self.stack.residuals(x)) is not None:
            return found
        return np.concatenate([self.one(i).residuals(x[i]) for i in range(self.n)])

    def _starts(self, fixed: Mapping[int, float]) -> Floats:
        parameters = self.original.parameters
        ways = [list(self.x)]
        if self.original.profiles and 0 not in fixed:
            ways = [[p.start for p in parameters]]
        elif self.original.mixes and any(
            p.starts and i not in fixed for i, p in enumerate(parameters)
        ):
            ways = [
                [p.starts[way] if p.starts else x for p, x in zip(parameters, self.x, strict=True)]
                for way in range(3)
            ]
            if self.original.nobs >= 200:
                # As in a scan of one log: with so many failures, plain ageing has no rival peak.
                steep = all(
                    x / p.starts[0] > 0.7
                    for p, x in zip(parameters, self.x, strict=True)
                    if p.starts
                )
                ways = ways[: 1 if steep else 2]
        starts = np.empty((len(ways), self.n, len(parameters) + 1))
        starts[..., :-1], starts[..., -1] = np.array(ways)[:, None], np.arange(self.n)
        starts[..., list(fixed)] = list(fixed.values())
        return starts

    def _like(self, history: History) -> Likelihood:
        original = self.original
        parameters = list(original.parameters)
        for i, parameter in searched_effects(original.model, original.effects, history, set()):
            parameters[i] = parameter
        return replace(original, history=history, parameters=tuple(parameters))


class Outcome(NamedTuple):
    """A row of numbers for each replicate that gave one, and why the others did not."""

    rows: Floats
    failed: Counter[str]

    def notes(self) -> list[Note]:
        asked = len(self.rows) + self.failed.total()
        return [
            Note(
                "replicates-failed",
                f"{n:,} of {plural(asked, 'replicate')} failed and could not be used: {reason}.",
            )
            for reason, n in self.failed.items()
        ]


def over_replicas(
    measure: Callable[[Replicas], Floats],
    likelihood: Likelihood,
    x: Floats,
    least: int,
    label: str,
    *,
    replicates: int = 1000,
    seed: Seed = None,
    **workers: Unpack[Workers],
) -> Outcome:
    """Apply `measure` to logs simulated at x that have at least `least` failures.

    It gives a row of numbers for each log, with NaN where there was no fit.
    """
    n = check_count("replicates", replicates)
    check_workers(workers)
    events = len(likelihood.history.gap)
    batch = max(
        1, min(250, _STACKED // events) if likelihood.stacker() else min(5, 50_000 // events)
    )
    sizes = [min(batch, n - first) for first in range(0, n, batch)]
    parts = list(zip(sizes, seeds_of(seed, len(sizes)), strict=True))
    task = partial(_measure_batch, measure, replace(likelihood), x, least)
    done = list(in_workers(task, parts, label, sizes, **workers))
    failed = sum((part.failed for part in done), Counter[str]())
    if failed.total() == n:
        raise FitError(
            f"all {plural(n, 'replicate')} failed: {failed.most_common(1)[0][0]}. Use a simpler "
            "model, or a method that needs no simulation."
        )
    return Outcome(np.vstack([part.rows for part in done if len(part.rows)]), failed)


def _measure_batch(
    measure: Callable[[Replicas], Floats],
    likelihood: Likelihood,
    x: Floats,
    least: int,
    part: tuple[int, np.random.SeedSequence],
) -> Outcome:
    replicas = Replicas(likelihood, x, least, part[0], np.random.default_rng(part[1]))
    rows = measure(replicas) if replicas.n else np.empty((0, 1))
    lost = np.isnan(rows).any(axis=1)
    return Outcome(rows[~lost], replicas.failed + Counter({NO_FIT: int(lost.sum())}))


def estimates(fixed: Mapping[int, float], replicas: Replicas) -> Floats:
    """A measure: each log's maximum, then whether its search converged inside the limits."""
    found, parameters = replicas.fit(fixed), replicas.original.parameters
    for i, parameter in enumerate(parameters):
        for side, limit in enumerate(parameter.box):
            if i not in fixed and parameter.runs_off(side):
                found.converged[found.x[:, i] == limit] = False
    return np.column_stack([found.x, np.where(np.isfinite(found.value), found.converged, np.nan)])
