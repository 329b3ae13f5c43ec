"""Replicated experiments: which model approximates an SRP, and what a wrong model costs."""

from imperfect.studies.approximations import Approximations, compare_approximations
from imperfect.studies.candidates import CONFIGURATIONS, configuration
from imperfect.studies.maps import approximation_map, copula_choice
from imperfect.studies.misspecification import ignored_frailty, ignored_scales, misspecification
from imperfect.studies.sample_sizes import errors_by_length

__all__ = [
    "CONFIGURATIONS",
    "Approximations",
    "approximation_map",
    "compare_approximations",
    "configuration",
    "copula_choice",
    "errors_by_length",
    "ignored_frailty",
    "ignored_scales",
    "misspecification",
]
