"""SIM and IAT1: a Kaplan–Meier margin for the intervals, alone or with a copula."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from imperfect.baselines.adapters import as_distribution
from imperfect.baselines.equilibrium import Life
from imperfect.baselines.margin import KaplanMeier, Margin
from imperfect.core.readings import Reading
from imperfect.errors import FitError, ModelError
from imperfect.estimation.estimate import FIXED, OK
from imperfect.estimation.newton import CONVERGED, Points, polish
from imperfect.estimation.search import Maximum
from imperfect.inference.bayes import Posterior
from imperfect.inference.data import ModelData, check_enough
from imperfect.inference.nulls import regression_cutoff
from imperfect.inference.records import Record
from imperfect.logs import Log
from imperfect.logs.log import in_service
from imperfect.messages import Note, Notes, number, plural
from imperfect.models.base import Model
from imperfect.models.pooled.base import PooledFit, PooledModel
from imperfect.models.pooled.chain import IntervalChain
from imperfect.models.pooled.pairs import Adjustment, Intervals, PairLikelihood
from imperfect.numerics.arrays import Floats
from imperfect.numerics.copulas import COPULAS, Copula, find_copula
from imperfect.numerics.streams import Seed, generator

Tail = Literal["failure", "exponential"]

_FEWEST_PAIRS = 3
_CENSORED = 0.1  # the share of the intervals from which the margin is adjusted
_INDEPENDENT = 50  # intervals, below which a strong dependence is underestimated
_ROUNDS = 40
_UNSEEN = 0.05  # a share of the intervals beyond the longest, which is worth a caution


class IntervalFit(PooledFit):
    """Made by `SIM.fit` and `IAT1.fit`.

    Standard errors and default intervals allow for the estimated margin. `llf` is the gain of the
    copula over independent intervals, and no likelihood of the log, so AIC and BIC are NaN.
    """

    model: SIM
    likelihood: PairLikelihood

    comparable = False

    def __init__(self, data: ModelData, maximum: Maximum, fixed: Mapping[str, float]) -> None:
        self.intervals: Intervals = data.objective.intervals
        self._estimate = self.intervals.kaplan_meier
        super().__init__(data, maximum, fixed)

    @cached_property
    def margin(self) -> Margin:
        """The distribution of an interval."""
        return self._margin(self._estimate)

    @property
    def copula(self) -> Copula | None:
        """At the estimates, with `pdf`, `cdf`, `lower_tail` and `upper_tail`; None for SIM."""
        return self.process.copula

    @cached_property
    def process(self) -> IntervalChain:
        return self.model.at(self._values, margin=self.margin)

    @property
    def kaplan_meier(self) -> pd.Series[float]:
        """The estimate as steps: the survival just after each length in the log."""
        index = pd.Index(self._estimate.times, name="length")
        return pd.Series(self._estimate.survival, index, name="survival")

    @property
    def derived(self) -> pd.Series[float]:
        """The mean and the median of the margin."""
        return pd.Series(
            {"mean": self.margin.mean(), "median": self.margin.ppf(0.5)}, name="derived"
        )

    aic = aicc = bic = math.nan

    def _uncertainty(self, n: int, seed: Seed) -> pd.DataFrame:
        """The margin is drawn by Rubin's (1981) bootstrap, widened for the dependence."""
        rng = generator(seed)
        draws = self.draws(n, seed=rng) if self.n_params else pd.DataFrame([self._values] * n)
        spread = self.params + (draws - self.params) * np.sqrt(self._inflation)
        for p in self._parameters:
            spread[p.name] = spread[p.name].clip(*p.box)
        sizes, r = np.bincount(self.intervals.system), self.process.rank_correlation
        # That of a mean, against independent intervals, if the correlation at lag k is r^k.
        lagged = r / (1 - r) * (sizes - (1 - r**sizes) / (1 - r))
        variance = max(1 + 2 * lagged.sum() / sizes.sum(), 0.5)
        length, failed = self.intervals.length, self.intervals.failed
        weights = (rng.gamma(1 / variance, size=len(length)) + 1e-12 for _ in range(n))
        margins: Any = [self._margin(KaplanMeier(length, failed, each)) for each in weights]
        return spread.assign(margin=margins)

    def _tempering(self) -> float:
        """The ranks' likelihood takes the margin as known, and the pairs as independent."""
        return float(1 / self._inflation.max(initial=1.0))

    def _remarks(self) -> list[str]:
        cut_off = self.model.tail == "failure" and not self.intervals.failed.all()
        return ["it has no tail: try tail='exponential'"] if cut_off else []

    def _record(self) -> Record:
        record, adjustment = super()._record(), vars(self.likelihood.adjustment)
        if self.likelihood.adjusted:
            record["search"]["adjustment"] = {key: row.tolist() for key, row in adjustment.items()}
        return record

    def _measures(self) -> str:
        gain = f"log-likelihood of the ranks {self.llf:.3f}; " if self.copula else ""
        return f"{gain}no AIC: compare(log, by='prediction') ranks it among other models"

    def _verdicts(self, readings: dict[str, Reading]) -> list[str]:
        found = [f"Half of the intervals last {number(self.margin.ppf(0.5))} or longer."]
        if self.copula is None:
            return [*found, "This model assumes that each interval is independent of the rest."]
        reading, none = readings["theta"], self.copula.independence or 0.0
        if reading.status == FIXED:
            return [*found, f"Their dependence is assumed ({reading})."]
        if reading.lower <= none <= reading.upper:
            return [
                *found,
                f"These data do not show whether an interval depends on the last ({reading}).",
            ]
        if reading.upper < none:
            return [
                *found,
                f"A long interval tends to be followed by a short one ({reading}), as where a "
                "repair renews only part of a system that wears.",
            ]
        return [
            *found,
            f"A long interval tends to be followed by another ({reading}). A trend, and systems "
            "that differ, look the same.",
        ]

    def _margin(self, estimate: KaplanMeier) -> Margin:
        return estimate.margin(self.model.tail == "exponential", self.likelihood.adjustment)

    @property
    def _headline(self) -> str:
        return f"mean={number(self.margin.mean())}"

    def _invert_information(self) -> Floats:
        covariance = super()._invert_information()
        varied = np.flatnonzero([status == OK for status in self._status])
        self._inflation = np.ones(len(self._x))
        if varied.size:
            naive = covariance[np.ix_(varied, varied)]
            sandwich = naive @ self.likelihood.score_variance(self._x, varied) @ naive
            # Not knowing the margin cannot help, whatever a noisy sandwich says.
            self._inflation[varied] = np.fmax(np.diag(sandwich) / np.diag(naive), 1.0)
        return np.asarray(covariance * np.sqrt(np.outer(self._inflation, self._inflation)))

    def _roots(self, alpha: float) -> Floats:
        pairs = min(len(self.intervals.firsts), self.nobs)
        return np.sqrt(regression_cutoff(pairs, self.n_params + 1, alpha) * self._inflation)

    def _cautions(self) -> list[Note]:
        found, left = Notes(), self.likelihood.adjustment(self._estimate.survival)[-1]
        if left > _UNSEEN:
            fate = "end them all by then, so the mean is too low and forecasts too high"
            remedy = "tail='exponential' lets them last."
            if self.model.tail == "exponential":
                fate, remedy = "give them a constant failure rate", "The data cannot check that."
            found.add(
                "margin-tail",
                f"About {left:.0%} of the intervals would outlast the longest that was seen, "
                f"{self._estimate.times[-1]:.4g}. The model's rule is to {fate}. {remedy}",
            )
        forgetting = 1 - abs(self.process.rank_correlation)
        sizes = np.bincount(self.intervals.system)
        worth = np.maximum(sizes[sizes > 1] * forgetting / (2 - forgetting), 1).sum()
        if forgetting < 0.5 and worth < _INDEPENDENT and "theta" not in self.fixed:
            found.add(
                "strong-dependence",
                "The intervals depend so strongly on each other that they tell as much of "
                f"their margin as about {worth:.0f} independent ones. The dependence may be "
                "much stronger than its estimate, and than its interval allows.",
            )
        if self.nobs < 20:
            found.add(
                "few-failures",
                f"The margin rests on only {plural(self.nobs, 'failure')}, so it is rough, and "
                "knows nothing of longer intervals.",
            )
        return found + super()._cautions()

    def _assumed(self) -> list[Note]:
        notes = Notes()
        if n := int(in_service(self.log, self.model.initial).sum()):
            notes.add(
                "first-interval-left-out",
                f"Left out the first interval of {plural(n, 'system')}, which began before "
                "observation did. initial='after-repair' keeps it.",
            )
        if self.likelihood.adjusted:
            notes.add(
                "margin-adjusted",
                "The Kaplan–Meier estimate is adjusted for how censoring depends on the "
                "interval before. adjust=False leaves it plain.",
            )
        if self.log.n_pm:
            notes.add(
                "pm-starts-interval",
                "A PM is taken to censor the running interval, and to start a new one.",
            )
        return notes + super()._assumed()


class IntervalBayesFit(Posterior, IntervalFit):
    """Made by `IAT1.fit_bayes`: see `BayesFit`.

    The ranks' likelihood is flattened by as much as it overstates what the log knows of theta.
    """


class SIM(PooledModel):
    """The stationary interval method: a renewal process whose life is left to the data.

    Its survival function is the Kaplan–Meier estimate, joined by straight lines. A PM censors the
    running interval, and starts a new one.

    Args:
        tail: What lies beyond the longest interval. With `"failure"`, nothing: it counts as a
            failure even if it is censored. With `"exponential"`, a constant failure rate.
        initial: With `"stationary"`, or by default where a system enters late, its first
            interval began unseen, and is left out. With `"new"` or `"after-repair"` it is whole.
    """

    title = "stationary interval method"
    spelled = "sim"
    fit_class, bayes_class = IntervalFit, IntervalBayesFit
    fit: Callable[..., IntervalFit]  # type: ignore[assignment]
    _copulas: ClassVar[Collection[str]] = ()
    family: type[Copula] | None = None
    adjust = False

    def __init__(
        self, *, tail: Tail = "failure", initial: str | None = None, **others: Any
    ) -> None:
        super().__init__(initial, others)
        if tail not in ("failure", "exponential"):
            raise ModelError(f"tail must be 'failure' or 'exponential', not {tail!r}.")
        self.tail = tail

    @property
    def options(self) -> dict[str, Any]:
        given = {"tail": None if self.tail == "failure" else self.tail, "initial": self.initial}
        return {name: value for name, value in given.items() if value is not None}

    def at(
        self, params: Mapping[str, float] | None = None, /, *, margin: Any = None, **values: float
    ) -> IntervalChain:
        """The process with these values, and a `margin`: a distribution, or a list of intervals."""
        values = {**dict({} if params is None else params), **values}
        margin = values.pop("margin", margin)
        known = [p.name for p in self.family.parameters] if self.family else []
        if unknown := [name for name in values if name not in known]:
            raise ModelError(
                f"{self.name} has no parameter {unknown[0]!r}. It has {', '.join(known) or 'none'}."
            )
        copula = self.family(**values) if self.family else None
        return IntervalChain(self._read_margin(margin), copula, self.initial, None)

    def restore(self, log: Log, notes: Sequence[Note], record: Record) -> ModelData:
        check_enough(self.name, log, 1)
        intervals = Intervals.of(log, self.initial)
        table = record.get("search", {}).get("adjustment")
        if not intervals.failed.any():
            raise FitError(
                "too few failures: no whole interval ends in one. If each system was as good as "
                "repaired when observation began, pass initial='after-repair'."
            )
        adjustment = table and Adjustment(
            **{key: np.array(row, float) for key, row in table.items()}
        )
        return ModelData(
            self, log, PairLikelihood(intervals, self.family, log.n_systems, adjustment), notes
        )

    def estimate(self, data: ModelData, fixed: Mapping[str, float]) -> tuple[ModelData, Maximum]:
        likelihood, maximum = estimate_ranks(
            self, data.objective.intervals, data.log.n_systems, fixed
        )
        return replace(data, objective=likelihood), maximum

    @classmethod
    def named(cls, key: str) -> Callable[..., Model] | None:
        """`-exponential` gives it that tail."""
        match = re.fullmatch(
            rf"{cls.__name__.lower()}({'|'.join(cls._copulas)})?(exponential)?", key
        )
        first: Any = match and match[1] and [match[1]]
        return match and partial(cls, *first or (), tail="exponential" if match[2] else "failure")

    def _read_margin(self, margin: Any) -> Life:
        if margin is None:
            raise ModelError(
                f"{self.name} takes the distribution of its intervals from a log. Fit it, or pass "
                "one, as in .at(margin=Weibull(scale=100, shape=2)); the command takes --fit."
            )
        if isinstance(margin, Margin):
            return margin
        if np.ndim(margin) != 1:
            return as_distribution(margin)
        lengths = np.asarray(margin)
        if not (
            lengths.dtype.kind in "iuf"
            and lengths.size
            and ((lengths > 0) & (lengths < np.inf)).all()
        ):
            raise ModelError("the intervals in margin= must be finite numbers above 0.")
        estimate = KaplanMeier(lengths.astype(np.float64), np.ones(len(lengths), bool))
        return estimate.margin(self.tail == "exponential")


class IAT1(SIM):
    """SIM's margin, with a copula for two neighbouring intervals. Its parameter is `theta`.

    Args:
        copula: `"frank"`; or with the `copulae` extra `"gaussian"`, `"student"` (which adds
            `df`), `"clayton"` or `"gumbel"`.
        adjust: Whether to correct the margin where over a tenth of the intervals are censored.
            When an interval is censored depends on the one before, which biases both the plain
            Kaplan–Meier estimate and theta. The other options are those of `SIM`.
    """

    title = "intervals joined by a copula"
    spelled = "iat1, iat1-gaussian, ..."
    _copulas = COPULAS

    def __init__(self, copula: str = "frank", *, adjust: bool = True, **options: Any) -> None:
        super().__init__(**options)
        self.family, self.copula = find_copula(copula), copula.lower()
        self.adjust = bool(adjust)

    @property
    def options(self) -> dict[str, Any]:
        own: dict[str, Any] = {} if self.copula == "frank" else {"copula": self.copula}
        return own | ({} if self.adjust else {"adjust": False}) | super().options


def estimate_ranks(
    model: SIM, intervals: Intervals, systems: int, fixed: Mapping[str, float]
) -> tuple[PairLikelihood, Maximum]:
    """The copula's likelihood and its maximum, which take turns if the margin is adjusted."""
    if model.family:
        _check_pairs(intervals)
    likelihood = PairLikelihood(intervals, model.family, systems)
    maximum = _maximise(likelihood, fixed, None)
    for _ in range(_ROUNDS if model.adjust and intervals.incomplete > _CENSORED else 0):
        before, likelihood = likelihood.ranks, likelihood.readjusted(maximum.peaks.x[0])
        maximum = _maximise(likelihood, fixed, maximum.peaks.x[:1])
        if np.abs(likelihood.ranks - before).max() < 0.01 / likelihood.nobs**0.5:
            break
    return likelihood, maximum


def _check_pairs(intervals: Intervals) -> None:
    sides = intervals.firsts, intervals.firsts + 1
    if len(sides[0]) < _FEWEST_PAIRS or not all(intervals.failed[s].any() for s in sides):
        raise FitError(
            f"too few failures: {plural(len(sides[0]), 'pair')} of neighbouring intervals, with "
            "so few that end in one, cannot show how they depend on each other. Use SIM."
        )
    if any(np.ptp(intervals.length[s]) <= 1e-9 * intervals.length.max() for s in sides):
        raise FitError("the intervals are all equally long, so they have no ranks. Use SIM.")


def _maximise(
    likelihood: PairLikelihood, fixed: Mapping[str, float], start: Floats | None
) -> Maximum:
    free = np.array([p.name not in fixed for p in likelihood.parameters], bool)
    if start is None:
        start = np.array([[fixed.get(p.name, p.start) for p in likelihood.parameters]])
    if not free.any():
        value, flat = likelihood.by_system(start).sum(axis=1), np.zeros((1, len(free), len(free)))
        return Maximum(
            free, Points(start, value, flat.sum(axis=1), flat, np.array([CONVERGED])), {}
        )
    return Maximum(free, polish(likelihood, start, free), {})
