"""What an SRP looks like to other models: their parameters, and the copula that suits it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd

from imperfect.analysis.dependence import cramer_von_mises, null_statistics
from imperfect.analysis.steady import steady_state
from imperfect.baselines.distribution import Weibull
from imperfect.errors import ModelError
from imperfect.estimation.profile import check_alpha
from imperfect.messages import Note, noted
from imperfect.models import IAT1, SRP, ARAInf
from imperfect.numerics.arrays import Floats
from imperfect.numerics.copulas import COPULAS
from imperfect.numerics.replicates import Workers, check_count
from imperfect.numerics.streams import Seed
from imperfect.studies.candidates import describe, fit_each, in_steady_state
from imperfect.studies.running import Resume, listed, run_parts

_GROUPS, _NULL = 10, 2000  # short histories are tested in groups of like theta, by so many logs


def approximation_map(
    components: Iterable[int] = (2, 3, 4, 5),
    shapes: Iterable[float] | None = None,
    *,
    failures: int = 200_000,
    seed: Seed = 0,
    resume: Resume = None,
    **workers: Unpack[Workers],
) -> pd.DataFrame:
    """The IAT1 and the ARA∞ process that stand for identical Weibull components of scale 1.

    Args:
        components: The numbers of them.
        shapes: Their shapes. By default from 1 to 5, in steps of 0.25.
        failures: The length of the history that each pair of fits is to.
        resume: As in `errors_by_length`.

    Returns:
        A row for each number and shape, with the exact `mean` and `correlation`, Frank's `theta`,
        and `alpha`, `beta`, `rho` and `scale` of ARA∞.
    """
    counts = [check_count("components", n, 2) for n in listed("components", components)]
    given = listed("shapes", np.arange(4, 21) / 4 if shapes is None else shapes)
    keys = {(n, Weibull(1, shape).params["shape"]): 1 for n in counts for shape in given}
    settings = {"study": "approximation map", "failures": check_count("failures", failures, 100)}
    found = run_parts(partial(_map_row, int(failures)), keys, settings, seed, resume, **workers)
    index = pd.MultiIndex.from_tuples(list(found), names=["components", "shape"])
    columns = ["mean", "correlation", "theta", "alpha", "beta", "rho", "scale"]
    table = pd.DataFrame(list(found.values()), index, columns)
    idle = [Note("no-ageing", "With a shape of 1 nothing ages, so rho has no value.")] * int(
        table["rho"].isna().any()
    )
    return noted(table, idle)


def copula_choice(
    srp: SRP | str,
    copulas: str | Iterable[str] | None = None,
    *,
    failures: int = 100_000,
    length: int = 20,
    replicates: int = 1000,
    alpha: float = 0.05,
    seed: Seed = 0,
    resume: Resume = None,
    **workers: Unpack[Workers],
) -> pd.DataFrame:
    """Fit each copula to a long history of an SRP, and test it on many short ones.

    Args:
        srp: An `SRP` without PM, or the name of a configuration.
        copulas: Their names. By default all five, which needs the `copulae` extra.
        failures: The length of the long history.
        length, replicates: The length of a short one, and their number.
        alpha: The level of the Cramér–von Mises test.

    Returns:
        One row a copula: its parameters, its `gain_per_pair` in log-likelihood over independence,
        and the share of short histories that the test `accepted`, with its `stderr`.
    """
    check_alpha(alpha)
    srp = in_steady_state(srp)
    if srp.pm_every is not None:
        raise ModelError("copula_choice is for an SRP without PM. For a log, use compare_copulas.")
    names = [IAT1(name).copula for name in listed("copulas", copulas or COPULAS)]
    sizes = [
        check_count("failures", failures, 100),
        check_count("length", length, 5, kind="failures"),
        check_count("replicates", replicates, 2 * _GROUPS),
    ]
    settings = {"study": "copula choice", **describe(srp), "sizes": sizes, "alpha": alpha}
    common = int(np.random.default_rng(seed).integers(1 << 62))  # all see the same histories
    task = partial(_choice_row, srp, sizes, alpha, common)
    found = run_parts(task, {(name,): 1 for name in names}, settings, seed, resume, **workers)
    columns = ["theta", "df", "gain_per_pair", "accepted"]
    table = pd.DataFrame(
        list(found.values()), pd.Index([k[0] for k in found], name="copula"), columns
    )
    table["stderr"] = np.sqrt(table["accepted"] * (1 - table["accepted"]) / replicates)
    return table.dropna(axis=1, how="all")


def _map_row(failures: int, key: tuple[int, float], rng: np.random.Generator) -> Floats:
    srp = SRP([Weibull(1, key[1])] * key[0], initial="after-repair")
    steady, log = steady_state(srp), srp.simulate(failures=failures, seed=rng)
    scale, beta, rho = fit_each(ARAInf(initial="after-repair"), log)[0][0]
    theta = IAT1().fit_resolved(log, (), None).params["theta"]
    rho = math.nan if key[1] == 1 else rho
    return np.array([steady.mean, steady.autocorrelation(1), theta, scale**-beta, beta, rho, scale])


def _choice_row(
    srp: SRP, sizes: list[int], alpha: float, seed: int, key: tuple[str], rng: np.random.Generator
) -> Floats:
    failures, length, replicates = sizes
    fit = IAT1(key[0]).fit_resolved(srp.simulate(failures=failures, seed=seed), (), None)
    assert fit.copula is not None
    gaps = srp.simulate(replicates, failures=length, seed=seed + 1).gaps().reshape(replicates, -1)
    thetas, statistics = cramer_von_mises(fit.copula, -gaps[:, :-1], -gaps[:, 1:])
    accepted = 0
    for group in np.array_split(np.argsort(thetas), _GROUPS):
        like = type(fit.copula)(**fit.copula.params | {"theta": float(np.median(thetas[group]))})
        null = null_statistics(like, np.array([length]), (_NULL, rng))
        accepted += int((statistics[group] <= np.quantile(null, 1 - alpha)).sum())
    params = fit.params.reindex(["theta", "df"])
    return np.array([*params, fit.llf / (failures - 1), accepted / replicates])
