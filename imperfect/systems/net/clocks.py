"""The net's tables as the kernel sees them, and the clocks of one token.

A guard would have to visit every token behind it. So a guarded transition with fixed delays has a
*line*: a tree of the tokens that it found waiting when it was last enabled. Their clocks all
started then, so they are due in a known order, and only the first needs to run.
"""

import numpy as np

from imperfect.numerics.jit import helper, inline
from imperfect.systems.engine.agenda import node_at, put
from imperfect.systems.engine.memory import (
    AGED_TWICE,
    Row,
    World,
    give_up,
    link_at,
    record,
    table,
    world,
)
from imperfect.systems.engine.sampling import equivalent_age, law_at, sample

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
