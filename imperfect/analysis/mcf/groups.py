"""Do groups of systems have the same mean cumulative function?"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from imperfect.analysis.mcf.estimate import MCF, Events, estimate
from imperfect.console import printed, visible
from imperfect.errors import FitError, LogError, ModelError
from imperfect.estimation.profile import check_alpha
from imperfect.logs import Log
from imperfect.logs.log import further_column
from imperfect.logs.reading.read import as_log
from imperfect.messages import Note, Notes, bullet, plural, prefixed
from imperfect.numerics.arrays import Floats, Ints, group_of

_SHAPE = 0.1  # the share of the level that goes to the test of when the failures come
_MOST_GROUPS = 100
_SMALL = 10  # systems, in a group that is under half as large as others


@dataclass(frozen=True, eq=False, repr=False)
class MCFComparison:
    """Made by `compare_mcf`.

    Attributes:
        groups: The MCF of each group.
        table: The first less the second, as `difference`, `stderr`, `lower` and `upper`, over the
            ages that both have reached. It is 0 where the later of the two starts. For more than
            two groups it has each `group` less all the others.
        statistic, pvalue, verdict: The test that the groups are the same at those ages. For two,
            the statistic is a score over its standard error, positive if the first has more
            failures, or has them earlier. For more groups it is like a χ². It is that of the test
            which gave the p-value.
        notes: What to bear in mind.
    """

    groups: dict[Any, MCF]
    table: pd.DataFrame
    statistic: float
    pvalue: float
    verdict: str
    notes: tuple[Note, ...]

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
    """Do groups of systems fail alike? Robust score tests, after Lawless and Nadeau (1995).

    One test asks how many failures each group has. The other asks when it has them, with a weight
    that falls with age (Cook, Lawless and Nadeau, 1996), and finds curves that part and meet
    again. They share the level, nine parts to one, and give one p-value. Where small groups stand
    beside large ones, half of the level goes to the same tests of the large ones alone.

    Args:
        log: A Log, or a table that `read_log` reads without options.
        other: The log of other systems.
        by: In its place, a further column that divides the systems into two or more groups.
        cost, pm, alpha: As in `mcf`.
    """
    check_alpha(alpha)
    logs = _logs(whole := as_log(log), other, by)
    if len({part.unit for part in logs.values()} - {None}) > 1:
        raise LogError("the two logs are in different units of time. Read both with one unit=.")
    if small := [name for name, part in logs.items() if part.n_systems < 2]:
        raise FitError(
            "a comparison rests on how systems differ, so each group needs at least two, and "
            f"{small[0]!r} has one. Join it to another, or leave it out."
        )
    events = [Events(part, cost, pm) for part in logs.values()]
    sizes = np.array([part.n_systems for part in logs.values()])
    tests = _all_tests(events, sizes)
    best = min(tests, key=lambda test: test.pvalue)
    pvalue, found = best.pvalue, [test for test in tests if test.pvalue <= alpha]
    names = [repr(name) if by else f"the {name} log" for name in logs]
    verdict = _verdict(found, best, names, cost)

    notes = Notes()
    few = sizes < min(_SMALL, sizes.max() / 2)
    if found and all(few[test.among].any() for test in found):
        notes.add(
            "few-systems",
            f"The finding rests in part on the {sizes.min()} systems of "
            f"{names[sizes.argmin()]}. If the systems of a small group differ more among "
            "themselves than the others do, chance gives such a p-value several times as "
            "often as it says.",
        )
    if len(logs) == 2:
        table = _difference(events[0], events[1], alpha)
        if both := len(events[0].log.systems.intersection(events[1].log.systems)):
            notes.add(
                "shared-labels",
                f"The logs share the labels of {plural(both, 'system')}. The test holds only "
                "if these are different systems.",
            )
    else:
        others = (whole.select(whole.systems.difference(e.log.systems, sort=False)) for e in events)
        tables = [
            _difference(e, Events(rest, cost, pm), alpha)
            for e, rest in zip(events, others, strict=True)
        ]
        table = pd.concat(tables, keys=list(logs), names=["group"])
    apart = int(((table["lower"] > 0) | (table["upper"] < 0)).sum())
    if pvalue > alpha and apart > len(table) / 4:
        notes.add(
            "intervals-exclude-zero",
            f"Yet {apart:,} of the table's {len(table):,} intervals exclude 0. Each holds for "
            "its own age only, so that may be chance, or a difference that the test is too "
            "weak for.",
        )
    groups = {name: estimate(e, None, alpha) for name, e in zip(logs, events, strict=True)}
    notes += [prefixed(name, note) for name, group in groups.items() for note in group.notes]
    return MCFComparison(groups, table, best.statistic, pvalue, verdict, tuple(notes))


class _Test(NamedTuple):
    """`excess` has the score of each group in `among`, over the amount expected of it."""

    pvalue: float
    statistic: float
    excess: Floats
    among: Ints
    of_timing: bool = False

    def at_share(self, share: float) -> _Test:
        """With the p-value that it has where tests divide the level as in Šidák's rule."""
        pvalue = -math.expm1(math.log1p(-self.pvalue) / share) if self.pvalue < 1 else 1.0
        return self._replace(pvalue=pvalue)


def _all_tests(groups: list[Events], sizes: Ints) -> list[_Test]:
    """Of all groups, then of the large ones: the vague variances of small groups blunt a test."""
    if not (tests := _score_tests(groups)):
        raise FitError(
            "there is nothing to test: at the ages that the groups share, no system differs from "
            "any other."
        )
    large = np.flatnonzero(sizes >= min(_SMALL, np.sort(sizes)[-2] / 2))
    if len(large) == len(groups) or not (more := _score_tests([groups[g] for g in large])):
        return tests
    if len(large) == 2:  # like a χ², as for any other comparison of several groups
        more = [test._replace(statistic=test.statistic**2) for test in more]
    return [test.at_share(0.5) for test in (*tests, *(t._replace(among=large) for t in more))]


def _score_tests(groups: list[Events]) -> list[_Test]:
    """Of how much happens in each group, and of when, as far as the data can show these."""
    pool = _Pool(groups)
    if (amount := pool.test(pool.shared)) is None:
        return []
    # Age is measured by the information so far, and centred, so that no unit or tail matters.
    information = pool.squares * (1 - (pool.shares**2).sum(axis=0))
    passed = (np.cumsum(information) - information / 2) / information.sum()
    timing = pool.test((0.5 - passed) * pool.shared) if np.count_nonzero(information) > 1 else None
    if timing is None:
        return [amount]
    return [amount.at_share(1 - _SHAPE), timing._replace(of_timing=True).at_share(_SHAPE)]


def _verdict(found: list[_Test], best: _Test, names: list[str], cost: str | None) -> str:
    """A difference in amount is always told; one in timing if it gave the p-value."""
    if not found:
        return "The data do not show that the groups differ."

    def ends(of_timing: bool) -> str:
        test = next(test for test in found if test.of_timing == of_timing)
        most, least = test.among[[test.excess.argmax(), test.excess.argmin()]]
        return f"in {names[most]} than in {names[least]}."

    comes = "cost comes" if cost else "failures come"
    if all(test.of_timing for test in found):
        return f"The groups differ: the {comes} earlier {ends(True)}"
    verdict = f"There {'is more cost' if cost else 'are more failures'} a system {ends(False)}"
    if len(names) > 2:
        verdict = f"The {len(names)} groups differ. {verdict}"
    return f"{verdict} The {comes} earlier {ends(True)}" if best.of_timing else verdict


class _Pool:
    """The groups on the ages of all their events. Only ages with two groups at risk count."""

    def __init__(self, groups: list[Events]) -> None:
        self.groups, self.times = groups, np.unique(np.concatenate([e.times for e in groups]))
        self.slots = [np.searchsorted(self.times, e.times) for e in groups]
        self.risks = np.array([e.at_risk(self.times) for e in groups], np.float64)
        self.shares = self.risks / self.risks.sum(axis=0)
        self.shared = 1.0 * (np.count_nonzero(self.risks, axis=0) > 1)
        self.amounts, squares = np.zeros((2, *self.risks.shape))
        for g, (e, at) in enumerate(zip(groups, self.slots, strict=True)):
            self.amounts[g, at], squares[g, at] = e.per_time(e.amount), e.per_time(e.amount**2)
        self.squares = squares.sum(axis=0)
        self.sizes = np.array([e.log.n_systems for e in groups])

    def test(self, weight: Floats) -> _Test | None:
        """The more cautious of two tests: with each group's own variance, and with a pooled one.

        The first allows for groups that spread differently. The second is needed where a group
        is small, since a few systems without failures show no spread at all. With one window
        for all they are Welch's and Fisher's analyses of variance. None if nothing varies.
        """
        from scipy.special import fdtrc

        expected = self.shares * self.amounts.sum(axis=0)
        score = (self.amounts - expected) @ weight
        if (pooled := self._pooled(weight)) is None:
            return None
        values, vectors = np.linalg.eigh(pooled)
        kept = values > 1e-10 * values[-1]
        basis = vectors[:, kept] / np.sqrt(values[kept])  # in which the pooled variance is 1
        u, q, n = score @ basis, int(kept.sum()), int(self.sizes.sum())
        parts = basis.T @ self._own(weight) @ basis
        square = ratio = float(u @ u)
        degrees, by_own = n - 1.0, (0.0, 0.0)
        if np.linalg.eigvalsh(own := parts.sum(axis=0))[0] > 1e-9:
            if square < degrees:  # what lies between the groups is no part of their spread
                ratio, degrees = square * (degrees - q) / (degrees - square), degrees - q
            # Johansen's (1980) degrees of freedom.
            shares = np.linalg.solve(own, parts)
            traces = np.einsum("gii->g", shares) ** 2 + np.einsum("gij,gji->g", shares, shares)
            a, welch = (traces / (2 * (self.sizes - 1))).sum(), float(u @ np.linalg.solve(own, u))
            pvalue = float(fdtrc(q, q * (q + 2) / (3 * a), welch / (q + 2 * a - 6 * a / (q + 2))))
            by_own = pvalue, welch
        pvalue, square = max(by_own, (float(fdtrc(q, degrees, ratio / q)), square))
        statistic = math.copysign(math.sqrt(square), score[0]) if len(score) == 2 else square
        excess = score / (np.abs(expected) @ self.shared).clip(1e-300)
        return _Test(pvalue, statistic, excess, np.arange(len(score)))

    def _pooled(self, weight: Floats) -> Floats | None:
        """The scores' covariance as for Poisson events, times the dispersion of all systems."""
        rise = weight * self.amounts.sum(axis=0) / self.risks.sum(axis=0)
        expected, spread, chance = np.append(0.0, np.cumsum(rise)), 0.0, weight**2 * self.squares
        for e, at in zip(self.groups, self.slots, strict=True):
            first, stop = (np.searchsorted(self.times, t, "right") for t in (e.entry, e.log.end))
            seen = np.bincount(e.owner, e.amount * weight[at[e.slot]], e.log.n_systems)
            spread += float(((seen - expected[stop] + expected[first]) ** 2).sum())
        if not (chance.any() and spread > 1e-20 * chance.sum()):
            return None
        covariance = np.diag(self.shares @ chance) - (self.shares * chance) @ self.shares.T
        n = self.sizes.sum()
        return np.asarray(covariance * spread / chance.sum() * n / (n - 1))

    def _own(self, weight: Floats) -> Floats:
        """Each group's part in the scores' covariance, from how its own systems differ."""
        parts = []
        for g, (e, at) in enumerate(zip(self.groups, self.slots, strict=True)):
            pulls = -self.shares[:, at]
            pulls[g] += 1
            rows = np.array([e.deviations(p * weight[at] * self.risks[g, at]) for p in pulls])
            parts.append(rows @ rows.T * self.sizes[g] / (self.sizes[g] - 1))
        return np.array(parts)


def _logs(log: Log, other: Log | pd.DataFrame | None, by: str | None) -> dict[Any, Log]:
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
    if (n := cells.nunique()) > _MOST_GROUPS or len(logs := log.groupby(str(by), "systems")) < 2:
        raise LogError(
            f"the column {by!r} gives {plural(max(n, 1), 'group')}, and compare_mcf takes from 2 "
            f"to {_MOST_GROUPS}. Choose another column."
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
