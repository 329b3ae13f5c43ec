"""Bad models get errors that name the key."""

import copy
import math
import tomllib

import pytest

import imperfect as imp
from imperfect import Distribution
from imperfect.systems import Group, Net, Plant
from tests.systems.checks import MODELS, shipped

URGENT, FAIL = "components.urgent", "transitions.fail"
BAD = [
    ("crews", "crew", 2, "crew is no parameter or key. Did you mean 'crews'"),
    ("crews", "crews", 0, "crews must be a whole number from 1"),
    ("crews", "crews", True, "crews must be a whole number"),
    ("crews", "crews", None, "crew_cost is paid for each crew"),
    ("crews", "horizon", None, "horizon is missing"),
    ("crews", "horizon", math.inf, "horizon must be a number above 0"),
    ("crews", "warmup", 1e6, "warmup must be less than horizon"),
    ("crews", "age_limit", math.nan, f"{URGENT}.age_limit must be a number above 0, not nan"),
    ("crews", "components.urgen.count", 1, "no components.urgen. Did you mean 'urgent'"),
    ("crews", "crews.x", 1, "to set crews.x, crews must be a table"),
    ("crews", f"{URGENT}.cuont", 1, f"{URGENT}.cuont is not a known key. Did you mean 'count'"),
    ("crews", f"{URGENT}.failure_cost", -1, f"{URGENT}.failure_cost must be a finite number"),
    ("crews", f"{URGENT}.life", 0, f"{URGENT}.life must be a number above 0"),
    ("crews", f"{URGENT}.life", "weibull", f"{URGENT}.life must be a number, or a distribution"),
    ("crews", f"{URGENT}.life.shape", "2", f"{URGENT}.life: shape must be a finite number"),
    ("crews", f"{URGENT}.life.mean", 2, "mean and scale say the same.* set it to None"),
    ("crews", f"{URGENT}.life.distribution", "weibul", "Did you mean 'weibull'"),
    ("crews", f"{URGENT}.life", {"model": "ara1", "scale": 1, "shape": 2}, "Add the key rho"),
    ("crews", f"{URGENT}.replacement_time", 1e-9, "replacement_time is about 1e-09, too short"),
    ("crews", f"{URGENT}.age_limit", "$limit", "names 'limit', which is not a parameter"),
    ("crews", f"{URGENT}.triggers", "stop", "'stop', which is not an inspection"),
    ("crews", f"{URGENT}.ageing", {"routine": 2}, "ageing.routine must list the rates"),
    ("crews", f"{URGENT}.hidden", 1.5, "hidden must be a number of at least 0 and at most 1"),
    ("crews", "structure", {"at_least": 4, "of": "urgent"}, "structure.at_least must be .* to 3"),
    (
        "crews",
        "structure",
        {"series": [{"parallel": ["x"]}]},
        "structure.series.0.parallel names 'x'",
    ),
    ("blades", "components.blade.tasks.action", "fix", "tasks.0.action must be one of 'test'"),
    ("blades", "inspections.shop.every", 0, "inspections.shop.every must be a number above 0"),
    ("bad_actors", f"{FAIL}.input", "operatin", "input names 'operatin'.* Did you mean"),
    ("bad_actors", f"{FAIL}.colours", [0], "colours repeats the colours of delay"),
    ("bad_actors", f"{FAIL}.delay.x", 1, f"a colour in {FAIL}.delay must be a whole number"),
    ("bad_actors", f"{FAIL}.enablers", {"test": 0}, "enablers.test must be a whole number"),
    ("bad_actors", f"{FAIL}.keep", 0, "keep has nothing to act on"),
    ("bad_actors", "places.test", {"fuse": "test"}, "places.test.fuse leads in a circle"),
    ("bad_actors", "places.test", -1, "places.test.tokens must be a whole number"),
    ("bad_actors", "sensors.waiting.times", [-1], "times must be a finite number of at least 0"),
    ("bad_actors", "places.test", {0: 3, 1: 2}, "places.test has colours .* under tokens"),
    ("crews", "urgent.count", 1, "Did you mean 'components.urgent.count'"),
    ("crews", f"{URGENT}.life", "pumps.json", 'as {process = "pumps.json"}'),
    ("crews", f"{URGENT}.life.distribution", "normal", "Choose from .*weibull.*arrhenius"),
    ("bad_actors", "sensors.waiting.firings", "fail", "needs exactly one of firings, place, total"),
    ("five_parts", "components.part.life", 3, "components.part.life must be random"),
    ("five_parts", "crews", 3, "crews is no parameter or key"),
]


@pytest.mark.parametrize(("model", "key", "value", "message"), BAD)
def test_the_error_names_the_key(model, key, value, message):
    with pytest.raises(imp.ModelError, match=message):
        shipped(model).at({key: value})


def paths(value, path=()):
    items = (
        value.items()
        if isinstance(value, dict)
        else enumerate(value)
        if isinstance(value, list)
        else ()
    )
    for key, item in items:
        yield (*path, key)
        yield from paths(item, (*path, key))


@pytest.mark.parametrize("name", ["blades", "crews", "bad_actors", "three_parts"])
def test_any_wrong_value_anywhere_raises_our_error(name):
    keys = tomllib.loads((MODELS / f"{name}.toml").read_text())
    kind = {"plant": Plant, "net": Net, "group": Group}[keys.pop("kind")]
    for path in paths(keys):
        for value in (math.nan, -(10**400), "?", [["?"]], {"?": "?"}):
            changed = table = copy.deepcopy(keys)
            for step in path[:-1]:
                table = table[step]
            table[path[-1]] = value
            with pytest.raises(imp.ModelError):
                kind(**changed)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.run(1), "replications must be a whole number from 2"),
        (lambda m: m.run(seed=-1), "seed must be"),
        (lambda m: m.run(n_jobs=0), "n_jobs must be"),
        (lambda m: m.run(precision=0), "precision must be a number above 0"),
        (lambda m: m.run(precision={"costs": 0.1}), "Did you mean 'cost'"),
        (lambda m: m.sweep({"crews": 2}), "values.crews must be a list"),
        (lambda m: m.sweep({"crews": [1, 0]}), "at crews=0: crews must be"),
        (lambda m: m.run(njobs=2), "no option njobs=. Did you mean 'n_jobs'"),
        (lambda m: m.sweep({"crews": [1]}, replicates=9), "Did you mean 'replications'"),
        (lambda m: m.optimize(maximise=True), "Did you mean 'maximize'"),
        (lambda m: m.mean_field(iteration=1), "Did you mean 'iterations'"),
        (lambda m: shipped("five_parts").solve(draw=9), "Did you mean 'draws'"),
        (lambda m: m.optimize({"crews": [1, 2]}), "Pass the values to try as choices="),
        (lambda m: m.optimize(bounds={"crews": (1, 7)}), "only whole numbers.* in choices"),
        (lambda m: m.optimize(bounds={"warmup": (0, 1e99)}), "warmup must be less than horizon"),
        (lambda m: m.optimize(), "nothing to optimise"),
        (lambda m: m.optimize(bounds={"age_limit": (9, 1)}), "bounds.age_limit must be a least"),
        (lambda m: m.at({"parameters.spare": 1}).at(spare=2), "nothing uses the parameter spare"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(imp.ModelError, match=message):
        call(shipped("crews"))


def test_keys_without_effect_are_noted():
    part = {"life": 5, "hard_life": 3, "hidden": True}
    assert Plant(horizon=1, components={"a": part}).run(2).notes == (
        "components.a.hard_life has no effect: it has no tasks.",
        "components.a has no tasks, so its hidden failures are never found.",
    )


def test_a_model_does_not_change_with_the_tables_it_was_made_from():
    part = {"life": 1}
    plant = Plant(horizon=3.5, components={"a": part})
    part["life"] = 2
    assert plant.at(closed=True).run(2).mean["failures"] == 3
    assert plant.at({"components.a.count": 2}).run(2).mean["failures"] == 6
    assert plant.run(2).mean["failures"] == 3


def test_a_parameter_set_to_none_removes_the_keys_that_use_it():
    assert shipped("crews").at(age_limit=None).run(2, seed=1).mean["scheduled"] == 0


def test_a_path_may_enter_a_distribution_or_a_process():
    def failures(life, **changes):
        plant = Plant(horizon=9, components={"a": {"life": life}})
        changed = plant.at({f"components.a.life.{key}": value for key, value in changes.items()})
        return changed.run(20, seed=1).mean["failures"]

    gentle, steep = (Distribution("weibull", mean=1, shape=shape) for shape in (1, 4))
    assert failures(gentle, shape=4) == failures(steep) != failures(gentle)
    process = imp.ARA1().at(scale=1, shape=2, rho=0.2)
    assert failures(process, rho=0.9) == failures(process.at(rho=0.9)) < failures(process)
