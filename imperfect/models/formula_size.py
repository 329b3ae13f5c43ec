"""How large a formula of covariates gets, found without expanding or encoding it."""

from __future__ import annotations

import ast
import math
import operator
import re
import reprlib
import sys
import warnings
from collections.abc import Collection
from functools import lru_cache
from itertools import combinations
from typing import Any

import pandas as pd

from imperfect import limits
from imperfect.errors import ModelError

_BYTES_A_CELL = 48  # the design, and its copies in a fit
_FEWER = (
    "Group the rare levels, or leave out terms. For a factor of each system's own, use "
    "frailty='gamma'"
)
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
_BASES = ("poly", "bs", "cr", "cs", "cc", "hashed")  # their second argument counts columns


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
        f"covariates={_short(formula)} is no formula: {why}. Write one such as 'load + C(site)'."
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


def _check_code(code: str, texts: Collection[object]) -> int | None:
    """Check a factor's Python. If it is a basis such as `poly`, return about how many columns."""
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
    return constants.columns


class _Constants:
    """Follows the parts of an expression that Python's unbounded integers and lists would compute.

    A value is a number, a `range` as long as a text or a list, or None if it is unknown.
    """

    def __init__(self, texts: Collection[object]) -> None:
        self.texts = texts
        self.columns: int | None = None

    def of(self, node: ast.AST) -> Any:
        if isinstance(node, ast.Constant):
            if isinstance(node.value, str | bytes):
                return range(1)
            return node.value if isinstance(node.value, int | float) else None
        if isinstance(node, ast.Name):
            return range(1) if node.id in self.texts else None
        if isinstance(node, ast.BinOp):
            return self._combine(type(node.op), self.of(node.left), self.of(node.right))
        if isinstance(node, ast.Call):
            return self._call(node)
        parts = [self.of(part) for part in ast.iter_child_nodes(node)]
        if isinstance(node, ast.List | ast.Tuple):
            return range(max([1, *(len(part) for part in parts if isinstance(part, range))]))
        if isinstance(node, ast.UnaryOp) and isinstance(value := parts[-1], int | float):
            return value if isinstance(node.op, ast.UAdd) else -value
        return None

    def _call(self, node: ast.Call) -> Any:
        name = ast.unparse(node.func).rpartition(".")[2]
        values = [self.of(part) for part in node.args]
        named = {keyword.arg: self.of(keyword.value) for keyword in node.keywords}
        if name in _BASES:
            sizes = [*values[1:2], *map(named.get, ("df", "degree", "levels"))]
            self.columns = max([1, *(size for size in sizes if isinstance(size, int))])
            _check_coefficients(self.columns)
        if name == "power" and len(values) == 2:
            return self._combine(ast.Pow, *values)
        if name == "square" and values:
            return self._combine(ast.Pow, values[0], 2)
        if name in ("I", "abs", "clip", "maximum", "minimum", "where"):  # they pass integers on
            if len(values) == 1 and isinstance(values[0], range):
                return values[0]
            if values and all(isinstance(value, int) for value in values):
                return max(map(abs, values))
        return None

    @staticmethod
    def _combine(kind: type[ast.AST], a: Any, b: Any) -> Any:
        if isinstance(a, range) or isinstance(b, range):
            text, other = (a, b) if isinstance(a, range) else (b, a)
            if kind is not ast.Mult or not isinstance(other, int):
                return text
            n = len(text) * max(other, 0)
            limits.check_most("repeats of a text or a list", n, limits.MAX_REPEATS, "Correct it")
            return range(n)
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
    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.stateful_transforms import stateful_eval

    if not _is_code(factor):
        values = frame.get(factor.expr)
    else:
        used = {name: frame[name] for name in frame if str(name) in factor.expr}
        texts = [name for name, column in used.items() if column.dtype.kind not in "iufb"]
        if (columns := _check_code(factor.expr, texts)) is not None:
            return columns, False
        try:
            with warnings.catch_warnings(action="ignore"):
                values = stateful_eval(factor.expr, {**TRANSFORMS, **used}, {}, {}, None)
        except Exception:  # making the design reports it
            return 1, False
    kind = getattr(getattr(values, "__formulaic_metadata__", None), "kind", None)
    values = getattr(values, "__wrapped__", values)
    if getattr(values, "ndim", 0) != 1:
        return 1, False
    if values.dtype.kind in "OU" or (kind is not None and kind.value == "categorical"):
        column = pd.Series(values).infer_objects()
        if kind is not None or column.dtype.kind not in "iufb":
            return int(column.nunique()), True
    return 1, False


def _short(text: str) -> str:
    shortener = reprlib.Repr()
    shortener.maxstring = 200
    return shortener.repr(text)
