"""The models and sizes that are measured, and how a rate of errors is judged."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

import imperfect as imp
from imperfect.analysis.hypotheses.results import simulated_pvalue
from imperfect.numerics.replicates import replicate

SIZES = [(1, 30), (10, 10), (100, 5)]
MODELS = {
    "ARA∞": (imp.ARAInf(), {"rho": 0.5}),
    "ARA1": (imp.ARA1(), {"rho": 0.5}),
    "Brown–Proschan": (imp.BrownProschan(), {"p": 0.5}),
    "Geometric": (imp.Geometric(), {"ratio": 1.05}),
    "ARA∞, frailty": (imp.ARAInf(frailty="gamma"), {"rho": 0.5, "frailty_var": 0.25}),
}
RASH = "**"  # marks a rate of errors above 7%


@dataclass(frozen=True)
class Cell:
    label: str
    model: imp.Model
    truth: dict
    systems: int
    request: dict
    fixed: dict = field(default_factory=dict)

    @property
    def size(self) -> str:
        return f"{self.systems} × {self.request.get('failures', 'one window')}"

    def under(self, **values: float) -> "Cell":
        return replace(self, truth=self.truth | values)

    def fit(self, rng: np.random.Generator) -> imp.Fit:
        log = self.model.at(self.truth).simulate(self.systems, seed=rng, **self.request)
        with warnings.catch_warnings(action="ignore", category=imp.ImperfectWarning):
            return self.model.fit(log, fixed=self.fixed)


def cells() -> Iterator[Cell]:
    for label, (model, values) in MODELS.items():
        for systems, failures in SIZES:
            # One system cannot show how systems differ.
            fixed = {"frailty_var": values["frailty_var"]} if model.frailty and systems == 1 else {}
            truth = {"scale": 100, "shape": 2.5, **values}
            yield Cell(label, model, truth, systems, {"failures": failures}, fixed)


def measure(task: Callable, name: str, replicates: int, n_jobs: int) -> tuple[np.ndarray, int]:
    """The mean of each of a task's outcomes, and how many replicates failed.

    The seed is the name of the measurement, so that none was chosen.
    """
    seed = np.random.SeedSequence(list(name.encode()))
    done = replicate(task, replicates, name, seed=seed, batch=20, n_jobs=n_jobs)
    return np.mean(done.results, axis=0), done.failed.total()


def judged(errors: float, *, coverage: bool = False) -> str:
    """A percentage: in bold above 7% of errors, and in italics, as too cautious, below 3%."""
    errors = round(float(errors), 4)
    mark = RASH if errors > 0.07 else "*" if errors < 0.03 else ""
    return f"{mark}{100 * (1 - errors if coverage else errors):.1f}{mark}"


def header(*names: str) -> list[str]:
    return [row(*names), "|" + "---|" * len(names)]


def row(*entries: object) -> str:
    return f"| {' | '.join(map(str, entries))} |"


def rejects(observed: np.ndarray, simulate: Callable, dear: bool) -> np.ndarray:
    """What a bootstrap test decides at 5%. It stops simulating once that can no longer change.

    It has 99 replicates, or 19 where fits are dear. That changes the power, but hardly the size.
    """
    batches = (2, 5, 12) if dear else (12, 27, 60)
    simulated = np.empty((0, len(observed)))
    for batch in batches:
        simulated = np.vstack([simulated, simulate(batch).rows])
        pvalue = simulated_pvalue(observed, simulated)
        if (pvalue * (1 + len(simulated)) > 0.05 * (1 + sum(batches)) + 1e-9).all():
            return np.zeros(len(observed), bool)
    return pvalue <= 0.05 + 1e-9
