"""Do two groups of systems have the same mean cumulative function?"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from imperfect.analysis.mcf import MCF, Events, estimate
from imperfect.errors import FitError, LogError
from imperfect.estimation.profile import normal_quantile
from imperfect.logs import Log
from imperfect.logs.log import count
from imperfect.logs.read import as_log
from imperfect.models.summary import bullet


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

    def __repr__(self) -> str:
        head = f"{self.verdict} (statistic {self.statistic:.3g}, p-value {self.pvalue:.3g})"
        shown = self.table.to_string(max_rows=12, float_format="{:.5g}".format)
        return "\n".join([head, shown, *map(bullet, self.notes)])


def compare_mcf(
    log: Log | pd.DataFrame,
    by: str | Log | pd.DataFrame,
    *,
    cost: str | None = None,
    pm: bool = False,
    alpha: float = 0.05,
) -> MCFComparison:
    """Do two groups of systems fail alike? The robust score test of Lawless and Nadeau (1995).

    Args:
        log: A Log, or a table that `read_log` reads without options.
        by: A further column that divides the systems in two; or the log of other systems.
        cost, pm, alpha: As in `mcf`.
    """
    from scipy.special import stdtr

    normal_quantile(alpha)
    log = as_log(log)
    logs = (
        log.groupby(by, "systems") if isinstance(by, str) else {"first": log, "second": as_log(by)}
    )
    if len(logs) != 2:
        raise LogError(
            f"the column {by!r} gives {count(len(logs), 'group')}, and compare_mcf takes two. Pass "
            f"two logs from log.groupby({by!r})."
        )
    if len({part.unit for part in logs.values()} - {None}) > 1:
        raise LogError("the two logs are in different units of time. Read both with one unit=.")
    if min(part.n_systems for part in logs.values()) < 2:
        raise FitError(
            "a comparison rests on how systems differ, so each group needs at least two."
        )
    a, b = (Events(part, cost, pm) for part in logs.values())
    score, variances, sizes = 0.0, [], []
    for sign, own, other in ((1, a, b), (-1, b, a)):
        others = other.at_risk(own.times)
        weight = np.asarray(others / (own.risk + others) * own.risk, np.float64)
        deviations, m = own.deviations(weight), own.log.n_systems
        score += sign * float(weight @ own.rise)
        variances.append(float(deviations @ deviations) * m / (m - 1))
        sizes.append(m)
    if sum(variances) < 1e-20 * score**2 or sum(variances) == 0:
        raise FitError(
            "at the ages that both groups have reached, too few events differ to compare."
        )
    statistic = score / math.sqrt(sum(variances))
    degrees = sum(variances) ** 2 / sum(
        v * v / (m - 1) for v, m in zip(variances, sizes, strict=True)
    )
    pvalue = 2 * float(stdtr(degrees, -abs(statistic)))
    names = [repr(name) if isinstance(by, str) else f"the {name} log" for name in logs]
    more, fewer = names[:: 1 if score > 0 else -1]
    verdict = (
        f"There {'is more cost' if cost else 'are more failures'} a system in {more} than in "
        f"{fewer}."
    )
    groups = {name: estimate(e, None, alpha) for name, e in zip(logs, (a, b), strict=True)}
    return MCFComparison(
        groups,
        _difference(a, b, alpha),
        statistic,
        pvalue,
        verdict if pvalue <= alpha else "The data do not show that the groups differ.",
        tuple(f"{name}: {note}" for name, group in groups.items() for note in group.notes),
    )


def _difference(a: Events, b: Events, alpha: float) -> pd.DataFrame:
    start = max(e.log.entry.min() for e in (a, b))
    times = np.union1d(a.times, b.times)
    times = times[(start <= times) & (times <= min(e.log.end.max() for e in (a, b)))]
    difference, variance, reach = np.zeros((3, len(times)))
    for sign, events in ((1, a), (-1, b)):
        later, rows = events.since(start), np.searchsorted(events.times, times, "right")
        difference += sign * np.append(0.0, np.cumsum(later.rise))[rows]
        own = later.robust_variance()
        variance += np.append(0.0, own)[rows]
        reach += np.append(0.0, own * later.widening(alpha) ** 2)[rows]
    half = np.sqrt(reach)
    columns = {
        "difference": difference,
        "stderr": np.sqrt(variance),
        "lower": difference - half,
        "upper": difference + half,
    }
    return pd.DataFrame(columns, pd.Index(times, name="time"))
