"""Units that took one another's place under one name, each as a system of its own."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from imperfect.logs.clock import DAY, pairs
from imperfect.logs.log import FAILURE, PM
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.rows import Rows
from imperfect.messages.words import plural, spell
from imperfect.numerics.arrays import Bools, Floats, Ints


class Units:
    """The units of each place. The last keeps the place's code and name.

    Attributes:
        given: The system that each of the given installations became.
        place: For each system, the code that its rows had.
        installed: When it was new; NaN if that is not known.
        removed: When the next unit came; NaN for the last.
    """

    def __init__(self, rows: Rows, ledger: Ledger, place: Ints, installed: Floats) -> None:
        """From the known installations, in any order. The rows go to the units in place then."""
        self.rows, size = rows, len(rows.systems)
        given, had_one = _with_earlier_events(rows, ledger, place, installed)
        # A place has a unit of unknown age if it has no other, or events before the first.
        firsts = np.unique(given, return_index=True)[1]
        firsts = firsts[np.diff(place[firsts], prepend=-1) != 0]
        unknown = np.union1d(place[firsts[had_one[firsts]]], np.setdiff1d(np.arange(size), place))
        units = self._units = np.unique(
            np.append(given, pairs(unknown, np.full(len(unknown), -np.inf)))
        )

        earlier = np.append(np.diff(units.real) == 0, False)
        self._code = np.where(earlier, size + np.cumsum(earlier) - 1, units.real).astype(np.intp)
        self.given: Ints = self._code[np.searchsorted(units, given)]
        order = np.argsort(self._code)
        self.place: Ints = units.real[order].astype(np.intp)
        self.installed: Floats = np.where(np.isinf(units.imag), np.nan, units.imag)[order]
        self.removed: Floats = np.where(earlier, np.roll(units.imag, -1), np.nan)[order]
        if earlier.any():
            self._move_rows(ledger, size)

    def _move_rows(self, ledger: Ledger, size: int) -> None:
        rows = self.rows
        moment = np.nan_to_num(rows.moment, nan=np.finfo(float).max)
        unit = np.searchsorted(self._units, pairs(rows.system, moment), "left") - 1
        heads = np.searchsorted(self._units.real, rows.system)
        rows.system = np.where(rows.system < 0, -1, self._code[np.maximum(unit, heads)])
        names = list(map(spell, rows.systems))
        rows.systems = names + [
            f"{names[place]} (until {rows.scale.show(until)})"
            for place, until in zip(self.place[size:], self.removed[size:], strict=True)
        ]
        ledger.notes.append(
            f"Each unit that was replaced is a system of its own, such as {rows.systems[size]}: "
            f"{plural(len(rows.systems) - size, 'unit')}. One that only its events show has no "
            "values from a register. Earlier units without events cannot be seen, so failure "
            "rates tend to be overstated."
        )


def _with_earlier_events(
    rows: Rows, ledger: Ledger, place: Ints, installed: Floats
) -> tuple[NDArray[np.complex128], Bools]:
    """The installations as `pairs`, and whether their place has events up to then.

    The failure on the day of a replacement caused it, so the new unit comes no sooner.
    """
    work = ledger.live & ((rows.kind == FAILURE) | (rows.kind == PM))
    events = np.sort(pairs(rows.system[work], rows.moment[work]))
    reach = moment = np.nan_to_num(installed, nan=-np.inf)
    if rows.scale.dated:
        reach = moment + (DAY - 1) * rows.scale.at_midnight(installed)
    last = np.append(events, -1)[np.searchsorted(events, pairs(place, reach), "right") - 1]
    earlier = last.real == place
    return pairs(place, np.where(earlier, np.maximum(last.imag, moment), moment)), earlier
