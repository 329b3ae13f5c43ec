"""Covariances and intervals from one maximum, for a parameter or for a function of them all."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from imperfect.errors import FitError, ImperfectError, ModelError
from imperfect.estimation.draws import likely_points, values_of
from imperfect.estimation.newton import Points
from imperfect.estimation.objective import Objective
from imperfect.estimation.profile import FAR, Profile, has_gap
from imperfect.estimation.search import Maximum
from imperfect.messages import Note
from imperfect.numerics.arrays import Bools, Floats

Function = Callable[["pd.Series[float]"], float]
Of = str | Function | Sequence[str | Function] | Mapping[str, str | Function] | None

_CLOUD = 60  # points of the region at which a function is tried before its extremes are sought

_CAUTIONS = {
    "no-value": "has no value at some plausible parameters. Its interval is from the others.",
    "has-pole": "passes through infinity between plausible parameters.",
    "moves-in-steps": "moves in steps, so its interval may be a little too narrow.",
}


def quantities(of: Of, names: Sequence[str]) -> dict[str, str | Function]:
    """What `of=` asks for, by label: parameters' names, or functions."""
    if isinstance(of, Mapping):
        labelled = {str(label): item for label, item in of.items()}
    else:
        items = names if of is None else [of] if isinstance(of, str) or callable(of) else of
        if not isinstance(items, Iterable):
            items = [items]
        labels = [
            str(getattr(item, "__name__", item)).replace("<lambda>", "function") for item in items
        ]
        if len(set(labels)) < len(labels):
            raise ModelError("of= has two items of one name. Pass a mapping from labels to them.")
        labelled = dict(zip(labels, items, strict=True))
    for item in labelled.values():
        if not (callable(item) or (isinstance(item, str) and item in names)):
            raise ModelError(
                f"there is no parameter {item!r}: only {', '.join(names)}. For anything else, "
                "pass a function of the parameters."
            )
    return labelled


def at_estimate(label: str, function: Function, params: pd.Series[float]) -> float:
    try:
        result: Any = function(params)
    except KeyError as error:
        raise ModelError(
            f"{label!r} asks for {error}, but the parameters are {', '.join(params.index)}."
        ) from error
    except TypeError as error:
        error.add_note("The function gets a Series: write p['shape'], since p.shape is its size.")
        raise
    if np.ndim(result) != 0 or np.asarray(result).dtype.kind not in "iuf" or math.isnan(result):
        raise ModelError(
            f"{label!r} must give one number, but at the estimates it gives {result!r}."
        )
    return float(result)


def leniently(function: Function, params: pd.Series[float]) -> float:
    """NaN where the function has no value, as may happen far from the estimates."""
    try:
        with np.errstate(all="ignore"):
            return float(function(params))
    except (ImperfectError, ArithmeticError, ValueError):
        return math.nan


def delta_error(
    function: Callable[[Floats], float], objective: Objective, x: Floats, covariance: Floats
) -> float:
    """The standard error by the delta method; NaN if it needs a parameter that has none."""
    slopes, steps = np.zeros(len(x)), small_steps(objective, x, covariance)
    for i, move in enumerate(np.eye(len(x))):
        if covariance[i, i] > 0:
            slopes[i] = (
                (function(x + steps[i] * move) - function(x - steps[i] * move)) / 2 / steps[i]
            )
        elif covariance[i, i] != 0:
            inward = -1e-3 if x[i] >= objective.parameters[i].box[1] else 1e-3
            slopes[i] = 0.0 if function(x + inward * move) == function(x) else math.nan
    used = slopes != 0
    return float(np.sqrt(slopes[used] @ covariance[np.ix_(used, used)] @ slopes[used]))


def _along(weight: float, i: int, x: Floats) -> float:
    return float(weight * x[i])


class Region:
    """The points whose log-likelihood is within z²/2 of the maximum.

    The range of a function over it is the function's profile-likelihood interval.
    """

    def __init__(self, objective: Objective, maximum: Maximum, z: float) -> None:
        self.objective, self.free, self.z = objective, maximum.free, z
        self.top, self.floor = maximum.peaks.x[0], maximum.peaks.value[0] - z * z / 2
        known = Points.join([maximum.peaks, *maximum.scans.values()])
        cloud = np.unique(likely_points(objective, maximum, 400, np.random.default_rng(0)), axis=0)
        self.width = cloud.std(axis=0)[self.free] + 1e-12
        cloud = cloud[:: max(1, len(cloud) // _CLOUD)]
        points = np.vstack([self.top, known.x[known.value >= self.floor], cloud])
        self.inside = points[values_of(objective, points) >= self.floor]
        lower, upper, reach = np.array([(*p.box, p.reach) for p in objective.parameters]).T
        self.box = np.array(
            [np.maximum(lower, self.top - FAR * reach), np.minimum(upper, self.top + FAR * reach)]
        )
        self.open = np.array([[p.runs_off(side) for p in objective.parameters] for side in (0, 1)])

    def range_of(self, function: Callable[[Floats], float]) -> tuple[float, float, str]:
        """The least and the greatest value, and the code of any caution about them."""
        points, caution = self.inside, ""
        values = np.array([function(x) for x in points])
        if not self.free.any():
            return values[0], values[0], caution
        if np.isnan(values).any():
            caution = "no-value"
        elif self._has_pole(function, values):
            return -math.inf, math.inf, "has-pole"
        elif np.ptp(values) > 0 and all(
            function(x + 1e-7 * (self.top - x)) == function(x) for x in points[-3:]
        ):
            # No slope leads to the extremes of a step function, so the rim is tried all round.
            values = np.append(values, [function(x) for x in self._rim])
            return float(values.min()), float(values.max()), "moves-in-steps"
        return self._end(function, values, -1), self._end(function, values, 1), caution

    def _has_pole(self, function: Callable[[Floats], float], values: Floats) -> bool:
        """Whether the sign changes by way of infinity, as that of a ratio may."""
        if not values.min() < 0 < values.max():
            return False
        low, high = self.inside[[values.argmin(), values.argmax()]]
        for _ in range(30):
            middle = (low + high) / 2
            low, high = (middle, high) if function(middle) < 0 else (low, middle)
        return not abs(function(high)) < 1e3 * np.abs(values).max()

    @cached_property
    def _rim(self) -> Floats:
        """Each parameter's extremes, and the points inside pushed outwards to the edge."""
        ends = [
            self._climb(
                partial(_along, side / width, i), self.inside[np.argmax(side * self.inside[:, i])]
            )
            for i, width in zip(np.flatnonzero(self.free).tolist(), self.width, strict=True)
            for side in (-1, 1)
        ]
        x, step = self.inside.copy(), 4 * (self.inside - self.top)
        for _ in range(12):
            trial = np.where(self.free, np.clip(x + step, *self.box), x)
            x = np.where((values_of(self.objective, trial) >= self.floor)[:, None], trial, x)
            step /= 2
        return np.vstack([*ends, x])

    def _end(self, function: Callable[[Floats], float], values: Floats, side: int) -> float:
        order = np.argsort(-side * values)[: np.count_nonzero(~np.isnan(values))]
        best, where = side * values[order[0]], self.inside[order[0]]
        finite = values[np.isfinite(values)]
        if best == math.inf or len(finite) == 0:
            return float(side * best)
        spread = float(np.subtract(*np.quantile(finite, [0.9, 0.1]))) or np.ptp(finite) or 1.0
        # A value that keeps its sign may span many orders of magnitude, so it is tamed to a log.
        knee = 1e-6 * np.abs(finite).min() if abs(np.sign(finite).mean()) == 1 else spread
        tamed = np.arcsinh(finite / max(knee, 1e-300))

        def height(x: Floats) -> float:
            value = (math.asinh(function(x) / max(knee, 1e-300)) - tamed[0]) / (
                np.ptp(tamed) or 1.0
            )
            return float(np.nan_to_num(np.clip(side * value, -1e3, 1e3), nan=-1e3))

        starts = self.inside[order[np.unique([0, len(order) // 8, len(order) // 3])]]
        for start in (*starts, self.top):
            x = self._climb(height, start)
            if side * (value := function(x)) > best:
                best, where = side * value, x
        if self._runs_on(function, where, side * best, spread):
            return side * math.inf
        return float(side * best)

    def _climb(self, height: Callable[[Floats], float], start: Floats) -> Floats:
        """The highest point of the region near the start."""
        from scipy.optimize import minimize

        def point(u: Floats) -> Floats:
            x = self.top.copy()
            x[self.free] += u * self.width
            return np.asarray(np.where(self.free, np.clip(x, *self.box), x))

        def slope(u: Floats) -> Floats:
            gradient = self.objective.evaluate(point(u)[None], False)[1][0]
            return np.asarray(np.nan_to_num(gradient[self.free], posinf=0, neginf=0) * self.width)

        highest, best = height(start), start

        def margin(u: Floats) -> float:
            nonlocal highest, best
            x = point(u)
            room = max(float(values_of(self.objective, x[None])[0] - self.floor), -1e6)
            if room > -1e-5 and (value := height(x)) > highest:
                highest, best = value, x
            return room

        def depth(u: Floats, /, *_: Any, **__: Any) -> float:
            return -height(point(u))

        constraint: Any = {"type": "ineq", "fun": margin, "jac": slope}
        options: Any = {"maxiter": 100, "ftol": 1e-8, "eps": 1e-6}
        minimize(
            depth,
            (start - self.top)[self.free] / self.width,
            method="SLSQP",
            bounds=((self.box - self.top)[:, self.free] / self.width).T.tolist(),
            constraints=constraint,
            options=options,
        )
        return best

    def _runs_on(
        self, function: Callable[[Floats], float], x: Floats, value: float, spread: float
    ) -> bool:
        """Whether x is where the search gives up, and the function has not levelled off there."""
        if not (self.open & self.free & (np.abs(x - self.box) < 1e-3)).any():
            return False
        near, far = (function(x + (self.top - x) * share) for share in (0.1, 0.2))
        return not abs(value - near) < max(0.8 * abs(near - far), 1e-3 * spread)


def inverse(information: Floats, usable: Bools, negligible: Floats) -> tuple[Floats, Bools]:
    """The inverse over the usable parameters, NaN elsewhere; and which of them it cannot give."""
    diagonal = np.diag(information)
    singular = usable & ~(diagonal > negligible)
    rows = np.flatnonzero(usable & ~singular)
    scale = np.outer(*[diagonal[rows] ** -0.5] * 2)
    values, vectors = np.linalg.eigh(information[rows][:, rows] * scale)
    firm = values > 1e-9
    singular[rows] = (vectors[:, ~firm] ** 2).sum(axis=1) > 1e-6
    covariance = np.full(information.shape, np.nan)
    covariance[rows[:, None], rows] = (vectors[:, firm] / values[firm]) @ vectors[:, firm].T * scale
    covariance[singular, :] = covariance[:, singular] = np.nan
    return covariance, singular


def sandwich(objective: Objective, x: Floats, covariance: Floats) -> Floats:
    """The covariance from the spread of the systems' scores, with the factor m / (m − 1)."""
    rows = np.flatnonzero(np.diag(covariance) > 0)
    steps = small_steps(objective, x, covariance)[rows]
    moves = steps[:, None] * np.eye(len(x))[rows]
    shares = objective.by_system(np.vstack([x, x + moves, x - moves]))[1:]
    scores = (shares[: len(rows)] - shares[len(rows) :]) / (2 * steps[:, None])
    m = scores.shape[1]
    if m <= max(len(rows), 1):
        raise FitError(
            f"robust standard errors come from the differences between systems, and {m} cannot "
            f"give them for {len(rows)} parameters. Use the ordinary ones."
        )
    influence = covariance[np.ix_(rows, rows)] @ scores
    robust = covariance.copy()
    robust[np.ix_(rows, rows)] = influence @ influence.T * m / (m - 1)
    return robust


def small_steps(objective: Objective, x: Floats, covariance: Floats) -> Floats:
    """For central differences: small beside the standard errors, and inside the ranges."""
    lower, upper, grain = np.array([(*p.box, p.grain) for p in objective.parameters]).T
    room = np.minimum(x - lower, upper - x)
    return np.asarray(
        np.fmin(np.fmin(1e-2 * np.sqrt(np.diag(covariance)), 1e-4 * grain), room / 50)
    )


class Intervals:
    """Works for parameter i or for a function of the coordinates, and keeps what was dear."""

    def __init__(self, objective: Objective, maximum: Maximum, covariance: Floats) -> None:
        self.objective, self.maximum, self.covariance = objective, maximum, covariance
        self.x = maximum.peaks.x[0]
        self._profiles: dict[tuple[int, float], tuple[float, float]] = {}
        self._regions: dict[float, Region] = {}

    @cached_property
    def robust(self) -> Floats:
        return sandwich(self.objective, self.x, self.covariance)

    def profile(
        self, i: int, z: float, notes: list[Note], rejected: float | None = None
    ) -> tuple[float, float]:
        """`rejected` is a value that is known to lie outside the region."""
        if (i, z) not in self._profiles:
            profile = Profile(self.objective, self.maximum, self.covariance, i, z)
            self._profiles[i, z] = profile.end(-1), profile.end(1)
        lower, upper = self._profiles[i, z]
        if has_gap(self.maximum, i, z) or (rejected is not None and lower < rejected < upper):
            name = self.objective.parameters[i].name
            text = f"The plausible values of {name} fall into separate ranges, and its interval "
            text += f"spans the gap. conf_region({name!r}) gives the pieces."
            notes.append(Note("separate-ranges", text, of=name))
        return lower, upper

    def wald(self, i: int, z: float, covariance: Floats) -> tuple[float, float] | None:
        """On the log or logit scale; None without a standard error."""
        parameter, x = self.objective.parameters[i], float(self.x[i])
        half = z * math.sqrt(covariance[i, i])
        if math.isnan(half):
            return None
        if parameter.range == (0.0, 1.0):
            factor = math.exp(min(half / (x * (1 - x)), 700))
            return x / (x + (1 - x) * factor), x / (x + (1 - x) / factor)
        if parameter.range[0] == 0 and not parameter.positive:
            factor = math.exp(min(half / x, 700))
            return parameter.value(x) / factor, parameter.value(x) * factor
        return parameter.value(x - half), parameter.value(x + half)

    def profile_of(
        self, label: str, function: Callable[[Floats], float], z: float, notes: list[Note]
    ) -> tuple[float, float]:
        if z not in self._regions:
            self._regions[z] = Region(self.objective, self.maximum, z)
        lower, upper, code = self._regions[z].range_of(function)
        notes += [Note(code, f"{label!r} {_CAUTIONS[code]}", of=label)] if code else []
        return lower, upper

    def wald_of(
        self, function: Callable[[Floats], float], z: float, covariance: Floats
    ) -> tuple[float, float] | None:
        half = z * delta_error(function, self.objective, self.x, covariance)
        centre = function(self.x)
        return (centre - half, centre + half) if np.isfinite(half) else None
