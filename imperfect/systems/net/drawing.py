"""A net as a picture: in Graphviz's DOT language, or as SVG with a layout of our own.

Places are circles and transitions are bars. An enabler ends in a filled dot and an inhibitor in
a hollow one. Fused places have a dashed rim, and a small square marks a place with a sensor.
"""

import math
from collections import defaultdict
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from imperfect.systems.net.spec import NetSpec

_RADIUS, _BAR, _ROW, _LETTER = 22, 14, 110, 7
_BENDS = {"flow": 50, "enabler": 28, "inhibitor": 72}


class Node(NamedTuple):
    label: str
    is_place: bool
    tokens: int = 0
    fused: bool = False
    watched: bool = False


class Arc(NamedTuple):
    """`kind` is `"flow"`, `"enabler"` or `"inhibitor"`. Its ends are positions among the nodes."""

    tail: int
    head: int
    kind: str = "flow"
    multiplicity: int = 1


def _graph(spec: NetSpec) -> tuple[list[Node], list[Arc]]:
    homes = list(spec.home.values())
    watched = {name for s in spec.sensors if s.kind not in ("firings", "total") for name in s.parts}
    nodes = [
        Node(
            name if home == name else f"{name} = {home}",
            True,
            sum(spec.tokens[name].values()),
            homes.count(home) > 1,
            name in watched,
        )
        for name, home in spec.home.items()
    ]
    places, arcs = {name: i for i, name in enumerate(spec.home)}, []
    for at, t in enumerate(spec.transitions, len(nodes)):
        nodes.append(Node(t.name, False))
        arcs += [] if t.input is None else [Arc(places[t.input], at)]
        arcs += [] if t.output is None else [Arc(at, places[t.output])]
        for kind, guards in (("enabler", t.enablers), ("inhibitor", t.inhibitors)):
            arcs += [Arc(places[name], at, kind, n) for name, n in guards.items()]
    return nodes, arcs


def to_dot(spec: NetSpec) -> str:
    nodes, arcs = _graph(spec)
    lines = ["digraph net {", "  rankdir=LR;"]
    for i, node in enumerate(nodes):
        # Graphviz reads both backslash escapes and HTML entities in a label.
        label = node.label.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
        if node.is_place:
            inside = str(node.tokens or "") + (" ▪" if node.watched else "")
            look = f'shape=circle, label="{inside.strip()}"{", style=dashed" if node.fused else ""}'
        else:
            look = 'shape=box, style=filled, fillcolor=black, width=0.1, label=""'
        lines.append(f'  n{i} [{look}, xlabel="{label}"];')
    heads = {"flow": "normal", "enabler": "dot, style=dotted", "inhibitor": "odot, style=dotted"}
    for arc in arcs:
        label = f', label="{arc.multiplicity}"' if arc.multiplicity > 1 else ""
        lines.append(f"  n{arc.tail} -> n{arc.head} [arrowhead={heads[arc.kind]}{label}];")
    return "\n".join([*lines, "}", ""])


def _layout(nodes: list[Node], arcs: list[Arc]) -> dict[int, complex]:
    """Columns by distance along the flow from tokens and sources; a band for each piece."""
    ahead: dict[int, list[int]] = defaultdict(list)
    for arc in arcs:
        if arc.kind == "flow":
            ahead[arc.tail].append(arc.head)
    fed = {head for heads in ahead.values() for head in heads}
    step = max(80, 24 + _LETTER * min(max(len(node.label) for node in nodes), 30) * 3 // 4)
    points: dict[int, complex] = {}
    top = 0
    for root in sorted(range(len(nodes)), key=lambda i: (not nodes[i].tokens, i in fed)):
        columns: list[list[int]] = []
        column, seen = [] if root in points else [root], {root, *points}
        while column:
            columns.append(column)
            column = list(dict.fromkeys(j for i in column for j in ahead[i] if j not in seen))
            seen.update(column)
        height = max(map(len, columns), default=0)
        for x, column in enumerate(columns):
            for y, i in enumerate(column):
                points[i] = complex(step * x, _ROW * (top + y + (height - len(column)) / 2))
        top += height
    return points


def _curve(arc: Arc, nodes: list[Node], points: dict[int, complex]) -> tuple[complex, ...]:
    """Its start, control point and end, with the least bend that keeps it clear of other nodes."""
    tail, head = points[arc.tail], points[arc.head]
    span = head - tail
    # Only steps forward may be straight, so that two arcs between the same nodes never coincide.
    least = 0 if arc.kind == "flow" and span.real > 0 else _BENDS[arc.kind]
    bends = np.outer(least + np.arange(12) * max(20, abs(span) / 12), [1, -1]).ravel()
    controls = (tail + head) / 2 - 1j * bends * span / abs(span)
    t = np.linspace(0, 1, 40)[:, None]
    paths = (1 - t) ** 2 * tail + 2 * t * (1 - t) * controls + t**2 * head
    others = np.array([at for i, at in points.items() if i not in (arc.tail, arc.head)])
    near = others[abs(others - (tail + head) / 2) < abs(span) + 2 * _ROW]
    overlaps = np.maximum(_RADIUS + 10 - abs(paths[..., None] - near).min(axis=0), 0).sum(axis=1)
    control = complex(controls[np.argmin(overlaps + abs(bends) / 50)])

    def rim(i: int) -> complex:
        reach = _RADIUS if nodes[i].is_place else 10 if arc.kind == "flow" else _BAR + 2
        return points[i] + reach * (control - points[i]) / abs(control - points[i])

    return rim(arc.tail), control, rim(arc.head)


def to_svg(spec: NetSpec) -> str:
    nodes, arcs = _graph(spec)
    points = _layout(nodes, arcs)
    curves = [_curve(arc, nodes, points) for arc in arcs]
    margins = [complex(max(_LETTER * len(node.label) / 2, _RADIUS) + 12, 55) for node in nodes]
    corners = [points[i] + sign * margin for i, margin in enumerate(margins) for sign in (-1, 1)]
    corners += [(a + 2 * b + c) / 4 + sign * (15 + 15j) for a, b, c in curves for sign in (-1, 1)]
    left, top = min(p.real for p in corners), min(p.imag for p in corners)
    width = math.ceil(max(p.real for p in corners) - left)
    height = math.ceil(max(p.imag for p in corners) - top)
    svg = ElementTree.Element("svg", xmlns="http://www.w3.org/2000/svg")
    svg.attrib |= {
        "viewBox": f"{left:.1f} {top:.1f} {width} {height}",
        "width": str(width),
        "style": "max-width:100%;font:12px sans-serif;text-anchor:middle",
    }

    def draw(tag: str, text: str | None = None, **attributes: float | str) -> None:
        shown = {
            name.replace("_", "-"): value if isinstance(value, str) else f"{value:.1f}"
            for name, value in attributes.items()
        }
        if text is not None:  # a white rim keeps it legible where an arc passes behind
            shown |= {"stroke": "white", "stroke-width": "3", "paint-order": "stroke"}
        ElementTree.SubElement(svg, tag, shown).text = text

    draw("rect", x=left, y=top, width=width, height=height, fill="white")
    for arc, (start, control, end) in zip(arcs, curves, strict=True):
        path = f"M{_xy(start)} Q{_xy(control)} {_xy(end)}"
        dashes = "none" if arc.kind == "flow" else "2 3"
        draw("path", d=path, fill="none", stroke="#444", stroke_dasharray=dashes)
        along = (end - control) / abs(end - control)
        if arc.kind == "flow":
            tip = (end, end - along * (9 + 4j), end - along * (9 - 4j))
            draw("polygon", points=" ".join(map(_xy, tip)), fill="#444")
        else:
            fill = "black" if arc.kind == "enabler" else "white"
            draw("circle", cx=end.real, cy=end.imag, r=4, fill=fill, stroke="black")
        if arc.multiplicity > 1:
            middle = (start + 2 * control + end) / 4
            draw("text", str(arc.multiplicity), x=middle.real, y=middle.imag - 4)
    for i, node in enumerate(nodes):
        x, y = points[i].real, points[i].imag
        if not node.is_place:
            draw("rect", x=x - 4, y=y - _BAR, width=8, height=2 * _BAR, fill="black")
            draw("text", node.label, x=x, y=y - _BAR - 6)
            continue
        dashes = "5 3" if node.fused else "none"
        draw("circle", cx=x, cy=y, r=_RADIUS, fill="white", stroke="black", stroke_dasharray=dashes)
        draw("text", node.label, x=x, y=y + _RADIUS + 15)
        if node.tokens:
            draw("text", "●" * node.tokens if node.tokens < 4 else str(node.tokens), x=x, y=y + 4)
        if node.watched:
            draw("rect", x=x + _RADIUS - 6, y=y + _RADIUS - 8, width=7, height=7, fill="black")
    return ElementTree.tostring(svg, encoding="unicode")


def _xy(point: complex) -> str:
    return f"{point.real:.1f},{point.imag:.1f}"
