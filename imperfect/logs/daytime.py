"""Times of day and offsets from UTC, as they follow a date in text."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imperfect.logs.background import LARGE, each
from imperfect.logs.clock import DAY, SECOND, UNITS
from imperfect.logs.text import (
    Text,
    common_width,
    distinct,
    flags,
    layout_of,
    run_heads,
    spread,
    words_at,
)
from imperfect.numerics.arrays import Floats, Ints

_HEAD = r"(?:[ Tt]?(?P<h>\d\d?):(?P<m>[0-5]\d))"
_TAIL = (
    r"(?i)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?[\s\x{202f}\x{a0}]*(?:(?P<half>[ap])\.?m\.?)?\s*"
    r"(?P<zone>(?:Z|UTC|GMT|CES?T)?\s*(?:[-+]\d\d?(?::?\d\d)?)?)"
)
_HOUR = UNITS["hours"]
_ZONES = {"": 0, "Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2}


def looks_like_clocks(text: Text) -> bool:
    """Whether most of the first cells are times of day."""
    marks = pc.match_substring_regex(text.drop_null()[:20], f"^{_HEAD}{_TAIL}$")
    return bool(marks.true_count > marks.false_count)


def split_stamps(text: Text) -> list[tuple[Ints, Text]]:
    """The codes and distinct texts of the days and, if there are any, of `14:30` and `:59 UTC`.

    Whole timestamps rarely repeat, but these parts do, and each is then read only once.
    """
    data = layout_of(text)[1]
    if not any((data[i : i + 2**20] == ord(":")).any() for i in range(0, len(data), 2**20)):
        return [distinct(text)]
    if len(text) < LARGE:
        return _thirds(text)
    if parts := _of_one_width(text):
        return parts
    halves = each(_thirds, [text[: len(text) // 2], text[len(text) // 2 :]])
    return [
        (np.concatenate([codes, more_codes + len(texts)]), pa.concat_arrays([texts, more]))
        for (codes, texts), (more_codes, more) in zip(*halves, strict=True)
    ]


def _of_one_width(text: Text) -> list[tuple[Ints, Text]] | None:
    """The thirds of stamps that are equally long and end as `14:30:59`, without hashing."""
    n, width = len(text), common_width(text)
    if not 16 <= width <= 24:
        return None
    clock = words_at(text, width - 8) ^ int.from_bytes(b"00:00:00", "little")
    if np.bitwise_or.reduce(clock) & ~0x0F0F000F0F000F0F:
        return None
    clock |= clock >> 4  # two digits to a byte
    minute, second = clock & 0xFF | clock >> 16 & 0xFF00, clock >> 48 & 0xFF
    heads = run_heads(text, width - 8)
    codes, days = distinct(pc.utf8_slice_codeunits(text.take(heads), 0, -8))
    parts = [(np.repeat(codes, np.diff(heads, append=n)), days)]
    for key, start, stop in ((minute, -8, -3), (second, -3, width)):
        example = np.full(1 << 16, -1)
        example[key] = np.arange(n)
        texts = pc.utf8_slice_codeunits(text.take(example[example >= 0]), start, stop)
        parts.append(((np.cumsum(example >= 0, dtype=np.int32) - 1)[key], texts))
    return parts


def _clock_starts(text: Text) -> Ints:
    """Where each time of day begins: two bytes before the first colon, or at the cell's end."""
    edges, data = layout_of(text)
    colon = data[edges[0] : edges[1]].tobytes().find(b":")
    starts = edges[:-1] + (colon - 2)
    # Programs pad their dates to one width, which spares the search.
    if colon > 2 and (starts + 2 < edges[1:]).all() and (data[2:][starts] == ord(":")).all():
        return starts
    colons = pc.find_substring(text, ":").fill_null(-1).to_numpy()
    return np.where(colons > 2, edges[:-1] + (colons - 2), edges[1:])


def _thirds(text: Text) -> list[tuple[Ints, Text]]:
    edges, data = layout_of(text)
    cuts = np.empty(3 * len(text) + 1, np.int64)
    cuts[0::3] = edges
    clock = _clock_starts(text)
    cuts[1::3] = clock
    np.minimum(clock + len("14:30"), edges[1:], out=cuts[2::3])
    if data.max() >= 0x80:  # a cut must not fall inside a letter
        for _ in range(3):
            cuts += (data.take(cuts, mode="clip") & 0xC0 == 0x80) & (cuts < edges[-1])
    buffers = [None, pa.py_buffer(cuts), text.buffers()[2]]
    codes, texts = distinct(pa.Array.from_buffers(text.type, len(cuts) - 1, buffers))
    parts = []
    for part in np.ascontiguousarray(codes.reshape(-1, 3).T, np.intp):
        used = np.zeros(len(texts), bool)
        used[part] = True
        parts.append(((np.cumsum(used, dtype=np.int32) - 1)[part], texts.filter(pa.array(used))))
    return parts


def read_clocks(first: tuple[Ints, Text], rest: tuple[Ints, Text]) -> tuple[Floats, Floats | None]:
    """The time since midnight (0 for none, NaN if unreadable) and the offset from UTC."""
    head, tail = pc.extract_regex(first[1], f"^{_HEAD}?$"), pc.extract_regex(rest[1], f"^{_TAIL}$")

    def number(parts: Any, name: str) -> Floats:
        digits = pc.replace_substring(pc.struct_field(parts, name), ",", ".")
        padded = pc.utf8_lpad(digits, 1, "0").cast(pa.float64())
        return np.asarray(padded.to_numpy(zero_copy_only=False))

    zone_codes, zones = distinct(pc.struct_field(tail, "zone"))
    offsets = spread(np.array([_read_offset(zone) for zone in zones.to_pylist()]), zone_codes)
    seconds = np.where(np.abs(offsets) > 15 * _HOUR, np.nan, np.round(number(tail, "s") * SECOND))
    clock = (number(head, "h") * _HOUR + number(head, "m") * 60 * SECOND)[first[0]]
    clock += seconds[rest[0]]
    half = pc.utf8_lower(pc.struct_field(tail, "half"))
    for letter, hours in (("a", 0), ("p", 12)):
        if (marked := flags(pc.equal(half, letter))).any():
            rows = marked[rest[0]]
            twelve = np.where(clock[rows] < 13 * _HOUR, clock[rows], np.nan)
            clock[rows] = twelve % (12 * _HOUR) + hours * _HOUR
    clock[clock > DAY] = np.nan
    return clock, None if np.isnan(offsets).all() else offsets[rest[0]]


def _read_offset(zone: str) -> float:
    found = re.fullmatch(r"([A-Z]*)\s*(?:([-+])(\d\d??):?(\d\d)?)?", zone.upper())
    if not zone or found is None:
        return np.nan
    name, sign, hours, minutes = found.groups()
    shift = (int(hours or 0) + int(minutes or 0) / 60) * (-1 if sign == "-" else 1)
    return (_ZONES[name] + shift) * _HOUR
