"""What a column holds: numbers with either decimal mark, dates, or placeholders."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from imperfect.logs import dates
from imperfect.logs.reading.options import Options
from imperfect.logs.reading.table import Table
from imperfect.logs.text import SPACES, Text, as_text, distinct, flags, is_error, listed, try_cast
from imperfect.messages import Note, quote, spell
from imperfect.numerics.arrays import Bools, Floats

_GAPS = " '’\u00a0\u2009\u202f"
_OTHER = {".": ",", ",": "."}
_EVIDENCE = 10_000


def _pattern(mark: str) -> str:
    group = f"[{_OTHER[mark]}{_GAPS}]"
    indian = r"|[1-9]\d?(,\d\d)+,\d{3}" if mark == "." else ""
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+{indian})"
    return rf"^[-+−]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?$"


_NUMBER = {mark: _pattern(mark) for mark in ".,"}
_EITHER_WAY = r"^[-+−]?[1-9]\d{0,2}[.,]\d{3}$"


@dataclass(frozen=True)
class Numbers:
    """A column's values, NaN where a cell is no number.

    `doubt` is the position of a cell such as 1.250 that the table gave no way to settle, and
    `assumed` that of one settled by custom alone.
    """

    values: Floats
    doubt: int | None = None
    assumed: int | None = None

    def assumption(self, name: str, text: Text) -> Note:
        read = f"{quote(text[self.assumed].as_py())} was read as {self.values[self.assumed]:g}"
        said = f"In column {quote(name)}, {read}. If that is wrong, pass decimal=."
        return Note("decimal-mark", said, column=name)


def is_number(text: Text) -> Text:
    """Arrow booleans: which cells are a number under either decimal mark."""
    return pc.match_substring_regex(text, "|".join(_NUMBER.values()))


def read_numbers(text: Text, table: Table, mark: str | None) -> Numbers:
    """Settle one decimal mark for the column, unless it is given, and convert."""
    # Where commas do not separate the cells, they may well be the decimal mark.
    point_is_usual = table.separator in (None, ",")
    plain = None if mark == "," else try_cast(text, pa.float64())
    if plain is not None and (
        mark or point_is_usual or not pc.any(pc.match_substring(text, ".")).as_py()
    ):
        return Numbers(_floats(plain))
    mark = mark or _proven_mark(text[:_EVIDENCE]) or _proven_mark(text)
    if mark is not None:
        return Numbers(_convert(text, mark))
    unclear = np.flatnonzero(flags(pc.match_substring_regex(text, _EITHER_WAY)))
    if unclear.size == 0:
        return Numbers(_convert(text, "."))
    if table.separator is not None and (mark := _mark_of_table(table)):
        return Numbers(_convert(text, mark), assumed=int(unclear[0]))
    commas = unclear[flags(pc.match_substring(text.take(unclear), ","))]
    if point_is_usual and commas.size == 0:
        return Numbers(_convert(text, "."))
    if table.separator == ",":
        return Numbers(_convert(text, "."), assumed=int(commas[0]))
    return Numbers(_convert(text, "."), doubt=int(unclear[0]))


def _floats(text: Text) -> Floats:
    return np.array(text.cast(pa.float64()).to_numpy(zero_copy_only=False))


def _proven_mark(text: Text) -> str | None:
    """The mark under which more cells are numbers, as 1,5 and 1.250,00 are only under a comma."""
    point, comma = (pc.match_substring_regex(text, _NUMBER[mark]).true_count for mark in ".,")
    return None if point == comma else "." if point > comma else ","


def _mark_of_table(table: Table) -> str | None:
    marks = set()
    for name in table.names:
        sample = as_text(table[name].iloc[:_EVIDENCE]).drop_null()
        if is_number(sample).false_count == 0:
            marks.add(_proven_mark(sample))
    marks.discard(None)
    return marks.pop() if len(marks) == 1 else None


def _convert(text: Text, mark: str) -> Floats:
    text = pc.if_else(pc.match_substring_regex(text, _NUMBER[mark]), text, None)
    data = text.buffers()[2]
    present = data.to_pybytes() if data is not None else b""
    swaps = dict.fromkeys(_OTHER[mark] + _GAPS, "") | {"−": "-"}
    for old, new in (swaps | ({",": "."} if mark == "," else {})).items():
        if old.encode() in present:
            text = pc.replace_substring(text, old, new)
    return _floats(text)


# What people write in a column of installations, ends or repairs where there is none, or none yet.
_NO_MOMENT = (
    r"(?i)^[(<\[]?(none|null|unknown|unk|tb[acd]|[-–—?. /]+|n\.a\.?|nil|no|no date|never|inf"
    r"|blank|empty"
    r"|not (yet|known|available|applicable|recorded|set|retired|scrapped)|current(ly)?( .*)?"
    r"|active|(still )?in[ -]?(service|use|operation|progress)|(still )?(running|working|active)"
    r"|operating|operational|on-?going|open|(to )?present|now|today|to date|live|alive|aktiv"
    r"|in betrieb|unbekannt|offen|en service)[)>\]]?$"
)
DURATION = r"^(?P<h>\d+):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:\.\d+)?))?$"

MISSING: set[str] = {"na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n", "-", "–"}


def is_blank(column: pd.Series[Any], options: Options, dated: bool) -> Bools:
    """Which cells of a column of installations, ends or the like give no moment."""
    if column.dtype.kind == "M" or (column.dtype.kind in "iuf" and not (dated or options.missing)):
        # Of those that are filled, only a date far from our time can be a placeholder.
        blank: Bools = column.isna().to_numpy(copy=True)
        if column.dtype.kind == "M":
            column = column.dt.tz_localize(None)  # pandas 2 crashes on a zoned date before 1677
            years = column.dt.year.to_numpy(np.float64, na_value=np.nan)
            rows = np.flatnonzero(~blank & (bool(options.missing) | ~(np.abs(years - 1999) < 99)))
            blank[rows] = _says_none(as_text(column.iloc[rows]), options, dated)
        return blank
    codes, texts = distinct(as_text(column))
    return np.append(_says_none(texts, options, dated), True)[codes]


def _says_none(text: Text, options: Options, dated: bool) -> Bools:
    none = is_missing(text) | flags(pc.match_substring_regex(text, _NO_MOMENT))
    if dated:
        none |= flags(pc.match_substring_regex(text, dates.NO_DATE))
    if words := listed(options.missing):
        days = pc.replace_substring_regex(text, "[ T]00:00(:00)?$", "")
        none |= is_among(text, words) | is_among(days, words)
    return none


def holds_dates(column: pd.Series[Any]) -> bool:
    """Whether a column plainly holds dates, whatever its name."""
    if column.dtype.kind == "M":
        return True
    return column.dtype.kind not in "iufbm" and dates.looks_like_dates(sample_of(column))


def readable_share(table: Table, name: str, options: Options, dated: bool) -> float | None:
    """The share of a column's values that are moments on this scale; None if it gives no value.

    Placeholders do not count, nor do error cells unless there is nothing else. A value counts
    once, so that one odd cell does not outweigh the rest by standing in each row of its system.
    """
    whole = table[name]
    for column in (whole.iloc[:: len(whole) // 1000 + 1], whole):
        filled = np.flatnonzero(~is_blank(column, options, dated))
        if filled.size > 100 or len(column) == len(whole):
            break
    if filled.size == 0:
        return None
    if column.dtype.kind in "Mm":
        return float(dated == (column.dtype.kind == "M"))
    if dated and format_of(table, name, options, own=True):
        return 1.0
    text = distinct(as_text(column.iloc[filled[:: len(filled) // 200 + 1]]))[1]
    values = read_numbers(text, table, options.decimal).values
    if dated:
        read = np.array([dates.is_date(cell, or_period=True) for cell in text.to_pylist()], bool)
        if dates.of_numbers(values[~read]) is not None:
            read |= np.isfinite(values)
        if "%" in (pattern := format_of(table, name, options) or ""):
            read |= np.isfinite(dates.of_format(text, pattern).local)
    else:
        read = np.isfinite(values) | flags(pc.match_substring_regex(text, DURATION))
    sound = ~is_error(text)
    return float(np.mean(read[sound])) if sound.any() else 1.0


def format_of(table: Table, name: str, options: Options, own: bool = False) -> str | None:
    """The date format given for a column or its file; unless `own`, also one given for all."""
    given = options.date_format
    if not isinstance(given, Mapping):
        return None if own else given
    found = [text for column, text in given.items() if table.find(column) == name]
    return found[0] if found else given.get(table.file)


def holds_lengths(table: Table, name: str) -> bool:
    """Whether a column holds durations, or numbers too small to stand for dates."""
    column = table[name].dropna()
    if column.dtype.kind in "mM" or len(column) == 0:
        return column.dtype.kind == "m"
    values = read_numbers(sample_of(column), table, None).values
    return bool((values < 10_000).all() and (values > 0).any())


def sample_of(column: pd.Series[Any]) -> Text:
    """Some filled cells, from all over the column."""
    return as_text(column.iloc[:: len(column) // 200 + 1]).drop_null()


def is_missing(text: Text) -> Bools:
    """Which cells are empty, or say so, as `N/A` does."""
    return flags(pc.or_(text.is_null(), pc.is_in(pc.utf8_lower(text), pa.array(sorted(MISSING)))))


def is_among(text: Text, words: Sequence[Any]) -> Bools:
    """Which cells are one of these words, in any letter case."""
    wanted = pa.array([spell(word).strip(SPACES).lower() for word in words], text.type)
    return flags(pc.is_in(pc.utf8_lower(text), wanted))
