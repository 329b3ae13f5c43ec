"""The plots, which users reach as `imperfect.plot`."""

from imperfect.display.plot.checks import contour, frailty, profile, residuals
from imperfect.display.plot.future import cost_curve, forecast, steady_state
from imperfect.display.plot.histories import intensity, mcf, timeline, virtual_age
from imperfect.display.plot.runs import copula, level_sets, measures

__all__ = [
    "contour",
    "copula",
    "cost_curve",
    "forecast",
    "frailty",
    "intensity",
    "level_sets",
    "mcf",
    "measures",
    "profile",
    "residuals",
    "steady_state",
    "timeline",
    "virtual_age",
]
