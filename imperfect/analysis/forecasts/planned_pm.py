"""From the user's horizon and plan of maintenance to what lies ahead of each system."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from imperfect.core.effects import MINIMAL, PLAIN_PM, REPAIR
from imperfect.core.process import Observed
from imperfect.core.schedule import Schedule
from imperfect.core.structure import STEADY
from imperfect.errors import LogError, ModelError
from imperfect.inference.scenario import Scenario
from imperfect.logs import FAILURE, PM, Log
from imperfect.logs.clock import length_in
from imperfect.messages import Note, Notes, plural
from imperfect.numerics.arrays import Floats, Ints, group_of, padded

Span = float | str | timedelta | date | np.timedelta64 | np.datetime64
Planned = Span | Sequence[Span] | Mapping[Any, Span | Sequence[Span]]

_JITTER = 0.25  # how far, as a share of the period, PM may stray and still count as periodic
_REMEMBERED = 24  # PMs that show where a system is in a cycle of actions


def time_until(log: Log, span: object, keyword: str) -> Floats:
    """From each system's end of observation: a length of time, or what is left until a date."""
    text = span.strip() if isinstance(span, str) else ""
    if log.calendar is not None and re.fullmatch(r"(19|20|21)\d\d([01]\d[0-3]\d)?", text):
        raise LogError(
            f'{keyword}={span!r} may be a date or a length of time. Write "{text[:4]}-12-31" or '
            f'"{text} {log.unit}".'
        )
    try:
        return np.full(log.n_systems, length_in(log.unit, span, keyword))
    except LogError:
        dated = isinstance(span, date | np.datetime64) or re.match(r"\d+[-/.]\w+[-/.]\d", text)
        if log.calendar is None and dated:
            raise LogError(
                f"{keyword}={span!r} is a date, but the log has no dates. Give a length of time."
            ) from None
        if log.calendar is None or not (dated or text):
            raise
    try:
        return log.age_at(span) - log.end  # type: ignore[arg-type]
    except LogError:
        raise LogError(
            f"{keyword}={span!r} is not a length of time, nor a date with just one reading. Write "
            'it as "18 months" or "2025-12-31".'
        ) from None


def horizons(log: Log, horizon: object) -> Floats:
    if isinstance(horizon, pd.Series):
        horizon = horizon.reindex(log.systems)
    if np.ndim(horizon) == 0:  # type: ignore[arg-type]
        times = time_until(log, horizon, "horizon")
    else:
        times = np.array([length_in(log.unit, h, "horizon") for h in np.ravel(horizon)])  # type: ignore[call-overload]
    if len(times) != log.n_systems:
        raise ModelError(
            f"horizon has {len(times)} values for {log.n_systems} systems. Give one each."
        )
    if not (times > 0).any() or not (times < math.inf).all():
        raise ModelError(
            f"horizon must be a finite time beyond the end of the log, not {horizon!r}."
        )
    return np.maximum(times, 0.0)


def plan(
    scenario: Scenario,
    observed: Observed,
    horizon: Floats,
    pm_every: Span | None,
    pm_at: Planned | None,
    pm_actions: str | Sequence[str] | None,
) -> tuple[Schedule, list[Note]]:
    """With notes on what it assumes."""
    log, model = observed.log, observed.process.model
    schedule, notes = without_pm(scenario, observed, horizon)
    if pm_at is not None and pm_every is not None:
        raise ModelError("pass pm_every= for periodic PM or pm_at= for single ones, not both.")
    effects, codes = model.effects, observed.codes[log.kind == PM]
    idle = all(effects.table[code] == MINIMAL for code in {PLAIN_PM, *np.unique(codes).tolist()})
    if pm_at is None and pm_every is None:
        pm_every = model.pm_every or _usual_period(log)
        if idle and not pm_actions and (model.repair.forgets or model.repair == MINIMAL):
            pm_every = math.inf
        elif pm_every is None and log.n_pm:
            notes.add(
                "pm-irregular",
                "The log's PM is not periodic, so none is planned. See pm_every= and pm_at=.",
            )
    if pm_at is not None:
        schedule = schedule._replace(pm_times=_single_times(log, pm_at))
        notes += _single_notes(observed, schedule)
    elif pm_every is not None and pm_every != math.inf:
        if not (period := length_in(log.unit, pm_every, "pm_every")) > 0:
            raise ModelError(f"pm_every must be above 0, or math.inf for no PM, not {pm_every!r}.")
        due = _last_pm(log) + period - log.end
        schedule = schedule._replace(pm_times=np.maximum(due, 0.0)[:, None], pm_every=period)
        late = int((due < -1e-9 * period).sum())
        notes.add(
            "pm-planned",
            f"PM is planned every {period:.6g} {log.unit or 'units of time'}, from each "
            "system's last"
            + (f"; for {plural(late, 'system')} it is overdue, and done at once" if late else "")
            + ". pm_every= changes that.",
        )
    elif pm_actions:
        raise ModelError(
            "pm_actions= says what each PM does. Pass pm_every= or pm_at= to say when."
        )
    else:
        return schedule, notes
    cycle = scenario.pm_codes(pm_actions) if pm_actions else _usual_cycle(observed)
    if schedule.pm_every < math.inf and any(effects.table[code] != MINIMAL for code in cycle):
        notes += _without_last_pm(observed)
    if len(set(cycle)) > 1:
        names = dict(enumerate(effects.labels, PLAIN_PM + 1))
        order = ", ".join(names.get(code, "plain PM") for code in cycle)
        notes.add("pm-cycle", f"Each system goes on through the cycle {order}.")
    elif effects.table[cycle[0]] == MINIMAL:
        notes.add("pm-idle", "PM has no effect in this model. Its pm= chooses one.")
    return schedule._replace(pm_codes=_continued(observed, cycle)), notes


def without_pm(scenario: Scenario, observed: Observed, horizon: Floats) -> tuple[Schedule, Notes]:
    """Repairs have each action as often as in the fitted log, or else in this one."""
    fit, model, n = scenario.fit, observed.process.model, len(horizon)
    log = observed.log if fit is None else fit.log
    codes, shares, notes = np.array([REPAIR]), np.ones(1), Notes()
    if model.actions and log.n_failures:
        found, counts = np.unique(model.effects.codes(log)[log.kind == FAILURE], return_counts=True)
        codes, shares = found.astype(np.int64), np.cumsum(counts) / counts.sum()
    if len(codes) > 1:
        notes.add(
            "repairs-drawn", "A future repair has each action as often as in the log, at random."
        )
    return Schedule.of(n, horizon=horizon, repair_codes=codes, repair_shares=shares), notes


def _single_times(log: Log, pm_at: Any) -> Floats:
    """PMs at dates, or at times from now: the same for all systems, or by system."""
    position = {str(label): i for i, label in enumerate(log.systems)}
    given = dict(pm_at) if isinstance(pm_at, Mapping | pd.Series) else {None: pm_at}
    owners, times = [np.empty(0, np.int64)], [np.empty(0)]
    for label, spans in given.items():
        if label is not None and str(label) not in position:
            raise ModelError(f"pm_at= names the system {label!r}, which the log does not have.")
        systems = np.arange(log.n_systems) if label is None else np.array([position[str(label)]])
        for span in [spans] if np.ndim(spans) == 0 else spans:
            until = time_until(log, span, "pm_at")[systems]
            if (until < 0).all():
                raise ModelError(f"pm_at= has {span!r}, before the end of the log. Log it instead.")
            owners.append(systems[until >= 0])
            times.append(until[until >= 0])
    owner, time = np.concatenate(owners), np.concatenate(times)
    order = np.lexsort((time, owner))
    return padded(owner[order], time[order], log.n_systems, np.inf)


def _single_notes(observed: Observed, schedule: Schedule) -> list[Note]:
    notes, times = Notes(), schedule.pm_times
    if period := observed.process.model.pm_every or _usual_period(observed.log):
        notes.add(
            "periodic-pm-stops",
            f"pm_at= replaces the periodic PM, every {period:.6g}, which stops for all "
            "systems. To keep it, list its times in pm_at= too.",
        )
    if late := int(((times > schedule.horizon[:, None]) & (times < math.inf)).any(axis=1).sum()):
        notes.add(
            "pm-beyond-horizon",
            f"For {plural(late, 'system')} pm_at= has a PM beyond the horizon, which changes "
            "only the remaining life.",
        )
    if observed.unseen_pm is not None and (unseen := int(observed.unseen_pm.sum())):
        notes.add(
            "last-pm-unseen",
            f"The log has no PM for {plural(unseen, 'system')}. The age allows for any time "
            "of the last one, and pm_at= is not taken to show when that was.",
        )
    return notes


def _without_last_pm(observed: Observed) -> list[Note]:
    """Say how periodic PM is timed for systems that were in service, and have none in the log."""
    log, model, notes = observed.log, observed.process.model, Notes()
    late, unseen, initial = log.entry > 0, observed.unseen_pm, observed.initial
    if not late.any() and initial not in (None, "new", "age", 0):
        late = ~late
    lacking = late & ~np.logical_or.reduceat(log.kind == PM, log.offsets[:-1])
    if unseen is None:
        unseen = lacking & bool(
            initial in STEADY and (model.pm_every or log.n_pm)
        )  # the age is known, the phase is not
    if unseen.any() and (initial != "stationary" or observed.unseen_pm is None):
        raise ModelError(
            f"the log has no PM for {plural(int(unseen.sum()), 'system')} (such as "
            f"{log.systems[unseen][0]}), so with initial={model.initial!r} it is unknown when the "
            "next is due. Give the times with pm_at=, or leave those systems out with log.select."
        )
    if unseen.any():
        notes.add(
            "last-pm-unseen",
            f"The log has no PM for {plural(int(unseen.sum()), 'system')}, so the time of the "
            "last is drawn with the age, given the history.",
        )
    if n := int((lacking & ~unseen).sum()):
        notes.add(
            "pm-from-entry",
            f"The log has no PM for {plural(n, 'system')} already in service at its start, so "
            "the period is counted from that start. If PM is due at other times, give them "
            "with pm_at=.",
        )
    return notes


def _usual_period(log: Log) -> float | None:
    """The median time between PMs, if most are near it."""
    rows = np.flatnonzero(log.kind == PM)
    owner = np.searchsorted(log.offsets, rows, "right")
    spacings = np.diff(log.time[rows])[owner[1:] == owner[:-1]]
    if not (spacings := spacings[spacings > 0]).size:
        return None
    period = float(np.median(spacings))
    return period if (np.abs(spacings / period - 1) <= _JITTER).mean() >= 0.8 else None


def _last_pm(log: Log) -> Floats:
    """Or the start of observation."""
    times = np.maximum.reduceat(np.where(log.kind == PM, log.time, -np.inf), log.offsets[:-1])
    return np.asarray(np.maximum(times, log.entry))


def _past_pms(observed: Observed) -> Floats:
    """The codes of each system's last PMs, newest first, and then −1."""
    log = observed.log
    rows = np.flatnonzero(log.kind == PM)
    owner = group_of(log.offsets)[rows]
    age = np.searchsorted(owner, owner, "right") - 1 - np.arange(len(rows))
    past, recent = np.full((log.n_systems, _REMEMBERED), -1.0), age < _REMEMBERED
    past[owner[recent], age[recent]] = observed.codes[rows[recent]]
    return past


def _usual_cycle(observed: Observed) -> list[int]:
    """The shortest cycle of actions that every system's last PMs keep to."""
    if not (observed.process.model.actions and observed.log.n_pm):
        return [PLAIN_PM]
    past = _past_pms(observed)
    kinds, longest = np.unique(past[past >= 0]), past[(past >= 0).sum(axis=1).argmax()]
    for n in range(1, max((longest >= 0).sum() // 2, 1) + 1):
        repeats = ((past[:, n:] == past[:, :-n]) | (past[:, n:] < 0)).all()
        if repeats and set(longest[:n]) == set(kinds):
            return [int(code) for code in longest[:n][::-1]]
    raise ModelError(
        "the log's PMs have several actions, in no regular cycle. Pass pm_actions= to say what "
        "the planned ones do, or pm_every=math.inf for none."
    )


def _continued(observed: Observed, cycle: list[int]) -> Ints:
    """The cycle for each system, from the place that its last PMs fit best."""
    n, codes = len(cycle), np.array(cycle)
    starts = np.zeros(observed.log.n_systems, np.int64)
    if len(set(cycle)) > 1:
        past, back = _past_pms(observed), np.arange(_REMEMBERED)
        fits = [(past == codes[(start - 1 - back) % n]) @ 0.5**back for start in range(n)]
        # Among equally good places, the number of PMs so far decides.
        counted = np.add.reduceat(
            observed.log.kind == PM, observed.log.offsets[:-1], dtype=np.int64
        )
        starts = (np.array(fits) + 1e-9 * (np.arange(n)[:, None] == counted % n)).argmax(axis=0)
    return np.asarray(codes[(starts[:, None] + np.arange(n)) % n])
