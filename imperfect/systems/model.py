"""What plants, nets and groups share: tables of keys, named parameters, and changed copies."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, ClassVar, Self, TypedDict

from imperfect.baselines.distribution import Distribution
from imperfect.errors import ModelError
from imperfect.inference.loading import load
from imperfect.keys import Keys, blaming, check_name, refuse, suggest
from imperfect.limits import MAX_NESTING
from imperfect.messages import Note
from imperfect.models import Fit, Process


class ModelKeys(TypedDict, total=False):
    """Keys that every model has.

    Attributes:
        horizon: The time at which everything stops.
        closed: Whether an event exactly on the horizon counts. By default it does not.
        parameters: Values by name. `"$name"` anywhere in the model stands for one.
    """

    horizon: float
    closed: bool
    parameters: Mapping[str, Any]


class SystemModel(ABC):
    """A model of many components. It never changes; `at` gives another."""

    _known: ClassVar[Collection[str]]
    _notes: tuple[Note, ...]
    _main: str  # the measure that `precision` and `optimize` mean, unless told otherwise

    def __init__(self, **keys: Any) -> None:
        self._open(keys, Path(), {})

    @classmethod
    def _from_file(cls, keys: Mapping[str, Any], folder: Path) -> Self:
        model = cls.__new__(cls)
        model._open(keys, folder, {})
        return model

    def _open(self, keys: Mapping[str, Any], folder: Path, saved: dict[str, Fit | Process]) -> None:
        self._keys, self._folder, self._saved = _copied(keys), folder.absolute(), saved
        given = Keys(self._keys, "", self._known)
        named = {name: value for name, value, _ in given.named("parameters")}
        self._parameters = dict.fromkeys(given.get("parameters", {})) | named  # None stays one
        if taken := [name for name in self._parameters if name in self._known]:
            raise ModelError(f"parameters.{taken[0]} has the name of a key. Rename it.")
        self._used: set[str] = set()
        rest = {key: value for key, value in given.given.items() if key != "parameters"}
        self._read(Keys(self._filled(rest, ""), ""))

    @abstractmethod
    def _read(self, keys: Keys) -> None:
        """Check the keys, and keep what they mean."""

    def _filled(self, value: Any, path: str) -> Any:
        """With each parameter's value in place of its name."""
        if isinstance(value, dict):
            return {k: self._filled(v, f"{path}.{k}".lstrip(".")) for k, v in value.items()}
        if isinstance(value, list):
            return [self._filled(item, f"{path}.{i}") for i, item in enumerate(value)]
        if isinstance(value, str) and value.startswith("$"):
            self._used.add(check_name(path, value[1:], self._parameters, "a parameter"))
            return self._parameters[value[1:]]
        return value

    def _load(self, file: str) -> Fit | Process:
        """Each file is read once, so that all uses of a fit share its draws."""
        if not file.isprintable():
            raise refuse("the name of a file", "printable text", file)
        if file not in self._saved:
            self._saved[file] = load(self._folder / file)
        return self._saved[file]

    @property
    def parameters(self) -> dict[str, Any]:
        """The named values, which `at` can change."""
        return dict(_copied(self._parameters))

    def at(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> Self:
        """This model with other values.

        A key is a parameter's name, or a path such as `"components.pump.life.scale"`. None
        removes a key.
        """
        if not isinstance(values, Mapping | None):
            raise refuse("values", "a mapping from keys to values", values)
        keys = self._keys
        for key, value in {**(values or {}), **more}.items():
            steps = str(key).split(".")
            if steps[0] in self._parameters and steps[0] not in self._used:
                raise ModelError(
                    f"nothing uses the parameter {steps[0]}, so it changes nothing. Write "
                    f'"${steps[0]}" where its value belongs.'
                )
            if steps[0] not in self._known and steps[0] not in self._parameters:
                raise ModelError(f"{steps[0]} is no parameter or key. {self._remedy(str(key))}")
            steps = ["parameters", *steps] if steps[0] in self._parameters else steps
            keys = _changed(keys, steps, 0, value)
        changed = copy.copy(self)
        changed._open(keys, self._folder, self._saved)
        return changed

    def _remedy(self, key: str) -> str:
        """For a path that starts with an unknown word, perhaps because it lacks its beginning."""
        start = key.partition(".")[0]
        tables = {top: table for top, table in self._keys.items() if isinstance(table, dict)}
        for top, table in list(tables.items()):
            tables |= {f"{top}.{name}": v for name, v in table.items() if isinstance(v, dict)}
        paths = [f"{path}.{key}" for path, table in tables.items() if start in table]
        if paths:
            return f"Did you mean {' or '.join(map(repr, paths[:3]))}?"
        return suggest(start, [*self._parameters, *self._known])


def _copied(value: Any, depth: int = 0) -> Any:
    """The tables and lists are copied; processes and distributions never change."""
    if depth > MAX_NESTING:
        raise ModelError(f"the model's tables are nested over {MAX_NESTING} deep. Flatten them.")
    if isinstance(value, Mapping):
        # Colours are numbers in Python and text in TOML.
        return {str(key): _copied(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_copied(item, depth + 1) for item in value]
    return value


def _changed(table: Any, steps: list[str], depth: int, value: object) -> Any:
    """The table with this value at the end of the path. The path may enter a life."""
    if depth == len(steps):
        return value
    step, path = steps[depth], ".".join(steps[:depth])
    if isinstance(table, Process) and depth == len(steps) - 1:
        with blaming(path):
            return table.at({step: value})  # type: ignore[dict-item]
    if isinstance(table, Distribution):
        table = table.as_table()
    if not isinstance(table, dict | list):
        raise refuse(f"to set {'.'.join(steps)}, {path}", "a table", table)
    keys = [str(i) for i in range(len(table))] if isinstance(table, list) else list(map(str, table))
    if step not in keys and (isinstance(table, list) or depth < len(steps) - 1):
        raise ModelError(f"the model has no {'.'.join(steps[: depth + 1])}. {suggest(step, keys)}")
    if isinstance(table, dict):
        return table | {step: _changed(table.get(step), steps, depth + 1, value)}
    pairs = zip(keys, table, strict=True)
    return [_changed(item, steps, depth + 1, value) if key == step else item for key, item in pairs]
