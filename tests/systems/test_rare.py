"""Measures that rest on few events, and the precision of an availability."""

import math

import pytest

import imperfect as imp
from imperfect.systems import Net, Plant
from tests.systems.checks import exponential


def pair(rate):
    part = {"count": 2, "life": exponential(rate), "replacement_time": exponential(0.1)}
    return Plant(horizon=8760, components={"a": part}, structure={"parallel": "a"})


def switch(rate, sensor):
    return Net(
        horizon=100,
        places={"up": 1, "down": 0},
        transitions={
            "fail": {"input": "up", "output": "down", "delay": exponential(rate)},
            "mend": {"input": "down", "output": "up", "delay": exponential(1)},
        },
        sensors={"s": sensor},
    )


def test_a_rare_outage_is_noted():
    plant = pair(1e-4)
    run = plant.run(seed=2)
    (note,) = run.notes
    assert "few events" in note
    assert "replications: availability, outages." in note
    table = plant.sweep({"horizon": [8000, 8760]}, "availability", seed=2)
    assert "replications: availability." in table.attrs["notes"][0]
    assert not pair(1e-3).run(seed=2).notes


def test_the_precision_of_an_availability_is_that_of_the_downtime():
    run = pair(1e-4).run(precision={"availability": 0.1}, seed=2)
    down, error = 1 - run.mean["availability"], run.stderr["availability"]
    assert error <= 0.1 * down
    assert abs(down - (1e-4 / 0.1001) ** 2) < 4 * error
    with pytest.warns(imp.ImperfectWarning, match="that of the downtime"):
        pair(1e-4).run(20_000, precision={"availability": 0.01}, seed=2)


def test_a_plant_that_cannot_be_down_has_no_downtime_to_judge():
    plant = Plant(horizon=10, components={"a": {"life": exponential(1)}})
    run = plant.run(precision={"availability": 0.01}, seed=1)
    assert (run.mean["availability"], run.notes) == (1, ())


@pytest.mark.parametrize(
    "sensor",
    [
        {"place": "up"},
        {"place": "down"},
        {"place": "up", "at_least": 1},
        {"place": "down", "statistic": "rises"},
        {"firings": "fail"},
    ],
    ids=str,
)
def test_a_net_s_sensor_on_few_events_is_noted(sensor):
    for rate in (1e-9, 3e-5):
        assert "few events" in switch(rate, sensor).run(seed=1).notes[0]
    assert not switch(0.01, sensor).run(seed=1).notes


def test_a_state_that_is_seldom_seen_at_the_end_is_noted():
    run = switch(0.003, {"place": "up", "statistic": "final"}).run(seed=1)
    assert "few events" in run.notes[0]


def test_a_net_s_share_of_time_is_judged_by_the_rest():
    run = switch(1e-3, {"place": "up"}).run(precision=0.05, seed=1)
    down, error = 1 - run.mean["s"], run.stderr["s"]
    assert error <= 0.05 * down
    assert abs(down - 1e-3 / 1.001 * (1 - 1 / 100.1)) < 4 * error


def masked(horizon, life, repair, pair_life, pair_repair, count=2, more=None, **keys):
    """Short outages of `a`, in series with a redundant block."""
    a, p = (
        {"life": exponential(1 / up), "repair_time": exponential(1 / down)}
        for up, down in ((life, repair), (pair_life, pair_repair))
    )
    components = {"a": a, "p": p | {"count": count} | (more or {})}
    structure = {"series": ["a", {"parallel": ["p"]}]}
    return Plant(horizon=horizon, components=components, structure=structure, **keys)


def test_short_outages_do_not_hide_a_rare_long_one():
    plant = masked(8760, 4000, 0.002, 1e4, 10, downtime_cost=5)
    assert "replications: cost, cost_rate, availability." in plant.run(seed=2).notes[0]
    table = plant.sweep({"horizon": [8760, 8761]}, "availability", seed=2)
    assert "replications: availability." in table.attrs["notes"][0]
    truth = 0.002 / 4000 + (10 / 10_010) ** 2
    for seed in range(30):
        run = plant.run(seed=seed)
        assert (
            run.notes or abs(1 - run.mean["availability"] - truth) < 4 * run.stderr["availability"]
        )


def test_precision_waits_for_the_rare_long_outage():
    run = masked(1000, 100, 0.001, 3e4, 300).run(precision={"availability": 0.2}, seed=2)
    x = 1000 * (1 / 300 + 1 / 3e4)
    from_new = 1 + 2 * math.expm1(-x) / x - math.expm1(-2 * x) / (2 * x)
    truth = 1e-5 + (300 / 30_300) ** 2 * from_new
    assert abs(1 - run.mean["availability"] - truth) < 4 * run.stderr["availability"]


def test_outages_that_cannot_matter_are_not_waited_for():
    plant = masked(8760, 4000, 0.002, 1e4, 10, count=4)
    run = plant.run(precision={"availability": 0.05}, seed=2)
    assert run.replications < 2000
    assert not run.notes


def test_a_common_cause_may_make_them_matter():
    plant = masked(8760, 4000, 0.002, 1e4, 10, count=3, more={"induces": {"p": 0.003}})
    assert "availability" in plant.run(seed=2).notes[0]


def test_a_handful_of_replications_is_noted_too():
    assert "8 replications: availability, outages" in pair(1e-4).run(8, seed=2).notes[0]


def two_outages(via, **sensors):
    """Short stops, and a rare long one that sets out from the place `via`."""
    moves = {
        "trip": ("up", "short", 1e-3),
        "reset": ("short", "up", 100),
        "break": (via, "long", 1e-7 if via == "up" else 1e-2),
        "mend": ("long", via, 1 / 500),
    }
    return Net(
        horizon=8760,
        places={"up": 1, "short": 0, "long": 0},
        transitions={
            name: {"input": a, "output": b, "delay": exponential(rate)}
            for name, (a, b, rate) in moves.items()
        },
        sensors={"s": {"place": "up"}, **sensors},
    )


@pytest.mark.parametrize("via", ["up", "short"])
def test_a_net_s_short_stays_do_not_hide_a_rare_long_one(via):
    net = two_outages(via, cost={"total": {"s": -5}})
    assert "replications: s, cost." in net.run(seed=2).notes[0]
    assert "few events" in net.sweep({"horizon": [8760]}, "s", seed=2).attrs["notes"][0]
    run = net.run(precision=0.25, seed=2)
    assert not run.notes
    assert abs(1 - run.mean["s"] - 5.714e-5) < 3 * run.stderr["s"]


def test_a_rare_firing_counts_behind_a_guard_but_not_where_it_cannot_act():
    def net(inhibitors, delay):
        return switch(0.1, {"place": "up"}).at(
            {
                "places.crew": 1,
                "places.away": 0,
                "transitions.leave": {"input": "crew", "output": "away", "delay": delay},
                "transitions.mend.inhibitors": inhibitors,
            }
        )

    assert "few events" in net("away", exponential(1e-7)).run(seed=1).notes[0]
    assert not net(None, exponential(1e-7)).run(seed=1).notes
    assert not net("away", 200).run(seed=1).notes


def hiding(**keys):
    part = {"life": exponential(1e-3), "repair_time": exponential(0.5), "hidden": 1e-3, **keys}
    return Plant(horizon=8760, components={"a": part})


def test_rare_hidden_failures_are_rare_events():
    assert "availability, a.availability" in hiding().run(300, seed=0).notes[0]
    assert "a.failures (hidden)" in hiding(hidden_cost=1).run(300, seed=0).notes[0]
    for seed in range(10):
        run = hiding().run(precision={"availability": 0.05}, seed=seed)
        assert abs(1 - run.mean["availability"] - 0.006343) < 4 * run.stderr["availability"]
