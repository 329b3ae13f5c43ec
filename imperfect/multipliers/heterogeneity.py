"""What makes simulated systems differ: their own parameters, frailty and covariates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from imperfect.core.effects import REPAIR, Effects
from imperfect.errors import ModelError
from imperfect.multipliers.covariates import make_design
from imperfect.multipliers.frailty import FRAILTY
from imperfect.numerics.arrays import Floats
from imperfect.numerics.parameter import Parameter

if TYPE_CHECKING:
    from imperfect.inference.process import Process


def draw_parameters(
    process: Process, effects: Effects, laws: Mapping[str, Any], n: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The baseline's and the effects' values: one row, or one for each system."""
    model = process.model
    split = len(model.baseline.parameters)
    parameters = model.parameters(effects)[: split + len(effects.names)]
    columns = {
        p.name: _draw(p, laws[p.name], n, rng)
        if p.name in laws
        else np.array(process.values([p.name]))
        for p in parameters
    }
    for spread in model.random_effects:
        name = effects.names[REPAIR]
        columns[name] = draw_beta(
            np.broadcast_to(columns[name], n), process.values([spread.name])[0], rng
        )
    values = np.column_stack(np.broadcast_arrays(*columns.values()))
    return values[:, :split].copy(), values[:, split:]


def draw_multipliers(
    process: Process, covariates: pd.DataFrame | None, n: int, rng: np.random.Generator
) -> Floats:
    """Each system's factor on the intensity."""
    model, factors = process.model, np.ones(n)
    if covariates is not None and len(covariates) != n:
        raise ModelError(f"covariates= has {len(covariates)} rows for {n} systems. Give one each.")
    if covariates is not None and {"system", "time", "event", "action"} & set(covariates):
        raise ModelError(
            "covariates= cannot have a column system, time, event or action. Rename it."
        )
    if model.covariates:
        if covariates is None:
            raise ModelError(
                "this model has covariates: pass covariates=, with a row for each system."
            )
        design = make_design(
            model.covariates, covariates, process.coding, lambda i: f"system {i + 1}"
        )
        factors = np.exp(design.matrix @ process.coefficients(design))
    if model.frailty and (variance := process.values([FRAILTY.name])[0]) > 1e-30:
        factors *= rng.gamma(1 / variance, variance, n)
    return factors


def draw_beta(mean: Floats, dispersion: float, rng: np.random.Generator) -> Floats:
    if dispersion in (0, 1):
        return mean if dispersion == 0 else (rng.random(len(mean)) < mean).astype(np.float64)
    size = 1 / dispersion - 1
    return rng.beta(np.maximum(size * mean, 1e-300), np.maximum(size * (1 - mean), 1e-300))


def _draw(parameter: Parameter, law: Any, n: int, rng: np.random.Generator) -> Floats:
    try:
        if hasattr(law, "rvs"):
            law = law.rvs(size=n, random_state=rng)
        elif isinstance(law, Mapping):
            shares = np.array(list(law.values()), np.float64)
            law = rng.choice(list(law), n, p=shares / shares.sum())
        values = np.asarray(law, np.float64)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (n,):
        raise ModelError(
            f"the law of {parameter.name} must be a frozen SciPy distribution, a mapping from "
            f"values to positive shares, or {n} values, one for each system."
        )
    parameter.check(float(values.min()))
    parameter.check(float(values.max()))
    return values
