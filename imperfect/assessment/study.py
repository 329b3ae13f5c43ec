"""The fits and the tests that the answers rest on, and how much work each of them gets."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from imperfect import analysis
from imperfect.analysis.hypotheses.likelihood_ratio import testable
from imperfect.assessment import records
from imperfect.assessment.answer import chance
from imperfect.core.process import Ties
from imperfect.core.readings import Reading
from imperfect.core.structure import STEADY, Initial
from imperfect.errors import FitError, ImperfectError
from imperfect.inference.fit import Harm
from imperfect.likelihoods.ties import resolve_ties
from imperfect.logs import FAILURE, PM, Log
from imperfect.messages import Note, noted, plural
from imperfect.models import ARA1, HPP, NHPP, ARAInf, Fit, Model, Renewal

# What an event costs in a search, by the number of parameters that are scanned.
_COST = 0.5, 1.0, 20.0, 60.0, 200.0
_CHECKED = 8_000  # work in a replicate of the fit check
_LEAST_CHECKED = 300  # events

ALL_MODELS = 20_000  # events up to which every usual model is compared; a tenth with PM


@dataclass(frozen=True)
class Workload:
    """How much work each part gets. It follows from the log, never from the clock.

    `work` is the cost of one search, in events of the plainest repair model.

    A `hidden` start, one from the steady state, makes a search a hundred times as dear.
    """

    events: int
    work: float
    hidden: bool
    alpha: float

    @classmethod
    def of(cls, fit: Fit, alpha: float) -> Workload:
        events, hidden = len(fit.log.time), fit.likelihood.history.service is not None
        scanned = min(sum(bool(p.grid) for p in fit.likelihood.parameters), len(_COST) - 1)
        return cls(events, max(events, 50) * _COST[scanned], hidden, alpha)

    @property
    def test_replicates(self) -> int | None:
        """None where the tests are asymptotic."""
        return None if self.hidden or self.work > 2500 else self.check_replicates

    @property
    def check_replicates(self) -> int:
        return self._resolving(999 if self.work <= 120 else 199 if self.work <= 2500 else 99)

    @property
    def checked_events(self) -> int:
        """How many events the fit check can afford."""
        affordable = int(self.events * _CHECKED / self.work)
        return max(affordable, _LEAST_CHECKED)

    @property
    def profile_points(self) -> int:
        """0 where profiles are left out."""
        return 0 if self.hidden or self.work > 60_000 else 41 if self.work <= 6000 else 15

    @property
    def forecast_draws(self) -> int | None:
        return self._resolving(100) if self.hidden else None

    def policy_draws(self, simulated: bool) -> int:
        """If each is dear, the fewest whose extremes are an interval of the right level."""
        return math.ceil((2 if simulated else 6) / self.alpha) - 1

    def _resolving(self, replicates: int) -> int:
        """Enough for the least of four p-values to fall below a quarter of alpha."""
        return max(replicates, math.ceil(5 / self.alpha) - 1)


def sample(log: Log, events: int, seed: int) -> Log:
    """Random systems with about so many events. If one has more, its early life."""
    order = np.random.default_rng(seed).permutation(log.n_systems)
    sizes = np.cumsum(np.diff(log.offsets)[order])
    chosen = np.zeros(log.n_systems, np.bool_)
    chosen[order[: max(int(np.searchsorted(sizes, events, "right")), 3)]] = True
    part = log.select(chosen)
    return part if len(part.time) <= 2 * events else part.cut(float(np.sort(part.time)[events]))


FOR_TREND, FOR_REPAIRS = 5, 10  # failures from which a model of each is fitted
_FOR_ACTIONS, _EACH_ACTION = 50, 5  # failures, and PMs of each kind, to tell kinds of PM apart
_LONG = 15  # failures a system, from which its start hardly shows in its frailty
_CLEAR_LEAD = 4  # in AIC. Chance hardly ever gives it, so the choice leaves the tests their size

Way = Literal["rises", "falls", "borderline", "coarse", "open-ended", "level", "untested"]


class Study:
    """One model is tested, and it is chosen by the log's size far more than by its failures.

    Testing the winner of a comparison would find ageing in too many logs that have none.

    Attributes:
        given: The log as it was read.
        log: The same with its ties settled, as every model here sees it.
        fit: The model that is tested; None if not even a rate can be estimated.
        repairs: What its repairs take back: of the `"whole"` virtual age, or of the `"latest"`
            piece of it. None if it has no effect of repairs to estimate.
        yardsticks: By label, that fit, a better one if there is one, and a constant rate.
        omitted: Why a part is missing, by its name.
        economies: Where effort was saved on a large log.
        start_in_doubt: Whether systems are taken as new, though worn ones fit a little better.
    """

    def __init__(
        self,
        log: Log,
        initial: Initial,
        ties: Ties | None,
        resolution: float | None,
        alpha: float,
        seed: int,
    ) -> None:
        self.given, self.alpha, self.seed, self.initial = log, alpha, seed, initial
        self.level = f"{100 * (1 - alpha):.6g}%"
        self.ties, self.open_ends = ties or records.usual_ties(log), records.open_ends(log)
        self._fitting: dict[str, Any] = {"ties": self.ties, "resolution": resolution}
        self.log, self.tie_notes = resolve_ties(Renewal(), log, self.ties, resolution)
        self._start, self.start_in_doubt = initial, False
        self.omitted: dict[str, str] = {}
        self.economies: list[Note] = []
        self.repairs: Literal["whole", "latest"] | None = None
        self.yardsticks: dict[str, Fit] = {}
        self._fits: dict[str, Fit] = {}
        self.tests = self.checks = self.trends = self.comparison = pd.DataFrame()
        self.fit = self._choose()
        self.workload = Workload.of(self.fit, alpha) if self.fit else Workload(0, 1, False, alpha)
        if self.log.n_failures:
            with self.attempt("Trend tests"):
                self.trends = analysis.trend_tests(self.log, alpha=alpha)
        if self.fit is None or self.log.n_failures < FOR_TREND:
            why = f"They need {FOR_TREND} failures, and some running time."
            self.omitted["Model comparison, tests and fit checks"] = why
            return
        with self.attempt("Likelihood-ratio tests"):
            self.tests = self._test(self.fit)
        with self.attempt("Fit checks"):
            self.checks = self._check(self.fit)
        with self.attempt("Model comparison"):
            self.comparison = self._compare(self.fit)
        self.yardsticks["Tested model"] = self.fit
        if self.behind > 2.01:
            self.yardsticks[f"Best: {self.comparison.index[0]}"] = self.comparison["fit"].iloc[0]
        if all(fit.n_params > 1 for fit in self.yardsticks.values()):
            with self.attempt("The constant rate"):
                self.yardsticks["Constant rate"] = self.fitted(HPP())

    @contextmanager
    def attempt(self, part: str) -> Iterator[None]:
        """If the library refuses this part, keep its reason and go on."""
        try:
            yield
        except ImperfectError as error:
            self.omitted[part] = str(error)[0].upper() + str(error)[1:]

    def fitted(self, model: Model) -> Fit:
        """Raises a `FitError` unless it converges."""
        if model.name not in self._fits:
            self._fits[model.name] = model.fit(self.given, **self._fitting)
        self._fits[model.name].require_convergence()
        return self._fits[model.name]

    @property
    def rival(self) -> Harm | None:
        """What a fit found missing, if that lets minimal repair fit as well as our model."""
        if self.fit is None:
            return None
        found = (fit._harm.get("rho") for fit in (self.fit, *self._fits.values()))
        return next(
            (h for h in found if h and h.rival is not None and h.rival > self.fit.llf), None
        )

    @property
    def behind(self) -> float:
        """How far the tested model trails the best of the comparison, in AIC."""
        rows = self.comparison.to_dict("records")
        return next((float(row["delta"]) for row in rows if row["fit"] is self.fit), 0.0)

    def pvalue(self, hypothesis: str) -> float | None:
        """None if it was not tested."""
        if hypothesis not in self.tests.index:
            return None
        value = float(self.tests["pvalue"][hypothesis])
        return None if np.isnan(value) else value

    def chance(self, pvalue: float | None) -> str:
        """The p-value of one of `tests`, in words. Simulation has a least one."""
        least = 1 / ((self.workload.test_replicates or np.inf) + 1)
        return chance(pvalue, "≤" if pvalue and pvalue <= least else "=")

    def rejects(self, hypothesis: str) -> bool:
        return (pvalue := self.pvalue(hypothesis)) is not None and pvalue <= self.alpha

    def reading(self, name: str) -> Reading:
        assert self.fit is not None
        lower, upper = map(float, self.fit.conf_int(self.alpha, of=name).iloc[0])
        value, status = float(self.fit.params[name]), self.fit.status[name]
        return Reading(name, value, lower, upper, status, self.level)

    @cached_property
    def way(self) -> Way:
        """What the failure rate does with age. It rises or falls only if nothing says otherwise."""
        if self.fit is None or self.pvalue("no-ageing") is None:
            return "untested"
        shape = self.reading("shape")
        if (inside := shape.lower <= 1 <= shape.upper) or not self.rejects("no-ageing"):
            return "level" if inside and not self.rejects("no-ageing") else "borderline"
        if shape.upper < 1:
            return "falls"
        if records.hidden_gaps_explain(self.fit, self.tests["statistic"]["no-ageing"], self.alpha):
            return "coarse"
        return "rises" if self._ages_if_watched_on(self.fit) else "open-ended"

    @property
    def age_matters(self) -> bool:
        return self.way in ("rises", "falls")

    @property
    def rough_start(self) -> bool:
        """Whether an unknown age at entry had to be taken as known, and that matters."""
        return self.initial is None and self._start is not None and self.age_matters

    @cached_property
    def differ(self) -> bool:
        """Whether the systems differ. A rough start mimics that, so then the counts must too."""
        if not (self.rejects("no-frailty") and self.rough_start and self._short):
            return self.rejects("no-frailty")
        with self.attempt("The test of the systems' counts"):
            plain = self.fitted(HPP(frailty="gamma"))
            found = analysis.lr_tests(plain, "no-frailty", method="asymptotic")
            return bool(found["pvalue"].iloc[0] <= self.alpha)
        return False

    @property
    def tells_apart(self) -> bool:
        """Whether there is ground to rank the systems by their risk."""
        return self.age_matters or self.differ

    @property
    def trend(self) -> int:
        """1 if failures come faster over life, and -1 if slower, by the most robust test."""
        if self.trends.empty or self.log.n_failures < FOR_REPAIRS:
            return 0
        shown = self.trends["pvalue"]["lewis-robinson"] <= self.alpha
        return int(np.sign(self.trends["statistic"]["lewis-robinson"])) if shown else 0

    @property
    def misfit(self) -> bool:
        """Any of several checks may fail by chance, so each has its share of alpha."""
        n = len(self.checks)
        return bool(n and self.checks["pvalue"].min() <= self.alpha / n)

    def _choose(self) -> Fit | None:
        failures, fleet = self.log.n_failures, self.log.n_systems > 1
        frailties: list[Any] = ["gamma", None] if fleet else [None]
        if failures >= FOR_REPAIRS:
            if self.initial is None:
                late = self.log.entry.any()
                self._start = self._late_start() if late else self._worn_start(frailties[0])
            found = self._steady_model() if self._start in STEADY else self._repair_model(frailties)
            if found:
                return found
        simpler: list[Model] = []
        if failures >= FOR_TREND:
            known = None if self.initial in STEADY else self.initial
            simpler += [NHPP(frailty=frailty, initial=known) for frailty in frailties]
            simpler += [HPP(frailty="gamma")] if fleet else []
        for model in [*simpler, HPP()] if failures else []:
            with self.attempt(f"The model {model.name}"):
                return self.fitted(model)
        return None

    def _repair_model(self, frailties: list[Any]) -> Fit | None:
        actions = self._actions()
        for frailty in frailties:
            fits, reasons = [], []
            options: Any = {"frailty": frailty, "initial": self._start, "actions": actions}
            models: list[Model] = [whole := ARAInf(**options)]
            if self._start not in STEADY:
                models += [ARA1(**options)]
                models += [ARA1(pm="arainf", **options)] if self.log.n_pm and not actions else []
            for model in models:
                try:
                    fits.append((self.fitted(model), model is not whole))
                except FitError as error:
                    reasons.append(str(error))
            if fits:
                fit, latest = min(fits, key=lambda pair: pair[0].aic + _CLEAR_LEAD * pair[1])
                self.repairs = "latest" if latest else "whole"
                return fit
            self.omitted["A model of repairs" + (" with frailty" if frailty else "")] = reasons[0]
        return None

    def _steady_model(self) -> Fit | None:
        """Frailty is so slow with a steady-state start that it stays only if it is shown."""
        plain = self._repair_model([None])
        if plain is None or self.log.n_systems == 1:
            return plain
        with self.attempt("Differences between systems"):
            if self.log.n_pm:
                raise FitError("with PM and a steady-state start, frailty takes minutes to fit.")
            frail = self.fitted(ARAInf(frailty="gamma", initial=self._start))
            self.tests = analysis.lr_tests(
                frail, "no-frailty", alpha=self.alpha, method="asymptotic"
            )
            return frail if self.rejects("no-frailty") else plain
        return plain

    def _late_start(self) -> Initial:
        """The usual virtual age, unless the real ages fit clearly better.

        A steady-state start would be exact, but it can take minutes to fit, and more to check.
        """
        with suppress(FitError):
            start, settled = self._usual_start()
            with suppress(FitError):
                if self.fitted(ARAInf(initial="age")).aic + _CLEAR_LEAD < settled.aic:
                    return "age"
            # No virtual age exceeds the real one.
            return start if start < np.median(self.log.entry[self.log.entry > 0]) else "age"
        return "age"

    def _worn_start(self, frailty: Any) -> Initial:
        """Many logs open on systems in service, and do not say so. Their first failures do.

        Other faults of a log bring early first failures too, so this start may only correct an
        ageing that shows without it.
        """
        with suppress(FitError):
            fit = self.fitted(ARAInf(frailty=frailty))
            if fit.conf_int(self.alpha, of="shape")["lower"].iloc[0] <= 1:
                return None
            new, (start, worn) = fit.aic, self._usual_start(frailty)
            with suppress(FitError):
                new = min(new, self.fitted(ARA1(frailty=frailty)).aic)
            if worn.aic + _CLEAR_LEAD < new:
                return start
            self.start_in_doubt = self._short and worn.aic < new
        return None

    def _usual_start(self, frailty: Any = None) -> tuple[float, Fit]:
        def fit_from(start: float) -> Fit:
            return ARAInf(frailty=frailty, initial=start).fit(self.given, **self._fitting)

        start = float(f"{self.log.exposure / self.log.n_failures:.2g}")
        for _ in range(2):  # each start gives a better idea of the usual age
            start = records.usual_age(fit_from(start))
        (fit := fit_from(start)).require_convergence()
        return start, fit

    @property
    def _short(self) -> bool:
        return self.log.n_failures < _LONG * self.log.n_systems

    def _actions(self) -> dict[str, str] | None:
        """An effect for each kind of PM, if there are two or three and enough of each."""
        log = self.log
        if log.action is None or log.n_failures < _FOR_ACTIONS or self._start in STEADY:
            return None
        codes, numbers = np.unique(log.action[log.kind == PM], return_counts=True)
        own = not np.isin(log.action[log.kind == FAILURE], codes).any()
        if not (2 <= len(codes) <= 3 and codes[0] >= 0 and own and numbers.min() >= _EACH_ACTION):
            return None
        labels = [log.actions[code] for code in codes]
        return None if {"pm", "repair"} & set(labels) else dict.fromkeys(labels, "arainf")

    def _test(self, fit: Fit) -> pd.DataFrame:
        if not testable(fit):
            raise FitError("only a constant rate could be fitted, which leaves nothing to test.")
        if replicates := self.workload.test_replicates:
            return analysis.lr_tests(fit, alpha=self.alpha, replicates=replicates, seed=self.seed)
        text = "The likelihood-ratio tests are asymptotic, since simulating them is slow here."
        self.economies.append(Note("tests-asymptotic", f"{text} lr_tests simulates them."))
        table = analysis.lr_tests(fit, alpha=self.alpha, method="asymptotic")
        if fit.model.frailty or self.tests.empty:
            return table
        return noted(pd.concat([table, self.tests]), table.attrs["notes"])

    def _check(self, fit: Fit) -> pd.DataFrame:
        if self.workload.hidden:
            raise FitError(
                "with a steady-state start they take minutes. goodness_of_fit runs them."
            )
        if self.workload.events > self.workload.checked_events:
            part = sample(self.given, self.workload.checked_events, self.seed)
            if len(part.time) < len(self.given.time):
                text = (
                    f"The fit checks use {plural(part.n_failures, 'failure')} of "
                    f"{plural(part.n_systems, 'system')}, drawn at random, so they can miss a "
                    "slight misfit. goodness_of_fit checks them all."
                )
                self.economies.append(Note("checks-sampled", text, failures=part.n_failures))
                fit = fit.model.fit(part, **self._fitting)
        replicates = self.workload.check_replicates
        return analysis.goodness_of_fit(
            fit, alpha=self.alpha, replicates=replicates, seed=self.seed
        )

    def _compare(self, fit: Fit) -> pd.DataFrame:
        names: list[str] | None = None
        if self.log.n_failures < FOR_REPAIRS:
            names = ["hpp", "nhpp", "renewal"]
        elif self.workload.hidden or len(self.log.time) * (10 if self.log.n_pm else 1) > ALL_MODELS:
            names = ["hpp", "nhpp", "renewal"]
            text = "Only the main models are compared. compare tries more."
            self.economies.append(Note("main-models-only", text))
        start = fit.model.initial
        if start is None and self.log.entry.any():
            start = "age"
        options: Any = {} if start is None else {"initial": start}
        usual = analysis.compare(self.given, names, **self._fitting, **options)
        fits = {name: found for name, found in usual["fit"].items() if found is not None}
        table = analysis.compare(fits | self._fits)  # type: ignore[arg-type]
        refused = usual[usual["fit"].isna() & ~usual.index.isin(table.index)]
        both = pd.concat([table, refused]) if len(refused) else pd.DataFrame(table)
        both.attrs = dict(table.attrs)
        return both

    def _ages_if_watched_on(self, fit: Fit) -> bool:
        if not self.open_ends or self.given.n_systems == 1:
            return True
        with self.attempt("The test of ageing with a common end"):
            model = fit.model
            if self.initial is None and self._start is not None and not self.log.entry.any():
                model = ARAInf(frailty=model.frailty)  # see `_worn_start`
            again = model.fit(records.watched_on(self.given), **self._fitting)
            return bool(again.conf_int(self.alpha, of="shape")["lower"].iloc[0] > 1)
        return False
