"""Systems that are stepped from event to event under a rule written in Python.

Random numbers belong to a path and a step, so the same path under two rules shares them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from imperfect.core.effects import NOTHING, REPAIR
from imperfect.errors import SimulationError
from imperfect.numerics.arrays import Bools, Floats, Ints
from imperfect.numerics.jit import kernel
from imperfect.numerics.streams import uniform
from imperfect.simulation.population import PopulationNodes
from imperfect.simulation.states import States

Result = TypeVar("Result")

REPLACE = -1  # in place of an effect's code: the system is exchanged for a new one
BATCHES = 32  # sets of paths, whose scatter gives the standard error
_MOST_LANES = 400_000
_MAX_STALLS = 12


@dataclass(frozen=True)
class SimulationBudget:
    """How hard to try.

    Attributes:
        key: Of the random numbers.
        events: About how many to simulate.
        steps: The most for one path. One that needs more counts as infinite, or if `strict`
            raises an error.
        tolerance: Of formulas, as a share. With infinity they are not refined.
    """

    key: np.uint64
    events: float = 2e6
    steps: int = 30_000
    strict: bool = True
    tolerance: float = 1e-6

    @property
    def rough(self) -> bool:
        """Whether this is one of many draws, for which a quick answer will do."""
        return self.tolerance == math.inf


class PolicySimulator:
    """Lanes are in the order of the members, then of the cases, then of the paths.

    Attributes:
        lane: The numbers of the lanes that still run, to which the other arrays belong.
        born: When each system was last replaced.
        renewals: How often it has been.
        failures: The failures since then.
        pms: The PMs since then.
        before: The virtual age just before the last event, if `watch` is set.
    """

    def __init__(
        self,
        members: PopulationNodes,
        cases: int,
        paths: int,
        effort: SimulationBudget,
        age: Floats | float = 0.0,
    ) -> None:
        self.lane = np.arange(len(members) * cases * paths)
        member = self.lane // (cases * paths)
        self.case, self._path = self.lane // paths % cases, member << 20 | self.lane % paths
        self.cell = self.lane // paths * BATCHES + self.lane % paths % BATCHES
        self.states = States.at_age(members.mechanism, member, age)
        self.multiplier, self._effort = members.multiplier[member], effort
        self.now, self.born, self.before = np.zeros((3, len(member)))
        self.failures, self.pms, self.renewals, self._stalls = np.zeros((4, len(member)), np.int64)
        self.steps, self.events, self.watch = 0, 0, False

    def __len__(self) -> int:
        return len(self.lane)

    @np.errstate(all="ignore")
    def gaps(self) -> Floats:
        """The time to the next failure, if nothing is done first."""
        gaps = self.states.wait(-np.log(self._uniforms(0)) / self.multiplier)
        if not (gaps >= 0).all() or np.isnan(self.states.age).any():
            raise SimulationError(
                "the intensity turns negative or is not a number. These parameter values do not "
                "define a process that far."
            )
        return gaps

    @np.errstate(all="ignore")
    def step(
        self, gaps: Floats, due: Floats, planned: Ints | int, repair: Ints | int = REPAIR
    ) -> tuple[Bools, Bools]:
        """Go on to the failure or to what is `due`. Returns which failed, and which are new."""
        failed = gaps < due
        gap, code = np.where(failed, gaps, due), np.where(failed, repair, planned)
        new, then = code == REPLACE, self.now + gap
        gap = np.where(gap < math.inf, gap, 0.0)
        if self.watch:
            self.before = self.states.after(gap).age
        chance = self._uniforms(1) if self.states.mechanism.draws else 1.0
        self.states = self.states.after(gap, np.maximum(code, NOTHING), chance)
        self._stalls = np.where(then > self.now * (1 + 1e-13), 0, self._stalls + 1)
        self.now, self.failures, self.pms = then, self.failures + failed, self.pms + ~failed
        if len(renewed := np.flatnonzero(new)):
            self.states.data[renewed] = self.failures[renewed] = self.pms[renewed] = 0
            self.born[renewed] = then[renewed]
            self.renewals[renewed] += 1
        self.steps, self.events = self.steps + 1, self.events + len(self)
        return failed, new

    def runaway(self, going: Bools) -> Bools:
        """Which of the lanes that are still going have exploded or run out of steps."""
        stalled = going & (self._stalls > _MAX_STALLS)
        if self.steps < self._effort.steps:
            return stalled
        if self._effort.strict and (going & ~stalled).any():
            raise SimulationError(
                f"a system has more than {self.steps:,} events in that time, which is too many to "
                "simulate. Check the unit of time, or ask about a shorter time."
            )
        return going

    def keep(self, going: Bools) -> None:
        if not going.all():
            index = np.flatnonzero(going)
            self.states = self.states.take(index)
            for name, value in vars(self).items():
                if isinstance(value, np.ndarray):
                    setattr(self, name, value[index])

    def _uniforms(self, purpose: int) -> Floats:
        out = np.empty(len(self))
        _fill(self._effort.key, self._path, 2 * self.steps + purpose, out)
        return out


def within_budget(
    run: Callable[[int], tuple[Result, int]],
    members: PopulationNodes,
    cases: int,
    effort: SimulationBudget,
) -> Result:
    """`run(paths)` gives a result and its number of events. A trial shows how many paths fit."""
    trial, events = run(BATCHES)
    rounds = min(effort.events / max(events, 1), _MOST_LANES / (len(members) * cases * BATCHES))
    rounds = int(rounds / members.model.expense)
    return trial if rounds < 2 else run(rounds * BATCHES)[0]


@np.errstate(all="ignore")
def batch_means(values: Floats, axis: int) -> tuple[Floats, Floats]:
    """The mean over the batches, and its standard error; 0 if the mean is infinite."""
    error = values.std(axis=axis, ddof=1) / math.sqrt(values.shape[axis])
    return values.mean(axis=axis), np.nan_to_num(error, posinf=0.0)


@kernel
def _fill(key: np.uint64, paths: Ints, index: int, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = uniform(key, (paths[i] << 22) + index)
