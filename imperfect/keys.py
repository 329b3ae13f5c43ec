"""Checked access to the tables of a model, whether they came from TOML or from Python."""

import math
import reprlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np

from imperfect.errors import ImperfectError, ModelError
from imperfect.limits import MAX_PARTS
from imperfect.numerics.replicates import Workers

REQUIRED: Any = object()
MOST = MAX_PARTS


def guess(word: object, known: Collection[str]) -> str:
    """A question and a space, if one of the known words is close; else nothing."""
    close = get_close_matches(str(word), list(known), 1)
    return f"Did you mean {close[0]!r}? " if close else ""


def suggest(word: object, known: Collection[str]) -> str:
    """The remedy for a word that is not among the known ones."""
    if close := guess(word, known):
        return close.strip()
    if not known:
        return "The model defines none."
    return f"Choose from {', '.join(list(known)[:30])}{', …' if len(known) > 30 else ''}."


def check_options(workers: Mapping[str, object], *own: str) -> None:
    """Refuse a mistyped keyword, which `**workers` took in. `own` are the caller's others."""
    known = (*own, "seed", *Workers.__annotations__)
    for name in workers:
        if name not in known:
            raise ModelError(f"there is no option {name}=. {suggest(name, known)}")


def refuse(path: str, wanted: str, value: object) -> ModelError:
    return ModelError(f"{path} must be {wanted}, not {reprlib.repr(value)}.")


@contextmanager
def blaming(path: str) -> Iterator[None]:
    """Put the key in front of an error from another part of the library."""
    try:
        yield
    except ImperfectError as error:
        raise type(error)(f"{path}: {error}") from None
    except OverflowError:
        raise ModelError(f"{path}: a number is too large for floating point. Check it.") from None


def as_float(value: object) -> float:
    """NaN stands for anything that is not a number."""
    if not isinstance(value, Real) or isinstance(value, bool):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan


def check_number(
    path: str, value: object, *, positive: bool = False, most: float = 1e300, signed: bool = False
) -> float:
    number = as_float(value)
    if (-most if signed else 0) <= number <= most and (number or not positive):
        return number
    if signed:
        raise refuse(path, "a finite number", value)
    wanted = "above 0" if positive else "of at least 0"
    if most < 1e300:
        raise refuse(path, f"a number {wanted} and at most {most:g}", value)
    raise refuse(path, f"a {'finite ' if most < math.inf else ''}number {wanted}", value)


def check_whole(path: str, value: object, least: int = 1, most: int = MOST) -> int:
    number = as_float(value)
    if least <= number <= most and number.is_integer():
        return int(number)
    raise refuse(path, f"a whole number from {least:,} to {most:,}", value)


def check_name(path: str, value: object, known: Collection[str], what: str) -> str:
    if not isinstance(value, str):
        raise refuse(path, f"the name of {what}", value)
    if value not in known:
        raise ModelError(f"{path} names {value!r}, which is not {what}. {suggest(value, known)}")
    return value


def as_list(value: object) -> list[Any]:
    """One item stands for a list of one."""
    several = isinstance(value, list | tuple | range) or np.ndim(value) == 1  # type: ignore[arg-type]
    return list(value) if several else [value]  # type: ignore[call-overload]


class Keys:
    """One table, at a dotted path. A value of None counts as absent."""

    def __init__(self, given: object, path: str, known: Collection[str] | None = None) -> None:
        if not isinstance(given, Mapping):
            raise refuse(path, "a table of keys and values", given)
        self.path = path
        self.given: dict[str, Any] = {key: v for key, v in given.items() if v is not None}
        for key in given if known is not None else ():
            if known is not None and key not in known:
                raise ModelError(f"{self.at(key)} is not a known key. {suggest(key, known)}")

    def __contains__(self, key: str) -> bool:
        return key in self.given

    def at(self, key: object) -> str:
        return f"{self.path}.{key}" if self.path else str(key)

    def get(self, key: str, default: Any = REQUIRED) -> Any:
        if key not in self and default is REQUIRED:
            raise ModelError(f"{self.at(key)} is missing. Give it a value.")
        return self.given.get(key, default)

    def number(
        self, key: str, default: Any = 0.0, *, positive: bool = False, most: float = 1e300
    ) -> float:
        return check_number(self.at(key), self.get(key, default), positive=positive, most=most)

    def limit(self, key: str, *, positive: bool = True) -> float:
        """A number that is infinite by default."""
        return self.number(key, math.inf, positive=positive, most=math.inf)

    def whole(self, key: str, default: Any = REQUIRED, least: int = 1, most: int = MOST) -> int:
        """The default may lie outside the range, to stand for "none"."""
        if key not in self:
            return int(self.get(key, default))
        return check_whole(self.at(key), self.given[key], least, most)

    def flag(self, key: str, default: bool = False) -> bool:
        value = self.get(key, default)
        if not isinstance(value, bool | np.bool_):
            raise refuse(self.at(key), "true or false", value)
        return bool(value)

    def choice(self, key: str, choices: Collection[str], default: Any = REQUIRED) -> str:
        value = self.get(key, default)
        if not isinstance(value, str) or value not in choices:
            raise refuse(self.at(key), f"one of {', '.join(map(repr, choices))}", value)
        return value

    def one_of(self, *keys: str) -> str:
        """Which of several keys is present; exactly one must be."""
        present = [key for key in keys if key in self]
        if len(present) != 1:
            found = f"has {' and '.join(present)}" if present else "has none"
            raise ModelError(f"{self.path} needs exactly one of {', '.join(keys)}, but {found}.")
        return present[0]

    def named(self, key: str, *, required: bool = False) -> Iterator[tuple[str, Any, str]]:
        """The name, value and path of each entry of a table whose keys the user chose."""
        table = Keys(self.get(key, REQUIRED if required else {}), self.at(key))
        if required and not table.given:
            raise ModelError(f"{table.path} is empty. Give it at least one entry.")
        for name, value in table.given.items():
            if not (isinstance(name, str) and name.isprintable() and name) or "." in name:
                raise refuse(f"a name in {table.path}", "printable text without a dot", name)
            yield name, value, table.at(name)

    def amounts(self, key: str, known: Collection[str], what: str) -> list[tuple[str, Any, str]]:
        """As `named`, for names of other things. A name, or a list of them, gives each a 1."""
        given, path = self.get(key, {}), self.at(key)
        pairs = given.items() if isinstance(given, Mapping) else [(n, 1) for n in as_list(given)]
        found = [(check_name(path, n, known, what), amount, f"{path}.{n}") for n, amount in pairs]
        if len({name for name, _, _ in found}) < len(found):
            raise ModelError(f"{path} has a name twice. Give each once.")
        return found
