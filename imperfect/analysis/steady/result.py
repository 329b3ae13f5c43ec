"""What every steady state offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from operator import attrgetter
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from imperfect.analysis.steady.distribution import SteadyDistribution
from imperfect.console import printed
from imperfect.errors import ModelError
from imperfect.estimation.intervals import quantities
from imperfect.estimation.profile import check_alpha
from imperfect.inference.scenario import Scenario
from imperfect.messages import bullet, noted
from imperfect.numerics.replicates import Workers, check_count
from imperfect.numerics.streams import Seed

Statistic = Callable[["SteadyState"], float]
Of = str | Statistic | Sequence[str | Statistic] | Mapping[str, str | Statistic]

_FIGURES = "mean", "rate", "harmonic_mean"


class SteadyState(ABC):
    """Made by `steady_state`. Everything is computed when it is first asked for.

    Where systems differ, a distribution is that of one picked at random, each as likely as any
    other. For a fit all is at the estimates, and `conf_int` gives intervals.

    Attributes:
        notes: What was assumed.
    """

    def __init__(self, scenario: Scenario) -> None:
        # A subclass may replace the second by one with the same steady state.
        self._asked = self._scenario = scenario
        self.notes = tuple(scenario.notes)

    @property
    @abstractmethod
    def mean(self) -> float:
        """The mean time between failures; where systems differ, the average of their means."""

    @property
    @abstractmethod
    def rate(self) -> float:
        """Failures per system and unit of time."""

    @property
    def unit(self) -> str | None:
        """Of time, if the log that was fitted has one."""
        return None if self._scenario.fit is None else self._scenario.fit.log.unit

    @property
    def harmonic_mean(self) -> float:
        """The fleet's running time per failure, 1 / `rate`. It is at most `mean`."""
        return 1 / self.rate if self.rate else math.inf

    @property
    @abstractmethod
    def error(self) -> float:
        """The numerical error of `mean`, as a share of it."""

    @cached_property
    def interval(self) -> SteadyDistribution:
        """The time from one failure to the next."""
        return self._distribution("interval")

    @cached_property
    def age_after_repair(self) -> SteadyDistribution:
        """The virtual age just after a repair."""
        return self._distribution("age_after_repair")

    @cached_property
    def time_since_repair(self) -> SteadyDistribution:
        """At an arbitrary moment. It is distributed as the residual life."""
        return self._distribution("time_since_repair")

    @cached_property
    def residual_life(self) -> SteadyDistribution:
        """The time from an arbitrary moment to the next failure."""
        return self._distribution("residual_life")

    @cached_property
    def spread(self) -> SteadyDistribution:
        """The length of the cycle, from a failure to the next, that holds an arbitrary moment."""
        return self._distribution("spread")

    @cached_property
    def virtual_age(self) -> SteadyDistribution:
        """At an arbitrary moment."""
        return self._distribution("virtual_age")

    @cached_property
    def age_at_cycle_start(self) -> SteadyDistribution:
        """The virtual age just after the last repair before an arbitrary moment."""
        return self._distribution("age_at_cycle_start")

    @cached_property
    def age_at_cycle_end(self) -> SteadyDistribution:
        """The virtual age just before the first failure after an arbitrary moment."""
        return self._distribution("age_at_cycle_end")

    def nth_interval(self, n: int) -> SteadyDistribution:
        """The interval that ends at the n-th failure of a system that starts new."""
        return self._distribution("interval", check_count("n", n))

    def nth_age(self, n: int) -> SteadyDistribution:
        """The virtual age just after the n-th repair of a system that starts new."""
        return self._distribution("age_after_repair", check_count("n", n))

    def autocorrelation(self, lag: ArrayLike = 1) -> Any:
        """Of two intervals of one system that are `lag` apart. It takes an array of lags too.

        Where systems differ, that adds to it, and it does not die away.
        """
        lags = np.asarray(lag)
        whole = [check_count("lag", k, 0) for k in lags.ravel().tolist()]
        values = [self._autocorrelation(k) if k else 1.0 for k in whole]
        return np.array(values).reshape(lags.shape)[()]

    def conf_int(
        self,
        alpha: float = 0.05,
        *,
        of: Of | None = None,
        draws: int = 400,
        seed: Seed = 0,
        **workers: Unpack[Workers],
    ) -> pd.DataFrame:
        """Intervals for the steady state of a fit, from draws of its parameters.

        Args:
            alpha: One minus the level.
            of: `"mean"`, `"rate"`, `"harmonic_mean"` or a function of a steady state; a list of
                these; or a mapping from labels to them, such as
                `{"median": lambda s: s.interval.median()}`. By default the first two.
        """
        check_alpha(alpha)
        if self._scenario.fit is None:
            raise ModelError("a process has no uncertainty. Pass a fit to steady_state.")
        asked: Any = _FIGURES[:2] if of is None else of
        try:
            items: dict[str, Any] = quantities(asked, _FIGURES)
        except ModelError:
            items = {}
        if not items:
            raise ModelError(
                f"of= takes {', '.join(_FIGURES)} or functions of a steady state, each with a name "
                f"of its own, not {of!r}."
            )
        named = {k: item if callable(item) else attrgetter(item) for k, item in items.items()}
        estimates = [statistic(self) for statistic in named.values()]
        task = partial(_statistics, self._maker(), list(named.values()))
        spread = self._asked.over_draws(task, draws, seed, **workers)
        least = -math.inf if any(map(callable, items.values())) else 0
        lower, upper = spread.interval(alpha, len(named), least)
        table = pd.DataFrame({"estimate": estimates, "lower": lower, "upper": upper}, list(named))
        return noted(table, (*spread.notes, *self.notes))

    @printed
    def __repr__(self) -> str:
        mean = f"{self.mean:.6g}" if self.mean < math.inf else "infinite"
        lines = [f"Steady state of {self._asked.name}", f"Mean time between failures: {mean}"]
        if self.error > 1e-6:
            lines[1] += f" ± {self.error * self.mean:.2g}"
        if not math.isclose(self.mean, self.harmonic_mean, rel_tol=1e-5):
            lines[1] += ", as the average of the systems' means"
            lines.append(f"The fleet's running time per failure: {self.harmonic_mean:.6g}")
        if self._scenario.fit is not None:
            lines.append("This is at the estimates; conf_int() gives intervals.")
        return "\n".join([*lines, *map(bullet, self.notes)])

    def _need_exact(self, exact: bool) -> None:
        """Refuse questions on the first failures, where a likeness holds only in the long run."""
        if not exact:
            raise ModelError(
                f"with this hazard {self._asked.name} has its steady state only in the long run, "
                "which says nothing of its first failures. Use simulate(failures=...) for those."
            )

    @abstractmethod
    def _maker(self) -> Callable[[Scenario], SteadyState]:
        """How to make the like of it for other parameter values."""

    @abstractmethod
    def _distribution(self, name: str, n: int | None = None) -> SteadyDistribution: ...

    @abstractmethod
    def _autocorrelation(self, lag: int) -> float: ...


def title(name: str, n: int | None) -> str:
    return name.replace("_", " ").capitalize() + ("" if n is None else f" number {n:,}")


def _statistics(
    make: Callable[[Scenario], SteadyState], statistics: list[Statistic], scenario: Scenario
) -> list[float]:
    steady = make(scenario)
    return [statistic(steady) for statistic in statistics]
