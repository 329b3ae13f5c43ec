"""Abridged Petri nets with ageing tokens, as Volovoi describes them."""

from __future__ import annotations

from typing import Unpack

import numpy as np
import pandas as pd

from imperfect.keys import Keys
from imperfect.numerics.streams import Seed
from imperfect.systems.lives import Draws
from imperfect.systems.net.build import NetSimulator
from imperfect.systems.net.drawing import to_dot, to_svg
from imperfect.systems.net.spec import NetKeys, read_net, remarks
from imperfect.systems.replications import named_seed
from imperfect.systems.results import Trace
from imperfect.systems.simulated import Simulated


class Net(Simulated):
    """Tokens that move between places, one at a time, after the delays of transitions.

    Args:
        horizon: The time at which each replication stops. See also `warmup` and `closed`.
        places: A `Place`, or a number of tokens, for each name.
        transitions: A `Transition` for each name.
        sensors: A `Sensor` for each measure. By default the firings of every transition, and the
            average number of tokens in every place.
        max_tokens: More than this are taken for unbounded growth. By default 10,000 more than at
            the start.
    """

    _known = tuple(NetKeys.__annotations__)

    def __init__(self, **keys: Unpack[NetKeys]) -> None:
        super().__init__(**keys)

    def _read(self, keys: Keys) -> None:
        super()._read(keys)
        self._spec = read_net(keys)
        self._notes = tuple(dict.fromkeys(remarks(self._spec)))
        self._main = self._spec.sensors[0].name

    def _simulator(self, draws: Draws) -> NetSimulator:
        return NetSimulator(self._spec)

    def trace(self, replication: int = 0, *, seed: Seed = None) -> Trace:
        """The firings of one replication, the same that `run` makes with this seed.

        Returns:
            In `events`, one row a firing: `time`, `transition`, `input`, `output`, the `token`
            (from 1), and its `colour` afterwards.
        """
        seed = named_seed(seed)
        notes, transitions = self._traced(replication, seed), self._spec.transitions
        arcs = np.array([(t.name, t.input or "", t.output or "") for t in transitions], object)
        table = pd.DataFrame(arcs[notes["event"]], columns=["transition", "input", "output"])
        table.insert(0, "time", notes["time"])
        hidden = sum(t.input is None for t in transitions)  # each source's own token comes first
        return Trace(table.assign(token=notes["who"] - hidden + 1, colour=notes["what"]), seed)

    def to_dot(self) -> str:
        """The net in Graphviz's language."""
        return to_dot(self._spec)

    def to_svg(self) -> str:
        """A picture of the net. It needs no other program, and a notebook shows it unasked."""
        return to_svg(self._spec)

    def _repr_svg_(self) -> str:
        return self.to_svg()

    def __repr__(self) -> str:
        return (
            f"<Net of {len(self._spec.home)} places and {len(self._spec.transitions)} transitions>"
        )
