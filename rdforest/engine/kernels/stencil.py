"""Running a generated stencil on a segment of a row.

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
def evaluate(plan: Integers, t: float, species: int, work: int, row: int, left: int) -> int:
    """Fill `work` for the segment from [row, left], and return its number of cells.

    `species` is the address of the fields' addresses. Rows always wrap round, and so does the end
    of a row into the next. What is read there lies behind a closed face, and has no effect.
    """
    ny, nx, reach = plan[ROWS], plan[COLUMNS], plan[REACH]
    n, first = min(SEGMENT, nx - left), row * nx + left
    shared, along_y = (t, species, plan[STORED], plan[CONSTANTS]), _strides(row, ny, nx)
    call(plan[KERNEL], (shared, work, first, n, -2, -1, 1, 2, along_y))
    for turn in range(2 * reach * plan[WRAPS]):
        column = (turn - reach) % nx
        if left <= column < left + n:
            at = (work + 8 * (column - left), row * nx + column, 1)
            call(plan[KERNEL], (shared, at, _strides(column, nx, 1), along_y))
    segment = row * ((nx + SEGMENT - 1) // SEGMENT) + left // SEGMENT
    for head in range(PLAN_ENTRIES, len(plan), LIST_ENTRIES):
        starts = integers_at(plan[head + STARTS], segment)
        if starts[1] > starts[0]:
            own = (t, species, plan[head + STORED], plan[head + CONSTANTS])
            call(plan[head + KERNEL], (own, work, starts[0], starts[1] - starts[0]))
    return int(n)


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
