"""What a question is put to: a process, a population, or a fit with its uncertainty."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property, partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from imperfect.baselines.distribution import Distribution
from imperfect.core.dynamics import Dynamics
from imperfect.core.effects import FIRST_ACTION, PLAIN_PM, REPAIR, Effects
from imperfect.core.process import Covariates, Population, Process
from imperfect.core.structure import Structure
from imperfect.errors import ModelError
from imperfect.estimation.profile import check_alpha
from imperfect.inference.base import BaseFit
from imperfect.logs import FAILURE, Log
from imperfect.logs.clock import UNITS, length_in, unit_of_time
from imperfect.messages import Note, coded
from imperfect.multipliers.covariates import coded_design, covariate_table
from imperfect.numerics.arrays import Floats
from imperfect.numerics.replicates import (
    Failed,
    Replicates,
    Workers,
    attempt,
    check_count,
    in_workers,
)
from imperfect.numerics.streams import Seed
from imperfect.simulation.population import Differences

Given = Process | BaseFit | Population


def check_unit(fit: BaseFit, log: Log) -> None:
    """Refuse a log that measures time in another unit than the fit's."""
    ours, theirs = (unit and (unit_of_time(unit) or unit) for unit in (fit.log.unit, log.unit))
    if ours and theirs and ours != theirs:
        raise ModelError(
            f"the fit is in {ours}, but this log is in {theirs}. Give the log's times in {ours}, "
            f"or fit again in {theirs}."
        )


@dataclass(frozen=True)
class Scenario:
    """`covariates` has a row for each kind of system that is asked about, and `design` codes it.

    `labels` is the index that those rows came with.
    """

    process: Process
    laws: Mapping[str, Any] = field(default_factory=dict)
    fit: BaseFit | None = None
    assumed: Mapping[str, float] = field(default_factory=dict)
    covariates: pd.DataFrame | None = None
    design: Floats | None = None
    terms: tuple[str, ...] = ()
    labels: pd.Index[Any] | None = None

    @classmethod
    def of(cls, given: object, assume: Mapping[str, float] | None = None) -> Scenario:
        if isinstance(given, Population):
            scenario = cls(given.process, given.laws)
        elif isinstance(given, BaseFit):
            given.require_convergence()
            scenario = cls(given.process, fit=given)
        elif isinstance(given, Process):
            scenario = cls(given)
        else:
            remedy = " Call .fit(log) or .at(...) on it." if isinstance(given, Structure) else ""
            if isinstance(given, Distribution):
                remedy = " A part with that life is the process Renewal().at(life.params)."
            raise ModelError(f"a fit or a process is needed, not {given!r}.{remedy}")
        if assume is None:
            return scenario
        if not isinstance(assume, Mapping):
            raise ModelError(
                f"assume must map names to values, as in {{'rho_pm': 0.8}}, not {assume!r}."
            )
        process, model = scenario.process.at(assume), scenario.model
        if unknown := [name for name in process.terms if name not in scenario.process.terms]:
            known = ", ".join(p.name for p in model.parameters(model.effects))
            raise ModelError(f"{model.name} has no parameter {unknown[0]!r}. It has {known}.")
        return replace(scenario, process=process, assumed=dict(assume))

    @property
    def model(self) -> Dynamics:
        return self.process.model

    @property
    def name(self) -> str:
        return self.model.name if self.fit is None else str(self.fit.model.name)

    @property
    def notes(self) -> list[Note]:
        notes = [
            Note("assumed", f"{name} is assumed to be {value:g}.", name=name, value=value)
            for name, value in self.assumed.items()
        ]
        fit = self.fit
        return (
            notes
            if fit is None
            else [*notes, *fit.cautions, *coded(fit.assumptions, "ties-merged")]
        )

    @cached_property
    def systems(self) -> Differences:
        """All that makes the systems differ."""
        seen = (
            np.ones(1)
            if self.design is None
            else np.exp(self.design @ self.process.values(self.terms))
        )
        return Differences(self.process, self.laws, seen)

    def length(self, span: Any, keyword: str) -> Any:
        """A timedelta or text such as `6 months` in the fit's unit; anything else as it is."""
        named = isinstance(span, str) and span.strip()[-1:].isalpha()
        if not (named or isinstance(span, timedelta | np.timedelta64)):
            return span
        if self.fit is None or self.fit.log.unit not in UNITS:
            raise ModelError(
                f"{keyword}={span!r} needs a fit whose log has a unit of time. Give a number."
            )
        return length_in(self.fit.log.unit, span, keyword)

    def with_covariates(self, covariates: Covariates) -> Scenario:
        """For the systems that have these covariates: one value of each, or a table."""
        formula = self.model.covariates
        if not formula:
            if covariates is not None:
                raise ModelError(f"{self.model.name} has no covariates. Leave covariates= out.")
            return self
        table = covariate_table(covariates, formula)
        frame = table.reset_index(drop=True)
        design = coded_design(formula, frame, self.process.coding, lambda i: f"row {i + 1}")
        design.coefficients(self.process)
        return replace(
            self, covariates=frame, design=design.matrix, terms=design.names, labels=table.index
        )

    def plain_repairs(self) -> Scenario:
        """Refuse a fit whose failures were mended in several ways."""
        if self.fit is not None and self.model.actions:
            codes = self.model.effects.codes(self.fit.log)[self.fit.log.kind == FAILURE]
            if (codes != REPAIR).any():
                raise ModelError(
                    "some failures in the fitted log have an action with its own effect, and this "
                    "needs one kind of repair. Fit without actions= for failures, or pass "
                    "fit.process to take every repair as a plain one."
                )
        return self

    def pm_codes(self, actions: str | Sequence[str] | None) -> list[int]:
        """The effect of each PM in a cycle of actions."""
        labels = self.model.effects.labels
        cycle = [actions] if isinstance(actions, str) else [str(a) for a in actions or ()]
        if unknown := [label for label in cycle if label not in labels]:
            has = f"those of {', '.join(labels)}" if labels else "none"
            raise ModelError(
                f"the model has no effect for the action {unknown[0]!r}: it has {has}. "
                "Correct the label, or name it in the model's actions=."
            )
        return [FIRST_ACTION + labels.index(label) for label in cycle] or [PLAIN_PM]

    def effects(self, codes: Collection[int]) -> Effects:
        """The model's effects for these codes, all of whose parameters must be known."""
        effects, known = self.model.effects.only(codes), {*self.process.params.index, *self.laws}
        for code, name in ((c, p.name) for c, own in effects.parameters.items() for p in own):
            if name not in known:
                labelled = code == PLAIN_PM and self.model.actions
                raise ModelError(
                    f"the effect of this maintenance, {name}, is not known"
                    + (", since the fitted log has none of it. " if self.fit else ". ")
                    + (
                        f"Name its action ({', '.join(effects.labels)}), or give"
                        if labelled
                        else "Give"
                    )
                    + f" a value, as in assume={{'{name}': 0.5}}."
                )
        return effects

    def draws(self, n: int, seed: Seed) -> pd.DataFrame:
        """The fit's draws, with what is assumed."""
        assert self.fit is not None
        return self.fit._uncertainty(check_count("draws", n, 2), seed).assign(**self.assumed)

    def over_draws(
        self, task: Callable[[Scenario], Any], n: int, seed: Seed, **workers: Unpack[Workers]
    ) -> DrawResults:
        """What `task` gives, a number or a row of them, at each of the fit's draws."""
        rows = self.draws(n, seed).to_dict("records")
        run = partial(attempt, partial(_at_draw, replace(self, fit=None), task))
        return DrawResults(Replicates(list(in_workers(run, rows, "draws", **workers))))


def _at_draw(scenario: Scenario, task: Callable[[Scenario], Any], row: Any) -> Any:
    return task(replace(scenario, process=scenario.process.at(row)))


@dataclass(frozen=True)
class DrawResults:
    """The answers at the draws of a fit."""

    answers: Replicates[Any]

    def values(self, size: int) -> Floats:
        """One row a draw; NaN where there was no answer."""
        rows = [np.nan if isinstance(a, Failed) else np.ravel(a) for a in self.answers.outcomes]
        return np.array([np.broadcast_to(row, size) for row in rows], np.float64)

    def interval(
        self, alpha: float, size: int = 1, least: float = 0.0, most: float = math.inf
    ) -> tuple[Floats, Floats]:
        """A draw without an answer counts against both ends, so it can only widen the interval."""
        check_alpha(alpha)
        values = self.values(size)
        rank = max(int(alpha / 2 * (len(values) + 1)) - 1, 0)
        low, high = (np.sort(np.where(np.isnan(values), end, values), 0) for end in (least, most))
        return low[rank], high[-1 - rank]

    @property
    def notes(self) -> list[Note]:
        if not (failed := self.answers.failed):
            return []
        return [
            Note(
                "draws-failed",
                f"{failed.total()} of {len(self.answers.outcomes)} draws of the parameters give no "
                "answer, and count against both ends of the interval: "
                f"{failed.most_common(1)[0][0]}",
            )
        ]


def need_clock(given: object) -> None:
    """Refuse a fit or a process without an age, for a question about that."""
    if isinstance(given, BaseFit | Process):
        given.model.need_clock()
