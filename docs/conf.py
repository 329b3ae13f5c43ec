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
    adjust ageing_of as_table baseline both_longer by_kind coefficients comparable cost counts
    cutoffs default_baseline describe equilibria equilibrium exact_jets exposure family fit_settled
    following hidden independence is_a kept_by_pm lasting level likelihood log_density
    log_terms longer_given mechanism notes_on opening parameters period present processes repair
    require routine run searched settling size spread stalls_because start sums tail_mean thetas
    through title values
"""


def skip(app: Any, what: str, name: str, member: object, skipped: bool, _: object) -> bool:
    now = app.env.current_document
    owner = getattr(sys.modules.get(now.autodoc_module), now.autodoc_class, None)
    ours = what != "module" and isinstance(owner, type) and issubclass(owner, CLASSES)
    return skipped or name == "keep_events" or (ours and name in INTERNAL.split())


def setup(app: Any) -> None:
    app.connect("autodoc-skip-member", skip)
