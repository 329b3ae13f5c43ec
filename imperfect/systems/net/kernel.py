"""The net's tables and its event loop: one token moves, and the clocks concerned are reviewed.

A guard would have to visit every token behind it. So a guarded transition with fixed delays has a
*line*: a tree of the tokens that it found waiting when it was last enabled. Their clocks all
started then, so they are due in a known order, and only the first needs to run.
"""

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
    AGED_TWICE,
    CROWDED,
    STALLED,
    Row,
    World,
    give_up,
    link_at,
    record,
    table,
    values_of,
    world,
)
from imperfect.systems.engine.sampling import chance, equivalent_age, law_at, sample

WORLD = world(
    "places transitions policies watchers tokens clocks ages n_places n_transitions n_watchers "
    "n_ages colours width capacity initial initial_end used spare live born arrivals n_lines"
)
NONE = -1

# A field `x` with an `x_end` is a range of rows. A place's tokens are a list from `head`. Each
# source has a place of its own, with one token that never leaves.
PLACE = record(ints="head count exits exits_end guards guards_end watchers watchers_end")
# `blocked` counts the enablers and inhibitors that are against it. `stall` is for reports.
# One with a `line` (from 1) is the input's exit number `exit`. It has been `open` since `opened`,
# and its tokens with a running clock are a list from `head`.
TRANSITION = record(
    "opened",
    "input output source rank change colour age keep policies stream gauge blocked stall "
    "line exit open head",
)
POLICY = record("weight", "law")
# What a sensor sees of a place. The gauge after its own counts the rises.
WATCHER = record(ints="colour at_least count gauge")
TOKEN = record(ints="place colour next previous arrival name")
# One for each token and each exit of its place; `law` is NONE while it does not run. `lined` is
# the law with which the token stands in that exit's line, or NONE.
CLOCK = record("due started", "law lined next previous")
# A time on the scale of `law`, under which the token aged last.
AGE = record("time", "law running")

place_at, transition_at = table("places", PLACE), table("transitions", TRANSITION)
policy_at, watcher_at = table("policies", POLICY), table("watchers", WATCHER)
token_at, clock_at, age_at = table("tokens", TOKEN), table("clocks", CLOCK), table("ages", AGE)

# A rank is a priority above the order of arrival, so the earliest arrival wins a tie.
ARRIVALS = 1 << 41


@inline
def exit_of(w: World, place: Row, k: int) -> Row:
    return transition_at(w, link_at(w, place.exits + k).target)


@inline
def policy_of(w: World, transition: Row, token: Row) -> Row:
    return policy_at(w, transition.policies + min(token.colour, w.colours))


@inline
def _law_now(w: World, transition: Row, token: Row) -> int:
    enabled = transition.open != 0 if transition.line else transition.blocked == 0
    return int(policy_of(w, transition, token).law if enabled else NONE)


@inline
def first_in_line(w: World, transition: Row) -> int:
    first = node_at(w, 2 * w.slots * transition.line + 1)
    return int(first.slot if first.time < np.inf else NONE)


@helper
def set_line(w: World, i: int, transition: Row, law: int) -> None:
    """Put a token into a line with this law, or take it out with NONE."""
    clock_at(w, i * w.width + transition.exit).lined = law
    delay = np.inf if law == NONE else law_at(w, law).scale
    put(w, 2 * w.slots * transition.line, w.slots, i, delay, token_at(w, i).arrival)


@inline
def stop_clock(w: World, i: int, k: int, transition: Row) -> None:
    """Its time is lost, unless the transition ages the token."""
    clock = clock_at(w, i * w.width + k)
    if clock.law != NONE and transition.age != NONE:
        age = age_at(w, i * w.n_ages + transition.age)
        age.time, age.running = age.time + (w.now - clock.started), 0
    if clock.law != NONE and transition.line:
        if clock.previous == NONE:
            transition.head = clock.next
        else:
            clock_at(w, clock.previous * w.width + k).next = clock.next
        if clock.next != NONE:
            clock_at(w, clock.next * w.width + k).previous = clock.previous
    clock.law = NONE


@inline
def _start_clock(w: World, i: int, clock: Row, index: int, law: int) -> None:
    transition, time = transition_at(w, index), 0.0
    if transition.age != NONE:
        age = age_at(w, i * w.n_ages + transition.age)
        if age.running:
            give_up(w, AGED_TWICE, index)
        if age.time > 0.0 and age.law != law:
            age.time = equivalent_age(w, age.law, age.time, law)
        age.law, age.running, time = law, 1, age.time
    clock.law, clock.started = law, w.now
    clock.due = w.now + (sample(w, law, time, transition.stream) if time < np.inf else 0.0)


@helper
def _review_line(w: World, i: int, transition: Row) -> None:
    """For an exit with a line, in place of starting the clock."""
    clock = clock_at(w, i * w.width + transition.exit)
    law = policy_of(w, transition, token_at(w, i)).law
    lined = law if clock.lined == law or not transition.open else NONE
    if lined != clock.lined:
        set_line(w, i, transition, lined)
    if law == NONE or clock.law != NONE or not transition.open:
        return
    if lined == NONE or first_in_line(w, transition) == i:
        clock.law, clock.started = law, w.now if lined == NONE else transition.opened
        clock.due = clock.started + law_at(w, law).scale
        clock.next, clock.previous = transition.head, NONE
        if transition.head != NONE:
            clock_at(w, transition.head * w.width + transition.exit).previous = i
        transition.head = i


@helper
def review(w: World, i: int) -> None:
    """Stop and start a token's clocks as the marking demands, and put its first on the agenda."""
    token = token_at(w, i)
    place = place_at(w, token.place)
    exits = place.exits_end - place.exits
    for k in range(exits):  # all stops come first: an age may pass from one exit to another
        if clock_at(w, i * w.width + k).law != _law_now(w, exit_of(w, place, k), token):
            stop_clock(w, i, k, exit_of(w, place, k))
    due, rank = np.inf, 0
    for k in range(exits):
        transition, clock = exit_of(w, place, k), clock_at(w, i * w.width + k)
        law = _law_now(w, transition, token)
        if transition.line:
            _review_line(w, i, transition)
        elif law != NONE and clock.law == NONE:
            _start_clock(w, i, clock, link_at(w, place.exits + k).target, law)
        if clock.law == NONE:
            continue
        if clock.due < due or (clock.due == due and transition.rank < rank):
            due, rank = clock.due, transition.rank
    put(w, 0, w.slots, i, due, rank + token.arrival)
    w.effort += 1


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
