"""What a result says about itself: idle settings, rare events, and its seed."""

import math

import pytest

import imperfect as imp
from imperfect import Distribution
from imperfect.systems import Group, Net, Plant
from tests.systems.checks import MODELS, agrees, exponential, shipped, weibull

RARE = {
    "f": {"life": exponential(10), "replacement_cost": 10},
    "big": {"life": exponential(2e-4), "failure_cost": 1e6},
}
RARE_NET = Net(
    horizon=10,
    places={"a": 1},
    transitions={n: {"input": "a", "output": "a", "delay": c["life"]} for n, c in RARE.items()},
    sensors={
        "often": {"firings": "f"},
        "seldom": {"firings": "big"},
        "cost": {"total": {"often": 10, "seldom": 1e6}},
    },
)


@pytest.mark.parametrize("model", [Plant(horizon=10, components=RARE), RARE_NET], ids=repr)
def test_precision_waits_for_a_rare_costly_event(model):
    for seed in range(5):
        run = model.run(20_000, precision={"cost": 0.25}, seed=seed)
        assert run.replications > 1000
        agrees(run, "cost", 3000)
    with pytest.warns(imp.ImperfectWarning, match="cost did not reach"):
        assert model.run(3000, precision={"cost": 0.01}, seed=1).replications == 3000
    (note,) = model.run(100, seed=1).notes
    assert "seen under 10 times in 100 replications: big" in note
    assert model.sweep({"horizon": [9, 10]}, "cost", replications=100).attrs["notes"] == (note,)


def test_precision_waits_only_so_long_and_only_for_what_can_occur():
    plant = Plant(horizon=10, components=RARE)
    run = plant.at({"components.big.life.rate": 1e-12}).run(precision=0.01, seed=1)
    assert 10_000 <= run.replications < 13_000
    assert "big.failures" in run.notes[0]
    for never in (math.inf, 11, Distribution("uniform", low=11, high=12)):
        run = plant.at({"components.big.life": never}).run(precision=0.02, seed=1)
        assert (run.replications, run.notes) == (128, ())


def test_a_rare_outage_is_a_priced_event():
    part = {"count": 3, "life": exponential(0.1), "replacement_time": 0.01}
    plant = Plant(horizon=10, components={"a": part}, structure={"parallel": "a"}, downtime_cost=9)
    assert "replications: outages." in plant.run(100, seed=1).notes[0]


HOT = {"distribution": "arrhenius", "scale": 9, "temperature_sd": 5}
PM = {"tasks": {"at": "s", "action": "pm"}}


@pytest.mark.parametrize(
    ("part", "stop", "note"),
    [
        ({"life": imp.NHPP().at(scale=1, shape=2), **PM}, {"every": 1}, "takes a pm as minimal"),
        ({"life": exponential(1), **PM}, {"every": 1}, "its failure rate is constant"),
        ({"life": 5, **PM}, {}, "inspections.s never takes place"),
        ({"life": HOT | {"activation": 8e3, "temperature": 85}}, {"first": 1}, "If it is °C"),
        ({"life": HOT | {"activation": 0.7, "temperature": 358}}, {"first": 1}, "If it is eV"),
    ],
)
def test_idle_settings_of_a_plant(part, stop, note):
    run = Plant(horizon=2, components={"a": part}, inspections={"s": stop}).run(2)
    assert [note in found for found in run.notes if "few events" not in found] == [True]
    assert run.notes[0][:30] in repr(run.measures)


@pytest.mark.parametrize(
    ("tokens", "keys", "note"),
    [
        (1, {"delay": exponential(1), "weight": 9}, "t.weight has no effect on a random delay"),
        (1, {"weight": 9, "priority": 1}, "t.weight has no effect: no other transition"),
        (1, {"colours": [1]}, "t can never fire: no token of a colour that it takes can reach a"),
        (1, {"inhibitors": "a"}, "t can never fire: the tokens that it needs also inhibit it"),
        (1, {"enablers": "b"}, "t can never fire: no token can reach b"),
        (1, {"delay": HOT | {"activation": 0.7, "temperature": 358}}, "If it is eV"),
        (0, {}, "no tokens and no source"),
    ],
)
def test_idle_settings_of_a_net(tokens, keys, note):
    transitions = {"t": {"input": "a", **keys}, "u": {"input": "a", "delay": exponential(1)}}
    run = Net(horizon=1, places={"a": tokens, "b": 0}, transitions=transitions).run(2)
    assert [note in found for found in run.notes if "few events" not in found] == [True]


def test_a_colour_that_is_reached_by_counting_is_possible():
    transitions = {
        "up": {"input": "a", "output": "a", "delay": 1, "colour_change": 7},
        "down": {"input": "a", "output": "b", "delay": 2.5, "colour_change": -12},
        "out": {"input": "b", "colours": [2]},
    }
    run = Net(horizon=3, places={"a": 1, "b": 0}, transitions=transitions).run(2)
    assert (run.mean["out"], run.notes) == (1, ())


@pytest.mark.parametrize("name", sorted(file.stem for file in MODELS.glob("*.toml")))
def test_no_shipped_model_has_an_idle_setting(name):
    assert shipped(name)._notes == ()


def test_a_curve_is_cut_at_the_horizon():
    run = shipped("bad_actors").at(horizon=100).run(2)
    assert list(run.curves.loc["operating"].index) == [0, 10, 25, 50, 100]
    notes = [note for note in run.notes if "few events" not in note]
    assert notes == ["sensors.operating.times outside 0 to 100 are left out: 200, 300."]


def test_sweeps_and_optima_carry_the_notes():
    part = {"life": weibull(1, 2), "replacement_time": 0.1, "hard_life": 1}
    plant, key = Plant(horizon=9, components={"a": part}), "components.a.hard_life"
    assert "hard_life has no effect" in repr(plant.sweep({key: [1, 2]}, replications=10))
    best = plant.optimize("availability", bounds={key: (1, 2)}, replications=10)
    assert "hard_life has no effect" in repr(best)
    assert f"{key} made no difference to availability." in best.notes
    assert "bound" not in repr(best)


@pytest.mark.parametrize("name", ["midsize", "inspection"])
def test_a_run_without_a_seed_can_be_repeated_and_traced(name):
    model = shipped(name)
    run, trace = model.run(20), model.trace()
    assert f"Seed {run.seed}." in repr(run)
    assert model.run(20, seed=run.seed).measures.equals(run.measures)
    assert model.trace(seed=trace.seed).events.equals(trace.events)
    table = model.sweep({"closed": [False, True]}, replications=20)
    again = model.sweep({"closed": [False, True]}, replications=20, seed=table.attrs["seed"])
    assert again.equals(table)


def test_a_solved_group_has_no_seed():
    assert Group(horizon=1, components={"a": {"life": weibull(1, 2)}}).solve().seed is None


def test_notes_carry_codes():
    def codes(notes):
        return [note.code for note in notes]

    part = {"life": exponential(1), "hidden": True, "pm_cost": 1}
    plant = Plant(horizon=10, components={"a": part}, inspections={"i": {}})
    assert codes(plant.run(seed=1).notes) == ["no-effect", "never-found", "never-inspected"]
    assert codes(plant.mean_field(100, seed=1).notes)[-1] == "partial-cost"
    assert codes(plant.trace(seed=1).to_log().notes) == ["simulated-in-plant"]
    best = plant.optimize("availability", bounds={"horizon": (1, 2)}, replications=100, seed=1)
    assert codes(best.notes)[0] == "on-bound"
    table = RARE_NET.sweep({"horizon": [9, 10]}, "cost", replications=100, seed=1)
    (note,) = table.attrs["notes"]
    assert (note.code, note.values) == ("rare-priced", {"events": ["big"]})
