"""How many threads a run uses."""

import os

from rdforest.errors import InputError
from rdforest.resources import core_limit

# With less work than this each, threads cost more than they save.
_CELLS_PER_THREAD = 4096
_HOME_PROCESS = os.getpid()


def count_workers(threads: int | None, cells: int) -> int:
    """As many as asked for, but no more than there are cores or work for."""
    if threads is not None and threads < 1:
        raise InputError(f"cannot be {threads}", "Give 1 or more.", key="threads")
    # A forked child must not enter the OpenMP runtime that its parent started.
    if os.getpid() != _HOME_PROCESS:
        return 1
    from numba import config

    cores = int(min(config.NUMBA_NUM_THREADS, core_limit()))
    return max(1, min(threads or cores, cores, cells // _CELLS_PER_THREAD))
