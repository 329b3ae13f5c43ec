"""What a run returns, and the running moments from which it is made."""

from __future__ import annotations

import html
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from imperfect.console import printed, visible
from imperfect.messages import Note, noted, without_math
from imperfect.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Expected values of a model's measures.

    Attributes:
        measures: One row a measure. `stderr` is the error of the computed `mean`. With a fit in
            the model, `parameter_stderr` is how uncertain the fit leaves the expected value;
            it is NaN where the replications are too few to tell that from chance.
        notes: All that was assumed, and every reason for caution. `measures` prints them too.
        seed: The seed that repeats it, also if none was given. None if nothing was random.
    """

    measures: pd.DataFrame
    notes: tuple[Note, ...] = ()
    seed: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "measures", noted(self.measures, self.notes))

    @property
    def mean(self) -> pd.Series[float]:
        return self.measures["mean"]

    @property
    def stderr(self) -> pd.Series[float]:
        return self.measures["stderr"]

    @printed
    def __repr__(self) -> str:
        table = self.measures.to_string(float_format="{:.6g}".format)
        return "\n".join([table, *footer(self.notes, self.seed)])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in footer(self.notes, self.seed))
        return without_math(self.measures.to_html(float_format="{:.6g}".format) + notes)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run(Result):
    """The result of a simulation.

    Attributes:
        replications: How many were run.
        correlation: Between replications, of a net's sensors or of a plant's overall measures.
        curves: `mean` and `stderr` for each sensor with `times`, at each of them.
    """

    replications: int
    correlation: pd.DataFrame
    curves: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """What happened in one replication.

    Attributes:
        events: One row an event.
        seed: That of the run to which the replication belongs.
    """

    events: pd.DataFrame
    seed: int

    @printed
    def __repr__(self) -> str:
        return repr(self.events)

    def _repr_html_(self) -> str:
        return without_math(self.events.to_html(max_rows=60))


def footer(notes: Iterable[Note], seed: int | None) -> list[str]:
    return [*map(visible, notes), *([] if seed is None else [f"Seed {seed}."])]


class Moments:
    """Means and variances of rows that arrive in batches, in a memory of fixed size.

    Args:
        paired: The number of leading columns whose covariances are kept too.
        draws: The number of draws of the fits, or 0.

    Attributes:
        unusual: For each column, the rows that differ from the median of the first ones.
        highest: For each column.
    """

    def __init__(self, columns: int, paired: int, draws: int) -> None:
        self.n, self._paired = 0, paired
        self._origin, self._sum, self._squares = np.zeros((3, columns))
        self._usual, self.unusual = np.zeros(columns), np.zeros(columns, np.int64)
        self.highest = np.full(columns, -np.inf)
        self._products = np.zeros((paired, paired))
        self._by_draw, self._sizes = np.zeros((draws, columns)), np.zeros(draws)

    def add(self, rows: Floats, draws: Ints) -> None:
        if not self.n:
            self._origin = rows[0].copy()  # sums about a typical value do not cancel
            self._usual = np.median(rows[:127], axis=0)
        self.unusual += (np.abs(rows - self._usual) > 1e-13 * np.abs(self._usual)).sum(axis=0)
        self.highest = np.maximum(self.highest, rows.max(axis=0))
        rows = rows - self._origin
        self.n += len(rows)
        self._sum += rows.sum(axis=0)
        self._squares += np.einsum("ij,ij->j", rows, rows)
        self._products += np.einsum("ij,ik->jk", *[rows[:, : self._paired]] * 2)
        if len(self._sizes):
            np.add.at(self._by_draw, draws, rows)
            np.add.at(self._sizes, draws, 1)

    @property
    def mean(self) -> Floats:
        mean: Floats = self._origin + self._sum / self.n
        return mean

    @property
    def correlation(self) -> Floats:
        """NaN for a measure that never varies."""
        sums = self._sum[: self._paired]
        products = self._products - np.outer(sums, sums) / self.n
        with np.errstate(all="ignore"):
            sd = np.sqrt(np.diag(products))
            correlation: Floats = np.clip(products / np.outer(sd, sd), -1, 1)
        return correlation

    def variances(self) -> tuple[Floats, Floats, Floats]:
        """Of the mean, from chance and from having few draws; and of the expectation over draws.

        A one-way analysis of variance tells them apart.
        """
        n, seen = self.n, self._sizes > 0
        total = np.maximum(self._squares - self._sum**2 / n, 0.0)
        groups, sizes = int(seen.sum()), self._sizes[seen]
        if groups < 2:
            return total / (n - 1) / n, np.zeros_like(total), np.zeros_like(total)
        between = (self._by_draw[seen] ** 2 / sizes[:, None]).sum(axis=0) - self._sum**2 / n
        within = np.maximum(total - between, 0.0) / (n - groups)
        share = (sizes**2).sum() / n**2
        spread = np.maximum(between - (groups - 1) * within, 0.0) / (n * (1 - share))
        return within / n, spread * share, spread

    def table(self) -> pd.DataFrame:
        chance, few_draws, spread = self.variances()
        table = pd.DataFrame({"mean": self.mean, "stderr": np.sqrt(chance + few_draws)})
        if not len(self._sizes):
            return table
        # Chance alone gives the estimate of the spread this standard deviation.
        groups = np.count_nonzero(self._sizes)
        noise = chance * groups * np.sqrt(2 / (groups - 1) + 2 / (self.n - groups))
        return table.assign(parameter_stderr=np.where(spread >= 3 * noise, np.sqrt(spread), np.nan))
