"""How compiled code reaches a model: through one record, the world, that points to its tables.

A model is data, so each simulator is compiled once for all of them. A helper receives a single
pointer in place of twenty arrays, and a run can pause between any two events.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from imperfect.numerics.jit import inline

World = Any  # a record with the fields of `world`
Row = Any  # a record of one of its tables

# Why a run gave up.
FINE, UNDEFINED, STALLED, CROWDED, AGED_TWICE, ENDLESS = range(6)


def record(floats: str = "", ints: str = "", keys: str = "") -> np.dtype[np.void]:
    kinds = ((floats, np.float64), (keys, np.uint64), (ints, np.int64))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


def world(ints: str) -> np.dtype[np.void]:
    """The fields that every simulator has, at the same offsets in all; then these."""
    tables = "agenda streams ahead laws values work gauges readings links notes keys draws out"
    sizes = "slots n_ahead n_streams n_gauges n_readings columns systems runs room max_events"
    state = "run system draw begun reading effort events stalls noted problem culprit"
    return record("now ticks", f"{tables} {sizes} {state} {ints}", "key")


def _address(context: Any, builder: Any, kind: Any, value: Any, field: str) -> Any:
    word = ir.IntType(64)
    start = builder.add(builder.ptrtoint(value, word), word(kind.offset(field)))
    return builder.load(builder.inttoptr(start, word.as_pointer()))


def table(field: str, dtype: np.dtype[np.void]) -> Callable[[World, int], Row]:
    """Makes `row(w, i)`, for the table whose address is in this field of the world."""
    row = numba.from_dtype(dtype)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = _address(context, builder, signature.args[0], args[0], field)
        at = builder.add(start, builder.mul(args[1], start.type(dtype.itemsize)))
        return builder.inttoptr(at, context.get_value_type(row))

    opener: Callable[[World, int], Row]
    opener = intrinsic(lambda context, w, i: (row(w, types.int64), generate))
    return opener


def column(field: str, dtype: type[np.generic]) -> Callable[[World], Any]:
    """Makes `pointer(w)`, for a table of plain numbers."""
    pointer = types.CPointer(numba.from_dtype(np.dtype(dtype)))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = _address(context, builder, signature.args[0], args[0], field)
        return builder.inttoptr(start, context.get_value_type(pointer))

    opener: Callable[[World], Any] = intrinsic(lambda context, w: (pointer(w), generate))
    return opener


def _prefetch(context: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        byte, number = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, number, number, number])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        start = builder.bitcast(args[0], byte)
        for offset in {*range(0, row.size, 64), row.size - 1}:
            at = builder.gep(start, [number(offset)])
            builder.call(hint, [at, number(0), number(3), number(1)])

    return types.void(row), generate


# Asks the processor to bring a row into its cache. It never faults, and changes no result.
prefetch: Callable[[Row], None] = intrinsic(_prefetch)

# One thing's tie to another. Each owner has a range of these rows.
LINK = record("amount", "target start size")
link_at = table("links", LINK)
values_of = column("values", np.float64)


@inline
def give_up(w: World, problem: int, culprit: int) -> None:
    if w.problem == FINE:
        w.problem, w.culprit = problem, culprit
