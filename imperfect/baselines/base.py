"""What a hazard family supplies, the work array through which it does, and its use on arrays."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from imperfect.numerics.arrays import Floats
from imperfect.numerics.jit import BLOCK, Routine, call, kernel
from imperfect.numerics.parameter import Parameter
from imperfect.numerics.threads import in_threads

# Each column of a work array is one interval: it starts at AGE and lasts GAP.
AGE, GAP, FAILED, CUMULATIVE = range(4)
# log λ(AGE + GAP) where FAILED, else 0; and Λ(AGE + GAP) − Λ(AGE).
LOG_RATE, INTEGRAL = 4, 10
# Each is followed by its derivatives in the shape coordinate B and the age A.
B, BB, A, BA, AA = range(1, 6)
ROWS = 16


@dataclass(frozen=True, eq=False)
class Baseline:
    """A family of hazards λ of a new system.

    Attributes:
        interval: Fills LOG_RATE and INTEGRAL from AGE, GAP and FAILED.
        inverse: Fills GAP with the time from AGE until the hazard adds up to CUMULATIVE;
            infinity if it never does.
        jets: As `interval`, with the derivatives too, for a first parameter of 1.
        level: How the first parameter multiplies the hazard, if it does: as a `"rate"`, or
            as a `"scale"` to the power of minus the shape. It is then profiled out.
        constant_at: The parameter that decides between ageing and improving, and the value
            at which the hazard is constant.
        regular_at_zero: Whether the hazard of a new system is always finite and positive.
        any_unit: Whether the parameters' `time_power` says how they change with the unit.
        tail: Whether survival may fall very slowly with age, or even only as a power of it.
        source: The distribution that it stretches, if it was made from one.
    """

    name: str
    parameters: tuple[Parameter, ...]
    interval: Routine
    inverse: Routine
    jets: Routine | None = None
    level: Literal["rate", "scale"] | None = None
    constant_at: tuple[str, float] | None = None
    regular_at_zero: bool = False
    any_unit: bool = True
    tail: Literal["light", "heavy", "power"] = "light"
    source: object = None

    @property
    def memoryless(self) -> bool:
        return self.level == "rate" and len(self.parameters) == 1

    def __repr__(self) -> str:
        return repr(self.name)


SCALE = Parameter("scale", positive=True, time_power=1, reach=2.0)
RATE = Parameter("rate", positive=True, time_power=-1, reach=2.0)
# Beyond 0.01 and 200 the intervals are not random in any useful sense.
SHAPE = Parameter("shape", positive=True, limits=(-4.6, 5.3), starts=(0.7, -0.5, 1.8))


def from_lifelines(given: object) -> bool:
    return type(given).__module__.startswith("lifelines")


def is_distribution(given: object) -> bool:
    return hasattr(given, "sf") or from_lifelines(given)


def log_hazard(baseline: Baseline, params: Floats, t: Floats) -> Floats:
    return apply_routine(baseline.interval, params, t, 0.0, GAP, LOG_RATE)


def cumulative_hazard(baseline: Baseline, params: Floats, t: Floats) -> Floats:
    return apply_routine(baseline.interval, params, 0.0, t, GAP, INTEGRAL)


def age_at(baseline: Baseline, params: Floats, cumulative: Floats) -> Floats:
    """The inverse of `cumulative_hazard`."""
    return apply_routine(baseline.inverse, params, 0.0, cumulative, CUMULATIVE, GAP)


def apply_routine(
    routine: Routine,
    params: Floats,
    age: Floats | float,
    given: Floats | float,
    row: int,
    result: int,
) -> Floats:
    ages, values = (np.array(a, np.float64, order="C") for a in np.broadcast_arrays(age, given))
    out, address, params = np.empty(ages.shape), routine.address, np.array(params, order="C")

    def task(first: int, last: int) -> None:
        part = slice(first, last)
        work = np.empty((ROWS, BLOCK))
        _run(address, params[part], ages[part], values[part], row, result, work, out[part])

    in_threads(task, len(out), out.size)
    return out


@kernel
def _run(
    routine: int,
    params: Floats,
    ages: Floats,
    given: Floats,
    row: int,
    result: int,
    work: Floats,
    out: Floats,
) -> None:
    for point in range(len(out)):
        for start in range(0, out.shape[1], BLOCK):
            n = min(BLOCK, out.shape[1] - start)
            for i in range(n):
                work[AGE, i], work[row, i] = ages[point, start + i], given[point, start + i]
                work[FAILED, i] = 1.0
            call(routine, params[point], work, n)
            for i in range(n):
                out[point, start + i] = work[result, i]
