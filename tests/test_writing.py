"""Every writer replaces its file whole or not at all."""

import errno
import gc
import gzip
import os
import subprocess
import zipfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from click.testing import CliRunner

import imperfect as imp
from imperfect.cli import main

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and ulimit")

PUMPS = str(imp.datasets.path("simulated_pumps"))
NET = str(Path(__file__).parents[1] / "data" / "systems" / "cbm_periodic.toml")
SIMULATE = ["simulate", "--model", "hpp", "--param", "rate=1", "--failures", "50", "--seed", "1"]


@pytest.fixture(scope="module")
def log():
    return imp.read_log(PUMPS)


@pytest.fixture(scope="module")
def writers(log):
    def command(*words):
        def write(path):
            if (done := CliRunner().invoke(main, [*words, str(path)])).exit_code == 2:
                raise imp.FileError(done.stderr)
            assert done.exit_code == 0

        return write

    fit = imp.HPP().fit(log)
    return {
        **dict.fromkeys(["log", "log.csv", "log.csv.gz", "log.zip", "log.tar.xz"], log.to_csv),
        "fit.json": fit.save,
        "page.html": imp.report(log.select(log.systems[:1]), seed=1).save,
        "described.csv": command("describe", PUMPS, "-o"),
        "simulated.csv": command(*SIMULATE, "-o"),
        "net.dot": command("system", "draw", NET, "-o"),
    }


@contextmanager
def disk_full_at(size):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # pandas' handles
def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(writers, tmp_path):
    for name, write in writers.items():
        write(tmp_path / name)
        before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
        for target in name, f"new-{name}":
            with pytest.raises(imp.ImperfectError, match="cannot write"), disk_full_at(100):
                write(tmp_path / target)
        assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
    gc.collect()


def test_links_permissions_and_the_home_folder(writers, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (plain := tmp_path / "plain").touch()
    for name, write in writers.items():
        (real := tmp_path / f"real-{name}").touch()
        real.chmod(0o640)
        (tmp_path / name).symlink_to(real.name)
        write(f"~/{name}")
        assert (tmp_path / name).is_symlink()
        assert real.stat().st_size
        assert real.stat().st_mode & 0o777 == 0o640
        write(new := tmp_path / f"new-{name}")
        assert new.stat().st_mode == plain.stat().st_mode


def test_compression_follows_the_name(log, tmp_path):
    for name in "log.csv", "log.csv.gz", "log.csv.zip":
        log.to_csv(tmp_path / name)
    text = (tmp_path / "log.csv").read_bytes()
    assert gzip.decompress((tmp_path / "log.csv.gz").read_bytes()) == text
    with zipfile.ZipFile(tmp_path / "log.csv.zip") as archive:
        assert archive.read("log.csv") == text


def test_ctrl_c_leaves_no_litter(log, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        log.to_csv(tmp_path / "log.csv")
    assert not list(tmp_path.iterdir())


def test_pipes_and_descriptors_are_written_in_place(log, tmp_path):
    log.to_csv(tmp_path / "log.csv")
    text = (tmp_path / "log.csv").read_bytes()
    os.mkfifo(pipe := tmp_path / "pipe.csv")
    with subprocess.Popen(["cat", pipe], stdout=subprocess.PIPE) as reader:
        log.to_csv(pipe)
        assert reader.stdout.read() == text
    assert pipe.is_fifo()
    with (tmp_path / "out").open("ab", buffering=0) as out:  # as after >> in a shell
        out.write(b"before\n")
        (tmp_path / "stdout").symlink_to(f"/dev/fd/{out.fileno()}")
        log.to_csv(tmp_path / "stdout")
        out.write(b"after\n")
    assert (tmp_path / "out").read_bytes() == b"before\n" + text + b"after\n"


@pytest.mark.parametrize("name", ["", "no/log.csv", "new/", "a\0b", "loop"])
def test_paths_that_name_no_file(name, log, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("loop").symlink_to("loop")
    with pytest.raises(imp.LogError, match="cannot write"):
        log.to_csv(name)
    assert [path.name for path in tmp_path.iterdir()] == ["loop"]


def test_a_read_only_file_is_kept(log, tmp_path, monkeypatch):
    (path := tmp_path / "log.csv").write_text("kept")
    monkeypatch.setattr("os.access", lambda *_: False)  # modes do not stop root
    with pytest.raises(imp.LogError, match="read-only"):
        log.to_csv(path)
    assert path.read_text() == "kept"


@pytest.mark.parametrize("earlier", ["short", "long" * 9000], ids=["short", "long"])
def test_a_file_in_a_folder_that_is_not_ours(earlier, log, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EACCES, "Permission denied")

    (path := tmp_path / "log.csv").write_text(earlier)
    monkeypatch.setattr(Path, "mkdir", refuse)
    monkeypatch.setattr(Path, "replace", refuse)
    log.to_csv(path)
    assert path.read_text() == log.to_frame().to_csv(index=False)


def test_a_study_on_a_full_disk_resumes(tmp_path):
    def study(lengths, **resume):
        return imp.studies.errors_by_length("B", lengths, replicates=2, **resume)

    expected, path = study([10, 20]), tmp_path / "study.jsonl"
    with pytest.raises(imp.FileError, match="cannot write"), disk_full_at(20):
        study([10], resume=path)
    assert not path.exists()
    study([10], resume=path)
    before = path.read_bytes()
    with pytest.raises(imp.FileError, match="cannot write"), disk_full_at(len(before) + 20):
        study([10, 20], resume=path)
    assert path.read_bytes() == before
    assert study([10, 20], resume=path).equals(expected)
