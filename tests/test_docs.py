"""Runs the examples in the README and the docs."""

import doctest
import importlib
import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import imperfect as imp
from imperfect.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    """A `text` block shows the start of what the example before it printed."""
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    text, namespace, printed = page.read_text(encoding="utf-8"), {}, None
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.S | re.M):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            printed = capsys.readouterr().out
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                if line.startswith("imperfect "):
                    result = CliRunner().invoke(main, shlex.split(line, comments=True)[1:])
                    assert result.exit_code == 0, f"{line}\n{result.output}"
                    printed = result.stdout
        elif language == "text" and printed is not None:
            assert " ".join(printed.split()).startswith(" ".join(code.split()))
            printed = None
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists()


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_its_outputs_and_without_a_path(path):
    text = path.read_text(encoding="utf-8")
    counts = [cell["execution_count"] for cell in json.loads(text)["cells"] if "outputs" in cell]
    assert counts == list(range(1, len(counts) + 1))
    assert "image/png" in text
    assert not re.search(r"site-packages|[\"' ]/(home|root|tmp|Users|work)/", text)


@pytest.mark.parametrize(
    "name",
    [
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for path in sorted((ROOT / "imperfect").rglob("*.py"))
        if ">>> " in path.read_text("utf-8")
    ],
)
def test_the_examples_in_docstrings(name):
    found = doctest.testmod(importlib.import_module(name), extraglobs={"np": np, "imp": imp})
    assert found.attempted
    assert not found.failed
