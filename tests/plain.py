"""Slow likelihoods in plain Python, straight from the definitions. They share no code with ours."""

import math

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import imperfect as imp


def hazards(baseline, p):
    """log λ and Λ."""
    if baseline == "weibull":
        scale, shape = p["scale"], p["shape"]
        return (
            lambda t: math.log(shape / scale) + (shape - 1) * math.log(t / scale),
            lambda t: (t / scale) ** shape,
        )
    rate, slope = p["rate"], p.get("slope", 0.0)
    return (
        lambda t: math.log(rate) + slope * t,
        lambda t: rate * math.expm1(slope * t) / slope if abs(slope) > 1e-30 else rate * t,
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
    memory = len(pieces) if effect == "arainf" else min(int(effect[3:]), len(pieces) - 1)
    return pieces[:-memory] + [piece * (1 - p["rho" + suffix]) for piece in pieces[-memory:]]


def terms(model, p, history, start=0.0):
    """For each interval: log λ if it ends in a failure (else None), and the integral of λ."""
    log_hazard, cumulative = hazards(model.baseline.name, p)
    pieces = [start]
    for gap, event, action in history:
        age = sum(pieces)
        rate = log_hazard(age + gap) if event == "failure" else None
        yield rate, cumulative(age + gap) - cumulative(age)
        if event != "end":
            effect, suffix = effect_of(model, event, action)
            pieces = reduce_age([*pieces, gap], effect, p, suffix)


def loglik(model, p, log):
    return math.fsum(
        (rate or 0.0) - integral
        for history in histories(log)
        for rate, integral in terms(model, p, history)
    )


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
