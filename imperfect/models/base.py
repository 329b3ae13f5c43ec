"""A Model: a structure with unknown parameters, and how one is found by its name."""

from __future__ import annotations

import inspect
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, TypedDict, cast

import pandas as pd

from imperfect.baselines import Baseline, BaselineLike, find_baseline
from imperfect.core.dynamics import BaselineDynamics
from imperfect.core.effects import MINIMAL, PERFECT, PLAIN_PM, Effect, Effects, check_memory
from imperfect.core.hazard import Hazard
from imperfect.core.history import Rounding
from imperfect.core.multiplier import Multiplier
from imperfect.core.numpy_dynamics import NumPyDynamics
from imperfect.core.process import Process, Ties
from imperfect.core.structure import MODELS, OWN_MODELS, STEADY, Initial, Structure, check_initial
from imperfect.errors import ModelError
from imperfect.estimation.search import Maximum
from imperfect.inference.base import BaseFit
from imperfect.inference.bayes import BayesFit, fit_bayes
from imperfect.inference.data import (
    ModelData,
    fit_data,
    for_columns,
    prepare,
    prepare_resolved,
    search,
)
from imperfect.inference.fit import Fit
from imperfect.inference.process import DynamicProcess
from imperfect.inference.records import Record
from imperfect.logs import Log
from imperfect.logs.reading.read import as_log
from imperfect.messages import Note
from imperfect.multipliers.formulas import check_formula
from imperfect.multipliers.frailty import GammaFrailty
from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.streams import Seed


class Options(TypedDict, total=False):
    baseline: BaselineLike | None
    pm: str | None
    actions: Mapping[str, str] | None
    frailty: Literal["gamma"] | None
    covariates: str | None
    initial: Initial
    pm_every: float | None


class Model(Structure, ABC):
    """A repair model. `SIM`, `IAT1` and `Superposed` take other options than these.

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

    spelled: ClassVar[str] = ""  # its names on the command, for messages
    fit_class: ClassVar[type[BaseFit]]
    bayes_class: ClassVar[type[BaseFit]]

    def __init_subclass__(cls) -> None:
        ours = cls.__module__.startswith("imperfect.")
        (MODELS if ours else OWN_MODELS)[cls.__name__] = cls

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
        fit: Fit = fit_data(self.prepare(as_log(log), ties, resolution), fixed)
        fit._warn()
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
        data = self.prepare(as_log(log), ties, resolution)
        fit: BayesFit = fit_bayes(data, priors, fixed, draws, max_steps, seed, progress)
        fit._warn()
        return fit

    @abstractmethod
    def at(self, params: Mapping[str, float] | None = None, /, **values: float) -> Process:
        """The process with these parameter values, given by keyword or as a mapping."""

    @abstractmethod
    def prepare(self, log: Log, ties: Ties | None, resolution: float | None) -> ModelData:
        """The log as the model sees it, and its likelihood."""

    @abstractmethod
    def restore(self, log: Log, notes: Sequence[Note], record: Record) -> ModelData:
        """The same for a log whose ties are resolved. A saved fit adds its `record`."""

    def estimate(self, data: ModelData, fixed: Mapping[str, float]) -> tuple[ModelData, Maximum]:
        """The maximum, and the data whose likelihood it is the maximum of."""
        return data, search(data, fixed)

    @classmethod
    def named(cls, key: str) -> Callable[..., Model] | None:
        """What makes it, if it has this name, which is in lower case with no spaces or dashes."""
        return cls if key == cls.__name__.lower() else None

    def suited(self, options: dict[str, Any], log: Log) -> dict[str, Any]:
        """Those of the options for all models in a comparison that bear on this one."""
        return options


class IntensityModel(Model, BaselineDynamics):
    """A model with a baseline hazard, whose likelihood follows from its dynamics."""

    default_baseline: ClassVar[str] = "weibull"
    fit_class, bayes_class = Fit, BayesFit
    # The effects with a memory that its PM and its actions may have, such as "ara" for "ara2".
    families: ClassVar[Mapping[str, Callable[[int], Effect]]] = {}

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
            self.repair if pm is None else self._effect(pm, "pm="),
            {
                label: self._effect(effect, f"action {label!r}")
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
    def multipliers(self) -> tuple[Multiplier, ...]:
        return (GammaFrailty(),) if self.frailty else ()

    def at(self, params: Mapping[str, float] | None = None, /, **values: float) -> Process:
        return DynamicProcess(self, {**dict({} if params is None else params), **values})

    def prepare(self, log: Log, ties: Ties | None, resolution: float | None) -> ModelData:
        return prepare(for_columns(self, log), log, ties, resolution)

    def restore(self, log: Log, notes: Sequence[Note], record: Record) -> ModelData:
        rounding = record["rounding"] and Rounding(**record["rounding"])
        return replace(prepare_resolved(self, log, list(notes), rounding), notes=notes)

    def _effect(self, text: object, keyword: str) -> Effect:
        """The one that the user named."""
        name = text.strip().lower() if isinstance(text, str) else ""
        plain = {effect.name: effect for effect in (PERFECT, MINIMAL, self.repair)}
        if name in plain:
            return plain[name]
        if (match := re.fullmatch(r"([a-z]+?)(inf|[1-9][0-9]*)", name)) and match[
            1
        ] in self.families:
            return self.families[match[1]](check_memory(float(match[2])))
        choices = [repr(own) for own in plain if not own.startswith(tuple(self.families))]
        choices[2:2] = (f"'{own}1', '{own}2', …, '{own}inf'" for own in self.families)
        raise ModelError(
            f"{keyword} has the unknown effect {text!r}. Choose from {', '.join(choices)}."
        )

    def _check_baseline(self, baseline: Baseline) -> None:
        """Refuse a baseline that has no meaning for this model."""

    def _check_effects(self) -> None:
        names = [p.name for own in self.effects.parameters.values() for p in own]
        if len(set(names)) < len(names):
            raise ModelError(
                "the action 'pm' would share its parameter's name with PM that has no action. "
                "Use pm= for it, or rename it."
            )
        names = [p.name for p in self.parameters(self.effects)]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ModelError(f"two of the model's parameters are called {twice[0]!r}. Rename one.")
        if self.baseline.memoryless and any(e.on_age and e.parameters for e in self.effects.table):
            raise ModelError(
                "with a constant hazard a system has no age, so no maintenance can reduce it. "
                "Use HPP() without pm= and actions=, or another baseline."
            )
        if self.initial in STEADY and not self.ageless:
            # Refuse now what no log could mend, by trying the most favourable PM.
            hopeful = Effects.of(self.repair, PERFECT, {})
            self.check_steady(
                hopeful, PLAIN_PM if self.pm or self.actions or self.repair != MINIMAL else None
            )


class NumPyModel(IntensityModel, NumPyDynamics):
    """The base of a model of your own, which is written in NumPy.

    A subclass sets the attributes below, and writes `intensity`, `maintain` and, for speed, `wait`.
    It then takes the options of `Model`, and has all that the other models have. Check it with
    `imperfect.testing.check_model`.

    The routines work on many systems at once. `state` has an array for each of its names. `p` has
    each parameter as an attribute, which is a number or an array like those; in `maintain`, an
    effect's parameter is that of the maintenance in hand. `p.baseline` has the methods
    `log_rate(age)`, `cumulative_intensity(age, gap)` and `wait(age, cumulative)`. Frailty,
    covariates, and the effects `"perfect"` and `"minimal"` are applied for you.

    Attributes:
        title: What a summary calls it.
        state: Names for the numbers that hold a system's past. The first is its age. A new system
            has them all at 0, and `initial=` sets the first.
        own_parameters: A `Parameter` for each beside those of the baseline and of the effects.
        repair: The `Effect` of a repair, which by default has no parameters. PM has the same.
        traits: What is known of it: see `Traits`.

    Examples:
        >>> class Restart(NumPyModel):
        ...     title = "renewal process"
        ...     def intensity(self, p, state, gap):
        ...         new, age = p.baseline, state[0]
        ...         return new.log_rate(age + gap), new.cumulative_intensity(age, gap)
        ...     def maintain(self, p, state, gap, done):
        ...         return [np.where(done, 0.0, state[0] + gap)]
        >>> Restart().at(scale=1, shape=2).simulate(3, failures=5, seed=1).n_failures
        15
    """

    title = "a model of your own"
    repair = Effect("repair")

    def __init__(self, **options: Any) -> None:
        name, own = type(self).__name__, self.own_parameters
        for holds, what in (
            (isinstance(self.state, tuple | list), "state must be names, as in ('age',)"),
            (isinstance(own, tuple | list), "own_parameters must be a tuple: add a comma"),
            (isinstance(self.repair, Effect), "repair must be an Effect"),
        ):
            if not holds:
                raise ModelError(f"in {name}, {what}.")
        if self.traits.virtual_age and not (self.repair.on_age or self.repair == MINIMAL):
            raise ModelError(
                f"{name} has the trait virtual_age, so its repair must say what it does to that "
                "age: give its Effect shrinks=True and memory=, or renews=True. Or drop the trait."
            )
        super().__init__(**options)
        if taken := {"baseline", "chance"} & {p.name for p in self.parameters(self.effects)}:
            raise ModelError(f"p.{min(taken)} is taken. Give {name}'s parameter another name.")

    def _values(self, effects: Effects, params: Floats) -> dict[str, Any]:
        baseline = Hazard(self.baseline, tuple(params[: len(self.baseline.parameters)]))
        return super()._values(effects, params) | {"baseline": baseline}


def model_names(clocked: bool = False) -> str:
    """All of ours, or those of the models that have an age."""
    wanted = (model for model in MODELS.values() if model.has_clock or not clocked)
    return ", ".join(model.spelled for model in wanted if vars(model).get("spelled"))


def find_model(name: object, clocked: bool = False) -> Callable[..., Model]:
    """What makes the model of this name, given its options."""
    key = re.sub(r"[-_ –]", "", name.lower()) if isinstance(name, str) else ""
    for model in (*MODELS.values(), *OWN_MODELS.values()):
        if hasattr(model, "title") and not inspect.isabstract(model) and (make := model.named(key)):
            if clocked and not model.has_clock:
                raise ModelError(f"this needs a model with a virtual age, and {name} has none.")
            return cast(Callable[..., Model], make)
    raise ModelError(f"unknown model {name!r}. Choose from {model_names(clocked)}.")
