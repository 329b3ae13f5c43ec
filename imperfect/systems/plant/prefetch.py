"""In a plant too large for the cache, an event would spend most of its time waiting for memory.

The agenda knows which parts come soon, so their rows are requested early. That takes three stages,
because each row says where the next ones are.
"""

from imperfect.numerics.jit import helper, inline
from imperfect.systems.engine.agenda import node_at, upcoming
from imperfect.systems.engine.gauges import gauge_at
from imperfect.systems.engine.memory import World, link_at, prefetch
from imperfect.systems.engine.sampling import stream_at
from imperfect.systems.plant.layout import (
    DO_REPLACE,
    DOWN,
    DURATION,
    GAUGES,
    STREAMS,
    clock_at,
    kind_at,
    mode_at,
    part_at,
)

LARGE = 256  # parts, from which it pays
_LEVELS = 5


@inline
def _leaf(w: World, base: int, size: int, slot: int) -> None:
    """The lowest rows on a slot's way up its tree. The higher ones are in constant use."""
    for level in range(5):
        prefetch(node_at(w, base + ((size + slot) >> level)))


@helper
def look_ahead(w: World, base: int, size: int, slot: int, first: int) -> None:
    """After an event in this slot of a tree, whose slot 0 stands for the part `first`."""
    if size >> _LEVELS == 0:
        return
    i = first + upcoming(w, base, size, slot, _LEVELS)
    if 0 <= i < w.n_parts:
        prefetch(part_at(w, i))
        _leaf(w, 0, w.slots, w.first_part + i)
    i = first + upcoming(w, base, size, slot, 3)
    if 0 <= i < w.n_parts:
        part = part_at(w, i)
        prefetch(kind_at(w, part.kind))
        prefetch(clock_at(w, part.clocks))
        prefetch(stream_at(w, part.streams + DURATION))
        prefetch(stream_at(w, part.streams + STREAMS))
    i = first + upcoming(w, base, size, slot, 2)
    if 0 <= i < w.n_parts:
        kind = kind_at(w, part_at(w, i).kind)
        if kind.tree:
            _leaf(w, kind.tree, kind.tree_size, i - kind.parts)
        prefetch(mode_at(w, kind.modes))
        prefetch(link_at(w, kind.times + DO_REPLACE))
        prefetch(link_at(w, kind.blocks))
        for gauge in (DO_REPLACE, DOWN, GAUGES):
            prefetch(gauge_at(w, kind.gauges + gauge))
