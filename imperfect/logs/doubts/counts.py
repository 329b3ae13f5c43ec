"""A row that stands for several failures, or for several systems."""

from __future__ import annotations

import numpy as np

from imperfect.logs.bounds import by_system, spans_rows
from imperfect.logs.doubts.inquiry import Inquiry
from imperfect.logs.hints import hints
from imperfect.logs.log import END, FAILURE
from imperfect.logs.text import quote
from imperfect.numerics.arrays import Floats, Ints


def count(case: Inquiry, name: str) -> None:
    hinted = hints(name)
    failures = "count" in hinted and "not a count" not in hinted
    if not (failures or hinted & {"quantity", "weight"} or _only_ends_differ(case, name)):
        return
    if (values := case.numbers(name)) is None:
        return
    known = np.flatnonzero(case.book.live & np.isfinite(values))
    if known.size == 0 or (values[known] < 0).any() or (values[known] % 1).any():
        return
    row = int(known[np.argmax(values[known])])
    found = f"it has {values[row]:g} in {case.table.where(row)}"
    if failures:
        if case.in_log:
            _failures(case, name, values, known, found)
        return
    ones = bool((values[known] == 1).any())
    if values[row] <= 1 or ("weight" in hinted and not (ones and case.in_log)):
        return
    on_ends = False
    if case.in_log:
        failed = known[case.rows.kind[known] == FAILURE]
        on_ends = bool((values[known][case.rows.kind[known] == END] > 1).any())
        counts_rows = len(known) > 2 and set(np.diff(values[known])) == {1}
        if counts_rows or (not on_ends and _only_tallies(case, values, failed)):
            return
    case.say(
        name,
        f"{found}, which may stand for as many systems or failures and counts as one",
        "No model for counts is offered: give each system its own name, and each failure a row",
        # Parts are counted on orders too, but not on an end of observation.
        refuse=on_ends and ones and bool(hinted & {"quantity", "weight"}),
    )


def _only_ends_differ(case: Inquiry, name: str) -> bool:
    """Under any name, 1 for each failure and more for an end is the size of a group."""
    if not (case.in_log and case.ends.size):
        return False
    failed = np.flatnonzero(case.rows.kind[:100_000] == FAILURE)
    return len(failed) > 2 and case.sample(name, failed) == {"1"}


def _failures(case: Inquiry, name: str, values: Floats, known: Ints, found: str) -> None:
    rows, plain = case.rows, "only count" in hints(name)
    failed = known[rows.kind[known] == FAILURE]
    if _only_tallies(case, values, failed):
        return
    if values[known].max() <= 1:
        remedy = f"If 1 marks the failures, pass event={quote(name)}, failure=1 and ignore=0"
        case.say(name, "its name says that it counts failures", remedy, plain)
        return
    each, clash = by_system(case.owner, values, len(rows.systems))
    # One that is fixed for each of several systems may be its record from an earlier time.
    fixed = not clash.size and spans_rows(rows, values) and len(each) > 1
    case.say(
        name,
        f"its name says that it counts failures, and {found}, which would count as one",
        "No model for counts in periods is offered: give each failure a row and a time",
        refuse=plain and not fixed,
    )


def _only_tallies(case: Inquiry, values: Floats, failed: Ints) -> bool:
    """Whether the numbers only count the rows: singly, in turn, or in all for each system."""
    owner = case.owner[failed]
    if (values[failed] == 1).all() or (
        len(failed) > 2 and set(np.diff(values[failed])) in ({1}, {-1})
    ):
        return True
    if (values[failed] == np.bincount(owner)[owner]).all():
        return not (np.nan_to_num(values[~np.isin(case.owner, owner)]) > 1).any()
    order = failed[np.lexsort([values[failed], case.rows.moment[failed], owner])]
    same = np.diff(case.owner[order]) == 0
    return bool(same.any() and (np.diff(values[order])[same] == 1).all())
