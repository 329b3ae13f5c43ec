"""Statistics of repairable systems.

A `Log` is what happened. A `Model` is a structure with unknown parameters. A `Process` is a
model with values. A `Fit` is a process with the evidence for it.
"""

from imperfect import datasets, systems
from imperfect.analysis import (
    MCF,
    MCFComparison,
    compare,
    compare_mcf,
    crow_amsaa,
    fit_groups,
    frailty_estimators,
    goodness_of_fit,
    lr_tests,
    mcf,
    serial_tests,
    trend_tests,
)
from imperfect.baselines import custom_baseline
from imperfect.errors import (
    FileError,
    FitError,
    ImperfectError,
    ImperfectWarning,
    LogError,
    ModelError,
    SimulationError,
)
from imperfect.estimation.bootstrap import Bootstrap
from imperfect.logs import Log, read_log
from imperfect.models import (
    ARA,
    ARA1,
    ARI,
    HPP,
    NHPP,
    ARAInf,
    BayesFit,
    BrownProschan,
    Fit,
    Geometric,
    Model,
    Population,
    Process,
    Renewal,
    load,
)
from imperfect.numerics.threads import set_threads

__version__ = "0.1.0"

__all__ = [
    "ARA",
    "ARA1",
    "ARI",
    "HPP",
    "MCF",
    "NHPP",
    "ARAInf",
    "BayesFit",
    "Bootstrap",
    "BrownProschan",
    "FileError",
    "Fit",
    "FitError",
    "Geometric",
    "ImperfectError",
    "ImperfectWarning",
    "Log",
    "LogError",
    "MCFComparison",
    "Model",
    "ModelError",
    "Population",
    "Process",
    "Renewal",
    "SimulationError",
    "compare",
    "compare_mcf",
    "crow_amsaa",
    "custom_baseline",
    "datasets",
    "fit_groups",
    "frailty_estimators",
    "goodness_of_fit",
    "load",
    "lr_tests",
    "mcf",
    "read_log",
    "serial_tests",
    "set_threads",
    "systems",
    "trend_tests",
]
