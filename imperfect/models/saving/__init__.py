"""Fits and processes as versioned JSON. `docs/file-format.md` describes it."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from imperfect.baselines import BASELINES, BaselineLike
from imperfect.core.history import Rounding
from imperfect.errors import FileError, ImperfectWarning, ModelError
from imperfect.estimation.search import Maximum
from imperfect.files import PathLike
from imperfect.inference.base import Fitted
from imperfect.inference.bayes import BayesFit
from imperfect.inference.data import Binding, bind_settled
from imperfect.inference.fit import Fit
from imperfect.inference.fitting import fit_binding
from imperfect.inference.parts import (
    read_law,
    read_points,
    write_estimates,
    write_law,
    write_points,
)
from imperfect.inference.process import Process
from imperfect.inference.records import Record, damaged, read_file, write_file
from imperfect.logs.json import read_cell, read_saved_log, write_cell, write_log, write_numbers
from imperfect.models.base import Model
from imperfect.models.names import CLASSES
from imperfect.models.pooled import PooledFit, PooledProcess
from imperfect.models.saving.pooled import KINDS, read_pooled, write_pooled
from imperfect.multipliers.formula_code import unknown_code
from imperfect.multipliers.formula_size import checked_terms
from imperfect.numerics.parameter import values_at


def save(result: Fitted | Process | PooledProcess, path: PathLike) -> None:
    origin = {"written_by": f"imperfect-repair {version('imperfect-repair')}"}
    if isinstance(result, PooledFit | PooledProcess):
        return write_file(origin | write_pooled(result), path)
    assert isinstance(result, Fit | Process)
    record: Record = {
        "kind": "process",
        **origin,
        "model": _write_model(result.model),
        "params": result.params.to_dict(),
    }
    if isinstance(result, Process):
        if result.coding is not None:
            raise FileError(
                "this process codes its covariates as a fit did. Save that fit instead."
            )
        return write_file(record, path)
    rounding = result.likelihood.history.rounding
    record |= {
        "kind": "bayes" if isinstance(result, BayesFit) else "fit",
        **write_estimates(result),
        "assumptions": list(result.binding.notes),
        "rounding": rounding and rounding._asdict(),
        "log": write_log(result.log),
    }
    if isinstance(result, BayesFit):
        record["priors"] = {name: write_law(law) for name, law in result.priors.items()}
        record["diagnostics"] = _write_frame(result.diagnostics.T)
        record["posterior"] = _write_frame(result.posterior)
    else:
        scans = {result.params.index[i]: write_points(s) for i, s in result.maximum.scans.items()}
        record["search"] = {"peaks": write_points(result.maximum.peaks), "scans": scans}
    return write_file(record, path)


def load(path: PathLike, *, baseline: BaselineLike | None = None, trust: bool = False) -> Any:
    """Open the fit or the process that `save` wrote.

    Args:
        path: The file.
        baseline: The hazard, if it was your own function. A file holds no code.
        trust: Allow a covariate formula with more than columns, arithmetic and the usual
            transforms. It runs as Python, so pass this only for a file whose source you trust.

    Raises:
        FileError: If the file is damaged, is of another kind, or needs a newer version.
    """
    record = read_file(path)
    try:
        if record["kind"] in KINDS:
            return read_pooled(record, baseline)
        if record["kind"] not in ("process", "fit", "bayes"):
            raise _newer(path, f"a {record['kind']!r}")
        model = _read_model(record["model"], path, baseline, trust)
        if record["kind"] == "process":
            return model.at(record["params"])
        log, rounding = read_saved_log(record["log"]), record["rounding"]
        binding = bind_settled(
            model, log, list(record["assumptions"]), rounding and Rounding(**rounding)
        )
        return _read_fit(record, model, replace(binding, notes=record["assumptions"]), path)
    except FileError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged(path, f"{type(error).__name__}: {str(error).rstrip('.')}") from error


def _write_model(model: Model) -> Record:
    name, options = type(model).__name__, model.options
    if CLASSES.get(name) is not type(model):
        raise FileError(f"{name} is not one of imperfect's own models, so it cannot be saved.")
    options.pop("baseline", None)
    return {
        "class": name,
        "baseline": model.baseline.name,
        "baseline_params": [p.name for p in model.baseline.parameters],
        "custom_baseline": BASELINES.get(model.baseline.name) is not model.baseline,
        "options": {key: write_cell(value) for key, value in options.items()},
    }


def _read_model(
    record: Record, path: PathLike, baseline: BaselineLike | None, trust: bool
) -> Model:
    if record["class"] not in CLASSES:
        raise _newer(path, f"the model {record['class']}")
    options = {key: read_cell(value) for key, value in record["options"].items()}
    try:
        if "covariates" in options:
            checked_terms(options["covariates"])
    except ModelError as error:
        raise FileError(f"the formula in {path} cannot be used: {error}") from None
    if not trust and "covariates" in options and (code := unknown_code(options["covariates"])):
        raise FileError(
            f"the formula in {path} would run the Python code {code!r}. If you trust where the "
            "file came from, pass trust=True to load()."
        )
    if not record["custom_baseline"]:
        if baseline is not None:
            raise FileError(f"{path} has the {record['baseline']} baseline. Leave baseline= out.")
        return CLASSES[record["class"]](baseline=record["baseline"], **options)
    model = None if baseline is None else CLASSES[record["class"]](baseline=baseline, **options)
    if model is None or [p.name for p in model.baseline.parameters] != record["baseline_params"]:
        raise FileError(
            f"{path} was made with the custom baseline {record['baseline']}(t, "
            f"{', '.join(record['baseline_params'])}). Pass that same one to load() as baseline=."
        )
    return model


def _read_fit(record: Record, model: Model, binding: Binding, path: PathLike) -> Fit:
    parameters, params = binding.objective.parameters, record["params"]
    values = [p.check(params[p.name]) for p in parameters]
    x = np.array([[p.coordinate(value) for p, value in zip(parameters, values, strict=True)]])
    with np.errstate(all="ignore"):
        now, saved = float(binding.objective.by_system(x).sum()), float(record["loglik"])
    same = math.isclose(now, saved, rel_tol=1e-7, abs_tol=1e-3) or not math.isfinite(saved)
    change = f"its log-likelihood is {now:.3f}, where {saved:.3f} was saved"
    if not same and record["model"]["custom_baseline"]:
        raise FileError(f"{path} was made with another hazard than this baseline=: {change}.")
    peaks, moved = None, False
    if record["kind"] != "bayes":
        peaks = read_points(record["search"]["peaks"], len(values))
        found = values_at(parameters, peaks.x[:1], 1.0)[0]
        moved = not np.allclose(found, values, rtol=1e-9, atol=0)
    if not same:
        outcome = "It opens as saved, but should be fitted again."
        if moved:
            outcome = "It has been fitted again, so its estimates differ from the saved ones."
        message = f"{path}: with this version {change}. {outcome}"
        warnings.warn(message, ImperfectWarning, stacklevel=3)
    if peaks is None:
        priors = {name: read_law(law) for name, law in record["priors"].items()}
        sample = pd.DataFrame(record["posterior"], dtype=float)[[p.name for p in parameters]]
        diagnostics = pd.DataFrame(record["diagnostics"], ["ess", "r_hat"], dtype=float).T
        return BayesFit(model, binding, priors, sample, diagnostics)

    if moved:
        # The search's coordinates are not the file's: a custom baseline starts elsewhere, or
        # a covariate has another spread.
        return fit_binding(model, binding, {name: params[name] for name in record["fixed"]})
    names = [p.name for p in parameters]
    scans = {
        names.index(n): read_points(s, len(names)) for n, s in record["search"]["scans"].items()
    }
    return Fit(model, binding, Maximum(~np.isin(names, record["fixed"]), peaks, scans), params)


def _write_frame(frame: pd.DataFrame) -> Record:
    return {str(name): write_numbers(column) for name, column in frame.items()}


def _newer(path: PathLike, what: str) -> FileError:
    return FileError(f"{path} holds {what}, which this version lacks. Upgrade imperfect-repair.")
