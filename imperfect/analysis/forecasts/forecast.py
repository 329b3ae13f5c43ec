"""`forecast`: what each system of a fleet will do, given its own history."""

from __future__ import annotations

import math
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from numbers import Real
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from imperfect.analysis.forecasts.planned_pm import Planned, Span, horizons, plan
from imperfect.console import printed
from imperfect.core.process import Covariates, Observed, Process, Size, Ties
from imperfect.core.schedule import (
    BLURRED,
    EVENTS,
    EXPLODES,
    MOST_EVENTS,
    OUTLASTS,
    TOO_LONG,
    UNDEFINED,
    Futures,
    Schedule,
)
from imperfect.errors import ImperfectWarning, ModelError, SimulationError
from imperfect.estimation.profile import check_alpha
from imperfect.inference.base import BaseFit
from imperfect.inference.scenario import Scenario, check_unit
from imperfect.limits import MAX_FORECAST_EVENTS
from imperfect.logs import END, Log
from imperfect.logs.reading.read import as_log
from imperfect.messages import WIDTH, Note, Notes, bullet, coded, laid_out, plural, with_notes
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.jit import kernel
from imperfect.numerics.replicates import check_count
from imperfect.numerics.streams import Seed, generator
from imperfect.numerics.threads import in_threads


class Forecast(pd.DataFrame):
    """Made by `forecast`. Any table made from it is a plain DataFrame, without the total.

    Attributes:
        total: The fleet's `expected_failures` with its `stderr`, and its `lower`, `median` and
            `upper`. The systems' own limits do not add up to the fleet's.
        unit: Of time, if the log has one.
    """

    _metadata: ClassVar[list[str]] = ["total", "unit", "_totals", "_alpha", "_draws", "_shared"]
    total: pd.Series[float]
    unit: str | None = None
    _totals: Floats  # in order
    _alpha: float
    _draws: int
    _shared: float  # of the totals' variance, which is due to the draws

    @property
    def alpha(self) -> float:
        """One minus the level of the prediction intervals."""
        return self._alpha

    @property
    def notes(self) -> tuple[Note, ...]:
        """What was assumed, and every reason not to take the figures at face value."""
        return tuple(self.attrs.get("notes", ()))

    def spares(self, service_level: float = 0.95) -> float:
        """The fewest spares that meet all the fleet's failures with this probability.

        Each failure takes one. It is infinite if too many futures explode.
        """
        if not (isinstance(service_level, Real) and 0 < service_level < 1):
            raise ModelError(
                f"service_level must be a single number between 0 and 1, not {service_level!r}."
            )
        futures = len(self._totals)
        if (1 - service_level) * futures < 4:
            raise ModelError(
                f"{futures:,} simulated futures cannot show a service level of {service_level:g}. "
                f"Pass futures={math.ceil(20 / (1 - service_level))} or more to forecast."
            )
        # Futures that share a draw are alike, and count for less.
        if 1 - service_level < 4 * (self._shared / self._draws + (1 - self._shared) / futures):
            enough = math.ceil(20 / (1 - service_level))
            raise ModelError(
                f"{self._draws:,} draws of the parameters cannot show a service level of "
                f"{service_level:g}. Pass draws={enough} and futures={max(enough, futures)} or "
                "more to forecast."
            )
        needed = float(self._totals[ranks([float(service_level)], futures)[0]])
        return int(needed) if needed < math.inf else needed

    @property
    def headline(self) -> str:
        """The fleet's total in words."""
        return "\n".join(textwrap.fill(sentence, WIDTH) for sentence in self._sentences())

    def _sentences(self) -> list[str]:
        total, systems = self.total, plural(len(self), "system")
        if total["median"] == math.inf:
            return [f"In {systems}, failures grow without bound in most futures."]
        mean, upper = total["expected_failures"], total["upper"]
        expected = f"{mean:,.{1 if mean >= 10 else 2}f} failures are expected"
        lower, level = f"{total['lower']:,.0f}", f"{100 * (1 - self._alpha):.6g}%"
        said = expected if mean < math.inf else f"the median is {total['median']:,.0f} failures"
        end = f"to {upper:,.0f}" if upper < math.inf else "upwards, without bound"
        return [f"In {systems}, {said}, with a {level} prediction interval from {lower} {end}."]

    @printed
    def __repr__(self) -> str:
        blocks = [self.headline, laid_out(pd.DataFrame(self)), "\n".join(map(bullet, self.notes))]
        return "\n\n".join(block for block in blocks if block)

    def _repr_html_(self) -> Any:
        said = "".join(f"<p>{escape(sentence)}</p>" for sentence in self._sentences())
        table = pd.DataFrame(self)._repr_html_()  # type: ignore[operator]
        return table and with_notes(said + table, self.notes)


Table = TypeVar("Table", bound=Forecast)

_QUANTILES = "lower", "median", "upper"


def forecast(
    process: BaseFit | Process,
    log: Log | pd.DataFrame | None = None,
    *,
    horizon: Span | Sequence[float],
    alpha: float = 0.05,
    pm_every: Span | None = None,
    pm_at: Planned | None = None,
    pm_actions: str | Sequence[str] | None = None,
    covariates: Covariates = None,
    assume: Mapping[str, float] | None = None,
    ties: Ties | None = None,
    resolution: float | None = None,
    draws: int | None = None,
    futures: int | None = None,
    seed: Seed = 0,
) -> Forecast:
    """Forecast each system from its end of observation, and the fleet's total.

    Args:
        process: A process, or a fit, whose uncertainty is carried through.
        log: The systems' histories. By default the log that was fitted.
        horizon: How far to look: a length of time, such as `365` or `"18 months"`, one for each
            system, or a date.
        alpha: One minus the level of the prediction intervals.
        pm_every: The period of planned PM, from each system's last. By default the model's, or
            the log's if its PM is periodic; `math.inf` for none.
        pm_at: Single PMs, in place of all periodic PM: dates or times from now, for all or as a
            mapping by system.
        pm_actions: The action of each PM, as a cycle. By default the log's cycle.
        covariates: The values that will hold: one for each column, or a table whose index or column
            `system` has the labels. Where none is given, a system keeps its last.
        assume: Values for parameters, in place of or beside those of the fit.
        ties: As in `Model.fit`, with `resolution`.
        draws: The number of draws of a fit's parameters. By default from 100 to 5,000; 0 takes the
            estimates as known.
        futures: The number simulated for each system. By default from 400 to 40,000.
        seed: One seed gives one result, on any number of threads.

    Returns:
        A DataFrame with a row for each system, and with `total`, `spares()` and `notes`.
    """
    scenario = Scenario.of(process, assume)

    observed = observe(scenario, log, ties, resolution, covariates)
    ahead = horizons(observed.log, horizon)
    schedule, notes = plan(scenario, observed, ahead, pm_every, pm_at, pm_actions)
    size: dict[str, Any] = {"alpha": alpha, "draws": draws, "futures": futures, "seed": seed}
    return predict(Forecast, scenario, observed, schedule, notes, **size)


def observe(
    scenario: Scenario,
    log: Log | pd.DataFrame | None,
    ties: Ties | None,
    resolution: float | None,
    covariates: Covariates = None,
) -> Observed:
    if log is not None:
        log = as_log(log)
        if scenario.fit is not None:
            check_unit(scenario.fit, log)
    elif scenario.fit is not None:
        log, ties = scenario.fit.log, ties or "keep"  # its ties are settled already
    else:
        raise ModelError("a process has no systems of its own. Pass the log of their histories.")

    if scenario.laws:
        raise ModelError(
            "a population's laws cannot be updated from each system's history. Use a model with "
            "frailty='gamma', covariates= or heterogeneity='beta'."
        )
    if not scenario.model.covariates:
        scenario.with_covariates(covariates)  # it refuses any
    elif covariates is None and scenario.covariates is not None:
        covariates = scenario.covariates.set_axis(scenario.labels)  # type: ignore[arg-type]
    observed = scenario.process.condition(log, ties, resolution, covariates)
    scenario.effects(np.flatnonzero(np.bincount(observed.codes)).tolist())
    return observed


def predict(
    kind: type[Table],
    scenario: Scenario,
    observed: Observed,
    schedule: Schedule,
    notes: list[Note],
    *,
    alpha: float,
    draws: int | None,
    futures: int | None,
    seed: Seed,
    truth: Floats | None = None,
) -> Table:
    check_alpha(alpha)
    log, rng, fit = observed.log, generator(seed), scenario.fit
    spares, units = _for_spares(fit, observed), _units(fit, log)
    notes = Notes([*scenario.notes, *spares, *notes, *units])
    if draws is not None and check_count("draws", draws, 0) == 0:
        if fit is not None:
            notes.add(
                "estimates-as-known",
                "With draws=0 the estimates count as known, so intervals are too narrow.",
            )
        scenario, draws = replace(scenario, fit=None), None
    draws = None if draws is None else check_count("draws", draws, 2)
    futures = None if futures is None else check_count("futures", futures, 2)
    effects = scenario.effects(
        {*np.flatnonzero(np.bincount(observed.codes)).tolist(), *schedule.codes}
    )
    observed, levels = observed.facing(schedule, effects), [alpha / 2, 0.5, 1 - alpha / 2]
    exact = scenario.fit is None and not np.isfinite(schedule.pm_times).any()
    lives = {f"life_{name}": q for name, q in zip(_QUANTILES, levels, strict=True) if exact}
    known = observed.figures(schedule, lives)
    size, schedule = size_of(observed, schedule, 1 if scenario.fit is None else draws, futures, rng)
    values = None if scenario.fit is None else scenario.draws(size.draws, rng)
    found = simulate(observed, schedule, values, size, alpha, rng, truth)
    columns: dict[str, Any] = {
        name: known[name] for name in ("virtual_age", "intensity") if name in known
    }
    columns |= found.columns | known
    columns["life_mean"] = np.where(columns.pop("endless", False), np.inf, columns["life_mean"])
    cautions = _cautions(found, size, schedule, alpha, "life_mean" not in known)
    del columns["longest_life"]

    table = kind(columns, log.systems.rename("system"))
    if log.calendar is not None:
        table.insert(0, "as_of", log.date_at(log.end))
        table.insert(1, "until", log.date_at(log.end + schedule.horizon))
        for name in _QUANTILES:
            table[f"date_{name}"] = log.date_at(log.end + np.minimum(columns[f"life_{name}"], 1e30))
    mean, error = mean_and_error(found.totals[None], size.draws)
    table._totals, table._alpha, table.unit = np.sort(found.totals), alpha, log.unit
    table._draws, table._shared = size.draws, share_of_draws(found.totals, size.draws)
    limits = table._totals[ranks(levels, len(found.totals))]
    names = ["expected_failures", "stderr", *_QUANTILES]
    table.total = pd.Series([mean[0], error[0], *limits], names, name="total")
    assumed = [*notes, *_starts(log, schedule.horizon), *observed.notes]
    table.attrs["notes"] = tuple(dict.fromkeys([*cautions, *assumed]))
    if found.outcomes[[EXPLODES, TOO_LONG, UNDEFINED]].any():
        warnings.warn(cautions[0], ImperfectWarning, stacklevel=3)
    return table


@np.errstate(all="ignore")
def _cautions(
    found: Simulated, size: Size, schedule: Schedule, alpha: float, lives: bool
) -> list[Note]:
    outcomes, futures, cautions = found.outcomes, len(found.totals), Notes()

    def share(*ways: int) -> str:
        return f"{100 * outcomes[list(ways)].sum() / (futures * len(found.columns['lower'])):.2g}%"

    if outcomes[EXPLODES] or outcomes[TOO_LONG]:
        how = f"explode or pass {schedule.max_events:,} events" if outcomes[TOO_LONG] else "explode"
        bounded = np.isinf(found.totals).sum() < futures - ranks([1 - alpha / 2], futures)[0]
        cautions.add(
            "explodes",
            f"{share(EXPLODES, TOO_LONG)} of the systems' futures {how}, and count as "
            "infinite. So does a mean that includes one"
            + (
                ": rely on the median and the interval."
                if bounded
                else ", and the fleet's interval has no upper end. Use a shorter horizon."
            ),
        )
    if outcomes[UNDEFINED]:
        cautions.add(
            "negative-intensity",
            f"In {share(UNDEFINED)} of the systems' futures the intensity turns negative, "
            "where the model has no meaning. They count as failing no more, so the forecast "
            "is too low.",
        )
    if outcomes[OUTLASTS]:
        cautions.add(
            "life-not-followed",
            f"{share(OUTLASTS)} of the systems' futures are still without a failure a time of "
            f"{schedule.follow:,.6g} beyond the horizon, and are followed no further. A time "
            "to failure that shows as infinite is therefore unknown. The counts are not "
            "affected.",
        )
    longest = found.columns["longest_life"]
    if outcomes[OUTLASTS]:
        longest = np.where(longest < np.inf, longest, 0.0)  # those have their note
    if lives and (n := int((longest >= 0.2 * futures * found.columns["life_mean"]).sum())):
        cautions.add(
            "life-mean-unsure",
            f"For {plural(n, 'system')} a few very long futures decide life_mean, which may "
            "have no finite value. Rely on life_median.",
        )
    if alpha * min(futures, size.draws if size.draws > 1 else futures) < 4:
        cautions.add(
            "few-futures", "The intervals reach further than so few draws= and futures= can show."
        )
    return cautions


def _for_spares(fit: BaseFit | None, observed: Observed) -> list[Note]:
    """What it means that the model counts tied failures as one."""
    for note in coded(observed.notes if fit is None else fit.assumptions, "ties-merged"):
        ratio = note.values["total"] / max(note.values["left"], 1)
        text = (
            "Failures at one time count as one, also in the spares. If each takes its own, about "
            f"{ratio:.3g} times as many are needed on average. To forecast them all, fit with "
            "ties='spread'."
        )
        return [Note("spares-for-ties", text, ratio=ratio)]
    return []


def _units(fit: BaseFit | None, log: Log) -> list[Note]:
    unit = log.unit
    if fit is None or bool(fit.log.unit) == bool(unit):
        return []
    return [
        Note(
            "unit-assumed",
            "Only one of the fit and the log has a unit. Both are taken as "
            f"{unit or fit.log.unit}.",
        )
    ]


def _starts(log: Log, horizon: Floats) -> list[Note]:
    """What it means that each forecast starts where its system's log stops."""
    notes = Notes()
    if open_ := int((log.kind[log.offsets[1:] - 1] != END).sum()):
        notes.add(
            "ends-at-event",
            f"The log of {plural(open_, 'system')} stops at an event, and the forecast starts "
            "there. If time has passed since without a failure, read the log with end=.",
        )
    if log.calendar is not None:
        ends = log.date_at(log.end)
        if ends.max() - ends.min() > pd.Timedelta(days=1):
            notes.add(
                "ends-differ",
                f"Each system is forecast from its own end of observation, from "
                f"{ends.min():%Y-%m-%d} to {ends.max():%Y-%m-%d}. Leave retired systems out, "
                "with log.select.",
            )
    if past := int((horizon == 0).sum()):
        notes.add(
            "horizon-passed",
            f"The log of {plural(past, 'system')} reaches the horizon, so none is left.",
        )
    return notes


_EVENTS = 1.6e7  # to simulate, unless the user asks for more futures
_HELD = 500_000  # futures in memory; so few stay in the processor's cache
_TRIAL = 32, 4  # systems, and futures of each
_FOLLOWED = 100, 2000  # the least and most periods of PM beyond the horizon


@dataclass
class Simulated:
    """Columns for the systems, the fleet's total in each future, and how the futures ended."""

    columns: dict[str, Floats]
    totals: Floats
    outcomes: Ints


def size_of(
    observed: Observed,
    schedule: Schedule,
    draws: int | None,
    futures: int | None,
    rng: np.random.Generator,
) -> tuple[Size, Schedule]:
    """A trial sets the limits and what the user left open, so that the work stays the same."""
    n, (systems, paths) = len(schedule.horizon), _TRIAL
    sample = np.unique(np.linspace(0, n - 1, systems).astype(np.int64))
    out = room_for(len(sample), paths)
    trial = schedule._replace(
        follow=_FOLLOWED[0] * schedule.pm_every, max_events=min(MAX_FORECAST_EVENTS, MOST_EVENTS)
    )
    outcomes = observed.futures(sample, trial.take(sample), None, Size(1, paths), rng, out)
    if outcomes[TOO_LONG] > out.counts.size / 2:
        raise SimulationError(
            f"a system has over {MAX_FORECAST_EVENTS:,} events within the horizon, which is too "
            "many to simulate. Check the unit of time and pm_every=, or use a shorter horizon or "
            "expected_failures."
        )
    events = outcomes[EVENTS] / out.counts.size
    futures = futures or int(np.clip(_EVENTS / (n * events), 400, 40_000))
    draws = draws or observed.usual_draws(futures)
    # Frequent PM can put the first failure off almost for ever, so that search has a budget too.
    outlasting = (outcomes[OUTLASTS] + 1) / out.counts.size
    periods = int(np.clip(4 * _EVENTS / (n * futures * outlasting), *_FOLLOWED))
    most = int(np.clip(100 * events, 10_000, MOST_EVENTS))
    events += outlasting * periods if schedule.pm_every < math.inf else 0
    limited = schedule._replace(follow=periods * schedule.pm_every, max_events=most)
    return Size(draws, max(futures // draws, 1), events), limited


def simulate(
    observed: Observed,
    schedule: Schedule,
    draws: pd.DataFrame | None,
    size: Size,
    alpha: float,
    rng: np.random.Generator,
    truth: Floats | None = None,
) -> Simulated:
    """With `truth`, the counts that really followed, the columns include their scores."""
    n, futures = len(schedule.horizon), size.draws * size.paths
    totals, outcomes, blocks = np.zeros(futures), np.zeros(BLURRED + 1, np.int64), []
    # Hidden states are dear to start on, so their blocks are larger.
    width = max(min(_HELD * (4 if observed.hidden else 1) // futures, n, observed.at_once), 1)
    room = room_for(width, futures)
    for systems in np.split(np.arange(n), range(width, n, width)):
        out = Futures(room.counts[: len(systems)], room.lives[: len(systems)])
        outcomes += observed.futures(systems, schedule.take(systems), draws, size, rng, out)
        totals += out.counts.sum(axis=0, dtype=np.float64)
        blocks.append(summarise(out, size.draws, alpha, None if truth is None else truth[systems]))
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    return Simulated(columns, totals, outcomes)


def ranks(levels: list[float], n: int) -> Ints:
    """Where the quantiles are among n values in order. One more value falls below as often."""
    places = [math.floor(q * (n + 1)) if q < 0.5 else math.ceil(q * (n + 1) - 1e-9) for q in levels]
    return np.array([min(max(place, 1), n) - 1 for place in places])


@np.errstate(all="ignore")
def mean_and_error(counts: Floats, draws: int) -> tuple[Floats, Floats]:
    """Along the rows. Futures that share a draw are not independent, so the draws' means count."""
    moments = np.empty((2, len(counts)))
    groups = draws if draws > 1 else counts.shape[1]
    in_threads(lambda a, b: _moments(counts, groups, a, b, moments), len(counts), counts.size / 8)
    return moments[0], np.where(
        moments[0] < np.inf, np.sqrt(moments[1] / max(groups - 1, 1)), np.inf
    )


def share_of_draws(totals: Floats, draws: int) -> float:
    """The share of the totals' variance that comes from the parameters, and not from chance."""
    if draws == 1:
        return 0.0
    rows = np.minimum(totals, totals[totals < np.inf].max(initial=0) + 1).reshape(draws, -1)
    if rows.shape[1] == 1 or not rows.var():
        return float(rows.shape[1] == 1)
    return max(1 - float(rows.var(axis=1, ddof=1).mean() / rows.var(ddof=1)), 0.0)


@np.errstate(all="ignore")
def ranked_probability_score(ordered: Floats, truth: Floats) -> Floats:
    """Σ (P(N ≤ k) − [truth ≤ k])² over k, for rows in order. What ran away is a mass far out."""
    n = ordered.shape[1]
    highest = np.maximum(np.where(ordered < np.inf, ordered, 0).max(axis=1), truth)
    values = np.minimum(ordered, highest[:, None])
    spread = values @ ((2 * np.arange(n) + 1 - n) / n**2)
    return np.asarray(np.abs(values - truth[:, None]).mean(axis=1) - spread)


def room_for(systems: int, futures: int) -> Futures:
    return Futures(np.empty((systems, futures), np.float32), np.empty((systems, futures)))


@np.errstate(all="ignore")
def summarise(out: Futures, draws: int, alpha: float, truth: Floats | None) -> dict[str, Floats]:
    counts: Floats = out.counts  # type: ignore[assignment]
    lives = out.lives
    mean, error = mean_and_error(counts, draws)

    def order(first: int, last: int) -> None:
        counts[first:last].sort()
        lives[first:last].sort()

    in_threads(order, len(counts), counts.size)
    at = ranks([alpha / 2, 0.5, 1 - alpha / 2], counts.shape[1])
    columns = {
        "p_failure": np.count_nonzero(counts > 0, axis=1) / counts.shape[1],
        "expected_failures": mean,
        "stderr": error,
        **dict(zip(("lower", "median", "upper"), counts[:, at].T.astype(np.float64), strict=True)),
        "life_mean": lives.mean(axis=1),
        **dict(zip(("life_lower", "life_median", "life_upper"), lives[:, at].T, strict=True)),
        "longest_life": lives[:, -1].copy(),
    }
    if truth is not None:
        columns["score"] = ranked_probability_score(counts, truth)
    return columns


@kernel
def _moments(counts: Floats, groups: int, first: int, last: int, out: Floats) -> None:
    """The mean of each row, and the variance of the means of its equal groups."""
    size = counts.shape[1] // groups
    for row in range(first, last):
        total = squares = 0.0
        for group in range(groups):
            part = 0.0
            for i in range(np.uint64(group * size), np.uint64((group + 1) * size)):
                part += counts[row, i]
            total, squares = total + part, squares + part * part
        out[0, row] = total / counts.shape[1]
        out[1, row] = max(squares / (groups * size * size) - out[0, row] ** 2, 0.0)
