"""What several kinds of saved file hold: estimates, a search's points, SciPy's distributions."""

from __future__ import annotations

from typing import Any

import numpy as np

from imperfect.estimation.newton import Points
from imperfect.estimation.priors import describe
from imperfect.inference.base import Fitted
from imperfect.inference.records import Record
from imperfect.logs.json import read_cell, write_cell, write_numbers


def write_estimates(fit: Fitted) -> Record:
    return {
        "fixed": list(fit.fixed),
        "stderr": dict(zip(fit.params.index, write_numbers(fit.bse), strict=True)),
        "loglik": write_numbers([fit.llf])[0],
    }


def write_points(points: Points) -> Record:
    return {name: write_numbers(part) for name, part in points._asdict().items()}


def read_points(record: Record, size: int) -> Points:
    n = len(record["value"])
    shapes = {"x": (n, size), "value": (n,), "gradient": (n, size), "hessian": (n, size, size)}
    x, value, gradient, hessian = (
        np.array(record[name], np.float64).reshape(shape) for name, shape in shapes.items()
    )
    return Points(x, value, gradient, hessian, np.array(record["state"], np.int64).reshape(n))


def write_law(law: Any) -> Record | str:
    """SciPy's own families are saved whole. Of any other law, only a description is."""
    from scipy import stats

    name = law.dist.name if hasattr(law, "kwds") else ""
    if hasattr(stats, name) and isinstance(law.dist, type(getattr(stats, name))):
        return {"family": name, "args": write_cell(law.args), "kwds": write_cell(law.kwds)}
    return describe(law)


def read_law(record: Record | str) -> Any:
    from scipy import stats

    if isinstance(record, str):
        return record
    if not isinstance(family := getattr(stats, record["family"], None), stats.rv_continuous):
        return record["family"]
    return family(*read_cell(record["args"]), **read_cell(record["kwds"]))
