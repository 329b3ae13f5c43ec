"""`load`: a saved file back to its fit or its process. It imports and runs nothing it names."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

from imperfect.baselines import BaselineLike
from imperfect.core.structure import MODELS, OWN_MODELS
from imperfect.errors import FileError, ImperfectWarning, ModelError
from imperfect.estimation.search import Maximum
from imperfect.files import PathLike
from imperfect.inference.data import ModelData, fit_data
from imperfect.inference.records import READERS, Record, damaged, read_file, read_law, read_points
from imperfect.logs.json import read_cell, read_notes, read_saved_log
from imperfect.multipliers.formulas import checked_terms, unknown_code
from imperfect.numerics.parameter import values_at


def load(path: PathLike, *, baseline: BaselineLike | None = None, trust: bool = False) -> Any:
    """Open the fit or the process that `save` wrote.

    A model of your own must have been defined or imported first.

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
        if record["kind"] in READERS:
            return READERS[record["kind"]](record)
        if record["kind"] not in ("process", "fit", "pooled-fit", "bayes"):
            raise _newer(path, f"a {record['kind']!r}")
        model = _read_model(record["model"], path, baseline, trust)
        if record["kind"] == "process":
            return model.at(record["params"])
        notes = read_notes(record["assumptions"], record.get("note_codes"))
        return _read_fit(record, model.restore(read_saved_log(record["log"]), notes, record), path)
    except FileError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged(path, f"{type(error).__name__}: {str(error).rstrip('.')}") from error


def _read_model(record: Record, path: PathLike, baseline: BaselineLike | None, trust: bool) -> Any:
    name, own = record["class"], record.get("own_class")
    if (make := (OWN_MODELS if own else MODELS).get(name)) is None and own:
        raise FileError(
            f"{path} holds the model {name}, which is not one of imperfect's, and a file holds no "
            "code. Define or import that class, and load the file again."
        )
    if make is None:
        raise _newer(path, f"the model {name}")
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
    if not record.get("custom_baseline"):
        if baseline is not None:
            has = f"the {record['baseline']}" if "baseline" in record else "no"
            raise FileError(f"{path} has {has} baseline. Leave baseline= out.")
        return make(baseline=record.get("baseline"), **options)
    model = None if baseline is None else make(baseline=baseline, **options)
    names = [p.name for p in model.baseline.parameters] if model else None
    if names is None or names != record.get("baseline_params", names):
        raise FileError(
            f"{path} was made with the custom baseline {record['baseline']}(t, "
            f"{', '.join(record.get('baseline_params', ['...']))}). Pass that same one to load() "
            "as baseline=."
        )
    return model


def _read_fit(record: Record, data: ModelData, path: PathLike) -> Any:
    parameters, params = data.objective.parameters, record["params"]
    values = [p.check(params[p.name]) for p in parameters]
    x = np.array([[p.coordinate(value) for p, value in zip(parameters, values, strict=True)]])
    with np.errstate(all="ignore"):
        now, saved = float(data.objective.by_system(x).sum()), float(record["loglik"])
    same = math.isclose(now, saved, rel_tol=1e-7, abs_tol=1e-3) or not math.isfinite(saved)
    change = f"its log-likelihood is {now:.3f}, where {saved:.3f} was saved"
    if not same and record["model"].get("custom_baseline"):
        raise FileError(f"{path} was made with another hazard than this baseline=: {change}.")
    if not same and record["model"].get("own_class"):
        raise FileError(
            f"{path} was made with another {record['model']['class']} than is now defined: "
            f"{change}. Define the class as it was, or fit again."
        )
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
        return data.model.bayes_class(data, priors, sample, diagnostics)

    if moved:
        # The search's coordinates are not the file's: a custom baseline starts elsewhere, or
        # a covariate has another spread.
        return fit_data(data, {name: params[name] for name in record["fixed"]})
    names = [p.name for p in parameters]
    scans = {
        names.index(n): read_points(s, len(names))
        for n, s in record["search"].get("scans", {}).items()
    }
    free = np.array([name not in record["fixed"] for name in names], bool)
    return data.model.fit_class(data, Maximum(free, peaks, scans), params)


def _newer(path: PathLike, what: str) -> FileError:
    return FileError(f"{path} holds {what}, which this version lacks. Upgrade imperfect-repair.")
