"""Columns without a role whose name or values say that they would change the answer.

Each is refused where it cannot be what it is taken for, and otherwise gets a warning. Either way
the message says how to use the column, and how to say that it is only a further one.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.clock import DAY, UNITS, pairs
from imperfect.logs.log import END, FAILURE, START
from imperfect.logs.reading.bounds import Bounds, by_system, outside, peek, spans_rows
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.layout import Layout
from imperfect.logs.reading.names import hints, holds_flags, is_truth, key, numbered, roles, word_of
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.rows import Edges, Rows
from imperfect.logs.reading.table import Table
from imperfect.logs.reading.values.survey import MISSING, is_among, read_numbers, readable_share
from imperfect.logs.text import SPACES, as_text, encode, fold
from imperfect.messages import Note, coded, plural, quote, some, spell
from imperfect.numerics.arrays import Floats, Ints

SAMPLE = 500


@dataclass
class Inquiry:
    """`book` is the ledger of the log or of the register, and `owner` each of its rows' system."""

    rows: Rows
    ledger: Ledger
    book: Ledger
    owner: Ints
    layout: Layout
    bounds: Bounds
    options: Options
    doubted: set[str] = field(default_factory=set)

    @property
    def table(self) -> Table:
        return self.book.table

    @property
    def in_log(self) -> bool:
        return self.book is self.ledger

    @cached_property
    def edges(self) -> Edges:
        return self.rows.edges(self.ledger)

    @cached_property
    def ends(self) -> Ints:
        return np.flatnonzero(self.rows.kind == END)

    @cached_property
    def event(self) -> str | None:
        """The column of events, unless it was found by name and says "failure" in every row."""
        idle = "event" in self.layout.guessed and not self.layout.tidy
        return None if idle and (self.rows.kind == FAILURE).all() else self.layout.event

    @cached_property
    def one_history(self) -> Ints:
        """The rows of one system, which show at little cost that a column is not fixed."""
        return np.flatnonzero(self.owner == self.owner[len(self.owner) // 2])

    @cached_property
    def in_periods(self) -> bool:
        """Whether the failures come at even steps, as periods end. Months and weekends differ."""
        rows = np.flatnonzero(np.abs(self.owner - int(self.owner[len(self.owner) // 2])) < 3)
        rows = rows[(self.rows.kind[rows] == FAILURE) & self.edges.sound[rows]]
        steps = np.diff(np.sort(pairs(self.owner[rows], self.rows.moment[rows])))
        steps, slack = steps.imag[steps.real == 0], 0.11 if self.rows.scale.dated else 1e-9
        even = len(steps) > 2 and np.mean(steps <= (1 + slack) * steps.min()) >= 0.78
        return bool(even and steps.min() > 0)

    def candidates(self) -> list[str]:
        settled = {*self.rows.carried, *self.doubted}
        return [name for name in self.book.unused() if name not in settled]

    def ask(self, *questions: Callable[[Inquiry, str], None]) -> None:
        """A column gets at most one message."""
        for name in self.candidates():
            for question in questions:
                if name not in self.doubted:
                    question(self, name)

    def say(
        self,
        name: str,
        finding: str,
        remedy: str,
        refuse: bool = False,
        code: str = "column-unused",
    ) -> None:
        whose = "" if self.in_log else " of the asset register"
        text = (
            f"{quote(name)}{whose} is not used, but {finding}. {remedy}. If it is only a further "
            f"column, pass further={quote(name)}."
        )
        if refuse:
            raise LogError(f"column {text}")
        self.ledger.warn(code, f"Column {text}", column=name)
        self.doubted.add(name)

    def sample(self, name: str, rows: Ints) -> set[str]:
        """The texts in some of these rows, with "" for no value."""
        cells = self.table[name].array.take(rows[:: len(rows) // SAMPLE + 1])
        texts = {spell(cell).strip(SPACES) for cell in np.asarray(cells, object)}
        return {"" if text.lower() in MISSING else text for text in texts}

    def numbers(self, name: str) -> Floats | None:
        """None unless most of its values are numbers."""
        if (readable_share(self.table, name, self.options, False) or 0) < 0.5:
            return None
        return read_numbers(self.table.text(name), self.table, self.options.decimal).values

    def moments(self, name: str, least: float = 0.5) -> Floats | None:
        return peek(self.rows, self.book, name, self.options, least)

    def is_fixed(self, values: Floats) -> bool:
        """Whether each system has one value, and has it in rows of different times."""
        clash = by_system(self.owner, values, len(self.rows.systems))[1]
        return not clash.size and spans_rows(self.rows, values)

    def marks(self, kind: int) -> Floats:
        """The moment of each system's row of this kind."""
        rows = self.rows
        system = np.where(rows.kind == kind, rows.system, -1)
        return by_system(system, rows.moment, len(rows.systems))[0]


def doubt_columns(
    rows: Rows, ledger: Ledger, layout: Layout, bounds: Bounds | None, options: Options
) -> None:
    bounds = bounds or Bounds.unknown(rows)
    own = Inquiry(rows, ledger, ledger, rows.system, layout, bounds, options)
    if not (layout.gaps or rows.scale.dated or layout.tidy or layout.begin):
        if options.time is None or ledger.table.gathered:
            _ages(rows, ledger, layout.time[0])
        _meter_start(rows, ledger, layout.time[0], bounds.start)
    _files(own)
    _more_times(own)
    _system(own)
    own.ask(_count, _flag, _age, _bound, _replacement)
    if (register := bounds.register) is not None:
        listed = replace(own, book=register.ledger, owner=register.system, doubted=set())
        listed.ask(_status, _count, _age, _bound, _replacement)


def more_systems(rows: Rows, ledger: Ledger, layout: Layout, options: Options) -> list[Note]:
    """The signs that there are more systems than were found, which would explain a clash."""
    if not coded(ledger.warnings, "system-unsure"):
        case = Inquiry(rows, ledger, ledger, rows.system, layout, Bounds.unknown(rows), options)
        _files(case)
        _system(case)
    return coded(ledger.warnings, "system-unsure")


# As K-1, BR300-A and 10-PV-101, or a long serial number.
_TAG = re.compile(r"(?=.*\d)(?=.*[^\W\d_])[\w#/.-]{2,30}|[^\W\d_]{1,8} \d{1,8}|\d{5,18}")

_AMOUNT = re.compile(r"[\d.,:/ T-]*[.,:/][\d.,:/ T-]*")  # or a date
_ROWS = 20_000


def _files(case: Inquiry) -> None:
    table, rows = case.table, case.rows
    if not table.parts:
        return
    twins = pd.Index([spell(label).lstrip("0") for label in rows.systems]).duplicated(keep=False)
    if twins.any():
        names = some([label for label, twin in zip(rows.systems, twins, strict=True) if twin], 4)
        case.ledger.warn(
            "systems-alike",
            f"Systems {names} differ only in leading zeros, which a spreadsheet drops, and are "
            "kept apart. If they are the same, spell them alike in all files.",
        )
    if table.holds is not None:
        return
    if not case.layout.system and case.options.system is None:
        case.ledger.warn(
            "system-unsure",
            f"No column names the system, so the {len(table.parts)} files are taken as one "
            "system. If each is a system, pass system='file'; if not, system=False.",
        )
        return
    if case.layout.event is not None or case.options.event is False:
        return
    # Files for different periods or different sites do not cover one system at one time.
    live, file = case.ledger.live, encode(table[table.added["file"]])[0]
    spans = pd.Series(rows.moment[live]).groupby(file[live]).agg(["min", "max"]).sort_values("min")
    shared = pd.Series(file[live]).groupby(rows.system[live]).nunique().max() > 1
    if shared and (spans["min"].to_numpy()[1:] < spans["max"].cummax().to_numpy()[:-1]).any():
        case.ledger.warn(
            "files-overlap",
            "The files cover the same systems at the same times, and every row of each is taken as "
            "a failure. Say with holds= whether each lists 'failure' or 'pm'.",
        )


def _system(case: Inquiry) -> None:
    """A column that names the system, in place of the one that was found or together with it."""
    taken, said = case.layout.system, coded(case.book.warnings, "system-unsure")
    if case.options.system is not None or case.layout.tidy or said:
        return
    rows = "all rows are taken as one system"
    rows = f"{quote(taken[0])} alone names the systems" if taken else rows
    for name in sorted(case.candidates(), key=lambda name: "system" not in hints(name)):
        if found := _names_systems(case, name):
            finding, given = found

            verb = "names" if given == name else "helps to name"
            remedy = f"If it {verb} the system, pass system={given!r}"
            return case.say(name, f"{finding}, and {rows}", remedy, code="system-unsure")


def _names_systems(case: Inquiry, name: str) -> tuple[str, str | list[str]] | None:
    """Why the column may divide the rows into more systems, and what `system=` would then be."""
    hinted, sound = hints(name), np.flatnonzero(case.edges.sound)[:_ROWS]
    codes, labels = encode(case.table[name].iloc[sound])
    owner, taken, names = case.owner[sound], case.layout.system, case.table.names
    n_systems, groups = len(np.unique(owner)), pairs(owner, codes.astype(float))
    n_groups = len(np.unique(groups))
    if n_groups == n_systems or np.mean(codes < 0) > 0.1:
        return None
    # "Unit" may be one of measure. Otherwise a label in several systems names none by itself.
    vague = not taken or "doubtful system" in roles(taken[0])
    nested = n_groups == len(labels)
    alone = (nested or vague) and not (taken and "place" in hinted and not nested)
    order = np.argsort(owner, kind="stable")
    same = np.diff(owner[order]) == 0
    changes, falls = np.diff(codes[order]) != 0, np.diff(case.rows.moment[sound][order]) < 0
    in_runs = np.count_nonzero(changes | ~same) == n_groups - 1 < len(codes) - 1
    texts = list(map(spell, labels[:100]))
    plain = "detail" not in hinted and not any(map(_AMOUNT.fullmatch, texts))
    restarts = in_runs and (falls & same).any() and not (falls & same & ~changes).any()
    if restarts and (n_systems == 1 or (plain and n_groups <= 0.7 * len(codes))):
        return "the times start again where it changes", name if nested else [name, *taken]
    if not plain:
        return None
    if not alone:
        # Numbers that start from 1 are often given anew at each place.
        counted = all(type(label) is int and label < 100 for label in case.rows.systems[:100])
        before = names.index(name) + 1 == names.index(taken[0]) and texts[0][:1].isalpha()
        if "place" in hinted or (counted and before and len(labels) <= len(codes) / 2):
            return f"it has several values for one system, as {quote(labels[0])}", [name, *taken]
        return None
    if "system" in hinted or (taken and key(name).startswith("tag")):
        return "its name says that it may name the system", name
    tags = "identifier" in hinted or "#" in name or all(map(_TAG.fullmatch, texts))
    tags |= name == names[0] and not texts[0].isdecimal()  # where the system usually is
    if tags and len(labels) <= 0.8 * len(codes) and (nested or not taken):
        return f"it repeats names such as {quote(labels[0])} and {quote(labels[1])}", name
    return None


def _more_times(case: Inquiry) -> None:
    """In a table with a row for each system, further columns of failures or of PM."""
    table, time, names = case.table, case.layout.time[0], case.candidates()
    after = table.names[table.names.index(time) + 1 :]
    untitled = [name for name in after[:1] if not table.headers[table.names.index(name)]]
    if untitled:
        untitled = [name for name in after if not table.headers[table.names.index(name)]]
    named = numbered(names) or [
        name for name in names if hints(name) & {"flag", "not a count", "identifier"} == {"flag"}
    ]
    if not (untitled or named) or not (
        table.gathered or case.edges.n_systems == np.count_nonzero(case.edges.sound)
    ):
        return
    found = {
        name: values
        for name in untitled or named
        if not holds_flags(table[name]) and (values := case.moments(name)) is not None
    }
    if table.gathered:
        for name in list(found)[:1]:
            remedy = "If it does, give those events a file of their own, with holds="
            case.say(name, "it may hold the times of further events", remedy)
        case.doubted |= set(found)
        return
    times = np.array([*found.values()]).reshape(len(found), len(table))
    if not found or (np.diff(times, axis=0) < 0).any():
        return
    if not (times < case.rows.moment).any():
        remedy = f"If so, pass time={[time, *found]!r}"
    elif len(found) > 1 and not (times > case.rows.moment).any():
        remedy = f"If so, pass time={list(found)!r} and end={quote(time)}"
    else:
        return
    finding = "each row may list its system's failures, of which this is one"
    case.say(next(iter(found)), finding, remedy, refuse=bool(untitled) and len(found) > 1)
    case.doubted |= set(found)


def _count(case: Inquiry, name: str) -> None:
    hinted, rows = hints(name), case.rows
    failures = "count" in hinted and "not a count" not in hinted
    quantity = bool(hinted & {"quantity", "weight"})
    on_ends = case.in_log and case.ends.size and "how many" in hinted
    bare = case.in_log and case.layout.event is None and len(case.book.unused()) == 1
    periods = bare and "not a count" not in hinted and case.in_periods
    # Under a plural, small whole numbers from 0 are a tally of something.
    tally = bare and name.endswith("s") and not hinted & {"not a count", "detail", "reading"}
    if tally and "0" in (cells := case.sample(name, np.arange(len(case.table)))):
        failures |= len(cells) > 2 and all(len(cell) < 3 for cell in cells)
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
        fixed = case.is_fixed(values)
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
    fixed = case.is_fixed(values) and len(rows.systems) > 1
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


_NOTHING = ("0", "-1", "")  # what some programs write for the cost of an end of observation
_ORDER_TYPE = re.compile(r"z?(pm|cm)[0-9]{0,3}")

_PLAN = re.compile(r"p?pm\W?\d+")
_YES, _NO = {"1", "y", "yes", "true", "x"}, {"0", "n", "no", "false"}
_NO_FAILURE = re.compile(
    r"(?i)(no|without) (fail|fault|defect|break)|(not |un)failed|did not fail|still (run|work|in )"
    r"|end of (test|obs|study|trial)|(test|study|trial) (end|stop|complet|termin)|suspen[ds]"
    r"|censor|surviv|^(none|ok|running)$"
)
_FEW_LABELS = 10


def _flag(case: Inquiry, name: str) -> None:
    if case.ends.size or case.table.holds is not None or case.options.event is False:
        return
    hinted, edges = hints(name), case.edges
    last = case.sample(name, np.flatnonzero(edges.last))
    earlier = case.sample(name, np.flatnonzero(edges.sound & ~edges.last))
    cells = last | earlier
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
    if "handling" in hinted or _by_words(case, name, bool(earlier) or "detail" in hinted):
        return
    if len(labels) <= _FEW_LABELS or set(map(_label, last)) & set(_NOTHING):
        _by_place(case, name, labels, coded)
    if name in case.doubted:
        return
    codes = 1 < len(labels) <= _FEW_LABELS and any(map(_ORDER_TYPE.fullmatch, labels))
    marks = coded and filled <= _YES | _NO and not hinted & {"identifier", "not a count"}
    plan = ("planned" in hinted or all(map(_PLAN.fullmatch, filled))) and "" in labels
    lives = marks and not (earlier or case.rows.scale.dated)  # one row, and one age, a system
    if (event := case.event) is not None:
        if named and coded and re.search("cens|susp", fold(name)):
            remedy = f"If it does, write 'end' for them in {quote(event)}"
            case.say(name, "it may say which rows end observation", remedy)
    elif marks and not hinted & {"planned", "in use"} and case.in_periods:
        no, *_, yes = sorted(cells, key=lambda cell: _label(cell) in _YES)
        remedy = f"If so, pass event={quote(name)}, failure={quote(yes)} and ignore={quote(no)}"
        case.say(name, "the times are evenly spaced, so it may mark those with a failure", remedy)
    elif plan and filled and not coded:
        remedy = f"If so, pass event={quote(name)}, failure='' and others='pm'"
        case.say(name, "it is filled in only some rows, which may be PM", remedy)
    elif codes or lives or (named and (coded or (len(labels) == 2 and name.isalpha()))):
        remedy = f"If it does, pass event={quote(name)} and say what its labels mean"
        case.say(name, "it may tell failures from other rows", remedy)


def _label(cell: object) -> str:
    return "" if fold(cell) in MISSING else word_of(cell).lstrip("$€£")


def _by_words(case: Inquiry, name: str, telling: bool) -> bool:
    """Remarks that say that nothing failed, and stand only in systems' last rows."""
    edges, column = case.edges, case.table[name]
    if not telling or column.dtype.kind not in "OU":
        return False
    ends = as_text(column.iloc[np.flatnonzero(edges.last)[:SAMPLE]]).drop_null().unique()
    if not (closing := list(filter(_NO_FAILURE.search, ends.to_pylist()))):
        return False
    marked = is_among(case.table.text(name), closing) & edges.sound
    # On a list of orders, a single such remark may come last by chance.
    if (marked & ~edges.last).any() or (case.rows.scale.dated and marked.sum() < 2):
        return False
    _ends(case, name, closing, f"it has {quote(closing[0])} only in last rows", False)
    return True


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
        closed = len(np.unique(case.owner[marked & edges.last]))
        strays = np.count_nonzero(marked & ~edges.last)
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


def _ends(
    case: Inquiry, name: str, closing: str | list[str], finding: str, sure: bool = True
) -> None:
    remedy = f"pass event={quote(name)}, censored={closing!r} and others='failure'"
    if len(labels := encode(case.table[name])[1]) == 3 and "e" in map(fold, labels):
        remedy = f"pass event={quote(name)} and say what its labels mean"
    if (event := case.event) is not None:
        remedy = f"write 'end' for them in {quote(event)}"
    case.say(name, finding, f"If those rows end observation, {remedy}", sure and event is None)


_GONE = re.compile(
    r"(retired|scrapped|decommissioned|disposed|abandoned|sold|removed|inactive|out of service)\b.*"
)

_MONTH = re.compile(
    r"(?i)(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*-?\d|\d-?[a-z]{3}\b"
)
_PLAIN_TIME = re.compile(r"(?<![A-Za-z]-)\b\d\d|[#=]|Q[1-4]")
_SAYS = {
    "installed": "when a system was new",
    "start": "when observation of a system began",
    "end": "when observation of a system ended",
}


def _bound(case: Inquiry, name: str) -> None:
    rows, dated = case.rows, case.rows.scale.dated
    hinted = {role.removeprefix("register ").removeprefix("loose ") for role in roles(name)}
    hinted |= hints(name)
    reading = hinted & {"time", "meter"} and not (case.ends.size or case.layout.begin)
    if not dated and (reading or "run" in hinted) and "start" not in hinted:
        hinted.add("end")
    if not dated and {"installed", "reading"} <= hinted:  # as "Hours at purchase"
        hinted.add("start")
    # A retirement matters even beside another column of ends.
    beside = "end" in roles(name) and case.options.end is not False and not _is_open(case, "end")
    possible = [role for role in _SAYS if _is_open(case, role) or (beside and role == "end")]
    named = [role for role in possible if role in hinted]
    by_shape = not named and not hinted & _SAYS.keys()
    if case.in_log and not (dated or case.table.one_kind):
        covariate = case.layout.tidy or bool(hinted & {"identifier", "detail"})
        by_shape &= len(rows.systems) > 1 and not covariate
    if "no bound" in hinted or not (named or by_shape):
        return
    if by_shape and len(case.sample(name, case.one_history) - {""}) > 2:
        return
    # Under a telling name, words that are not known as placeholders do not outweigh a date.
    values = (
        None
        if holds_flags(case.table[name])
        else case.moments(name, 0.01 if named and dated else 0.5)
    )
    if values is None or np.isnan(values).all():
        return _unreadable(case, name, named)
    moments, clash = by_system(case.owner, values, len(rows.systems))
    if clash.size and "start" in named and _intervals(case, name, values):
        return
    if clash.size and not _mostly_fixed(case, values):
        return
    fixed = not case.in_log or case.table.one_kind or spans_rows(rows, values)
    if hinted & {"time", "meter"} and not (fixed or "run" in hinted):
        return
    # What is too early to be the start of observation may be that of the system's life.
    shaped = (
        [] if clash.size or named not in ([], ["start"]) else _by_shape(case, name, moments, fixed)
    )
    for role in named + [role for role in shaped if not named or role == "installed"]:
        share = outside(rows, case.ledger, role, moments)
        fits = share <= (1 if dated else 0.25) if role in named else share == 0
        if role in possible and fits and _changes(case, role, moments):
            remedy = _remedy(case, name, role, beside)
            if role == "end" and not (fixed or beside) and dated and rows.finished is None:
                remedy += f". If it says when each repair was finished, pass finished={quote(name)}"
            return case.say(name, f"it may say {_SAYS[role]}", remedy)


def _remedy(case: Inquiry, name: str, role: str, beside: bool) -> str:
    if beside:
        return f"If it does, write the earlier of the two in {quote(case.options.end)}"
    if role == "installed" and not np.isnan(case.bounds.installed).all():
        return "If it does, write its values into the empty cells of the column of installations"
    if role == "start" and not case.rows.scale.dated:
        return (
            f"If it does, pass start={quote(name)}, and installed=0 if the times are ages since new"
        )
    if role != "installed" and getattr(case.options, role) is not None:
        title = "Retired" if role == "end" else "Observed from"
        return f"If it does, call it {title!r}, which narrows the window of {role}="
    return f"If it does, pass {role}={quote(name)}"


def _by_shape(case: Inquiry, name: str, moments: Floats, fixed: bool) -> list[str]:
    """What its values alone allow. Numbers of the size of dates prove nothing, unless as years."""
    rows = case.rows
    if rows.scale.dated:
        if readable_share(case.table, name, case.options, False) != 1:
            return ["installed", "end"] if fixed else []
        years = case.numbers(name)
        old = np.nanmin(moments) < np.fmin.reduce(rows.moment) - 2 * UNITS["years"]
        return ["installed"] if old and years is not None and np.nanmax(years) < 2100 else []
    last = by_system(np.where(case.edges.last, rows.system, -1), rows.moment, len(moments))[0]
    near = np.count_nonzero(moments <= 3 * last) > np.count_nonzero(moments > 3 * last)
    return (
        ["end"] if near and fixed and not case.ends.size and np.isnan(case.bounds.end).all() else []
    )


def _unreadable(case: Inquiry, name: str, named: list[str]) -> None:
    """Under a plain name: times in a form that is not read, or a yes without a date."""
    table, dated = case.table, case.rows.scale.dated
    if not named or readable_share(table, name, case.options, dated) is None:
        return
    if not dated and case.ends.size:
        return
    role, cells = named[0], " ".join(case.sample(name, np.arange(len(table))))
    plain = {role, f"register {role}", f"loose {role}"} & roles(name)
    if holds_flags(table[name]):
        meant = "end" in roles(name) and re.search(r"(?i)\b(y|yes|true|1|x)\b", cells)
    else:
        meant = re.search(_PLAIN_TIME if plain else _MONTH, re.sub(r"\d+:[\d:]+", "", cells))
    if meant:
        finding = f"its name says {_SAYS[role]}, and it holds no {'dates' if dated else 'ages'}"
        remedy = f"Write them in, and pass {role}={quote(name)}"
        if role == "installed" and readable_share(table, name, case.options, False):
            remedy += f". If they are ages, pass age_at_start={quote(name)} and age_unit="
        case.say(name, f"{finding} that can be read", remedy)


def _is_open(case: Inquiry, role: str) -> bool:
    """Whether the user has not settled it, by a column or by declining."""
    options, scale = case.options, case.rows.scale
    given = getattr(options, role)
    if role == "installed":
        unknown = np.isnan(case.bounds.installed).any()
        return bool(scale.dated and unknown and given is None and options.age_at_start is None)
    if role == "start" and case.layout.begin:
        return False
    return given is None or (given is not False and scale.value(given, role) is not None)


def _changes(case: Inquiry, role: str, moments: Floats) -> bool:
    bounds, dated, given = case.bounds, case.rows.scale.dated, ~np.isnan(moments)
    if role == "end":  # the last day, or the midnight after it
        same = moments + DAY * dated >= np.fmin(bounds.end, case.marks(END))
    elif role == "start":
        begin = np.fmax(np.fmax(bounds.start, bounds.installed), case.marks(START))
        same = moments <= (begin if dated else np.nan_to_num(begin))
    else:
        same = (moments == bounds.start) | ~np.isnan(bounds.installed)
    return bool((given & ~same).any())


def _mostly_fixed(case: Inquiry, values: Floats) -> bool:
    """A slip in one cell leaves a column of the system. The end of each order is none."""
    known = np.flatnonzero(~np.isnan(values))
    order = known[np.argsort(case.owner[known], kind="stable")]
    apart = (np.diff(case.owner[order]) == 0) & (np.diff(case.rows.moment[order]) != 0)
    return bool(apart.any() and np.mean(np.diff(values[order])[apart] == 0) >= 0.5)


def _intervals(case: Inquiry, name: str, begin: Floats) -> bool:
    """Whether most rows begin where the one before them stopped."""
    rows = case.rows
    order = np.flatnonzero(case.edges.sound)
    order = order[np.lexsort([rows.moment[order], rows.system[order]])]
    same = np.diff(rows.system[order]) == 0
    follows = begin[order[1:]][same] == rows.moment[order[:-1]][same]
    if case.layout.gaps or not same.any() or follows.mean() < 0.5:
        return False
    if not follows.all() or begin[order[np.append(True, ~same)]].any():
        remedy = f"If it does, pass start={quote(name)} and stop={quote(case.layout.time[0])}"
        case.say(name, "it may say where each row's interval begins", remedy)
    return True


def _age(case: Inquiry, name: str) -> None:
    """An age beside dates, or one that is plainly the age at the start."""
    hinted, dated = hints(name), case.rows.scale.dated
    if "age" not in hinted or not (dated or "start" in hinted) or case.layout.begin:
        return
    if case.options.installed is not None or not np.isnan(case.bounds.installed).all():
        return
    if (values := case.numbers(name)) is None:
        cells = case.sample(name, np.arange(len(case.table))) - {""}
        if cells and not case.in_log and all(cell[0].isdigit() for cell in cells):
            remedy = f"Write plain numbers, and pass age_at_start={quote(name)} and age_unit="
            case.say(name, "it may say how old a system was when observation started", remedy)
        return
    if not np.nan_to_num(values).any():
        return
    ages, clash = by_system(case.owner, values, len(case.rows.systems))
    if clash.size:
        return
    remedy = f"If it is the age when observation started, pass age_at_start={quote(name)}"
    if dated:
        remedy += " and age_unit="
    elif not outside(case.rows, case.ledger, "start", ages):
        remedy += f"; or start={quote(name)} and installed=0, if the times are ages since new"
    case.say(name, "it may say how old a system was, and all are taken as new at the start", remedy)


def _replacement(case: Inquiry, name: str) -> None:
    """A date when a system was replaced under its old name."""
    if hints(name) & {"replaced", "no bound"} != {"replaced"} or not case.rows.scale.dated:
        return
    if (values := case.moments(name)) is None or (case.in_log and not _mostly_fixed(case, values)):
        return
    when, bounds = by_system(case.owner, values, len(case.rows.systems))[0], case.bounds
    if (~np.isnan(when) & ~(when <= bounds.installed) & ~(when >= bounds.end)).any():
        remedy = (
            "If it does, give each unit a row of the register with its installation, and pass "
            "replaced=True"
        )
        case.say(name, "it may say when a system was replaced by a new one", remedy)


def _status(case: Inquiry, name: str) -> None:
    """A register's status says that a system has left, but not when."""
    column = case.table[name]
    if column.dtype.kind in "fMm" or not _is_open(case, "end"):
        return
    codes, labels = encode(column)
    left = _NO.__contains__ if "in use" in hints(name) else _GONE.fullmatch
    gone = [code for code, label in enumerate(labels[:30]) if left(fold(label))]
    end = np.fmin(case.bounds.end, case.marks(END))
    if (~(end[case.owner[np.isin(codes, gone) & case.book.live]] < np.fmax.reduce(end))).any():
        case.say(
            name,
            f"it has {quote(labels[gone[0]])} for systems that count as running to the end",
            "Give the register a column 'Retired' that says when they left",
        )


def _ages(rows: Rows, ledger: Ledger, name: str) -> None:
    """Numbers that go up and down in a column "hours" may be gaps, which sorting would hide."""
    table = ledger.table
    wide, plain = name in table.gathered, roles(name) & {"time", "loose time"}
    if not (wide or "vague time" in roles(name) or "time" not in plain or len(table.names) == 1):
        return
    order = np.flatnonzero(ledger.live & np.isfinite(rows.moment))
    grouped = np.count_nonzero(np.diff(rows.system[order])) < len(rows.systems)
    order = order[np.argsort(rows.system[order], kind="stable")]
    steps = np.diff(rows.moment[order])[np.diff(rows.system[order]) == 0]
    if not ((steps < 0).any() and (wide or (steps > 0).any())):
        return
    titles = table.gathered[name].categories.tolist() if wide else name
    choice = f"If they are times between failures, pass gap={titles!r}"
    if not (wide or plain):
        raise LogError(
            f"the numbers in column {quote(name)} go up and down. {choice}; if they are ages, "
            f"time={quote(name)}."
        )
    where = "the columns of times" if wide else f"column {quote(name)}"
    text = (
        f"The numbers in {where} go up and down, and are sorted as ages. {choice}; if they are "
        f"ages, {'sort them' if wide else f'time={quote(name)}'}."
    )
    # Rows in no order at all say nothing, and neither do a few. Gaps would end anywhere.
    ends = ledger.live & (rows.kind == END)
    as_ages = ends.any() and not (ends & ~rows.edges(ledger).last).any()
    often = min(np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)) >= len(steps) / 4 >= 1
    likely = wide or (grouped and often and not as_ages and not table.parts)
    (ledger.warn if likely else ledger.note)("ages-unsorted", text, column=name)


def _meter_start(rows: Rows, ledger: Ledger, name: str, start: Floats) -> None:
    """A meter runs from new, but the records seldom do."""
    unknown = np.isnan(start)
    unknown[rows.system[ledger.live & (rows.kind == START)]] = False
    if "meter" in roles(name) and unknown.any():
        ledger.note(
            "start-at-zero",
            f"No start of observation is given for {plural(int(unknown.sum()), 'system')}, so the "
            f"records are taken to be complete since column {quote(name)} began to count. If "
            "they begin later, failure rates are understated and ageing is overstated: pass "
            "start= with the readings then, and installed=0.",
        )
