"""Reproducibility, standard errors, precision, sweeps and optimisation."""

import _thread
import signal
import threading
import tracemalloc
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize

import imperfect as imp
from imperfect.systems import Group, Net, Plant, Run
from imperfect.systems.engine.simulator import Simulator
from imperfect.systems.results import Moments
from tests.systems.checks import agrees, exponential, shipped, weibull

POISSON = Plant(horizon=4, components={"a": {"life": exponential(1)}})
CROWD = Net(
    horizon=1,
    places={"a": 0},
    transitions={"come": {"output": "a", "delay": exponential(30)}},
    sensors={"inside": {"place": "a", "times": [0.5]}},
)
MODELS = [shipped("midsize"), CROWD]


def same(first, second):
    pd.testing.assert_frame_equal(first.measures, second.measures, check_exact=True)
    if isinstance(first, Run):
        pd.testing.assert_frame_equal(first.curves, second.curves, check_exact=True)


@pytest.mark.parametrize("model", MODELS, ids=["plant", "net"])
def test_results_depend_on_the_seed_and_not_on_threads(model, threads):
    alone = model.run(700, seed=1)
    threads(3)
    same(model.run(700, seed=1), alone)
    assert not model.run(700, seed=2).measures.equals(alone.measures)


@pytest.mark.sweep
def test_results_are_the_same_in_the_processes_of_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    life = imp.Geometric().at(scale=1, shape=2, ratio=0.9)  # its parameters hold an address
    fit = imp.HPP().fit(imp.HPP().at(rate=2).simulate(failures=40, seed=1))
    fitted = Group(horizon=2, age_limit=1, components={"a": {"life": fit, "count": 2}})
    tasks = [
        partial(MODELS[0].run, precision=0.03),
        partial(CROWD.run, 300),
        partial(POISSON.at({"components.a.life": life}).run, 300),
        partial(fitted.to_plant().run, 100),
        partial(fitted.solve, draws=3),
        partial(shipped("three_parts").to_plant().mean_field, 100, iterations=0),
    ]
    alone = [task(seed=1) for task in tasks]
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        for task, expected in zip(tasks, alone, strict=True):
            same(task(seed=1, n_jobs=2), expected)


def test_the_standard_error_of_a_poisson_count():
    run = POISSON.run(40_000, seed=3)
    assert run.stderr["failures"] == pytest.approx(2 / 200, rel=4 * np.sqrt(2.25 / 4 / 40_000))
    assert run.stderr["availability"] == 0
    assert run.correlation.loc["failures", "replacements"] == pytest.approx(1)


def test_moments_in_batches_are_those_of_the_whole():
    rng = np.random.default_rng(1)
    draws = np.arange(6000) // 2 % 1000
    rows = 1e8 + rng.normal(size=(6000, 2)) + np.outer(rng.normal(size=1000)[draws], [2, 0])
    plain, grouped = Moments(2, 2, 0), Moments(2, 2, 1000)
    for batch in np.array_split(np.arange(6000), 7):
        plain.add(rows[batch], draws[batch])
        grouped.add(rows[batch], draws[batch])
    frame = pd.DataFrame(rows - 1e8)
    assert list(plain.table()["stderr"]) == pytest.approx(list(frame.sem()))
    assert plain.correlation == pytest.approx(frame.corr().to_numpy())
    assert grouped.table()["stderr"][0] == pytest.approx(frame.groupby(draws).mean().sem()[0])
    assert grouped.table()["parameter_stderr"][0] == pytest.approx(2, rel=4 / np.sqrt(2000))
    assert np.isnan(grouped.table()["parameter_stderr"][1])  # not a false 0


def test_a_run_stops_soon_after_it_is_precise_enough():
    run = POISSON.run(precision=0.005, seed=4)  # needs (0.5 / 0.005)² replications
    assert run.stderr["failures"] <= 0.005 * run.mean["failures"]
    assert 9000 < run.replications < 13_500
    with pytest.warns(
        imp.ImperfectWarning, match="repairs did not reach a precision of 0.1 in 500"
    ):
        assert POISSON.run(500, precision={"repairs": 0.1}).notes


def test_memory_does_not_grow_with_replications():
    def peak(replications):
        tracemalloc.start()
        try:
            POISSON.run(replications)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    POISSON.run(2)
    assert peak(600_000) < 1.1 * peak(150_000)


@pytest.mark.parametrize("n_threads", [1, 2])
def test_ctrl_c_stops_a_replication_that_would_take_hours(n_threads, threads, monkeypatch):
    threads(n_threads)
    POISSON.run(2)
    drive = Simulator._drive

    def interrupted(*arguments):
        if threading.current_thread() is threading.main_thread():
            threading.Timer(0.02, _thread.interrupt_main).start()
        drive(*arguments)

    monkeypatch.setattr(Simulator, "_drive", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    try:
        with pytest.raises(KeyboardInterrupt):
            POISSON.at(horizon=1e11).run(2)
    finally:
        signal.signal(signal.SIGINT, before)


AGED = Plant(
    horizon=220,
    warmup=20,
    parameters={"limit": 0.5},
    components={
        "a": {
            "life": weibull(1, 3),
            "age_limit": "$limit",
            "failure_cost": 4,
            "replacement_cost": 1,
        }
    },
)


def cost_rate(limit):
    return (5 - 4 * np.exp(-(limit**3))) / integrate.quad(lambda t: np.exp(-(t**3)), 0, limit)[0]


def test_a_sweep_shares_its_random_numbers():
    table = AGED.sweep({"limit": [0.8, 0.82], "systems": [1, 2]}, "cost_rate", seed=5)
    first, second = table.loc[0.8, 1, "cost_rate"], table.loc[0.82, 1, "cost_rate"]
    assert first["mean"] == pytest.approx(AGED.at(limit=0.8).run(seed=5).mean["cost_rate"])
    assert second["difference_stderr"] < first["stderr"] / 2
    assert (
        abs(second["difference"] - (cost_rate(0.82) - cost_rate(0.8)))
        < 4 * second["difference_stderr"]
    )


def test_adding_a_component_leaves_the_others_random_numbers_alone():
    more = Plant(
        horizon=4, components={"new": {"life": weibull(1, 2)}, "a": {"life": exponential(1)}}
    )
    assert more.run(seed=6).mean["a.failures"] == POISSON.run(seed=6).mean["a.failures"]


def test_the_optimum_of_age_replacement():
    exact = optimize.minimize_scalar(cost_rate, bounds=(0.1, 2))
    best = AGED.optimize("cost_rate", bounds={"limit": (0.1, 2)}, replications=400, seed=7)
    assert cost_rate(best.values["limit"]) - exact.fun < 4 * best.stderr
    assert abs(best.mean - cost_rate(best.values["limit"])) < 4 * best.stderr
    worst = AGED.optimize(bounds={"limit": (0.6, 0.9)}, maximize=True, replications=50, seed=7)
    assert worst.values == {"limit": 0.9}
    assert "limit is on its bound" in worst.notes[-1]


def test_two_crews_are_best():
    plant = shipped("crews")
    best = plant.optimize(
        choices={"crews": [1, 2, 3], "age_limit": [12, 25, 60]}, replications=50, seed=8
    )
    assert best.values == {"crews": 2, "age_limit": 25}
    agrees(plant.run(50, seed=9), "cost", best.mean, best.stderr)


def test_availability_is_maximised_unless_told_otherwise():
    request = {"choices": {"crews": [1, 3]}, "replications": 4, "seed": 1}
    best = shipped("crews").optimize("availability", **request)
    assert best.values == {"crews": 3}
    assert repr(best).startswith("greatest availability")
    worst = shipped("crews").optimize("availability", maximize=False, **request)
    assert worst.values == {"crews": 1}
    assert repr(worst).startswith("least availability")


def test_a_group_is_swept_and_optimised_by_its_equations():
    part = {"life": weibull(1, 3), "failure_cost": 4, "replacement_cost": 1}
    group = Group(horizon=200, components={"a": part})
    table = group.sweep({"age_limit": [0.4, 0.8]}, "cost_rate")
    exact = [group.at(age_limit=limit).solve().mean["cost_rate"] for limit in (0.4, 0.8)]
    assert list(table["mean"]) == exact
    assert list(table["difference"]) == [0, exact[1] - exact[0]]
    best = group.optimize("cost_rate", bounds={"age_limit": (0.1, 2)})
    longrun = optimize.minimize_scalar(cost_rate, bounds=(0.1, 2))
    assert best.values["age_limit"] == pytest.approx(longrun.x, abs=0.02)
    agrees(group.to_plant().at(age_limit=0.8).run(200, seed=1), "cost_rate", exact[1])
