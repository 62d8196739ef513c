"""A whole step of one of the methods in methods/tableaus.py.

Several stages are taken in one pass over the segments of the grid, each a little behind the one
before, so that the fields stay in the cache. A worker does that on a trapezoid within its band of
segments, and then on the triangle between its band and the last. Each cell goes through the same
arithmetic however the work is divided.
"""

import math
from typing import Any

from rdforest.arrays import Array, Integers
from rdforest.engine.kernels.cache import helper, summing
from rdforest.engine.kernels.layout import (
    COLUMNS,
    FLUSH,
    ROWS,
    SEGMENT,
    SEGMENT_ROW,
    TAIL,
    TINY,
)
from rdforest.engine.kernels.native import address_of, at_address, from_bits, larger, pointer
from rdforest.engine.kernels.stencil import evaluate
from rdforest.engine.kernels.tasks import task

# The rows of `fields`, each with an address for each species. Stage j is in EVEN or ODD.
EVEN, ODD, START, START_RATE, RESULT, ERROR = range(6)
# The columns of `table`. μ and γ include the step. Where SUMMED is not 0, the result and the error
# take up the last three stages, newest first, which saves reading and writing them at the others.
TIME, NU, KAPPA, MU, GAMMA, SUMMED, WEIGHTS, ERROR_WEIGHTS, TABLE_COLUMNS = (*range(7), 9, 12)
# The columns of `limits`, for each species: its least value; what to multiply by before squaring;
# and the density up to which, and the factor of growth up to which, a cell's own error counts.
LEAST, SCALE, SPARSE, GROWTH, LIMITS = range(5)
# The columns of a segment's report on a species: three greatest sizes, and two sums of squares.
ABSOLUTE, LARGEST, RELATIVE, ERROR_SQUARES, SQUARES, REPORT_COLUMNS = range(6)
# A stage is taken on so many segments in a row, whose neighbours are then in the first cache.
RUN = 2


@helper
def _begin(at: Any, even: Array, rate: Array, n: int, row: Array) -> None:
    start, start_rate, _, new, result, error = at
    mu, b, e = row[MU] + row[GAMMA], row[WEIGHTS], row[ERROR_WEIGHTS]
    for i in range(n):
        w = start[i] + mu * rate[i]
        even[i], new[i] = start[i], 0.0 if abs(w) < TAIL else w
    for i in range(n):
        start_rate[i] = f = rate[i]
        result[i], error[i] = b * mu * f, e * mu * f


@helper
def _continue(at: Any, rate: Array, n: int, row: Array) -> None:
    """The new stage replaces the one before the last."""
    start, start_rate, old, new, result, error = at
    nu, kappa, mu, gamma = row[NU], row[KAPPA], row[MU], row[GAMMA]
    b0, b1, b2 = row[WEIGHTS], row[WEIGHTS + 1], row[WEIGHTS + 2]
    e0, e1, e2 = row[ERROR_WEIGHTS], row[ERROR_WEIGHTS + 1], row[ERROR_WEIGHTS + 2]
    # Two loops, so that neither has a branch.
    for i in range(n if row[SUMMED] else 0):
        w, d1, d2 = start[i], old[i] - start[i], new[i] - start[i]
        d0 = nu * d1 + kappa * d2 + mu * rate[i] + gamma * start_rate[i]
        new[i] = 0.0 if abs(w + d0) < TAIL else w + d0
        result[i] += b0 * d0 + b1 * d1 + b2 * d2
        error[i] += e0 * d0 + e1 * d1 + e2 * d2
    for i in range(0 if row[SUMMED] else n):
        w, d1, d2 = start[i], old[i] - start[i], new[i] - start[i]
        d0 = nu * d1 + kappa * d2 + mu * rate[i] + gamma * start_rate[i]
        new[i] = 0.0 if abs(w + d0) < TAIL else w + d0


@summing
def _end(at: Any, n: int, limits: Array, report: Array) -> int:
    start, _, _, _, result, error = at
    least, scale, sparse, growth = limits[LEAST], limits[SCALE], limits[SPARSE], limits[GROWTH]
    absolute = largest = relative = failed = 0
    error_squares = squares = 0.0
    for i in range(n):
        w, before = start[i] + result[i], abs(start[i])
        # Setting a tail to zero leaves a step in it, round which the next values scatter.
        result[i] = w = 0.0 if (abs(w) < FLUSH) | ((w < least) & (w > -TINY)) else w
        size = max(before, abs(w))
        counts = (before > TINY) & (before < sparse) & (abs(w) <= growth * before)
        absolute, largest = larger(absolute, error[i]), larger(largest, size)
        relative = larger(relative, error[i] / size if counts else 0.0)
        error_squares += (scale * error[i]) ** 2
        squares += (scale * size) ** 2
        failed += not ((w >= least) & (w < math.inf))
    report[ABSOLUTE], report[LARGEST] = from_bits(absolute), from_bits(largest)
    report[RELATIVE] = from_bits(relative)
    report[ERROR_SQUARES], report[SQUARES] = error_squares, squares
    return failed


@helper
def _stage(step: Any, j: int, segment: int) -> int:
    """From stage j to stage j + 1, in one segment."""
    plan, fields, table, work, limits, reports = step
    source, first, failed = fields[j % 2 if j else START], segment * SEGMENT, 0
    n = min(SEGMENT, plan[ROWS] * plan[COLUMNS] - first)
    evaluate(plan, table[j, TIME], address_of(source), address_of(work), first, n)
    for s in range(len(limits)):
        rate = at_address(address_of(work), s * SEGMENT_ROW)
        at = (
            at_address(fields[START, s], first),
            at_address(fields[START_RATE, s], first),
            at_address(source[s], first),
            at_address(fields[(j + 1) % 2, s], first),
            at_address(fields[RESULT, s], first),
            at_address(fields[ERROR, s], first),
        )
        if j == 0:
            _begin(at, at_address(fields[EVEN, s], first), rate, n, pointer(table[j]))
        else:
            _continue(at, rate, n, pointer(table[j]))
        if j == len(table) - 1:
            failed += _end(at, n, pointer(limits[s]), pointer(reports[segment, s]))
    return failed


@task("i8[::1], i8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1], i8, i8")
def runge_kutta(
    turn: int, workers: int, plan: Integers, fields: Integers, table: Array, works: Array,
    limits: Array, reports: Array, depth: int, lag: int,
) -> int:  # fmt: skip
    """Takes two phases for each `depth` stages. A stencil reads no further than `lag` segments.

    Unless depth is 1, a band must have over 2·depth·lag segments. Returns how many cells end below
    their least value or not finite.
    """
    phase, worker = divmod(turn, workers)
    segments, first, failed = len(reports), phase // 2 * depth, 0
    low, high = segments * worker // workers, segments * (worker + 1) // workers
    step = (plan, fields, table, works[worker], limits, reports)
    stages, triangle = min(depth, len(table) - first), phase % 2
    for front in range(low, low + 1 if triangle else high, RUN):
        for k in range(triangle, stages):
            # The triangle has one segment more, since the grid's last may be a short one.
            if triangle:
                start, stop = low - 1 - k * lag, low + k * lag
            else:
                start = max(front - k * lag, low + k * lag)
                stop = min(front + RUN, high - (k > 0)) - k * lag
            for segment in range(start, stop):
                failed += _stage(step, first + k, segment + segments * (segment < 0))
    return failed
