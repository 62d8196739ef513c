"""Compiling in a second process: to save time, or to find out safely whether it works."""

import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

import numba

from rdforest.engine.jit.folder import cache_folder
from rdforest.errors import SimulationError

# The kernels extend numba through interfaces that it may change in any later release.
TESTED_NUMBA = (0, 68)
_IN_CHILD = "RDFOREST_COMPILING_ASIDE"


def require_working_compiler() -> None:
    """A numba newer than the tested one must once pass selftest.py, where a crash does no harm."""
    version, passed = numba.__version__, cache_folder() / "passed"
    if numba.version_info.short <= TESTED_NUMBA or _IN_CHILD in os.environ or passed.exists():
        return
    if _python("from rdforest.engine.selftest import main; main()").wait():
        major, minor = TESTED_NUMBA
        raise SimulationError(
            f"numba {version} does not compile rdforest's kernels correctly",
            f'Install a newer rdforest, or an older numba: pip install "numba<{major}.{minor + 1}"',
        )
    with suppress(OSError):
        passed.touch()


def load_kernels(modules: Sequence[str], workers: int) -> None:
    """Import modules of kernels. If they must be compiled, another core may take the last."""
    *others, last = names = [f"rdforest.engine.kernels.{each}" for each in modules]
    child = None
    if workers > 1 and others and last not in sys.modules and _IN_CHILD not in os.environ:
        # If that fails, the module is compiled here as usual.
        with suppress(OSError):
            cached = any(cache_folder().glob(f"{modules[-1]}-*"))
            child = None if cached else _python(f"import {last}")
    try:
        if workers > 1:
            import_module("rdforest.engine.kernels.tasks").spread_address()
        for name in names:
            if child and name == last:
                child.wait()
            import_module(name)
    finally:
        if child:
            child.kill()
            child.wait()


def _python(code: str) -> "subprocess.Popen[bytes]":
    settings = {_IN_CHILD: "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    nowhere = subprocess.DEVNULL
    command = [sys.executable, "-P", "-c", code]
    return subprocess.Popen(command, env=os.environ | settings, stdout=nowhere, stderr=nowhere)
