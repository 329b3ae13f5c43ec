"""Repair models: one family a file or folder, its likelihood beside its simulator."""

from imperfect.core.effects import Effect
from imperfect.core.process import Population, Process
from imperfect.core.readings import Null
from imperfect.core.structure import Traits
from imperfect.inference.bayes import BayesFit
from imperfect.inference.fit import Fit
from imperfect.inference.loading import load
from imperfect.models.ari import ARI
from imperfect.models.base import Model, NumPyModel
from imperfect.models.brown_proschan import BrownProschan
from imperfect.models.geometric import Geometric
from imperfect.models.pooled import IAT1, SIM, SRP, Superposed
from imperfect.models.virtual_age import ARA, ARA1, HPP, NHPP, ARAInf, Renewal
from imperfect.numerics.parameter import Parameter

__all__ = [
    "ARA",
    "ARA1",
    "ARI",
    "HPP",
    "IAT1",
    "NHPP",
    "SIM",
    "SRP",
    "ARAInf",
    "BayesFit",
    "BrownProschan",
    "Effect",
    "Fit",
    "Geometric",
    "Model",
    "Null",
    "NumPyModel",
    "Parameter",
    "Population",
    "Process",
    "Renewal",
    "Superposed",
    "Traits",
    "load",
]
