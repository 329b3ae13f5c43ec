"""A model of pooled failures, as what a question is put to."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Unpack

from imperfect.errors import ModelError
from imperfect.inference.process import Process
from imperfect.inference.scenario import DrawResults, Scenario, in_unit, notes_of
from imperfect.models.pooled import PooledFit, PooledModel, PooledProcess
from imperfect.models.pooled.fit import stand_in
from imperfect.numerics.replicates import Replicates, Workers, attempt, check_count, in_workers
from imperfect.numerics.streams import Seed, generator

Pooled = PooledProcess | PooledFit


@dataclass(frozen=True)
class PooledSubject:
    """As `Scenario`."""

    process: PooledProcess
    fit: PooledFit | None = None
    assumed: Mapping[str, float] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.process.name if self.fit is None else self.fit.model.name

    @property
    def notes(self) -> list[str]:
        return notes_of(self.fit, self.assumed)

    @property
    def planner(self) -> Scenario:
        """A renewal process, which settles ties and plans PM in its place."""
        model = copy.copy(stand_in())
        model.pm_every = self.process.pm_every
        return Scenario(Process(model, {"scale": 1.0, "shape": 1.0}))

    def length(self, span: Any, keyword: str) -> Any:
        return in_unit(self.fit, span, keyword)

    def processes(self, n: int, seed: Seed) -> list[PooledProcess]:
        """At the fit's draws, with what is assumed."""
        assert self.fit is not None
        drawn = self.fit.processes(check_count("draws", n, 2), generator(seed))
        return [process.at(self.assumed) for process in drawn] if self.assumed else drawn

    def over_draws(
        self, task: Callable[[Any], Any], n: int, seed: Seed, **workers: Unpack[Workers]
    ) -> DrawResults:
        subjects = [replace(self, process=p, fit=None) for p in self.processes(n, seed)]
        return DrawResults(
            Replicates(list(in_workers(partial(attempt, task), subjects, "draws", **workers)))
        )


def any_subject(given: object, assume: Mapping[str, float] | None) -> Scenario | PooledSubject:
    if isinstance(given, PooledModel):
        raise ModelError(f"a fit or a process is needed, not {given!r}. Call .fit(log) on it.")
    if isinstance(given, PooledFit):
        given.require_convergence()
        scenario = PooledSubject(given.process, given)
    elif isinstance(given, PooledProcess):
        scenario = PooledSubject(given)
    else:
        return Scenario.of(given, assume)
    if assume is None:
        return scenario
    if not isinstance(assume, Mapping):
        raise ModelError(f"assume must map names to values, not {assume!r}.")
    return replace(scenario, process=scenario.process.at(assume), assumed=dict(assume))
