"""The reaction step for a whole grid, block by block."""

from rdforest.arrays import Array, Integers
from rdforest.engine.kernels.layout import BLOCK, CELLS, DONE, FIRST_CELL, RETRIES, STATUS, SUBSTEPS
from rdforest.engine.kernels.native import pointer, take_number
from rdforest.engine.kernels.newton import Method
from rdforest.engine.kernels.substeps import controlled, fixed
from rdforest.engine.kernels.tasks import task


@task(
    "UniTuple(i8, 6), Tuple((f8, f8, i8)), f8[::1], f8[:, ::1], f8[:, ::1], "
    "i8[:, ::1], f8[::1], i8, i8[::1], i8[::1], f8, f8, f8, f8, i8"
)
def react(
    worker: int, workers: int, passes: tuple[int, ...], method: Method, constants: Array,
    works: Array, reports: Array, counters: Integers, least: Array, size: int, firsts: Integers,
    inputs: Integers, t: float, span: float, tolerance: float, longest: float, budget: int,
) -> int:  # fmt: skip
    """Advance the species in place: by one step, or to a tolerance if that is not 0.

    `inputs` are the addresses of the species, then of the fields, each with `size` cells.
    `firsts` are the first cells of the blocks that hold any habitat.
    Returns nonzero if a block failed, and the worker's report then says which. Blocks do not
    depend on the number of workers, so neither do results.

    A worker takes its own share of blocks, which is in its cache, and then helps with the others'.
    `counters` start at zero, and count the blocks that have been taken from each share.
    """
    report, blocks = reports[worker], len(firsts)
    report[STATUS] = DONE
    report[RETRIES] = most = 0.0
    helped = 0
    while helped < workers:
        owner = (worker + helped) % workers
        index = blocks * owner // workers + take_number(pointer(counters[owner]), 0)
        if index >= blocks * (owner + 1) // workers:
            helped += 1
            continue
        first = firsts[index]
        cells = min(BLOCK, size - first)
        data = (pointer(inputs), first, cells, pointer(works[worker]), pointer(constants))
        block = (passes, data, least)
        report[SUBSTEPS] = 0.0
        report[FIRST_CELL], report[CELLS] = first, cells
        if tolerance > 0.0:
            status = controlled(block, method, t, span, budget, report, tolerance, longest)
        else:
            status = fixed(block, method, t, span, budget, report)
        report[STATUS] = status
        if status != DONE:
            return 1
        most = max(most, report[SUBSTEPS])
    report[SUBSTEPS] = most
    return 0
