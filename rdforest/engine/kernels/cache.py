"""Compiling with numba, and keeping the result on disk."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from rdforest.engine.jit.folder import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Division gives infinity instead of raising, so loops vectorise. NaN and infinity must survive,
# and sums must keep their order, so of the fast-math flags only these two are on.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "nsz"}}


def _cached(decorator: Any, function: Function) -> Function:
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        return cast(Function, decorator(function))
    finally:
        numba.config.CACHE_DIR = previous


def kernel(signature: str) -> Callable[[Function], Function]:
    """For functions that Python calls. The fixed signature means that no input recompiles them."""
    decorator = numba.njit(signature, cache=True, no_cfunc_wrapper=True, **OPTIONS)
    return lambda function: _cached(decorator, function)


def callback(signature: str, *, parallel: bool = False) -> Callable[[Function], Function]:
    """For functions that kernels call by address."""
    options = {"parallel": True} if parallel else {"_nrt": False}
    return lambda function: _cached(
        numba.cfunc(signature, cache=True, **options, **OPTIONS), function
    )


def helper(function: Function, **options: Any) -> Function:
    """For functions that only callbacks call. They cannot allocate, and count no references."""
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(Function, numba.njit(**OPTIONS | options)(function))


def summing(function: Function) -> Function:
    """For helpers whose sums may be taken in any order, so that they vectorise."""
    return helper(function, fastmath={"contract", "nsz", "reassoc"})


def inlined(function: Function) -> Function:
    """For helpers in a loop that is to vectorise."""
    return helper(function, forceinline=True)
