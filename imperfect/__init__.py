"""Statistics of repairable systems.

A `Log` is what happened. A `Model` is a structure with unknown parameters. A `Process` is a
model with values. A `Fit` is a process with the evidence for it.
"""

from typing import TYPE_CHECKING

from imperfect import datasets, policies, studies, systems, testing
from imperfect.analysis import (
    MCF,
    MCFComparison,
    compare,
    compare_copulas,
    compare_mcf,
    crow_amsaa,
    fit_groups,
    frailty_estimators,
    goodness_of_fit,
    lr_tests,
    mcf,
    serial_tests,
    tail_dependence,
    trend_tests,
)
from imperfect.analysis.forecasts import backtest, expected_failures, forecast
from imperfect.analysis.steady import steady_state
from imperfect.baselines import custom_baseline
from imperfect.baselines.distribution import (
    Distribution,
    Exponential,
    Gamma,
    LogLinear,
    LogLogistic,
    LogNormal,
    Weibull,
)
from imperfect.display.reporting import Report, report
from imperfect.errors import (
    FileError,
    FitError,
    ImperfectError,
    ImperfectWarning,
    LogError,
    MissingExtra,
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
    IAT1,
    NHPP,
    SIM,
    SRP,
    ARAInf,
    BayesFit,
    BrownProschan,
    Fit,
    Geometric,
    Model,
    Population,
    Process,
    Renewal,
    Superposed,
    load,
)
from imperfect.numerics.threads import set_threads
from imperfect.version import VERSION

if TYPE_CHECKING:
    from imperfect import plot
else:

    def __getattr__(name: str) -> object:
        if name != "plot":
            raise AttributeError(f"module 'imperfect' has no attribute {name!r}")
        from importlib import import_module

        return import_module("imperfect.plot")  # it loads matplotlib, which is slow

    def __dir__() -> list[str]:
        return [*globals(), "plot"]


__version__ = VERSION

__all__ = [
    "ARA",
    "ARA1",
    "ARI",
    "HPP",
    "IAT1",
    "MCF",
    "NHPP",
    "SIM",
    "SRP",
    "ARAInf",
    "BayesFit",
    "Bootstrap",
    "BrownProschan",
    "Distribution",
    "Exponential",
    "FileError",
    "Fit",
    "FitError",
    "Gamma",
    "Geometric",
    "ImperfectError",
    "ImperfectWarning",
    "Log",
    "LogError",
    "LogLinear",
    "LogLogistic",
    "LogNormal",
    "MCFComparison",
    "MissingExtra",
    "Model",
    "ModelError",
    "Population",
    "Process",
    "Renewal",
    "Report",
    "SimulationError",
    "Superposed",
    "Weibull",
    "backtest",
    "compare",
    "compare_copulas",
    "compare_mcf",
    "crow_amsaa",
    "custom_baseline",
    "datasets",
    "expected_failures",
    "fit_groups",
    "forecast",
    "frailty_estimators",
    "goodness_of_fit",
    "load",
    "lr_tests",
    "mcf",
    "plot",
    "policies",
    "read_log",
    "report",
    "serial_tests",
    "set_threads",
    "steady_state",
    "studies",
    "systems",
    "tail_dependence",
    "testing",
    "trend_tests",
]
