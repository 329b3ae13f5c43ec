"""`expected_failures`: the mean number of failures in time, from any virtual age."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from imperfect.analysis.steady.repairs_only import RepairsOnly
from imperfect.core.dynamics import BaselineDynamics
from imperfect.core.effects import REPAIR
from imperfect.core.process import Covariates, Process
from imperfect.core.schedule import Schedule
from imperfect.core.structure import STEADY
from imperfect.errors import ModelError
from imperfect.estimation.profile import check_alpha
from imperfect.inference.scenario import Given, Scenario
from imperfect.logs import FAILURE
from imperfect.messages import Note, Notes, noted
from imperfect.numerics.arrays import Floats, group_of
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.replicates import Workers, check_count
from imperfect.numerics.streams import Seed, generator, stream_keys
from imperfect.renewal.counts import Estimates, failures_by, simulated_failures
from imperfect.renewal.sampling import steady_ages
from imperfect.simulation.policy import SimulationBudget
from imperfect.simulation.population import PopulationNodes

_SOLVED = 8  # starting ages that are worth an equation each
_AS_INITIAL = float("0")  # known by its identity from an age of 0 that is asked for


def expected_failures(
    process: Given,
    horizon: ArrayLike | timedelta | Sequence[float | str | timedelta],
    *,
    age: float | str | timedelta = _AS_INITIAL,
    covariates: Covariates = None,
    assume: Mapping[str, float] | None = None,
    alpha: float = 0.05,
    draws: int = 200,
    seed: Seed = 0,
    **workers: Unpack[Workers],
) -> pd.DataFrame:
    """M(t): the mean number of failures of a system within a time, without PM.

    It solves the renewal-type equation where the model has one, and simulates otherwise.

    Args:
        process: A process, a fit, or a population from `Process.varying`.
        horizon: A time, or several. If a fit's log has a unit, text such as `"6 months"` will do.
        age: The virtual age at the start, just after a maintenance. By default a system starts
            as the model's `initial` says, as it does in `simulate`.
        covariates: A value for each column that the model uses, or a table of systems.
        assume: Values for parameters, in place of or beside those of the process.
        alpha: One minus the level of a fit's confidence interval, which comes from `draws`.
        draws: The number of draws of a fit's parameters; 0 for no interval.

    Returns:
        A row for each horizon, with `expected_failures` and its numerical `error`, and for a fit
        `lower` and `upper`. These bound the mean; `forecast` bounds the count itself.
    """
    check_alpha(alpha)
    scenario = Scenario.of(process, assume).plain_repairs().with_covariates(covariates)
    if age:
        scenario.model.need_clock()
    start, started = _start(scenario)
    if age is not _AS_INITIAL:
        start = Parameter("age", bounds=(0.0, np.inf)).check(scenario.length(age, "age"))
        started = []
    spans: Any = horizon if np.ndim(horizon) else [horizon]  # type: ignore[arg-type]
    given = np.asarray([scenario.length(span, "horizon") for span in spans])
    if (
        not (given.dtype.kind in "iuf" and given.ndim == 1 and given.size)
        or not ((given >= 0) & (given < np.inf)).all()
    ):
        raise ModelError(f"horizon must be finite numbers of at least 0, not {horizon!r}.")
    times, rng = given.astype(np.float64), generator(seed)
    effort = SimulationBudget(stream_keys(rng, 1)[0], 4e6)
    found = _counts(times, start, effort, scenario)
    table = pd.DataFrame(
        {"expected_failures": found.value, "error": found.error}, pd.Index(times, name="horizon")
    )
    notes = Notes(
        [Note("simulated", "This is simulated, and error is its standard error.")]
        if found.simulated
        else []
    )
    if np.isinf(found.value).any():
        notes.add(
            "explodes",
            "The process may explode, so its mean is infinite. forecast gives quantiles.",
        )
    if scenario.fit is not None and check_count("draws", draws, 0):
        rough = replace(effort, events=1e5, tolerance=np.inf)
        spread = scenario.over_draws(partial(_values, times, start, rough), draws, rng, **workers)
        table["lower"], table["upper"] = spread.interval(alpha, len(times))
        notes += spread.notes
    if scenario.fit is not None and scenario.fit.log.n_pm:
        notes.add("without-pm", "This is without PM, though the log has some. forecast plans it.")
    elif scenario.model.pm_every:
        notes.add("without-pm", "This is without PM, though pm_every is set. forecast plans it.")
    return noted(table, (*notes, *started, *scenario.notes))


def _start(scenario: Scenario) -> tuple[float | None, list[Note]]:
    """The one age at which systems start, or None if each has its own; and a note."""
    model = scenario.model
    initial, period, age = model.initial, model.pm_every, model.starting_age
    if initial in STEADY and not (model.repair.forgets or model.traits.settles):
        period = period or np.inf  # only PM can have brought it to a steady state
    if age == 0:
        return age, []
    if period:
        return 0.0, [
            Note(
                "from-new", f"This is from new and without PM, so initial={initial!r} is not used."
            )
        ]
    how = "at the ages of initial=, over which this is the mean"
    if not isinstance(initial, Mapping):
        how = f"as initial={initial!r} says"
    return age, [Note("starting-age", f"Systems start {how}. Pass age=0 for a new one.")]


def _counts(
    times: Floats, age: float | None, effort: SimulationBudget, scenario: Scenario
) -> Estimates:
    if not scenario.model.has_clock:
        return _recorded_counts(times, None if age is None else "new", effort, scenario.process)
    if age is None and scenario.model.initial == "stationary":  # failures come at a steady rate
        steady = RepairsOnly(scenario)
        return Estimates(steady.rate * times, steady.rate * steady.error * times)
    members = scenario.systems.nodes(scenario.effects({REPAIR}), 6 if effort.rough else 16)
    found = _of_members(members, times, effort, age)
    if len(members) == 1 or effort.rough or found.simulated:
        return found
    # A coarser rule over the population shows the error of this one.
    coarse = scenario.systems.nodes(members.effects, 11)
    if len(coarse) == len(members):
        return found
    other = _of_members(coarse, times, effort, age)
    change = np.abs(
        np.subtract(other.value, found.value, out=np.zeros(len(times)), where=found.value < np.inf)
    )
    return found._replace(error=found.error + change)


def _of_members(
    members: PopulationNodes, times: Floats, effort: SimulationBudget, age: float | None
) -> Estimates:
    if age is not None:
        return failures_by(members, times, effort, age).pooled(members.weight)
    model, rng = members.model, generator(int(effort.key))
    if isinstance(model.initial, Mapping):
        listed = np.array(list(model.initial.values()))
        distinct, systems = np.unique(listed, return_counts=True)
        if len(distinct) <= _SOLVED:
            each = [_of_members(members, times, effort, age) for age in distinct.tolist()]
            values, errors, simulated = map(np.array, zip(*each, strict=True))
            shares = systems / len(listed)
            # The ages share their random numbers, so the errors add up.
            return Estimates(shares @ values, shares @ errors, bool(simulated.any()))

    def ages(paths: int) -> Floats:
        if isinstance(model.initial, Mapping):
            return rng.choice(listed, len(members) * paths)
        clocked = cast(BaselineDynamics, model)
        drawn = [
            steady_ages(
                clocked, members.effects, members.params[[i]], np.full(paths, multiplier), rng
            )
            for i, multiplier in enumerate(members.multiplier)
        ]
        return np.concatenate(drawn)

    return simulated_failures(members, times, effort, ages).pooled(members.weight)


def _recorded_counts(
    times: Floats, initial: str | None, effort: SimulationBudget, process: Process
) -> Estimates:
    """From whole histories, for a start that is no age."""
    rng, lanes = generator(int(effort.key)), 8
    for _ in range(2):  # the first run shows how many systems the effort allows
        started = process.start(Schedule.of(lanes, horizon=times.max()), rng, initial)
        log = process.advance(*started, rng, record=True).log
        offsets, time, failed = log.offsets, log.time, log.kind == FAILURE
        each = (len(time) / lanes + process.size + len(times)) * process.cost
        lanes = int(np.clip(effort.events / each, 100, 1e6))
    order = np.argsort(times)
    cells = (group_of(offsets)[failed], order[np.searchsorted(times[order], time[failed])])
    counts = np.zeros((log.n_systems, len(times)))
    np.add.at(counts, cells, 1.0)
    counts[:, order] = np.cumsum(counts[:, order], axis=1)
    return Estimates(counts.mean(axis=0), counts.std(axis=0, ddof=1) / log.n_systems**0.5, True)


def _values(
    times: Floats, age: float | None, effort: SimulationBudget, scenario: Scenario
) -> Floats:
    return _counts(times, age, effort, scenario).value
