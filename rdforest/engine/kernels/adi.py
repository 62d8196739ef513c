"""The diffusion step in 2D, by alternating directions:

    (I − στAx) w* = (I + (1−σ)τAy) w,     (I − στAy) ŵ = (I + (1−σ)τAx) w*.

At σ = 1/2 this is the scheme of Peaceman and Rachford. It is done in three moves: explicit along
y for (1−σ)τ, a whole σ-weighted step along x, and implicit along y for στ.

A conductance array has one line if all lines are alike, in their rates of loss too.
`ends` has the four rows of `Faces`, with a column per line.
"""

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import helper
from rdforest.engine.kernels.lanes import get
from rdforest.engine.kernels.layout import LANES
from rdforest.engine.kernels.native import pointer
from rdforest.engine.kernels.tasks import task
from rdforest.engine.kernels.tiles import gather, portion, scatter, transpose
from rdforest.engine.kernels.tridiagonal import relax

_FIELD, _TILES = "f8[:, ::1]", "f8[:, :, :, ::1]"


@helper
def _explicit_row(old: Array, new: Array, j: int, k: Array, ends: Array, step: float) -> None:
    """new[j] = old[j] + step·(Ay old + b)[j]"""
    ny, nx = old.shape
    # Beyond a side that is not periodic the conductance is zero, so any row may stand there.
    here, below, above = pointer(old[j]), pointer(old[(j - 1) % ny]), pointer(old[(j + 1) % ny])
    out, lower, upper = pointer(new[j]), pointer(k[j]), pointer(k[j + 1])
    if k.shape[1] == 1:
        low, high = lower[0], upper[0]
        for i in range(nx):
            out[i] = here[i] + step * (low * (below[i] - here[i]) + high * (above[i] - here[i]))
    else:
        for i in range(nx):
            flow = lower[i] * (below[i] - here[i]) + upper[i] * (above[i] - here[i])
            out[i] = here[i] + step * flow
    for end in range(2):
        if j == end * (ny - 1):
            for i in range(nx):
                out[i] += step * (ends[2 + end, i] - ends[end, i] * here[i])


@helper
def _relax_tile(
    tile: Array, k: Array, alike: bool, ends: Array, first: int, count: int,
    n: int, implicit: float, step: float, periodic: bool,
) -> None:  # fmt: skip
    """Solve the lines in tile[0]: with the one line of k if `alike`, else with tile[1]."""
    w, sides, c, g, z = tile[0], tile[2], tile[3], tile[4], tile[5]
    gather(ends, first, count, sides)
    if alike:
        low, high = ends[0, 0], ends[1, 0]
        relax(
            w, pointer(k), low, high, sides, pointer(c), g, pointer(z), n, implicit, step, periodic
        )
    else:
        relax(w, tile[1], get(sides, 0), get(sides, 1), sides, c, g, z, n, implicit, step, periodic)


@task(f"{', '.join([_FIELD] * 6)}, {_TILES}, f8, f8, b1")
def sweep_rows(
    worker: int, workers: int, old: Array, new: Array, kx: Array, x_ends: Array,
    ky: Array, y_ends: Array, tiles: Array, tau: float, sigma: float, periodic: bool,
) -> int:  # fmt: skip
    """The first two moves, from `old` to `new`."""
    ny, nx = old.shape
    tile, alike = tiles[worker], len(kx) == 1
    for first in portion(ny, worker, workers):
        count = min(LANES, ny - first)
        for j in range(first, first + count):
            _explicit_row(old, new, j, ky, y_ends, (1.0 - sigma) * tau)
        transpose(new[first:], tile[0], count, nx)
        if not alike:
            transpose(kx[first:], tile[1], count, nx + 1)
        _relax_tile(tile, kx, alike, x_ends, first, count, nx, sigma * tau, tau, periodic)
        transpose(tile[0], new[first:], nx, count)
    return 0


@task(f"{', '.join([_FIELD] * 3)}, {_TILES}, f8, b1, f8")
def sweep_columns(
    worker: int, workers: int, new: Array, ky: Array, y_ends: Array, tiles: Array,
    step: float, periodic: bool, least: float,
) -> int:  # fmt: skip
    """The last move, in place. Returns nonzero if a cell ends below `least` or not finite."""
    ny, nx = new.shape
    tile, alike, unsound = tiles[worker], ky.shape[1] == 1, 0
    for first in portion(nx, worker, workers):
        count = min(LANES, nx - first)
        gather(new, first, count, tile[0])
        if not alike:
            gather(ky, first, count, tile[1])
        _relax_tile(tile, ky, alike, y_ends, first, count, ny, step, step, periodic)
        unsound += scatter(tile[0], new, first, count, least)
    return unsound
