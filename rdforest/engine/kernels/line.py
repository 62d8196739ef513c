"""The diffusion step in 1D."""

import math

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import kernel
from rdforest.engine.kernels.tridiagonal import relax


@kernel("i8(f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[:, ::1], f8[:, ::1], f8, f8, b1, f8)")
def sweep_line(
    old: Array, new: Array, k: Array, a: Array, ends: Array, edge: Array, scratch: Array,
    tau: float, sigma: float, periodic: bool, least: float,
) -> int:  # fmt: skip
    """Step from `old` to `new`. Returns how many cells end below `least` or not finite."""
    n, failed = len(old), 0
    for i in range(n):
        new[i] = old[i]
    c, g, z = scratch[0], scratch[1], scratch[2]
    relax(new, k, a, ends, edge[0], edge[1], c, g, z, n, sigma * tau, tau, periodic)
    for i in range(n):
        failed += not ((new[i] >= least) & (new[i] < math.inf))
    return failed
