"""Statistics of repairable systems.

A `Log` is what happened. A `Model` is a structure with unknown parameters. A `Process` is a
model with values. A `Fit` is a process with the evidence for it.
"""

from imperfect import datasets
from imperfect.analysis import compare, frailty_estimators
from imperfect.baselines import custom_baseline
from imperfect.errors import (
    FitError,
    ImperfectError,
    ImperfectWarning,
    LogError,
    ModelError,
    SimulationError,
)
from imperfect.logs import Log, read_log
from imperfect.models import (
    ARA,
    ARA1,
    ARI,
    HPP,
    NHPP,
    ARAInf,
    BrownProschan,
    Fit,
    Geometric,
    Model,
    Population,
    Process,
    Renewal,
)
from imperfect.numerics.threads import set_threads

__version__ = "0.1.0"

__all__ = [
    "ARA",
    "ARA1",
    "ARI",
    "HPP",
    "NHPP",
    "ARAInf",
    "BrownProschan",
    "Fit",
    "FitError",
    "Geometric",
    "ImperfectError",
    "ImperfectWarning",
    "Log",
    "LogError",
    "Model",
    "ModelError",
    "Population",
    "Process",
    "Renewal",
    "SimulationError",
    "compare",
    "custom_baseline",
    "datasets",
    "frailty_estimators",
    "read_log",
    "set_threads",
]
