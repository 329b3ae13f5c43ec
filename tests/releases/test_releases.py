"""A program written against a release keeps working, and its files still open."""

from pathlib import Path

import click
import pytest

import imperfect as imp
from imperfect.cli import main
from tests.releases import record

RECORDS = {
    path.stem: record.read(path.read_text("utf-8"))
    for path in sorted(Path(__file__).parent.glob("*.toml"))
}
FIRST = RECORDS["0.1.0"]


def broken(title, release=FIRST):
    return record.breaks(release[title], record.observe(title))


@pytest.mark.parametrize(
    ("release", "title"), [(release, title) for release in RECORDS for title in RECORDS[release]]
)
def test_nothing_is_broken(release, title):
    assert broken(title, RECORDS[release]) == []


@pytest.mark.parametrize(
    ("now", "holds"),
    [
        ("(a, /, b, c=1, *, d=None, e=2, **more)", True),
        ("(x, /, b, c=1, *, d=None, **rest)", True),
        ("(x, b, c=1, d=None, **more)", True),
        ("(a, /, b=0, c=1, e=2, *, d=None, **more)", True),
        ("(a, /, b, c=1, **more)", False),
        ("(a, /, b, c=1, *, D=None, **more)", False),
        ("(a, /, B, c=1, *, d=None, **more)", False),
        ("(a, /, b, e=2, c=1, *, d=None, **more)", False),
        ("(a, /, b, *, c=1, d=None, **more)", False),
        ("(a, b, /, c=1, *, d=None, **more)", False),
        ("(a, /, b, c=2, *, d=None, **more)", False),
        ("(a, /, b, c, *, d=None, **more)", False),
        ("(a, /, b, c=1, *, d=None, e, **more)", False),
        ("(a, /, b, c=1, *, d=None)", False),
        (record.ATTRIBUTE, False),
    ],
)
def test_a_signature_may_only_grow(now, holds):
    then = "(a, /, b, c=1, *, d=None, **more)"
    assert (record.breaks({"f": then}, {"f": now}) == []) == holds


def test_lost_names_and_changed_defaults_are_caught(monkeypatch):
    monkeypatch.setattr(imp, "__all__", [name for name in imp.__all__ if name != "mcf"])
    assert broken("name imperfect") == ["mcf is gone"]
    monkeypatch.delattr(imp.Log, "cut")
    monkeypatch.setattr(imp.Log, "groupby", lambda self, column, divide="systems": None)
    assert [text.split()[0] for text in broken("name imperfect.Log")] == ["cut", "groupby"]


def test_a_renamed_column_is_caught(monkeypatch):
    original = imp.crow_amsaa
    monkeypatch.setattr(imp, "crow_amsaa", lambda log: original(log).rename(columns=str.upper))
    assert broken("result crow_amsaa")[0].startswith("columns was")


def test_changed_flags_and_keys_are_caught(monkeypatch):
    command = main.commands["mcf"]
    monkeypatch.setattr(command, "callback", lambda **_: click.echo('{"notes": [], "table": []}'))
    assert broken(f"json mcf {record.LOG}") == ["$.table[] is gone"]
    kept = [each for each in command.params if "--cost" not in each.opts]
    added = [click.Option(["--more"]), click.Option(["--must"], required=True)]
    monkeypatch.setattr(command, "params", kept + added)
    assert broken("flags imperfect mcf") == ["--cost is gone", "--must is new, and needed"]


def test_a_file_that_opens_in_part_is_caught(monkeypatch):
    monkeypatch.setattr(imp.Log, "exposure", 2300.0)
    assert [text.split()[0] for text in broken("file v1-fleet.json")] == ["exposure"]


def test_a_record_reads_back():
    assert record.read(record.write(FIRST)) == FIRST


def test_a_saved_fit_that_must_be_fitted_again_says_so():
    """The release gave scale(`a b`) and scale(`a-b`) one centre and one spread."""
    path = Path(__file__).parents[1] / "data" / "shared_centre.json"
    with pytest.warns(imp.ImperfectWarning, match="has been fitted again"):
        fit = imp.load(path)
    assert fit.params["scale"] == pytest.approx(fit.model.fit(fit.log).params["scale"])
