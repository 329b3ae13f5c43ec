"""Models from TOML files. A file holds data only: nothing in it is ever run."""

from __future__ import annotations

import os
import tomllib
from pathlib import Path

from imperfect.errors import LogError, ModelError
from imperfect.keys import Keys, blaming, refuse
from imperfect.limits import MAX_MODEL_BYTES
from imperfect.logs.reading.files.encoding import to_utf8
from imperfect.systems.group import Group
from imperfect.systems.net import Net
from imperfect.systems.plant import Plant

_KINDS: dict[str, type[Plant | Net | Group]] = {"plant": Plant, "net": Net, "group": Group}


def read_model(path: str | os.PathLike[str]) -> Plant | Net | Group:
    """Read a model. Its key `kind` says which; files that it names are relative to it."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise refuse("path", "that of a TOML file", path)
    file = Path(path)
    with blaming(str(file)):
        try:
            with file.open("rb") as stream:
                data = stream.read(MAX_MODEL_BYTES + 1)
        except OSError as error:
            cause = "it is a folder" if file.is_dir() else error.strerror
            raise ModelError(f"cannot read it: {cause}. Give the path of a TOML file.") from None
        if len(data) > MAX_MODEL_BYTES:
            raise ModelError(
                f"the file is over {MAX_MODEL_BYTES >> 20} MB, the limit. Check the path."
            )
        try:
            keys = tomllib.loads(to_utf8(data, None, [])[0].decode())
        except LogError:
            raise ModelError("the file is not text. Save the model as TOML, in UTF-8.") from None
        except (ValueError, RecursionError) as error:
            raise ModelError(f"the file is not valid TOML: {error}.") from None
        if "kind" not in keys:
            cause = "kind is missing" if keys else "the file is empty"
            raise ModelError(f'{cause}. Start it with kind = "plant", "net" or "group".')
        kind = _KINDS[Keys(keys, "").choice("kind", _KINDS)]
        del keys["kind"]
        return kind._from_file(keys, file.parent)
