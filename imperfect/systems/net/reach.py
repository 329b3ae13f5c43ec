"""What a net can never do, as far as its arcs and colours show; and the notes that say so."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

from imperfect.baselines.distribution import Distribution
from imperfect.messages.notes import Note
from imperfect.systems.delays import notes_on
from imperfect.systems.net.spec import ANY, NetSpec, TransitionSpec


def able_to_fire(spec: NetSpec) -> set[str]:
    """The transitions that may fire. The rest certainly cannot."""
    return _explore(spec)[0]


def behind(spec: NetSpec, able: set[str], direct: Iterable[TransitionSpec]) -> list[str]:
    """These transitions and, from however far, those that change what they take or are guarded by.

    Any of them may hold much of a measure though it hardly ever fires, if a long stay follows.
    """
    movers = defaultdict(list)
    for t in spec.transitions:
        for end in filter(None, (t.input, t.output) if t.name in able else ()):
            movers[spec.home[end]].append(t)
    reached = list(direct)
    for t in reached:
        for place in filter(None, (t.input, *t.enablers, *t.inhibitors)):
            reached += movers.pop(spec.home[place], ())
    return [t.name for t in reached if t.earliest < spec.span.horizon]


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


def remarks(spec: NetSpec) -> Iterator[str]:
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
