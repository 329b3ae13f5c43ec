"""Simulations whose logs must stay as they were. Run it under a release to print its record."""

import json
import math

import numpy as np
import pandas as pd
from scipy import stats

import imperfect as imp

LIFE = {"scale": 100.0, "shape": 2.5}
RHO = LIFE | {"rho": 0.4, "rho_pm": 0.8}
BP = LIFE | {"p": 0.4, "p_pm": 0.7}
PARTS = [imp.Weibull(100, 2), imp.Weibull(300, 3), imp.Gamma(50, 2)]
LOAD = {"covariates": pd.DataFrame({"load": np.linspace(-1, 1, 150)})}
PROCESSES = {
    "hpp": lambda: imp.HPP().at(rate=0.01),
    "nhpp": lambda: imp.NHPP(pm="perfect").at(LIFE),
    "renewal": lambda: imp.Renewal(baseline="gamma").at(LIFE),
    "ara1": lambda: imp.ARA1().at(RHO),
    "arainf": lambda: imp.ARAInf().at(RHO),
    "ara3": lambda: imp.ARA(3, pm="ara2").at(RHO),
    "ari1": lambda: imp.ARI(1).at(RHO),
    "ariinf": lambda: imp.ARI(math.inf).at(RHO),
    "bp": lambda: imp.BrownProschan().at(BP),
    "bp beta": lambda: imp.BrownProschan(heterogeneity="beta").at(BP, p_dispersion=0.2),
    "geometric": lambda: imp.Geometric().at(LIFE, ratio=0.99, ratio_pm=1.1),
    "frailty": lambda: imp.ARAInf(frailty="gamma").at(RHO, frailty_var=0.5),
    "covariates": lambda: imp.ARA1(covariates="load").at(RHO, load=0.5),
    "aged": lambda: imp.ARA1(initial=40.0).at(RHO),
    "stationary": lambda: imp.ARAInf(initial="stationary", frailty="gamma").at(RHO, frailty_var=1),
    "after repair": lambda: imp.BrownProschan(initial="after-repair").at(BP),
    "loglinear": lambda: imp.ARAInf(baseline="loglinear").at(
        rate=0.005, slope=0.01, rho=0.5, rho_pm=0.9
    ),
    "varying": lambda: imp.ARAInf().at(RHO).varying(rho=stats.beta(2, 3)),
    "srp": lambda: imp.SRP(PARTS, rho_pm=0.7),
    "srp stationary": lambda: imp.SRP(PARTS, rho_pm=0.7, initial="stationary"),
    "iat1": lambda: imp.IAT1().at(theta=-3, margin=PARTS[0]),
}
PLANS = {
    "failures": {"failures": 7},
    "horizon": {"horizon": 400},
    "pm": {"horizon": 400, "failures": 5, "pm_every": 90},
}


def fingerprint(name):
    """For each plan, the number of events and a sum that depends on every time and its place."""
    found = {}
    for title, plan in PLANS.items():
        if title == "pm" and name in ("hpp", "iat1", "after repair"):
            continue
        extra = LOAD if name == "covariates" else {}
        log = PROCESSES[name]().simulate(150, seed=7, **plan, **extra)
        found[title] = [len(log.time), float(log.time @ np.sqrt(np.arange(len(log.time))))]
    return found


if __name__ == "__main__":
    lines = [f" {json.dumps(name)}: {json.dumps(fingerprint(name))}" for name in PROCESSES]
    print("{", ",\n".join(lines), "}", sep="\n")
