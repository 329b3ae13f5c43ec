import io
import textwrap

import pytest

from imperfect import read_log


@pytest.fixture(scope="session")
def read():
    """`read_log` for a CSV file written in the test."""

    def read(text, **keywords):
        if isinstance(keywords.get("assets"), str):
            keywords["assets"] = io.StringIO(textwrap.dedent(keywords["assets"]).lstrip("\n"))
        return read_log(io.StringIO(textwrap.dedent(text).lstrip("\n")), **keywords)

    return read


@pytest.fixture(scope="session")
def events():
    """A log as a list of (system, time, event)."""
    return lambda log: list(log.to_frame().iloc[:, :3].itertuples(index=False, name=None))
