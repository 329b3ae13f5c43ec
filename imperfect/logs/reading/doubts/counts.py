"""A row that stands for several failures, or for several systems."""

from __future__ import annotations

import numpy as np

from imperfect.logs.log import END, FAILURE
from imperfect.logs.reading.bounds import by_system, spans_rows
from imperfect.logs.reading.doubts.inquiry import Inquiry
from imperfect.logs.reading.hints import hints
from imperfect.messages.words import quote
from imperfect.numerics.arrays import Floats, Ints


def count(case: Inquiry, name: str) -> None:
    hinted, rows = hints(name), case.rows
    failures = "count" in hinted and "not a count" not in hinted
    quantity = bool(hinted & {"quantity", "weight"})
    on_ends = case.in_log and case.ends.size and "how many" in hinted
    bare = case.in_log and case.layout.event is None and len(case.book.unused()) == 1
    periods = bare and "not a count" not in hinted and case.in_periods
    if not (failures or quantity or on_ends or periods or _only_ends_differ(case, name)):
        return
    if (values := case.numbers(name)) is None:
        return
    filled = case.book.live & np.isfinite(values)
    known = np.flatnonzero(filled & (values >= 0) & (values == np.floor(values)))
    if known.size == 0 or known.size < 0.7 * np.count_nonzero(filled):
        return
    row = int(known[np.argmax(values[known])])
    found = f"it has {values[row]:g} in {case.table.where(row)}"
    if failures or (periods and np.ptp(values[known]) > 1):
        if case.in_log:
            _failures(case, name, values, known, found, failures)
        return
    ones = bool((values[known] == 1).any())
    if values[row] <= 1 or ("quantity" not in hinted and not (ones and case.in_log)):
        return
    several = fixed = False
    if case.in_log:
        failed = known[rows.kind[known] == FAILURE]
        several = bool((values[known][rows.kind[known] == END] > 1).any())
        # What is fixed over a system's rows is more likely a covariate.
        fixed = (
            spans_rows(rows, values)
            and not by_system(case.owner, values, len(rows.systems))[1].size
        )
        counts_rows = len(known) > 2 and set(np.diff(values[known])) == {1}
        if counts_rows or (fixed and "weight" in hinted):
            return
        if not several and (not quantity or _only_tallies(case, values, failed)):
            return
    case.say(
        name,
        f"{found}, which may stand for as many systems or failures and counts as one",
        "No model for counts is offered: give each system its own name, and each failure a row",
        # Parts are counted on orders too, but not on an end of observation.
        refuse=several and ones and quantity and not fixed,
    )


def _only_ends_differ(case: Inquiry, name: str) -> bool:
    """Under any name, 1 for each failure and more for an end is the size of a group."""
    if not (case.in_log and case.ends.size):
        return False
    failed = np.flatnonzero(case.rows.kind[:100_000] == FAILURE)
    return len(failed) > 2 and case.sample(name, failed) == {"1"}


def _failures(
    case: Inquiry, name: str, values: Floats, known: Ints, found: str, named: bool
) -> None:
    rows, plain = case.rows, "only count" in hints(name)
    failed = known[rows.kind[known] == FAILURE]
    if _only_tallies(case, values, failed):
        return
    # On a list of orders, it may count something else, or be the system's earlier record.
    sure = plain and case.layout.event is None
    if values[known].max() <= 1:
        if plain and values[known].any():
            remedy = f"If 1 marks the failures, pass event={quote(name)}, failure=1 and ignore=0"
            case.say(name, "its name says that it counts failures", remedy, sure)
        return
    each, clash = by_system(case.owner, values, len(rows.systems))
    fixed = not clash.size and spans_rows(rows, values) and len(each) > 1
    if fixed and not named:
        return
    in_turn = len(failed) > 2 and set(np.diff(values[failed])) == {1} and not case.in_periods
    why = "its name says that it counts failures" if named else "the times are evenly spaced"
    case.say(
        name,
        f"{why}, and {found}, which would count as one" + ("" if named else " failure"),
        "No model for counts in periods is offered: give each failure a row and a time",
        refuse=(sure or (plain and case.in_periods)) and not (fixed or in_turn),
    )


def _only_tallies(case: Inquiry, values: Floats, failed: Ints) -> bool:
    """Whether the numbers only count the rows: singly, in turn, or in all for each system."""
    owner, own = case.owner[failed], values[failed]
    if (own == 1).all() or (own.min() <= 1 and set(np.diff(own)) in ({1}, {-1}) and len(own) > 2):
        return True
    if (own == np.bincount(owner)[owner]).all():
        return not (np.nan_to_num(values[~np.isin(case.owner, owner)]) > 1).any()
    order = np.lexsort([own, case.rows.moment[failed], owner])
    same = np.diff(owner[order]) == 0
    firsts = own[order][np.append(True, ~same)]
    return bool(same.any() and (np.diff(own[order])[same] == 1).all() and (firsts <= 1).all())
