"""Comparing two steps from one start.

The first is remembered as its change, scaled, in single precision: that halves its memory.
Maxima are taken over the bits of sizes, which sort as the sizes do, because that vectorises.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import helper, kernel
from rdforest.engine.kernels.layout import TINY


@helper
def larger(bits: Any, value: float) -> Any:
    return max(bits, np.float64(abs(value)).view(np.int64))


@helper
def size_of(bits: Any) -> Any:
    return max(np.int64(bits).view(np.float64), TINY)


@kernel("f8(f8[::1], f8[::1], f4[::1])")
def remember(start: Array, end: Array, change: NDArray[np.float32]) -> float:
    """Set change = (end − start)/scale, and return the scale."""
    largest = 0
    for i in range(len(start)):
        largest = larger(largest, end[i] - start[i])
    scale: float = size_of(largest)
    inverse = 1.0 / scale
    for i in range(len(start)):
        change[i] = (end[i] - start[i]) * inverse
    return scale


@kernel("f8(f8[::1], f8[::1], f4[::1], f8)")
def distance(start: Array, end: Array, change: NDArray[np.float32], scale: float) -> float:
    """How far `end` is from the remembered one at most, relative to its own largest value."""
    apart = largest = 0
    for i in range(len(start)):
        apart = larger(apart, end[i] - start[i] - scale * change[i])
        largest = larger(largest, end[i])
    rounding = 6e-8 * scale
    return float(max(np.int64(apart).view(np.float64) - rounding, 0.0) / size_of(largest))
