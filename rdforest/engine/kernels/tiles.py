"""Moving lines of a field into a tile of shape (n, LANES), one line to a lane, and back."""

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import helper
from rdforest.engine.kernels.lanes import (
    SQUARE,
    any_outside,
    get,
    prefetch,
    put,
    read,
    transpose_square,
    write,
)
from rdforest.engine.kernels.layout import GAIN, LANES, LOSS

# Rows lie too far apart for the processor to see which comes next.
_AHEAD = 8


@helper
def portion(lines: int, worker: int, workers: int) -> range:
    """The first line of each of a worker's tiles."""
    tiles = (lines + LANES - 1) // LANES
    return range(tiles * worker // workers * LANES, tiles * (worker + 1) // workers * LANES, LANES)


@helper
def transpose(source: Array, target: Array, rows: int, columns: int) -> None:
    """target[:columns, :rows] = source[:rows, :columns].T"""
    whole_rows, whole_columns = rows - rows % SQUARE, columns - columns % SQUARE
    for r in range(0, whole_rows, SQUARE):
        for c in range(0, whole_columns, SQUARE):
            transpose_square(source, target, r, c)
    for r in range(0 if whole_columns < columns else whole_rows, rows):
        for c in range(whole_columns if r < whole_rows else 0, columns):
            target[c, r] = source[r, c]


@helper
def gather(source: Array, first: int, tile: Array) -> None:
    """tile[:n] = source[:, first:first + LANES], and zero in the lanes to spare."""
    for r in range(len(source)):
        prefetch(source, r + _AHEAD, first)
        put(tile, r, read(source, r, first))


@helper
def scatter(tile: Array, target: Array, first: int, least: float) -> bool:
    """target[:, first:first + LANES] = tile[:n]. True if any lane is out of bounds."""
    failed = False
    for r in range(len(target)):
        prefetch(target, r + _AHEAD, first)
        failed |= any_outside(get(tile, r), least)
        write(target, r, first, get(tile, r))
    return failed


@helper
def add_sides(old: Array, out: Array, j: int, ends: Array, step: float) -> None:
    """Add to an explicit step of row j what crosses the bottom or the top side there."""
    for end in range(2):
        if j == end * (len(old) - 1):
            for i in range(len(out)):
                out[i] += step * (ends[GAIN + end, i] - ends[LOSS + end, i] * old[j, i])
