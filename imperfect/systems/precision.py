"""When a run is precise enough, and when its standard errors cannot be trusted yet.

A standard error knows only the events that were seen. A rare one with a high price may hold most
of a cost or of a downtime, so the events behind each measure are counted too.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from imperfect.errors import ImperfectWarning, ModelError
from imperfect.keys import check_name, check_number
from imperfect.numerics.arrays import Bools
from imperfect.systems.engine.simulator import Program, Unseen
from imperfect.systems.replications import DRAWS
from imperfect.systems.results import Moments

FEW = 10  # events
_PATIENCE = 10_000  # replications for which a run waits for a rare event
_LISTED = 8


def _scarce(moments: Moments) -> Bools:
    """The columns with few events, unless every replication had the same ones."""
    chance, few_draws, _ = moments.variances()
    certain = (moments.mean > 0) & (chance + few_draws == 0)
    scarce: Bools = (np.rint(moments.mean * moments.n) < FEW) & ~certain
    return scarce


def _seldom_moves(moments: Moments) -> Bools:
    """The columns that have one value in all replications but a few."""
    return (moments.unusual > 0) & (moments.unusual < min(FEW, moments.n / 4))


class Watched(NamedTuple):
    """A measure's column, with those that count its priced events and its other causes."""

    name: str
    column: int
    stakes: Mapping[str, int]
    causes: Mapping[str, int]
    unseen: Unseen | None

    @classmethod
    def of(cls, program: Program, name: str, column: int) -> Watched:
        stakes, causes = program.stakes.get(name, {}), program.causes.get(name, {})
        return cls(name, column, stakes, causes, program.unseen.get(name))

    def doubt(self, moments: Moments) -> float:
        """An error that the standard error may know nothing of."""
        if self.unseen is None:
            return 0.0
        return self.unseen.weight * self.unseen.error(moments.mean[self.unseen.columns], moments.n)


def rare_events(moments: Moments, measures: Iterable[Watched]) -> list[str]:
    """Notes on the priced events that were hardly seen, and on other measures that rest on few."""
    scarce, seldom, measures = _scarce(moments), _seldom_moves(moments), list(measures)
    priced = {name: None for m in measures for name, at in m.stakes.items() if scarce[at]}
    thin: dict[str, None] = {}
    stderr = np.sqrt(np.add(*moments.variances()[:2]))
    for m in measures:
        rare = {name for name, at in (*m.stakes.items(), *m.causes.items()) if scarce[at]}
        if moments.n < FEW and stderr[m.column] > 0:
            rare = set()  # in so short a run all is rare, and the standard error shows it
        still = seldom[m.column] and not rare and m.name not in priced
        if rare - priced.keys() or still or m.doubt(moments) > 2 * stderr[m.column]:
            thin[m.name] = None
    notes = []
    if priced:
        notes.append(
            f"Priced, but seen under {FEW} times in {moments.n:,} replications: "
            f"{_some(list(priced))}. If the price is high, the total and its stderr may be far off."
        )
    if thin:
        notes.append(
            f"These rest on few events, seen under {FEW} times in {moments.n:,} replications: "
            f"{_some(list(thin))}. The mean and its stderr may be far off, even if that is 0. Use "
            "more replications."
        )
    return notes


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _LISTED:,} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more


class Precision:
    def __init__(self, given: object, program: Program, main: str) -> None:
        shares = {} if given is None else given if isinstance(given, Mapping) else {main: given}
        if given is not None and not shares:
            raise ModelError("precision is empty. Give a share for at least one measure.")
        names = program.measures
        self.names = [check_name("precision", name, names, "a measure") for name in shares]
        self.columns = [names.index(name) for name in self.names]
        self.watched = [Watched.of(program, name, names.index(name)) for name in self.names]
        self.events = [[*m.stakes.values(), *m.causes.values()] for m in self.watched]
        # Without a cause of downtime there is none to judge by.
        self.by_rest = np.array(
            [n in program.shares and bool(program.causes[n]) for n in self.names], bool
        )
        self.shares = np.array(
            [check_number("precision", share, positive=True, most=1) for share in shares.values()]
        )

    def _state(self, moments: Moments) -> tuple[Bools, Bools]:
        """Which targets are met, and which no number of replications would meet."""
        chance, few_draws, spread = (part[self.columns] for part in moments.variances())
        mean, scarce = moments.mean[self.columns], _scarce(moments)
        # An availability near 1 is known only as well as the downtime is.
        is_share = self.by_rest & (moments.highest[self.columns] <= 1 + 1e-9)
        rest = np.minimum(mean, np.where(mean < 1 - 1e-15, 1 - mean, 0.0))
        allowed = (self.shares * np.where(is_share, rest, mean)) ** 2
        # A measure that has hardly varied yet may be waiting for a rare event too.
        waiting = (chance + few_draws == 0) | _seldom_moves(moments)[self.columns]
        waiting |= np.array([scarce[columns].any() for columns in self.events], bool)
        trusted = ~waiting | (moments.n >= _PATIENCE)
        met = (chance + few_draws <= allowed) & (allowed > 0) & trusted
        for i in np.flatnonzero(met):
            met[i] = self.watched[i].doubt(moments) ** 2 <= allowed[i]
        return met, (spread / DRAWS > allowed) & (chance < few_draws / 10) & trusted

    def enough(self, moments: Moments) -> bool:
        if moments.n < 100:
            return False
        return bool(np.logical_or(*self._state(moments)).all())

    def shortfalls(self, moments: Moments) -> list[str]:
        notes = []
        for name, share, met, stuck in zip(
            self.names, self.shares, *self._state(moments), strict=True
        ):
            if not met:
                remedy = "the fit is too uncertain for that" if stuck else "allow more"
                notes.append(
                    f"{name} did not reach a precision of {share:g} in {moments.n:,} "
                    f"replications: {remedy}."
                )
                if name.endswith("availability"):
                    notes[-1] += " Its precision is that of the downtime."
                warnings.warn(notes[-1], ImperfectWarning, stacklevel=3)
        return notes
