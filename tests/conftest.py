import os
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import imperfect as imp

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party data, which the project may read but not redistribute."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        reason = "the third-party reference data are not beside this checkout"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def made_up():
    """The path of a made-up log, by its name."""
    paths = {path.name: path for path in (Path(__file__).parent / "data").glob("*/*")}
    return paths.__getitem__


@pytest.fixture
def threads():
    """`imp.set_threads`, undone after the test."""
    before = imp.set_threads(1)
    yield imp.set_threads
    imp.set_threads(before)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark as `slow` what `make test` leaves to `make sweeps`."""
    seen = Counter()
    for item in items:
        if sweep := item.get_closest_marker("sweep"):
            every, test = sweep.kwargs.get("every"), (item.path, item.originalname)
            if every is None or seen[test] % every:
                item.add_marker("slow")
            seen[test] += 1
