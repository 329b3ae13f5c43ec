"""The values of a repair efficiency that the search scans."""

import math
from dataclasses import replace

import numpy as np

from imperfect.core.effects import ALL, Effect
from imperfect.core.history import History, InService
from imperfect.numerics.parameter import Parameter

_NEAREST = 1e-12  # closer to 1 than this, rho has too few digits left


def with_grid(parameter: Parameter, effect: Effect, history: History, spike: bool) -> Parameter:
    """A grid on [0, 1], even in the logit, whose tails reach as far as the data can resolve.

    What is left of an age counts until it is small beside the shortest gap, so peaks hide
    very near 1; and a small rho counts once the history is long. Few failures make narrow
    peaks, but are also cheap to scan finely.
    """
    if history.service is not None:
        return _steady_grid(parameter, history.service)
    n = history.n_failures
    step = 0.125 if n <= 8 else 0.25 if n <= 20 else 0.45 if n <= 200 else 0.6
    gaps = history.gap
    shortest = float(gaps.min()) or float(gaps.min(where=gaps > 0, initial=np.inf))
    oldest = float(gaps.max()) * (1 if effect.memory == ALL else history.longest)
    oldest += float(history.start.max())
    top = -math.log(_NEAREST if spike else max(0.02 * shortest / oldest, _NEAREST))
    dense_top = 3 + (0 if effect.memory == ALL else math.log(history.longest))
    bottom = -math.log(5 * history.longest + 15) if effect.memory > 1 else -3 if n <= 200 else -1

    logits = [0.0]
    while logits[-1] > bottom:
        logits.append(logits[-1] - step * (1 if logits[-1] > -3 else 1.7))
    logits.reverse()
    while logits[-1] < top:
        logits.append(logits[-1] + step * (1 + max(logits[-1] - dense_top, 0) / 2))
    inner = [1 / (1 + math.exp(-logit)) for logit in logits[:-1]]
    if spike:
        grid = (0.0, *inner, 1 - _NEAREST)
        return replace(parameter, grid=grid, limits=(0.0, grid[-1]), spike=True)
    return replace(parameter, grid=(0.0, *inner, 1.0))


def _steady_grid(parameter: Parameter, service: InService) -> Parameter:
    """Mixing over the start smooths the profile. At 0 there is no steady state without PM."""
    grid = (0.02, 0.07, 0.17, 0.33, 0.55, 0.78, 0.93, 0.99, 1.0)
    if service.period is not None:  # dearer to compute, and smoother still
        return replace(parameter, grid=(0.08, 0.3, 0.6, 0.88, 1.0))
    return replace(parameter, grid=grid, limits=(1e-3, 1.0))
