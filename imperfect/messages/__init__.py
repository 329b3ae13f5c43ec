"""What the library says: notes that code can read, tables that show them, and wording."""

from imperfect.messages.notes import Note, Notes, coded, prefixed
from imperfect.messages.tables import (
    WIDTH,
    NotedFrame,
    bullet,
    laid_out,
    legible,
    noted,
    with_notes,
    without_math,
)
from imperfect.messages.words import number, percent, plural, quote, some, spell

__all__ = [
    "WIDTH",
    "Note",
    "NotedFrame",
    "Notes",
    "bullet",
    "coded",
    "laid_out",
    "legible",
    "noted",
    "number",
    "percent",
    "plural",
    "prefixed",
    "quote",
    "some",
    "spell",
    "with_notes",
    "without_math",
]
