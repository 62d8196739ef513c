"""Pointers, and calls by address.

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


@primitive
def pointer(typing: Any, array: Any) -> Code:
    """The array's first element. Indexing from it has no negative wrap, so loops vectorise."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), emit


def call_address(builder: Any, address: Any, values: list[Any]) -> Any:
    kind = ir.FunctionType(ir.IntType(64), [value.type for value in values])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), values)


@primitive
def call(typing: Any, address: Any, arguments: Any) -> Code:
    """Call the function at an address with a tuple of arguments. It returns an integer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [builder.extract_value(args[1], index) for index in range(len(arguments))]
        return call_address(builder, args[0], values)

    return types.int64(address, arguments), emit
