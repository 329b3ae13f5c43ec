"""Statistics of repairable systems.

A `Log` is what happened. A `Model` is a structure with unknown parameters. A `Process` is a
model with values. A `Fit` is a process with the evidence for it.
"""

from imperfect import datasets
from imperfect.analysis import compare
from imperfect.errors import (
    FitError,
    ImperfectError,
    ImperfectWarning,
    LogError,
    ModelError,
    SimulationError,
)
from imperfect.logs import Log, read_log
from imperfect.models import ARA, ARA1, HPP, NHPP, ARAInf, Fit, Model, Process, Renewal
from imperfect.numerics.threads import set_threads

__version__ = "0.1.0"

__all__ = [
    "ARA",
    "ARA1",
    "HPP",
    "NHPP",
    "ARAInf",
    "Fit",
    "FitError",
    "ImperfectError",
    "ImperfectWarning",
    "Log",
    "LogError",
    "Model",
    "ModelError",
    "Process",
    "Renewal",
    "SimulationError",
    "compare",
    "datasets",
    "read_log",
    "set_threads",
]
