"""The one grammar by which a message names a keyword, for callers that spell it otherwise.

A mention is `name=`, or `name=` with a Python literal, or a name that is plainly no word, such as
`repair_cost` or `PeriodicPM`. Text in quotes is the user's own, and never holds a mention.
"""

import ast
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

_TEXT = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_NUMBER = r"-?(?:\d+(?:\.\d+)?(?:e[-+]?\d+)?|(?:math\.)?inf)"
_VALUE = rf"True|False|{_NUMBER}|{_TEXT}|[\[{{](?:{_TEXT}|{_NUMBER}|[:,\s\[\]])*[\]}}]"
_GRAMMAR = re.compile(
    r"in \.at\((?P<parameter>.+?)=\.\.\.\)"
    # Passed over whole: quoted text, a call, a model's name, and a flag with its COLUMN=VALUE.
    rf"|(?<![\w=]){_TEXT}(?!\w)|\w+\([^()]*\)|(?<=\w) \(\w+=[^\s)][^()]*\)|--[\w-]+ [^\s=]+="
    rf"|(?<![^\s(])(?P<labels>label\s+with\s+)?(?P<name>[a-z_]+)=(?P<value>{_VALUE})?(?![\w/=]|\.\w)"
    r"|(?<![^\s(])(?P<bare>[a-z]+_[a-z_]+|[A-Z][a-z]+[A-Z]\w*)(?![\w/=(]|\.\w)"
)


class Mention(NamedTuple):
    """A keyword in a message. `.at(shape=...)` is the keyword `at`, with `{"shape": "VALUE"}`.

    Attributes:
        name: The keyword.
        value: What the message gives it; None for nothing.
        place: Where it stands in the message.
        bare: Whether it stands without `=`.
        labels: Whether it is said to take a log's labels, as `pm=` may, and not a model's option.
    """

    name: str
    value: Any
    place: slice
    bare: bool = False
    labels: bool = False


def mentions(message: str) -> Iterator[Mention]:
    """The keywords that a message names, in order. Its lines may have been wrapped."""
    for found in _GRAMMAR.finditer(message):
        if found["parameter"]:
            yield Mention("at", {found["parameter"]: "VALUE"}, slice(*found.span()))
        elif found["bare"]:
            yield Mention(found["bare"], None, slice(*found.span()), bare=True)
        elif found["name"]:
            place, value = slice(found.start("name"), found.end()), _literal(found["value"])
            yield Mention(found["name"], value, place, labels=bool(found["labels"]))


def _literal(text: str | None) -> Any:
    try:
        return text and ast.literal_eval(re.sub(r"\n *", " ", text))
    except (SyntaxError, ValueError):
        return str(text).removeprefix("math.")
