"""The data sets that ship with the library."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from imperfect.errors import LogError
from imperfect.logs import Log, read_log
from imperfect.messages import Note

_BANE_NOR = "Bane NOR's records of railway dwarf signals, from Liu (2020), Table"
_IN_SERVICE = "Observation started in service, so the virtual age at time 0 is unknown."

# For each log: its unit of time, and its notes.
_LOGS = {
    "brumunddal": (
        "days",
        f"{_BANE_NOR} 6.8: the nine signals at Brumunddal station.",
        _IN_SERVICE,
        "Signal 2's gaps sum to 3560 days and the others' to 3189 or 3190, so its gap of 370 "
        "may be a misprint. It is kept as printed.",
    ),
    "signal_012110": (
        "days",
        f"{_BANE_NOR} 6.4: signal 012110 on the Dovre Line.",
        "Observation started at a repair, and ended at the last failure. The virtual age at "
        "time 0 is unknown.",
    ),
    "simulated_pumps": (
        "days",
        "Simulated, not field data: ARAInf with scale 400, shape 2.5 and rho 0.4.",
    ),
    "simulated_compressors": (
        "hours",
        "Simulated, not field data: ARA1 with scale 5000, shape 2.8 and rho 0.5. The PM "
        "'service' is ARA∞ with rho 0.3, and 'overhaul' with rho 0.9.",
    ),
}
_TABLES = ("dwarf_signal_counts",)


def names() -> list[str]:
    """The logs that `load` knows."""
    return list(_LOGS)


def load(name: str) -> Log:
    """A log by name. Its `notes` say where it comes from."""
    if name in _TABLES:
        raise LogError(f"{name!r} holds counts, not times. Use datasets.table({name!r}).")
    if (file := path(name)).suffix == ".toml":
        raise LogError(f"{name!r} is a model. Use systems.read_model(datasets.path({name!r})).")
    unit, *notes = _LOGS[name]
    return replace(read_log(file), unit=unit, notes=tuple(Note("source", text) for text in notes))


def table(name: str) -> pd.DataFrame:
    """A data set as it is stored.

    `"dwarf_signal_counts"` exists only in this form: how many of 1,608 signals had 0, 1, …
    failures in about ten years (Bane NOR's records, from Liu, 2020, Table 6.7).
    """
    return pd.read_csv(path(name), dtype={"system": str})


def path(name: str) -> Path:
    """The CSV file of a data set, or the file of a published model, such as `"systems/crews"`."""
    package = Path(__file__).parent
    # A wheel holds the folder inside the package, a checkout beside it.
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"
    files = {known: folder / f"{known}.csv" for known in (*_LOGS, *_TABLES)}
    files |= {f"systems/{file.stem}": file for file in sorted(folder.glob("systems/*.toml"))}
    if name not in files:
        raise LogError(f"unknown data set {name!r}. Choose from {', '.join(files)}.")
    return files[name]
