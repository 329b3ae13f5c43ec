"""What every fit has, whatever its model, and its summary."""

from __future__ import annotations

import math
import os
import textwrap
import warnings
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import pandas as pd

from imperfect.console import printable, printed, visible
from imperfect.core.readings import Reading
from imperfect.errors import FitError, ImperfectWarning
from imperfect.estimation.estimate import BOUNDARY, DIVERGED, FIXED, FLAT, OK, Estimate, Method
from imperfect.estimation.search import Maximum
from imperfect.inference.data import ModelData
from imperfect.inference.records import Record, write_file, write_model, write_points
from imperfect.logs import Log
from imperfect.logs.json import write_log, write_notes, write_numbers
from imperfect.messages import WIDTH, Note, Notes, bullet, number, plural, prefixed, without_math
from imperfect.numerics.copulas import Copula
from imperfect.numerics.replicates import Replication
from imperfect.numerics.streams import Seed


class BaseFit(Estimate):
    """Estimates, with the model and the log that they are of.

    Attributes:
        model: The model that was fitted.
        log: The log as it was fitted, after ties were merged or spread.
        priors: Those that were given, if the fit is Bayesian; else None.
    """

    _kind: ClassVar[str] = "fit"  # of its file
    _unusable: Note | None = None  # why its values are no estimates, though the search ended
    comparable = True  # whether `llf` is the likelihood of the failure times
    priors: dict[str, Any] | None = None

    def __init__(self, data: ModelData, maximum: Maximum, fixed: Mapping[str, float]) -> None:
        self.data, self.model, self.log = data, data.model, data.log
        super().__init__(data.objective, maximum, fixed)

    @cached_property
    def cautions(self) -> tuple[Note, ...]:
        """Every reason not to take the estimates at face value, the gravest first."""
        gravest = (
            [self._unusable] if self._unusable else [*self._warnings, *_estimate_cautions(self)]
        )
        return *gravest, *self._cautions()

    @cached_property
    def assumptions(self) -> tuple[Note, ...]:
        """All that was assumed, merged or left out."""
        return tuple(dict.fromkeys([*self.data.notes, *self._assumed(), *self.log.notes]))

    @property
    def maximum_likelihood(self) -> Any:
        """The fit itself, unless it is Bayesian."""
        return self

    @property
    def copula(self) -> Copula | None:
        """For IAT1, its copula at the estimates, with `pdf`, `cdf` and the tails; else None."""
        return None

    @property
    def notes(self) -> tuple[Note, ...]:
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

    @property
    def _warnings(self) -> list[Note]:
        """The cautions that are also given as warnings."""
        return []

    @property
    def _coarse(self) -> list[Note]:
        """The one caution that a ranking needs. The others may take further fits."""
        return []

    def _cautions(self) -> list[Note]:
        """Those of its kind of model, which hold with priors too."""
        return []

    def _assumed(self) -> list[Note]:
        return []

    def _remarks(self) -> list[str]:
        """A few words on its predictions, for a table of models."""
        return []

    def _uncertainty(self, n: int, seed: Seed) -> pd.DataFrame:
        """Rows for `Process.at` that carry all of the fit's uncertainty."""
        return self.draws(n, seed=seed)

    def _tempering(self) -> float:
        """The power to which its objective must be raised, to count as a likelihood."""
        return 1.0

    def _record(self) -> Record:
        """What its file needs to restore the search."""
        scans = {self._index[i]: write_points(scan) for i, scan in self.maximum.scans.items()}
        return {"search": {"peaks": write_points(self.maximum.peaks), "scans": scans}}

    def _warn(self) -> None:
        for note in self._warnings if self.converged else self.cautions[:1]:
            warnings.warn(prefixed(self.model.name, note), ImperfectWarning, stacklevel=3)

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
        record = {
            "kind": self._kind,
            "model": write_model(self.model),
            "params": self._values,
            "fixed": list(self.fixed),
            "stderr": dict(zip(self._values, write_numbers(self.bse), strict=True)),
            "loglik": write_numbers([self.llf])[0],
            "assumptions": list(self.data.notes),
            "note_codes": write_notes(self.data.notes),
            "log": write_log(self.log),
        }
        write_file(record | self._record(), path)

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


def _estimate_cautions(fit: BaseFit) -> list[Note]:
    """Those that any model may need."""
    values, status = fit._estimates()
    found, spreads = Notes(), [p.name for p in fit.model.between_systems]
    if runaway := [name for name in status if status[name] == DIVERGED]:
        found.add(
            "not-converged",
            f"The fit did not converge: the likelihood was still rising at {runaway[0]} = "
            f"{values[runaway[0]]:.3g}, where the search gives up. The values shown are "
            "not estimates. The failures are too few, too regular, or from too narrow a "
            "range of ages for this model. Use a simpler one, or fixed=.",
        )
    elif not fit.converged:
        found.add(
            "not-converged",
            "The fit did not converge: the search stopped short of a maximum, and the values "
            f"shown are not estimates.{fit.model.stalls_because} Use a simpler model, or "
            "fixed=.",
        )
    for name in status if fit.converged else ():
        if status[name] == FLAT:
            found.add(
                "flat-likelihood",
                f"The data do not pin down {name}: the likelihood is nearly flat in it. Rely "
                "on its interval, not on its estimate or a standard error.",
            )
        elif status[name] == BOUNDARY and name in spreads and values[name] == 0:
            found.add(
                "on-boundary",
                f"{name} is estimated as 0: the systems differ no more than chance explains. "
                "That is on its boundary, so rely on its interval and not on a standard "
                "error.",
            )
        elif status[name] == BOUNDARY:
            found.add(
                "on-boundary",
                f"{name} is estimated on its boundary, {values[name]:g}, where a standard "
                "error has no meaning. Rely on its interval. The other standard errors take "
                "it as known.",
            )
    if fit.few_failures:
        found.add(
            "few-failures",
            f"Too few failures to be sure of much: {fit.nobs} for "
            f"{plural(fit.n_params, 'parameter')}. Estimates are biased, and standard errors "
            "too small.",
        )
    return found


if TYPE_CHECKING:
    import pandas as pd

    pass


@dataclass(frozen=True, repr=False)
class Summary:
    """Print it, or leave it as the last line of a notebook cell.

    Attributes:
        verdicts: What the fit says, in plain words.
        table: The heading and the rows of the table of estimates.
        measures: The log-likelihood, the information criteria and derived values.
    """

    title: str
    verdicts: tuple[str, ...]
    table: tuple[tuple[str, ...], ...]
    measures: tuple[str, ...]
    notes: tuple[str, ...]

    @printed
    def __repr__(self) -> str:
        table = [[printable(visible(cell)) for cell in row] for row in self.table]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        rows = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in table
        ]
        blocks = [
            [visible(self.title)],
            [textwrap.fill(visible(sentence), WIDTH) for sentence in self.verdicts],
            rows if len(rows) > 1 else [],
            list(map(visible, self.measures)),
            [bullet(note) for note in self.notes],
        ]
        return "\n\n".join("\n".join(block) for block in blocks if block)

    def _repr_html_(self) -> str:
        def each(tag: str, texts: tuple[str, ...]) -> str:
            return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

        rows = "".join(
            f"<tr>{each('th', row[:1])}{each('td', row[1:])}</tr>" for row in self.table[1:]
        )
        return without_math(
            f"<p><strong>{escape(self.title)}</strong></p>{each('p', self.verdicts)}"
            f"<table><thead><tr>{each('th', self.table[0])}</tr></thead><tbody>{rows}</tbody>"
            f"</table>{each('p', self.measures)}<ul>{each('li', self.notes)}</ul>"
        )


def summarise(fit: BaseFit, intervals: pd.DataFrame, alpha: float) -> Summary:
    level = f"{100 * (1 - alpha):.6g}%"
    readings = {
        str(name): Reading(str(name), value, lower, upper, status, level)
        for (name, value), lower, upper, status in zip(
            fit.params.items(), intervals["lower"], intervals["upper"], fit.status, strict=True
        )
    }
    table: list[tuple[str, ...]] = [("", "estimate", "std. error", f"{level} interval", "")]
    table += [
        _row(r, error, fit.converged) for r, error in zip(readings.values(), fit.bse, strict=True)
    ]

    measures = [fit._measures()]
    if len(fit.derived):
        measures.append("derived: " + ", ".join(f"{n} {v:.4g}" for n, v in fit.derived.items()))
    log = fit.log
    sizes = [plural(log.n_systems, "system"), plural(log.n_failures, "failure")]
    sizes += [plural(log.n_pm, "PM")] if log.n_pm else []
    sizes += [f"time in {log.unit}"] if log.unit else []
    said = ["The fit did not converge, so it says nothing about ageing or repairs."]
    return Summary(
        title=f"{fit.model.name}, {fit.model.title}: {', '.join(sizes)}",
        verdicts=tuple(fit._verdicts(readings) if fit.converged else said),
        table=tuple(table),
        measures=tuple(measures),
        notes=(
            *fit.cautions,
            *(intervals.attrs["notes"] if fit.converged else ()),
            *fit.assumptions,
        ),
    )


def _row(reading: Reading, error: float, converged: bool) -> tuple[str, ...]:
    if reading.status == FIXED:
        return reading.name, number(reading.value), "", "", FIXED
    trusted = converged and reading.status == OK
    return (
        reading.name,
        number(reading.value),
        f"{error:.3g}" if trusted else "none",
        f"{number(reading.lower)} to {number(reading.upper)}",
        "" if reading.status == OK else reading.status,
    )
