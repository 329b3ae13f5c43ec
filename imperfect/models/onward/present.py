"""Where each system stands at the end of its log, for any model and at many parameter values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from imperfect.errors import ModelError
from imperfect.logs import Log
from imperfect.models.base import IntensityModel
from imperfect.models.binding import Binding, bind
from imperfect.models.effects import NOTHING, Effects
from imperfect.models.frailty import FRAILTY
from imperfect.models.hidden.accuracy import NORMAL
from imperfect.models.hidden.likelihood import HiddenLikelihood
from imperfect.models.history import History
from imperfect.models.onward.hidden import Possible, possible_states
from imperfect.models.onward.states import PIECES, States
from imperfect.models.onward.subject import Subject
from imperfect.models.ties import Ties
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.parameter import values_at

# Among many draws, the scatter between them hides what finer rules would add.
_FOR_DRAWS = NORMAL._replace(ages=12, cells=320, frailties=8, probabilities=10, dropped=1e-3)


@dataclass(frozen=True)
class Present:
    """Weighted possibilities, in groups: one for each row of parameters and then each system.

    Attributes:
        offsets: Where each group starts. A system whose state is known has one possibility.
        states: The state just after the last maintenance, `elapsed` ago.
        level: The mean factor on the intensity, from covariates and frailty.
        shape: The shape of that factor's gamma distribution; infinite if it has no spread.
        chance: The probability of a perfect repair, as a multiple of the parameter's.
    """

    offsets: Ints
    weight: Floats
    states: States
    elapsed: Floats
    level: Floats
    shape: Floats
    chance: Floats

    @cached_property
    def now(self) -> States:
        """The states at the end of the log, to look ahead from."""
        return self.states.after(self.elapsed)

    def mean(self, values: Floats) -> Floats:
        """For each group."""
        return np.asarray(np.add.reduceat(self.weight * values, self.offsets[:-1]))


@dataclass(frozen=True)
class Observed:
    """Systems with their histories. `design` holds the covariates that each will have."""

    subject: Subject
    binding: Binding
    history: History
    design: Floats | None

    @classmethod
    def of(
        cls, subject: Subject, log: Log, ties: Ties | None, resolution: float | None
    ) -> Observed:
        process = subject.process
        if missing := tuple(label for label in process.model.actions if label not in log.actions):
            log = replace(log, actions=(*log.actions, *missing))  # a part of a fleet may lack some
        binding = bind(process.model, log, ties, resolution, process.coding)
        subject.effects({c for c, e in enumerate(binding.effects.table) if e.parameter})
        design = subject.design
        if binding.design is not None:
            process.coefficients(binding.design)
            if design is None:
                design = binding.design.matrix[binding.log.offsets[1:] - 1]
            elif len(design) not in (1, log.n_systems):
                raise ModelError(
                    f"covariates= has {len(design)} rows for {log.n_systems} systems. Give "
                    "one each."
                )
            design = np.broadcast_to(design, (log.n_systems, design.shape[1]))
        return cls(subject, binding, binding.history, design)

    @property
    def hidden(self) -> bool:
        return isinstance(self.binding.objective, HiddenLikelihood)

    def take(self, systems: Ints) -> Observed:
        design = None if self.design is None else self.design[systems]
        return replace(self, history=self.history.take(systems), design=design)

    @np.errstate(all="ignore")
    def present(self, effects: Effects, draws: pd.DataFrame | None = None) -> Present:
        """At each draw, or else at the process's values. `effects` must include the log's."""
        model, history = self.subject.model, self.history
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

        objective: Any = self.binding.objective
        values = self._values([p.name for p in objective.parameters], draws)
        x = values / [p.unit for p in objective.parameters]
        x = np.where([p.positive for p in objective.parameters], np.log(x), x)
        ones = np.ones(points * n)
        found, shape = Possible(np.arange(points * n), ones, ones, ones, ones), ones * np.inf
        if self.hidden:
            accuracy = NORMAL if draws is None else _FOR_DRAWS
            found = possible_states(replace(objective, history=history, accuracy=accuracy), x)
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
        return Present(
            offsets, weight, states, elapsed[found.group % n], level, shape, found.chance
        )

    def _values(self, names: list[str], draws: pd.DataFrame | None) -> Floats:
        if draws is None:
            return np.array([self.subject.process.values(names)])
        return np.array(draws.to_numpy()[:, draws.columns.get_indexer(pd.Index(names))], order="C")

    def _exposures(self, x: Floats) -> Floats:
        """Each system's integrated intensity before frailty, at each point."""
        model, history, effects = self.subject.model, self.history, self.binding.effects
        assert isinstance(model, IntensityModel)
        values = values_at(self.binding.objective.parameters, x, history.unit)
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


def _set_ages(states: States, age: Floats) -> None:
    """A system that was renewed on the way has only the newest pieces of age."""
    pieces = states.data[:, PIECES + 1 :]
    reached = np.minimum(np.cumsum(pieces, axis=1), age[:, None])
    pieces[:] = np.diff(reached, axis=1, prepend=0.0)
    states.data[:, 0], states.data[:, PIECES] = age, age - reached[:, -1]
