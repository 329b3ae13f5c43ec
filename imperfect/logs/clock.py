"""A system's clock: units of time, the stops when it stood still, and its place in the calendar."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import date, timedelta, tzinfo
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imperfect.errors import LogError
from imperfect.messages import spell
from imperfect.numerics.arrays import Floats, Ints

SECOND = 1e6
DAY = 86_400 * SECOND
UNITS = {
    "seconds": SECOND,
    "minutes": 60 * SECOND,
    "hours": 3600 * SECOND,
    "days": DAY,
    "weeks": 7 * DAY,
    "months": 365.25 / 12 * DAY,
    "years": 365.25 * DAY,
}
_SHORT = {"s": "seconds", "sec": "seconds", "min": "minutes", "h": "hours", "hr": "hours"}
_SHORT |= {"hrs": "hours", "d": "days", "w": "weeks", "y": "years", "yr": "years"}
_SPELLINGS = _SHORT | {unit: unit for unit in UNITS} | {unit[:-1]: unit for unit in UNITS}

Moment: TypeAlias = str | float | date | np.datetime64


def unit_of_time(name: str) -> str | None:
    """`hours` for `h`, `Hour` and the like; None for what is no unit of time."""
    return _SPELLINGS.get(str(name).strip().lower())


def length_in(unit: str | None, value: Any, keyword: str) -> float:
    """A number, a timedelta or text such as `36 hours`, in the log's unit."""
    span = length = None
    if isinstance(value, timedelta | np.timedelta64):
        span = pd.Timedelta(value).total_seconds() * SECOND
    elif found := re.fullmatch(r"\s*(\d+\.?\d*(?:e-?\d+)?|\.\d+)\s*([a-zA-Z]*)\s*", str(value)):
        if not found[2]:
            length = float(found[1])
        elif named := unit_of_time(found[2]):
            span = float(found[1]) * UNITS[named]
    if span is not None and span >= 0:
        if unit not in UNITS:
            raise LogError(
                f"{keyword}={value!r} needs the log's unit of time. Pass unit=, or a plain number."
            )
        length = span / UNITS[unit]
    if length is None:
        raise LogError(
            f"{keyword}={value!r} is not a length of time. "
            'Give a number that is not negative, or text such as "36 hours".'
        )
    return length


def as_age(unit: str | None, given: Any, keyword: str) -> float | None:
    """The age that an argument gives; None if it gives none."""
    if isinstance(given, timedelta | np.timedelta64):
        return length_in(unit, given, keyword)
    try:
        number = float(spell(given))
    except ValueError:
        return None
    return number if np.isfinite(number) else None


def pairs(system: Ints, moment: Floats) -> NDArray[np.complex128]:
    """NumPy sorts and searches complex numbers by their real part, then their imaginary part."""
    keys = np.empty(len(system), np.complex128)
    keys.real, keys.imag = system, moment
    return keys


@dataclass(frozen=True)
class Outages:
    """The stops of all systems, in order and without overlap.

    `before` is a system's downtime ahead of each stop.
    """

    system: Ints
    begin: Floats
    end: Floats
    before: Floats

    @classmethod
    def join(cls, system: Ints, begin: Floats, end: Floats) -> Outages | None:
        """From stops that may overlap; None if none has any length."""
        order = np.flatnonzero(end > begin)
        if order.size == 0:
            return None
        order = order[np.argsort(pairs(system[order], begin[order]), kind="stable")]
        system, begin = system[order], begin[order]
        reach = pd.Series(end[order]).groupby(system).cummax().to_numpy()
        heads = np.flatnonzero(np.append(True, (np.diff(system) != 0) | (begin[1:] > reach[:-1])))
        system, begin, end = system[heads], begin[heads], np.maximum.reduceat(reach, heads)
        earlier = np.append(0.0, np.where(np.diff(system) == 0, (end - begin)[:-1], 0.0))
        return cls(system, begin, end, pd.Series(earlier).groupby(system).cumsum().to_numpy())

    def running(self, system: Ints, moment: Floats) -> Floats:
        """The moments, less the downtime before each."""
        last, stopped = self._last(self.begin, system, moment, "right")
        resumed = self.begin[last] - self.before[last] + np.maximum(moment - self.end[last], 0)
        return np.where(stopped, resumed, moment)

    def elapsed(self, system: Ints, running: Floats) -> Floats:
        """The first moments at which `running` has these values."""
        # An age that went through a division may come back a shade past the stop that it began.
        last, stopped = self._last(self.begin - self.before, system, running - 1000, "left")
        return running + np.where(stopped, (self.before + self.end - self.begin)[last], 0)

    def _last(self, marks: Floats, system: Ints, at: Floats, side: Any) -> tuple[Ints, Any]:
        last = np.searchsorted(pairs(self.system, marks), pairs(system, at), side) - 1
        return last, (last >= 0) & (self.system[last] == system)


@dataclass(frozen=True)
class Calendar:
    """Ties ages to dates. It knows systems by label, so it holds for any part of its Log.

    Attributes:
        systems: The labels.
        origin: When each system's age was 0, in microseconds since 1970.
        step: Microseconds in the Log's unit.
        outages: The downtime, in microseconds since each origin.
        zone: The dates' time zone, if they have one.
        dayfirst: The order of day and month in the source, if it had one.
    """

    systems: pd.Index[Any]
    origin: Floats
    step: float
    outages: Outages | None = None
    zone: tzinfo | None = None
    dayfirst: bool | None = None

    def ages(self, labels: pd.Index[Any], moment: float) -> Floats:
        system = self.systems.get_indexer(labels)
        elapsed = moment - self.origin[system]
        if self.outages is not None:
            elapsed = self.outages.running(system, elapsed)
        return elapsed / self.step

    def dates(self, labels: pd.Index[Any], ages: Floats) -> pd.DatetimeIndex:
        system = self.systems.get_indexer(labels)
        elapsed = ages * self.step
        if self.outages is not None:
            elapsed = self.outages.elapsed(system, elapsed)
        return timestamps(self.origin[system] + elapsed, self.zone)


def timestamps(moments: Floats, zone: tzinfo | None) -> pd.DatetimeIndex:
    """Microseconds since 1970 as dates, to the millisecond; NaT beyond the year 9999."""
    known = np.abs(moments) < 2.5e17
    whole = np.round(np.where(known, moments, 0) / 1000).astype("datetime64[ms]")
    index = pd.DatetimeIndex(np.where(known, whole, np.datetime64("NaT", "ms")))
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)
