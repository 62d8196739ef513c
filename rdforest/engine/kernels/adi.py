"""The diffusion step in 2D, by alternating directions:

    (I − στAx) w* = (I + (1−σ)τAy) w,     (I − στAy) ŵ = (I + (1−σ)τAx) w*.

At σ = 1/2 this is the scheme of Peaceman and Rachford. It is done in three moves: explicit along
y for (1−σ)τ, a whole σ-weighted step along x, and implicit along y for στ.

Here all lines along an axis have the same matrix, and k holds one line. A strip of LANES rows
goes through all three moves while it is in the cache.
"""

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import helper
from rdforest.engine.kernels.factors import BACK, CARRY, RATIO, RING, cut_into_strips, factor
from rdforest.engine.kernels.lanes import SQUARE, flush, get, prefetch, put, read, transpose_square
from rdforest.engine.kernels.layout import FLUSH, GAIN, LANES, LOSS, TAIL
from rdforest.engine.kernels.native import pointer
from rdforest.engine.kernels.strips import complete, join, solve_alone
from rdforest.engine.kernels.tasks import task
from rdforest.engine.kernels.tiles import portion

_FIELD, _SCRATCH = "f8[:, ::1]", "f8[:, :, :, ::1]"


@helper
def _explicit(
    old: Array, top: int, k: Array, ends: Array, step: float, square: Array, lines: Array
) -> None:
    """The first move, old + step·(Ay old + b), of a strip. Each row becomes a lane of `lines`."""
    ny, nx = old.shape
    for band in range(0, LANES, SQUARE):
        for left in range(0, nx, LANES):
            # Lanes beyond the grid repeat its last row. Beyond a side that is not periodic the
            # conductance is zero, so any row may stand there.
            for r in range(band, band + SQUARE):
                j = min(top + r, ny - 1)
                here = read(old, j, left)
                change = k[j] * (read(old, j - 1 if j else ny - 1, left) - here)
                change = change + k[j + 1] * (read(old, j + 1 if j < ny - 1 else 0, left) - here)
                for end in range(int(j > 0), 1 + int(j == ny - 1)):
                    loss = read(ends, LOSS + end, left)
                    change = change + (read(ends, GAIN + end, left) - loss * here)
                put(square, r, here + step * change)
            for column in range(0, LANES, SQUARE):
                transpose_square(square, lines[left:], band, column)


@helper
def _eliminate(
    lines: Array, rates: Array, n: int, top: int, k: Array, ends: Array, table: Array
) -> None:
    """The forward half of the solve along x."""
    here, last = get(lines, 0), get(lines, n - 1)
    across = k[0] * (last - here)
    inflow = read(ends, GAIN, top) - ends[LOSS, 0] * here + across
    leaving = ends[LOSS + 1, 0] * last - read(ends, GAIN + 1, top) + across
    rate = 0.0 * here
    for i in range(n):
        above = get(lines, i + 1)
        outflow = k[i + 1] * (here - above) if i < n - 1 else leaving
        rate = table[RATIO, i] * (inflow - outflow) + table[CARRY, i] * rate
        if i % SQUARE == 0:
            rate = flush(rate, TAIL)
        put(rates, i, rate)
        here, inflow = above, outflow


@helper
def _substitute(
    tile: Array, squares: Array, table: Array, tau: float,
    new: Array, top: int, ky: Array, y_table: Array, seams: Array, step: float,
) -> None:  # fmt: skip
    """The backward half of the solve along x. Each finished square goes on to the last move."""
    lines, rates, n = tile[0], tile[1], new.shape[1]
    columns, rows = squares[0], squares[1]
    rate = across = 0.0 * get(rates, 0)
    if table[RING, n] != 0.0:
        for i in range(n - 1, -1, -1):
            rate = flush(get(rates, i) + table[BACK, i] * rate, TAIL)
        across = table[RING, n] * (get(rates, n - 1) - rate)
    for left in range((n - 1) // LANES * LANES, -1, -LANES):
        rate = flush(rate, TAIL)
        for i in range(min(left + LANES, n) - 1, left - 1, -1):
            prefetch(new, top + i - left, left)
            rate = get(rates, i) + table[BACK, i] * rate
            moved = get(lines, i) + tau * (rate + table[RING, i] * across)
            put(columns, i - left, flush(moved, FLUSH))
        for r in range(0, LANES, SQUARE):
            for c in range(0, LANES, SQUARE):
                transpose_square(columns, rows, r, c)
        solve_alone(rows, squares[2], new, top, left, ky, y_table, seams, step)


@task(f"{', '.join([_FIELD] * 8)}, {', '.join([_SCRATCH] * 3)}, f8, f8, f8", phases=3)
def sweep(
    turn: int, workers: int, old: Array, new: Array, x_faces: Array, x_ends: Array,
    y_faces: Array, y_before: Array, y_after: Array, seams: Array,
    tiles: Array, squares: Array, tables: Array, tau: float, sigma: float, least: float,
) -> int:  # fmt: skip
    """Step from `old` to `new`. Returns nonzero if a cell ends below `least` or not finite."""
    (phase, worker), (ny, nx), step = divmod(turn, workers), old.shape, sigma * tau
    kx, ky, tile, square = pointer(x_faces), pointer(y_faces), tiles[worker], squares[worker]
    x_table, y_table, failed = tables[worker, 0], tables[worker, 1], 0
    if phase == 0:
        factor(x_table, kx, x_ends, nx, step)
        factor(y_table, ky, y_after, ny, step)
        cut_into_strips(y_table, ny)
        for top in portion(ny, worker, workers):
            _explicit(old, top, ky, y_before, tau - step, square[0], tile[0])
            _eliminate(tile[0], tile[1], nx, top, kx, x_ends, x_table)
            _substitute(tile, square, x_table, tau, new, top, ky, y_table, seams, step)
    elif phase == 1:
        for left in portion(nx, worker, workers):
            join(seams, left, ny, ky, y_after, y_table, step)
    else:
        for top in portion(ny, worker, workers):
            failed += complete(new, top, y_table, seams, step, least)
    return failed
