"""Repair models: one family a file or folder, its likelihood beside its simulator."""

from imperfect.inference.bayes import BayesFit
from imperfect.inference.fit import Fit
from imperfect.inference.process import Population, Process
from imperfect.models.ari import ARI
from imperfect.models.base import Model
from imperfect.models.brown_proschan import BrownProschan
from imperfect.models.geometric import Geometric
from imperfect.models.pooled import IAT1, SIM, SRP, Superposed
from imperfect.models.saving import load
from imperfect.models.virtual_age import ARA, ARA1, HPP, NHPP, ARAInf, Renewal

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
    "Fit",
    "Geometric",
    "Model",
    "Population",
    "Process",
    "Renewal",
    "Superposed",
    "load",
]
