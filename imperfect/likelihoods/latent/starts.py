"""The quadrature over an unknown starting age, for each system at each level of its intensity."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from imperfect.baselines import Baseline
from imperfect.core.effects import REPAIR, Effects
from imperfect.core.hazard import Step
from imperfect.core.history import InService
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.quadrature import blend_rules, chebyshev_basis, chebyshev_nodes
from imperfect.renewal import periodic, repairs_only
from imperfect.renewal.repairs_only import Chains


class Accuracy(NamedTuple):
    """Numbers of nodes, and an error allowed.

    Attributes:
        ages: For an unknown start without PM, which is tabulated on `cells` cells.
        pm_ages: For an unknown start under PM, which takes `steps` steps for each failure.
        levels: Levels of the intensity at which the start is computed, to interpolate between.
        frailties: For the frailty.
        probabilities: For a beta-distributed p; fewer are used where they are already exact.
        dropped: The error in the log-likelihood that dropping states may cause.
        lowest: The log-frailty below which the start is taken to stay the same.
    """

    ages: int
    cells: int
    pm_ages: int
    steps: int
    levels: int
    frailties: int
    probabilities: int
    dropped: float
    lowest: float


ROUGH = Accuracy(8, 192, 5, 3, 5, 4, 8, 1e-2, -5.0)  # for scanning
NORMAL = Accuracy(24, 640, 12, 10, 9, 16, 24, 5e-10, -8.0)
FINE = Accuracy(48, 2048, 20, 24, 14, 32, 64, 5e-10, -12.0)  # for measuring the error of NORMAL

# Among many draws, the scatter between them hides what finer rules would add.
FOR_DRAWS = NORMAL._replace(ages=12, cells=320, frailties=8, probabilities=10, dropped=1e-3)


class Starts(NamedTuple):
    """`row[point, system, level]` is a row of `ages` and `weights`, or -1 for a known age."""

    row: Ints
    ages: Floats
    weights: Floats


def known_starts(shape: tuple[int, ...]) -> Starts:
    return Starts(np.full(shape, -1), np.empty((0, 0)), np.empty((0, 0)))


def steady_starts(
    baseline: Baseline,
    effects: Effects,
    service: InService,
    baseline_params: Floats,
    strengths: Floats,
    log_multipliers: Floats,
    span: tuple[float, float] | None,
    accuracy: Accuracy,
) -> Starts:
    """`log_multipliers`, `[point, system, node]`, lie mostly in `span`; None if all are 0."""
    points, systems, levels = log_multipliers.shape
    scaling = baseline.level == "scale" and service.period is None
    table = np.zeros(1)
    if span is not None and not scaling:
        table = span[0] + (span[1] - span[0]) * chebyshev_nodes(accuracy.levels)
    rows = np.repeat(np.arange(points), len(table))
    chains = Chains(
        baseline,
        baseline_params[rows],
        np.tile(table, points),
        Step.of(effects.table[REPAIR], strengths[rows, REPAIR]),
    )

    phase = np.zeros(systems, np.int64)
    if service.period is None:
        ages, weights = repairs_only.rule(chains, service.at_failure, accuracy.ages, accuracy.cells)
    else:
        phases, phase = np.unique(service.phases, axis=0, return_inverse=True)
        # The steps depend on the data and the span alone, so that the likelihood stays smooth.
        busy = service.failures_a_period * np.maximum(np.exp(table - table.mean()) ** 0.5, 1)
        steps = np.tile(np.clip(np.ceil(accuracy.steps * busy), accuracy.steps, 2000), points)
        pm = Step.of(effects.table[service.pm_code], strengths[rows, service.pm_code])
        ages, weights = periodic.rules(
            chains,
            pm,
            service.period,
            phases,
            service.at_failure,
            accuracy.pm_ages,
            steps.astype(np.int64),
        )
    nodes = ages.shape[-1]
    ages, weights = (a.reshape(points, len(table), -1, nodes) for a in (ages, weights))

    if span is None:
        index = (np.arange(points)[:, None] * ages.shape[2] + phase.ravel())[:, :, None]
    else:
        index = np.arange(log_multipliers.size).reshape(points, systems, levels)
        if scaling:
            ages = ages * np.exp(-log_multipliers / baseline_params[:, 1, None, None])[..., None]
            weights = np.broadcast_to(weights, ages.shape)
        else:
            basis = chebyshev_basis(len(table), (log_multipliers - span[0]) / (span[1] - span[0]))
            if service.period is None:
                ages = np.exp(basis @ np.log(ages + 1e-300).swapaxes(1, 2))
                weights = (basis @ np.sqrt(weights).swapaxes(1, 2)) ** 2
                weights /= weights.sum(axis=-1, keepdims=True)
            else:
                ages, weights = (a[:, :, phase.ravel()].swapaxes(1, 2) for a in (ages, weights))
                roots, weights = blend_rules(basis, np.sqrt(ages), weights)
                ages = roots**2
    index = np.where(service.unknown[:, None], np.broadcast_to(index, log_multipliers.shape), -1)
    return Starts(index, *(np.array(a.reshape(-1, nodes), order="C") for a in (ages, weights)))
