"""A Model: a structure with unknown parameters, and what each family of them must supply."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypedDict

from imperfect.baselines import Baseline, BaselineLike, find_baseline
from imperfect.console import printed
from imperfect.core.effects import MINIMAL, PERFECT, PLAIN_PM, Effect, Effects, parse_effect
from imperfect.core.grids import with_grid
from imperfect.core.history import History, Rows
from imperfect.errors import ImperfectWarning, ModelError
from imperfect.estimation.objective import Objective
from imperfect.inference.base import warn_unless_converged
from imperfect.inference.bayes import BayesFit, fit_bayes
from imperfect.inference.data import bind
from imperfect.inference.fit import Fit
from imperfect.inference.fitting import fit_model, for_columns
from imperfect.inference.process import Process
from imperfect.inference.verdicts import Reading, describe_share
from imperfect.likelihoods.exact import IntensityLikelihood
from imperfect.likelihoods.initial import STEADY, Initial, ageless, check_initial, check_steady
from imperfect.likelihoods.latent.likelihood import HiddenLikelihood
from imperfect.likelihoods.ties import Ties
from imperfect.logs.reading.read import as_log
from imperfect.multipliers.formulas import check_formula
from imperfect.multipliers.frailty import FRAILTY
from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.streams import Seed
from imperfect.simulation.lanes import Mechanism

if TYPE_CHECKING:
    import pandas as pd

    from imperfect.logs import Log


class Options(TypedDict, total=False):
    baseline: BaselineLike | None
    pm: str | None
    actions: Mapping[str, str] | None
    frailty: Literal["gamma"] | None
    covariates: str | None
    initial: Initial
    pm_every: float | None


class Model(ABC):
    """A repair model.

    Args:
        baseline: The hazard of a new system: `"weibull"` (the default), `"loglinear"`,
            `"gamma"`, `"lognormal"`, `"loglogistic"`, `"exponential"`, or a function: see
            `custom_baseline`.
        pm: The effect of preventive maintenance: `"perfect"`, `"minimal"`, `"ara1"`, `"ara2"`,
            …, `"arainf"`. By default it is of the same kind as a repair's, with its own parameter.
        actions: An effect for each of some labels in the log's `action` column, on PMs or on
            failures. Each has its own parameter, such as `rho_minor`.
        frailty: `"gamma"` multiplies each system's intensity by its own unseen factor, of mean 1
            and variance `frailty_var`.
        covariates: A formula over the log's further columns, such as `"load + C(site)"`. Each
            term multiplies the intensity by exp(coefficient · term). Any name works in
            `backticks`.
        initial: The virtual age when observation starts: `"new"`; drawn from the steady state
            `"after-repair"` or at an arbitrary moment (`"stationary"`); the real `"age"`; a
            number; or a mapping from systems to numbers. The default is as new, but where a
            system enters late and that matters, a choice is required.
        pm_every: The period of PM before a steady-state start, if the log does not show it.
    """

    repair: Effect
    title: ClassVar[str]
    default_baseline: ClassVar[str] = "weibull"
    spread: tuple[Parameter, ...] = ()  # how the effects differ between systems
    ageing_of: ClassVar[str] = "The"  # opens the verdict on ageing
    stalls_because: ClassVar[str] = ""

    def __init__(
        self,
        *,
        baseline: BaselineLike | None = None,
        pm: str | None = None,
        actions: Mapping[str, str] | None = None,
        frailty: Literal["gamma"] | None = None,
        covariates: str | None = None,
        initial: Initial = None,
        pm_every: float | None = None,
    ) -> None:
        self.baseline = find_baseline(self.default_baseline if baseline is None else baseline)
        self._check_baseline(self.baseline)
        if not isinstance(actions, Mapping | None):
            raise ModelError(
                f"actions must map labels to effects, as in {{'minor': 'ara1'}}, not {actions!r}."
            )
        self.pm = pm
        self.actions = {str(label): effect for label, effect in (actions or {}).items()}
        self.effects = Effects.of(
            self.repair,
            self.repair if pm is None else parse_effect(pm, self.repair, "pm="),
            {
                label: parse_effect(effect, self.repair, f"action {label!r}")
                for label, effect in self.actions.items()
            },
        )
        if frailty not in (None, "gamma"):
            raise ModelError(f"frailty must be 'gamma' or None, not {frailty!r}.")
        self.frailty = frailty
        self.covariates = None if covariates is None else check_formula(covariates)
        self.initial = check_initial(initial)
        self.pm_every = None if pm_every is None else Parameter("pm_every", True).check(pm_every)
        if self.pm_every is not None and self.initial not in STEADY:
            raise ModelError(
                "pm_every= on a model describes PM before a steady-state start. Pass initial= "
                "with it; to simulate PM, pass it to simulate."
            )
        self._check_effects()

    def fit(
        self,
        log: Log | pd.DataFrame,
        *,
        fixed: Mapping[str, float] | None = None,
        ties: Ties | None = None,
        resolution: float | None = None,
    ) -> Fit:
        """Estimate the parameters by maximum likelihood.

        Args:
            log: A Log, or a table that `read_log` reads without options.
            fixed: Values for parameters that are not to be estimated.
            ties: What to do with failures of one system at one time: `"merge"` them into one,
                `"keep"` them, or `"spread"` them over the step in which times were recorded. For
                coarse times, `"jitter"` puts every failure at a random place in its step.
                By default Poisson models keep them, and the others merge them.
            resolution: That step. By default the log's, or the largest that divides all gaps.

        Raises:
            FitError: If the log cannot support the model at all. Lesser troubles are in the
                fit's `status` and `notes`.
        """
        fit = fit_model(self, as_log(log), fixed, ties, resolution)
        warn_unless_converged(fit)
        for harm in fit._harm.values():
            warnings.warn(f"{self.name}: {harm.caution}", ImperfectWarning, stacklevel=2)
        return fit

    def fit_bayes(
        self,
        log: Log | pd.DataFrame,
        priors: Mapping[str, Any],
        *,
        fixed: Mapping[str, float] | None = None,
        ties: Ties | None = None,
        resolution: float | None = None,
        draws: int = 4000,
        max_steps: int = 20_000,
        seed: Seed = None,
        progress: bool | None = None,
    ) -> BayesFit:
        """Sample the posterior, for when you know something that the log is too short to show.

        Args:
            log, fixed, ties, resolution: As in `fit`.
            priors: A SciPy distribution for each of some parameters, in the log's unit of time.
                The others get vague ones.
            draws: The number of draws to keep.
            max_steps: The sampler runs until it has converged, or for this many steps.
            seed: One seed gives one result.
            progress: Whether to show a progress bar; by default after two seconds.
        """
        model = for_columns(self, log := as_log(log))
        binding = bind(model, log, ties, resolution)
        fit = fit_bayes(model, binding, priors, fixed, draws, max_steps, seed, progress)
        warn_unless_converged(fit)
        return fit

    def at(self, params: Mapping[str, float] | None = None, /, **values: float) -> Process:
        """The process with these parameter values, given by keyword or as a mapping."""
        return Process(self, {**dict({} if params is None else params), **values})

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that differ from the defaults."""
        given: dict[str, Any] = {
            "pm": self.pm,
            "actions": self.actions or None,
            "frailty": self.frailty,
            "covariates": self.covariates,
            "initial": self.initial,
            "pm_every": self.pm_every,
        }
        if self.baseline.name != self.default_baseline:
            given = {"baseline": self.baseline} | given
        return {name: value for name, value in given.items() if value is not None}

    @property
    def name(self) -> str:
        """The class with its options, or alone if it has none."""
        return repr(self).removesuffix("()")

    __str__ = printed(repr)

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self.options.items())
        return f"{type(self).__name__}({options})"

    def parameters(self, effects: Effects) -> tuple[Parameter, ...]:
        """All but the covariates', which depend on the log and come last."""
        own = [
            replace(parameter, name=name)
            for code, name in effects.names.items()
            if (parameter := effects.table[code].parameter)
        ]
        return (*self.baseline.parameters, *own, *self.spread, *([FRAILTY] if self.frailty else []))

    def searched(
        self, parameter: Parameter, effect: Effect, history: History, spike: bool
    ) -> Parameter:
        """An effect's parameter, as the search is to treat it on this history."""
        return with_grid(parameter, effect, history, spike)

    def describe(self, subject: str, effect: Effect, reading: Reading, trend: str) -> str:
        """What an effect's estimate says, in a sentence or two."""
        return describe_share(subject, effect, reading, trend)

    @abstractmethod
    def likelihood(
        self, effects: Effects, history: History, parameters: tuple[Parameter, ...]
    ) -> Objective: ...

    @abstractmethod
    def mechanism(self, effects: Effects, hazard: Floats, values: Floats) -> Mechanism:
        """How to simulate, for rows of the baseline's and of the effects' parameter values."""

    def _check_baseline(self, baseline: Baseline) -> None:  # noqa: B027
        """Refuse a baseline that has no meaning for this model."""

    def _check_effects(self) -> None:
        names = list(self.effects.names.values())
        if len(set(names)) < len(names):
            raise ModelError(
                "the action 'pm' would share its parameter's name with PM that has no action. "
                "Use pm= for it, or rename it."
            )
        if self.baseline.memoryless and self.effects.mask("ara", "bp").any():
            raise ModelError(
                "with a constant hazard a system has no age, so no maintenance can reduce it. "
                "Use HPP() without pm= and actions=, or another baseline."
            )
        if self.initial in STEADY and not ageless(self):
            # Refuse now what no log could mend, by trying the most favourable PM.
            hopeful = Effects.of(self.repair, PERFECT, {})
            check_steady(
                self,
                hopeful,
                PLAIN_PM if self.pm or self.actions or self.repair != MINIMAL else None,
            )


class IntensityModel(Model):
    """A model whose intensity follows from the history. It supplies `sums` and `mechanism`."""

    @property
    def level(self) -> Literal["rate", "scale"] | None:
        """How the baseline's first parameter multiplies the intensity, if it does."""
        return self.baseline.level

    @abstractmethod
    def sums(
        self,
        effects: Effects,
        hazard: Floats,
        values: Floats,
        rows: Rows,
        ages: Floats | None = None,
    ) -> Floats:
        """The log-intensities at failures and the integrated intensities: see `models.sums`.

        Each row of `hazard` (the baseline's parameters) and `values` (the effects') is a point.
        `ages`, if given, receives the virtual age at the end of each interval.
        """

    def exact_jets(
        self, effects: Effects, hazard: Floats, values: Floats, rows: Rows
    ) -> Floats | None:
        """The sums with their derivatives; None leaves those to finite differences."""
        return None

    def likelihood(
        self, effects: Effects, history: History, parameters: tuple[Parameter, ...]
    ) -> Objective:
        if history.service is not None:
            return HiddenLikelihood(self, effects, history, parameters)
        return IntensityLikelihood(self, effects, history, parameters)
