"""The keywords in a message, and the flags that a command shows for them."""

import click
import pytest

from imperfect.cli import main
from imperfect.cli.output import in_flags
from imperfect.messages.keywords import mentions


def test_a_mention_has_a_name_a_value_and_a_place():
    text = "Column 'end=' is odd: pass time=['a', 'b'], dayfirst=False, merge_within=0.5 or end=."
    assert [(found.name, found.value, text[found.place]) for found in mentions(text)] == [
        ("time", ["a", "b"], "time=['a', 'b']"),
        ("dayfirst", False, "dayfirst=False"),
        ("merge_within", 0.5, "merge_within=0.5"),
        ("end", None, "end="),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "It has 'Event time=' and \"it's end= here\".",
        "Use Weibull(scale=100, shape=2).",
        "ARAInf (pm='perfect') fits.",
        "Cannot read data/unit=3/log.csv, unit=A/log.csv or start=2020.csv.",
        "Pass --ignore-where time= if so.",
    ],
)
def test_the_users_words_and_calls_are_no_mentions(text):
    assert list(mentions(text)) == []


@pytest.mark.parametrize(
    ("command", "text", "spelled"),
    [
        ("fit", "The systems' ends: pass end=, as it's known.", "pass --end, as it's known."),
        ("fit", "Pass further='Year\n  built'.", "--further 'Year built'."),
        ("fit", "Pass failure=['a,b', 'c'] and censored=-1.", r"'a\,b,c' and --censored=-1."),
        (
            "fit",
            "Use pm='perfect', or give the label with pm=.",
            "perfect, or give the label with --pm.",
        ),
        ("fit", "Pass ignore_where={'time': ''} or event=False.", "where time= or --event ''."),
        ("forecast", "Pass pm_every=math.inf.", "--pm-every inf."),
        ("describe", "Pass horizon=3 or dayfirst=False.", "horizon=3 or --no-dayfirst."),
    ],
)
def test_a_command_spells_its_own_keywords_once(command, text, spelled):
    with click.Context(main.commands[command]):
        assert in_flags(text).endswith(spelled)
        assert in_flags(in_flags(text)) == in_flags(text)
