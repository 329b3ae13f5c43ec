"""What comes next: tournament trees, in which a change costs the logarithm of their size.

A tree starts at a row `base` of the agenda and has `size` leaves, a power of two. Row `base + 1`
holds the winner: the earliest time and, among equal times, the lowest rank.
"""

import numpy as np

from imperfect.numerics.jit import helper, inline
from imperfect.systems.engine.memory import World, record, table

NODE = record("time", "rank slot")
node_at = table("agenda", NODE)


def leaves(n: int) -> int:
    return 1 << max(n - 1, 0).bit_length()


@inline
def put(w: World, base: int, size: int, slot: int, time: float, rank: int) -> None:
    at = size + slot
    while True:
        node = node_at(w, base + at)
        node.time, node.rank, node.slot = time, rank, slot
        if at == 1:
            return
        rival = node_at(w, base + (at ^ 1))
        # Who wins cannot be predicted, so the winner is found by its row and not by a branch.
        loses = (rival.time < time) | ((rival.time == time) & (rival.rank < rank))
        winner = node_at(w, base + (at ^ int(loses)))
        time, rank, slot = min(time, rival.time), winner.rank, winner.slot
        at >>= 1


@inline
def upcoming(w: World, base: int, size: int, slot: int, level: int) -> int:
    """The winner among the 2^−level of the slots that lie around this one: one of the next few."""
    return int(node_at(w, base + (size + slot) // (size >> level)).slot)


@helper
def clear(w: World, rows: int) -> None:
    for at in range(rows):
        node_at(w, at).time = np.inf
