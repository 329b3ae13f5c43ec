"""Repair models: one family a file or folder, its likelihood beside its simulator."""

from imperfect.models.base import Model
from imperfect.models.fit import Fit
from imperfect.models.process import Process
from imperfect.models.virtual_age import ARA, ARA1, HPP, NHPP, ARAInf, Renewal

__all__ = ["ARA", "ARA1", "HPP", "NHPP", "ARAInf", "Fit", "Model", "Process", "Renewal"]
