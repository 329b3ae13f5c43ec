"""All that we use of numba's private parts, each with a way on should it move.

Without them the same code is compiled, but in every run anew.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba

from imperfect.errors import ImperfectWarning

_MOVED = ImportError, AttributeError, TypeError


def keep_on_disk(compiled: Any, function: Callable[..., Any], version: Callable[[], Any]) -> None:
    """Cache a dispatcher's or a callback's code for as long as `version()` stays the same."""
    try:
        if not hasattr(compiled, "_cache"):
            raise AttributeError("_cache")
        compiled._cache = _cache_class()(function, version)
    except RuntimeError:  # numba found no folder that it may write to
        pass
    except _MOVED:
        _warn_uncached()


def callback(
    function: Callable[..., Any], arguments: Any, version: Callable[[], Any], **options: Any
) -> Any:
    """A compiled C function without a result. `numba.cfunc` compiles before a cache can be set."""
    try:
        from numba.core.ccallback import CFunc

        compiled = CFunc(function, (arguments, numba.void), locals={}, options=options)
        build = compiled.compile
    except _MOVED:
        _warn_uncached()
        return numba.cfunc(numba.void(*arguments), **options)(function)
    keep_on_disk(compiled, function, version)
    build()
    return compiled


def if_known(**options: Any) -> dict[str, Any]:
    """Those that numba still has, of undocumented options that only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def need(owner: object, *names: str) -> None:
    """Stop clearly without a part for which there is no stand-in."""
    for name in names:
        if not hasattr(owner, name):
            raise ImportError(f"numba {numba.__version__} lacks {name}. {_REMEDY}")


_REMEDY = "Upgrade imperfect-repair, or install an earlier numba."


@cache
def _warn_uncached() -> None:
    message = f"with numba {numba.__version__} imperfect must compile in every run. {_REMEDY}"
    warnings.warn(message, ImperfectWarning, stacklevel=2)


class _Checked:
    """Numba's cache files, with the key kept beside the code.

    Numba writes its index first and uses the names of code files again. So after a failed write,
    or a race, the index points at code from another source.
    """

    def __init__(self, files: Any, version: Callable[[], Any]) -> None:
        self._save, self._load, self.flush = files.save, files.load, files.flush
        self._version = version

    def save(self, key: Any, code: Any) -> None:
        self._save(key, (self._label(key), code))

    def load(self, key: Any) -> Any:
        found = self._load(key)
        return found[1] if found is not None and found[0] == self._label(key) else None

    def _label(self, key: Any) -> Any:
        return key, self._version(), numba.__version__


@cache
def _cache_class() -> Any:
    from numba.core.caching import FunctionCache

    class DiskCache(FunctionCache):  # type: ignore[misc]
        """Made to notice changed helpers and to survive a failing disk."""

        def __init__(self, function: Callable[..., Any], version: Callable[[], Any]) -> None:
            super().__init__(function)
            self._version = version
            self._cache_file: Any = _Checked(self._cache_file, version)

        def _index_key(self, sig: Any, codegen: Any) -> Any:
            return sig, codegen.magic_tuple(), self._version()

        def load_overload(self, *args: Any) -> Any:
            try:
                return super().load_overload(*args)
            except Exception:  # whatever is wrong with the file, compiling again mends it
                with suppress(OSError):
                    self._cache_file.flush()
                return None

        def save_overload(self, *args: Any) -> None:
            try:
                super().save_overload(*args)
            except OSError:
                pass
            except _MOVED:
                _warn_uncached()

    return DiskCache
