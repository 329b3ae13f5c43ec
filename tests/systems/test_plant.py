"""The plant's rules, each against a closed form, a Markov chain or a count by hand."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats

import imperfect as imp
from imperfect.systems import Plant
from tests.systems.checks import agrees, exponential, weibull


def stationary(start, moves):
    """The stationary law of the Markov chain with the (state, rate) pairs `moves(state)`."""
    states = [start]
    for state in states:
        states += [to for to in dict(moves(state)) if to not in states]
    q = np.zeros((len(states), len(states)))
    for i, state in enumerate(states):
        for to, rate in moves(state):
            q[i, states.index(to)] += rate
            q[i, i] -= rate
    q[:, 0] = 1
    return dict(zip(states, np.linalg.solve(q.T, np.eye(len(states))[0]), strict=True))


@pytest.mark.parametrize("priorities", [(1, 2), (2, 1), (0, 0)])
def test_one_crew_serves_by_priority_then_arrival_without_preemption(priorities):
    fails, mends, names = (0.5, 0.3), (1.0, 2.0), "ab"

    def moves(line):  # the first in line is being served
        for kind in (0, 1):
            if up := 2 - line.count(kind):
                waiting = sorted((*line[1:], kind), key=priorities.__getitem__)
                yield (*line[:1], *waiting), up * fails[kind]
        if line:
            yield line[1:], mends[line[0]]

    law = stationary((), lambda line: list(moves(line)))
    components = {
        name: {
            "count": 2,
            "life": exponential(fails[kind]),
            "replacement_time": exponential(mends[kind]),
            "priority": priorities[kind],
        }
        for kind, name in enumerate(names)
    }
    run = Plant(horizon=2050, warmup=50, crews=1, components=components).run(200, seed=1)
    for kind, name in enumerate(names):
        agrees(run, f"{name}.waiting", sum(p * s[1:].count(kind) for s, p in law.items()))
        agrees(run, f"{name}.availability", 1 - sum(p * s.count(kind) / 2 for s, p in law.items()))
    agrees(run, "utilisation", 1 - law[()])
    agrees(run, "availability", law[()])


def test_jobs_of_one_instant_get_the_crew_by_priority():
    part = {"life": 1, "replacement_time": 0.25}
    components = {"low": part | {"priority": 2}, "high": part | {"priority": -1}}
    events = Plant(horizon=1.6, crews=1, components=components).trace().events
    starts = events[events["event"] == "replacement"]
    assert list(zip(starts["component"], starts["time"], strict=True)) == [
        ("high", 1),
        ("low", 1.25),
    ]


@pytest.mark.parametrize(("hidden", "detection"), [(True, 1.0), (True, 0.6), (0.4, 1.0)])
def test_hidden_failures_last_until_a_test_finds_them(hidden, detection):
    rate, period = 0.5 * hidden, 1.5  # noticed failures are mended at once
    survives = math.exp(-rate * period)
    starts_up = detection / (1 - (1 - detection) * survives)
    available = starts_up * (1 - survives) / (rate * period)
    valve = {
        "life": exponential(0.5),
        "hidden": hidden,
        "tasks": {"at": "proof", "detection": detection},
        "hidden_cost": 7,
        "downtime_cost": 1000,
        "inspection_cost": 3,
    }
    plant = Plant(
        horizon=630,
        warmup=30,
        components={"valve": valve},
        inspections={"proof": {"every": period, "cost": 6}},
    )
    run = plant.run(1000, seed=2)
    agrees(run, "availability", available)
    agrees(run, "failures", 600 * 0.5 * available)
    agrees(run, "cost_rate", 7 * (1 - available) + 9 / period)


def test_the_age_limit_finds_a_hidden_failure():
    part = {"life": weibull(1, 2), "hidden": True, "age_limit": 1.5}
    run = Plant(horizon=15, closed=True, components={"a": part}).run(4000, seed=3)
    agrees(run, "availability", math.sqrt(math.pi) / 2 * math.erf(1.5) / 1.5)
    agrees(run, "replacements", 10)
    agrees(run, "scheduled", 10 * math.exp(-2.25))


def test_shared_load_with_repair_is_a_birth_and_death_chain():
    rates = [1, 1.5, 4]

    def moves(down):
        return [(down + 1, (3 - down) * 0.4 * rates[min(down, 2)])] * (down < 3) + [
            (down - 1, down * 1.0)
        ] * (down > 0)

    law = stationary(0, moves)
    pump = {
        "count": 3,
        "life": exponential(0.4),
        "replacement_time": exponential(1),
        "ageing": {"pump": rates},
    }
    plant = Plant(
        horizon=1020, warmup=20, components={"pump": pump}, structure={"parallel": "pump"}
    )
    run = plant.run(300, seed=4)
    agrees(run, "availability", 1 - law[3])
    agrees(run, "outages", 1000 * 3 * law[3])


def test_a_survivor_carries_its_wear_into_the_higher_load():
    """The second of two parts fails when t + 3 · (time since the first failed at t) is its life."""
    life = stats.weibull_min(2.5)
    both = integrate.quad(
        lambda t: 2 * life.pdf(t) * (life.sf(t) - life.sf(t + 3 * (0.8 - t))), 0, 0.8
    )
    part = {
        "count": 2,
        "life": weibull(1, 2.5),
        "replacement_time": math.inf,
        "ageing": {"a": [1, 3]},
    }
    plant = Plant(horizon=0.8, components={"a": part}, structure={"parallel": ["a"]})
    agrees(plant.run(100_000, seed=5), "outages", both[0])


def test_a_plant_too_large_for_the_cache_follows_the_same_rules():
    """Wear at a constant rate of 2 halves a life, whichever path it takes through the agenda."""
    part = {"count": 700, "life": weibull(1, 2), "replacement_time": math.inf}
    plant = Plant(horizon=0.5, components={"a": part, "b": part | {"ageing": {"a": [2, 2]}}})
    run = plant.run(100, seed=12)
    agrees(run, "a.failures", 1 - math.exp(-0.25), per=700)
    agrees(run, "b.failures", 1 - math.exp(-1), per=700)
    assert (
        plant.at({"components.b": None}).run(100, seed=12).mean["a.failures"]
        == run.mean["a.failures"]
    )


def test_a_cold_spare_ages_only_while_the_main_unit_is_down():
    lost = {"life": exponential(1), "replacement_time": math.inf}
    components = {"main": lost, "spare": lost | {"ageing": {"main": [0, 1]}}}
    plant = Plant(horizon=2, components=components, structure={"parallel": ["main", "spare"]})
    agrees(plant.run(50_000, seed=6), "outages", stats.gamma(2).cdf(2))


def test_parts_that_rest_while_the_plant_is_down():
    rests = {"replacement_time": weibull(0.5, 1), "ageing": {"system": [1, 0]}}
    components = {
        "a": rests | {"life": weibull(2, 3)},
        "b": rests | {"count": 2, "life": weibull(5, 2)},
    }
    load = 0.5 / weibull(2, 3).mean() + 2 * 0.5 / weibull(5, 2).mean()
    run = Plant(horizon=1100, warmup=100, components=components).run(300, seed=7)
    agrees(run, "availability", 1 / (1 + load))


def test_nested_structures_and_the_cost_of_their_downtime():
    def part(count, rate):
        return {"count": count, "life": weibull(1 / rate, 1), "replacement_time": 1}

    a, b, c = (1 / (1 + rate) for rate in (0.5, 1.0, 0.1))
    available = c * (1 - stats.binom(4, a).cdf(2) * (1 - b**2))
    either = {"parallel": [{"at_least": 3, "of": ["a"]}, {"series": ["b"]}]}
    plant = Plant(
        horizon=1030,
        warmup=30,
        components={"a": part(4, 0.5), "b": part(2, 1.0), "c": part(1, 0.1), "idle": part(1, 1)},
        structure={"series": ["c", either]},
        downtime_cost=10,
        systems=2,
    )
    run = plant.run(200, seed=8)
    agrees(run, "availability", available)
    agrees(run, "cost_rate", 2 * 10 * (1 - available))


def test_a_component_in_several_blocks_makes_a_bridge():
    part = {"life": exponential(0.25), "replacement_time": 1}
    paths = [{"series": list(path)} for path in ("ad", "be", "ace", "bcd")]
    plant = Plant(
        horizon=1020,
        warmup=20,
        components=dict.fromkeys("abcde", part),
        structure={"parallel": paths},
    )
    agrees(plant.run(200, seed=9), "availability", np.polyval([2, -5, 2, 2, 0, 0], 0.8))


def test_minimal_repair_until_the_repair_limit_and_replacement_at_the_age_limit():
    """The policy of Tahara and Nishida: its cost rate is a ratio of expectations over a cycle."""
    young, old = 1.0, 1.6
    beyond = integrate.quad(lambda t: math.exp(young**2 - t**2), young, old)[0]
    last_fails = 1 - math.exp(young**2 - old**2)
    part = {
        "life": weibull(1, 2),
        "repair_effect": "minimal",
        "repair_limit": young,
        "age_limit": old,
        "repair_time": 0.3,
        "replacement_time": 0.1,
        "repair_cost": 2,
        "replacement_cost": 5,
        "failure_cost": 3,
    }
    cycle = young + beyond + 0.3 * young**2 + 0.1
    run = Plant(horizon=1050, warmup=50, components={"a": part}).run(400, seed=10)
    agrees(run, "cost_rate", (5 * young**2 + 3 * last_fails + 5) / cycle)
    agrees(run, "availability", (young + beyond) / cycle)


def test_a_part_that_passes_its_repair_limit_in_the_queue_is_replaced():
    components = {
        "first": {"life": 1, "replacement_time": 2},
        "second": {"life": 2, "repair_limit": 2.5, "repair_time": 0.1, "replacement_time": 0.1},
    }
    plant = Plant(horizon=3.5, crews=1, components=components)
    for crews, job in ((1, "replacements"), (2, "repairs")):
        assert plant.at(crews=crews).run(2).mean[f"second.{job}"] == 1


def test_competing_modes_and_induced_failures():
    modes = {
        "wear": {"life": weibull(2, 2), "failure_cost": 10, "induces": {"b": 0.3}},
        "shock": {"life": exponential(0.5)},
    }
    components = {
        "a": {"modes": modes, "repair_effect": "minimal", "failure_cost": 1},
        "b": {"count": 4, "life": math.inf, "failure_cost": 100},
    }
    run = Plant(horizon=4, components=components).run(20_000, seed=11)
    agrees(run, "a.failures.wear", 4)
    agrees(run, "a.failures.shock", 2)
    agrees(run, "b.induced", 4 * 4 * 0.3)
    agrees(run, "b.replacements", 4 * 4 * 0.3)
    agrees(run, "cost", 40 + 2 + 480)


def test_levels_of_inspection_and_the_strongest_task():
    tasks = [{"at": "minor", "action": "pm"}, {"at": "major", "action": "replace"}]
    plant = Plant(
        horizon=1.2,
        closed=True,
        components={"a": {"life": math.inf, "tasks": tasks, "pm_time": 0.01}},
        inspections={"minor": {"every": 0.1}, "major": {"every": 0.3}},
    )
    mean = plant.run(2).mean
    assert (mean["pms"], mean["replacements"]) == (8, 4)
    assert mean["availability"] == pytest.approx(1 - 0.08 / 1.2)
    assert plant.at(closed=False).run(2).mean["replacements"] == 3


@pytest.mark.parametrize(
    ("restart", "stops"), [(True, [2, 2.5, 4.5, 5]), (False, [2, 2.5, 4, 5, 6])]
)
def test_a_triggered_stop_takes_only_old_parts_and_may_restart_the_calendar(restart, stops):
    components = {
        "cause": {"life": 2.5, "triggers": "stop"},
        "old": {"tasks": {"at": "stop", "action": "replace", "min_age": 2.2}},
    }
    inspections = {"stop": {"every": 2, "restart": restart}}
    plant = Plant(horizon=6.2, components=components, inspections=inspections)
    assert list(plant.trace().events.query("event == 'stop'")["time"]) == stops
    assert tuple(plant.run(2).mean[["old.opportunistic", "old.scheduled"]]) == (2, 0)


def test_a_hard_life_that_is_reached_exactly_scraps():
    part = {"tasks": {"at": "shop", "action": "pm"}, "hard_life": 0.3}
    plant = Plant(horizon=3.05, components={"a": part}, inspections={"shop": {"every": 0.1}})
    assert tuple(plant.run(2).mean[["pms", "replacements"]]) == (20, 10)


@pytest.mark.parametrize(
    "part",
    [
        {"life": 1, "repair_effect": "minimal"},
        {"life": imp.Geometric().at(scale=1, shape=2, ratio=2)},
    ],
)
def test_a_part_that_stops_time_is_reported(part):
    with pytest.raises(imp.SimulationError, match=r"components\.a fails over and over"):
        Plant(horizon=50, components={"a": part}).run(2, seed=1)


def test_a_trace_is_the_replication_that_a_run_makes():
    part = {"count": 30, "life": weibull(1, 2), "replacement_time": 0.2, "ageing": {"a": [1, 2]}}
    plant = Plant(horizon=100, crews=5, components={"a": part}, systems=2)
    traces = [plant.trace(i, seed=3).events for i in range(3)]
    assert len(traces[0]) > 10_000  # several calls of the kernel
    failures = [(events["event"] == "failure").sum() for events in traces]
    assert plant.run(3, seed=3).mean["failures"] == pytest.approx(np.mean(failures))
    life = traces[0].query("system == 2 and part == 30")["event"]
    cycle = itertools.cycle(["failure", "replacement", "restored"])
    assert list(life[:-1]) == list(itertools.islice(cycle, len(life) - 1))
