"""Running a generated stencil on a run of cells.

A `plan` has the entries that layout.py names, and then those of each list of boundary faces.
"""

from rdforest.arrays import Integers
from rdforest.engine.kernels.cache import helper
from rdforest.engine.kernels.layout import (
    COLUMNS,
    CONSTANTS,
    KERNEL,
    LIST_ENTRIES,
    PLAN_ENTRIES,
    REACH,
    ROWS,
    SEGMENT,
    STARTS,
    STORED,
    WRAPS,
)
from rdforest.engine.kernels.native import call, integers_at


@helper
def evaluate(plan: Integers, t: float, species: int, work: int, first: int, n: int) -> None:
    """Fill `work` for n cells from a flat index, which starts a segment if the plan has lists.

    `species` is the address of the fields' addresses. Rows always wrap round, and the end of a row
    runs into the next. What is read there lies behind a closed face, and has no effect.
    """
    ny, nx, reach, stop = plan[ROWS], plan[COLUMNS], plan[REACH], first + n
    shared, start = (t, species, plan[STORED], plan[CONSTANTS]), first
    while start < stop:
        row = start // nx
        end = min(stop, (ny - 2) * nx if 2 <= row < ny - 2 else (row + 1) * nx)
        run = (work + 8 * (start - first), start, end - start)
        call(plan[KERNEL], (shared, run, -2, -1, 1, 2, _strides(row, ny, nx)))
        start = end
    if plan[WRAPS]:
        for row in range(first // nx, (stop - 1) // nx + 1):
            for turn in range(-reach, reach):
                cell = row * nx + turn % nx
                if first <= cell < stop:
                    strides = (_strides(turn % nx, nx, 1), _strides(row, ny, nx))
                    call(plan[KERNEL], (shared, work + 8 * (cell - first), cell, 1, strides))
    for head in range(PLAN_ENTRIES, len(plan), LIST_ENTRIES):
        starts = integers_at(plan[head + STARTS], first // SEGMENT)
        if starts[1] > starts[0]:
            own = (t, species, plan[head + STORED], plan[head + CONSTANTS])
            call(plan[head + KERNEL], (own, work, starts[0], starts[1] - starts[0]))


@helper
def _strides(index: int, count: int, stride: int) -> tuple[int, int, int, int]:
    if 2 <= index < count - 2:
        return -2 * stride, -stride, stride, 2 * stride
    return (
        ((index - 2) % count - index) * stride,
        ((index - 1) % count - index) * stride,
        ((index + 1) % count - index) * stride,
        ((index + 2) % count - index) * stride,
    )
