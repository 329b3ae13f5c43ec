"""A column that tells failures from ends of observation, or from other work."""

from __future__ import annotations

import re

import numpy as np

from imperfect.logs.doubts.inquiry import Inquiry
from imperfect.logs.hints import hints
from imperfect.logs.labels import is_truth
from imperfect.logs.text import fold, is_missing, quote

# What some programs write for the cost of an end of observation.
_NOTHING = re.compile(r"[$€£]?(0|-1)([.,]0*)?|")
_ORDER_TYPE = re.compile(r"z?(pm|cm)[0-9]{0,3}")
_FEW_LABELS = 10


def flag(case: Inquiry, name: str) -> None:
    hinted, edges = hints(name), case.edges
    if case.ends.size or case.table.holds is not None or "handling" in hinted:
        return
    if case.options.event is False:
        return
    last = case.sample(name, np.flatnonzero(edges.last))
    rest = case.sample(name, np.flatnonzero(edges.sound & ~edges.last))
    labels = {fold(value) for value in last | rest}
    coded = len(labels) == 2 and all(len(label) <= 2 or is_truth(label) for label in labels)
    named = bool(hinted & {"flag", "in use"}) and not hinted & {"identifier", "not a count"}
    if case.table.one_kind:
        if named and coded:
            remedy = "If it does, write each time without a failure with a plus, as 120+"
            case.say(name, "it may say which times end without a failure", remedy)
    elif labels in ({"f", "s"}, {"f", "c"}):
        closing = next(value for value in last | rest if fold(value) != "f")
        _ends(
            case, name, closing, f"its labels are F and {closing}, as for failures and suspensions"
        )
    elif len(last - rest) == 1 and rest:
        _by_place(case, name, (last - rest).pop(), labels, coded)
    if name in case.doubted or case.table.one_kind:
        return
    codes = 1 < len(labels) <= _FEW_LABELS and any(map(_ORDER_TYPE.fullmatch, labels))
    if case.layout.event is not None:
        if named and coded and re.search("cens|susp", fold(name)):
            remedy = f"If it does, write 'end' for them in {quote(case.layout.event)}"
            case.say(name, "it may say which rows end observation", remedy)
    elif codes or (named and (coded or (len(labels) == 2 and name.isalpha()))):
        remedy = f"If it does, pass event={quote(name)} and say what its labels mean"
        case.say(name, "it may tell failures from other rows", remedy)


def _by_place(case: Inquiry, name: str, closing: str, labels: set[str], coded: bool) -> None:
    """One value stands only in last rows. How sure a sign that is depends on the value."""
    edges, nothing = case.edges, len(labels) > 2 and bool(_NOTHING.fullmatch(closing))
    if not nothing and len(labels) > _FEW_LABELS:
        return
    text = case.table.text(name)
    cells = np.where(is_missing(text), "", text.to_numpy(zero_copy_only=False))
    share = edges.share(cells == closing, edges.last)
    n_rows, closed = np.count_nonzero(edges.sound), round(share * edges.n_systems)
    it = f"it has {quote(closing)}" if closing else "it is empty"
    if share == 1 and n_rows > 2 and closed >= (1 if coded else 2 if nothing else 3):
        # In a single history, any column may happen to change with the last row.
        chance = closed == 1 and labels != {"0", "1"} and not all(map(str.isalpha, labels))
        sure = (coded or nothing) and closing != "" and not chance
        _ends(case, name, closing, f"{it} in each system's last row, and nowhere else", sure)
    elif (coded or nothing) and (np.count_nonzero(edges.last) / n_rows) ** closed < 0.01:
        _ends(case, name, closing, f"{it} only in the systems' last rows", False)


def _ends(case: Inquiry, name: str, closing: str, finding: str, sure: bool = True) -> None:
    remedy = f"pass event={quote(name)}, censored={quote(closing)} and others='failure'"
    if (event := case.layout.event) is not None:
        remedy = f"write 'end' for them in {quote(event)}"
    case.say(name, finding, f"If those rows end observation, {remedy}", sure and event is None)
