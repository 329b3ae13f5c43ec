"""The net's event loop: one token moves, and the clocks that this concerns are reviewed."""

import numpy as np
from numpy.typing import NDArray

from imperfect.numerics.jit import helper, inline, kernel
from imperfect.systems.engine.agenda import clear, node_at, put
from imperfect.systems.engine.gauges import (
    begin,
    count,
    finish,
    gauge_at,
    may_go_on,
    move,
    move_clock,
    note,
    read_until,
    reading_at,
)
from imperfect.systems.engine.memory import (
    CROWDED,
    STALLED,
    Row,
    World,
    give_up,
    link_at,
    values_of,
)
from imperfect.systems.engine.sampling import chance
from imperfect.systems.net.clocks import (
    NONE,
    age_at,
    clock_at,
    exit_of,
    first_in_line,
    place_at,
    policy_of,
    review,
    set_line,
    stop_clock,
    token_at,
    transition_at,
    watcher_at,
)

# More firings at one instant than this, and than 100 a token, are taken for a loop.
PATIENCE = 20_000


@kernel
def advance(root: NDArray[np.void]) -> None:
    w: World = root[0]
    w.effort = 0
    while may_go_on(w):
        time = node_at(w, 1).time
        if not w.begun:
            begin(w)
            _reset(w)
        elif time > reading_at(w, w.reading).due and read_until(w, time):
            finish(w)
        elif w.stalls > PATIENCE + 100 * w.live:
            give_up(w, STALLED, NONE)
        else:
            move_clock(w, time)
            _fire(w, node_at(w, 1).slot)


@inline
def _winner(w: World, i: int, place: Row) -> int:
    """The exit that takes the token: of those that are due and first in rank, one by weight."""
    winner, rank, total = NONE, 0, 0.0
    for k in range(place.exits_end - place.exits):
        transition, clock = exit_of(w, place, k), clock_at(w, i * w.width + k)
        if clock.law == NONE or clock.due > w.now:
            continue
        weight = policy_of(w, transition, token_at(w, i)).weight
        if winner == NONE or transition.rank < rank:
            winner, rank, total = k, transition.rank, weight
        elif transition.rank == rank:
            total += weight
            if chance(w, transition.stream + 1) * total < weight:
                winner = k
    return winner


@inline
def _fire(w: World, i: int) -> None:
    token = token_at(w, i)
    place = place_at(w, token.place)
    winner = _winner(w, i, place)
    index = link_at(w, place.exits + winner).target
    transition = transition_at(w, index)
    transition.stall = w.stalls
    count(w, transition.gauge)
    stays = transition.source or transition.input == transition.output
    keep = values_of(w)
    for k in range(place.exits_end - place.exits):
        other = exit_of(w, place, k)
        if (
            not stays
            or k == winner
            or (other.age != NONE and keep[transition.keep + other.age] < 1)
        ):
            stop_clock(w, i, k, other)
            if clock_at(w, i * w.width + k).lined != NONE:
                set_line(w, i, other, NONE)
    for a in range(w.n_ages):
        age, share = age_at(w, i * w.n_ages + a), keep[transition.keep + a]
        age.time = age.time * share if share else 0.0
    colour = (
        max(token.colour + transition.change, 0) if transition.colour == NONE else transition.colour
    )
    if transition.source:
        note(w, index, w.born, colour, np.nan)
        _enter(w, _create(w, transition.output, colour), i)
        return
    note(w, index, token.name, colour, np.nan)
    if stays:
        _watch(w, place, token.colour, colour)
        token.colour = colour
        review(w, i)
        _move_up(w, place)
        return
    _unlink(w, i)
    if transition.output == NONE:
        put(w, 0, w.slots, i, np.inf, 0)
        token.next, w.spare, w.live = w.spare, i, w.live - 1
    else:
        token.colour = colour
        _link(w, i, transition.output)
        _guard(w, place_at(w, transition.output), 1)
    # The move is one step: no transition sees the marking between its two halves.
    _guard(w, place, -1)
    _wake(w, place, -1)
    if transition.output != NONE:
        _wake(w, place_at(w, transition.output), 1)
        review(w, i)
    _move_up(w, place)


@inline
def _move_up(w: World, place: Row) -> None:
    """The token that fired may have been the first in a line."""
    for k in range(place.exits_end - place.exits):
        if exit_of(w, place, k).line:
            _call_first(w, exit_of(w, place, k))


@helper
def _call_first(w: World, transition: Row) -> None:
    i = first_in_line(w, transition)
    if transition.open and i != NONE and clock_at(w, i * w.width + transition.exit).law == NONE:
        review(w, i)


@inline
def _switch(w: World, transition: Row) -> None:
    """Open or close a transition with a line, if its guards now say so."""
    if transition.open and transition.blocked:
        transition.open = 0
        while transition.head != NONE:  # each goes into the line, and is not visited again
            review(w, transition.head)
    elif not (transition.open or transition.blocked):
        transition.open, transition.opened = 1, w.now
        _call_first(w, transition)


@inline
def _enter(w: World, new: int, source: int) -> None:
    if new != NONE:
        place = place_at(w, token_at(w, new).place)
        _guard(w, place, 1)
        _wake(w, place, 1)
        review(w, new)
        review(w, source)


@inline
def _crossed(place: Row, guard: Row, change: int) -> bool:
    return bool(place.count + (change < 0) == guard.size)


@helper
def _guard(w: World, place: Row, change: int) -> None:
    """A guard's amount is 1 for an inhibitor and −1 for an enabler."""
    for at in range(place.guards, place.guards_end):
        guard = link_at(w, at)
        if _crossed(place, guard, change):
            transition_at(w, guard.target).blocked += change * int(guard.amount)


@helper
def _wake(w: World, place: Row, change: int) -> None:
    """Review the tokens of each transition that this change may have enabled or disabled."""
    for at in range(place.guards, place.guards_end):
        guard = link_at(w, at)
        transition = transition_at(w, guard.target)
        if transition.line:
            _switch(w, transition)
        elif _crossed(place, guard, change):
            i = place_at(w, transition.input).head
            while i != NONE:
                review(w, i)
                i = token_at(w, i).next


@helper
def _watch(w: World, place: Row, gone: int, come: int) -> None:
    """Tell the sensors of a place the colours that have gone and come; either may be NONE."""
    for at in range(place.watchers, place.watchers_end):
        watcher = watcher_at(w, at)
        if watcher.colour == NONE:
            watcher.count = place.count
        else:
            watcher.count += int(come == watcher.colour) - int(gone == watcher.colour)
        level = int(watcher.count >= watcher.at_least) if watcher.at_least else watcher.count
        change = level - gauge_at(w, watcher.gauge).level
        move(w, watcher.gauge, change)
        if change > 0:
            count(w, watcher.gauge + 1)


@helper
def _link(w: World, i: int, index: int) -> None:
    token, place = token_at(w, i), place_at(w, index)
    token.place, token.next, token.previous, token.arrival = index, place.head, NONE, w.arrivals
    if place.head != NONE:
        token_at(w, place.head).previous = i
    place.head, place.count, w.arrivals = i, place.count + 1, w.arrivals + 1
    _watch(w, place, NONE, token.colour)


@inline
def _unlink(w: World, i: int) -> None:
    token = token_at(w, i)
    place = place_at(w, token.place)
    if token.previous == NONE:
        place.head = token.next
    else:
        token_at(w, token.previous).next = token.next
    if token.next != NONE:
        token_at(w, token.next).previous = token.previous
    place.count -= 1
    _watch(w, place, token.colour, NONE)


@helper
def _create(w: World, place: int, colour: int) -> int:
    i: int = w.spare
    if i != NONE:
        w.spare = token_at(w, i).next
    elif w.used < w.capacity:
        i, w.used = w.used, w.used + 1
    else:
        give_up(w, CROWDED, NONE)
        return NONE
    token = token_at(w, i)
    token.colour, token.name, w.born, w.live = colour, w.born, w.born + 1, w.live + 1
    for k in range(w.width):
        clock = clock_at(w, i * w.width + k)
        clock.law = clock.lined = NONE
    for a in range(w.n_ages):
        age = age_at(w, i * w.n_ages + a)
        age.time, age.running = 0.0, 0
    _link(w, i, place)
    return i


@helper
def _reset(w: World) -> None:
    clear(w, 2 * w.slots * (1 + w.n_lines))
    w.used, w.spare, w.live, w.born, w.arrivals = 0, NONE, 0, 0, 0
    for at in range(w.n_transitions):
        transition_at(w, at).blocked = transition_at(w, at).stall = 0
    for at in range(w.n_watchers):
        watcher_at(w, at).count = 0
    for at in range(w.n_places):
        place_at(w, at).head, place_at(w, at).count = NONE, 0
    for at in range(w.initial, w.initial_end):
        batch = link_at(w, at)
        for _ in range(batch.size):
            _create(w, batch.target, batch.start)
    for at in range(w.n_watchers):
        gauge_at(w, watcher_at(w, at).gauge + 1).level = 0.0
    for index in range(w.n_places):
        place = place_at(w, index)
        for at in range(place.guards, place.guards_end):
            guard = link_at(w, at)
            transition_at(w, guard.target).blocked += (place.count >= guard.size) == (
                guard.amount > 0
            )
    for at in range(w.n_transitions):
        transition = transition_at(w, at)
        transition.open, transition.opened, transition.head = transition.blocked == 0, 0.0, NONE
    for i in range(w.used):
        review(w, i)
