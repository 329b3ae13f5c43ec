"""Questions put to logs and to fitted models."""

from imperfect.analysis.comparison.groups import fit_groups
from imperfect.analysis.comparison.ranking import compare
from imperfect.analysis.dependence import compare_copulas, tail_dependence
from imperfect.analysis.frailty_estimators import frailty_estimators
from imperfect.analysis.hypotheses.goodness import goodness_of_fit
from imperfect.analysis.hypotheses.likelihood_ratio import lr_tests
from imperfect.analysis.hypotheses.trend import crow_amsaa, serial_tests, trend_tests
from imperfect.analysis.mcf.estimate import MCF, mcf
from imperfect.analysis.mcf.groups import MCFComparison, compare_mcf

__all__ = [
    "MCF",
    "MCFComparison",
    "compare",
    "compare_copulas",
    "compare_mcf",
    "crow_amsaa",
    "fit_groups",
    "frailty_estimators",
    "goodness_of_fit",
    "lr_tests",
    "mcf",
    "serial_tests",
    "tail_dependence",
    "trend_tests",
]
