"""Do two groups of systems have the same mean cumulative function?"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from imperfect.analysis.mcf import MCF, Events, estimate
from imperfect.console import printed, visible
from imperfect.errors import FitError, LogError, ModelError
from imperfect.estimation.profile import normal_quantile
from imperfect.logs import Log
from imperfect.logs.log import count
from imperfect.logs.noted import bullet
from imperfect.logs.read import as_log
from imperfect.logs.subsets import further_column
from imperfect.numerics.arrays import group_of


@dataclass(frozen=True, eq=False, repr=False)
class MCFComparison:
    """Made by `compare_mcf`.

    Attributes:
        groups: The MCF of each of the two groups.
        table: The first less the second, as `difference`, `stderr`, `lower` and `upper`, over the
            ages that both have reached. It is 0 where the later of the two starts.
        statistic, pvalue, verdict: The test that the two are the same at those ages.
        notes: What to bear in mind.
    """

    groups: dict[Any, MCF]
    table: pd.DataFrame
    statistic: float
    pvalue: float
    verdict: str
    notes: tuple[str, ...]

    @printed
    def __repr__(self) -> str:
        head = f"{self.verdict} (statistic {self.statistic:.3g}, p-value {self.pvalue:.3g})"
        shown = self.table.to_string(max_rows=12, float_format="{:.5g}".format)
        return "\n".join([visible(head), shown, *map(bullet, self.notes)])


def compare_mcf(
    log: Log | pd.DataFrame,
    other: Log | pd.DataFrame | None = None,
    *,
    by: str | None = None,
    cost: str | None = None,
    pm: bool = False,
    alpha: float = 0.05,
) -> MCFComparison:
    """Do two groups of systems fail alike? The robust score test of Lawless and Nadeau (1995).

    Args:
        log: A Log, or a table that `read_log` reads without options.
        other: The log of other systems.
        by: In its place, a further column that divides the systems in two.
        cost, pm, alpha: As in `mcf`.
    """
    normal_quantile(alpha)
    logs = _two_logs(as_log(log), other, by)
    if len({part.unit for part in logs.values()} - {None}) > 1:
        raise LogError("the two logs are in different units of time. Read both with one unit=.")
    if min(part.n_systems for part in logs.values()) < 2:
        raise FitError(
            "a comparison rests on how systems differ, so each group needs at least two."
        )
    a, b = (Events(part, cost, pm) for part in logs.values())
    statistic, pvalue = _score_test(a, b)
    names = [repr(name) if by else f"the {name} log" for name in logs]
    more, fewer = names[:: 1 if statistic > 0 else -1]
    verdict = (
        f"There {'is more cost' if cost else 'are more failures'} a system in {more} than in "
        f"{fewer}."
    )
    shared = []
    if both := len(a.log.systems.intersection(b.log.systems)):
        shared = [
            f"The logs share the labels of {count(both, 'system')}. The test holds only if these "
            "are different systems."
        ]
    groups = {name: estimate(e, None, alpha) for name, e in zip(logs, (a, b), strict=True)}
    return MCFComparison(
        groups,
        _difference(a, b, alpha),
        statistic,
        pvalue,
        verdict if pvalue <= alpha else "The data do not show that the groups differ.",
        (*shared, *(f"{name}: {note}" for name, group in groups.items() for note in group.notes)),
    )


def _score_test(a: Events, b: Events) -> tuple[float, float]:
    """The more cautious of two tests: with each group's own variance, and with a pooled one.

    The first allows for groups that spread differently. The second is needed where one group
    is small, since a few systems without failures show no spread at all.
    """
    from scipy.special import stdtr

    times = np.union1d(a.times, b.times)
    risks = np.array([a.at_risk(times), b.at_risk(times)], np.float64)
    both, shared = risks.sum(axis=0), risks.min(axis=0) > 0
    weight, slots = risks.prod(axis=0) / both, [np.searchsorted(times, e.times) for e in (a, b)]
    totals, squares = (
        shared
        * sum(
            np.bincount(at[e.slot], e.amount**power, len(times))
            for e, at in zip((a, b), slots, strict=True)
        )
        for power in (1, 2)
    )
    expected, score, own, sizes, spread = np.append(0.0, np.cumsum(totals / both)), 0.0, [], [], 0.0
    for sign, events, at in zip((1, -1), (a, b), slots, strict=True):
        log, deviations = events.log, events.deviations(weight[at])
        score += sign * float(weight[at] @ events.rise)
        own.append(float(deviations @ deviations) * log.n_systems / (log.n_systems - 1))
        sizes.append(log.n_systems)
        first, stop = (np.searchsorted(times, t, "right") for t in (events.entry, log.end))
        seen = np.bincount(events.owner, events.amount * shared[at[events.slot]], log.n_systems)
        spread += float(((seen - expected[stop] + expected[first]) ** 2).sum())
    if not spread > 1e-20 * squares.sum() or not squares.any():
        raise FitError(
            "there is nothing to test: at the ages that both groups have reached, no system "
            "differs from any other."
        )
    pooled = spread / squares.sum() * (weight / both) @ squares * sum(sizes) / (sum(sizes) - 1)
    tests = [(float(pooled), sum(sizes) - 1.0)]
    if sum(own) > 1e-12 * pooled:
        tests.append(
            (
                sum(own),
                sum(own) ** 2 / sum(v * v / (m - 1) for v, m in zip(own, sizes, strict=True)),
            )
        )
    pvalue, statistic = max(
        (2 * float(stdtr(degrees, -abs(score) / math.sqrt(v))), score / math.sqrt(v))
        for v, degrees in tests
    )
    return statistic, pvalue


def _two_logs(log: Log, other: Log | pd.DataFrame | None, by: str | None) -> dict[Any, Log]:
    if (other is None) == (by is None) or isinstance(other, str):
        raise ModelError("pass either a second log, or by= with the name of a column.")
    if other is not None:
        return {"first": log, "second": as_log(other)}
    cells = further_column(log, by, "to group by")
    if (cells.groupby(group_of(log.offsets)).nunique() > 1).any():
        raise LogError(
            f"the column {by!r} changes within a system, and the test is for groups of different "
            f"systems. Look at the mcf of each log in log.groupby({by!r})."
        )
    if len(logs := log.groupby(str(by), "systems")) != 2:
        raise LogError(
            f"the column {by!r} gives {count(len(logs), 'group')}, and compare_mcf takes two. Pass "
            f"two logs from log.groupby({by!r})."
        )
    return logs


def _difference(a: Events, b: Events, alpha: float) -> pd.DataFrame:
    start = max(e.log.entry.min() for e in (a, b))
    times = np.union1d(a.times, b.times)
    times = times[(start <= times) & (times <= min(e.log.end.max() for e in (a, b)))]
    difference, variance, reach = np.zeros((3, len(times)))
    typical = np.abs(np.append(a.amount, b.amount)).mean()
    for sign, events in ((1, a), (-1, b)):
        later, rows = events.since(start), np.searchsorted(events.times, times, "right")
        difference += sign * np.append(0.0, np.cumsum(later.rise))[rows]
        variance += np.append(0.0, later.robust_variance())[rows]
        # A group without events so far has shown no spread, but may well have had some.
        unseen = -np.log(alpha / 2) * typical / np.maximum(events.at_risk(times), 1)
        own = np.append(0.0, later.reach(alpha))[rows]
        reach += np.where(own > 0, own, unseen) ** 2
    half = np.sqrt(reach)
    columns = {
        "difference": difference,
        "stderr": np.sqrt(variance),
        "lower": difference - half,
        "upper": difference + half,
    }
    return pd.DataFrame(columns, pd.Index(times, name="time"))
