"""A number type that holds LANES numbers, so that a recurrence runs along many lines at once.

`get(a, i)` gives a plain number from a line, and a whole row from a tile of shape (n, LANES).
Code written with `get`, `put` and + - * / thus serves one line or a tile of lines, and in a
tile every operation is a vector instruction.
"""

import math
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, overload, register_model

from rdforest.engine.kernels.layout import LANES
from rdforest.engine.kernels.native import Code, llvm, on_stack, primitive

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, LANES)
_SUFFIX = f"v{LANES}f64"
SQUARE = 8

lanes = type("Lanes", (types.Type,), {})("Lanes")
register_model(type(lanes))(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(order))(order))


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == lanes:
        return value
    number = context.cast(builder, value, kind, types.float64)
    one = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return _shuffle(builder, one, one, [0] * LANES)


def _is_tile(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.ndim == 2


def _element(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, array).data
    item = _VECTOR if _is_tile(kind) else _DOUBLE
    return builder.gep(builder.bitcast(array, item.as_pointer()), [index])


@primitive
def get(typing: Any, array: Any, index: Any) -> Code:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_element(context, builder, array, *args), align=8)

    return (lanes if _is_tile(array) else types.float64)(array, types.intp), emit


@primitive
def put(typing: Any, array: Any, index: Any, value: Any) -> Code:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        item = _widen(context, builder, args[2], value) if _is_tile(array) else args[2]
        builder.store(item, _element(context, builder, array, *args[:2]), align=8)

    return types.void(array, types.intp, value), emit


@primitive
def any_outside(typing: Any, value: Any, least: Any) -> Code:
    """Whether any lane is below `least` or not finite."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        low = builder.fcmp_unordered("<", args[0], _widen(context, builder, args[1], types.float64))
        high = builder.fcmp_ordered("==", args[0], _VECTOR([math.inf] * LANES))
        bits = builder.bitcast(builder.or_(low, high), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(value, types.float64), emit


@primitive
def flush(typing: Any, value: Any, limit: Any) -> Code:
    """Zero where the value is within `limit` of zero. NaN stays NaN."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        item, high = args
        high = _widen(context, builder, high, types.float64) if value == lanes else high
        size = llvm(builder, f"fabs.{_SUFFIX if value == lanes else 'f64'}", item.type, item)
        small = builder.fcmp_ordered("<", size, high)
        return builder.select(small, item.type(None), item)

    return value(value, types.float64), emit


def _define(operation: Any, instruction: str) -> None:
    @primitive
    def compute(typing: Any, left: Any, right: Any) -> Code:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pair = (
                _widen(context, builder, *each) for each in zip(args, (left, right), strict=True)
            )
            return getattr(builder, instruction)(*pair, flags=("contract",))

        return lanes(left, right), emit

    def choose(left: Any, right: Any) -> Any:
        return (lambda left, right: compute(left, right)) if lanes in (left, right) else None

    overload(operation, strict=False)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@primitive
def transpose_square(typing: Any, source: Any, target: Any, r: Any, c: Any) -> Code:
    """target[c:c + 8, r:r + 8] = source[r:r + 8, c:c + 8].T, by swapping ever smaller corners."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def rows(kind: Any, value: Any, top: Any, left: Any) -> list[Any]:
            array = context.make_array(kind)(context, builder, value)
            width = builder.extract_value(array.shape, 1)
            starts = (builder.mul(builder.add(top, top.type(r)), width) for r in range(SQUARE))
            row = ir.VectorType(_DOUBLE, SQUARE).as_pointer()
            return [
                builder.bitcast(builder.gep(array.data, [builder.add(start, left)]), row)
                for start in starts
            ]

        square = [builder.load(row, align=8) for row in rows(source, args[0], args[2], args[3])]
        for size in (4, 2, 1):
            low = [c - size + SQUARE if c & size else c for c in range(SQUARE)]
            high = [c + SQUARE if c & size else c + size for c in range(SQUARE)]
            for r in (r for r in range(SQUARE) if not r & size):
                pair = square[r], square[r + size]
                square[r], square[r + size] = (_shuffle(builder, *pair, o) for o in (low, high))
        for values, row in zip(square, rows(target, args[1], args[3], args[2]), strict=True):
            builder.store(values, row, align=8)

    return types.void(source, target, types.intp, types.intp), emit


def _run(context: Any, builder: Any, kind: Any, args: Any) -> tuple[Any, Any, Any]:
    """For field[row, left:left + LANES]: its address, whether it is whole, and its lanes in use."""
    field, row, left = context.make_array(kind)(context, builder, args[0]), args[1], args[2]
    width = builder.extract_value(field.shape, 1)
    start = builder.gep(field.data, [builder.add(builder.mul(row, width), left)])
    count, places = builder.sub(width, left), ir.VectorType(_INDEX, LANES)
    one = builder.insert_element(places(ir.Undefined), builder.trunc(count, _INDEX), _INDEX(0))
    counts = _shuffle(builder, one, one, [0] * LANES)
    used = builder.icmp_signed("<", places(list(range(LANES))), counts)
    whole = builder.icmp_signed(">=", count, count.type(LANES))
    return builder.bitcast(start, _VECTOR.as_pointer()), whole, used


@primitive
def read(typing: Any, field: Any, row: Any, left: Any) -> Code:
    """field[row, left:left + LANES], with zeros beyond the end of the row."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, whole, used = _run(context, builder, field, args)
        result = on_stack(builder, _VECTOR)
        with builder.if_else(whole, likely=True) as (then, otherwise):
            with then:
                builder.store(builder.load(address, align=8), result)
            with otherwise:
                masked = (address, _INDEX(8), used, _VECTOR(None))
                load = llvm(builder, f"masked.load.{_SUFFIX}.p0", _VECTOR, *masked)
                builder.store(load, result)
        return builder.load(result)

    return lanes(field, types.intp, types.intp), emit


@primitive
def write(typing: Any, field: Any, row: Any, left: Any, value: Any) -> Code:
    """field[row, left:left + LANES] = value, as far as the row goes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address, whole, used = _run(context, builder, field, args)
        with builder.if_else(whole, likely=True) as (then, otherwise):
            with then:
                builder.store(args[3], address, align=8)
            with otherwise:
                masked = (args[3], address, _INDEX(8), used)
                llvm(builder, f"masked.store.{_SUFFIX}.p0", ir.VoidType(), *masked)

    return types.void(field, types.intp, types.intp, lanes), emit


@primitive
def prefetch(typing: Any, field: Any, row: Any, left: Any) -> Code:
    """Start to fetch field[row, left:left + LANES], which need not exist, into the second cache."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        start = builder.bitcast(_run(context, builder, field, args)[0], _DOUBLE.as_pointer())
        for line in range(0, LANES, 8):
            hint = (builder.gep(start, [_INDEX(line)]), _INDEX(0), _INDEX(2), _INDEX(1))
            llvm(builder, "prefetch.p0", ir.VoidType(), *hint)

    return types.void(field, types.intp, types.intp), emit
