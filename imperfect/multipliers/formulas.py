"""Formulas of covariates: what one would do, found without running it, and columns of any name.

Formulaic runs terms as Python. So any formula must stay within the limits of size, and one from a
file may use only what is known to be harmless. There a name may be no identifier, be a keyword, or
hide a function, so formulaic sees only stand-ins, and the terms get their names back afterwards.
"""

from __future__ import annotations

import ast
import keyword
import math
import operator
import re
import reprlib
import sys
import warnings
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import pandas as pd

from imperfect import limits
from imperfect.errors import ModelError
from imperfect.messages import Note

_BYTES_A_CELL = 48  # the design, and its copies in a fit
_FEWER = (
    "Group the rare levels, or leave out terms. For a factor of each system's own, use "
    "frailty='gamma'"
)
_EXAMPLE = "Write one such as 'load + C(site)'."
_OPERATORS: dict[type[ast.AST], Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.BitAnd: operator.and_,
}
_UNARY: dict[type[ast.AST], Any] = {
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
}
_FLOATS = ("exp", "exp2", "exp10", "expm1", "log", "log10", "log1p", "log2", "sqrt")
# The first arguments of each basis. All but the knots count columns.
_BASES = {
    "bs": ("x", "df", "knots", "degree"),
    **dict.fromkeys(("cr", "cs", "cc"), ("x", "df", "knots")),
    "poly": ("x", "degree"),
    "hashed": ("data", "levels"),
}
_PASSING = ("I", "C", "abs", "where", "maximum", "minimum", "clip")  # may return a text or a list


@lru_cache(maxsize=16)
def checked_terms(formula: str) -> tuple[Any, ...]:
    """The terms of a formula that parses, and whose own text asks for nothing too large."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    limits.check_most("characters in a formula", len(formula), limits.MAX_FORMULA_LENGTH, _FEWER)
    try:
        _check_expansion(DefaultFormulaParser().get_ast(formula))
        terms = tuple(Formula(formula))
        codes = {f.expr for term in terms for f in term.factors if _is_code(f)}
        for code in codes:
            _check_code(code, ())
    except ModelError:
        raise
    except (FormulaicError, SyntaxError, ValueError) as error:
        why = str(error).partition("\n")[0].rstrip(".")
    except AttributeError:  # in place of terms there are formulas
        why = "it has several parts"
    except (RecursionError, MemoryError):  # Python's parser raises either
        why = "it is nested too deeply"
    else:
        return terms
    raise ModelError(
        Note("no-formula", f"covariates={_short(formula)} is no formula: {why}. {_EXAMPLE}")
    )


def check_design(formula: str, frame: pd.DataFrame, coding: Any) -> None:
    """Refuse a design with more columns than can be fitted, or more cells than memory holds."""
    terms = checked_terms(formula)
    width = _width(terms, frame) if coding is None else len(getattr(coding, "column_names", ()))
    what = f"{len(frame):,} rows of {width:,} covariates"
    limits.check_memory(_BYTES_A_CELL * width * len(frame), what, remedy=_FEWER)


def _check_coefficients(n: float) -> None:
    what = "coefficients or more for the covariates"
    limits.check_most(what, n, limits.MAX_COEFFICIENTS, _FEWER)


def _check_knots(n: int) -> None:
    limits.check_most("knots or df of a spline", n, limits.MAX_SPLINE_KNOTS)


def _check_expansion(root: Any) -> None:
    """Count the terms that `*`, `:` and `**` multiply out to. A long sum is too deep to recurse."""
    nodes, sizes = [root], dict[int, int]()
    for node in nodes:
        nodes += getattr(node, "args", ())
    for node in reversed(nodes):
        parts = [sizes[id(part)] for part in getattr(node, "args", ())]
        symbol = node.operator.symbol if len(parts) == 2 else ""
        size = sum(parts) or 1
        if symbol in ("*", ":"):
            size = math.prod(parts) + size * (symbol == "*")
        elif symbol in ("**", "^"):
            powers = re.findall(r"\d+", str(node.args[1]))
            n, power = parts[0], int(powers[0]) if powers else 1
            products = max(n ** min(power, 64), power)
            limits.check_most("products of terms", products, limits.MAX_PRODUCTS, "Lower the power")
            size = sum(math.comb(n, k) for k in range(1, min(n, power) + 1))
        _check_coefficients(size - 1)
        sizes[id(node)] = size


def _is_code(factor: Any) -> bool:
    return bool(factor.eval_method.value == "python")


def _check_code(code: str, texts: Collection[object]) -> _Constants:
    """Check a factor's Python, in which these columns hold text."""
    quoted = {name: f"_{i}_" for i, name in enumerate(re.findall(r"`(.*?)`", code))}
    tree = ast.parse(re.sub(r"`(.*?)`", lambda found: quoted[found[1]], code).strip(), mode="eval")
    constants = _Constants({quoted.get(str(name), name) for name in texts})
    try:
        constants.of(tree.body)
    except OverflowError:
        raise ModelError(
            f"the term {_short(code)} computes a number past the limit of "
            f"{sys.float_info.max:.2g}. Correct it."
        ) from None
    return constants


class _Bound(NamedTuple):
    """A value that is not followed exactly: its integers' greatest size, and its repeats."""

    size: int
    length: int = 0  # if it is no text or list

    @classmethod
    def of(cls, *values: Any) -> _Bound:
        """Of whatever is picked from these."""
        bounds = [v for v in values if isinstance(v, _Bound)]
        sizes = [abs(v) for v in values if isinstance(v, int)] + [b.size for b in bounds]
        return cls(max(sizes, default=0), max((b.length for b in bounds), default=0))


class _Constants:
    """Follows the parts of an expression that Python's unbounded integers and lists would compute.

    A value is a number, a `_Bound`, or None if it has a fixed width, as a column or a float has.
    """

    def __init__(self, texts: Collection[object]) -> None:
        self.texts = texts
        self.columns = 0  # about how many its bases make, if it has one such as `poly`
        self.splined = False
        self.lists: list[str] = []  # the code of knots and levels, each of which adds a column

    def of(self, node: ast.AST) -> Any:
        if isinstance(node, ast.Constant):
            if isinstance(node.value, str | bytes):
                return _Bound(0, max(len(node.value), 1))
            return node.value if isinstance(node.value, int | float) else None
        if isinstance(node, ast.Name):
            return _Bound(0, 1) if node.id in self.texts else None
        if isinstance(node, ast.BinOp):
            return self._combine(type(node.op), self.of(node.left), self.of(node.right))
        if isinstance(node, ast.Call):
            return self._call(node)
        parts = [self.of(part) for part in ast.iter_child_nodes(node)]
        if isinstance(node, ast.UnaryOp) and type(node.op) in _UNARY:
            if isinstance(value := parts[-1], _Bound):
                return value._replace(size=value.size + isinstance(node.op, ast.Invert))
            exact = int if isinstance(node.op, ast.Invert) else int | float
            return _UNARY[type(node.op)](value + 0) if isinstance(value, exact) else None
        if isinstance(node, ast.Compare | ast.UnaryOp):  # `x is x` is an integer for a column too
            return _Bound(1)
        if isinstance(node, ast.List | ast.Tuple):
            return _Bound.of(_Bound(0, 1), *parts)
        return None if all(part is None for part in parts) else _Bound.of(*parts)

    def _call(self, node: ast.Call) -> Any:
        module, _, name = ast.unparse(node.func).rpartition(".")
        owner = self.of(node.func)
        values = [self.of(part) for part in node.args]
        named: dict[Any, Any] = {keyword.arg: self.of(keyword.value) for keyword in node.keywords}
        arguments: dict[Any, ast.expr] = dict(zip(_BASES.get(name, ()), node.args, strict=False))
        arguments |= {keyword.arg: keyword.value for keyword in node.keywords}
        self.lists += [ast.unparse(v) for k, v in arguments.items() if k in ("knots", "levels")]
        if name in _BASES:
            named = dict(zip(_BASES[name], values, strict=False)) | named
            df, degree, levels = (_Bound.of(named.get(k)).size for k in ("df", "degree", "levels"))
            self.columns = max(self.columns, 1) * max(df, degree, levels, 1)  # they may be nested
            _check_coefficients(self.columns)
            if "knots" in _BASES[name]:
                self.splined = True
                _check_knots(df)
                limits.check_most(
                    "degrees of a spline", degree, limits.MAX_SPLINE_DEGREE, "Lower it"
                )
        if name == "power" and len(values) == 2:
            return self._combine(ast.Pow, *values)
        if name == "square" and values:
            return self._combine(ast.Pow, values[0], 2)
        # Any other function may pass on an integer that it is given, unless it works on a column.
        given = [*values, *named.values()]
        bound, keeps = _Bound.of(owner, *given), name in _PASSING
        if module == "np":
            on_column = None in given and bound.size < 2**63
        else:
            on_column = owner is None if module else values[:1] == [None]
        if name in _FLOATS or (on_column and not (module == "np" and keeps and bound.length)):
            return None
        return bound if keeps else _Bound(bound.size)

    @classmethod
    def _combine(cls, kind: type[ast.AST], a: Any, b: Any) -> Any:
        if isinstance(a, _Bound) or isinstance(b, _Bound):
            return cls._bounded(kind, a, b)
        if a is None or b is None or kind not in _OPERATORS:
            return None
        if (kind is ast.Pow and abs(a) > 1 and b * math.log2(abs(a)) > 1024) or (
            kind is ast.LShift and b > 1024
        ):
            raise OverflowError
        try:
            value = _OPERATORS[kind](a, b)
        except (ZeroDivisionError, TypeError, ValueError):  # evaluating it will say so
            return None
        if isinstance(value, int) and value.bit_length() > 1024:
            raise OverflowError
        return value if isinstance(value, int | float) else None

    @classmethod
    def _bounded(cls, kind: type[ast.AST], a: Any, b: Any) -> _Bound | None:
        x, y = _Bound.of(a), _Bound.of(b)
        length = x.length + y.length
        if not length and (kind is ast.Div or not all(isinstance(v, int | _Bound) for v in (a, b))):
            return None
        if kind is ast.Mod and x.length:
            raise ModelError(
                "% can pad a text to any number of characters, past the limit of "
                f"{limits.MAX_REPEATS:,}. Make such labels a column of the log."
            )
        if kind is ast.Mult:
            length = max(length, x.length * y.size, y.length * x.size)
        limits.check_most("repeats in a text or a list", length, limits.MAX_REPEATS, "Correct it")
        grows = kind in (ast.Mult, ast.Pow, ast.LShift)
        size = cls._combine(kind if grows else ast.Add, x.size, y.size)
        return _Bound(max(size, x.size, y.size if length else 0, kind is ast.Pow), length)


def _width(terms: tuple[Any, ...], frame: pd.DataFrame) -> int:
    """The number of columns. Each set of categories in a term adds its own contrasts, once."""
    factors = {f for term in terms for f in term.factors if f.eval_method.value != "literal"}
    shapes = {factor: _shape(factor, frame) for factor in factors}
    blocks: dict[frozenset[Any], int] = {}
    for term in terms:
        own = [f for f in term.factors if f in shapes]
        categories = [f for f in own if shapes[f][1]]
        numbers = [f for f in own if not shapes[f][1]]
        _check_coefficients(math.prod(max(shapes[f][0], 1 + shapes[f][1]) for f in own) - 1)
        for k in range(len(categories) + 1):
            for chosen in combinations(categories, k):
                block = frozenset([*numbers, *chosen])
                blocks[block] = math.prod(shapes[f][0] - shapes[f][1] for f in block)
    width = sum(size for block, size in blocks.items() if block)
    _check_coefficients(width)
    return width


def _shape(factor: Any, frame: pd.DataFrame) -> tuple[int, bool]:
    """Its columns or levels, and whether they are levels."""
    listed = 0
    if not _is_code(factor):
        values = frame.get(factor.expr)
    else:
        used = {name: frame[name] for name in frame if str(name) in factor.expr}
        texts = [name for name, column in used.items() if column.dtype.kind not in "iufb"]
        found = _check_code(factor.expr, texts)
        for code in found.lists:  # the innermost come first, so each is safe to evaluate
            listed = max(listed, operator.length_hint(_evaluated(code, used)))
            _check_coefficients(listed - 1)
            _check_knots(listed if found.splined else 0)
        if found.columns:
            return found.columns + listed, False
        values = _evaluated(factor.expr, used)
    kind = getattr(getattr(values, "__formulaic_metadata__", None), "kind", None)
    values = getattr(values, "__wrapped__", values)
    if getattr(values, "ndim", 0) != 1:
        return 1, False
    if values.dtype.kind in "OU" or (kind is not None and kind.value == "categorical"):
        column = pd.Series(values).infer_objects()
        if kind is not None or column.dtype.kind not in "iufb":
            return max(int(column.nunique()), listed), True
    return 1, False


def _evaluated(code: str, columns: dict[Any, Any]) -> Any:
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_eval

    # Making the design reports whatever is wrong.
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        return stateful_eval(code, {**TRANSFORMS, **columns}, {}, {}, None)


def _short(text: str) -> str:
    shortener = reprlib.Repr()
    shortener.maxstring = 200
    return shortener.repr(text)


_MATHS = ("abs", "exp", "exp2", "expm1", "log", "log10", "log1p", "log2", "sqrt", "square")
_CONTRASTS = ("treatment", "sum", "helmert", "diff", "poly", "SAS")
_FUNCTIONS = {
    *("C", "I", "Q", "bs", "cc", "center", "cr", "cs", "exp10", "poly", "scale", "standardize"),
    *("Treatment", "Sum", "Helmert", "Diff", "Poly"),
    *_MATHS,
    *(f"np.{name}" for name in (*_MATHS, "clip", "maximum", "minimum", "power", "where")),
    *(f"contr.{name}" for name in _CONTRASTS),
}
_PLAIN = (
    *(ast.Expression, ast.Name, ast.Constant, ast.List, ast.Tuple, ast.keyword, ast.Load),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)


def unknown_code(formula: str) -> str | None:
    """The first term with more than columns, arithmetic and the usual transforms."""
    for term in checked_terms(formula):
        for factor in term.factors:
            if _is_code(factor) and not _is_plain(factor.expr):
                return str(factor.expr)
    return None


def _is_plain(code: str) -> bool:
    # With quotes about, a backtick may not mean to us what it means to formulaic.
    code = re.sub(r"`[^`'\"\\]*`", "column", code)
    try:
        nodes = [] if "`" in code else list(ast.walk(ast.parse(code.strip(), mode="eval")))
    except SyntaxError:
        return False
    return bool(nodes) and all(
        ast.unparse(node.func if isinstance(node, ast.Call) else node) in _FUNCTIONS
        if isinstance(node, ast.Call | ast.Attribute)
        else isinstance(node, _PLAIN)
        for node in nodes
    )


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
