"""What a run records: gauges, the readings that turn them into measures, and a trace's notes."""

import numpy as np

from imperfect.numerics.jit import helper, inline
from imperfect.systems.engine.memory import ENDLESS, World, column, give_up, record, table
from imperfect.systems.engine.sampling import stream_at

# A level, and its integral over time. A counter is a gauge whose integral nobody reads.
GAUGE = record("level since area")
gauge_at = table("gauges", GAUGE)
ONE = 0  # the gauge that always reads 1

# Once the events up to `due` are over, add weight × a gauge's level, or its area at `time`, to a
# column of the output. Readings are in order, and the last ends the run.
READING = record("due time weight", "gauge of_area column")
reading_at = table("readings", READING)

NOTE = record("time age", "system event who what")
note_at = table("notes", NOTE)

_keys_of, _draws_of = column("keys", np.uint64), column("draws", np.int64)
_out_of = column("out", np.float64)

# A kernel returns to Python after this much work or this many notes, so that Ctrl-C is heard.
_EFFORT, NOTES = 200_000, 4096


@inline
def count(w: World, index: int) -> None:
    gauge_at(w, index).level += 1.0


@inline
def move(w: World, index: int, change: float) -> None:
    gauge = gauge_at(w, index)
    gauge.area += gauge.level * (w.now - gauge.since)
    gauge.level += change
    gauge.since = w.now


@inline
def note(w: World, event: int, who: int, what: int, age: float) -> None:
    if w.noted < w.room:
        row = note_at(w, w.noted)
        row.time, row.age, row.system = w.now, age, w.system
        row.event, row.who, row.what = event, who, what
        w.noted += 1


@inline
def may_go_on(w: World) -> bool:
    w.effort += 1
    return bool(w.run < w.runs and w.effort < _EFFORT and w.noted < NOTES and not w.problem)


@inline
def move_clock(w: World, time: float) -> None:
    w.stalls = 0 if time > w.now else w.stalls + 1
    w.now, w.events = time, w.events + 1
    if w.events > w.max_events:
        give_up(w, ENDLESS, -1)


@helper
def begin(w: World) -> None:
    """Start the next system of the current replication."""
    w.key = _keys_of(w)[w.run] + np.uint64(w.system) * np.uint64(0xD1342543DE82EF95)
    w.draw, w.now, w.begun, w.reading, w.stalls = _draws_of(w)[w.run], 0.0, 1, 0, 0
    w.events = 0
    for i in range(w.n_streams):
        stream_at(w, i).drawn, stream_at(w, i).law = 0, -1
    for i in range(w.n_gauges):
        gauge = gauge_at(w, i)
        gauge.level = gauge.since = gauge.area = 0.0
    count(w, ONE)
    w.effort += w.n_streams + w.n_readings


@helper
def read_until(w: World, time: float) -> bool:
    """Take the readings due before this time, and say whether the horizon was among them."""
    while w.reading < w.n_readings:
        reading = reading_at(w, w.reading)
        if reading.due >= time:
            return False
        gauge = gauge_at(w, reading.gauge)
        area = gauge.area + gauge.level * (reading.time - gauge.since)
        value = area if reading.of_area else gauge.level
        _out_of(w)[w.run * w.columns + reading.column] += reading.weight * value
        w.reading += 1
    return True


@inline
def finish(w: World) -> None:
    w.begun, w.system = 0, w.system + 1
    if w.system == w.systems:
        w.run, w.system = w.run + 1, 0
