"""Systems of many components.

A `Plant` has components, crews and inspections. A `Net` is an abridged Petri net, for rules that
a plant cannot express. A `Group` is solved without simulation. `read_model` reads any from TOML.
"""

from imperfect.systems.distributions import Distribution
from imperfect.systems.files import read_model
from imperfect.systems.group import Group, Solution
from imperfect.systems.net import Net
from imperfect.systems.net.schema import Place, Sensor, Transition
from imperfect.systems.plant import Plant
from imperfect.systems.plant.mean_field import MeanField
from imperfect.systems.plant.schema import Component, Inspection, Mode, Task
from imperfect.systems.plant.trace import Trace
from imperfect.systems.results import Result, Run
from imperfect.systems.searching import Optimum

__all__ = [
    "Component",
    "Distribution",
    "Group",
    "Inspection",
    "MeanField",
    "Mode",
    "Net",
    "Optimum",
    "Place",
    "Plant",
    "Result",
    "Run",
    "Sensor",
    "Solution",
    "Task",
    "Trace",
    "Transition",
    "read_model",
]
