"""Damaged files may raise our own errors, and nothing else.

FUZZ=100 runs a hundred times as many cases. A failure names its seed, and `random.Random(seed)`
makes the same file again.
"""

import contextlib
import gzip
import io
import json
import os
import random
import re
import shutil
import warnings
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import imperfect as imp
from imperfect.inference.records import checksum
from tests.logs.files import PACKERS, zipped

HERE = Path(__file__).parent
TIMES = int(os.environ.get("FUZZ", "1"))
TEXT = (
    'Orders\n\nsystem;date;event;cost;"a\nb"\nSüd;01.02.2021 10:00;failure;1,5;"x;""y"""\n'
    'B;13.02.2021;pm;2;\\"\nB;14.03.2021;end;;z\nTotal;;;3,5;\n'
)
FRAME = pd.DataFrame(
    {
        "system": pd.Categorical(["A", "A", "B"]),
        "time": pd.to_datetime(["2021-01-02", "2021-02-01", "2021-03-01"], utc=True),
        "parts": [["seal"], [], None],
        "cost": [1.5, None, 2],
    }
)
MARKS = [bytes([byte]) for byte in b"\0\xff\x80\n\r\"',;\t <>/=&\\-.0"]
NUMBERS = [b"0", b"-1", b"1", b"7", b"1048576", b"4294967295", b"9" * 25, b"1e999", b"nan", b""]
VALUES = [
    None,
    True,
    -1,
    0,
    3,
    0.5,
    1e308,
    10**30,
    "",
    "x",
    "nan",
    [],
    [[]],
    [1, "a"],
    {},
    {"a": 1},
]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, other, size = rng.randint(0, len(data)), rng.randint(0, len(data)), rng.randint(1, 40)
        numbers = [found.span() for found in re.finditer(rb"\d+", data)] or [(at, at)]
        match rng.randrange(8):
            case 0:
                del data[at : at + rng.choice([1, size, size, len(data)])]
            case 1:
                data[at:at] = data[other : other + size]
            case 2:
                data[at:at] = rng.choice(MARKS)
            case 3 | 4:
                data[slice(*rng.choice(numbers))] = rng.choice(NUMBERS)
            case _:
                data[at : at + 1] = rng.choice([*MARKS, rng.randbytes(1)])
    return bytes(data)


def overwritten(data, rng):
    """Binary formats hold offsets, so a change of length would be noticed at once."""
    data = bytearray(data)
    for _ in range(rng.choice([1, 2, 5, 20])):
        new = rng.choice(
            [rng.randbytes(1), rng.randbytes(1), b"\0", b"\xff\xff", b"\xff\xff\xff\x7f"]
        )
        at = rng.randrange(len(data) - len(new))
        data[at : at + len(new)] = new
    return bytes(data)


def within_zip(data, rng):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    read = [
        name for name in files if re.search(r"content\.|sheet1\.xml$|workbook|Strings|styl", name)
    ]
    name = rng.choice(read + [name for name in read if re.search("content|sheet1", name)] * 4)
    start = max(files[name].find(b"<office:body"), files[name].find(b"<sheetData"), 0)
    return zipped(files | {name: files[name][:start] + mutated(files[name][start:], rng)})


def changed(value, rng):
    """Parsed JSON with one value replaced or removed."""
    if not value or not isinstance(value, dict | list) or rng.random() < 0.1:
        return rng.choice(VALUES)
    value = value.copy()
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if rng.random() < 0.1:
        del value[key]
    else:
        value[key] = changed(value[key], rng)
    return value


def fuzz(cases, attempt):
    for seed in range(cases * TIMES):
        try:
            with warnings.catch_warnings(), contextlib.suppress(imp.ImperfectError):
                warnings.simplefilter("ignore")
                attempt(random.Random(seed))
        except BaseException as error:
            error.add_note(f"seed {seed}")
            raise


def book(kind):
    return (HERE / "data" / "workbooks" / f"libreoffice.{kind}").read_bytes()


LOGS = {
    "text": (TEXT.encode(), mutated),
    "spaces": (b'time  system\n1.5 "a b"\n# remark\n3 c\n', mutated),
    **{name: (TEXT.encode(name), mutated) for name in ("utf-16", "utf-16-be", "cp1252")},
    "cp1251": (TEXT.replace("Süd", "Насос воды").encode("cp1251"), mutated),
    **{name: (pack(TEXT.encode()), overwritten) for name, pack in PACKERS.items()},
    "plain tar": (gzip.decompress(PACKERS["tar"](TEXT.encode()))[:2048], overwritten),
    "xlsx": (book("xlsx"), within_zip),
    "ods": (book("ods"), within_zip),
    "xls": (book("xls"), overwritten),
    "the zip of xlsx": (book("xlsx"), overwritten),
    "parquet": (FRAME.to_parquet(compression=None), overwritten),
}


@pytest.mark.parametrize("name", LOGS)
def test_logs(name):
    data, damage = LOGS[name]

    def attempt(rng):
        file = io.BytesIO(damage(data, rng))
        more = rng.choice([{}, {}, {}, {"header_row": rng.randrange(4)}, {"separator": ";"}])
        more |= {"gap": "gap"} if data.startswith((b"PK", b"\xd0")) and name != "zip" else {}
        imp.read_log(file, errors=rng.choice(["raise", "skip"]), **more)

    fuzz(25, attempt)


@pytest.mark.parametrize("path", sorted(HERE.glob("saved/*.json")), ids=lambda path: path.name)
def test_saved_fits(path, tmp_path):
    def attempt(rng):
        data = path.read_bytes()
        record = json.loads(data)
        del record["checksum"]
        # With its checksum mended, the damage gets past the first check.
        if rng.random() < 0.9 and isinstance(record := changed(record, rng), dict):
            data = json.dumps(record | {"checksum": checksum(record)}).encode()
        else:
            data = mutated(data, rng)
        (tmp_path / "fit.json").write_bytes(data)
        imp.load(tmp_path / "fit.json")

    fuzz(10, attempt)


def test_studies(tmp_path, monkeypatch):
    def stop(*_, **__):
        raise imp.SimulationError("a part that was lost need not be done again here")

    monkeypatch.setattr(imp.Process, "simulate", stop)
    data = (HERE / "saved" / "v1-study.jsonl").read_bytes()

    def attempt(rng):
        (path := tmp_path / "study.jsonl").write_bytes(mutated(data, rng))
        imp.studies.ignored_frailty(2, 0.5, 0.2, systems=50, failures=20, resume=path)

    fuzz(40, attempt)


@pytest.mark.parametrize("path", sorted(HERE.glob("saved/*.toml")), ids=lambda path: path.name)
def test_system_models(path, tmp_path):
    shutil.copytree(path.parent, tmp_path, dirs_exist_ok=True)  # a model may name a saved fit
    data = re.sub(rb"(?m)^#.*\n", b"", path.read_bytes())

    def attempt(rng):
        if rng.random() < 0.5:
            damaged = mutated(data, rng)
        else:
            start, end = rng.choice(
                [found.span() for found in re.finditer(rb'(?<== )[\w."$-]+', data)]
            )
            value = json.dumps(rng.choice(VALUES)).replace(":", "=")
            damaged = data[:start] + value.encode() + data[end:]
        (tmp_path / "model.toml").write_bytes(damaged)
        imp.systems.read_model(tmp_path / "model.toml")

    fuzz(30, attempt)
