"""Estimates from simulated logs, read as bias, spread and intervals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from imperfect.console import printed, visible
from imperfect.errors import ModelError
from imperfect.estimation.intervals import Function, Of, at_estimate, leniently, quantities
from imperfect.estimation.profile import normal_quantile
from imperfect.messages import Note, noted
from imperfect.numerics.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """Made by `Fit.bootstrap`.

    Attributes:
        estimates: The fit's own, from which the logs were simulated.
        params: The estimates from each simulated log, one a row.
        failed: How many logs gave none, for each reason.
        notes: The same in words, and how many fits did not converge.
    """

    estimates: pd.Series[float]
    params: pd.DataFrame
    failed: Mapping[str, int]
    notes: tuple[Note, ...]

    @property
    def bse(self) -> pd.Series[float]:
        """The standard deviation of each estimate."""
        with np.errstate(over="ignore", invalid="ignore"):
            return (self.params - self.estimates).std().rename("stderr")

    @property
    def bias(self) -> pd.Series[float]:
        """How far the median estimate lies above the value that was simulated."""
        return (self.params.median() - self.estimates).rename("bias")

    def conf_int(self, alpha: float = 0.05, *, of: Of = None) -> pd.DataFrame:
        """Bias-corrected percentile intervals; `of` is as in `Fit.conf_int`."""
        z, n = normal_quantile(alpha), len(self.params)
        check_reach(n, "replicates", alpha)
        rows, notes = {}, list(self.notes)
        if n * alpha < 9.5:
            text = f"From {n:,} replicates the ends are rough. Use {round(20 / alpha):,} or more."
            notes.append(Note("few-replicates", text, replicates=n))
        for label, item in quantities(of, list(self.params.columns)).items():
            centre, values = sample_of(label, item, self.estimates, self.params, notes)
            # Estimates that tie on a boundary are no sign of bias.
            below = np.clip(0.5, np.mean(values < centre), np.mean(values <= centre))
            shift = 2 * NormalDist().inv_cdf(float(np.clip(below, 0.5 / n, 1 - 0.5 / n)))
            levels = [NormalDist().cdf(shift + side * z) for side in (-1, 1)]
            rows[label] = np.quantile(values, levels, method="inverted_cdf")
        return interval_table(rows, notes)

    @printed
    def __repr__(self) -> str:
        table = pd.concat([self.estimates, self.bias, self.bse], axis=1)
        title = f"Parametric bootstrap, {len(self.params):,} replicates"
        return "\n".join(
            [title, table.to_string(float_format="{:.4g}".format), *map(visible, self.notes)]
        )


def check_reach(n: int, what: str, alpha: float) -> None:
    if (n + 1) * alpha < 2:
        raise ModelError(
            f"{n:,} {what} cannot give the ends of a {100 * (1 - alpha):.9g}% interval. Use "
            f"{round(20 / alpha):,} or more."
        )


def sample_of(
    label: str,
    item: str | Function,
    estimates: pd.Series[float],
    sample: pd.DataFrame,
    notes: list[Note],
) -> tuple[float, Floats]:
    """A quantity at the estimates, and at each row where it has a value."""
    if isinstance(item, str):
        return float(estimates[item]), sample[item].to_numpy()
    centre = at_estimate(label, item, estimates)
    values = np.array([leniently(item, row) for _, row in sample.iterrows()])
    if (lost := np.isnan(values)).all():
        raise ModelError(f"{label!r} has no value away from the estimates. Check the function.")
    if lost.any():
        text = f"{label!r} has no value at {lost.sum():,} of {len(values):,} sets of parameters."
        notes.append(Note("no-value", f"{text} Its interval is from the others.", of=label))
    return centre, values[~lost]


def interval_table(
    rows: Mapping[str, Floats | tuple[float, float]], notes: list[Note]
) -> pd.DataFrame:
    return noted(pd.DataFrame(list(rows.values()), list(rows), ["lower", "upper"]), notes)
