"""A whole step of one of the methods in methods/tableaus.py.

Several stages are taken in one pass over the rows, each a few rows behind the one before, so that
the fields stay in the cache. A worker does that on a trapezoid within its band of rows, and then
on the triangle between its band and the next. Each cell goes through the same arithmetic however
the work is divided.
"""

import math
from typing import Any

from rdforest.arrays import Array, Integers
from rdforest.engine.kernels.cache import helper
from rdforest.engine.kernels.layout import (
    COLUMNS,
    FLUSH,
    REACH,
    ROWS,
    SEGMENT,
    SEGMENT_ROW,
    TAIL,
    TINY,
)
from rdforest.engine.kernels.native import address_of, at_address, larger, pointer
from rdforest.engine.kernels.stencil import evaluate
from rdforest.engine.kernels.tasks import task

# The rows of `fields`, each with an address for each species. Stage j is in EVEN or ODD.
EVEN, ODD, START, START_RATE, RESULT, ERROR = range(6)
# The columns of `table`. μ and γ include the step. Where SUMMED is not 0, the result and the error
# take up the last three stages, newest first, which saves reading and writing them at the others.
TIME, NU, KAPPA, MU, GAMMA, SUMMED, WEIGHTS, ERROR_WEIGHTS, TABLE_COLUMNS = (*range(7), 9, 12)
# The columns of a worker's report on a species, as the bits of the greatest sizes.
ABSOLUTE, LARGEST, RELATIVE, REPORT_COLUMNS = 0, 1, 2, 8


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
    for i in range(n if row[SUMMED] else 0):
        d1, d2 = old[i] - start[i], new[i] - start[i]
        d0 = nu * d1 + kappa * d2 + mu * rate[i] + gamma * start_rate[i]
        result[i] += b0 * d0 + b1 * d1 + b2 * d2
        error[i] += e0 * d0 + e1 * d1 + e2 * d2
    for i in range(n):
        d1, d2 = old[i] - start[i], new[i] - start[i]
        w = start[i] + (nu * d1 + kappa * d2 + mu * rate[i] + gamma * start_rate[i])
        new[i] = 0.0 if abs(w) < TAIL else w


@helper
def _end(at: Any, n: int, least: float, growth: float, report: Integers) -> int:
    start, _, _, _, result, error = at
    absolute, largest, relative, failed = report[ABSOLUTE], report[LARGEST], report[RELATIVE], 0
    for i in range(n):
        w, before = start[i] + result[i], abs(start[i])
        # Setting a tail to zero leaves a step in it, round which the next values scatter.
        result[i] = w = 0.0 if (abs(w) < FLUSH) | ((w < least) & (w > -TINY)) else w
        size = max(before, abs(w))
        counts = (before > TINY) & (abs(w) <= growth * before)
        absolute, largest = larger(absolute, error[i]), larger(largest, size)
        relative = larger(relative, error[i] / size if counts else 0.0)
        failed += not ((w >= least) & (w < math.inf))
    report[ABSOLUTE], report[LARGEST], report[RELATIVE] = absolute, largest, relative
    return failed


@helper
def _stage(step: Any, j: int, row: int) -> int:
    """From stage j to stage j + 1, in one row."""
    plan, fields, table, work, least, growth, report = step
    source, failed = fields[j % 2 if j else START], 0
    for left in range(0, plan[COLUMNS], SEGMENT):
        n = evaluate(plan, table[j, TIME], address_of(source), address_of(work), row, left)
        first = row * plan[COLUMNS] + left
        for s in range(len(least)):
            rate = pointer(work[s * SEGMENT_ROW :])
            at = (
                at_address(fields[START, s], first),
                at_address(fields[START_RATE, s], first),
                at_address(source[s], first),
                at_address(fields[(j + 1) % 2, s], first),
                at_address(fields[RESULT, s], first),
                at_address(fields[ERROR, s], first),
            )
            if j == 0:
                _begin(at, at_address(fields[EVEN, s], first), rate, n, table[j])
            else:
                _continue(at, rate, n, table[j])
            if j == len(table) - 1:
                failed += _end(at, n, least[s], growth, report[s])
    return failed


@task("i8[::1], i8[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], f8, i8[:, :, ::1], i8")
def runge_kutta(
    turn: int, workers: int, plan: Integers, fields: Integers, table: Array, works: Array,
    least: Array, growth: float, reports: Integers, depth: int,
) -> int:  # fmt: skip
    """Takes two phases for each `depth` stages. A band must have 2·depth·reach rows, if depth > 1.

    `reports` start at zero. The RELATIVE error is that of the cells that grow by no more than the
    factor `growth`. Returns how many cells end below their `least` or not finite.
    """
    phase, worker = divmod(turn, workers)
    ny, reach, first, failed = plan[ROWS], plan[REACH], phase // 2 * depth, 0
    low, high = ny * worker // workers, ny * (worker + 1) // workers
    step = (plan, fields, table, works[worker], least, growth, reports[worker])
    stages, triangle = min(depth, len(table) - first), phase % 2 == 1
    for front in range(low, low + 2 * (stages - 1) * reach if triangle else high):
        for k in range(stages):
            lag = k * reach
            row = front - lag
            if (row < low + lag) == triangle:
                failed += _stage(step, first + k, row if row >= 0 else row + ny)
    return failed
