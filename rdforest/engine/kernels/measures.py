"""Single numbers that describe the coefficients of a transport step."""

import numpy as np

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import kernel
from rdforest.engine.kernels.compare import larger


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
