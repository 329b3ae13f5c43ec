"""The `initial=` option: what is known of each system's virtual age when observation starts."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from imperfect.core.effects import MINIMAL, PERFECT, PLAIN_PM, REPAIR, Effects
from imperfect.core.history import InService
from imperfect.errors import ModelError
from imperfect.logs import FAILURE, PM, Log
from imperfect.messages.words import plural
from imperfect.numerics.arrays import Floats, Ints, group_of

if TYPE_CHECKING:
    from imperfect.models.base import Model

Initial = str | float | Mapping[Any, float] | None
STEADY = ("after-repair", "stationary")
_JITTER = 0.25  # how far, as a share of the period, PM may stray and still count as periodic


def check_initial(initial: object) -> Initial:
    if isinstance(initial, Mapping | pd.Series):
        ages = dict(initial)
        if all(map(_is_age, ages.values())):
            return {system: float(age) for system, age in ages.items()}
    elif isinstance(initial, str):
        if (name := initial.lower().replace("_", "-")) in ("new", "age", *STEADY):
            return name
    elif initial is None or _is_age(initial):
        return None if initial is None else float(initial)  # type: ignore[arg-type]
    raise ModelError(
        "initial must be 'new', 'after-repair', 'stationary', 'age', a virtual age of at least 0, "
        f"or a mapping from systems to such ages, not {initial!r}."
    )


def _is_age(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf


def check_steady(model: Model, effects: Effects, pm_code: int | None) -> None:
    """Refuse a process whose age has no steady state, or none that is a single number."""
    repair, pm = effects.table[REPAIR], MINIMAL if pm_code is None else effects.table[pm_code]
    wanted = f"initial={model.initial!r}"
    remedy = "Give a known age as initial=, or use ARAInf, BrownProschan or Renewal."
    if repair.kind == "ari":
        raise ModelError(
            f"under ARI a system ages on, so its age has no steady state and {wanted} has no "
            f"meaning. {remedy} At a shape of 2, ARAInf is the same as ARI of infinite memory."
        )
    if not (repair.forgets or repair == MINIMAL):
        raise ModelError(
            f"{type(model).__name__} has no steady state in general, so {wanted} has no "
            f"meaning: what its repairs leave behind builds up without end. {remedy}"
        )
    if not (pm.forgets or pm == MINIMAL):
        raise ModelError(
            f"{wanted} is not offered with PM of finite memory, whose effect depends on more of "
            "the unseen past than the age. Use pm='arainf', or give a known age as initial=."
        )
    if repair == pm == MINIMAL:
        raise ModelError(
            f"without a maintenance that reduces age there is no steady state, so {wanted} has "
            f"no meaning for {type(model).__name__}. {remedy}"
        )
    if (
        model.baseline.tail == "power"
        and model.frailty
        and pm == MINIMAL
        and not starts_as_new(model)
    ):
        raise ModelError(
            f"with the {model.baseline.name} baseline, systems of low frailty have ages of no "
            f"finite mean, so {wanted} is not offered with frailty. Use a lighter-tailed baseline."
        )


def starts_as_new(model: Model) -> bool:
    return model.initial == "after-repair" and model.repair == PERFECT


def ageless(model: Model) -> bool:
    """Whether the start makes no difference."""
    return model.baseline.memoryless and not model.effects.names


def known_ages(initial: Initial, systems: pd.Index[Any]) -> Floats:
    """The virtual ages that the user gave; NaN for a system without one."""
    if not isinstance(initial, Mapping):
        return np.full(len(systems), initial if isinstance(initial, float) else 0.0)
    given = {str(system): age for system, age in initial.items()}
    labels = [str(system) for system in systems]
    if not given.keys() & set(labels):
        raise ModelError(
            f"initial= names none of the systems, which are {', '.join(labels[:5])}, …"
        )
    return np.array([given.get(label, np.nan) for label in labels])


def one_age(model: Model) -> float | None:
    """The virtual age at which every simulated system starts; None if they differ."""
    initial = model.initial
    if ageless(model) or starts_as_new(model):
        return 0.0
    if isinstance(initial, Mapping):
        ages = set(initial.values())
        return ages.pop() if len(ages) == 1 else None
    return None if initial in STEADY else initial if isinstance(initial, float) else 0.0


def start_of(
    model: Model, effects: Effects, log: Log, codes: Ints
) -> tuple[Floats, InService | None, list[str]]:
    """The known virtual ages, what is known of the unknown ones, and notes."""
    initial, late = model.initial, log.entry > 0
    if ageless(model):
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
    notes = []
    if not concerned.all() and not isinstance(initial, Mapping):
        notes.append(
            f"initial={initial!r} applies to the {plural(int(late.sum()), 'system')} that entered "
            "late. The others are observed from new."
        )
    if initial not in STEADY:
        ages = known_ages(initial, log.systems)
        if (missing := np.isnan(ages) & concerned).any():
            raise ModelError(f"initial= has no age for system {log.systems[missing][0]}. Add it.")
        return np.nan_to_num(ages) * (1 if isinstance(initial, Mapping) else concerned), None, notes
    if starts_as_new(model):
        return np.zeros(log.n_systems), None, notes

    service = InService(concerned, initial == "after-repair", np.zeros((log.n_systems, 2)))
    pm_code = _pm_code(model, effects, log, codes)
    check_steady(model, effects, pm_code)
    if pm_code is not None:
        period, phases = _schedule(model, log, concerned)
        busy = log.n_failures * period / log.exposure
        service = service._replace(
            phases=phases, period=period, pm_code=pm_code, failures_a_period=busy
        )
        notes.append(f"Before observation, PM is taken to have been done every {period:.6g}.")
    return np.zeros(log.n_systems), service, notes


def _pm_code(model: Model, effects: Effects, log: Log, codes: Ints) -> int | None:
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


def _schedule(model: Model, log: Log, concerned: Any) -> tuple[float, Floats]:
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
