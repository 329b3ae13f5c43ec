"""Columns of labels: which system, what kind of event, which action."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from imperfect.errors import LogError
from imperfect.logs.log import END, EVENT_NAMES, FAILURE, PM, START
from imperfect.logs.reading.exclusions import Ledger
from imperfect.logs.reading.names import key
from imperfect.logs.reading.options import Options
from imperfect.logs.text import (
    ERROR,
    MEND_FORMULA,
    MISSING,
    SPACES,
    encode,
    fold,
    listed,
    unprotect,
)
from imperfect.messages.words import plural, quote, some, spell
from imperfect.numerics.arrays import Bools, Floats, Ints

IGNORED = 3
_WORDS = {
    FAILURE: "failure, failures, fail, failed, fault, breakdown, break down, corrective, cm, "
    "corrective maintenance, corrective repair, repair, unplanned, unscheduled, "
    "unplanned maintenance, unscheduled maintenance",
    PM: "pm, preventive, preventative, preventive maintenance, preventative maintenance, planned, "
    "scheduled, planned maintenance, scheduled maintenance",
    END: "end, censored, censor, censoring, right censored, suspended, suspension, "
    "end of observation, retired, scrapped, decommissioned",
    START: "start, start of observation, commissioned",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split(", ")}
_OWN = {name: kind for kind, name in EVENT_NAMES.items()}
_KEYWORDS = {"failure": FAILURE, "pm": PM, "censored": END, "started": START, "ignore": IGNORED}
_TRUTH = {"true": "1", "false": "0", "yes": "1", "no": "0"}
# Under these headers, 1 is no failure. Under `cens`, some write it for a failure and some do not.
_MARKS_END = re.compile("(is|right)?(censored|suspended|suspension)")
_MARKS_OTHER = re.compile(".*(cens|susp|surviv|alive|running|plan|prevent|sched).*|(is)?(pm|ok)")
_CANCELLED = re.compile(r"can|cncl|dlfl|cancel.*|void(ed)?|rejected|deleted|storniert|annul.*")
# What a look-up or a database leaves where it has no name. NA may be one.
_NO_SYSTEM = MISSING - {"na", "nat"} | {"(blank)", "?"}
_AMOUNT = re.compile(".*(cost|amount|price|value|kosten).*")


class Kinds(NamedTuple):
    """What a column of labels says.

    Attributes:
        kind: Each row's kind of event.
        own_labels: Whether the labels are those that `Log.to_frame` writes.
        pm_types: VAM's types of PM, if there are several.
        coded: Whether the meaning of codes such as 0 and 1 was inferred.
        amounts: Whether the labels of failures are amounts, which are worth keeping.
    """

    kind: Ints
    own_labels: bool = False
    pm_types: Ints | None = None
    coded: bool = False
    amounts: bool = False


def read_systems(ledger: Ledger, names: Sequence[str]) -> tuple[Ints, list[Any]]:
    """Each row's system as a code (-1 if its cell is empty), and the systems' labels."""
    table = ledger.table
    if not names:
        return np.zeros(len(table), np.int8), [1]
    parts = [_identifiers(*table.encoded(name)) for name in names]
    for name, (codes, labels) in zip(names, parts, strict=True):
        reject_errors(ledger, name, codes, labels)
        if codes.min() < 0:
            ledger.reject(codes < 0, name, "which names no system", "Name the system")
    codes, labels = parts[0]
    for more_codes, more in parts[1:]:
        both = codes.astype(np.int64) * len(more) + more_codes
        found, codes = np.unique(np.where(ledger.live, both, -1), return_inverse=True)
        codes = codes - np.count_nonzero(found < 0)
        labels = [f"{labels[i // len(more)]} / {more[i % len(more)]}" for i in found[found >= 0]]
        if len(set(labels)) < len(labels):
            raise LogError(
                f"two systems get the same name when {table.listing(names)} are joined by ' / '. "
                "Rename one of them."
            )
    return codes, labels


def reject_errors(ledger: Ledger, name: str, codes: Ints, labels: list[Any]) -> None:
    """A spreadsheet's error is no label."""
    odd = [i for i, label in enumerate(labels) if type(label) is str and label[:1] in ("#", "=")]
    if errors := [code for code in odd if re.search(ERROR, labels[code])]:
        ledger.reject(np.isin(codes, errors), name, "which has no value", MEND_FORMULA)


def reject_placeholders(ledger: Ledger, name: str, codes: Ints, labels: list[Any]) -> None:
    """`#N/A` would otherwise be one more system, with the failures of several."""
    short = [i for i, label in enumerate(labels) if type(label) is str and len(label) < 8]
    if nameless := [code for code in short if labels[code].lower() in _NO_SYSTEM]:
        ledger.reject(np.isin(codes, nameless), name, "which names no system", "Name the system")


def note_twins(ledger: Ledger, labels: Sequence[Any]) -> None:
    """A note if some systems' labels differ only in letter case, or in ways that hardly show."""
    if not labels or not isinstance(labels[0], str):
        return
    joined = unicodedata.normalize("NFKC", "\0".join(map(str, labels))).casefold()
    folded = " ".join(joined.replace("\u200b", "").split()).split("\0")
    if len(set(folded)) == len(folded):
        return
    twins = pd.Index(labels)[pd.Index(folded[: len(labels)]).duplicated(keep=False)]
    ledger.note(
        "systems-alike",
        f"Systems {some(sorted(twins, key=str.casefold))} differ only in letter case, spacing or "
        "encoding, and were kept apart. If they are the same, spell them alike.",
    )


def read_actions(column: pd.Series[Any]) -> tuple[Ints, list[str]]:
    """Each row's action as a code (-1 for none), and the actions' labels."""
    codes, labels = encode(column)
    spellings: dict[str, str] = {}
    for text in sorted(map(_clean, labels), reverse=True):  # lower case wins
        spellings.setdefault(fold(text), text)
    for missing in MISSING - {"none"}:
        spellings.pop(missing, None)
    return _relabel(codes, labels, lambda label: spellings.get(fold(label), ""))


def holds_flags(column: pd.Series[Any]) -> bool:
    """Whether a column says only yes or no."""
    words = set(map(word_of, encode(column.iloc[:1000])[1])) - {""}
    return bool(words - {"0"}) and words <= {*_TRUTH, "0", "1", "y", "n", "x"}


def is_truth(label: Any) -> bool:
    return word_of(label) in _TRUTH


def known_kind(label: Any, options: Options) -> bool:
    return word_of(label) in _KINDS or word_of(label) in map(word_of, options.labels())


def is_ignored(column: pd.Series[Any], options: Options) -> Bools:
    codes, labels = encode(column)
    mapped = _mapping(options)
    return np.array([mapped.get(word_of(label)) == IGNORED for label in (*labels, "")])[codes]


def ignored_by_columns(ledger: Ledger, options: Options) -> Bools | None:
    """The rows that `ignore_where=` names."""
    if not options.ignore_where:
        return None
    table = ledger.table
    rows = np.zeros(len(table), bool)
    for given, values in options.ignore_where.items():
        name = table.require(given, "ignore_where")
        codes, labels = encode(table[name])
        words, wanted = [*map(word_of, labels), ""], {word_of(v): v for v in listed(values)}
        rows |= np.array([word in wanted for word in words])[codes]
        if absent := [quote(value) for word, value in wanted.items() if word not in words]:
            ledger.note(
                "label-absent", f"No row of column {quote(name)} has the label {some(absent)}."
            )
    return rows


def note_cancelled(ledger: Ledger, kind: Ints, event: str | None) -> None:
    """A note for each column of statuses by which some of the events never took place."""
    table = ledger.table
    for name in table.names:
        if name != event and key(name).endswith(("status", "state")):
            codes, labels = encode(table[name])
            marked = [i for i, label in enumerate(labels) if _CANCELLED.fullmatch(fold(label))]
            counted = codes[np.isin(codes, marked) & (kind <= PM)]
            if counted.size:
                shown = some([quote(labels[code]) for code in np.unique(counted)])
                ledger.note(
                    "orders-cancelled",
                    f"Column {quote(name)} has {shown} in {plural(len(counted), 'row')}. If such "
                    "orders were never carried out, they should not count: pass ignore_where=.",
                )


def read_kinds(
    ledger: Ledger, name: str, options: Options, unwanted: Bools | None, edges: Callable[[], Edges]
) -> Kinds:
    """Each row's kind of event. The labels of the `unwanted` rows need not be known."""
    codes, labels = ledger.table.encoded(name)
    mapped = _mapping(options)
    if not mapped and all(label in _OWN for label in labels) and codes.min() >= 0:
        return Kinds(_look_up([_OWN[label] for label in labels], codes), own_labels=True)

    words = [*map(word_of, labels), ""]  # code -1 finds the last
    wanted = np.True_ if unwanted is None else ~unwanted
    reject_errors(ledger, name, np.where(wanted, codes, -1), labels)
    # An empty cell is one of the others only if there are none else, as beside a mark "X".
    only_other = options.others is not None and set(words) <= {"", *mapped, *_KINDS}
    if "" not in mapped and options.others != "ignore" and not only_other:
        empty = np.array([not word for word in words])[codes] & wanted
        ledger.reject(
            empty, name, "which is no event", 'Say what happened, pass ignore="" or failure=""'
        )
    counts = np.bincount(codes[ledger.live & wanted].astype(np.intp) + 1, minlength=len(words))
    counts = np.roll(counts, -1)
    present = {word for word, n in zip(words, counts, strict=True) if n}
    meaning = _KINDS | mapped
    coding = {}
    if set(mapped.values()) <= {IGNORED, START} and options.others is None:
        coding = _coding(present - mapped.keys(), name)

    def share(word: str, edge: str) -> float:
        found = edges()
        return found.share(np.array([w == word for w in words])[codes], getattr(found, edge))

    # VAM's -1 is a failure, but in other programs it closes a history.
    if coding.keys() == {"-1", "1"} and (closed := share("-1", "last")):
        if closed < 1 or edges().n_systems < 2:
            raise LogError(
                f"column {quote(name)} has -1 only in systems' last rows. If it ends observation, "
                "pass failure=1 and censored=-1; if it is VAM's code, failure=-1 and pm=1."
            )
        coding = {"-1": END, "1": FAILURE}
    if coding:
        meaning |= coding
        told = ", ".join(f"{word} as {EVENT_NAMES[kind]}" for word, kind in coding.items())
        ledger.note("event-coding", f"Column {quote(name)} was read with {told}.", column=name)
    unknown = present - meaning.keys()
    amounts = bool(unknown and _AMOUNT.fullmatch(key(name)))
    amounts = amounts and all(re.fullmatch(r"\W{0,2}\d[\d., ]*\W?", word) for word in unknown)
    others = options.others or ("failure" if amounts and END in mapped.values() else None)
    if unknown and others is None:
        few = sorted(unknown) if len(unknown) < 6 and edges().n_systems > 1 else []
        closing = [word for word in few if share(word, "last") == 1 > share(word, "first")]
        # With two rows a system, the first of two codes is as likely to mark the failures.
        opening = [
            word
            for word in few
            if share(word, "first") == 1 > share(word, "last") and len(present) > 2
        ]
        places = {"started": opening, "censored": closing}
        raise LogError(_unknown_labels(name, labels, counts[:-1], unknown, places))
    if others is not None:
        meaning |= dict.fromkeys(unknown, _KEYWORDS[others])
    if absent := [quote(label) for label in options.labels() if word_of(label) not in words]:
        ledger.note("label-absent", f"No row of column {quote(name)} has the label {some(absent)}.")

    kinds = np.array([meaning.get(word, IGNORED) for word in words], np.int8)
    types = [int(w) if w in coding and k == PM else 0 for w, k in zip(words, kinds, strict=True)]
    several = len(set(types) - {0}) > 1
    pm_types = np.array(types)[codes] if several else None
    return Kinds(kinds[codes], False, pm_types, bool(coding), amounts)


def _clean(label: Any) -> str:
    return unprotect(spell(label).strip(SPACES))


def _identifiers(codes: Ints, labels: list[Any]) -> tuple[Ints, list[Any]]:
    """Labels are integers only if all are written as such, so 007 and 7 stay apart."""
    types = set(map(type, labels))
    if types == {int}:
        return codes, labels
    if types != {str} or not _all_clean(labels):
        codes, labels = _relabel(codes, labels, _clean)
    if all(text.removeprefix("-").isdecimal() and len(text) < 19 for text in labels):
        numbers = list(map(int, labels))
        if list(map(str, numbers)) == labels:
            return codes, numbers
    return codes, labels


def _all_clean(labels: list[str]) -> bool:
    joined = "".join(labels)
    if "'" in joined or "=" in joined or "" in labels:
        return False
    return not any(space in joined for space in SPACES) or all(
        label == label.strip(SPACES) for label in labels
    )


def _relabel(codes: Ints, labels: list[Any], tidy: Callable[[Any], str]) -> tuple[Ints, list[str]]:
    """Join the labels that `tidy` makes equal. Those it empties become missing."""
    texts = [tidy(label) for label in labels]
    kept = {text: code for code, text in enumerate(dict.fromkeys(filter(None, texts)))}
    if len(kept) < len(texts):
        codes = np.array([*(kept.get(text, -1) for text in texts), -1], codes.dtype)[codes]
    return codes, list(kept)


def word_of(label: Any) -> str:
    """What two spellings of one event's label share."""
    text = fold(label)
    if whole := re.fullmatch(r"(-?\d+)([.,]00?)?", text):
        return whole[1]
    spaced = " ".join(text.replace("_", " ").replace("-", " ").split())
    return spaced if spaced in _KINDS else text


def _mapping(options: Options) -> dict[str, int]:
    mapped: dict[str, int] = {}
    for keyword, kind in _KEYWORDS.items():
        for label in listed(getattr(options, keyword)):
            if mapped.setdefault(word_of(label), kind) != kind:
                raise LogError(
                    f"the label {quote(label)} is given to {keyword}= and to another of "
                    "failure=, pm=, censored=, started= and ignore=. Give it to one."
                )
    return mapped


def _look_up(kinds: list[int], codes: Ints) -> Ints:
    """`kinds[codes]`, without widening the codes to eight bytes each."""
    found = np.zeros(len(codes), np.int8)
    for code, kind in enumerate(kinds):
        if kind:
            found += (codes == code).view(np.int8) * np.int8(kind)
    return found


def _coding(words: set[str], column: str) -> dict[str, int]:
    """The meaning of the codes of R's survival or of VAM, if the labels are those."""
    digits = {word: _TRUTH.get(word, word) for word in sorted(words)}
    codes, name = set(digits.values()), key(column)
    if _MARKS_END.fullmatch(name):
        table = {"1": END, "0": FAILURE}
    elif _MARKS_OTHER.fullmatch(name):
        table = {}
    elif "-1" in codes:
        table = {"-1": FAILURE, "0": END} | {str(number): PM for number in range(1, 10)}
    elif codes == {"1", "2"} and name == "status":
        table = {"1": END, "2": FAILURE}
    else:
        table = {"1": FAILURE, "0": END}
    return {word: table[code] for word, code in digits.items()} if codes <= table.keys() else {}


def _unknown_labels(
    name: str, labels: list[Any], counts: Ints, unknown: set[str], places: dict[str, list[str]]
) -> str:
    tally: dict[str, tuple[Any, int]] = {}
    for label, n in zip(labels, counts.tolist(), strict=True):
        if n and (word := word_of(label)) in unknown:
            first, so_far = tally.get(word, (_clean(label), 0))
            tally[word] = (first, so_far + n)
    ranked = sorted(tally.values(), key=lambda pair: -pair[1])
    signs = {"started": ("first", "starts"), "censored": ("last", "ends")}
    starts = "".join(
        f" Each system's {signs[keyword][0]} row has {label}: if it {signs[keyword][1]} "
        f"observation, pass {keyword}={label}."
        for keyword, words in places.items()
        for label in (quote(tally[word][0]) for word in words)
    )
    return (
        f"column {quote(name)} has labels whose meaning is not known, with these counts: "
        f"{some([f'{quote(label)} ({n:,})' for label, n in ranked], 30)}. Give each to failure=, "
        "pm=, censored= or ignore=. others= takes all the rest, as in others='failure'."
        f"{starts} If every row is a failure, pass event=False."
    )


class Edges:
    """Each system's first and last rows, among the `sound` ones. Tied rows share the place."""

    def __init__(self, system: Ints, place: Floats | Ints, sound: Bools) -> None:
        self.system, self.place, self.sound = system, place, sound & (system >= 0)

    @cached_property
    def n_systems(self) -> int:
        return int(np.count_nonzero(np.bincount(self.system[self.sound])))

    @cached_property
    def first(self) -> Bools:
        return self._at(np.fmin)

    @cached_property
    def last(self) -> Bools:
        return self._at(np.fmax)

    def _at(self, pick: np.ufunc) -> Bools:
        extreme = np.full(int(self.system.max()) + 2, np.nan)
        pick.at(extreme, self.system[self.sound], self.place[self.sound].astype(np.float64))
        return np.asarray(self.sound & (self.place == extreme[self.system]))

    def share(self, marked: Bools, edge: Bools) -> float:
        """The share of systems that have a marked row; 0 unless it is always one, at the edge."""
        owners = self.system[marked & self.sound]
        if (marked & self.sound & ~edge).any() or len(np.unique(owners)) < len(owners):
            return 0.0
        return len(owners) / max(self.n_systems, 1)
