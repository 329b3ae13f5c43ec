"""What plants, nets and groups share: tables of keys, named parameters, and changed copies."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, ClassVar, Self, TypedDict

from imperfect.errors import ModelError
from imperfect.models import Fit, Process
from imperfect.models.saving import load
from imperfect.systems.keys import Keys, check_name, refuse, suggest

_DEEPEST = 100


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
        keys = _copied(self._keys)
        for key, value in {**(values or {}), **more}.items():
            if key in self._parameters and key not in self._used:
                raise ModelError(
                    f'nothing uses the parameter {key}, so it changes nothing. Write "${key}" '
                    "where its value belongs."
                )
            steps = str(key).split(".")
            if steps[0] not in self._known and steps[0] not in self._parameters:
                known = [*self._parameters, *self._known]
                raise ModelError(f"{steps[0]} is no parameter or key. {suggest(steps[0], known)}")
            _assign(keys, ["parameters", *steps] if steps[0] in self._parameters else steps, value)
        changed = copy.copy(self)
        changed._open(keys, self._folder, self._saved)
        return changed


def _copied(value: Any, depth: int = 0) -> Any:
    """The tables and lists are copied; processes and distributions never change."""
    if depth > _DEEPEST:
        raise ModelError(f"the model's tables are nested over {_DEEPEST} deep. Flatten them.")
    if isinstance(value, Mapping):
        # Colours are numbers in Python and text in TOML.
        return {str(k) if type(k) is int else k: _copied(v, depth + 1) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [_copied(item, depth + 1) for item in value]
    return value


def _assign(keys: Any, steps: list[str], value: object) -> None:
    for depth, step in enumerate(steps):
        path, last = ".".join(steps[: depth + 1]), depth == len(steps) - 1
        if not isinstance(keys, dict | list):
            raise refuse(f"to set {'.'.join(steps)}, {'.'.join(steps[:depth])}", "a table", keys)
        known = [str(i) for i in range(len(keys))] if isinstance(keys, list) else list(keys)
        if step not in known and (isinstance(keys, list) or not last):
            raise ModelError(f"the model has no {path}. {suggest(step, list(map(str, known)))}")
        at = int(step) if isinstance(keys, list) else step
        if last:
            keys[at] = value  # type: ignore[index]
        else:
            keys = keys[at]  # type: ignore[index]
