"""Four problems at a time in compiled code, one in each lane of a SIMD register.

A problem's sums must run in order, and its cells are too small to fill a register, so Numba leaves
such loops scalar. Across problems there is no such limit, which nearly doubles their speed.

    for first in range(0, len(tues), WIDTH):
        rows = row_group(first, len(tues))
        out[rows, k] = tues[rows, CYCLES_PER_BIT, k] / tues[rows, CPU_HZ, k]

This means what it does in NumPy, where `rows` is an array of row numbers, and rounds the same.
Such values have + - * / >, `np.maximum`, `np.minimum` and `np.where`. A truth value is 1.0 or 0.0.
"""

import operator
import pkgutil
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import extending, types
from numba.core import cgutils
from numba.core.typeconv import Conversion

WIDTH = 4
# The compile cache cannot see how lanes are compiled, so `row_group` and their types show it this.
_VERSION = zlib.crc32(pkgutil.get_data(__name__, Path(__file__).name) or b"")

Lanes: TypeAlias = Any
"""A float for each row of a group."""
Rows: TypeAlias = Any
"""The row numbers of a group."""


def row_group(first: int, count: int) -> Rows:
    """`WIDTH` of `count` rows, from `first` on. Past the end, the last one repeats."""
    _ = _VERSION
    return np.minimum(first + np.arange(WIDTH), count - 1)


def in_each(value: float) -> Lanes:
    """The same number for every row, such as the start of a sum."""
    return float(value)


def prefer_wide_registers() -> None:
    """Let the calling kernel's loops use AVX-512, which LLVM avoids unless it is asked."""
    _ = _VERSION


# The rest teaches Numba the above.


class _LanesType(types.Type):
    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number) else None


class _RowsType(types.Type):
    pass


_LANES, _ROWS = _LanesType(f"Lanes{_VERSION}"), _RowsType(f"Rows{_VERSION}")
_FLOATS, _INTEGERS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
extending.register_model(_LanesType)(lambda m, t: extending.models.PrimitiveModel(m, t, _FLOATS))
extending.register_model(_RowsType)(lambda m, t: extending.models.PrimitiveModel(m, t, _INTEGERS))


def _vector(builder: Any, kind: Any, items: list[Any]) -> Any:
    vector = kind(ir.Undefined)
    for lane, item in enumerate(items):
        vector = builder.insert_element(vector, item, cgutils.int32_t(lane))
    return vector


def _items(builder: Any, vector: Any) -> list[Any]:
    return [builder.extract_element(vector, cgutils.int32_t(lane)) for lane in range(WIDTH)]


@extending.lower_cast(types.Number, _LanesType)
def _repeat(context: Any, builder: Any, kind: Any, _: Any, value: Any) -> Any:
    return _vector(builder, _FLOATS, [context.cast(builder, value, kind, types.float64)] * WIDTH)


def _define(function: Any, emit: Callable[..., Any], result: Any, *takes: Any) -> None:
    """`emit(builder, *arguments)` compiles `function`. Numbers are repeated to make lanes."""

    def signature(*given: Any) -> Any:
        fits = all(kind == _LANES or isinstance(kind, types.Number) for kind in given)
        is_ours = _LANES in given or function in (row_group, in_each)
        return result(*takes) if fits and is_ours and len(given) == len(takes) else None

    typers = {1: lambda a: signature(a), 2: lambda a, b: signature(a, b)}
    typer: Any = typers.get(
        len(takes), lambda a, b, c: signature(a, b, c)
    )  # Numba needs named ones
    extending.type_callable(function)(lambda context: typer)
    extending.lower_builtin(function, *takes)(lambda _, builder, __, args: emit(builder, *args))


def _operations() -> None:
    def greater(builder: Any, a: Any, b: Any) -> Any:
        return builder.fcmp_ordered(">", a, b)

    def where(builder: Any, truth: Any, a: Any, b: Any) -> Any:
        return builder.select(greater(builder, truth, _FLOATS(None)), a, b)

    def group(builder: Any, first: Any, count: Any) -> Any:
        last = builder.sub(count, count.type(1))
        rows = [builder.add(first, first.type(lane)) for lane in range(WIDTH)]
        rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]
        return _vector(builder, _INTEGERS, rows)

    for function, emit in {
        operator.add: ir.IRBuilder.fadd,
        operator.iadd: ir.IRBuilder.fadd,
        operator.sub: ir.IRBuilder.fsub,
        operator.mul: ir.IRBuilder.fmul,
        operator.truediv: ir.IRBuilder.fdiv,
        operator.gt: lambda builder, a, b: builder.select(
            greater(builder, a, b), _FLOATS(1.0), _FLOATS(0.0)
        ),
        np.maximum: lambda builder, a, b: builder.select(greater(builder, b, a), b, a),
        np.minimum: lambda builder, a, b: builder.select(greater(builder, a, b), b, a),
    }.items():
        _define(function, emit, _LANES, _LANES, _LANES)
    _define(np.where, where, _LANES, _LANES, _LANES, _LANES)
    _define(in_each, lambda builder, lanes: lanes, _LANES, _LANES)
    _define(row_group, group, _ROWS, types.int64, types.int64)


def _pointers(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """To `array[index]` in each lane. No index may be negative."""
    (array_type, index_type, *_), (array, index, *_) = signature.args, arguments
    axes = [(index_type, index)]
    if index_type != _ROWS:
        axes = list(zip(index_type, cgutils.unpack_tuple(builder, index), strict=True))
    by_axis = [
        _items(builder, value)
        if kind == _ROWS
        else [context.cast(builder, value, kind, types.intp)] * WIDTH
        for kind, value in axes
    ]
    array = context.make_array(array_type)(context, builder, array)
    return [
        cgutils.get_item_pointer(context, builder, array_type, array, place)
        for place in zip(*by_axis, strict=True)
    ]


def _prefetch(builder: Any, pointer: Any, row: Any, array: Any) -> None:
    """Ask for a piece of the next group, since the CPU cannot guess the order of these loads.

    While the loads cover a row, the pieces cover `WIDTH` rows. No address is too far to ask for.
    """
    row_bytes = builder.extract_value(array.strides, 0)
    row_start = builder.add(builder.ptrtoint(array.data, row.type), builder.mul(row, row_bytes))
    into_row = builder.sub(builder.ptrtoint(pointer, row.type), row_start)
    from_row_start = builder.mul(builder.add(row_bytes, into_row), row.type(WIDTH))
    address = builder.inttoptr(builder.add(row_start, from_row_start), cgutils.voidptr_t)
    to_read, into_level_2, as_data = map(cgutils.int32_t, (0, 2, 1))
    hint = [address, to_read, into_level_2, as_data]
    kind = ir.FunctionType(ir.VoidType(), [item.type for item in hint])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), hint)


def _emit_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointers = _pointers(context, builder, signature, arguments)
    (array_type, index_type), (array, index) = signature.args, arguments
    if array_type.ndim == 3 and index_type[0] == _ROWS:  # a batch's packed arrays
        first_row = _items(builder, builder.extract_value(index, 0))[0]
        _prefetch(
            builder, pointers[0], first_row, context.make_array(array_type)(context, builder, array)
        )
    return _vector(builder, _FLOATS, list(map(builder.load, pointers)))


def _emit_store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    pointers, lanes = _pointers(context, builder, signature, arguments), arguments[-1]
    if signature.args[0].dtype == types.float32:
        lanes = builder.fptrunc(lanes, ir.VectorType(ir.FloatType(), WIDTH))
    for pointer, item in zip(pointers, _items(builder, lanes), strict=True):
        builder.store(item, pointer)


_load = extending.intrinsic(lambda _, array, index: (_LANES(array, index), _emit_load))
_store = extending.intrinsic(
    lambda _, array, index, lanes: (types.none(array, index, _LANES), _emit_store)
)


def _has_rows(index: Any) -> bool:
    return index == _ROWS or _ROWS in getattr(index, "types", ())


@extending.overload(operator.getitem)
def _get(array, index):  # type: ignore[no-untyped-def]
    return (lambda array, index: _load(array, index)) if _has_rows(index) else None


@extending.overload(operator.setitem)
def _set(array, index, lanes):  # type: ignore[no-untyped-def]
    return (lambda array, index, lanes: _store(array, index, lanes)) if _has_rows(index) else None


@extending.lower_builtin(prefer_wide_registers)
def _emit_preference(context: Any, builder: Any, *_: Any) -> Any:
    if isinstance(attributes := builder.function.attributes, set):
        set.add(attributes, '"prefer-vector-width"="512"')  # llvmlite's own `add` does not know it
    return context.get_dummy_value()


extending.type_callable(prefer_wide_registers)(lambda context: lambda: types.none)
_operations()
