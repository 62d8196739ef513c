"""Single numbers that describe the coefficients or the result of a transport step."""

import numpy as np

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import kernel
from rdforest.engine.kernels.compare import larger, size_of


@kernel("f8(f8[::1])")
def largest(values: Array) -> float:
    bits = 0
    for i in range(len(values)):
        bits = larger(bits, values[i])
    return float(np.int64(bits).view(np.float64))


@kernel("b1(f8[::1], f8[::1])")
def dominates(k: Array, a: Array) -> bool:
    """Whether the Péclet number |V|Δ/D is at most 2 on every face."""
    enough = True
    for i in range(len(k)):
        enough &= abs(a[i]) <= k[i]
    return enough


@kernel("f8(f8[::1], f8[::1], f8[::1])")
def bend(start: Array, middle: Array, end: Array) -> float:
    """How far the middle of a step is from the mean of its ends, relative to the largest value."""
    apart = size = 0
    for i in range(len(start)):
        apart = larger(apart, middle[i] - 0.5 * (start[i] + end[i]))
        size = larger(larger(size, start[i]), end[i])
    return float(np.int64(apart).view(np.float64) / size_of(size))
