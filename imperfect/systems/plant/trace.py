"""One replication of a plant, event by event, and as a Log."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from imperfect.errors import ModelError
from imperfect.keys import check_name
from imperfect.logs import END, FAILURE, PM, Log
from imperfect.messages import Note
from imperfect.numerics.arrays import offsets_of
from imperfect.systems.plant import kernel
from imperfect.systems.plant.spec import PlantSpec
from imperfect.systems.results import Trace

_KINDS = {"failure": FAILURE, "hidden failure": FAILURE, "pm": PM}
_KINDS |= dict.fromkeys(("repair", "replacement", "end"), END)
_POSITION = ("system", "component", "part")


@dataclass(frozen=True, eq=False, repr=False)
class PlantTrace(Trace):
    """What happened in one replication of a plant.

    Attributes:
        events: One row an event: `system` (the copy of the plant), `time`, `event`, `component`,
            `part` (from 1; 0 if none), the part's `wear` since new, and as `detail` the mode or
            the inspection.
        renewing: The components whose repairs make every mode new.
    """

    renewing: tuple[str, ...]

    def _units(self, component: str | None) -> pd.DataFrame:
        """The events of a log, with the number of their `unit` and its own `wear`."""
        events = self.events[self.events["event"].isin([*_KINDS, "induced failure"])]
        if component is not None:
            check_name("component", component, dict.fromkeys(events["component"]), "a component")
            events = events[events["component"] == component]
        event, part = events["event"], [events[key] for key in _POSITION]
        # A log cannot hold an induced failure, so a repair that renews the part ends its unit.
        struck = event.groupby(part).shift() == "induced failure"
        renewed = (event == "repair") & struck & events["component"].isin(self.renewing)
        ends = renewed | event.isin(["replacement", "end"])
        origin = events["wear"].where(renewed, 0.0).where(ends)
        origin = origin.groupby(part).shift().groupby(part).ffill().fillna(0.0)
        unit = ends.astype(int).groupby(part).cumsum() - ends + 1
        # While a replacement is under way at the horizon, there is no new unit yet.
        unborn = (event == "end") & (events["detail"] == "replacement")
        logged = renewed | ~(unborn | event.isin(["repair", "induced failure"]))
        return events.assign(unit=unit, wear=events["wear"] - origin)[logged]

    def to_log(self, component: str | None = None) -> Log:
        """The failures and PM of one component, or of all, as a maintenance log.

        Each unit that was installed is a system, which ends when it is replaced, or renewed after
        an induced failure. Its time is its wear, the scale on which its life was drawn, so a fit
        to one component's log estimates that life.
        """
        events = self._units(component)
        identity = [*_POSITION, "unit"]
        events = events[events.groupby(identity)["wear"].transform("max") > 0]
        if events.empty:
            raise ModelError("no part has worn at all in this trace, so there is nothing to log.")
        events = events.sort_values(identity, kind="stable")
        sizes = events.groupby(identity, sort=False).size()
        several = self.events["system"].max() > 1
        labels = [
            f"{f'plant {system} ' if several else ''}{name} {part} unit {unit}"
            for system, name, part, unit in sizes.index
        ]
        kind = np.array(events["event"].map(_KINDS), np.int8)
        text = "Simulated in a plant. Time is each unit's wear, and ends when it is replaced."
        notes = [Note("simulated-in-plant", text)]
        if (self.events["event"] == "induced failure").any():
            text = "Induced failures are left out, since a unit's life does not cause them. A "
            text += "repair that renews the part after one starts a new unit."
            notes.append(Note("induced-left-out", text))
        if (pooled := events["component"].nunique()) > 1:
            text = f"The log pools {pooled} components, and a fit would take them for one."
            text += " Name a component to estimate its life."
            notes.append(Note("components-pooled", text, components=pooled))
        columns = {
            "component": events["component"],
            "mode": events["detail"].where(kind == FAILURE),
        }
        return Log(
            systems=pd.Index(labels),
            offsets=offsets_of(np.array(sizes, np.int64)),
            time=events["wear"].to_numpy(float, copy=True),
            kind=kind,
            entry=np.zeros(len(labels)),
            columns=pd.DataFrame(columns).reset_index(drop=True),
            notes=tuple(notes),
        )


def plant_trace(spec: PlantSpec, notes: NDArray[np.void], seed: int) -> PlantTrace:
    components, event, what = spec.components, notes["event"], notes["what"]
    counts = np.array([component.count for component in components])
    kind = np.append(np.repeat(np.arange(len(counts)), counts), -1)[notes["who"]]
    # Every detail is in one list: nothing, the jobs, the inspections, then each component's modes.
    jobs = kernel.EVENTS[: kernel.FAILS]
    words = ["", *jobs, *(inspection.name for inspection in spec.inspections)]
    first_mode = len(words) + offsets_of(np.array([len(c.modes) for c in components]))
    words += [mode.name for component in components for mode in component.modes]
    first = np.select(
        [event == kernel.ENDS, np.isin(event, [kernel.STOP, kernel.VISITED])],
        [1, 1 + len(jobs)],
        first_mode[kind],
    )
    columns = {
        "system": notes["system"] + 1,
        "time": notes["time"],
        "event": np.array(kernel.EVENTS, object)[event],
        "component": np.array([*(component.name for component in components), ""], object)[kind],
        "part": np.where(kind < 0, 0, notes["who"] - offsets_of(counts)[kind] + 1),
        "wear": notes["age"],
        "detail": np.array(words, object)[np.where(what < 0, 0, first + what)],
    }
    return PlantTrace(pd.DataFrame(columns), seed, tuple(c.name for c in components if c.renews))
