"""The distance between two fields."""

from rdforest.arrays import Array
from rdforest.engine.kernels.cache import kernel
from rdforest.engine.kernels.layout import TINY


@kernel("f8(f8[::1], f8[::1])")
def relative_distance(a: Array, b: Array) -> float:
    """The largest difference, over the largest size. Both fields must be finite."""
    difference, size = 0.0, TINY
    for i in range(len(a)):
        difference = max(difference, abs(a[i] - b[i]))
        size = max(size, abs(a[i]))
    return difference / size
