"""Where each system stands at the end of its log, for any model and at many parameter values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from imperfect.core.effects import NOTHING, Effects
from imperfect.core.history import History
from imperfect.errors import ModelError
from imperfect.inference.data import ModelData, prepare
from imperfect.inference.scenario import Covariates, Scenario, coded_design, covariate_table
from imperfect.likelihoods.latent.accuracy import NORMAL
from imperfect.likelihoods.latent.final import Possible, possible_phases, possible_states, unseen_pm
from imperfect.likelihoods.latent.likelihood import LatentLikelihood
from imperfect.likelihoods.ties import Ties
from imperfect.logs import Log
from imperfect.models.base import IntensityModel
from imperfect.multipliers.covariates import Coding
from imperfect.multipliers.frailty import FRAILTY
from imperfect.numerics.arrays import Bools, Floats, Ints
from imperfect.numerics.parameter import values_at
from imperfect.simulation.states import PIECES, States

# Among many draws, the scatter between them hides what finer rules would add.
_FOR_DRAWS = NORMAL._replace(ages=12, cells=320, frailties=8, probabilities=10, dropped=1e-3)


@dataclass(frozen=True)
class CurrentState:
    """Weighted possibilities, in groups: one for each row of parameters and then each system.

    Attributes:
        offsets: Where each group starts. A system whose state is known has one possibility.
        states: The state just after the last maintenance, `elapsed` ago.
        level: The mean factor on the intensity, from covariates and frailty.
        shape: The shape of that factor's gamma distribution; infinite if it has no spread.
        chance: The probability of a perfect repair, as a multiple of the parameter's.
        early: How long before the start of observation the last PM was, if that is hidden.
    """

    offsets: Ints
    weight: Floats
    states: States
    elapsed: Floats
    level: Floats
    shape: Floats
    chance: Floats
    early: Floats

    @cached_property
    def now(self) -> States:
        """The states at the end of the log, to look ahead from."""
        return self.states.after(self.elapsed)

    def mean(self, values: Floats) -> Floats:
        """For each group."""
        return np.asarray(np.add.reduceat(self.weight * values, self.offsets[:-1]))


@dataclass(frozen=True)
class Observed:
    """Systems with their histories. `design` holds the covariates that each will have.

    With `phased`, the present tells apart the times at which an unseen PM may have been.
    """

    scenario: Scenario
    data: ModelData
    history: History
    design: Floats | None
    notes: tuple[str, ...] = ()
    phased: bool = False

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        log: Log,
        ties: Ties | None,
        resolution: float | None,
        covariates: Covariates = None,
    ) -> Observed:
        process = scenario.process
        if missing := tuple(label for label in process.model.actions if label not in log.actions):
            log = replace(log, actions=(*log.actions, *missing))  # a part of a fleet may lack some
        data = prepare(process.model, log, ties, resolution, process.coding)
        scenario.effects({c for c, e in enumerate(data.effects.table) if e.parameter})
        if data.design is None:
            return cls(scenario.with_covariates(covariates), data, data.history, None)
        process.coefficients(data.design)
        if covariates is None and scenario.covariates is not None:
            covariates = scenario.covariates.set_axis(scenario.labels)  # type: ignore[arg-type]
        if covariates is None:
            design = data.design.matrix[data.log.offsets[1:] - 1]
            return cls(scenario, data, data.history, design)
        formula = str(process.model.covariates)
        frame, notes = _coming_values(data.log, formula, data.design.coding, covariates)
        given = coded_design(
            formula, frame, data.design.coding, lambda i: f"system {log.systems[i]}"
        )
        return cls(scenario, data, data.history, given.matrix, notes)

    def knowing_pm(self, until: Floats, done: Bools) -> Observed:
        """Given that no PM came for so long after the log, and then one where it was `done`.

        That shows when a PM was before a steady start, and with it how old the system is.
        """
        service, log = self.history.service, self.data.log
        if service is None or service.period is None:
            return self
        wait = (log.end - log.entry + until) / (service.period * self.history.unit)
        latest = np.round(np.clip(1 - wait, 0, 1), 9)
        known = np.column_stack([np.where(done, latest, 0.0), latest])
        phases = np.where(unseen_pm(self.history)[:, None], known, service.phases)
        return replace(self, history=replace(self.history, service=service._replace(phases=phases)))

    @property
    def hidden(self) -> bool:
        return isinstance(self.data.objective, LatentLikelihood)

    def take(self, systems: Ints) -> Observed:
        design = None if self.design is None else self.design[systems]
        return replace(self, history=self.history.take(systems), design=design)

    @np.errstate(all="ignore")
    def present(self, effects: Effects, draws: pd.DataFrame | None = None) -> CurrentState:
        """At each draw, or else at the process's values. `effects` must include the log's."""
        model, history = self.scenario.model, self.history
        n, points, split = (
            history.n_systems,
            1 if draws is None else len(draws),
            len(model.baseline.parameters),
        )
        own = self._values([p.name for p in model.parameters(effects)], draws)
        mechanism = model.mechanism(effects, own[:, :split].copy(), own[:, split:])
        states = States.replayed(mechanism, history, points)
        last = history.offsets[1:] - 1
        elapsed = np.where(history.code[last] == NOTHING, history.gap[last] * history.unit, 0.0)

        objective: Any = self.data.objective
        values = self._values([p.name for p in objective.parameters], draws)
        x = values / [p.unit for p in objective.parameters]
        x = np.where([p.positive for p in objective.parameters], np.log(x), x)
        ones = np.ones(points * n)
        found, shape = Possible(np.arange(points * n), ones, ones, ones, ones), ones * np.inf
        early = np.empty(0)
        if self.hidden:
            accuracy = NORMAL if draws is None else _FOR_DRAWS
            objective = replace(objective, history=history, accuracy=accuracy)
            if self.phased and unseen_pm(history).any():
                found, early = possible_phases(objective, x)
            else:
                found = possible_states(objective, x)
            states, shape = states.take(found.group), shape[found.group]
            _set_ages(states, np.maximum(found.age - elapsed[found.group % n], 0.0))
        elif model.frailty:
            variance = self._values([FRAILTY.name], draws)
            failures = history.failures_in(history.offsets)
            mean = (1 + variance * failures) / (1 + variance * self._exposures(x))
            found, shape = found._replace(frailty=mean.ravel()), (1 / variance + failures).ravel()
        level = found.frailty
        if self.design is not None:
            terms = values[:, -self.design.shape[1] :]
            level = level * np.exp(terms @ self.design.T).ravel()[found.group]
        offsets = np.searchsorted(found.group, np.arange(points * n + 1))
        weight = found.weight / np.add.reduceat(found.weight, offsets[:-1])[found.group]
        return CurrentState(
            offsets, weight, states, elapsed[found.group % n], level, shape, found.chance, early
        )

    def _values(self, names: list[str], draws: pd.DataFrame | None) -> Floats:
        if draws is None:
            return np.array([self.scenario.process.values(names)])
        return np.array(draws.to_numpy()[:, draws.columns.get_indexer(pd.Index(names))], order="C")

    def _exposures(self, x: Floats) -> Floats:
        """Each system's integrated intensity before frailty, at each point."""
        model, history, effects = self.scenario.model, self.history, self.data.effects
        assert isinstance(model, IntensityModel)
        values = values_at(self.data.objective.parameters, x, history.unit)
        split, segments, design = len(model.baseline.parameters), history.offsets, history.design
        if design is not None:
            changes = np.flatnonzero((design[1:] != design[:-1]).any(axis=1)) + 1
            segments = np.union1d(segments, changes)
        own = values[:, split : split + len(effects.names)]
        sums = model.sums(effects, values[:, :split].copy(), own, history.rows(segments))
        integrals = sums[:, :, 1, 0, 0]
        if design is not None:
            integrals = integrals * np.exp(x[:, -design.shape[1] :] @ design[segments[:-1]].T)
        starts = np.searchsorted(segments, history.offsets[:-1])
        return np.asarray(np.add.reduceat(integrals, starts, axis=1))


def _coming_values(
    log: Log, formula: str, coding: Coding, covariates: Covariates
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Each system's last covariates, but for those that are given; and notes."""
    table, last = covariate_table(covariates, formula), pd.DataFrame(index=range(log.n_systems))
    if log.columns is not None:
        last = log.columns.iloc[log.offsets[1:] - 1].reset_index(drop=True)
    used = [name for name in last if str(name) in coding.formula.columns.values()]
    given = [name for name in used if name in table]
    strange = [name for name in table if name not in (*used, "system")]
    if not given or (strange and not isinstance(covariates, pd.DataFrame)):
        raise ModelError(
            f"covariates= has {(strange or ['system'])[0]!r}, but the model uses "
            f"{', '.join(map(str, used))}. Give values for those."
        )
    rows, notes = _rows_by_system(table, log.systems), []
    for name in given:
        values = table[name].to_numpy(object)[rows]
        last[name] = pd.Series(np.where(rows >= 0, values, last[name].to_numpy(object)))
    if kept := [str(name) for name in used if name not in given]:
        notes.append(f"Each system keeps its last value of {', '.join(kept)}.")
    if absent := int((rows < 0).sum()):
        notes.append(f"covariates= lacks {absent:,} of the systems, which keep their last values.")
    return last.infer_objects().assign(system=log.systems), tuple(notes)


def _rows_by_system(table: pd.DataFrame, systems: pd.Index[Any]) -> Ints:
    """Each system's row, or −1. Only a table without labels is taken in the systems' order."""
    labels = pd.Index(table["system"]) if "system" in table else table.index
    ours, theirs = (
        pd.Index([str(int(s) if isinstance(s, float) and s.is_integer() else s) for s in index])
        for index in (systems, labels)
    )
    if labels.name is None and labels.dtype.kind in "iu" and set(ours) != set(theirs):
        # These may be labels, or the row numbers that are left of a longer table.
        if not labels.equals(pd.RangeIndex(len(table))):
            raise ModelError(
                "the index of covariates= is not the systems' labels. Add a column 'system', or "
                "reset the index if the rows are in the order of the systems."
            )
        if len(table) not in (1, len(systems)):
            raise ModelError(
                f"covariates= has {len(table)} rows for {len(systems)} systems. Give one each, or "
                "add a column 'system'."
            )
        return np.arange(len(systems)) % len(table)
    if theirs.has_duplicates:
        raise ModelError(
            f"covariates= has several rows for system {theirs[theirs.duplicated()][0]}. Give one."
        )
    rows = theirs.get_indexer(ours)
    if (rows < 0).any() and len(strange := theirs.difference(ours)):
        raise ModelError(
            f"covariates= names the system {strange[0]!r}, which the log does not have, and lacks "
            f"{ours[rows < 0][0]!r}. Correct the labels."
        )
    return np.asarray(rows, np.int64)


def _set_ages(states: States, age: Floats) -> None:
    """A system that was renewed on the way has only the newest pieces of age."""
    pieces = states.data[:, PIECES + 1 :]
    reached = np.minimum(np.cumsum(pieces, axis=1), age[:, None])
    pieces[:] = np.diff(reached, axis=1, prepend=0.0)
    states.data[:, 0], states.data[:, PIECES] = age, age - reached[:, -1]
