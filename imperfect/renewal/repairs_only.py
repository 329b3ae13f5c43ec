"""The steady state without PM, of many processes at once, on a grid that keeps it smooth in them.

Let g be the density of the virtual age at an arbitrary moment. As many systems grow past an
age v as repairs bring back below it. So where a repair multiplies the age by q,

    g(v) = ∫ λ(u) g(u) du  over  v < u < v/q,

and where it renews with probability p, g ∝ exp(−pΛ). The age at a failure has a density ∝ λg.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from imperfect.baselines import Baseline
from imperfect.baselines.base import age_at, cumulative_hazard, log_hazard
from imperfect.core.hazard import Step
from imperfect.numerics.arrays import Floats
from imperfect.numerics.jit import kernel
from imperfect.numerics.quadrature import gauss_rules
from imperfect.numerics.threads import in_threads


@dataclass(frozen=True)
class Chains:
    """Virtual ages as Markov processes, one a row, each with its own factor on the hazard."""

    baseline: Baseline
    baseline_params: Floats
    log_multiplier: Floats
    repair: Step

    def take(self, rows: Any) -> Chains:
        return replace(
            self,
            baseline_params=self.baseline_params[rows],
            log_multiplier=self.log_multiplier[rows],
            repair=self.repair.take(rows),
        )

    def log_rate(self, ages: Floats) -> Floats:
        return log_hazard(self.baseline, self.baseline_params, ages) + self.log_multiplier[:, None]


_DEPTH = 36.0  # densities below exp(−36) of their peak are cut off
_TAIL = 1e-12
_ZOOM = np.linspace(0, 1, 64)
_ADAMS_MOULTON = np.array([475, 1427, -798, 482, -173, 27]) / 1440


class Tabulated(NamedTuple):
    """Cells of equal width in log(age + offset), from `low`. NaN without a steady state."""

    low: Floats
    width: Floats
    offset: Floats
    ages: Floats
    masses: Floats


def tabulate(chains: Chains, at_failure: bool, cells: int) -> Tabulated:
    """The distribution of the age at an arbitrary moment, or just before a failure."""
    offset, lowest, highest = support(chains, at_failure)
    low = np.log(lowest + offset)
    width = (np.log(highest + offset) - low) / cells
    shifted = np.exp(low + width * (np.arange(cells) + 0.5))
    ages = np.maximum(shifted - offset, 0.0)
    per_cell = np.exp(chains.log_rate(ages)) * shifted * width
    if chains.repair.gradual:
        reach = (np.log(ages / chains.repair.keep[:, None] + offset) - low) / width - 0.5
        density = np.empty_like(ages)

        def task(first: int, last: int) -> None:
            part = slice(first, last)
            _march(
                per_cell[part], reach[part], _ADAMS_MOULTON, density[part], np.empty((2, cells + 6))
            )

        in_threads(task, len(ages), 2 * ages.size)
    else:
        cumulative = cumulative_hazard(chains.baseline, chains.baseline_params, ages)
        density = np.exp(
            -(chains.repair.renew * np.exp(chains.log_multiplier))[:, None] * cumulative
        )
    masses = density * (per_cell if at_failure else shifted)
    return Tabulated(low, width, offset, ages, masses / masses.sum(axis=1, keepdims=True))


def rule(chains: Chains, at_failure: bool, nodes: int, cells: int) -> tuple[Floats, Floats]:
    """Ages and weights of a Gaussian quadrature for each row."""
    table = tabulate(chains, at_failure, cells)
    # Likelihoods have a power singularity at age 0 and vary slowly in a heavy tail. In this
    # variable they are close to polynomials.
    logs, masses = np.log(table.ages + table.offset), table.masses
    # The outer nodes depend on where the tails are cut. A soft cut, well inside the table, makes
    # them smooth in the parameters, as interpolating between rules requires.
    for tail in (np.cumsum(masses, axis=1), np.cumsum(masses[:, ::-1], axis=1)[:, ::-1]):
        masses = masses * np.exp(-_TAIL / (tail - table.masses / 2 + 1e-300))
    typical = (table.masses * logs).sum(axis=1, keepdims=True)
    points, weights = gauss_rules(np.log1p(np.exp((logs - typical) / 3) / 2), masses, nodes)
    return np.abs(np.exp(typical) * (2 * np.expm1(points)) ** 3 - table.offset), weights


def draw(chains: Chains, at_failure: bool, uniforms: Floats) -> Floats:
    """Random ages by inversion: one row of uniforms for each chain."""
    table = tabulate(chains, at_failure, 8192 if len(uniforms) == 1 else 1024)
    edges = np.arange(table.masses.shape[1] + 1.0)
    cdf = np.hstack([np.zeros((len(uniforms), 1)), np.cumsum(table.masses, axis=1)])
    cell = np.array([np.interp(u, row, edges) for u, row in zip(uniforms, cdf, strict=True)])
    ages = np.maximum(np.exp(table.low + table.width * cell) - table.offset, 0.0)
    return np.where(np.isnan(cdf[:, -1:]), np.nan, ages)


def support(chains: Chains, at_failure: bool) -> tuple[Floats, Floats, Floats]:
    """An age below which failures hardly occur, and the range of ages that matters, as columns.

    It zooms in on an approximation of g that treats the hazard as locally a power.
    """
    repair = chains.repair
    rare = (1e-2 if chains.baseline.regular_at_zero else 1e-6) * np.exp(-chains.log_multiplier)[
        :, None
    ]
    offset = np.clip(age_at(chains.baseline, chains.baseline_params, rare), 1e-200, 1e100)
    low = np.log(offset) - 1
    high, jump = low + 240, -np.log(np.maximum(repair.keep, 1e-300))[:, None]
    rows = np.arange(len(offset))[:, None]
    for zoom in range(4):
        y = low + (high - low) * _ZOOM
        log_count = np.clip(np.nan_to_num(chains.log_rate(np.exp(y)) + y, nan=30), -600, 30)
        if repair.gradual:
            log_ratio = log_count + np.log(jump)
            falling = 2 * np.sinh(np.maximum(log_ratio, 0))
            rising = np.minimum(log_ratio, 0) - np.log1p(-np.minimum(log_ratio, 0))
            decay = (falling + rising) / jump
        else:
            decay = repair.renew[:, None] * np.exp(log_count)
        log_g = -np.cumsum(decay[:, 1:] + decay[:, :-1], axis=1) * (y[:, 1:2] - y[:, :1]) / 2
        log_density = np.hstack([np.zeros_like(low), log_g]) + (log_count if at_failure else y)
        inside = log_density > log_density.max(axis=1, keepdims=True) - _DEPTH
        first = inside.argmax(axis=1)[:, None]
        last = len(_ZOOM) - 1 - inside[:, ::-1].argmax(axis=1)[:, None]
        if zoom == 0:
            # The age drifts off, or a system may stop failing for good.
            endless = inside[:, -1:] | (log_g[:, -1:] > log_g.max(axis=1, keepdims=True) - _DEPTH)
            endless |= repair.gradual & (jump <= 0)
            cut = np.zeros_like(endless)
        cut |= first > 2
        # Two cells of margin, since the trapezoid rule overstates a steep fall.
        low, high = y[rows, np.maximum(first - 2, 0)], y[rows, np.minimum(last + 2, len(_ZOOM) - 1)]
    lowest = np.where(cut & repair.gradual, np.exp(low - jump), 0.0)
    return offset, lowest, np.where(endless, np.nan, np.exp(high))


@kernel
def _march(
    per_cell: Floats, reach: Floats, weights: Floats, density: Floats, scratch: Floats
) -> None:
    """Solve g(i) = I(i) − I(reach of i) downwards, where I is the integral of λg from above."""
    cells = per_cell.shape[1]
    integral, flow = scratch[0], scratch[1]
    for row in range(len(per_cell)):
        for i in range(cells, cells + 6):
            integral[i], flow[i] = 0.0, 0.0
        integral[cells] = 1.0
        for i in range(cells - 1, -1, -1):
            known = integral[i + 1]
            for j in range(1, 6):
                known += weights[j] * flow[i + j]
            # Interpolate I at the reach from six points, which may include the unknown I(i).
            beyond, own, at = 0.0, 0.0, reach[row, i]
            if at < cells - 2:
                first = max(int(at) - 2, i)
                t = at - first
                low, high = t * (t - 1) * (t - 2), (t - 3) * (t - 4) * (t - 5)
                lead = -(t - 1) * (t - 2) * high * (1 / 120)
                own = lead if first == i else 0.0
                beyond = 0.0 if first == i else lead * integral[first]
                beyond += (
                    t
                    * high
                    * ((t - 2) * integral[first + 1] - 2 * (t - 1) * integral[first + 2])
                    * (1 / 24)
                )
                beyond += (
                    low
                    * (t - 5)
                    * (2 * (t - 4) * integral[first + 3] - (t - 3) * integral[first + 4])
                    * (1 / 24)
                )
                beyond += low * (t - 3) * (t - 4) * integral[first + 5] * (1 / 120)
            # Only far in the upper tail can a cell hold enough failures to upset the scheme.
            rate = min(per_cell[row, i], 1.5 / max(min(at - i, 1.0), 1e-9))
            g = (known * (1 - own) - beyond) / (1 - weights[0] * rate * (1 - own))
            density[row, i] = max(g, 0.0) if at == at else np.nan
            flow[i] = rate * density[row, i]
            integral[i] = known + weights[0] * flow[i]
