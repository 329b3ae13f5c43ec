"""Text on its way to a terminal: no control characters, and only what the console can encode."""

import io
import re
import sys
import unicodedata
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TextIO

P = ParamSpec("P")

# Controls, line and paragraph separators, bidi overrides and isolates, and what XML forbids.
_UNSEEN = r"\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff"
_IN_A_LINE, _IN_A_PAGE = re.compile(rf"[\n{_UNSEEN}]"), re.compile(f"[{_UNSEEN}]")
_IN_ASCII = {
    **dict.fromkeys("−–—", "-"),
    **dict.fromkeys("‘’′", "'"),
    **dict.fromkeys("“”″", '"'),
    **{"∞": "inf", "±": "+/-", "×": "x", "·": "*", "≤": "<=", "≥": ">=", "…": "...", "√": "sqrt"},
    **{"λ": "lambda", "Λ": "Lambda", "€": "EUR", "£": "GBP", "°": "deg", "²": "^2", "³": "^3"},
}


def visible(text: str) -> str:
    """The text on one line, with escapes for what a terminal would obey or not show."""
    return _IN_A_LINE.sub(_escaped, text)


def printable(text: str, stream: object = None) -> str:
    """Lines of text that are safe to write to the stream, by default to standard output.

    What its encoding lacks is spelled out, as in `<=` and `rho`, or else escaped.
    """
    text = _IN_A_PAGE.sub(_escaped, text)
    if text.isascii():
        return text
    encoding = getattr(sys.stdout if stream is None else stream, "encoding", None)
    if not isinstance(encoding, str) or _fits(text, encoding):
        return text
    return text.translate({ord(c): _spelled(c) for c in set(text) if not _fits(c, encoding)})


def printed(method: Callable[P, str]) -> Callable[P, str]:
    """For the `__repr__` of a result, or the `__str__` of what has its `repr` stored in notes."""

    @wraps(method)
    def safe(*args: P.args, **kwargs: P.kwargs) -> str:
        return printable(method(*args, **kwargs))

    return safe


class Guarded(io.StringIO):
    """A stream that passes on only `printable` text. It has no `buffer` by which to go round it."""

    def __init__(self, stream: TextIO | None) -> None:
        super().__init__()
        self.stream = stream or io.StringIO()  # a program without a console has None

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return getattr(self.stream, "encoding", None) or "utf-8"

    def write(self, text: str) -> int:
        self.stream.write(printable(text, self))
        return len(text)

    def flush(self) -> None:
        self.stream.flush()

    def isatty(self) -> bool:
        return self.stream.isatty()

    def fileno(self) -> int:
        return self.stream.fileno()


def unguarded(stream: TextIO) -> TextIO:
    """For data, which must stay as they are, and for a progress bar."""
    return stream.stream if isinstance(stream, Guarded) else stream


def _escaped(found: re.Match[str]) -> str:
    return ascii(found[0])[1:-1]


def _fits(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except (UnicodeError, LookupError):
        return False
    return True


def _spelled(character: str) -> str:
    if character in _IN_ASCII:
        return _IN_ASCII[character]
    if greek := re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(character, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    # Dropping an accent could make two labels look the same.
    return ascii(character)[1:-1]
