"""The disk cache and the threads, in fresh processes where that matters."""

import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numba
import numpy as np
import pytest
from numba.core import caching, ccallback

import imperfect as imp
from imperfect.numerics import internals
from imperfect.numerics.jit import Routine, block, call, kernel, vector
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


@pytest.mark.sweep
def test_cache_is_used_until_a_helper_changes_or_a_file_is_damaged(program):
    assert run_program(program) == ["2.0", "0"]
    assert run_program(program) == ["2.0", "1"]
    (program / "part.py").write_text(PART.format(30))
    assert run_program(program) == ["30.0", "0"]
    for file in (program / "__pycache__").glob("*.nb[ic]"):
        file.write_bytes(b"damaged")
    assert run_program(program) == ["30.0", "0"]
    assert run_program(program) == ["30.0", "1"]


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file size")
@pytest.mark.sweep
def test_a_failed_write_does_not_bring_back_old_machine_code(program):
    assert run_program(program) == ["2.0", "0"]
    # The index fits under this limit, and the machine code does not.
    capped = (
        "import os, resource\n"
        "if 'CAPPED' in os.environ: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    )
    edited = textwrap.dedent(PROGRAM).replace("twice(x)", "twice(x) + 5")
    (program / "program.py").write_text(edited.replace("import twice\n\n", "import twice, cap\n\n"))
    (program / "part.py").write_text(f"{PART.format(2)}{capped}\ncap = None\n")
    assert run_program(program, CAPPED="1") == ["7.0", "0"]
    assert run_program(program) == ["7.0", "0"]
    assert run_program(program) == ["7.0", "1"]


MOVES = {
    "cache class": "del caching.FunctionCache",
    "cache files": "caching.Cache.__init__ = lambda self, function: None",
    "callbacks": "del ccallback.CFunc",
}


@pytest.mark.parametrize("move", MOVES.values(), ids=MOVES)
def test_compiles_afresh_if_private_parts_of_numba_move(move, monkeypatch):
    monkeypatch.setattr(caching, "FunctionCache", caching.FunctionCache)
    monkeypatch.setattr(caching.Cache, "__init__", caching.Cache.__init__)
    monkeypatch.setattr(ccallback, "CFunc", ccallback.CFunc)
    for name in "_cache_class", "_warn_uncached":
        monkeypatch.setattr(internals, name, cache(getattr(internals, name).__wrapped__))
    public = ccallback.CFunc

    def cfunc(signature, **options):  # numba's own would follow the move
        def build(function):
            made = public(function, (signature.args, signature.return_type), {}, options)
            made.compile()
            return made

        return build

    monkeypatch.setattr(numba, "cfunc", cfunc)
    exec(move, {"caching": caching, "ccallback": ccallback})

    def double(params, work, n):
        block(work)[0, 0] = 2 * vector(params)[0]

    def run(address, params, work):
        call(address, params, work, 1)

    work = np.zeros((1, 128))
    with pytest.warns(imp.ImperfectWarning, match="compile in every run"):
        kernel(run)(Routine(double).address, np.array([4.0]), work)
    assert work[0, 0] == 8


def test_stops_clearly_without_a_part_of_numba_that_has_no_stand_in(monkeypatch):
    def first(params, work, n):
        vector(params)[0] = 0.0

    monkeypatch.delattr(numba.core.base.BaseContext, "populate_array")
    with pytest.raises(Exception, match=r"lacks populate_array\. Upgrade imperfect-repair"):
        _ = Routine(first).address
    assert internals.if_known(_nrt=False, _moved=True) == {"_nrt": False}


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
