import os
import signal
import subprocess
import sys
import threading
import time

import joblib
import pandas as pd
import pytest

import imperfect as imp
from imperfect.numerics.replicates import Failed, in_workers, replicate


def everything(**workers):
    log = imp.datasets.load("simulated_pumps")
    fit = imp.ARAInf().fit(log)
    return [
        fit.bootstrap(120, seed=1, **workers).params,
        imp.lr_tests(fit, {"rho": 0.42}, replicates=99, seed=1, **workers),
        imp.goodness_of_fit(fit, replicates=99, seed=1, **workers),
        imp.fit_groups(imp.NHPP(), log, "system", **workers).drop(columns="fit"),
        imp.studies.errors_by_length("B", [10, 20], replicates=3, **workers),
        imp.studies.ignored_frailty(2, 0.5, [0.1, 0.2], systems=30, failures=9, **workers),
        imp.compare_copulas(log, "frank", replicates=19, seed=1, **workers).drop(columns="fit"),
        imp.IAT1().fit(log).bootstrap(20, seed=1, **workers).params,
    ]


@pytest.mark.sweep
def test_a_seed_gives_one_result_on_processes_and_on_dask(threads):
    from distributed import Client, LocalCluster

    alone = everything()
    threads(2)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        on_dask = everything()
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 25
    for others in (on_dask, everything(n_jobs=2)):
        for one, other in zip(alone, others, strict=True):
            pd.testing.assert_frame_equal(one, other, check_exact=True)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_a_seed_gives_one_result_on_every_back_end(backend):
    fit = imp.ARAInf().fit(imp.datasets.load("simulated_pumps"))

    def work(**workers):
        closures = replicate(lambda rng: lambda x=rng.random(): x, 40, "", seed=1, **workers)  # noqa: B008
        estimates = fit.bootstrap(520, seed=1, **workers).params
        return [made() for made in closures.results], estimates.to_numpy().tolist()

    alone = work()
    with joblib.parallel_config(backend=backend):
        assert work() == alone
        assert work(n_jobs=2) == alone
        with pytest.raises(ZeroDivisionError):
            replicate(lambda rng: 1 / 0, 5, "faults", n_jobs=2)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.sweep
def test_ctrl_c_stops_running_and_waiting_work_on_dask():
    from distributed import Client, Event, LocalCluster

    def endless(part):
        Event("begun").set()
        while True:
            time.sleep(0.01)

    def interrupt():
        if Event("begun", client).wait(60):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask", n_jobs=2):
            threading.Thread(target=interrupt).start()
            with pytest.raises(KeyboardInterrupt):
                list(in_workers(endless, range(9), ""))
            for worker in client.nthreads():  # whose only thread must be free again
                last = client.submit(abs, -1, workers=worker, priority=-9, pure=False)
                assert last.result(60) == 1
            assert list(in_workers(abs, [-1, -2], "")) == [1, 2]
    finally:
        signal.signal(signal.SIGINT, before)


def test_our_errors_are_counted_and_others_raised():
    def task(rng):
        if (draw := rng.random()) < 0.3:
            raise imp.FitError("too low")
        return draw

    done = replicate(task, 50, "draws", seed=1, batch=7)
    assert done.outcomes == replicate(task, 80, "draws", seed=1).outcomes[:50]
    assert done.failed == {"too low": 50 - len(done.results)}
    assert Failed("too low") in done.outcomes
    assert min(done.results) >= 0.3
    with pytest.raises(ZeroDivisionError):
        replicate(lambda rng: 1 / 0, 5, "faults")


def test_the_progress_bar(capsys):
    list(in_workers(abs, [1, 2], "sums", [3, 4]))
    assert capsys.readouterr().err == ""
    list(in_workers(abs, [1, 2], "sums", [3, 4], progress=True))
    assert "7/7" in capsys.readouterr().err


@pytest.mark.parametrize("n_jobs", [0, 1.5, "all", True])
def test_a_bad_number_of_jobs(n_jobs):
    with pytest.raises(imp.ModelError, match="n_jobs must be"):
        list(in_workers(abs, [1], "sums", n_jobs=n_jobs))


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.sweep
def test_ctrl_c_stops_the_work_and_its_workers(n_jobs):
    import psutil

    script = f"""
import signal, imperfect as imp
signal.signal(signal.SIGINT, signal.default_int_handler)
fit = imp.ARAInf().fit(imp.datasets.load("simulated_pumps"))
fit.bootstrap(100, n_jobs={n_jobs})
try:
    print("started", flush=True)
    fit.bootstrap(2_000_000, n_jobs={n_jobs})
except KeyboardInterrupt:
    print("stopped", flush=True)
    input()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as run:
        try:
            assert run.stdout.readline() == "started\n"
            time.sleep(2)
            run.send_signal(signal.SIGINT)  # to the caller alone, as a notebook sends it
            assert run.stdout.readline() == "stopped\n"
            children = psutil.Process(run.pid).children()
            assert not [
                c
                for c in children
                if c.status() != "zombie" and "popen_loky" in " ".join(c.cmdline())
            ]
        finally:
            run.communicate("\n", timeout=120)
