"""Columns without a role whose name or values say that they would change the answer.

Each is refused where it cannot be what it is taken for, and otherwise gets a warning. Either way
the message says how to use the column, and how to say that it is only a further one.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from imperfect.errors import LogError
from imperfect.logs.bounds import Bounds, by_system, encloses, peek, spans_rows
from imperfect.logs.edges import Edges
from imperfect.logs.encode import encode
from imperfect.logs.labels import holds_flags, is_truth
from imperfect.logs.layout import Layout
from imperfect.logs.ledger import Ledger
from imperfect.logs.log import END, FAILURE, START
from imperfect.logs.names import hints, key, numbered, roles
from imperfect.logs.numbers import read_numbers
from imperfect.logs.options import Options
from imperfect.logs.rows import Rows
from imperfect.logs.survey import readable_share
from imperfect.logs.text import as_text, fold, is_missing, quote, spell
from imperfect.numerics.arrays import Floats, Ints

_SAMPLE = 2000
_TAG = re.compile(r"[^\W\d_]{1,6}[-_ #/.]?\d{1,8}[a-z]?", re.IGNORECASE)
_GONE = re.compile(r"retired|scrapped|decommissioned|disposed|abandoned|sold|removed|inactive")
_BOUNDS = {
    "installed": "when a system was new",
    "start": "when observation of a system began",
    "end": "when observation of a system ended",
}


def doubt_columns(
    rows: Rows, ledger: Ledger, layout: Layout, bounds: Bounds | None, options: Options
) -> None:
    unknown = np.full(len(rows.systems), np.nan)
    bounds = bounds or Bounds(unknown, unknown, unknown)
    own = _Doubts(rows, ledger, ledger, rows.system, layout, bounds, options)
    own.files()
    for name in own.candidates():
        _ = own.counts(name) or own.flag(name) or own.bound(name) or own.age(name)
    own.system()
    own.more_times()
    if (register := bounds.register) is not None:
        book = _Doubts(rows, ledger, register.ledger, register.system, layout, bounds, options)
        for name in book.candidates():
            _ = book.counts(name) or book.bound(name) or book.age(name)


@dataclass
class _Doubts:
    """`book` is the ledger of the table in question, the log or the register."""

    rows: Rows
    ledger: Ledger
    book: Ledger
    owner: Ints
    layout: Layout
    bounds: Bounds
    options: Options

    def candidates(self) -> list[str]:
        return [name for name in self.book.unused() if name not in self.rows.carried]

    @cached_property
    def edges(self) -> Edges:
        return self.rows.edges(self.ledger)

    @cached_property
    def has_ends(self) -> bool:
        return bool((self.rows.kind == END).any())

    def _say(self, name: str, finding: str, remedy: str, refuse: bool = False) -> bool:
        whose = "" if self.book is self.ledger else " of the asset register"
        text = (
            f"olumn {quote(name)}{whose} is not used, but {finding}. {remedy}. If it is only a "
            f"further column, pass further={quote(name)}."
        )
        if refuse:
            raise LogError("c" + text)
        self.ledger.warn("C" + text)
        return True

    def _sample(self, name: str, rows: Ints) -> set[str]:
        cells = self.book.table[name].iloc[rows[:: len(rows) // _SAMPLE + 1]]
        text = as_text(cells)
        return set(np.where(is_missing(text), "", text.to_numpy(zero_copy_only=False)))

    def _numbers(self, name: str) -> Floats | None:
        """None unless most of its filled cells are numbers."""
        table = self.book.table
        if (readable_share(table, name, self.options, False) or 0) < 0.5:
            return None
        return read_numbers(table.text(name), table, self.options.decimal).values

    def counts(self, name: str) -> bool:
        """A row that stands for several failures, or for several systems."""
        hinted, rows = hints(name), self.rows
        if not hinted & {"count", "quantity"} or (values := self._numbers(name)) is None:
            return False
        known = np.flatnonzero(self.book.live & np.isfinite(values))
        if known.size == 0 or (values[known] < 0).any() or (values[known] % 1).any():
            return False
        # So short a name as "n" says little, unless the values are those of a count.
        steps = set(np.diff(values[known]))
        if key(name) in ("n", "num", "number") and (steps <= {0} or steps == {1}):
            return False
        if self.book is self.ledger:
            failed = known[rows.kind[known] == FAILURE]
            ended = known[rows.kind[known] == END]
            if (values[failed] == 1).all() and ("count" in hinted or (values[ended] <= 1).all()):
                return False
            if self._only_tallies(values, failed):
                return False
        elif "count" in hinted or (values[known] == 1).all() or "weight" in fold(name):
            return False
        row = int(known[np.argmax(values[known])])
        if values[row] <= 1 and "count" not in hinted:
            return False
        found = f"it has {values[row]:g} in {self.book.table.where(row)}"
        if "count" in hinted and values[row] <= 1:
            remedy = f"If 1 marks the failures, pass event={quote(name)}, failure=1 and ignore=0"
            return self._say(name, "its name says that it counts failures", remedy, True)
        if "count" in hinted:
            each, clash = by_system(self.owner, values, len(rows.systems))
            return self._say(
                name,
                f"its name says that it counts failures, and {found}, which would count as one",
                "No model for counts in periods is offered: give each failure a row and a time",
                refuse=bool(clash.size or not spans_rows(rows, values) or len(each) == 1),
            )
        if "weight" in fold(name) and not (values[known] == 1).any():
            return False  # kilograms
        # Parts are counted on orders too, but not on an end of observation.
        several = (
            self.book is self.ledger
            and bool((values[ended] > 1).any())
            and values[known].min() == 1
        )
        return self._say(
            name,
            f"{found}, which may stand for as many systems or failures and counts as one",
            "No model for counts is offered: give each system its own name, and each failure a row",
            refuse=several,
        )

    def _only_tallies(self, values: Floats, failed: Ints) -> bool:
        """Whether the numbers only count the rows: in turn, or in all for each system."""
        rows, owner = self.rows, self.owner[failed]
        if len(failed) > 2 and set(np.diff(values[failed])) in ({1}, {-1}):
            return True
        if (values[failed] == np.bincount(owner)[owner]).all():
            return not (np.nan_to_num(values[~np.isin(self.owner, owner)]) > 1).any()
        order = failed[np.lexsort([values[failed], rows.moment[failed], owner])]
        same = np.diff(self.owner[order]) == 0
        return bool(same.any() and (np.diff(values[order])[same] == 1).all())

    def flag(self, name: str) -> bool:
        """A column that tells failures from ends of observation, or from other work."""
        layout, edges = self.layout, self.edges
        if self.options.event is False or self.has_ends or self.book.table.holds is not None:
            return False
        if self.book.table.gathered or (self._one_system() and "system" in hints(name)):
            return False
        last = self._sample(name, np.flatnonzero(edges.last))
        rest = self._sample(name, np.flatnonzero(edges.sound & ~edges.last))
        values = last | rest
        two = len({fold(value) for value in values}) == 2
        coded = two and all(len(value) <= 2 or is_truth(value) for value in values)
        closing = next(iter(last - rest)) if len(last - rest) == 1 else None
        share = 0.0
        if closing is not None and rest and (two or _is_nothing(closing)):
            text = self.book.table.text(name)
            cells = np.where(is_missing(text), "", text.to_numpy(zero_copy_only=False))
            share = edges.share(cells == closing, edges.last)
        n_rows, closed = np.count_nonzero(edges.sound), round(share * edges.n_systems)
        if {fold(value) for value in values} in ({"f", "s"}, {"f", "c"}):
            closing = next(value for value in values if fold(value) != "f")
            finding, sure = f"its labels are F and {closing}, as for failures and suspensions", True
        elif share == 1 and n_rows > 2 and (coded or closed > 1 + (not _is_nothing(closing))):
            finding = f"it {_has(closing)} in each system's last row, and nowhere else"
            sure = (coded or not two) and closing != ""
        elif (
            closed
            and (coded or not two)
            and (np.count_nonzero(edges.last) / n_rows) ** closed < 0.01
        ):
            finding, sure = f"it {_has(closing)} only in the systems' last rows", False
        elif two and hints(name) & {"flag", "identifier"} == {"flag"} and (coded or name.isalpha()):
            if layout.event is not None and not re.search("cens|susp", fold(name)):
                return False
            remedy = f"If it does, pass event={quote(name)} and say what its labels mean"
            return self._say(
                name, "its name says that it may tell failures from other rows", remedy
            )
        else:
            return False
        remedy = (
            f"If those rows end observation, pass event={quote(name)}, censored={quote(closing)} "
            "and others='failure'"
        )
        if layout.event is not None:
            remedy = f"If those rows end observation, write 'end' for them in {quote(layout.event)}"
        return self._say(name, finding, remedy, refuse=sure and layout.event is None)

    def bound(self, name: str) -> bool:
        """An installation, a start or an end of observation."""
        rows, table, options = self.rows, self.book.table, self.options
        hinted, dated = set(hints(name)), rows.scale.dated
        hinted |= {"end"} if "run" in hinted and not dated else set()
        hinted |= {role for role in _BOUNDS if {role, f"register {role}"} & roles(name)}
        open_roles = [role for role in _BOUNDS if self._is_open(role)]
        # A retirement matters even beside another column of ends.
        passed_over = "end" not in open_roles and options.end is not False and "end" in roles(name)
        open_roles += ["end"] if passed_over else []
        named = [role for role in open_roles if role in hinted]
        if not (named or (dated and open_roles)) or ("age" in hinted and "start" in hinted):
            return self._gone(name)
        values = None if holds_flags(table[name]) else peek(rows, self.book, name, options)
        if values is None:
            plain = next((role for role in named if role in roles(name)), None)
            if plain is None or readable_share(table, name, options, dated) is None:
                return self._gone(name)
            if not dated and readable_share(table, name, options, True) and self.has_ends:
                return False
            finding = (
                f"its name says {_BOUNDS[plain]}, and it holds no {'dates' if dated else 'ages'}"
            )
            return self._say(name, finding, f"Write them in, and pass {plain}={quote(name)}")
        moments, clash = by_system(self.owner, values, len(rows.systems))
        if clash.size:
            return self._intervals(name, values) if "start" in named else False
        fixed = self.book is not self.ledger or spans_rows(rows, values)
        # Numbers of the size of dates prove nothing without a name.
        shaped = dated and fixed and not readable_share(table, name, options, False)
        for role in named or (["installed", "end"] if shaped else []):
            inside = encloses(rows, self.ledger, role, moments)
            if (
                role in open_roles
                and self._changes(role, moments)
                and (inside or (named and dated))
            ):
                finding = f"it may say {_BOUNDS[role]}"
                remedy = f"If it does, pass {role}={quote(name)}"
                if passed_over:
                    remedy = f"If it does, write the earlier of the two in {quote(options.end)}"
                elif role == "start" and not dated:
                    remedy += ", and installed=0 if the times are ages since new"
                elif role != "installed" and getattr(options, role) is not None:
                    title = "Retired" if role == "end" else "Observed from"
                    remedy = f"If it does, call it {title!r}, which narrows the window of {role}="
                return self._say(name, finding, remedy)
        return False

    def _is_open(self, role: str) -> bool:
        """Whether the user has not settled it, by a column or by declining."""
        options, dated = self.options, self.rows.scale.dated
        given = getattr(options, role)
        if role == "installed":
            unknown = np.isnan(self.bounds.installed).all()
            return bool(dated and unknown and given is None and options.age_at_start is None)
        if role == "start" and self.layout.begin:
            return False
        return given is None or (
            given is not False and self.rows.scale.value(given, role) is not None
        )

    def _changes(self, role: str, moments: Floats) -> bool:
        bounds, given = self.bounds, ~np.isnan(moments)
        if role == "end":
            known = np.fmin(bounds.end, self._marks(END))
            return bool((given & ~(moments >= known)).any())
        if role == "start":
            known = np.fmax(np.fmax(bounds.start, bounds.installed), self._marks(START))
            known = known if self.rows.scale.dated else np.nan_to_num(known)
            return bool((given & ~(moments <= known)).any())
        return bool((given & (moments != bounds.start)).any())

    def _marks(self, kind: int) -> Floats:
        rows = self.rows
        return by_system(
            np.where(rows.kind == kind, rows.system, -1), rows.moment, len(rows.systems)
        )[0]

    def _intervals(self, name: str, begin: Floats) -> bool:
        """Whether each row begins where the one before it stopped."""
        rows = self.rows
        order = np.flatnonzero(self.edges.sound)
        order = order[np.lexsort([rows.moment[order], rows.system[order]])]
        same = np.diff(rows.system[order]) == 0
        if not same.any():
            return False
        first = begin[order[np.append(True, ~same)]]
        follows = begin[order[1:]][same] == rows.moment[order[:-1]][same]
        if self.layout.gaps or follows.mean() < 0.5 or (follows.all() and not first.any()):
            return False
        remedy = f"If it does, pass start={quote(name)} and stop={quote(self.layout.time[0])}"
        return self._say(name, "it may say where each row's interval begins", remedy)

    def _gone(self, name: str) -> bool:
        """A register's status says that a system has left, but not when."""
        table = self.book.table
        if (
            self.book is self.ledger
            or table[name].dtype.kind in "iufbMm"
            or not self._is_open("end")
        ):
            return False
        codes, labels = encode(table[name])
        gone = [code for code, label in enumerate(labels[:30]) if _GONE.fullmatch(fold(label))]
        owners = self.owner[np.isin(codes, gone) & self.book.live]
        end = np.fmin(self.bounds.end, self._marks(END))
        if not (~(end[owners] < np.fmax.reduce(end))).any():
            return False
        return self._say(
            name,
            f"it has {quote(labels[gone[0]])} for systems that count as running to the end",
            "Give the register a column 'Retired' that says when they left",
        )

    def age(self, name: str) -> bool:
        """An age beside dates, or one that is plainly the age at the start."""
        hinted, options, dated = hints(name), self.options, self.rows.scale.dated
        if "age" not in hinted or not (dated or "start" in hinted) or self.layout.begin:
            return False
        if options.installed is not None or not np.isnan(self.bounds.installed).all():
            return False
        if (values := self._numbers(name)) is None or not np.nan_to_num(values).any():
            return False
        if by_system(self.owner, values, len(self.rows.systems))[1].size:
            return False
        return self._say(
            name,
            "it may say how old a system was, and all are taken as new at the start",
            f"If it is the age when observation started, pass age_at_start={quote(name)}"
            + (" and age_unit=" if dated else ""),
        )

    def files(self) -> None:
        table = self.book.table
        if table.parts and table.holds is None and self._one_system():
            self.ledger.warn(
                f"No column names the system, so the {len(table.parts)} files are taken as one "
                "system. If each is a system, pass system='file'; if not, system=False."
            )

    def _one_system(self) -> bool:
        return not self.layout.system and self.options.system is None

    def system(self) -> None:
        """A column that names the system, where none was found."""
        if not self._one_system():
            return
        for name in sorted(self.candidates(), key=lambda name: "system" not in hints(name)):
            if finding := self._names_systems(name):
                self._say(
                    name,
                    f"{finding}, and all rows are taken as one system",
                    f"If it names the system, pass system={quote(name)}",
                )
                return

    def _names_systems(self, name: str) -> str | None:
        rows, hinted = self.rows, hints(name)
        sound = np.flatnonzero(self.edges.sound)
        codes, labels = encode(self.book.table[name].iloc[sound[: 10 * _SAMPLE]])
        if len(labels) < 2 or np.mean(codes < 0) > 0.1:
            return None
        changes, falls = np.diff(codes) != 0, np.diff(rows.moment[sound[: len(codes)]]) < 0
        in_runs = np.count_nonzero(changes) == len(labels) - 1 and len(labels) < len(codes)
        if in_runs and falls.any() and not (falls & ~changes).any():
            return "the times start again where it changes"
        if "detail" in hinted:
            return None
        if "system" in hinted and not re.search(r"\d[.,]\d", "".join(map(spell, labels[:20]))):
            return "its name says that it may name the system"
        numbers = "identifier" in hinted or "#" in name
        tags = all(_TAG.fullmatch(spell(label)) for label in labels[:100])
        if (numbers or tags) and len(labels) <= 0.8 * len(codes):
            return f"it repeats names such as {quote(labels[0])} and {quote(labels[1])}"
        return None

    def more_times(self) -> None:
        """Columns `Failure 1`, `Failure 2`, beside one that was taken for the times."""
        names, rows = numbered(self.candidates()), self.rows
        if names and self.edges.n_systems == np.count_nonzero(self.edges.sound):
            first, second = (peek(rows, self.book, name, self.options) for name in names[:2])
            if first is not None and second is not None and not (second < first).any():
                remedy = f"If they are, pass time={names!r}"
                self._say(names[0], "it and the next may be each system's times of failure", remedy)


def _is_nothing(cell: str | None) -> bool:
    """Whether a cell is what some programs write for the cost of an end of observation."""
    return cell is not None and bool(re.fullmatch(r"[$€£]?(0|-1)([.,]0*)?|", cell))


def _has(cell: Any) -> str:
    return f"has {quote(cell)}" if cell else "is empty"
