"""Columns of any name in a formula.

Formulaic runs terms as Python, where a name may be no identifier, be a keyword, or hide one of its
functions. So it sees only stand-ins, and the terms get their names back afterwards.
"""

from __future__ import annotations

import ast
import keyword
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any

from imperfect.errors import ModelError
from imperfect.multipliers.formula_size import checked_terms, unknown_code

_STRING = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_QUOTED = (
    rf"(?<![\w.])Q\(\s*(?P<ours>variable=)?(?P<q>{_STRING})\s*\)|`(?P<ticked>[^`]+)`|{_STRING}|%in%"
)
_TOKEN = re.compile(rf"{_QUOTED}|(?P<word>[\w.]+)|(?P<opens>[(\[{{])|(?P<closes>[)\]}}])")
_NO_VALUE = re.compile(r"\(|\s*=(?!=)")  # what follows a function or a keyword argument
_NUMBER = re.compile(r"[\d.]+(e\d*)?", re.IGNORECASE)
_MODULES = ("np", "contr")
_STAND_IN = re.compile(r"_column\d+_")


@dataclass(frozen=True)
class Formula:
    """`text` has the stand-ins. Each is one of `columns`, and is shown as in `spellings`."""

    text: str
    columns: dict[str, str]
    spellings: dict[str, str]

    @classmethod
    def of(cls, formula: str, columns: Collection[str] | None = None) -> Formula:
        """Within a call, a bare word is a column only if it is one of these.

        Without them, only quoted names get stand-ins.
        """
        stand_ins: dict[tuple[str, str], str] = {}

        def stand_in(name: str, shown: str) -> str:
            return stand_ins.setdefault((name, shown), f"_column{len(stand_ins)}_")

        def swap(token: re.Match[str], in_code: bool) -> str:
            if token["q"] or token["ticked"]:
                name = token["ticked"] or _unquoted(token["q"], formula)
                if token["q"] and not token["ours"]:
                    return stand_in(name, f"Q({name!r})")
                return stand_in(name, f"`{name}`" if in_code else name)
            word = token["word"]
            if not word or columns is None or _NUMBER.fullmatch(word):
                return token[0]
            is_value = not _NO_VALUE.match(formula, token.end())
            if is_value and (word in columns or not in_code):
                return stand_in(word, word)
            head, dot, method = word.partition(".")
            if dot and head in columns and head not in _MODULES and (not is_value or method):
                return f"{stand_in(head, head)}.{method}"
            return word

        text = _rewritten(formula, swap)
        return cls(
            text,
            {alias: name for (name, _), alias in stand_ins.items()},
            {alias: shown for (_, shown), alias in stand_ins.items()},
        )

    def shown(self, text: object) -> str:
        """A term or a message, with the names as they were written."""
        return _STAND_IN.sub(lambda found: self.spellings.get(found[0], found[0]), str(text))


def check_formula(formula: object) -> str:
    """The formula, in a spelling that a saved file can hold."""
    if not isinstance(formula, str) or not formula.strip() or "~" in re.sub(_QUOTED, "", formula):
        raise ModelError(
            f"covariates must be the right side of a formula, as in 'load + C(site)', "
            f"not {formula!r}. Put a name with a ~ in `backticks`."
        )
    if "`" not in formula and "Q(" not in formula:
        return formula
    other = _rewritten(formula, lambda m, _: _as_call(m["ticked"]) if m["ticked"] else m[0])
    harmless = _is_harmless(formula)
    chosen = formula if _read_alike(formula) and (harmless or not _is_harmless(other)) else other
    # A file's formula is judged as formulaic reads it, so our reading must run nothing more.
    if harmless and not _is_harmless(Formula.of(chosen).text):
        raise ModelError(f"the quotes in covariates={formula!r} can be read in two ways.")
    return chosen


def with_backticks(formula: str, columns: Iterable[Any]) -> str:
    """With them around each column that the formula names bare, though it is no identifier.

    What is a formula of other columns as well, as `a-b` may be, stays that.
    """
    names = {str(name) for name in columns}
    awkward = [
        name
        for name in sorted(names, key=len, reverse=True)
        if name in formula and name.strip() and _needs_backticks(name, names)
    ]
    if formula.strip() in awkward:
        return check_formula(_ticked(formula.strip()))
    if not (awkward := [name for name in awkward if not _NUMBER.fullmatch(name)]):
        return formula
    bare = rf"(?<![\w.])(?P<bare>{'|'.join(map(re.escape, awkward))})(?![\w.(])|{_QUOTED}"
    return check_formula(re.sub(bare, lambda m: _ticked(m[0]) if m["bare"] else m[0], formula))


def spelled(name: str) -> str:
    """As it is written inside a call."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else _ticked(name)


def _ticked(name: str) -> str:
    return _as_call(name) if "`" in name else f"`{name}`"


def _as_call(name: str) -> str:
    """The keyword marks it as standing for backticks, so that its terms keep their names."""
    return f"Q(variable={name!r})"


def _needs_backticks(name: str, names: set[str]) -> bool:
    if name.isidentifier():
        return keyword.iskeyword(name)
    used = set(Formula.of(name, names).columns.values())
    if not used <= names - {name}:
        return True
    words = [m for m in re.finditer(r"[\w.]+", name) if not _NO_VALUE.match(name, m.end())]
    of_others = all(m[0] in used or _NUMBER.fullmatch(m[0]) for m in words)
    return not (used and of_others and _factors(name))


def _rewritten(formula: str, swap: Callable[[re.Match[str], bool], str]) -> str:
    """`swap` is given each name or string, and whether it stands in Python code."""
    code = [False]

    def each(token: re.Match[str]) -> str:
        if token["opens"]:
            called = re.match(r"[\w.)\]]", formula[: token.start()][-1:])
            code.append(code[-1] or token[0] == "{" or bool(called))
        elif token["closes"] and len(code) > 1:
            code.pop()
        return swap(token, code[-1])

    return _TOKEN.sub(each, formula)


def _unquoted(string: str, formula: str) -> str:
    try:
        return str(ast.literal_eval(string))
    except (SyntaxError, ValueError):
        raise ModelError(f"covariates={formula!r} is no formula: {string} is no string.") from None


def _is_harmless(formula: str) -> bool:
    """Whether `load` takes it without being told to trust it."""

    return bool(_factors(formula)) and unknown_code(formula) is None


def _read_alike(formula: str) -> bool:
    ours = Formula.of(formula)
    return [ours.shown(factor) for factor in _factors(ours.text)] == _factors(formula)


def _factors(formula: str) -> list[str]:
    """As formulaic reads them; none if it cannot."""
    try:
        return [str(f.expr) for term in checked_terms(formula) for f in term.factors]
    except (ModelError, IndexError, TypeError):
        return []
