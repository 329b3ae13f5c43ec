"""Slow likelihoods in plain Python, straight from the definitions. They share no code with ours."""

import itertools
import math

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from scipy import stats

import imperfect as imp


def hazards(baseline, p):
    """log λ and Λ."""
    if baseline in ("loglinear", "exponential"):
        rate, slope = p["rate"], p.get("slope", 0.0)
        return (
            lambda t: math.log(rate) + slope * t,
            lambda t: rate * math.expm1(slope * t) / slope if abs(slope) > 1e-30 else rate * t,
        )
    scale, shape = p["scale"], p["shape"]
    if baseline == "weibull":
        return (
            lambda t: math.log(shape / scale) + (shape - 1) * math.log(t / scale),
            lambda t: (t / scale) ** shape,
        )
    law = {"gamma": stats.gamma, "lognormal": stats.lognorm, "loglogistic": stats.fisk}[baseline]
    return (
        lambda t: law.logpdf(t, shape, scale=scale) - law.logsf(t, shape, scale=scale),
        lambda t: -law.logsf(t, shape, scale=scale),
    )


def histories(log):
    """For each system, its events as (gap, event, action)."""
    for _, rows in log.to_frame().groupby("system", sort=False):
        gaps = np.diff(rows["time"], prepend=0.0)
        actions = rows["action"] if "action" in rows else [None] * len(rows)
        events = zip(gaps.tolist(), rows["event"], actions, strict=True)
        yield [event for event in events if event[1] != "start"]


def effect_of(model, event, action):
    """The name of the effect that follows an event, and the suffix of its parameter."""
    if action in model.actions:
        return model.actions[action], f"_{action}"
    if event == "pm":
        return model.pm or model.repair.name, "_pm"
    return model.repair.name, ""


def reduce_age(pieces, effect, p, suffix):
    if effect == "perfect":
        return [0.0] * len(pieces)
    if effect == "minimal":
        return pieces
    memory = len(pieces) if effect.endswith("inf") else min(int(effect[3:]), len(pieces) - 1)
    return pieces[:-memory] + [piece * (1 - p["rho" + suffix]) for piece in pieces[-memory:]]


def terms(model, p, history, start=0.0, perfect=()):
    """For each interval: log λ if it ends in a failure (else None), and the integral of λ.

    `perfect` holds the positions of the Brown–Proschan maintenances that were perfect.
    """
    if isinstance(model, imp.ARI):
        yield from ari_terms(model, p, history, start)
        return
    log_hazard, cumulative = hazards(model.baseline.name, p)
    pieces, speed = [start], 1.0
    for i, (gap, event, action) in enumerate(history):
        age, end = speed * sum(pieces), speed * (sum(pieces) + gap)
        rate = math.log(speed) + log_hazard(end) if event == "failure" else None
        yield rate, cumulative(end) - cumulative(age)
        if event != "end":
            effect, suffix = effect_of(model, event, action)
            speed = 1.0 if effect == "perfect" else speed
            if effect == "geometric":
                effect, speed = "perfect", speed * p["ratio" + suffix]
            if effect == "bp":
                effect = "perfect" if i in perfect else "minimal"
            pieces = reduce_age([*pieces, gap], effect, p, suffix)


def ari_terms(model, p, history, start):
    log_hazard, cumulative = hazards(model.baseline.name, p)
    age, pieces, last = start, [0.0], 0.0
    for gap, event, action in history:
        cut = last - sum(pieces)
        hazard = math.exp(log_hazard(age + gap)) if age + gap else 0.0
        rate = math.log(hazard - cut) if event == "failure" else None
        yield rate, cumulative(age + gap) - cumulative(age) - cut * gap
        if event != "end":
            effect, suffix = effect_of(model, event, action)
            pieces = reduce_age([*pieces, hazard - last], effect, p, suffix)
            age, last = (0.0, 0.0) if effect == "perfect" else (age + gap, hazard)


def sequences(model, p, history, start=0.0, factors=None):
    """Every sequence of Brown–Proschan repairs, with the log of its joint density.

    Other models have one, the empty one. `factors` multiply the intensity in each interval.
    """
    chances = {}
    for i, (_, event, action) in enumerate(history):
        effect, suffix = effect_of(model, event, action)
        if effect == "bp" and event != "end":
            chances[i] = p["p" + suffix]
    factors = np.broadcast_to(1.0 if factors is None else factors, len(history))
    for flags in itertools.product([False, True], repeat=len(chances)):
        prior = math.prod(c if f else 1 - c for c, f in zip(chances.values(), flags, strict=True))
        perfect = set(itertools.compress(chances, flags))
        if prior > 0:
            both = zip(terms(model, p, history, start, perfect), factors, strict=True)
            logs = [(0 if r is None else r + math.log(z)) - z * h for (r, h), z in both]
            yield perfect, math.log(prior) + math.fsum(logs)


def system_loglik(model, p, history, start=0.0, factors=None):
    return np.logaddexp.reduce([log for _, log in sequences(model, p, history, start, factors)])


def loglik(model, p, log):
    return math.fsum(system_loglik(model, dict(p), history) for history in histories(log))


def rescaled_intervals(model, p, log):
    """The integrated intensity between failures, with the systems laid end to end."""
    found, total = [], 0.0
    for history in histories(log):
        for rate, integral in terms(model, p, history):
            total += integral
            if rate is not None:
                found.append(total)
                total = 0.0
    return np.array(found)


def table(*rows):
    """A Log from (system, time, event[, action]) rows."""
    columns = ["system", "time", "event", "action"][: max(map(len, rows))]
    return imp.read_log(pd.DataFrame(list(rows), columns=columns))


@st.composite
def logs(draw, max_events=10, max_systems=4):
    """Small logs with PM, actions, censoring, and PM at the time of a failure."""
    # The first system holds each label once, so that a model may name them all.
    rows = [(0, 0.5, "pm", "minor"), (0, 0.9, "failure", "major"), (0, 1.2, "end", None)]
    for system in range(1, draw(st.integers(1, max_systems)) + 1):
        time = 0.0
        for _ in range(draw(st.integers(0, max_events))):
            time += draw(st.floats(0.01, 2.0))
            for event in draw(
                st.sampled_from([["failure"], ["failure"], ["pm"], ["failure", "pm"]])
            ):
                rows.append((system, time, event, draw(st.sampled_from([None, "minor", "major"]))))
        if time == 0 or draw(st.booleans()):
            rows.append((system, time + draw(st.floats(0.01, 2.0)), "end", None))
    return table(*rows)
