"""Dates and times of day written as text, with one order of day and month for a whole column.

Dates are held as microseconds since 1970 in floats, which is exact and lets NaN mean "none".
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, date, timedelta, timezone, tzinfo
from functools import cache
from math import isnan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from imperfect.errors import LogError
from imperfect.logs.clock import DAY, SECOND, UNITS, timestamps
from imperfect.logs.text import LARGE, Text, as_text, distinct, each, flags, layout_of, try_cast
from imperfect.messages import quote
from imperfect.numerics.arrays import Bools, Floats, Ints

_MONTHS = [
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
]
_MONTH = {
    name[:size]: number
    for number, names in enumerate(_MONTHS, start=1)
    for name in names.split()
    for size in range(3, len(name) + 1)
    if name[:size] != "jui"  # juin or juillet
}
_FILLER = re.compile(
    r"(?<=\d)(st|nd|rd|th|er)\b|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|\b(de|of|at)\b|(?<=\d)t$"
)
_NUMERIC = re.compile(r"([0-9]{1,4})([-./])([0-9]{1,2})\2([0-9]{1,4})[ T]?")
# How databases write "no date".
NO_DATE = (
    r"^(0+|0+[-./]0+[-./]0+|(0001|1753)-01-01|1899-12-3[01]|(30.12|12.30).1899|1900-01-00"
    r"|0?[01].0?[01].0001|(0?0.0?1|0?1.0?0).1900|(9999|2999|4712|2099)(-?[01]\d-?[0-3]\d)?"
    r"|\d\d?[-./]\d\d?[-./](9999|2999|4712|2099))([ T].*)?$"
)
_YEAR = r"(?P<year>(18|19|20|21)\d\d)"
_PERIODS = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}(\.0)?(?P<month>)",
        rf"{_YEAR}[-/ ](?P<month>\d\d?|[a-z]+)",
        rf"{_YEAR}(?P<month>\d\d)",
        rf"(?P<month>\d\d?|[a-z]+)[-/., ]+{_YEAR}",
        r"(?P<month>[a-z]+)[-/.' ]+(?P<year>\d\d)",
    )
]
_EPOCH = date(1970, 1, 1).toordinal()
EXCEL_EPOCH = date(1899, 12, 30).toordinal() - _EPOCH
_EARLIEST, OLD, _LATEST = ((date(y, 1, 1).toordinal() - _EPOCH) * DAY for y in (1800, 1901, 2200))


@dataclass(frozen=True)
class Dates:
    """A column of dates.

    Attributes:
        local: What the wall clock showed; NaN where a cell is no date in the column's format.
        offset: How far that clock was ahead of UTC, if the cells say.
        zone: The zone in which to take dates that have none.
        dayfirst: The order of day and month, if the cells have one.
        remark: What was assumed.
        short_year: Whether some years have two digits, so that their century is assumed.
        span: For cells that name only a month or a year, its length; 0 for the others.
    """

    local: Floats
    offset: Floats | None = None
    zone: tzinfo | None = None
    dayfirst: bool | None = None
    remark: str = ""
    short_year: bool = False
    span: Floats | None = None


class _Day(NamedTuple):
    """A date's text, read both ways. `form` tells 2021-03-04 from 04/03/2021 and 04.03.2021."""

    form: str
    day_first: float
    month_first: float
    short_year: bool = False


_NO_DAY = _Day("", np.nan, np.nan)


def of_timestamps(column: pd.Series[Any]) -> Dates:
    """From a column that pandas already holds as dates."""
    index = pd.DatetimeIndex(pa.array(column, from_pandas=True).to_pandas())
    local = _microseconds(index.tz_localize(None))
    if index.tz is None:
        return Dates(plausible(local))
    return Dates(plausible(local), local - _microseconds(index.tz_convert(None)), index.tz)


def of_numbers(values: Floats, serial: bool = False, epoch: int = 0) -> Dates | None:
    """From numbers that stand for dates; None if their size fits no such coding."""
    known = values[np.isfinite(values)]
    middle = float(np.median(known)) if known.size else 0.0
    if serial or _is_serial(middle):
        remark = "Excel serial numbers" + (", from the workbook's own day 0" if epoch else "")
        return Dates(
            plausible(_of_serial(np.where(values <= 366, np.nan, values) + epoch)), remark=remark
        )
    if 18_000_101 <= middle < 22_000_101:
        numbers, codes = np.unique(values, return_inverse=True)
        days = np.array([_read_day(f"{number:.12g}").day_first for number in numbers])
        return Dates(plausible(days[codes]), remark="year, month and day run together")
    for step, noun in ((SECOND, "seconds"), (SECOND / 1000, "milliseconds")):
        if 3e8 * SECOND <= middle * step < 4e9 * SECOND:
            return Dates(plausible(values * step), 0 * values, UTC, remark=f"{noun} since 1970")
    return None


def of_format(text: Text, pattern: str) -> Dates:
    """By a `strptime` format."""
    codes, texts = distinct(text)
    try:
        aware = "%z" in pattern.lower()
        read = pd.to_datetime(texts.to_pylist(), format=pattern, errors="coerce", utc=aware)
    except (ValueError, re.error) as error:
        raise LogError(f"date_format={pattern!r} is not a strptime format: {error}.") from None
    dates = of_timestamps(pd.Series(read))
    day, month = pattern.find("%d"), pattern.find("%m")
    order = day < month if min(day, month) == 0 else None
    local = _spread(dates.local, codes)
    return Dates(local, 0 * local if aware else None, dates.zone, order, "", "%y" in pattern)


def of_periods(text: Text) -> Dates | None:
    """From the cells that name only a year or a month, as its first day; None if none does."""
    short = pc.less_equal(pc.utf8_length(text), len("September, 2021"))
    codes, texts = distinct(pc.if_else(short, text, None))
    periods = [_read_period(cell) for cell in texts.to_pylist()]
    first, after, two_digits = np.array(periods, float).reshape(-1, 3).T
    if np.isnan(first).all():
        return None
    span = after - first
    kinds = {"years, taken as 1 January": span > 31 * DAY}
    kinds["months, taken as their first day"] = span <= 31 * DAY
    remark = ", ".join(kind for kind, cells in kinds.items() if cells.any())
    spans = np.nan_to_num(_spread(span, codes))
    return Dates(_spread(first, codes), None, None, None, remark, bool(two_digits.any()), spans)


def of_text(
    text: Text, what: str, dayfirst: bool | None, hint: bool | None = None, epoch: int = 0
) -> Dates:
    """From dates in any usual form. `hint` is an order to fall back on; `what` names the cells."""
    if (stamps := try_cast(text, pa.timestamp("us"))) is not None:
        local = stamps.view(pa.int64()).to_numpy(zero_copy_only=False).astype(np.float64)
        return Dates(plausible(local), dayfirst=dayfirst)
    (codes, texts), *clocks = split_stamps(text)
    spelled = texts.to_pylist()
    days = list(map(cache(_read_day), spelled))
    if dayfirst is None:
        days = _in_one_form(days, codes)
    order, remarks = _settle_order(days, spelled, what, dayfirst, hint)
    midnight = np.array([day.day_first if order else day.month_first for day in days], float)
    if epoch:
        midnight += epoch * DAY * np.array([day.form == "serial" for day in days], bool)
    local = _spread(midnight, codes)
    offset = zone = None
    if clocks:
        clock, offset = read_clocks(*clocks)
        local += clock
    if offset is not None:
        aware = ~np.isnan(offset + local)
        if 2 * np.count_nonzero(aware) > np.count_nonzero(~np.isnan(local)):
            local[~aware] = np.nan
            zone = timezone(timedelta(microseconds=offset[np.nanargmin(local)]))
        else:
            local[aware], offset = np.nan, None
    short_year = any(day.short_year for day in days)
    return Dates(plausible(local), offset, zone, order, ", ".join(remarks), short_year)


def as_moment(
    given: Any, keyword: str, zone: tzinfo | None, hint: bool | None, dayfirst: bool | None = None
) -> float | None:
    """The moment that an argument gives; None if it is no date."""
    text = as_text(pd.Series([given], dtype=object))
    if not looks_like_dates(text):
        return None
    moment = float(in_zone(of_text(text, f"{keyword}=", dayfirst, hint), zone)[0])
    return None if isnan(moment) else moment


def in_zone(read: Dates, zone: tzinfo | None) -> Floats:
    """The moments, where dates without an offset are those of this zone."""
    if zone is None:
        return read.local
    if read.offset is not None:
        return read.local - read.offset
    zoned = timestamps(read.local, None).tz_localize(
        zone, ambiguous=np.ones(len(read.local), bool), nonexistent="shift_forward"
    )
    return in_zone(of_timestamps(pd.Series(zoned)), zone)


def looks_like_dates(text: Text) -> bool:
    """Whether most of the first cells are dates."""
    read = list(map(is_date, text.drop_null()[:20].to_pylist()))
    return 2 * sum(read) > len(read)


def is_date(cell: str, or_period: bool = False) -> bool:
    """Whether a cell names a day, in either order of day and month."""
    if or_period and not isnan(_read_period(cell)[0]):
        return True
    return _read_day(re.sub(r"\d\d?:.*", "", cell[:60])).form not in ("", "serial")


def plausible(local: Floats) -> Floats:
    """NaN for years such as 0221 and 9999, which are slips or stand for no date."""
    if local.size and local.min() >= _EARLIEST and local.max() < _LATEST:
        return local
    return np.where((local >= _EARLIEST) & (local < _LATEST), local, np.nan)


def is_day_zero(moments: Floats) -> Bools:
    """From 1899-12-30 to 1900-01-01, where spreadsheets and databases put no date."""
    return (moments >= EXCEL_EPOCH * DAY) & (moments < (EXCEL_EPOCH + 3) * DAY)


def step_of(local: Floats) -> float | None:
    """The largest of a day, an hour, a minute and a second in which the dates are whole."""

    def divides(step: float, values: Floats) -> bool:
        steps = values / step
        return not (steps > np.floor(steps)).any()

    steps = (UNITS[unit] for unit in ("days", "hours", "minutes", "seconds"))
    return next(
        (step for step in steps if divides(step, local[:99]) and divides(step, local)), None
    )


def _microseconds(index: pd.DatetimeIndex) -> Floats:
    stamps = index.to_numpy().astype("datetime64[us]")
    return np.where(np.isnat(stamps), np.nan, stamps.view(np.int64))


def _is_serial(number: float) -> bool:
    return 20_000 <= number < 80_000  # from 1954 to 2119


def _of_serial(values: Any) -> Any:
    return np.round((values + EXCEL_EPOCH) * (DAY / SECOND)) * SECOND


def _midnight(year: str, month: str | int, day: str) -> float:
    if len(year) not in (2, 4) or len(day) > 2:
        return np.nan
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return (date(century + int(year), int(month), int(day)).toordinal() - _EPOCH) * DAY
    except (ValueError, OverflowError):
        return np.nan


def _read_day(text: str) -> _Day:
    if found := _NUMERIC.fullmatch(text):  # spares the usual case all that follows
        return _of_digits(*found.groups())
    if len(text) > 60:
        return _NO_DAY
    text = re.sub("[年月]", "-", text).replace("日", "")
    text = _FILLER.sub(" ", _unaccented(text).strip()).strip(" ,.'")
    if re.fullmatch(r"[0-9]{5}([.,][0-9]+)?", text) and _is_serial(int(text[:5])):
        serial = float(_of_serial(float(text.replace(",", "."))))
        return _Day("serial", serial, serial)
    if re.fullmatch(r"(18|19|20|21)[0-9]{6}", text):
        return _of_digits(text[:4], "", text[4:6], text[6:])
    tokens = re.findall(r"[a-z]+|[0-9]+", text)
    if len(tokens) != 3 or not re.fullmatch(r"[a-z0-9][a-z0-9\s,./-]+", text):
        return _NO_DAY
    digits = [token for token in tokens if token.isdigit()]
    if len(digits) == 3:
        return _of_digits(digits[0], text[len(digits[0])], *digits[1:])
    if len(digits) == 2 and (month := _MONTH.get(tokens[0]) or _MONTH.get(tokens[1])):
        year, day = digits if len(digits[0]) == 4 else digits[::-1]
        return _plain(year, month, day)
    return _NO_DAY


def _unaccented(text: str) -> str:
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)).lower()


def _read_period(text: str) -> tuple[float, float, bool]:
    """Its first day, the day after its last, and whether the year has two digits."""
    plain = _unaccented(text)
    for pattern in _PERIODS:
        if found := pattern.fullmatch(plain):
            year, name = found["year"], found["month"]
            month = int(name) if name.isdecimal() else _MONTH.get(name, 0) if name else 1
            if not isnan(first := _midnight(year, month, "1")):
                days = 366 if not name else 31
                after = date.fromordinal(round(first / DAY) + _EPOCH + days).replace(day=1)
                return first, (after.toordinal() - _EPOCH) * DAY, len(year) == 2
    return np.nan, np.nan, False


def _of_digits(first: str, mark: str, second: str, last: str) -> _Day:
    if len(first) == 4:
        return _plain(first, second, last)
    readings = _midnight(last, second, first), _midnight(last, first, second)
    return _NO_DAY if all(map(isnan, readings)) else _Day(mark, *readings, len(last) == 2)


def _plain(year: str, month: str | int, day: str) -> _Day:
    value = _midnight(year, month, day)
    return _NO_DAY if isnan(value) else _Day("plain", value, value, len(year) == 2)


def _in_one_form(days: list[_Day], codes: Ints) -> list[_Day]:
    """Refuse the cells that stray from the column's form, where that can hide a swap.

    A spreadsheet in another locale turns 04/03/2021 into the wrong day, and leaves 18/03/2021
    as text. Forms that do not depend on an order may be mixed.
    """
    found = {day.form for day in days} - {""}
    if len(found) < 2 or found == {"plain", "serial"}:
        return days
    forms: Counter[str] = Counter()
    counts = np.bincount(codes[codes >= 0], minlength=len(days))
    for day, n in zip(days, counts.tolist(), strict=True):
        if day.form:
            forms[day.form] += n
    usual = forms.most_common(1)[0][0]
    return [day if day.form == usual else _NO_DAY for day in days]


def _may_be_year_first(dates: list[tuple[_Day, str]]) -> bool:
    """Whether 21/02/13 may be in 2021: with hyphens, or if the dates then lie closer together."""
    if not all(day.short_year for day, _ in dates):
        return False
    turned = np.array([_midnight(*re.findall(r"\d+", text)[:3]) for _, text in dates])
    usual = np.array([day.day_first for day, _ in dates])
    return dates[0][0].form == "-" or bool(np.ptp(turned) < np.ptp(usual))


def _settle_order(
    days: list[_Day], texts: list[str], what: str, given: bool | None, hint: bool | None
) -> tuple[bool | None, list[str]]:
    remarks = ["two-digit years from 1969 to 2068"] if any(day.short_year for day in days) else []
    ordered = [i for i, day in enumerate(days) if day.form not in ("", "plain", "serial")]
    if ordered and len({day.form for day in days} - {""}) > 1:
        remarks.append("several formats (check that no spreadsheet swapped day and month)")
    if not ordered or given is not None:
        return given, remarks
    ask = "Pass dayfirst=True or dayfirst=False"
    only_day = [i for i in ordered if isnan(days[i].month_first)]
    only_month = [i for i in ordered if isnan(days[i].day_first)]
    if only_day and only_month:
        raise LogError(
            f"{what} has the day first in {quote(texts[only_day[0]].strip())} and the month "
            f"first in {quote(texts[only_month[0]].strip())}. Correct the dates that are wrong. "
            f"{ask} to have their rows named."
        )
    if not only_month and _may_be_year_first([(days[i], texts[i]) for i in ordered]):
        raise LogError(
            f"{what} has dates such as {quote(texts[ordered[0]].strip())}, which may start with "
            f'the year. {ask}, or a format such as date_format="%y-%m-%d".'
        )
    order = True if only_day else False if only_month else hint
    unclear = [i for i in ordered if days[i].day_first != days[i].month_first]
    if order is None and unclear:
        raise LogError(
            f"day and month cannot be told apart in {what}, as in "
            f"{quote(texts[unclear[0]].strip())}. {ask}."
        )
    if order is not None:
        remarks.insert(0, "day first" if order else "month first")
    return order, remarks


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
    n, width = len(text), _common_width(text)
    if not 16 <= width <= 24:
        return None
    clock = _words_at(text, width - 8) ^ int.from_bytes(b"00:00:00", "little")
    if np.bitwise_or.reduce(clock) & ~0x0F0F000F0F000F0F:
        return None
    clock |= clock >> 4  # two digits to a byte
    minute, second = clock & 0xFF | clock >> 16 & 0xFF00, clock >> 48 & 0xFF
    heads = _run_heads(text, width - 8)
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
    offsets = _spread(np.array([_read_offset(zone) for zone in zones.to_pylist()]), zone_codes)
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


def _common_width(text: Text) -> int:
    """The bytes in each cell, if all are filled and equally long; otherwise 0."""
    widths = np.diff(layout_of(text)[0])
    return 0 if text.null_count or not len(text) or (widths != widths[0]).any() else int(widths[0])


def _words_at(text: Text, at: int) -> Any:
    """Eight bytes of each cell as one number, for cells of a common width."""
    edges, data = layout_of(text)
    return np.ndarray(len(text), "<i8", data, int(edges[0]) + at, (int(edges[1] - edges[0]),))


def _run_heads(text: Text, width: int) -> Ints:
    """The cells whose first 8 to 16 bytes differ from those of the cell before."""
    first, last = _words_at(text, 0), _words_at(text, width - 8)
    return np.append(0, np.flatnonzero((first[1:] != first[:-1]) | (last[1:] != last[:-1])) + 1)


def _spread(values: Floats, codes: Ints) -> Floats:
    """A value for each cell, from those of the distinct texts; NaN where it is empty."""
    return np.append(values, np.nan)[codes]
