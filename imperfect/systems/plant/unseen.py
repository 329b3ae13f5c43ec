"""The downtime that a run may have missed: rare long outages, among frequent short ones.

Outages are counted by the component whose failure begins them. Those of a redundant block that
were hardly seen are taken to hold what independent parts would give, as far as the count allows.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from imperfect.numerics.arrays import Floats
from imperfect.systems.engine.simulator import Unseen
from imperfect.systems.plant.spec import Block, PlantSpec
from imperfect.systems.precision import FEW

_MISSED = 3  # an event that is expected more often is hardly ever missed
_SLIGHT = 0.005  # of the downtime
_READ = ("cuts", "availability", "failures", "induced")


def redundant(spec: PlantSpec) -> list[str]:
    """The components that need a count of their outages, as the column `name.cuts`."""
    return list(dict.fromkeys(name for block in _spared(spec.structure) for name in _names(block)))


def unseen(spec: PlantSpec, at: Mapping[str, int]) -> dict[str, Unseen]:
    """For each measure that follows the plant's downtime. `at` gives the columns by name."""
    if not (names := redundant(spec)):
        return {}
    counts = {c.name: c.count for c in spec.components}
    blocks = [(block, set(_names(block))) for block in _spared(spec.structure)]
    coupled = {c.name for c in spec.components if c.ageing}
    coupled |= {n for c in spec.components for m in c.modes for n, p in m.induces.items() if p}

    def error(means: Floats, n: int) -> float:
        down, spell, most = {}, {}, {}  # as shares of all the time that was simulated
        for name, (cuts, up, own, induced) in zip(names, means[1:].reshape(-1, 4), strict=True):
            if round(cuts * n) < FEW and own + induced > 0:
                down[name] = min(max(1 - up, 0.0), 1.0)
                spell[name] = down[name] * counts[name] / ((own + induced) * n)
                most[name] = (cuts * n + _MISSED) * spell[name]
        total = variance = 0.0
        for block, members in blocks:
            if rare := sorted(members & down.keys()):
                share = 1.0 if coupled.intersection(rare) else _chance(block, down, counts)
                share = min(share, sum(most[name] for name in rare))
                total += share
                variance += share * max(spell[name] for name in rare)
        # Many kinds of outage, each seen a few times, add up to a sum that is well known.
        return min(total, math.sqrt(variance)) if total > _SLIGHT * (1 - means[0]) else 0.0

    columns = [at["availability"], *(at[f"{name}.{what}"] for name in names for what in _READ)]
    rate = spec.downtime_cost * spec.systems
    weights = {"availability": 1.0, "cost_rate": rate, "cost": rate * spec.span.length}
    return {name: Unseen(columns, error, weight) for name, weight in weights.items() if weight}


def _spared(block: Block) -> Iterator[Block]:
    """The outermost blocks with a member to spare."""
    if block.needs < block.size:
        yield block
    else:
        yield from (b for m in block.members if isinstance(m, Block) for b in _spared(m))


def _names(block: Block) -> Iterator[str]:
    for member in block.members:
        yield from _names(member) if isinstance(member, Block) else [member]


def _chance(block: Block, down: Mapping[str, float], counts: Mapping[str, int]) -> float:
    """That it is down, if parts are independent and only those in `down` ever fail."""
    from scipy.special import bdtrc

    spare, law, beyond = block.size - block.needs, np.ones(1), 0.0
    for member in block.members:
        if isinstance(member, Block):
            n, p = 1, _chance(member, down, counts)
        else:
            n, p = counts[member], down.get(member, 0.0)
        tails = np.append(1.0, bdtrc(np.arange(min(n, spare + 1)), n, p))
        law = np.convolve(law, np.trim_zeros(-np.diff(tails, append=0.0), "b"))
        law, beyond = law[: spare + 1], beyond + float(law[spare + 1 :].sum())
    return min(beyond, 1.0)
