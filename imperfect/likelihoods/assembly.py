"""From a model's terms to a log-likelihood: the level, the covariates and gamma frailty.

None of these changes the virtual age, so they are applied after the model's kernel, to its
terms over each system or over each stretch of constant covariates. Coordinates are in the
order: the level, those of the terms, the frailty variance, the covariates.
"""

from typing import NamedTuple

from imperfect.likelihoods.terms import INTEGRALS, LOG_RATES
from imperfect.numerics.arrays import Floats, Ints
from imperfect.numerics.elementary import exp, log, log1p, where
from imperfect.numerics.jit import helper, kernel

NO_LEVEL, RATE_LEVEL, SCALE_LEVEL = range(3)


class Groups(NamedTuple):
    """Segments, grouped into systems.

    Attributes:
        first: Each system's first segment, then the number of segments.
        failures: The failures in each segment: one row, or one for each point.
        design: Each segment's covariates.
        frailty: The position of the frailty variance, or -1.
    """

    first: Ints
    failures: Floats
    design: Floats
    level: int
    frailty: int


@kernel
def apply_multipliers(
    terms: Floats,
    groups: Groups,
    x: Floats,
    profile: bool,
    shares: Floats,
    gradient: Floats,
    hessian: Floats,
    scratch: Floats,
) -> None:
    """Fill each system's share of the value, and the derivatives of their total.

    The frailty's Σ log(1 + i·v) is left out, since it does not depend on the terms.
    """
    size, inner = x.shape[1], terms.shape[3] - 1
    lead = 0 if groups.level == NO_LEVEL else 1
    columns = groups.design.shape[1]
    # The derivatives of a segment's log-multiplier η and of its H, and of the system's H.
    d_eta, d_own, d_total, d2_total = scratch[size], scratch[size + 1], scratch[size + 2], scratch
    for point in range(len(x)):
        here, g, h = x[point], gradient[point], hessian[point]
        counts = groups.failures[point % len(groups.failures)]
        variance = where(groups.frailty >= 0, here[groups.frailty], 0.0)
        slope, bend = float(lead), 0.0
        if groups.level == SCALE_LEVEL:
            slope = bend = -exp(here[1])
        if profile:
            here[0] = (
                _best_level(terms[point], groups, counts, here, variance, shares[point]) / slope
            )
        for system in range(len(groups.first) - 1):
            value = total = failures = 0.0
            for i in range(size):
                d_eta[i] = d_own[i] = d_total[i] = 0.0
                for j in range(i, size):
                    d2_total[i, j] = 0.0
            for segment in range(groups.first[system], groups.first[system + 1]):
                logs, own = terms[point, segment, LOG_RATES], terms[point, segment, INTEGRALS]
                n, eta = counts[segment], slope * here[0]
                d_eta[0] = slope
                for term in range(columns):
                    d_eta[size - columns + term] = groups.design[segment, term]
                    eta += groups.design[segment, term] * here[size - columns + term]
                weight = exp(eta)
                integral = weight * own[0, 0]
                if groups.level == SCALE_LEVEL:
                    d_eta[1] = bend * here[0]
                    h[0, 1] += n * bend
                    h[1, 1] += n * d_eta[1]
                    d2_total[0, 1] += integral * bend
                    d2_total[1, 1] += integral * d_eta[1]
                for i in range(inner):
                    d_own[lead + i] = weight * own[0, 1 + i]
                    g[lead + i] += logs[0, 1 + i]
                    for j in range(i, inner):
                        h[lead + i, lead + j] += logs[1 + i, 1 + j]
                        d2_total[lead + i, lead + j] += weight * own[1 + i, 1 + j]
                for i in range(size):
                    g[i] += n * d_eta[i]
                    first = d_own[i] + integral * d_eta[i]
                    d_total[i] += first
                    for j in range(i, size):
                        d2_total[i, j] += first * d_eta[j] + d_own[j] * d_eta[i]
                value += logs[0, 0] + n * eta
                total += integral
                failures += n

            # With y = vH, the system adds −H·log(1 + y)/y − n·log(1 + y).
            y = variance * total
            damping = 1.0 / (1.0 + y)
            expected = (1.0 + failures * variance) * damping
            for i in range(size):
                g[i] -= expected * d_total[i]
                for j in range(i, size):
                    h[i, j] += expected * (
                        variance * damping * d_total[i] * d_total[j] - d2_total[i, j]
                    )
            if groups.frailty < 0:
                shares[point, system] = value - total
                continue
            v = groups.frailty
            ratio, ratio1, ratio2 = _log_ratio(y)
            shares[point, system] = value - (total + failures * y) * ratio
            g[v] -= total * (total * ratio1 + failures * damping)
            h[v, v] += total * total * (failures * damping * damping - total * ratio2)
            for i in range(size):
                mixed = (total - failures) * damping * damping * d_total[i]
                h[i, v] += where(i < v, mixed, 0.0)
                h[v, i] += where(i > v, mixed, 0.0)
        for i in range(size):
            for j in range(i):
                h[i, j] = h[j, i]


@helper
def _log_ratio(y: float) -> tuple[float, float, float]:
    """log(1 + y) / y and its first two derivatives."""
    if y < 2e-3:
        return (
            1 - y * (1 / 2 - y * (1 / 3 - y * (1 / 4 - y * (1 / 5 - y * (1 / 6))))),
            -1 / 2 + y * (2 / 3 - y * (3 / 4 - y * (4 / 5 - y * (5 / 6)))),
            2 / 3 - y * (3 / 2 - y * (12 / 5 - y * (10 / 3))),
        )
    damping, ratio = 1 / (1 + y), log1p(y) / y
    first = (damping - ratio) / y
    return ratio, first, (-damping * damping - 2 * first) / y


@helper
def _best_level(
    terms: Floats, groups: Groups, counts: Floats, x: Floats, variance: float, totals: Floats
) -> float:
    """The log of the multiplier of the intensity that maximises the likelihood."""
    columns = groups.design.shape[1]
    all_failures = all_integrals = shift = 0.0
    for system in range(len(groups.first) - 1):
        totals[system] = 0.0
        for segment in range(groups.first[system], groups.first[system + 1]):
            eta = 0.0
            for term in range(columns):
                eta += groups.design[segment, term] * x[len(x) - columns + term]
            shift = where(segment == 0, eta, shift)  # covariates far from zero must not overflow
            totals[system] += exp(eta - shift) * terms[segment, INTEGRALS, 0, 0]
            all_failures += counts[segment]
        all_integrals += totals[system]
    level = log(all_failures) - log(all_integrals)
    # With frailty there is no closed form, but the likelihood is concave in the level.
    lowest, highest = level - 700.0, level + 700.0
    for _ in range(200 if variance > 0 else 0):
        score, information, factor = all_failures, 0.0, exp(level)
        for system in range(len(groups.first) - 1):
            failures = 0.0
            for segment in range(groups.first[system], groups.first[system + 1]):
                failures += counts[segment]
            damping = 1.0 / (1.0 + variance * factor * totals[system])
            expected = (1.0 + variance * failures) * factor * totals[system] * damping
            score -= expected
            information += expected * damping
        lowest, highest = where(score > 0, level, lowest), where(score > 0, highest, level)
        step = score / information
        level += where(step > 3.0, 3.0, where(step < -3.0, -3.0, step))
        if not abs(step) > 1e-7:
            break
        level = where(lowest < level < highest, level, (lowest + highest) / 2)
    return level - shift
