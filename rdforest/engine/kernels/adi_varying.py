"""The three moves of adi.py, where each line has its own coefficients and there may be wind.

An `edge` holds each cell's loss and gain at the edge of the mask, or is empty if that is closed.
"""

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import helper
from rdforest.engine.kernels.layout import GAIN, LANES
from rdforest.engine.kernels.tasks import task
from rdforest.engine.kernels.tiles import add_sides, gather, portion, scatter, transpose
from rdforest.engine.kernels.tridiagonal import relax

_FIELD, _TILES = "f8[:, ::1]", "f8[:, :, :, ::1]"
_ALONG = f"{_FIELD}, {_FIELD}, {_FIELD}, f8[:, :, ::1]"


@helper
def _explicit_row(
    old: Array, out: Array, j: int, k: Array, a: Array, ends: Array, edge: Array, step: float
) -> None:
    ny, nx = old.shape
    here, below, above = old[j], old[(j - 1) % ny], old[(j + 1) % ny]
    k_low, k_high, a_low, a_high = k[j], k[j + 1], a[j], a[j + 1]
    for i in range(nx):
        inflow = k_low[i] * (below[i] - here[i]) + a_low[i] * (below[i] + here[i])
        outflow = k_high[i] * (here[i] - above[i]) + a_high[i] * (here[i] + above[i])
        out[i] = here[i] + step * (inflow - outflow)
    add_sides(old, out, j, ends, step)
    if len(edge):
        loss, gain = edge[0, j], edge[1, j]
        for i in range(nx):
            out[i] += step * (gain[i] - loss[i] * here[i])


@helper
def _empty(rows: Array) -> bool:
    """Ahead of a sharp front lines hold nothing, and unless a side feeds them need no solve."""
    for j in range(len(rows)):
        row, occupied = rows[j], False
        for i in range(len(row)):
            occupied |= row[i] != 0.0
        if occupied:
            return False
    return True


@helper
def _relax_tile(
    tile: Array, edged: bool, n: int, implicit: float, step: float, periodic: bool
) -> None:
    w, ends, c, g, z, k, a = tile[0], tile[1], tile[2], tile[3], tile[4], tile[5], tile[6]
    if edged:
        relax(w, k, a, ends, tile[7], tile[8], c, g, z, n, implicit, step, periodic)
    else:
        relax(w, k, a, ends, None, w, c, g, z, n, implicit, step, periodic)


@task(f"{_FIELD}, {_FIELD}, {_ALONG}, {_ALONG}, {_TILES}, f8, f8, b1")
def sweep_rows(
    worker: int, workers: int, old: Array, new: Array,
    kx: Array, ax: Array, x_ends: Array, x_edge: Array,
    ky: Array, ay: Array, y_ends: Array, y_edge: Array,
    tiles: Array, tau: float, sigma: float, periodic: bool,
) -> int:  # fmt: skip
    (ny, nx), tile = old.shape, tiles[worker]
    for first in portion(ny, worker, workers):
        count = min(LANES, ny - first)
        for j in range(first, first + count):
            _explicit_row(old, new[j], j, ky, ay, y_ends, y_edge, (1.0 - sigma) * tau)
        gather(x_ends, first, tile[1])
        if len(x_edge):
            transpose(x_edge[0, first:], tile[7], count, nx)
            transpose(x_edge[1, first:], tile[8], count, nx)
        elif _empty(tile[1][GAIN : GAIN + 2]) and _empty(new[first : first + count]):
            continue
        transpose(new[first:], tile[0], count, nx)
        transpose(kx[first:], tile[5], count, nx + 1)
        transpose(ax[first:], tile[6], count, nx + 1)
        _relax_tile(tile, len(x_edge) > 0, nx, sigma * tau, tau, periodic)
        transpose(tile[0], new[first:], nx, count)
    return 0


@task(f"{_FIELD}, {_ALONG}, {_TILES}, f8, b1, f8")
def sweep_columns(
    worker: int, workers: int, new: Array, ky: Array, ay: Array, y_ends: Array, edge: Array,
    tiles: Array, step: float, periodic: bool, least: float,
) -> int:  # fmt: skip
    (ny, nx), tile, failed = new.shape, tiles[worker], 0
    for first in portion(nx, worker, workers):
        gather(new, first, tile[0])
        gather(y_ends, first, tile[1])
        if len(edge):
            gather(edge[0], first, tile[7])
            gather(edge[1], first, tile[8])
        elif _empty(tile[1][GAIN : GAIN + 2]) and _empty(tile[0][:ny]):
            continue
        gather(ky, first, tile[5])
        gather(ay, first, tile[6])
        _relax_tile(tile, len(edge) > 0, ny, step, step, periodic)
        failed += scatter(tile[0], new, first, least)
    return failed
