"""What the models of pooled failures share, and what their fits do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from functools import cache, partial
from typing import Any, ClassVar, Unpack

import numpy as np
import pandas as pd

from imperfect.console import printed
from imperfect.core.schedule import Schedule
from imperfect.errors import ModelError
from imperfect.estimation.bootstrap import Bootstrap
from imperfect.inference.base import Fitted, warn_unless_converged
from imperfect.likelihoods.initial import STEADY
from imperfect.likelihoods.ties import Ties, settle_ties
from imperfect.logs import FAILURE, Log
from imperfect.logs.reading.read import as_log
from imperfect.logs.ties import coarse_step
from imperfect.messages.words import plural
from imperfect.models.pooled.process import PooledProcess, as_simulated, check_start, refuse_options
from imperfect.models.virtual_age import Renewal
from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.replicates import Workers, check_workers, replicate
from imperfect.numerics.streams import Seed


class PooledModel(ABC):
    """As a `Model`, for a structure that has no single virtual age."""

    title: ClassVar[str]
    stalls_because = ""
    comparable = True  # whether its likelihood is that of the failure times

    def __init__(self, initial: str | None, others: Mapping[str, Any]) -> None:
        refuse_options(type(self).__name__, others)
        self.initial = check_start(initial)

    def fit(
        self,
        log: Log | pd.DataFrame,
        *,
        fixed: Mapping[str, float] | None = None,
        ties: Ties | None = None,
        resolution: float | None = None,
    ) -> Any:
        """Estimate it from a log. The arguments are those of `Model.fit`."""
        fit = self.fit_settled(*settled(as_log(log), ties, resolution), fixed)
        warn_unless_converged(fit)
        return fit

    @abstractmethod
    def fit_settled(
        self, log: Log, assumptions: Iterable[str], fixed: Mapping[str, float] | None
    ) -> PooledFit:
        """For a log without ties."""

    @abstractmethod
    def at(self, params: Mapping[str, float] | None = None, /, **values: Any) -> PooledProcess:
        """The process with these parameter values."""

    @property
    @abstractmethod
    def options(self) -> dict[str, Any]:
        """The arguments that differ from the defaults."""

    @property
    def name(self) -> str:
        return repr(self).removesuffix("()")

    __str__ = printed(repr)

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self.options.items())
        return f"{type(self).__name__}({options})"

    def _check_fixed(
        self, parameters: Iterable[Parameter], fixed: Mapping[str, float] | None
    ) -> dict[str, float]:
        if not isinstance(fixed, Mapping | pd.Series | None):
            raise ModelError(f"fixed must map names to values, not {fixed!r}.")
        known, given = {p.name: p for p in parameters}, {} if fixed is None else dict(fixed)
        if unknown := [name for name in given if name not in known]:
            raise ModelError(
                f"{self.name} has no parameter {unknown[0]!r} on this log. It has "
                f"{', '.join(known) or 'none'}."
            )
        return {name: known[name].check(value) for name, value in given.items()}


class PooledFit(Fitted):
    """Made by `SIM.fit`, `IAT1.fit` and `Superposed.fit`."""

    model: PooledModel

    @property
    @abstractmethod
    def process(self) -> PooledProcess:
        """The model at the estimates."""

    def processes(self, n: int, rng: np.random.Generator) -> list[PooledProcess]:
        """Processes that carry the fit's uncertainty."""
        return [self.process.at(row) for row in self.draws(n, seed=rng).to_dict("records")]  # type: ignore[arg-type]

    def bootstrap(
        self, replicates: int = 1000, *, seed: Seed = None, **workers: Unpack[Workers]
    ) -> Bootstrap:
        """As `Fit.bootstrap`."""
        self.require_convergence()
        check_workers(workers)
        task = partial(_refit, self.model, self.process, self.log, self.fixed)
        found = replicate(task, replicates, "bootstrap", seed=seed, batch=10, **workers)
        notes = [
            f"{n:,} of {plural(replicates, 'replicate')} could not be used: {reason}"
            for reason, n in found.failed.items()
        ]
        if not found.results:
            raise ModelError(notes[0])
        params = pd.DataFrame(np.array(found.results), columns=self.params.index)
        return Bootstrap(
            self.params, params, dict(found.failed), (*notes, *self._narrowness("bootstrap"))
        )

    def _rejected(self, i: int, z: float) -> None:
        return None

    def _clusters(self) -> float:
        return self.log.n_systems

    def _action_notes(self) -> list[str]:
        if len(self.log.actions) < 2:
            return []
        return [
            f"The log names {plural(len(self.log.actions), 'action')}, which are not told apart."
        ]

    def _coarse_cautions(self) -> list[str]:
        if coarse_step(self.log) is None:
            return []
        return [
            "The times are recorded in steps that are coarse beside the intervals, which makes "
            "failures look more regular than they are. ties='jitter' allows for that."
        ]


def refuse_pooled(given: object) -> None:
    """For a question that needs a virtual age."""
    if isinstance(given, PooledFit | PooledProcess):
        name = given.model.name if isinstance(given, PooledFit) else given.name
        part = " For one component, use Renewal().at(fit.params)." * name.startswith("Superposed")
        raise ModelError(
            f"this needs a model with a virtual age, such as ARAInf, and {name} has none. It can "
            f"be simulated, forecast, compared and given to steady_state.{part}"
        )


@cache
def stand_in() -> Renewal:
    """The model whose rules for ties and for planning PM these follow."""
    return Renewal(initial="new")


def settled(log: Log, ties: Ties | None, resolution: float | None) -> tuple[Log, list[str]]:
    if ties == "keep" and (log.gaps()[log.kind == FAILURE] == 0).any():
        raise ModelError(
            "this model cannot keep tied failures, since an interval of 0 has no density. Use "
            "ties='merge' or ties='spread'."
        )
    return settle_ties(stand_in(), log, ties, resolution)


def replay(process: PooledProcess, log: Log, rng: np.random.Generator) -> Log:
    """A simulated log with the systems, the windows and the PM dates of this one."""
    late = log.entry > 0
    initial = process.initial or ("stationary" if late.any() else None)
    state = process.opening(log.n_systems, initial, rng)
    if late.any() and initial in STEADY:
        state[~late] = process.opening(int((~late).sum()), "new", rng)
    like = as_simulated(process.run(state, Schedule.like(log), rng, record=True))
    time = like.time + np.repeat(log.entry, np.diff(like.offsets))
    return Log(log.systems, like.offsets, time, like.kind, log.entry)


def _refit(
    model: PooledModel,
    process: PooledProcess,
    log: Log,
    fixed: Mapping[str, float],
    rng: np.random.Generator,
) -> Floats:
    return np.asarray(model.fit_settled(replay(process, log, rng), (), fixed).params, np.float64)
