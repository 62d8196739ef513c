"""Single numbers that describe the coefficients of a transport step."""

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import kernel
from rdforest.engine.kernels.native import from_bits, larger


@kernel("f8(f8[::1])")
def largest(values: Array) -> float:
    bits = 0
    for i in range(len(values)):
        bits = larger(bits, values[i])
    return float(from_bits(bits))


@kernel("b1(f8[::1], f8[::1], f8)")
def dominates(k: Array, a: Array, extra: float) -> bool:
    """Whether the Péclet number is under 2 on every face, by more than rounding can undo.

    `extra` is added to the size of every a but those of closed faces.
    """
    enough = True
    for i in range(len(k)):
        enough &= (abs(a[i]) + extra <= (1.0 - 1e-6) * k[i]) | ((a[i] == 0.0) & (k[i] == 0.0))
    return enough
