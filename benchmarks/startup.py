"""The whole command, from starting Python to printing the summary."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import imperfect as imp
from benchmarks.measure import Result, best_time


def _run(command: list[str], cache: str) -> str:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    return subprocess.run(
        command, env=environment, check=True, capture_output=True, text=True
    ).stderr


def run() -> Iterator[Result]:
    script = str(Path(sys.executable).with_name("imperfect"))
    imports = [sys.executable, "-c", "import pandas, scipy.optimize, numba"]
    for model in ("arainf", "ara1"):
        command = [script, "fit", str(imp.datasets.path("brumunddal")), "--model", model]
        with tempfile.TemporaryDirectory() as cache:
            said = []
            first = best_time(lambda: said.append(_run(command, cache)), 1)  # noqa: B023
            assert "compiling" in said[0]
            assert "compiling" not in _run(command, cache)
            cached = best_time(partial(_run, command, cache))
            reference = best_time(partial(_run, imports, cache))
        work = f"`imperfect fit --model {model}`"
        yield Result(f"{work}, cached", cached, reference, "imports alone", at_most=2)
        yield Result(f"{work}, first run", first, reference, "imports alone", at_most=15)
