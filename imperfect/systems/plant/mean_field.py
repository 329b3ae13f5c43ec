"""The mean-field approximation: each part alone, with the rest of the plant as Poisson shocks."""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from imperfect.baselines.distribution import Distribution
from imperfect.core.effects import NOTHING
from imperfect.errors import ImperfectWarning, ModelError
from imperfect.messages import Note, coded
from imperfect.numerics.arrays import Floats
from imperfect.numerics.replicates import Workers, in_workers, seeds_of
from imperfect.systems.lives import Draws
from imperfect.systems.plant.build import PlantSimulator
from imperfect.systems.plant.measures import COUNTS, counter
from imperfect.systems.plant.spec import Block, ComponentSpec, ModeSpec, PlantSpec
from imperfect.systems.replications import assigned
from imperfect.systems.results import Result, Run

# The errors of the rates carry into the results. Only independent iterations show how far.
_CHAINS, _CHAINS_WITH_FITS = 16, 64
_TOLERANCE = 1e-3

Means = dict[str, float]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MeanField(Result):
    """Its `measures` also have `coupled`, from the whole plant, and the `error` against that.

    Attributes:
        history: For each iteration the plant's `cost` and `failures`, and the largest relative
            `change` from a rate of shocks that it assumed to the one that it found. Iteration 0
            has no coupling.
        converged: Whether the last change was below 0.1%, or lost in the standard error.
    """

    history: pd.DataFrame
    converged: bool


class _Chain(NamedTuple):
    spec: PlantSpec
    seed: np.random.SeedSequence
    replications: int
    means: Means


def check_separable(spec: PlantSpec) -> None:
    shared = ["crews"] if spec.crews else []
    shared += [f"components.{c.name}.ageing" for c in spec.components if c.ageing]
    if shared:
        raise ModelError(
            f"{shared[0]} couples the parts in a way that shocks cannot stand for. The mean field "
            "covers triggers and induces only: leave that key out, or use run()."
        )


def iterate(
    spec: PlantSpec,
    coupled: Run,
    iterations: int,
    setback: int | None,
    seed: np.random.SeedSequence,
    workers: Workers,
) -> MeanField:
    for_fits, for_chains = seeds_of(seed, 2)
    draws = Draws(_CHAINS_WITH_FITS, for_fits)
    spec.with_lives(draws.apply)
    n = _CHAINS_WITH_FITS if draws.used else _CHAINS
    each = -(-coupled.replications // n)
    chains = [
        _Chain(spec.with_lives(partial(draws.apply, only=i)), own, each, {})
        for i, own in enumerate(seeds_of(for_chains, n))
    ]
    sources = [counter(c, m) for c in spec.components for m in c.modes if m.triggers or m.induces]
    history, converged = [], False
    assumed, damping = pd.DataFrame(0.0, range(n), sources), _Damping()
    for iteration in range(iterations + 1):
        rows = (dict(zip(sources, row, strict=True)) for row in assumed.to_numpy().tolist())
        chains = [chain._replace(means=row) for chain, row in zip(chains, rows, strict=True)]
        step = partial(_step, setback)
        table = pd.DataFrame(list(in_workers(step, chains, f"iteration {iteration}", **workers)))
        implied = table[sources]
        history.append((*table[["cost", "failures"]].mean(), _change(assumed, implied)))
        if converged := not sources or (iteration > 0 and _settled(assumed, implied)):
            break
        assumed = assumed + damping.share(assumed, implied) * (implied - assumed)
    idle = coded(coupled.notes, "parameter-stderr-hidden")  # it has no such column
    text = "cost is that of the components alone, without stops or plant downtime."
    notes = [*(note for note in coupled.notes if note not in idle), Note("partial-cost", text)]
    if not converged and iterations:
        text = f"The mean field had not settled after {iterations} iterations. Allow more."
        notes.insert(0, Note("not-converged", text, iterations=iterations))
        warnings.warn(notes[0], ImperfectWarning, stacklevel=3)
    measures = pd.DataFrame({"mean": table.mean(), "stderr": table.sem()}).rename_axis("measure")
    measures["coupled"], measures["coupled_stderr"] = coupled.mean, coupled.stderr
    measures["error"] = measures["mean"] - measures["coupled"]
    measures["error_stderr"] = np.hypot(measures["stderr"], measures["coupled_stderr"])
    steps = pd.DataFrame(history, columns=["cost", "failures", "change"]).rename_axis("iteration")
    return MeanField(measures=measures, history=steps, converged=converged, notes=tuple(notes))


class _Damping:
    """More shocks often mean fewer failures, so whole steps would swing about the fixed point."""

    def __init__(self) -> None:
        self._share = 1.0
        self._last: Floats | None = None

    def share(self, assumed: pd.DataFrame, implied: pd.DataFrame) -> float:
        """How much of the way to go: to where the secant through the last two residuals is 0."""
        last, residual = self._last, (implied - assumed).mean().to_numpy()
        self._last = residual
        if last is not None:
            # Each rate counts by how well it is known, so that a rare one's noise does not steer.
            unit = (implied.sem() + _TOLERANCE * (implied + assumed).mean()).to_numpy()
            unit = np.where(unit > 0, unit, np.inf)
            fall = (last - residual) / unit
            if (along := float(last / unit @ fall)) > 0:
                self._share = min(max(self._share * along / float(fall @ fall), 0.02), 1.0)
        return self._share


def _change(before: pd.DataFrame, after: pd.DataFrame) -> float:
    old, new = before.mean().to_numpy(), after.mean().to_numpy()
    return float(np.max(abs(new - old) / np.maximum(np.maximum(old, new), 1e-300), initial=0.0))


def _settled(before: pd.DataFrame, after: pd.DataFrame) -> bool:
    """Chance keeps a rate moving: one rare failure more can shift it by its standard error."""
    steps, stderr = after - before, np.maximum(before.sem(), after.sem())
    jitter = np.minimum(2 * steps.sem(), 1.001 * stderr)
    allowed = np.maximum(_TOLERANCE * after.mean(), np.maximum(stderr / 4, jitter))
    return bool((steps.mean().abs() <= allowed).all())


def _step(setback: int | None, chain: _Chain) -> Means:
    """Simulate each component once more, under the shocks that the last means imply."""
    totals: Means = dict.fromkeys(("cost", *COUNTS), 0.0)
    details: Means = {}
    keys, draws = assigned(chain.seed, range(chain.replications))
    for component in chain.spec.components:
        simulator = PlantSimulator(_alone(chain.spec, component, chain.means, setback))
        means = simulator.run(keys, draws).mean(axis=0)[: len(simulator.program.measures)]
        for name, mean in zip(simulator.program.measures, means.tolist(), strict=True):
            owner, _, measure = name.partition(".")
            if owner == component.name and measure and measure != "stops":
                details[name] = mean
                if measure in totals:
                    totals[measure] += mean
    return totals | details


def _alone(spec: PlantSpec, own: ComponentSpec, means: Means, setback: int | None) -> PlantSpec:
    """One part of a component, as often as it occurs, with the shocks as modes of a second."""
    used = {task.at for task in own.tasks}
    lowered = None if setback is None else dict.fromkeys(sorted(used), -setback)

    def heard(triggers: Mapping[str, int]) -> dict[str, int]:
        return {name: steps for name, steps in sorted(triggers.items()) if name in used}

    # Every shock keeps its place even at a rate of 0, and so its random numbers.
    rates: dict[tuple[tuple[tuple[str, int], ...], float], float] = defaultdict(float)
    for component in spec.components:
        others = 1 - (component is own) / component.count
        for mode in component.modes:
            rate = (
                others * means.get(counter(component, mode), 0.0) / spec.span.length / spec.systems
            )
            triggers, strikes = tuple(heard(mode.triggers).items()), mode.induces.get(own.name, 0.0)
            if lowered is None:
                rates[triggers, strikes] += rate * (1 - mode.hidden)
                rates[(), strikes] += rate * mode.hidden
            else:
                rates[triggers, 0.0] += rate * (1 - mode.hidden)
                rates[tuple(lowered.items()), 1.0] += rate * strikes
    shocks = tuple(
        ModeSpec(
            name="",
            life=Distribution("exponential", rate=rate) if rate else math.inf,
            cost=0.0,
            hidden=0.0,
            triggers=dict(triggers),
            induces={own.name: strikes},
            repair=NOTHING,
            pm=NOTHING,
        )
        for (triggers, strikes), rate in rates.items()
        if triggers or strikes
    )
    modes = tuple(
        replace(mode, triggers=heard(mode.triggers) if lowered is None else lowered, induces={})
        for mode in own.modes
    )
    part = replace(own, count=1, modes=modes)
    # No user's name has a dot. Its failures are repaired at once, which touches no other mode.
    rest = replace(part, name=".rest", modes=shocks, renews=False, tasks=(), times=(0.0,) * 3)
    rest = replace(rest, age_limit=math.inf, repair_limit=math.inf, scrap=math.inf)
    return replace(
        spec,
        components=(part, rest),
        inspections=tuple(inspection for inspection in spec.inspections if inspection.name in used),
        structure=Block(1, 1, (own.name,)),
        systems=spec.systems * own.count,
    )
