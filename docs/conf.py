"""Builds the manual and the reference: `make docs`."""

import sys
from importlib.metadata import version as installed
from typing import Any

from imperfect import Distribution, Model, Process
from imperfect.baselines.margin import Margin
from imperfect.inference.base import BaseFit
from imperfect.models.pooled import PooledModel, PooledProcess
from imperfect.numerics.copulas import Copula

project, release = "imperfect", installed("imperfect-repair")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, myst_heading_anchors = "furo", 3
autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_use_ivar = True
suppress_warnings = ["myst.xref_missing"]  # the tests check links, and some leave this folder

# What the layers use of each other in these classes. It is no part of the interface.
CLASSES = Model, PooledModel, Process, PooledProcess, BaseFit, Distribution, Margin, Copula
INTERNAL = """
    actions adjust advance ageless as_table baseline baseline_parameters bayes_class between_systems
    both_longer by_kind chance_of_failure check_steady coding coefficients comparable condition cost
    counts covariates cutoffs default_baseline derivatives describe dynamic_parameters effects
    equilibria equilibrium estimate expense families family fit_class fit_resolved following
    forgetful_pm forgetting has_clock hidden independence initial instead is_a is_poisson keeps_ties
    kept_by_pm laws level likelihood lives_in log_density log_terms loglik_terms long_run
    longer_given mechanism memoryless multipliers named need_clock notes_on opening own_parameters
    parameters period pm pm_every prepare present random_effects regular_at_zero repair restore
    search_grid settling size spelled split spread stalls_because start starting_age starts_as_new
    steady_rate step suited tail_mean terms thetas title traits under_pm unsteady values
"""


def skip(app: Any, what: str, name: str, member: object, skipped: bool, _: object) -> bool:
    now = app.env.current_document
    owner = getattr(sys.modules.get(now.autodoc_module), now.autodoc_class, None)
    ours = what != "module" and isinstance(owner, type) and issubclass(owner, CLASSES)
    return skipped or name == "keep_events" or (ours and name in INTERNAL.split())


def setup(app: Any) -> None:
    app.connect("autodoc-skip-member", skip)
