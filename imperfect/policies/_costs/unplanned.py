"""Running to failure: the failures of a system that has no planned maintenance."""

import math
from dataclasses import replace

import numpy as np

from imperfect.analysis.steady.repairs_only import RepairsOnly
from imperfect.core.effects import REPAIR
from imperfect.core.hazard import Hazard, Step, Unsettled
from imperfect.numerics.arrays import Floats
from imperfect.policies.problem import Problem
from imperfect.renewal.counts import Estimates, failures_by
from imperfect.renewal.stationary import WEAKEST, DriftsOff, StationaryLaws, Unsolved
from imperfect.simulation.policy import BATCHES, PolicySimulator, SimulationBudget, batch_means
from imperfect.simulation.population import PopulationNodes


@np.errstate(all="ignore")
def priced(failures: Estimates, price: float) -> Estimates:
    """What is free costs nothing, however often it happens."""
    value = failures.value * price if price else np.zeros(failures.value.shape)
    return Estimates(value, failures.error * price, failures.simulated)


def unplanned_failures(problem: Problem) -> Estimates:
    """For each member: in a unit of time in the long run, or else in all, and discounted."""
    members, criterion = problem.members, problem.criterion
    if criterion.long_run:
        return long_run_rates(members, problem.effort)
    times = np.array([criterion.horizon])
    return failures_by(members, times, problem.effort, problem.age, criterion.discount).column(0)


def population_rate(problem: Problem) -> Estimates | None:
    """The steady state's own rate, which reaches into the tails; None where it is of no use."""
    members, scenario, criterion = problem.members, problem.scenario, problem.criterion
    varies = members.axes and (scenario.laws or scenario.model.random_effects)
    if not (varies and criterion.long_run) or criterion.availability:
        return None
    if not all(
        members.step(i, alone=True) and members.strengths[i, REPAIR] for i in range(len(members))
    ):
        return None
    rate = np.array(RepairsOnly(scenario).rate)
    return Estimates(rate, np.nan_to_num(1e-6 * rate, posinf=0.0))


def far_off(hazard: Hazard, step: Step) -> bool:
    """Whether the age still drifts upwards after 10¹⁵ lives, and so settles too late to count."""
    age = 1e15 * hazard.life
    return step.keep < 1 and bool(hazard.cumulative_intensity(age, age * (1 / step.keep - 1)) < 1)


@np.errstate(all="ignore")
def settled_rate(hazard: Hazard, step: Step) -> float:
    """Where the age grows without end, the rate is the limit of the hazard."""

    if hazard.baseline.level != "scale" and step.keep < 1:
        if far_off(hazard, step):
            return hazard.final_rate
        step = Step(0.0, min(step.keep, 1 - WEAKEST))
    try:
        return float(1 / np.float64(StationaryLaws(hazard, step).mean))
    except DriftsOff:
        return 0.0


def long_run_rates(members: PopulationNodes, effort: SimulationBudget) -> Estimates:
    found = np.zeros((2, len(members)))
    for i in range(len(members)):
        try:
            hazard, step, *_ = members.long_run(i)
            found[0, i] = settled_rate(hazard, step)
        except Unsettled as unsettled:
            found[0, i] = (
                members.model.steady_rate if math.isnan(unsettled.rate) else unsettled.rate
            )
            found[1, i] = unsettled.error
        except Unsolved:
            found[0, i] = math.nan
        if np.isnan(found[0, i]):
            return _simulated_rates(members, effort)
    return Estimates(found[0], found[1])


@np.errstate(all="ignore")
def _simulated_rates(members: PopulationNodes, effort: SimulationBudget) -> Estimates:
    """A rate that still changes from one long stretch to the next is taken to go on changing."""
    stretch, paths = (64, BATCHES) if effort.rough else (512, 4 * BATCHES)
    walk, marks = PolicySimulator(members, 1, paths, replace(effort, steps=1 << 20)), []
    for step in range(1, 4 * stretch + 1):
        walk.step(walk.gaps(), np.full(len(walk), np.inf), REPAIR)
        if step in (stretch, 2 * stretch, 4 * stretch):
            marks.append(walk.now.reshape(len(members), paths))
    early, late = (marks[1] - marks[0]) / stretch, (marks[2] - marks[1]) / (2 * stretch)
    (gap, error), (change, doubt) = batch_means(late, 1), batch_means(late - early, 1)
    steady = np.abs(change) <= 4 * doubt + 0.005 * gap
    rates: Floats = np.where(steady, 1 / gap, np.where((change < 0) | (gap == 0), np.inf, 0.0))
    return Estimates(rates, np.where(steady, np.nan_to_num(error / gap**2), 0.0), True)
