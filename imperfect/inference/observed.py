"""Where each system stands at the end of its log, at many parameter values, and its futures."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from imperfect.core.dynamics import Mechanism
from imperfect.core.effects import NOTHING, Effects
from imperfect.core.initial import Initial
from imperfect.core.likelihood import Likelihood
from imperfect.core.process import Observed, Size
from imperfect.core.schedule import Futures, Schedule
from imperfect.errors import ModelError
from imperfect.multipliers.frailty import frailty_variance
from imperfect.numerics.arrays import Bools, Floats, Ints
from imperfect.numerics.parameter import Parameter
from imperfect.simulation.current import CurrentState
from imperfect.simulation.lanes import Lanes, Record, run_lanes
from imperfect.simulation.states import States

_TERMS = 4e7  # events of the log, over all draws
_STATES = 100_000  # systems times draws, whose states are in memory


class State(NamedTuple):
    """What `advance` takes: lanes, and the routines that move them under these effects."""

    effects: Effects
    mechanism: Mechanism
    lanes: Lanes


@dataclass(frozen=True)
class ObservedHistory(Observed):
    """`design` holds the covariates that each system will have, and `effects` all that may act.

    With `phased`, its state tells apart the times at which an unseen PM may have been.
    """

    likelihood: Likelihood
    design: Floats | None
    effects: Effects
    phased: bool = False

    @property
    def hidden(self) -> bool:
        return self.likelihood.mixes

    @property
    def initial(self) -> Initial:
        return self.process.model.initial

    @property
    def unseen_pm(self) -> Bools | None:
        history = self.likelihood.history
        return None if history.service is None else history.unseen_pm

    def knowing_pm(self, until: Floats, done: Bools) -> Self:
        """That shows when a PM was before a steady start, and with it how old the system is."""
        history, log = self.likelihood.history, self.log
        if (service := history.service) is None or service.period is None:
            return self
        wait = (log.end - log.entry + until) / (service.period * history.unit)
        latest = np.round(np.clip(1 - wait, 0, 1), 9)
        known = np.column_stack([np.where(done, latest, 0.0), latest])
        phases = np.where(history.unseen_pm[:, None], known, service.phases)
        history = replace(history, service=service._replace(phases=phases))
        return replace(self, likelihood=replace(self.likelihood, history=history))

    def facing(self, schedule: Schedule, effects: Effects) -> Self:
        phased = schedule.pm_every < math.inf and bool(self.likelihood.history.unseen_pm.any())
        return replace(self, effects=effects, phased=phased)

    def usual_draws(self, futures: int) -> int:
        """As many as are cheap, since the tails of a total may rest on the draws alone."""
        history = self.likelihood.history
        terms = len(history.gap) * (30 if self.hidden else 1)
        dear = self.hidden and (history.service or self.process.model.between_systems)
        draws = min(int(np.clip(_TERMS / terms, 100, 400 if dear else 5000)), futures)
        # Each draw has a whole number of futures, and rounding that down could lose half of them.
        return draws if draws <= 400 else futures // math.ceil(futures / draws)

    @property
    def at_once(self) -> int:
        return _STATES // (100 if self.phased else 20 if self.hidden else 1)

    @np.errstate(all="ignore")
    def current(
        self, systems: Ints | None = None, draws: pd.DataFrame | None = None
    ) -> CurrentState:
        """Of these systems or all, at each draw or else at the process's values."""
        likelihood, model, design = self.likelihood, self.process.model, self.design
        if systems is not None:
            likelihood = replace(likelihood, history=likelihood.history.take(systems))
            design = None if design is None else design[systems]
        history, parameters = likelihood.history, likelihood.parameters
        n, values = history.n_systems, self._values(parameters, draws)
        x = values / [p.unit for p in parameters]
        x = np.where([p.positive for p in parameters], np.log(x), x)
        final = likelihood.final_state(x, draws is not None, self.phased)
        params = self._values(model.dynamic_parameters(self.effects), draws)
        states = States.replayed(model.mechanism(self.effects, params), history, len(x))
        last, group, multiplier = history.offsets[1:] - 1, final.group, final.frailty
        elapsed = np.where(history.code[last] == NOTHING, history.gap[last] * history.unit, 0.0)[
            group % n
        ]
        if len(final.age):
            states = states.take(group).at_ages(np.maximum(final.age - elapsed, 0.0))
        if design is not None:
            multiplier = (
                multiplier
                * np.exp(values[:, likelihood.layout.covariates] @ design.T).ravel()[group]
            )
        offsets = np.searchsorted(group, np.arange(len(x) * n + 1))
        weight = final.weight / np.add.reduceat(final.weight, offsets[:-1])[group]
        return CurrentState(offsets, weight, states, elapsed, multiplier, *final[4:])

    def state(self, paths: int, rng: np.random.Generator) -> State:
        current = self.current()
        return State(
            self.effects, current.states.mechanism, current.lanes(self.log.n_systems, paths, rng)
        )

    def chance_of_failure(self, times: Floats, rng: np.random.Generator) -> Floats:
        current = self.current()
        return np.column_stack([current.cdf(column) for column in np.ascontiguousarray(times.T)])

    def futures(
        self,
        systems: Ints,
        schedule: Schedule,
        draws: pd.DataFrame | None,
        size: Size,
        rng: np.random.Generator,
        out: Futures,
    ) -> Ints:
        tallies, batch = [], max(self.at_once // len(systems), 1)
        for first in range(0, size.draws, batch):
            current = self.current(systems, None if draws is None else draws[first : first + batch])
            lanes, record = (
                current.lanes(len(systems), size.paths, rng),
                Record(futures=out, column=first * size.paths),
            )
            tallies.append(
                run_lanes(current.states.mechanism, lanes, schedule, record, False, size.events)
            )
        return np.asarray(np.sum(tallies, axis=0))

    @np.errstate(all="ignore")
    def figures(self, schedule: Schedule, levels: Mapping[str, float]) -> dict[str, Any]:
        history, blocks, width = self.likelihood.history, [], 200 if self.hidden else 20_000
        variance, failures = frailty_variance(self.process), history.failures_in(history.offsets)
        for systems in np.split(
            np.arange(history.n_systems), range(width, history.n_systems, width)
        ):
            current = self.current(systems)
            block: dict[str, Any] = {
                "virtual_age": current.mean(current.now.age),
                "intensity": current.mean(current.multiplier * current.now.intensity()),
            }
            if (lost := np.isnan(block["virtual_age"] + current.mean(current.multiplier))).any():
                raise ModelError(
                    f"{self.process!r} cannot have given the history of system "
                    f"{self.log.systems[systems[lost][0]]}: the intensity is negative or "
                    "overflows, or there is no steady state to start from. Check the parameters "
                    "and the unit of time."
                )
            if variance and schedule.pm_every == math.inf:
                block["endless"] = current.too_frail(1 / variance + failures[systems])
            if levels:
                block["p_failure"] = current.cdf(schedule.horizon[systems])
                block["life_mean"] = current.mean_life()
                block |= {name: current.quantile(q) for name, q in levels.items()}
            blocks.append(block)
        return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}

    def _values(self, parameters: Sequence[Parameter], draws: pd.DataFrame | None) -> Floats:
        names = [p.name for p in parameters]
        if draws is None:
            return np.array([self.process.values(names)])
        return np.array(draws.to_numpy()[:, draws.columns.get_indexer(pd.Index(names))], order="C")
