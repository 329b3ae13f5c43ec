"""A column that tells failures from ends of observation, or from other work."""

from __future__ import annotations

import re

import numpy as np

from imperfect.logs.encode import encode
from imperfect.logs.reading.doubts.inquiry import Inquiry
from imperfect.logs.reading.hints import hints
from imperfect.logs.reading.labels import is_truth, word_of
from imperfect.logs.text import MISSING, fold
from imperfect.messages.words import quote, spell

_NOTHING = ("0", "-1", "")  # what some programs write for the cost of an end of observation
_ORDER_TYPE = re.compile(r"z?(pm|cm)[0-9]{0,3}")
_FEW_LABELS = 10


def flag(case: Inquiry, name: str) -> None:
    if case.ends.size or case.table.holds is not None or case.options.event is False:
        return
    hinted, edges = hints(name), case.edges
    last = case.sample(name, np.flatnonzero(edges.last))
    cells = last | case.sample(name, np.flatnonzero(edges.sound & ~edges.last))
    labels = set(map(_label, cells))
    filled = labels - {"", "?"}
    short = all(len(label) <= 2 or is_truth(label) for label in labels)
    coded = short and (len(labels) == 2 or 2 <= len(filled) <= 2 + all(map(str.isalpha, filled)))
    named = bool(hinted & {"flag", "in use"}) and not hinted & {"identifier", "not a count"}
    named |= "code" in hinted and filled == {"0", "1"}
    if case.table.one_kind:
        if named and coded:
            remedy = "If it does, write each time without a failure with a plus, as 120+"
            case.say(name, "it may say which times end without a failure", remedy)
        return
    if filled in ({"f", "s"}, {"f", "c"}):
        closing = next(cell for cell in cells if _label(cell) in filled - {"f"})
        finding = f"its labels are F and {closing}, as for failures and suspensions"
        return _ends(case, name, closing, finding)
    if "handling" in hinted:
        return
    if len(labels) <= _FEW_LABELS or set(map(_label, last)) & set(_NOTHING):
        _by_place(case, name, labels, coded)
    if name in case.doubted:
        return
    codes = 1 < len(labels) <= _FEW_LABELS and any(map(_ORDER_TYPE.fullmatch, labels))
    if case.layout.event is not None:
        if named and coded and re.search("cens|susp", fold(name)):
            remedy = f"If it does, write 'end' for them in {quote(case.layout.event)}"
            case.say(name, "it may say which rows end observation", remedy)
    elif codes or (named and (coded or (len(labels) == 2 and name.isalpha()))):
        remedy = f"If it does, pass event={quote(name)} and say what its labels mean"
        case.say(name, "it may tell failures from other rows", remedy)


def _label(cell: object) -> str:
    return "" if fold(cell) in MISSING else word_of(cell).lstrip("$€£")


def _by_place(case: Inquiry, name: str, labels: set[str], coded: bool) -> None:
    """A value that keeps to the last rows. How sure a sign that is depends on the value."""
    edges, (codes, values) = case.edges, encode(case.table[name])
    few = len(labels) <= _FEW_LABELS
    in_last = np.unique(codes[edges.last])[: None if few else 100]
    cells = {code: spell(values[code]) if code >= 0 else "" for code in in_last.tolist()}
    groups: dict[str, list[int]] = {}
    for code, cell in cells.items():
        if few or _label(cell) in _NOTHING:
            groups.setdefault(_label(cell), []).append(code)
    n_rows, n_last = np.count_nonzero(edges.sound), np.count_nonzero(edges.last)
    for label, own in groups.items() if n_last < n_rows > 2 else ():
        marked = np.isin(codes, own) & edges.sound
        closed, strays = (
            len(np.unique(case.owner[marked & edges.last])),
            (marked & ~edges.last).sum(),
        )
        nothing = label in _NOTHING and len(labels) > 2
        it = f"it has {quote(cells[own[0]])}" if label else "it is empty"
        if edges.share(marked, edges.last) == 1:
            if closed < (1 if coded else 2 if nothing or (len(labels) == 2 < n_rows - 2) else 3):
                continue
            # In a single history, any column may happen to change with the last row.
            chance = closed == 1 and labels != {"0", "1"} and not all(map(str.isalpha, labels))
            finding = f"{it} in each system's last row, and nowhere else"
            sure = (coded or nothing) and bool(label) and not chance
            return _ends(case, name, cells[own[0]], finding, sure)
        # A slip or two, or systems whose observation ended with a failure.
        nearly = 3 * closed >= 2 * edges.n_systems > 2 and strays <= max(closed / 20, 1)
        unlikely = strays <= closed / 20 and (n_last / n_rows) ** closed < 0.01
        if (nothing and label and nearly) or ((coded or nothing) and unlikely):
            return _ends(case, name, cells[own[0]], f"{it} almost only in last rows", False)


def _ends(case: Inquiry, name: str, closing: str, finding: str, sure: bool = True) -> None:
    remedy = f"pass event={quote(name)}, censored={quote(closing)} and others='failure'"
    if len(labels := encode(case.table[name])[1]) == 3 and "e" in map(fold, labels):
        remedy = f"pass event={quote(name)} and say what its labels mean"
    if (event := case.layout.event) is not None:
        remedy = f"write 'end' for them in {quote(event)}"
    case.say(name, finding, f"If those rows end observation, {remedy}", sure and event is None)
