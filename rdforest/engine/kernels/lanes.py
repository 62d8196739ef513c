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
from rdforest.engine.kernels.native import Code, primitive

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, LANES)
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
        above = builder.fcmp_ordered(">", item, builder.fneg(high))
        small = builder.and_(above, builder.fcmp_ordered("<", item, high))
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


@primitive
def move(typing: Any, source: Any, read: Any, target: Any, write: Any) -> Code:
    """target[write:write + LANES] = source[read:read + LANES], for two pointers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        start, end = (
            builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())
            for data, offset in (args[:2], args[2:])
        )
        builder.store(builder.load(start, align=8), end, align=8)

    return types.void(source, types.intp, target, types.intp), emit
