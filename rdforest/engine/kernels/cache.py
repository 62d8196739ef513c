"""Compiling with numba, and keeping the result on disk."""

import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from rdforest.engine.jit.folder import cache_folder, digest

Function = TypeVar("Function", bound=Callable[..., Any])

# Division gives infinity instead of raising, so loops vectorise. NaN and infinity must survive,
# and sums must keep their order, so of the fast-math flags only these two are on.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "nsz"}}
_CHECKSUM = "checksum"


def _cached(compiler: Any, signature: str, options: dict[str, Any], function: Function) -> Function:
    """Numba crashes on a damaged file, and does not lock its index.

    So each function has a folder of its own. That is written aside, and takes its name only when it
    is whole. It is compiled anew if its checksum fails.
    """

    def compiled(folder: Path) -> Function:
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            return cast(Function, compiler(signature, cache=True, **options)(function))
        finally:
            numba.config.CACHE_DIR = previous

    key = digest(f"{function.__qualname__} {signature}".encode())[:8]
    folder = cache_folder() / f"{function.__module__.rpartition('.')[2]}-{key}"
    # The cache only saves time, so a full disk or another process in the way does no harm.
    with suppress(OSError):
        if _is_whole(folder):
            return compiled(folder)
        with tempfile.TemporaryDirectory(dir=folder.parent, ignore_cleanup_errors=True) as aside:
            result = compiled(draft := Path(aside, "new"))
            with suppress(OSError):
                (draft / _CHECKSUM).write_bytes(_checksum(draft))
                if not _is_whole(folder):
                    shutil.rmtree(folder, ignore_errors=True)
                    draft.rename(folder)
            return result
    return cast(Function, compiler(signature, **options)(function))


def _checksum(folder: Path) -> bytes:
    return digest(b"".join(each.read_bytes() for each in sorted(folder.glob("*/*")))).encode()


def _is_whole(folder: Path) -> bool:
    with suppress(OSError):
        return (folder / _CHECKSUM).read_bytes() == _checksum(folder)
    return False


def kernel(signature: str) -> Callable[[Function], Function]:
    """For functions that Python calls. The fixed signature means that no input recompiles them."""
    options = {"no_cfunc_wrapper": True} | OPTIONS
    return lambda function: _cached(numba.njit, signature, options, function)


def callback(signature: str, *, parallel: bool = False) -> Callable[[Function], Function]:
    """For functions that kernels call by address."""
    options = ({"parallel": True} if parallel else {"_nrt": False}) | OPTIONS
    return lambda function: _cached(numba.cfunc, signature, options, function)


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
