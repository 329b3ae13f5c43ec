"""A note: a sentence for the user, with a code and values for programs."""

from collections.abc import Iterable
from typing import Any, Self


class Note(str):
    """What was assumed, or a reason not to take a result at face value.

    It is a string, so it prints and compares as its text. The wording may change between
    releases. A program should go by `code` and `values`, which stay.

    Args:
        code: What kind of note it is, such as `"ties-merged"`.
        text: The sentence.
        **values: The figures and names in it that a program may need.

    Examples:
        >>> note = Note("ties-merged", "Merged 2 tied failures.", left=8, total=10)
        >>> note.code, note.values["left"]
        ('ties-merged', 8)
    """

    code: str
    values: dict[str, Any]

    def __new__(cls, code: str, text: str, /, **values: Any) -> Self:
        note = super().__new__(cls, text)
        note.code, note.values = code, values
        return note

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)

    def reworded(self, text: str) -> "Note":
        """The same note in other words, as when it says which part it is about."""
        return Note(self.code, text, **self.values)


class Notes(list[Note]):
    """Notes as they are gathered."""

    def add(self, code: str, text: str, /, **values: Any) -> None:
        self.append(Note(code, text, **values))


def coded(notes: Iterable[object], code: str) -> list[Note]:
    """Those of the notes, or of an error's `args`, that have this code."""
    return [note for note in notes if isinstance(note, Note) and note.code == code]


def prefixed(label: str, note: Note) -> Note:
    """The note, saying what it is about."""
    return note.reworded(f"{label}: {note}")
