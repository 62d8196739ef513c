"""The diffusion step in 2D, by alternating directions:

    (I − στAx) w* = (I + (1−σ)τAy) w,     (I − στAy) ŵ = (I + (1−σ)τAx) w*.

At σ = 1/2 this is the scheme of Peaceman and Rachford. It is done in three moves: explicit along
y for (1−σ)τ, a whole σ-weighted step along x, and implicit along y for στ.

Here all lines along an axis have the same matrix, and k holds one line.
"""

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import helper
from rdforest.engine.kernels.layout import LANES, LOSS
from rdforest.engine.kernels.native import pointer
from rdforest.engine.kernels.tasks import task
from rdforest.engine.kernels.tiles import add_sides, gather, portion, scatter, transpose
from rdforest.engine.kernels.tridiagonal import relax

_FIELD, _TILES = "f8[:, ::1]", "f8[:, :, :, ::1]"


@helper
def _explicit_row(old: Array, out: Array, j: int, k: Array, ends: Array, step: float) -> None:
    """out = old[j] + step·(Ay old + b)[j]"""
    ny, nx = old.shape
    # Beyond a side that is not periodic the conductance is zero, so any row may stand there.
    here, below, above = old[j], old[(j - 1) % ny], old[(j + 1) % ny]
    low, high = k[j, 0], k[j + 1, 0]
    for i in range(nx):
        out[i] = here[i] + step * (low * (below[i] - here[i]) + high * (above[i] - here[i]))
    add_sides(old, out, j, ends, step)


@helper
def _relax_tile(
    tile: Array, k: Array, n: int, implicit: float, step: float, periodic: bool
) -> None:
    w, ends, c, g, z = tile[0], tile[1], pointer(tile[2]), tile[3], pointer(tile[4])
    low, high = ends[LOSS, 0], ends[LOSS + 1, 0]
    relax(w, pointer(k), None, low, high, ends, None, w, c, g, z, n, implicit, step, periodic)


@task(f"{', '.join([_FIELD] * 6)}, {_TILES}, f8, f8, b1")
def sweep_rows(
    worker: int, workers: int, old: Array, new: Array, kx: Array, x_ends: Array,
    ky: Array, y_ends: Array, tiles: Array, tau: float, sigma: float, periodic: bool,
) -> int:  # fmt: skip
    """The first two moves, from `old` to `new`."""
    (ny, nx), tile = old.shape, tiles[worker]
    for first in portion(ny, worker, workers):
        count = min(LANES, ny - first)
        for j in range(first, first + count):
            _explicit_row(old, new[j], j, ky, y_ends, (1.0 - sigma) * tau)
        transpose(new[first:], tile[0], count, nx)
        gather(x_ends, first, count, tile[1])
        _relax_tile(tile, kx, nx, sigma * tau, tau, periodic)
        transpose(tile[0], new[first:], nx, count)
    return 0


@task(f"{', '.join([_FIELD] * 3)}, {_TILES}, f8, b1, f8")
def sweep_columns(
    worker: int, workers: int, new: Array, ky: Array, y_ends: Array, tiles: Array,
    step: float, periodic: bool, least: float,
) -> int:  # fmt: skip
    """The last move, in place. Returns nonzero if a cell ends below `least` or not finite."""
    (ny, nx), tile, unsound = new.shape, tiles[worker], 0
    for first in portion(nx, worker, workers):
        count = min(LANES, nx - first)
        gather(new, first, count, tile[0])
        gather(y_ends, first, count, tile[1])
        _relax_tile(tile, ky, ny, step, step, periodic)
        unsound += scatter(tile[0], new, first, count, least)
    return unsound
