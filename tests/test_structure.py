"""The rules of docs/architecture.md that `lint-imports` does not check."""

import ast
import re
from pathlib import Path

import grimp
import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

import imperfect as imp
from imperfect.core.structure import MODELS

ROOT = Path(imp.__file__).parent
SOURCES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8") for path in ROOT.rglob("*.py")
}


def test_no_import_cycle_has_more_than_three_modules():
    """grimp sees imports inside functions, and those for types alone."""
    graph = grimp.build_graph("imperfect", cache_dir=None)
    modules = sorted(graph.modules)
    imported = [graph.find_modules_directly_imported_by(module) for module in modules]
    edges = np.array([[module in own for module in modules] for own in imported])
    labels = connected_components(edges, connection="strong")[1]
    largest = np.array(modules)[labels == np.bincount(labels).argmax()]
    assert len(modules) == len(SOURCES)
    assert len(largest) <= 3, largest


def subclasses(kind):
    return {name for own in kind.__subclasses__() for name in (own.__name__, *subclasses(own))}


CONCRETE = {*MODELS, *subclasses(imp.Process), "IntervalFit", "SuperposedFit", "PooledFit"}


def guesses(source):
    """The lines that test which model, process or effect they were given."""
    for node in ast.walk(ast.parse(source)):
        tested = []
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
            tested = [node.args[1]]
        elif isinstance(node, ast.MatchClass):
            tested = [node.cls]
        elif isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            tested = [side for side in sides if isinstance(side, ast.Name | ast.Tuple | ast.Set)]
            if re.search(
                r"(model|effect|repair|process)\.(name|kind|title) .*'", ast.unparse(node)
            ):
                yield node.lineno
        if {n.id for side in tested for n in ast.walk(side) if isinstance(n, ast.Name)} & CONCRETE:
            yield node.lineno


@pytest.mark.parametrize(
    "source",
    [
        "isinstance(fit.model, ARAInf | SRP)",
        "type(model) is Renewal",
        "fit.model.name == 'HPP'",
        "effect.kind in ('ara', 'bp')",
    ],
)
def test_a_guess_is_seen(source):
    assert list(guesses(source)) == [1]


def test_no_code_outside_the_models_guesses_at_one():
    found = {name: list(guesses(text)) for name, text in SOURCES.items() if "models/" not in name}
    assert {name: lines for name, lines in found.items() if lines} == {}
