"""What every fit has, whatever its model."""

from __future__ import annotations

import math
import os
import warnings
from abc import abstractmethod
from typing import Any, Unpack

import pandas as pd

from imperfect.console import printed, visible
from imperfect.errors import FitError, ImperfectWarning
from imperfect.estimation.estimate import FIXED, Estimate, Method
from imperfect.inference.summary import Summary, summarise
from imperfect.inference.verdicts import Reading
from imperfect.logs import Log
from imperfect.messages.words import number
from imperfect.numerics.replicates import Replication


class BaseFit(Estimate):
    """Estimates, with the model and the log that they are of.

    Attributes:
        model: The model that was fitted.
        log: The log as it was fitted, after ties were merged or spread.
        cautions: Every reason not to take the estimates at face value.
        assumptions: All that was assumed, merged or left out.
    """

    model: Any
    log: Log
    cautions: tuple[str, ...]
    assumptions: tuple[str, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        """The cautions, then the assumptions."""
        return (*self.cautions, *self.assumptions)

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that were not estimated."""
        values, status = self._estimates()
        return {name: value for name, value in values.items() if status[name] == FIXED}

    @property
    @abstractmethod
    def process(self) -> Any:
        """The model at the estimates."""

    @property
    @abstractmethod
    def derived(self) -> pd.Series[float]:
        """Figures that follow from the estimates."""

    @abstractmethod
    def _verdicts(self, readings: dict[str, Reading]) -> list[str]:
        """What the estimates and their intervals say, in plain words."""

    def _estimates(self) -> tuple[dict[str, float], dict[str, str]]:
        """`params` and `status`, without the cost of pandas."""
        return self._values, dict(zip(self._values, self._status, strict=True))

    def _measures(self) -> str:
        """Of how well it fits, in a line."""
        aicc = f"{self.aicc:.2f}" if math.isfinite(self.aicc) else "undefined (too few failures)"
        return f"log-likelihood {self.llf:.3f}, AIC {self.aic:.2f}, AICc {aicc}, BIC {self.bic:.2f}"

    def summary(
        self,
        alpha: float = 0.05,
        *,
        method: Method | None = None,
        **replication: Unpack[Replication],
    ) -> Summary:
        """The estimates and what they say in plain words, as text or, in a notebook, as HTML.

        The arguments choose the intervals, as in `conf_int`.
        """
        return summarise(self, self.conf_int(alpha, method=method, **replication), alpha)

    def require_convergence(self) -> None:
        """Raise a `FitError` unless the values are estimates."""
        if not self.converged:
            raise FitError(f"{self.model.name} has no estimates to work from. {self.cautions[0]}")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its log, as JSON that `imperfect.load` reads."""
        from imperfect.models.saving import save  # it knows every model

        save(self, path)

    def simulate(self, systems: int | None = None, **options: Any) -> Log:
        """Simulate at the estimates: see `Process.simulate`."""
        log: Log = self.process.simulate(systems, **options)
        return log

    @printed
    def __repr__(self) -> str:
        shown = [
            f"{name}={number(value)}" + ("" if status == "ok" else f" ({status})")
            for (name, value), status in zip(self._values.items(), self._status, strict=True)
        ]
        warning = "" if self.converged else ", not converged"
        return visible(
            f"<Fit of {self.model.name}: {', '.join([*shown, self._headline])}{warning}>"
        )

    @property
    def _headline(self) -> str:
        return f"llf={self.llf:.3f}"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def warn_unless_converged(fit: BaseFit) -> None:
    if not fit.converged:
        warnings.warn(f"{fit.model.name}: {fit.cautions[0]}", ImperfectWarning, stacklevel=3)
