"""The tables that describe a net, with the same keys as in TOML; and the net once checked."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypedDict, TypeVar

import numpy as np

from imperfect.baselines.distribution import Distribution
from imperfect.errors import ModelError
from imperfect.keys import MOST, Keys, as_list, check_name, check_number, check_whole, refuse
from imperfect.messages import Note
from imperfect.numerics.arrays import Ints
from imperfect.systems.engine.tables import Span, read_max_events
from imperfect.systems.lives import Delay, DelayLike, notes_on, read_delay
from imperfect.systems.simulated import Amounts, CommonKeys


class Place(TypedDict, total=False):
    """Where tokens stay. A number in its place stands for `tokens`.

    Attributes:
        tokens: How many it starts with, of colour 0, or a number for each colour.
        fuse: Another place, of which this one is a second picture.
    """

    tokens: int | Mapping[int, int]
    fuse: str


class Transition(TypedDict, total=False):
    """Moves one token at a time. Each token that it may move has a clock of its own.

    Attributes:
        input: The place that it takes from. Without one it is a source of new tokens.
        output: The place that it puts into. Without one it is a sink.
        delay: A time or a distribution, by default 0; or one for each colour that it takes.
        colours: The only colours that it takes.
        colour_change: Added to the token's colour, which stays at 0 or above.
        colour: The colour that the token gets instead.
        enablers: It needs at least this many tokens in each of these places.
        inhibitors: This many tokens in any of these places disable it.
        priority: Among firings at one instant, the lowest number goes first. By default 0.
        weight: Its odds against others that would take the same token at the same instant and
            priority; or one for each colour. By default 1. At 0 it never fires.
        age: The name of an age of the token. The delay starts from that age, and adds to it.
        keep: The share of each age that the token keeps on firing, or of some ages by name.
    """

    input: str
    output: str
    delay: DelayLike | Mapping[int, DelayLike]
    colours: int | Sequence[int]
    colour_change: int
    colour: int
    enablers: Amounts
    inhibitors: Amounts
    priority: int
    weight: float | Mapping[int, float]
    age: str
    keep: float | Mapping[str, float]


class Sensor(TypedDict, total=False):
    """A measure. It has one of `firings`, `place` and `total`.

    Attributes:
        firings: Count the firings of these transitions, each with an optional factor.
        place: Watch the number of tokens here.
        total: Add earlier sensors, each with an optional factor.
        statistic: Of a place: the `"average"` over time (the default), the `"final"` value, or
            the number of `"rises"`.
        colour: Of a place: see only tokens of this colour.
        at_least: Of a place: see 1 while there are this many tokens, else 0.
        times: Also record a curve at these times: the count so far, or the value then.
    """

    firings: Amounts
    place: str
    total: Amounts
    statistic: Literal["average", "final", "rises"]
    colour: int
    at_least: int
    times: Sequence[float]


class NetKeys(CommonKeys, total=False):
    places: Mapping[str, Place | int]
    transitions: Mapping[str, Transition]
    sensors: Mapping[str, Sensor]
    max_tokens: int


T = TypeVar("T")
ANY = -1  # as a colour: all that have no entry of their own
_COLOURS, _ROOM, _PRIORITIES = 1000, 10_000, 10**6


@dataclass(frozen=True)
class TransitionSpec:
    """Places are as the user named them, fused or not. `policies` maps a colour to its delay and
    weight; a colour that is never taken has an infinite delay.
    """

    name: str
    input: str | None
    output: str | None
    policies: Mapping[int, tuple[Delay, float]]
    colour_change: int
    colour: int
    enablers: Mapping[str, int]
    inhibitors: Mapping[str, int]
    priority: int
    age: str | None
    keep: Mapping[str, float]

    @property
    def earliest(self) -> float:
        """It cannot fire before this time. A token's age may cut any delay short."""
        delays = (delay for delay, _ in self.policies.values())
        return min(d if isinstance(d, float) and self.age is None else 0.0 for d in delays)


@dataclass(frozen=True)
class SensorSpec:
    """`kind` is `"firings"`, `"total"`, or the statistic of the one place in `parts`."""

    name: str
    kind: str
    parts: Mapping[str, float]
    colour: int = ANY
    at_least: int = 0
    times: tuple[float, ...] = ()
    dropped: tuple[float, ...] = ()  # times at which nothing is measured


@dataclass(frozen=True)
class NetSpec:
    """`home` maps each place to the one that it is fused with, or to itself."""

    span: Span
    home: Mapping[str, str]
    tokens: Mapping[str, Mapping[int, int]]
    transitions: tuple[TransitionSpec, ...]
    sensors: tuple[SensorSpec, ...]
    ages: tuple[str, ...]
    max_tokens: int
    max_events: int

    def upstream(self, place: str) -> list[TransitionSpec]:
        """The transitions by which a token can come to a place, from however far."""
        reached, found = [self.home[place]], {}
        for at in reached:
            for t in self.transitions:
                if t.output is not None and self.home[t.output] == at:
                    found[t.name] = t
                    if t.input is not None and self.home[t.input] not in reached:
                        reached.append(self.home[t.input])
        return list(found.values())

    def times(self) -> Iterator[Delay]:
        yield from (delay for t in self.transitions for delay, _ in t.policies.values())
        yield from (time for sensor in self.sensors for time in sensor.times)


def read_net(keys: Keys) -> NetSpec:
    span = Span.read(keys)
    places = {name: _place(given, at) for name, given, at in keys.named("places", required=True)}
    home = {name: _home(name, places) for name in places}
    tokens = {name: _tokens(place) for name, place in places.items()}
    tables = {
        name: Keys(given, path, Transition.__annotations__)
        for name, given, path in keys.named("transitions", required=True)
    }
    for table in tables.values():
        if not isinstance(age := table.get("age", ""), str):
            raise refuse(table.at("age"), 'the name of an age, such as "wear"', age)
    ages = tuple(dict.fromkeys(table.get("age") for table in tables.values() if "age" in table))
    transitions = tuple(_transition(name, t, home, ages, span) for name, t in tables.items())
    sensors: dict[str, SensorSpec] = {}
    for name, given, path in keys.named("sensors"):
        sensor = Keys(given, path, Sensor.__annotations__)
        sensors[name] = _sensor(
            name, sensor, {"firings": tables, "place": home, "total": sensors}, span
        )
    initial = sum(sum(counts.values()) for counts in tokens.values())
    if initial > MOST:
        raise ModelError(f"places has over {MOST:,} tokens. Start with fewer.")
    max_tokens = keys.whole("max_tokens", initial + _ROOM, max(initial, 1), 10 * MOST)
    found = tuple(sensors.values()) or _usual_sensors(transitions, home)
    return NetSpec(
        span, home, tokens, transitions, found, ages, max_tokens, read_max_events(keys, initial)
    )


def _usual_sensors(
    transitions: tuple[TransitionSpec, ...], home: Mapping[str, str]
) -> tuple[SensorSpec, ...]:
    if both := [t.name for t in transitions if t.name in home]:
        raise ModelError(f"{both[0]} names a place and a transition. Rename one, or add sensors.")
    counts = (SensorSpec(t.name, "firings", {t.name: 1.0}) for t in transitions)
    return (*counts, *(SensorSpec(name, "average", {name: 1.0}) for name in home))


def _place(given: object, path: str) -> Keys:
    if not isinstance(given, Mapping):
        given = {"tokens": given}
    elif any(str(key).isdecimal() for key in given):
        raise ModelError(
            f"{path} has colours as its keys. Put them under tokens: {{tokens = {{0 = 3, 1 = 2}}}}."
        )
    return Keys(given, path, Place.__annotations__)


def _home(name: str, places: Mapping[str, Keys]) -> str:
    seen = [name]
    while "fuse" in (place := places[seen[-1]]):
        seen.append(check_name(place.at("fuse"), place.get("fuse"), places, "a place"))
        if seen[-1] in seen[:-1]:
            raise ModelError(f"{place.at('fuse')} leads in a circle. Leave it off one of them.")
    return seen[-1]


def _by_colour(
    keys: Keys, key: str, default: object, read: Callable[[object, str], T]
) -> dict[int, T]:
    """One value for any colour, or a table from colours to values."""
    given, path = keys.get(key, default), keys.at(key)
    if not (isinstance(given, Mapping) and any(str(colour).isdecimal() for colour in given)):
        return {ANY: read(given, path)}
    found = {}
    for colour, value in given.items():
        number = int(colour) if str(colour).isdecimal() and len(colour) < 9 else colour
        found[check_whole(f"a colour in {path}", number, 0, _COLOURS)] = read(
            value, f"{path}.{colour}"
        )
    return found


def _tokens(place: Keys) -> dict[int, int]:
    counts = _by_colour(place, "tokens", 0, lambda value, path: check_whole(path, value, 0))
    return {max(colour, 0): n for colour, n in counts.items()}


def _policies(keys: Keys, span: Span) -> dict[int, tuple[Delay, float]]:
    def delay(given: object, path: str) -> Delay:
        span.check(found := read_delay(given, path), path)
        return found

    delays = _by_colour(keys, "delay", 0.0, delay)
    weights = _by_colour(keys, "weight", 1.0, lambda value, path: check_number(path, value))
    if "colours" in keys:
        if ANY not in delays:
            raise ModelError(f"{keys.at('colours')} repeats the colours of delay. Leave it out.")
        colours = [
            check_whole(keys.at("colours"), c, 0, _COLOURS) for c in as_list(keys.get("colours"))
        ]
        delays = dict.fromkeys(colours, delays[ANY])
    policies: dict[int, tuple[Delay, float]] = {}
    for colour in {ANY, *delays, *weights}:
        weight = weights.get(colour, weights.get(ANY, 1.0))
        wait = delays.get(colour, delays.get(ANY, math.inf))
        policies[colour] = (wait if weight else math.inf, weight)
    return policies


def _transition(
    name: str, keys: Keys, home: Mapping[str, str], ages: tuple[str, ...], span: Span
) -> TransitionSpec:
    if "input" not in keys and "output" not in keys:
        raise ModelError(f"{keys.path} has neither input nor output. Give it one or both.")
    if "colour" in keys and "colour_change" in keys:
        raise ModelError(f"{keys.path} has both colour and colour_change. Give one of them.")
    if "input" not in keys and (idle := [k for k in ("colours", "age", "keep") if k in keys]):
        raise ModelError(
            f"{keys.at(idle[0])} needs a token, and a source takes none. Leave it out."
        )
    policies = _policies(keys, span)
    if "input" not in keys and set(policies) - {ANY, 0}:
        raise ModelError(f"{keys.path} is a source, which takes no colour. Set the key colour.")
    ends = [
        check_name(keys.at(end), keys.get(end), home, "a place") if end in keys else None
        for end in ("input", "output")
    ]
    enablers, inhibitors = (
        {place: check_whole(at, n) for place, n, at in keys.amounts(key, home, "a place")}
        for key in ("enablers", "inhibitors")
    )
    if isinstance(keys.get("keep", 1.0), Mapping):
        shares = keys.amounts("keep", ages, "the age of a transition")
        keep = {age: check_number(at, share, most=1) for age, share, at in shares}
    else:
        keep = dict.fromkeys(ages, keys.number("keep", 1.0, most=1))
    if "keep" in keys and not ages:
        raise ModelError(f"{keys.at('keep')} has nothing to act on. Give a transition an age.")
    return TransitionSpec(
        name=name,
        input=ends[0],
        output=ends[1],
        policies=policies,
        colour_change=keys.whole("colour_change", 0, -_COLOURS, _COLOURS),
        colour=keys.whole("colour", ANY, 0, _COLOURS),
        enablers=enablers,
        inhibitors=inhibitors,
        priority=keys.whole("priority", 0, -_PRIORITIES, _PRIORITIES),
        age=keys.get("age", None),
        keep=keep,
    )


def _sensor(
    name: str, keys: Keys, known: Mapping[str, Mapping[str, object]], span: Span
) -> SensorSpec:
    kind = keys.one_of("firings", "place", "total")
    asked = {check_number(keys.at("times"), t) for t in as_list(keys.get("times", []))}
    times = sorted(time for time in asked if span.warmup <= time <= span.horizon)
    dropped = tuple(sorted(asked.difference(times)))
    if kind == "place":
        return SensorSpec(
            name,
            keys.choice("statistic", ("average", "final", "rises"), "average"),
            {check_name(keys.at(kind), keys.get(kind), known[kind], "a place"): 1.0},
            keys.whole("colour", ANY, 0),
            keys.whole("at_least", 0),
            tuple(times),
            dropped,
        )
    if stray := [key for key in ("statistic", "colour", "at_least") if key in keys]:
        raise ModelError(f"{keys.at(stray[0])} is for sensors of a place. Leave it out.")
    what = "a transition" if kind == "firings" else "an earlier sensor"
    parts = {
        n: check_number(at, x, signed=True) for n, x, at in keys.amounts(kind, known[kind], what)
    }
    if not parts:
        raise ModelError(f"{keys.at(kind)} is empty. Name {what}.")
    return SensorSpec(name, kind, parts, times=tuple(times), dropped=dropped)


# What a net can never do, as far as its arcs and colours show; and the notes that say so.


def able_to_fire(spec: NetSpec) -> set[str]:
    """The transitions that may fire. The rest certainly cannot."""
    return _explore(spec)[0]


def behind(spec: NetSpec, direct: list[list[str]]) -> Iterator[Ints]:
    """For each list of transitions, the positions of those and of all that can act on them.

    A transition is acted on by those that change what it takes or is guarded by, from however far.
    Any may hold much of a measure though it hardly ever fires, if a long stay follows.
    """
    from scipy.sparse import csgraph, csr_array

    n, able, arcs = len(spec.transitions), able_to_fire(spec), list[tuple[int, int]]()
    timely = np.array([t.earliest < spec.span.horizon for t in spec.transitions])
    number = {t.name: i for i, t in enumerate(spec.transitions)}
    places = {name: i for i, name in enumerate(spec.home, n)}
    for i, t in enumerate(spec.transitions):
        if t.name in able:
            arcs += [(places[spec.home[p]], i) for p in (t.input, t.output) if p]
            arcs += [(i, places[spec.home[p]]) for p in (t.input, *t.enablers, *t.inhibitors) if p]
    lists = range(n + len(places), n + len(places) + len(direct))
    arcs += [(i, number[name]) for i, names in zip(lists, direct, strict=True) for name in names]
    tails, heads = np.array(arcs, np.int32).reshape(-1, 2).T
    graph = csr_array((np.ones(len(arcs)), (tails, heads)), (lists.stop, lists.stop))
    for start in lists:
        reached = csgraph.breadth_first_order(graph, start, return_predecessors=False)
        reached = reached[reached < n]
        yield reached[timely[reached]]


def _explore(spec: NetSpec) -> tuple[set[str], dict[str, set[int]]]:
    """Also the colours that each place may hold. One stands for all that no transition names."""
    top = 1 + max(0, *(colour for t in spec.transitions for colour in t.policies))
    held: dict[str, set[int]] = defaultdict(set)
    for name, counts in spec.tokens.items():
        held[spec.home[name]] |= {min(colour, top) for colour, n in counts.items() if n}
    able: set[str] = set()
    tried: dict[str, set[int]] = defaultdict(set)
    candidates, growing = [t for t in spec.transitions if not _blocks_itself(spec, t)], True
    while growing:
        growing = False
        for t in candidates:
            if not all(held[spec.home[place]] for place in t.enablers):
                continue
            for colour in ({0} if t.input is None else held[spec.home[t.input]]) - tried[t.name]:
                tried[t.name].add(colour)
                if t.policies.get(colour, t.policies[ANY])[0] != math.inf:
                    able.add(t.name)
                    growing = True
                    if t.output is not None:
                        held[spec.home[t.output]] |= _recoloured(t, colour, top)
    return able, held


def _recoloured(t: TransitionSpec, colour: int, top: int) -> set[int]:
    least = min(max(colour + t.colour_change, 0) if t.colour == ANY else t.colour, top)
    return set(range(least, top + 1)) if colour == top and t.colour == ANY else {least}


def _blocks_itself(spec: NetSpec, t: TransitionSpec) -> bool:
    needs = [*t.enablers.items(), *([] if t.input is None else [(t.input, 1)])]
    return any(
        spec.home[place] == spec.home[other] and least >= limit
        for place, least in needs
        for other, limit in t.inhibitors.items()
    )


def remarks(spec: NetSpec) -> Iterator[Note]:
    yield from _endless_sources(spec)
    yield from _dead_transitions(spec)
    for t in spec.transitions:
        yield from _idle_weight(spec, t)
        for delay, _ in t.policies.values():
            yield from notes_on(delay, f"transitions.{t.name}.delay")
    for sensor in spec.sensors:
        if sensor.dropped:
            span = f"{spec.span.warmup:g} to {spec.span.horizon:g}"
            times = ", ".join(f"{time:g}" for time in sensor.dropped)
            text = f"sensors.{sensor.name}.times outside {span} are left out: {times}."
            yield Note("times-dropped", text, sensor=sensor.name)


def _endless_sources(spec: NetSpec) -> Iterator[Note]:
    if sources := [t for t in spec.transitions if t.input is None and not t.inhibitors]:
        sinks = [t for t in spec.transitions if t.output is None and t.input is not None]
        drained = {t.name for sink in sinks for t in spec.upstream(str(sink.input))}
        for name in (t.name for t in sources if t.name not in drained):
            text = f"The tokens that {name} makes can reach no sink, so their number grows for"
            yield Note("endless-source", f"{text} ever.", transition=name)


def _dead_transitions(spec: NetSpec) -> Iterator[Note]:
    able, held = _explore(spec)
    if not any(held.values()) and all(t.input is not None for t in spec.transitions):
        text = "The net has no tokens and no source, so nothing happens. Give a place tokens."
        yield Note("no-tokens", text)
        return
    for t in spec.transitions:
        switched_off = all(delay == math.inf for delay, _ in t.policies.values())
        if t.name in able or switched_off:
            continue
        empty = [p for p in (t.input, *t.enablers) if p is not None and not held[spec.home[p]]]
        if _blocks_itself(spec, t):
            why = "the tokens that it needs also inhibit it"
        elif empty:
            why = f"no token can reach {empty[0]}"
        else:
            why = f"no token of a colour that it takes can reach {t.input}"
        yield Note("never-fires", f"transitions.{t.name} can never fire: {why}.", transition=t.name)


def _idle_weight(spec: NetSpec, t: TransitionSpec) -> Iterator[Note]:
    """Weights decide only between firings of one token at one instant."""
    weighted = [d for d, weight in t.policies.values() if weight != 1 and d != math.inf]
    if not weighted:
        return
    rivals = t.input is not None and any(
        other is not t
        and other.priority == t.priority
        and spec.home.get(other.input or "") == spec.home[t.input]
        for other in spec.transitions
    )
    key = f"transitions.{t.name}.weight"
    if any(isinstance(delay, Distribution) for delay in weighted):
        text = f"{key} has no effect on a random delay: the earliest clock wins. To choose by "
        text += "weight, first move the token with transitions that have no delay."
        yield Note("no-effect", text, key=key)
    elif not rivals:
        text = f"{key} has no effect: no other transition of its priority takes the same tokens."
        yield Note("no-effect", text, key=key)
