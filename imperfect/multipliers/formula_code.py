"""A formula's terms run as Python, so one from a file may use only what is known to be harmless."""

import ast
import re

from imperfect.multipliers.formula_size import checked_terms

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
            if factor.eval_method.value == "python" and not _is_plain(factor.expr):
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
