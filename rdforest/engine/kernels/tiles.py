"""Moving lines of a field into a tile of shape (n, LANES), one line to a lane, and back."""

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import helper
from rdforest.engine.kernels.lanes import SQUARE, any_outside, get, move, put, transpose_square
from rdforest.engine.kernels.layout import GAIN, LANES, LOSS
from rdforest.engine.kernels.native import pointer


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
def gather(source: Array, first: int, count: int, tile: Array) -> None:
    """tile[:n, :count] = source[:, first:first + count], and zero in the lanes to spare."""
    field, lines = pointer(source), pointer(tile)
    for r in range(len(source)):
        start = r * source.shape[1] + first
        if count == LANES:
            move(field, start, lines, r * LANES)
        else:
            put(tile, r, 0.0)
            for c in range(count):
                lines[r * LANES + c] = field[start + c]


@helper
def scatter(tile: Array, target: Array, first: int, count: int, least: float) -> bool:
    """target[:, first:first + count] = tile[:n, :count]. True if any lane is out of bounds."""
    field, lines, unsound = pointer(target), pointer(tile), False
    for r in range(len(target)):
        start = r * target.shape[1] + first
        unsound |= any_outside(get(tile, r), least)
        if count == LANES:
            move(lines, r * LANES, field, start)
        else:
            for c in range(count):
                field[start + c] = lines[r * LANES + c]
    return unsound


@helper
def add_sides(old: Array, out: Array, j: int, ends: Array, step: float) -> None:
    """Add to an explicit step of row j what crosses the bottom or the top side there."""
    for end in range(2):
        if j == end * (len(old) - 1):
            for i in range(len(out)):
                out[i] += step * (ends[GAIN + end, i] - ends[LOSS + end, i] * old[j, i])
