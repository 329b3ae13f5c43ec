"""The likelihood of pooled failures of identical components, summed over who failed when.

A state is the set of earlier failures at which the present components were fitted. Histories that
lead to one state are merged, so the work is linear in the length of a log. Where states grow too
many, they are thinned at random, by their weight under a reference, and those that stay are
weighted up (Fearnhead and Clifford, 2003). On the lattice that is left, the likelihood is smooth
in the parameters, and unbiased at all of them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imperfect.baselines.base import log_hazard
from imperfect.baselines.distribution import Distribution
from imperfect.baselines.equilibrium import Equilibrium
from imperfect.core.structure import STEADY
from imperfect.errors import ModelError
from imperfect.logs import FAILURE, PM, Log
from imperfect.logs.log import in_service
from imperfect.messages import plural
from imperfect.numerics.arrays import Bools, Floats, Ints, group_of, offsets_of
from imperfect.numerics.elementary import exp
from imperfect.numerics.jit import kernel
from imperfect.numerics.threads import in_threads

_SLOTS = 4e6  # states times components, over all events
_STATES = 100, 20_000  # the least and the most at one event
_SHORT = 40  # failures, up to which a state is dropped only for want of room
_TEMPER = 0.6  # thinning by this power of the weight keeps what other parameters need
_FAINT = -25.0  # a tempered log-weight from which states are thinned in any case


class _Nodes(NamedTuple):
    """The states before event r are the rows from `begin[r]`, and there are `size[r]`.

    Attributes:
        lags: How many events ago each replaced component was fitted, and then zeros.
        targets: The state that follows if that component fails, or −1. The place of the first
            zero stands for the original components; and without a failure, the first place.
        boost: The log of the factor by which thinning raised the weight.
        terms: Where each event's terms start: one for the originals, and one for each lag.
    """

    begin: Ints
    size: Ints
    lags: Ints
    targets: Ints
    boost: Floats
    terms: Ints


@dataclass(frozen=True)
class Lattice:
    """It is `exact` if no state was dropped. It has room for so many `states` at an event."""

    log: Log
    components: int
    steady: Bools
    nodes: _Nodes
    exact: bool
    states: int

    @classmethod
    @np.errstate(all="ignore")
    def around(
        cls,
        log: Log,
        life: Distribution,
        components: int,
        keep: float,
        initial: str | None,
        seed: int = 0,
        states: int | None = None,
    ) -> Lattice:
        """For values near those of this life. A PM multiplies every age by `keep`."""
        steady, gaps, events = steady_systems(log, initial), log.gaps(), np.diff(log.offsets)
        failures = np.bincount(group_of(log.offsets), log.kind == FAILURE)
        width = int(min(components, failures.max() + 2))
        most = states or int(np.clip(_SLOTS / (len(gaps) * width), *_STATES))
        rng, originals = np.random.default_rng(seed), _originals(log, steady, life, keep)
        marks = np.append(
            np.uint64(0), rng.integers(1 << 63, size=events.max() + 1, dtype=np.uint64)
        )
        own = rng.integers(1 << 63, size=log.n_systems, dtype=np.uint64)

        # A component is known by the step before which it was fitted, counted from 1.
        system, born = np.arange(log.n_systems), np.zeros((log.n_systems, width), np.int32)
        born[steady & (initial == "after-repair"), 0] = 1
        ages, weight, boost = np.zeros(born.shape), *np.zeros((2, log.n_systems))
        parts, exact = [], True
        for step in range(1, events.max() + 1):
            row, replaced = log.offsets[system] + step - 1, (born > 0).sum(axis=1)
            gap, left, failed = gaps[row, None], components - replaced, log.kind[row] == FAILURE
            spent, rates = _terms(life, ages, gap)
            weight = weight - np.where(born > 0, spent, 0).sum(axis=1)
            weight -= np.where(left > 0, left * originals[0][row], 0)
            slots = np.arange(width)
            rates = np.where(born > 0, rates, (np.log(left) + originals[1][row])[:, None])
            opens = np.where(failed[:, None], slots < (replaced + (left > 0))[:, None], slots == 0)
            parent, slot = np.nonzero(opens & (step < events[system])[:, None])
            fails = failed[parent]
            keys = (marks[born].sum(axis=1) + own[system])[parent]
            keys[fails] += marks[step + 1] - marks[born[parent, slot][fails]]
            first, child = _merged(keys, system[parent])
            flows = np.nan_to_num(
                weight[parent] + np.where(fails, rates[parent, slot], 0), nan=-1e300
            )
            whose = system[parent[first]]
            weights = _log_sums(np.clip(flows, -1e300, 1e300), child, whose)
            chance = _chances(weights, whose, most, failures[whose] <= _SHORT)
            kept = np.diff(np.floor(np.append(0, np.cumsum(chance)) + rng.random())) > 0
            kept |= chance == 1
            exact &= bool((chance == 1).all())

            place = np.cumsum(kept) - 1 - np.searchsorted(whose[kept], whose)
            targets = np.full(born.shape, -1, np.int32)
            targets[parent, slot] = np.where(kept, place, -1)[child]
            parts.append((row, np.where(born > 0, step + 1 - born, 0), targets, boost))
            parent, slot, boost = parent[first[kept]], slot[first[kept]], -np.log(chance[kept])
            system, born, weight = system[parent], born[parent], weights[kept] + boost
            ages = (ages + gap)[parent] * np.where(log.kind[row] == PM, keep, 1.0)[parent, None]
            renewed = np.flatnonzero(failed[parent])
            born[renewed, slot[renewed]], ages[renewed, slot[renewed]] = step + 1, 0.0
        return cls(log, components, steady, _nodes(parts, len(gaps)), exact, most)

    @np.errstate(all="ignore")
    def by_system(self, life: Distribution, keep: float) -> Floats:
        log, nodes, gaps = self.log, self.nodes, self.log.gaps()
        ages = _ages(log, nodes.terms, keep)
        spent, rates = _terms(life, ages, np.repeat(gaps, np.diff(nodes.terms)))
        spent[nodes.terms[:-1]], rates[nodes.terms[:-1]] = _originals(log, self.steady, life, keep)
        out, failed = np.empty(log.n_systems), log.kind == FAILURE

        def task(first: int, last: int) -> None:
            room = np.empty((3, max(nodes.size.max(), np.diff(nodes.terms).max())))
            _forward(
                nodes, self.components, log.offsets, failed, spent, rates, first, last, room, out
            )

        in_threads(task, log.n_systems, nodes.lags.size / 4)
        return out


def loglik_of(
    log: Log, life: Distribution, components: int, keep: float, initial: str | None
) -> tuple[float, float]:
    """The log-likelihood, and about how far thinning puts it off."""
    values = []
    for seed in range(3):
        lattice = Lattice.around(log, life, components, keep, initial, seed)
        values.append(float(lattice.by_system(life, keep).sum()))
        if lattice.exact or not math.isfinite(values[-1]):
            return values[-1], 0.0
    return float(np.logaddexp.reduce(values) - math.log(3)), float(np.std(values, ddof=1))


def steady_systems(log: Log, initial: str | None, pm_every: float | None = None) -> Bools:
    """Those whose components have unknown ages when observation starts."""
    late = log.entry > 0
    if initial is None and late.any():
        raise ModelError(
            f"{plural(int(late.sum()), 'system')} entered observation in service, and the ages of "
            "the components then are unknown. Choose initial='stationary' for a window that opens "
            "on a date, 'after-repair' for one that opens at a repair, or 'new'."
        )
    if initial in STEADY and (log.n_pm or pm_every):
        raise ModelError(
            f"with PM, the history of an SRP can be followed only from new, not from "
            f"initial={initial!r}. Use initial='new', or a model such as ARAInf."
        )
    return in_service(log, "stationary") & (initial in STEADY)


def _terms(life: Distribution, ages: Floats, gaps: Floats) -> tuple[Floats, Floats]:
    """The hazard that adds up over each gap, and its log at the end."""
    ends = (ages + gaps).reshape(1, -1)
    rates = log_hazard(life.baseline, life.values[None], ends)
    return life.cumulative_intensity(ages, gaps), rates.reshape(ages.shape)


def _originals(log: Log, steady: Bools, life: Distribution, keep: float) -> tuple[Floats, Floats]:
    """The same for a component that was there at the start."""
    gaps = log.gaps()
    ages = _ages(log, np.arange(len(gaps) + 1), keep)
    spent, rates = _terms(life, ages, gaps)
    if (rows := steady[group_of(log.offsets)]).any():
        law, ends = Equilibrium(life), (ages + gaps)[rows]
        before, after = law.log_sf(np.array([ages[rows], ends]))
        spent[rows] = np.where(after > -np.inf, np.maximum(before - after, 0.0), np.inf)
        density = -life.cumulative_hazard(ends) - math.log(law.mean)
        rates[rows] = np.where(after > -np.inf, density - after, -np.inf)
    return spent, rates


def _ages(log: Log, terms: Ints, keep: float) -> Floats:
    ages = np.zeros(terms[-1])
    _grow(log.offsets, log.gaps(), np.where(log.kind == PM, keep, 1.0), terms, ages)
    return ages


def _merged(keys: NDArray[np.uint64], system: Ints) -> tuple[Ints, Ints]:
    """The first with each key, in the order of the systems, and which of those each one is."""
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(system[first], kind="stable")
    return first[order], np.argsort(order)[which]


def _log_sums(flows: Floats, child: Ints, system: Ints) -> Floats:
    """For each child, less the greatest in its system."""
    top = np.full(len(system), -np.inf)
    np.maximum.at(top, child, flows)
    sums = top + np.log(np.bincount(child, np.exp(flows - top[child]), len(system)))
    opens = np.diff(system, prepend=-1) > 0
    if not opens.any():
        return np.asarray(sums)
    return np.asarray(sums - np.maximum.reduceat(sums, np.flatnonzero(opens))[np.cumsum(opens) - 1])


def _chances(weights: Floats, system: Ints, most: int, short: Bools) -> Floats:
    """Of staying. They add up to at most `most` in each system."""
    group = np.cumsum(np.diff(system, prepend=-1) > 0) - 1
    crowded = (np.bincount(group) > most)[group]
    sizes, ceiling = np.exp(_TEMPER * weights), math.exp(-_FAINT)
    sure = np.zeros(len(sizes), bool)
    factor = np.full(len(sizes), ceiling)
    for _ in range(12 if crowded.any() else 0):
        room = (most - np.bincount(group, sure)) / np.bincount(group, sizes * ~sure)
        factor = np.where(crowded, np.fmin(room, ceiling)[group], ceiling)
        before, sure = sure, sure | (factor * sizes >= 1)
        if (before == sure).all():
            break
    return np.where(sure | (short & ~crowded), 1.0, np.minimum(factor * sizes, 1.0))


def _nodes(parts: list[tuple[Ints, Ints, Ints, Floats]], events: int) -> _Nodes:
    row, lags, targets, boost = map(np.concatenate, zip(*parts, strict=True))
    opens = np.flatnonzero(np.diff(row, prepend=-1))
    begin, longest = np.zeros((2, events), np.int64)
    begin[row[opens]], longest[row[opens]] = opens, np.maximum.reduceat(lags.max(axis=1), opens)
    size = np.bincount(row, minlength=events)
    return _Nodes(begin, size, lags.astype(np.int32), targets, boost, offsets_of(longest + 1))


@kernel
def _grow(offsets: Ints, gaps: Floats, keep: Floats, terms: Ints, ages: Floats) -> None:
    """The age before each event, of the originals and at each lag."""
    for system in range(len(offsets) - 1):
        for row in range(offsets[system] + 1, offsets[system + 1]):
            here, before = terms[row], terms[row - 1]
            ages[here] = keep[row - 1] * (ages[before] + gaps[row - 1])
            for lag in range(2, terms[row + 1] - here):
                ages[here + lag] = keep[row - 1] * (ages[before + lag - 1] + gaps[row - 1])


@kernel
def _forward(
    nodes: _Nodes,
    components: int,
    offsets: Ints,
    failed: Bools,
    spent: Floats,
    rates: Floats,
    first: int,
    last: int,
    room: Floats,
    out: Floats,
) -> None:
    weight, logs, hazard = room[0], room[1], room[2]
    for system in range(first, last):
        total, weight[0] = 0.0, 1.0
        for row in range(offsets[system], offsets[system + 1]):
            begin, size, terms = nodes.begin[row], nodes.size[row], nodes.terms[row]
            best = highest = -np.inf
            for i in range(size):
                level, left = math.log(weight[i]) + nodes.boost[begin + i], components
                for lag in nodes.lags[begin + i]:
                    level -= spent[terms + lag] if lag else 0.0
                    left -= lag > 0
                logs[i] = level - (left * spent[terms] if left else 0.0)
                best = max(best, logs[i])
            for lag in range(nodes.terms[row + 1] - terms):
                highest = max(highest, rates[terms + lag])
            for lag in range(nodes.terms[row + 1] - terms):
                hazard[lag] = exp(rates[terms + lag] - highest)
            total += best + (highest if failed[row] else 0.0)
            for i in range(size):
                logs[i] = exp(logs[i] - best)
            closing = row == offsets[system + 1] - 1
            for i in range(1 if closing else nodes.size[row + 1]):
                weight[i] = 0.0
            for i in range(size):
                for slot, lag in enumerate(nodes.lags[begin + i]):
                    target = 0 if closing else nodes.targets[begin + i, slot]
                    rate = hazard[lag] * (1 if lag else components - slot) if failed[row] else 1.0
                    if target >= 0:
                        weight[target] += logs[i] * rate
                    if not (lag and failed[row]):
                        break
        total += math.log(weight[0])
        out[system] = total if total < np.inf else -np.inf
