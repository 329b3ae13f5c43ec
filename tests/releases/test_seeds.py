"""A seed gives the log that it gave in release 0.1.0."""

import json
from pathlib import Path

import pytest

from tests.releases.seeds import PROCESSES, fingerprint

RECORD = json.loads((Path(__file__).parent / "0.1.0-seeds.json").read_text())


@pytest.mark.parametrize("name", PROCESSES)
def test_the_log_is_the_same(name):
    assert fingerprint(name) == {
        plan: [events, pytest.approx(total, rel=1e-10)]
        for plan, (events, total) in RECORD[name].items()
    }
