"""The plant's tables, as the kernel sees them. A field `x` with an `x_end` is a range of rows."""

import numpy as np

from imperfect.numerics.jit import inline
from imperfect.systems.engine.memory import Row, World, column, record, table, world

WORLD = world(
    "kinds parts modes clocks blocks inspections tasks pending "
    "n_kinds n_parts n_blocks n_inspections n_tasks n_nodes n_pending "
    "first_part first_inspection queue queue_size queued arrivals crews free"
)

# A part's state, and what is to be done to it, from the least to the most.
UP, HIDDEN, WAITING, IN_SERVICE = range(4)
DO_TEST, DO_PM, DO_REPAIR, DO_REPLACE = range(-1, 3)
RENEW = -1  # as an effect: as good as new, whatever the life
SOUND, STRUCK = -1, -2  # in place of a failed mode: no failure, and an induced one

# The order of events at one instant.
ENDING, FAILING, EXPIRING, STOPPING = range(4)

# The plant's gauges; then each component's, whose first three count the jobs.
# `CUTS` counts its failures that take the plant down. From `GAUGES` on, one for each mode counts
# its failures, and then one for each mode those that were hidden.
PLANT_DOWN, OUTAGES, BUSY = range(1, 4)
SCHEDULED, OPPORTUNISTIC, INDUCED, VISITS, DOWN, UNSEEN, QUEUED, CUTS, GAUGES = range(3, 12)

# A part's streams. One for each mode follows.
DURATION, SCRAP, LUCK, STREAMS = range(4)

# A trace's events. The first three are the starts of the jobs.
EVENTS = (
    "pm",
    "repair",
    "replacement",
    "failure",
    "hidden failure",
    "induced failure",
    "found",
    "age limit",
    "inspection",
    "restored",
    "end",
    "stop",
    "plant down",
    "plant up",
)
FAILS, HIDES, IS_STRUCK, FOUND, EXPIRES, VISITED, RESTORED, ENDS, STOP, GOES_DOWN, GOES_UP = range(
    3, 14
)

# A component. Its parts wear by one clock, which runs at `rate`. If that rate can change, they
# have a `tree` of their own in that clock's time, so a change costs the same for any count.
# `renews` says that a repair makes every mode new.
KIND = record(
    "rate used since repair_limit age_limit hard_life priority",
    "parts parts_end modes modes_end blocks blocks_end loads loads_end followers followers_end "
    "gauges times scrap visit_limit renews tree tree_size slot",
)
# `born` leaves out time in service. `worn` is the wear up to `mark` on the component's clock.
# `seen` is when a task last looked at it, and `with_pm` says that a pm is due beside its repair.
PART = record(
    "born worn mark fails scrap started seen",
    "kind state job with_pm queued cause down failed next_mode visits clocks streams",
)
# A mode of a distribution has a `law`. One of a process has routines, and `draws` rows of values.
MODE = record(
    "hidden",
    "law gauge repair pm triggers triggers_end induces induces_end "
    "wait maintain params width split draws rows",
)
# The head of a row of values; the parameters of `wait` follow, and from `split` `maintain`'s.
MULTIPLIER, FRAILTY, P_MEAN, P_DISPERSION, HEAD = range(5)
# One mode of one part: the wear at which it fails, and at its last maintenance.
CLOCK = record("due since factor perfect tried", "state")
BLOCK = record(ints="down spare parent followers followers_end")
INSPECTION = record("due", "every first restart called steps stream gauge tasks tasks_end")
TASK = record("min_age detection", "kind action interval counter")

kind_at, part_at, mode_at = table("kinds", KIND), table("parts", PART), table("modes", MODE)
clock_at, block_at, task_at = table("clocks", CLOCK), table("blocks", BLOCK), table("tasks", TASK)
inspection_at = table("inspections", INSPECTION)
pending_of = column("pending", np.int64)


@inline
def usage(w: World, kind: Row) -> float:
    """The time on a component's clock."""
    return float(kind.used + kind.rate * (w.now - kind.since))


@inline
def wear(w: World, part: Row) -> float:
    running = usage(w, kind_at(w, part.kind)) - part.mark if part.state == UP else 0.0
    return float(part.worn + running)
