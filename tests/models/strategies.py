"""Processes with any mix of effects, for property tests."""

import numpy as np
import pytest
from hypothesis import strategies as st

from imperfect.inference.data import prepare

RANGES = {
    "scale": (0.5, 5),
    "shape": (0.4, 4),
    "rate": (0.1, 2),
    "slope": (-1, 0.7),
    "ratio": (0.7, 1.3),
    "frailty": (0.05, 2),
}
SHARES = st.floats(0, 1, allow_subnormal=False)


@st.composite
def processes(draw, families, effects, baselines=("weibull", "loglinear"), shares=SHARES, **ranges):
    effects = st.sampled_from(["perfect", "minimal", *effects])
    model = draw(st.sampled_from(families))(
        baseline=draw(st.sampled_from(baselines)),
        pm=draw(st.none() | effects),
        actions=draw(st.dictionaries(st.sampled_from(["minor", "major"]), effects)),
    )
    ranges, values = RANGES | ranges, {}
    for parameter in model.parameters(model.effects):
        kind = parameter.name.split("_")[0]
        values[parameter.name] = draw(st.floats(*ranges[kind]) if kind in ranges else shares)
    return model.at(values)


def check_derivatives(process, log, slow):
    """The gradient against differences of `slow(values)`, the Hessian against its own."""
    objective = prepare(process.model, log, None, None).objective
    parameters = objective.parameters
    x = np.array([p.coordinate(process.params[p.name]) for p in parameters])
    value, gradient, hessian = (a[0] for a in objective.evaluate(x[None].copy(), False))

    def at(point):
        return slow({p.name: p.value(c) for p, c in zip(parameters, point, strict=True)})

    size = max(abs(value), np.abs(hessian).max(), 1)
    assert value == pytest.approx(at(x), abs=1e-9 * size)
    for i, step in enumerate(np.eye(len(x))):
        slope = (at(x + 1e-6 * step) - at(x - 1e-6 * step)) / 2e-6
        assert gradient[i] == pytest.approx(slope, abs=1e-6 * size)
        around = objective.evaluate(np.array([x + 1e-5 * step, x - 1e-5 * step]), False)[1]
        np.testing.assert_allclose(hessian[i], (around[0] - around[1]) / 2e-5, atol=2e-5 * size)
