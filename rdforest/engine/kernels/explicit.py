"""One explicit stage of transport, in flux form, in 1D or 2D."""

import math
from typing import Any

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import helper
from rdforest.engine.kernels.layout import FLUSH, GAIN, GHOST, LOSS
from rdforest.engine.kernels.native import pointer
from rdforest.engine.kernels.tasks import task

# k, a and ends, as in Faces, and whether the axis is periodic. One row of a may stand for all.
Along = tuple[Array, Array, Array, bool]
_FIELD = "f8[:, ::1]"
_ALONG = f"Tuple(({_FIELD}, {_FIELD}, {_FIELD}, b1))"


@helper
def _fluxes(cells: Any, k: Array, a: Array, out: Array, limited: bool, diffusing: bool) -> None:
    """The flux over Δ through a run of faces, from the two cells on either side of each.

    The limited value at a face is Koren's: of third order where the field is smooth, and
    always between its two cells.
    """
    lowest, low, high, highest = cells
    if limited:
        for i in range(len(a)):
            left, right, far_left, far_right = low[i], high[i], lowest[i], highest[i]
            forward = a[i] > 0.0
            upwind = left if forward else right
            behind = upwind - (far_left if forward else far_right)
            ahead = right - left if forward else left - right
            smooth = behind * (1 / 6) + ahead * (1 / 3)
            rise = max(min(behind, ahead, smooth), 0.0) + min(max(behind, ahead, smooth), 0.0)
            out[i] = 2.0 * a[i] * (upwind + rise)
    else:
        for i in range(len(a)):
            out[i] = a[i] * (low[i] + high[i])
    if diffusing:
        for i in range(len(a)):
            out[i] += k[i] * (low[i] - high[i])


@helper
def _row(carrier: Array, j: int, along_y: Along, ghost: Array) -> Any:
    """Row j, which may lie beyond a side."""
    (ny, nx), (_, _, ends, periodic) = carrier.shape, along_y
    if periodic or 0 <= j < ny:
        return pointer(carrier[j % ny])
    end = int(j > 0)
    for i in range(nx):
        ghost[i] = carrier[end * (ny - 1), i] + ends[GHOST + end, i]
    return pointer(ghost)


@helper
def _y_fluxes(
    carrier: Array,
    j: int,
    along_y: Along,
    out: Array,
    scratch: Array,
    limited: bool,
    diffusing: bool,
) -> None:
    """Through the faces below row j."""
    (ny, nx), (k, a, ends, periodic) = carrier.shape, along_y
    if periodic or 0 < j < ny:
        lowest, highest = (
            _row(carrier, j - 2, along_y, scratch[0]),
            _row(carrier, j + 1, along_y, scratch[1]),
        )
        cells = (lowest, pointer(carrier[(j - 1) % ny]), pointer(carrier[j % ny]), highest)
        _fluxes(cells, k[j], a[j % len(a)], out, limited, diffusing)
        return
    end = int(j > 0)
    for i in range(nx):
        out[i] = (1 - 2 * end) * (ends[GAIN + end, i] - ends[LOSS + end, i] * carrier[j - end, i])


@helper
def _x_fluxes(
    carrier: Array,
    j: int,
    along_x: Along,
    out: Array,
    padded: Array,
    limited: bool,
    diffusing: bool,
) -> None:
    (k, a, ends, periodic), row, nx = along_x, carrier[j], carrier.shape[1]
    inner = pointer(padded[2:])
    for i in range(nx):
        inner[i] = row[i]
    for i in range(2):
        padded[i] = row[(i - 2) % nx] if periodic else row[0] + ends[GHOST, j]
        inner[nx + i] = row[i % nx] if periodic else row[nx - 1] + ends[GHOST + 1, j]
    cells = (pointer(padded), pointer(padded[1:]), inner, pointer(padded[3:]))
    _fluxes(cells, k[j], a[j % len(a)], out, limited, diffusing)
    if not periodic:
        out[0] = ends[GAIN, j] - ends[LOSS, j] * row[0]
        out[nx] = ends[LOSS + 1, j] * row[nx - 1] - ends[GAIN + 1, j]


@task(f"{', '.join([_FIELD] * 4)}, {_ALONG}, {_ALONG}, b1, f8[:, :, ::1], f8, f8, b1, b1, f8")
def stage(
    worker: int, workers: int, base: Array, old: Array, carrier: Array, new: Array,
    along_x: Along, along_y: Along, planar: bool, scratches: Array,
    step: float, keep: float, limited: bool, diffusing: bool, least: float,
) -> int:  # fmt: skip
    """new = keep·base + (1 − keep)(old + step·rate), where the rate is that of the carrier's flow.

    Returns how many cells end below `least` or not finite.
    """
    (ny, nx), scratch, unsound = old.shape, scratches[worker], 0
    across, below, above = scratch[2], scratch[3], scratch[4]
    first, stop = ny * worker // workers, ny * (worker + 1) // workers
    for j in range(first - 1, stop):
        below, above = above, below
        if planar:
            _y_fluxes(carrier, j + 1, along_y, above, scratch, limited, diffusing)
        if j < first:
            continue
        _x_fluxes(carrier, j, along_x, across, scratch[0], limited, diffusing)
        flux, start, now, out = pointer(across), base[j], old[j], new[j]
        for i in range(nx):
            w = now[i] + step * ((flux[i] - flux[i + 1]) + (below[i] - above[i]))
            w = keep * start[i] + (1.0 - keep) * w
            out[i] = w = 0.0 if abs(w) < FLUSH else w
            unsound += not ((w >= least) & (w < math.inf))
    return unsound
