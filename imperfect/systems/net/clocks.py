"""The net's tables as the kernel sees them, and the clocks of one token."""

import numpy as np

from imperfect.numerics.jit import helper, inline
from imperfect.systems.engine.agenda import put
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
from imperfect.systems.engine.sampling import equivalent_age, sample

WORLD = world(
    "places transitions policies watchers tokens clocks ages n_places n_transitions n_watchers "
    "n_ages colours width capacity initial initial_end used spare live born arrivals"
)
NONE = -1

# A field `x` with an `x_end` is a range of rows. A place's tokens are a list from `head`. Each
# source has a place of its own, with one token that never leaves.
PLACE = record(ints="head count exits exits_end guards guards_end watchers watchers_end")
# `blocked` counts the enablers and inhibitors that are against it. `stall` is for reports.
TRANSITION = record(
    ints="input output source rank change colour age keep policies stream gauge blocked stall"
)
POLICY = record("weight", "law")
# What a sensor sees of a place. The gauge after its own counts the rises.
WATCHER = record(ints="colour at_least count gauge")
TOKEN = record(ints="place colour next previous arrival name")
# One for each token and each exit of its place; `law` is NONE while it does not run.
CLOCK = record("due started", "law")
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
    return int(NONE if transition.blocked else policy_of(w, transition, token).law)


@inline
def stop_clock(w: World, i: int, k: int, transition: Row) -> None:
    """Its time is lost, unless the transition ages the token."""
    clock = clock_at(w, i * w.width + k)
    if clock.law != NONE and transition.age != NONE:
        age = age_at(w, i * w.n_ages + transition.age)
        age.time, age.running = age.time + (w.now - clock.started), 0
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
        if law == NONE:
            continue
        if clock.law == NONE:
            _start_clock(w, i, clock, link_at(w, place.exits + k).target, law)
        if clock.due < due or (clock.due == due and transition.rank < rank):
            due, rank = clock.due, transition.rank
    put(w, 0, w.slots, i, due, rank + token.arrival)
    w.effort += 1
