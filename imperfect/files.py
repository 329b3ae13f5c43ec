"""The one way to write a file: beside its target, and renamed once it is whole."""

import errno
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from imperfect.errors import FileError, ImperfectError
from imperfect.limits import MAX_BYTES, check_memory, in_gib

PathLike = str | os.PathLike[str]

_HEAD, _CHUNK = 4096, 2**24
_PARSED = 4  # JSON takes at least so many times its size while it is read


@contextmanager
def replacing(path: PathLike, error: type[ImperfectError] = FileError) -> Iterator[Path]:
    """Yield a path to write to, whose content replaces `path` if the block ends well.

    It has the same name, from which a writer may infer a format. A link is followed, and an
    earlier file keeps its permissions. A device or a pipe has nothing to lose, and is yielded
    itself. A failure to write is raised as `error`.
    """
    kept = ""
    try:
        given = _expanded(path)
        if _is_stream(given):
            yield given
            return
        target = Path(os.path.realpath(given))
        if earlier := target.exists():
            kept = " The earlier file is unchanged."
            if not os.access(target, os.W_OK):  # a rename would not ask
                raise OSError(errno.EACCES, "it is read-only")
        with _folder_for(target) as folder:
            draft = folder / given.name
            draft.touch(0o600 if earlier else 0o666)
            yield draft
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            if earlier:
                _copy_rights(target, draft)
            _move(draft, target)
    except (OSError, UnicodeError) as cause:
        raise error(cannot_write(path, cause) + kept) from None


def write_bytes(path: PathLike, data: bytes, error: type[ImperfectError] = FileError) -> None:
    with replacing(path, error) as draft, draft.open("ab") as file:
        file.write(data)


def append_bytes(path: Path, data: bytes) -> None:
    """Add all of the data to a file, or none."""
    try:
        with _restoring_size(path), path.open("ab") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
    except OSError as cause:
        raise FileError(f"{cannot_write(path, cause)} What it held is unchanged.") from None


def read_json_bytes(path: Path) -> bytes:
    """A file of ours, if it is within the limits. Of one that is no JSON, only the start."""
    remedy = "Check that it is the right file"
    try:
        with path.open("rb") as file:
            chunks, size, done = list[bytes](), os.fstat(file.fileno()).st_size, 0
            while chunk := file.read(_CHUNK if chunks else _HEAD):
                chunks.append(chunk)
                done += len(chunk)
                size = max(size, done)  # a pipe has none to tell beforehand
                if size > MAX_BYTES:
                    raise FileError(f"{path} is past the limit of {in_gib(MAX_BYTES)}. {remedy}.")
                if b"{" not in chunks[0] and chunks[0].strip():
                    break
                check_memory(_PARSED * size - done, f"reading {path}", FileError, remedy)
    except OSError as cause:
        raise FileError(f"cannot read {path}: {cause.strerror or cause}. Check the path.") from None
    return b"".join(chunks)


def cannot_write(path: object, cause: Exception) -> str:
    full = getattr(cause, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Make room, or write elsewhere" if full else "Check the path"
    if isinstance(cause, UnicodeError):
        remedy = "Correct that text"
    return f"cannot write {path}: {getattr(cause, 'strerror', None) or cause}. {remedy}."


def _expanded(path: PathLike) -> Path:
    text = os.fsdecode(path)
    if "\0" in text:
        raise OSError(errno.EINVAL, "its name holds a null character")
    given = Path(os.path.expanduser(text))  # noqa: PTH111 (Path's raises for a name like ~draft)
    if given.is_dir() or text.endswith(("/", os.sep)):
        raise OSError(errno.EISDIR, "it is a folder")
    return given


def _is_stream(path: Path) -> bool:
    """A device or a pipe; or an open descriptor, as /dev/stdout is even if it leads to a file."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            return True
    except FileNotFoundError:
        return False
    while path.parent.resolve() != Path("/dev/fd"):
        if not path.is_symlink():
            return False
        if path.parent.resolve().match("/proc/*/fd"):
            break
        path = path.parent / path.readlink()
    return True


@contextmanager
def _folder_for(target: Path) -> Iterator[Path]:
    folder = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        try:
            folder.mkdir()
        except FileNotFoundError:
            raise OSError(errno.ENOENT, "its folder does not exist") from None
        except OSError as cause:
            if cause.errno not in (errno.EACCES, errno.EPERM, errno.EROFS) or not target.exists():
                raise
            folder = Path(tempfile.mkdtemp())  # the file may be ours though its folder is not
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _copy_rights(target: Path, draft: Path) -> None:
    status = target.stat()
    if hasattr(os, "chown"):
        for owner in (-1, status.st_gid), (status.st_uid, -1):
            with suppress(OSError):
                os.chown(draft, *owner)
    with suppress(OSError):  # not every file system has modes
        draft.chmod(stat.S_IMODE(status.st_mode))


def _move(draft: Path, target: Path) -> None:
    try:
        draft.replace(target)
    except OSError as cause:
        locked = cause.errno in (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY, errno.EXDEV)
        if not (locked and target.exists()):
            raise
        _overwrite(draft, target)


def _overwrite(draft: Path, target: Path) -> None:
    """For a file that cannot be renamed over, such as one mounted into a container.

    It grows first, so that a full disk shows before anything is lost.
    """
    with draft.open("rb") as new:
        with _restoring_size(target), target.open("ab") as old:
            new.seek(old.tell())
            shutil.copyfileobj(new, old)
        with target.open("r+b") as old:
            new.seek(0)
            shutil.copyfileobj(new, old)
            old.truncate()


@contextmanager
def _restoring_size(path: Path) -> Iterator[None]:
    size = path.stat().st_size
    try:
        yield
    except BaseException:
        with suppress(OSError):
            os.truncate(path, size)
        raise
