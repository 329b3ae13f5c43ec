"""The simulated fleets that the benchmarks fit."""

import pandas as pd

import imperfect as imp

MODELS = {"ARA∞": imp.ARAInf(), "ARA1": imp.ARA1()}
TRUTH = {"scale": 1.0, "shape": 2.0, "rho": 0.5}


def fleet(model: imp.Model, systems: int, failures: int, seed: int = 1) -> pd.DataFrame:
    """A plain table: whole-number systems, times, and events as text."""
    return model.at(TRUTH).simulate(systems, failures=failures, seed=seed).to_frame()


def fit(model: imp.Model, frame: pd.DataFrame) -> imp.Fit:
    """All the way from a DataFrame to standard errors."""
    result = model.fit(imp.read_log(frame))
    assert len(result.bse)
    return result
