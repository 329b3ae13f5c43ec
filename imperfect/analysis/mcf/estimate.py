"""The mean cumulative function: failures, or their cost, per system by each age, with no model."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from imperfect.console import printed
from imperfect.errors import FitError, LogError, ModelError
from imperfect.estimation.profile import normal_quantile
from imperfect.logs import FAILURE, PM, Log
from imperfect.logs.log import further_column
from imperfect.logs.reading.read import as_log
from imperfect.messages import Note, Notes, bullet, plural
from imperfect.numerics.arrays import Bools, Floats, Ints, before_each, group_of

Variance = Literal["robust", "poisson"]

_FEW = 10  # systems under which the robust variance runs low
_WIDEST = 2.5  # times the exact Poisson bounds, beyond which a few systems cannot push ours


class Events:
    """The events that count, and who was at risk at each of their distinct `times`."""

    def __init__(self, log: Log, cost: str | None, pm: bool) -> None:
        rows = np.flatnonzero((log.kind == FAILURE) | ((log.kind == PM) & pm))
        self.costed = cost is not None
        self.log, self.owner = log, group_of(log.offsets)[rows]
        self.amount = np.ones(len(rows)) if cost is None else _costs(log, cost, rows)
        self.times, self.slot = np.unique(log.time[rows], return_inverse=True)
        # A system is at risk after its entry, and at it where that has to count.
        at_once = log.entry == log.entry.min()
        at_once[self.owner[log.time[rows] == log.entry[self.owner]]] = True
        self.entry = np.where(at_once, np.nextafter(log.entry, -np.inf), log.entry)
        self.first, self.stop = (
            np.searchsorted(self.times, t, "right") for t in (self.entry, log.end)
        )
        self.risk = self.at_risk(self.times)
        self.rise = self.per_time(self.amount) / self.risk

    def at_risk(self, times: Floats) -> Ints:
        return np.searchsorted(np.sort(self.entry), times) - np.searchsorted(
            np.sort(self.log.end), times
        )

    def since(self, age: float) -> Events:
        """With the earlier events counting for nothing."""
        later = copy.copy(self)
        later.amount = self.amount * (self.times >= age)[self.slot]
        later.rise = self.rise * (self.times >= age)
        return later

    def per_time(self, values: Floats) -> Floats:
        return np.bincount(self.slot, values, len(self.times)).astype(np.float64)

    def deviations(self, weight: Floats) -> Floats:
        """Each system's part in the error of Σ weight · rise."""
        common = np.append(0.0, np.cumsum(weight * self.rise / self.risk))
        own = np.bincount(
            self.owner, self.amount * (weight / self.risk)[self.slot], self.log.n_systems
        )
        return np.asarray(own - (common[self.stop] - common[self.first]))

    def widening(self, alpha: float) -> Floats:
        """The multiple of the robust error that bounds it, as in Student's test of a mean.

        The number of systems is that at risk, averaged over where the variance arose.
        """
        from scipy.special import stdtrit

        weight = self.per_time(self.amount**2) / self.risk**2 * (self.risk > 1) + 1e-300
        m = np.maximum(np.cumsum(weight) / np.cumsum(weight / self.risk), 2)
        # The quantile is dear, and smooth in 1 / m.
        grid = np.linspace(1e-9, 0.5, 1001)
        quantiles = np.log(-stdtrit(1 / grid - 1, alpha / 2) / np.sqrt(1 - grid))
        return np.exp(np.interp(1 / m, grid, quantiles))

    def poisson_variance(self, counted: Bools | bool = True) -> Floats:
        return np.cumsum(self.per_time(self.amount**2) / self.risk**2 * counted)

    def reach(self, alpha: float) -> Floats:
        """Half the width of the robust bounds.

        The spread between systems says nothing where one alone was at risk, or where all failed
        alike, so Poisson's variance stands in there.
        """
        spread, chance = self.robust_variance(), self.poisson_variance()
        lone = self.poisson_variance(self.risk == 1)
        square = np.where(spread > 1e-9 * chance, spread, chance - lone) * self.widening(alpha) ** 2
        return np.sqrt(square + lone * normal_quantile(alpha) ** 2)

    def robust_variance(self) -> Floats:
        """Σ deviation² at every time, through what each time adds to it.

        While a system is at risk its deviation is its `level` less what is `common` to all.
        """
        size, step = len(self.times), self.rise / self.risk
        common, jump = np.append(0.0, np.cumsum(step)), self.amount / self.risk[self.slot]
        level = common[self.first][self.owner] + before_each(jump, self.owner)
        # The deviations of those at risk add up to minus the final ones of those that have left.
        left = np.cumsum(np.bincount(self.stop, self.deviations(np.ones(size)), size + 1))[:-1]
        own = self.per_time(jump * (2 * (level - common[1:][self.slot]) + jump))
        return np.maximum(np.cumsum(own + step * (2 * left + self.risk * step)), 0.0)


@dataclass(frozen=True, eq=False, repr=False)
class MCF:
    """Made by `mcf`.

    Attributes:
        table: One row for each age with an event: the systems `at_risk`, the `events`, and from
            then on the `mcf` with its `stderr`, `lower` and `upper`.
        start, end: The range of ages under observation. The function is 0 at the start.
        notes: What to bear in mind.
    """

    table: pd.DataFrame
    start: float
    end: float
    notes: tuple[Note, ...]
    _unseen: float  # the upper bound before the first event

    def at(self, ages: Any) -> pd.DataFrame:
        """The function with its bounds. Outside the observed range it is unknown, so NaN."""
        given = np.atleast_1d(ages)
        if given.ndim != 1 or given.dtype.kind not in "iuf":
            raise ModelError(f"the ages must be numbers in the log's unit, not {ages!r}.")
        columns = ["mcf", "stderr", "lower", "upper"]
        steps = np.vstack([[0, 0, 0, self._unseen], self.table[columns].to_numpy()])
        values = steps[np.searchsorted(self.table.index, given, "right")]
        values[~((self.start <= given) & (given <= self.end))] = np.nan
        return pd.DataFrame(values, pd.Index(given, name="time"), columns)

    @printed
    def __repr__(self) -> str:
        shown = self.table.to_string(max_rows=12, float_format="{:.5g}".format)
        title = f"Mean cumulative function, from age {self.start:g} to {self.end:g}"
        return "\n".join(
            [title, shown if len(self.table) else "No events.", *map(bullet, self.notes)]
        )


def mcf(
    log: Log | pd.DataFrame,
    *,
    cost: str | None = None,
    pm: bool = False,
    variance: Variance | None = None,
    alpha: float = 0.05,
) -> MCF:
    """The mean number of failures per system by each age (Nelson, 1995), with pointwise bounds.

    Args:
        log: A Log, or a table that `read_log` reads without options.
        cost: A further column. Its values are added up in place of the number of failures.
        pm: Whether PM counts too.
        variance: `"robust"` (Lawless and Nadeau, 1995) comes from how the systems differ, and
            is the default. `"poisson"` takes events as independent; one system has no other.
        alpha: One minus the level of the bounds, which are on the log scale and allow for
            the number of systems.
    """
    return estimate(Events(as_log(log), cost, pm), variance, alpha)


def estimate(events: Events, variance: Variance | None, alpha: float) -> MCF:
    log, z = events.log, normal_quantile(alpha)
    if variance not in (None, "robust", "poisson"):
        raise ModelError(f"variance must be 'robust' or 'poisson', not {variance!r}.")
    if variance == "robust" and log.n_systems == 1:
        raise FitError(
            "the robust variance comes from how systems differ, and the log has only one."
        )
    robust = variance != "poisson" and events.risk.max(initial=0) > 1
    mean = np.cumsum(events.rise)
    spread = chance = events.poisson_variance()
    if robust:
        spread = events.robust_variance()
        if log.n_systems < _FEW:  # so few are alike by chance
            spread = np.where(spread > 1e-9 * chance, spread, chance)
    error = np.sqrt(spread)
    half = events.reach(alpha) if robust else z * error
    lower, upper = mean - half, mean + half
    if (events.amount >= 0).all():
        lower, upper = _on_log_scale(mean, half)
        if robust:
            _restrain(lower, upper, mean, z * error, chance, alpha)
    table = pd.DataFrame(
        {
            "at_risk": events.risk,
            "events": np.bincount(events.slot, minlength=len(mean)),
            "mcf": mean,
            "stderr": error,
            "lower": lower,
            "upper": upper,
        },
        pd.Index(events.times, name="time"),
    )
    # No event among the systems that were watched from the start until the first event.
    start, first = float(log.entry.min()), min(events.times.min(initial=np.inf), log.end.max())
    watched = np.count_nonzero((log.entry == start) & (log.end >= first))
    unseen = -np.log(alpha / 2) / watched if watched and not events.costed else np.inf
    notes = tuple(_notes(events, robust, variance))
    return MCF(table, start, float(log.end.max()), notes, float(unseen))


def _on_log_scale(mean: Floats, half: Floats) -> tuple[Floats, Floats]:
    factor = np.exp(np.minimum(half / np.where(mean > 0, mean, 1.0), 600))
    return mean / factor, mean * factor


def _restrain(
    lower: Floats, upper: Floats, mean: Floats, half: Floats, chance: Floats, alpha: float
) -> None:
    """Student's allowance for a few systems explodes on the log scale, so it is given a limit.

    The bounds always keep the `half` width that the spread itself asks for.
    """
    from scipy.special import gammainccinv, gammaincinv

    rows = np.flatnonzero(upper > _WIDEST * mean)
    size = chance[rows] / mean[rows]  # of one event, if all were alike
    events = mean[rows] / size
    least, most = _on_log_scale(mean[rows], half[rows])
    least = np.minimum(least, size * gammaincinv(events, alpha / 2) / _WIDEST)
    most = np.maximum(most, size * gammainccinv(events + 1, alpha / 2) * _WIDEST)
    lower[rows], upper[rows] = np.maximum(lower[rows], least), np.minimum(upper[rows], most)


def _notes(events: Events, robust: bool, variance: Variance | None) -> list[Note]:
    log, notes = events.log, Notes()
    if not robust and variance != "poisson" and len(events.times):
        notes.add(
            "poisson-bounds",
            "With one system at a time, the bounds take the events as a Poisson process.",
        )
    if robust and (thin := events.times[events.risk < _FEW]).size:
        notes.add(
            "few-at-risk",
            f"Fewer than {_FEW} systems were at risk at {plural(len(thin), 'age')} with an "
            f"event, the first {thin[0]:g}. The bounds are rough there.",
        )
    if credits := int((events.amount < 0).sum()):
        notes.add(
            "negative-cost",
            f"The cost is negative at {plural(credits, 'event')}, so the bounds are not on "
            "the log scale.",
        )
    order = np.argsort(log.entry)
    entry, reach = log.entry[order], np.maximum.accumulate(log.end[order])
    if entry[0] > 0:
        notes.add(
            "late-start",
            f"No system was watched before age {entry[0]:g}, so the count starts there.",
        )
    if (holes := np.flatnonzero(entry[1:] > reach[:-1])).size:
        notes.add(
            "unwatched-ages",
            f"No system was watched from age {reach[holes[0]]:g} to {entry[holes[0] + 1]:g}"
            f"{', among others' * (len(holes) > 1)}, so later values leave out what happens "
            "there.",
        )
    if log.n_systems > 1 and (closed := int((log.kind[log.offsets[1:] - 1] == FAILURE).sum())):
        notes.add(
            "ends-at-event",
            f"For {plural(closed, 'system')} observation ends at a failure. The end then "
            "depends on the failures, which biases the function. Pass end= if they were "
            "watched on.",
        )
    return notes


def _costs(log: Log, cost: str, rows: Ints) -> Floats:
    cells = further_column(log, cost, "for cost=").iloc[rows]
    if cells.dtype.kind in "mM":
        raise LogError(f"cost={cost!r} holds dates or durations. Turn them into numbers.")
    amounts = pd.to_numeric(cells, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if (bad := np.flatnonzero(~np.isfinite(amounts))).size:
        row = rows[bad[0]]
        raise LogError(
            f"cost={cost!r} is missing or no number at {plural(len(bad), 'event')}, first for "
            f"system {log.systems[group_of(log.offsets)[row]]} at time {log.time[row]:g}. Fill it "
            "in, with 0 if there was no cost."
        )
    return np.asarray(amounts)
