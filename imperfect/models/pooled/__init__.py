"""Models of pooled failures, which have no single virtual age: the SRP, SIM and IAT1."""

from imperfect.models.pooled.base import PooledFit, PooledModel, PooledProcess
from imperfect.models.pooled.chain import IntervalChain
from imperfect.models.pooled.iat1 import IAT1, SIM, IntervalFit
from imperfect.models.pooled.srp import SRP
from imperfect.models.pooled.superposed import Superposed, SuperposedFit

__all__ = [
    "IAT1",
    "SIM",
    "SRP",
    "IntervalChain",
    "IntervalFit",
    "PooledFit",
    "PooledModel",
    "PooledProcess",
    "Superposed",
    "SuperposedFit",
]
