"""How the systems of a log start: at a known virtual age, or in the steady state."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from imperfect.core.dynamics import BaselineDynamics
from imperfect.core.effects import MINIMAL, PLAIN_PM, REPAIR, Effects
from imperfect.core.history import InService
from imperfect.core.structure import STEADY, known_ages
from imperfect.errors import ModelError
from imperfect.logs import FAILURE, PM, Log
from imperfect.messages import Note, Notes, plural
from imperfect.numerics.arrays import Floats, Ints, group_of

_JITTER = 0.25  # how far, as a share of the period, PM may stray and still count as periodic


def start_of(
    model: BaselineDynamics, effects: Effects, log: Log, codes: Ints
) -> tuple[Floats, InService | None, list[Note]]:
    """The known virtual ages, what is known of the unknown ones, and notes."""
    initial, late = model.initial, log.entry > 0
    if model.ageless:
        return np.zeros(log.n_systems), None, []
    if initial in (None, "new") and not late.any():
        return np.zeros(log.n_systems), None, []
    if initial == "age" or (initial in (None, "new") and set(effects.table) == {MINIMAL}):
        return log.entry.copy(), None, []
    if initial is None:
        first = int(late.argmax())
        raise ModelError(
            f"{plural(int(late.sum()), 'system')} entered observation in service (system "
            f"{log.systems[first]} at age {log.entry[first]:g}), and the virtual age then is "
            "unknown. Choose initial='stationary' for a window that opens on a date, "
            "'after-repair' for one that opens at a repair, 'age' to take the real age, 'new', "
            "or give the ages."
        )
    # Where some systems are known to be watched from new, the choice concerns the others.
    concerned = late if late.any() else np.ones(log.n_systems, np.bool_)
    notes = Notes()
    if not concerned.all() and not isinstance(initial, Mapping):
        notes.add(
            "initial-for-late-entry",
            f"initial={initial!r} applies to the {plural(int(late.sum()), 'system')} that "
            "entered late. The others are observed from new.",
        )
    if initial not in STEADY:
        ages = known_ages(initial, log.systems)
        if (missing := np.isnan(ages) & concerned).any():
            raise ModelError(f"initial= has no age for system {log.systems[missing][0]}. Add it.")
        return np.nan_to_num(ages) * (1 if isinstance(initial, Mapping) else concerned), None, notes
    if model.starts_as_new:
        return np.zeros(log.n_systems), None, notes

    service = InService(concerned, initial == "after-repair", np.zeros((log.n_systems, 2)))
    pm_code = _pm_code(model, effects, log, codes)
    model.check_steady(effects, pm_code)
    if pm_code is not None:
        period, phases = _schedule(model, log, concerned)
        busy = log.n_failures * period / log.exposure
        service = service._replace(
            phases=phases, period=period, pm_code=pm_code, failures_a_period=busy
        )
        notes.add(
            "pm-before-entry",
            f"Before observation, PM is taken to have been done every {period:.6g}.",
        )
    return np.zeros(log.n_systems), service, notes


def _pm_code(model: BaselineDynamics, effects: Effects, log: Log, codes: Ints) -> int | None:
    """The one effect of PM, or None if PM does nothing."""
    at_failures, at_pm = (
        set(np.unique(codes[log.kind == kind]).tolist()) for kind in (FAILURE, PM)
    )
    if model.pm_every is not None:
        at_pm = at_pm or {PLAIN_PM}
    if at_failures - {REPAIR} or len(at_pm) > 1:
        raise ModelError(
            f"initial={model.initial!r} needs one kind of repair and one kind of PM, since the "
            "actions before observation are unknown. Leave out actions=, or give a known age."
        )
    return next((code for code in at_pm if effects.table[code] != MINIMAL), None)


def _schedule(model: BaselineDynamics, log: Log, concerned: Any) -> tuple[float, Floats]:
    """The period of PM, and each system's range of phases at its start."""
    rows = np.flatnonzero(log.kind == PM)
    owner, time = group_of(log.offsets)[rows], log.time[rows]
    follows = owner[1:] == owner[:-1]
    spacings, spaced = np.diff(time)[follows], owner[1:][follows]
    if model.pm_every is None and not spacings.any():
        raise ModelError(
            f"initial={model.initial!r} needs the period of PM, and no system has two PMs to show "
            "it. Pass pm_every= to the model."
        )
    period = model.pm_every or float(np.median(spacings[spacings > 0]))
    wait = log.end - log.entry
    seen, first = np.unique(owner, return_index=True)
    wait[seen] = time[first] - log.entry[seen]
    if model.pm_every is None:
        stray = [*spaced[np.abs(spacings / period - 1) > _JITTER]]
        stray += [*np.flatnonzero(concerned & (wait > (1 + _JITTER) * period))]
        if stray:
            raise ModelError(
                f"initial={model.initial!r} needs periodic PM, but that of system "
                f"{log.systems[stray[0]]} strays from the usual period of {period:g}. Pass "
                "pm_every= to the model, as the period that held before observation."
            )
    latest = np.round(np.clip(1 - wait / period, 0, 1), 9)
    earliest = np.zeros(log.n_systems)
    earliest[seen] = latest[seen]  # without a PM, all that is known is that none was due
    return period, np.column_stack([earliest, latest])
