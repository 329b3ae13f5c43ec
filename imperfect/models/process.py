"""A Process: a model with values for its parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from imperfect.errors import ModelError
from imperfect.logs import Log
from imperfect.logs.read import as_log
from imperfect.models.binding import bind
from imperfect.models.effects import REPAIR
from imperfect.models.fleet import simulate_fleet
from imperfect.models.ties import Ties
from imperfect.numerics.streams import Seed

if TYPE_CHECKING:
    from imperfect.models.base import Model


class Process:
    """Made by `Model.at`, or taken from `Fit.process`."""

    def __init__(self, model: Model, values: Mapping[str, float]) -> None:
        self.model = model
        known = {p.name: p for p in model.parameters(model.effects)}
        for name in values:
            if name not in known:
                raise ModelError(
                    f"{model.name} has no parameter {name!r}. It has {', '.join(known)}."
                )
        self._values = {name: p.check(values[name]) for name, p in known.items() if name in values}
        # The effects of PM and of actions are needed only where these occur.
        own = model.effects.only({REPAIR}) if not model.actions else model.effects.only(())
        self.values(p.name for p in model.parameters(own))

    @property
    def params(self) -> pd.Series[float]:
        return pd.Series(self._values, name="value")

    def values(self, names: Iterable[str]) -> list[float]:
        """The values of these parameters, which must have been given."""
        names = list(names)
        if missing := [name for name in names if name not in self._values]:
            raise ModelError(
                f"{self.model.name} needs a value for {', '.join(missing)} here. "
                f"Give it in .at({missing[0]}=...)."
            )
        return [self._values[name] for name in names]

    def loglik(
        self,
        log: Log | pd.DataFrame,
        *,
        ties: Ties | None = None,
        resolution: float | None = None,
    ) -> float:
        """The log-likelihood of a log. Ties are treated as in `Model.fit`."""
        objective = bind(self.model, as_log(log), ties, resolution).objective
        values = self.values(p.name for p in objective.parameters)
        x = [p.coordinate(v) for p, v in zip(objective.parameters, values, strict=True)]
        total = float(objective.by_system(np.array([x])).sum())
        if not total < np.inf:
            raise ModelError(
                f"the likelihood of {self!r} is unbounded or overflows on this log. If ties were "
                "kept, use ties='merge'; otherwise check the parameters and the unit of time."
            )
        return total

    def simulate(
        self,
        systems: int = 1,
        *,
        failures: int | None = None,
        horizon: float | Sequence[float] | None = None,
        pm_every: float | None = None,
        pm_actions: str | Sequence[str] | None = None,
        seed: Seed = None,
        max_events: int | None = None,
    ) -> Log:
        """Simulate a fleet exactly. One seed gives one Log, on any number of threads.

        Args:
            systems: The number of systems.
            failures: Stop each system at this failure.
            horizon: Stop each system at this time; one value, or one for each. With both
                `failures` and `horizon`, a system stops at whichever comes first.
            pm_every: The period of preventive maintenance. One due at the horizon is not done.
            pm_actions: The action of each PM, as a cycle that repeats.
            seed: Anything that `numpy.random.default_rng` takes.
            max_events: Give up beyond this many events. By default 10⁸, and 10⁷ for one system,
                or as many as `failures` asks for.

        Raises:
            SimulationError: If the process explodes, or may never reach `failures`.
        """
        return simulate_fleet(
            self, systems, failures, horizon, pm_every, pm_actions, seed, max_events
        )

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self._values.items())
        return f"{self.model!r}.at({values})"
