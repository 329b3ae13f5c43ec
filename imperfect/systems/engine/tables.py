"""Builds the tables that a kernel reads. Kernels check no bounds, so every index is made here."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imperfect.baselines.base import ROWS
from imperfect.baselines.distribution import Distribution
from imperfect.errors import ModelError
from imperfect.keys import REQUIRED, Keys
from imperfect.numerics.jit import BLOCK
from imperfect.numerics.streams import stream_keys
from imperfect.systems.engine.agenda import NODE, leaves
from imperfect.systems.engine.gauges import GAUGE, READING
from imperfect.systems.engine.memory import LINK
from imperfect.systems.engine.sampling import AHEAD, FIXED, LAW, OTHER, STREAM, WEIBULL
from imperfect.systems.lives import Delay

_MOST_AHEAD = 4096
_SAME = 1e-11  # times that differ by this share of the horizon are the same to a reading


@dataclass(frozen=True)
class Span:
    """The time over which measures are taken. `closed` counts an event on the horizon."""

    horizon: float
    warmup: float = 0.0
    closed: bool = False

    @classmethod
    def read(cls, keys: Keys) -> Span:
        horizon = keys.number("horizon", REQUIRED, positive=True, most=1e100)
        span = cls(horizon, keys.number("warmup"), keys.flag("closed"))
        if horizon < 1e-100:
            raise ModelError("horizon is below 1e-100. Use a smaller unit of time.")
        if span.warmup >= horizon:
            raise ModelError("warmup must be less than horizon, which includes it.")
        return span

    @property
    def length(self) -> float:
        return self.horizon - self.warmup

    def check(self, delay: object, path: str) -> None:
        """Refuse a time that the clock cannot resolve."""
        typical = _typical(delay) if isinstance(delay, Distribution) else delay
        if isinstance(typical, float) and 0 < typical < _SAME * self.horizon:
            raise ModelError(
                f"{path} is about {typical:.3g}, too short to tell from 0 beside a horizon of "
                f"{self.horizon:g}. Make it 0, or check its unit."
            )


def read_max_events(keys: Keys, size: int) -> int:
    """The cap on the events of one replication, of a model with this many parts or tokens."""
    return keys.whole("max_events", max(10**7, 1000 * size), 1, 10**18)


@lru_cache(256)
def _typical(distribution: Distribution) -> float:
    return float(distribution.ppf(0.9))


class Term(NamedTuple):
    """A gauge's part in a measure: its `"gain"` or its `"area"` over the span, or its `"level"`."""

    gauge: int
    how: str = "gain"
    weight: float = 1.0


def scaled(terms: Iterable[Term], factor: float) -> list[Term]:
    return [Term(gauge, how, weight * factor) for gauge, how, weight in terms]


class Tables:
    """The tables that both simulators have. Each method adds rows, and returns where they are."""

    def __init__(self, span: Span, times: Iterable[object]) -> None:
        self.ticks = ticks_for(span.horizon, (span.horizon, span.warmup, *times))
        self.span, self.work_rows, self.columns = span, ROWS, 0
        self._rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._values: list[NDArray[np.float64]] = [np.zeros(1)]
        self._salts: list[NDArray[np.uint64]] = [np.zeros(0, np.uint64)]
        self._readings: list[tuple[float, float, float, int, bool, int]] = []
        self._laws: dict[Delay, int] = {}
        self._n_values, self._n_streams, self._n_gauges, self.n_nodes = 1, 0, 1, 0

    def in_ticks(self, time: float) -> float:
        return float(np.rint(min(time, math.inf if time == math.inf else 1e150) * self.ticks))

    def add(self, name: str, **fields: float) -> int:
        self._rows[name].append(fields)
        return len(self._rows[name]) - 1

    def size(self, name: str) -> int:
        return len(self._rows[name])

    def array(self, name: str, dtype: np.dtype[np.void]) -> NDArray[np.void]:
        """The rows added under this name. Fields that were not given are 0."""
        fields = dtype.names or ()
        return np.array([tuple(row.get(f, 0) for f in fields) for row in self._rows[name]], dtype)

    def links(self, name: str, rows: Iterable[dict[str, float]]) -> dict[str, int]:
        """The two fields, `name` and `name_end`, with which their owner finds these links."""
        first = self.size("links")
        self._rows["links"].extend(rows)
        return {name: first, f"{name}_end": self.size("links")}

    def values(self, values: ArrayLike) -> int:
        self._values.append(np.asarray(values, np.float64).ravel())
        self._n_values += len(self._values[-1])
        return self._n_values - len(self._values[-1])

    def gauges(self, n: int = 1) -> int:
        self._n_gauges += n
        return self._n_gauges - n

    def tree(self, slots: int) -> int:
        self.n_nodes += 2 * leaves(slots)
        return self.n_nodes - 2 * leaves(slots)

    def streams(self, name: str, n: int = 1) -> int:
        """Streams follow names, so that changing one part of a model leaves the others' alone."""
        seed = int.from_bytes(blake2b(name.encode(), digest_size=16).digest())
        self._salts.append(stream_keys(np.random.default_rng(seed), n))
        self._n_streams += n
        return self._n_streams - n

    def law(self, delay: Delay) -> int:
        """Equal delays share a row, by which a kernel knows that they are equal."""
        if delay not in self._laws:
            self._laws[delay] = self.add("laws", **self._law(delay))
        return self._laws[delay]

    def _law(self, delay: Delay) -> dict[str, float]:
        if not isinstance(delay, Distribution):
            return {"kind": FIXED, "scale": self.in_ticks(delay)}
        baseline, params, ticks = delay.baseline, delay.params, self.ticks
        row: dict[str, float] = {
            "kind": OTHER,
            "inverse": baseline.inverse.address,
            "interval": baseline.interval.address,
            "params": self.values(list(params.values())),
        }
        if delay.is_a("exponential"):
            row |= {"kind": WEIBULL, "scale": min(ticks / params["rate"], 1e300), "power": 1.0}
        elif delay.is_a("weibull"):
            scale = min(ticks * params["scale"], 1e300)
            row |= {"kind": WEIBULL, "scale": scale, "power": 1 / params["shape"]}
        return row

    def measure(self, terms: Iterable[Term], at: float | None = None) -> None:
        """Add a column to the output: the sum of these terms at a time, or at the horizon."""
        span = self.span
        slack = _SAME * self.in_ticks(span.horizon)
        edge = slack if span.closed else -slack
        start, end = self.in_ticks(span.warmup), self.in_ticks(span.horizon)
        time = end if at is None else self.in_ticks(at)
        due = min(time + slack, end + edge)
        for gauge, how, weight in terms:
            area = how == "area"
            factor = weight / self.ticks if area else weight
            if factor:
                self._readings.append((due, time, factor, gauge, area, self.columns))
            if factor and start and how != "level":
                self._readings.append((start + edge, start, -factor, gauge, area, self.columns))
        if not self.columns:  # the run lasts until the horizon, whatever is measured
            self._readings.append((end + edge, end, 0.0, 0, False, 0))
        self.columns += 1

    def finish(self) -> tuple[dict[str, NDArray[Any]], dict[str, float]]:
        """The common tables, and the world's fields that describe them."""
        streams = np.zeros(self._n_streams, STREAM)
        streams["salt"] = np.concatenate(self._salts)
        # For very many streams, times drawn ahead would cost more in cache than they save.
        ahead = AHEAD if len(streams) <= _MOST_AHEAD else 0
        readings = np.array(sorted(self._readings, key=lambda row: row[0]), READING)
        arrays: dict[str, NDArray[Any]] = {
            "agenda": np.zeros(self.n_nodes, NODE),
            "streams": streams,
            "ahead": np.zeros((len(streams), ahead)),
            "laws": self.array("laws", LAW),
            "links": self.array("links", LINK),
            "values": np.concatenate(self._values),
            "work": np.zeros((self.work_rows, BLOCK)),
            "gauges": np.zeros(self._n_gauges, GAUGE),
            "readings": readings,
        }
        sizes = {f"n_{name}": len(arrays[name]) for name in ("streams", "gauges", "readings")}
        return arrays, {"ticks": self.ticks, "columns": self.columns, "n_ahead": ahead, **sizes}


_MOST = 2**48  # ticks to the horizon; up to here a time's rounding error is well below a tick


def ticks_for(horizon: float, times: Iterable[object]) -> float:
    """Ticks in a unit of time. Of `times`, only fixed ones within the horizon matter.

    They become whole numbers of ticks. Random times are drawn in the model's unit and then rounded,
    so models with different ticks still share their random numbers.
    """
    unit = _decade(horizon)
    room = _MOST * unit / Fraction(horizon)
    fixed = {time for time in times if isinstance(time, float) and 1e-300 < time <= horizon}
    denominators = {(found / unit).denominator for found in map(_fraction, fixed) if found}
    ticks = 1
    # The simplest come first, in case not all fit. 63 is for lives divided by rates of ageing.
    for denominator in (*sorted(denominators), 63):
        if math.lcm(ticks, denominator) <= room:
            ticks = math.lcm(ticks, denominator)
    while 10 * ticks <= room:
        ticks *= 10
    return float(ticks / unit)


def _decade(time: float) -> Fraction:
    return Fraction(10) ** math.floor(math.log10(time))


@lru_cache(1024)
def _fraction(time: float) -> Fraction | None:
    """The simple fraction that this number stands for, if there is one."""
    exact, decade = Fraction(time), _decade(time)
    simple = (exact / decade).limit_denominator(10**6) * decade
    return simple if abs(simple / exact - 1) < 5e-16 else None
