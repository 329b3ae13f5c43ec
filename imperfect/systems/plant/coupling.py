"""What follows when a part goes down or comes up: for the structure, and for rates of ageing."""

import numpy as np

from imperfect.numerics.jit import helper, inline
from imperfect.systems.engine.agenda import node_at, put
from imperfect.systems.engine.gauges import count, gauge_at, move, note
from imperfect.systems.engine.memory import Row, World, link_at, values_of
from imperfect.systems.plant.layout import (
    CUTS,
    DOWN,
    FAILING,
    GOES_DOWN,
    GOES_UP,
    OUTAGES,
    PLANT_DOWN,
    SOUND,
    block_at,
    kind_at,
    usage,
)


@helper
def schedule(w: World, slot: int, time: float, phase: int) -> None:
    """At one instant the phase decides, and not the order in which the model was written."""
    put(w, 0, w.slots, slot, time, phase * w.slots + slot)


@helper
def schedule_wear(w: World, kind: Row, i: int, reading: float) -> None:
    """Let a part of a component with a changing rate fail at this reading of its clock."""
    put(w, kind.tree, kind.tree_size, i - kind.parts, reading, i)
    _forecast(w, kind)


@inline
def _forecast(w: World, kind: Row) -> None:
    left = node_at(w, kind.tree + 1).time - usage(w, kind)
    schedule(w, kind.slot, w.now + (np.rint(left / kind.rate) if left > 0.0 else 0.0), FAILING)


@helper
def set_rate(w: World, kind: Row) -> None:
    rate = 1.0
    for at in range(kind.loads, kind.loads_end):
        load = link_at(w, at)
        down = min(int(gauge_at(w, load.target).level), load.size - 1)
        rate *= values_of(w)[load.start + down]
    if rate != kind.rate:
        kind.used, kind.since, kind.rate = usage(w, kind), w.now, rate
        _forecast(w, kind)


@inline
def _tell_followers(w: World, owner: Row) -> None:
    for at in range(owner.followers, owner.followers_end):
        set_rate(w, kind_at(w, link_at(w, at).target))


@helper
def turn(w: World, part: Row, down: int) -> None:
    """Take a part down (1) or bring it up (0), unless it is so already."""
    change = down - part.down
    if not change:
        return
    kind, part.down = kind_at(w, part.kind), down
    move(w, kind.gauges + DOWN, change)
    _tell_followers(w, kind)
    for at in range(kind.blocks, kind.blocks_end):
        index = link_at(w, at).target
        while index >= 0:
            block = block_at(w, index)
            block.down += change
            if block.down != block.spare + down:
                break
            index = block.parent
        if index < 0:
            move(w, PLANT_DOWN, change)
            if down:
                count(w, OUTAGES)
                if part.failed != SOUND:
                    count(w, kind.gauges + CUTS)
            note(w, GOES_DOWN if down else GOES_UP, -1, -1, np.nan)
            _tell_followers(w, block_at(w, 0))
