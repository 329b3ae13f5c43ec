"""Rank models by how well they predict each next failure that they were not fitted to.

The score is the log-likelihood of a prediction whose hazard is averaged over bins. That is fair to
a margin without a smooth density, and uses nothing after the failure. A score over a window would
need the date of the next PM, which a failure may have moved.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from imperfect.errors import FitError, ImperfectError
from imperfect.inference.base import BaseFit
from imperfect.logs import END, FAILURE, Log
from imperfect.messages import Notes, noted, plural
from imperfect.numerics.arrays import Bools, Floats, Ints, group_of, offsets_of

_UNSCORED = 0.4  # of the failures, which the first fit has
_FEWEST = 10  # failures
_SCORED, _ROWS = 4000, 1_500_000  # the most predictions, and events in all their histories
# In mean intervals: bins that a constant rate fills evenly, and then its tail.
_EDGES = np.append(-np.log1p(-np.arange(16) / 16), [4.0, 6.0, 10.0])
_HEDGE = 0.01  # the share of a constant rate in every prediction, so that none is infinitely wrong
_CLEAR = 2.0  # standard errors
_ENOUGH = 30  # predictions. Scores are skewed, so the standard error of fewer is itself a guess


@dataclass(frozen=True)
class _Fold:
    """One fit's log, and the predictions that it makes.

    Attributes:
        histories: For each prediction, a system with all that was known then.
        edges: Of the bins, in multiples of `unit`.
        waits: For each, the time to the next event, in those multiples; and if it `failed`.
    """

    known: Log
    histories: Log
    unit: float
    edges: Floats
    waits: Floats
    failed: Bools

    @property
    def times(self) -> Floats:
        """The ends and the middle of each bin."""
        n = len(self.edges)
        points = np.interp(np.arange(2 * n - 1) / 2, np.arange(n), self.edges)
        return np.tile(self.unit * points, (len(self.waits), 1))

    @property
    def constant_rate(self) -> Floats:
        return self.scores(self._constant)

    def scores(self, shares: Floats) -> Floats:
        """`shares` is each prediction's chance of a failure by each of `times`."""
        edges = self.edges
        rates = (1 - _HEDGE) * _binned(shares, edges) + _HEDGE * _binned(self._constant, edges)
        spent = np.clip(self.waits[:, None] - edges[:-1], 0, np.diff(edges))
        last = np.minimum(np.searchsorted(edges, self.waits), len(edges) - 1) - 1
        seen = self.failed & (self.waits <= edges[-1])
        return np.asarray(
            (rates * spent).sum(axis=1) - seen * np.log(rates[np.arange(len(last)), last])
        )

    @property
    def _constant(self) -> Floats:
        return -np.expm1(-self.times * self.known.n_failures / self.known.exposure)


def _edges(log: Log) -> Floats:
    """A bin must be short beside the waits, or its rate is that of ages which PM never allows."""
    finer = _EDGES * log.n_failures / np.count_nonzero(log.gaps())
    return np.append(finer, _EDGES[finer[-1] < _EDGES])


def _binned(shares: Floats, edges: Floats) -> Floats:
    """In each bin, the chance of failing over the mean time spent, by Simpson's rule."""
    lasting = np.maximum(1 - shares, 0.0)
    start, middle, end = lasting[:, :-2:2] + 1e-14, lasting[:, 1::2], lasting[:, 2::2]
    return np.asarray(6 * np.maximum(start - end, 0) / (start + 4 * middle + end) / np.diff(edges))


def rank_by_prediction(
    log: Log, fitters: Mapping[str, Callable[[Log], BaseFit]], folds: int, notes: Notes
) -> pd.DataFrame:
    """See `compare`. The log has no ties."""
    if log.n_failures < _FEWEST:
        raise FitError(
            f"too few failures: {log.n_failures} cannot both fit models and test them. Use at "
            f"least {_FEWEST}, or rank by AIC."
        )
    parts = _folds(log, folds, notes)
    reference = np.concatenate([fold.constant_rate for fold in parts])
    rows = {name: _row(fitter, log, parts) for name, fitter in fitters.items()}
    scores = {name: row.pop("scores") for name, row in rows.items() if "scores" in row}
    best = min(scores, key=lambda name: scores[name].mean(), default=None)
    for name, own in scores.items():
        behind = own - scores[str(best)]
        rows[name] |= {
            "score": own.mean(),
            "delta": behind.mean(),
            "delta_stderr": behind.std(ddof=1) / math.sqrt(len(own)),
            "gain": reference.mean() - own.mean(),
        }
    columns = ["score", "delta", "delta_stderr", "gain", "note", "fit"]
    table = pd.DataFrame.from_dict(rows, "index").reindex(columns=columns).rename_axis("model")
    table["fit"] = table["fit"].astype(object).where(table["fit"].notna(), None)
    table = table.sort_values("score", kind="stable")
    return noted(table, notes, _verdict(table, len(reference)))


def _row(fitter: Callable[[Log], BaseFit], log: Log, folds: list[_Fold]) -> dict[str, Any]:
    scores, reasons, rng = [], [], np.random.default_rng(0)
    for fold in folds:
        try:
            fit = fitter(fold.known)
            fit.require_convergence()
            scores.append(
                fold.scores(fit.process.chance_of_failure(fold.histories, fold.times, rng))
            )
        except ImperfectError as error:
            reasons.append(str(error))
            scores.append(fold.constant_rate)
    if len(reasons) == len(folds):
        return {"note": f"not fitted: {reasons[-1]}"}
    row: dict[str, Any] = {"scores": np.concatenate(scores), "note": ""}
    if reasons:
        row["note"] = f"a constant rate stood in for {len(reasons)} of its {len(folds)} fits"
    try:
        fit = row["fit"] = fitter(log)
    except ImperfectError:
        return row
    row["note"] = "; ".join(filter(None, [*fit._remarks(), row["note"]]))
    return row


def _verdict(table: pd.DataFrame, predictions: int) -> str:
    ranked = table.dropna(subset="score")
    if len(ranked) < 2:
        return (
            f"Only {ranked.index[0]} could be ranked."
            if len(ranked)
            else "No model could be ranked."
        )
    best, made = ranked.index[0], plural(predictions, "prediction")
    if predictions < _ENOUGH:
        return f"{best} predicted best, but just {made} cannot tell it from the others."
    rivals = list(ranked.index[1:][(ranked["delta"] <= _CLEAR * ranked["delta_stderr"]).iloc[1:]])
    if not rivals:
        return f"{best} predicts best, by more than chance explains in {made}."
    others = ", ".join(rivals) if len(rivals) < 5 else f"{len(rivals)} others"
    return (
        f"{best} predicted best, but {made} cannot tell it from {others}, within two standard "
        "errors. Prefer the simplest of these."
    )


def _folds(log: Log, folds: int, notes: Notes) -> list[_Fold]:
    """The log is cut at ages that share out its later failures evenly."""
    ages, owner = np.sort(log.time[log.kind == FAILURE]), group_of(log.offsets)
    shares = _UNSCORED + (1 - _UNSCORED) * np.arange(folds) / folds
    cuts = np.unique(ages[np.ceil(shares * len(ages)).astype(np.int64) - 1])
    # A prediction is made at the start of each interval, or at the first cut if that is later.
    before = np.roll(log.time, 1)
    before[log.offsets[:-1]] = log.entry
    made = np.maximum(before, cuts[0])
    rows = np.flatnonzero((log.time > made) & (made > log.entry[owner]))
    if len(rows) < 3:
        raise FitError("too little follows the first failures to test a model on. Rank by AIC.")
    lengths = rows - log.offsets[owner[rows]] + 1
    if (step := math.ceil(max(len(rows) / _SCORED, lengths.sum() / _ROWS))) > 1:
        notes.add(
            "predictions-sampled",
            f"Of {len(rows):,} possible predictions, one in {step} is made, at random.",
        )
        rows = np.sort(np.random.default_rng(0).permutation(rows)[: max(len(rows) // step, 3)])
    fold = np.searchsorted(cuts, made[rows], "right") - 1
    notes.add(
        "prediction-score",
        f"Models are fitted up to each of {plural(len(set(fold)), 'age')}, from "
        f"{cuts[0]:.6g}, and predict the time to each next failure after it. The score is "
        "minus the log-likelihood of a prediction, on average; gain is how much lower it is "
        "than a constant rate's.",
    )
    unit, failed = log.exposure / log.n_failures, log.kind == FAILURE
    waits, edges = (log.time - made) / unit, _edges(log)
    parts = {float(cuts[i]): rows[fold == i] for i in np.unique(fold)}
    return [
        _Fold(log.cut(cut), _histories(log, own, made[own]), unit, edges, waits[own], failed[own])
        for cut, own in parts.items()
    ]


def _histories(log: Log, rows: Ints, made: Floats) -> Log:
    """Each row's system, with that row as its end of observation, at the time `made`."""
    system = group_of(log.offsets)[rows]
    offsets = offsets_of(sizes := rows - log.offsets[system] + 1)
    taken = np.arange(offsets[-1]) + np.repeat(log.offsets[system] - offsets[:-1], sizes)
    time, kind, action = log.time[taken], log.kind[taken], None
    time[offsets[1:] - 1], kind[offsets[1:] - 1] = made, END
    if log.action is not None:
        action = np.where(kind == END, -1, log.action[taken]).astype(log.action.dtype)
    return replace(
        log,
        systems=log.systems.take(system),
        offsets=offsets,
        time=time,
        kind=kind,
        entry=log.entry[system],
        action=action,
        columns=None if log.columns is None else log.columns.iloc[taken],
        calendar=None,
    )
