"""The reaction step for a whole grid, block by block."""

from typing import Any

from rdforest.arrays import Array, Integers
from rdforest.engine.kernels.cache import helper
from rdforest.engine.kernels.layout import (
    BLOCK,
    CELLS,
    DONE,
    FIRST_CELL,
    GROUPS,
    RETRIES,
    ROW,
    STATUS,
    SUBSTEPS,
)  # fmt: skip
from rdforest.engine.kernels.native import pointer
from rdforest.engine.kernels.substeps import Method, controlled, fixed
from rdforest.engine.kernels.tasks import task


@helper
def _copy(source: Any, target: Any, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@task(
    "UniTuple(i8, 3), Tuple((f8, f8, i8)), f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], "
    "f8[:, ::1], i8[::1], f8, f8, f8, f8, i8"
)
def react(
    worker: int, workers: int, passes: tuple[int, int, int], method: Method,
    constants: Array, fields: Array, works: Array, reports: Array, pool: Array, rows: Integers,
    t: float, span: float, tolerance: float, longest: float, budget: int,
) -> int:  # fmt: skip
    """Advance the species pool[rows] in place: by one step, or to a tolerance if that is not 0.

    Returns nonzero if a block failed. The worker's report then says which, and its work array
    holds that block. Blocks do not depend on the number of workers, so neither do results.
    """
    work, report, species = works[worker], reports[worker], len(rows)
    blocks = (pool.shape[1] + BLOCK - 1) // BLOCK
    report[RETRIES] = most = 0.0
    for index in range(blocks * worker // workers, blocks * (worker + 1) // workers):
        first = index * BLOCK
        cells = min(BLOCK, pool.shape[1] - first)
        for s in range(species):
            _copy(pointer(pool[rows[s], first:]), pointer(work[(1 + s) * ROW :]), cells)
        for k in range(len(fields)):
            _copy(
                pointer(fields[k, first:]), pointer(work[(1 + GROUPS * species + k) * ROW :]), cells
            )
        block = (passes, pointer(work), pointer(constants), cells, species)
        report[SUBSTEPS] = 0.0
        if tolerance > 0.0:
            status = controlled(block, method, t, span, budget, report, tolerance, longest)
        else:
            status = fixed(block, method, t, span, budget, report)
        report[STATUS], report[FIRST_CELL], report[CELLS] = status, first, cells
        if status != DONE:
            return 1
        most = max(most, report[SUBSTEPS])
        for s in range(species):
            _copy(pointer(work[(1 + species + s) * ROW :]), pointer(pool[rows[s], first:]), cells)
    report[SUBSTEPS] = most
    return 0
