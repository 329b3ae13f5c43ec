"""What all plots share: their looks, and the rule that users' text stays text.

A plot starts with `axes`, passes all that a user may have typed through `plain`, and ends with
`finish`. No colour carries a meaning that a dash or a marker does not carry too.
"""

from collections.abc import Sequence
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.text import Text
from numpy.typing import ArrayLike

from imperfect.console import visible
from imperfect.errors import ModelError
from imperfect.estimation.profile import check_alpha
from imperfect.inference.scenario import need_clock
from imperfect.messages import spell
from imperfect.models import Fit
from imperfect.numerics.arrays import Floats

T = TypeVar("T")

INK, GREY, FAINT, BLUE, RED = "#1a1a1a", "#6b6b6b", "#c8c8c8", "#0b62a4", "#c2480a"
BAND: dict[str, Any] = {"color": "#808080", "alpha": 0.22, "linewidth": 0}
GUIDE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 1}
NAMED = 30  # rows up to which each has its label
DENSE = 2000  # marks from which a vector file holds them as an image

# Set while drawing for a browser, which has fonts of its own.
FOR_BROWSER = ContextVar("for_browser", default=False)

_COLOURS = BLUE, RED, "#00795a", "#8e4a9e", "#8a6d00", INK, GREY
_DASHES = "-", "--", "-.", ":", (0, (7, 2, 1, 2, 1, 2)), (0, (9, 3))
_MARKERS = "osD^vPX*"
_ROW_NAME, _SHORT = 20, 8  # characters: the most in the name of a row, and in a short one


def axes(ax: Axes | None, rows: int = 0) -> Axes:
    """The Axes that were given, or new ones with room for so many labelled rows."""
    if ax is not None:
        return need(ax, Axes, "ax= takes one matplotlib Axes")
    from matplotlib import pyplot  # it chooses a backend, which given Axes do not need

    width, height = mpl.rcParams["figure.figsize"]
    size = width, max(0.85 * height, 1.4 + 0.19 * rows * (rows <= NAMED))
    return pyplot.figure(figsize=size, layout="constrained").add_subplot()


def need(given: object, kind: type[T], wanted: str) -> T:
    if not isinstance(given, kind):
        raise ModelError(f"{wanted}, not {type(given).__name__}.")
    return given


def estimated(fit: object, plot: str) -> Fit:
    """The fit, if it is one whose values are estimates."""
    need_clock(fit)
    fit = need(fit, Fit, f"plot.{plot} needs a Fit, such as ARAInf().fit(log)")
    fit.require_convergence()
    return fit


def choose(keyword: str, given: object, choices: Sequence[str]) -> None:
    if not isinstance(given, str) or given not in choices:
        raise ModelError(
            f"{keyword} must be one of {', '.join(map(repr, choices))}, not {given!r}."
        )


def look(i: int, marked: bool = False) -> dict[str, Any]:
    """The colour and the dashes of the i-th line."""
    line = {"color": _COLOURS[i % len(_COLOURS)], "linestyle": _DASHES[i % len(_DASHES)]}
    return line | ({"marker": _MARKERS[i % len(_MARKERS)], "markersize": 4} if marked else {})


def level(alpha: float) -> str:
    check_alpha(alpha)
    return f"{100 * (1 - alpha):.6g}%"


def in_unit(quantity: str, unit: str | None) -> str:
    return f"{quantity} ({plain(unit)})" if unit else quantity


def per(unit: str | None) -> str:
    return f"per {plain(unit.removesuffix('s')) if unit else 'unit of time'}"


def plain(value: object, most: int = 48) -> str:
    """A label that matplotlib shows as it was typed, shortened in the middle if it is long."""
    text = visible(spell(value))
    if not FOR_BROWSER.get():
        text = "".join(c if _font_for(c) is not None else ascii(c)[1:-1] for c in text)
    if len(text) > most:
        text = f"{text[: most // 2]}…{text[len(text) - (most - 1) // 2 :]}"
    if mpl.rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    # A legend leaves out what starts with an underscore, but not after a space of no width.
    return "\u200b" + text if text.startswith("_") else text


def _font_for(character: str) -> str | None:
    """A family to add for this character: empty if none is needed, and None if none has it."""
    if character.isascii():
        return ""
    for family in mpl.rcParams["font.family"]:
        path = font_manager.findfont(font_manager.FontProperties(family=[family]))
        if ord(character) in _glyphs(path):
            return ""
    return _installed_with(character)


@cache
def _installed_with(character: str) -> str | None:
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        upright = font.style == "normal" and font.weight in (400, "normal")
        # These map characters to placeholders and to the pieces of formulas.
        real = not font.name.startswith(("Last Resort", "cm", "STIXNonUni", "STIXSize"))
        if upright and real and ord(character) in _glyphs(font.fname):
            return font.name
    return None


@cache
def _glyphs(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # removed since matplotlib listed it, or a bitmap font
        return frozenset()


def name_rows(ax: Axes, labels: Sequence[object]) -> None:
    """Label the rows 1, 2, … from the top; with too many for that, number them."""
    if len(labels) <= NAMED:
        names = [plain(label, _ROW_NAME) for label in labels]
        size = "small" if len(labels) > 12 or max(map(len, names), default=0) > _SHORT else None
        ax.set_yticks(range(1, len(labels) + 1), names, fontsize=size)
    else:
        whole_ticks(ax.yaxis)
    margin = max(0.6, 0.01 * len(labels))
    ax.set_ylim(len(labels) + margin, 1 - margin)


def ranked(shown: int, systems: int) -> str:
    """What to call the rows of a ranking."""
    if shown < systems:
        return f"The worst {shown:,} of {systems:,} systems"
    return "System" if shown <= NAMED else "Rank of the system"


def ranges(ax: Axes, low: ArrayLike, middle: ArrayLike, high: ArrayLike, *labels: str) -> None:
    """A dot and a bar in each of the rows 1, 2, …. A bar without an end runs off the Axes."""
    low, middle, high = (np.asarray(x, np.float64) for x in (low, middle, high))
    rows, few = np.arange(1, len(low) + 1), len(low) <= NAMED
    ends = np.concatenate([low, middle, high])
    edge = 1.06 * ends[np.isfinite(ends)].max(initial=0) or 1.0
    bars = strokes(np.minimum(low, edge), np.minimum(high, edge), rows)
    ax.plot(middle, rows, "o", color=BLUE, markersize=5 if few else 1.5, label=labels[0], zorder=3)
    ax.plot(*bars, color=GREY if few else FAINT, linewidth=1.3 if few else 0.7, label=labels[1])
    if (endless := np.isinf(high)).any():
        at = np.full(endless.sum(), edge)
        ax.plot(at, rows[endless], ">", color=GREY, clip_on=False, label="No upper end")
    ax.set_xlim(-0.015 * edge, edge)


def strokes(left: Floats, right: Floats, y: ArrayLike) -> tuple[Floats, Floats]:
    """Horizontal strokes as one broken line, which draws far faster than many lines."""
    gaps = np.full(len(left), np.nan)
    return np.column_stack([left, right, gaps]).ravel(), np.repeat(np.asarray(y, np.float64), 3)


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(
        ticker.MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
    )


def log_ticks(axis: Axis) -> None:
    """Ticks in plain numbers, on an axis with a logarithmic scale."""
    low, high = sorted(axis.get_view_interval())
    steps = (1,) if high > 300 * low else (1, 2, 5)
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=7 if len(steps) == 1 else 99))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def finish(ax: Axes, x: str, y: str, columns: int = 2, title: str | None = None) -> Axes:
    """Label the Axes, and put the legend above them, where it hides no data."""
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    handles, labels = ax.get_legend_handles_labels()
    if labels:
        # Long names of rows narrow the Axes, so the legend reaches back over them.
        right = any(len(name.get_text()) > _SHORT for name in ax.get_yticklabels())
        legend = ax.legend(
            handles,
            labels,
            loc="lower right" if right else "lower left",
            bbox_to_anchor=(int(right), 1),
            ncols=columns if max(map(len, labels)) * columns <= 56 else 1,
            title=title,
            title_fontsize="small",
            alignment="left" if title else "center",
            frameon=False,
            fontsize="small",
            borderaxespad=0.2,
            borderpad=0.2,
            columnspacing=1.2,
            labelspacing=0.3,
        )
        for line in legend.get_lines():  # the marks of a large fleet are too fine for a key
            size, width = max(line.get_markersize(), 5), max(line.get_linewidth(), 1.2)
            line.set(markersize=size, linewidth=width, alpha=1, rasterized=False)
        if ax.get_title() and (dpi := ax.figure.dpi):
            ax.set_title(ax.get_title(), pad=8 + 72 * legend.get_window_extent().height / dpi)
    for text in ax.findobj(Text):
        text.set_usetex(False)
        if not FOR_BROWSER.get() and (more := set(filter(None, map(_font_for, text.get_text())))):
            text.set_fontfamily([*text.get_fontfamily(), *sorted(more)])
    return ax
