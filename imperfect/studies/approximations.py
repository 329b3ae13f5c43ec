"""One call that compares the five approximations of an SRP.

Level sets: how much of the next failure's probability a model's best window really holds.
After each failure, the true process has a shortest window that holds the next with a given
probability. A model places a window of that width where it sees the most (Liu, 2020, section
5.2.1). The true probability of its window is averaged, which is far less noisy than counting hits.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from html import escape
from typing import Any, Unpack

import numpy as np
import pandas as pd

from imperfect.analysis.steady import SteadyState, steady_state
from imperfect.console import printed
from imperfect.core.schedule import Schedule
from imperfect.errors import ModelError
from imperfect.messages import Note, Notes, bullet, with_notes
from imperfect.models.pooled import SRP
from imperfect.numerics.arrays import Floats
from imperfect.numerics.jit import kernel
from imperfect.numerics.replicates import Workers, check_count, check_workers, seeds_of
from imperfect.numerics.roots import solve_rising
from imperfect.numerics.streams import Seed
from imperfect.numerics.threads import in_threads
from imperfect.studies.candidates import MODELS, Candidate, fit_all, histories, in_steady_state
from imperfect.studies.running import Resume
from imperfect.studies.sample_sizes import LENGTHS, errors_by_length

_BINS = 50


@dataclass(frozen=True, eq=False, repr=False)
class Approximations:
    """Made by `compare_approximations`. All but `mse` are of fits to one very long history.

    Attributes:
        processes: Those fits, by model.
        params: Their parameters, with Weibull's `alpha`.
        level_sets: For each level, the true probability of each model's window.
        gini: Twice the area between each curve and the diagonal, with its `stderr`; 0 is perfect.
        errors: Each model's `mean` interval and lag-1 `correlation`, how far these are off, and
            `density_error`, the share of the intervals' probability that it misplaces.
        densities: Of an interval, over bins that are equally likely under the SRP.
        mse: What `errors_by_length` gives; None without replicates.
    """

    srp: SRP
    processes: Mapping[str, Candidate]
    params: pd.DataFrame
    level_sets: pd.DataFrame
    gini: pd.DataFrame
    errors: pd.DataFrame
    densities: pd.DataFrame
    mse: pd.DataFrame | None
    notes: tuple[Note, ...]

    def _tables(self) -> dict[str, pd.DataFrame]:
        errors = self.errors.filter(like="error").drop("SRP")
        tables = {f"Approximations of {self.srp!r}": self.gini[["gini"]].join(errors)}
        if self.mse is not None:
            for quantity, rows in self.mse["mse"].groupby("quantity", sort=False):
                table = rows.droplevel("quantity").unstack("model")[list(MODELS)]
                tables[f"Mean squared error of the {str(quantity).replace('_', ' ')}"] = table
        return tables

    @printed
    def __repr__(self) -> str:
        tables = [
            f"{title}\n{table.to_string(float_format='{:.3g}'.format)}"
            for title, table in self._tables().items()
        ]
        return "\n\n".join([*tables, "\n".join(map(bullet, self.notes))]).rstrip()

    def _repr_html_(self) -> str:
        tables = "".join(
            f"<p><strong>{escape(title)}</strong></p>{table.to_html(float_format='{:.3g}'.format)}"
            for title, table in self._tables().items()
        )
        return with_notes(tables, self.notes)


def compare_approximations(
    srp: SRP | str,
    lengths: Iterable[int] = LENGTHS,
    *,
    replicates: int = 500,
    failures: int = 200_000,
    predictions: int = 4000,
    seed: Seed = 0,
    resume: Resume = None,
    **workers: Unpack[Workers],
) -> Approximations:
    """Compare HPP, SIM, IAT1, ARA∞ and Brown–Proschan as stand-ins for an SRP in its steady state.

    Args:
        srp: An `SRP`, or the name of a configuration.
        lengths, replicates, resume: As in `errors_by_length`. With 0 replicates it is left out.
        failures: The length of the long history. Under PM, its PMs count too.
        predictions: The number of failures at which the level sets are taken.
    """
    check_workers(workers)
    srp, predictions = in_steady_state(srp), check_count("predictions", predictions, 10)
    failures, mse = check_count("failures", failures, 100), None
    if check_count("replicates", replicates, 0):
        mse = errors_by_length(
            srp, lengths, replicates=replicates, seed=seed, resume=resume, **workers
        )
    rng = np.random.default_rng(seeds_of(seed, 1)[0])
    processes = fit_all(histories(srp, 1, failures, rng), srp.pm_every)[0]
    if len(processes) < len(MODELS):
        raise ModelError("under this PM failures are too rare to fit the models. Raise failures=.")
    errors, densities, notes = _errors(srp, processes)
    if srp.pm_every is not None:
        notes.add(
            "level-sets-without-pm",
            "Level sets are for the time to the next failure if no PM came first. SIM and IAT1 "
            "see no interval longer than the period, and the mean of each is that of its "
            "margin.",
        )
    params = pd.DataFrame({name: _params(p) for name, p in processes.items()}).T.reindex(
        list(MODELS)
    )
    notes += () if mse is None else mse.attrs["notes"]
    curves, gini = level_sets(srp, processes, predictions, rng)
    return Approximations(
        srp,
        processes,
        params.rename_axis("model"),
        curves,
        gini,
        errors,
        densities,
        mse,
        tuple(notes),
    )


def _params(process: Candidate) -> pd.Series[float]:
    params = process.params
    if "shape" in params:
        with np.errstate(over="ignore"):
            params["alpha"] = params["scale"] ** -params["shape"]
    return params


def _errors(
    srp: SRP, processes: Mapping[str, Candidate]
) -> tuple[pd.DataFrame, pd.DataFrame, Notes]:
    steady: dict[str, SteadyState] = {"SRP": steady_state(srp)}
    for name, process in processes.items():
        steady[name] = steady_state(process, pm_every=srp.pm_every)
    edges = steady["SRP"].interval.ppf(np.linspace(0, 1, _BINS + 1))
    rows: dict[str, dict[str, Any]] = {}
    shares, notes = {}, Notes()
    for name, state in steady.items():
        margin = getattr(processes.get(name), "margin", None)
        rows[name] = {"mean": state.mean if margin is None else margin.mean()}
        try:
            rows[name]["correlation"] = state.autocorrelation(1)
        except ModelError as error:
            rows[name]["correlation"] = math.nan
            notes.add("no-correlation", f"{name}: {error}")
        shares[name] = -np.diff(np.append(state.interval.sf(edges[:-1]), 0.0))
    errors = pd.DataFrame.from_dict(rows, "index").rename_axis("model")
    for name in ("mean", "correlation"):
        errors[f"{name}_error"] = errors[name] - errors[name]["SRP"]
    errors["density_error"] = [np.abs(each - shares["SRP"]).sum() / 2 for each in shares.values()]
    middles = pd.Index((edges[1:-1] + edges[:-2]) / 2, name="interval")
    heights = {name: each[:-1] / np.diff(edges[:-1]) for name, each in shares.items()}
    return errors, pd.DataFrame(heights, middles).rename_axis(columns="model"), notes


_LEVELS = np.arange(1, 50) / 50
_POINTS = 256  # of the grid, which ends where the true survival is _BEYOND
_BEYOND = 2e-3
_HISTORY = 40  # failures that a model sees before it predicts


def level_sets(
    srp: SRP, candidates: Mapping[str, Candidate], predictions: int, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The curves, and their Gini indices."""
    period = srp.period(None)
    schedule = Schedule.of(predictions, failures=_HISTORY, pm_every=period)
    run = srp.advance(*srp.start(schedule, rng, "after-repair"), rng, record=True)
    log, typical = run.log, np.full(predictions, np.log(run.end.mean() / _HISTORY))

    def excess(t: Floats) -> Floats:
        return np.asarray(_BEYOND - srp.sf(run.state, np.exp(t)[:, None])[:, 0])

    times = np.exp(solve_rising(excess, typical - 15, typical + 15, 1e-5))[:, None] * np.linspace(
        0, 1, _POINTS
    )
    truth, levels = 1 - srp.sf(run.state, times), np.concatenate([[0.0], _LEVELS, [1.0]])
    curves, indices = {}, {}
    for name, process in candidates.items():
        held = _held(truth, np.ascontiguousarray(process.chance_of_failure(log, times, rng)))
        curves[name] = np.concatenate([[0.0], held.mean(axis=0), [1.0]])
        each = 2 * (_LEVELS - held).sum(axis=1) / (len(_LEVELS) + 1)
        indices[name] = {"gini": each.mean(), "stderr": each.std(ddof=1) / predictions**0.5}
    return (
        pd.DataFrame(curves, pd.Index(levels, name="level")).rename_axis(columns="model"),
        pd.DataFrame.from_dict(indices, "index").rename_axis("model"),
    )


def _held(truth: Floats, model: Floats) -> Floats:
    out = np.empty((len(truth), len(_LEVELS)))
    in_threads(
        lambda a, b: _windows(truth[a:b], model[a:b], _LEVELS, out[a:b]), len(out), truth.size
    )
    return out


@kernel
def _windows(truth: Floats, model: Floats, levels: Floats, out: Floats) -> None:
    """Both are distribution functions on an even grid, and are joined by straight lines."""
    last = truth.shape[1] - 1
    for row in range(len(out)):
        real, seen = truth[row], model[row]
        for k, level in enumerate(levels):
            width, end = float(last), 1
            for start in range(last):
                while end < last and real[end] < real[start] + level:
                    end += 1
                if real[end] < real[start] + level:
                    break
                over = (real[end] - real[start] - level) / (real[end] - real[end - 1])
                width = min(width, end - over - start)
            whole, share, best = int(width), width - int(width), -1.0
            for start in range(last):
                low, high = min(start + whole, last), min(start + whole + 1, last)
                believed = seen[low] + share * (seen[high] - seen[low]) - seen[start]
                if believed > best + 1e-12:
                    best = believed
                    out[row, k] = real[low] + share * (real[high] - real[low]) - real[start]
