"""Pointers, calls by address, shared counters, and maxima that vectorise.

Calling a model's code by address keeps it out of the kernels, which are then compiled once for
all models.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

Code = tuple[Any, Callable[..., Any]]


def primitive(definition: Callable[..., Code]) -> Callable[..., Any]:
    """A function for kernels, defined by its signature and the LLVM instructions that it emits."""
    return cast(Callable[..., Any], intrinsic(definition))


def llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Call one of LLVM's own functions."""
    kind = ir.FunctionType(result, [value.type for value in values])
    known = builder.module.globals.get(f"llvm.{name}")
    return builder.call(known or ir.Function(builder.module, kind, f"llvm.{name}"), values)


def on_stack(builder: Any, kind: Any) -> Any:
    """A place that is made once, however often the present block runs."""
    with builder.goto_entry_block():
        return builder.alloca(kind)


@primitive
def pointer(typing: Any, array: Any) -> Code:
    """The array's first element. Indexing from it has no negative wrap, so loops vectorise."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), emit


def _reader(kind: Any) -> Callable[..., Any]:
    @primitive
    def read(typing: Any, address: Any, offset: Any) -> Code:
        """A pointer to the item that lies `offset` items past an address."""

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            start = builder.inttoptr(args[0], context.get_value_type(kind).as_pointer())
            return builder.gep(start, [args[1]])

        return types.CPointer(kind)(types.int64, types.int64), emit

    return read


at_address, integers_at = _reader(types.float64), _reader(types.int64)


@primitive
def larger(typing: Any, bits: Any, value: Any) -> Code:
    """The greater of `bits` and the bits of |value|. They sort as sizes do, with NaN on top."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        size = builder.and_(builder.bitcast(args[1], args[0].type), args[0].type(2**63 - 1))
        return llvm(builder, "umax.i64", size.type, size, args[0])

    return types.int64(types.int64, types.float64), emit


@primitive
def from_bits(typing: Any, bits: Any) -> Code:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.DoubleType())

    return types.float64(types.int64), emit


@primitive
def take_number(typing: Any, counters: Any, index: Any) -> Code:
    """Add 1 to a counter that threads share, and return what it was."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        counter = builder.gep(args[0], [args[1]])
        return builder.atomic_rmw("add", counter, args[1].type(1), "monotonic")

    return types.int64(counters, types.int64), emit


def call_address(builder: Any, address: Any, values: list[Any]) -> Any:
    kind = ir.FunctionType(ir.IntType(64), [value.type for value in values])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), values)


def _flatten(builder: Any, value: Any, kind: Any) -> list[Any]:
    if not isinstance(kind, types.BaseTuple):
        return [value]
    parts = ((builder.extract_value(value, index), each) for index, each in enumerate(kind))
    return [item for part in parts for item in _flatten(builder, *part)]


@primitive
def call(typing: Any, address: Any, arguments: Any) -> Code:
    """Call the function at an address with a tuple of arguments, which may nest."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call_address(builder, args[0], _flatten(builder, args[1], arguments))

    return types.int64(address, arguments), emit
