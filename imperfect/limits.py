"""How much we accept. `docs/limits.md` lists these; each is checked before the work begins."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from imperfect.errors import ImperfectError, ModelError

# Files. The first also bounds saved fits and studies.
MAX_BYTES = 4 * 2**30
MAX_MODEL_BYTES = 64 * 2**20

# Logs. Real ones pack to between a third and a fiftieth of their size.
MAX_ROWS = 50_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 500_000_000
MAX_SHEET_CELLS = 50_000_000
MAX_LAYERS = 3  # of archives
MAX_EXPANSION = 200
FREE_EXPANSION = 128 * 2**20

# Formulas of covariates.
MAX_FORMULA_LENGTH = 100_000
MAX_PRODUCTS = 1_000_000
MAX_COEFFICIENTS = 5_000
MAX_REPEATS = 1_000  # of a list, or characters of a computed text
MAX_SPLINE_DEGREE = 20  # the work grows as its square
MAX_SPLINE_KNOTS = 1_000  # or its df; the work grows as their cube

# Counts stay below this, and must fit in memory at the least that each one takes.
COUNT_LIMIT = 10**9
BYTES_EACH = {
    "components": 16,
    "draws": 170,
    "failures": 40,
    "folds": 24,
    "futures": 32,
    "points": 150,
    "predictions": 100,
    "replicates": 50,
    "replications": 0,
    "samples": 16,
    "states": 16,
    "systems": 80,
}
MAX_SEARCHES = 1_000_000  # for one plot of a likelihood
MAX_STUDY_PARTS = 1_000_000

# Simulations. `max_events=` raises the first two.
MAX_EVENTS = 10**8
MAX_SYSTEM_EVENTS = 10**7
MAX_POLICY_EVENTS = 20_000_000
MAX_REPAIR_MEMORY = 100_000  # of ARA and ARI, unless it is infinite
MAX_FORECAST_EVENTS = 250_000  # of one system in one future

# Plants, nets and groups.
MAX_PARTS = 10**6  # or tokens; each thread holds its own copy of them
MAX_NESTING = 100
MAX_COMBINATIONS = 10_000
MAX_TRACE_EVENTS = 10**7

_SMALL = 64 * 2**20  # not worth asking the system about
_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")


def check_size(name: str, n: int, kind: str) -> None:
    """Refuse too many of a kind in `BYTES_EACH`, which the argument `name` asks for."""
    if n >= COUNT_LIMIT:
        raise ModelError(
            f"{name} must be below the limit of {COUNT_LIMIT:,}, not {_figure(n)}. Ask for fewer."
        )
    check_memory(n * BYTES_EACH[kind], f"{n:,} {kind}")


def check_most(what: str, n: float, limit: int, remedy: str = "Ask for fewer") -> None:
    if n > limit:
        raise ModelError(f"that is {_figure(n)} {what}, past the limit of {limit:,}. {remedy}.")


def check_memory(
    size: float, what: str, error: type[ImperfectError] = ModelError, remedy: str = "Ask for fewer"
) -> None:
    """Refuse work that needs more bytes than this process can still take."""
    if size > _SMALL and size > (free := free_memory())[0]:
        raise error(
            f"{what} would take at least {in_gib(size)} of memory, past the limit of "
            f"{in_gib(free[0])} that {free[1]}. {remedy}, or run it with more memory."
        )


@contextmanager
def within_memory(
    what: str, error: type[ImperfectError] = ModelError, remedy: str = "Ask for fewer"
) -> Iterator[None]:
    """For work whose size shows only on the way."""
    try:
        yield
    except MemoryError:
        raise error(
            f"{what} passed the limit of the memory that this process may take. {remedy}, or run "
            "it with more memory."
        ) from None


def free_memory() -> tuple[float, str]:
    """The bytes that this process can still take, and what says so. Infinite if nothing does."""
    own, machine = _sizes(_PROC / "self/status"), _sizes(_PROC / "meminfo")
    swap, found = machine.get("SwapFree", 0), [(math.inf, "")]
    if "MemAvailable" in machine:
        found.append((machine["MemAvailable"] + swap, "this machine has free"))
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):
            total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
            found += [(total + swap, "this machine has")] * (total > 0)
        for cap, used in (resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData"):
            if (limit := resource.getrlimit(cap)[0]) != resource.RLIM_INFINITY:
                found.append((limit - own.get(used, 0), "ulimit leaves this process"))
    for limit in _cgroup_limits():
        found.append((limit + swap - own.get("RssAnon", 0), "its container leaves this process"))
    size, why = min(found)
    return max(size, 0), why


def in_gib(size: float) -> str:
    return f"{size / 2**30:,.{2 if size < 2**40 else 0}f}".removesuffix(".00") + " GiB"


def _figure(n: float) -> str:
    return f"{int(n):,}" if n < 1e18 else "over 10^18"


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="ascii", errors="replace")
    except OSError:
        return ""


def _sizes(path: Path) -> dict[str, int]:
    return {name: 1024 * int(n) for name, n in re.findall(r"(?m)^(\w+):\s+(\d+) kB", _read(path))}


def _cgroup_limits() -> Iterator[int]:
    """Of this process's group and those above it, in version 2 or 1."""
    for kind, group in re.findall(r"(?m)^\d+:(|memory):/(.*)", _read(_PROC / "self/cgroup")):
        name = "memory.limit_in_bytes" if kind else "memory.max"
        for folder in Path(group), *Path(group).parents:
            if (text := _read(_CGROUPS / kind / folder / name).strip()).isdecimal():
                yield int(text)
