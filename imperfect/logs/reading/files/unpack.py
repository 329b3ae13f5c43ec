"""From a path or an open file to its content, unpacked. Formats are known by their first bytes."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, TYPE_CHECKING, Any

from imperfect.console import visible
from imperfect.errors import LogError
from imperfect.limits import MAX_LAYERS
from imperfect.logs.reading.files import limits
from imperfect.messages import quote, some

if TYPE_CHECKING:
    from zipfile import ZipFile

_BLOCK = 2**20
_PACKED = re.compile(
    rb"(?P<gzip>\x1f\x8b)|(?P<bz2>BZh[1-9]1AY)|(?P<lzma>\xfd7zXZ)|(?P<zstd>\x28\xb5\x2f\xfd)"
    rb"|(?P<zip>PK(\x03\x04|\x05\x06))|(?P<tar>.{257}ustar(\x00|  \x00))",
    re.DOTALL,
)


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Each library has errors of its own for a broken file; to the user they are all one."""
    try:
        yield
    except LogError:
        raise
    except Exception as error:
        cause = visible(" ".join(str(error).split())[:200])  # it may quote the file's bytes
        raise LogError(
            f"cannot read the {kind} ({cause}). It may be damaged, cut short or protected by "
            "a password: export it again."
        ) from None


def load(source: Any) -> bytes | str:
    """The content of a file; text only if the file was opened as text."""
    try:
        if isinstance(source, str | os.PathLike):
            path = Path(source).expanduser()
            limits.check_bytes(size := path.stat().st_size)
            with path.open("rb") as file:
                content = _drain(file, first=size + 1)
        elif hasattr(source, "read"):
            content = _drain(source)
        else:
            raise LogError(
                f"cannot read a log from a {type(source).__name__}. Give a DataFrame, the path "
                "of a file, or an open file."
            )
    except LogError:
        raise
    except UnicodeError:
        raise LogError(
            "the file was opened as text in an encoding that it does not have. "
            "Open it with mode 'rb', or pass its path."
        ) from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise LogError(f"cannot read {str(source)[:300]}: {cause}. Check the path.") from None
    return content if isinstance(content, str) else _unpack(content)


def _drain(file: Any, packed: int | None = None, first: int = 0) -> Any:
    blocks, size = [], 0
    while block := file.read(max(first - size, _BLOCK)):
        size += len(block)
        limits.check_bytes(size, packed)
        blocks.append(block)
    return block.join(blocks)


def _unpack(data: bytes) -> bytes:
    packed = len(data)
    for _ in range(MAX_LAYERS + 1):
        found = _PACKED.match(data)
        if found is None:
            return data
        with damaged("workbook or zip file" if found["zip"] else "compressed file"):
            stream = _open(str(found.lastgroup), data, packed)
            if stream is None:
                return data
            with stream:
                data = _drain(stream, packed)
    raise LogError("the file is packed inside too many archives. Unpack it first.")


def _open(kind: str, data: bytes, packed: int) -> Any:
    """A stream of what is inside; None for a workbook, which is a zip file itself."""
    import bz2
    import gzip
    import lzma
    import tarfile
    import zipfile

    import pyarrow as pa

    file = io.BytesIO(data)
    if kind == "zip":
        archive = zipfile.ZipFile(file)
        names = archive.namelist()
        if "[Content_Types].xml" in names or "content.xml" in names or "xl/workbook.xml" in names:
            return None
        files = [name for name in names if not name.endswith("/")]
        return open_member(archive, _only_file(files), packed)
    if kind == "tar":
        tape = tarfile.TarFile(fileobj=file)
        return tape.extractfile(_only_file([member.name for member in tape if member.isfile()]))
    if kind == "zstd":
        return pa.CompressedInputStream(pa.BufferReader(data), "zstd")
    return {"gzip": gzip, "bz2": bz2, "lzma": lzma}[kind].open(file)


def open_member(archive: ZipFile, name: str, packed: int) -> IO[bytes]:
    limits.check_bytes(archive.getinfo(name).file_size, packed)
    return archive.open(name)


def _only_file(names: list[str]) -> str:
    # macOS adds hidden files to the archives that it makes.
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    if len(names) != 1:
        held = some([quote(name) for name in names]) or "no file"
        raise LogError(f"the archive must hold one file, but holds {held}. Unpack the log first.")
    return names[0]
