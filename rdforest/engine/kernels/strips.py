"""An implicit solve along y, a strip of LANES rows at a time.

Each strip is solved as if nothing crossed its two ends, while it is still in the cache. A short
recurrence over the strips then finds what does cross, and a last pass adds the response to that.
The result is that of one Thomas solve, but no thread has to read another's rows.
"""

from typing import Any

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import helper, inlined
from rdforest.engine.kernels.factors import BACK, CARRY, FROM_ABOVE, FROM_BELOW, RATIO, RING
from rdforest.engine.kernels.lanes import any_outside, flush, get, put, read, write
from rdforest.engine.kernels.layout import FLUSH, GAIN, LANES, LOSS, TAIL

# A strip's rows in `seams`: the density and the rate at its two ends, and what enters there.
_FIRST, _LAST, _FIRST_RATE, _LAST_RATE, _BELOW, _ABOVE, SEAM_ROWS = range(7)


@inlined
def solve_alone(
    square: Array, rates: Array, new: Array, top: int, left: int,
    k: Array, table: Array, seams: Array, step: float,
) -> None:  # fmt: skip
    """Write to `new` the closed step of a square, whose corner lies at [top, left]."""
    last, seam = min(LANES, len(new) - top) - 1, top // LANES * SEAM_ROWS
    here = get(square, 0)
    write(seams, seam + _FIRST, left, here)
    inflow = rate = 0.0 * here
    for r in range(last + 1):
        above = get(square, min(r + 1, last))
        outflow = k[top + r + 1] * (here - above)
        rate = table[RATIO, top + r] * (inflow - outflow) + table[CARRY, top + r] * rate
        put(rates, r, rate)
        here, inflow = above, outflow
    write(seams, seam + _LAST, left, here)
    write(seams, seam + _LAST_RATE, left, rate)
    rate = 0.0 * here
    for r in range(last, -1, -1):
        rate = get(rates, r) + table[BACK, top + r] * rate
        write(new, top + r, left, get(square, r) + step * rate)
    write(seams, seam + _FIRST_RATE, left, rate)


@helper
def join(seams: Array, left: int, n: int, k: Array, ends: Array, table: Array, step: float) -> None:
    """Find what enters each strip, in the LANES columns from `left`."""
    first, last = read(seams, _FIRST, left), read(seams, len(seams) - SEAM_ROWS + _LAST, left)
    across, ring = k[0] * (last - first), table[RING, n]
    entering = read(ends, GAIN, left) - read(ends, LOSS, left) * first + across
    leaving = read(ends, LOSS + 1, left) * last - read(ends, GAIN + 1, left) + across
    for _ in range(2 if ring else 1):
        across = ring * _link(seams, left, n, k, table, step, entering, leaving)
        entering, leaving = entering + across, leaving + across


@inlined
def _link(
    seams: Array, left: int, n: int, k: Array, table: Array, step: float,
    entering: Any, leaving: Any,
) -> Any:  # fmt: skip
    """From the fluxes through the grid's two sides. Returns the last rate less the first."""
    rate = 0.0 * entering
    for top in range(0, n, LANES):
        last, seam, outflow = min(top + LANES, n) - 1, top // LANES * SEAM_ROWS, leaving
        if last < n - 1:
            beyond = read(seams, seam + SEAM_ROWS + _FIRST, left)
            outflow = k[last + 1] * (read(seams, seam + _LAST, left) - beyond)
        drawn = -table[RATIO, last] * outflow
        write(seams, seam + _BELOW, left, entering)
        write(seams, seam + _ABOVE, left, drawn)
        rate = read(seams, seam + _LAST_RATE, left) + table[FROM_BELOW, last] * entering + drawn
        entering = flush(outflow + step * k[last + 1] * rate, TAIL)
    last_rate = rate
    for top in range((n - 1) // LANES * LANES, -1, -LANES):
        last, seam = min(top + LANES, n) - 1, top // LANES * SEAM_ROWS
        above = flush(read(seams, seam + _ABOVE, left) + table[BACK, last] * rate, TAIL)
        write(seams, seam + _ABOVE, left, above)
        rate = read(seams, seam + _FIRST_RATE, left) + table[FROM_ABOVE, top] * above
        rate = rate + table[FROM_BELOW, top] * read(seams, seam + _BELOW, left)
    return last_rate - rate


@helper
def complete(new: Array, top: int, table: Array, seams: Array, step: float, least: float) -> bool:
    """Add the response to what enters a strip. True if a cell ends below `least` or not finite."""
    seam, failed = top // LANES * SEAM_ROWS, False
    for j in range(top, min(top + LANES, len(new))):
        lower, upper = step * table[FROM_BELOW, j], step * table[FROM_ABOVE, j]
        for left in range(0, new.shape[1], LANES):
            entered = lower * read(seams, seam + _BELOW, left)
            entered = entered + upper * read(seams, seam + _ABOVE, left)
            values = flush(read(new, j, left) + entered, FLUSH)
            failed |= any_outside(values, least)
            write(new, j, left, values)
    return failed
