"""Maintenance policies, each of which can be evaluated, simulated and optimised."""

from imperfect.policies.base import Evaluation, Optimum, Policy
from imperfect.policies.degree import RepairDegree
from imperfect.policies.fleet import FleetPlan, plan_fleet
from imperfect.policies.limits import IntensityLimit, VirtualAgeLimit
from imperfect.policies.periodic import BlockReplacement, PeriodicPM
from imperfect.policies.problem import Options
from imperfect.policies.replacement import AgeReplacement, FailureCountReplacement
from imperfect.policies.series import SeriesPlan, plan_series

__all__ = [
    "AgeReplacement",
    "BlockReplacement",
    "Evaluation",
    "FailureCountReplacement",
    "FleetPlan",
    "IntensityLimit",
    "Optimum",
    "Options",
    "PeriodicPM",
    "Policy",
    "RepairDegree",
    "SeriesPlan",
    "VirtualAgeLimit",
    "plan_fleet",
    "plan_series",
]
