"""The diffusion step in 1D, where all faces have the same conductance."""

import math

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import helper, kernel
from rdforest.engine.kernels.factors import BACK, CARRY, RATIO, RING, factor
from rdforest.engine.kernels.lanes import SQUARE, flush
from rdforest.engine.kernels.layout import FLUSH, GAIN, LOSS, TAIL
from rdforest.engine.kernels.native import pointer


@helper
def _recur(values: Array, weights: Array, first: int, n: int, way: int) -> None:
    """Each value gains its weight times the one before. Flushing each would triple the time."""
    last = 0.0
    for start in range(0, n, SQUARE):
        last = flush(last, TAIL)
        for i in range(first + way * start, first + way * min(start + SQUARE, n), way):
            values[i] = last = values[i] + weights[i] * last


@kernel("i8(f8[::1], f8[::1], f8[::1], f8[:, ::1], f8[:, ::1], f8, f8, f8)")
def sweep_uniform_line(
    old: Array, new: Array, faces: Array, ends: Array, table: Array,
    tau: float, sigma: float, least: float,
) -> int:  # fmt: skip
    """Step from `old` to `new`. Returns how many cells end below `least` or not finite."""
    n, w, k, rate, failed = len(old), pointer(old), pointer(faces), pointer(new), 0
    factor(table, k, ends, n, sigma * tau)
    ratio, ring = pointer(table[RATIO]), pointer(table[RING])
    for i in range(1, n - 1):
        rate[i] = ratio[i] * (k[i] * (w[i - 1] - w[i]) - k[i + 1] * (w[i] - w[i + 1]))
    across = k[0] * (w[n - 1] - w[0])
    entering = ends[GAIN, 0] - ends[LOSS, 0] * w[0] + across
    leaving = ends[LOSS + 1, 0] * w[n - 1] - ends[GAIN + 1, 0] + across
    rate[0] = ratio[0] * (entering - (k[1] * (w[0] - w[1]) if n > 1 else leaving))
    if n > 1:
        rate[n - 1] = ratio[n - 1] * (k[n - 1] * (w[n - 2] - w[n - 1]) - leaving)
    _recur(rate, pointer(table[CARRY]), 0, n, 1)
    _recur(rate, pointer(table[BACK]), n - 1, n, -1)
    across = ring[n] * (rate[n - 1] - rate[0])
    for i in range(n):
        new[i] = value = flush(w[i] + tau * (rate[i] + ring[i] * across), FLUSH)
        failed += not ((value >= least) & (value < math.inf))
    return failed
