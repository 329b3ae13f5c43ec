"""From a checked net to the kernel's tables, and from the kernel's troubles to messages."""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from imperfect.numerics.arrays import Ints
from imperfect.systems.engine.agenda import NODE, leaves
from imperfect.systems.engine.memory import AGED_TWICE, CROWDED, ENDLESS, STALLED
from imperfect.systems.engine.simulator import Arrays, Program, Simulator
from imperfect.systems.engine.tables import Tables, Term, scaled
from imperfect.systems.net import kernel
from imperfect.systems.net.kernel import ARRIVALS, NONE
from imperfect.systems.net.spec import (
    ANY,
    NetSpec,
    SensorSpec,
    TransitionSpec,
    able_to_fire,
    behind,
)

_RECORDS = {
    "places": kernel.PLACE,
    "transitions": kernel.TRANSITION,
    "policies": kernel.POLICY,
    "watchers": kernel.WATCHER,
}
_FIRST_ROOM = 32  # for tokens from sources; a run that needs more starts again with more


class NetSimulator(Simulator):
    def __init__(self, spec: NetSpec) -> None:
        self.spec = spec
        self.places = list(dict.fromkeys(spec.home.values()))
        self.sources = [t for t in spec.transitions if t.input is None]
        self.most = spec.max_tokens + len(self.sources)

    def build(self) -> Program:
        program = _Builder(self).program()
        initial = sum(sum(counts.values()) for counts in self.spec.tokens.values())
        return self._sized(program, initial + len(self.sources) + _FIRST_ROOM * bool(self.sources))

    def enlarged(self, w: np.void, program: Program) -> Program | None:
        if w["problem"] == CROWDED and w["capacity"] < self.most:
            return self._sized(program, 4 * int(w["capacity"]))
        return None

    def _sized(self, program: Program, capacity: int) -> Program:
        capacity = min(capacity, self.most)
        trees = 1 + int(program.fields["n_lines"])
        arrays: Arrays = {
            "agenda": np.zeros(2 * leaves(capacity) * trees, NODE),
            "tokens": np.zeros(capacity, kernel.TOKEN),
            "clocks": np.zeros(capacity * int(program.fields["width"]), kernel.CLOCK),
            "ages": np.zeros(capacity * len(self.spec.ages), kernel.AGE),
        }
        fields = {"capacity": capacity, "slots": leaves(capacity)}
        return program._replace(arrays=program.arrays | arrays, fields=program.fields | fields)

    def explain(self, w: np.void, arrays: Arrays) -> str:
        spec, when = self.spec, f"at time {w['now'] / w['ticks']:.6g}"
        if w["problem"] == STALLED:
            recent = arrays["transitions"]["stall"] > w["stalls"] // 2
            loop = _listed(t for t, fired in zip(spec.transitions, recent, strict=True) if fired)
            return (
                f"a zero-time loop {when}, through {loop}: it has made {w['stalls']:,} firings "
                "while time stood still. Give one of them a delay, or an inhibitor."
            )
        if w["problem"] == CROWDED:
            counts = arrays["places"]["count"][: len(self.places)]
            place = self.places[int(counts.argmax())]
            exits = [t for t in spec.transitions if t.input and spec.home[t.input] == place]
            return (
                f"the number of tokens passed {spec.max_tokens:,} {when}, with {counts.max():,} in "
                f"{place}. They come through {_listed(spec.upstream(place))}, and leave through "
                f"{_listed(exits)}. Limit the source with an inhibitor, let them leave faster, or "
                "raise max_tokens."
            )
        if w["problem"] == ENDLESS:
            firings = arrays["gauges"]["level"][arrays["transitions"]["gauge"]]
            return (
                f"a replication passed {spec.max_events:,} firings {when}, most of them of "
                f"{spec.transitions[int(firings.argmax())].name}. If its delays shrink without "
                "end, shorten the horizon. If that many are meant, raise the key max_events."
            )
        if w["problem"] == AGED_TWICE:
            culprit = spec.transitions[w["culprit"]]
            place = spec.home[str(culprit.input)]
            both = (
                t
                for t in spec.transitions
                if t.age == culprit.age and spec.home[str(t.input)] == place
            )
            return (
                f"two of {_listed(both)} add to a token's age {culprit.age!r} at once, {when}. "
                "Give each its own age, or let colours or guards exclude all but one."
            )
        return f"a delay's hazard is negative or not a number {when}. Check its parameters."


def _listed(transitions: Iterable[TransitionSpec]) -> str:
    return ", ".join(transition.name for transition in transitions) or "no transition"


def _has_line(t: TransitionSpec) -> bool:
    """Whether the tokens that wait for its guards are due in an order known beforehand."""
    fixed = all(isinstance(delay, float) for delay, _ in t.policies.values())
    return fixed and bool(t.enablers or t.inhibitors) and t.input is not None and t.age is None


class _Builder:
    def __init__(self, simulator: NetSimulator) -> None:
        spec = self.spec = simulator.spec
        self.tables = Tables(spec.span, spec.times())
        numbers = {name: i for i, name in enumerate(simulator.places)}
        self.places = {name: numbers[home] for name, home in spec.home.items()}
        self.origins = {t.name: len(numbers) + i for i, t in enumerate(simulator.sources)}
        self.n_places = len(numbers) + len(self.origins)
        self.colours = 1 + max(colour for t in spec.transitions for colour in t.policies)
        self.firings = {t.name: self.tables.gauges() for t in spec.transitions}
        self.rises: dict[str, int] = {}
        self.n_lines = 0
        # Rows for each place.
        self.exits: dict[int, list[dict[str, float]]] = defaultdict(list)
        self.guards: dict[int, list[dict[str, float]]] = defaultdict(list)
        self.watchers: dict[int, list[dict[str, float]]] = defaultdict(list)

    def program(self) -> Program:
        spec, tables = self.spec, self.tables
        for transition in spec.transitions:
            self.add_transition(transition)
        curves = self.add_sensors()
        stakes, causes = self.add_counters()
        for place in range(self.n_places):
            first = tables.size("watchers")
            for watcher in self.watchers[place]:
                tables.add("watchers", **watcher)
            links = tables.links("exits", self.exits[place])
            links |= tables.links("guards", self.guards[place])
            tables.add("places", watchers=first, watchers_end=tables.size("watchers"), **links)
        batches: list[dict[str, float]] = [
            {"target": at, "size": 1} for at in self.origins.values()
        ]
        for name, counts in spec.tokens.items():
            batches += [
                {"target": self.places[name], "start": c, "size": n} for c, n in counts.items()
            ]
        initial = tables.links("initial", batches)
        arrays, fields = tables.finish()
        arrays |= {name: tables.array(name, dtype) for name, dtype in _RECORDS.items()}
        fields |= {f"n_{name}": len(arrays[name]) for name in ("places", "transitions", "watchers")}
        width = max(map(len, self.exits.values()))
        fields |= {"n_ages": len(spec.ages), "colours": self.colours, "width": width, "systems": 1}
        fields |= {"n_lines": self.n_lines, "max_events": spec.max_events}
        names = [sensor.name for sensor in spec.sensors]
        shares = [sensor.name for sensor in spec.sensors if sensor.kind in ("average", "final")]
        fields |= initial
        return Program(
            kernel.advance, kernel.WORLD, arrays, fields, names, curves, 1, stakes, causes, shares
        )

    def add_transition(self, t: TransitionSpec) -> None:
        tables, ages = self.tables, self.spec.ages
        policies = tables.size("policies")
        for colour in range(self.colours + 1):  # the last stands for all higher ones too
            delay, weight = t.policies.get(colour, t.policies[ANY])
            tables.add(
                "policies", weight=weight, law=NONE if delay == math.inf else tables.law(delay)
            )
        origin = self.origins[t.name] if t.input is None else self.places[t.input]
        self.n_lines += _has_line(t)
        index = tables.add(
            "transitions",
            input=origin,
            output=NONE if t.output is None else self.places[t.output],
            source=t.input is None,
            rank=t.priority * ARRIVALS,
            change=t.colour_change,
            colour=t.colour,
            age=NONE if t.age is None else ages.index(t.age),
            keep=tables.values([t.keep.get(age, 1.0) for age in ages]),
            policies=policies,
            stream=tables.streams(f"transition {t.name}", 2),  # for delays, and for choices
            gauge=self.firings[t.name],
            line=self.n_lines if _has_line(t) else 0,
            exit=len(self.exits[origin]),
        )
        self.exits[origin].append({"target": index})
        for sign, guards in ((-1, t.enablers), (1, t.inhibitors)):
            for place, n in guards.items():
                self.guards[self.places[place]].append({"target": index, "amount": sign, "size": n})

    def add_sensors(self) -> list[tuple[str, float]]:
        """Add the columns of the sensors, then those of their curves; and say which these are."""
        overall: dict[str, list[Term]] = {}
        momentary: dict[str, list[Term]] = {}
        for sensor in self.spec.sensors:
            for terms, own in zip((overall, momentary), self.terms(sensor), strict=True):
                parts = sensor.parts.items() if sensor.kind == "total" else ()
                terms[sensor.name] = own + _merged(t for n, x in parts for t in scaled(terms[n], x))
            self.tables.measure(overall[sensor.name])
        curves = [(sensor.name, time) for sensor in self.spec.sensors for time in sensor.times]
        for name, time in curves:
            self.tables.measure(momentary[name], time)
        return curves

    def add_counters(self) -> tuple[dict[str, dict[str, int]], dict[str, Ints]]:
        """Add columns that count the events behind each sensor: those with prices, and all.

        The totals have prices, and so have the sums with unlike factors.
        """
        spec, able, first = self.spec, able_to_fire(self.spec), self.tables.columns
        gauges = [*self.firings.values(), *self.rises.values()]
        columns = {gauge: i for i, gauge in enumerate(gauges, first)}
        for gauge in gauges:
            self.tables.measure([Term(gauge)])
        events, direct, stakes = dict[str, dict[str, int]](), dict[str, list[str]](), {}
        for sensor in spec.sensors:
            parts = [name for name, factor in sensor.parts.items() if factor]
            if sensor.kind == "total":
                found = {label: at for name in parts for label, at in events[name].items()}
                own = list({t: None for name in parts for t in direct[name]})
            else:
                own, rises = self.changes(sensor, able)
                found = {name: columns[self.firings[name]] for name in own}
                if rises:
                    found = {f"a rise of {sensor.name}": columns[self.rises[sensor.name]]}
            events[sensor.name], direct[sensor.name] = found, own
            if sensor.kind == "total" or len(set(sensor.parts.values())) > 1:
                stakes[sensor.name] = found
        further = zip(events.items(), behind(spec, list(direct.values())), strict=True)
        return stakes, {
            name: np.append(np.fromiter(found.values(), np.int32), first + fired)
            for (name, found), fired in further
        }

    def changes(self, sensor: SensorSpec, able: set[str]) -> tuple[list[str], bool]:
        """The transitions that move a sensor, and whether it is a place's that can rise."""
        if sensor.kind == "firings":
            return [name for name, x in sensor.parts.items() if x and name in able], False
        place, own, rises = self.places[next(iter(sensor.parts))], [], False
        for t in self.spec.transitions:
            takes, gives = (self.places.get(end or "") == place for end in (t.input, t.output))
            if t.name in able and (takes != gives or (gives and sensor.colour != ANY)):
                own.append(t.name)
                rises |= gives
        return own, rises

    def terms(self, sensor: SensorSpec) -> tuple[list[Term], list[Term]]:
        """A sensor's own terms: for the whole span, and for a point of its curve."""
        if sensor.kind == "total":
            return [], []
        if sensor.kind == "firings":
            counts = [Term(self.firings[name], "gain", x) for name, x in sensor.parts.items()]
            return counts, counts
        gauge, place = self.tables.gauges(2), self.places[next(iter(sensor.parts))]
        self.rises[sensor.name] = gauge + 1
        self.watchers[place].append(
            {"colour": sensor.colour, "at_least": sensor.at_least, "gauge": gauge}
        )
        now = [Term(gauge + 1) if sensor.kind == "rises" else Term(gauge, "level")]
        average = [Term(gauge, "area", 1 / self.spec.span.length)]
        return average if sensor.kind == "average" else now, now


def _merged(terms: Iterable[Term]) -> list[Term]:
    """Totals of totals would otherwise double in length at each level."""
    weights: dict[tuple[int, str], float] = defaultdict(float)
    for gauge, how, weight in terms:
        weights[gauge, how] += weight
    return [Term(*key, weight) for key, weight in weights.items()]
