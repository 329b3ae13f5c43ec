"""Text files in any usual encoding, as UTF-8."""

import codecs
import re

from imperfect.errors import LogError
from imperfect.logs.text import fold
from imperfect.messages import Note

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN = ["cp1252", "cp1250", "cp1254", "cp1257"]
_OTHER = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950"]
_SAMPLE = 2**16


def to_utf8(data: bytes | str, encoding: str | None, hints: list[str]) -> tuple[bytes, list[Note]]:
    """The text as UTF-8, and a note if its encoding had to be guessed.

    `hints` are words that the user expects in the file, which tell code pages apart.
    """
    if isinstance(data, str):
        return data.lstrip("\ufeff").encode(errors="replace"), []
    encoding = encoding or _wide_encoding(data)
    notes = []
    if encoding is None:
        head = data[:1000].rstrip(b"\x00")
        if len(re.findall(rb"[\x00-\x08]", head)) > len(head) / 50 or head.startswith(b"%PDF"):
            raise LogError(
                "the file is not a table in a format that we read. "
                "Export it as CSV, xlsx, xls, ods or Parquet."
            )
        if data.isascii() or _decode(data, "utf-8") is not None:
            return data.removeprefix(codecs.BOM_UTF8), []
        data = data.removeprefix(codecs.BOM_UTF8)
        if (mended := _mend_utf8(data)) is not None:
            said = "The file is UTF-8 with stray bytes, which were read as cp1252."
            return mended, [Note("stray-bytes", said)]
        encoding = _code_page(data, hints)
        said = f"The file is not UTF-8, and was read as {encoding}. If letters look wrong, pass"
        notes = [Note("encoding-guessed", f"{said} encoding=.", encoding=encoding)]
    try:
        return data.decode(encoding).lstrip("\ufeff").encode(), notes
    except LookupError:
        raise LogError(
            f"there is no encoding {encoding!r}. Pass encoding= with a name such as cp1252."
        ) from None
    except UnicodeError as error:
        cause = f"the file is not valid {encoding} ({error})"
        said = f"{cause}. Pass the right encoding=, or save it as UTF-8."
        raise LogError(Note("file-form", said, cause=cause)) from None


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Digits and separators leave every other byte of UTF-16 zero.
    even, odd = data[0:2000:2], data[1:2000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.3 * len(zeros) and letters.count(0) < 0.05 * len(letters):
            return encoding
    return None


def _decode(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None


def _mend_utf8(data: bytes) -> bytes | None:
    """For a file joined from two exports. None unless most of its accented letters are UTF-8."""
    text = data.decode(errors="surrogateescape")
    sound = len(text.encode(errors="ignore").decode())
    if sound - len(text.encode("ascii", "ignore")) < len(text) - sound:
        return None

    def mend(stray: re.Match[str]) -> str:
        return stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")

    return re.sub("[\udc80-\udcff]+", mend, text).encode()


def _code_page(data: bytes, hints: list[str]) -> str:
    first = re.search(rb"[\x80-\xff]", data)
    begin = data.rfind(b"\n", 0, first.start() if first else 0) + 1
    end = data.find(b"\n", begin + _SAMPLE)
    sample = data[begin : end if end > 0 else None]

    words = [fold(hint) for hint in hints if not hint.isascii()]
    hits = {
        page: sum(word in text for word in words)
        for page in (_LATIN + _OTHER if words else [])
        if (text := fold(_decode(sample, page)))
    }
    pages = [page for page in sorted(hits, key=lambda page: -hits[page]) if hits[page]]
    # Accents stand alone among plain letters, and there detectors do worse than taking cp1252.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", sample)]
    if not pages and sum(run for run in runs if run > 2) > sum(runs) / 2:
        from charset_normalizer import from_bytes

        pages = [match.encoding for match in from_bytes(sample, cp_isolation=_OTHER)]
    return next((page for page in pages + _LATIN if _decode(data, page) is not None), "latin-1")
