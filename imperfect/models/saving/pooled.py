"""The models of pooled failures in a saved file."""

from __future__ import annotations

from typing import Any

import numpy as np

from imperfect.baselines import BASELINES, BaselineLike
from imperfect.baselines.adapters import stretched
from imperfect.baselines.distribution import FAMILIES, Distribution
from imperfect.baselines.equilibrium import Life
from imperfect.baselines.margin import Margin
from imperfect.errors import FileError
from imperfect.estimation.search import Maximum
from imperfect.inference.parts import (
    read_law,
    read_points,
    write_estimates,
    write_law,
    write_points,
)
from imperfect.inference.records import Record
from imperfect.logs.json import read_cell, read_saved_log, write_cell, write_log, write_numbers
from imperfect.models.pooled import (
    IAT1,
    SIM,
    SRP,
    IntervalChain,
    IntervalFit,
    PooledFit,
    PooledProcess,
    Superposed,
    SuperposedFit,
)
from imperfect.models.pooled.pairs import Adjustment, Intervals, PairLikelihood
from imperfect.models.pooled.superposed import PooledLikelihood
from imperfect.numerics.copulas import find_copula

KINDS = "srp", "intervals", "pooled-fit"
_MODELS: dict[str, Any] = {model.__name__: model for model in (SIM, IAT1, Superposed)}


def write_pooled(result: PooledFit | PooledProcess) -> Record:
    if isinstance(result, PooledFit):
        return _write_fit(result)
    record: Record = {"initial": result.initial, "pm_every": result.pm_every}
    if isinstance(result, SRP):
        kinds = {life: k for k, life in enumerate(result.kinds)}
        return record | {
            "kind": "srp",
            "lives": [_write_life(life) for life in kinds],
            "components": [[write_cell(n), kinds[life]] for n, life in result.components.items()],
            "rho_pm": result.rho_pm,
        }
    assert isinstance(result, IntervalChain)
    return record | {
        "kind": "intervals",
        "margin": _write_life(result.margin),
        "copula": result.copula and type(result.copula).__name__.lower(),
        "params": result.params.to_dict(),
    }


def read_pooled(record: Record, baseline: BaselineLike | None) -> PooledFit | PooledProcess:
    if record["kind"] == "pooled-fit":
        return _read_fit(record, baseline)
    start = {name: record[name] for name in ("initial", "pm_every")}
    if record["kind"] == "srp":
        lives = [_read_life(life) for life in record["lives"]]
        components = {read_cell(name): lives[k] for name, k in record["components"]}
        return SRP(components, rho_pm=record["rho_pm"], **start)
    copula = record["copula"] and find_copula(record["copula"])(**record["params"])
    return IntervalChain(_read_life(record["margin"]), copula, **start)


def _write_fit(fit: PooledFit) -> Record:
    options, name = fit.model.options, type(fit.model).__name__
    if _MODELS.get(name) is not type(fit.model):
        raise FileError(f"{name} is not one of imperfect's own models, so it cannot be saved.")
    search: Record = {"peaks": write_points(fit.maximum.peaks)}
    model: Record = {"class": name}
    if isinstance(fit, SuperposedFit):
        baseline = options.pop("baseline", fit.model.baseline)
        model |= {"baseline": baseline.name, "custom_baseline": baseline not in BASELINES.values()}
        search["reference"] = write_numbers(fit.likelihood.reference)
    if isinstance(fit, IntervalFit) and fit.likelihood.adjusted:
        search["adjustment"] = {k: v.tolist() for k, v in vars(fit.likelihood.adjustment).items()}
    return {
        "kind": "pooled-fit",
        "model": model | {"options": options},
        "params": fit.params.to_dict(),
        **write_estimates(fit),
        "assumptions": list(fit.assumptions),
        "log": write_log(fit.log),
        "search": search,
    }


def _read_fit(record: Record, baseline: BaselineLike | None) -> PooledFit:
    saved, options = record["model"], dict(record["model"]["options"])
    if saved.get("custom_baseline", False) != (baseline is not None):
        wanted = f"Pass {saved['baseline']} as" if baseline is None else "Leave out"
        raise FileError(f"only a fit with a hazard of your own needs it again. {wanted} baseline=.")
    if "baseline" in saved:
        options["baseline"] = saved["baseline"] if baseline is None else baseline
    model, log = _MODELS[saved["class"]](**options), read_saved_log(record["log"])
    names, fixed = (
        list(record["params"]),
        {name: record["params"][name] for name in record["fixed"]},
    )
    free = np.array([name not in fixed for name in names], bool)
    maximum = Maximum(free, read_points(record["search"]["peaks"], len(names)), {})
    if isinstance(model, Superposed):
        likelihood = PooledLikelihood(model, log, np.array(record["search"]["reference"], float))
        # Another hazard, or other random numbers, would not have the saved maximum.
        if abs(likelihood.by_system(maximum.peaks.x[:1]).sum() - float(record["loglik"])) > 1e-6:
            return model.fit_settled(log, record["assumptions"], fixed)
        return SuperposedFit(likelihood, maximum, fixed, record["assumptions"])
    table = record["search"].get("adjustment")
    adjustment = table and Adjustment(**{key: np.array(row, float) for key, row in table.items()})
    pairs = PairLikelihood(
        Intervals.of(log, model.initial), model.family, log.n_systems, adjustment
    )
    return IntervalFit(model, log, pairs, maximum, fixed, record["assumptions"])


def _write_life(life: Life) -> Record:
    if isinstance(life, Margin):
        return {"times": life.times.tolist(), "survival": life.survival.tolist()}
    if FAMILIES.get(life.baseline.name) is life.baseline:
        return {"distribution": life.baseline.name, "params": life.params}
    source = life.baseline.source
    law = _write_life(source) if isinstance(source, Margin) else source and write_law(source)
    if not isinstance(law, dict):
        raise FileError(
            f"{life!r} is code of your own or of another package, and a file holds no code. Save "
            "the values that it was made from."
        )
    return {"stretched": law, "params": life.params}


def _read_life(record: Record) -> Life:
    if "times" in record:
        return Margin(np.array(record["times"], float), np.array(record["survival"], float))
    if "distribution" in record:
        return Distribution(str(record["distribution"]), **record["params"])
    law = record["stretched"]
    return Distribution(
        stretched(_read_life(law) if "times" in law else read_law(law)), **record["params"]
    )
