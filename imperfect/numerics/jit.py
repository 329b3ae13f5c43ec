"""Compilation: kernels, the helpers inlined in them, and routines that they call by address.

A kernel calls interchangeable parts through plain function pointers. So it is compiled once
for all of them, stays cacheable on disk, and a part written in Python fits the same slot.
"""

import ctypes
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, is_jitted

from imperfect.numerics.arrays import Floats
from imperfect.numerics.internals import callback, if_known, keep_on_disk, need

F = TypeVar("F", bound=Callable[..., Any])

# Columns of a work array. Thirty rows of this width fit the first-level cache.
BLOCK = 128

# Fused multiply-add is the only liberty taken: NaN, infinity and the order of sums are kept.
# Compiled code allocates nothing, which spares it reference counting.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, **if_known(_nrt=False)}
_NO_WRAPPERS = if_known(no_cpython_wrapper=True, no_cfunc_wrapper=True)
_POINTER = types.CPointer(types.float64)
_C_ROUTINE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
_MAX_ROWS = 1 << 24  # a routine is not told the height of its arrays; no access is checked


def kernel(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(_stamped(function))
    keep_on_disk(compiled, function, partial(_version, function))
    return cast(F, compiled)


def inline(function: F) -> F:
    """Compile a helper of kernels, inlined so that the loop around it can be vectorised."""
    return cast(F, _helper(function, forceinline=True))


def helper(function: F) -> F:
    """Compile a larger helper of kernels. No helper may be called from Python."""
    return cast(F, _helper(function))


def reduction(function: F) -> F:
    """Compile a helper whose sums may be reordered, as vectorising them requires."""
    return cast(F, _helper(function, fastmath={"contract", "reassoc", "nsz"}))


def _helper(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(**_NO_WRAPPERS | _OPTIONS | options)(_stamped(function))


class Routine:
    """A function `(params, work, n)` over the first `n` columns of a work array.

    Kernels reach it with `call(routine.address, ...)`. It is compiled when the address is
    first asked for, and opens its two pointers with `vector` and `block`.
    """

    def __init__(self, function: Callable[[Any, Any, int], None]) -> None:
        self._function = _stamped(function)

    @cached_property
    def _compiled(self) -> Any:
        arguments, version = (_POINTER, _POINTER, types.int64), partial(_version, self._function)
        compiled = callback(self._function, arguments, version, **_OPTIONS)
        _ALIVE.append(compiled)
        return compiled

    @property
    def address(self) -> int:
        return int(self._compiled.address)


# Two threads may compile one routine at once; the loser's code must outlive its use.
_ALIVE: list[Any] = []


class PythonRoutine(Routine):
    """A routine in plain Python. It receives arrays: `size` parameters, `rows` rows of work.

    An exception cannot pass through a kernel. It fills the work array with NaN instead, and
    `raise_pending` raises it once the kernel has returned.
    """

    def __init__(self, function: Callable[[Floats, Floats], None], size: int, rows: int) -> None:
        def run(params: int, work: int, n: int) -> None:
            columns = _view(work, rows * BLOCK).reshape(rows, BLOCK)[:, :n]
            try:
                if getattr(_pending, "error", None) is not None:
                    raise _pending.error
                with np.errstate(all="ignore"):
                    function(_view(params, size), columns)
            except BaseException as error:
                _pending.error = error
                columns[:] = np.nan

        self._callback = _C_ROUTINE(run)
        self._arguments = function, size, rows

    def __reduce__(self) -> Any:
        return PythonRoutine, self._arguments

    @property
    def address(self) -> int:
        return ctypes.cast(self._callback, ctypes.c_void_p).value or 0


_pending = threading.local()


def raise_pending() -> None:
    """Raise what a `PythonRoutine` raised in this thread, if anything."""
    error = getattr(_pending, "error", None)
    if error is not None:
        _pending.error = None
        raise error


def _view(address: int, size: int) -> Floats:
    return np.frombuffer(memoryview((ctypes.c_double * size).from_address(address)), np.float64)


def _opener(shape: tuple[int, ...], strides: tuple[int, ...]) -> Any:
    array = types.Array(types.float64, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        need(context, "make_array", "populate_array")
        sizes, steps = (
            [context.get_constant(types.intp, n) for n in ns] for ns in (shape, strides)
        )
        result = context.make_array(array)(context, builder)
        context.populate_array(
            result, data=args[0], shape=sizes, strides=steps, itemsize=8, meminfo=None
        )
        need(result, "_getvalue")
        return result._getvalue()

    return intrinsic(lambda context, pointer: (array(_POINTER), generate))


# A routine's parameters, and its work array.
vector: Callable[[Any], Floats] = _opener((_MAX_ROWS,), (8,))
block: Callable[[Any], Floats] = _opener((_MAX_ROWS, BLOCK), (8 * BLOCK, 8))


def _call(context: Any, address: Any, params: Any, work: Any, n: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        need(context, "make_array")
        data = [
            context.make_array(signature.args[i])(context, builder, args[i]).data for i in (1, 2)
        ]
        kind = ir.FunctionType(ir.VoidType(), [data[0].type, data[1].type, ir.IntType(64)])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [*data, args[3]])

    return types.void(types.int64, params, work, types.int64), generate


call: Callable[[int, Floats, Floats, int], None] = intrinsic(_call)


def _stamped(function: F) -> F:
    """Note the source's version at import: the file may change before it is compiled."""
    with suppress(OSError):
        source = Path(function.__code__.co_filename).stat()
        function.__dict__["source_stamp"] = source.st_mtime_ns, source.st_size
    return function


_OWN_STAMP = _stamped(_call).__dict__.get("source_stamp")


def _version(function: Any) -> tuple[Any, ...]:
    return _ingredients(function), _OWN_STAMP


def _ingredients(function: Any) -> tuple[Any, ...]:
    """The source files and constants compiled into a function. Numba watches only its own file."""
    found: list[Any] = [function.__dict__.get("source_stamp")]
    values: list[Any] = [function.__globals__.get(name) for name in function.__code__.co_names]
    for value in values + [cell.cell_contents for cell in function.__closure__ or ()]:
        if is_jitted(value):
            found.append(_ingredients(value.py_func))
        elif isinstance(value, int | float):
            found.append(repr(value))
    return tuple(found)
