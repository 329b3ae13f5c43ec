"""Numbers written as text, with either decimal mark and any thousands separator."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imperfect.logs.reading.table import Table
from imperfect.logs.text import Text, as_text, flags, try_cast
from imperfect.messages.words import quote
from imperfect.numerics.arrays import Floats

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

    def assumption(self, name: str, text: Text) -> str:
        return (
            f"In column {quote(name)}, {quote(text[self.assumed].as_py())} was read as "
            f"{self.values[self.assumed]:g}. If that is wrong, pass decimal=."
        )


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
