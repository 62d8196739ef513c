"""Compiling with numba, and keeping the result on disk."""

import atexit
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])

# Division gives infinity instead of raising, so loops vectorise. NaN and infinity must survive,
# and sums must keep their order, so of the fast-math flags only these two are on.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "nsz"}}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


@cache
def cache_folder() -> Path:
    """A folder for this version of the kernels: numba misses changes to a function's callees."""
    root = Path(os.environ.get("RDFOREST_CACHE") or platformdirs.user_cache_dir("rdforest"))
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    folder = root.absolute() / _digest(sources + numba.__version__.encode())
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        folder = Path(tempfile.mkdtemp(prefix="rdforest-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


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


@cache
def load_generated(source: str) -> ModuleType:
    """Import generated source from a file named by its hash, which lets numba cache it."""
    content = source.encode()
    name = f"rdforest_model_{_digest(content)}"
    path = cache_folder() / f"{name}.py"
    if not path.exists() or path.read_bytes() != content:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
            draft.write(content)
        # Numba keys its cache on the file's time, and other processes may be writing it too.
        os.utime(draft.name, (1e9, 1e9))
        Path(draft.name).replace(path)
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
