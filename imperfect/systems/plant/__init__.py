"""The plant simulator: components, crews, inspections and what couples them."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Unpack

from imperfect.console import printed
from imperfect.keys import Keys, check_options, check_whole
from imperfect.numerics.replicates import Workers, check_count, seeds_of
from imperfect.numerics.streams import Seed
from imperfect.systems.lives import Draws
from imperfect.systems.plant.build import PlantSimulator
from imperfect.systems.plant.mean_field import MeanField, check_separable, iterate
from imperfect.systems.plant.spec import PlantKeys, read_plant
from imperfect.systems.plant.trace import PlantTrace, plant_trace
from imperfect.systems.replications import named_seed
from imperfect.systems.simulated import Simulated


class Plant(Simulated):
    """A system of components that fail, wait for crews, and are inspected and mended.

    Args:
        horizon: The time at which each replication stops. See also `warmup` and `closed`.
        components: A `Component` for each name.
        inspections: An `Inspection` for each name.
        structure: When the plant works: `{"series": [...]}`, `{"parallel": [...]}` or
            `{"at_least": k, "of": [...]}`, over components and further such blocks. By default
            it needs every part.
        crews: How many jobs can go on at once. By default any number.
        crew_cost: The cost of one crew for a unit of time.
        downtime_cost: The cost of a unit of time in which the plant does not work.
        systems: The number of independent copies of the plant, whose counts and costs are added.
    """

    _known = tuple(PlantKeys.__annotations__)

    def __init__(self, **keys: Unpack[PlantKeys]) -> None:
        super().__init__(**keys)

    def _read(self, keys: Keys) -> None:
        super()._read(keys)
        spec = self._spec = read_plant(keys, self._load)
        prices = [spec.crew_cost, spec.downtime_cost, *(stop.cost for stop in spec.inspections)]
        for component in spec.components:
            prices += [*component.costs.values(), *(mode.cost for mode in component.modes)]
        self._notes, self._main = spec.notes, "cost" if any(prices) else "failures"

    def _simulator(self, draws: Draws) -> PlantSimulator:
        return PlantSimulator(self._spec.with_lives(draws.apply))

    def trace(self, replication: int = 0, *, seed: Seed = None) -> PlantTrace:
        """The events of one replication, the same that `run` makes with this seed."""
        seed = named_seed(seed)
        return plant_trace(self._spec, self._traced(replication, seed), seed)

    def mean_field(
        self,
        replications: int | None = None,
        *,
        iterations: int = 20,
        setback: int | None = None,
        seed: Seed = None,
        **workers: Unpack[Workers],
    ) -> MeanField:
        """Approximate the plant by one-part models, and compare that with the coupled plant.

        The failures of all other parts reach each part as Poisson shocks, whose rates are
        iterated from none until they agree with the failures that they give.

        Args:
            replications: Of the coupled plant, and of every part in each iteration.
            iterations: The most to make. 0 gives the parts without any coupling.
            setback: Follow Valenzuela (2014): a part's own failure, induced or not, restarts the
                time to the next stop and takes this many steps off its tasks' counts. By default
                it does what it does in the plant.
        """
        check_options(workers, "replications", "iterations", "setback")
        check_separable(self._spec)
        iterations = check_count("iterations", iterations, 0)
        setback = None if setback is None else check_whole("setback", setback, 0)
        # One-part models know nothing of the costs that belong to the plant as a whole.
        free = tuple(replace(stop, cost=0.0) for stop in self._spec.inspections)
        bare = copy.copy(self)
        bare._spec = replace(self._spec, inspections=free, downtime_cost=0.0)
        for_plant, for_parts = seeds_of(seed := named_seed(seed), 2)
        coupled = bare.run(replications, seed=for_plant, **workers)
        field = iterate(bare._spec, coupled, iterations, setback, for_parts, workers)
        return replace(field, seed=seed)

    @printed
    def __repr__(self) -> str:
        parts = ", ".join(f"{c.count} × {c.name}" for c in self._spec.components[:10])
        return f"<Plant of {parts}{', …' if len(self._spec.components) > 10 else ''}>"
