"""Which job a part gets, what it does to the part, and the order of things at one instant."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import imperfect as imp
from imperfect.systems import Group, Net, Plant
from tests.systems.checks import agrees, exponential, weibull

SEAL = {"life": {"model": "nhpp", "scale": 0.2, "shape": 1}}


def means(names, **keys):
    return tuple(Plant(**keys).run(2).mean[names.split()])


def test_a_repair_of_a_process_leaves_a_distribution_alone():
    shaft = {"life": weibull(2, 3)}
    plant = Plant(horizon=10, components={"a": {"modes": {"seal": SEAL, "shaft": shaft}}})
    renewals = Group(horizon=10, components={"a": shaft}).solve().mean["failures"]
    assert renewals == pytest.approx(5.17, abs=0.01)
    agrees(plant.run(4000, seed=1), "a.failures.shaft", renewals)


@pytest.mark.parametrize(
    ("seal", "effect"),
    [(SEAL, "perfect"), ({"life": exponential(5)}, None)],
    ids=["asked", "plain"],
)
def test_a_perfect_repair_renews_every_mode(seal, effect):
    shaft = {"life": weibull(2, 3)}
    part = {"modes": {"seal": seal, "shaft": shaft}, "repair_effect": effect, "repair_cost": 1}
    together = Group(horizon=10, components={"seal": seal, "shaft": shaft}).solve().mean
    run = Plant(horizon=10, components={"a": part}).run(4000, seed=2)
    agrees(run, "a.failures.shaft", together["shaft.failures"])


def test_a_minimal_pm_is_that_of_the_process():
    values = {"scale": 1, "shape": 2.5, "rho": 0.8}
    log = imp.ARA1(pm="minimal").at(values).simulate(10_000, horizon=5, pm_every=0.5, seed=3)
    counts = np.diff(log.offsets) - 10
    part = {"life": imp.ARA1().at(values), "pm_effect": "minimal"}
    part["tasks"] = {"at": "s", "action": "pm"}
    plant = Plant(horizon=5, inspections={"s": {"every": 0.5}}, components={"a": part})
    agrees(plant.run(4000, seed=4), "failures", counts.mean(), stats.sem(counts))
    fit = imp.ARA1(pm="minimal").fit(plant.at({"components.a.count": 100}).trace(seed=4).to_log())
    assert (abs(fit.params - list(values.values())) < 4 * fit.bse).all()


@pytest.mark.parametrize("limit", [{"hard_life": 2}, {"scrap": 2}, {"visit_limit": 3}])
def test_limits_apply_to_the_part_whose_failure_caused_the_stop(limit):
    part = {"life": 0.75, "repair_effect": "perfect", "triggers": "s", "tasks": {"at": "s"}}
    keys = {"inspections": {"s": {"every": 1}}, "components": {"a": part | limit}}
    assert means("replacements repairs inspections", horizon=10, **keys) == (4, 9, 13)


@pytest.mark.parametrize(
    "cause",
    [
        {"tasks": {"at": "s", "action": "replace"}},
        {"tasks": {"at": "s"}, "hard_life": 2.5},
        {"repair_limit": 3},
        {"age_limit": 3},
    ],
)
def test_a_queued_part_whose_job_becomes_instant_needs_no_crew(cause):
    components = {
        "hog": {"life": 1, "replacement_time": 100},
        "b": {"life": 2, "repair_time": 1, **cause},
    }
    keys = {"crews": 1, "inspections": {"s": {"first": 3}}, "components": components}
    found = means("b.availability b.replacements b.waiting", horizon=5.5, **keys)
    assert found == pytest.approx((4 / 5.5, 1, 1.5 / 5.5))
    if "tasks" in cause:
        assert means("b.availability", horizon=10, **keys) == pytest.approx((0.4,))


def test_a_pm_that_finds_a_failure_is_done_as_well_as_the_repair():
    part = {"life": weibull(1, 3), "hidden": True, "repair_effect": "minimal"}
    part["tasks"] = {"at": "s", "action": "pm"}
    plant = Plant(horizon=10, closed=True, inspections={"s": {"every": 1}}, components={"a": part})
    run = plant.run(4000, seed=5)
    agrees(run, "pms", 10)
    agrees(run, "failures", 10 * (1 - math.exp(-1)))
    agrees(run, "repairs", 10 * (1 - math.exp(-1)))


@pytest.mark.parametrize(("effect", "pms", "down"), [("minimal", 1, 0.3), ("perfect", 0, 0.1)])
def test_a_pm_adds_its_time_to_a_repair_that_does_not_renew(effect, pms, down):
    part = {"life": 1, "repair_effect": effect, "repair_time": 0.1, "pm_time": 0.2}
    part |= {"triggers": "s", "tasks": {"at": "s", "action": "pm"}}
    keys = {"horizon": 2, "inspections": {"s": {}}, "components": {"a": part}}
    assert means("repairs pms availability", **keys) == pytest.approx((1, pms, 1 - down / 2))


@pytest.mark.parametrize(
    ("a", "expected"),
    [
        ({"life": 1}, (1, 1, 1)),  # back just in time to be struck
        ({"life": 2}, (1, 1, 0)),  # its own failure comes first
        ({"life": 4, "ageing": {"b": [2, 2]}}, (1, 1, 0)),
        ({"age_limit": 2}, (1, 0, 1)),
    ],
)
def test_ties_do_not_depend_on_the_order_of_writing(a, expected):
    parts = {"a": a | {"replacement_time": 1}, "b": {"life": 2, "replacement_time": 1}}
    for order in itertools.permutations(parts):
        plant = Plant(
            horizon=2.5, components={n: parts[n] for n in order}, structure={"parallel": order}
        )
        if a == {"life": 1}:
            assert plant.run(2).mean["outages"] == 0
        mean = plant.at({"components.b.induces": "a"}).run(2).mean
        assert tuple(mean[["outages", "a.failures", "induced"]]) == expected


@pytest.mark.parametrize(("n", "horizon"), [(365, 10), (8760, 1), (52, 3), (52, 60), (11, 3)])
def test_fractions_of_a_unit_add_up_to_it(n, horizon):
    part = {"hard_life": 1, "tasks": {"at": "s"}}
    plant = Plant(horizon=horizon, inspections={"s": {"every": 1 / n}}, components={"a": part})
    tick = {"input": "a", "output": "a", "delay": 1 / n}
    net = Net(horizon=horizon, places={"a": 1}, transitions={"tick": tick})
    for closed in (False, True):
        mean = plant.at(closed=closed).run(2).mean
        assert mean["s.stops"] == n * horizon - 1 + closed
        assert mean["replacements"] == horizon - 1 + closed
        assert net.at(closed=closed).run(2).mean["tick"] == mean["s.stops"]
    assert plant.at(closed=True).trace().events.query("event == 'replacement'")["time"].iloc[0] == 1


def test_models_with_different_ticks_share_their_random_numbers():
    part = {"life": weibull(1, 2), "replacement_time": exponential(5)}
    plant = Plant(horizon=10, inspections={"s": {"every": 1}}, components={"a": part})
    table = plant.sweep({"inspections.s.every": [1, 1 / 52, 1 / 365]}, "availability", seed=6)
    assert (table[["difference", "difference_stderr"]].abs() < 1e-12).all(axis=None)


def test_an_explosion_ends_at_the_cap_on_events():
    life = {"distribution": "loglinear", "rate": 0.01, "slope": 0.1}
    components = {"calm": {"life": 1}, "wild": {"life": life, "repair_effect": "minimal"}}
    plant = Plant(horizon=1000, components=components)
    with pytest.raises(imp.SimulationError, match=r"10,000,000 .* components\.wild.* max_events"):
        plant.run(2, seed=7)
    with pytest.raises(imp.SimulationError, match=r"passed 20 events .* components\.calm"):
        plant.at(max_events=20).run(2, seed=7)
    fail = {"input": "a", "output": "a", "delay": life, "age": "wear"}
    with pytest.raises(imp.SimulationError, match=r"most of them of fail\..* max_events"):
        Net(horizon=1000, places={"a": 1}, transitions={"fail": fail}, max_events=999).run(2)


def test_a_log_records_the_renewal_after_an_induced_failure():
    components = {
        "x": {"life": exponential(1), "induces": "a"},
        "a": {"count": 10, "life": weibull(1, 3), "repair_time": 0.01, "age_limit": 9},
    }
    trace = Plant(horizon=300, components=components).trace(seed=8)
    fit = imp.Renewal().fit(trace.to_log("a"))
    assert (abs(fit.params - [1, 3]) < 4 * fit.bse).all()
    assert "pools 2 components" in trace.to_log().notes[-1]
    assert not any("pools" in note for note in trace.to_log("a").notes)
