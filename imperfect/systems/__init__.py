"""Systems of many components.

A `Plant` has components, crews and inspections. A `Net` is an abridged Petri net, for rules that
a plant cannot express. A `Group` is solved without simulation. `read_model` reads any from TOML.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from imperfect.systems.files import read_model
    from imperfect.systems.group import Group, Solution
    from imperfect.systems.net import Net
    from imperfect.systems.net.spec import Place, Sensor, Transition
    from imperfect.systems.plant import Plant
    from imperfect.systems.plant.mean_field import MeanField
    from imperfect.systems.plant.spec import Component, Inspection, Mode, Task
    from imperfect.systems.plant.trace import PlantTrace
    from imperfect.systems.results import Result, Run, Trace
    from imperfect.systems.searching import Optimum

__all__ = [
    "Component",
    "Group",
    "Inspection",
    "MeanField",
    "Mode",
    "Net",
    "Optimum",
    "Place",
    "Plant",
    "PlantTrace",
    "Result",
    "Run",
    "Sensor",
    "Solution",
    "Task",
    "Trace",
    "Transition",
    "read_model",
]

_MODULES = "results", "searching", "plant", "plant.spec", "net", "net.spec", "group", "files"


def __getattr__(name: str) -> Any:
    """The simulators are imported at first use, so that `import imperfect` stays quick."""
    for module in _MODULES if name in __all__ else ():
        if found := getattr(import_module(f"{__name__}.{module}"), name, None):
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
