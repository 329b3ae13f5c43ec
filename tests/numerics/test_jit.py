"""The disk cache and the threads, in fresh processes where that matters."""

import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import pytest

import imperfect as imp
from imperfect.numerics.threads import in_threads

PROGRAM = """
    from imperfect.numerics.jit import kernel
    from part import twice

    @kernel
    def run(x):
        return twice(x)

    print(run(1.0), sum(run.stats.cache_hits.values()))
"""
PART = "from imperfect.numerics.jit import inline\n@inline\ndef twice(x):\n    return {} * x\n"


def run_program(folder, **environment):
    base = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-B", folder / "program.py"],
        env=base | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return done.stdout.split()


@pytest.fixture
def program(tmp_path):
    (tmp_path / "program.py").write_text(textwrap.dedent(PROGRAM))
    (tmp_path / "part.py").write_text(PART.format(2))
    return tmp_path


def test_cache_is_used_until_a_helper_changes_or_a_file_is_damaged(program):
    assert run_program(program) == ["2.0", "0"]
    assert run_program(program) == ["2.0", "1"]
    (program / "part.py").write_text(PART.format(30))
    assert run_program(program) == ["30.0", "0"]
    for file in (program / "__pycache__").glob("*.nb[ic]"):
        file.write_bytes(b"damaged")
    assert run_program(program) == ["30.0", "0"]
    assert run_program(program) == ["30.0", "1"]


def test_works_where_no_cache_folder_can_be_written(program):
    # Permissions do not stop root, but nobody can make a folder where a file is.
    (program / "__pycache__").write_text("")
    nowhere = str(program / "__pycache__" / "folder")
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], nowhere)
    assert run_program(program, **homes) == ["2.0", "0"]
    assert not list(program.rglob("*.nbi"))


def test_calls_from_several_threads_give_the_serial_results():
    def work(seed):
        log = imp.ARA1().at(scale=1, shape=2, rho=0.6).simulate(300, failures=150, seed=seed)
        return imp.ARA1().fit(log).params.tolist()

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(work, range(12))) == [work(seed) for seed in range(12)]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_threads_work_in_a_forked_child():
    code = """
        import os, warnings
        from imperfect.numerics.threads import in_threads, set_threads
        set_threads(2)
        in_threads(lambda a, b: None, 2, 1e9)
        if os.fork() == 0:
            in_threads(lambda a, b: None, 2, 1e9)
            os._exit(7)
        print(os.waitstatus_to_exitcode(os.wait()[1]))
    """
    command = [sys.executable, "-c", textwrap.dedent(code)]
    assert subprocess.check_output(command, text=True, timeout=120).strip() == "7"


def test_an_error_in_a_worker_reaches_the_caller(threads):
    def task(start, stop):
        if start:
            raise KeyError(start)

    threads(2)
    with pytest.raises(KeyError):
        in_threads(task, 2, 1e9)
    with pytest.raises(imp.ModelError, match="at least 1"):
        imp.set_threads(0)
